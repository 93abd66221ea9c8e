"""The peaks of a thresholded map."""

import numpy as np
import pandas as pd

from fcstats._types import Array
from fcstats.inputs.dense.spaces import Space

_MIN_DISTANCE = 20.0  # millimetres
_MAX_PEAKS = 30  # of one seed
_SHOWN = ("statistic", "effect", "t", "pvalue", "qvalue", "max_t", "dof", "n_subjects", "delay")


def peak_table(
    seeds: list[str], space: Space, elements: Array, layers: dict[str, Array], kept: Array
) -> pd.DataFrame:
    """The layers and `kept` are (seeds, elements)."""
    shown, rows = [name for name in _SHOWN if name in layers], []
    for number, seed in enumerate(seeds):
        own = np.flatnonzero(kept[number])
        statistic = layers["statistic"][number]
        ranked = own[np.lexsort((-np.abs(statistic[own]), layers["pvalue"][number, own]))]
        for peak in _peaks(ranked, space, elements, np.sign(statistic)):
            place = space.positions(elements[[peak]])[0].round(1)
            values = (layers[name][number, peak] for name in shown)
            rows.append([seed, *place, space.describe(elements[peak]), *values])
    return pd.DataFrame(rows, columns=["seed", "x", "y", "z", "place", *shown])


def _peaks(ranked: Array, space: Space, elements: Array, signs: Array) -> list[int]:
    """Take the best element, set aside those of its sign around it, and go on."""
    places = space.positions(elements[ranked])
    peaks: list[int] = []
    structures = space.structures()[elements[ranked]]
    left = np.ones(ranked.size, dtype=bool)
    while left.any() and len(peaks) < _MAX_PEAKS:
        best = int(left.argmax())
        peaks.append(int(ranked[best]))
        if np.isnan(places[best]).any():
            near = structures == structures[best]
        else:
            near = np.linalg.norm(places - places[best], axis=1) < _MIN_DISTANCE
        left &= ~(near & (signs[ranked] == signs[ranked[best]]))
    return peaks
