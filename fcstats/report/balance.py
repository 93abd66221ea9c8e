"""Whether the tested term goes together with motion or with the length of the scans."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcstats._messages import collect_notices
from fcstats.group.designs.columns import typed
from fcstats.group.designs.design import Design
from fcstats.group.designs.participants import MOTION
from fcstats.stats.regression import fit

_MOST_LEVELS = 8


@dataclass(frozen=True)
class Balance:
    name: str
    means: list[float]  # in each group
    pvalue: float  # of the term, with this as the response
    in_formula: bool

    @property
    def unequal(self) -> bool:
        return self.pvalue <= 0.05


def _groups(design: Design) -> pd.Series:
    """Name each row's group, or give one name to all where the term is not a factor."""
    table = design.table[design.term_variables]
    levelled = [f.variables for f in design.matrix.factors_in(design.hypothesis.term) if f.levels]
    if levelled:
        table = table[list(dict.fromkeys(name for names in levelled for name in names))]
    averaged = design.varies_within and not design.rows.within
    if table.empty or averaged or len(table.drop_duplicates()) > _MOST_LEVELS:
        return pd.Series("all", index=design.table.index)
    cells = table.astype(str).to_dict("records")
    return pd.Series([", ".join(f"{name} = {x}" for name, x in row.items()) for row in cells])


def group_sizes(design: Design) -> dict[str, int]:
    """Count the people in each group."""
    return dict(pd.Series(design.rows.people.codes).groupby(_groups(design)).nunique().items())


def scan_measures(design: Design, summary: pd.DataFrame) -> pd.DataFrame:
    """Give each row's motion, from the results or else the participants table, and its length."""
    numbers = summary[["mean_fd", "volumes", "censored", "dof"]].astype(float)
    rows = np.repeat(np.arange(len(design.members)), [len(some) for some in design.members])
    table = numbers.loc[design.scans].groupby(rows).mean()
    if table.mean_fd.isna().all():
        table = table.drop(columns="mean_fd")
        for name in filter(MOTION.search, design.records.columns.drop_duplicates(keep=False)):
            with collect_notices():
                try:
                    values = typed(design.records[name], design.source)
                except ValueError:
                    continue
            if values.dtype.kind == "f":
                table.insert(0, name, values.where(values >= 0))  # a negative one is a code
                break
    return table


def motion_column(measures: pd.DataFrame) -> str | None:
    return next(filter(MOTION.search, measures.columns), None)


def balance(design: Design, measures: pd.DataFrame) -> list[Balance]:
    varying = measures.loc[:, measures.nunique() > 1]
    if varying.empty or not design.term_variables:
        return []
    # Unadjusted, because the question is whether the groups differ as they stand.
    adjusted = design.rows.within or len(design.term_variables) > 1
    baseline = design.nuisance if adjusted else np.ones((len(varying), 1))
    values, groups = varying.to_numpy(), _groups(design)
    pvalues = fit(values, design.term, baseline, rows=design.rows).pvalue
    # What follows exactly from the term has no scatter to test, and could not be more unequal.
    known = [column.dropna().groupby(groups).nunique() for _, column in varying.items()]
    exact = [len(counts) > 1 and (counts == 1).all() for counts in known]
    pvalues = np.where(np.isnan(pvalues) & exact, 0, pvalues)
    return [
        Balance(name, varying[name].groupby(groups).mean().tolist(), float(p), name in design.table)
        for name, p in zip(varying, pvalues, strict=True)
    ]
