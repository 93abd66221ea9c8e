"""Check names that say left and right against the data, in which a region's twin stands out."""

import re

import numpy as np

from fcstats._messages import notify
from fcstats._types import Array
from fcstats.series.timeseries import TimeSeries, time_axis_of
from fcstats.stats.chain import standardize, unit

_SIDE = re.compile(r"(?<![a-z])(?:(left|lh|l)|right|rh|r)(?![a-z])", re.I)
_MIN_PAIRS = 4
_MAX_REGIONS = 2000


def check_sides(series: TimeSeries) -> None:
    """Warn if the named pairs are unlike each other, while another usual order gives twins.

    Swapping the two hemispheres whole keeps every pair together. Only their places show that.
    """
    _check_places(series)
    named, sided = _named_pairs(series.labels)
    if len(named) < max(_MIN_PAIRS, 0.45 * len(sided)) or len(series.labels) > _MAX_REGIONS:
        return
    values = np.nan_to_num(series.data.T, nan=0.0, posinf=0.0, neginf=0.0)
    columns = unit(standardize(values, time_axis_of(series))[0])
    r = columns @ columns.T
    np.fill_diagonal(r, -np.inf)
    half = len(sided) // 2
    layouts = {
        "one hemisphere and then the other": sided[: 2 * half].reshape(2, half).T,
        "left and right alternating": sided[: 2 * half].reshape(half, 2),
    }
    ours = _typical_rank(r, named)
    for layout, pairs in layouts.items():
        theirs = _typical_rank(r, pairs)
        if theirs < ours / 2 and theirs <= len(r) / 8:
            notify(
                "hemisphere-order",
                "The labels may be in the wrong order. Among the regions that correlate with a "
                f"region, its twin in the other hemisphere typically ranks {ours:g} by their "
                f"names, but {theirs:g} if the order is {layout}. Check the table against the "
                "atlas that made the series.",
            )
            return


def _check_places(series: TimeSeries) -> None:
    sides = [_SIDE.search(label) for label in series.labels]
    by_name = np.array([0 if not side else -1 if side[1] else 1 for side in sides])
    if series.parcels is not None:
        structures = [" ".join(vertices) for vertices in series.parcels.vertices]
        by_place = np.array([("RIGHT" in x) - ("LEFT" in x) for x in structures])
    elif series.coords is not None:
        by_place = np.sign(np.nan_to_num(series.coords[:, 0]))
    else:
        return
    agreement = (by_name * by_place)[by_name * by_place != 0]
    if agreement.size >= _MIN_PAIRS and (agreement < 0).mean() > 0.8:
        first = int(np.argmax(by_name * by_place < 0))
        notify(
            "hemispheres-swapped",
            f"The labels mirror the brain: {series.labels[first]}, like most regions, lies in the "
            "other hemisphere than its name says. Use the table that came with this atlas.",
        )


def _named_pairs(labels: list[str]) -> tuple[Array, Array]:
    """Return the positions of each left and right pair, and of all regions that name a side."""
    left: dict[str, int] = {}
    right: dict[str, int] = {}
    for position, label in enumerate(labels):
        if side := _SIDE.search(label):
            rest = label[: side.start()] + label[side.end() :]
            (left if side[1] else right)[rest] = position
    pairs = [(left[rest], right[rest]) for rest in left if rest in right]
    # Schaefer and Gordon number each hemisphere on its own, so equal names are not twins.
    if left.keys() != right.keys() and all(re.search(r"_\d+$", labels[i]) for i, _ in pairs):
        pairs = []
    return np.array(pairs, dtype=int), np.array(sorted([*left.values(), *right.values()]))


def _typical_rank(r: Array, pairs: Array) -> float:
    regions, twins = pairs.ravel(), pairs[:, ::-1].ravel()
    return float(np.median((r[regions] >= r[regions, twins][:, None]).sum(axis=1)))
