"""`select_neighbors`: from scans, one at a time, to the template that their neighbours come from.

The limits come from `benchmarks/direct.py`; docs/validation.md has its results.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from fcstats._kinds import KINDS
from fcstats._memory import free_for_one, in_bytes
from fcstats._messages import check_count, collect_notices, name_some, notify, option
from fcstats._types import Array
from fcstats.engine.nodes import make_problem
from fcstats.engine.problem import Problem
from fcstats.engine.threads import serial_blas
from fcstats.results.atlases import regions_fit
from fcstats.results.neighbor_sets import NeighborModel
from fcstats.results.neighbors import Neighbors
from fcstats.series.timeseries import SeriesLike, TimeSeries, as_timeseries
from fcstats.stats.arguments import column_names
from fcstats.stats.bartlett import Bartlett, LagWindow
from fcstats.stats.chain import unit
from fcstats.stats.order import select_orders
from fcstats.stats.selection import Selection, least_strengths

_PVALUE = 0.005  # that a further neighbour must reach, in one scan
_SAMPLES_PER_COLUMN = 5  # "auto" leaves each conditioning column of a region at least so many
_MAX_AUTOMATIC = {False: 20, True: 10}  # by whether each neighbour brings several lags
_MIN_PRESENCE = 0.8  # share of the scans that must have a region for it to be a neighbour
_BYTES_PER_ENTRY = 24  # of the table of neighbours, with the copies that a test makes
_DECIMALS = 6  # so that a template is the same when it is saved and opened again


@dataclass(frozen=True, eq=False)
class Moments:
    """What one scan adds to a template. It holds only the regions that can be used."""

    labels: list[str]
    usable: Array
    among: Array
    with_regions: Array
    samples: float
    order: float
    capacity: int = 0  # the most columns that one regression can hold


def select_neighbors(subjects: Iterable[SeriesLike], n_neighbors: int | str = "auto") -> Neighbors:
    """Choose, once for a cohort, the few regions that best explain each region.

    Give the answer to `connectivity` as `neighbors` for every subject. Each edge then asks the
    same question of everybody, so the results can be combined and compared.

    Parameters
    ----------
    subjects : iterable of series
        Cleaned as they will be for `connectivity`. They are read one at a time, so a generator
        keeps memory flat. Regions are matched by label.
    n_neighbors : int or "auto"
        How many each region gets. "auto" goes on while a further region explains enough, so more
        scans and longer ones give more neighbours.

    Returns
    -------
    An object with `labels`, `given(source, target, kind)` and `save(path)`. It serves all three
    conditional kinds.

    See Also
    --------
    connectivity, load_neighbors

    References
    ----------
    Belloni A, Chernozhukov V, Hansen C (2014). Inference on treatment effects after selection
    among high-dimensional controls. Review of Economic Studies 81, 608-650.

    Examples
    --------
    A1 drives A2 and A3, so it is what explains their correlation:

    >>> import fcstats
    >>> subjects = [fcstats.simulate.bold_network(12, rng=seed).series for seed in range(5)]
    >>> neighbors = fcstats.select_neighbors(subjects)
    >>> result = fcstats.connectivity(subjects[0], "partial correlation", neighbors=neighbors)
    >>> "A1" in result.given("A2", "A3")
    True
    """
    return neighbors_of(subjects, n_neighbors, [False, True])


def neighbors_of(subjects: Any, n_neighbors: int | str, directions: list[bool]) -> Neighbors:
    check_n_neighbors("n_neighbors", n_neighbors)
    single = isinstance(subjects, TimeSeries | str | PathLike) or column_names(subjects)
    if single or getattr(subjects, "ndim", 3) == 2 or not isinstance(subjects, Iterable):
        raise ValueError(
            "subjects must be a list of series, one for each subject. For a single subject, give "
            "connectivity neighbors='auto'."
        )
    sums = {directed: CorrelationSums(directed) for directed in directions}
    for number, subject in enumerate(subjects, start=1):
        try:
            series = as_timeseries(subject)
            for directed, total in sums.items():
                total.add(moments_of(series, directed))
        except ValueError as error:
            raise ValueError(f"Subject {number}: {error}") from None
    return Neighbors({directed: total.template(n_neighbors) for directed, total in sums.items()})


def check_n_neighbors(name: str, value: object) -> None:
    if not (isinstance(value, str) and value == "auto"):
        check_count(f"{option(name)}, unless 'auto',", value)


def moments_of(series: TimeSeries, directed: bool) -> Moments:
    with collect_notices(), serial_blas:  # the scan's own test will give the notices
        problem, labels, _ = make_problem(series, KINDS["partial correlation"])
        return moments_in(problem, labels, directed)


def moments_in(problem: Problem, labels: list[str], directed: bool) -> Moments:
    series, order = problem.series[problem.context], 1.0
    axis = problem.axis.with_lags(1) if directed else problem.axis
    if not len(series) or axis.capacity() < 2:
        return Moments(labels, problem.context[:0], np.empty((0, 0)), np.empty((0, 0)), 0, order)
    regions = responses = candidates = unit(axis.present(series))
    if directed:
        candidates = unit(axis.past(series, 1))
        memory = np.einsum("it,it->i", regions, candidates)
        responses = unit(regions - memory[:, None] * candidates)
        order = float(np.median(select_orders(series, problem.axis)))
    # The effective sample size of each response with the average candidate.
    bartlett = Bartlett(axis, LagWindow())
    a, b = (bartlett.lagged_sums(bartlett.spectra(x)) for x in (responses, candidates))
    sizes = np.nan_to_num(bartlett.sample_sizes(a, b.mean(axis=0, keepdims=True)))
    samples = float(np.median(sizes)) - axis.spent
    among, with_regions = candidates @ candidates.T, regions @ candidates.T
    return Moments(labels, problem.context, among, with_regions, samples, order, axis.capacity())


class CorrelationSums:
    """Adds up scans' correlations, matching their regions by label."""

    def __init__(self, directed: bool) -> None:
        self._directed = directed
        self._position: dict[str, int] = {}
        self._totals = np.zeros((3, 0, 0))  # among, with_regions, and the scans that have a pair
        self._samples: list[float] = []
        self._orders: list[float] = []
        self._capacity = 0  # of the longest scan

    @property
    def n_scans(self) -> int:
        return len(self._samples)

    def fits(self, labels: list[str]) -> bool:
        return regions_fit(labels, list(self._position) or labels)

    def add(self, scan: Moments) -> None:
        if not self.fits(scan.labels):
            raise ValueError(
                f"Its {len(scan.labels)} regions ({name_some(scan.labels, 3)}) do not match the "
                f"{len(self._position)} of the others ({name_some(self._position, 3)}). Use one "
                "atlas, and give the regions names."
            )
        places = [self._position.setdefault(name, len(self._position)) for name in scan.labels]
        if more := len(self._position) - self._totals.shape[1]:
            self._totals = np.pad(self._totals, [(0, 0), (0, more), (0, more)])
        if not scan.usable.size:
            return
        usable = np.array(places)[scan.usable]
        for total, values in zip(self._totals, (scan.among, scan.with_regions, 1), strict=True):
            total[np.ix_(usable, usable)] += values
        self._samples.append(scan.samples)
        self._orders.append(scan.order)
        self._capacity = max(self._capacity, scan.capacity)

    def template(self, n_neighbors: int | str) -> NeighborModel:
        if not self.n_scans:
            raise ValueError(
                "No scan has regions to choose neighbours from: there are none, or they are "
                "constant, or censoring leaves too few volumes."
            )
        counts = self._totals[2]
        among, with_regions = (self._totals[:2] / np.where(counts, counts, np.nan)).round(_DECIMALS)
        samples = round(float(np.median(self._samples)), 1)
        least = self._least(n_neighbors, samples)[: len(counts) - 1]
        template = NeighborModel(
            labels=list(self._position),
            selection=Selection(among, with_regions, self._directed, least.round(_DECIMALS)),
            candidates=np.diagonal(counts) >= _MIN_PRESENCE * self.n_scans,
            n_neighbors=n_neighbors if isinstance(n_neighbors, str) else int(n_neighbors),
            n_scans=self.n_scans,
            samples=samples,
        )
        check_room(template, self._capacity, whole_pair=False)
        return template

    def _least(self, n_neighbors: int | str, samples: float) -> Array:
        if not isinstance(n_neighbors, str):
            return np.full(min(n_neighbors, len(self._position)), -0.5)  # any candidate passes
        most = int(samples / _SAMPLES_PER_COLUMN / np.median(self._orders))
        most = min(max(most, 1), _MAX_AUTOMATIC[self._directed])
        # A region that is left out biases an edge by about its squared partial correlation, and
        # what a group can detect shrinks with the root of its size.
        return least_strengths(most, samples, _PVALUE) / np.sqrt(self.n_scans)


