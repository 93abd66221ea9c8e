"""Standardised effects with their intervals, and the smallest one that a study could find.

Cohen's d is a difference over the residual standard deviation. Cohen's f is the length of what the
term explains over that of the residuals, and f / √(1 + f²) is the partial correlation, or for
several columns partial η. Either is a multiple u of the test's t.

Its variance is u² + d²/2ν, with ν residual degrees of freedom (Hedges 1981, Journal of Educational
Statistics 6, 107-128); for a slope, f²/ν in place of the second part. The interval is found on the
scale asinh(t/√2ν), on which that is constant. It leaves out zero exactly when the effect's does.
"""

from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._types import Array
from fcstats.stats.regression import Fit
from fcstats.stats.skew import skewed

COHENS_D, PARTIAL_R, PARTIAL_ETA = "Cohen's d", "partial correlation", "partial η"
POWER = 0.8
_LEVEL = 0.95


class Standardized(NamedTuple):
    value: Array
    low: Array
    high: Array
    per_t: float  # the median of u


def standardize(fitted: Fit, name: str, n_columns: int, unit: float = 1.0) -> Standardized:
    """For Cohen's d, the effect is `unit` times the difference that is meant."""
    t = fitted.statistic if n_columns == 1 else np.sqrt(n_columns * fitted.statistic)
    if name == COHENS_D:
        per_t = fitted.standard_error / (fitted.residual_sd * unit)
    else:
        per_t = fitted.cohens_f / np.where(t == 0, np.nan, np.abs(t))
        per_t = np.where(t == 0, np.nanmedian(per_t), per_t)
    quantile = scipy.special.stdtrit(fitted.dof, (1 + _LEVEL) / 2)
    scale = np.sqrt(fitted.residual_dof * (1 if name == PARTIAL_R else 2))
    bounds = [
        scale * np.sinh(np.arcsinh(t / scale) - np.arcsinh(skewed(x, fitted.skew) / scale))
        for x in (quantile, -quantile)
    ]
    if n_columns > 1:  # each further column adds about 1 to t² by chance
        bounds = [np.sqrt((bound.clip(0) ** 2 - n_columns + 1).clip(0)) for bound in bounds]
        bounds[1] = np.maximum(bounds[1], t)
    value, low, high = (_as(name, per_t * x) for x in (t, *bounds))
    return Standardized(value, low, high, float(np.nanmedian(per_t)))


def _as(name: str, size: Array) -> Array:
    return size if name == COHENS_D else size / np.sqrt(1 + size**2)


def detectable(name: str, per_t: float, n_columns: int, dof: float, alpha: float) -> float:
    """Return the standardised effect that a test at this `alpha` finds with the usual power."""
    share = scipy.special.betainccinv(n_columns / 2, dof / 2, alpha)
    critical = dof / n_columns * share / max(1 - share, 1e-12)

    def lacking(t: float) -> float:
        missed = scipy.special.ncfdtr(n_columns, dof, t * t, critical)
        return float(np.nan_to_num(missed)) - (1 - POWER)

    top = 3 * np.sqrt(n_columns * critical) + 5
    t = scipy.optimize.brentq(lacking, 1e-3, top) if lacking(1e-3) > 0 else 0.0
    return float(_as(name, np.array(per_t * t)))
