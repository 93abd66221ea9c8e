"""Plain HDF5."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fcstats.inputs.formats.arrays import Variable, choose
from fcstats.inputs.formats.contract import Selection, Table


def read(path: Path, selection: Selection) -> Table:
    with variables_of(path) as variables:
        return choose(variables, selection.variable)


@contextmanager
def variables_of(path: Path) -> Iterator[dict[str, Variable]]:
    variables: dict[str, Variable] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            kind = "S" if h5py.check_string_dtype(item.dtype) else item.dtype.kind
            variables[name] = Variable(item.shape, kind, partial(item.__getitem__, ()))
        for key, value in item.attrs.items():
            array = np.asarray(value)
            if array.ndim < 2 and key.lower() in ("t_r", "tr", "repetitiontime", "labels"):
                text = array.dtype.kind == "O"
                variables[f"{name}/{key}"] = Variable.of(array.astype(str) if text else array)

    with h5py.File(path, "r") as file:
        visit("", file)
        file.visititems(visit)
        yield variables
