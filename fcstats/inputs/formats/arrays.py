"""NumPy files, and the choice of one series among the variables of any container."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from fcstats._messages import name_some, option
from fcstats._types import Array
from fcstats.inputs.formats.contract import (
    Selection,
    Table,
    check_stored_shape,
    not_a_series,
    route_for_matrices,
)

_ONLY = "The array"  # of a .npy file
LABELS = {"labels", "names", "regions", "roi_names", "region_names", "roi_labels", "axis0"}
_T_RS = {"t_r", "tr", "repetitiontime", "repetition_time"}


@dataclass(frozen=True)
class Variable:
    """An array that is read only when it is needed."""

    shape: tuple[int, ...]
    kind: str  # NumPy's dtype.kind
    read: Callable[[], Any]

    @classmethod
    def of(cls, value: Any) -> "Variable":
        array = np.asarray(value)
        return cls(array.shape, array.dtype.kind, lambda: array)

    def texts(self) -> list[str]:
        """Read it as a list of names. MATLAB stores whole numbers as doubles."""
        values = np.ravel(self.read()).tolist()
        if self.kind == "f":
            return [f"{value:.15g}" for value in values]
        return [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values]

    @property
    def is_stack(self) -> bool:
        """Tell whether it has the shape of several square matrices."""
        shape = self.matrix_shape
        return self.kind in "fiu" and len(shape) == 3 and shape[1] in (shape[0], shape[2])

    @property
    def matrix_shape(self) -> tuple[int, ...]:
        return self.shape if len(self.shape) == 2 else tuple(n for n in self.shape if n != 1)


def choose(variables: dict[str, Variable], wanted: str | None) -> Table:
    """Take the named variable, or the only matrix, with the labels and TR stored beside it."""
    listing = name_some(f"{name} {variable.shape}" for name, variable in variables.items())
    if wanted is None and {"Z", "names"} <= set(variables):
        raise not_a_series("These are CONN's connectivity matrices")
    if wanted is None:
        matrices = [
            name
            for name, v in variables.items()
            if v.kind in "fiu" and len(v.matrix_shape) == 2 and min(v.matrix_shape) > 1
        ]
        if len(matrices) > 1:
            shapes = name_some(f"{name} {variables[name].shape}" for name in matrices)
            raise ValueError(
                f"It holds several matrices: {shapes}. Choose one with {option('variable')}."
            )
        matrices = matrices or [name for name, v in variables.items() if v.is_stack][:1]
        if not matrices and len(variables) != 1:
            raise ValueError(f"It holds no 2-D matrix of numbers; found {listing or 'nothing'}.")
        wanted = (matrices or list(variables))[0]
    if wanted.lstrip("/") not in variables:
        raise ValueError(
            f"It has no variable {wanted!r}. Set {option('variable')} to one of: {listing}."
        )
    chosen = variables[wanted.lstrip("/")]
    if chosen.kind not in "fiu":
        raise ValueError(
            f"{wanted} does not hold real numbers. Save a plain numeric array; pickled objects "
            "are never opened."
        )
    if len(chosen.matrix_shape) == 1:
        raise ValueError(
            f"{wanted} has shape {chosen.shape}, so it holds one region. Put the regions side by "
            "side in a 2-D array of volumes × regions."
        )
    if len(chosen.matrix_shape) != 2:
        raise ValueError(
            f"{wanted} has shape {chosen.shape}, but a series is volumes × regions. Save each "
            "subject or run as its own 2-D array."
            + (f" {route_for_matrices()}" if chosen.is_stack else "")
        )
    check_stored_shape(chosen.matrix_shape)
    table = Table(np.array(chosen.read(), dtype=float).reshape(chosen.matrix_shape))
    for name, variable in variables.items():
        _annotate(table, name.rsplit("/")[-1].lower(), variable)
    return table


def _annotate(table: Table, name: str, variable: Variable) -> None:
    size = int(np.prod(variable.shape))
    if name in _T_RS and size == 1 and variable.kind in "fiu":
        table.t_r = float(np.ravel(variable.read())[0])
    if name in LABELS and variable.kind in "US" and size in table.values.shape:
        names = variable.texts()
        n_rows, n_columns = table.values.shape
        table.row_names, table.column_names = (
            names if size == n else None for n in (n_rows, n_columns)
        )
        if n_rows != n_columns:
            table.time_axis = int(size == n_rows)


def _describe(file: IO[bytes], read: Callable[[], Array]) -> Variable:
    if np.lib.format.read_magic(file) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(file)
    return Variable(shape, dtype.kind, read)


@contextmanager
def variables_of(path: Path) -> Iterator[dict[str, Variable]]:
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            array = _describe(file, partial(np.load, path, allow_pickle=False))
        yield {_ONLY: array}
        return
    with np.load(path, allow_pickle=False) as archive:
        variables = {}
        for name in archive.files:
            with archive.zip.open(f"{name}.npy") as member:
                variables[name] = _describe(member, partial(archive.__getitem__, name))
        yield variables


def read(path: Path, selection: Selection) -> Table:
    with variables_of(path) as variables:
        return choose(variables, None if _ONLY in variables else selection.variable)
