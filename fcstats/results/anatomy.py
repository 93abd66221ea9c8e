"""Add names, networks and coordinates to a finished result's regions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fcstats._messages import collect_notices, option, relay
from fcstats.inputs.formats.contract import as_path, as_paths
from fcstats.inputs.formats.coordinates import of_parcels
from fcstats.inputs.formats.label_tables import LabelTable
from fcstats.inputs.loading.arguments import is_label_file
from fcstats.inputs.loading.labels import apply_tables, made_unique, networks_in
from fcstats.results.atlases import Groups, group_names
from fcstats.results.tested import TestedMatrix

T = TypeVar("T", bound=TestedMatrix)


def labelled(result: T, labels: Any, networks: Groups | None, coords: Any, surfaces: Any) -> T:
    old, n = result.labels, len(result.labels)
    meshes = tuple(path.absolute() for path in as_paths("surfaces", surfaces))
    table = _table(labels, old, meshes)
    if meshes and coords is None and table.coords is None:
        if result.parcels is None:
            raise ValueError(
                "Surfaces place the parcels of a CIFTI file, and this result has none. Give the "
                f".dlabel.nii as {option('labels')} too."
            )
        coords = of_parcels(result.parcels, meshes)
    names = table.names or old
    if len(names) != n or len(set(names)) != n:
        raise ValueError(f"labels needs a different name for each of the {n} regions.")
    if networks is None:
        networks = table.networks or result.networks or networks_in(names)
    if coords is None:
        coords = result.coords if table.coords is None else table.coords
    if coords is not None and np.shape(coords) != (n, 3):
        raise ValueError(f"coords must have shape ({n}, 3); got {np.shape(coords)}.")
    new, sets = dict(zip(old, names, strict=True)), result.stored_sets
    return replace(
        result,
        labels=list(names),
        networks=None if networks is None else group_names(networks, names),
        coords=None if coords is None else np.array(coords, dtype=float),
        untested={why: [(new[a], new[b]) for a, b in e] for why, e in result.untested.items()},
        stored_sets=sets and replace(sets, labels=[new.get(x, x) for x in sets.labels]),
    )


def _table(labels: Any, old: list[str], surfaces: tuple[Path, ...]) -> LabelTable:
    if labels is None:
        return LabelTable(None)
    given = [Path(labels)] if isinstance(labels, str | PathLike) else list(labels)
    if not any(map(is_label_file, given)):
        return LabelTable([str(name) for name in given])
    paths = tuple(as_path("labels", path).absolute() for path in given)
    changed = tuple(path.stat().st_mtime_ns if path.exists() else 0 for path in paths + surfaces)
    table, notices = _matched(paths, surfaces, changed, tuple(old))
    relay(notices)
    return table


@lru_cache(maxsize=4)
def _matched(
    paths: tuple[Path, ...],
    surfaces: tuple[Path, ...],
    changed: tuple[int, ...],
    old: Sequence[str],
) -> tuple[LabelTable, list[str]]:
    """A cohort's results share their files. `changed` keeps an edited one from being missed."""
    with collect_notices() as notices:
        table = apply_tables(paths, list(old), None, len(old), surfaces)
        table.names = table.names and made_unique(table.names, paths[0])
    return table, notices


@dataclass(frozen=True)
class AnatomyFiles:
    """What --labels and --surface give a command that opens saved results."""

    labels: tuple[Path, ...] = ()
    surfaces: tuple[Path, ...] = ()

    @classmethod
    def of(cls, labels: list[Path] | None, surfaces: list[Path] | None) -> "AnatomyFiles":
        return cls(tuple(labels or ()), tuple(surfaces or ()))

    def applied_to(self, result: Any) -> Any:
        """Seed maps have no regions to name."""
        if not isinstance(result, TestedMatrix) or not (self.labels or self.surfaces):
            return result
        return labelled(result, self.labels or None, None, None, self.surfaces)


NO_ANATOMY = AnatomyFiles()
