"""Parcellated series in text: which columns are regions."""

import re
from pathlib import Path

import numpy as np

from fcstats._messages import name_some, notify, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats.contract import Selection, Table, are_serial, route_for_matrices
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.matlab_layouts import conn_regions, lengths_of
from fcstats.inputs.tables.numeric import (
    Delimited,
    are_whole,
    evenly_spaced,
    mostly_whole,
    parse_text,
    stand_apart,
)
from fcstats.inputs.tables.sheet import column_of

_TIME = re.compile(
    r"(t|time|times|seconds?|secs?|onset)([ _.]*[(\[]?(s|secs?|seconds)[)\]]?)?", re.I
)
_INDEX = re.compile(
    r"|#|x|id|n|no\.?|index|unnamed: ?0|row|vol(ume)?|frame|scan|sample|tr|time.*|sub-brick", re.I
)
_CONFOUNDS = {"framewise_displacement", "trans_x", "rot_x", "std_dvars", "FramewiseDisplacement"}
_SUBJECTS = re.compile(
    r"(participant|subject|subj|sub|bids)[ _.]?(id|key)|participant|subject", re.I
)
_SUBJECT = re.compile(r"sub-[A-Za-z0-9+]+")
_ROISTATS_PADDED = re.compile(r"(?:#File\tSub-brick\s+#|name\t\t)\s*[A-Za-z]+_")


def read(path: Path, selection: Selection) -> Table:
    text = read_text(path)
    padded = _ROISTATS_PADDED.match(text)
    if padded:  # 3dROIstats -1Dformat and -1DRformat
        text = re.sub(r"\t+", "\t", re.sub(r"(?m)^#.*\n|^\t+#?\t*", "", text))
    parsed = parse_text(text, path.name)
    header = parsed.header or []
    if _CONFOUNDS & set(header):
        raise ValueError(
            "This is a table of confounds, not of regional series. Pass it "
            f"{python_or_cli_text('as confounds', 'with --confounds')} instead."
        )
    if {"index", "label"} <= set(header) or {"index", "name"} <= set(header):
        raise ValueError(
            "This is an atlas's label table, not a series. Pass it "
            f"{python_or_cli_text('as labels', 'with --labels')} instead."
        )
    _check_one_subject(parsed)
    if header[:1] == ["SessionNumber"]:
        return _conn(parsed)
    return _roistats(parsed) if padded or "Sub-brick" in header else _regions(parsed, path)


def _check_one_subject(parsed: Delimited) -> None:
    for j, name in enumerate(parsed.header or [""] * parsed.values.shape[1]):
        cells = parsed.text_columns.get(j, [])
        named = _SUBJECTS.fullmatch(name) and len(set(cells or parsed.values[:, j].tolist())) > 1
        if named or len(set(filter(_SUBJECT.fullmatch, cells))) > 1:
            raise ValueError(
                f"Its column {name or j + 1} names several subjects, so it is a table about the "
                "study, and not one scan. Give each scan's series a file of its own. "
                + route_for_matrices()
            )


def _conn(parsed: Delimited) -> Table:
    """CONN's export has each volume's session, and then each component of each region."""
    columns = {}
    for j, column in enumerate((parsed.header or [])[1:], start=1):
        name, _, component = column.rpartition("_")
        if component == "1" or not component.isdecimal():
            columns[name if component == "1" else column] = j
    regions = {name: columns[name] for name in conn_regions(columns, columns)}
    values, runs = parsed.values[:, list(regions.values())], lengths_of(parsed.values[:, 0])
    return Table(values, list(regions), time_axis=0, fixed_axis=True, run_lengths=runs)


def lists_subjects(path: Path) -> bool:
    """Tell from its first lines whether a file has a row for each of several subjects."""
    lines = _first_lines(path) or [""]
    header, *rows = (re.split(r"[\s,;|]+", line.replace('"', "")) for line in lines)
    named = [j for j, name in enumerate(header) if _SUBJECTS.fullmatch(name)]
    if any(len(set(column_of(rows, j))) > 1 for j in named):
        return True
    return len({cell for row in rows for cell in row[:3] if _SUBJECT.fullmatch(cell)}) > 1


def _first_lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            start = file.read(2048)
    except OSError:
        return []
    lines = start.decode("utf-8-sig", errors="replace").splitlines()
    return lines if len(start) < 2048 else lines[:-1]  # the last one may be cut off


