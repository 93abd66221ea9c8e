"""Tail probabilities of S = -Σ log Beta(n_i/2, 1/2), for many sets of n_i at once.

Cliff et al. (2021, Physical Review Research 3, 013145) sample S, which cannot reach the
p-values that a connectome needs. But its moment-generating function is known,

    M(t) = Π Γ(n_i/2 - t) Γ(n_i/2 + 1/2) / (Γ(n_i/2) Γ(n_i/2 + 1/2 - t)),

and P(S ≥ s) = ∫ M(t) exp(-ts) / t dt / 2πi. The integral is taken along a parabola through the
saddle point, on a fine and a coarse grid, and is refined if the two disagree.
"""

import numpy as np
from scipy import special

from fcstats._types import Array

_NODES_PER_ROUND = 8
_CHUNK = 2**14
# Taylor coefficients of sqrt((s/2) / sinh(s/2)), for s², s⁴, ...
_SINH_SERIES = (-1 / 48, 1 / 2560, -61 / 7741440, 1261 / 7431782400, -79 / 20761804800)


def single_term_sf(s: Array, dof: Array) -> Array:
    """Return P(S ≥ s) for one term: the incomplete beta function I(exp(-s); n/2, 1/2).

    With b = n/2 - 1/4, the density of S is proportional to exp(-bs) / sqrt(2 sinh(s/2)). Expanding
    in s turns the tail into an erfc and a few powers, several times faster than `betainc` and
    within 1e-9 of it for n ≥ 20 and s ≤ 1.
    """
    b = np.maximum(dof, 20) / 2 - 0.25
    near = np.minimum(s, 1)
    # tail and whole are ∫ x^(k - 1/2) exp(-bx) dx from s and from 0, on a common scale.
    scaled, inverse = b * near, 1 / b
    tail = special.erfc(np.sqrt(scaled))
    edge = np.exp(-scaled) * np.sqrt(scaled / np.pi) * inverse
    whole, denominator, numerator = np.ones_like(b), np.ones_like(b), tail.copy()
    inverse_squared, near_squared = inverse**2, near**2
    # The arrays are changed in place, since making new ones would take half of the time.
    for k, coefficient in zip(range(2, 12, 2), _SINH_SERIES, strict=True):
        factor = (k - 0.5) * (k - 1.5) * inverse_squared
        gain = (k - 0.5) * inverse
        gain += near
        gain *= edge
        tail *= factor
        tail += gain
        whole *= factor
        edge *= near_squared
        numerator += np.multiply(coefficient, tail, out=gain)
        denominator += np.multiply(coefficient, whole, out=gain)
    pvalue = numerator / denominator
    far = (dof < 20) | (s > 1)
    pvalue[far] = beta_sf(s[far], dof[far] / 2, 0.5)
    return pvalue


def beta_sf(s: Array, a: Array | float, b: Array | float) -> Array:
    """Return P(-log Beta(a, b) ≥ s)."""
    return special.betainc(a, b, np.exp(-s))


