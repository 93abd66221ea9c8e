"""Whether the scatter of people's values goes with the tested term.

One response says little about a small group's variance, but hundreds of edges say a lot. As in
Harvey (1976, Econometrica 44, 461-465), the logarithm of each cluster's mean squared residual is
regressed on some predictors, and the fitted values give its scale. The predictors are the term,
freed of the covariates, and its square, since those say how much a row weighs in the effect.
"""

import numpy as np
from scipy import special

from fcstats._types import Array
from fcstats.stats.clusters import Rows
from fcstats.stats.regression import Responses, basis_of

_MIN_RESPONSES, _MAX_RESPONSES = 20, 1000
_EVIDENCE = 0.01  # the p-value under which the scales are taken to differ
_MIN_RATIO = 1.1  # of the largest scale to the smallest


class VarianceModel:
    def __init__(self, term: Array, nuisance: Array, rows: Rows) -> None:
        self._rows, covariates = rows, basis_of(rows.absorbed_columns(nuisance))
        term = rows.absorbed(term)
        term = basis_of(term - covariates @ (covariates.T @ term))
        self._basis = np.hstack([covariates, term])
        self._predictors = np.column_stack([np.ones(len(term)), term, (term**2).sum(axis=1)])

    def scales(self, values: Responses) -> Array | None:
        """Return each row's relative standard deviation, or None if they look alike."""
        rows, basis, n_responses = self._rows, self._basis, values.shape[1]
        sample = values.take(np.arange(0, n_responses, -(-n_responses // _MAX_RESPONSES)), axis=1)
        sample = sample[:, (~np.isnan(sample)).mean(axis=0) > 0.5]
        if sample.shape[1] < _MIN_RESPONSES:
            return None
        known = ~np.isnan(sample)
        residuals = rows.absorbed(np.where(known, sample, np.nanmean(sample, axis=0)))
        squares = (residuals - basis @ (basis.T @ residuals)) ** 2 * known
        squares /= squares.mean(axis=0).clip(1e-300)
        free = (1 - (basis**2).sum(axis=1) - rows.leverage) * known.sum(axis=1)
        observed, expected = rows.clusters.sums(np.column_stack([squares.sum(axis=1), free])).T
        usable = (expected > 1e-6) & (
            observed > 0
        )  # a cluster that is fitted exactly shows nothing
        predictors = rows.clusters.means(self._predictors)
        predictors[np.abs(predictors) < 1e-12] = 0  # a term within people averages to rounding
        fitted = _fitted_scales(np.sqrt(observed[usable] / expected[usable]), predictors[usable])
        if fitted is None:
            return None
        scales = np.ones(len(usable))
        scales[usable] = fitted
        return scales[rows.clusters.codes]

    def goes_with_term(self, scales: Array) -> bool:
        """Judge scales that are known beforehand, one for each row."""
        known = scales > 0
        return _fitted_scales(scales[known], self._predictors[known]) is not None


def _fitted_scales(scales: Array, predictors: Array) -> Array | None:
    """Return None unless they differ beyond chance, and by enough to matter."""
    basis, logs = basis_of(predictors), np.log(scales)
    n_slopes, n_left = basis.shape[1] - 1, len(logs) - basis.shape[1]
    if min(n_slopes, n_left) < 1:
        return None
    fitted = basis @ (basis.T @ logs)
    f = fitted.var() / n_slopes / max((logs - fitted).var() / n_left, 1e-200)
    real = special.fdtrc(n_slopes, n_left, f) < _EVIDENCE and np.ptp(fitted) > np.log(_MIN_RATIO)
    return np.exp(fitted - fitted.mean()) if real else None
