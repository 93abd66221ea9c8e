"""What one level of a comparison found. The terminal and the report loop over these."""

from dataclasses import dataclass, field

import pandas as pd

from fcstats.results.comparison import BY_PERMUTATION
from fcstats.stats.fdr import METHODS

CORRECTIONS = METHODS | BY_PERMUTATION
# What a p-value is called once each correction has adjusted it.
ADJUSTED_NAMES = {
    "bh": "FDR q",
    "by": "FDR q (BY)",
    "holm": "Family-wise p (Holm)",
    "bonferroni": "Family-wise p (Bonferroni)",
    "max-t": "Family-wise p (max-t)",
    "nbs": "Family-wise p of its component",
}


@dataclass(frozen=True, kw_only=True)
class Finding:
    level: str
    title: str
    sentence: str  # what was found
    claim: str  # what that does, and does not, let one say
    method: str  # for the methods paragraph
    n_kept: int
    table: pd.DataFrame  # of the tests, the most significant first
    n_rows: int | None = None  # of all tests, if the table holds only the first
    headings: dict[str, str]  # of the columns that are shown
    details: list[tuple[str, str]] = field(default_factory=list)  # short lines, each with a label
