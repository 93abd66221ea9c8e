"""Family-wise error by resampling: the largest statistic, and the largest connected component."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from fcstats._types import Array
from fcstats.stats.regression import Fit, Map
from fcstats.stats.shuffles import Scheme, Statistics

MOST_PERMUTATIONS = 10_000_000
_RESPONSES, _PERMUTATIONS = 1024, 256  # in one piece of work, which then fits in the cache
_ROUND_VALUES = 2**26  # of resampled regressors, held at one time
_ROUND_PIECES = 32
_TIES = 1e-4  # single precision tells no closer statistics apart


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


class _Passing(NamedTuple):
    """The statistics that pass the threshold."""

    resamplings: Array
    responses: Array
    values: Array


def correct(
    fitted: Fit,
    scheme: Scheme,
    n_columns: int,
    count: int,
    generator: np.random.Generator,
    network: Network | None,
    parallel: Map,
    progress: Callable[[int, int], None] | None = None,
) -> Corrected:
    """Resample `count` times, in rounds, so that memory does not grow with that number."""
    n_responses, dof = len(fitted.pvalue), float(np.nanmedian(fitted.dof))
    threshold = np.inf
    if network:
        threshold = float(_statistic_at(network.pvalue, dof, n_columns, scheme.bounded))
    size = int(np.clip(_ROUND_VALUES // scheme.width, 1, _PERMUTATIONS))
    per_round = size * int(np.clip(_ROUND_VALUES // (scheme.width * size), 1, _ROUND_PIECES))
    maxima, largest = np.empty(count + 1), np.zeros(count + 1)
    starts = range(0, n_responses, _RESPONSES)
    for first in range(0, count + 1, per_round):
        last = min(first + per_round, count + 1)
        # The design as it is counts as resampling 0.
        pieces = [
            scheme.draw(min(size, last - at) - (at == 0), generator, identity=at == 0)
            for at in range(first, last, size)
        ]
        scans = list(parallel(partial(_scan, fitted, scheme, pieces, threshold), starts))
        maxima[first:last] = np.max([found[0] for found in scans], axis=0)
        if first == 0:
            observed = np.concatenate([found[1] for found in scans])
        if network:
            for number in range(len(pieces)):
                parts = zip(*(found[2][number] for found in scans), strict=True)
                passing = _Passing(*map(np.concatenate, parts))
                sizes = _sizes(passing, network, threshold)[1]
                np.maximum.at(largest, first + number * size + passing.resamplings, sizes)
        if progress:
            progress((last - 1) * n_responses // count, n_responses)

    if scheme.symmetric and np.nan_to_num(fitted.skew).any():
        # Flipping signs cannot see skew, so an edge counts for no more than its own p-value says.
        limit = _statistic_at(np.nan_to_num(fitted.pvalue, nan=1), dof, n_columns, bounded=True)
        observed = observed.clip(-limit, limit)
    nbs, component = np.ones(n_responses), np.zeros(n_responses, dtype=int)
    if network:
        members = np.flatnonzero(np.abs(observed) > threshold)
        ours = _Passing(np.zeros_like(members), members, observed[members])
        labels, sizes = _sizes(ours, network, threshold)
        nbs[members] = _share_at_least(largest, sizes - _TIES)
        by_size = dict.fromkeys(labels[np.argsort(-sizes, kind="stable")].tolist())
        numbers = {label: number for number, label in enumerate(by_size, start=1)}
        component[members] = [numbers[label] for label in labels.tolist()]
    return Corrected(_share_at_least(maxima, np.abs(observed) * (1 - _TIES)), nbs, component)


def _statistic_at(pvalue: Array | float, dof: float, n_columns: int, bounded: bool) -> Array:
    """Give the resampled statistic that has about this p-value."""
    eta = dof + n_columns - 1
    # Wald's statistic is Hotelling's, and this is its share T² / (T² + η) of the total.
    share = special.betainccinv(n_columns / 2, dof / 2, pvalue)
    wald = (eta + 1) * share if bounded else eta * share / (1 - share)
    return np.sqrt(wald) if n_columns == 1 else wald / n_columns


def _scan(
    fitted: Fit, scheme: Scheme, pieces: list[Statistics], threshold: float, start: int
) -> tuple[Array, Array, list[_Passing]]:
    """Give some responses' largest statistic in each resampling, their first, and what passes."""
    part = slice(start, start + _RESPONSES)
    used, pattern_of = np.unique(fitted.pattern_of[part], return_inverse=True)
    residuals = np.ascontiguousarray(fitted.residuals[:, part])
    prepared = scheme.prepare(residuals, fitted.patterns[:, used], pattern_of)
    maxima, firsts, passing = [], [], []
    for piece in pieces:
        statistic = piece(prepared)
        size = np.abs(statistic)
        maxima.append(size.max(axis=1))
        firsts.append(statistic[0].copy())
        rows, columns = np.divmod(np.flatnonzero(size > threshold), size.shape[1])
        places = rows.astype(np.int32), (columns + start).astype(np.int32)
        passing.append(_Passing(*places, statistic[rows, columns]))
    return np.concatenate(maxima), firsts[0], passing


def _sizes(passing: _Passing, network: Network, threshold: float) -> tuple[Array, Array]:
    """Lay the graphs of many resamplings, and of both signs, side by side as one graph."""
    layers = 2 * passing.resamplings.astype(int) + (network.by_sign & (passing.values < 0))
    nodes = network.edges[passing.responses] + (network.edges.max() + 1) * layers[:, None]
    return _components(nodes, np.abs(passing.values) - threshold)


def _components(nodes: Array, excess: Array) -> tuple[Array, Array]:
    """Give each edge's component and its size: its edges, with ties broken by their strength."""
    n = int(nodes.max(initial=0)) + 1
    graph = sparse.coo_array((np.ones(len(nodes)), tuple(nodes.T)), shape=(n, n))
    labels = connected_components(graph, directed=False)[1][nodes[:, 0]]
    mass = np.bincount(labels, excess)
    return labels, (np.bincount(labels) + mass / (1 + mass))[labels]


def _share_at_least(null: Array, values: Array) -> Array:
    return (null.size - np.searchsorted(np.sort(null), values)) / null.size
