"""The chain of partial correlations behind every measure, by QR in double precision.

Wilks' criterion of two sets of series, given a third, is the product

    Λ = Π (1 - rᵢ²)

over each column of one with each column of the other, given the third set and the earlier columns
of both. Mutual information is -log(Λ)/2, and Granger causality is -log Λ. See
Cliff et al. (2021, Physical Review Research 3, 013145).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcstats._types import Array
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett

# A column is lost to rounding once regression leaves less than this share of its length. High
# lags of band-passed series keep about 1e-5.
RANK_TOLERANCE = 1e-10
# Two series whose correlation leaves less than this share of the variance are copies.
COPY_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Chain:
    """One row per test and one column per term. Rows of NaN mark linear dependence."""

    r: Array
    sample_size: Array | None  # η; None where only a classical test, or none, is wanted
    n_given: Array  # conditioning columns of each term (or each test and term), less the intercept
    n_responses: int = 1
    n_lags: int | None = None  # of each source series, if the terms come from several

    @cached_property
    def minus_log_lambda(self) -> Array:
        """Return -log of Wilks' criterion: Granger causality, or twice the mutual information."""
        return -np.log1p(-(self.r**2)).sum(axis=1)


def conditioning_counts(n_given: int, n_x: int, n_y: int) -> Array:
    return n_given + np.add.outer(np.arange(n_x), np.arange(n_y)).ravel()


def unit(columns: Array) -> Array:
    """Scale (..., rows) to unit length; zeros stay zero."""
    length = np.sqrt(np.einsum("...t,...t->...", columns, columns))[..., None]
    return columns / np.where(length > 0, length, 1)


def standardize(series: Array, axis: TimeAxis) -> tuple[Array, Array]:
    """Centre and scale (columns, volumes) by its kept volumes, and flag the constant columns.

    A column with NaN or infinite values counts as constant. Censored volumes and constant columns
    come back as zeros.
    """
    kept = np.array(series if axis.kept.all() else series[:, axis.rows], order="C")
    peak = spread = np.zeros((len(kept), 1))
    for run in (kept[:, rows] for rows in axis.runs):
        with np.errstate(invalid="ignore"):
            mean, high, low = (f(run, axis=1, keepdims=True) for f in (np.mean, np.max, np.min))
            run -= mean
            spread = np.max([spread, high - mean, mean - low], axis=0)
        peak = np.max([peak, high, -low], axis=0)
    constant = ~(spread > 1e-13 * peak)
    # A power of two scales exactly, so a single test and a matrix see the same numbers.
    kept *= np.ldexp(1.0, -np.frexp(np.where(constant, 1, spread))[1].clip(min=-1000))
    kept[constant[:, 0]] = 0
    if axis.rows.size == axis.kept.size:
        return kept, constant[:, 0]
    placed = np.zeros(series.shape)
    placed[:, axis.rows] = kept
    return placed, constant[:, 0]


def orthonormalize(columns: Array) -> tuple[Array, Array]:
    """Orthonormalise (..., columns, rows) in order. Also give the triangle: columns = Rᵀ Q."""
    q, r = np.linalg.qr(columns.swapaxes(-1, -2))
    signs = np.where(np.diagonal(r, axis1=-2, axis2=-1) < 0, -1.0, 1.0)[..., None]
    return np.multiply(q.swapaxes(-1, -2), signs, order="C"), r * signs


def independent(triangle: Array) -> Array:
    """Tell, from the triangle of `orthonormalize`, which columns add something new."""
    left = np.diagonal(triangle, axis1=-2, axis2=-1)
    return left > RANK_TOLERANCE * np.linalg.norm(triangle, axis=-2)


def response_lengths(beta: Array, left: Array) -> Array:
    """Return the length of the response's residual before each term.

    `beta` holds its coordinates on the orthonormal predictors, `left` its final length. Summing
    from the end avoids cancellation.
    """
    return np.sqrt(np.cumsum(beta[..., ::-1] ** 2, axis=-1)[..., ::-1] + left[..., None] ** 2)


def partial_correlations(
    x: Array,
    y: Array,
    given: Array,
    bartlett: Bartlett | None,
    *,
    n_removed: int = 0,
    under_null: bool = False,
) -> Chain:
    """Run the chain for a stack of tests on centred (tests, columns, rows) arrays.

    Each column of x meets each column of y, given `given` and the earlier columns of both.
    `n_removed` counts columns that were regressed out beforehand.

    A term's η comes from the autocorrelations of its own two residuals. `under_null`, where x is
    one column, it comes from those of x given `given`, and of each column of y given only the
    earlier ones.
    """
    n_given, n_x, n_y = given.shape[1], x.shape[1], y.shape[1]
    basis, triangle = orthonormalize(np.concatenate([given, y, x], axis=1))
    valid = independent(triangle).all(axis=-1)
    # From here on a residual is a short vector of coordinates in the basis.
    coordinates = triangle[:, n_given:, n_given:].swapaxes(-1, -2)
    coordinates[~valid] = np.eye(n_x + n_y)
    spectra = bartlett.spectra(basis[:, n_given:]) if bartlett and not under_null else None
    r, sizes = [], []
    for g in range(n_x):
        axes, small = orthonormalize(coordinates[:, np.r_[n_y : n_y + g, :n_y, n_y + g]])
        axes, response = axes[:, g:], small[:, g:, -1]
        lengths = response_lengths(response[:, :-1], response[:, -1])
        r.append(response[:, :-1] / lengths)
        if bartlett and under_null:
            residual = unit(coordinates[:, n_y:] @ basis[:, n_given:])
            own = np.concatenate([residual, orthonormalize(y)[0]], axis=1)
            sums = bartlett.lagged_sums(bartlett.spectra(own))
            sizes.append(bartlett.sample_size(sums[:, :1], sums[:, 1:]))
        elif bartlett and spectra is not None:
            residuals = np.cumsum((response[..., None] * axes)[:, ::-1], axis=1)[:, :0:-1]
            a = bartlett.lagged_sums((residuals / lengths[..., None]) @ spectra)
            sizes.append(bartlett.sample_size(a, bartlett.lagged_sums(axes[:, :-1] @ spectra)))
    correlations = np.concatenate(r, axis=1)
    valid &= (1 - correlations**2 > COPY_TOLERANCE).all(axis=1)
    correlations[~valid] = np.nan
    return Chain(
        correlations,
        np.concatenate(sizes, axis=1) if sizes else None,
        conditioning_counts(n_given + n_removed, n_x, n_y),
        n_x,
    )
