"""Read events: a BIDS table, or FSL's files of three columns, one for each condition."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from fcstats._messages import name_some, notify, option
from fcstats.inputs.formats.contract import as_path, reading
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.producers.events import condition_files, unread_files
from fcstats.inputs.tables.named import WORKBOOKS, read_cells
from fcstats.inputs.tables.sheet import Sheet
from fcstats.inputs.tables.values import Marks, is_number, numbers_of
from fcstats.series.events import (
    MAX_EVENTS,
    EventColumns,
    Events,
    check_event_count,
    column_key,
    joined_events,
)
from fcstats.stats.arguments import column_names

_NUMBERS = ("onset", "duration", "modulation")
_MIN_MARKS = 10  # rows of 0 and 1, from which a file marks volumes and cannot list events


def event_columns(conditions: Any, weights: Any) -> EventColumns:
    """Check the arguments `events_column` and `events_weights`."""
    names = list(weights) if isinstance(weights, list | tuple) else [weights] * bool(weights)
    if not isinstance(conditions, str | None) or not all(isinstance(x, str) for x in names):
        raise ValueError(
            f"{option('events_column')} and {option('events_weights')} take names of columns; got "
            f"{conditions!r} and {weights!r}."
        )
    return EventColumns(conditions, tuple(dict.fromkeys(names)))


def as_events(given: Any, columns: EventColumns) -> Events | None:
    """Take one run's table, file or folder. Return None if it lists no event."""
    if isinstance(given, str | PathLike):
        return read_events([as_path("events", given)], columns)
    if given is None or isinstance(given, Events):
        return given
    if not column_names(given):
        raise ValueError(
            "events must be a table with the columns onset and duration, its path, a folder of "
            "FSL's three-column files, or a list with one for each run; "
            f"got {type(given).__name__}."
        )
    if not isinstance(given, pd.DataFrame):
        given = pd.DataFrame(narwhals.from_native(given, eager_only=True).to_dict(as_series=False))
    return joined_events([Events.from_table(given, columns=columns)])


def read_events(paths: Sequence[Path], columns: EventColumns) -> Events | None:
    """Put one run's files together. A folder stands for its three-column files."""
    files = [x for path in paths for x in (condition_files(path) if path.is_dir() else [path])]
    if not files:
        raise ValueError(f"{paths[0]} holds no events. Give a table, or a folder of .txt files.")
    for folder in filter(Path.is_dir, paths):
        if unread := unread_files(folder):
            notify(
                "events-files-unused",
                f"Of the folder {folder.name}, only the .txt files are read, and not "
                f"{name_some(path.name for path in unread)}. Rename any that holds events.",
            )
    _check_one_run(files)
    parts = []
    for file in (file for file in dict.fromkeys(files) if not _is_blank(file)):
        with reading(file):
            parts.append(_events_in(file, columns))
    return joined_events(parts, (files[0] if len(files) == 1 else files[0].parent).name)


def _check_one_run(files: list[Path]) -> None:
    for entity in ("sub", "ses", "run"):
        found = (re.search(rf"(?:^|_){entity}-0*([A-Za-z0-9]+)", file.name) for file in files)
        if len({match[1] for match in found if match}) > 1:
            raise ValueError(
                f"By their names, {name_some((file.name for file in files), 3)} are of different "
                "runs, and they would all be laid over each one. Name each run's events in a table "
                "of --inputs, or put them beside it as NAME_events.tsv."
            )


def _is_blank(path: Path) -> bool:
    """An empty file stands for a condition that never came."""
    return path.is_file() and path.stat().st_size < 10 and not path.read_bytes().strip()


def _events_in(path: Path, columns: EventColumns) -> Events:
    if suffix_of(path) not in WORKBOOKS:
        text = read_text(path)
        if text.count("\n") > 3 * MAX_EVENTS:  # too many, even with blank lines between
            check_event_count(text.strip().count("\n"))
        sheet = Sheet(text, suffix_of(path))
        if all(map(is_number, filter(None, sheet.cells(sheet.filled[0])))):
            table = _three_columns(sheet, stem_of(path))
            if columns.conditions or set(columns.weights) - {"none"}:
                raise ValueError(
                    f"It has no header, so {option('events_column')} and "
                    f"{option('events_weights')} have no column to name. Leave them out."
                )
            return Events.from_table(table, path.name, columns)
    cells = read_cells(path)
    header, *rows = cells.rows
    check_event_count(len(rows))
    numeric = {*_NUMBERS, *map(column_key, columns.weights)}
    values = {
        j: cells.numbers(j, 1) if column_key(name) in numeric else [row[j] for row in rows]
        for j, name in enumerate(header)
    }
    return Events.from_table(pd.DataFrame(values).set_axis(header, axis=1), path.name, columns)


def _three_columns(sheet: Sheet, condition: str) -> pd.DataFrame:
    rows = [list(filter(None, sheet.cells(line))) for line in sheet.filled]
    check_event_count(len(rows))
    if any(len(row) != 3 for row in rows):
        raise ValueError(
            "It has no header, so it is read as FSL's three columns: onset, duration and "
            "amplitude. Give each line three numbers, or head the columns onset and duration."
        )
    places = [f"Line {line.number}" for line in sheet.filled]
    marks = Marks.of((cell for row in rows for cell in row), sheet.separator)
    columns = [numbers_of(column, places, marks) for column in zip(*rows, strict=True)]
    if len(rows) >= _MIN_MARKS and np.unique(columns[0]).size <= 3 and np.any(columns):
        values = name_some(f"{value:g}" for value in np.unique(columns[0]))
        raise ValueError(
            f"Its {len(rows):,} rows hold only {values} in the first column, so they mark volumes "
            "and are no onsets. List each event instead, with its onset and duration in seconds "
            "and its trial_type."
        )
    table = pd.DataFrame(dict(zip(_NUMBERS, columns, strict=True))).assign(trial_type=condition)
    # A weight of 0 is how FSL leaves an event out, unless it is one weight among several.
    is_weighted = table.modulation[table.modulation != 0].nunique() > 1
    return table[(table.modulation != 0) | (is_weighted & (table.duration > 0))]
