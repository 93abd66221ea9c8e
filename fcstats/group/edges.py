"""Many results as one table of subjects × edges, on the scale on which people can be compared."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import notify
from fcstats._types import Array
from fcstats.group.members import as_result, check_fit, origin_of, source_of, subjects_of
from fcstats.group.summary import summary_row
from fcstats.result import Connectivity, candidate_edges, tested_once


def comparable(result: Connectivity) -> Array:
    """Give correlations as Fisher's z, and unsigned statistics less their null mean."""
    values = np.where(np.isnan(result.pvalue), np.nan, result.statistic)
    return np.arctanh(values) if KINDS[result.kind].fisher_z else values - result.null_mean


@dataclass
class Edges:
    first: Connectivity
    labels: list[str]
    networks: list[str] | None
    vectors: list[tuple[Array, Array] | None]  # each result's regions, and its edges' values
    summary: pd.DataFrame
    origins: list[dict[str, Any]]

    @property
    def mask(self) -> Array:
        return candidate_edges(len(self.labels), KINDS[self.first.kind].each_way)

    def averaged(self, members: list[list[int]]) -> Array:
        """Give a row for each list of results. They are let go of meanwhile, to save memory."""
        mask = self.mask
        table = np.empty((len(members), int(mask.sum())))
        for row, some in zip(table, members, strict=True):
            stack = np.array([self._take(number, mask) for number in some])
            count = (~np.isnan(stack)).sum(axis=0)
            row[:] = np.nansum(stack, axis=0) / np.where(count, count, np.nan)
        return table

    def _take(self, number: int, mask: Array) -> Array:
        stored, self.vectors[number] = self.vectors[number], None
        assert stored is not None
        index, values = stored
        if np.array_equal(index, np.arange(len(mask))):
            return values
        kind = KINDS[self.first.kind]
        own, matrix = np.full((index.size,) * 2, np.nan), np.full(mask.shape, np.nan)
        tested = candidate_edges(index.size, kind.each_way)
        own[tested] = values
        if kind.mirror is not None:
            own.T[tested] = kind.mirror * values
        matrix[np.ix_(index, index)] = own
        return matrix[mask]


def read_edges(
    results: Iterable[Any], subjects: Sequence[Hashable] | None, advance: Callable[[], None]
) -> Edges:
    position: dict[str, int] = {}
    networks: dict[str, str] = {}
    vectors: list[tuple[Array, Array] | None] = []
    rows, origins, first = [], [], None
    for number, result in enumerate(map(as_result, results), start=1):
        first = first or result
        check_fit(first, result, number, list(position))
        index = np.array([position.setdefault(label, len(position)) for label in result.labels])
        networks.update(zip(result.labels, result.networks or (), strict=False))
        try:
            vectors.append((index, comparable(result)[tested_once(result)]))
        except ValueError as error:
            raise ValueError(f"Result {source_of(result.settings, number)}: {error}") from None
        rows.append(summary_row(result))
        origins.append(origin_of(result))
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
    named = [networks[label] for label in position] if len(networks) == len(position) else None
    return Edges(first, list(position), named, vectors, summary, origins)
