"""A run's events: their conditions and weights, and the checks that they belong to the run."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcstats._messages import counted, name_some, notify, option, python_or_cli_text
from fcstats._types import Array

MAX_EVENTS = 20_000  # in one run
MAX_CONDITIONS = 200
UNNAMED = "task"  # the condition of events that have no trial_type
NONE = "none"  # in place of a column's name
# A scanner is often stopped just before the last screen. Later onsets are on another clock.
_GRACE = 10.0  # seconds
_SAME_ONSET = 0.1  # seconds
_MAX_LEVELS = 12  # of a column that may name conditions

# What a column holds, by its name.
_OF_RUNS = re.compile(r"(run|ses|session|scan|sub|subject|participant)s?_?(id|n[or]|num|number)?")
_OF_CONDITIONS = re.compile(r"(.*_)?(cond|conditions?|category|(trial|event|stim|block)_?type)")
_OF_WEIGHTS = re.compile(
    r"(.*_)?(weights?|amplitude|gain|loss|magnitude|intensity|strength|modulator|pmod\w*|param\w*)"
)
_OF_BEHAVIOUR = re.compile(r".*(resp|key|button|correct|acc|hand|file|answer|error|hed).*")


class EventColumns(NamedTuple):
    """The columns that the user names, in place of trial_type and modulation."""

    conditions: str | None = None
    weights: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Events:
    """One entry for each event. Times are in seconds from the start of the first volume.

    A condition whose events differ in `amplitude` is *weighted*: a contrast of it is a slope.
    """

    onset: Array
    duration: Array
    condition: Array  # of names
    amplitude: Array
    source: str = ""  # the file, where there is one

    @classmethod
    def from_table(
        cls, table: pd.DataFrame, source: str = "", columns: EventColumns | None = None
    ) -> Events:
        """Take BIDS's columns, and nilearn's `modulation` as the amplitude."""
        columns, written = columns or EventColumns(), list(table.columns)
        table = table.set_axis(list(map(column_key, written)), axis=1)
        if "onset" not in table or "duration" not in table:
            raise ValueError(
                "Events need the columns onset and duration, in seconds, and may have trial_type; "
                f"found {name_some(written) or 'none'}."
            )
        check_event_count(len(table))
        _check_columns(table, columns, written)
        table = table.loc[~np.isnan(_numbers(table["onset"])), ~table.columns.duplicated()]
        onset, duration = _numbers(table["onset"]), np.nan_to_num(_numbers(table["duration"]))
        if (duration < 0).any():
            raise ValueError(f"A duration is negative ({duration.min():g}). Correct the table.")
        names = table.get(column_key(columns.conditions or "trial_type"), [None] * len(table))
        condition = np.array([_condition_name(name) for name in names], dtype=object)
        _check_one_run(table, onset)
        _warn_of_unused_columns(table, columns, condition, source)
        amplitude = np.ones(len(table))
        if "modulation" in table and not columns.weights:
            amplitude = _with_neutral_gaps(_numbers(table["modulation"]), condition)
        events = cls(onset, duration, condition, amplitude, source)
        slopes = (events._weighted_by(table, name) for name in columns.weights if name != NONE)
        return _concatenated([events, *slopes], source)

    def _weighted_by(self, table: pd.DataFrame, name: str) -> Events:
        """Make a condition of a column of weights, just as a further file does in FSL."""
        if name in self.conditions:
            raise ValueError(f"{name} is both a condition and a column of weights. Rename one.")
        weights, names = _numbers(table[column_key(name)]), np.full(len(self), name, dtype=object)
        return replace(self, condition=names, amplitude=weights).where(~np.isnan(weights))

    def __len__(self) -> int:
        return self.onset.size

    @property
    def conditions(self) -> list[str]:
        return sorted(set(self.condition))

    @property
    def is_weighted(self) -> bool:
        return bool(len(self) and np.ptp(self.amplitude))

    def where(self, chosen: Array) -> Events:
        columns = (self.onset, self.duration, self.condition, self.amplitude)
        onset, duration, condition, amplitude = (column[chosen] for column in columns)
        return Events(onset, duration, condition, amplitude, self.source)

    def of(self, condition: str) -> Events:
        return self.where(self.condition == condition)

    def coincide_with(self, onsets: Array) -> Array:
        """Mark the events that start at one of these times."""
        known = np.sort(onsets)
        after = np.searchsorted(known, self.onset + _SAME_ONSET)
        return np.asarray(after > np.searchsorted(known, self.onset - _SAME_ONSET))


def column_key(name: object) -> str:
    """Spell a column's name so that Trial Type is trial_type."""
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


