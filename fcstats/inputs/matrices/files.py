"""Read the matrices in one file, or in an array or a DataFrame."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nibabel import cifti2

from fcstats._memory import free_for_one, in_bytes
from fcstats._messages import name_some, option
from fcstats.inputs.formats import cifti
from fcstats.inputs.formats.arrays import LABELS, Variable
from fcstats.inputs.formats.contract import Selection, are_serial, reading
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.matlab_layouts import CELL
from fcstats.inputs.formats.registry import VARIABLES_OF, read_table
from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, suffix_of
from fcstats.inputs.matrices.edge_tables import edges_in, stack_of_table
from fcstats.inputs.matrices.stacks import MatrixOptions, Stack, mirrored, named, stack_of
from fcstats.inputs.producers.plain import SUBJECT
from fcstats.inputs.tables.named import WORKBOOKS, read_cells
from fcstats.inputs.tables.sheet import Sheet

PCONN = ".pconn.nii"
_MAX_MARGIN = 4  # lines of titles, or columns of names, around a square matrix
_SUBJECTS = re.compile(r"(subject|subj|sub|participant)s?_?(ids?|list)?|ids?", re.I)
_SESSIONS = re.compile(r"(session|ses|visit)s?", re.I)


def read_stack(path: Path, options: MatrixOptions, mirror: int | None) -> Stack:
    """`mirror` is the multiple of [i, j] that [j, i] must be, if it is one."""
    suffix = suffix_of(path)
    with reading(path):
        if suffix == PCONN:
            return _of_pconn(path)
        if suffix in VARIABLES_OF:
            with VARIABLES_OF[suffix](path) as variables:
                return _of_variables(variables, options, mirror)
        if suffix in WORKBOOKS or (suffix in TEXT_SUFFIXES and _has_edges(path, mirror)):
            return _of_edge_table(path, mirror)
        table = read_table(path, Selection())
        frame = pd.DataFrame(table.values, table.row_names, table.column_names)
        return _of_labelled(frame, options, mirror)


def stack_in_memory(source: Any, options: MatrixOptions, mirror: int | None) -> Stack:
    if not isinstance(source, pd.DataFrame):
        try:
            array = np.asarray(source)
        except ValueError:
            raise ValueError("The matrices must all be of one size.") from None
        return stack_of(array, options, mirror)
    is_square = source.shape[0] == source.shape[1] and set(source.index) == set(source.columns)
    if is_square or not edges_in(list(map(str, source.columns))):
        return _of_labelled(source, options, mirror)
    is_counted = source.index.equals(pd.RangeIndex(len(source))) and not source.index.name
    frame = source.reset_index(drop=is_counted, names=[x or "subject" for x in source.index.names])
    header = list(map(str, frame.columns))
    pairs = edges_in(header)
    values = frame.iloc[:, list(pairs)].to_numpy(float, na_value=np.nan)

    def texts(column: int) -> list[str]:
        return ["" if pd.isna(cell) else str(cell) for cell in frame.iloc[:, column]]

    return stack_of_table(header, pairs, values, texts, mirror is None)


def _of_pconn(path: Path) -> Stack:
    data, rows, columns = cifti.open_cifti(path)
    if not isinstance(rows, cifti2.ParcelsAxis) or list(rows.name) != list(columns.name):
        raise ValueError("It does not have the same parcels on both axes. Give a square pconn.")
    return Stack(np.asarray(data)[None], len(rows), labels=list(map(str, rows.name)), parcels=rows)


def _has_edges(path: Path, mirror: int | None) -> bool:
    """A square matrix is not such a table, even if its regions have names like L-V1."""
    sheet = Sheet(read_text(path), suffix_of(path))
    header = sheet.cells(sheet.filled[0])
    if not edges_in(header) or not re.search(r"[^\d\s.eE+,-]", "".join(header)):
        return False
    if abs(len(sheet.filled) - len(header)) > _MAX_MARGIN:
        return True
    try:
        values = read_table(path, Selection()).values
    except ValueError:
        return True
    return len(values) != values.shape[1] or (
        mirror is not None and mirrored(values, mirror) is None
    )


def _of_edge_table(path: Path, mirror: int | None) -> Stack:
    cells = read_cells(path)
    header, *rows = cells.rows
    if not (pairs := edges_in(header)) or not rows:
        raise ValueError("It needs a row for each scan, and columns that are named like A-B.")
    values = np.column_stack([cells.numbers(column, 1) for column in pairs])
    return stack_of_table(header, pairs, values, lambda j: [x[j] for x in rows], mirror is None)


def _of_labelled(frame: pd.DataFrame, options: MatrixOptions, mirror: int | None) -> Stack:
    """Take one matrix whose rows or columns may have names, or else a vector for each scan."""
    rows, columns = (
        None if isinstance(x, pd.RangeIndex) else list(map(str, x)) for x in frame.axes
    )
    if rows and columns and len(set(rows)) == len(rows) and sorted(rows) == sorted(columns):
        frame, rows = frame.iloc[[rows.index(name) for name in columns]], columns
    stack = stack_of(frame.to_numpy(), options, mirror)
    if stack.cells is not None:
        return named(stack, subjects=None if are_serial(rows or []) else rows)
    is_counted = rows is not None and are_serial(rows)
    return named(stack, labels=rows if rows and not is_counted else columns or rows)


def _of_variables(
    variables: dict[str, Variable], options: MatrixOptions, mirror: int | None
) -> Stack:
    wanted = options.variable and options.variable.replace(".", "/").lstrip("/")
    if {"Z", "names"} <= set(variables) and wanted in (None, "Z"):
        return _of_conn(variables)
    lists = {
        role: variable.texts()
        for name, variable in variables.items()
        if len(variable.matrix_shape) <= 1 or min(variable.matrix_shape) == 1
        if (role := _role_of(name.rsplit("/")[-1]))
    }
    chosen = _holding_matrices(variables, wanted)
    needed = 8 * sum(int(np.prod(variables[name].shape)) for name in chosen)
    if needed > free_for_one():
        raise ValueError(
            f"Its matrices need {in_bytes(needed)}, which is more memory than is free."
        )
    arrays = [np.asarray(variables[name].read()) for name in chosen]
    if len(chosen) > 1:
        lists["subjects"] = [x[1] or x[2] for x in map(SUBJECT.search, _flat(chosen)) if x]
        sessions = (re.search(r"ses(?:sion)?[-_]?([A-Za-z0-9]+)", name) for name in chosen)
        lists["sessions"] = [found[1] for found in sessions if found]
    elif variables[chosen[0]].kind == CELL and min(arrays[0].shape) == 1:
        arrays = list(arrays[0].flat)
    if len(arrays) > 1:
        return named(stack_in_memory(arrays, replace(options, stack_axis=0), mirror), **lists)
    n_scans = len(lists.get("subjects", ()))
    return named(stack_of(arrays[0], options, mirror, n_scans), **lists)


def _flat(names: list[str]) -> list[str]:
    return [name.replace("/", "_") for name in names]


def _role_of(name: str) -> str | None:
    if name.lower() in LABELS:
        return "labels"
    if _SESSIONS.fullmatch(name):
        return "sessions"
    return "subjects" if _SUBJECTS.fullmatch(name) else None


def _holding_matrices(variables: dict[str, Variable], wanted: str | None) -> list[str]:
    """Return the one variable that holds them, or one for each subject."""
    listing = name_some(f"{name} {variable.shape}" for name, variable in variables.items())
    if wanted and wanted not in variables:
        raise ValueError(f"It has no variable {wanted!r}, only {listing}. Name one of those.")
    if wanted or len(variables) == 1:
        return [wanted or next(iter(variables))]
    stacks = [name for name, x in variables.items() if x.is_stack or x.kind == CELL]
    tables = [
        name for name, x in variables.items() if x.kind in "fiu" and min(x.shape, default=0) > 1
    ]
    found = stacks or tables
    if len(found) == 1 or (not stacks and found and all(map(SUBJECT.search, _flat(found)))):
        return found
    raise ValueError(f"Say with {option('variable')} which of these holds the matrices: {listing}.")


def _of_conn(variables: dict[str, Variable]) -> Stack:
    """Z is sources × targets × subjects. The targets may hold more regions than the sources."""
    values, sources = np.atleast_3d(variables["Z"].read()), variables["names"].texts()
    targets = variables["names2"].texts() if "names2" in variables else sources
    if values.shape[:2] != (len(sources), len(targets)) or not set(sources) <= set(targets):
        raise ValueError("Its Z does not have the regions that names lists. Export it again.")
    square = np.moveaxis(values[:, [targets.index(name) for name in sources]], 2, 0)
    numbers = [f"{number:03}" for number in range(1, len(square) + 1)]  # as CONN's files have them
    subjects = numbers if len(numbers) > 1 else None
    return Stack(square, len(sources), labels=sources, subjects=subjects, scale="z")
