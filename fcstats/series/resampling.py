"""Bring a low-passed series down to the rate that its band needs."""

from dataclasses import replace

import numpy as np
from scipy import fft

from fcstats._messages import notify
from fcstats._types import Array
from fcstats.series.filtering import share_low_passed
from fcstats.series.task import TaskRun
from fcstats.series.timeseries import TimeSeries, time_axis_of
from fcstats.stats.axis import bridged
from fcstats.stats.validity import estimate_filter_rolloff

_MIN_SAMPLES = 20  # in all, that follow another kept one


def resampled(series: TimeSeries) -> tuple[TimeSeries, float | None]:
    """Keep each run's cosine coefficients below the cut-off. Also give the ratio of the rates."""
    ratio = _band(series)
    if ratio is None:
        notify("not-resampled", "The series is not low-pass filtered, so it is not resampled.")
        return series, None
    joins = np.cumsum(series.run_lengths)[:-1]
    runs = zip(np.split(series.data, joins), np.split(series.sample_mask, joins), strict=True)
    done = [_resample_run(data, kept, ratio) for data, kept in runs]
    task = None
    if series.task:
        designs = zip(series.task, np.split(series.sample_mask, joins), done, strict=True)
        task = tuple(
            _resample_design(run, kept, ratio) for run, kept, new in designs if new[1].any()
        )
    done = [(data, kept) for data, kept in done if kept.any()]
    usable = sum(int((kept[:-1] & kept[1:]).sum()) for _, kept in done)
    if usable < _MIN_SAMPLES:
        raise ValueError(
            f"Too few volumes to resample: at {ratio:.2f} times the rate, {usable} samples follow "
            f"another with no gap between, and {_MIN_SAMPLES} are needed. Use longer runs, "
            "censor less, or use the lag kind."
        )
    result = replace(
        series,
        data=np.vstack([data for data, _ in done]),
        sample_mask=np.concatenate([kept for _, kept in done]),
        run_lengths=tuple(len(data) for data, _ in done),
        task=task,
        t_r=series.t_r / ratio if series.t_r else None,
    )
    return result, ratio


def _band(series: TimeSeries) -> float | None:
    """Return the share of all frequencies that the filter passed: as known, or else as measured."""
    ratio = share_low_passed(series, estimate_filter_rolloff(series.data.T, time_axis_of(series)))
    return ratio if ratio < 0.9 else None


def _resample_design(run: TaskRun, kept: Array, ratio: float) -> TaskRun:
    removed = np.nan_to_num(_resample_run(run.removed, kept, ratio)[0])
    first, last = np.flatnonzero(kept)[[0, -1]]
    # Each new sample lies in the middle of the volumes that it stands for.
    middles = first - 0.5 + (np.arange(len(removed)) + 0.5) * (last - first + 1) / len(removed)
    times = np.interp(middles, np.arange(kept.size), run.times)
    return replace(run, times=times, removed=removed)


def _resample_run(data: Array, kept: Array, ratio: float) -> tuple[Array, Array]:
    """Bridge gaps for the transform, and censor the new samples that lie mostly in one."""
    times = np.flatnonzero(kept)
    n_volumes = int(times[-1] - times[0] + 1) if times.size else 0
    n_samples = int(ratio * n_volumes)
    if n_samples < 3:
        return data[:0], kept[:0]
    span = np.arange(times[0], times[-1] + 1)
    values = bridged(np.nan_to_num(data[times]), times)
    coefficients = fft.dct(values, axis=0, norm="forward")[:n_samples]
    values = fft.idct(coefficients, axis=0, norm="forward")
    edges = np.linspace(0, n_volumes, n_samples + 1)
    covered = np.diff(np.interp(edges, np.arange(n_volumes + 1), np.r_[0, np.cumsum(kept[span])]))
    new_kept = covered > n_volumes / n_samples / 2
    values[:, np.isnan(data[times]).any(axis=0)] = np.nan
    values[~new_kept] = np.nan
    return values, new_kept
