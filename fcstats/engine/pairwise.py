"""Correlation and mutual information between regions: two matrix products."""

import numpy as np

from fcstats._types import Array
from fcstats.engine.problem import Problem, Record, tiles
from fcstats.engine.threads import Map
from fcstats.stats.bartlett import to_sample_size
from fcstats.stats.chain import Chain

# Threads gain nothing on smaller blocks: they spend the time handing over the interpreter's lock.
_BLOCK = 192


def run(problem: Problem, record: Record, parallel: Map) -> None:
    axis, bartlett = problem.axis, problem.bartlett(problem.axis)
    blocks = problem.blocks(_BLOCK)

    def prepare(block: slice) -> tuple[Array, Array, Array]:
        series = problem.series[block]  # centred, and zero where censored
        energy = np.einsum("it,it->i", series, series)[:, None]
        energy[energy == 0] = 1
        if not bartlett:
            return series, energy**-0.5, energy
        rows = series if axis.kept.all() else series[:, axis.rows]
        sums = bartlett.lagged_sums(bartlett.spectra(rows, np.float32))
        sums /= energy.astype(np.float32)
        return series, energy**-0.5, sums

    prepared = parallel(prepare, blocks)

    def tile(pair: tuple[int, int]) -> None:
        (x, x_scale, a), (y, y_scale, b) = (prepared[block] for block in pair)
        rows, columns = (blocks[block] for block in pair)
        wanted = np.flatnonzero(problem.wanted[rows, columns])
        r = (x @ y.T * x_scale * y_scale.T).take(wanted)[:, None]
        size = to_sample_size(bartlett.variances(a, b).take(wanted))[:, None] if bartlett else None
        i = wanted // len(y)
        j = wanted - i * len(y)
        record(i + rows.start, j + columns.start, Chain(r, size, np.zeros(1)), axis)

    parallel(tile, tiles(len(blocks)))
