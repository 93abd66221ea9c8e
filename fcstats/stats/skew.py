"""The skew of an effect whose responses are skewed to the right, and t corrected for it.

The errors are taken to have one shape, estimated from everybody, and each row's own size. From
these follows the skew a of the effect. Before its p-value is looked up, t becomes

    t + a t²/3 + a² t³/27 + a/6             where a t > 0
    (6/a)((1 - a t/2)^(-1/3) - 1) + a/6     elsewhere.

The first is the cubic of Hall (1992, Journal of the Royal Statistical Society B 54, 221-228). For
F, the same is done along the contrast that has the largest t.

With more than two rows to a person, people's own slopes can be skewed too. A second estimate then
comes from the n clusters' contributions to the effect. Their skew is averaged over all responses
and multiplied by a small-sample factor, 1 + 8.5/n, and the larger estimate is used.
"""

import numpy as np
import scipy  # which loads its slow modules only when they are used

from fcstats._types import Array
from fcstats.stats.clusters import Grouping, Rows
from fcstats.stats.fdr import adjust

_TOLERANCE = 1e-9
MAX_SKEWED = np.sqrt(8)  # chi-squared with one degree of freedom
_BLOCK_VALUES = 2**21
_HAZEN = 8.5  # a small sample shows less skew than there is, by 1 + 8.5/n (Hazen, 1930)
_EVIDENCE = 0.01  # the false discovery rate at which a feature is taken to be skewed
_MIN_ROWS = 8  # that D'Agostino's test needs
_MANY, _MANY_OF_ALL = 5, 0.1  # if so many features are, then the others probably are too


class Skewness:
    """The effect's skew, for errors of one shape and each row's own scale.

    The shape is estimated from everybody. A small group's own residuals would not do: just when
    chance has spared it the long tail and made t large, they show no skew.
    """

    def __init__(self, design_basis: Array, rows: Rows, spread: Array) -> None:
        self._scale = spread / spread.mean()
        second, third = (_moments(design_basis, rows, self._scale, power) for power in (2, 3))
        inverse = 1 / np.where(second > _TOLERANCE, second, np.inf)
        self._of_squares = inverse / np.count_nonzero(inverse)
        self._of_cubes = third * inverse**3
        self._of_cubes /= max(float(self._of_cubes @ third), _TOLERANCE)
        # A person's own intercept takes out whatever they share with their cluster.
        self._clusters = None if rows.within or rows.clusters.are_single else rows.clusters

    def of_contrast(self, weights: Array, errors: Array, pooled_variance: bool = False) -> Array:
        """`weights` turn each column of responses into its effect.

        A robust variance rises and falls with the effect, and `unskewed` expects that. A pooled
        one hardly does, so for it this gives the skew that has the same effect on t.
        """
        squares = errors * errors
        variance = self._of_squares @ squares
        variance = np.where(variance > 0, variance, 1)
        shape = (self._of_cubes @ (squares * errors) / variance**1.5).clip(0, MAX_SKEWED)
        weights = weights * self._scale[:, None]
        squares = weights * weights
        size, third = squares.sum(axis=0), (squares * weights).sum(axis=0)
        second_moment, third_moment = size, third * shape
        if pooled_variance:
            third_moment = shape * (3 * size * weights.mean(axis=0) - third) / 2
        elif self._clusters is not None:
            # What a cluster's rows share enters the effect once, with the sum of their weights.
            standardized = errors / self._scale[:, None] / np.sqrt(variance)
            shared, shared_shape = _shared(standardized, self._clusters, shape)
            sums = self._clusters.sums(weights)
            second_moment = size + shared * ((sums * sums).sum(axis=0) - size)
            third_moment += shared_shape * ((sums * sums * sums).sum(axis=0) - third)
        return third_moment / np.where(second_moment > 0, second_moment, 1) ** 1.5


def _moments(design_basis: Array, rows: Rows, scale: Array, power: int) -> Array:
    """Return Σ_j (R_ij scale_j)^power, where R turns errors into residuals. R is never formed."""
    weights = scale**power
    total = np.empty(len(design_basis))
    if design_basis.shape[1] ** (power - 1) < len(
        design_basis
    ):  # the design's own moments are fewer
        total[:] = 0
        for column in design_basis.T if power == 3 else [np.ones(len(design_basis))]:
            moments = (design_basis.T * (weights * column)) @ design_basis
            total += column * ((design_basis @ moments) * design_basis).sum(axis=1)
    else:
        for part in np.array_split(
            np.arange(len(design_basis)), len(design_basis) ** 2 // _BLOCK_VALUES + 1
        ):
            total[part] = (design_basis[part] @ design_basis.T) ** power @ weights
    total *= (-1) ** power
    # So far R was taken for minus the hat matrix. It has more where rows share an intercept.
    i, j = rows.people.pairs() if rows.within else np.tile(np.arange(len(design_basis)), (2, 1))
    hat = np.einsum("ik,ik->i", design_basis[i], design_basis[j])
    mixing = (i == j) - np.broadcast_to(rows.leverage, len(design_basis))[i] - hat
    return total + np.bincount(i, (mixing**power - (-hat) ** power) * weights[j], len(design_basis))


def _shared(errors: Array, clusters: Grouping, shape: Array) -> tuple[Array, Array]:
    """Return the second and third moments of what two rows of a cluster have in common."""
    squares, n_pairs = errors * errors, clusters.sizes @ (clusters.sizes - 1)
    sums, sums_of_squares = clusters.sums(errors), clusters.sums(squares)
    second = (sums * sums - sums_of_squares).sum(axis=0) / n_pairs
    third = ((sums * sums_of_squares).sum(axis=0) - (squares * errors).sum(axis=0)) / n_pairs
    return second.clip(0, 1), third.clip(0, shape)


def skew_of_sum(scores: Array) -> Array:
    """Estimate the skew of the sum of (clusters, responses) centred scores."""
    n, squares = len(scores), scores * scores
    size = squares.sum(axis=0)
    skew = (squares * scores).sum(axis=0) / np.where(size > 0, size, 1) ** 1.5
    return skew * (1 + _HAZEN / n)


def skew_score(errors: Array) -> Array:
    """Return D'Agostino's normal score for each column's skewness, or 0 where there is none."""
    scores, varies = np.zeros(errors.shape[1]), errors.std(axis=0) > 0
    if len(errors) >= _MIN_ROWS and varies.any():
        centred = errors[:, varies] - errors[:, varies].mean(axis=0)
        centred /= centred.std(axis=0)
        is_symmetric = np.abs((centred * centred * centred).mean(axis=0)) < _TOLERANCE
        scores[varies] = np.where(is_symmetric, 0, scipy.stats.skewtest(centred).statistic)
    return scores


def shown_tails(scores: Array) -> Array:
    """Return the side of each response's long tail, or 0 where there is no sign of one."""
    is_shown = adjust(2 * scipy.special.ndtr(-np.abs(scores)), "bh") <= _EVIDENCE
    return np.sign(scores) * (is_shown | (is_shown.sum() >= max(_MANY, _MANY_OF_ALL * len(scores))))


def with_pooled(skew: Array, seen: Array) -> Array:
    """Allow for people's own slopes being skewed, which the rows' residuals do not show.

    A few people say little about one response's skew, so it is taken from all responses.
    """
    known = seen[~np.isnan(seen)]
    pooled = known.mean() if known.size else 0.0
    return np.where(np.abs(skew) < abs(pooled), pooled, skew)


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
