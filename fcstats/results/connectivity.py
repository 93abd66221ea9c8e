"""A tested connectivity matrix, and the graphs, tables and files that it gives."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcstats._messages import DeclinedError, check_choice, option
from fcstats._types import Array
from fcstats.inputs.formats.contract import as_path
from fcstats.results import exports
from fcstats.results.anatomy import labelled
from fcstats.results.atlases import Groups
from fcstats.results.graphs import (
    DEFAULT_ALPHA,
    STRENGTH,
    Threshold,
    edge_table,
    graph_of,
    measured,
    node_table,
    thresholded,
)
from fcstats.results.network_means import means_by_network
from fcstats.results.saved.atomic import write_without_loss
from fcstats.results.saved.writing import SaveOptions, save_connectivity
from fcstats.results.tested import TestedMatrix, drawn_edges
from fcstats.results.topology import OF_GRAPHS

if TYPE_CHECKING:
    import networkx as nx

_USUAL = ("statistic", "pvalue", "qvalue", "dof")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Connectivity(TestedMatrix):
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

    See Also
    --------
    connectivity, load_connectivity

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(8, rng=0).series
    >>> result = fcstats.connectivity(series, "mi")
    >>> result.labels[:2], result.pvalue.shape
    (['A1', 'A2'], (8, 8))
    """

    def to_frame(self, values: str = "statistic", *, method: str = "bh") -> pd.DataFrame:
        """Label one matrix: "statistic", "pvalue", "qvalue", "dof", "null_mean" or "delay".

        See Also
        --------
        to_edge_table

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> bool(result.to_frame("pvalue").loc["A1", "A2"] < 0.05)
        True
        """
        check_choice("values", values, (*_USUAL, "null_mean", *self._further_matrices()))
        return pd.DataFrame(
            self.qvalue(method) if values == "qvalue" else self._matrix(values),
            index=pd.Index(self.labels, name="source"),
            columns=pd.Index(self.labels, name="target"),
            copy=True,
        )

    def _matrix(self, name: str) -> Array:
        further = self._further_matrices()
        return further[name] if name in further else getattr(self, name)

    def to_edge_table(self, alpha: float | None = None, method: str = "bh") -> pd.DataFrame:
        """List every edge, or with `alpha` those whose q-value is at most that.

        The columns are source, target, statistic, pvalue, qvalue and dof. The lag kind adds delay,
        and lists each pair with its leader as the source.

        See Also
        --------
        to_frame, to_graph

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> result.to_edge_table(alpha=0.05).loc[0, ["source", "target"]].tolist()
        ['A1', 'A2']
        """

        q = self._qvalues(method)
        edges = (
            drawn_edges(self) if alpha is None else Threshold.of(self, alpha, method).edges(self, q)
        )
        return edge_table(self, edges, q)

    def to_graph(
        self,
        alpha: float | None = DEFAULT_ALPHA,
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

        See Also
        --------
        to_matrix, to_node_table

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> result.to_graph(alpha=0.05).has_edge("A1", "A2")
        True
        """
        return graph_of(self, Threshold.of(self, alpha, method, density, sign))

    def to_matrix(
        self,
        alpha: float | None = DEFAULT_ALPHA,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
    ) -> Array:
        """Return the adjacency matrix of `to_graph`: the statistic, and 0 where there is no edge.

        See Also
        --------
        to_graph

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> result.to_matrix(alpha=0.05).shape
        (8, 8)
        """
        return thresholded(self, Threshold.of(self, alpha, method, density, sign))

    def to_node_table(
        self,
        alpha: float | None = DEFAULT_ALPHA,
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

        See Also
        --------
        to_graph, graph_measures

        References
        ----------
        Rubinov M, Sporns O (2010). Complex network measures of brain connectivity: uses and
        interpretations. NeuroImage 52, 1059-1069.

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> int(result.to_node_table(alpha=0.001).degree["A1"])
        3
        """
        return node_table(self, Threshold.of(self, alpha, method, density, sign), rng)

    def graph_measures(
        self,
        density: float = 0.1,
        *,
        sign: str | None = None,
        rng: int | np.random.Generator | None = 0,
        with_strength: bool = False,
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
        with_strength : bool
            Add edge_strength, the mean size of those edges. Weaker edges give a noisier graph, so
            `compare_features` then warns if it goes with the term.

        Returns
        -------
        pandas.Series
            efficiency (global), clustering (the mean over regions), path_length (the mean over the
            pairs that have a path) and modularity.

        See Also
        --------
        to_node_table, compare_features

        References
        ----------
        Rubinov M, Sporns O (2010). Complex network measures of brain connectivity: uses and
        interpretations. NeuroImage 52, 1059-1069.

        Examples
        --------
        >>> import fcstats
        >>> result = fcstats.connectivity(fcstats.simulate.bold_network(rng=0).series, "mi")
        >>> list(result.graph_measures(density=0.1).index)
        ['efficiency', 'clustering', 'path_length', 'modularity']
        """
        names = [*OF_GRAPHS, *([STRENGTH] if with_strength else [])]
        return pd.Series(measured(self, names, density, sign, rng))

    def with_labels(
        self,
        labels: Any = None,
        *,
        networks: Groups | None = None,
        coords: Any = None,
        surfaces: Any = None,
    ) -> Connectivity:
        """Return a copy whose regions have names, networks or coordinates. Nothing is recomputed.

        Parameters
        ----------
        labels : path, list of paths, or list of str, optional
            Label tables or images, matched as in `load_timeseries`; or the names, in order.
        networks : sequence or mapping, optional
            Each region's network, in order or by its new name.
        coords : array of shape (N, 3), optional
            In millimetres.
        surfaces : list of paths, optional
            Both midthickness surfaces, to place the parcels of a .dlabel.nii or of the result.

        See Also
        --------
        load_timeseries, by_network

        Examples
        --------
        >>> import fcstats
        >>> result = fcstats.connectivity(fcstats.simulate.bold_network(4, rng=0).series, "mi")
        >>> result.with_labels(["V1", "V2", "MT", "FEF"]).to_graph().has_edge("V1", "MT")
        True
        """
        return labelled(self, labels, networks, coords, surfaces)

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

        See Also
        --------
        compare

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> result.by_network().labels
        ['A', 'B']
        """
        return NetworkMeans(**means_by_network(self, networks))

    def export(
        self,
        path: str | PathLike[str],
        alpha: float | None = DEFAULT_ALPHA,
        method: str = "bh",
        *,
        density: float | None = None,
        sign: str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write the graph that `to_graph` gives for another tool, in the format of path's suffix.

        That is .tsv for the thresholded matrix, .mat for MATLAB, or .node and .edge for BrainNet
        Viewer. Only `save` writes what `load_connectivity` opens.

        See Also
        --------
        save, to_matrix

        Examples
        --------
        >>> import tempfile, fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.export(f"{folder}/graph.mat", density=0.1).name
        'graph.mat'
        """
        file, threshold = as_path("path", path), Threshold.of(self, alpha, method, density, sign)
        write_without_loss({file: exports.encoded(self, file, threshold)}, overwrite)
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

        See Also
        --------
        load_connectivity, export

        Examples
        --------
        >>> import tempfile, fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(folder, name="sub-01").name
        'sub-01_stat-mutualinformation_relmat.json'
        """
        how = SaveOptions(alpha, method, compact, overwrite, node_table)
        return save_connectivity(self, as_path("folder", folder), name, how)[-1]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class UntestedConnectivity(Connectivity):
    """A matrix that is no test, so that its p-values are NaN."""

    @property
    def _known(self) -> Array:
        is_edge = self._has_diagonal | ~np.eye(len(self.labels), dtype=bool)
        return is_edge & ~np.isnan(self.statistic)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class ImportedConnectivity(UntestedConnectivity):
    """One of the matrices that `load_matrices` opens."""

    def __repr__(self) -> str:
        return f"<Connectivity: {self.kind}, {len(self.labels)} regions, imported without p-values>"

    def qvalue(self, method: str = "bh") -> Array:
        self._check_tested()
        return self._qvalues(method)

    def _qvalues(self, method: str) -> Array:
        return super().qvalue(method)

    def _check_tested(self) -> None:
        raise DeclinedError(
            "An imported matrix has no p-values, since those need the scan's series. Without them "
            f"you can make a graph by {option('density')}, the random-effects test of a group, or "
            "a comparison."
        )


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class NetworkMeans(UntestedConnectivity):
    """What `Connectivity.by_network` returns. A mean is not a test, so its p-values are NaN."""

    def __repr__(self) -> str:
        return f"<Connectivity: mean {self.kind} within and between {len(self.labels)} networks>"

    def _check_tested(self) -> None:
        raise DeclinedError(
            "Means by network have no p-values to threshold. Give several subjects' to compare, or "
            "test between networks with connectivity(..., groups=...)."
        )
