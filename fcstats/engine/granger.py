"""Granger causality between pairs of regions, from the bases of `lag_bases`.

    GC = log(var(target | its past) / var(target | its past, the source's past))

(Geweke 1982, Journal of the American Statistical Association 77, 304-313). The three routes differ
only in how they find each term's effective sample size.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from fcstats._types import Array
from fcstats.engine import multivariate
from fcstats.engine.lag_bases import LagGroup, coordinates, orthonormal, whitening_filters
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map

_TARGET_VALUES = 2**24  # in the target bases held at one time
_TASK_TERMS = 2**15  # so that a task outweighs its Python overhead
_SOURCE_LAGS = (192, 384)  # in one task: enough for a fast matrix product, yet within the cache
# From this order on, the fast test takes inner products in single precision, in half the time.
# Low-passed series reach such orders, and their collinear lags leave only six digits anyway.
_SINGLE_PRECISION_ORDER = 20


class _Bases(NamedTuple):
    nodes: Array
    basis: Array  # (nodes, columns, rows)
    full_rank: Array
    features: Array  # what the test needs of the columns for its sample sizes


def run(problem: Problem, record: Record, parallel: Map) -> None:
    doubtful, groups = np.zeros_like(problem.wanted), list(problem.lag_groups())
    route = _Fast if problem.under_null else _Modified if problem.window else _Statistic
    filters = None
    if len(groups) > 1:
        deepest = max(q for _, q, _ in groups)
        whiten = partial(whitening_filters, axis=problem.axis, n_lags=deepest)
        filters = np.concatenate(parallel(whiten, chunks(problem.series, 512 / deepest + 1)))
    for p, q, edges in groups:
        group = route(problem, p, q, record, doubtful)
        most = _TARGET_VALUES / ((p + 1) * group.axis.rows.size)
        for batch in chunks(np.flatnonzero(edges.any(axis=0)), most):
            targets = parallel(group.targets, chunks(batch, 768 / p + 1))
            lags = np.clip(_TASK_TERMS / batch.size, *_SOURCE_LAGS)
            sources = chunks(np.flatnonzero(edges.any(axis=1)), min(lags / q + 1, 90))
            parallel(partial(group.test, targets=targets, filters=filters), sources)
    multivariate.run(problem.restrict(doubtful), record, parallel)


class _Statistic(LagGroup):
    """The chain without its effective sample sizes, which is all that the usual tests need."""

    def targets(self, nodes: Array) -> _Bases:
        series = self.problem.series[nodes, None]
        columns = np.concatenate([self.axis.past(series, self.p), self.axis.present(series)], 1)
        return self._bases(nodes, columns, of_target=True)

    def _sources(self, nodes: Array, filters: Array | None) -> _Bases:
        columns = self.axis.past(self.problem.series[nodes, None], self.q)
        if filters is not None:
            columns = filters[nodes, : self.q, : self.q] @ columns
        return self._bases(nodes, columns, of_target=False)

    def _bases(self, nodes: Array, columns: Array, of_target: bool) -> _Bases:
        single = self.problem.under_null and self.p >= _SINGLE_PRECISION_ORDER
        basis, full_rank = orthonormal(columns, np.float32 if single else np.float64)
        return _Bases(nodes, basis, full_rank, self._features(basis, of_target))

    def test(self, nodes: Array, targets: list[_Bases], filters: Array | None) -> None:
        source, n_rows, parts = self._sources(nodes, filters), self.axis.rows.size, []
        for target in targets:
            overlap = target.basis.reshape(-1, n_rows) @ source.basis.reshape(-1, n_rows).T
            overlap = overlap.reshape(*target.basis.shape[:2], *source.basis.shape[:2])
            parts.append(self._chains(overlap, source, target))
            parts[-1][0][~(target.full_rank[:, None] & source.full_rank)] = np.nan
        beta, sums = (np.concatenate(part) for part in zip(*parts, strict=True))
        others = np.concatenate([target.nodes for target in targets])
        wanted = self.problem.wanted[np.ix_(nodes, others)].T
        j, i = np.nonzero(wanted)
        self.hand_over(nodes[i], others[j], beta[wanted], sums[wanted], np.array(self.p))

    def _features(self, basis: Array, of_target: bool) -> Array:
        return np.empty(0)

    def _chains(self, overlap: Array, source: _Bases, target: _Bases) -> tuple[Array, Array]:
        """Return the coordinates and Bartlett's sums, each as (targets, sources, lags)."""
        # A region with itself is not wanted, and would be singular.
        overlap.swapaxes(1, 2)[target.nodes[:, None] == source.nodes] = 0
        beta = coordinates(overlap)
        return beta, beta[..., :0]


class _Fast(_Statistic):
    """Each autocorrelation belongs to one region, so all Bartlett's sums are one product."""

    def _features(self, basis: Array, of_target: bool) -> Array:
        assert self.bartlett
        residuals = basis[:, -1] if of_target else basis.reshape(-1, basis.shape[-1])
        return self.bartlett.lagged_sums(self.bartlett.spectra(residuals, np.float32))

    def _chains(self, overlap: Array, source: _Bases, target: _Bases) -> tuple[Array, Array]:
        assert self.bartlett
        beta, _ = super()._chains(overlap, source, target)
        return beta, self.bartlett.variances(target.features, source.features).reshape(beta.shape)


class _Modified(_Statistic):
    """Each term of each pair has two residuals of its own, mixed from the bases' spectra."""

    def __init__(self, problem: Problem, p: int, q: int, record: Record, doubtful: Array) -> None:
        from fcstats.engine import _kernel  # only this route pays for importing Numba

        super().__init__(problem, p, q, record, doubtful)
        self._kernel = partial(_kernel.call, _kernel.chains)
        self._plan = _kernel.FftPlan.of(self.bartlett)

    def _features(self, basis: Array, of_target: bool) -> Array:
        assert self.bartlett
        return self.bartlett.spectra(basis, np.float32)

    def _chains(self, overlap: Array, source: _Bases, target: _Bases) -> tuple[Array, Array]:
        beta, sums = self._kernel(overlap, target.features, source.features, self._plan)
        return beta, sums
