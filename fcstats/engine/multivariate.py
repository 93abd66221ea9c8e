"""Any kind, for nodes of any size, by stacked QR decompositions.

This is the single tests' own route. It serves networks, and the pairs of regions that are too
close to collinear for the faster routes.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fcstats._types import Array
from fcstats.engine.conditional import DualBasis
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.chain import partial_correlations
from fcstats.stats.degenerate import ties_blocks

_STACK_VALUES = 2**17


def run(problem: Problem, record: Record, parallel: Map) -> None:
    for p, q, edges in problem.lag_groups():
        group, pairs = _Group(problem, p, q, record), np.argwhere(edges)
        if problem.neighbors is None:
            parallel(group.test, group.stacks(pairs))
        else:
            parallel(group.test_with_neighbors, pairs.tolist())


class _Group:
    """The edges that share their orders, and so their rows."""

    def __init__(self, problem: Problem, p: int, q: int, record: Record) -> None:
        self.problem, self.p, self.q, self.record = problem, p, q, record
        self.axis = problem.axis.with_lags(max(p, q))
        self.chain = partial(
            partial_correlations,
            bartlett=problem.bartlett(self.axis),
            under_null=problem.under_null,
        )
        self.dual = DualBasis(problem, self.axis, p) if problem.given_all else None

    def stacks(self, pairs: Array) -> Iterator[Array]:
        """Put together the pairs whose nodes have the same sizes."""
        shapes, shape_of = np.unique(self.problem.sizes[pairs], axis=0, return_inverse=True)
        for number, (m, n) in enumerate(shapes):
            values = (m * max(self.q, 1) + n * (self.p + 1)) * self.axis.rows.size
            yield from chunks(pairs[shape_of.ravel() == number], _STACK_VALUES / values)

    def test(self, pairs: Array) -> None:
        axis, dual, series = self.axis, self.dual, self.problem.series
        first, second = (self.problem.columns(nodes) for nodes in pairs.T)
        if self.problem.kind.is_granger:
            x, y, tested = axis.present(series[second]), axis.past(series[first], self.q), first
        else:
            x, y = axis.present(series[first]), axis.present(series[second])
            tested = np.hstack([first, second])
        if dual:
            space = dual.space_of(tested)
            x, y = dual.residuals(x, space), dual.residuals(y, space)
            n_removed = len(dual.basis) - space.shape[1]
            chain = self.chain(x, y, x[:, :0], n_removed=n_removed)
        else:
            chain = self.chain(x, y, axis.past(series[second], self.p))
        self.record(pairs[:, 0], pairs[:, 1], replace(chain, n_lags=self.q), axis)

    def test_with_neighbors(self, pair: list[int]) -> None:
        axis, problem = self.axis, self.problem
        source, target = problem.series[pair, None]
        others = problem.series[problem.given(*pair)]
        if problem.kind.is_granger:
            x, y = axis.present(target), axis.past(source, self.q)
            given = axis.past(np.vstack([target, others]), self.p)
        else:
            x, y, given = map(axis.present, (source, target, others))
        chain = self.chain(x[None], y[None], given[None])
        if ties_blocks([source, target, others], problem.axis):
            chain.r[:] = np.nan
        self.record(np.array(pair[:1]), np.array(pair[1:]), chain, axis)
