"""Put a task's regressors through the cleaning that a series has had elsewhere.

A tool that filters by F and regresses out confounds C leaves (I - P)F(Db + e), where D is the
design and P projects on FC. Regressing D out of that leaves part of the response in every region,
while regressing out (I - P)FD leaves none. That needs the very filter that was used: with a
Butterworth filter of another order, a group still keeps most false edges. Tools seldom record it in
full, but the series shows it, since its regions are uncorrelated with FC for the right F alone.

Without the confounds, the regions' span stands in for I - P, if they are many enough to fill it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._types import Array
from fcstats.series.filtering import Band, filtered
from fcstats.series.run_cleaning import MIN_RESPONSE
from fcstats.stats.axis import TimeAxis, bridged
from fcstats.stats.chain import unit
from fcstats.stats.span import MAX_SAMPLED_REGIONS, RIDGE, WHOLE, measure_span
from fcstats.stats.validity import subsample_columns

Replay = Callable[[Array], Array]  # from (volumes, columns) to what the cleaning left of them

# A confound's mean squared correlation with the regions, times their length, is 1 or more by
# chance. Regression leaves only rounding; a slightly wrong filter leaves about 0.01.
_EXACT, _NEARLY = 1e-4, 0.2
_MAX_REGIONS = 64  # that are tried against each filter
_MIN_VOLUMES = 20
_MAX_DRIFTS = 40  # slow cosines that are looked for among the confounds
# Butterworth filters by order and padding: nilearn's, XCP-D's and our own, and then others.
_USUAL_SHAPES = _NILEARN, _XCP_D, _OURS = (5, "odd"), (2, "constant"), (3, "even")
_SHAPES = (*((n, end) for n in range(1, 7) for end in ("odd", "constant", "even")), (0, "gaussian"))
_HIGH_PASSES = (0.01, 0.008, 0.009, 1 / 128, 0.005, 0.007, 0.02, 1 / 120, 1 / 200, None)  # Hz
_LOW_PASSES = (0.08, 0.1, 0.09, 0.12, 0.125, 0.15, 0.2, 0.25)


class UpstreamRun(NamedTuple):
    """One run as it came, with what is known of its earlier filter."""

    data: Array  # (volumes, regions)
    kept: Array  # the volumes that were not censored elsewhere
    t_r: float
    band: Band  # as it is recorded
    measured_low_pass: float | None  # Hz
    likely_filter: Array | None  # as second-order sections

    def regions(self, most: int, centred: bool = True) -> Array:
        """Return some of the usable regions as (regions, kept volumes), of unit length."""
        values = self.data[self.kept].T
        values = subsample_columns(values[np.ptp(values, axis=1) > 0], most)  # drops NaN as well
        return unit(values - centred * values.mean(axis=1, keepdims=True))

    def placed(self, values: Array) -> Array:
        whole = np.zeros((self.kept.size, values.shape[1]))
        whole[self.kept] = values
        return whole


class Regression(NamedTuple):
    """What a series shows of some confounds."""

    replay: Replay
    removed: Array  # which of them it has been cleared of
    is_exact: bool
    was_filtered: bool


def through_filter(run: UpstreamRun, columns: Array) -> Array:
    """Imitate the run's earlier filter, if it had one."""
    times = np.flatnonzero(run.kept)
    return run.placed(filtered(_detrended(columns[times], times), times, run.likely_filter))


def possible_filters(run: UpstreamRun, confounds: Array | None = None) -> list[Replay]:
    """List the filters that a run may have had, after a regression of any `confounds`.

    Nothing was regressed after the filter, so only the fit of the response can choose among them.
    """
    times, regions = np.flatnonzero(run.kept), run.regions(_MAX_REGIONS)
    basis = None if confounds is None else _basis(_detrended(confounds[times], times))

    def replay(through: _Filter | None, columns: Array) -> Array:
        if basis is not None:
            left = _detrended(columns[times], times)
            columns = _filled_in(run.placed(left - basis @ (basis.T @ left)), run.kept, "linear")
        return (
            through_filter(run, columns) if through is None else run.placed(through(run, columns))
        )

    is_low_passed = (run.band.low_pass or run.measured_low_pass) and len(regions)
    usual = _usual_filters(run, regions, _choices(run)) if is_low_passed else ()
    return [partial(replay, through) for through in (None, *usual)]


def best_fitting(replays: list[Replay], run: UpstreamRun, design: Array) -> Replay:
    """Choose the replay after which a design explains most, with equally many regressors."""
    if len(replays) == 1:
        return replays[0]
    regions, times = run.regions(_MAX_REGIONS), np.flatnonzero(run.kept)
    each = [np.linalg.svd(_detrended(x(design)[times], times), False) for x in replays]
    rank = min(np.count_nonzero(sizes > MIN_RESPONSE) for _, sizes, _ in each)
    explained = [((regions @ directions[:, :rank]) ** 2).sum() for directions, _, _ in each]
    return replays[int(np.argmax(explained))]


