"""The pairwise tests between a few seeds and a block of other series."""

import numpy as np

from fcstats._kinds import LAG, Kind
from fcstats._types import Array
from fcstats.series.timeseries import TimeSeries, time_axis_of
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.chain import COPY_TOLERANCE, Chain, standardize, unit
from fcstats.stats.lag import LagTest
from fcstats.stats.pvalues import score


def against_seeds(series: TimeSeries, n_seeds: int, kind: Kind, test: str) -> Array:
    """The seeds are the first columns. Give statistic, p, dof and delay as (4, seeds, others)."""
    axis = time_axis_of(series)
    columns, constant = standardize(series.data.T, axis)
    columns = unit(columns)
    seeds, others = columns[:n_seeds], columns[n_seeds:]
    r = seeds @ others.T
    wanted = ~constant[:n_seeds, None] & ~constant[n_seeds:] & (1 - r**2 > COPY_TOLERANCE)
    found = np.full((4, *r.shape), np.nan)
    if not wanted.any():
        return found
    if kind is LAG:
        lag = LagTest(axis, series.t_r)
        leads = lag.between(lag.features(seeds), lag.features(others), wanted)
        found[:, wanted] = leads.statistic, *leads.score(test), leads.delay
        return found
    bartlett = Bartlett(axis, LagWindow())
    sums = bartlett.lagged_sums(bartlett.spectra(columns[:, axis.rows], np.float32))
    sizes = bartlett.sample_sizes(sums[:n_seeds], sums[n_seeds:])
    scored = score(Chain(r[wanted][:, None], sizes[wanted][:, None], np.zeros(1)), axis, test)
    found[:3, wanted] = r[wanted], scored.pvalue, scored.dof[:, 0]
    return found
