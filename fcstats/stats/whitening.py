"""The two views of a block of a connectome: its edges as they are, and whitened.

People differ most along a few patterns, such as the overall strength of their edges, and those can
hide a weaker effect. Let C be the mean of DᵀD over people's standardised matrices D, scaled to a
unit diagonal. It says which regions' edges vary together. The whitened view is WDW, standardised
again, with

    W = (sC + (1 - s)I)^(-1/2).

A block's W comes from its own rows and columns of C, and a region's edges are whitened on one side.
So no edge from outside enters a block. A directed matrix has one C for each side.
"""

import numpy as np

from fcstats._types import Array
from fcstats.stats.blocks import unit_rows
from fcstats.stats.regression import Map

_STRENGTH = 0.5  # s; chosen on ABIDE's diagnosis, and confirmed on a study of sleep
_BLOCK_VALUES = 2**23
_PARTS = 8  # into which the regions are cut for threads, whatever their number


class ConnectomeViews:
    def __init__(self, edges: Array, columns: Array, mirror: int | None, parallel: Map) -> None:
        """`edges` is (edges + 1, people), and `columns` holds each entry's row in it, or -1."""
        self._edges, self._mirror = edges, mirror
        self._columns = np.where(np.take(edges.any(axis=1), columns), columns, -1)
        self._signs = np.where(np.tri(len(columns), k=-1), mirror or 1, 1).astype(np.float32)
        self._of_targets = self._correlation(self._columns, parallel)
        self._of_sources = self._of_targets
        if mirror is None:
            self._of_sources = self._correlation(self._columns.T, parallel)
        self._of_all_targets = _whitener(self._of_targets)
        self._of_all_sources = self._of_all_targets if mirror else _whitener(self._of_sources)

    def _row(self, columns: Array, region: int) -> Array:
        row = self._edges[columns[region]]
        return row * self._signs[region, :, None] if self._mirror == -1 else row

    def _correlation(self, columns: Array, parallel: Map) -> Array:
        def part(regions: Array) -> Array:
            total = np.zeros(columns.shape)
            for row in (self._row(columns, region) for region in regions):
                total += row @ row.T
            return total

        total = np.sum(list(parallel(part, np.array_split(np.arange(len(columns)), _PARTS))), 0)
        sizes = np.sqrt(np.diagonal(total)).clip(1e-30)
        return np.asarray(total / sizes / sizes[:, None])

    def of_region(self, region: int) -> tuple[Array, Array]:
        """Return both views of its edges, which for a directed kind go out and come in."""
        sides = [(self._columns, self._of_all_targets)]
        if self._mirror is None:
            sides.append((self._columns.T, self._of_all_sources))
        plain, whitened = [], []
        for columns, whitener in sides:
            row, present = self._row(columns, region), columns[region] >= 0
            plain.append(row[present])
            whitened.append((whitener @ row)[present])
        return np.vstack(plain), unit_rows(np.vstack(whitened))

    def of_block(self, sources: Array, targets: Array, parallel: Map = map) -> tuple[Array, Array]:
        """Return both views of the edges from some regions to the same ones, or to others."""
        cells = np.ix_(sources, targets)
        columns, n_people = self._columns[cells], self._edges.shape[1]
        present = columns >= 0
        if self._mirror and np.array_equal(sources, targets):
            present = np.triu(present)
        left = _whitener(self._of_sources[np.ix_(sources, sources)])
        right = _whitener(self._of_targets[np.ix_(targets, targets)])
        whitened = np.empty((present.sum(), n_people), np.float32)

        def work(people: slice) -> None:
            block = self._edges[:, people][columns]
            if self._mirror == -1:
                block *= self._signs[cells][..., None]
            block = (left @ block.reshape(len(left), -1)).reshape(block.shape)
            whitened[:, people] = (right @ block)[present]

        step = max(1, _BLOCK_VALUES // columns.size)
        list(parallel(work, [slice(start, start + step) for start in range(0, n_people, step)]))
        is_whole = columns.size == self._columns.size  # which is then not copied
        return self._edges if is_whole else self._edges[columns[present]], unit_rows(whitened)


def _whitener(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    gains = (_STRENGTH * values + 1 - _STRENGTH) ** -0.5
    return np.asarray((vectors * gains) @ vectors.T, dtype=np.float32)
