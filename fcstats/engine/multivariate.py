"""Any kind, for nodes of any size, by stacked QR decompositions.

This is the single tests' own route. It serves networks, and the pairs of regions that are too
close to collinear for the faster routes.
"""

from functools import partial

import numpy as np

from fcstats._types import Array
from fcstats.engine.conditional import DualBasis
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett
from fcstats.stats.chain import partial_correlations
from fcstats.stats.degenerate import ties_blocks

_STACK_VALUES = 2**17


def run(problem: Problem, record: Record, parallel: Map) -> None:
    for p, q, edges in problem.lag_groups():
        axis = problem.axis.with_lags(max(p, q))
        pairs = np.argwhere(edges)
        if problem.neighbors is not None:
            test = partial(_test_one, problem, record, axis, problem.bartlett(axis), p, q)
            parallel(test, pairs.tolist())
            continue
        dual = DualBasis(problem, axis, p) if problem.kind.conditional else None
        shapes, shape_of = np.unique(problem.sizes[pairs], axis=0, return_inverse=True)
        stacks = [
            stack
            for number, (m, n) in enumerate(shapes)
            for stack in chunks(
                pairs[shape_of.ravel() == number],
                _STACK_VALUES / ((m * max(q, 1) + n * (p + 1)) * axis.rows.size),
            )
        ]
        parallel(partial(_test, problem, record, axis, problem.bartlett(axis), dual, p, q), stacks)


def _test(
    problem: Problem,
    record: Record,
    axis: TimeAxis,
    bartlett: Bartlett | None,
    dual: DualBasis | None,
    p: int,
    q: int,
    pairs: Array,
) -> None:
    first, second = (problem.columns(nodes) for nodes in pairs.T)
    if problem.kind.has_orders:
        x, y = axis.present(problem.series[second]), axis.past(problem.series[first], q)
        tested = first
    else:
        x, y = axis.present(problem.series[first]), axis.present(problem.series[second])
        tested = np.hstack([first, second])
    if dual:
        space = dual.space_of(tested)
        x, y = dual.residuals(x, space), dual.residuals(y, space)
        n_removed = len(dual.basis) - space.shape[1]
        chain = partial_correlations(x, y, x[:, :0], bartlett, n_removed=n_removed)
    else:
        chain = partial_correlations(x, y, axis.past(problem.series[second], p), bartlett)
    record(pairs[:, 0], pairs[:, 1], chain, axis)


def _test_one(
    problem: Problem,
    record: Record,
    axis: TimeAxis,
    bartlett: Bartlett | None,
    p: int,
    q: int,
    pair: list[int],
) -> None:
    """Test one pair of regions given its neighbours."""
    source, target = problem.series[pair, None]
    others = problem.series[problem.given(*pair)]
    if problem.kind.has_orders:
        blocks = axis.present(target), axis.past(source, q), axis.past(np.r_[target, others], p)
    else:
        blocks = axis.present(source), axis.present(target), axis.present(others)
    chain = partial_correlations(blocks[0][None], blocks[1][None], blocks[2][None], bartlett)
    if ties_blocks([source, target, others], problem.axis):
        chain.r[:] = np.nan
    record(np.array(pair[:1]), np.array(pair[1:]), chain, axis)
