"""From a tested matrix to a graph that networkx's algorithms take, and its nodes' measures."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcstats._messages import check_choice, check_share, notify, option
from fcstats._types import Array
from fcstats.results import topology
from fcstats.results.tested import NO_TEST, TestedMatrix, drawn_edges, node_attributes

if TYPE_CHECKING:
    import networkx as nx

STRENGTH = "edge_strength"  # the mean size of the edges that a graph's measures are taken on


class _Unasked(float):
    """A default that can be told from the same number, given by the user."""


DEFAULT_ALPHA = _Unasked(0.05)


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

    @classmethod
    def of(
        cls,
        result: TestedMatrix,
        alpha: float | None,
        method: str,
        density: float | None = None,
        sign: str | None = None,
    ) -> Threshold:
        """Without an `alpha`, every known edge passes. So it does in an imported matrix's graph
        of some density, unless the user has asked for an `alpha`.
        """
        if result.test == NO_TEST and density is not None and isinstance(alpha, _Unasked):
            alpha = None
        if alpha is not None or result.settings.get("by_network"):
            result._check_tested()
        return cls(1.0 if alpha is None else check_share("alpha", alpha), method, density, sign)

    def edges(self, result: TestedMatrix, q: Array) -> Array:
        """Mark each kept edge once, at the entry that it runs along."""
        possible = drawn_edges(result)
        kept = possible & (result._known if self.alpha == 1 else q <= self.alpha)
        if self.sign == "positive":
            kept &= result.statistic > 0
        elif self.sign == "negative":
            kept &= result.statistic < 0
        if self.density is None:
            return kept
        wanted, found = int(self.density * possible.sum() + 1e-9), np.flatnonzero(kept)
        if found.size < wanted:
            cause = "are significant" if self.alpha < 1 else "were tested and have that sign"
            notify(
                "density-not-reached",
                f"The graph's density is {found.size / possible.sum():.3g} and not "
                f"{self.density:g}: no more edges {cause}.",
            )
        by_strength = np.argsort(-np.abs(result.statistic.flat[found]), kind="stable")
        kept.flat[found[by_strength[wanted:]]] = False
        return kept

    def described(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


def distance(weights: Array) -> Array:
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / np.abs(weights)


def edge_table(result: TestedMatrix, edges: Array, q: Array, whole: bool = True) -> pd.DataFrame:
    source, target = np.array(result.labels, dtype=object)[np.argwhere(edges).T]
    values = {"statistic": result.statistic, "pvalue": result.pvalue, "qvalue": q}
    values["dof"] = result.dof
    values |= result._further_columns() if whole else result._further_matrices()
    columns = {name: matrix[edges] for name, matrix in values.items()}
    return pd.DataFrame({"source": source, "target": target, **columns})


def graph_of(result: TestedMatrix, threshold: Threshold) -> nx.Graph:
    import networkx as nx  # slow to import

    q = result._qvalues(threshold.method)
    table = edge_table(result, threshold.edges(result, q), q, whole=False)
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


def thresholded(result: TestedMatrix, threshold: Threshold) -> Array:
    kept = threshold.edges(result, result._qvalues(threshold.method))
    return np.where(kept if result.directed else kept | kept.T, result.statistic, 0.0)


def node_table(result: TestedMatrix, threshold: Threshold, rng: Any) -> pd.DataFrame:
    import networkx as nx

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
    modules = topology.louvain(binding, result.directed, rng)[0]
    columns["participation"] = topology.participation(binding + binding.T, modules)
    columns["module"] = modules
    columns |= {"network": None} | node_attributes(result)
    columns["clustering"] = topology.nodal_clustering(_joined(matrix))
    columns["betweenness"] = topology.betweenness(_joined(matrix))
    return pd.DataFrame(columns, index=pd.Index(result.labels, name="region"))


def measured(
    result: TestedMatrix, names: list[str], density: float, sign: str | None, rng: Any
) -> dict[str, Any]:
    """Compute measures of `topology` on the strongest edges. Those of nodes are by label."""
    threshold = Threshold.of(result, None, "bh", check_share(option("density"), density), sign)
    present = np.flatnonzero(result._known.any(axis=0) | result._known.any(axis=1))
    cells = np.ix_(present, present)
    smaller = replace(
        result,
        labels=[result.labels[i] for i in present],
        statistic=result.statistic[cells],
        pvalue=result.pvalue[cells],
    )
    weights = thresholded(smaller, threshold)
    joined = _joined(weights)
    if not joined.any():
        raise ValueError(
            f"At a density of {density:g}, a graph of {present.size} tested regions has no edge. "
            f"Raise {option('density')}."
        )
    found: dict[str, Any] = {}
    for name in names:
        if name == STRENGTH:
            found[name] = float(np.abs(weights[joined]).mean())
        elif name in topology.OF_GRAPHS:
            found[name] = topology.OF_GRAPHS[name](joined, result.directed, rng)
        else:
            values = topology.OF_NODES[name](joined, result.directed, rng)
            found[name] = dict(zip(smaller.labels, values.tolist(), strict=True))
    return found


def _joined(matrix: Array) -> Array:
    return (matrix != 0) & ~np.eye(len(matrix), dtype=bool)
