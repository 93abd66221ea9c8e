"""The table of inputs that --dry-run writes and --inputs takes back, as the user edited it."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcstats._messages import name_some, notify
from fcstats.inputs.formats.contract import reading as reading_file
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import identify
from fcstats.inputs.tables.named import read_cells
from fcstats.inputs.tables.values import SURELY_MISSING, is_missing, looks_numeric, numbers_of
from fcstats.inputs.tables.workbook import check_saved
from fcstats.pipeline.job import Run, file_safe
from fcstats.results.saved import tsv
from fcstats.results.saved.atomic import write_atomically
from fcstats.series.timeseries import TimeSeries

_NUMBERS = {
    "t_r": float,
    "time_axis": int,
    "high_pass": float,
    "low_pass": float,
    "radius": float,
    "n_confounds": int,
    "censor_value": int,
    "dropped_volumes": int,
}
_WORDS = ("variable", "motion_format", "cleaning_order", "events_column")
_FILES = ("confounds", "motion", "outliers", "labels", "atlas", "events")
COLUMNS = (
    *("path", "subject", "scan", "variant", "t_r", "time_axis", "variable", "run_lengths"),
    *("confounds", "motion", "motion_format", "outliers", "censor_value", "labels", "atlas"),
    *("high_pass", "low_pass", "n_confounds", "radius", "cleaning_order", "events"),
    *("dropped_volumes", "events_column", "events_weights"),
)
_SHOWN = ("producer", "volumes", "regions", "problem")  # for the reader, and not read back
_SYNONYMS = {"tr": "t_r", "file": "path", "series": "path", "participant_id": "subject"}
_NONE = "none"
_SEVERAL = " | "


def input_row(table: Path, run: Run, series: TimeSeries | None, problem: str) -> list[str]:
    """Describe a run by the series that it gave, if any, and by what went wrong."""

    def relative(*paths: Any) -> str:
        return _SEVERAL.join(os.path.relpath(p, table.parent) for p in paths if isinstance(p, Path))

    record, given = run.record, run.reading
    cells: dict[str, Any] = {name: getattr(given, name, None) for name in COLUMNS}
    cells |= {
        "path": relative(record.path, *record.partners),
        "subject": record.subject,
        "scan": record.scan,
        "variant": record.variant,
        "run_lengths": ",".join(map(str, given.run_lengths or ())),
        "confounds": relative(run.confounds),
        "motion": relative(record.motion),
        "outliers": relative(run.outliers),
        "labels": relative(*given.label_files),
        "atlas": relative(*given.atlas),
        # A guess is left to be made again, so that it does not pass for the user's word.
        "events": _NONE
        if given.events == ()
        else relative(*run.events.files * (not run.events.doubt)),
        "events_weights": _SEVERAL.join(given.events_weights),
        "producer": record.producer,
        "problem": problem,
    }
    if series is not None:
        cells |= {name: getattr(series, name) for name in ("t_r", "high_pass", "low_pass")}
        cells["n_confounds"] = series._cleaning.complete_count  # so that 0 is never a guess
        cells["time_axis"] = series.history["time_axis"]
        cells["volumes"], cells["regions"] = series.data.shape
    return ["" if cells.get(name) is None else str(cells[name]) for name in (*COLUMNS, *_SHOWN)]


def write_inputs(table: Path, rows: Iterable[list[str]]) -> None:
    lines = ([tsv.text_cell(cell) for cell in row] for row in rows)
    write_atomically({table: tsv.encode([[*COLUMNS, *_SHOWN], *lines])})


def read_inputs(table: Path, defaults: ReadOptions, within: Sequence[Path]) -> list[Run]:
    """Return a run for each row. An empty cell leaves a setting to the flags and the files."""
    with reading_file(table):
        rows = _rows(table)
        paths = [_paths(row["path"], table, within, number) for number, row in rows.items()]
        records = identify([some[0] for some in paths])
        runs = []
        for (number, row), some, record in zip(rows.items(), paths, records, strict=True):
            try:
                record = replace(record, partners=tuple(some[1:]))
                runs.append(_run(row, record, defaults, table, within))
            except ValueError as error:
                raise ValueError(f"Row {number}: {error}") from None
        seen: dict[object, int] = {}
        for number, run in zip(rows, runs, strict=True):
            key = os.path.realpath(run.record.path), run.reading.variable, run.reading.atlas
            if seen.setdefault(key, number) != number:
                raise ValueError(
                    f"Rows {seen[key]} and {number} both name {run.record.path.name}. List each "
                    "scan once."
                )
        roots = [Path(os.path.abspath(path)) for path in within]
        if roots:
            runs = [run for run in runs if any(map(run.record.path.is_relative_to, roots))]
        if not runs:
            raise ValueError(f"It lists no file{f' in {name_some(within)}' if within else ''}.")
    return runs


def _rows(table: Path) -> dict[int, dict[str, str]]:
    cells = read_cells(table)
    header, *body = cells.rows
    names = ["_".join(name.lower().replace("-", " ").split()) for name in header]
    names = [_SYNONYMS.get(name, name) for name in names]
    if "path" not in names:
        raise ValueError(
            f"It has no column named path; found {name_some(header)}. Write a table to start "
            "from with --dry-run --save-inputs FILE."
        )
    if unknown := [name for name in names if name not in ("", *COLUMNS, *_SHOWN)]:
        notify(
            "unused-columns",
            f"{table.name}: these columns are not used: {name_some(unknown)}. Those that are: "
            f"{', '.join(COLUMNS)}.",
        )
    if repeated := [name for name in COLUMNS if names.count(name) > 1]:
        raise ValueError(f"It has two columns for {name_some(repeated)}. Remove one.")
    rows = {
        number: {name: _stated(cell) for name, cell in zip(names, row, strict=True)}
        for number, row in zip(cells.lines[1:], body, strict=True)
    }
    for name in (name for name in names if name in _NUMBERS):
        column = ["0" if row[name].lower() == _NONE else row[name] for row in rows.values()]
        for number, cell in zip(rows, column, strict=True):
            if not looks_numeric(cell) and not is_missing(cell):
                raise ValueError(f"Row {number}: {name} must be a number; got {cell!r}.")
        values = numbers_of(column, [f"Row {number}: {name}" for number in rows], cells.marks)
        for row, value in zip(rows.values(), values.tolist(), strict=True):
            row[name] = "" if math.isnan(value) else repr(value)
    return rows


def _stated(cell: str) -> str:
    check_saved([cell])
    return "" if cell.lower() in SURELY_MISSING else tsv.plain_text(cell)


def _paths(cell: str, table: Path, within: Sequence[Path], row: int | None = None) -> list[Path]:
    """Paths start from the table's folder, or failing that from an INPUT or from here."""
    if not cell:
        raise ValueError(f"Row {row} has no path. Fill it in, or remove the row.")
    found = []
    for text in cell.split(_SEVERAL):
        starts = (table.parent, *within, Path())
        options = [Path(os.path.abspath(start / Path(text).expanduser())) for start in starts]
        found.append(next((path for path in options if path.exists()), options[0]))
    return found


