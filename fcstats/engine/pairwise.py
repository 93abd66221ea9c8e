"""Correlation and mutual information between regions: two matrix products."""

import numpy as np

from fcstats._types import Array
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.chain import Chain, unit

_BLOCK = 96


def run(problem: Problem, record: Record, parallel: Map) -> None:
    axis, bartlett = problem.axis, problem.bartlett(problem.axis)
    blocks = chunks(np.flatnonzero(problem.sizes), _BLOCK)

    def prepare(nodes: Array) -> tuple[Array, Array]:
        series = unit(axis.present(problem.series[nodes]))
        if not bartlett:
            return series, series[:, :0]
        return series, bartlett.lagged_sums(bartlett.spectra(series, np.float32))

    prepared = parallel(prepare, blocks)

    def tile(pair: tuple[int, int]) -> None:
        (x, a), (y, b) = (prepared[block] for block in pair)
        rows, columns = (blocks[block] for block in pair)
        wanted = problem.wanted[rows][:, columns]
        i, j = np.nonzero(wanted)
        size = bartlett.sample_sizes(a, b)[wanted][:, None] if bartlett else None
        record(rows[i], columns[j], Chain((x @ y.T)[wanted][:, None], size, np.zeros(1)), axis)

    parallel(tile, zip(*np.triu_indices(len(blocks)), strict=True))
