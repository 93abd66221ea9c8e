"""The compiled inner loops of Granger causality, and of partial correlation given neighbours.

They do what `Bartlett.lagged_sums` and `Bartlett.sample_size` do, for `LANES` terms at a time.
Laying the terms side by side lets the FFT use the processor's full vector width, which SciPy's
wheels do not.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from fcstats._types import Array
from fcstats.engine.lag_bases import MAX_GAIN
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett, LagWindow

# LLVM's vector loops take 64 floats, or 32 doubles, at a time; shorter ones run as scalars.
LANES = 64
_STAGED = 16  # terms moved into their lanes together: one cache line
# A pair is left to the QR route if a series of its set keeps less than this share of its variance,
# given the others.
MIN_PIVOT = 1e-3


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # No fastmath: with it, freshly compiled code and cached code round differently.
    options: Any = {"nogil": True, "error_model": "numpy"}
    try:
        compiled: Any = numba.njit(function, cache=True, **options)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function, **options)
    # Numba has no setting for going on when its cache fails.
    with suppress(AttributeError):
        cache = compiled._cache
        cache.save_overload = partial(_save, cache.save_overload)
        cache.load_overload = partial(_load, cache.load_overload, cache.flush)
    return compiled


def _save(save: Callable[..., None], *arguments: Any) -> None:
    with suppress(Exception):  # the disk or the quota may be full
        save(*arguments)


def _load(load: Callable[..., Any], empty: Callable[[], None], *arguments: Any) -> Any:
    try:
        return load(*arguments)
    except Exception:  # it is damaged, or names a class that another release had
        _save(empty)
        return None


class FftPlan(NamedTuple):
    """An in-place FFT of radices 3 and 2, and how to read Bartlett's sum off its output."""

    steps: Array  # (start, length, radix) of each block of butterflies, depth first
    roots: Array  # exp(-2πik / size)
    place: Array  # the row where each output ends up
    shift: Array
    weights: Array

    @classmethod
    def of(cls, bartlett: Bartlett | None) -> "FftPlan":
        """Without a `Bartlett`, spectra are empty and the plan is never read."""
        bartlett = bartlett or Bartlett(TimeAxis.of(2), LagWindow())
        size = bartlett.size
        steps, place = [], np.zeros(size, np.int64)
        blocks, starts, length = 1, np.zeros(1, np.int64), size
        while length > 1:
            radix = 3 if length % 3 == 0 else 2
            steps.append(np.column_stack(np.broadcast_arrays(starts, length, radix)))
            length //= radix
            place += np.arange(size) // blocks % radix * length
            starts = np.add.outer(starts, np.arange(radix) * length).ravel()
            blocks *= radix
        table = np.concatenate(steps)
        return cls(
            table[np.argsort(table[:, 0], kind="stable")],
            (bartlett.shift**4).astype(np.complex64),
            place,
            bartlett.shift.astype(np.complex64),
            bartlett.weights.astype(np.float32),
        )


def spectra(bartlett: Bartlett | None, series: Array) -> Array:
    """Return spectra as the kernels take them: empty where no sample size is wanted."""
    if bartlett is None:
        return np.empty((*series.shape[:-1], 0), np.float32)
    return bartlett.spectra(series, np.float32)


