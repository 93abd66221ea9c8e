"""How a design is resampled. A cluster always moves whole.

The responses stay as they are and the tested regressor moves, so the statistics of every
resampling and response are a few matrix products. Shuffling keeps the responses' skew, so it is
used wherever clusters can take each other's place. Elsewhere their signs are flipped.

The tested column may go with the covariates, as when patients are older. So the part of it that
they explain beyond chance is taken out before it is shuffled. If they explain nothing, it is
shuffled as it is, which is exact for a randomised design.

With e the residuals under the null and x the moved regressor, freed of the covariates, a resampled
statistic is t = xᵀe / √v, where v is the robust variance of xᵀe. Shuffling x is Smith's method, and
flipping signs the wild bootstrap; see Winkler et al. (2014, NeuroImage 92, 381-397).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy import sparse, special

from fcstats._types import Array
from fcstats.stats.clusters import Grouping, Rows
from fcstats.stats.regression import basis_of

# Takes what `prepare` gave; gives (resamplings, responses) of t, or of the mean of several t².
Statistics = Callable[[Any], Array]
_MAX_PAIRS = 4  # for each row, of rows within a cluster; past that, shuffling is too slow


class Scheme(Protocol):
    name: str
    reduction: sparse.csr_array  # from the null residuals to all that is needed of them
    width: int  # values that one resampling holds
    bounded: bool  # the statistic's standard error is the null model's
    symmetric: bool  # it takes the errors to have no skew

    def draw(self, count: int, generator: np.random.Generator, identity: bool) -> Statistics:
        """Draw `count` resamplings, after the design as it is if `identity` is set."""

    def prepare(self, reduced: Array, patterns: Array, pattern_of: Array) -> Any:
        """Do the work on some responses that all resamplings share."""


def scheme_for(
    term: Array, nuisance: Array, rows: Rows, blocks: Array, equal_variance: bool = False
) -> Scheme:
    shuffled = _PooledRows if equal_variance else _Rows
    people, clusters = rows.people, rows.clusters
    if rows.within:
        if rows.are_pairs:
            each_row = Grouping(np.arange(len(term)))
            return shuffled(
                "shuffled within each person", term, nuisance, each_row, people.codes, rows
            )
        return _Signs(term, nuisance, rows)
    z = basis_of(nuisance)
    has_intercept = np.allclose(z @ z.sum(axis=0), 1)
    units = people if clusters.varies_within(term) else clusters
    if not has_intercept or units.varies_within(term):
        return _Signs(term, nuisance, rows)
    if not units.are_single and len(units) < basis_of(units.means(nuisance)).shape[1] * 2:
        return _Signs(term, nuisance, rows)  # the covariates would use up too many of the units
    families = Grouping(clusters.codes[units.first])
    if families.are_single:
        name = "shuffled among people" if len(units) == len(people) else "shuffled among clusters"
        independent = Rows.independent(len(units))
        return shuffled(name, term, nuisance, units, blocks[units.first], independent)
    if families.sizes @ (families.sizes + 1) / 2 <= _MAX_PAIRS * len(units):
        return _Families(term, nuisance, units, blocks[units.first], families)
    return _Signs(term, nuisance, rows)


class _Shuffling:
    """Shuffles a term that has one value in each unit, which is a row, a person or a cluster."""

    symmetric = False

    def __init__(self, term: Array, nuisance: Array, units: Grouping, rows: Rows) -> None:
        # A unit stands for its mean row, weighted as its rows are in the fit.
        self._weights = np.sqrt(units.sizes)[:, None]
        self.reduction = units.summing(1 / self._weights[units.codes, 0])
        self._rows, covariates = rows, rows.absorbed_columns(units.means(nuisance))
        self._term = _residualize(term[units.first], basis_of(covariates), rows)
        self._z = basis_of(covariates * self._weights)
        self._free = 1 - (self._z**2).sum(axis=1) - rows.leverage

    def _regressors(self, orders: Array) -> Array:
        """Return (columns, orders, units): the shuffled term, freed of the covariates again."""
        x = self._term[orders.T] * self._weights[:, None]
        flat = self._rows.absorbed(x.reshape(len(x), -1))
        x = (flat - self._z @ (self._z.T @ flat)).reshape(x.shape).swapaxes(0, 1)
        return orthonormal(x / np.linalg.norm(self._term, axis=0))


class _Rows(_Shuffling):
    """Units are independent, or the two rows of one person. Each shuffle gets its robust t."""

    bounded = False

    def __init__(
        self, name: str, term: Array, nuisance: Array, units: Grouping, blocks: Array, rows: Rows
    ) -> None:
        super().__init__(term, nuisance, units, rows)
        self.name, self._blocks, self.width = name, blocks, 5 * self._term.size

    def prepare(self, reduced: Array, patterns: Array, pattern_of: Array) -> Any:
        present = (self.reduction @ patterns.astype(np.float32) > 0).astype(np.float32)
        return reduced, reduced * reduced, present, pattern_of

    def draw(self, count: int, generator: np.random.Generator, identity: bool) -> Statistics:
        columns, orders = [], _with_identity(_shuffles(self._blocks, count, generator), identity)
        for x in self._regressors(orders):
            free = self._free - x**2
            weights = x**2 / np.where(free > 1e-6, free, np.inf)
            parts = x, weights * x, weights, x * x, weights * x * x
            columns.append([part.astype(np.float32) for part in parts])
        return lambda prepared: _combined([self._robust_t(c, *prepared) for c in columns])

    @staticmethod
    def _robust_t(
        column: list[Array], residuals: Array, squares: Array, present: Array, pattern_of: Array
    ) -> Array:
        x, weighted_x, weights, x_squared, weighted_x_squared = column
        length, fourth = x_squared @ present, weighted_x_squared @ present
        if present.shape[1] > 1:
            length, fourth = length[:, pattern_of], fourth[:, pattern_of]
        score = x @ residuals
        slope = score / np.maximum(length, 1e-6)
        # The weighted sum of the squared residuals that are left once the slope is fitted.
        variance = slope * fourth
        variance -= 2 * (weighted_x @ residuals)
        variance *= slope
        variance += weights @ squares
        return _studentized(score, variance)


class _PooledRows(_Rows):
    """The same shuffles, each with the ordinary t of least squares."""

    def draw(self, count: int, generator: np.random.Generator, identity: bool) -> Statistics:
        orders = _with_identity(_shuffles(self._blocks, count, generator), identity)
        columns = self._regressors(orders).astype(np.float32)
        n_fitted = len(self._free) - self._free.sum() + len(columns)

        def statistics(prepared: Any) -> Array:
            residuals, squares, present, pattern_of = prepared
            lengths = [np.maximum(x**2 @ present, 1e-6)[:, pattern_of] for x in columns]
            scores = [x @ residuals / np.sqrt(n) for x, n in zip(columns, lengths, strict=True)]
            dof = np.maximum(present.sum(axis=0) - n_fitted, 1).astype(np.float32)[pattern_of]
            variance = (squares.sum(axis=0) - sum(score**2 for score in scores)) / dof
            return _combined([_studentized(score, variance.copy()) for score in scores])

        return statistics


class _Families(_Shuffling):
    """The term differs between the people of a cluster. Clusters of one size swap their values."""

    name = "shuffled among whole clusters of the same size, and within them"
    bounded = True

    def __init__(
        self, term: Array, nuisance: Array, units: Grouping, blocks: Array, families: Grouping
    ) -> None:
        super().__init__(term, nuisance, units, Rows.independent(len(units)))
        first, second = families.pairs()
        self._pairs = first[first <= second], second[first <= second]
        self.width = (len(units) + len(self._pairs[0])) * term.shape[1]
        # Clusters may swap if their members lie in the same blocks. Each is (clusters, size).
        self._blocks, self._alike = blocks, []
        for members in families.by_size():
            members = np.take_along_axis(members, np.argsort(blocks[members], axis=1), axis=1)
            sorts = np.unique(blocks[members], axis=0, return_inverse=True)[1].ravel()
            self._alike.append((members, sorts))

    def prepare(self, reduced: Array, patterns: Array, pattern_of: Array) -> Any:
        return reduced, reduced[self._pairs[0]] * reduced[self._pairs[1]]

    def orders(self, count: int, generator: np.random.Generator) -> Array:
        orders = np.empty((count, len(self._blocks)), dtype=int)
        for members, sorts in self._alike:
            donors = members[_shuffles(sorts, count, generator)]
            mixed = np.argsort(self._blocks[donors] + generator.random(donors.shape), axis=2)
            orders[:, members] = np.take_along_axis(donors, mixed, axis=2)
        return orders

    def draw(self, count: int, generator: np.random.Generator, identity: bool) -> Statistics:
        (first, second), columns = self._pairs, []
        for x in self._regressors(_with_identity(self.orders(count, generator), identity)):
            a = (x / np.sqrt(np.where(self._free > 1e-6, self._free, np.inf))).astype(np.float32)
            # A cluster's squared score is a sum over the pairs of its members.
            weights = a[:, first] * a[:, second]
            weights[:, first != second] *= 2
            columns.append((x.astype(np.float32), weights))
        return lambda prepared: _combined(
            [_studentized(x @ prepared[0], weights @ prepared[1]) for x, weights in columns]
        )


class _Signs:
    """Flips the sign of each cluster's score under the null model."""

    name = "given a random sign in each cluster"
    bounded = symmetric = True

    def __init__(self, term: Array, nuisance: Array, rows: Rows) -> None:
        z, x = basis_of(rows.absorbed_columns(nuisance)), rows.absorbed(term)
        x = (x - z @ (z.T @ x)) / np.linalg.norm(term, axis=0)
        columns = orthonormal(x[None])[:, 0]
        self.reduction = sparse.vstack([rows.clusters.summing(c) for c in columns], format="csr")
        self._overlaps = [rows.clusters.sums(z * column[:, None]) for column in columns]
        self.width = len(rows.clusters)

    def prepare(self, reduced: Array, patterns: Array, pattern_of: Array) -> Any:
        scores = reduced.reshape(len(self._overlaps), self.width, -1)
        return scores / np.sqrt(np.maximum((scores * scores).sum(axis=1, keepdims=True), 1e-12))

    def draw(self, count: int, generator: np.random.Generator, identity: bool) -> Statistics:
        signs = np.where(generator.random((count, self.width)) < 0.5, -1, 1).astype(np.float32)
        if identity:
            signs = np.vstack([np.ones((1, self.width), np.float32), signs])
        # The covariates explain part of a flipped regressor, and its score is smaller by as much.
        left = [1 - ((signs @ overlap) ** 2).sum(axis=1) for overlap in self._overlaps]
        gains = [np.where(x > 1e-6, x, np.inf).astype(np.float32)[:, None] ** -0.5 for x in left]
        return lambda prepared: _combined(
            [gain * (signs @ scores) for gain, scores in zip(gains, prepared, strict=True)]
        )


