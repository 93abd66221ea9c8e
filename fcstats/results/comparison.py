"""The result of comparing connectivity between people."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fcstats._kinds import KINDS, Kind
from fcstats._messages import check_choice, check_share
from fcstats._types import Array
from fcstats.results.connectivity import Connectivity
from fcstats.results.graphs import edge_table
from fcstats.results.tested import drawn_edges, node_attributes, tested_once
from fcstats.stats.fdr import METHODS
from fcstats.stats.skew import skewed

TEST = "comparison"
BY_PERMUTATION: dict[str, str] = {
    "max-t": "family-wise error by permutation",
    "nbs": "network-based statistic",
}
STANDARDIZED: tuple[str, ...] = ("standardized_effect", "standardized_low", "standardized_high")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison(Connectivity):
    """What `compare` returns: a `Connectivity` whose statistic is t, or F for several columns.

    Attributes
    ----------
    effect, standard_error : arrays of shape (N, N)
        The difference or slope that was tested, and its standard error. For an F-test, the largest
        difference between two levels, with no standard error.
    standardized_effect : array of shape (N, N)
        Cohen's d for a difference, a partial correlation for a slope, and partial η for an F-test.
        `settings["effect_size"]` says which. It is None in a result from before release 0.5.
    n_subjects : array of shape (N, N)
        How many people had each edge.
    settings : dict
        The formula, the term, the reference levels, and who was used and who was left out.
    """

    effect: Array
    standard_error: Array
    n_subjects: Array
    standardized_effect: Array | None = None
    stored_standardized_low: Array | None = None
    stored_standardized_high: Array | None = None
    stored_findings: dict[str, pd.DataFrame] | None = None
    stored_means: tuple[Array, ...] = ()  # in the order of their names in the settings
    stored_skew: Array | None = None
    stored_max_t: Array | None = None
    stored_nbs: Array | None = None
    stored_component: Array | None = None

    @property
    def _kind(self) -> Kind:
        kind = KINDS[self.kind]
        if len(self.settings["columns"]) == 1:
            return replace(kind, unit="t", signed=True, fisher_z=False)
        kind = replace(kind, symmetry="symmetric") if kind.antisymmetric else kind
        return replace(kind, unit="F", signed=False, fisher_z=False)

    @property
    def null_mean(self) -> Array:
        """Zero: each subject's own null mean was taken off before the comparison."""
        return np.where(np.isnan(self.pvalue), np.nan, 0.0)

    @property
    def description(self) -> str:
        """What was tested, in words: the levels, the direction, and who it rests on."""
        earlier = [f"The test of {self.settings['term']} in {self.settings['formula']}."]
        return " ".join(self.settings.get("description", earlier))

    @property
    def conclusion(self) -> str:
        """What was found at each level, and how large an effect could have been found, in words."""
        return " ".join(self.settings.get("conclusion", []))

    @property
    def findings(self) -> dict[str, pd.DataFrame]:
        """The tests of many edges at once, by level. There are none without resampling.

        "connectome" has one row, with its `pvalue`. Its `effect` is that of the people's "scores"
        on the pattern of the others, so selection does not inflate it. "networks", if those are
        known, has a row for each pair, and "regions" one for each region, in order. Both have
        `pvalue`, `qvalue` (Benjamini-Hochberg) and the family-wise `pvalue_fwe`.
        """
        found = {level: table.copy() for level, table in (self.stored_findings or {}).items()}
        if "regions" in found:  # they may have been named since
            found["regions"] = found["regions"].assign(region=self.labels, **node_attributes(self))
        return found

    @property
    def adjusted_means(self) -> dict[str, Array]:
        """Each level's mean, and any slope, on the scale of the effect.

        Each is what the model gives if everybody had that level, averaged over the people.
        The keys are names such as "mean (group patient)", and the values have shape (N, N).
        """
        return dict(zip(self.settings.get("means", []), self.stored_means, strict=True))

    def _further_columns(self) -> dict[str, Array]:
        columns = self._further_matrices() | self.adjusted_means
        for end, shape in (("source", (-1, 1)), ("target", (1, -1))):
            for name, values in node_attributes(self).items():
                each = np.array(values, dtype=object if name == "network" else float)
                columns[f"{end}_{name}"] = np.broadcast_to(each.reshape(shape), self.pvalue.shape)
        return columns

    def _further_corrections(self) -> tuple[str, ...]:
        return () if self.stored_nbs is None else tuple(BY_PERMUTATION)

    def _further_tables(self, q: Array) -> dict[str, pd.DataFrame]:
        edges = edge_table(self, drawn_edges(self), q)
        tables = {"edges": edges.sort_values("pvalue", kind="stable")}
        if self.stored_nbs is not None:
            components = self.components
            tables["components"] = components.assign(regions=components.regions.map(", ".join))
        return tables

    def qvalue(self, method: str = "bh") -> Array:
        """Adjust the p-values for the number of tested edges.

        Parameters
        ----------
        method : {"bh", "by", "holm", "bonferroni", "max-t", "nbs"}
            "max-t" controls the family-wise error by permutation. "nbs" gives each edge the
            p-value of its connected component, which speaks of the component as a whole.
        """
        check_choice("method", method, [*METHODS, *BY_PERMUTATION])
        if method not in BY_PERMUTATION:
            return super().qvalue(method)
        stored = self.stored_max_t if method == "max-t" else self.stored_nbs
        if stored is None:
            raise ValueError(
                f"{method} needs permutations, and this comparison was made with none."
            )
        return stored.copy()

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper bound of each edge's effect, not adjusted for their number."""
        level = check_share("confidence_level", confidence_level)
        return interval(self.effect, self.standard_error, self.dof, self.stored_skew, level)

    @property
    def components(self) -> pd.DataFrame:
        """The connected components of the network-based statistic, the largest first."""
        pvalues, once = self.qvalue("nbs"), tested_once(self)
        assert self.stored_component is not None
        edges = np.argwhere(once & (self.stored_component > 0))
        numbers = self.stored_component[tuple(edges.T)]
        rows = []
        for number in np.unique(numbers):
            own = edges[numbers == number]
            first, regions = tuple(own[0]), [self.labels[i] for i in np.unique(own)]
            sign = "positive" if self.statistic[first] > 0 else "negative"
            sign = sign if self._kind.signed and not self._kind.antisymmetric else "either"
            rows.append((int(number), sign, len(own), len(regions), pvalues[first], regions))
        columns = ["component", "sign", "n_edges", "n_regions", "pvalue", "regions"]
        return pd.DataFrame(rows, columns=columns)

    def _further_matrices(self) -> dict[str, Array]:
        low, high = self.confidence_interval()
        matrices = {
            "effect": self.effect,
            "standard_error": self.standard_error,
            "low": low,
            "high": high,
            "n_subjects": self.n_subjects,
            "max_t": self.stored_max_t,
            "nbs": self.stored_nbs,
            "component": self.stored_component,
            "standardized_effect": self.standardized_effect,
            "standardized_low": self.stored_standardized_low,
            "standardized_high": self.stored_standardized_high,
        }
        return {name: matrix for name, matrix in matrices.items() if matrix is not None}


def interval(
    effect: Array, standard_error: Array, dof: Array, skew: Array | None, level: float
) -> tuple[Array, Array]:
    above = special.stdtrit(dof, (1 + level) / 2)
    below = -above
    if skew is not None:
        above, below = skewed(above, skew), skewed(below, skew)
    return effect - above * standard_error, effect - below * standard_error


def statistic_name(settings: dict[str, Any]) -> str:
    """A term of one column is tested by t, and one of several by F."""
    return "t" if len(settings["columns"]) == 1 else "F"
