"""Prewhitening, the baseline that the paper compares the modified test with."""

from itertools import product

import numpy as np
from scipy import signal

import fcstats
from fcstats._types import Array

MODELS = ("AR(1)", "ARMA(1,1)", "AR(p) Burg", "AR(p) AICc", "AR(p) BIC", "ARMA(p,q) BIC")
_LONG_AR = 30


def prewhiten(x: Array, y: Array, model: str) -> tuple[Array, Array]:
    """Fit a model to the (T, 1) series x and filter both with it."""
    centred = x[:, 0] - x.mean()
    if model.startswith("ARMA"):
        ar, ma = _arma(centred, 1 if model == "ARMA(1,1)" else 5)
    else:
        order = 1 if model == "AR(1)" else fcstats.select_order(x, method=model.split()[1].lower())
        ar, ma = _burg(centred, order), np.ones(1)
    first, second = (signal.lfilter(ar, ma, s - s.mean(), axis=0)[len(ar) - 1 :] for s in (x, y))
    return first, second


def _burg(x: Array, order: int) -> Array:
    polynomial = np.ones(1)
    for k in fcstats.partial_autocorrelation(x, order)[1:]:
        padded = np.append(polynomial, 0)
        polynomial = padded - k * padded[::-1]
    return polynomial


def _arma(x: Array, most: int) -> tuple[Array, Array]:
    """Take the Hannan-Rissanen fit of lowest BIC: far quicker than likelihood."""
    shocks = signal.lfilter(_burg(x, _LONG_AR), 1, x)
    rows = np.arange(_LONG_AR + most, len(x))
    lags = rows[:, None] - np.arange(1, most + 1)
    fits = []
    for p, q in product(range(1, most + 1), repeat=2):
        design = np.hstack([x[lags[:, :p]], shocks[lags[:, :q]]])
        weights = np.linalg.lstsq(design, x[rows], rcond=None)[0]
        # Mirroring roots into the unit circle keeps the spectrum and makes the filter stable.
        roots = np.roots(np.r_[1, weights[p:]])
        ar, ma = np.r_[1, -weights[:p]], np.poly(np.where(abs(roots) > 1, 1 / roots, roots)).real
        variance = signal.lfilter(ar, ma, x)[rows].var()
        fits.append((rows.size * np.log(variance) + (p + q) * np.log(rows.size), ar, ma))
    return min(fits, key=lambda fit: fit[0])[1:]
