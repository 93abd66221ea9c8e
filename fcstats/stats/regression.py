"""One linear model for many responses.

The k tested coefficients β = (XᵀX)⁻¹Xᵀy have Wald's statistic W = βᵀV⁻¹β. With the cluster-robust V
of `sandwich` and its η,

    F = W (η - k + 1) / (η k),    on k and η - k + 1 degrees of freedom

(Tipton and Pustejovsky 2015, Journal of Educational and Behavioral Statistics 40, 604-634). With
equal variances, V and F are those of ordinary least squares.

η is an average over all contrasts, but an extreme F comes mostly from a contrast that rests on few
people. So the p-value is also looked up with the degrees of freedom of the contrast whose t is the
largest, and is at least half of that. This changes only the far tail, where one level is small.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse, special

from fcstats._types import Array
from fcstats.stats.clusters import Rows
from fcstats.stats.means import known_mean
from fcstats.stats.sandwich import ContrastDof, adjusted_term, dof_left_by_scales, hotelling_dof
from fcstats.stats.skew import Skewness, shown_tails, skew_of_sum, skew_score, unskewed, with_pooled

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]
_TOLERANCE = 1e-9
_BLOCK_VALUES = 2**20
_TASK_BLOCKS = 16
# Fitted: with Gaussian errors and 3-10 levels of 5-80 people, that second p-value is two to four
# times too large at 0.001 and below. `benchmarks/levels.py tails` confirms the half on real values.
_OF_WEAKEST_CONTRAST = 0.5


class Responses(Protocol):
    """A table of rows × responses that is only ever read some columns at a time."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def take(self, indices: Any, axis: Any) -> Any: ...


@dataclass(frozen=True)
class Fit:
    """One value for each response, NaN where the rows that have it cannot test the term."""

    statistic: Array  # t, or F for a term of several columns
    effect: Array
    standard_error: Array
    dof: Array
    pvalue: Array
    skew: Array  # of the effect, as far as the p-value allows for it
    residual_sd: Array
    residual_dof: Array
    cohens_f: Array
    n_people: Array
    estimates: Array  # (estimates, responses)
    residuals: Array  # under the null, scaled, 0 where missing, and reduced as was asked
    patterns: Array  # (rows, patterns): the distinct sets of rows that have a response
    pattern_of: Array


class _Tests(NamedTuple):
    """The test of the term, with one value for each response."""

    statistic: Array
    effect: Array
    standard_error: Array
    dof: Array
    pvalue: Array
    skew: Array
    residual_sd: Array
    residual_dof: Array
    cohens_f: Array
    skew_of_scores: Array  # which the clusters' own contributions show

    @classmethod
    def untested(cls, n_responses: int) -> _Tests:
        return cls(**{name: np.full(n_responses, np.nan) for name in cls._fields})

    def fill(self, responses: Array, found: _Tests) -> None:
        for name in self._fields:
            getattr(self, name)[responses] = getattr(found, name)


@dataclass(frozen=True)
class Estimates:
    """Further combinations of a design's coefficients, such as each level's adjusted mean."""

    design: Array
    weights: Array  # (estimates, the design's columns)

    def operator(self, present: Array, rows: Rows) -> Array:
        """Return the matrix from responses to estimates, with NaN for any that these rows lack.

        What can be estimated within people is, and the rest from what that leaves.
        """
        lengths = np.linalg.norm(self.design, axis=0)
        design, weights = self.design[present] / lengths, self.weights / lengths
        to_coefficients, unknown = _inverse(rows.absorbed_columns(design))
        if rows.within:
            to_rest, still_unknown = _inverse(design @ unknown)
            to_coefficients += unknown @ (to_rest - (to_rest @ design) @ to_coefficients)
            unknown = unknown @ still_unknown
        sizes = np.linalg.norm(weights, axis=1, keepdims=True)
        lacking = (np.abs(weights @ unknown) > 1e-6 * sizes).any(axis=1, keepdims=True)
        return np.where(lacking, np.nan, weights @ to_coefficients)


