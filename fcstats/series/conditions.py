"""Place a task's events on a series' volumes, and take out those of one condition."""

from dataclasses import replace

import numpy as np

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.series.events import Events, check_events
from fcstats.series.task import (
    Task,
    are_among,
    conditions_of,
    covariances_left,
    members_of,
    require_task,
    volumes_of,
    weighted_conditions,
)
from fcstats.series.timeseries import TimeSeries, time_axis_of, with_cleaning
from fcstats.stats.projection import MAX_VOLUMES, lead_factor, samples_lost

MIN_VOLUMES = 10  # of a condition
_MAX_SHARED = 0.5  # of a condition's volumes, that others may have too


class UntimedError(ValueError):
    """The series does not say when its volumes were taken."""


def volume_times(series: TimeSeries) -> list[Array]:
    """Return the time of each run's volumes, in seconds from the first that the scanner stored."""
    cleaning = series._cleaning
    if cleaning.resampled:
        raise UntimedError("Give the events before the series is resampled, or in the same call.")
    if not series.t_r:
        raise UntimedError(f"Events need the repetition time. Give {option('t_r')} in seconds.")
    if "unrecorded-scrubbing" in series.history.get("warnings", {}):
        raise UntimedError(
            "Events cannot be placed on a series that was scrubbed at unrecorded positions. Give "
            f"{option('outliers')} to restore the gaps."
        )
    if max(series.run_lengths) > MAX_VOLUMES:
        raise UntimedError(
            f"A run with events can have {MAX_VOLUMES:,} volumes, and this has "
            f"{max(series.run_lengths):,}. If it holds several, give {option('run_lengths')}."
        )
    starts = series.history.get("start_times") or [0.0] * len(series.run_lengths)
    runs = zip(starts, series.run_lengths, strict=True)
    return [start + (cleaning.n_trimmed + np.arange(n)) * series.t_r for start, n in runs]


def check_run_events(events: Events, times: Array, series: TimeSeries) -> None:
    """Check that events can be those of the run whose volumes have these times."""
    t_r = series.t_r or 0
    trimmed = series._cleaning.n_trimmed * t_r
    check_events(events, times[0] - trimmed, times[-1] + t_r + trimmed, t_r)


def with_task_cost(series: TimeSeries, within: Array | None = None) -> TimeSeries:
    """Record what removing the response costs a test, of all kept volumes or of those `within`."""
    assert series.task is not None
    axis = time_axis_of(series)
    covariances = covariances_left(series.task, series.data, axis)
    if within is not None:
        chosen = [within[axis.rows[rows]] for rows in axis.runs]
        covariances = [c.within(x) for c, x in zip(covariances, chosen, strict=True) if x.any()]
        series = replace(series, sample_mask=series.sample_mask & within)
        axis = time_axis_of(series)
    cost, factor = round(samples_lost(covariances, axis)), round(lead_factor(covariances), 3)
    return with_cleaning(series, replace(series._cleaning, task_dof=cost, task_lead_factor=factor))


def in_condition(series: TimeSeries, condition: str) -> TimeSeries:
    """Censor all volumes but the condition's. They bear their share of the confounds."""
    task = require_task(series.task, "condition")
    names = members_of(condition, conditions_of(task))
    own = volumes_of(task, names) & series.sample_mask
    if own.sum() < MIN_VOLUMES:
        raise ValueError(
            f"Too few volumes: the condition {condition} has {own.sum()} that are not censored. "
            f"{python_or_cli_text('Pool runs', 'Use --pool-runs')}, join conditions as in "
            "'a+b', or use "
            "modulation."
        )
    others = [name for name in conditions_of(task) if name not in names]
    others = [name for name in others if not _weights_the_same(task, name, names)]
    shared = volumes_of(task, others)[own].mean()
    if shared > _MAX_SHARED:
        rivals = [name for name in others if volumes_of(task, [name])[own].any()]
        notify(
            "overlapping-conditions",
            f"{shared:.0%} of the volumes of {condition} also show {name_some(rivals, 3)}, so its "
            "edges are not its own. For events that follow each other closely, use modulation.",
        )
    share = own.sum() / series.sample_mask.sum()
    series = with_task_cost(series, own)
    return with_cleaning(series, series._cleaning.for_share(share))


def _weights_the_same(task: Task, other: str, names: list[str]) -> bool:
    """Tell whether two conditions are the same events, once with weights and once without."""
    if not {other, *names} & set(weighted_conditions(task)):
        return False
    return are_among(task, [other], names) or are_among(task, names, [other])
