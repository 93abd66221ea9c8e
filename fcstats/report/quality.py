"""Quality control: each summary column's spread, who lies outside it, and edges against motion."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fcstats._types import Array

MIN_SUBJECTS = 10
_TITLES = {
    "volumes": "Volumes",
    "censored": "Censored volumes",
    "mean_fd": "Mean FD (mm)",
    "dof": "Degrees of freedom",
    "order": "Order",
    "edges_kept": "Edges kept",
}
_OUTLYING = 4.0  # robust standard deviations


@dataclass(frozen=True)
class Histogram:
    title: str
    heights: list[float]  # of a histogram's bars, the tallest being 1
    low: float
    median: float
    high: float
    outliers: list[str]


def _spread(
    title: str, values: Array, outliers: list[str], bounds: tuple[float, float]
) -> Histogram:
    counts = np.histogram(values, 24, bounds)[0]
    heights, (low, high) = (counts / counts.max()).tolist(), bounds
    return Histogram(title, heights, low, float(np.median(values)), high, outliers)


def histograms(summary: pd.DataFrame) -> list[Histogram]:
    """`summary` has a row for each result of one kind, and a column that names it."""
    found = []
    for column in (column for column in _TITLES if column in summary):
        values = pd.to_numeric(summary[column]).dropna()
        if len(values) < 2 or (column == "censored" and not values.any()):
            continue
        distance = (values - values.median()).abs()
        # Where most values are equal, a tenth of them stands in for their spread.
        scale = max(1.4826 * distance.median(), 0.1 * abs(values.median()))
        scale = scale or max(1.2533 * distance.mean(), 1)  # a count that is mostly 0
        far = distance[distance > _OUTLYING * scale].sort_values(ascending=False)
        far = far if len(values) >= MIN_SUBJECTS else far[:0]
        outliers = [f"{summary['name'][i]} ({values[i]:,.4g})" for i in far.index]
        bounds = float(values.min()), float(values.max())
        found.append(_spread(_TITLES[column], values.to_numpy(float), outliers, bounds))
    return found


@dataclass(frozen=True)
class MotionEffect:
    column: str
    n_subjects: int
    share: float  # of edges with p ≤ 0.05
    typical: float  # the median of |r|
    spread: Histogram

    @property
    def text(self) -> str:
        return (
            f"across {self.n_subjects:,} subjects, {self.share:.1%} of edges correlate with "
            f"{self.column} at p ≤ 0.05, where chance gives 5%. The median |r| is "
            f"{self.typical:.2f}."
        )


@dataclass(frozen=True)
class Quality:
    title: str
    spreads: list[Histogram]
    motion: MotionEffect | None


def motion_effect(column: str, subjects: Iterable[tuple[float, Array]]) -> MotionEffect | None:
    """Correlate each edge with motion across subjects (QC-FC), taking one subject at a time."""
    sums: Any = 0.0
    n_subjects = 0
    for motion, values in subjects:
        present = ~np.isnan(values)
        x, y = motion * present, np.where(present, values, 0)
        sums += np.array([present, x, y, x * x, y * y, x * y])
        n_subjects += 1
    if n_subjects < MIN_SUBJECTS:
        return None
    n, x, y, xx, yy, xy = sums[:, sums[0] >= MIN_SUBJECTS]
    spread = (n * xx - x * x) * (n * yy - y * y)
    varying = spread > 1e-12 * n * n * xx * yy
    if not varying.any():
        return None
    r = ((n * xy - x * y)[varying] / np.sqrt(spread[varying])).clip(-1, 1)
    pvalues = special.betainc(n[varying] / 2 - 1, 0.5, 1 - r * r)
    reach = float(np.abs(r).max())
    histogram = _spread(f"Edges' correlation with {column}", r, [], (-reach, reach))
    return MotionEffect(
        column, n_subjects, float((pvalues <= 0.05).mean()), float(np.median(np.abs(r))), histogram
    )
