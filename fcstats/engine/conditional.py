"""Tests between two regions given all the others, from one QR decomposition of everything."""

from functools import partial

import numpy as np
from scipy import linalg

from fcstats._types import Array
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.axis import TimeAxis
from fcstats.stats.bartlett import Bartlett
from fcstats.stats.chain import (
    COPY_TOLERANCE,
    RANK_TOLERANCE,
    Chain,
    conditioning_counts,
    independent,
    orthonormalize,
    response_lengths,
    unit,
)

_CACHE_VALUES = 2**17


class DependentRegionsError(ValueError):
    """Some regions, or their lags, are exact combinations of the others."""


class DualBasis:
    """Residuals given all regions but a few, without a regression for each choice of the few.

    Each dual vector is orthogonal to every column but its own. So the duals of some columns span
    exactly what those columns add to the rest.
    """

    def __init__(self, problem: Problem, axis: TimeAxis, order: int) -> None:
        series = problem.series[problem.context]
        self.basis, triangle = orthonormalize(
            axis.past(series, order) if order else axis.present(series)
        )
        if not independent(triangle).all():
            raise DependentRegionsError(
                f"The regions are linearly dependent (rank {independent(triangle).sum()} for "
                f"{len(triangle)} columns), so none can be conditioned on all the others. A sharp "
                "filter or removing the mean of all regions does this."
            )
        duals = unit(linalg.solve_triangular(triangle, self.basis))
        self.duals = duals.reshape(len(series), -1, axis.rows.size)
        self._context = problem.context

    def duals_of(self, columns: Array) -> Array:
        duals = self.duals[np.searchsorted(self._context, columns)]
        return duals.reshape(*columns.shape[:-1], -1, duals.shape[-1])

    def space_of(self, columns: Array) -> Array:
        """Return an orthonormal basis of what (..., columns) add to the rest."""
        return orthonormalize(self.duals_of(columns))[0]

    def unexplained(self, series: Array) -> Array:
        flat = series.reshape(-1, series.shape[-1])
        left = flat - (flat @ self.basis.T) @ self.basis
        # What lies inside the basis leaves only rounding, which must not pass for a residual.
        left[np.linalg.norm(left, axis=1) < RANK_TOLERANCE * np.linalg.norm(flat, axis=1)] = 0
        return left.reshape(series.shape)

    def residuals(self, series: Array, space: Array) -> Array:
        """Regress everything out of `series`, except the columns behind `space`."""
        return self.unexplained(series) + (series @ space.swapaxes(-1, -2)) @ space


def run(problem: Problem, record: Record, parallel: Map) -> None:
    for p, q, edges in problem.lag_groups():
        axis = problem.axis.with_lags(max(p, q))
        family = _Granger if problem.kind.is_granger else _Undirected
        group = family(problem, axis, DualBasis(problem, axis, p), edges, q)
        parallel(partial(group.test, record=record), np.flatnonzero(edges.any(axis=1)))


def _spectra(bartlett: Bartlett, series: Array, least_variance: float) -> Array:
    """Single precision will do, unless mixing is going to cancel most of a residual."""
    return bartlett.spectra(series, np.float32 if least_variance > 1e-4 else np.float64)