def has_one_column(path: Path) -> bool:
    """Tell from its first lines whether a file is a single column of numbers."""
    lines = _first_lines(path)[1:]
    return len(lines) > 2 and all(re.fullmatch(r"\s*[-+]?[\d.]+(e[-+]?\d+)?\s*", x) for x in lines)


def _roistats(parsed: Delimited) -> Table:
    """AFNI's 3dROIstats: keep the means, among whatever other statistics were asked for."""
    for prefix in ("Mean_", "NZMean_"):
        means = {j: name for j, name in enumerate(parsed.header or []) if name.startswith(prefix)}
        if means:
            names = [name.removeprefix(prefix) for name in means.values()]
            return Table(parsed.values[:, list(means)], names, time_axis=0)
    raise ValueError("This 3dROIstats table has no Mean_ columns. Rerun it without -nomeanout.")


def _regions(parsed: Delimited, path: Path) -> Table:
    header, values = parsed.header, parsed.values
    starts_whole = len(values) > 6 and are_whole(values[:3]) and values[:3].any()
    if not header and starts_whole and not mostly_whole(values[3:]):
        notify(
            "fslmeants-coordinates",
            f"{path.name}: the first three rows are taken for fslmeants' voxel coordinates.",
        )
        values = values[3:]
    table = Table(values)
    columns = [j for j in range(values.shape[1]) if j not in parsed.text_columns]
    for j, names in parsed.text_columns.items():
        if table.row_names is None and len(set(names)) == len(names):
            table.row_names = names
        elif j > min(columns, default=0):
            notify(
                "text-column",
                f"{path.name}: column {header[j] if header else j + 1} holds text and is skipped.",
            )
    for j in columns[:2] + columns[2:][-1:]:
        name, leading = header[j] if header else None, j == columns[0]
        if len(columns) > 1 and _is_index(values[:, j], name, leading, values[:, columns[1:]]):
            columns.remove(j)
            _use_index(table, values[:, j], name, path)
    if not columns:
        raise ValueError("It holds no column of numbers.")
    table.values = values[:, columns]
    table.column_names = header and [header[j] for j in columns]
    if header and not header[columns[0]]:
        raise ValueError(
            f"Its header ({name_some(header[1:], 3)}) lacks a name for the first column, which "
            "does not look like an index. Name that column, or remove it."
        )
    if table.column_names and not all(table.column_names):
        blank = [j for j, name in enumerate(table.column_names) if not name]
        notify(
            "unnamed-columns",
            f"{path.name}: columns without a name are named by their position from 0: "
            f"{name_some(blank)}.",
        )
        table.column_names = [name or str(j) for j, name in enumerate(table.column_names)]
    by_column, by_row = (n and not are_serial(n) for n in (table.column_names, table.row_names))
    if table.time_axis is None and bool(by_column) != bool(by_row):
        table.time_axis = 0 if by_column else 1
    return table


def _is_index(column: Array, name: str | None, leading: bool, others: Array) -> bool:
    other = others[:, -1]
    rising = bool((np.diff(column) > 0).all())
    if name is not None and (_TIME.fullmatch(name) or _INDEX.fullmatch(name)):
        return rising and (column.size > 3 or are_whole(column) or not name)
    if not leading:
        return False
    # No real region is an exact ramp, or rising whole numbers among fractions.
    keys = rising and column.size > 2 and are_whole(column) and not mostly_whole(other)
    keys |= column.size > 1 and mostly_whole(other) and stand_apart(column, others.T)
    return keys or (column.size > 4 and evenly_spaced(column) and not evenly_spaced(other))


def _use_index(table: Table, column: Array, name: str | None, path: Path) -> None:
    table.row_names = table.row_names or [f"{value:.10g}" for value in column]
    steps = np.diff(column)
    if name and _TIME.fullmatch(name):
        table.time_axis = 0
        # A step of 1 may only count volumes, and a large one is not in seconds.
        if evenly_spaced(column) and 0.05 <= steps.mean() <= 10 and not np.allclose(steps, 1):
            table.t_r = round(float(steps.mean()), 6)
    if name is not None and steps.size and steps.max() > 1.5 * steps.min():
        notify(
            "index-gaps",
            f"{path.name}: its index column has gaps. If volumes were removed, put them back as "
            "rows of n/a; joined end to end they make p-values too small.",
        )