def into_span(run: UpstreamRun) -> Replay | None:
    """Project on the regions' span. Return None if that does not show what was regressed."""
    regions = run.regions(MAX_SAMPLED_REGIONS)
    span = measure_span(run.placed(regions.T).T, TimeAxis(run.kept, (run.kept.size,)))
    # A filter after the regression fills the span again.
    if span is None or ((span.low_passed or run.measured_low_pass) and span.share >= WHOLE):
        return None
    _, sizes, directions = np.linalg.svd(regions, full_matrices=False)
    weighted = directions.T * (sizes**2 / (sizes**2 + RIDGE))

    def replay(columns: Array) -> Array:
        likely = columns if run.likely_filter is None else through_filter(run, columns)
        return run.placed(weighted @ (directions @ likely[run.kept]))

    return replay


def find_regression(run: UpstreamRun, confounds: Array, telling: Array) -> Regression | None:
    """Find the filter after which the `telling` confounds were regressed, if there is one."""
    regions, uncentred = run.regions(_MAX_REGIONS), run.regions(_MAX_REGIONS, centred=False)
    if len(regions) < 2 or run.kept.sum() < _MIN_VOLUMES:
        return None

    @cache
    def correlations(candidate: _Filter) -> Array:
        if candidate.has_intercept:
            return _correlations(regions, candidate(run, confounds))
        return _correlations(uncentred, candidate(run, confounds), centred=False)

    def misfit(candidate: _Filter) -> float:
        return float(np.median(correlations(candidate)[telling]))

    best = _search(run, regions, misfit)
    is_exact = misfit(best) < _EXACT
    if not is_exact and misfit(best) > _NEARLY:
        return None
    removed = correlations(best) < (10 * _EXACT if is_exact else 2 * _NEARLY)
    basis = _basis(best(run, confounds[:, removed]), best.has_intercept)
    if best.passed or not best.has_band:  # other filters weaken drifts, and that is no regression
        basis = _with_drifts(basis, run, regions)
    return Regression(partial(_replayed, run, best, basis), removed, is_exact, best.has_band)


def _replayed(run: UpstreamRun, through: "_Filter", basis: Array, columns: Array) -> Array:
    values = through(run, columns)
    return run.placed(values - basis @ (basis.T @ values))


@dataclass(frozen=True)
class _Filter:
    """All that a tool does to series and confounds alike, before it regresses."""

    high_pass: float | None = None
    low_pass: float | None = None
    shape: tuple[int, str] = _NILEARN
    detrends: bool = True
    has_intercept: bool = True  # in the regression that follows; XCP-D's has none
    gaps: str = "held"  # how censored volumes are filled in
    passed: tuple[int, int] | None = None  # the first and last frequency that an FFT filter kept

    @property
    def has_band(self) -> bool:
        return bool(self.high_pass or self.low_pass or self.passed)

    def __call__(self, run: UpstreamRun, columns: Array) -> Array:
        """Return the kept volumes."""
        times = np.flatnonzero(run.kept)
        if not self.has_band:
            return _detrended(columns[times], times) if self.detrends else columns[times]
        values = _filled_in(columns, run.kept, self.gaps)
        if self.detrends:
            values = _detrended(values, np.arange(len(values)))
        return self._filtered(values, run.t_r)[times]

    def _filtered(self, values: Array, t_r: float) -> Array:
        n_volumes, (order, padding) = len(values), self.shape
        if self.passed:
            spectrum = scipy.fft.rfft(values, axis=0)
            spectrum[: self.passed[0]] = spectrum[self.passed[1] + 1 :] = 0
            return np.asarray(scipy.fft.irfft(spectrum, n_volumes, axis=0))
        if padding == "gaussian":
            return _fsl_high_passed(values, 1 / (2 * (self.high_pass or 1e-6) * t_r))
        sos = _butterworth(order, self.high_pass, self.low_pass, t_r)
        is_short = n_volumes <= 3 * (2 * len(sos) + 1)  # for SciPy's own padding
        length = n_volumes - 1 if padding != "odd" or is_short else None
        return np.asarray(scipy.signal.sosfiltfilt(sos, values, 0, padding, length))


def _search(run: UpstreamRun, regions: Array, misfit: Callable[[_Filter], float]) -> _Filter:
    """Try the usual filters. Then change one setting at a time, as long as that fits better."""
    choices = _choices(run)
    best = None
    for candidate in _usual_filters(run, regions, choices):
        if misfit(candidate) < _EXACT:
            return candidate
        best = min(best or candidate, candidate, key=misfit)
    assert best is not None
    while best.has_band and not best.passed and _EXACT <= misfit(best) < 5 * _NEARLY:
        near = (replace(best, **{name: x}) for name, values in choices.items() for x in values)
        rival = min(near, key=misfit)
        if misfit(rival) >= misfit(best):
            break
        best = rival
    return best


