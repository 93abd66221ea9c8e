"""One linear model for many responses, with standard errors that allow unequal variances."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from fcstats._types import Array

_TOLERANCE = 1e-9
_BLOCK_VALUES = 2**21
_MOST_SKEWED = np.sqrt(8)  # chi-squared with one degree of freedom


@dataclass(frozen=True)
class Fit:
    """One value for each response, NaN where the subjects who have it cannot test the term."""

    statistic: Array  # t, or F for a term of several columns
    effect: Array
    standard_error: Array
    dof: Array
    pvalue: Array
    skew: Array  # of the effect, as far as the p-value allows for it
    n_subjects: Array
    residuals: Array  # (subjects, responses) under the null, scaled, and 0 where missing
    patterns: Array  # (subjects, patterns): the distinct sets of subjects who have a response
    pattern_of: Array


def basis_of(columns: Array) -> Array:
    """Give an orthonormal basis of the columns, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    return linalg.orth(columns, _TOLERANCE) if columns.size else columns


def fit(values: Array, term: Array, nuisance: Array, spread: Array | None = None) -> Fit:
    """Test `term` in each column of (subjects, responses), leaving out its NaN.

    Standard errors are HC2. Their degrees of freedom are Satterthwaite's, as Bell and McCaffrey
    (2002) give them, and for several columns those of the Hotelling approximation of Tipton and
    Pustejovsky (2015).

    `spread` says that the responses are skewed to the right, and gives each subject's relative
    scatter. The p-value then allows for that skew.
    """
    n_responses = values.shape[1]
    missing = np.ascontiguousarray(np.packbits(np.isnan(values), axis=0).T)
    keys = missing.view(f"V{missing.shape[1]}").ravel()
    _, first, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
    patterns = ~np.isnan(values[:, first])
    scores = np.full((6, n_responses), np.nan)
    residuals = np.zeros(values.shape, np.float32)
    ranked = np.argsort(pattern_of, kind="stable")
    for present, responses in zip(
        patterns.T, np.split(ranked, np.cumsum(np.bincount(pattern_of))[:-1]), strict=True
    ):
        model = _Model.of(term[present], nuisance[present])
        if model is None:
            continue
        if spread is not None:
            model = replace(model, skewness=_Skewness.of(model, spread[present]))
        for block in np.array_split(responses, -(-responses.size * len(values) // _BLOCK_VALUES)):
            cells = np.ix_(present, block)
            scores[:, block], residuals[cells] = model.test(values[cells])
    statistic, effect, error, dof, pvalue, skew = scores
    counts = patterns.sum(axis=0)[pattern_of]
    return Fit(statistic, effect, error, dof, pvalue, skew, counts, residuals, patterns, pattern_of)


@dataclass(frozen=True)
class _Model:
    nuisance: Array  # orthonormal
    term: Array  # orthonormal, and orthogonal to the nuisance
    to_coefficients: Array
    weights: Array  # (term, term, subjects): turn squared residuals into a covariance
    eta: float
    skewness: "_Skewness | None" = None

    @classmethod
    def of(cls, term: Array, nuisance: Array) -> "_Model | None":
        if len(term) < term.shape[1] + 2:
            return None
        z = basis_of(nuisance)
        x, triangle = np.linalg.qr(term - z @ (z.T @ term))
        if (np.abs(np.diagonal(triangle)) <= _TOLERANCE * np.linalg.norm(term, axis=0)).any():
            return None
        whole = np.hstack([z, x])
        left = 1 - (whole**2).sum(axis=1)
        alone = left < _TOLERANCE  # fitted exactly, as the only subject of a site is
        if (np.abs(x[alone]) > 1e-6).any():
            return None
        weights = np.einsum("is,it->sti", x, x) / np.where(alone, np.inf, left)
        # Each entry of the covariance is a quadratic form in the errors.
        spread = sum(
            (a**2 * (2 * left - 1)).sum() + (((whole.T * a) @ whole) ** 2).sum()
            for a in weights.reshape(-1, len(x))
        )
        k = x.shape[1]
        eta = float(k * (k + 1) / (2 * spread))
        return cls(z, x, np.linalg.inv(triangle), weights, eta) if eta - k + 1 > 1 - 1e-9 else None

    def test(self, values: Array) -> tuple[Array, Array]:
        k = self.term.shape[1]
        null = values - self.nuisance @ (self.nuisance.T @ values)
        projection = self.term.T @ null
        errors = null - self.term @ projection
        covariance = np.moveaxis(self.weights @ errors**2, -1, 0)
        # A response with no scatter left, in one direction or in all, has no standard error.
        floor = 1e-20 * (values**2).mean(axis=0)
        valid = np.linalg.eigvalsh(covariance)[:, 0] > floor
        covariance[~valid] = np.eye(k)
        coefficients = self.to_coefficients @ projection
        # The contrast whose t is the largest; its square is Wald's statistic.
        contrast = np.linalg.solve(covariance, projection.T[..., None])[..., 0].T
        wald = (projection * contrast).sum(axis=0)
        skew = np.zeros(wald.shape)
        if self.skewness:
            skew = self.skewness.of_contrast(self.term @ contrast, errors)
        dof = self.eta - k + 1
        pvalue = special.fdtrc(k, dof, unskewed(np.sqrt(wald), skew) ** 2 * dof / (self.eta * k))
        if k == 1:
            error = abs(self.to_coefficients[0, 0]) * np.sqrt(covariance[:, 0, 0])
            statistic, effect = coefficients[0] / error, coefficients[0]
        else:
            statistic, error = wald / k, np.full(wald.shape, np.nan)
            effect = coefficients.max(axis=0, initial=0) - coefficients.min(axis=0, initial=0)
        skew *= np.sign(effect)
        scores = np.array([statistic, effect, error, np.full(wald.shape, dof), pvalue, skew])
        scale = np.where(valid, np.sqrt((null**2).mean(axis=0)), np.inf)
        return np.where(valid, scores, np.nan), null / scale


@dataclass(frozen=True)
class _Skewness:
    """The effect's skew, for errors of one shape and each subject's own scale.

    The shape is estimated from everybody. A small group's own residuals would not do: just when
    chance has spared it the long tail and made t large, they show no skew.
    """

    of_squares: Array
    of_cubes: Array
    scale: Array

    @classmethod
    def of(cls, model: _Model, spread: Array) -> "_Skewness":
        whole, scale = np.hstack([model.nuisance, model.term]), spread / spread.mean()
        mixing = (np.eye(len(whole)) - whole @ whole.T) * scale  # from errors to residuals
        squared = mixing * mixing
        second, third = squared.sum(axis=1), np.einsum("ij,ij->i", squared, mixing)
        inverse = 1 / np.where(second > _TOLERANCE, second, np.inf)
        of_cubes = third * inverse**3
        return cls(
            inverse / np.count_nonzero(inverse),
            of_cubes / max(of_cubes @ third, _TOLERANCE),
            scale,
        )

    def of_contrast(self, weights: Array, errors: Array) -> Array:
        squares = errors * errors
        variance = self.of_squares @ squares
        shape = self.of_cubes @ (squares * errors) / np.where(variance > 0, variance, 1) ** 1.5
        weights = weights * self.scale[:, None]
        squares = weights * weights
        size = squares.sum(axis=0)
        share = (squares * weights).sum(axis=0) / np.where(size > 0, size, 1) ** 1.5
        return share * shape.clip(0, _MOST_SKEWED)


def unskewed(t: Array, skew: Array) -> Array:
    """Take the skew out of t, by a function that rises with it.

    On t's short side it is the cubic of Hall (1992). On the long side that flattens too soon, so it
    is Wilson and Hilferty's cube root for a gamma variable whose scatter moves with its mean. The
    two agree to the second order. Both are written to hold as the skew goes to zero.
    """
    u = skew * t
    root = np.cbrt(1 + np.abs(u) / 2)
    factor = np.where(u > 0, 1 + u / 3 + u**2 / 27, 3 / (root * (root**2 + root + 1)))
    return t * factor + skew / 6


def skewed(value: Array, skew: Array) -> Array:
    """Invert `unskewed`."""
    shifted = value - skew / 6
    u = skew * shifted
    short, long = np.cbrt(1 + np.abs(u)), np.maximum(1 - np.abs(u) / 6, 0)
    with np.errstate(divide="ignore"):
        factor = np.where(u > 0, 3 / (short**2 + short + 1), (long**2 + long + 1) / (3 * long**3))
    return shifted * factor
