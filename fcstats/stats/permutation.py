"""Family-wise error by permutation: the largest statistic, and the largest connected component.

The tested regressor is freed of the covariates, shuffled, and freed of them again. The responses
stay as they are, so a robust t for every permutation and response is three matrix products.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from fcstats._types import Array
from fcstats.stats.regression import Fit, basis_of

_RESPONSES, _PERMUTATIONS = 1024, 256  # in one piece of work, which then fits in the cache
_TIES = 1e-4  # single precision tells no closer statistics apart


@dataclass(frozen=True)
class Corrected:
    """One value for each response."""

    max_t: Array
    nbs: Array  # its component's p-value, and 1 if it is in none
    component: Array  # numbered from 1 by size, and 0 if it is in none


def shuffles(blocks: Array, count: int, generator: np.random.Generator) -> Array:
    """Give the identity, and then `count` orders that keep each subject in its block."""
    by_block = np.argsort(blocks, kind="stable")
    orders = np.tile(np.arange(blocks.size), (count + 1, 1))
    orders[1:, by_block] = np.argsort(blocks + generator.random((count, blocks.size)), axis=1)
    return orders


def correct(
    fitted: Fit,
    term: Array,
    nuisance: Array,
    orders: Array,
    edges: Array,
    threshold: float,
    by_sign: bool,
    parallel: Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]],
    advance: Callable[[int], None],
) -> Corrected:
    """`edges` holds each response's two nodes, and `threshold` is on |t| or on F."""
    z = basis_of(nuisance)
    freed = _freed(term, z)
    pieces = [
        _Regressors(freed, z, orders[start : start + _PERMUTATIONS])
        for start in range(0, len(orders), _PERMUTATIONS)
    ]
    observed = np.empty(len(edges), np.float32)

    def scan(start: int) -> tuple[Array, Array, Array, Array]:
        part = slice(start, start + _RESPONSES)
        residuals = np.ascontiguousarray(fitted.residuals[:, part])
        squares = residuals * residuals
        used, pattern_of = np.unique(fitted.pattern_of[part], return_inverse=True)
        present = fitted.patterns[:, used].astype(np.float32)
        largest, found = [], []
        for number, piece in enumerate(pieces):
            statistic = piece.statistic(residuals, squares, present, pattern_of)
            if number == 0:
                observed[part] = statistic[0]
            size = np.abs(statistic)
            largest.append(size.max(axis=1))
            rows, columns = np.divmod(np.flatnonzero(size > threshold), size.shape[1])
            found.append((rows + number * _PERMUTATIONS, columns + start, statistic[rows, columns]))
        advance(residuals.shape[1])
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        return np.concatenate(largest), rows.astype(np.int32), columns.astype(np.int32), values

    scans = parallel(scan, range(0, len(edges), _RESPONSES))
    maxima = np.max([found[0] for found in scans], axis=0)
    rows, columns, values = (np.concatenate([found[k] for found in scans]) for k in (1, 2, 3))
    ranked = np.argsort(rows, kind="stable")
    rows, columns, values = rows[ranked], columns[ranked], values[ranked]

    # Many permutations' graphs at a time are laid side by side, as one graph.
    sizes, n_nodes = np.zeros(len(orders)), int(edges.max()) + 1
    nbs, component = np.ones(len(edges)), np.zeros(len(edges), dtype=int)
    for start in range(0, len(orders), _PERMUTATIONS):
        part = slice(*np.searchsorted(rows, [start, start + _PERMUTATIONS]))
        layers = 2 * (rows[part] - start) + (by_sign & (values[part] < 0))
        nodes = edges[columns[part]] + n_nodes * layers[:, None].astype(int)
        labels, size = _components(nodes, np.abs(values[part]) - threshold)
        np.maximum.at(sizes, rows[part], size)
        if start == 0:
            ours = rows[part] == 0
            members, our_labels, our_sizes = columns[part][ours], labels[ours], size[ours]
    nbs[members] = _share_at_least(sizes, our_sizes - _TIES)
    by_size = dict.fromkeys(our_labels[np.argsort(-our_sizes, kind="stable")].tolist())
    numbers = {label: number for number, label in enumerate(by_size, start=1)}
    component[members] = [numbers[label] for label in our_labels.tolist()]
    return Corrected(_share_at_least(maxima, np.abs(observed) * (1 - _TIES)), nbs, component)


def _freed(term: Array, z: Array) -> Array:
    """Take out of the term what the covariates explain beyond chance.

    Freeing a shuffled term again adds the chance part back. Were it there twice, the shuffles of a
    small group would be blurrier than the group itself, and miss the extremes of skewed responses.
    """
    left = term - z @ (z.T @ term)
    explained = term - left - (term - left).mean(axis=0)
    dof = z.shape[1] - 1, len(z) - z.shape[1]
    by_chance = (left**2).sum() * dof[0] / dof[1]
    # A term that may have been assigned at random is shuffled as it is, which is then exact.
    if dof[0] < 1 or (explained**2).sum() <= by_chance * special.fdtri(*dof, 0.99):
        return term
    return term - np.sqrt(1 - by_chance / (explained**2).sum()) * explained


class _Regressors:
    """Some permutations of the term, as the weights that a robust t needs."""

    def __init__(self, term: Array, z: Array, orders: Array) -> None:
        x = term[orders]
        x -= z @ (z.T @ x)
        # The orthonormal columns nearest to them, which no order of a factor's levels changes.
        left, spread, right = np.linalg.svd(x / np.linalg.norm(term, axis=0), full_matrices=False)
        x = np.moveaxis((left * (spread > 1e-9)[:, None]) @ right, -1, 0)
        free = 1 - (z**2).sum(axis=1) - x**2
        weights = x**2 / np.where(free > 1e-6, free, np.inf)
        self._columns = [
            [part.astype(np.float32) for part in (c, w * c, w, c * c, w * c * c)]
            for c, w in zip(x, weights, strict=True)
        ]

    def statistic(
        self, residuals: Array, squares: Array, present: Array, pattern_of: Array
    ) -> Array:
        """Give (permutations, responses): t, or for several columns the mean of their t²."""
        found = []
        for x, weighted_x, weights, x_squared, weighted_x_squared in self._columns:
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
            score /= np.sqrt(np.maximum(variance, 1e-6, out=variance), out=variance)
            found.append(score)
        return found[0] if len(found) == 1 else np.mean(np.square(found), axis=0)


def _components(nodes: Array, excess: Array) -> tuple[Array, Array]:
    """Give each edge's component and its size: its edges, with ties broken by their strength."""
    n = int(nodes.max(initial=0)) + 1
    graph = sparse.coo_array((np.ones(len(nodes)), tuple(nodes.T)), shape=(n, n))
    labels = connected_components(graph, directed=False)[1][nodes[:, 0]]
    mass = np.bincount(labels, excess)
    return labels, (np.bincount(labels) + mass / (1 + mass))[labels]


def _share_at_least(null: Array, values: Array) -> Array:
    return (null.size - np.searchsorted(np.sort(null), values)) / null.size
