"""The upper tail of S = -Σ log Beta(n_i/2, 1/2), quickly, where the n_i are large and alike.

With w = n/2 - 1/4, Stirling's series gives a term's moment-generating function as

    log M(t) = g(w - t) - g(w),    g(z) = -log(z)/2 - 1/(64 z²) + 5/(2048 z⁴) - ...

Let b be the largest w, and y = b / (b - t). Then M of the whole sum is y^(q/2) times a power series
in y, and y^a is the moment-generating function of a gamma variable of shape a and rate b. So S is
a mixture of those (Moschopoulos 1985, Annals of the Institute of Statistical Mathematics 37,
541-544), and

    P(S ≥ s) = Σ_k c_k Q(q/2 + k, b s),

where Q is the regularised upper incomplete gamma function.
"""

from math import comb

import numpy as np
from scipy import special

from fcstats._types import Array

_STIRLING = {2: -1 / 64, 4: 5 / 2048}  # the coefficient of each power of 1/z
# Within these, the terms that Stirling's series leaves out change the result by less than 1e-8.
_MIN_DOF, _MAX_PER_TERM = 40, 0.06
_MAX_EXPONENT = 500  # beyond it, exp(-b s) is close to underflow
_LENGTHS = (12, 24, 60)  # of the series, tried in turn
_NEGLIGIBLE = 1e-9


def upper_tail(s: Array, dof: Array) -> Array:
    """Return P(S ≥ s) for s (M,) above zero and dof (M, terms), or NaN if the series is slow."""
    rates = np.ascontiguousarray(dof.T) / 2 - 0.25
    smallest, largest = rates.min(axis=0), rates.max(axis=0)
    small = (s < _MAX_PER_TERM * len(rates)) & (s * largest < _MAX_EXPONENT)
    usable = small & (smallest > _MIN_DOF / 2)
    # Roughly where the series has its largest term. It needs a few times as many.
    peak = (len(rates) / 2 + s * largest) * (1 - rates / largest).mean(axis=0) / 2
    pvalue = np.full(s.shape, np.nan)
    for length in _LENGTHS:
        hopeful = peak + 6 * np.sqrt(peak) + 5 < length
        todo = np.flatnonzero(usable & hopeful & np.isnan(pvalue))
        if todo.size:
            pvalue[todo] = _summed(s[todo], rates[:, todo], length)
    return pvalue


def _summed(s: Array, rates: Array, length: int) -> Array:
    largest = rates.max(axis=0)
    shape, x = len(rates) / 2, s * largest
    tail = special.gammaincc(shape, x)
    step = np.exp(shape * np.log(x) - x - special.gammaln(shape + 1))
    terms = _mixture_weights(rates, largest, length)
    for k in range(length):
        terms[k] *= tail
        tail += step  # Q(a + 1, x) = Q(a, x) + x^a exp(-x) / Γ(a + 1)
        step *= x / (shape + k + 1)
    total = terms.sum(axis=0)
    converged = np.abs(terms[-2:]).sum(axis=0) < _NEGLIGIBLE * total
    return np.where(converged, np.minimum(total, 1), np.nan)


def _mixture_weights(rates: Array, largest: Array, length: int) -> Array:
    """Return c_0, c_1, ..., from the power series of their generating function's logarithm."""
    # With ρ = 1 - w/b, w - t is (b / y)(1 - ρy). So every coefficient is a sum of powers of ρ.
    rho, power = 1 - rates / largest, np.ones_like(rates)
    power_sums = np.empty((length, rates.shape[1]))
    for k in range(length):
        power.sum(axis=0, out=power_sums[k])
        power *= rho
    slopes = power_sums / 2  # k times the coefficient of y^k
    at_one = np.log(rates / largest).sum(axis=0) / 2
    inverse_squares = 1 / (rates * rates)
    for m, coefficient in _STIRLING.items():
        counts = np.array([k * comb(k - 1, m - 1) for k in range(m, length)], dtype=float)
        slopes[m:] += counts[:, None] * (coefficient / largest**m) * power_sums[:-m]
        at_one -= coefficient * (inverse_squares ** (m // 2)).sum(axis=0)
    weights = np.empty_like(slopes)
    weights[0] = np.exp(at_one)
    for k in range(1, length):
        np.einsum("jm,jm->m", slopes[k:0:-1], weights[:k], out=weights[k])
        weights[k] /= k
    return weights
