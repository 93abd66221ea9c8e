"""`preprocess`: check what is asked, clean each run, and record what was done."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fcstats._messages import (
    check_count,
    collect_notices,
    counted,
    name_some,
    notify,
    option,
    recording_notices,
    relay,
)
from fcstats._types import Array
from fcstats.inputs.loading.events import as_events, event_columns
from fcstats.inputs.loading.upstream import producers_confounds
from fcstats.series.block_cleaning import RunCleaner
from fcstats.series.cleaning import REGRESS_FIRST, Cleaning, Step, names_global_signal
from fcstats.series.conditions import check_run_events, volume_times, with_task_cost
from fcstats.series.events import EventColumns, Events
from fcstats.series.filtering import (
    DEFAULT_BAND,
    Band,
    DefaultCutOff,
    band_to_apply,
    butterworth,
    earlier_filter,
    share_low_passed,
)
from fcstats.series.resampling import resampled
from fcstats.series.response import Response, plan_removal
from fcstats.series.run_cleaning import (
    CleanedRun,
    Filters,
    censoring_option,
    clean_run,
    common_scale,
)
from fcstats.series.task import TaskRun
from fcstats.series.timeseries import (
    SeriesLike,
    TimeSeries,
    as_timeseries,
    check_finite,
    choose_t_r,
    is_run_list,
    time_axis_of,
    with_cleaning,
)
from fcstats.series.timing import TIMING, pooled_timing
from fcstats.stats.arguments import as_table
from fcstats.stats.axis import TimeAxis, as_mask
from fcstats.stats.chain import unit
from fcstats.stats.degenerate import check_baseline_jumps, check_first_volumes
from fcstats.stats.span import MAX_SAMPLED_REGIONS, measure_span
from fcstats.stats.validity import (
    Spectrum,
    check_confounds,
    estimate_filter_rolloff,
    looks_cleaned,
    subsample_columns,
)


def preprocess(
    series: SeriesLike,
    t_r: float | None = None,
    high_pass: float | None = DEFAULT_BAND[0],
    low_pass: float | None = DEFAULT_BAND[1],
    confounds: ArrayLike | Sequence[ArrayLike | None] | None = None,
    sample_mask: ArrayLike | Sequence[ArrayLike | None] | None = None,
    trim: int = 0,
    *,
    events: Any = None,
    events_column: str | None = None,
    events_weights: str | Sequence[str] | None = None,
    resample: bool = False,
    allow_similar_runs: bool = False,
) -> TimeSeries:
    """Detrend, band-pass, regress out confounds and a task's response, and trim, run by run.

    Parameters
    ----------
    series : TimeSeries, array or DataFrame of shape (volumes, regions), or a list of runs
        Runs are cleaned separately, brought to a common scale and joined.
    t_r : float, optional
        Repetition time in seconds, if `series` does not carry it. Filtering needs it.
    high_pass, low_pass : float or None
        Cut-offs in Hz of a third-order, zero-phase Butterworth filter with mirror padding. With
        both None, the series are only detrended, which suits Granger causality best. An edge
        that a series is known to have already is applied only if you give a narrower one.
        With `events`, there is no low-pass unless you give one, since it would remove fast designs.
    confounds : array or DataFrame of shape (volumes, k), or a list with one per run, optional
        Detrended and filtered like the data, also where those were filtered elsewhere, then
        regressed out. See `load_confounds`. With `events`, give also those that another tool has
        regressed out: the response cannot be removed without them, and they are counted once.
    sample_mask : booleans or indices of the volumes to keep, or a list with one per run, optional
        Censored volumes are interpolated for the filter only, and come back as NaN.
    trim : int
        Volumes to drop from each end of each run, after filtering.
    events : DataFrame or path, or a list with one per run, optional
        A BIDS table with onset and duration in seconds, and usually trial_type; or a folder of
        FSL's three-column files. The evoked response is removed with a flexible shape, and the
        design is kept for the `condition` and `contrast` of `connectivity`. Onsets count from the
        first volume, censored or not. "none" says that a task's response is meant to stay.
    events_column : str, optional
        The events' column that names the conditions, in place of trial_type; or "none".
    events_weights : str or list of str, optional
        Columns of numbers, such as each trial's gain. The response that follows each is removed
        too, and a `contrast` of its name is the slope on it. "none" ignores all weights.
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
    columns = event_columns(events_column, events_weights)
    steps = Preprocessing(
        high_pass, low_pass, confounds, sample_mask, trim, events, columns, resample
    )
    return clean_runs(series, steps, t_r, allow_similar_runs).series


class Preprocessing(NamedTuple):
    """The arguments of `preprocess` that say what to do."""

    high_pass: float | None
    low_pass: float | None
    confounds: Any = None
    sample_mask: Any = None
    trim: int = 0
    events: Any = None
    event_columns: EventColumns = EventColumns()
    resample: bool = False
    max_volumes: int | None = None  # of each run, as if the scanner had stopped there


