"""Means over values of which some are missing."""

import numpy as np

from fcstats._types import Array


def known_mean(values: Array, axis: int = 0) -> Array:
    """As `numpy.nanmean`, but with no warning where every value is NaN."""
    count = (~np.isnan(values)).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)
