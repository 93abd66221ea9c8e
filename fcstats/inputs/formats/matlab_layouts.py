"""MATLAB files whose variables say how they fit together: CONN's, SPM's, DPABI's and NetSim's."""

import re
from collections.abc import Collection, Iterable

import numpy as np

from fcstats._messages import name_some, notify
from fcstats._types import Array
from fcstats.inputs.formats.arrays import Variable, choose
from fcstats.inputs.formats.contract import Table

CELL = "O"
Variables = dict[str, Variable]

# CONN stores its noise regions and first-level covariates in the same list as the atlas regions.
_CONN_NUISANCE = re.compile(
    r"(gr[ae]y matter|white matter|csf|realignment|scrubbing|motion|qc_.*|effect of .*)", re.I
)


def read_layout(variables: Variables, wanted: str | None) -> Table | None:
    """Return the series of a known layout, or None."""
    cells = "data" in variables and variables["data"].kind == CELL
    if cells and "names" in variables and wanted in (None, "data"):
        return _conn(variables)
    if "xY/u" in variables and wanted in (None, "xY/u", "Y"):
        return _spm_region(variables)
    if "ROISignals" in variables and wanted in (None, "ROISignals"):
        table = choose(variables, "ROISignals")
        table.time_axis = 0
        return table
    if {"ts", "Nsubjects", "Ntimepoints"} <= set(variables) and wanted in (None, "ts"):
        return _netsim(variables)
    return None


def _netsim(variables: Variables) -> Table:
    table = choose(variables, "ts")
    count, length = (int(np.ravel(variables[n].read())[0]) for n in ("Nsubjects", "Ntimepoints"))
    table.time_axis, table.run_lengths = 0, [length] * count
    notify(
        "netsim-pooled", f"The {count} simulated subjects of this NetSim file are pooled as runs."
    )
    return table


def _spm_region(variables: Variables) -> Table:
    """A volume of interest holds its voxels, and their first eigenvariate as `u`."""
    values = np.array(variables["xY/u"].read(), dtype=float).reshape(-1, 1)
    names = [str(variables["xY/name"].read())] if "xY/name" in variables else None
    return Table(values, names, time_axis=0, fixed_axis=True)


def conn_regions(names: Collection[str], candidates: Iterable[str]) -> list[str]:
    """Keep the atlas regions among the candidates, and say which names are left out."""
    regions = [name for name in candidates if not _CONN_NUISANCE.fullmatch(name)]
    if not regions:
        raise ValueError(f"This CONN file holds no atlas regions, only {name_some(names)}.")
    if skipped := name_some(name for name in names if name not in regions):
        notify(
            "conn-noise-regions", f"CONN's noise regions and covariates are left out: {skipped}."
        )
    return regions


def _conn(variables: Variables) -> Table:
    names = [str(name) for name in variables["names"].read()]
    entries = list(zip(names, map(np.asarray, variables["data"].read().flat), strict=True))
    # Covariates follow the regions, which alone are listed in `source`.
    n_sourced = int(np.prod(variables["source"].shape)) if "source" in variables else 0
    filled = {name: entry for name, entry in entries[: n_sourced or None] if entry.size}
    regions = {name: filled[name] for name in conn_regions(names, filled)}
    regions = {name: entry.T if len(entry) == 1 else entry for name, entry in regions.items()}
    wide = [name for name, entry in regions.items() if entry.size > len(entry)]
    if wide:
        notify(
            "conn-components", f"Only the first component, the mean, is used for {name_some(wide)}."
        )
    values = np.column_stack([entry[:, 0] for entry in regions.values()])
    return Table(
        values.astype(float),
        list(regions),
        time_axis=0,
        fixed_axis=True,
        run_lengths=session_lengths(variables),
        sample_mask=_in_condition(variables, len(values)),
    )


def session_lengths(variables: Variables) -> list[int] | None:
    if "data_sessions" not in variables:
        return None
    return lengths_of(np.ravel(variables["data_sessions"].read()))


def lengths_of(sessions: Array) -> list[int]:
    """Count the volumes of each run, from each volume's session number."""
    return np.diff([0, *(np.flatnonzero(np.diff(sessions)) + 1), sessions.size]).tolist()


def _in_condition(variables: Variables, n_volumes: int) -> Array | None:
    """A condition's file may store every volume; its first weights say which belong to it."""
    if "conditionweights" not in variables:
        return None
    stored = variables["conditionweights"].read()
    weights = np.ravel(stored.flat[0] if stored.dtype.kind == CELL else stored)
    if weights.size != n_volumes:
        raise ValueError(
            f"Its conditionweights cover {weights.size} volumes and its data {n_volumes}. Export "
            "it from CONN again."
        )
    if not (weights > 0).any():
        raise ValueError("No volume belongs to its condition. Leave this file out.")
    return weights > 0
