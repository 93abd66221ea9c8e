"""The conditional kinds, given each pair's neighbours instead of all other regions.

Every regression is solved from inner products that all pairs share, and a residual's spectrum is
mixed from its regressors' spectra. Pairs too collinear for that take the single tests' route.
"""

from functools import partial

import numpy as np
from scipy import linalg

from fcstats._types import Array
from fcstats.engine import _kernel, multivariate
from fcstats.engine.lag_bases import LagGroup, coordinates, orthonormal
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.bartlett import to_sample_size
from fcstats.stats.chain import Chain, unit
from fcstats.stats.selection import NONE, sets_for

_TASK_PAIRS = 2048
_OVERLAP_VALUES = 2**23  # inner products held at one time


def run(problem: Problem, record: Record, parallel: Map) -> None:
    doubtful = np.zeros_like(problem.wanted)
    if problem.kind.is_granger:
        for p, q, edges in problem.lag_groups():
            _Granger(problem, p, q, record, doubtful).run(edges, parallel)
    else:
        _undirected(problem, record, doubtful, parallel)
    multivariate.run(problem.restrict(doubtful), record, parallel)


def _undirected(problem: Problem, record: Record, doubtful: Array, parallel: Map) -> None:
    table, axis, bartlett = problem.neighbors, problem.axis, problem.bartlett(problem.axis)
    assert table is not None
    series = unit(axis.present(problem.series))
    gram, plan = series @ series.T, _kernel.FftPlan.of(bartlett)
    spectra = _kernel.spectra(bartlett, series)

    def test(pairs: Array) -> None:
        sets = sets_for(table, pairs[:, 0], pairs[:, 1], directed=False)
        r, sums = _kernel.call(_kernel.partial_pairs, gram, spectra, np.hstack([sets, pairs]), plan)
        good = ~np.isnan(r)
        doubtful[tuple(pairs[~good].T)] = True
        size = to_sample_size(sums[good, None]) if bartlett else None
        n_given = (sets[good] != NONE).sum(axis=1, keepdims=True)
        record(pairs[good, 0], pairs[good, 1], Chain(r[good, None], size, n_given), axis)

    parallel(test, chunks(np.argwhere(problem.wanted), _TASK_PAIRS))


