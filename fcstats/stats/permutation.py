"""Family-wise error by resampling: the largest statistic, and the largest connected component.

An edge's corrected p-value is the share of resamplings whose largest |t| reaches its own (max-t;
Westfall and Young 1993, Resampling-Based Multiple Testing), or whose largest component is as large
as its own (the network-based statistic; Zalesky et al. 2010, NeuroImage 53, 1197-1207).

That is exact if people can take each other's place. If some scatter more, the resampled t has other
tails than the real one. The resamplings then say only how the edges depend on each other: each edge
is given the resampled t that is as rare as its own p-value says, as in Westfall and Young's min-P.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from fcstats._types import Array
from fcstats.stats.exchangeability import Scheme, Statistics
from fcstats.stats.regression import Fit, Map

MAX_PERMUTATIONS = 10_000_000
_RESPONSES, _PERMUTATIONS = 1024, 256  # in one piece of work, which then fits in the cache
_ROUND_VALUES = 2**26  # of resampled regressors, held at one time
_ROUND_PIECES = 32
_TIES = 1e-4  # single precision tells no closer statistics apart
_COUNTED = 0.05  # resampled statistics are counted from about this p-value down
_STEPS_PER_DOUBLING, _DOUBLINGS = 256, 24  # of the grid that they are counted on


@dataclass(frozen=True)
class Network:
    """What the network-based statistic needs to know of the responses."""

    edges: Array  # each response's two nodes
    pvalue: float  # at which an edge joins a component
    by_sign: bool


@dataclass(frozen=True)
class Corrected:
    """One value for each response."""

    max_t: Array
    nbs: Array  # its component's p-value, and 1 if it is in none
    component: Array  # numbered from 1 by size, and 0 if it is in none
    n_independent: float  # the tests for which Bonferroni's rule at 5% is as strict as max-t


class _Suprathreshold(NamedTuple):
    """The statistics that pass the threshold."""

    resamplings: Array
    responses: Array
    values: Array


class _NullTail:
    """Counts how rare each size of the resampled statistics is, over all responses."""

    def __init__(self, floor: float) -> None:
        self._floor, self._counts = floor, np.zeros(_STEPS_PER_DOUBLING * _DOUBLINGS)

    def count(self, sizes: Array) -> Array:
        steps = np.log2(sizes[sizes > self._floor] / self._floor) * _STEPS_PER_DOUBLING
        return np.bincount(
            steps.astype(int).clip(max=self._counts.size - 1), None, self._counts.size
        )

    def add(self, counts: Array | int) -> None:
        self._counts += counts

    def statistic_at(self, pvalue: Array | float, n_statistics: int) -> Array:
        """Return the size that this share of all the statistics reached."""
        reached = np.cumsum(self._counts[::-1]) / n_statistics
        sizes = self._floor * 2 ** (np.arange(reached.size)[::-1] / _STEPS_PER_DOUBLING)
        return np.interp(pvalue, np.append(reached, 1), np.append(sizes, 0))


class _RoundSummary(NamedTuple):
    """What some responses give in one round."""

    maxima: Array  # in each resampling
    firsts: Array  # their statistics in the first one
    passing: list[_Suprathreshold]  # for each piece
    counts: Array | int  # for a `_NullTail`


def correct(
    fitted: Fit,
    scheme: Scheme,
    n_columns: int,
    count: int,
    generator: np.random.Generator,
    network: Network | None,
    parallel: Map,
    progress: Callable[[int, int], None] | None = None,
    exchangeable: bool = True,
) -> Corrected:
    """Resample `count` times, in rounds, so that memory does not grow with that number."""
    n_responses, dof = len(fitted.pvalue), float(np.nanmedian(fitted.dof))
    pvalue, n_tested = np.nan_to_num(fitted.pvalue, nan=1), np.isfinite(fitted.pvalue).sum()
    nominal = partial(_statistic_at, dof=dof, n_columns=n_columns, bounded=scheme.bounded)
    size = int(np.clip(_ROUND_VALUES // scheme.width, 1, _PERMUTATIONS))
    per_round = size * int(np.clip(_ROUND_VALUES // (scheme.width * size), 1, _ROUND_PIECES))
    starts = range(0, n_responses, _RESPONSES)

    def scan(
        pieces: list[Statistics], threshold: float, tail: _NullTail | None, skip: int
    ) -> list[_RoundSummary]:
        scans = list(
            parallel(partial(_scan, fitted, scheme, pieces, threshold, tail, skip), starts)
        )
        if tail:
            tail.add(sum(found.counts for found in scans))
        return scans

    threshold = float(nominal(network.pvalue)) if network else np.inf
    if network and not exchangeable:  # a trial finds the size that is as rare as the threshold
        trial = _NullTail(float(nominal(max(_COUNTED, min(2 * network.pvalue, 0.99)))))
        scan([scheme.draw(size, generator, identity=False)], np.inf, trial, 0)
        threshold = float(trial.statistic_at(network.pvalue, size * n_tested))
    tail = None if exchangeable else _NullTail(float(nominal(_COUNTED)))
    maxima, largest = np.empty(count + 1), np.zeros(count + 1)
    for first in range(0, count + 1, per_round):
        last = min(first + per_round, count + 1)
        # The design as it is counts as resampling 0.
        pieces = [
            scheme.draw(min(size, last - at) - (at == 0), generator, identity=at == 0)
            for at in range(first, last, size)
        ]
        scans = scan(pieces, threshold, tail, int(first == 0))
        maxima[first:last] = np.max([found.maxima for found in scans], axis=0)
        if first == 0:
            observed = np.concatenate([found.firsts for found in scans])
        if network:
            for number in range(len(pieces)):
                parts = zip(*(found.passing[number] for found in scans), strict=True)
                passing = _Suprathreshold(*map(np.concatenate, parts))
                sizes = _sizes(passing, network, threshold)[1]
                np.maximum.at(largest, first + number * size + passing.resamplings, sizes)
        if progress:
            progress((last - 1) * n_responses // count, n_responses)

    if tail:
        observed = np.copysign(tail.statistic_at(pvalue, count * n_tested), observed)
        maxima[0] = largest[0] = np.inf  # the design as it is always reaches its own result
    elif scheme.symmetric and np.nan_to_num(fitted.skew).any():
        # Flipping signs cannot see skew, so an edge counts for no more than its own p-value says.
        observed = observed.clip(-nominal(pvalue), nominal(pvalue))
    nbs, component = np.ones(n_responses), np.zeros(n_responses, dtype=int)
    if network:
        members = np.flatnonzero(pvalue < network.pvalue if tail else np.abs(observed) > threshold)
        ours = _Suprathreshold(np.zeros_like(members), members, observed[members])
        labels, sizes = _sizes(ours, network, threshold)
        nbs[members] = _share_at_least(largest, sizes - _TIES)
        by_size = dict.fromkeys(labels[np.argsort(-sizes, kind="stable")].tolist())
        numbers = {label: number for number, label in enumerate(by_size, start=1)}
        component[members] = [numbers[label] for label in labels.tolist()]
    pvalues = 0.05 / np.geomspace(n_tested, 1, 200)
    sizes = tail.statistic_at(pvalues, count * n_tested) if tail else nominal(pvalues)
    n_independent = 0.05 / np.interp(-np.quantile(maxima[1:], 0.95), -sizes, pvalues)
    max_t = _share_at_least(maxima, np.abs(observed) * (1 - _TIES))
    return Corrected(max_t, nbs, component, float(n_independent))


def _statistic_at(pvalue: Array | float, dof: float, n_columns: int, bounded: bool) -> Array:
    """Return the resampled statistic that has about this p-value."""
    eta = dof + n_columns - 1
    # Wald's statistic is Hotelling's, and this is its share T² / (T² + η) of the total.
    share = special.betainccinv(n_columns / 2, dof / 2, pvalue)
    wald = (eta + 1) * share if bounded else eta * share / (1 - share)
    return np.sqrt(wald) if n_columns == 1 else wald / n_columns


def _scan(
    fitted: Fit,
    scheme: Scheme,
    pieces: list[Statistics],
    threshold: float,
    tail: _NullTail | None,
    n_skipped: int,
    start: int,
) -> _RoundSummary:
    """Resample the responses from `start` on. The `tail` leaves the first few resamplings out."""
    part = slice(start, start + _RESPONSES)
    used, pattern_of = np.unique(fitted.pattern_of[part], return_inverse=True)
    residuals = np.ascontiguousarray(fitted.residuals[:, part])
    prepared = scheme.prepare(residuals, fitted.patterns[:, used], pattern_of)
    maxima: list[Array] = []
    firsts, passing, counts = [], [], []
    for piece in pieces:
        statistic = piece(prepared)
        size = np.abs(statistic)
        if tail:
            counts.append(tail.count(size if maxima else size[n_skipped:]))
        maxima.append(size.max(axis=1))
        firsts.append(statistic[0].copy())
        rows, columns = np.divmod(np.flatnonzero(size > threshold), size.shape[1])
        places = rows.astype(np.int32), (columns + start).astype(np.int32)
        passing.append(_Suprathreshold(*places, statistic[rows, columns]))
    return _RoundSummary(np.concatenate(maxima), firsts[0], passing, sum(counts))


def _sizes(passing: _Suprathreshold, network: Network, threshold: float) -> tuple[Array, Array]:
    """Lay the graphs of many resamplings, and of both signs, side by side as one graph."""
    layers = 2 * passing.resamplings.astype(int) + (network.by_sign & (passing.values < 0))
    nodes = network.edges[passing.responses] + (network.edges.max() + 1) * layers[:, None]
    return _components(nodes, (np.abs(passing.values) - threshold).clip(min=0))


def _components(nodes: Array, excess: Array) -> tuple[Array, Array]:
    """Return each edge's component and its size: its edges, with ties broken by their strength."""
    n = int(nodes.max(initial=0)) + 1
    graph = sparse.coo_array((np.ones(len(nodes)), tuple(nodes.T)), shape=(n, n))
    labels = connected_components(graph, directed=False)[1][nodes[:, 0]]
    mass = np.bincount(labels, excess)
    return labels, (np.bincount(labels) + mass / (1 + mass))[labels]


def _share_at_least(null: Array, values: Array) -> Array:
    return (null.size - np.searchsorted(np.sort(null), values)) / null.size
