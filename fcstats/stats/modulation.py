"""The modulation test: does a pair's correlation follow a regressor?

For standardised series, each volume's influence on their correlation r is

    ψ(t) = x y - r (x² + y²) / 2

(Devlin et al. 1975, Biometrika 62, 531-545). With weights m(t) that estimate a slope or a contrast,
S = Σ m ψ is the change in r. Its variance is the periodogram of ψ, weighted by the smoothed power
spectrum of m, so it needs no model of the autocorrelation and no Gaussian series. Two factors allow
for ψ not being stationary: one for noise that changes with m, and one for a removed response. The
first comes from a regression of each region's square on m², and the second from `projection`.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import COPY_TOLERANCE, unit
from fcstats.stats.projection import Covariance
from fcstats.stats.spectral import SpectralEstimates

_SMOOTHING = 21  # frequencies
MIN_VOLUMES = 40
MIN_SPREAD = 6  # volumes that the weights must effectively rest on
_MIN_NOISE = 0.2  # of a region's mean variance; a straight line could pass zero
_MIN_RUN = 4  # volumes; a shorter run has no spectrum


def contrast_weights(regressors: Array, contrast: Array, axis: TimeAxis) -> Array | None:
    """Return each row's weight in a contrast of least-squares slopes on (regressors, rows).

    Each run has its own intercept. Give None if the regressors cannot tell the contrast.
    """
    centred = axis.centre(np.array(regressors, dtype=float))
    weights = contrast @ np.linalg.pinv(centred.T, rcond=1e-6)
    recovered = np.allclose(centred @ weights, contrast, atol=1e-6 * np.abs(contrast).max())
    # Conditions that fill a run leave only its first seconds as a baseline.
    return weights if recovered and _spread(weights) >= MIN_SPREAD else None


def slope_weights(modulator: Array, axis: TimeAxis) -> Array:
    """Return each row's weight in the slope on one value for each volume."""
    values = modulator[axis.rows]
    if not np.isfinite(values).all():
        raise ValueError("modulator holds infinite values. Give NaN where it is missing.")
    centred = axis.centre(values.copy())
    if not np.abs(centred).max(initial=0) > 1e-12 * np.abs(values).max(initial=0):
        raise ValueError("modulator is constant within each run, so nothing can follow it.")
    return np.asarray(centred / (centred @ centred))


def _spread(weights: Array) -> float:
    """Count the volumes that the weights rest on, in effect."""
    return float(1 / (unit(weights) ** 4).sum())


class _RunWeights:
    """One run's weights, and what each frequency of ψ adds to the variance."""

    def __init__(self, times: Array, weights: Array, covariance: Covariance | None) -> None:
        self.span = slice(int(times[0]), int(times[-1]) + 1)
        self.n_kept, self.power = times.size, float(weights @ weights)
        self.size = size = fft.next_fast_len(int(times[-1] - times[0]) + 1, real=True)
        kept, placed = np.zeros((2, self.span.stop - self.span.start))
        kept[times - times[0]], placed[times - times[0]] = 1, weights
        self.kept = kept.astype(np.float32)
        power = np.abs(fft.rfft(placed, size)) ** 2
        power[1:] = ndimage.uniform_filter1d(power[1:], _SMOOTHING)
        power[0] = power[1]
        # Gaps leave each lag its own number of pairs of volumes.
        pairs = fft.irfft(np.abs(fft.rfft(kept, size)) ** 2, size)
        by_lag = fft.irfft(power, size) / pairs.clip(times.size**2 / size / 2)
        if covariance is not None:
            by_lag *= _removal_factor(covariance, weights, by_lag)
        self.by_frequency = (2 * fft.rfft(by_lag).real[1:] / size).astype(np.float32)
        self.by_frequency[-1] /= 1 if size % 2 else 2  # the last stands for one frequency alone


def _removal_factor(covariance: Covariance, weights: Array, by_lag: Array) -> float:
    """Return the variance of S over the mean of its estimate, for series of this covariance.

    A response that is fitted to all blocks ties them together. That adds variance at just the
    design's frequencies, where a smoothed spectrum cannot see it.
    """
    own = covariance.diagonal() ** 2
    uneven = (weights**2 @ own) / (weights**2).sum() / own.mean()
    means = np.concatenate([(block**2).mean(axis=1) for _, block in covariance.blocks()])
    exact = estimated = 0.0
    for rows, block in covariance.blocks():
        of_products = block**2 - means - (means[rows, None] - means.mean())
        exact += weights[rows] @ of_products @ weights
        estimated += (by_lag[covariance.lags(rows)] * of_products).sum()
    return float(exact / (uneven * estimated))


