"""Check the events' timing against the data: does the response fit clearly better elsewhere?

The canonical response is fitted at each shift. Its *fit* is the share of the regions' variance
that it explains, less the share that it would explain by chance in series of their spectrum. A
strong response, which is the harmful one, can be placed in one scan, and a weak one over a cohort.
`benchmarks/task_inputs.py timing` measures how often the limits below warn, rightly and wrongly.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.series.events import Events
from fcstats.series.evoked import USUAL_SHAPE, convolved
from fcstats.stats.chain import unit
from fcstats.stats.validity import subsample_columns

TIMING = "timing"  # the key under which a result's settings hold its fits
SHIFTS = np.arange(-30, 31)  # seconds by which the volumes were taken later than is assumed
_NEAR = np.abs(SHIFTS) <= 2  # responses differ by so much between regions and people
_CLEARLY_WORSE = 0.75  # of the best fit; the flexible shape takes in a smaller error
# Standard deviations of gain in one scan. A fit is a sum of squares, with a heavy tail. Fitted:
# 3,000 stretches of ABIDE's and neurolib's resting runs, with made-up events, reached 10.8.
_MIN_Z = 12
_MIN_PEOPLE, _MAX_PVALUE = 5, 1e-4  # in a cohort, of which the best of 61 shifts is tested
_MIN_COVERED = 0.55  # of a run, that its events reach
_MAX_CONDITIONS = 8  # with a response of their own; the rarer ones share one
_MAX_REGIONS = 200
_SMOOTHING = 5  # frequencies
_UNDERSHOOT_SHAPE, _UNDERSHOOT = 16, 1 / 6  # as in SPM


class _Fitter(NamedTuple):
    regions: Array  # (regions, kept volumes), of unit length
    rows: Array  # the kept volumes
    times: Array  # of all volumes
    clean: Callable[[Array], Array]  # from (volumes, columns) to (kept volumes, columns)

    def bases(self, events: Events, shifts: Array) -> list[Array]:
        """Return, for each shift, an orthonormal basis of the conditions' cleaned responses."""
        fine = np.arange(self.times[0] + shifts[0], self.times[-1] + shifts[-1] + 0.5, 0.5)
        common = sorted(events.conditions, key=lambda x: -len(events.of(x)))[: _MAX_CONDITIONS - 1]
        parts = [*map(events.of, common), events.where(~np.isin(events.condition, common))]
        responses = [_canonical(part, fine) for part in parts if part]
        columns = np.array([np.interp(self.times + s, fine, x) for s in shifts for x in responses])
        cleaned = self.clean(unit(columns - columns.mean(axis=1, keepdims=True)).T)
        each = (np.linalg.svd(x, full_matrices=False) for x in np.hsplit(cleaned, shifts.size))
        return [directions[:, sizes > 0.05] for directions, sizes, _ in each]

    def fits(self, bases: list[Array]) -> tuple[Array, float]:
        """Return each basis' fit, and the standard deviation by chance of the best one's."""
        explained = np.array([((self.regions @ x) ** 2).sum() for x in bases]) / len(self.regions)
        best = bases[explained.argmax()]
        noise = unit(self.regions - self.regions @ best @ best.T)
        # The noise lacks the share of each frequency that the best fit took.
        left = 1 - self._power(best.T).sum(axis=0) / self.rows.size
        both = [self._power(noise).mean(axis=0), left]
        spectrum, left = scipy.ndimage.uniform_filter1d(both, _SMOOTHING, mode="mirror")
        spectrum /= left.clip(0.1)
        by_chance = [self._power(x.T) @ spectrum / spectrum.sum() / self.rows.size for x in bases]
        # Regions that correlate count as fewer.
        likeness = np.mean((noise @ noise.T) ** 2)
        scatter = np.sqrt(2 * likeness * (by_chance[explained.argmax()] ** 2).sum())
        return explained - list(map(np.sum, by_chance)), float(scatter)

    def _power(self, series: Array) -> Array:
        placed = np.zeros((len(series), self.times.size))
        placed[:, self.rows] = series
        return np.asarray(np.abs(scipy.fft.rfft(placed)) ** 2)


def _canonical(events: Events, times: Array) -> Array:
    undershoot = _UNDERSHOOT * convolved(events, times, _UNDERSHOOT_SHAPE)
    return convolved(events, times, USUAL_SHAPE) - undershoot


