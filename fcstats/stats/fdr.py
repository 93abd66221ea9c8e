"""Corrections for testing many edges."""

import numpy as np
from scipy import stats

from fcstats._messages import check_choice
from fcstats._types import Array

METHODS = {
    "bh": "Benjamini-Hochberg FDR",
    "by": "Benjamini-Yekutieli FDR",
    "holm": "Holm family-wise error",
    "bonferroni": "Bonferroni family-wise error",
}


def adjust(pvalues: Array, method: str) -> Array:
    """Adjust a vector of p-values. NaN stays NaN and does not count as a test."""
    check_choice("method", method, METHODS)
    tested = ~np.isnan(pvalues)
    p = pvalues[tested]
    if method == "bonferroni":
        q = p * p.size
    elif method == "holm":
        ranked, q = np.argsort(p), np.empty_like(p)
        q[ranked] = np.maximum.accumulate(p[ranked] * np.arange(p.size, 0, -1))
    else:
        q = stats.false_discovery_control(p, method=method)
    adjusted = np.full(pvalues.shape, np.nan)
    adjusted[tested] = np.minimum(q, 1)
    return adjusted
