"""MATLAB v5 and v7.3 files: plain variables, structures and cell arrays."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from fcstats._messages import option, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats.arrays import Variable, choose
from fcstats.inputs.formats.contract import Selection, Table, check_stored_shape
from fcstats.inputs.formats.matlab_layouts import CELL, read_layout

CELL_INDEX = re.compile(r"(.+)\{([^{}]*)\}")  # as in tc{2,1}


def read(path: Path, selection: Selection) -> Table:
    wanted = selection.variable and selection.variable.replace(".", "/")
    with variables_of(path) as variables:
        table = read_layout(variables, wanted)
        if table is not None:
            return table
        matrices = {
            n: v for n, v in variables.items() if v.kind in "fiu" and min(v.shape, default=0) > 1
        }
        cells = [name for name, v in variables.items() if _holds_numbers(v)]
        if wanted is None and len(cells) == 1 and not matrices:
            wanted = cells[0]
        indexed = CELL_INDEX.fullmatch(wanted or "")
        name = indexed[1] if indexed else wanted
        if wanted and name in cells:
            variables[wanted] = _from_cells(name, variables[name].read(), indexed and indexed[2])
        return choose(variables, wanted)


@contextmanager
def variables_of(path: Path) -> Iterator[dict[str, Variable]]:
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            yield dict(_version73(file, ""))
    else:
        yield dict(_version5(path))


def _holds_numbers(variable: Variable) -> bool:
    if variable.kind != CELL:
        return False
    items = map(np.asarray, variable.read().flat)
    return any(item.dtype.kind in "fiu" and item.size > 1 for item in items)


def _from_cells(name: str, cells: Array, index: str | None) -> Variable:
    """Take one cell by MATLAB's numbering, or cells that each hold one region."""
    size = " × ".join(map(str, cells.shape))
    if index is not None:
        numbers = [int(n) - 1 if n.strip().isdecimal() else -1 for n in index.split(",")]
        shape = (cells.size,) if len(numbers) == 1 else cells.shape
        inside = all(0 <= number < size for number, size in zip(numbers, shape, strict=False))
        if len(numbers) != len(shape) or not inside:
            raise ValueError(f"{name} is a {size} cell array, and has no cell {{{index}}}.")
        return Variable.of(cells.reshape(shape, order="F")[tuple(numbers)])
    items = [np.squeeze(item) for item in cells.flat]
    if len(items) == 1:
        return Variable.of(items[0])
    if 1 in cells.shape and all(item.ndim == 1 and item.shape == items[0].shape for item in items):
        return Variable.of(np.column_stack(items))
    axes = "subject,scan" if min(cells.shape) > 1 else "subject"
    every = f", or say what its axes are with {option('variable', f'{name}{{{axes}}}')}"
    raise ValueError(
        f"{name} is a {size} cell array of matrices. Choose one cell with "
        f"{option('variable', f'{name}{{1,1}}')}{python_or_cli_text('', every)}."
    )


def _version5(path: Path) -> Iterator[tuple[str, Variable]]:
    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray) and value.dtype.kind == "U":
            return [text.strip() for text in value.tolist()] if value.size > 1 else "".join(value)
        return value

    def describe(name: str, value: Array) -> Iterator[tuple[str, Variable]]:
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from describe(f"{name}/{field}", np.asarray(value[field].item()))
        elif value.dtype.kind == CELL:
            yield name, _cell([plain(item) for item in value.flat], value.shape)
        else:
            yield name, Variable.of(plain(value))

    for name, shape, matlab_class in scipy.io.whosmat(path):
        if matlab_class in ("cell", "struct", "char"):
            yield from describe(name, load(name))
        else:
            numeric = re.fullmatch(r"double|single|u?int\d+", matlab_class)
            yield name, Variable(shape, "f" if numeric else "V", partial(_real, load, name))


def _real(load: Any, name: str) -> Any:
    values = load(name)
    if np.iscomplexobj(values):
        raise ValueError(f"{name} is complex, but a series holds real numbers.")
    return values


def _cell(items: list[Any], shape: tuple[int, ...]) -> Variable:
    if items and all(isinstance(item, str) for item in items):
        return Variable.of([item.strip() for item in items])
    cells = np.empty(len(items), dtype=object)
    for position, item in enumerate(items):
        cells[position] = item
    return Variable(shape, CELL, lambda: cells.reshape(shape))


def _version73(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
    """HDF5 shows MATLAB's axes reversed, its cells as references and its text as uint16."""

    def value(item: Any) -> Any:
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty"):
            return np.empty((0, 0))
        check_stored_shape((item.shape[0], item.size // max(item.shape[0], 1)))
        if item.attrs.get("MATLAB_class") == b"char":
            return item[()].T.astype("<u2").tobytes().decode("utf-16-le")
        return item[()].T

    for name, item in group.items():
        if name.startswith("#"):
            continue
        if isinstance(item, h5py.Group):
            yield from _version73(item, f"{prefix}{name}/")
        elif item.dtype.kind == CELL:
            references = item[()].T
            items = [value(group.file[reference]) for reference in references.flat]
            yield prefix + name, _cell(items, references.shape)
        elif item.attrs.get("MATLAB_class") == b"char":
            yield prefix + name, Variable((), "U", partial(value, item))
        else:
            yield prefix + name, Variable(item.shape[::-1], item.dtype.kind, partial(value, item))