def check_timing(
    events: Events,
    times: Array,
    data: Array,
    rows: Array,
    clean: Callable[[Array], Array],
    n_dropped: int,
) -> dict[str, Any] | None:
    """Warn of one run's timing, and return what a cohort needs to do the same.

    `data` holds the kept volumes, which are the `rows`, with the response still in them.
    """
    t_r, where = float(times[1] - times[0]), f"{events.source}: " if events.source else ""
    regions = unit(subsample_columns(data.T[data.any(axis=0)], _MAX_REGIONS))
    covered = (float((events.onset + events.duration).max()) - times[0]) / (times.size * t_r)
    # Onsets in volumes or in minutes reach only a part of the run, and would then fill it.
    units = {"volumes": t_r, "minutes": 60.0}
    units = {name: x for name, x in units.items() if x > 1.1 and 0.5 < covered * x < 1.1}
    fits, scatter, rescaled = np.zeros(SHIFTS.size), np.inf, np.zeros(len(units))
    if len(regions):
        fitter, others = _Fitter(regions, rows, times, clean), []
        for factor in units.values():
            scaled = replace(events, onset=events.onset * factor, duration=events.duration * factor)
            others += fitter.bases(scaled, np.zeros(1))
        both, scatter = fitter.fits(fitter.bases(events, SHIFTS) + others)
        fits, rescaled = np.split(both, [SHIFTS.size])
    near, margin = fits[_NEAR].max(), _MIN_Z * scatter
    shown = [x for x, fit in zip(units, rescaled, strict=True) if _beats(fit, fits.max(), margin)]
    if shown or (covered < _MIN_COVERED and near < margin):
        _warn_of_coverage(covered, {name: units[name] for name in shown or units}, where)
    elif _beats(fits.max(), near, margin):
        notify("events-shifted", where + _shifted(fits, "this run's regions", t_r, n_dropped))
    if not len(regions):
        return None
    return {"fits": fits.round(5).tolist(), "t_r": t_r, "dropped_volumes": n_dropped}


def _beats(fit: float, other: float, margin: float) -> bool:
    return fit - other > margin and other < _CLEARLY_WORSE * fit


def _warn_of_coverage(covered: float, units: dict[str, float], where: str) -> None:
    cause = "Check that they are in seconds and of the whole run, and check the TR."
    for name, factor in units.items():
        cause = f"They may be in {name}: if so, multiply the onsets and durations by {factor:g}."
    cut = python_or_cli_text("cut the series there", "cut the run there with --max-volumes")
    notify(
        "events-cover-the-start",
        f"{where}The events cover only the first {max(covered, 0):.0%} of the run. {cause} If the "
        f"task did end early, {cut}.",
    )


def _shifted(fits: Array, whose: str, t_r: float | None, n_dropped: int | None) -> str:
    """Name the best shift, and what mends it."""
    shift = int(SHIFTS[fits.argmax()])
    remedy = f"{'subtract' if shift > 0 else 'add'} {abs(shift)} s {'from' if shift > 0 else 'to'}"
    remedy += " the onsets"
    if t_r and n_dropped is not None:
        flag = option("dropped_volumes", n_dropped + round(shift / t_r))
        remedy = f"give {flag}{python_or_cli_text(' to load_timeseries', '')}, or {remedy}"
    else:
        remedy += f", or correct {option('dropped_volumes')}"
    peaks = scipy.signal.argrelmax(fits)[0]
    rivals = [f"{-SHIFTS[i]:+d}" for i in peaks if 0.9 * fits.max() < fits[i] < fits.max()]
    repeats = f" The design repeats, so a shift of {name_some(rivals)} s fits nearly as well."
    side = "earlier" if shift > 0 else "later"
    return (
        f"The task's response in {whose} comes {abs(shift)} s {side} "
        f"than the events say. There it explains {fits.max():.1%} of the variance, against "
        f"{max(fits[_NEAR].max(), 0):.1%} as they are. Volumes were probably cut from the start "
        f"or miscounted, so part of the response stays in. Check that, and then {remedy}."
        + (repeats if rivals else "")
    )


def pooled_timing(timings: Sequence[dict[str, Any] | None]) -> dict[str, Any] | None:
    """Average some runs' records. What differs between them becomes None."""
    known = [timing for timing in timings if timing]
    if not known:
        return None
    pooled = {"fits": np.mean([timing["fits"] for timing in known], axis=0).round(5).tolist()}
    for name in ("t_r", "dropped_volumes"):
        alike = all(timing[name] == known[0][name] for timing in known)
        pooled[name] = known[0][name] if alike else None
    return pooled


def check_cohort_timing(timings: Sequence[dict[str, Any] | None], people: Sequence[str]) -> None:
    """Warn if, over people, the response fits clearly better at another shift."""
    by_person = defaultdict(list)
    for timing, person in zip(timings, people, strict=True):
        by_person[person].append(timing)
    known = [timing for timing in map(pooled_timing, by_person.values()) if timing]
    if len(known) < _MIN_PEOPLE or not (everybody := pooled_timing(known)):
        return
    fits, mean = np.array([timing["fits"] for timing in known]), np.array(everybody["fits"])
    gains = fits[:, mean.argmax()] - fits[:, _NEAR][:, mean[_NEAR].argmax()]
    # A gain could also come from a fit that is under chance at the stated timing.
    errors = np.array([gains.std(ddof=1), fits[:, mean.argmax()].std(ddof=1)]) / len(known) ** 0.5
    margins = -scipy.special.stdtrit(len(known) - 1, _MAX_PVALUE) * errors
    if _beats(mean.max(), mean[_NEAR].max(), margins[0]) and mean.max() > margins[1]:
        whose, t_r = f"these {len(known):,} people", everybody["t_r"]
        notify("cohort-events-shifted", _shifted(mean, whose, t_r, everybody["dropped_volumes"]))
