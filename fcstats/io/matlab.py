"""MATLAB v5 and v7.3 files, with the layouts of DPABI, CONN and NetSim."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from fcstats._messages import name_some, notify
from fcstats.io.arrays import Variable, choose
from fcstats.io.table import Table, check_stored_shape

# CONN stores its noise regions and first-level covariates in the same list as the atlas regions.
_CONN_NUISANCE = re.compile(
    r"(gr[ae]y matter|white matter|csf|realignment|scrubbing|motion|qc_.*|effect of .*)", re.I
)
_CELL = "O"


def read(path: Path, variable: str | None) -> Table:
    if not h5py.is_hdf5(path):
        return _interpret(dict(_version5(path)), variable)
    with h5py.File(path, "r") as file:
        return _interpret(dict(_version73(file, "")), variable)


def _version5(path: Path) -> Iterator[tuple[str, Variable]]:
    def load(name: str) -> Any:
        return scipy.io.loadmat(path, variable_names=[name], simplify_cells=True)[name]

    def describe(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
        if isinstance(value, dict):
            for field, inner in value.items():
                yield from describe(f"{name}/{field}", inner)
        elif isinstance(value, list) or np.asarray(value).dtype.kind in "OU":
            yield (
                name,
                _cell(
                    [
                        v.strip() if isinstance(v, str) else v
                        for v in np.atleast_1d(np.asarray(value, dtype=object))
                    ]
                ),
            )
        else:
            yield name, Variable.of(value)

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


def _cell(items: list[Any]) -> Variable:
    if items and all(isinstance(item, str) for item in items):
        return Variable.of(items)
    return Variable((len(items),), _CELL, lambda: items)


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
        elif item.dtype.kind == _CELL:
            yield prefix + name, _cell([value(group.file[ref]) for ref in item[()].ravel()])
        elif item.attrs.get("MATLAB_class") != b"char":
            yield prefix + name, Variable(item.shape[::-1], item.dtype.kind, partial(value, item))


def _interpret(variables: dict[str, Variable], wanted: str | None) -> Table:
    if (
        wanted in (None, "data")
        and {"data", "names"} <= set(variables)
        and variables["data"].kind == _CELL
    ):
        return _conn(variables)
    wanted = wanted or ("ROISignals" if "ROISignals" in variables else None)
    table = choose(variables, wanted and wanted.replace(".", "/"))
    if wanted == "ROISignals":
        table.time_axis = 0
    if {"ts", "Nsubjects", "Ntimepoints"} <= set(variables) and wanted in (None, "ts"):
        count, length = (
            int(np.ravel(variables[n].read())[0]) for n in ("Nsubjects", "Ntimepoints")
        )
        table.time_axis, table.run_lengths = 0, [length] * count
        notify(f"The {count} simulated subjects of this NetSim file are pooled as runs.")
    return table


def _conn(variables: dict[str, Variable]) -> Table:
    names = [str(name) for name in variables["names"].read()]
    entries = dict(zip(names, map(np.asarray, variables["data"].read()), strict=True))
    regions = {n: e for n, e in entries.items() if e.size and not _CONN_NUISANCE.fullmatch(n)}
    if not regions:
        raise ValueError(f"This CONN file holds no atlas regions, only {name_some(names)}.")
    if len(regions) < len(entries):
        skipped = name_some(name for name in entries if name not in regions)
        notify(f"CONN's noise regions and covariates are left out: {skipped}.")
    wide = [name for name, entry in regions.items() if entry.size > len(entry)]
    if wide:
        notify(f"Only the first component, the mean, is used for {name_some(wide)}.")
    values = np.column_stack([entry.reshape(len(entry), -1)[:, 0] for entry in regions.values()])
    table = Table(values.astype(float), list(regions), time_axis=0, fixed_axis=True)
    if "data_sessions" in variables:
        sessions = np.ravel(variables["data_sessions"].read())
        table.run_lengths = np.diff(
            [0, *(np.flatnonzero(np.diff(sessions)) + 1), sessions.size]
        ).tolist()
    return table
