"""What the plots of a result share: which edges, in which colours and order, under which title."""

from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize, to_rgba_array
from matplotlib.patches import FancyArrowPatch

from fcstats._colours import NO_NETWORK, network_colours
from fcstats._kinds import KINDS
from fcstats._messages import capital, check_count, check_share, counted
from fcstats._types import Array
from fcstats.results.atlases import Groups, clustered, group_names
from fcstats.results.connectivity import Connectivity, NetworkMeans, UntestedConnectivity
from fcstats.results.tested import drawn_edges

Colours = str | Colormap | None
_TEST_NAMES = {"modified": "modified Λ", "fast": "fast modified Λ", "f": "F", "chi2": "χ²"}


def significant(result: Connectivity, alpha: float | None, method: str) -> Array:
    if alpha is None or isinstance(result, UntestedConnectivity):
        return result._known
    return result.qvalue(method) <= check_share("alpha", alpha)


@dataclass(frozen=True)
class StrongestEdges:
    """The edges that a graph's plot draws, weakest first so that the strongest lie on top."""

    sources: Array
    targets: Array
    weights: Array
    default_title: str
    note: str  # says so, if these are only some of the kept edges

    @classmethod
    def of(
        cls, result: Connectivity, alpha: float | None, method: str, most: int
    ) -> "StrongestEdges":
        kept = significant(result, alpha, method)
        sources, targets = np.nonzero(kept & drawn_edges(result) & ~np.eye(len(kept), dtype=bool))
        weights = result.statistic[sources, targets]
        chosen = np.argsort(np.abs(weights))[-check_count("max_edges", most) :]
        title = title_of(result, kept, alpha, len(chosen))
        count = int((kept & drawn_edges(result)).sum())
        note = f"the {len(chosen):,} strongest of {count:,} edges" if len(chosen) < count else ""
        return cls(sources[chosen], targets[chosen], weights[chosen], title, note)


def scale_of(
    result: Connectivity, values: Array, cmap: Colours, vmin: float | None, vmax: float | None
) -> ScalarMappable:
    top = float(np.abs(values).max(initial=0)) or 1.0
    top = top if vmax is None else vmax
    if result._kind.signed:
        return colour_scale(-abs(top) if vmin is None else vmin, top, cmap or "RdBu_r")
    # The pale end is cut off, so that a weak edge still differs from a masked one.
    colours = ListedColormap(mpl.colormaps["RdBu_r"](np.linspace(0.6, 1, 256)))
    return colour_scale(0 if vmin is None else vmin, top, cmap or colours)


def colour_scale(low: float, high: float, cmap: str | Colormap) -> ScalarMappable:
    if not low < high:
        raise ValueError(f"vmin must be below vmax; they are {low:g} and {high:g}.")
    return ScalarMappable(Normalize(low, high), cmap)


def edge_patch(result: Connectivity, colour: Any, width: float, **shape: Any) -> FancyArrowPatch:
    head = "-|>" if result.directed else "-"
    return FancyArrowPatch(
        arrowstyle=head, color=colour, lw=width, mutation_scale=7 * width, **shape
    )


def name_of_test(kind: str, test: str) -> str:
    return (
        "spectral" if KINDS[kind].spectral and test == "modified" else _TEST_NAMES.get(test, test)
    )


def title_of(
    result: Connectivity, kept: Array, alpha: float | None, drawn: int | None = None
) -> str:
    measure = result._kind.title
    if contrast := result.settings.get("modulated_by"):
        measure += f" by {contrast}"
    if condition := result.settings.get("condition"):
        measure += f" in {condition}"
    if isinstance(result, NetworkMeans):
        return f"Mean {measure} by network"
    count = int((kept & drawn_edges(result)).sum())
    is_tested = not isinstance(result, UntestedConnectivity)
    edges = counted(count, "edge") + (f" at q ≤ {alpha:g}" if alpha and is_tested else "")
    if drawn is not None and drawn < count:
        edges = f"the {drawn:,} strongest of {edges}"
    if "term" in result.settings:
        return f"{capital(measure)} against {result.settings['term']}\n{edges}"
    if not is_tested:
        return f"{capital(measure)}, as imported and not tested\n{edges}"
    lead = " with a lead" if result.settings.get("require_lead") else ""
    return f"{capital(measure)}{lead}, {name_of_test(result.kind, result.test)} test\n{edges}"


@dataclass(frozen=True)
class Arrangement:
    """Regions ordered by network, or else by clustering."""

    order: Array
    names: list[str]  # of the networks; none if they are not known
    bounds: list[int]  # where each network starts, and where the last one stops

    @classmethod
    def of(
        cls, result: Connectivity, networks: Groups | None, reorder: bool = False
    ) -> "Arrangement":
        names = result.networks if networks is None else group_names(networks, result.labels)
        if not names:
            order = np.arange(len(result.labels))
            if reorder:
                order = clustered(result.statistic, result._kind.fisher_z)
            return cls(order, [], [0])
        codes, distinct = pd.factorize(np.array(names))
        bounds = [0, *np.cumsum(np.bincount(codes)).tolist()]
        return cls(np.argsort(codes, kind="stable"), list(map(str, distinct)), bounds)

    @property
    def middles(self) -> Array:
        return (np.add(self.bounds[:-1], self.bounds[1:]) - 1) / 2

    @property
    def colours(self) -> Array:
        return to_rgba_array(network_colours(len(self.names)))

    @property
    def node_colours(self) -> Array:
        colours = to_rgba_array([NO_NETWORK] * len(self.order))
        if self.names:
            colours[self.order] = np.repeat(self.colours, np.diff(self.bounds), axis=0)
        return colours
