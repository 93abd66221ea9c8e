"""One table of scans × columns, on which every group test and comparison is made."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence, Sized
from itertools import chain
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import Kind
from fcstats._messages import DeclinedError, counted, name_some, notify
from fcstats._types import Array
from fcstats.engine.threads import Progress, Tracker
from fcstats.group.scans import MUST_AGREE, Scan, check_same_question
from fcstats.results.connectivity import Connectivity
from fcstats.results.layout import FeatureLayout, Layout, ScanLayout, layout_of
from fcstats.results.saved.opening import load_connectivity
from fcstats.results.saved.spool import Spool
from fcstats.results.seed_maps import SeedMap
from fcstats.series.timeseries import numbered
from fcstats.stats.means import known_mean
from fcstats.stats.population import simes

Members = list[list[int]]  # for each row of a table, the scans that it averages
# Two layers beside a result's own: its statistic, with correlations as Fisher's z; and that less
# its null mean, which is the scale on which people can be compared.
VALUE, COMPARABLE = "value", "comparable"
_SIGNED = (VALUE, COMPARABLE, "delay")
_SHARED_SETTINGS = (*MUST_AGREE, "neighbors", "modulated_by", "groups", "seeds", "surfaces")
_BLOCK_VALUES = 2**22


class Responses(ABC):
    """Values in the `layout`, and the `scans` that they come from, where those are known."""

    def __init__(self, layout: Layout, scans: list[Scan]) -> None:
        self.layout, self.scans = layout, scans

    @abstractmethod
    def table(self, members: Members, columns: slice) -> Any:
        """Return the rows that are compared, as an array or as something with its `take`."""

    def spread(self, members: Members) -> Array | None:
        """Return each row's relative scatter, if the values are known to be skewed."""
        return None

    def settings(self) -> dict[str, Any]:
        """Return what a result across these scans takes over from them."""
        return {}


def averaged(block: Array, members: Members, mean: Callable[[Array], Array] = known_mean) -> Array:
    """Turn (scans, columns) into (rows, columns)."""
    rows = block[[some[0] for some in members]]
    for row, some in zip(rows, members, strict=True):
        if len(some) > 1:
            row[:] = mean(block[some])
    return rows


def opened(results: Iterable[Any]) -> tuple[Any, Iterator[Any]]:
    """Return the first result, and all of them. A saved one is opened when its turn comes."""
    each = map(_as_result, results)
    if (first := next(each, None)) is None:
        raise ValueError("results is empty. Give what load_cohort returns, or a list of results.")
    return first, chain([first], each)


def _as_result(item: Any) -> Connectivity | SeedMap:
    result = load_connectivity(item) if isinstance(item, str | PathLike) else item
    if not isinstance(result, Connectivity | SeedMap):
        raise ValueError(
            f"results must hold what connectivity returns, or the paths of saved results; got "
            f"{type(item).__name__}. For bare matrices, give what load_matrices returns."
        )
    return result


def layer_of(result: Any, layout: ScanLayout, name: str) -> Array:
    if name not in (VALUE, COMPARABLE):
        return layout.read(result, name)
    values = layout.read(result, "statistic")
    if layout.kind.fisher_z:
        return np.arctanh(values)
    if name == VALUE or layout.kind.signed:
        return values
    return values - layout.read(result, "null_mean")


def comparable_unit(kind: Kind) -> str:
    if kind.fisher_z:
        return "Fisher's z"
    return kind.unit if kind.signed else "Value less its null mean"