def check_event_count(count: int) -> None:
    if count > MAX_EVENTS:
        raise ValueError(
            f"{count:,} events are past the limit of {MAX_EVENTS:,} in a run. Give the table of "
            "one run."
        )


def _check_columns(table: pd.DataFrame, columns: EventColumns, written: list[object]) -> None:
    asked = [("events_column", columns.conditions)]
    asked += [("events_weights", name) for name in columns.weights]
    for argument, name in asked:
        if name not in (None, NONE) and column_key(name) not in table:
            raise ValueError(
                f"{option(argument)} names {name!r}, but the events have the columns "
                f"{name_some(written, 20)}."
            )
    used = {"onset", "duration", "trial_type", "modulation", *(column_key(x) for _, x in asked)}
    if repeated := used & set(table.columns[table.columns.duplicated()]):
        raise ValueError(f"The events have two columns named {min(repeated)}. Rename one.")


def _numbers(column: pd.Series) -> Array:
    cells = column.where(column.astype(str).str.lower() != "n/a")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~np.isfinite(values) & cells.notna().to_numpy()
    if bad.any() or column.dtype.kind in "mM":
        shown = column[bad].iloc[0] if bad.any() else column.iloc[0]
        raise ValueError(f"The events' {column.name} must be a plain number or n/a; got {shown!r}.")
    return values


def _with_neutral_gaps(weights: Array, condition: Array) -> Array:
    """An event without a weight gets its condition's mean, which adds nothing to a slope."""
    series = pd.Series(weights)
    means = series.groupby(condition).transform("mean")
    return np.asarray(series.fillna(means).fillna(1).round(12))


