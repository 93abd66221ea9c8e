"""Clean one run: detrend, filter, and regress out its confounds and its task's response."""

from typing import NamedTuple

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._messages import name_some, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.series.filtering import filtered
from fcstats.stats.chain import unit

# Cleaning leaves rounding noise where there was a constant, a ramp or a confound.
_VANISHED = 1e-11
_LIKE_THE_MEAN = 0.9  # a confound's correlation with the mean of ten regions or more
# A shape of which cleaning leaves less than this, beside the others, is not worth a regressor.
MIN_RESPONSE = 0.02


class Filters(NamedTuple):
    """As second-order sections."""

    now: Array | None
    earlier: Array | None  # that the data have been through, and the confounds have not


class CleanedRun(NamedTuple):
    data: Array  # NaN in its censored volumes
    removed: Array  # an orthonormal basis of the task's response; zero in the censored volumes
    regressors: Array  # an orthonormal basis of that and the confounds, in the kept volumes
    n_confounds: int = 0  # their rank
    global_signal: bool = False  # is among them
    with_response: Array | None = None  # the kept volumes, before the task's response was removed


def censoring_option() -> str:
    return python_or_cli_text("sample_mask", "--outliers")


def clean_run(
    data: Array, confounds: Array, evoked: Array, kept: Array, filters: Filters
) -> CleanedRun:
    """Take (volumes, columns) of regions, of confounds, and of the task's regressors.

    Those had unit length, and have since been through any earlier cleaning of the regions.
    """
    result = np.full(data.shape, np.nan)
    times = np.flatnonzero(kept)
    if times.size < 3:
        notify("empty-run", "A run has fewer than 3 uncensored volumes and is left out.")
        return CleanedRun(result, result[:, :0], result[times, :0])
    values = np.hstack([data[times], _finite_confounds(confounds, times)])
    floor = _VANISHED * np.abs(values).max(axis=0)
    n_regions = data.shape[1]
    values = _detrended_and_filtered(values, times, n_regions, filters)
    values[:, np.abs(values).max(axis=0) <= floor] = 0
    values, nuisance = values[:, :n_regions], values[:, n_regions:]
    nuisance = nuisance[:, nuisance.any(axis=0)]
    nuisance = nuisance - nuisance.mean(axis=0)
    basis = nuisance
    if nuisance.size:
        basis = scipy.linalg.orth(nuisance / np.abs(nuisance).max(axis=0), 1e-9)
    if basis.shape[1] > times.size - 3:
        raise ValueError(
            f"{nuisance.shape[1]} confounds use up all {times.size} uncensored volumes of a run. "
            "Use fewer confounds."
        )
    values = values - values.mean(axis=0)
    global_signal = _includes_the_mean(nuisance, values)
    values, with_response, removed = _residual(values, basis), None, result[:, :0]
    if evoked.size:
        response = _response_basis(evoked, times, basis, filters)
        values, with_response = _residual(values, response), values
        removed = np.zeros((len(data), response.shape[1]))
        removed[times] = response
    values[:, np.abs(values).max(axis=0) <= floor[:n_regions]] = 0
    result[times] = values
    regressors = np.hstack([basis, removed[times]])
    return CleanedRun(result, removed, regressors, basis.shape[1], global_signal, with_response)


def _finite_confounds(confounds: Array, times: Array) -> Array:
    confounds = confounds.copy()
    # Derivatives and framewise displacement are undefined at the first volume.
    confounds[0] = np.where(np.isnan(confounds[0]), confounds[times[1]], confounds[0])
    bad = np.flatnonzero(~np.isfinite(confounds[times]).all(axis=0))
    if bad.size:
        raise ValueError(
            f"confounds holds NaN or infinite values after its first row (column {name_some(bad)})"
            f". Drop those columns, or censor those volumes with {censoring_option()}."
        )
    return confounds[times]


def _detrended_and_filtered(values: Array, times: Array, n_regions: int, filters: Filters) -> Array:
    """The columns after the regions are regressors."""
    values = _residual(values, scipy.linalg.orth(np.vander(times / times[-1], 2)))
    values[:, n_regions:] = filtered(values[:, n_regions:], times, filters.earlier)
    return filtered(values, times, filters.now)


def cleaned_like_regions(
    columns: Array, times: Array, confounds: Array, sos: Array | None
) -> Array:
    """Return the kept volumes. `confounds` is the orthonormal basis that was regressed out."""
    cleaned = _detrended_and_filtered(columns[times], times, columns.shape[1], Filters(sos, None))
    return _residual(cleaned - cleaned.mean(axis=0), confounds)


def _response_basis(evoked: Array, times: Array, confounds: Array, filters: Filters) -> Array:
    """Clean the task's regressors as the regions were, and keep the directions that are left."""
    cleaned = cleaned_like_regions(evoked, times, confounds, filters.now)
    directions, sizes, _ = np.linalg.svd(cleaned, full_matrices=False)
    basis = directions[:, sizes > MIN_RESPONSE]
    if basis.shape[1] + confounds.shape[1] > 0.9 * times.size - 3:
        raise ValueError(
            f"The task's {basis.shape[1]} regressors and {confounds.shape[1]} confounds use up "
            f"the {times.size} uncensored volumes of a run. Give the events fewer conditions."
        )
    return basis


def _includes_the_mean(confounds: Array, regions: Array) -> bool:
    if regions.shape[1] < 10 or not confounds.size:
        return False
    columns = np.column_stack([regions.mean(axis=1), confounds]).T
    mean, *others = unit(columns / np.abs(columns).max(axis=1, keepdims=True).clip(1e-300))
    r = np.array(others) @ mean
    return bool(np.abs(r).max() > _LIKE_THE_MEAN)


def _residual(values: Array, basis: Array) -> Array:
    return values - basis @ (basis.T @ values)


def common_scale(runs: list[Array]) -> list[Array]:
    """Scale each region to one variance in all runs, so that no run outweighs the others."""
    if len(runs) == 1:
        return runs
    squares = np.array([np.nansum(run**2, axis=0) for run in runs])
    counts = np.array([[np.count_nonzero(~np.isnan(run[:, 0]))] for run in runs])
    pooled = squares.sum(axis=0) / max(counts.sum(), 1)
    factors = np.sqrt(pooled * counts / np.where(squares > 0, squares, 1))
    return [run * factor for run, factor in zip(runs, factors, strict=True)]
