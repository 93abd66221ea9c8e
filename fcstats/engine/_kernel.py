"""The compiled inner loop of pairwise Granger causality.

It does what `Bartlett.lagged_sums` and `Bartlett.sample_size` do, for `LANES` terms at a time.
Laying the terms side by side lets the FFT use the processor's full vector width, which SciPy's
wheels do not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett, LagWindow

LANES = 32
# Mixing magnifies single-precision rounding. Past this factor a pair is left to the QR route.
MAX_GAIN = 1e3


def _compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    # No fastmath: with it, freshly compiled code and cached code round differently.
    options: Any = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # nowhere to write the cache
        return numba.njit(function, **options)


class Plan(NamedTuple):
    """An in-place FFT of radices 3 and 2, and how to read Bartlett's sum off its output."""

    steps: Array  # (start, length, radix) of each block of butterflies, depth first
    roots: Array  # exp(-2πik / size)
    place: Array  # the row where each output ends up
    shift: Array
    weights: Array

    @classmethod
    def of(cls, bartlett: Bartlett | None) -> "Plan":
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


@_compiled
def chains(
    overlap: Array, target_spectra: Array, source_spectra: Array, plan: Plan
) -> tuple[Array, Array]:
    """Run the chain for every target with every source.

    A target is an orthonormal basis of its p lags and, last, its present; a source is one of its
    q lags. `overlap` (targets, p + 1, sources, q) holds their inner products. Returns two
    (targets, sources, q) arrays: the present's coordinates on the source residuals (NaN for an
    ill-conditioned pair), and Bartlett's sum before scaling by the target's residual variance.
    """
    n_targets, p, n_sources, q = overlap.shape
    p -= 1
    width = source_spectra.shape[2]
    beta = np.empty((n_targets, n_sources, q))
    sums = np.zeros(beta.size + LANES, np.float32)
    work, mixing = np.empty((q, 2 * q + p + 1)), np.empty((q, p + q), np.float32)
    stacked = np.empty((p + q, width), np.float32)
    residuals, response = np.empty((q, width), np.float32), np.empty(width, np.float32)
    power = np.zeros((2 * LANES, width // 2 + 16), np.float32)  # padded against cache aliasing
    z = np.empty((plan.roots.size, 2 * LANES), np.float32)
    done = 0
    for t in range(n_targets):
        _copy(target_spectra[t, :p], stacked[:p])
        for s in range(n_sources):
            _orthonormalize(overlap[t, :, s], work, beta[t, s], mixing)
            if width == 0:
                continue
            _copy(source_spectra[s], stacked[p:])
            np.dot(mixing, stacked, residuals)
            _copy(target_spectra[t, p], response)
            for h in range(q):
                lane = done % LANES
                _step(response, residuals[h], beta[t, s, h], power[lane], power[LANES + lane])
                done += 1
                if lane == LANES - 1 or done == beta.size:
                    _bartlett_sums(power, z, plan, sums[done - lane - 1 :])
    return beta, sums[: beta.size].reshape(beta.shape)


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
    # A row holds: the Gram matrix | the product with the present | the mixing coefficients.
    for h in range(q):
        row = work[h]
        for i in range(row.size):
            row[i] = 0
        row[h] = row[q + 1 + p + h] = 1
        row[q] = overlap[p, h]
        for j in range(p):
            row[q + 1 + j] = -overlap[j, h]
    for h in range(q):
        for j in range(p):
            for i in range(q):
                work[h, i] += work[h, q + 1 + j] * overlap[j, i]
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
def _bartlett_sums(power: Array, z: Array, plan: Plan, sums: Array) -> None:
    """Add Σ w(u) a(u) b(u) for each lane, with a and b as the two parts of one complex FFT."""
    n_runs, size = plan.weights.shape
    for run in range(n_runs):
        for f in range(size):
            for lane in range(2 * LANES):
                z[f, lane] = power[lane, run * size + f]
        for i in range(plan.steps.shape[0]):
            start, length, radix = plan.steps[i, 0], plan.steps[i, 1], plan.steps[i, 2]
            gap, turn = length // radix, size // length
            for k in range(gap):
                at, w = start + k, plan.roots[k * turn]
                if radix == 2:
                    _butterfly2(z[at], z[at + gap], w)
                else:
                    _butterfly3(z[at], z[at + gap], z[at + 2 * gap], w, w * w)
        for u in range(size):
            # Outputs u and size - u separate into the transforms of the two real inputs.
            x, y = z[plan.place[u]], z[plan.place[-u]]
            c, s, weight = plan.shift[u].real, plan.shift[u].imag, plan.weights[run, u]
            for i in range(LANES):
                a = c * (x[i] + y[i]) - s * (x[LANES + i] - y[LANES + i])
                b = c * (x[LANES + i] + y[LANES + i]) + s * (x[i] - y[i])
                sums[i] += np.float32(0.25) * weight * a * b


@_compiled
def _butterfly2(a: Array, b: Array, w: complex) -> None:
    for i in range(LANES):
        j = LANES + i
        ar, ai, br, bi = a[i], a[j], b[i], b[j]
        a[i], a[j] = ar + br, ai + bi
        b[i], b[j] = _turn(ar - br, ai - bi, w)


@_compiled
def _butterfly3(a: Array, b: Array, c: Array, w: complex, w2: complex) -> None:
    half, sine = np.float32(0.5), np.float32(np.sqrt(0.75))
    for i in range(LANES):
        j = LANES + i
        sum_r, sum_i = b[i] + c[i], b[j] + c[j]
        side_r, side_i = sine * (b[j] - c[j]), sine * (c[i] - b[i])
        mid_r, mid_i = a[i] - half * sum_r, a[j] - half * sum_i
        a[i], a[j] = a[i] + sum_r, a[j] + sum_i
        b[i], b[j] = _turn(mid_r + side_r, mid_i + side_i, w)
        c[i], c[j] = _turn(mid_r - side_r, mid_i - side_i, w2)


@_compiled
def _turn(real: float, imag: float, w: complex) -> tuple[float, float]:
    return real * w.real - imag * w.imag, real * w.imag + imag * w.real