def _run(
    row: dict[str, str], record: Record, defaults: ReadOptions, table: Path, within: Sequence[Path]
) -> Run:
    stated: dict[str, Any] = {
        name: _number(name, row[name], kind) for name, kind in _NUMBERS.items() if row.get(name)
    }
    stated |= {name: row[name] for name in _WORDS if row.get(name)}
    if row.get("events_weights"):
        stated["events_weights"] = tuple(row["events_weights"].split(_SEVERAL))
    if row.get("run_lengths"):
        stated["run_lengths"] = parse_lengths("run_lengths", row["run_lengths"])
    for name in (name for name in _FILES if row.get(name)):
        paths = [] if row[name].lower() == _NONE else _paths(row[name], table, within)
        path = next(iter(paths), None)
        if len(paths) > 1 and name in ("confounds", "motion", "outliers"):
            raise ValueError(f"{name} names {len(paths)} files, and takes one. Join their columns.")
        if name in ("atlas", "labels", "events"):
            stated["label_files" if name == "labels" else name] = tuple(paths)
        elif name == "motion":
            record = replace(record, motion=path)
        elif path != getattr(record, name):
            stated[name] = path
            record = replace(record, **{name: None})  # type: ignore[arg-type]
    subject = row.get("subject", "").removeprefix("sub-") or record.subject
    renamed = subject != record.subject
    # A wrong guess at the subject also misleads about the rest of the name.
    variant = row.get("variant", "" if renamed and record.guess else record.variant)
    scan = row.get("scan") or (
        f"{record.path} {row.get('variable', '')}" if renamed else record.scan
    )
    restated = renamed or variant != record.variant
    if row.get("subject"):
        record = replace(record, guess="", alone=False)
    if variant != record.variant:
        record = replace(record, family=file_safe(variant))
    record = replace(record, subject=subject, scan=scan, variant=variant)
    return Run(record, replace(defaults, **stated), restated)


def _number(name: str, cell: str, kind: type) -> Any:
    value = float(cell)
    if not math.isfinite(value) or value != kind(value):
        raise ValueError(
            f"{name} must be a {'whole ' if kind is int else ''}number; got {value:g}."
        )
    return kind(value)


def parse_lengths(name: str, text: str) -> tuple[int, ...]:
    if not all(part.strip().isdecimal() for part in text.split(",")):
        raise ValueError(f"{name} takes numbers such as 1200,1200; got {text!r}.")
    return tuple(int(part) for part in text.split(","))
