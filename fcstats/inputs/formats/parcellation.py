"""Average vertices or voxels into regions, a piece at a time."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from fcstats._messages import counted, name_some, notify
from fcstats._types import Array

_PIECE_VALUES = 2**22


def volume_pieces(data: Any) -> Iterator[tuple[slice, Array]]:
    """Read (x, y, z, volumes) a few volumes at a time, as (voxels, volumes)."""
    n_voxels = int(np.prod(data.shape[:3]))
    step = max(1, _PIECE_VALUES // n_voxels)
    for start in range(0, data.shape[3], step):
        volumes = slice(start, start + step)
        yield volumes, data[..., volumes].reshape(n_voxels, -1, order="F")


class RegionMeans:
    """Each region's mean over its finite elements, by rising `keys`; NaN where it has none."""

    def __init__(
        self, element_keys: Array, keys: list[int], n_volumes: int, elements: Array | None = None
    ) -> None:
        """Each element has one key. Where regions overlap, `elements` says whose each key is."""
        inside = np.flatnonzero(np.isin(element_keys, keys))
        self._elements = inside if elements is None else elements[inside]
        if not self._elements.size:
            raise ValueError(
                "No region of the atlas overlaps the data. Use an atlas in the same space."
            )
        self._keys = keys
        self._regions = np.searchsorted(keys, element_keys[inside])
        self._sums, self._counts = np.zeros((2, len(keys), n_volumes))
        self._empty = True

    def add_by_elements(self, data: Any) -> None:
        """Take (volumes, elements), stored element by element. It may be a file proxy."""
        step = max(1, _PIECE_VALUES // data.shape[0])
        for start in range(0, data.shape[1], step):
            inside = (start <= self._elements) & (self._elements < start + step)
            if inside.any():
                piece = data[:, start : start + step].T[self._elements[inside] - start]
                self._add(piece, self._regions[inside], slice(None))

    def add_by_volumes(self, data: Any) -> None:
        """Take (x, y, z, volumes), stored volume by volume."""
        for volumes, piece in volume_pieces(data):
            self._add(piece[self._elements], self._regions, volumes)

    def _add(self, piece: Array, regions: Array, volumes: slice) -> None:
        shape = len(self._keys), len(piece)
        members = sparse.csr_array((np.ones(len(piece)), (regions, np.arange(len(piece)))), shape)
        finite = np.isfinite(piece)
        if finite.all():
            self._counts[:, volumes] += np.bincount(regions, minlength=shape[0])[:, None]
        else:
            self._counts[:, volumes] += members @ finite
            piece = np.where(finite, piece, 0)
        self._sums[:, volumes] += members @ np.ascontiguousarray(piece, dtype=float)
        self._empty = False

    def result(self) -> Array:
        """Give (volumes, regions); zeros if nothing was added."""
        counts = self._counts
        if self._empty:
            return counts.T
        uneven = ((counts > 0) & (counts < counts.max(axis=1, keepdims=True))).any(axis=1)
        if uneven.any():
            notify(
                "uneven-regions",
                f"In {counted(int(uneven.sum()), 'region')}, some voxels or vertices are not "
                "finite in some volumes, and are left out of those volumes' means (keys "
                f"{name_some(np.array(self._keys)[uneven])}).",
            )
        return (self._sums / np.where(counts > 0, counts, np.nan)).T
