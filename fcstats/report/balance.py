"""Whether the tested term goes together with motion or with the length of the scans."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fcstats._messages import collect_notices
from fcstats.group.compare import Study
from fcstats.group.participants import typed
from fcstats.stats.regression import fit

_MOTION = re.compile(r"(?<![a-z])fd(?![a-z])|mean_?fd|framewise|motion", re.I)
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


def groups_of(study: Study) -> pd.Series:
    """Name each row's group, or give one name to all where the term is not a factor."""
    table = study.design.table[study.design.matrix.term_variables]
    if table.empty or len(table.drop_duplicates()) > _MOST_LEVELS:
        return pd.Series("all", index=study.design.table.index)
    names = table.astype(str).apply(lambda row: ", ".join(row.index + " = " + row), axis=1)
    return pd.Series(names)


def scan_measures(study: Study) -> pd.DataFrame:
    """Give each row's motion, from the results or else the participants table, and its length."""
    summary, design = study.edges.summary, study.design
    numbers = summary[["mean_fd", "volumes", "censored", "dof"]].astype(float)
    table = pd.DataFrame([numbers.loc[some].mean() for some in design.members])
    if table.mean_fd.isna().all():
        table = table.drop(columns="mean_fd")
        for name in filter(_MOTION.search, design.records.columns.drop_duplicates(keep=False)):
            with collect_notices():
                try:
                    values = typed(design.records[name], study.result.settings["missing"], "")
                except ValueError:
                    continue
            if values.dtype.kind == "f":
                table.insert(0, name, values.where(values >= 0))  # a negative one is a code
                break
    return table


def motion_column(measures: pd.DataFrame) -> str | None:
    return next(filter(_MOTION.search, measures.columns), None)


def balance(study: Study, measures: pd.DataFrame) -> list[Balance]:
    design, groups = study.design, groups_of(study)
    varying = measures.loc[:, measures.nunique() > 1]
    if varying.empty:
        return []
    # Unadjusted, because the question is whether the groups differ as they stand.
    baseline = design.nuisance if design.paired else np.ones((len(varying), 1))
    pvalues = fit(varying.to_numpy(), design.term, baseline).pvalue
    return [
        Balance(name, varying[name].groupby(groups).mean().tolist(), float(p), name in design.table)
        for name, p in zip(varying, pvalues, strict=True)
    ]
