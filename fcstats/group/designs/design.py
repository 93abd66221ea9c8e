"""A comparison's model: its rows, their clusters, and the contrast that is tested.

A row is one person at one set of values. Scans that the formula cannot tell apart are averaged.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcstats._types import Array
from fcstats.group.designs.columns import Source
from fcstats.group.designs.factors import Matrix
from fcstats.group.designs.hypothesis import Hypothesis, adjusted_means
from fcstats.stats.clusters import Rows
from fcstats.stats.effect_size import COHENS_D, PARTIAL_ETA, PARTIAL_R
from fcstats.stats.regression import Estimates


@dataclass(frozen=True, kw_only=True)
class Design:
    members: list[list[int]]  # the scans that each row averages
    subjects: list[Any]
    table: pd.DataFrame  # the variables of each row
    records: pd.DataFrame  # each row's line of the participants table, as it was
    source: Source
    matrix: Matrix
    values: Array  # the matrix's columns, for these rows
    shares: Array  # of the matrix's own rows, such that each person counts once
    hypothesis: Hypothesis
    term: Array
    nuisance: Array
    rows: Rows
    clusters: str | None  # the column that names them
    blocks: Array
    varies_within: bool  # the term changes between some person's scans
    left_out: dict[str, list[str]]
    attrition_warnings: list[str]

    @property
    def scans(self) -> list[int]:
        """The scans that are used, row by row."""
        return [number for some in self.members for number in some]

    @property
    def term_variables(self) -> list[str]:
        return self.matrix.formula.variables_in(self.hypothesis.term)

    @property
    def absorbed(self) -> list[str]:
        """The terms that the people's own intercepts stand in for."""
        gone = np.count_nonzero(self.rows.absorbed_columns(self.values), axis=0) == 0
        terms = (term for term, own in self.matrix.indices.items() if own and gone[own].all())
        return [self.matrix.formula.label(term) for term in terms if term != "1"]

    @property
    def effect_size(self) -> tuple[str, float]:
        """Return the standardised effect's name, and for Cohen's d the effect's multiple of it."""
        if self.term.shape[1] > 1:
            return PARTIAL_ETA, 1.0
        # Within people, d is the mean change over the standard deviation of the changes.
        unit = 2**0.5 if self.rows.within else 1.0
        for factor in self.matrix.factors_in(self.hypothesis.term):
            if factor.levels is not None:
                weights = self.hypothesis.changing.get(factor, np.ones(1))
                unit *= weights[weights > 0].sum()
                continue
            is_plain = factor.name in self.table and self.table[factor.name].nunique() == 2
            if not is_plain:  # and so no two groups that are coded in numbers
                return PARTIAL_R, 1.0
            unit /= np.ptp(self.table[factor.name].to_numpy(float))
        return COHENS_D, float(unit)

    def means(self) -> tuple[list[str], Estimates | None]:
        named = adjusted_means(self.matrix, self.hypothesis, self.shares)
        return list(named), Estimates(self.values, np.array([*named.values()])) if named else None
