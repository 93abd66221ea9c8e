"""Correlation and mutual information between regions: two matrix products."""

import numpy as np

from fcstats._types import Array
from fcstats.engine.problem import Problem, Record, chunks, tiles
from fcstats.engine.threads import Map
from fcstats.stats.chain import Chain

# Threads gain nothing on smaller blocks: they spend the time handing over the interpreter's lock.
_BLOCK = 192


def run(problem: Problem, record: Record, parallel: Map) -> None:
    axis, bartlett = problem.axis, problem.bartlett(problem.axis)
    blocks = chunks(np.arange(len(problem.series)), _BLOCK)

    def prepare(nodes: Array) -> tuple[Array, Array, Array]:
        series = problem.series[nodes[0] : nodes[-1] + 1]  # centred, and zero where censored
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
        wanted = problem.wanted[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        i, j = np.nonzero(wanted)
        r = (x @ y.T * x_scale * y_scale.T)[wanted]
        size = None
        if bartlett:
            sizes = bartlett.sample_sizes_among(a) if a is b else bartlett.sample_sizes(a, b)
            size = sizes[wanted][:, None]
        record(i + rows[0], j + columns[0], Chain(r[:, None], size, np.zeros(1)), axis)

    parallel(tile, tiles(len(blocks)))
