"""Regressors for the response that a task evokes, whatever its shape in each region.

A fixed shape leaves part of the response in, and two regions then seem connected by it (Cole et al.
2019, NeuroImage 189, 1-18). So each condition's events are convolved with four gamma densities,
which span early, usual and late responses and an undershoot. Events that repeat also get a free
shape, of quadratic B-splines from their onset, for transients and adaptation.
`benchmarks/tasks.py basis` compares the choices.
"""

from collections.abc import Iterator

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._types import Array
from fcstats.series.events import Events

GAMMA_SHAPES = (4, 6, 9, 16)  # each peaks one second earlier than its shape
USUAL_SHAPE = 6
KNOT_SPACING = 4.0  # seconds
TAIL = 18.0  # seconds for which a response outlasts its event
# A free shape is the mean over its events, so with fewer it would take most of the signal too.
MIN_REPEATS = 4
_SHORTEST = 0.1  # seconds; an impulse is given this duration
_MAX_DURATIONS = 3  # a condition with more of them varies freely, as reaction times do


def convolved(events: Events, times: Array, shape: float, heights: Array | float = 1.0) -> Array:
    """Convolve the events' boxcars with a gamma density. A long block rises to 1."""
    response = np.zeros(times.size)
    ends = events.onset + np.maximum(events.duration, _SHORTEST)
    for onset, end, height in np.broadcast(events.onset, ends, heights):
        near = slice(*np.searchsorted(times, [onset, end + 4 * shape + 10]))
        rise, fall = (
            scipy.special.gammainc(shape, (times[near] - t).clip(0)) for t in (onset, end)
        )
        response[near] += height * (rise - fall)
    return response


def evoked_regressors(events: Events, times: Array) -> Array:
    """Return (volumes, regressors) for volumes at these times."""
    columns = []
    for own in map(events.of, events.conditions):
        columns += [convolved(own, times, shape) for shape in GAMMA_SHAPES]
        if own.is_weighted:
            heights = own.amplitude - own.amplitude.mean()
            columns += [convolved(own, times, shape, heights) for shape in GAMMA_SHAPES]
    for repeated in _repeated(events):
        columns += _free_shape(repeated, times)
    return np.column_stack(columns)


def _repeated(events: Events) -> Iterator[Events]:
    """Find the sets of events that are alike, and many enough to share a shape."""
    rare = np.ones(len(events), dtype=bool)
    seconds = np.round(events.duration)
    for name in events.conditions:
        own = events.condition == name
        lengths, counts = np.unique(seconds[own], return_counts=True)
        # Without a trial_type, durations are all that tells one sort of event from another.
        apart = lengths.size <= _MAX_DURATIONS and counts.min() >= MIN_REPEATS
        if counts.sum() >= MIN_REPEATS:
            yield from (events.where(own & (seconds == s)) for s in lengths if apart)
            yield from [] if apart else [events.where(own)]
            rare &= ~own
    # HCP's conditions have a block or two each. Those of one length still have much in common.
    lengths, counts = np.unique(seconds[rare], return_counts=True)
    yield from (events.where(rare & (seconds == s)) for s in lengths[counts >= MIN_REPEATS])


def _free_shape(events: Events, times: Array) -> list[Array]:
    window = np.median(events.duration) + TAIL
    centres = np.arange(0, window + KNOT_SPACING / 2, KNOT_SPACING)
    spline = scipy.interpolate.BSpline.basis_element(
        KNOT_SPACING * (np.arange(4) - 1.5), extrapolate=False
    )
    columns = np.zeros((times.size, centres.size))
    for onset in events.onset:
        near = slice(
            *np.searchsorted(times - onset, [-2 * KNOT_SPACING, window + 2 * KNOT_SPACING])
        )
        columns[near] += np.nan_to_num(spline((times[near] - onset)[:, None] - centres))
    return list(columns.T)
