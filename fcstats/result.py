"""A tested connectivity matrix, and the graph and tables that it gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS, Kind
from fcstats._messages import check_choice, check_share, counted, option
from fcstats._types import Array
from fcstats.results.neighbors import Sets, pair_in
from fcstats.results.topology import OF_GRAPHS
from fcstats.stats.fdr import adjust
from fcstats.stats.means import known_mean
from fcstats.stats.pvalues import TESTS, expected_minus_log_lambda

if TYPE_CHECKING:
    import networkx as nx

    from fcstats.engine.nodes import Groups
    from fcstats.graphs import Threshold

_USUAL = ("statistic", "pvalue", "qvalue", "dof")


def candidate_edges(n_nodes: int, each_way: bool, diagonal: bool = False) -> Array:
    """Mark each test once: off the diagonal, or above it."""
    edges = np.ones((n_nodes, n_nodes), dtype=bool) if each_way else ~np.tri(n_nodes, dtype=bool)
    np.fill_diagonal(edges, diagonal)
    return edges


@dataclass(frozen=True, eq=False, kw_only=True)
class Connectivity:
    """The result of `connectivity`. In every matrix, row = source and column = target.

    Attributes
    ----------
    kind, test : str
        The measure, and how it was tested.
    statistic, pvalue : arrays of shape (N, N)
        The p-value is NaN on the diagonal and for untested edges.
    dof : array of shape (N, N)
        Each edge's smallest effective degrees of freedom.
    labels : list of str
        The regions' names.
    networks : list of str or None
        Each region's network, where known.
    orders, source_orders : arrays of shape (N,), or None
        Each node's order as a target, and as a source if that was chosen separately. 0 marks a
        node with no usable series.
    untested : dict
        For each cause, the (source, target) edges that have no p-value.
    settings : dict
        The sources, preprocessing and options behind the result.
    coords : array of shape (N, 3), or None
        Each region's position in millimetres, where known.
    parcels : nibabel.cifti2.ParcelsAxis or None
        Each region's vertices and voxels, if the input was CIFTI.
    delay : array of shape (N, N), or None
        For the lag kind: the seconds (volumes, without a TR) by which the row leads the column.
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
    coords: Array | None = None
    parcels: Any = None
    delay: Array | None = None
    stored_null_mean: Array | None = None  # where `dof` does not determine it
    stored_sets: Sets | None = None  # the neighbours of each pair

    def __repr__(self) -> str:
        tested = int(np.isfinite(self.pvalue[tested_once(self)]).sum())
        grouped = self.settings.get("groups") or self.settings.get("by_network")
        nodes = counted(len(self.labels), "network" if grouped else "region")
        return f"<Connectivity: {self.kind}, {nodes}, {counted(tested, 'edge')}, {self.test} test>"

    @property
    def _kind(self) -> Kind:
        return KINDS[self.kind]

    @property
    def _known(self) -> Array:
        """Mark the entries whose statistic may be used."""
        return ~np.isnan(self.pvalue)

    @property
    def _has_stand_ins(self) -> bool:
        return self.stored_sets is not None and self.stored_sets.own is not None

    @property
    def _comparable(self) -> Array:
        """Mark the known entries that were conditioned on the same regions as in other subjects."""
        if self.stored_sets is None:
            return self._known
        return self._known & ~self.stored_sets.replaced(self.labels)

    @property
    def _has_diagonal(self) -> bool:
        return bool(self.settings.get("by_network")) and self._kind.mirror != -1

    def _check_tested(self) -> None:
        """Refuse to threshold a result that has no p-values."""

    @property
    def directed(self) -> bool:
        """Whether [i, j] and [j, i] are different edges."""
        return self._kind.directed

    @property
    def null_mean(self) -> Array:
        """The statistic's expectation between unrelated regions, of shape (N, N).

        Mutual information and Granger causality grow as degrees of freedom shrink, so subtract
        this before comparing them between people. It is zero for the signed kinds.
        """
        if self.stored_null_mean is not None:
            return self.stored_null_mean
        kind = self._kind
        if kind.per_log_lambda is None:
            return np.where(self._known, 0.0, np.nan)
        lags = self.orders if self.source_orders is None else self.source_orders
        grouped = self.settings.get("groups") or self.settings.get("by_network")
        one_term = not grouped and (lags is None or lags.max() <= 1)
        if not one_term or self.test not in TESTS:
            raise ValueError(
                f"This result of {kind.title} does not hold its null mean, which needs the degrees "
                "of freedom of every term. fcstats 0.1.0 did not save those: run it again (fcstats "
                "run with --overwrite)."
            )
        return kind.per_log_lambda * expected_minus_log_lambda(self.dof)

    @property
    def mean_lead(self) -> Array | None:
        """For the lag kind, each region's mean delay over the others: positive if it is early."""
        return None if self.delay is None else known_mean(self.delay, axis=1)

    def given(self, source: str, target: str) -> list[str]:
        """List the `neighbors` that the edge between two labels was conditioned on."""
        i, j = pair_in(self.labels, source, target)
        if self.stored_sets is None:
            raise ValueError(
                "These edges have no neighbours. Without the argument neighbors, the conditional "
                "kinds are given all other regions, and the pairwise kinds none."
            )
        if np.isnan(self.statistic[i, j]):
            raise ValueError(f"The edge from {source} to {target} was not computed; see untested.")
        return self.stored_sets.given(source, target)

    def qvalue(self, method: str = "bh") -> Array:
        """Adjust the p-values for the number of tested edges. An undirected edge counts once.

        Parameters
        ----------
        method : {"bh", "by", "holm", "bonferroni"}
            False discovery rate by Benjamini-Hochberg or Benjamini-Yekutieli, or family-wise
            error rate by Holm or Bonferroni.
        """
        edges, q = tested_once(self), np.full(self.pvalue.shape, np.nan)
        q[edges] = adjust(self.pvalue[edges], method)
        if not self._kind.each_way:
            q.T[edges] = q[edges]
        return q

    def _further_matrices(self) -> dict[str, Array]:
        """Give the matrices that only some results have, by name."""
        return {} if self.delay is None else {"delay": self.delay}

    def _further_columns(self) -> dict[str, Array]:
        """Give those, and any that only a table of edges shows."""
        return self._further_matrices()

    def to_frame(self, values: str = "statistic", *, method: str = "bh") -> pd.DataFrame:
        """Label one matrix: "statistic", "pvalue", "qvalue", "dof", "null_mean" or "delay"."""
        check_choice("values", values, (*_USUAL, "null_mean", *self._further_matrices()))
        return pd.DataFrame(
            self.qvalue(method) if values == "qvalue" else getattr(self, values),
            index=pd.Index(self.labels, name="source"),
            columns=pd.Index(self.labels, name="target"),
            copy=True,
        )

    def to_edge_table(self, alpha: float | None = None, method: str = "bh") -> pd.DataFrame:
        """List every edge, or with `alpha` those whose q-value is at most that.

        The columns are source, target, statistic, pvalue, qvalue and dof. The lag kind adds delay,
        and lists each pair with its leader as the source.
        """
        from fcstats.graphs import edge_table  # the layer below, as in the methods that follow

        q = self.qvalue(method)
        edges = drawn_edges(self) if alpha is None else self._at(alpha, method).edges(self, q)
        return edge_table(self, edges, q)

    def _at(
        self,
        alpha: float | None,
        method: str,
        density: float | None = None,
        sign: str | None = None,
    ) -> Threshold:
        from fcstats.graphs import Threshold

        self._check_tested()
        return Threshold(
            1.0 if alpha is None else check_share("alpha", alpha), method, density, sign
        )

    def to_graph(
        self,
        alpha: float | None = 0.05,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
    ) -> nx.Graph:
        """Keep the edges whose q-value is at most `alpha`.

        Parameters
        ----------
        alpha : float or None
            With None, every tested edge counts, significant or not. That and `density` give all
            subjects graphs of one density.
        method : str
            As in `qvalue`.
        density : float, optional
            Keep only the strongest of those edges, up to this share of all possible ones. It warns
            if too few are significant. The false discovery rate was controlled before this choice.
        sign : {"positive", "negative", "both"}, optional
            Keep only edges of this sign. It applies before `density`.

        Returns
        -------
        networkx.Graph, or DiGraph for Granger causality and lag
            Every region is a node, with its `network`, `x`, `y` and `z` where known. Edges carry
            `weight` (the statistic), `distance` (1 / |weight|, for shortest paths), `pvalue`,
            `qvalue` and `dof`. The lag kind adds `delay` to them, and `mean_lead` to the nodes.
        """
        from fcstats.graphs import graph_of

        return graph_of(self, self._at(alpha, method, density, sign))

    def to_matrix(
        self,
        alpha: float | None = 0.05,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
    ) -> Array:
        """Give the adjacency matrix of `to_graph`: the statistic, and 0 where there is no edge."""
        from fcstats.graphs import thresholded

        return thresholded(self, self._at(alpha, method, density, sign))

    def to_node_table(
        self,
        alpha: float | None = 0.05,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
        rng: int | np.random.Generator | None = 0,
    ) -> pd.DataFrame:
        """Measure each region in the graph that `to_graph` gives for the same arguments.

        Returns
        -------
        pandas.DataFrame, indexed by region
            degree and strength (the sum of signed weights), with in_ and out_ forms if the graph is
            directed; participation and module, from networkx's Louvain method with the seed `rng`,
            on the positive edges unless `sign` is "negative"; the nodes' attributes; and clustering
            and betweenness, which count edges whatever their weights.
        """
        from fcstats.graphs import node_table

        return node_table(self, self._at(alpha, method, density, sign), rng)

    def graph_measures(
        self,
        density: float = 0.1,
        *,
        sign: str | None = None,
        rng: int | np.random.Generator | None = 0,
    ) -> pd.Series:
        """Measure the graph of the strongest edges, significant or not, to compare subjects by.

        Edges count whatever their weights. Regions that have no tested edge are left out. A
        shorter scan gives a noisier graph, and so other values: compare scans of one length.

        Parameters
        ----------
        density : float
            The share of all possible edges to keep.
        sign : {"positive", "negative", "both"}, optional
            As in `to_graph`.
        rng : int or numpy.random.Generator
            For the Louvain method.

        Returns
        -------
        pandas.Series
            efficiency (global), clustering (the mean over regions), path_length (the mean over the
            pairs that have a path) and modularity.

        Examples
        --------
        >>> import fcstats
        >>> result = fcstats.connectivity(fcstats.simulate.bold_network(rng=0).series, "mi")
        >>> list(result.graph_measures(density=0.1).index)
        ['efficiency', 'clustering', 'path_length', 'modularity']
        """
        from fcstats.graphs import measured

        return pd.Series(measured(self, list(OF_GRAPHS), density, sign, rng))

    def by_network(self, networks: Groups | None = None) -> Connectivity:
        """Average all tested edges, significant or not, within and between networks.

        Parameters
        ----------
        networks : sequence or mapping, optional
            Each region's network. By default the result's own.

        Returns
        -------
        Connectivity
            Its nodes are networks, and its diagonal holds the means within them. Correlations are
            averaged as Fisher's z. It has no p-values: show it with `to_frame` or `plot_matrix`,
            and test it across subjects with `compare`.
        """
        from fcstats.network_means import network_means

        return network_means(self, networks)

    def export(
        self,
        path: str | PathLike[str],
        alpha: float | None = 0.05,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the graph that `to_graph` gives for another tool, in the format of path's suffix.

        That is .tsv for the thresholded matrix, .mat for MATLAB, or .node and .edge for BrainNet
        Viewer. Only `save` writes what `load_connectivity` opens.
        """
        from fcstats import exports
        from fcstats.io.table import as_path

        file, threshold = as_path("path", path), self._at(alpha, method, density, sign)
        exports.write({file: exports.encoded(self, file, threshold)}, overwrite)
        return file

    def save(
        self,
        folder: str | PathLike[str],
        *,
        name: str | None = None,
        alpha: float = 0.05,
        method: str = "bh",
        overwrite: bool = False,
        compact: bool = False,
        node_table: bool = False,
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
        compact : bool
            Write only the sidecar and one HDF5 file, from which `fcstats export` makes the rest.
        node_table : bool
            Also write `to_node_table`.

        Returns
        -------
        pathlib.Path
            The sidecar, which `load_connectivity` opens.
        """
        from fcstats.io.saved.results import Saving, save_connectivity  # the layer below
        from fcstats.io.table import as_path

        how = Saving(alpha, method, compact, overwrite, node_table)
        return save_connectivity(self, as_path("folder", folder), name, how)[-1]


def tested_once(result: Connectivity) -> Array:
    return candidate_edges(len(result.labels), result._kind.each_way, result._has_diagonal)


def drawn_edges(result: Connectivity) -> Array:
    """Mark each test once, at the entry that its edge runs along."""
    edges = tested_once(result)
    if result._kind.mirror != -1:
        return edges
    reversed_ = edges & (result.statistic < 0)
    return (edges & ~reversed_) | reversed_.T


def node_attributes(result: Connectivity) -> dict[str, list[Any]]:
    attributes: dict[str, list[Any]] = {}
    if result.networks:
        attributes["network"] = result.networks
    if result.mean_lead is not None:
        attributes["mean_lead"] = result.mean_lead.tolist()
    if result.coords is not None:
        attributes |= dict(zip("xyz", result.coords.T.tolist(), strict=True))
    return attributes


def coordinates_of(result: Connectivity) -> Array:
    if result.coords is None or np.isnan(result.coords).any():
        raise ValueError(
            "This result does not know where all its regions lie. Load the series with a label "
            f"image or a table of x, y and z as {option('labels')}, or a dlabel with its surfaces."
        )
    return result.coords