class ScanResponses(Responses):
    """The `layers` of many scans' results. They wait on disk, so that memory stays flat."""

    layout: ScanLayout

    def __init__(
        self,
        results: Iterable[Any],
        layers: Collection[str],
        spool: Spool,
        progress: Progress | None = None,
        prepare: Callable[[Any], Any] = lambda result: result,
        regions: Sequence[str] = (),
    ) -> None:
        """`prepare` sees each result first. It may refuse it, or return another in its place."""
        self._layers, self._spool, self.scans = list(layers), spool, []
        self._null_means: list[float] = []  # each scan's median
        self._network_of: dict[str, str] = {}  # each region's, where the results are means by those
        self._stored: list[tuple[int, int]] = []  # where each scan's keys and values are
        tracker = Tracker(len(results) if isinstance(results, Sized) else 0, progress)
        for result in map(prepare, opened(results)[1]):
            self._add(result)
            tracker.add(1)
        if regions:
            self.layout.restrict(regions)
        self._align()

    def _add(self, result: Any) -> None:
        if not self.scans:
            self.layout = layout_of(result)
        layout, first, number = self.layout, self.layout.first, len(self.scans)
        name = numbered(result.settings, number + 1)
        which = f"Results {numbered(first.settings, 1)} and {name}"
        check_same_question(first, result, which)
        keys = layout.include(result, which)
        if (
            "delay" in self._layers
            and len({not x.settings.get("t_r") for x in (first, result)}) > 1
        ):
            raise DeclinedError(
                f"{which} have their delays in seconds and in volumes. Give every series its TR."
            )
        self.scans.append(
            Scan.of(result, number, layout.digest(result, keys), layout.doubts(result))
        )
        self._network_of |= result.settings.get("network_of", {})
        try:
            values = self._values_of(result)
        except DeclinedError as error:
            raise DeclinedError(f"Result {name}: {error}") from None
        self._stored.append((self._spool.add(keys), self._spool.add(values)))

    def _values_of(self, result: Any) -> Array:
        """Return (columns, layers)."""
        layout = self.layout
        if COMPARABLE in self._layers and not layout.kind.signed:
            null_mean = layout.read(result, "null_mean")  # which is slow, so it is derived once
            known = null_mean[~np.isnan(null_mean)]
            self._null_means.append(float(np.median(known)) if known.size else 0.0)
            return (layout.read(result, "statistic") - null_mean)[:, None]
        return np.array([layer_of(result, layout, name) for name in self._layers], ndmin=2).T.copy()

    def _align(self) -> None:
        signed = np.isin(self._layers, _SIGNED)
        for number, (keys_at, values_at) in enumerate(self._stored if self._layers else []):
            keys = self._spool.read(keys_at)
            if not self.layout.is_aligned(keys):
                values = self.layout.aligned(keys, self._spool.read(values_at), signed)
                self._stored[number] = keys_at, self._spool.add(values)

    @property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([scan.occasion | scan.summary.row() for scan in self.scans])

    def blocks(self, columns: slice) -> Iterator[slice]:
        """Cut some columns into as many as may be read at one time."""
        step = max(1, _BLOCK_VALUES // (len(self.scans) * len(self._layers)))
        starts = range(columns.start, columns.stop, step)
        return (slice(start, min(start + step, columns.stop)) for start in starts)

    def read(self, members: Members, columns: slice) -> dict[str, Array]:
        """Return each layer's (rows, columns). A row's p-values are combined by Simes' rule."""
        block = np.empty((len(self._layers), len(self.scans), columns.stop - columns.start))
        for number in chain(*members):
            block[:, number] = self._spool.read(self._stored[number][1], columns).T
        return {
            name: averaged(layer, members, simes if name == "pvalue" else known_mean)
            for name, layer in zip(self._layers, block, strict=True)
        }

    def table(self, members: Members, columns: slice) -> Array:
        """The table holds the first of the layers."""
        table = np.empty((len(members), columns.stop - columns.start))
        for block in self.blocks(columns):
            part = slice(block.start - columns.start, block.stop - columns.start)
            table[:, part] = self.read(members, block)[self._layers[0]]
        if self.layout.max_patterns:
            _leave_out_the_rim(table, self.layout.max_patterns)
        return table

    def spread(self, members: Members) -> Array | None:
        """Where an unsigned statistic is most skewed, it scatters as its null mean does."""
        if not self._null_means:
            return None
        each = np.array(self._null_means)
        return np.array([np.linalg.norm(each[some]) / len(some) for some in members])

    def settings(self) -> dict[str, Any]:
        first = self.layout.first
        shared = {x: first.settings[x] for x in _SHARED_SETTINGS if first.settings.get(x)}
        if self._network_of:
            shared["network_of"] = self._network_of
        return shared | {"subject_test": first.test}


def _leave_out_the_rim(table: Array, max_patterns: int) -> None:
    """Blank the places that most people lack, as far as their models would be too many."""
    lacking = np.isnan(table)
    counts = lacking.sum(axis=0)
    partly = np.flatnonzero((counts > 0) & (counts < len(table)))
    firsts = np.unique(np.packbits(lacking[:, partly], axis=0), axis=1, return_index=True)[1]
    if firsts.size > max_patterns:
        limit = np.sort(counts[partly[firsts]])[max_patterns]
        dropped = partly[counts[partly] >= limit]
        table[:, dropped] = np.nan
        notify(
            "edge-of-coverage",
            f"Left untested: {counted(dropped.size, 'place')} at the edge of the scans' coverage, "
            f"which {limit} or more of the {len(table):,} people lack.",
        )


class FeatureResponses(Responses):
    """A table that is in memory already, with a row for each scan. It is not copied."""

    def __init__(self, features: pd.DataFrame, layout: FeatureLayout, scans: list[Scan]) -> None:
        super().__init__(layout, scans)
        self.features = features

    def table(self, members: Members, columns: slice) -> "_AveragedFeatures":
        return _AveragedFeatures(self.features, members)


class _AveragedFeatures:
    def __init__(self, features: pd.DataFrame, members: Members) -> None:
        self._features, self._members = features, members
        self.shape = len(members), features.shape[1]

    def take(self, indices: Any, axis: int) -> Array:
        block = self._features.iloc[:, indices]
        values = np.ascontiguousarray(block.to_numpy(dtype=float, na_value=np.nan))
        if np.isinf(values).any():
            names = name_some(block.columns[np.isinf(values).any(axis=0)])
            raise ValueError(f"features holds infinite values, in {names}. Set them to NaN.")
        return averaged(values, self._members)
