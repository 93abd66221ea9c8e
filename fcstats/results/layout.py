"""How the columns of a table of responses lie: as edges, as seed maps, or as named features.

Every test across people is made on a table of scans × columns. A layout turns each scan's result
into a row of that table, and the tested columns back into a result, as a nilearn masker does.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS, Kind
from fcstats._messages import DeclinedError, counted, name_some, notify, option
from fcstats._types import Array
from fcstats.results.atlases import chosen_regions, regions_fit, same_atlas
from fcstats.results.comparison import STANDARDIZED, TEST, Comparison, interval
from fcstats.results.connectivity import Connectivity
from fcstats.results.graphs import edge_table
from fcstats.results.seed_maps import LAYERS, SeedMap
from fcstats.results.tested import candidate_edges, count_kept, drawn_edges, tested_once
from fcstats.results.untested import Untested, exclude, report_untested
from fcstats.stats.fdr import adjust

Layers = dict[str, Array]  # by name, each with one value for each column
Settings = dict[str, Any]
Tables = dict[str, pd.DataFrame]  # of findings, by level
_MAX_LISTED = 1000  # edges; a result's own table has them all
_SAME_SEED = 10.0  # millimetres between two people's centres of one seed
_SAME_SPHERE = 1.5  # ratio of two people's numbers of voxels in it
_MIN_TO_JUDGE = 10  # regions; among fewer, a single lost region is a large share


class Layout(ABC):
    noun: str  # what one column is called
    strongest = "smallest p"  # what the first rows of its `table` are
    kind: Kind | None = None
    corrections: tuple[str, ...] = ("max-t",)  # which a comparison's resampling gives

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns."""

    @property
    def families(self) -> list[slice]:
        """The sets of columns that are tested and corrected together."""
        return [slice(0, self.size)]

    @abstractmethod
    def read(self, result: Any, name: str) -> Array:
        """Return one of a result's layers, such as "pvalue", in its own order of columns."""

    @abstractmethod
    def count_kept(self, result: Any, alpha: float, method: str) -> int: ...

    @abstractmethod
    def table(self, result: Any, alpha: float, method: str) -> pd.DataFrame:
        """List a comparison's tests, the most significant first, each with its `name`."""

    @abstractmethod
    def comparison(
        self, layers: Layers, settings: Settings, untested: Untested, findings: list[Tables]
    ) -> Any:
        """Return the result that holds a comparison's layers, and each family's `findings`."""

    def untested(self, cause: str, columns: Array, earlier: Untested | None = None) -> Untested:
        """Warn of the columns that have no test for this cause, and add them to the list."""
        return {}


class ScanLayout(Layout):
    """The layout of scans' results. It grows as they come, since each may lack some columns."""

    kind: Kind
    max_patterns: int | None = None  # sets of people with a model of their own, if that is limited
    resamples_groups = False  # whether a group's mean gets max-t too

    def __init__(self, first: Any) -> None:
        self.first, self.kind = first, KINDS[first.kind]

    @abstractmethod
    def include(self, result: Any, which: str) -> Array:
        """Make room for a result, or refuse it. Return the keys by which `aligned` places it."""

    @abstractmethod
    def aligned(self, keys: Array, values: Array, signed: Array) -> Array:
        """Move one result's (columns, layers) into the cohort's order, with NaN for the others.

        `signed` marks the layers whose sign depends on which way round an edge is taken.
        """

    @abstractmethod
    def is_aligned(self, keys: Array) -> bool: ...

    @abstractmethod
    def digest(self, result: Any, keys: Array) -> Hashable:
        """Return a value that two results share if they have the same numbers."""

    @abstractmethod
    def describe(self, result: Any) -> dict[str, Any]:
        """Return the fields of a `ScanSummary` that depend on the layout."""

    @abstractmethod
    def group(self, layers: Layers, test: str, settings: Settings, untested: Untested) -> Any:
        """Return the result that holds a group test's layers."""

    def restrict(self, names: Sequence[str]) -> None:
        """Keep only these regions or networks, once every result is included."""
        raise ValueError(f"{option('regions')} is for matrices, and these are maps. Leave it out.")

    def doubts(self, result: Any) -> set[str]:
        """Name the ways in which a result fits the first one only in part."""
        return set()


