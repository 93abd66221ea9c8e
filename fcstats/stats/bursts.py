"""Noise that rises and falls in all the regions of a scan at once.

Bartlett's formula takes the series to be stationary. If every region is noisier at the same times,
as when the head moves, a correlation varies κ times as much as that formula says. For standardised
series with correlation r,

    κ = (1 + 2/η) Σ mean(x²y²) / Σ (1 + 2r²),

summed over pairs of regions. The first factor makes up for chance adding 1/η to each r², where η is
the effective sample size. The rest is the ratio of the heteroskedasticity-consistent variance of a
correlation (White 1980, Econometrica 48, 817-838) to its value for Gaussian series (Isserlis 1918,
Biometrika 12, 134-139). It sees only single volumes, so the same ratio is also taken for sums over
blocks of volumes, which is the cluster-robust variance (Liang and Zeger 1986, Biometrika 73,
13-22).

The x and y are what the test really multiplies: for Granger causality the target's residual and
each of the source's lags, and for the lag test the first of those. Conditional kinds use the
conditioned series, and allow for the high leverage of noisy volumes. Networks use their components.
"""

from functools import cached_property

import numpy as np
from scipy import fft

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import unit

_STANDARD_ERRORS = 3.0  # by which log κ must lie above 0
_SAMPLES_IN_BLOCK = 4  # independent ones
_MIN_BLOCKS, _MAX_BLOCKS = 4, 40
_PINNED = 0.19  # of an average volume's variance; nilearn leaves 0.01-0.18, other filters more
_CLOSEST = 0.95  # a correlation; closer pairs are nearly one series


def has_ringing_ends(series: Array, axis: TimeAxis) -> bool:
    """Tell whether a filter has pinned each run's first and last volume to zero.

    SciPy's default padding, which nilearn uses, does that. The volumes near each end then ring,
    in the same way in every region. `series` holds centred (columns, rows).
    """
    if len(series) < 8:  # a few series can all be near zero by chance
        return False
    runs = (unit(series[:, rows]) for rows in axis.runs)
    ends = [(run[:, [0, -1]] ** 2).mean() * run.shape[1] for run in runs]
    return bool(np.median(ends) < _PINNED)


class PairsOfSeries:
    """The `wanted` pairs of a series of `x` with a series of `y`.

    Both hold (columns, rows), centred within each run of `axis`.
    """

    def __init__(self, x: Array, y: Array, wanted: Array, axis: TimeAxis) -> None:
        x, y = unit(x.astype(np.float32)), unit(y.astype(np.float32))
        self._runs = []
        for rows in axis.runs:
            times = axis.rows[rows] - axis.rows[rows.start]
            run = _RunBursts(x[:, rows], y[:, rows], wanted, times)
            if run.pairs.any():
                self._runs.append(run)

    def _pooled(self, values: list[float]) -> float:
        weights = [run.weight for run in self._runs]
        return float(np.average(values, weights=weights)) if values else 1.0

    def factor_by_volumes(self) -> float:
        return self._pooled([run.factor_by_volumes() for run in self._runs])

    def is_beyond_chance(self, least: float) -> bool:
        """Tell whether κ is above 1 by more than chance, and at least `least`."""
        factor = self.factor_by_volumes()
        if factor < least:
            return False
        total = sum(run.weight for run in self._runs)
        variance = sum((run.weight / total * run.standard_error()) ** 2 for run in self._runs)
        return bool(np.log(factor) > _STANDARD_ERRORS * np.sqrt(variance))

    def factor(self, ringing: bool) -> float:
        """Return κ: the largest of its estimates, since each misses noise that lasts longer."""
        estimates = [self.factor_by_volumes()]
        estimates.append(self._pooled([run.factor_by_blocks(run.n_blocks()) for run in self._runs]))
        if ringing:  # which lasts as long as the slowest cycle that the filter passes
            estimates.append(
                self._pooled([run.factor_by_blocks(_MIN_BLOCKS) for run in self._runs])
            )
        return max(estimates)


