"""The matrices of a result, and which of their entries are edges.

Graphs, exports and saving are written against this class. `Connectivity` adds them as methods.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS, Kind
from fcstats._messages import DeclinedError, capital, counted, option
from fcstats._types import Array
from fcstats.results.neighbor_sets import Sets, pair_in
from fcstats.stats.fdr import METHODS, adjust, count_discoveries
from fcstats.stats.means import known_mean
from fcstats.stats.pvalues import GRANGER_TESTS, expected_minus_log_lambda

NO_TEST = "none"  # of a matrix that another tool made


def candidate_edges(n_nodes: int, each_way: bool, diagonal: bool = False) -> Array:
    """Mark each test once: off the diagonal, or above it."""
    edges = np.ones((n_nodes, n_nodes), dtype=bool) if each_way else ~np.tri(n_nodes, dtype=bool)
    np.fill_diagonal(edges, diagonal)
    return edges


@dataclass(frozen=True, eq=False, kw_only=True)
class TestedMatrix:
    """The fields are described in `Connectivity`."""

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
        return bool(self.settings.get("by_network")) and not self._kind.antisymmetric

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
        if self.test == NO_TEST:
            raise DeclinedError(
                f"{capital(kind.title)} grows as a scan gets shorter or smoother, and a matrix "
                "alone does not say by how much. Compute it from the series, with fcstats run."
            )
        lags = self.orders if self.source_orders is None else self.source_orders
        grouped = self.settings.get("groups") or self.settings.get("by_network")
        one_term = not grouped and (lags is None or lags.max() <= 1)
        if not one_term or self.test not in GRANGER_TESTS:
            raise DeclinedError(
                f"This result of {kind.title} does not hold its null mean, which needs the degrees "
                "of freedom of every term. Results of format version 1 do not have those: run it "
                "again (fcstats run with --overwrite)."
            )
        return kind.per_log_lambda * expected_minus_log_lambda(self.dof)

    @property
    def mean_lead(self) -> Array | None:
        """For the lag kind, each region's mean delay over the others: positive if it is early."""
        return None if self.delay is None else known_mean(self.delay, axis=1)

    def given(self, source: str, target: str) -> list[str]:
        """List the `neighbors` that the edge between two labels was conditioned on.

        See Also
        --------
        select_neighbors

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "partial correlation", neighbors=1)
        >>> result.given("A2", "A3")
        ['A1']
        """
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

        See Also
        --------
        to_graph

        References
        ----------
        Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. Journal of the Royal
        Statistical Society B 57, 289-300.

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> result = fcstats.connectivity(series, "mi")
        >>> bool(result.pvalue[0, 1] <= result.qvalue()[0, 1] <= 0.05)
        True
        """
        edges, q = tested_once(self), np.full(self.pvalue.shape, np.nan)
        q[edges] = adjust(self.pvalue[edges], method)
        if not self._kind.each_way:
            q.T[edges] = q[edges]
        return q

    def _qvalues(self, method: str) -> Array:
        """Return them for a table or a file, where a result without p-values has NaN."""
        return self.qvalue(method)

    def _further_matrices(self) -> dict[str, Array]:
        """Return the matrices that only some results have, by name."""
        matrices = {name: getattr(self, name) for name in KINDS[self.kind].further_matrices}
        return {name: matrix for name, matrix in matrices.items() if matrix is not None}

    def _further_columns(self) -> dict[str, Array]:
        """Return those, and any that only a table of edges shows."""
        return self._further_matrices()

    def _further_corrections(self) -> tuple[str, ...]:
        """Name the corrections that get a saved graph of their own."""
        return ()

    def _further_tables(self, q: Array) -> dict[str, pd.DataFrame]:
        """Return the tables that are saved with only some results, by name."""
        return {}


def tested_once(result: TestedMatrix) -> Array:
    return candidate_edges(len(result.labels), result._kind.each_way, result._has_diagonal)


def count_kept(result: TestedMatrix, alpha: float, method: str) -> int:
    """Count the edges whose q-value is at most `alpha`."""
    if method not in METHODS:  # the result has it stored, or says what is wrong with it
        return int((result.qvalue(method)[tested_once(result)] <= alpha).sum())
    return count_discoveries(result.pvalue[tested_once(result)], method, alpha)


def drawn_edges(result: TestedMatrix) -> Array:
    """Mark each test once, at the entry that its edge runs along."""
    edges = tested_once(result)
    if not result._kind.antisymmetric:
        return edges
    reversed_ = edges & (result.statistic < 0)
    return (edges & ~reversed_) | reversed_.T


def node_attributes(result: TestedMatrix) -> dict[str, list[Any]]:
    attributes: dict[str, list[Any]] = {}
    if result.networks:
        attributes["network"] = result.networks
    if result.mean_lead is not None:
        attributes["mean_lead"] = result.mean_lead.tolist()
    if result.coords is not None:
        attributes |= dict(zip("xyz", result.coords.T.tolist(), strict=True))
    return attributes


def coordinates_of(result: TestedMatrix) -> Array:
    if result.coords is None or np.isnan(result.coords).any():
        raise ValueError(
            "This result does not know where all its regions lie. Load the series with a label "
            f"image or a table of x, y and z as {option('labels')}, or a dlabel with its surfaces."
        )
    return result.coords
