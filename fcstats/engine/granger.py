"""Granger causality between pairs of regions.

Lags of band-passed series are too collinear for normal equations. So each region's lags are
orthonormalised once, and a pair's chain follows from the inner products of two such bases.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from fcstats._types import Array
from fcstats.engine import _kernel, multivariate
from fcstats.engine.problem import Problem, Record, chunks
from fcstats.engine.threads import Map
from fcstats.stats.bartlett import to_sample_size
from fcstats.stats.chain import Chain, independent, orthonormalize, response_lengths

_TARGET_VALUES = 2**24  # in the target bases held at one time
_TASK_TERMS = 2**14  # so that a task outweighs its Python overhead
_SOURCE_LAGS = (96, 384)  # in one task: enough for a fast matrix product, yet within the cache


class _Bases(NamedTuple):
    nodes: Array
    basis: Array  # (nodes, columns, rows)
    spectra: Array
    full_rank: Array


def run(problem: Problem, record: Record, parallel: Map) -> None:
    doubtful = np.zeros_like(problem.wanted)
    for p, q, edges in problem.lag_groups():
        group = _Pairwise(problem, p, q, record, doubtful)
        most = _TARGET_VALUES / ((p + 1) * group.axis.rows.size)
        for batch in chunks(np.flatnonzero(edges.any(axis=0)), most):
            targets = parallel(partial(group.bases, as_target=True), chunks(batch, 512 / p + 1))
            lags = np.clip(_TASK_TERMS / batch.size, *_SOURCE_LAGS)
            sources = chunks(np.flatnonzero(edges.any(axis=1)), min(lags / q + 1, 90))
            parallel(partial(group.test, targets=targets), sources)
    multivariate.run(problem.restrict(doubtful), record, parallel)


def orthonormal(columns: Array) -> tuple[Array, Array]:
    """Orthonormalise each (columns, rows) block in order, and tell which have full rank.

    Two Cholesky passes are several times faster than Householder's QR, and as accurate if the
    first leaves a nearly orthonormal block.
    """
    with suppress(np.linalg.LinAlgError):
        first = np.linalg.cholesky(columns @ columns.swapaxes(1, 2))
        rough = np.linalg.inv(first) @ columns
        second = np.linalg.cholesky(rough @ rough.swapaxes(1, 2))
        if np.abs(second - np.eye(second.shape[1])).max() < 1e-3:
            return np.linalg.inv(second) @ rough, np.ones(len(columns), dtype=bool)
    basis, triangle = orthonormalize(columns)
    return basis, np.all(independent(triangle), axis=1)


class LagGroup:
    """The edges that share their orders, and so their rows."""

    def __init__(self, problem: Problem, p: int, q: int, record: Record, doubtful: Array) -> None:
        self.problem, self.p, self.q, self.record, self.doubtful = problem, p, q, record, doubtful
        self.axis = problem.axis.with_lags(max(p, q))
        self.bartlett = problem.bartlett(self.axis)
        self.plan = _kernel.Plan.of(self.bartlett)

    def hand_over(
        self, sources: Array, targets: Array, beta: Array, sums: Array, n_given: Array
    ) -> None:
        """Record what the kernel gave for these edges, and mark those that it cannot be sure of.

        `n_given` counts the conditioning columns, once for all edges or in a row for each.
        """
        left = 1 - (beta**2).sum(axis=-1)
        good = left > _kernel.MAX_GAIN**-2  # NaN is not
        self.doubtful[sources[~good], targets[~good]] = True
        lengths = response_lengths(beta[good], np.sqrt(left[good]))
        size = to_sample_size(sums[good] / lengths**2) if self.bartlett else None
        counts = (n_given[good] if n_given.ndim else n_given) + np.arange(self.q)
        chain = Chain(beta[good] / lengths, size, counts)
        self.record(sources[good], targets[good], chain, self.axis)


class _Pairwise(LagGroup):
    def bases(self, nodes: Array, as_target: bool) -> _Bases:
        series = self.problem.series[nodes, None]
        columns = self.axis.past(series, self.p if as_target else self.q)
        if as_target:
            columns = np.concatenate([columns, self.axis.present(series)], axis=1)
        basis, full_rank = orthonormal(columns)
        return _Bases(nodes, basis, _kernel.spectra(self.bartlett, basis), full_rank)

    def test(self, nodes: Array, targets: list[_Bases]) -> None:
        source = self.bases(nodes, as_target=False)
        parts = [self._chains(source, target) for target in targets]
        beta, sums = (np.concatenate(part) for part in zip(*parts, strict=True))
        others = np.concatenate([target.nodes for target in targets])
        wanted = self.problem.wanted[np.ix_(nodes, others)].T
        j, i = np.nonzero(wanted)
        self.hand_over(nodes[i], others[j], beta[wanted], sums[wanted], np.array(self.p))

    def _chains(self, source: _Bases, target: _Bases) -> tuple[Array, Array]:
        n_rows = self.axis.rows.size
        overlap = target.basis.reshape(-1, n_rows) @ source.basis.reshape(-1, n_rows).T
        overlap = overlap.reshape(*target.basis.shape[:2], *source.basis.shape[:2])
        beta, sums = _kernel.call(
            _kernel.chains, overlap, target.spectra, source.spectra, self.plan
        )
        beta[~(target.full_rank[:, None] & source.full_rank)] = np.nan
        return beta, sums