def layout_of(result: Connectivity | SeedMap) -> ScanLayout:
    layout = MapLayout(result) if isinstance(result, SeedMap) else EdgeLayout(result)
    layout.include(result, "")
    return layout


class EdgeLayout(ScanLayout):
    """Each test of a matrix once, row by row. Regions are matched by label."""

    noun, corrections = "edge", ("max-t", "nbs")
    first: Connectivity

    def __init__(self, first: Connectivity) -> None:
        super().__init__(first)
        self._position: dict[str, int] = {}
        self._networks: dict[str, str] = {}
        self._coords: dict[str, Array] = {}
        self._renumbered: Array | None = None  # each region's position among those that are kept

    @property
    def labels(self) -> list[str]:
        """Every region of the cohort, in the order in which they were met."""
        return list(self._position)

    @property
    def networks(self) -> list[str] | None:
        known = [self._networks[label] for label in self.labels if label in self._networks]
        return known if len(known) == len(self.labels) else None

    @property
    def mask(self) -> Array:
        """Mark the entries of a matrix that are columns."""
        return self._mask_for(len(self._position))

    def _mask_for(self, n_regions: int) -> Array:
        return candidate_edges(n_regions, self.kind.each_way, self.first._has_diagonal)

    @property
    def size(self) -> int:
        return int(self.mask.sum())

    @property
    def columns(self) -> Array:
        """Return each entry's column, or -1. A mirrored entry has the column of its image."""
        mask = self.mask
        columns = np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
        return columns if self.kind.each_way else np.maximum(columns, columns.T)

    def include(self, result: Any, which: str) -> Array:
        if not isinstance(result, Connectivity):
            raise DeclinedError(_TWO_SORTS)
        if not regions_fit(result.labels, self.labels or result.labels):
            ours, theirs = self.first.labels, result.labels
            raise DeclinedError(
                f"{which} cannot be matched by label ({len(ours)} regions from {ours[0]!r}, "
                f"{len(theirs)} from {theirs[0]!r}). Use one atlas, and give the regions names."
            )
        self._networks.update(zip(result.labels, result.networks or (), strict=False))
        if result.coords is not None:
            self._coords = dict(zip(result.labels, result.coords, strict=True)) | self._coords
        return np.array([self._position.setdefault(x, len(self._position)) for x in result.labels])

    def restrict(self, names: Sequence[str]) -> None:
        chosen = chosen_regions(names, self.labels, self.networks)
        if chosen.sum() < 2 and not self.first._has_diagonal:
            raise ValueError(
                f"{option('regions')} keeps the edges among the regions that it names, and "
                f"{name_some(names)} is only one. Name more. Without it, every region's edges get "
                "one test together."
            )
        self._renumbered = np.where(chosen, np.cumsum(chosen) - 1, -1)
        kept = [label for label, is_chosen in zip(self.labels, chosen, strict=True) if is_chosen]
        self._position = {label: number for number, label in enumerate(kept)}

    def doubts(self, result: Connectivity) -> set[str]:
        is_large = min(len(result.labels), len(self.first.labels)) >= _MIN_TO_JUDGE
        found = {
            "other-regions": is_large and not same_atlas(result.labels, self.first.labels),
            "stand-in-neighbors": result._has_stand_ins,
        }
        return {code for code, holds in found.items() if holds}

    def read(self, result: Connectivity, name: str) -> Array:
        once = tested_once(result)
        return np.where(result._comparable[once], getattr(result, name)[once], np.nan)

    def is_aligned(self, keys: Array) -> bool:
        return self._renumbered is None and np.array_equal(keys, np.arange(len(self._position)))

    def aligned(self, keys: Array, values: Array, signed: Array) -> Array:
        positions = keys if self._renumbered is None else self._renumbered[keys]
        ends = positions[np.argwhere(self._mask_for(keys.size))]
        is_kept = (ends >= 0).all(axis=1)
        (sources, targets), values = ends[is_kept].T, values[is_kept]
        if self.kind.antisymmetric:
            values = np.where((sources > targets)[:, None] & signed, -values, values)
        placed = np.full((self.size, values.shape[1]), np.nan)
        placed[self.columns[sources, targets]] = values
        return placed

    def digest(self, result: Connectivity, keys: Array) -> Hashable:
        matrices, order = [result.statistic, result.pvalue], np.argsort(keys)
        if (np.diff(keys) < 0).any():
            matrices = [matrix[np.ix_(order, order)] for matrix in matrices]
        return tuple(hash(array.tobytes()) for array in (keys[order], *matrices))

    def describe(self, result: Connectivity) -> dict[str, Any]:
        known, orders = result._known, result.orders
        idle = ~(known.any(axis=0) | known.any(axis=1))
        return {
            "nodes": counted(len(known), "network" if result.settings.get("groups") else "region"),
            "untested": {cause: len(edges) for cause, edges in result.untested.items()},
            "untested_regions": [result.labels[i] for i in np.flatnonzero(idle)],
            "tested": int((known & tested_once(result)).sum()),
            "dof": _range(result.dof[known & tested_once(result)]),
            "orders": None if orders is None else _range(orders[orders > 0]),
            "leaders": _leaders(result),
        }

    def count_kept(self, result: Connectivity, alpha: float, method: str) -> int:
        return count_kept(result, alpha, method)

    def table(self, result: Comparison, alpha: float, method: str) -> pd.DataFrame:
        edges = drawn_edges(result) & result._known
        edges &= result.pvalue <= np.sort(result.pvalue[edges])[:_MAX_LISTED][-1]
        table = edge_table(result, edges, result.qvalue(method)).sort_values(
            "pvalue", kind="stable"
        )
        link = " → " if result.directed else " – "
        return table.assign(name=table.source + link + table.target)

    def untested(self, cause: str, columns: Array, earlier: Untested | None = None) -> Untested:
        edges = self.mask
        edges[self.mask] = columns
        return report_untested([exclude(cause, edges)], self.labels, self.kind, earlier)

    def square(self, values: Array, signed: bool = False) -> Array:
        """Return the matrix. A `signed` value of an antisymmetric kind turns with its edge."""
        mask = self.mask
        matrix = np.full(mask.shape, np.nan)
        matrix[mask] = values
        if self.kind.mirror is not None:
            matrix.T[mask] = values * (self.kind.mirror if signed else 1)
        return matrix

    def _regions(self) -> dict[str, Any]:
        labels, first = self.labels, self.first
        coords = [self._coords[label] for label in labels if label in self._coords]
        return {
            "kind": first.kind,
            "labels": labels,
            "networks": self.networks,
            "coords": np.array(coords) if len(coords) == len(labels) else None,
            "parcels": first.parcels if first.labels == labels else None,
            "stored_sets": replace(first.stored_sets, own=None) if first.stored_sets else None,
        }

    def group(
        self, layers: Layers, test: str, settings: Settings, untested: Untested
    ) -> Connectivity:
        signed = ("statistic", *self.kind.further_matrices)
        matrices: Settings = {x: self.square(layers[x], x in signed) for x in LAYERS if x in layers}
        if self.kind.fisher_z:
            np.fill_diagonal(matrices["statistic"], 1)
        return Connectivity(
            **self._regions(), **matrices, test=test, untested=untested, settings=settings
        )

    def comparison(
        self, layers: Layers, settings: Settings, untested: Untested, findings: list[Tables]
    ) -> Comparison:
        is_t, means = len(settings["columns"]) == 1, settings["means"]
        fields: Settings = {
            name if name in _PUBLIC else f"stored_{name}": self.square(x, is_t and name in _SIGNED)
            for name, x in layers.items()
            if name not in means
        }
        if self.kind.antisymmetric and is_t:  # an interval's ends change places with its sign
            low, high = (fields[f"stored_{name}"] for name in STANDARDIZED[1:])
            fields["stored_standardized_low"] = np.minimum(low, high)
            fields["stored_standardized_high"] = np.maximum(low, high)
        return Comparison(
            **self._regions(),
            **fields,
            stored_means=tuple(self.square(layers[name], signed=True) for name in means),
            stored_findings=findings[0],
            test=TEST,
            untested=untested,
            settings={"groups": None, "by_network": False} | settings,
        )


