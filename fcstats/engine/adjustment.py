"""Measure what a scan's regions have in common, for the degrees of freedom to allow for it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fcstats.engine.conditional import DependentRegionsError
from fcstats.engine.confound_loss import all_done_here, confound_share, span_of
from fcstats.engine.problem import Problem
from fcstats.engine.residuals import Residuals, ResidualSample
from fcstats.engine.threads import Map, serial_map
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.adjustment import Adjustment
from fcstats.stats.bursts import PairsOfSeries, has_ringing_ends

# Real scans are never quite Gaussian. Up to 1.1 they are calm, since a rate of 5% then stays near
# 6%. The many terms of a test between networks feel a smaller factor.
_MIN_BURST, _MIN_FACTOR = 1.1, 1.05
_MEASURED_LAGS = 10  # at most; the others are interpolated


def adjusted(
    problem: Problem, series: TimeSeries, regions: Problem | None = None, parallel: Map = serial_map
) -> Problem:
    """Return the adjusted problem. `regions` is the same before networks were reduced."""
    regions = regions or problem
    # Modulation measures each pair's own unevenness of noise, bursts and all.
    if not problem.wanted.any() or problem.kind.arguments:
        return replace(problem, adjustment=Adjustment())
    # A spectral test takes its variance from the data as they are, whatever confounds took away.
    by_confounds = not problem.kind.spectral and not all_done_here(series)
    measurements: list[Callable[[], Any]] = [
        lambda: _shared_noise(problem, regions),
        lambda: span_of(regions, series) if by_confounds else None,
    ]
    adjustment, span = parallel(lambda measure: measure(), measurements)
    if by_confounds:
        # Small errors add up over the terms of a test between networks, or over many conditions.
        sensitivity = (
            3 if problem.given_all and not problem.grouped else int(problem.sizes.max()) ** 2
        )
        share = confound_share(regions, series, span, adjustment, sensitivity)
        adjustment = replace(adjustment, confound_share=share and round(share, 3))
    return replace(problem, adjustment=adjustment)


def _shared_noise(problem: Problem, regions: Problem) -> Adjustment:
    ringing = has_ringing_ends(regions.some_series()[:, regions.axis.rows], regions.axis)
    views = [problem]
    if problem.series is not regions.series:
        # Leading components magnify a burst, but the many regions behind them show it more surely.
        views.append(
            replace(problem, series=regions.series, nodes=regions.nodes, context=regions.context)
        )
    factors = _noise_factors(problem, ringing) if ringing or any(map(_has_bursts, views)) else ()
    return Adjustment(noise_factors=factors, ringing_ends=ringing and bool(factors))


def _pairs(residuals: Residuals, lag: int) -> PairsOfSeries:
    predictors = residuals.predictors[:, lag - 1]
    return PairsOfSeries(residuals.responses, predictors, residuals.tested, residuals.axis)


def _has_bursts(problem: Problem) -> bool:
    """Look pair by pair, which is quick. Conditioning would only hide a burst."""
    if problem.kind.conditional:
        problem = replace(problem, kind=replace(problem.kind, conditional=False), neighbors=None)
    sample = ResidualSample(problem)
    least = _MIN_FACTOR if problem.grouped else _MIN_BURST
    return sample.fits() and _pairs(sample.pairwise(1), 1).is_beyond_chance(least)


def _noise_factors(problem: Problem, ringing: bool) -> tuple[float, ...]:
    """Return κ for each lag, or nothing if none is large enough to matter."""
    sample = ResidualSample(problem)
    if not sample.fits():
        return ()
    try:
        residuals = sample.as_tested()
    except DependentRegionsError:
        return ()  # which the engine reports, with a remedy
    n_lags = residuals.predictors.shape[1]
    lags = np.unique(np.rint(np.geomspace(1, n_lags, _MEASURED_LAGS)).astype(int))
    measured = [_pairs(residuals, lag).factor(ringing) / residuals.variance_left for lag in lags]
    factors = np.interp(np.arange(1, n_lags + 1), lags, measured).clip(min=1).round(3)
    return tuple(factors.tolist()) if factors.max() >= _MIN_FACTOR else ()