class _RunBursts:
    """Each run has its own factor, because Bartlett's sum lets runs differ in scale."""

    def __init__(self, x: Array, y: Array, wanted: Array, times: Array) -> None:
        x_energy, y_energy = np.einsum("it,it->i", x, x), np.einsum("it,it->i", y, y)
        self.weight = float(x_energy.mean() * y_energy.mean() / times.size)
        self.x, self.y = unit(x), unit(y)
        self.r, self.times = self.x @ self.y.T, times
        self.pairs = wanted & np.outer(x_energy > 0, y_energy > 0) & (np.abs(self.r) < _CLOSEST)
        if times.size < 4 * _MIN_BLOCKS:
            self.pairs[:] = False

    def factor_by_volumes(self) -> float:
        fourth_moments = self.times.size * (self.x**2 @ (self.y**2).T)
        ratio = fourth_moments[self.pairs].sum() / (1 + 2 * self.r[self.pairs] ** 2).sum()
        return float(ratio * (1 + 2 / self._sample_size))

    def standard_error(self) -> float:
        """Of `factor_by_volumes` for Gaussian series. Regions that correlate count as fewer."""
        within = [((side @ side.T) ** 2).mean() for side in (self.x, self.y)]
        between = float((self.r[self.pairs] ** 2).mean())
        spread = 4 * within[0] * within[1] + 20 * between * np.sqrt(within[0] * within[1])
        products = self._autocorrelation_products
        samples = self.times.size / (2 * (products**2).sum() - 1)
        return float(np.sqrt(spread / samples) / (1 + 2 * between))

    def n_blocks(self) -> int:
        return int(np.clip(self._sample_size / _SAMPLES_IN_BLOCK, _MIN_BLOCKS, _MAX_BLOCKS))

    def factor_by_blocks(self, n_blocks: int) -> float:
        x, y = self._in_blocks(self.x, n_blocks), self._in_blocks(self.y, n_blocks)
        x_shares, y_shares = (np.einsum("bit,bit->bi", side, side) for side in (x, y))
        shares = (x_shares[:, :, None] + y_shares[:, None, :]) / 2
        # What each block adds to r, less what the pair's own correlation makes it add.
        departures = x @ y.swapaxes(1, 2) - self.r * shares
        observed = (departures**2 / np.maximum(1 - shares, 0.01)).sum(axis=0)
        kept = self._in_blocks(np.ones((1, self.times.size)), n_blocks)[:, 0]
        n_pairs = n_blocks * _lagged_products(kept)  # of kept volumes within a block, by lag
        terms = n_pairs * self._autocorrelation_products[: n_pairs.size]
        stationary = (2 * terms.sum() - terms[0]) / self.times.size**2
        expected = stationary * (1 - self.r**2) ** 2
        return float(observed[self.pairs].sum() / expected[self.pairs].sum())

    def _in_blocks(self, series: Array, n_blocks: int) -> Array:
        """Return (blocks, columns, volumes) on the true time axis, with zeros in the gaps."""
        length = -(-(int(self.times[-1]) + 1) // n_blocks)
        placed = np.zeros((len(series), n_blocks * length), series.dtype)
        gapless = self.times[-1] < self.times.size
        placed[:, slice(self.times.size) if gapless else self.times] = series
        return placed.reshape(len(series), n_blocks, length).swapaxes(0, 1)

    @property
    def _sample_size(self) -> float:
        return self.times.size / max(2 * float(self._autocorrelation_products.sum()) - 1, 1)

    @cached_property
    def _autocorrelation_products(self) -> Array:
        """Return the mean autocorrelation of x times that of y, at every lag."""

        def mean_products(series: Array) -> Array:
            return _lagged_products(self._in_blocks(series, 1)[0])

        x, n_pairs = mean_products(self.x), mean_products(np.ones((1, self.times.size)))
        y = x if np.array_equal(self.x, self.y) else mean_products(self.y)
        # As in `Bartlett`, gaps are made up for, but the run's ends are not.
        scale = (1 - np.arange(x.size) / x.size) * self.times.size / np.maximum(n_pairs, 1)
        return x * y * scale**2 / (x[0] * y[0])


def _lagged_products(series: Array) -> Array:
    """Return the sum of products at each lag, averaged over (series, volumes)."""
    n = series.shape[1]
    size = fft.next_fast_len(2 * n, real=True)
    return fft.irfft((np.abs(fft.rfft(series, size)) ** 2).mean(axis=0), size)[:n]