class _Features(NamedTuple):
    series: Array  # of unit length
    coarse: Array  # of unit variance, in single precision, which is enough for a variance
    noise: Array  # each one's variance over time, as a straight line in the weights' size


class ModulationTest:
    def __init__(
        self, axis: TimeAxis, weights: Array, covariances: list[Covariance] | None = None
    ) -> None:
        """Take each row's weight, and what `projection.covariance_left` gives for each run."""
        self.axis, self.weights = axis, np.zeros(axis.kept.size)
        self.scale = float(np.linalg.norm(weights))  # so that any unit fits single precision
        weights = weights / self.scale
        spread = _spread(weights)
        if axis.rows.size < MIN_VOLUMES + axis.spent or spread < MIN_SPREAD:
            raise ValueError(
                f"Too few volumes for modulation: {axis.rows.size} are kept, and the regressor "
                f"varies in effect over {spread:.0f}; it needs {MIN_VOLUMES + axis.spent} and "
                f"{MIN_SPREAD}. Pool runs, censor less, or take outliers out of the regressor."
            )
        self.weights[axis.rows] = weights
        self.runs = [
            _RunWeights(
                axis.rows[rows], weights[rows], covariances[number] if covariances else None
            )
            for number, rows in enumerate(axis.runs)
            if np.abs(weights[rows]).max() > 1e-9 and rows.stop - rows.start >= _MIN_RUN
        ]

    def features(self, series: Array) -> _Features:
        series = unit(series)
        scaled, size = series * np.sqrt(self.axis.rows.size), self.weights[self.axis.rows] ** 2
        size = size - size.mean()
        # The ridge keeps the slope at 0 where the weights all have one size.
        slopes = scaled[:, self.axis.rows] ** 2 @ size / (size @ size + 1e-9 / size.size)
        noise = (1 + np.outer(slopes, size)).clip(_MIN_NOISE)
        return _Features(series, scaled.astype(np.float32), noise)

    def between(self, x: _Features, y: _Features, wanted: Array) -> SpectralEstimates:
        r = x.series @ y.series.T
        squares = np.add.outer(x.series**2 @ self.weights, y.series**2 @ self.weights)
        change = (x.series * self.weights) @ y.series.T - r * squares / 2
        change = np.where(1 - r**2 > COPY_TOLERANCE, self.axis.rows.size * change, np.nan)[wanted]
        sums = [
            sum(self._variances(run, x.coarse[i], y.coarse[row], r[i, row]) for run in self.runs)
            for i, row in enumerate(wanted)
            if row.any()
        ]
        variance, smooth, smooth_squares, white = np.hstack([np.empty((4, 0)), *sums])
        # A task, or moving with it, can make both regions noisier just where the weights are large.
        uneven = (x.noise * self.weights[self.axis.rows] ** 2) @ y.noise.T / (x.noise @ y.noise.T)
        variance = variance * self.axis.rows.size * uneven[wanted]
        with np.errstate(invalid="ignore", divide="ignore"):
            return SpectralEstimates(
                statistic=self.scale * change,
                z=change / np.sqrt(np.where(variance > 0, variance, np.nan)),
                n_terms=2 * smooth**2 / smooth_squares,
                white_z=change / np.sqrt(white),
                n_white=self.axis.rows.size - self.axis.spent - 2,
            )

    @staticmethod
    def _variances(run: _RunWeights, x: Array, others: Array, r: Array) -> Array:
        """Return one run's part of four sums, for one series with each of the others."""
        x, y = x[run.span], others[:, run.span]
        influence = y * y
        influence += x * x
        influence *= (-r / 2).astype(np.float32)[:, None]
        influence += x * y
        influence -= np.outer(influence.sum(axis=1) / run.n_kept, run.kept)
        periodogram = np.square(np.abs(fft.rfft(influence, run.size)[:, 1:]))
        white = np.einsum("pt,pt->p", influence, influence) * run.power / run.n_kept
        terms = ndimage.uniform_filter1d(periodogram, _SMOOTHING) * run.by_frequency
        # Gaps tie neighbouring frequencies together, so each counts for less.
        squares = np.einsum("pf,pf->p", terms, terms) * run.size / run.n_kept
        return np.array([periodogram @ run.by_frequency, terms.sum(1), squares, white])