class _Undirected:
    """Given the rest, region i's residual is its dual plus r times region j's."""

    def __init__(
        self, problem: Problem, axis: TimeAxis, dual: DualBasis, edges: Array, q: int
    ) -> None:
        self.axis, self.edges, self.bartlett = axis, edges, problem.bartlett(axis)
        self.n_given = np.array([problem.context.size - 2])
        duals = np.zeros((len(edges), axis.rows.size))
        duals[problem.context] = dual.duals[:, 0]
        self.r = -(duals @ duals.T)
        self.r[1 - self.r**2 <= COPY_TOLERANCE] = np.nan
        if self.bartlett:
            self.spectra = _spectra(self.bartlett, duals, np.nanmin(1 - self.r**2, initial=1))

    def test(self, node: int, record: Record) -> None:
        others = np.flatnonzero(self.edges[node])
        r, size = self.r[node, others, None], None
        if self.bartlett:
            parts = chunks(others, _CACHE_VALUES / self.spectra.shape[1])
            sizes = [self._sizes(self.bartlett, node, part) for part in parts]
            size = np.concatenate(sizes)[:, None]
        record(np.full(others.size, node), others, Chain(r, size, self.n_given), self.axis)

    def _sizes(self, bartlett: Bartlett, node: int, others: Array) -> Array:
        r = self.r[node, others, None]
        own, cross = (np.asarray(v / np.sqrt(1 - r**2), self.spectra.dtype) for v in (1, r))
        a, b = self.spectra[node], self.spectra[others]
        first, second = own * a + cross * b, own * b + cross * a
        return bartlett.sample_size(bartlett.lagged_sums(first), bartlett.lagged_sums(second))


class _Granger:
    """Given the rest, a source's lags leave the same residuals for every target."""

    def __init__(
        self, problem: Problem, axis: TimeAxis, dual: DualBasis, edges: Array, q: int
    ) -> None:
        self.problem, self.axis, self.dual, self.edges, self.q = problem, axis, dual, edges, q
        self.bartlett = problem.bartlett(axis)
        self.targets = np.flatnonzero(edges.any(axis=0))
        self.present = axis.present(problem.series[self.targets])
        self.errors = dual.unexplained(self.present)
        self.error_variance = np.einsum("it,it->i", self.errors, self.errors)
        self.error_spectra = self.bartlett.spectra(self.errors) if self.bartlett else None

    def test(self, node: int, record: Record) -> None:
        space = self.dual.space_of(np.array([node]))
        lags = self.axis.past(self.problem.series[node, None], self.q)
        # Lags up to the target's order are already in the basis.
        outside = (lags @ space.T) @ space
        if self.q > len(space):
            outside[len(space) :] += self.dual.unexplained(lags[len(space) :])
        predictors, triangle = orthonormalize(outside)
        rows = np.flatnonzero(self.edges[node, self.targets])
        restored = (self.present @ space.T)[rows]
        beta = (self.errors @ predictors.T)[rows] + restored @ (space @ predictors.T)
        total = self.error_variance[rows] + (restored**2).sum(axis=1)
        left = total - (beta**2).sum(axis=1)
        valid = independent(triangle).all() & (left > COPY_TOLERANCE * total)
        lengths = response_lengths(beta, np.sqrt(np.where(valid, left, np.nan)))
        size = None
        if self.bartlett:
            size = np.empty_like(beta)
            least = np.nanmin(lengths[:, -1] ** 2 / np.where(valid, total, np.nan), initial=1)
            spectra = _spectra(self.bartlett, np.vstack([space, predictors]), least)
            for part in chunks(np.arange(rows.size), _CACHE_VALUES / spectra.shape[1]):
                size[part] = self._sizes(
                    spectra, rows[part], restored[part], beta[part], lengths[part]
                )
        n_given = conditioning_counts(len(self.dual.basis) - len(space), 1, self.q)
        chain = Chain(beta / lengths, size, n_given)
        record(np.full(rows.size, node), self.targets[rows], chain, self.axis)

    def _sizes(
        self, spectra: Array, rows: Array, restored: Array, beta: Array, lengths: Array
    ) -> Array:
        assert self.bartlett and self.error_spectra is not None
        restored, beta, lengths = (v.astype(spectra.dtype) for v in (restored, beta, lengths))
        space, predictors = spectra[: -self.q], spectra[-self.q :]
        response = np.dot(restored, space)
        response += self.error_spectra[rows]
        sizes = np.empty(beta.shape)
        for h, sums in enumerate(self.bartlett.lagged_sums(predictors)):
            if h:
                response -= beta[:, h - 1, None] * predictors[h - 1]
            a = self.bartlett.lagged_sums(response / lengths[:, h, None])
            sizes[:, h] = self.bartlett.sample_sizes(a, sums[None])[:, 0]
        return sizes
