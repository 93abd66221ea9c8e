"""Which rows of a model across people belong together."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fcstats._types import Array


class Grouping:
    """Rows in groups, such as people or families. Nothing here is rows × groups and dense."""

    def __init__(self, labels: Array) -> None:
        _, self.first, self.codes, self.sizes = np.unique(
            labels, return_index=True, return_inverse=True, return_counts=True
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def are_single(self) -> bool:
        return len(self.sizes) == len(self.codes)

    def summing(self, weights: Array) -> sparse.csr_array:
        """Return the matrix that adds up each group's rows, with a weight for each row."""
        cells = self.codes, np.arange(len(self.codes))
        return sparse.csr_array((weights, cells), shape=(len(self), len(self.codes)))

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return self.summing(np.ones(len(self.codes)))

    def sums(self, values: Array) -> Array:
        return self._summing @ values

    def means(self, values: Array) -> Array:
        return self.sums(values) / self.sizes[:, None]

    def deviations(self, values: Array) -> Array:
        """Take each group's mean out of (rows, columns)."""
        return values - self.means(values)[self.codes]

    def varies_within(self, values: Array) -> bool:
        return not np.allclose(values, values[self.first][self.codes], rtol=1e-10, atol=0)

    def by_size(self) -> Iterator[Array]:
        """For each size, give the rows of the groups that have it, as (groups, size)."""
        ranked = np.argsort(self.codes, kind="stable")
        starts = np.cumsum(self.sizes) - self.sizes
        for size in np.unique(self.sizes):
            yield ranked[starts[self.sizes == size, None] + np.arange(size)]

    def pairs(self) -> tuple[Array, Array]:
        """List every ordered pair of rows that share a group, each row with itself too."""
        grids = [np.broadcast_arrays(rows[:, :, None], rows[:, None]) for rows in self.by_size()]
        first, second = (np.concatenate([grid[k].ravel() for grid in grids]) for k in (0, 1))
        return first, second


@dataclass(frozen=True, eq=False)
class Rows:
    """People lie within clusters. Clusters are independent of each other."""

    people: Grouping
    clusters: Grouping
    within: bool = False  # each person has an intercept

    @classmethod
    def independent(cls, count: int) -> Rows:
        each = Grouping(np.arange(count))
        return cls(each, each)

    @property
    def are_pairs(self) -> bool:
        """Each cluster is one person, seen on two occasions at most."""
        return len(self.clusters) == len(self.people) and bool(self.people.sizes.max() <= 2)

    def take(self, kept: Array) -> Rows:
        if kept.all():
            return self
        people, clusters = (Grouping(x.codes[kept]) for x in (self.people, self.clusters))
        return Rows(people, clusters, self.within)

    def absorbed(self, values: Array) -> Array:
        """Take the people's own intercepts, if they have any, out of (rows, columns)."""
        return self.people.deviations(values) if self.within else values

    def absorbed_columns(self, columns: Array) -> Array:
        """Do the same to a design. A column that is left with only rounding becomes zero."""
        left = self.absorbed(columns)
        return left * (np.linalg.norm(left, axis=0) > 1e-9 * np.linalg.norm(columns, axis=0))

    @property
    def leverage(self) -> Array | float:
        """What the people's intercepts add to each row's leverage."""
        return 1 / self.people.sizes[self.people.codes] if self.within else 0.0
