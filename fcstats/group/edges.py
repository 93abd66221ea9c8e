"""Many results as one table of subjects × edges, on the scale on which people can be compared."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import notify
from fcstats._types import Array
from fcstats.group.members import (
    Regions,
    as_result,
    check_fit,
    origin_of,
    source_of,
    subjects_of,
    warn_of_copies,
    warn_of_stand_ins,
)
from fcstats.group.summary import summary_row
from fcstats.io.saved.spool import Spool
from fcstats.result import Connectivity, candidate_edges, tested_once
from fcstats.stats.means import known_mean


def comparable(result: Connectivity) -> Array:
    """Give correlations as Fisher's z, and unsigned statistics less their null mean."""
    values = np.where(result._comparable, result.statistic, np.nan)
    return np.arctanh(values) if KINDS[result.kind].fisher_z else values - result.null_mean


@dataclass
class Edges:
    first: Connectivity
    regions: Regions
    spool: Spool  # each result's regions and then its edges, on disk to halve the memory
    null_means: list[float]  # each result's median
    summary: pd.DataFrame
    origins: list[dict[str, Any]]
    with_stand_ins: set[int]

    def warn_of(self, used: list[int]) -> None:
        """Say what is doubtful about the results that a design uses."""
        warn_of_copies([self.origins[i] for i in used], self.summary.subject[used].tolist())
        lacking = sorted(self.with_stand_ins.intersection(used))
        warn_of_stand_ins([source_of(self.origins[i], i + 1) for i in lacking])

    @property
    def mask(self) -> Array:
        return self._tests(len(self.regions.position))

    def _tests(self, n_nodes: int) -> Array:
        return candidate_edges(n_nodes, KINDS[self.first.kind].each_way, self.first._has_diagonal)

    def spread(self, members: list[list[int]]) -> Array | None:
        """Where an unsigned statistic is most skewed, it scatters as its null mean does."""
        if KINDS[self.first.kind].signed:
            return None
        each = np.array(self.null_means)
        return np.array([np.linalg.norm(each[some]) / len(some) for some in members])

    def averaged(self, members: list[list[int]]) -> Array:
        """Give a row for each list of results."""
        mask = self.mask
        table = np.empty((len(members), int(mask.sum())))
        for row, some in zip(table, members, strict=True):
            scans = [self._take(number, mask) for number in some]
            row[:] = scans[0] if len(scans) == 1 else known_mean(np.array(scans))
        return table

    def _take(self, number: int, mask: Array) -> Array:
        index, values = self.spool.read(2 * number), self.spool.read(2 * number + 1)
        if np.array_equal(index, np.arange(len(mask))):
            return values
        kind = KINDS[self.first.kind]
        own, matrix = np.full((index.size,) * 2, np.nan), np.full(mask.shape, np.nan)
        tested = self._tests(index.size)
        own[tested] = values
        if kind.mirror is not None:
            own.T[tested] = kind.mirror * values
        matrix[np.ix_(index, index)] = own
        return matrix[mask]


def read_edges(
    results: Iterable[Any],
    subjects: Sequence[Hashable] | None,
    spool: Spool,
    advance: Callable[[], None],
) -> Edges:
    regions, with_stand_ins = Regions(), set()
    rows, origins, null_means, first = [], [], [], None
    for number, result in enumerate(map(as_result, results), start=1):
        first = first or result
        check_fit(first, result, number, regions.labels)
        index = np.array(regions.add(result))
        try:
            result = replace(result, stored_null_mean=result.null_mean)  # derive it only once
        except ValueError as error:
            raise ValueError(f"Result {source_of(result.settings, number)}: {error}") from None
        spool.add(index)
        spool.add(comparable(result)[tested_once(result)])
        known = result.null_mean[result._known]
        null_means.append(float(np.median(known)) if known.size else 0.0)
        rows.append(summary_row(result))
        origins.append(origin_of(result))
        if result._has_stand_ins:
            with_stand_ins.add(number - 1)
        advance()
    if first is None:
        raise ValueError("results is empty. Give what load_cohort returns, or a list of results.")
    if subjects is None and not all("subject" in origin for origin in origins):
        raise ValueError(
            "These results did not come from files, so nothing says whose they are. Give subjects, "
            "with each one's identifier in the participants table."
        )
    if subjects is not None and len(subjects) != len(rows):
        raise ValueError(f"subjects has {len(subjects)} entries for {len(rows)} results.")
    if first.test != "modified" and not KINDS[first.kind].signed:
        notify(
            f"These results used the {first.test} test, whose null mean ignores autocorrelation. "
            "People who differ in that will seem to differ in connectivity; use the modified test."
        )
    summary = pd.DataFrame(rows)
    whose = subjects_of(origins) if subjects is None else list(subjects)
    summary.insert(0, "subject", pd.Series(whose, dtype=object))
    return Edges(first, regions, spool, null_means, summary, origins, with_stand_ins)
