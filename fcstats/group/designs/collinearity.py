"""Warn of terms that say nearly the same thing."""

import numpy as np

from fcstats._messages import notify
from fcstats._types import Array
from fcstats.group.designs.design import Design
from fcstats.stats.regression import basis_of

_MAX_EXPLAINED = 0.95  # a variance inflation factor of 20
_MAX_COLUMNS = 200  # wider designs are mostly levels, and would take long


def warn_of_collinearity(design: Design) -> None:
    """Interactions and powers follow their own variables by design, so those do not count."""
    formula, values = design.matrix.formula, design.rows.absorbed_columns(design.values)
    if values.shape[1] > min(_MAX_COLUMNS, len(values) / 2):
        return
    values = values - values.mean(axis=0)
    terms = {t: own for t, own in design.matrix.indices.items() if len(t.factors) == 1 and t != "1"}
    for term, own in sorted(terms.items(), key=lambda item: len(item[1])):
        variables = set(formula.variables_in(term))
        others = {t: x for t, x in terms.items() if not variables & set(formula.variables_in(t))}
        columns = values[:, [column for theirs in others.values() for column in theirs]]
        share = _explained(values[:, own], columns)
        if _MAX_EXPLAINED < share < 1 - 1e-9:
            nearest = max(
                others, key=lambda other: _explained(values[:, own], values[:, others[other]])
            )
            notify(
                "collinear-terms",
                f"{formula.label(term)} nearly follows from the other terms, above all "
                f"{formula.label(nearest)}: they explain {min(share, 0.999):.1%} of it. The model "
                "can hardly tell their effects apart. Keep only one of the two.",
            )
            return


def _explained(own: Array, others: Array) -> float:
    """Return the largest share of the variance of one of the columns that the others explain."""
    lengths = (own**2).sum(axis=0)
    fitted = ((basis_of(others).T @ own) ** 2).sum(axis=0)
    return float((fitted / np.where(lengths > 1e-20, lengths, np.inf)).max(initial=0))
