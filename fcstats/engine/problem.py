"""What an engine is asked: the nodes, their series and orders, and the edges worth testing."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fcstats._kinds import Kind
from fcstats._types import Array
from fcstats.stats.adjustment import Adjustment
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.selection import NONE, sets_for
from fcstats.stats.validity import subsample_columns

# Engines hand over (sources, targets, their `Chain` or `SpectralEstimates`, the axis of those).
Record = Callable[[Array, Array, Any, TimeAxis], None]
# Threads gain nothing on fewer series: they spend the time handing over the interpreter's lock.
_BLOCK = 192


@dataclass(frozen=True, eq=False)
class Problem:
    """A node is a region, or a network of regions."""

    kind: Kind
    series: Array  # standardised (columns, volumes)
    axis: TimeAxis
    nodes: Sequence[Array]  # each node's columns
    wanted: Array  # (source, target) booleans; the upper triangle for undirected kinds
    context: Array  # the distinct, usable columns that conditional kinds condition on
    window: LagWindow | None  # None when no effective sample size is needed
    orders: Array  # of each node as a target; zeros for undirected kinds
    source_orders: Array | None = None  # None: the target's
    under_null: bool = False  # autocorrelations are taken as the fast test takes them
    grouped: bool = False  # the nodes are networks
    t_r: float | None = None
    neighbors: Array | None = None  # a table of `stats.selection`, to use in place of `context`
    adjustment: Adjustment | None = None  # for what the regions have in common
    prepared: Any = None  # what the kind's own module made of its arguments

    @cached_property
    def sizes(self) -> Array:
        return np.fromiter(map(len, self.nodes), int)

    @property
    def given_all(self) -> bool:
        """Each pair is conditioned on all other nodes."""
        return self.kind.conditional and self.neighbors is None

    def some_series(self) -> Array:
        """Return a spread of the usable series, enough for the guards to judge them all."""
        return self.series[subsample_columns(self.context)]

    def bartlett(self, axis: TimeAxis) -> Bartlett | None:
        return Bartlett(axis, self.window) if self.window else None

    def columns(self, nodes: Array) -> Array:
        """Return (nodes, size) column numbers for nodes of one size."""
        return np.array([self.nodes[node] for node in nodes])

    def restrict(self, wanted: Array) -> Problem:
        return replace(self, wanted=self.wanted & wanted)

    def lag_groups(self) -> Iterator[tuple[int, int, Array]]:
        """Split the wanted edges by (p, q): edges in one group share their rows."""
        for p in np.unique(self.orders[self.wanted.any(axis=0)]).tolist():
            edges = self.wanted & (self.orders == p)
            if self.source_orders is None:
                yield p, p, edges
                continue
            for q in np.unique(self.source_orders[edges.any(axis=1)]).tolist():
                yield p, q, edges & (self.source_orders == q)[:, None]

    def widths(self) -> Array:
        """Count the columns of each edge's largest regression, with its response."""
        source, target = self.sizes[:, None], self.sizes
        others = self._n_others()
        if not self.kind.is_granger:
            return np.broadcast_to(source + target + others, self.wanted.shape)
        q = self.orders if self.source_orders is None else self.source_orders[:, None]
        return (target + others) * self.orders + source * q + target

    def _n_others(self) -> Array | int:
        """Count the further series that each edge is conditioned on, or a few more."""
        if not self.kind.conditional:
            return 0
        rest = self.context.size - self.sizes[:, None] - self.sizes
        if self.neighbors is None:
            return rest
        longest = (self.neighbors != NONE).sum(axis=2).max(axis=1)
        return np.minimum(longest if self.kind.directed else longest[:, None] + longest, rest)

    def given(self, source: int, target: int) -> Array:
        """List one edge's neighbours."""
        assert self.neighbors is not None
        found = sets_for(self.neighbors, np.array([source]), np.array([target]), self.kind.directed)
        return found[found != NONE]

    def fits(self) -> Array:
        """Tell which wanted edges have enough rows for their widest regression."""
        if not self.kind.is_granger and not self.kind.conditional and self.sizes.max() <= 1:
            return self.wanted  # `pose` has made sure that two series fit
        fitting, widths = np.zeros_like(self.wanted), self.widths()
        for p, q, edges in self.lag_groups():
            fitting |= edges & (widths - 1 <= self.axis.with_lags(max(p, q)).capacity())
        return fitting


def chunks(items: Array, most: float) -> list[Array]:
    """Cut into near-equal pieces of at most `most` items (and at least one)."""
    return np.array_split(items, math.ceil(len(items) / max(1, int(most)))) if len(items) else []


def blocks_of(n_series: int) -> list[slice]:
    """Share out the series, in blocks that are each worth a thread."""
    return [slice(block[0], block[-1] + 1) for block in chunks(np.arange(n_series), _BLOCK)]
