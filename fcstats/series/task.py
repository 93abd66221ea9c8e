"""The design that a cleaned task series keeps: its conditions, and their volumes and contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcstats._messages import name_some, option, python_or_cli_text
from fcstats._types import Array
from fcstats.series.events import Events
from fcstats.series.evoked import USUAL_SHAPE, convolved
from fcstats.stats.axis import TimeAxis
from fcstats.stats.projection import Covariance, covariance_left
from fcstats.stats.span import Span

DELAY = 5.0  # seconds by which BOLD follows an event
_NEARLY_ALL = 0.8  # a missed trial often has no weight
_MIN_WINDOW = 5.0  # seconds; the response to an impulse is about so wide at half its height


@dataclass(frozen=True, eq=False)
class TaskRun:
    """One run's design. A run without events has none, and nothing removed."""

    events: Events | None
    times: Array  # of each volume, on the events' clock
    removed: Array  # (volumes, regressors) of the evoked response, as they were regressed out
    # What other tools' confounds had left of the run. Removing the response hides that afterwards.
    span: Span | None = None

    @classmethod
    def without_events(cls, n_volumes: int) -> TaskRun:
        return cls(None, np.arange(float(n_volumes)), np.zeros((n_volumes, 0)))

    def trimmed(self, n_volumes: int) -> TaskRun:
        left = slice(n_volumes, self.times.size - n_volumes)
        return replace(self, times=self.times[left], removed=self.removed[left])

    def volumes_of(self, condition: str) -> Array:
        """Mark the volumes that show a condition's events, given the haemodynamic delay."""
        marked = np.zeros(self.times.size, dtype=bool)
        if self.events is not None:
            own = self.events.of(condition)
            middle = own.onset + own.duration / 2 + DELAY
            half = np.maximum(own.duration, _MIN_WINDOW) / 2
            for start, end in zip(middle - half, middle + half, strict=True):
                marked[slice(*np.searchsorted(self.times, [start, end]))] = True
        return marked


Task = tuple[TaskRun, ...]


def span_of_task(task: Task) -> Span | None:
    spans = [run.span for run in task if run.span]
    if len(spans) < len(task):
        return None
    share = np.average([span.share for span in spans], weights=[run.times.size for run in task])
    return Span(float(share), spans[0].low_passed)


def conditions_of(task: Task) -> list[str]:
    return sorted({name for run in task if run.events for name in run.events.conditions})


def require_task(task: Task | None, argument: str) -> Task:
    if task is None:
        remedy = python_or_cli_text(
            "Give them to preprocess as events.",
            "None were used for this input; name them with --events, or in a table of --inputs.",
        )
        raise ValueError(f"{option(argument)} needs the run's events. {remedy}")
    return task


def members_of(condition: str, known: Sequence[str]) -> list[str]:
    """Read a condition: one name, or several joined by +, whose events then count as one."""
    names = [condition] if condition in known else [n.strip() for n in condition.split("+")]
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"The events have no condition {unknown[0]!r}. They have {name_some(known, 30)}."
        )
    return names


def volumes_of(task: Task, names: Sequence[str]) -> Array:
    each = [np.concatenate([run.volumes_of(name) for run in task]) for name in names]
    return np.logical_or.reduce(each) if each else np.zeros(sum(r.times.size for r in task), bool)


def _values_of(task: Task, condition: str, name: str) -> Array:
    return np.concatenate([getattr(run.events.of(condition), name) for run in task if run.events])


def weighted_conditions(task: Task) -> list[str]:
    return [name for name in conditions_of(task) if np.ptp(_values_of(task, name, "amplitude"))]


def are_among(task: Task, names: Sequence[str], others: Sequence[str]) -> bool:
    """Tell whether nearly all events of some conditions start together with events of others."""
    found = []
    for events in (run.events for run in task if run.events):
        own, theirs = (events.where(np.isin(events.condition, list(x))) for x in (names, others))
        found.append(own.coincide_with(theirs.onset))
    return bool(np.concatenate(found).mean() >= _NEARLY_ALL)


def regressors_of(task: Task) -> Array:
    """Return (regressors, volumes): one for each of `conditions_of`, and then any further ones.

    A weighted condition's regressor follows its weights less their mean. What its events have in
    common is then a further regressor, unless those of other conditions hold that already.
    """
    names, weighted = conditions_of(task), weighted_conditions(task)
    rows = [_regressor(task, name, name in weighted) for name in names]
    plain = [name for name in names if name not in weighted]
    for name in weighted:
        if not are_among(task, [name], plain):
            rows.append(_regressor(task, name, False))
            plain.append(name)
    return np.array(rows)


def _regressor(task: Task, name: str, by_weights: bool) -> Array:
    """It is scaled so that a typical event on its own rises to 1, for each unit of its weight."""
    duration = np.median(_values_of(task, name, "duration"), keepdims=True)
    one = Events(np.zeros(1), duration, np.array([name]), np.ones(1))
    peak = convolved(one, np.linspace(0, duration[0] + 10, 200), USUAL_SHAPE).max()
    mean, parts = _values_of(task, name, "amplitude").mean(), []
    for run in task:
        own = run.events.of(name) if run.events else one.where(np.zeros(1, dtype=bool))
        heights = own.amplitude - mean if by_weights else 1.0
        parts.append(convolved(own, run.times, USUAL_SHAPE, heights))
    return np.concatenate(parts) / peak


def covariances_left(task: Task, data: Array, axis: TimeAxis) -> list[Covariance]:
    """Return the covariance over time that the removal left in each run of `axis.runs`."""
    starts = np.cumsum((0, *axis.run_lengths))
    usable = np.isfinite(data[axis.rows]).all(axis=0)
    covariances = []
    for rows in axis.runs:
        volumes = axis.rows[rows]
        number = int(np.searchsorted(starts, volumes[0], "right")) - 1
        removed = np.nan_to_num(task[number].removed[volumes - starts[number]])
        covariances.append(covariance_left(data[volumes][:, usable].T, removed, volumes))
    return covariances
