"""The lag test: is a pair's cross-covariance symmetric in the lag?

With X and Y the series' Fourier coefficients, the difference between their correlations at lags 1
and -1 is a sum over frequencies ω of

    u = sin(ω) Im(X Y*),    and    z = Σu / √Σu²,

since the terms have zero mean and are nearly independent when nothing leads. Their effective
number is (Σv)² / Σv² (Satterthwaite 1946, Biometrics Bulletin 2, 110-114), where v is sin²(ω)
times the two smoothed power spectra. `spectral` turns the two into a p-value.

With censoring, a product is formed only from two kept volumes that are next to each other, and the
variance is corrected for the number of such pairs at each lag. Every step is a product of one
series' features with another's, so a single test and a whole matrix take the same route.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy import fft

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.chain import COPY_TOLERANCE, unit
from fcstats.stats.spectral import SpectralEstimates

MAX_DELAY = 4.0  # seconds, or volumes where there is no TR
_GAP_LAGS = 32  # lags at which the pattern of gaps is allowed for exactly
_SMOOTHING = 8  # frequencies pooled for the degrees of freedom
_MAX_DELAY_LAGS = 41


class _RunPairs:
    """One run's neighbouring pairs of kept volumes, and how its gaps thin out each lag."""

    def __init__(self, axis: TimeAxis, rows: slice) -> None:
        times = axis.rows[rows]
        self.span = slice(int(times[0]), int(times[-1]) + 1)
        self.kept = axis.kept[self.span]
        self.paired = self.kept[:-1] & self.kept[1:]
        self.gapless = bool(self.kept.all())
        # Padding to a length that transforms fast thins out every lag alike.
        self.size = fft.next_fast_len(self.kept.size) if self.gapless else self.paired.size
        self.share = (self.kept.size if self.gapless else self.paired.sum()) / max(self.size, 1)
        self.weight, self.extra_weights = self.size / self.kept.size, np.zeros(0)
        if not self.gapless and self.paired.any():
            # A variance needs each lag's number of pairs once, and a product of two sample
            # covariances holds it twice.
            n = self.paired.size
            pairs = np.rint(fft.irfft(np.abs(fft.rfft(self.paired)) ** 2, n))
            n_lags = min(_GAP_LAGS, (n - 1) // 2)
            far = pairs[n_lags : n // 2 + 1]
            self.weight = float(n * far.sum() / max((far**2).sum(), 1))
            near = pairs[: n_lags + 1]
            self.extra_weights = np.where(near > 0, n / np.maximum(near, 1) - self.weight, 0)

    def levels_and_steps(self, series: Array) -> tuple[Array, Array]:
        """x(t) y(t+1) - x(t+1) y(t) is x's level times y's step, less x's step times y's level."""
        now, then = series[:, self.span][:, :-1], series[:, self.span][:, 1:]
        return (now + then) / 2 * self.paired, (then - now) * self.paired

    def spectra(self, series: Array) -> tuple[list[Array], list[Array]]:
        """Return two lists, such that a frequency's term is the sum of first(x) times second(y)."""
        n = self.size
        if self.gapless:
            x = fft.rfft(series[:, self.span], n)[:, 1 : (n + 1) // 2]
            x *= np.sqrt(4 / n * np.sin(2 * np.pi * np.arange(1, (n + 1) // 2) / n))
            return [x.real, x.imag], [-x.imag, x.real]
        level, step = (fft.rfft(part) * np.sqrt(2 / n) for part in self.levels_and_steps(series))
        for part in (level, step):  # these stand for one frequency, and the others for two
            part[:, [0, -1] if n % 2 == 0 else 0] *= 0.5**0.25
        first = [level.real, level.imag, step.real, step.imag]
        return first, [step.real, step.imag, -level.real, -level.imag]


@dataclass(frozen=True)
class Features:
    """What the test needs of some series, each of unit length."""

    series: Array
    coarse: Array  # the same in single precision, which is enough for a delay
    lengths: Array  # (earlier or later volumes of the pairs, lag, series), inverted
    squares: tuple[Array, Array]  # as the first of a pair, and as the second
    expected: tuple[Array, Array]  # of each term's variance
    expected_squares: tuple[Array, Array]


class LagTest:
    def __init__(self, axis: TimeAxis, t_r: float | None, delays: bool = True) -> None:
        self.delays = delays
        self.axis, self.t_r = axis, t_r or 1.0
        runs = (_RunPairs(axis, rows) for rows in axis.runs)
        self.runs = [run for run in runs if run.paired.sum() > 1]
        self.n_pairs = sum(int(run.paired.sum()) for run in self.runs)
        if self.n_pairs < axis.spent + 3:
            raise ValueError(
                f"Too few volumes: {self.n_pairs} are followed by another kept one, and the lag "
                f"test needs {axis.spent + 3}. Use a longer series, or censor less."
            )
        longest = max(run.kept.size for run in self.runs)
        self.n_lags = min(int(MAX_DELAY / self.t_r + 1.5), _MAX_DELAY_LAGS, max(longest // 2, 1))

    def features(self, series: Array) -> Features:
        """Take standardised (columns, volumes), with zeros where censored."""
        series = unit(series)
        sides: list[list[list[Array]]] = [[[], []] for _ in range(3)]
        squares, expected, expected_squares = sides
        for run in self.runs:
            first, second = run.spectra(series)
            squares[0].append(_square(first))
            squares[1].append(_square(second, run.weight))
            # Real and imaginary parts share a power spectrum, and `second` has them in reverse.
            pairs = zip(first[::2], first[1::2], strict=True)
            powers, counts = zip(*(_pooled(a * a + b * b) for a, b in pairs), strict=True)
            # Gaps tie neighbouring frequencies together, so each counts for less.
            scale, count = run.weight / run.share, counts[0] * run.share
            expected[0].append(np.hstack(powers))
            expected[1].append(np.hstack([power * scale * count for power in powers[::-1]]))
            expected_squares[0].append(_square(powers))
            expected_squares[1].append(_square(powers[::-1], scale**2 * count))
        coarse = series.astype(np.float32)
        return Features(series, coarse, self._inverse_lengths(coarse), *map(_joined, sides))

    def between(self, x: Features, y: Features, wanted: Array) -> SpectralEstimates:
        """Test the wanted pairs of x's series with y's. A statistic is positive where x leads."""
        later, earlier = self._lagged(x.series, y.series, 1)
        near = earlier, x.series @ y.series.T, later
        backward, r, forward = (products[wanted] for products in near)
        variance = x.squares[0] @ y.squares[1].T
        for run in self.runs:
            if not run.gapless:
                variance += _gap_correction(run, x.series, y.series)
        total = (x.expected[0] @ y.expected[1].T)[wanted]
        spread = (x.expected_squares[0] @ y.expected_squares[1].T)[wanted]

        n_volumes = self.axis.rows.size
        per_pair = (n_volumes - len(self.runs)) / self.n_pairs
        # A lead with next to no correlation at lag 0 must take its sign from the lags beside it.
        beside = per_pair * np.where(np.abs(forward) > np.abs(backward), forward, backward)
        decisive = np.abs(beside) - np.abs(r) > 4.5 / np.sqrt(self.n_pairs)
        sign = np.where(np.where(decisive, beside, r) < 0, -1.0, 1.0)
        sign[1 - r**2 <= COPY_TOLERANCE] = np.nan
        lead = sign * (forward - backward)
        variance, factor = variance[wanted], self.axis.task_lead_factor
        with np.errstate(invalid="ignore", divide="ignore"):
            return SpectralEstimates(
                statistic=per_pair * lead / 2,
                z=lead / np.sqrt(np.where(variance > 0, factor * variance, np.nan)),
                n_terms=total**2 / spread / factor,
                white_z=lead * n_volumes / np.sqrt(2 * self.n_pairs * (1 - r**2)),
                n_white=self.n_pairs - self.axis.spent - 2,
                further={"delay": self._delay(x, y, wanted, near, sign)} if self.delays else {},
            )

    def _lagged(self, x: Array, y: Array, lag: int) -> tuple[Array, Array]:
        """Sum the products with y later, and with y earlier, within each run."""

        def products(a: Array, b: Array) -> Array:
            runs = (a[:, run.span][:, :-lag] @ b[:, run.span][:, lag:].T for run in self.runs)
            return reduce(np.add, runs)

        later = products(x, y)
        return later, (later if x is y else products(y, x)).T

    def _inverse_lengths(self, series: Array) -> Array:
        """With gaps, each lag has its own pairs, and is made a correlation over just those."""
        has_pair = np.zeros((2, self.n_lags, series.shape[1]), series.dtype)
        for run in self.runs:
            for lag in range(1, self.n_lags + 1):
                both = run.kept[:-lag] & run.kept[lag:]
                has_pair[0, lag - 1, run.span][:-lag] = both
                has_pair[1, lag - 1, run.span][lag:] = both
        lengths = np.sqrt(has_pair @ (series * series).T)
        return 1 / np.where(lengths > 0, lengths, np.nan)

    def _delay(
        self, x: Features, y: Features, wanted: Array, near: tuple[Array, Array, Array], sign: Array
    ) -> Array:
        """Find the peak of the parabola through the cross-correlation's extremum."""
        n = self.n_lags
        curve = np.empty((2 * n + 1, *wanted.shape), np.float32)
        curve[n - 1], curve[n], curve[n + 1] = near
        for lag in range(2, n + 1):
            curve[n + lag], curve[n - lag] = self._lagged(x.coarse, y.coarse, lag)
        for side, (of_x, of_y) in ((curve[n + 1 :], (0, 1)), (curve[n - 1 :: -1], (1, 0))):
            side *= x.lengths[of_x, :, :, None]
            side *= y.lengths[of_y, :, None, :]
        curve = curve.reshape(len(curve), -1).T[np.flatnonzero(wanted)]
        curve *= sign.astype(np.float32)[:, None]
        peak = curve.argmax(axis=1)
        inner, pairs = peak.clip(1, 2 * n - 1), np.arange(len(curve))
        before, top, after = (curve[pairs, inner + step].astype(float) for step in (-1, 0, 1))
        delay = (inner - n + (after - before) / (2 * (2 * top - before - after))) * self.t_r
        return np.where((peak == inner) & (np.abs(delay) <= MAX_DELAY), delay, np.nan)


def _square(parts: Sequence[Array], scale: Array | float | None = None) -> Array:
    """Expand the square of a sum of products into features. One side carries the factors."""
    pairs = list(combinations_with_replacement(range(len(parts)), 2))
    features = np.empty((len(parts[0]), len(pairs), parts[0].shape[1]))
    for place, (i, j) in enumerate(pairs):
        np.multiply(parts[i], parts[j], out=features[:, place])
        if scale is not None:
            features[:, place] *= scale * (1 if i == j else 2)
    return features.reshape(len(features), -1)


def _pooled(power: Array) -> tuple[Array, Array]:
    """Average neighbouring frequencies, and count them."""
    starts = np.arange(0, power.shape[1], _SMOOTHING)
    counts = np.diff(starts, append=power.shape[1])
    return np.add.reduceat(power, starts, axis=1) / counts, counts


def _joined(sides: list[list[Array]]) -> tuple[Array, Array]:
    first, second = (runs[0] if len(runs) == 1 else np.hstack(runs) for runs in sides)
    return first, second


def _gap_correction(run: _RunPairs, x: Array, y: Array) -> Array:
    """Reweigh the short lags of the variance, at which gaps leave more pairs than at long ones.

    The autocovariance of the summed terms is expanded by Isserlis' theorem.
    """
    a, b = np.stack(run.levels_and_steps(x)), np.stack(run.levels_and_steps(y))
    n, (n_x, n_y) = a.shape[2], (len(x), len(y))
    flat_a, flat_b = a.reshape(2 * n_x, n), b.reshape(2 * n_y, n)
    total = np.zeros((n_x, n_y))
    for lag, weight in enumerate(run.extra_weights):
        now, then = slice(n - lag), slice(lag, n)
        own_x, own_y = (np.einsum("pit,qit->pqi", s[..., now], s[..., then]) for s in (a, b))
        xy = (flat_a[:, now] @ flat_b[:, then].T).reshape(2, n_x, 2, n_y)
        if x is y:
            yx = xy.transpose(2, 3, 0, 1)
        else:
            yx = (flat_a[:, then] @ flat_b[:, now].T).reshape(2, n_x, 2, n_y)
        for p, q in np.ndindex(2, 2):
            term = np.outer(own_x[p, q], own_y[1 - p, 1 - q]) + xy[p, :, 1 - q] * yx[q, :, 1 - p]
            total += (1 if p == q else -1) * (2 if lag else 1) * weight / n * term
    return total
