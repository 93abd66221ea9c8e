"""Bartlett's formula: the effective sample size of a correlation between two series.

For T volumes, and autocorrelations a(u) and b(u) at lag u,

    η = 1 + T / (1 + 2 Σᵤ (T - u)/T · a(u) b(u)),

as in Cliff et al. (2021, Physical Review Research 3, 013145).

Censored volumes keep their places in time, as zeros. With K kept volumes, of which Kᵤ pairs lie u
apart, each autocorrelation is scaled by (K/Kᵤ)(T - u)/T, lag u gets the weight Kᵤ/K, and K takes
the place of T.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from fcstats._messages import check_choice, check_count
from fcstats._types import Array
from fcstats.stats.axis import TimeAxis

# Each takes the lag as a share of the truncation point.
_WINDOWS: dict[str, Callable[[Array], Array]] = {
    "tukey": lambda u: (1 + np.cos(np.pi * u)) / 2,
    "parzen": lambda u: np.where(u <= 0.5, 1 - 6 * u**2 + 6 * u**3, 2 * (1 - u) ** 3),
    "bartlett": lambda u: 1 - u,
}
_STRIP = 64  # rows; a narrower product wastes less of a triangle, but runs slower


@dataclass(frozen=True)
class LagWindow:
    """A taper on the lags of Bartlett's sum. By default there is none."""

    name: str | None = None
    truncation: int | None = None

    def __post_init__(self) -> None:
        check_choice("window", self.name, (None, *_WINDOWS))
        if self.truncation is not None:
            check_count("truncation", self.truncation)

    def weights(self, n_lags: int) -> Array:
        """Weigh lags 0 to n_lags - 1."""
        lags = np.arange(n_lags)
        if self.name is None:
            return (lags <= (self.truncation or n_lags)).astype(float)
        truncation = self.truncation or round(2 * np.sqrt(n_lags))
        return _WINDOWS[self.name](np.minimum(lags / truncation, 1.0))


class Bartlett:
    """Effective sample sizes of residuals that live on one time axis.

    The work goes `spectra`, `lagged_sums`, `sample_size`. The first step is linear, so the
    spectrum of a residual can be mixed from the spectra of its regressors. Each run adds its own
    variance to the sum, which lets runs differ in scale and in autocorrelation.

    Spectra are sampled a quarter step off the Fourier frequencies. The transform of the power,
    times `shift`, is then a(u) - i a(size - u): every lag, with no zero padding.
    """

    def __init__(self, axis: TimeAxis, window: LagWindow) -> None:
        self.axis = axis
        self._times = [axis.rows[run] - axis.rows[run.start] for run in axis.runs]
        self.size = _transform_size(max(int(times[-1]) + 1 for times in self._times))
        self.shift = np.exp(-0.5j * np.pi * np.arange(self.size) / self.size)
        self.weights = np.stack([self._lag_weights(times, window) for times in self._times])
        half = self.size // 2
        paired = np.zeros((len(self._times), half + 1, 2))
        paired[:, :, 0] = self.weights[:, : half + 1]
        paired[:, 1:half, 1] = self.weights[:, :half:-1]
        self._paired_weights = paired.ravel()

    def _lag_weights(self, times: Array, window: LagWindow) -> Array:
        span = int(times[-1]) + 1
        pairs = span - np.arange(span)  # of volumes at each lag
        if times.size < span:  # gaps take some away
            kept = np.zeros(2 * self.size)
            kept[times] = 1
            pairs = np.rint(fft.irfft(np.abs(fft.rfft(kept)) ** 2)[:span])
        # With nothing censored, this is the paper's 2 (T - u) / T².
        share = (1 - np.arange(span) / span) ** 2
        weights = np.zeros(self.size)
        np.divide(2 * share * window.weights(span), pairs, out=weights[:span], where=pairs > 0)
        weights[0] /= 2
        return weights

    def spectra(self, residuals: Array, dtype: DTypeLike = np.float64) -> Array:
        """Transform (..., rows) on the true time axis, with zeros in the gaps.

        The result is real: runs in turn, with real and imaginary parts interleaved.
        """
        lead = residuals.shape[:-1]
        placed = np.zeros((*lead, *self.weights.shape), np.result_type(dtype, np.complex64))
        for i, (run, times) in enumerate(zip(self.axis.runs, self._times, strict=True)):
            gapless = times[-1] < times.size
            placed.real[..., i, slice(times.size) if gapless else times] = residuals[..., run]
        placed *= self.shift.astype(placed.dtype)
        spectra = fft.fft(placed, norm="ortho", overwrite_x=True)
        return spectra.view(dtype).reshape(*lead, 2 * self.weights.size)

    def lagged_sums(self, spectra: Array) -> Array:
        """Return each run's lagged sums of products: autocorrelations, for a unit-norm residual."""
        lead = spectra.shape[:-1]
        power = np.abs(spectra.view(np.result_type(spectra, np.complex64)))
        sums = fft.rfft(np.square(power, out=power).reshape(*lead, *self.weights.shape))
        sums *= self.shift[: sums.shape[-1]].astype(sums.dtype)
        return sums.view(spectra.dtype).reshape(*lead, self._paired_weights.size)

    def sample_size(self, a: Array, b: Array) -> Array:
        """Return η for matching rows of two sets of lagged sums."""
        return to_sample_size((a * b) @ self._paired_weights.astype(a.dtype))

    def sample_sizes(self, a: Array, b: Array) -> Array:
        """Return η for every row of `a` with every row of `b`."""
        return to_sample_size(self.variances(a, b))

    def variances(self, a: Array, b: Array) -> Array:
        """Return the variance of the correlation of every row of `a` with every row of `b`.

        If `b` is `a` itself, only the entries above the diagonal are filled in.
        """
        weighted = a * self._paired_weights.astype(a.dtype)
        if a is not b:
            return weighted @ b.T
        variance = np.empty((len(a), len(a)), a.dtype)
        for start in range(0, len(a), _STRIP):
            strip = slice(start, start + _STRIP)
            variance[strip, start:] = weighted[strip] @ a[start:].T
        return variance


def to_sample_size(variance: Array) -> Array:
    """Turn the variance of a correlation into η."""
    # Gaps and tapers can make the sum negative; no sample size fits that.
    return 1 + 1 / np.where(variance > 0, variance, np.nan).astype(float)


@cache
def _transform_size(least: int) -> int:
    """Find the smallest even size with no prime factor above 3."""
    powers = range(least.bit_length() + 1)
    sizes = (2 * 2**twos * 3**threes for twos in powers for threes in powers)
    return min(size for size in sizes if size >= least)