def _inverse(columns: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverse of columns of about unit length, and what they leave undecided."""
    left, values, right = np.linalg.svd(columns, full_matrices=len(columns) < columns.shape[1])
    rank = np.count_nonzero(values > _TOLERANCE)
    return right[:rank].T / values[:rank] @ left[:, :rank].T, right[rank:].T


def basis_of(columns: Array) -> Array:
    """Return an orthonormal basis of the columns, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    return linalg.orth(columns, _TOLERANCE) if columns.size else columns


def fit(
    values: Responses,
    term: Array,
    nuisance: Array,
    spread: Array | None = None,
    *,
    rows: Rows | None = None,
    scales: Array | None = None,
    equal_variance: bool = False,
    estimates: Estimates | None = None,
    reduction: sparse.csr_array | None = None,
    tails: Array | None = None,
    parallel: Map = map,
) -> Fit:
    """Test `term` in each column of (rows, responses), leaving out its NaN.

    `spread` says that the responses are skewed to the right, and gives each row's relative scatter.
    The p-value then allows for that skew. `scales` are the rows' scatter as seen in all responses,
    where they are not alike. `reduction` turns the residuals into what a resampling needs of them;
    without it, none are kept. With `tails`, only some responses are skewed: it holds 1 for a long
    tail to the right, -1 for one to the left, and 0 for neither.
    """
    n_rows, n_responses = values.shape
    everyone = rows or Rows.independent(n_rows)
    step = max(1, _BLOCK_VALUES // (n_rows * term.shape[1]))
    patterns, pattern_of = _patterns(values, step)
    tests = _Tests.untested(n_responses)
    n_people = np.zeros(n_responses, dtype=int)
    further = np.full((len(estimates.weights) if estimates else 0, n_responses), np.nan)
    residuals = np.zeros((0 if reduction is None else reduction.shape[0], n_responses), np.float32)

    # A weak edge scatters as `spread` says, and a strong one more as the `scales` do.
    spreads = [] if spread is None else [x for x in (spread, scales) if x is not None]

    def work(responses: Array) -> None:
        present = patterns[:, pattern_of[responses[0]]]
        ours = everyone.take(present)
        own_scales = None if scales is None else scales[present]
        model = LinearModel(term[present], nuisance[present], ours, own_scales, equal_variance)
        if model.fault:
            return
        n_people[responses] = len(ours.people)
        skewnesses = [Skewness(model.design_basis, ours, sizes[present]) for sizes in spreads]
        operator = estimates.operator(present, ours) if estimates else None
        reducing = None if reduction is None else reduction[:, np.flatnonzero(present)]
        for block in np.split(responses, range(step, responses.size, step)):
            known = values.take(block, axis=1)[present]
            found, null = model.test(known, skewnesses, 1 if tails is None else tails[block])
            tests.fill(block, found)
            if operator is not None:
                further[:, block] = operator @ known
            if reducing is not None:
                residuals[:, block] = reducing @ null

    ranked = np.argsort(pattern_of, kind="stable")
    alike = np.split(ranked, np.cumsum(np.bincount(pattern_of))[:-1])
    most = step * _TASK_BLOCKS
    list(parallel(work, (some[i : i + most] for some in alike for i in range(0, some.size, most))))
    skew, pvalue = tests.skew, tests.pvalue
    own_slopes = everyone.within and not everyone.are_pairs and not equal_variance
    if spread is not None and term.shape[1] == 1 and own_slopes:
        skew = with_pooled(skew, tests.skew_of_scores) * (1 if tails is None else np.abs(tails))
        pvalue = special.fdtrc(1, tests.dof, unskewed(tests.statistic, skew) ** 2)
    return Fit(
        statistic=tests.statistic,
        effect=tests.effect,
        standard_error=tests.standard_error,
        dof=tests.dof,
        pvalue=pvalue,
        skew=skew,
        residual_sd=tests.residual_sd,
        residual_dof=tests.residual_dof,
        cohens_f=tests.cohens_f,
        n_people=n_people,
        estimates=further,
        residuals=residuals,
        patterns=patterns,
        pattern_of=pattern_of,
    )


def long_tails(values: Responses, term: Array, nuisance: Array, rows: Rows) -> Array:
    """Return the `tails` that the residuals show, for responses of which nothing is known."""
    n_rows, n_responses = values.shape
    basis = basis_of(rows.absorbed_columns(np.hstack([nuisance, term])))
    step, scores = max(1, _BLOCK_VALUES // n_rows), []
    for block in np.split(np.arange(n_responses), range(step, n_responses, step)):
        known = values.take(block, axis=1)
        missing = np.isnan(known)
        errors = rows.absorbed(np.where(missing, known_mean(known), known))
        errors = (errors - basis @ (basis.T @ errors)) * ~missing
        scores.append(skew_score(errors))
    return shown_tails(np.concatenate(scores))


def _patterns(values: Responses, step: int) -> tuple[Array, Array]:
    n_rows, n_responses = values.shape
    numbers: dict[bytes, int] = {}
    pattern_of = []
    for block in np.split(np.arange(n_responses), range(step, n_responses, step)):
        known = np.packbits(~np.isnan(values.take(block, axis=1)), axis=0)
        pattern_of += [numbers.setdefault(column.tobytes(), len(numbers)) for column in known.T]
    packed = np.frombuffer(b"".join(numbers), np.uint8).reshape(len(numbers), -1)
    return np.unpackbits(packed, axis=1, count=n_rows).view(bool).T, np.array(pattern_of)


class LinearModel:
    """A design on the rows that have some responses. `fault` says why it can test nothing."""

    def __init__(
        self,
        term: Array,
        nuisance: Array,
        rows: Rows,
        scales: Array | None = None,
        equal_variance: bool = False,
    ) -> None:
        self.rows, self.dof, self._equal_variance = rows, 0.0, equal_variance
        self.decisive = np.zeros(len(term), dtype=bool)
        self.fault = self._prepare(term, nuisance, scales)

    def _prepare(self, term: Array, nuisance: Array, scales: Array | None) -> str:
        k = term.shape[1]
        if len(term) < k + 2:
            return "too few"
        self.nuisance = basis_of(self.rows.absorbed_columns(nuisance))
        left = self.rows.absorbed(term)
        self.term, triangle = np.linalg.qr(left - self.nuisance @ (self.nuisance.T @ left))
        if (np.abs(np.diagonal(triangle)) <= _TOLERANCE * np.linalg.norm(term, axis=0)).any():
            return "confounded"
        self.to_coefficients = np.linalg.inv(triangle)
        self.design_basis = np.hstack([self.nuisance, self.term])
        intercepts = len(self.rows.people) if self.rows.within else 0
        self._residual_dof = len(term) - self.design_basis.shape[1] - intercepts
        if self._equal_variance:
            self.dof = self._residual_dof
            return "" if self.dof >= 1 else "too few"
        adjusted, self.decisive = adjusted_term(self.design_basis, k, self.rows.clusters)
        if self.decisive.any():
            return "one cluster decides"
        self._to_scores = [self.rows.clusters.summing(column) for column in adjusted.T]
        self._contrasts = ContrastDof(self.design_basis, adjusted, self.rows.clusters, scales)
        eta = hotelling_dof(self.design_basis, adjusted, self.rows.clusters)
        if eta < k - 1e-9:
            self.dof = eta - k + 1
            return "too few"
        if scales is not None:
            eta = max(eta * dof_left_by_scales(adjusted, self.rows.clusters, scales), k)
        self.dof = eta - k + 1
        return ""

    def test(
        self, values: Array, skewnesses: list[Skewness], tails: Array | int = 1
    ) -> tuple[_Tests, Array]:
        """Return the tests, and the scaled residuals under the null."""
        k = self.term.shape[1]
        null = self.rows.absorbed(values)
        null = null - self.nuisance @ (self.nuisance.T @ null)
        projection = self.term.T @ null
        errors = null - self.term @ projection
        seen = np.zeros(values.shape[1])
        unexplained = np.einsum("iv,iv->v", errors, errors)
        if self._equal_variance:
            covariance = np.multiply.outer(unexplained / self.dof, np.eye(k))
            to_f = 1 / k
        else:
            scores = np.stack([summing @ errors for summing in self._to_scores])
            covariance = np.einsum("sgv,tgv->vst", scores, scores, optimize=k > 2)
            to_f = self.dof / (k * (self.dof + k - 1))
            if skewnesses and self.rows.within:
                seen = skew_of_sum(scores[0]) * np.sign(self.to_coefficients[0, 0])
        # A response with no scatter left, in one direction or in all, has no standard error.
        floor = 1e-20 * np.einsum("iv,iv->v", values, values) / len(values)
        valid = np.linalg.eigvalsh(covariance)[:, 0] > floor
        covariance[~valid] = np.eye(k)
        coefficients = self.to_coefficients @ projection
        # The contrast whose t is the largest; its square is Wald's statistic.
        contrast = np.linalg.solve(covariance, projection.T[..., None])[..., 0].T
        wald = (projection * contrast).sum(axis=0)
        skew = np.zeros(wald.shape)
        if skewnesses:  # the one that leaves the least evidence counts
            weights = self.term @ contrast
            skews = (
                np.array(
                    [
                        x.of_contrast(weights, errors * tails, self._equal_variance)
                        for x in skewnesses
                    ]
                )
                * tails
            )
            weakest = np.abs(unskewed(np.sqrt(wald), skews)).argmin(axis=0)
            skew = skews[weakest, np.arange(wald.size)]
        f = to_f * unskewed(np.sqrt(wald), skew) ** 2
        pvalue = special.fdtrc(k, self.dof, f)
        if k > 1 and not self._equal_variance:
            weakest = special.fdtrc(k, np.minimum(self._contrasts.of(contrast), self.dof), f)
            pvalue = np.fmax(pvalue, _OF_WEAKEST_CONTRAST * weakest)
        if k == 1:
            error = abs(self.to_coefficients[0, 0]) * np.sqrt(covariance[:, 0, 0])
            statistic, effect = coefficients[0] / error, coefficients[0]
        else:
            statistic, error = to_f * wald, np.full(wald.shape, np.nan)
            effect = coefficients.max(axis=0, initial=0) - coefficients.min(axis=0, initial=0)
        skew *= np.sign(effect)
        tests = _Tests(
            statistic=statistic,
            effect=effect,
            standard_error=error,
            dof=np.full(wald.shape, self.dof),
            pvalue=pvalue,
            skew=skew,
            residual_sd=np.sqrt(unexplained / max(self._residual_dof, 1)),
            residual_dof=np.full(wald.shape, self._residual_dof),
            cohens_f=np.sqrt((projection**2).sum(axis=0) / np.where(valid, unexplained, 1)),
            skew_of_scores=seen,
        )
        scale = np.sqrt(np.einsum("iv,iv->v", null, null) / len(null))
        scaled = null / np.where(valid, scale, np.inf)
        return _Tests._make(np.where(valid, values, np.nan) for values in tests), scaled