_PUBLIC = ("statistic", "pvalue", "dof", "effect", "standard_error", "n_subjects", STANDARDIZED[0])
_SIGNED = ("statistic", "effect", "skew", *STANDARDIZED)
_TWO_SORTS = "results holds both seed maps and matrices. Give one sort at a time."


def _range(values: Array) -> list[float] | None:
    known = values[~np.isnan(values)]
    return np.percentile(known, [0, 50, 100]).round(1).tolist() if known.size else None


def _leaders(result: Connectivity) -> str:
    lead = result.mean_lead
    if lead is None or np.isnan(lead).all():
        return ""
    unit = "s" if result.settings.get("t_r") else "volumes"
    first, last = np.nanargmax(lead), np.nanargmin(lead)
    return (
        f"from {lead[first]:+.2f} {unit} ({result.labels[first]}) to {lead[last]:+.2f} "
        f"({result.labels[last]})"
    )


class MapLayout(ScanLayout):
    """Each seed's map in turn, at the places where anybody has data."""

    noun, max_patterns, resamples_groups = "place", 1000, True
    strongest = "peak"
    first: SeedMap

    def __init__(self, first: SeedMap) -> None:
        super().__init__(first)
        self._has_data = np.zeros(first._space.size, dtype=bool)

    @property
    def elements(self) -> Array:
        return np.flatnonzero(self._has_data)

    @property
    def size(self) -> int:
        return len(self.first.seeds) * self.elements.size

    @property
    def families(self) -> list[slice]:
        width = self.elements.size
        return [slice(start, start + width) for start in range(0, self.size, width)]

    def include(self, result: Any, which: str) -> Array:
        if not isinstance(result, SeedMap):
            raise DeclinedError(_TWO_SORTS)
        if not self.first._space.same_as(result._space):
            raise DeclinedError(
                f"{which} are not on one grid or mesh. Use everybody's series in one template, at "
                "one resolution."
            )
        if self.first.seeds != result.seeds:
            raise DeclinedError(
                f"{which} have other seeds ({name_some(self.first.seeds, 3)}, and "
                f"{name_some(result.seeds, 3)}). Give everybody the same, under the same names."
            )
        self._has_data[result._elements] = True
        return result._elements

    def doubts(self, result: SeedMap) -> set[str]:
        is_far = np.linalg.norm(self.first._centres - result._centres, axis=1) > _SAME_SEED
        ratios = self.first._sphere_sizes / result._sphere_sizes
        is_unlike = np.maximum(ratios, 1 / ratios) > _SAME_SPHERE
        return {"seeds-differ"} if (is_far | is_unlike).any() else set()

    def read(self, result: SeedMap, name: str) -> Array:
        pvalue = result._layers()["pvalue"]
        values = 0 * pvalue if name == "null_mean" else result._layers()[name]  # maps are signed
        return values.astype(float).ravel()

    def is_aligned(self, keys: Array) -> bool:
        return np.array_equal(keys, self.elements)

    def aligned(self, keys: Array, values: Array, signed: Array) -> Array:
        n_seeds, n_layers = len(self.first.seeds), values.shape[1]
        placed = np.full((n_seeds, self.elements.size, n_layers), np.nan)
        placed[:, np.searchsorted(self.elements, keys)] = values.reshape(n_seeds, -1, n_layers)
        return placed.reshape(-1, n_layers)

    def digest(self, result: SeedMap, keys: Array) -> Hashable:
        return hash(result._values[:2].tobytes())

    def describe(self, result: SeedMap) -> dict[str, Any]:
        tested, noun = ~np.isnan(result._values[1]), result._space.elements_are
        return {
            "nodes": f"{result._elements.size:,} {noun}",
            "tests_are": noun,
            "tested": int(tested.sum()),
            "dof": _range(result._values[2][tested]),
        }

    def count_kept(self, result: SeedMap, alpha: float, method: str) -> int:
        return int((result._qvalues(method) <= alpha).sum())

    def table(self, result: SeedMap, alpha: float, method: str) -> pd.DataFrame:
        peaks = result.to_peak_table(alpha, method).sort_values("pvalue", kind="stable")
        places = [row.place or f"({row.x:g}, {row.y:g}, {row.z:g})" for row in peaks.itertuples()]
        names = [f"seed {a}, at {b}" for a, b in zip(peaks.seed, places, strict=True)]
        return peaks.assign(name=names)

    def group(self, layers: Layers, test: str, settings: Settings, untested: Untested) -> SeedMap:
        first = self.first
        maps = {name: values.reshape(len(first.seeds), -1) for name, values in layers.items()}
        blank = np.full_like(maps["pvalue"], np.nan)
        values = np.array([maps.pop(name, blank) for name in LAYERS])
        settings = settings | {"test": test}
        return SeedMap(first.kind, first.seeds, settings, first._space, self.elements, values, maps)

    def comparison(
        self, layers: Layers, settings: Settings, untested: Untested, findings: list[Tables]
    ) -> SeedMap:
        names = ["statistic", "pvalue", "dof", "effect", "n_subjects", "max_t"]
        kept = {name: layers[name] for name in names if name in layers}
        if len(settings["columns"]) == 1:
            kept |= {"t": layers["statistic"], "standard_error": layers["standard_error"]}
        tables = {
            level: pd.concat([x[level] for x in findings], keys=self.first.seeds, names=["seed"])
            for level in findings[0]
        }
        by_seed = {
            level: x.reset_index("seed").reset_index(drop=True) for level, x in tables.items()
        }
        return replace(self.group(kept, TEST, settings, untested), stored_findings=by_seed)