class Cleaned(NamedTuple):
    series: TimeSeries
    cleaners: list[RunCleaner]  # which do the same to other series of each run


def clean_runs(
    series: SeriesLike, steps: Preprocessing, t_r: float | None = None, similar_runs: bool = False
) -> Cleaned:
    """Also add the warnings to the series' history, so that they reach its results."""
    with recording_notices() as warnings:
        cleaned = _clean_runs(series, steps, t_r, similar_runs)
    if warnings:
        cleaned.series.history["warnings"] = cleaned.series.history.get("warnings", {}) | warnings
    return cleaned


def _clean_runs(
    series: SeriesLike, steps: Preprocessing, t_r: float | None, similar_runs: bool
) -> Cleaned:
    with collect_notices() as about_missing_volumes:
        whole = as_timeseries(series, similar_runs)
    asked = _join_masks(steps.sample_mask, whole.run_lengths)
    if (asked & ~whole.sample_mask).any():  # otherwise the user has censored them already
        relay(about_missing_volumes)
    whole, trim = replace(whole, t_r=choose_t_r(t_r, whole.t_r)), steps.trim
    joined = _first_volumes(
        replace(whole, sample_mask=whole.sample_mask & asked), steps.max_volumes
    )
    lengths = joined.run_lengths
    check_finite(joined)
    _check_length(min(lengths), check_count("trim", trim, 0))
    tables = _events_of_runs(steps.events, len(lengths), steps.event_columns)
    designs = _designs(whole, tables, lengths)
    is_task = any(design.events for design in designs)
    low_pass = None if is_task and isinstance(steps.low_pass, DefaultCutOff) else steps.low_pass
    spectrum = estimate_filter_rolloff(joined.data.T, time_axis_of(joined))
    band = band_to_apply(joined, spectrum, steps.high_pass, low_pass)
    sos = butterworth(joined.t_r, band)
    nuisance = _split_confounds(steps.confounds, whole.run_lengths)
    filters = Filters(
        sos, earlier_filter(joined, spectrum) if any(x.size for x in nuisance) else None
    )
    complete = _complete_regions(joined)
    before = _cleaning_so_far(joined, spectrum)
    if not trim and not before.preprocessing:
        check_first_volumes(subsample_columns(joined.data.T), time_axis_of(joined))
    if not before.preprocessing:
        check_baseline_jumps(subsample_columns(joined.data.T), time_axis_of(joined))
    responses: list[Response | None] = [None] * len(lengths)
    if any(tables):
        # Earlier cleaning was done on whole runs, so it is repeated on those.
        found = producers_confounds(whole)
        responses, nuisance, before = plan_removal(whole, tables, nuisance, found, before, spectrum)

    runs, cleaners, timings, n_columns = [], [], [], 0
    for number, (end, response) in enumerate(zip(np.cumsum(lengths), responses, strict=True)):
        n_volumes, rows = lengths[number], slice(end - lengths[number], end)
        data, kept = joined.data[rows][:, complete], joined.sample_mask[rows]
        evoked = response.regressors(n_volumes) if response else data[:, :0]
        n_columns += evoked.shape[1]
        runs.append(clean_run(data, nuisance[number][:n_volumes], evoked, kept, filters))
        cleaners.append(RunCleaner(n_volumes, np.flatnonzero(kept), sos, runs[-1].regressors, trim))
        timings.append(response.check_timing(runs[-1], sos) if response else None)
        elsewhere = before.complete_count != 0
        designs[number] = _after_removal(designs[number], runs[-1], elsewhere).trimmed(trim)
    cleaned = [run.data[trim : len(run.data) - trim] for run in runs]
    result = np.full((sum(map(len, cleaned)), len(complete)), np.nan)
    result[:, complete] = np.vstack(common_scale(cleaned))
    step = Step(
        high_pass=band.high_pass,
        low_pass=band.low_pass,
        confounds=sum(run.n_confounds for run in runs),
        trim=int(trim),
        band_kept=_band_kept(joined, spectrum, band, before),
    )
    if step.band_kept and share_low_passed(joined, spectrum) == 1:
        before = replace(before, cleaning_order=REGRESS_FIRST)  # this is its first low-pass
    if any(run.global_signal for run in runs) or names_global_signal(_names_of(steps.confounds)):
        before = replace(before, global_signal=True)
    if any(tables):
        n_removed = sum(run.removed.shape[1] for run in runs)
        before = replace(before, task_regressors=n_removed, design_columns=n_columns)
    done = with_cleaning(
        joined,
        before.after(step),
        task=tuple(designs) if is_task else None,
        data=result,
        sample_mask=np.concatenate([~np.isnan(run[:, 0]) for run in cleaned]),
        run_lengths=tuple(map(len, cleaned)),
    )
    if done.low_pass and done.t_r:
        width = 2 * (done.low_pass - (done.high_pass or 0)) * done.t_r
        in_band = before.after(step).confounds_in_band(before.n_confounds_elsewhere)
        check_confounds(before.after(step).n_confounds, in_band, width * done.sample_mask.sum())
    if steps.resample:
        done, ratio = resampled(done)
        done = with_cleaning(done, before.after(replace(step, resampled=ratio)))
    if _is_none(steps.events):
        done.history.pop("task", None)
    if timing := pooled_timing(timings):
        done.history[TIMING] = timing
    return Cleaned(with_task_cost(done) if is_task else done, cleaners)