def log_tails(s: Array, dof: Array) -> tuple[Array, Array]:
    """Return log P(S ≥ s) and log P(S < s) for s (M,), finite and positive, and dof (M, terms).

    The smaller tail is the inverse Laplace transform of the moment-generating function, taken
    along a parabola through its saddle point, so it keeps its relative accuracy at any depth.
    """
    step = max(1, _CHUNK // dof.shape[1])
    upper, small = np.empty(s.shape, bool), np.empty(s.shape)
    for start in range(0, s.size, step):
        part = slice(start, start + step)
        a = np.ascontiguousarray(dof[part].T) / 2
        upper[part] = s[part] > _slope(a).sum(axis=0)
        small[part] = _log_tail(s[part], a, _saddle(s[part], a, upper[part]))
    large = np.log1p(-np.exp(small))
    return np.where(upper, small, large), np.where(upper, large, small)


def _slope(z: Array) -> Array:
    """Approximate ψ(z + 1/2) - ψ(z). It only places the contour, so it need not be exact."""
    return (z + 0.5) / (z * (2 * z + 0.5))


def _saddle(s: Array, a: Array, upper: Array) -> Array:
    """Solve K'(t) - 1/t = s: on (0, min a) for the upper tail, below 0 for the lower."""
    first_pole = a.min(axis=0)

    def position(x: Array) -> Array:
        return np.where(upper, first_pole / (1 + np.exp(-x)), -np.exp(-x) / s)

    x, step = np.zeros_like(s), 8.0
    for _ in range(12):
        t = position(x)
        x -= np.copysign(step, _slope(a - t).sum(axis=0) - 1 / t - s)
        step /= 2
    return position(x)


def _log_tail(s: Array, a: Array, saddle: Array) -> Array:
    """Integrate, with a flatter parabola and a finer step wherever the last try failed."""
    result = np.full(s.shape, np.nan)
    for attempt in range(6):
        todo = np.flatnonzero(np.isnan(result))
        if not todo.size:
            break
        result[todo] = _contour_integral(s[todo], a[:, todo], saddle[todo], attempt)
    return result


def _contour_integral(s: Array, a: Array, saddle: Array, attempt: int) -> Array:
    """Return the log of |∫ M(t) exp(-ts) / t dt| / 2π by the trapezoid rule, or NaN if in doubt."""
    # Lengths are in units of the distance to the first pole of M, so that nothing overflows.
    gap = a.min(axis=0) - saddle
    near, nearer = gap / (a - saddle), gap / (a - saddle + 0.25)
    second = (near**2 - nearer**2 / 2).sum(axis=0)
    third = (2 * near**3 - nearer**3).sum(axis=0)
    origin = saddle / gap
    width = (second + origin**-2) ** -0.5
    step = np.minimum(np.minimum(np.abs(origin), 1) / 3.2, 0.7 * width) / 1.5**attempt
    bend = third / (6 * second) / 6**attempt

    peak = _log_gamma_ratio(a - saddle, np.zeros(1))[0].sum(axis=0)
    odd, even, last = np.zeros_like(s), 0.5 / origin, np.ones_like(s)
    todo = np.arange(s.size)
    for first in range(1, 200 * 4**attempt, _NODES_PER_ROUND):
        y = np.arange(first, first + _NODES_PER_ROUND)[:, None] * step[todo]
        x = bend[todo] * y**2
        right, up = gap[todo] * x, gap[todo] * y
        size, angle = _log_gamma_ratio(a[:, None, todo] - (saddle[todo] + right), -up)
        size = np.exp(np.minimum(size.sum(axis=0) - peak[todo] - s[todo] * right, 1))
        angle = angle.sum(axis=0) - s[todo] * up
        rest = (1 - 2j * bend[todo] * y) / (origin[todo] + x + 1j * y)
        values = size * (np.cos(angle) * rest.real - np.sin(angle) * rest.imag)
        # An integrand that grows again has come too close to a cluster of poles.
        values[:, (np.diff(size, axis=0, prepend=last[None, todo]) > 1e-9).any(axis=0)] = np.nan
        odd[todo] += values[0::2].sum(axis=0)
        even[todo] += values[1::2].sum(axis=0)
        last[todo] = size[-1]
        todo = todo[size[-1] * np.abs(rest[-1]) > 1e-8 * np.abs(odd[todo] + even[todo])]
        if not todo.size:
            break
    odd[todo] = np.nan
    # Either half is the rule at twice the step, whose error is about the square root of ours.
    total = np.where(np.abs(odd - even) < 3e-4 * np.abs(odd + even), np.abs(odd + even), np.nan)
    at_zero = _log_gamma_ratio(a, np.zeros(1))[0].sum(axis=0)
    return peak - at_zero - saddle * s + np.log(total * step / np.pi)


def _log_gamma_ratio(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the real and imaginary parts of log Γ(z) - log Γ(z + 1/2) at z = x + iy.

    Away from the poles, -log(w)/2 - 1/(64 w²) with w = z - 1/4 is within 4e-9 of it, and many
    times cheaper than two complex log-gammas.
    """
    w = x - 0.25
    radius = np.sqrt(w * w + y * y)
    with np.errstate(divide="ignore", invalid="ignore", under="ignore"):
        inverse = 1 / radius
        cos, sin = w * inverse, y * inverse
        inverse *= inverse / 32
        real = -0.5 * np.log(radius) - (cos * cos - 0.5) * inverse
        imag = -0.5 * np.arctan2(y, w) + cos * sin * inverse
    close = (radius < 30) | ((w < 0) & (np.abs(y) < 4))
    if close.any():
        z = x[close] + 1j * np.broadcast_to(y, x.shape)[close]
        exact = special.loggamma(z) - special.loggamma(z + 0.5)
        real[close], imag[close] = exact.real, exact.imag
    return real, imag
