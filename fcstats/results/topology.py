"""Measures of a graph's shape. Each counts edges, whatever their weights and signs."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from fcstats._types import Array


def _distances(joined: Array) -> Array:
    """Return the number of steps between each two different nodes; infinite if there is no path."""
    steps = shortest_path(sparse.csr_array(joined), unweighted=True)
    return steps[~np.eye(len(joined), dtype=bool)]


def efficiency(joined: Array) -> float:
    return float(np.mean(1 / _distances(joined)))


def path_length(joined: Array) -> float:
    """The mean is over the pairs that have a path."""
    steps = _distances(joined)
    return float(steps[np.isfinite(steps)].mean()) if joined.any() else np.nan


def nodal_clustering(joined: Array) -> Array:
    """Return the share of each node's possible triangles that are there (Fagiolo, 2007).

    This is networkx's `clustering`, by a matrix product: on a connectome it is far faster.
    """
    either_way = joined.astype(float) + joined.T
    triangles = ((either_way @ either_way) * either_way).sum(axis=1)
    degrees, both_ways = either_way.sum(axis=1), (joined & joined.T).sum(axis=1)
    possible = 2 * (degrees * (degrees - 1) - 2 * both_ways)
    return triangles / np.where(possible > 0, possible, 1)


def betweenness(joined: Array) -> Array:
    """Return the share of shortest paths between other nodes that pass through each node.

    This is Brandes' (2001) algorithm, as in networkx, but from all sources at once.
    """
    n = len(joined)
    links = sparse.csr_array(joined.astype(float)) if joined.mean() < 0.02 else joined.astype(float)
    # [source, node]: how many shortest paths arrive, and after how many steps.
    paths, arriving, depth, steps = np.eye(n), np.eye(n), np.zeros((n, n), dtype=int), 0
    while (arriving := (arriving @ links) * (paths == 0)).any():
        steps += 1
        paths += arriving
        depth[arriving > 0] = steps
    through = np.zeros((n, n))
    for step in range(steps, 1, -1):
        onward = np.where(depth == step, (1 + through) / np.maximum(paths, 1), 0)
        through += (onward @ links.T) * paths * (depth == step - 1)
    return through.sum(axis=0) / max((n - 1) * (n - 2), 1)


def louvain(weights: Array, directed: bool, rng: Any) -> tuple[Array, float]:
    """Return each node's community, numbered from 1 by size, and that division's modularity."""
    import networkx as nx  # slow to import

    # Numbered nodes: networkx keeps sets of them, and the order of a set of strings varies by run.
    graph = nx.from_numpy_array(weights, create_using=nx.DiGraph if directed else nx.Graph)
    seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    communities = nx.community.louvain_communities(graph, seed=seed)
    modules = np.empty(len(graph), dtype=int)
    for number, members in enumerate(sorted(communities, key=lambda c: (-len(c), min(c))), 1):
        modules[list(members)] = number
    return modules, nx.community.modularity(graph, communities) if weights.any() else np.nan


def participation(weights: Array, modules: Array) -> Array:
    """Guimerà and Amaral's coefficient, on strengths: 0 if a node reaches only one module."""
    by_module = np.column_stack([weights[:, modules == m].sum(axis=1) for m in set(modules)])
    total = by_module.sum(axis=1)
    shares = by_module / np.where(total > 0, total, 1)[:, None]
    return np.where(total > 0, 1 - (shares**2).sum(axis=1), 0.0)


# Each takes the adjacency matrix, whether it is directed, and a seed.
Measure = Callable[[Array, bool, Any], Any]
OF_GRAPHS: dict[str, Measure] = {
    "efficiency": lambda joined, directed, rng: efficiency(joined),
    "clustering": lambda joined, directed, rng: float(nodal_clustering(joined).mean()),
    "path_length": lambda joined, directed, rng: path_length(joined),
    "modularity": lambda joined, directed, rng: louvain(joined.astype(float), directed, rng)[1],
}
OF_NODES: dict[str, Measure] = {
    "degree": lambda joined, directed, rng: joined.sum(axis=1) + directed * joined.sum(axis=0),
    "nodal_clustering": lambda joined, directed, rng: nodal_clustering(joined),
    "betweenness": lambda joined, directed, rng: betweenness(joined),
    "participation": lambda joined, directed, rng: participation(
        joined.astype(float) + joined.T, louvain(joined.astype(float), directed, rng)[0]
    ),
}