class FeatureLayout(Layout):
    """The named columns of a table. The result is a table with a row for each."""

    def __init__(self, names: pd.Index, noun: str = "feature", of_graphs: bool = False) -> None:
        self.names, self.noun, self.strongest, self.of_graphs = names, noun, noun, of_graphs

    @property
    def size(self) -> int:
        return len(self.names)

    def read(self, result: pd.DataFrame, name: str) -> Array:
        return np.asarray(result[name])

    def _qvalues(self, result: pd.DataFrame, method: str) -> Array:
        if method == "max-t":
            return self.read(result, "pvalue_max_t")
        return adjust(self.read(result, "pvalue"), method)

    def count_kept(self, result: pd.DataFrame, alpha: float, method: str) -> int:
        return int((self._qvalues(result, method) <= alpha).sum())

    def table(self, result: pd.DataFrame, alpha: float, method: str) -> pd.DataFrame:
        table = result.assign(qvalue=self._qvalues(result, method), name=result.index)
        table = table.sort_values("pvalue", kind="stable")
        if "region" not in table:
            return table
        # The few measures of the whole graph go first, or the regions' would crowd them out.
        return table.sort_values("region", key=lambda names: names != "", kind="stable")

    def untested(self, cause: str, columns: Array, earlier: Untested | None = None) -> Untested:
        if columns.any():
            notify(
                "untested-comparisons",
                f"{counted(int(columns.sum()), 'feature')} left untested (too few subjects have a "
                f"value, or it does not vary): {name_some(self.names[columns])}.",
            )
        return {}

    def comparison(
        self, layers: Layers, settings: Settings, untested: Untested, findings: list[Tables]
    ) -> pd.DataFrame:
        effect, error, dof = (layers[name] for name in ("effect", "standard_error", "dof"))
        low, high = interval(effect, error, dof, layers.get("skew"), 0.95)
        columns = {
            **{x: layers[x] for x in ("effect", "standard_error", "statistic", "dof", "pvalue")},
            "qvalue": adjust(layers["pvalue"], "bh"),
            "pvalue_max_t": layers.get("max_t", np.nan),
            "low": low,
            "high": high,
            **{name: layers[name] for name in ("n_subjects", *settings["means"], *STANDARDIZED)},
        }
        table = pd.DataFrame(columns, index=self.names, dtype=float)
        table.attrs = {"description": " ".join(settings["description"]), "settings": settings}
        return table