def call(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel. Ctrl-C comes out of compiled code wrapped in a SystemError, so unwrap it."""
    try:
        return kernel(*arguments)
    except SystemError as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, KeyboardInterrupt):
            cause = cause.__cause__ or cause.__context__
        raise cause or error from None


@_compiled
def chains(
    overlap: Array, target_spectra: Array, source_spectra: Array, plan: FftPlan
) -> tuple[Array, Array]:
    """Return what `lag_bases.coordinates` does, and each term's Bartlett's sum as well.

    The sum is not yet scaled by the target's residual variance.
    """
    n_targets, p, n_sources, q = overlap.shape
    p -= 1
    width = source_spectra.shape[2]
    beta = np.empty((n_targets, n_sources, q))
    sums = np.zeros(beta.size + LANES, np.float32)
    work = np.empty((q, (2 * q + p) // 32 * 32 + 32))
    mixing = np.empty((q, p + q), np.float32)
    stacked = np.empty((p + q, width), np.float32)
    residuals, response = np.empty((q, width), np.float32), np.empty(width, np.float32)
    power = np.zeros((2, _STAGED, width // 2 + 16), np.float32)  # padded against cache aliasing
    z = np.zeros((width // 2, 2 * LANES), np.float32)
    done = 0
    for t in range(n_targets):
        _copy(target_spectra[t, :p], stacked[:p])
        for s in range(n_sources):
            _orthonormalize(overlap[t, :, s], work, beta[t, s], mixing)
            _copy(source_spectra[s], stacked[p:])
            np.dot(mixing, stacked, residuals)
            _copy(target_spectra[t, p], response)
            for h in range(q):
                row = done % _STAGED
                _step(response, residuals[h], beta[t, s, h], power[0, row], power[1, row])
                _advance(power, z, plan, sums, done, beta.size)
                done += 1
    return beta, sums[: beta.size].reshape(beta.shape)


@_compiled
def partial_pairs(
    gram: Array, spectra: Array, columns: Array, plan: FftPlan
) -> tuple[Array, Array]:
    """Correlate the last two of each row of `columns`, given the others that are not negative.

    `gram` and `spectra` are those of series of unit length. Returns each row's partial
    correlation (NaN if it is ill-conditioned) and Bartlett's sum.
    """
    n_pairs, most = columns.shape
    width = spectra.shape[1]
    r = np.empty(n_pairs)
    sums = np.zeros(n_pairs + LANES, np.float32)
    used, factor = np.empty(most, np.int64), np.empty((most, most))
    mixing = np.zeros((2, most))
    first, second = np.empty(width, np.float32), np.empty(width, np.float32)
    power = np.zeros((2, _STAGED, width // 2 + 16), np.float32)
    z = np.zeros((width // 2, 2 * LANES), np.float32)
    for pair in range(n_pairs):
        n = 0
        for column in columns[pair]:
            if column >= 0:
                used[n] = column
                n += 1
        r[pair] = _regress_pair(gram, used[:n], factor, mixing)
        if width == 0:
            continue
        _mix(spectra, used[:n], mixing, first, second)
        row = pair % _STAGED
        _step(first, second, 0.0, power[0, row], power[1, row])
        _advance(power, z, plan, sums, pair, n_pairs)
    return r, sums[:n_pairs]


@_compiled
def _regress_pair(gram: Array, used: Array, factor: Array, mixing: Array) -> float:
    """Return the partial correlation, and the mixtures that give both residuals unit length."""
    n = used.size
    for i in range(n):  # Cholesky's factor, row by row
        for j in range(i + 1):
            left = gram[used[i], used[j]]
            for k in range(j):
                left -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = left / factor[j, j]
            elif left > MIN_PIVOT:
                factor[i, i] = np.sqrt(left)
            else:
                return np.nan
    x, y = n - 2, n - 1
    lengths = factor[x, x], np.hypot(factor[y, x], factor[y, y])
    for side in range(2):
        weights = mixing[side]
        for j in range(x):
            weights[j] = -factor[x + side, j] / lengths[side]
        for j in range(x - 1, -1, -1):
            weights[j] /= factor[j, j]
            for k in range(j):
                weights[k] -= weights[j] * factor[j, k]
        weights[x + side], weights[y - side] = 1 / lengths[side], 0
    return factor[y, x] / lengths[1]


@_compiled
def _mix(spectra: Array, used: Array, mixing: Array, first: Array, second: Array) -> None:
    for f in range(first.size):
        first[f], second[f] = 0, 0
    for place in range(used.size):
        spectrum = spectra[used[place]]
        a, b = np.float32(mixing[0, place]), np.float32(mixing[1, place])
        for f in range(first.size):
            first[f] += a * spectrum[f]
            second[f] += b * spectrum[f]


@_compiled
def _advance(power: Array, z: Array, plan: FftPlan, sums: Array, term: int, n_terms: int) -> None:
    """Move the staged terms into their lanes, and transform the lanes, whenever they are full."""
    lane, row, last = term % LANES, term % _STAGED, term == n_terms - 1
    if row == _STAGED - 1 or last:
        _transpose(power, z, lane - row)
    if lane == LANES - 1 or last:
        _bartlett_sums(z, plan, sums[term - lane :])


@_compiled
def _copy(source: Array, destination: Array) -> None:
    # Numba's slice assignment neither vectorises nor compiles quickly.
    a, b = source.reshape(-1), destination.reshape(-1)
    for i in range(a.size):
        b[i] = a[i]


@_compiled
def _orthonormalize(overlap: Array, work: Array, beta: Array, mixing: Array) -> None:
    """Cholesky-eliminate the source's lags, less the target's past, and record how they mix."""
    p, q = overlap.shape[0] - 1, overlap.shape[1]
    past = np.empty((q, p))
    for h in range(q):
        for j in range(p):
            past[h, j] = -overlap[j, h]
    shared = np.dot(past, past.T)
    # A row holds: the Gram matrix | the product with the present | the mixing coefficients.
    for h in range(q):
        row = work[h]
        for i in range(row.size):
            row[i] = 0
        for i in range(q):
            row[i] = (i == h) - shared[h, i]
        for j in range(p):
            row[q + 1 + j] = past[h, j]
        row[q], row[q + 1 + p + h] = overlap[p, h], 1
    for h in range(q):
        row = work[h]
        scale = 1 / np.sqrt(max(row[h], MAX_GAIN**-4))
        for i in range(row.size):
            row[i] *= scale
        gain = 0.0
        for i in range(p + q):
            mixing[h, i] = row[q + 1 + i]
            gain += row[q + 1 + i] ** 2
        beta[h] = row[q] if gain < MAX_GAIN**2 else np.nan
        for later in range(h + 1, q):
            other, factor = work[later], row[later]
            for i in range(row.size):
                other[i] -= factor * row[i]


@_compiled
def _step(response: Array, source: Array, beta: float, power_a: Array, power_b: Array) -> None:
    """Take one term's two power spectra, then regress the term out of the response."""
    for f in range(response.size // 2):
        power_a[f] = response[2 * f] ** 2 + response[2 * f + 1] ** 2
        power_b[f] = source[2 * f] ** 2 + source[2 * f + 1] ** 2
    for i in range(response.size):
        response[i] -= np.float32(beta) * source[i]


@_compiled
def _transpose(power: Array, z: Array, first_lane: int) -> None:
    for part in range(2):
        rows, start = power[part], np.uint64(part * LANES + first_lane)
        for f in range(len(z)):
            for i in range(_STAGED):
                z[f, start + np.uint64(i)] = rows[i, f]


@_compiled
def _bartlett_sums(spectra: Array, plan: FftPlan, sums: Array) -> None:
    """Add Σ w(u) a(u) b(u) for each lane, with a and b as the two parts of one complex FFT."""
    n_runs, size = plan.weights.shape
    for run in range(n_runs):
        z = spectra[run * size : (run + 1) * size]
        for i in range(len(plan.steps)):
            start, length, radix = plan.steps[i, 0], plan.steps[i, 1], plan.steps[i, 2]
            if radix == 2:
                _butterflies2(z, start, length // 2, plan.roots)
            else:
                _butterflies3(z, start, length // 3, plan.roots)
        for u in range(size):
            # Outputs u and size - u separate into the transforms of the two real inputs.
            x, y = z[plan.place[u]], z[plan.place[-u]]
            c, s, weight = plan.shift[u].real, plan.shift[u].imag, plan.weights[run, u]
            for i in range(LANES):
                a = c * (x[i] + y[i]) - s * (x[LANES + i] - y[LANES + i])
                b = c * (x[LANES + i] + y[LANES + i]) + s * (x[i] - y[i])
                sums[i] += np.float32(0.25) * weight * a * b


@_compiled
def _butterflies2(z: Array, start: int, gap: int, roots: Array) -> None:
    turn = roots.size // (2 * gap)
    for k in range(gap):
        a, b, w = z[start + k], z[start + k + gap], roots[k * turn]
        for i in range(LANES):
            j = LANES + i
            ar, ai, br, bi = a[i], a[j], b[i], b[j]
            a[i], a[j] = ar + br, ai + bi
            b[i], b[j] = _turn(ar - br, ai - bi, w)


@_compiled
def _butterflies3(z: Array, start: int, gap: int, roots: Array) -> None:
    half, sine, turn = np.float32(0.5), np.float32(np.sqrt(0.75)), roots.size // (3 * gap)
    for k in range(gap):
        a, b, c = z[start + k], z[start + k + gap], z[start + k + 2 * gap]
        w, w2 = roots[k * turn], roots[2 * k * turn]
        for i in range(LANES):
            j = LANES + i
            ar, ai, br, bi, cr, ci = a[i], a[j], b[i], b[j], c[i], c[j]
            side_r, side_i = sine * (bi - ci), sine * (cr - br)
            mid_r, mid_i = ar - half * (br + cr), ai - half * (bi + ci)
            a[i], a[j] = ar + (br + cr), ai + (bi + ci)
            b[i], b[j] = _turn(mid_r + side_r, mid_i + side_i, w)
            c[i], c[j] = _turn(mid_r - side_r, mid_i - side_i, w2)


@_compiled
def _turn(real: float, imag: float, w: complex) -> tuple[float, float]:
    return real * w.real - imag * w.imag, real * w.imag + imag * w.real