def check_room(template: NeighborModel, capacity: int, whole_pair: bool = True) -> None:
    """Refuse at once a number of neighbours that cannot fit, since choosing them takes long.

    An undirected test of a `whole_pair` is conditioned on the neighbours of both its regions.
    """
    n_regions, count = len(template.labels), len(template.selection.least)
    per_neighbor = 2 if whole_pair and not template.directed else 1
    n_given = min(per_neighbor * count, int(template.candidates.sum()) - 2)
    remedy = f"Use {option('neighbors', 'auto')}, or a smaller number."
    if template.n_neighbors != "auto" and n_given + 1 > capacity:
        raise ValueError(
            f"Too few volumes for {count:,} neighbours: a pair is then conditioned on up to "
            f"{n_given:,} regions, and these series can carry {max(capacity - 1, 0):,}. {remedy}"
        )
    needed = _BYTES_PER_ENTRY * n_regions * (count + 1) * count
    if needed > free_for_one():
        raise ValueError(
            f"{count:,} neighbours for each of {n_regions:,} regions need {in_bytes(needed)} of "
            f"memory, and {in_bytes(free_for_one())} is free. {remedy}"
        )


def check_number(template: NeighborModel) -> None:
    """Warn of more neighbours than the scans can carry. Their own scan overfits sooner."""
    used = int(template.candidates.sum())
    count = min(len(template.selection.least), used - 2)
    chosen_on_itself = template.n_scans == 1 and count < used - 2
    most = min(template.samples / 8, 12) if chosen_on_itself else template.samples / 4
    if template.n_neighbors != "auto" and count > max(most, 1):
        notify(
            "too-many-neighbors",
            f"P-values may be too small: {count} neighbours for each region are too many for "
            f"series of about {template.samples:.0f} independent samples. Use "
            f"{option('neighbors', 'auto')}, or at most {max(int(most), 1)}.",
        )