class _Granger(LagGroup):
    """A target and its neighbours make one basis, which serves every source but those neighbours.

    Each region's lags are orthonormalised first, since those of smooth series are too collinear
    for normal equations.
    """

    def run(self, edges: Array, parallel: Map) -> None:
        problem, depth = self.problem, max(self.p, self.q)
        assert problem.neighbors is not None
        self.table, self.edges = problem.neighbors, edges
        n_regions, n_rows = len(problem.series), self.axis.rows.size
        self.lags = np.zeros((n_regions, depth, n_rows))
        self.plan = _kernel.FftPlan.of(self.bartlett)
        self.spectra = _kernel.spectra(self.bartlett, self.lags[:0])
        self.spectra = np.zeros((n_regions, *self.spectra.shape[1:]), np.float32)
        self.full_rank = np.zeros(n_regions, dtype=bool)
        parallel(self._prepare, chunks(problem.context, 128 / depth + 1))
        self.source_spectra = np.ascontiguousarray(self.spectra[:, : self.q])
        if self.bartlett and problem.under_null:
            self.source_sums = self.bartlett.lagged_sums(self.source_spectra)
        for targets, regions in self._batches(_OVERLAP_VALUES / (n_regions * depth * self.p)):
            parts = parallel(self._with_all_lags, chunks(regions, 256 / self.p + 1))
            overlaps = dict(zip(regions.tolist(), (x for part in parts for x in part), strict=True))
            parallel(partial(self._test, overlaps), chunks(targets, 8))

    def _prepare(self, regions: Array) -> None:
        lags = self.axis.past(self.problem.series[regions, None], self.lags.shape[1])
        self.lags[regions], self.full_rank[regions] = orthonormal(lags)
        self.spectra[regions] = _kernel.spectra(self.bartlett, self.lags[regions])

    def _batches(self, most_regions: float) -> list[tuple[Array, Array]]:
        """Split the targets so that each batch is conditioned on only so many regions in all."""
        batches: list[tuple[list[int], set[int]]] = [([], set())]
        for target in np.flatnonzero(self.edges.any(axis=0)).tolist():
            needed = {target, *self.table[target].ravel().tolist()} - {NONE}
            if batches[-1][0] and len(batches[-1][1] | needed) > most_regions:
                batches.append(([], set()))
            batches[-1][0].append(target)
            batches[-1][1].update(needed)
        return [(np.array(targets), np.array(sorted(regions))) for targets, regions in batches]

    def _with_all_lags(self, regions: Array) -> Array:
        """Return (regions, p, all regions, lags): their past's inner products with every lag."""
        n_rows = self.lags.shape[-1]
        flat = self.lags[regions, : self.p].reshape(-1, n_rows) @ self.lags.reshape(-1, n_rows).T
        return flat.reshape(len(regions), self.p, *self.lags.shape[:2])

    def _test(self, overlaps: dict[int, Array], targets: Array) -> None:
        presents = unit(self.axis.present(self.problem.series[targets]))
        spectra = _kernel.spectra(self.bartlett, presents)
        products = presents @ self.lags.reshape(-1, presents.shape[1]).T
        products = products.reshape(len(targets), 1, *self.lags.shape[:2])
        found = []
        for target, spectrum, product in zip(targets, spectra, products, strict=True):
            first, *others = self.table[target]
            usual = self.edges[:, target] & ~np.isin(np.arange(len(self.edges)), first)
            cases = [(np.flatnonzero(usual), first)]
            for source, chosen in zip(first, others, strict=True):
                if source != NONE and self.edges[source, target]:
                    cases.append((np.array([source]), chosen))
            for sources, chosen in cases:
                given = np.append(target, chosen[chosen != NONE])
                rows = [*(overlaps[region] for region in given), product]
                pairs = np.column_stack(np.broadcast_arrays(sources, target, given.size * self.p))
                found.append((pairs, *self._chains(given, rows, spectrum, sources)))
        pairs, beta, sums = map(np.concatenate, zip(*found, strict=True))
        self.hand_over(pairs[:, 0], pairs[:, 1], beta, sums, pairs[:, 2:])

    def _chains(
        self, given: Array, rows: list[Array], present_spectrum: Array, sources: Array
    ) -> tuple[Array, Array]:
        """`rows` holds the products of the given regions' past, then of the target's present."""
        size, n_sources = given.size * self.p + 1, sources.size
        products = np.concatenate([row[:, np.append(given, sources)] for row in rows])
        gram = np.eye(size)
        gram[:, :-1] = products[:, : given.size, : self.p].reshape(size, -1)
        factor, failure = linalg.lapack.dpotrf(gram, lower=True)
        collinear = failure or np.diagonal(factor).min() ** 2 < _kernel.MIN_PIVOT
        if collinear or not self.full_rank[given].all() or not n_sources:
            return np.full((n_sources, self.q), np.nan), np.zeros((n_sources, self.q))
        to_basis = linalg.lapack.dtrtri(factor, lower=True)[0]
        overlap = to_basis @ products[:, given.size :, : self.q].reshape(size, -1)
        overlap = overlap.reshape(1, size, n_sources, self.q)
        spectra = np.vstack([*self.spectra[given, : self.p], present_spectrum])
        if self.bartlett and not self.problem.under_null:
            spectra = (to_basis.astype(np.float32) @ spectra)[None]
            found = _kernel.call(
                _kernel.chains, overlap, spectra, self.source_spectra[sources], self.plan
            )
            beta, sums = (part[0] for part in found)
        else:
            beta = coordinates(overlap)[0]
            sums = self._sums_under_null(to_basis[-1:].astype(np.float32) @ spectra, sources)
        beta[~self.full_rank[sources]] = np.nan
        return beta, sums

    def _sums_under_null(self, residual_spectrum: Array, sources: Array) -> Array:
        if not self.bartlett:
            return np.zeros((sources.size, self.q))
        own = self.bartlett.lagged_sums(residual_spectrum)
        # Picking out nearly all sources first would cost more than their products.
        chosen = sources if sources.size == 1 else slice(None)
        theirs = self.source_sums[chosen]
        sums = self.bartlett.variances(own, theirs.reshape(-1, own.shape[1])).reshape(-1, self.q)
        return sums if sources.size == 1 else sums[sources]
