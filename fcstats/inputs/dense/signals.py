"""Each region's series: the mean of its elements, or for maps a least-squares fit to them all."""

from typing import Any, NamedTuple

import numpy as np

from fcstats._messages import counted, name_some, notify
from fcstats._types import Array
from fcstats.inputs.dense.images import DenseSeries
from fcstats.inputs.dense.regions import Regions

_MOSTLY = 0.5
_ROUNDING = 1e-9  # of a sum of weights
_MIN_OF_A_MAP = 0.05  # with less of it covered, its fit would only mirror its neighbours'


class Signals(NamedTuple):
    values: Array  # (volumes, regions); NaN for a region without data
    coverage: Array  # the share of each region that has data


def signals_of(dense: DenseSeries, regions: Regions, header_only: bool = False) -> Signals:
    """With `header_only`, nothing is read and the values are zeros."""
    used = np.unique(regions.weights.indices).astype(int)
    if not used.size:
        what = "map" if regions.are_maps else "region"
        raise ValueError(f"No {what} of the atlas overlaps the data. Use one in the same space.")
    weights = regions.weights[:, used]
    sums, missing = np.zeros((2, len(regions.names), dense.n_volumes))
    has_data = np.full(used.size, header_only)
    for which, volumes, piece in () if header_only else dense.pieces(used):
        own, finite = weights if which == slice(None) else weights[:, which], np.isfinite(piece)
        if not finite.all():
            missing[:, volumes] += abs(own) @ ~finite
            piece = np.where(finite, piece, 0)
        sums[:, volumes] += own @ np.ascontiguousarray(piece, dtype=float)
        has_data[which] |= piece.any(axis=1)
    squares = weights.power(2)
    coverage = regions.in_view * (squares @ has_data) / squares.sum(axis=1).clip(1e-300)
    # What a volume has of each region. Labels and maps alike must not take a gap for a zero.
    sizes = abs(weights).sum(axis=1)[:, None]
    counts = np.where(missing < sizes * (1 - _ROUNDING), sizes - missing, 0)
    uneven = (counts > 0) & (counts < counts.max(axis=1, keepdims=True) * (1 - _ROUNDING))
    _warn_of_uneven(uneven.any(axis=1), regions.names)
    if not regions.are_maps:
        known = (counts > 0) & (coverage[:, None] > 0)
        return Signals((sums / np.where(known, counts, np.nan)).T, coverage)
    maps, present = weights[:, has_data], coverage > _MIN_OF_A_MAP
    values = _fitted(maps, sums, present)
    values[~counts.any(axis=0)] = np.nan
    gaps = (counts < counts.max(axis=1, keepdims=True) * (1 - _ROUNDING)).any(axis=0)
    for volume, finite in _finite_elements(dense, used[has_data], gaps & counts.any(axis=0)):
        own = present & (counts[:, volume] > _MIN_OF_A_MAP * counts.max(axis=1))
        values[volume] = _fitted(maps[:, finite], sums[:, [volume]], own)[0]
    return Signals(values, coverage)


def _finite_elements(dense: DenseSeries, elements: Array, chosen: Array) -> zip:
    """Pair each of the chosen volumes with a mask of the elements that are finite in it."""
    wanted = np.flatnonzero(chosen)
    finite = np.empty((wanted.size, elements.size), dtype=bool)
    for which, volumes, piece in dense.pieces(elements) if wanted.size else ():
        rows = np.isin(wanted, np.arange(dense.n_volumes)[volumes])
        finite[rows, which] = np.isfinite(piece[:, chosen[volumes]]).T
    return zip(wanted, finite, strict=True)


def _fitted(maps: Any, products: Array, present: Array) -> Array:
    overlaps = (maps[present] @ maps[present].T).toarray()
    sizes = np.sqrt(np.diagonal(overlaps))[:, None]
    similarity = overlaps / sizes / sizes.T
    if present.any() and np.linalg.eigvalsh(similarity)[0] < 1e-10:
        raise ValueError(
            "On this grid, some of the atlas's maps are mixtures of the others, so their "
            "signals cannot be told apart. Use an atlas of fewer maps."
        )
    signals = np.full(products.shape, np.nan)
    signals[present] = np.linalg.solve(similarity, products[present] / sizes) / sizes
    return signals.T


def _warn_of_uneven(uneven: Array, names: list[str]) -> None:
    if uneven.any():
        notify(
            "uneven-regions",
            f"In {counted(int(uneven.sum()), 'region')}, some voxels or vertices are not "
            "finite in some volumes, and are left out of those volumes "
            f"({name_some(np.array(names)[uneven])}).",
        )


def warn_of_coverage(signals: Signals, names: list[str], file: str) -> None:
    """Name the regions that have no data, and those that have it in less than half."""
    empty = np.isnan(signals.values).all(axis=0)
    if empty.any():
        lost = name_some(np.array(names)[empty])
        notify("empty-regions", f"{file} has no data in these regions, which stay empty: {lost}.")
    if (partly := np.flatnonzero(~empty & (signals.coverage < _MOSTLY))).size:
        shares = name_some(f"{names[i]} ({signals.coverage[i]:.0%})" for i in partly)
        notify(
            "low-coverage",
            f"{file} covers less than half of these regions: {shares}. Each one's series is that "
            "of the part that is covered, which may differ between people.",
        )