def _shuffles(blocks: Array, count: int, generator: np.random.Generator) -> Array:
    """Return `count` orders that keep each unit in its block."""
    orders = np.empty((count, blocks.size), dtype=int)
    drawn = np.argsort(blocks + generator.random((count, blocks.size)), axis=1)
    orders[:, np.argsort(blocks, kind="stable")] = drawn
    return orders


def _with_identity(orders: Array, identity: bool) -> Array:
    return np.vstack([np.arange(orders.shape[1]), orders]) if identity else orders


def _residualize(term: Array, z: Array, rows: Rows) -> Array:
    """Take out of the term what the covariates explain beyond chance.

    Freeing a shuffled term again adds the chance part back. Were it there twice, the shuffles of a
    small group would be blurrier than the group itself, and miss the extremes of skewed responses.
    """
    left = rows.absorbed(term)
    left = left - z @ (z.T @ left)
    explained = term - left - (term - left).mean(axis=0)
    rank = z.shape[1] + (len(rows.people) if rows.within else 0)
    dof = rank - 1, len(z) - rank
    by_chance = (left**2).sum() * dof[0] / dof[1]
    # A term that may have been assigned at random is shuffled as it is, which is then exact.
    if dof[0] < 1 or (explained**2).sum() <= by_chance * special.fdtri(*dof, 0.99):
        return term
    return term - np.sqrt(1 - by_chance / (explained**2).sum()) * explained


def orthonormal(x: Array) -> Array:
    """Return the orthonormal columns nearest to (orders, units, columns), columns first."""
    if x.shape[2] == 1:
        lengths = np.linalg.norm(x, axis=1, keepdims=True)
        nearest = x / np.where(lengths > 1e-9, lengths, np.inf)
    else:
        left, spread, right = np.linalg.svd(x, full_matrices=False)
        nearest = (left * (spread > 1e-9)[:, None]) @ right
    return np.ascontiguousarray(np.moveaxis(nearest, -1, 0))


def _studentized(score: Array, variance: Array) -> Array:
    score /= np.sqrt(np.maximum(variance, 1e-6, out=variance), out=variance)
    return score


def _combined(columns: list[Array]) -> Array:
    return columns[0] if len(columns) == 1 else np.mean(np.square(columns), axis=0)
