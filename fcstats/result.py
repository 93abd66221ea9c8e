"""A tested connectivity matrix, and the graph and tables that it gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import check_choice, check_share, counted
from fcstats._types import Array
from fcstats.stats.fdr import adjust

if TYPE_CHECKING:
    import networkx as nx


def candidate_edges(n_nodes: int, directed: bool) -> Array:
    """Mark each edge once: off the diagonal, or above it."""
    return ~np.eye(n_nodes, dtype=bool) if directed else ~np.tri(n_nodes, dtype=bool)


@dataclass(frozen=True, eq=False, kw_only=True)
class Connectivity:
    """The result of `connectivity`. In every matrix, row = source and column = target.

    Attributes
    ----------
    kind, test : str
    statistic, pvalue : arrays of shape (N, N)
        The p-value is NaN on the diagonal and for untested edges.
    dof : array of shape (N, N)
        Each edge's smallest effective degrees of freedom.
    labels : list of str
    networks : list of str or None
        Each region's network, where known.
    orders, source_orders : arrays of shape (N,), or None
        Each node's order as a target, and as a source if that was chosen separately. 0 marks a
        node with no usable series.
    untested : dict
        For each cause, the (source, target) edges that have no p-value.
    settings : dict
        The sources, preprocessing and options behind the result.
    parcels : nibabel.cifti2.ParcelsAxis or None
    """

    kind: str
    statistic: Array
    pvalue: Array
    dof: Array
    labels: list[str]
    test: str = "modified"
    networks: list[str] | None = None
    orders: Array | None = None
    source_orders: Array | None = None
    untested: dict[str, list[tuple[str, str]]] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    parcels: Any = None

    def __repr__(self) -> str:
        tested = int(np.isfinite(self.pvalue[self._edges()]).sum())
        nodes = counted(len(self.labels), "network" if self.settings.get("groups") else "region")
        return f"<Connectivity: {self.kind}, {nodes}, {counted(tested, 'edge')}, {self.test} test>"

    @property
    def directed(self) -> bool:
        """Whether [i, j] and [j, i] are different edges."""
        return KINDS[self.kind].directed

    def _edges(self) -> Array:
        return candidate_edges(len(self.labels), self.directed)

    def qvalue(self, method: str = "bh") -> Array:
        """Adjust the p-values for the number of tested edges. An undirected edge counts once.

        Parameters
        ----------
        method : {"bh", "by", "holm", "bonferroni"}
            False discovery rate by Benjamini-Hochberg or Benjamini-Yekutieli, or family-wise
            error rate by Holm or Bonferroni.
        """
        edges, q = self._edges(), np.full(self.pvalue.shape, np.nan)
        q[edges] = adjust(self.pvalue[edges], method)
        return q if self.directed else np.where(edges, q, q.T)

    def to_frame(self, values: str = "statistic", *, method: str = "bh") -> pd.DataFrame:
        """Label one matrix: "statistic", "pvalue", "qvalue" or "dof"."""
        check_choice("values", values, ("statistic", "pvalue", "qvalue", "dof"))
        return pd.DataFrame(
            self.qvalue(method) if values == "qvalue" else getattr(self, values),
            index=pd.Index(self.labels, name="source"),
            columns=pd.Index(self.labels, name="target"),
            copy=True,
        )

    def to_edge_table(self, alpha: float | None = None, method: str = "bh") -> pd.DataFrame:
        """List every edge, or with `alpha` those whose q-value is at most that.

        The columns are source, target, statistic, pvalue, qvalue and dof.
        """
        q, edges = self.qvalue(method), self._edges()
        if alpha is not None:
            edges &= q <= check_share("alpha", alpha)
        source, target = np.array(self.labels, dtype=object)[np.argwhere(edges).T]
        values = {"statistic": self.statistic, "pvalue": self.pvalue, "qvalue": q, "dof": self.dof}
        columns = {name: matrix[edges] for name, matrix in values.items()}
        return pd.DataFrame({"source": source, "target": target, **columns})

    def to_graph(self, alpha: float = 0.05, method: str = "bh") -> nx.Graph:
        """Keep the edges whose q-value is at most `alpha`.

        Returns
        -------
        networkx.Graph, or DiGraph for Granger causality
            Every region is a node, with its `network` where known. Edges carry `weight` (the
            statistic), `pvalue`, `qvalue` and `dof`.
        """
        import networkx as nx

        table = self.to_edge_table(check_share("alpha", alpha), method)
        graph = (nx.DiGraph if self.directed else nx.Graph)(
            kind=self.kind, test=self.test, alpha=float(alpha), method=method
        )
        graph.add_nodes_from(self.labels)
        if self.networks:
            nx.set_node_attributes(
                graph, dict(zip(self.labels, self.networks, strict=True)), "network"
            )
        graph.add_edges_from(
            (source, target, {"weight": weight, "pvalue": p, "qvalue": q, "dof": dof})
            for source, target, weight, p, q, dof in zip(
                *(table[c].tolist() for c in table), strict=True
            )
        )
        return graph

    def save(
        self,
        folder: str | PathLike[str],
        *,
        name: str | None = None,
        alpha: float = 0.05,
        method: str = "bh",
        overwrite: bool = False,
    ) -> Path:
        """Write the matrices as TSV, the graph as GraphML, and a JSON sidecar, atomically.

        Parameters
        ----------
        folder : path
        name : str, optional
            What the file names start with; by default the input's name less its suffix.
        alpha, method
            For the q-values and the graph.
        overwrite : bool
            Whether to replace a different result of the same name and kind.

        Returns
        -------
        pathlib.Path
            The sidecar, which `load_connectivity` opens.
        """
        from fcstats.io.saved.results import save_connectivity  # files belong to the layer below

        return save_connectivity(self, Path(folder), name, alpha, method, overwrite)[-1]
