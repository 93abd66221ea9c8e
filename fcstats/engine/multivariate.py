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

_STACK_VALUES = 2**17


def run(problem: Problem, record: Record, parallel: Map) -> None:
    for p, q, edges in problem.lag_groups():
        axis = problem.axis.with_lags(max(p, q))
        dual = DualBasis(problem, axis, p) if problem.kind.conditional else None
        pairs = np.argwhere(edges)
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
