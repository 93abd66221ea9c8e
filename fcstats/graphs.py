"""From a tested matrix to a graph that networkx's algorithms take, and its nodes' measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcstats._messages import check_choice, check_share, notify, option
from fcstats._types import Array
from fcstats.result import Connectivity, drawn_edges, node_attributes

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True)
class Threshold:
    alpha: float = 0.05
    method: str = "bh"
    density: float | None = None
    sign: str | None = None

    def __post_init__(self) -> None:
        check_share(option("alpha"), self.alpha)
        check_choice(option("sign"), self.sign, ("positive", "negative", "both", None))
        if self.density is not None:
            check_share(option("density"), self.density)

    def edges(self, result: Connectivity, q: Array) -> Array:
        """Mark each kept edge once, at the entry that it runs along."""
        possible = drawn_edges(result)
        kept = possible & (q <= self.alpha)
        if self.sign == "positive":
            kept &= result.statistic > 0
        elif self.sign == "negative":
            kept &= result.statistic < 0
        if self.density is None:
            return kept
        wanted, found = int(self.density * possible.sum() + 1e-9), np.flatnonzero(kept)
        if found.size < wanted:
            notify(
                f"The graph's density is {found.size / possible.sum():.3g} and not "
                f"{self.density:g}: no more edges are significant."
            )
        by_strength = np.argsort(-np.abs(result.statistic.flat[found]), kind="stable")
        kept.flat[found[by_strength[wanted:]]] = False
        return kept

    def described(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def distance(weights: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 1 / np.abs(weights)


def edge_table(result: Connectivity, edges: Array, q: Array) -> pd.DataFrame:
    source, target = np.array(result.labels, dtype=object)[np.argwhere(edges).T]
    values = {"statistic": result.statistic, "pvalue": result.pvalue, "qvalue": q}
    values |= {"dof": result.dof, **result._further_matrices()}
    columns = {name: matrix[edges] for name, matrix in values.items()}
    return pd.DataFrame({"source": source, "target": target, **columns})


def graph_of(result: Connectivity, threshold: Threshold) -> nx.Graph:
    import networkx as nx  # slow to import

    q = result.qvalue(threshold.method)
    table = edge_table(result, threshold.edges(result, q), q)
    graph = (nx.DiGraph if result.directed else nx.Graph)(
        kind=result.kind, test=result.test, **threshold.described()
    )
    graph.add_nodes_from(result.labels)
    for name, values in node_attributes(result).items():
        nx.set_node_attributes(graph, dict(zip(result.labels, values, strict=True)), name)
    sources, targets = table.pop("source"), table.pop("target")
    table = table.rename(columns={"statistic": "weight"})
    table["distance"] = distance(table.weight)
    graph.add_edges_from(zip(sources, targets, table.to_dict("records"), strict=True))
    return graph


def thresholded(result: Connectivity, threshold: Threshold) -> Array:
    kept = threshold.edges(result, result.qvalue(threshold.method))
    return np.where(kept if result.directed else kept | kept.T, result.statistic, 0.0)


def node_table(result: Connectivity, threshold: Threshold, rng: Any) -> pd.DataFrame:
    import networkx as nx

    # Numbered nodes: networkx keeps sets of them, and the order of a set of strings varies by run.
    matrix, like = thresholded(result, threshold), nx.DiGraph if result.directed else nx.Graph
    graph = nx.from_numpy_array(matrix, create_using=like)
    views = {"": graph.degree}
    if result.directed:
        views |= {"in_": graph.in_degree, "out_": graph.out_degree}
    columns: dict[str, Any] = {}
    for name, weight in (("degree", None), ("strength", "weight")):
        for prefix, view in views.items():
            columns[prefix + name] = [value for _, value in view(weight=weight)]
    # A negative edge does not bind two regions into a module, unless only those were asked for.
    binding = np.abs(matrix) if threshold.sign == "negative" else matrix.clip(min=0)
    modules = _modules(nx.from_numpy_array(binding, create_using=like), rng)
    columns |= {"participation": _participation(binding + binding.T, modules), "module": modules}
    columns |= {"network": None} | node_attributes(result)
    return pd.DataFrame(columns, index=pd.Index(result.labels, name="region"))


def _modules(graph: nx.Graph, rng: Any) -> Array:
    """Give each node's Louvain community, numbered from 1 by size."""
    import networkx as nx

    seed = rng if isinstance(rng, int) else int(np.random.default_rng(rng).integers(2**31))
    communities = nx.community.louvain_communities(graph, seed=seed)
    modules = np.empty(len(graph), dtype=int)
    for number, members in enumerate(sorted(communities, key=lambda c: (-len(c), min(c))), 1):
        modules[list(members)] = number
    return modules


def _participation(weights: Array, modules: Array) -> Array:
    """Guimerà and Amaral's coefficient, on strengths: 0 if a node reaches only one module."""
    by_module = np.column_stack([weights[:, modules == m].sum(axis=1) for m in set(modules)])
    total = by_module.sum(axis=1)
    shares = by_module / np.where(total > 0, total, 1)[:, None]
    return np.where(total > 0, 1 - (shares**2).sum(axis=1), 0.0)
