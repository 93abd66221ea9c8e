"""Tests of whether a group has an edge. Subjects lie along the first axis, with NaN if untested.

Against a least size e, a mean m with standard error s has the p-value

    P(t > (|m| - e) / s) + P(t > (|m| + e) / s)

(McCarthy and Smyth 2009, Bioinformatics 25, 765-771), which at e = 0 is the two-sided t-test's.
P-values are combined as by Simes (1986, Biometrika 73, 751-754), and for a share of the subjects as
by Benjamini and Heller (2008, Biometrics 64, 1215-1222).
"""

import numpy as np
from scipy import special

from fcstats._types import Array
from fcstats.stats.means import known_mean
from fcstats.stats.skew import MAX_SKEWED, unskewed

# A null mean rests on estimated degrees of freedom. It is too small by this much where a scan's own
# test passes 6.7% in place of 5%, and a large group would detect that.
NULL_MEAN_MARGIN = 1.15


def t_test(values: Array, min_effect: float = 0.0) -> tuple[Array, Array]:
    """Test that the mean exceeds `min_effect` in size. Return p and its degrees of freedom."""
    mean, error, dof = _mean_and_error(values)
    near = special.stdtr(dof, (min_effect - np.abs(mean)) / error)
    far = special.stdtr(dof, (-min_effect - np.abs(mean)) / error) if min_effect else near
    return near + far, dof


def t_statistic(values: Array) -> Array:
    mean, error, _ = _mean_and_error(values)
    return mean / error


def skewed_t_test(values: Array, min_effect: float = 0.0) -> tuple[Array, Array]:
    """The same for a mean above `min_effect`, of values that have a long tail to the right."""
    mean, error, dof = _mean_and_error(values)
    standardized = (values - mean) / (error * np.sqrt(dof))
    skew = known_mean(standardized**3).clip(0, MAX_SKEWED) / np.sqrt(dof + 1)
    return special.stdtr(dof, -unskewed((mean - min_effect) / error, skew)), dof


def _mean_and_error(values: Array) -> tuple[Array, Array, Array]:
    mean, count = known_mean(values), (~np.isnan(values)).sum(axis=0)
    dof = np.where(count > 1, count - 1, np.nan)
    error = np.sqrt(known_mean((values - mean) ** 2) / dof)
    return mean, np.where(error > 0, error, np.nan), dof


def partial_conjunction(p: Array, share: float) -> tuple[Array, Array]:
    """To show an edge in at least u of n subjects, combine all but the u - 1 smallest p-values."""
    count = (~np.isnan(p)).sum(axis=0)
    dropped = np.maximum(np.ceil(share * count - 1e-9) - 1, 0)
    enough = np.where(count > 1, 1, np.nan)
    return enough * simes(p, dropped), enough * (count - dropped)


def simes(p: Array, dropped: Array | int = 0) -> Array:
    """Combine p-values along the first axis, leaving out NaN and the `dropped` smallest.

    Fisher's method has more power, but it adds up each subject's slight miscalibration, and loses
    its level over hundreds of subjects. Simes' rule does not.
    """
    rank = np.arange(1, len(p) + 1).reshape(-1, *[1] * (p.ndim - 1)) - dropped
    used = (~np.isnan(p)).sum(axis=0) - dropped
    return np.fmin.reduce(np.sort(p, axis=0) * used / np.where(rank > 0, rank, np.nan))
