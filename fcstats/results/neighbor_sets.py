"""What each pair is conditioned on, and the template from which that follows."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fcstats._messages import name_some
from fcstats._types import Array
from fcstats.stats.selection import NONE, Selection, lists_for, sets_for


@dataclass(frozen=True, eq=False)
class Sets:
    """What each pair of one result was conditioned on, as tables of `stats.selection`."""

    labels: list[str]  # the regions that the tables number
    directed: bool
    shared: Array  # what the template gives when no region is missing
    own: Array | None = None  # what was used instead, if this scan lacks some neighbours

    @property
    def table(self) -> Array:
        return self.shared if self.own is None else self.own

    def given(self, source: str, target: str) -> list[str]:
        i, j = pair_in(self.labels, source, target)
        found = sets_for(self.table, np.array([i]), np.array([j]), self.directed)[0]
        return [self.labels[number] for number in np.sort(found[found != NONE])]

    def replaced(self, labels: list[str]) -> Array:
        """Mark the (source, target) pairs of these regions whose set is not the shared one."""
        marks = np.zeros((len(labels), len(labels)), dtype=bool)
        if self.own is None:
            return marks
        numbers = positions_in(self.labels, labels)
        known = np.flatnonzero(numbers != NONE)
        for target in known:
            pairs = np.full(known.size, numbers[target]), numbers[known]
            differs = lists_for(self.own, *pairs) != lists_for(self.shared, *pairs)
            marks[known, target] = differs.any(axis=1)
        return marks if self.directed else marks | marks.T


@dataclass(frozen=True, eq=False, kw_only=True)
class NeighborModel:
    """The mean correlations of some scans, and the rule by which neighbours follow from them."""

    labels: list[str]
    selection: Selection
    candidates: Array  # the regions that enough of the scans have
    n_neighbors: int | str  # as asked
    n_scans: int
    samples: float  # independent ones in a typical scan
    cleaning: dict[str, Any] = field(default_factory=dict)  # as `fcstats run` records it

    @property
    def directed(self) -> bool:
        return self.selection.own_first

    @cached_property
    def table(self) -> Array:
        return self.selection.table(self.candidates)

    @cached_property
    def fingerprint(self) -> str:
        """Results can be combined just when this is the same for all of them."""
        selection = self.selection
        digest = hashlib.sha256(json.dumps([self.labels, self.directed]).encode())
        for values in (selection.among, selection.with_regions, selection.least, self.candidates):
            # Whole millionths have one bit pattern on every machine, which NaN and -0 do not.
            digest.update(np.rint(np.nan_to_num(values, nan=2) * 1e6).astype("<i8").tobytes())
        return digest.hexdigest()[:16]

    def sets(self, present: Array) -> Sets:
        """Return the sets for a scan that has only these regions. Others stand in for the rest."""
        used = np.unique(self.table[self.table != NONE])
        own = None if present[used].all() else self.selection.table(self.candidates & present)
        return Sets(self.labels, self.directed, self.table, own)

    def described(self) -> dict[str, Any]:
        """Return what a result's settings say of its neighbours."""
        counts = (self.table[:, 0] != NONE).sum(axis=1)
        counts = counts[~np.isnan(np.diagonal(self.selection.among))]
        return {
            "id": self.fingerprint,
            "n_neighbors": self.n_neighbors,
            "n_scans": self.n_scans,
            "counts": np.percentile(counts, [0, 50, 100]).tolist() if counts.size else None,
        }


def positions_in(labels: Sequence[str], wanted: Sequence[str]) -> Array:
    """Return the place of each wanted region among `labels`, or `NONE`."""
    place = {label: i for i, label in enumerate(labels)}
    return np.array([place.get(label, NONE) for label in wanted], dtype=int)


def pair_in(labels: list[str], source: str, target: str) -> tuple[int, int]:
    """Find two regions by name. Regions that have no names are called "0", "1" and so on."""
    for name in (source, target):
        if not isinstance(name, str) or name not in labels:
            raise ValueError(
                f"There is no region {name!r}. Give one of the labels, as text: "
                f"{name_some(map(repr, labels), 4)}."
            )
    if source == target:
        raise ValueError(f"An edge needs two different regions; got {source!r} twice.")
    return labels.index(source), labels.index(target)


Template = NeighborModel  # its name in the objects that releases 0.3 and 0.4 dumped
