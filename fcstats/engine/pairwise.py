"""Correlation, mutual information and lag between regions: a few matrix products."""

from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from fcstats._kinds import LAG, Kind
from fcstats._types import Array
from fcstats.engine.problem import Problem, Record, blocks_of
from fcstats.engine.threads import Map
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett, to_sample_size
from fcstats.stats.chain import Chain
from fcstats.stats.lag import LagTest

_Features = tuple[Array, Array, Array]  # the series, their inverse lengths, and their lagged sums


class _CorrelationTest:
    def __init__(self, axis: TimeAxis, bartlett: Bartlett | None) -> None:
        self.axis, self.bartlett = axis, bartlett

    def features(self, series: Array) -> _Features:
        """Take standardised (columns, volumes), with zeros where censored."""
        energy = np.einsum("it,it->i", series, series)[:, None]
        energy[energy == 0] = 1
        sums = np.empty(0)
        if self.bartlett:
            rows = series if self.axis.kept.all() else series[:, self.axis.rows]
            sums = self.bartlett.lagged_sums(self.bartlett.spectra(rows, np.float32))
            sums /= energy.astype(np.float32)
        return series, energy**-0.5, sums

    def between(self, first: _Features, second: _Features, wanted: Array) -> Chain:
        (x, x_scale, a), (y, y_scale, b) = first, second
        r, size = (x @ y.T * x_scale * y_scale.T)[wanted], None
        if self.bartlett:
            size = to_sample_size(self.bartlett.variances(a, b)[wanted])[:, None]
        return Chain(r[:, None], size, np.zeros(1))


def method_for(kind: Kind, axis: TimeAxis, bartlett: Bartlett | None, t_r: float | None) -> Any:
    """Each gives the `features` of a block of series, and tests the pairs `between` two blocks."""
    return LagTest(axis, t_r) if kind is LAG else _CorrelationTest(axis, bartlett)


def run(problem: Problem, record: Record, parallel: Map) -> None:
    method = method_for(problem.kind, problem.axis, problem.bartlett(problem.axis), problem.t_r)
    blocks = blocks_of(len(problem.series))
    features = parallel(lambda block: method.features(problem.series[block]), blocks)

    def tile(pair: tuple[int, int]) -> None:
        rows, columns = blocks[pair[0]], blocks[pair[1]]
        wanted = problem.wanted[rows, columns]
        i, j = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
        found = method.between(features[pair[0]], features[pair[1]], wanted)
        record(i + rows.start, j + columns.start, found, problem.axis)

    # Tiles on the diagonal are half the work, so they go last.
    tiles = combinations_with_replacement(range(len(blocks)), 2)
    parallel(tile, sorted(tiles, key=lambda pair: pair[0] == pair[1]))