def _first_volumes(series: TimeSeries, most: int | None) -> TimeSeries:
    if most is None:
        return series
    kept = np.concatenate([np.arange(n) < most for n in series.run_lengths])
    lengths = tuple(min(n, most) for n in series.run_lengths)
    data, mask = series.data[kept], series.sample_mask[kept]
    return replace(series, data=data, sample_mask=mask, run_lengths=lengths)


def _cleaning_so_far(series: TimeSeries, spectrum: Spectrum) -> Cleaning:
    """Settle whether another tool was there first, while the series can still show it."""
    cleaning = series._cleaning
    if cleaning.uncounted_confounds is not None:
        return cleaning
    cleaned = bool(series.low_pass) or looks_cleaned(series.data.T, time_axis_of(series), spectrum)
    return replace(cleaning, uncounted_confounds=cleaned)


def _band_kept(
    series: TimeSeries, spectrum: Spectrum, band: Band, before: Cleaning
) -> float | None:
    """Tell how much of the band this low-pass keeps, if confounds were regressed before it."""
    if not (band.low_pass and series.t_r and (before.n_confounds or before.uncounted_confounds)):
        return None
    share = 2 * band.low_pass * series.t_r / share_low_passed(series, spectrum)
    return round(share, 4) if share < 1 else None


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


def _names_of(confounds: Any) -> list[Any]:
    tables = confounds if isinstance(confounds, list | tuple) else [confounds]
    return [name for table in tables for name in getattr(table, "columns", ())]


def _complete_regions(series: TimeSeries) -> Array:
    missing = np.isnan(series.data[series.sample_mask])
    partly = np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0))
    remedy = f"To keep them, censor the volumes that are missing with {censoring_option()}."
    if missing.any(axis=0).all():
        raise ValueError(f"Every region has missing values. {remedy}")
    if partly.size:
        names = name_some(series.labels[i] for i in partly)
        notify(
            "partly-missing-regions",
            f"Regions with some missing values are left untested: {names}. {remedy}",
        )
    return missing.sum(axis=0) == 0


def _events_of_runs(events: Any, n_runs: int, columns: EventColumns) -> list[Events | None]:
    if events is None and any(columns):
        raise ValueError("events_column and events_weights name columns of events. Give those too.")
    if events is None or _is_none(events):
        return [None] * n_runs
    listed = list(events) if isinstance(events, list | tuple) else [events]
    if len(listed) != n_runs:
        raise ValueError(
            f"The series has {counted(n_runs, 'run')}, and {option('events')} has the events of "
            f"{len(listed)}. Give each run its own, with onsets from that run's start."
        )
    tables = [None if _is_none(one) else as_events(one, columns) for one in listed]
    lacking = [not (table or _is_none(one)) for table, one in zip(tables, listed, strict=True)]
    if empty := [number for number, lacks in enumerate(lacking, start=1) if lacks]:
        notify(
            "no-events",
            f"There are no events for run {name_some(empty)}. Any response to a task stays in it, "
            "and makes regions look connected.",
        )
    return tables


def _is_none(events: Any) -> bool:
    """Tell whether the user has said that a response is meant to stay."""
    if isinstance(events, list | tuple):
        return bool(events) and all(map(_is_none, events))
    return isinstance(events, str) and events == "none"


def _designs(
    series: TimeSeries, events: list[Events | None], lengths: tuple[int, ...]
) -> list[TaskRun]:
    """Place each run's events on its volumes, of which so many are used. Nothing is removed yet."""
    if not any(events):
        return list(series.task or map(TaskRun.without_events, lengths))
    if series.task:
        raise ValueError("The task's response has been removed already. Leave events out.")
    designs = []
    for own, times, n_volumes in zip(events, volume_times(series), lengths, strict=True):
        if own:
            check_run_events(own, times, series)
            own = own.where(own.onset < times[n_volumes - 1]) if n_volumes < times.size else own
        designs.append(TaskRun(own, times[:n_volumes], np.zeros((n_volumes, 0))))
    return designs


def _after_removal(design: TaskRun, run: CleanedRun, look_for_confounds: bool) -> TaskRun:
    if run.with_response is None:
        return design
    span = None
    if look_for_confounds:
        axis = TimeAxis.of(len(run.data), ~np.isnan(run.data[:, 0]))
        columns = np.zeros((min(run.data.shape[1], MAX_SAMPLED_REGIONS), len(run.data)))
        regions = subsample_columns(run.with_response.T, MAX_SAMPLED_REGIONS)
        columns[: len(regions), axis.rows] = unit(regions)
        span = measure_span(columns, axis)
    return replace(design, removed=run.removed, span=span)
