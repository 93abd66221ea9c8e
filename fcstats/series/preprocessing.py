"""Detrending, filtering, confound regression and censoring."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import scipy  # which loads its slow modules only if a series is filtered
from numpy.typing import ArrayLike

from fcstats._messages import (
    check_count,
    collect_notices,
    counted,
    either,
    name_some,
    notify,
    option,
    relay,
)
from fcstats._types import Array
from fcstats.series.resampling import resampled
from fcstats.series.timeseries import (
    SeriesLike,
    TimeSeries,
    as_timeseries,
    bridged,
    check_finite,
    choose_t_r,
    is_run_list,
    time_axis_of,
)
from fcstats.stats.arguments import as_table
from fcstats.stats.axis import as_mask
from fcstats.stats.validity import check_confounds, outline

DEFAULT_BAND = (0.01, 0.08)
FILTER_ORDER = 3
# Cleaning leaves rounding noise where there was a constant, a ramp or a confound.
_VANISHED = 1e-11
_LOWEST_CUT_OFF = 1e-6  # cycles per volume


def preprocess(
    series: SeriesLike,
    t_r: float | None = None,
    high_pass: float | None = DEFAULT_BAND[0],
    low_pass: float | None = DEFAULT_BAND[1],
    confounds: ArrayLike | Sequence[ArrayLike | None] | None = None,
    sample_mask: ArrayLike | Sequence[ArrayLike | None] | None = None,
    trim: int = 0,
    *,
    resample: bool = False,
    allow_similar_runs: bool = False,
) -> TimeSeries:
    """Detrend, band-pass, regress out confounds and trim, one run at a time.

    Parameters
    ----------
    series : TimeSeries, array or DataFrame of shape (volumes, regions), or a list of runs
        Runs are cleaned separately, brought to a common scale and joined.
    t_r : float, optional
        Repetition time in seconds, if `series` does not carry it. Filtering needs it.
    high_pass, low_pass : float or None
        Cut-offs in Hz of a third-order, zero-phase Butterworth filter with mirror padding. With
        both None, the series are only detrended, which suits Granger causality best. A series
        that is known to be filtered is not filtered again.
    confounds : array or DataFrame of shape (volumes, k), or a list with one per run, optional
        Detrended and filtered like the data, then regressed out. See `load_confounds`.
    sample_mask : booleans or indices of the volumes to keep, or a list with one per run, optional
        Censored volumes are interpolated for the filter only, and come back as NaN.
    trim : int
        Volumes to drop from each end of each run, after filtering.
    resample : bool
        Last, bring a low-passed series down to the rate that its band needs, so that Granger
        causality at an automatic order is valid. The cut-off is the known one, or is measured.
    allow_similar_runs : bool
        Pool a list of runs even if two look like one scan, as two viewings of a film may.

    Returns
    -------
    TimeSeries
        Regions with missing values come back as NaN, and constant ones as zeros.

    See Also
    --------
    load_timeseries, load_confounds, connectivity

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(n_regions=8, rng=0).series
    >>> fcstats.preprocess(series, trim=200)
    <TimeSeries: 800 volumes × 8 regions, t_r=0.72 s>
    """
    with collect_notices() as about_missing_volumes:
        joined = as_timeseries(series, allow_similar_runs)
    lengths = joined.run_lengths
    asked = _join_masks(sample_mask, lengths)
    if (asked & ~joined.sample_mask).any():  # otherwise the user has censored them already
        relay(about_missing_volumes)
    kept = joined.sample_mask & asked
    joined = replace(joined, t_r=choose_t_r(t_r, joined.t_r), sample_mask=kept)
    check_finite(joined)
    _check_length(min(lengths), check_count("trim", trim, 0))
    high_pass, low_pass = _band_to_apply(joined, high_pass, low_pass)
    sos = _butterworth(joined.t_r, high_pass, low_pass)
    nuisance = _split_confounds(confounds, lengths)
    complete = _complete_regions(joined)

    cleaned, masks, spent = [], [], 0
    for number, end in enumerate(np.cumsum(lengths)):
        run = slice(end - lengths[number], end)
        data, rank = _clean_run(joined.data[run][:, complete], nuisance[number], kept[run], sos)
        inner = slice(trim, lengths[number] - trim)
        cleaned.append(data[inner])
        masks.append(~np.isnan(data[inner, 0]))
        spent += rank
    result = np.full((sum(map(len, cleaned)), len(complete)), np.nan)
    result[:, complete] = np.vstack(_common_scale(cleaned))
    step: dict[str, Any] = {
        "detrend": True,
        "high_pass": high_pass,
        "low_pass": low_pass,
        "confounds": spent,
        "trim": int(trim),
    }
    done = replace(
        joined,
        data=result,
        sample_mask=np.concatenate(masks),
        run_lengths=tuple(map(len, cleaned)),
        n_confounds=joined.n_confounds + spent,
        high_pass=high_pass or joined.high_pass,
        low_pass=low_pass or joined.low_pass,
        history={
            **joined.history,
            "preprocessing": [*joined.history.get("preprocessing", []), step],
        },
    )
    if done.low_pass and done.t_r:
        band = 2 * (done.low_pass - (done.high_pass or 0)) * done.t_r
        check_confounds(done.n_confounds, band * done.sample_mask.sum())
    if resample:
        done, step["resampled"] = resampled(done)
    return done


def _check_length(n_volumes: int, trim: int) -> None:
    if n_volumes < 3:
        raise ValueError(
            f"Too few volumes: a run of {counted(n_volumes, 'volume')} is not a time series. "
            "Check that this is the right input, and which axis is time."
        )
    if n_volumes < 2 * trim + 3:
        raise ValueError(
            f"Too few volumes: a run of {n_volumes} is left with under 3 after "
            f"{option('trim', trim)} at each end. Trim less, or check which axis is time."
        )


def _no_filter() -> str:
    return either("set high_pass and low_pass to None", "use --no-filter")


def _censoring() -> str:
    return either("sample_mask", "--outliers")


def check_band(high_pass: Any, low_pass: Any) -> None:
    for name, cut_off in (("high_pass", high_pass), ("low_pass", low_pass)):
        if cut_off is not None and not (isinstance(cut_off, Real) and float(cut_off) > 0):
            raise ValueError(
                f"{option(name)} must be a frequency in Hz above 0, or {either('None', '0')}; "
                f"got {cut_off!r}."
            )
    if high_pass and low_pass and high_pass >= low_pass:
        raise ValueError(
            f"The band is reversed: {option('high_pass')} ({high_pass:g} Hz) is the lower edge "
            f"and must be below {option('low_pass')} ({low_pass:g} Hz). Swap them."
        )


def _band_to_apply(
    series: TimeSeries, high_pass: float | None, low_pass: float | None
) -> tuple[float | None, float | None]:
    check_band(high_pass, low_pass)
    edges = {"high": (series.high_pass, high_pass), "low": (series.low_pass, low_pass)}
    repeated = [f"{side}-pass at {old:g} Hz" for side, (old, new) in edges.items() if old and new]
    if repeated:
        notify(
            "already-filtered",
            f"The series is already filtered ({', '.join(repeated)}); that is not done again.",
        )
    high_pass = None if series.high_pass else high_pass
    low_pass = None if series.low_pass else low_pass
    if low_pass and outline(series.data.T, time_axis_of(series)).low_passed:
        notify(
            "filtered-twice",
            "The series looks low-pass filtered already, and is filtered again. To keep it as it "
            f"is, {_no_filter()}.",
        )
    return high_pass, low_pass


def _butterworth(
    t_r: float | None, high_pass: float | None, low_pass: float | None
) -> Array | None:
    if high_pass is None and low_pass is None:
        return None
    if t_r is None:
        raise ValueError(
            "Filtering needs the repetition time (TR), which the series does not carry. Give "
            f"{option('t_r')} in seconds (0.72 for HCP), or {_no_filter()}."
        )
    for name, cut_off in (("high_pass", high_pass), ("low_pass", low_pass)):
        if cut_off and cut_off >= 0.5 / t_r:
            raise ValueError(
                f"{option(name)} must be below the Nyquist frequency, {0.5 / t_r:.4g} Hz at a TR "
                f"of {t_r:g} s; got {cut_off:g} Hz. Lower it, or check that the TR is in seconds."
            )
        if cut_off and cut_off * t_r < _LOWEST_CUT_OFF:
            raise ValueError(
                f"{option(name)} is too low to filter with: {cut_off:g} Hz is one cycle in "
                f"{1 / (cut_off * t_r):.3g} volumes. Give it in Hz, or leave it out."
            )
    if high_pass and low_pass:
        return scipy.signal.butter(
            FILTER_ORDER, [high_pass, low_pass], "band", fs=1 / t_r, output="sos"
        )
    side = "highpass" if high_pass else "lowpass"
    return scipy.signal.butter(FILTER_ORDER, high_pass or low_pass, side, fs=1 / t_r, output="sos")


def _one_per_run(name: str, values: Sequence[Any], lengths: tuple[int, ...]) -> zip:
    if len(values) != len(lengths):
        raise ValueError(
            f"{name} has {len(values)} entries for {len(lengths)} runs; give one each."
        )
    return zip(values, lengths, strict=True)


def _is_per_run(values: Any) -> bool:
    return isinstance(values, list | tuple) and any(v is None or np.ndim(v) for v in values)


def _join_masks(sample_mask: Any, lengths: tuple[int, ...]) -> Array:
    if not _is_per_run(sample_mask):
        return as_mask(sample_mask, sum(lengths))
    return np.concatenate(
        [as_mask(*run) for run in _one_per_run("sample_mask", sample_mask, lengths)]
    )


def _split_confounds(confounds: Any, lengths: tuple[int, ...]) -> list[Array]:
    def table(values: Any, n_volumes: int) -> Array:
        if isinstance(values, str | PathLike) or hasattr(values, "regressors"):
            raise ValueError(
                "confounds must be a table of numbers. Read a file with load_confounds, and pass "
                "its .regressors here and its .sample_mask as sample_mask."
            )
        result = np.empty((n_volumes, 0)) if values is None else as_table("confounds", values)
        if len(result) != n_volumes:
            raise ValueError(
                f"confounds has {len(result)} rows but the series has {n_volumes} volumes. Give "
                "the table of the same run, with any dropped volumes removed from it too."
            )
        return result

    if is_run_list(confounds) or (_is_per_run(confounds) and len(confounds) != sum(lengths)):
        return [table(*run) for run in _one_per_run("confounds", confounds, lengths)]
    return np.split(table(confounds, sum(lengths)), np.cumsum(lengths)[:-1])


def _complete_regions(series: TimeSeries) -> Array:
    missing = np.isnan(series.data[series.sample_mask])
    partly = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    remedy = f"To keep them, censor the volumes that are missing with {_censoring()}."
    if missing.any(axis=0).all():
        raise ValueError(f"Every region has missing values. {remedy}")
    if partly.size:
        names = name_some(series.labels[i] for i in partly)
        notify(
            "partly-missing-regions",
            f"Regions with some missing values are left untested: {names}. {remedy}",
        )
    return missing.sum(axis=0) == 0


def _clean_run(data: Array, confounds: Array, kept: Array, sos: Array | None) -> tuple[Array, int]:
    """Return the run with NaN in its censored volumes, and the rank of its confounds."""
    result = np.full(data.shape, np.nan)
    times = np.flatnonzero(kept)
    if times.size < 3:
        notify("empty-run", "A run has fewer than 3 uncensored volumes and is left out.")
        return result, 0
    confounds = confounds.copy()
    # Derivatives and framewise displacement are undefined at the first volume.
    confounds[0] = np.where(np.isnan(confounds[0]), confounds[times[1]], confounds[0])
    bad = np.flatnonzero(~np.isfinite(confounds[times]).all(axis=0))
    if bad.size:
        raise ValueError(
            f"confounds holds NaN or infinite values after its first row (column "
            f"{name_some(bad)}). Drop those columns, or censor those volumes with {_censoring()}."
        )
    values = np.hstack([data[times], confounds[times]])
    floor = _VANISHED * np.abs(values).max(axis=0)
    values = _residual(values, scipy.linalg.orth(np.vander(times / times[-1], 2)))
    if sos is not None:
        values = _filter(values, times, sos)
    values[:, np.abs(values).max(axis=0) <= floor] = 0
    n_regions = data.shape[1]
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
    values = _residual(values - values.mean(axis=0), basis)
    values[:, np.abs(values).max(axis=0) <= floor[:n_regions]] = 0
    result[times] = values
    return result, basis.shape[1]


def _residual(values: Array, basis: Array) -> Array:
    return values - basis @ (basis.T @ values)


def _filter(values: Array, times: Array, sos: Array) -> Array:
    """Filter from the first kept volume to the last, bridging the gaps with straight lines."""
    whole = bridged(values, times)
    # SciPy's default, a short odd padding, leaves edge transients that inflate small p-values.
    filtered = scipy.signal.sosfiltfilt(sos, whole, axis=0, padtype="even", padlen=len(whole) - 1)
    return filtered[times - times[0]]


def _common_scale(runs: list[Array]) -> list[Array]:
    """Give each region one variance in all runs, so that no run outweighs the others."""
    if len(runs) == 1:
        return runs
    squares = np.array([np.nansum(run**2, axis=0) for run in runs])
    counts = np.array([[np.count_nonzero(~np.isnan(run[:, 0]))] for run in runs])
    pooled = squares.sum(axis=0) / max(counts.sum(), 1)
    factors = np.sqrt(pooled * counts / np.where(squares > 0, squares, 1))
    return [run * factor for run, factor in zip(runs, factors, strict=True)]
