"""Tests whose variance comes from each pair's own spectrum: lag and modulation.

The statistic is a sum over frequencies of nearly independent terms, and z is that sum over its
estimated standard error. With n effective terms (Satterthwaite 1946, Biometrics Bulletin 2,
110-114), z² / n is distributed as a squared correlation, Beta(1/2, (n - 1)/2).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from fcstats._types import Array
from fcstats.stats.tail import single_term_sf


@dataclass(frozen=True)
class SpectralEstimates:
    """One value for each pair. NaN marks a copy."""

    statistic: Array
    z: Array  # the statistic over its standard error
    n_terms: Array  # the effective number of frequencies behind it
    white_z: Array  # what z would be if every volume were independent
    n_white: int
    further: dict[str, Array] = field(default_factory=dict)  # such as the delay

    def score(self, test: str) -> tuple[Array, Array]:
        """Return the two-sided p-value and the degrees of freedom."""
        if test != "modified":
            dof = np.where(np.isnan(self.white_z), np.nan, self.n_white)
            size = -np.abs(self.white_z)
            return 2 * (special.stdtr(dof, size) if test == "f" else special.ndtr(size)), dof
        # The count n is an estimate, and a strong effect can outgrow it.
        n = np.maximum(self.n_terms, 1.5 * self.z**2)
        dof = self.n_terms - 1
        valid = (dof >= 1) & np.isfinite(self.z)
        pvalue = np.full(dof.shape, np.nan)
        pvalue[valid] = single_term_sf(-np.log1p(-(self.z**2 / n)[valid]), dof[valid])
        return pvalue, dof
