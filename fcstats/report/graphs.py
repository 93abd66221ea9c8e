"""What a report shows of a graph: its strongest edges, and its share of each pair of networks.

The circle is plain SVG, so that a report without coordinates need not wait for matplotlib.
"""

import base64
import io
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fcstats._colours import NO_NETWORK, network_colours
from fcstats._types import Array
from fcstats.results.atlases import clustered
from fcstats.results.connectivity import Connectivity
from fcstats.results.tested import drawn_edges

_MAX_EDGES = 300
_MAX_NAMES = 60  # around the circle
_MAX_NETWORKS = 25


@dataclass(frozen=True)
class GraphFigure:
    n_kept: int
    n_drawn: int
    signed: bool
    directed: bool
    brain: str = ""  # a PNG file in base 64; without it, the fields of the circle are filled
    nodes: list[dict[str, Any]] = field(default_factory=list)
    edges: list[dict[str, Any]] = field(default_factory=list)
    colours: dict[str, str] = field(default_factory=dict)  # of the networks
    shares: pd.DataFrame | None = None  # of the tested edges that are kept, by network


def graph_figure(
    result: Connectivity, alpha: float, method: str, order: Array | None = None
) -> GraphFigure:
    """`order` is that of the regions on the circle, if they have no networks."""
    tested = drawn_edges(result) & result._known
    kept = tested & (result.qvalue(method) <= alpha)
    n_kept = int(kept.sum())
    drawing = GraphFigure(n_kept, min(n_kept, _MAX_EDGES), result._kind.signed, result.directed)
    if not n_kept:
        return drawing
    shares = _shares(result, tested, kept)
    if result.coords is not None and np.isfinite(result.coords).all():
        return replace(drawing, brain=_brain(result, alpha, method), shares=shares)
    nodes, edges, colours = _circle(result, kept, order)
    return replace(drawing, nodes=nodes, edges=edges, colours=colours, shares=shares)


def png_of(figure: Any, dpi: int = 110) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=dpi)
    return picture.getvalue()


def as_png(figure: Any) -> str:
    return base64.b64encode(png_of(figure, 150)).decode()


def new_axes(width: float, height: float) -> Any:
    """Make a figure that pyplot does not know of, so that no window opens and none is left."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # slow to import
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure.subplots()


def _brain(result: Connectivity, alpha: float, method: str) -> str:
    from fcstats.plotting import plot_connectome  # slow to import

    ax = new_axes(7.2, 3.2)
    return as_png(
        plot_connectome(result, alpha=alpha, method=method, max_edges=_MAX_EDGES, title="", ax=ax)
    )


def _shares(result: Connectivity, tested: Array, kept: Array) -> pd.DataFrame | None:
    codes, names = pd.factorize(np.array(result.networks or []))
    if not 1 < len(names) <= _MAX_NETWORKS:
        return None
    member = np.eye(len(names))[codes]
    if not result.directed:
        tested, kept = tested | tested.T, kept | kept.T
    elif result._kind.antisymmetric:  # either region of a pair could have been the leader
        tested = tested | tested.T
    possible, found = (member.T @ edges @ member for edges in (tested, kept))
    return pd.DataFrame(found / np.where(possible > 0, possible, np.nan), names, names)


def _circle(
    result: Connectivity, kept: Array, order: Array | None
) -> tuple[list[dict[str, Any]], list[dict[str, Any]], dict[str, str]]:
    n = len(result.labels)
    codes, names = pd.factorize(np.array(result.networks or [""] * n))
    if result.networks:
        order = np.argsort(codes, kind="stable")
    elif order is None:
        order = clustered(result.statistic, result._kind.fisher_z)
    degrees = np.empty(n)
    degrees[order] = 360 * np.arange(n) / n - 90
    points = 100 * np.column_stack([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    colours = dict(zip(names, network_colours(len(names)), strict=True)) if result.networks else {}

    pairs = np.argwhere(kept)
    weights = result.statistic[kept]
    strongest = np.argsort(np.abs(weights))[-_MAX_EDGES:]
    edges = []
    for (i, j), weight in zip(pairs[strongest], weights[strongest], strict=True):
        a, b = 0.97 * points[i], 0.97 * points[j]
        bend = (a + b) / 2 * np.linalg.norm(a + b) / 200 * 0.7  # as `plot_circle` bends them
        path = "M{:.1f} {:.1f}Q{:.1f} {:.1f} {:.1f} {:.1f}".format(*a, *bend, *b)
        ends = result.labels[i], result.labels[j]
        opacity = 0.25 + 0.75 * abs(weight) / np.abs(weights).max()
        edges.append({"path": path, "ends": ends, "weight": weight, "opacity": opacity})

    named = _named(np.bincount(pairs[strongest].ravel(), minlength=n), degrees)
    nodes = [
        {
            "label": label,
            "degrees": degrees[i],
            "colour": colours.get(names[codes[i]], NO_NETWORK),
            "named": i in named,
        }
        for i, label in enumerate(result.labels)
    ]
    return nodes, edges, colours


def _named(n_edges: Array, degrees: Array) -> set[int]:
    """Name the regions with the most edges first, as long as their names do not touch."""
    named: set[int] = set()
    for i in np.argsort(-n_edges, kind="stable").tolist():
        gaps = (abs((degrees[i] - degrees[j] + 180) % 360 - 180) for j in named)
        has_room = min(gaps, default=360) > 300 / _MAX_NAMES
        if has_room and (n_edges[i] or len(degrees) <= _MAX_NAMES):
            named.add(i)
    return named
