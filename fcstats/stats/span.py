"""Confounds that were regressed out elsewhere, seen in the span of the regions.

Regression leaves directions in time along which no region varies, and a correlation between what
is left varies as if the series were shorter. With the regions' singular values s and directions in
time u, the share of a stationary series' independent samples that lies in their span is

    share = Σₖ wₖ Σ_f P(f) |ûₖ(f)|² / T,    wₖ = sₖ² / (sₖ² + 0.01²),

where P is the square of the regions' mean power spectrum, summing to 1. Mixing regions does not
change their span, so real connections are not mistaken for confounds. The weights are those of
ridge regression (Hoerl and Kennard 1970, Technometrics 12, 55-67), so no SVD is needed.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis, bridged
from fcstats.stats.chain import unit
from fcstats.stats.validity import subsample_columns

MAX_SAMPLED_REGIONS = (
    600  # that are looked at; more cost time, and show only losses too small to matter
)
RIDGE = 0.01**2
WHOLE = 0.95  # a larger share shows no loss
_MAX_CONFOUNDS = 100  # in one run; a larger loss means that the regions overlap in space
_MIN_SHARE = 0.15
_SPARE_REGIONS = 8  # that the others must explain, before the span is taken to be filled
_NEAR_COPY = 0.999


class Span(NamedTuple):
    share: float
    low_passed: bool  # a stationary series like these would leave many directions empty too


def measure_span(series: Array, axis: TimeAxis) -> Span | None:
    """Take standardised (columns, volumes). Give None if the regions are too few to tell."""
    spans = []
    for rows in axis.runs:
        times = axis.rows[rows]
        gapless = times[-1] - times[0] < times.size
        kept = series[:, times[0] : times[-1] + 1] if gapless else series[:, times]
        span = _span_of_run(kept, times - times[0])
        if span is None:
            return None
        spans.append(span)
    lengths = [rows.stop - rows.start for rows in axis.runs]
    share = float(np.average([span.share for span in spans], weights=lengths))
    return Span(share, spans[0].low_passed)


def _span_of_run(series: Array, times: Array) -> Span | None:
    if len(series) <= 2 * _SPARE_REGIONS or times.size < 24:
        return None
    size = fft.next_fast_len(int(times[-1]) + 1, real=True)
    power = _mean_power(subsample_columns(series), times, size)
    # A stationary series with this spectrum would fill about so many directions.
    strength = len(series) * power / 2
    n_directions = 2 * (strength / (strength + RIDGE)).sum() * times.size / size
    if len(series) < n_directions - _MAX_CONFOUNDS:
        return None

    # Single precision is twice as fast, and its rounding lies far below the ridge.
    placed = np.zeros((len(series), size), np.float32)
    placed[:, times if times[-1] >= times.size else slice(times.size)] = series
    gram = (placed @ placed.T).astype(float)
    lengths = np.sqrt(np.diagonal(gram))
    scale = 1 / np.where(lengths > 0, lengths, np.inf)
    gram *= np.outer(scale, scale)
    usable = (lengths > 0) & ~np.triu(np.abs(gram) > _NEAR_COPY, 1).any(axis=0)
    if not usable.all():
        placed, scale, gram = placed[usable], scale[usable], gram[np.ix_(usable, usable)]
    gram[np.diag_indices_from(gram)] += RIDGE
    factor, failed = linalg.lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
    # Once the span is filled, each further region is explained by those before it.
    n_explained = np.count_nonzero(np.diagonal(factor) ** 2 < 10 * RIDGE)
    if failed or n_explained < max(_SPARE_REGIONS, 0.1 * len(gram)):
        return None

    weights = power**2 / (power**2).sum()
    band = np.flatnonzero(weights > 1e-3 / weights.size)
    spectra = fft.rfft(placed)[:, band] * np.outer(scale, np.sqrt(weights[band] / times.size))
    parts = np.hstack([spectra.real, spectra.imag])
    share = float((linalg.blas.dtrsm(1, factor, parts.T, side=1, lower=1, trans_a=1) ** 2).sum())
    return Span(min(share, 1.0), n_directions < 0.9 * times.size) if share > _MIN_SHARE else None


def _mean_power(series: Array, times: Array, size: int) -> Array:
    """Return the regions' mean spectrum, summing to 1. The taper keeps a stop band empty."""
    whole = bridged(unit(series).T, times).T
    tapered = (whole * np.hanning(whole.shape[1] + 2)[1:-1]).astype(np.float32)
    power = (np.abs(fft.rfft(tapered, size)) ** 2).mean(axis=0, dtype=float)
    power[0] = 0  # the series are centred
    return power / max(power.sum(), 1e-300)