def _choices(run: UpstreamRun) -> dict[str, list[Any]]:
    edge, nyquist = run.measured_low_pass, 0.5 / run.t_r
    usual: list[float | None] = [x for x in _LOW_PASSES if edge and 0.7 < x / edge < 1.4]
    high_passes = [run.band.high_pass] if run.band.high_pass else list(_HIGH_PASSES)
    low_passes = [run.band.low_pass] if run.band.low_pass else usual or [edge]
    return {
        "high_pass": [x for x in high_passes if not x or x < (low_passes[0] or nyquist)] or [None],
        "low_pass": [x for x in low_passes if not x or x < nyquist] or [None],
        "shape": list(_SHAPES),
        "detrends": [True, False],
        "has_intercept": [True, False],
        "gaps": ["held"] if run.kept.all() else ["held", "cubic", "linear", "as they are"],
    }


def _usual_filters(
    run: UpstreamRun, regions: Array, choices: dict[str, list[Any]]
) -> Iterator[_Filter]:
    passed = _passed_frequencies(regions) if run.kept.all() else None
    if passed:
        yield from (_Filter(detrends=detrends, passed=passed) for detrends in (False, True))
    elif not (run.band.low_pass or run.measured_low_pass):
        yield _Filter(detrends=False)  # a trend that was removed too is found among the drifts
    for high_pass in choices["high_pass"][:3]:
        for low_pass in choices["low_pass"]:
            shapes = _USUAL_SHAPES if low_pass else (*_USUAL_SHAPES, _SHAPES[-1])
            for shape in shapes:
                yield _Filter(high_pass, low_pass, shape, has_intercept=shape != _XCP_D)


def _passed_frequencies(regions: Array) -> tuple[int, int] | None:
    """Return the band of an FFT filter, which leaves nothing at all outside it."""
    power = (np.abs(scipy.fft.rfft(regions)) ** 2).mean(axis=0)
    present = np.flatnonzero(power > _EXACT / 100 * power.mean())
    first, last = int(present[0]), int(present[-1])
    is_sharp = power[[first, last]].min() > 100 * _EXACT * power.mean()
    return (first, last) if is_sharp and (first > 1 or last < power.size - 1) else None


@lru_cache(maxsize=1024)
def _butterworth(order: int, high_pass: float | None, low_pass: float | None, t_r: float) -> Array:
    side = "band" if high_pass and low_pass else "highpass" if high_pass else "lowpass"
    edges = [high_pass, low_pass] if side == "band" else high_pass or low_pass
    return np.asarray(scipy.signal.butter(order, edges, side, fs=1 / t_r, output="sos"))


def _fsl_high_passed(values: Array, sigma: float) -> Array:
    """Subtract a straight line that is fitted with Gaussian weights around each volume."""
    reach = min(int(3 * sigma), len(values))
    offsets = np.arange(-reach, reach + 1.0)
    weights = np.exp(-0.5 * (offsets / sigma) ** 2)

    def moment(x: Array, power: int) -> Array:
        return scipy.ndimage.correlate1d(x, weights * offsets**power, axis=0, mode="constant")

    m0, m1, m2 = (moment(np.ones((len(values), 1)), power) for power in range(3))
    return values - (moment(values, 0) * m2 - moment(values, 1) * m1) / (m0 * m2 - m1**2)


def _filled_in(columns: Array, kept: Array, how: str) -> Array:
    times, volumes = np.flatnonzero(kept), np.arange(kept.size)
    if kept.all() or how == "as they are":
        return columns
    inside = volumes.clip(times[0], times[-1])
    if how == "linear":
        return bridged(columns[times], times)[inside - times[0]]
    spline = scipy.interpolate.CubicSpline(times, columns[times])
    return np.asarray(spline(inside if how == "held" else volumes))


def _with_drifts(basis: Array, run: UpstreamRun, regions: Array) -> Array:
    """Add the slow cosines and trends that a tool has regressed without listing them."""
    times, n_volumes = np.flatnonzero(run.kept), run.kept.size
    cycles = np.arange(1, min(_MAX_DRIFTS, n_volumes // 4) + 1)
    cosines = np.cos(np.pi * np.outer(cycles, times + 0.5) / n_volumes)
    for drift in unit(np.vstack([cosines, *((times / n_volumes) ** k for k in (1, 2, 3))])):
        # Cosines nearly make up a trend, so only what is new in each can tell.
        new = (drift - basis @ (basis.T @ drift))[:, None]
        if np.linalg.norm(new) > 1e-5 and _correlations(regions, new)[0] < _EXACT:
            basis = np.c_[basis, new / np.linalg.norm(new)]
    return basis


def _correlations(regions: Array, columns: Array, centred: bool = True) -> Array:
    """Return each column's mean squared correlation with the regions, times their length."""
    scaled = unit((columns - centred * columns.mean(axis=0)).T)
    return np.asarray(((scaled @ regions.T) ** 2).mean(axis=1) * len(columns))


def _detrended(columns: Array, times: Array) -> Array:
    trend = _basis(times[:, None].astype(float))
    return columns - trend @ (trend.T @ columns)


def _basis(columns: Array, with_intercept: bool = True) -> Array:
    """Return an orthonormal basis of some columns."""
    if with_intercept:
        columns = np.c_[columns - columns.mean(axis=0), np.ones(len(columns))]
    directions, sizes, _ = np.linalg.svd(unit(columns.T).T, full_matrices=False)
    return np.asarray(directions[:, sizes > 1e-9])
