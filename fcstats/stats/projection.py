"""What regressing a task's response out of every region does to their covariance over time.

With an orthonormal basis Q removed from stationary series of covariance Σ, they have

    C = (I - QQᵀ) Σ (I - QQᵀ),

and a correlation between unrelated regions has variance tr(C²) / tr(C)² (Dutilleul 1993, Biometrics
49, 305-314). Bartlett's formula sees only C's sums along each lag. The difference between the two
effective sample sizes is what the regression costs. That is less than one for each regressor, since
a design that repeats takes much the same from every stretch of the run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis, bridged
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.chain import unit
from fcstats.stats.validity import subsample_columns

MAX_VOLUMES = 8000  # in one run, since the time grows with their square
BLOCK_ROWS = 128  # of C, that are held at one time
_SMOOTHING = 9  # frequencies


class Covariance(NamedTuple):
    """C = Σ - QAᵀ - AQᵀ of one run. It is never held whole, so memory grows only with the rows."""

    times: Array  # each row's volume, from 0
    by_lag: Array  # Σ's entries, from lag 0 on
    basis: Array  # Q
    mixed: Array  # A

    @classmethod
    def after_removing(cls, basis: Array, by_lag: Array, times: Array) -> "Covariance":
        product = cls.stationary(by_lag, times).times_matrix(basis)
        return cls(times, by_lag, basis, product - basis @ (basis.T @ product) / 2)

    @classmethod
    def stationary(cls, by_lag: Array, times: Array) -> "Covariance":
        nothing = np.zeros((times.size, 0))
        return cls(times, by_lag, nothing, nothing)

    def within(self, chosen: Array) -> "Covariance":
        return Covariance(self.times[chosen], self.by_lag, self.basis[chosen], self.mixed[chosen])

    def centred(self) -> "Covariance":
        """Return the covariance that is left once each series' mean is taken out too."""
        ones = np.ones((self.times.size, 1))
        means = self.times_matrix(ones) / ones.size
        basis, mixed = np.c_[self.basis, ones], np.c_[self.mixed, means - means.mean() / 2]
        return self._replace(basis=basis, mixed=mixed)

    def lags(self, rows: slice) -> Array:
        return np.abs(np.subtract.outer(self.times[rows], self.times, dtype=np.int32))

    def block(self, rows: slice) -> Array:
        removed = np.c_[self.basis[rows], self.mixed[rows]] @ np.c_[self.mixed, self.basis].T
        return np.asarray(self.by_lag[self.lags(rows)] - removed)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        for start in range(0, self.times.size, BLOCK_ROWS):
            rows = slice(start, min(start + BLOCK_ROWS, self.times.size))
            yield rows, self.block(rows)

    def times_matrix(self, columns: Array) -> Array:
        return np.vstack([block @ columns for _, block in self.blocks()])

    def diagonal(self) -> Array:
        return np.asarray(self.by_lag[0] - 2 * (self.basis * self.mixed).sum(axis=1))

    def sums_by_lag(self, rows: slice, block: Array) -> Array:
        """Add up a block's entries at each lag, on both sides of the diagonal."""
        return np.bincount(self.lags(rows).ravel(), block.ravel(), np.ptp(self.times) + 1)


def covariance_left(residuals: Array, removed: Array, times: Array) -> Covariance:
    """Estimate it from one run's (columns, rows), its (rows, regressors) and its rows' volumes."""
    times = times - times[0]
    directions, sizes, _ = np.linalg.svd(removed, full_matrices=False)
    span, basis = int(times[-1]) + 1, directions[:, sizes > 1e-6 * sizes.max(initial=0)]
    size = 2 * fft.next_fast_len(span, real=True)
    placed = np.zeros((span, basis.shape[1]))
    placed[times] = basis
    # The residuals' spectrum lacks the share of each frequency that lay in the basis.
    taken = (np.abs(fft.rfft(placed, size, axis=0)) ** 2).sum(axis=1) / times.size
    power = (
        np.abs(fft.rfft(bridged(unit(subsample_columns(residuals)).T, times).T, size)) ** 2
    ).mean(axis=0)
    power, left = ndimage.uniform_filter1d([power, 1 - taken], 2 * _SMOOTHING + 1, mode="mirror")
    found = Covariance.after_removing(basis, fft.irfft(power / left.clip(0.1), size), times)
    scale = max(found.diagonal().mean(), 1e-300)
    return found._replace(by_lag=found.by_lag / scale, mixed=found.mixed / scale)


def samples_lost(covariances: list[Covariance], axis: TimeAxis) -> float:
    """Return the degrees of freedom by which Bartlett's formula errs, from each run's C."""
    weights = Bartlett(axis, LagWindow()).weights
    exact = by_bartlett = total = 0.0
    for covariance, weight in zip(covariances, weights, strict=True):
        sums = np.zeros(np.ptp(covariance.times) + 1)
        for rows, block in covariance.centred().blocks():
            sums += covariance.sums_by_lag(rows, block)
            exact += (block**2).sum()
        sums[1:] /= 2  # each lag was met on both sides of the diagonal
        by_bartlett += weight[: sums.size] @ sums**2
        total += sums[0]
    return max(total**2 * (1 / by_bartlett - 1 / exact), 0.0) if by_bartlett > 0 else 0.0


def lead_factor(covariances: list[Covariance]) -> float:
    """Return the factor by which the removal makes the lag test's variance too small.

    That test takes frequencies to be independent, and a regressor ties together those it is made
    of. Gaps do that too, but the test allows for those itself.
    """
    sums = np.zeros((2, 2))
    for covariance in covariances:
        before = Covariance.stationary(covariance.by_lag, covariance.times)
        sums += [_lead_variances(covariance), _lead_variances(before)]
    if not (sums > 0).all():
        return 1.0
    after_removal, before_removal = sums[:, 0] / sums[:, 1]
    return max(float(after_removal / before_removal), 1.0)


def _lead_variances(covariance: Covariance) -> tuple[float, float]:
    """Return the variance of Σ x(t) y(t+1) - x(t+1) y(t), exactly and frequency by frequency.

    With S the matrix of that sum, the exact one is -tr(SCSC).
    """
    adjacent, span = np.diff(covariance.times) == 1, int(np.ptp(covariance.times)) + 1
    exact, by_lag = 0.0, np.zeros(span)
    for start in range(0, covariance.times.size, BLOCK_ROWS):
        first = max(start - 1, 0)  # S needs the row before a block, and the one after
        wider = covariance.block(slice(first, start + BLOCK_ROWS + 1))
        own = slice(start - first, start - first + BLOCK_ROWS)
        down = _asymmetry(wider, adjacent[first : first + len(wider) - 1])[own]
        exact -= (down * _asymmetry(wider[own].T, adjacent).T).sum()
        by_lag += covariance.sums_by_lag(slice(start, start + BLOCK_ROWS), wider[own])
    power = fft.rfft(by_lag).real
    weights = np.sin(2 * np.pi * np.arange(power.size) / span) ** 2
    return float(exact), float(weights @ power**2 / span**2)


def _asymmetry(rows: Array, adjacent: Array) -> Array:
    """Multiply by S: each row becomes the next less the one before, where those are adjacent."""
    result = np.zeros_like(rows)
    result[:-1] += rows[1:] * adjacent[:, None]
    result[1:] -= rows[:-1] * adjacent[:, None]
    return result
