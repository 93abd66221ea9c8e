"""Recognise one scan in two series, however each was cleaned, cut or joined."""

import numpy as np
from scipy import fft

from fcstats._types import Array

# Two denoisings of one scan agree at 0.5 or more; see docs/validation.md for different scans.
MIN_AGREEMENT = 0.25
_MIN_STANDARD_ERRORS = 6.0
_MIN_OVERLAP = 30
_MOST_REGIONS = 48


def agreement(first: Array, second: Array) -> float:
    """Give the median over regions of the correlation between two runs' first differences.

    The runs are (volumes, regions), with NaN in censored volumes. Every alignment that overlaps
    half of the shorter is tried. The answer is 0 unless one of them stands out from the rest.
    """
    a, b = _steps(first), _steps(second)
    usable = np.flatnonzero(a.any(axis=0) & b.any(axis=0))
    least = max(_MIN_OVERLAP, min(len(a), len(b)) // 2)
    if not usable.size or min(len(a), len(b)) < least:
        return 0.0
    chosen = usable[:: -(-usable.size // _MOST_REGIONS)]
    a, b = a[:, chosen], b[:, chosen]
    kept_a, kept_b = (np.array(x.any(axis=1), dtype=float, ndmin=2).T for x in (a, b))
    overlap = _sliding_products(kept_a, kept_b)[:, 0].round()
    tried = overlap >= min(least, max(_MIN_OVERLAP, overlap.max() / 2))
    if not tried.any():
        return 0.0
    r = np.median(_sliding_products(a, b)[tried], axis=1) / overlap[tried]
    scores = r * np.sqrt(overlap[tried])
    chance = 1.4826 * np.median(np.abs(scores))
    return float(r[scores > _MIN_STANDARD_ERRORS * chance].max(initial=0))


def _steps(run: Array) -> Array:
    """Give first differences of unit variance. Clipping stops a shared spike from counting."""
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.diff(run, axis=0), nan=0.0, posinf=0.0, neginf=0.0)
    present = steps.any(axis=1)
    if not present.any():
        return steps
    steps[present] -= np.median(steps[present], axis=0)
    typical = np.median(np.abs(steps[present]), axis=0)
    steps = np.clip(steps / np.where(typical > 0, typical, np.inf), -4, 4)
    spread = np.sqrt((steps[present] ** 2).mean(axis=0))
    return steps / np.where(spread > 0, spread, 1)


def _sliding_products(a: Array, b: Array) -> Array:
    size = fft.next_fast_len(len(a) + len(b), real=True)
    return fft.irfft(fft.rfft(a, size, axis=0) * fft.rfft(b, size, axis=0).conj(), size, axis=0)
