"""Recognise one scan in two series, however each was cleaned, cut or joined."""

import base64
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from fcstats._types import Array
from fcstats.stats.validity import subsample_columns

# The least agreement of changes over so many volumes. Two denoisings of one scan agree at 0.5 or
# more; a low-passed copy agrees only over longer steps. docs/validation.md has the measurements.
_MIN_AGREEMENT = {1: 0.25, 8: 0.6}
_SIGNATURE_SHAPE = 112, 32  # steps, regions
_MIN_SAME_SIGNS = 0.82
_MIN_STANDARD_ERRORS = 6.0
_MIN_OVERLAP = 30


def same_scan(first: Array, second: Array) -> float | None:
    """Return the agreement of two runs that are one scan, and None for different scans."""
    for width, least in _MIN_AGREEMENT.items():
        found = _agreement(_smoothed(first, width), _smoothed(second, width))
        if found > least:
            return found
    return None


def _smoothed(run: Array, width: int) -> Array:
    if width == 1 or len(run) < 2 * width:
        return run
    taper = np.hanning(width + 2)[1:-1]
    with np.errstate(invalid="ignore"):
        return sliding_window_view(run, width, axis=0) @ taper


def _agreement(first: Array, second: Array) -> float:
    """Return the median over regions of the correlation between two runs' first differences.

    The runs are (volumes, regions), with NaN in censored volumes. Every alignment that overlaps
    half of the shorter is tried. The answer is 0 unless one of them stands out from the rest.
    """
    a, b = _steps(first), _steps(second)
    usable = np.flatnonzero(a.any(axis=0) & b.any(axis=0))
    least = max(_MIN_OVERLAP, min(len(a), len(b)) // 2)
    if not usable.size or min(len(a), len(b)) < least:
        return 0.0
    a, b = a[:, subsample_columns(usable)], b[:, subsample_columns(usable)]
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
    """Return first differences of unit variance. Clipping stops a shared spike from counting."""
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


def signature(run: Array) -> str:
    """Return a short text by which a copy of a run is known in a cohort; empty for a small run.

    It holds whether some regions rose or fell at each of the first volumes.
    """
    n_steps, n_regions = _SIGNATURE_SHAPE
    if len(run) <= n_steps or run.shape[1] < n_regions:
        return ""
    start = run[: n_steps + 1, np.linspace(0, run.shape[1] - 1, n_regions).astype(int)]
    rose, fell = start[1:] > start[:-1], start[1:] < start[:-1]
    if (rose | fell).mean() < 0.7:  # what is empty in two runs would pass for agreement
        return ""
    return base64.b64encode(np.packbits(rose).tobytes()).decode()


def matching_signatures(signatures: Sequence[str]) -> list[tuple[int, int]]:
    """List the pairs of positions whose signatures are those of one scan."""
    if len(signatures) < 2:
        return []
    bits = [np.unpackbits(np.frombuffer(base64.b64decode(text), np.uint8)) for text in signatures]
    signs = 2 * np.array(bits, dtype=np.float32) - 1
    pairs = []
    for start in range(0, len(signs), 512):  # so that memory does not grow with the square
        same = (1 + signs[start : start + 512] @ signs[start:].T / signs.shape[1]) / 2
        found = np.argwhere(np.triu(same > _MIN_SAME_SIGNS, 1)) + start
        pairs += [(i, j) for i, j in found.tolist()]
    return pairs