def _condition_name(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():  # pandas reads 1 as 1.0 beside an n/a
        return str(int(cell))
    return UNNAMED if pd.isna(cell) or str(cell).lower() in ("", "n/a") else str(cell)


def _levels(column: pd.Series) -> Counter[str]:
    counts = Counter(map(_condition_name, column))
    del counts[UNNAMED]
    return counts


def _check_one_run(table: pd.DataFrame, onset: Array) -> None:
    """Refuse a log of several runs, in each of which the clock starts again."""
    for name in filter(_OF_RUNS.fullmatch, table.columns):
        spans = pd.Series(onset).groupby(table[name].astype(str).to_numpy()).agg(["min", "max"])
        length = (spans["max"] - spans["min"]).sum()
        if len(spans) > 1 and length > 1.5 * np.ptp(onset):
            raise ValueError(
                f"The events' column {name} holds {name_some(spans.index, 4)}, and the onsets "
                "start again in each. They would all be laid over one run. Give each run a table "
                "of its own rows."
            )


def _warn_of_unused_columns(
    table: pd.DataFrame, columns: EventColumns, condition: Array, source: str
) -> None:
    """Name the columns that tell events apart, and that nobody has said anything about."""
    where = f"{source}: " if source else ""
    named = map(column_key, (columns.conditions, *columns.weights))
    known = {"onset", "duration", "trial_type", "modulation", *named}
    levels = {name: _levels(table[name]) for name in table.columns if name not in known}
    varying = {name: counts for name, counts in levels.items() if len(counts) > 1}
    numeric = {x for x in varying if pd.notna(pd.to_numeric(list(varying[x]), "coerce")).all()}
    weights = [name for name in varying if name in numeric and _OF_WEIGHTS.fullmatch(name)]
    if weights and not columns.weights:
        notify(
            "weights-unused",
            f"{where}The events' column {name_some(weights)} is not used. If it gives each event's "
            "strength, the response that follows it stays in, and makes regions look connected. "
            f"Give {option('events_weights', weights[0])}, or {option('events_weights', NONE)}.",
        )
    for name, counts in varying.items() if columns.conditions is None else ():
        few = len(counts) <= min(_MAX_LEVELS, counts.total() / 2)
        words = name not in numeric and not _OF_BEHAVIOUR.fullmatch(name)
        likely = _OF_CONDITIONS.fullmatch(name) or (words and len(set(condition)) == 1)
        # It adds nothing if each condition has one of its values.
        splits = any(len(_levels(own)) > 1 for _, own in table[name].groupby(condition))
        if few and likely and splits:
            keep = "trial_type" if "trial_type" in table else NONE
            notify(
                "conditions-unused",
                f"{where}The events' column {name} ({name_some(counts, 4)}) is not used. If it "
                "names conditions, what differs between their responses stays in, and makes "
                f"regions look connected. Give {option('events_column', name)}, or else "
                f"{option('events_column', keep)}.",
            )
            return


def _concatenated(parts: Sequence[Events], source: str) -> Events:
    names = ("onset", "duration", "condition", "amplitude")
    onset, duration, condition, amplitude = (
        np.concatenate([getattr(part, name) for part in parts]) for name in names
    )
    return Events(onset, duration, condition, amplitude, source)


def joined_events(parts: Sequence[Events], source: str = "") -> Events | None:
    """Put together the events of one run's tables, each event once. Return None if none is."""
    if not any(parts):
        return None
    events, where = _concatenated(parts, source), f"{source}: " if source else ""
    if len(events.conditions) > MAX_CONDITIONS:
        raise ValueError(
            f"{where}The events have {len(events.conditions):,} conditions, and {MAX_CONDITIONS} "
            "is the limit. Let trial_type name each event's kind, not its stimulus, or name "
            f"another column with {option('events_column')}."
        )
    check_event_count(sum(map(len, parts)) if len(parts) > 1 else 0)
    rows = [events.onset, events.duration, events.condition, events.amplitude]
    repeats = pd.DataFrame(dict(enumerate(rows))).duplicated().to_numpy()
    if repeats.any():
        notify(
            "repeated-events",
            f"{where}{counted(int(repeats.sum()), 'row')} of the events repeat another's onset, "
            "duration and condition. Each such event counts once.",
        )
    events = events.where(~repeats)
    tables_with = Counter(name for part in parts for name in part.conditions)
    if shared := [name for name, count in tables_with.items() if count > 1]:
        notify(
            "events-merged",
            f"{where}Several files hold events of {name_some(shared, 4)}, and all are laid over "
            "one run. If they are of different runs, give each run its own.",
        )
    spellings = Counter(name.casefold() for name in events.conditions)
    if twice := [name for name in events.conditions if spellings[name.casefold()] > 1]:
        notify(
            "conditions-differ-in-case",
            f"{where}These conditions differ only in case, and are kept apart: "
            f"{name_some(twice)}. If they are one, spell them alike.",
        )
    return events


def _overlap(events: Events) -> bool:
    """Tell whether over a quarter of the events' time is shared with earlier ones."""
    order = np.argsort(events.onset)
    onsets, ends = events.onset[order], (events.onset + events.duration)[order]
    shared = np.minimum(np.maximum.accumulate(ends)[:-1], ends[1:]) - onsets[1:]
    return bool(shared.clip(0).sum() > events.duration.sum() / 4)


def check_events(events: Events, start: float, end: float, t_r: float) -> None:
    """Refuse events that cannot be those of a run that lasts from `start` to `end`."""
    where = f"{events.source}: " if events.source else ""
    without = python_or_cli_text("leave events out", "use --events none")
    first, last = events.onset.min(), events.onset.max()
    early = events.onset + events.duration < start
    span = f"{where}The onsets run from {first:g} to {last:g} s"
    if early.all() or early.sum() > max(2, len(events) / 4):
        cause = "Check that they count from this run's first volume"
        if start:
            cause += f", and check {option('dropped_volumes')}"
        problem = f"{span}, but the series starts at {start:g} s and ends at {end:g} s"
        if early.all():
            raise ValueError(f"{problem}. No event reaches it. {cause}.")
        notify("early-events", f"{problem}, so {early.sum():,} events miss it. {cause}.")
    if last > end + _GRACE:
        remedy = "Check the TR, and that the events are this run's."
        if end / 10 < last / 1000 <= end:
            remedy = "They look like milliseconds: divide the onsets and durations by 1,000."
        elif last - first <= end:
            remedy = (
                "They may count from the start of the session: subtract the time at which this "
                "run began."
            )
        elif last * t_r <= end:
            remedy = f"They may be in volumes: multiply the onsets and durations by {t_r:g}."
        raise ValueError(
            f"{span}, but the run ends at {end:g} s. {remedy} To keep the task's response in the "
            f"series, {without}."
        )
    for name in events.conditions:
        if (total := events.of(name).duration.sum()) > 2 * end:
            raise ValueError(
                f"{where}The events of {name} last {total:g} s in all, in a run of {end:g} s. If "
                f"the durations are milliseconds, divide them by 1,000. Otherwise {without}."
            )
    if crowded := [name for name in events.conditions if _overlap(events.of(name))]:
        notify(
            "overlapping-events",
            f"{where}Events of {name_some(crowded, 4)} overlap each other, and count twice where "
            "they do. Check that the table is of one run, and that a block and its trials have "
            "different names.",
        )
    if late := int((events.onset >= end).sum()):
        notify(
            "late-events",
            f"{where}The run ends at {end:g} s, just before {counted(late, 'event')}. If it was "
            "not stopped early, check the TR and the onsets.",
        )
