"""Who leads, for every pair of regions: a few matrix products."""

import numpy as np

from fcstats.engine.output import Matrices
from fcstats.engine.problem import Problem, tiles
from fcstats.engine.threads import Map
from fcstats.stats.lag import LagTest

_BLOCK = 192


def run(problem: Problem, matrices: Matrices, parallel: Map) -> None:
    test = LagTest(problem.axis, problem.t_r)
    blocks = problem.blocks(_BLOCK)
    features = parallel(lambda block: test.features(problem.series[block]), blocks)

    def tile(pair: tuple[int, int]) -> None:
        rows, columns = blocks[pair[0]], blocks[pair[1]]
        wanted = problem.wanted[rows, columns]
        i, j = np.nonzero(wanted)
        leads = test.between(features[pair[0]], features[pair[1]], wanted)
        matrices.record_leads(i + rows.start, j + columns.start, leads)

    parallel(tile, tiles(len(blocks)))
