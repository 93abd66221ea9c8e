"""The graph on a circle."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.path import Path

from fcstats._types import Array
from fcstats.plotting._content import Arrangement, Colours, StrongestEdges, edge_patch, scale_of
from fcstats.plotting._panel import SMALLEST_FONT, Panel
from fcstats.results.atlases import Groups
from fcstats.results.connectivity import Connectivity

_MAX_LABELS = 100
_MAX_COLOURS = 20


def plot_circle(
    result: Connectivity,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    networks: Groups | None = None,
    max_edges: int = 300,
    cmap: Colours = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw the graph on a circle, for atlases without coordinates.

    Only the `max_edges` strongest significant edges are drawn. A line under any title says so. The
    other arguments are `plot_matrix`'s.

    See Also
    --------
    plot_matrix, plot_connectome

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(8, rng=0).series
    >>> result = fcstats.connectivity(series, "mi")
    >>> figure = fcstats.plotting.plot_circle(result, title="Mutual information")
    """
    edges = StrongestEdges.of(result, alpha, method, max_edges)
    sources, targets, weights = edges.sources, edges.targets, edges.weights
    scale = scale_of(result, weights, cmap, vmin, vmax)
    by, panel = Arrangement.of(result, networks, reorder=True), Panel(ax, (7.5, 7))
    panel.title(title, edges.default_title, edges.note)
    if colorbar:
        panel.colour_bar(scale, result._kind.unit, weights, 0.5)
    n = len(by.order)
    if panel.small and not by.names and n <= _MAX_COLOURS and not _fit(panel, result.labels):
        by = Arrangement.of(result, result.labels)  # the legend names them instead
    if by.names:
        panel.legend(by.names, by.colours)

    gaps = np.zeros(n)
    gaps[by.bounds[:-1]] = max(n / 100, 0.5)
    angles = np.empty(n)
    angles[by.order] = np.pi / 2 - 2 * np.pi * (np.arange(n) + np.cumsum(gaps)) / (n + gaps.sum())
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = _name_nodes(panel, result, by, angles)
    width = float(np.clip(12 / np.sqrt(len(weights) + 1), 0.7, 2)) * (0.5 if panel.small else 1)
    for a, b, weight in zip(points[sources], points[targets], weights, strict=True):
        # Neighbours bend near the rim, and distant regions through the middle.
        control = (a + b) / 2 * np.linalg.norm(a + b) / 2 * 0.7
        if result.directed:  # each arrow keeps to its own side, so a reciprocal pair is two
            across = (b - a)[::-1] * [1, -1]
            control += across / np.linalg.norm(across) * min(0.12, 0.4 * (1 - control @ control))
        path = Path([0.97 * a, control, 0.97 * b], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        panel.ax.add_patch(edge_patch(result, scale.to_rgba(weight), width, path=path))
    diameter = np.clip(2 * np.pi * radius / n, 0.012 * radius + 0.5, 0.045 * radius + 0.5)
    panel.ax.scatter(points[:, 0], points[:, 1], diameter**2, by.node_colours, lw=0, zorder=0.5)
    panel.ax.axis("off")
    return panel.finish()


def _fit(panel: Panel, names: list[str]) -> bool:
    """Tell whether names around the rim would leave the circle over half of the room."""
    return panel.length(names, panel.minor_font) < 0.2 * min(panel.width, panel.height)


def _name_nodes(panel: Panel, result: Connectivity, by: Arrangement, angles: Array) -> float:
    """Write the names that fit around the rim, and give the radius that is left, in points."""
    n, half = len(angles), 0.46 * min(panel.width, panel.height)
    size = panel.font if n <= 50 else SMALLEST_FONT
    rim = 2 * np.pi * max(half - panel.length(result.labels, size), 0.4 * half)
    room = max(min(int(rim / (1.4 * size)), _MAX_LABELS), 1)
    along = False
    if not by.names or (n <= room and (not panel.small or _fit(panel, result.labels))):
        step = math.ceil(n / room)
        shown = by.order[: n - step + 1 : step]
        names, places = [result.labels[i] for i in shown], angles[shown]
    elif panel.small or len(by.names) > _MAX_COLOURS:
        names, places = [], np.zeros(0)  # the legend names the networks
    else:
        names, size = by.names, panel.minor_font
        places = np.interp(by.middles, np.arange(n), angles[by.order])
        arcs = 1.7 * np.pi * half * np.diff(by.bounds) / n
        along = all(panel.length([x], size) < arc for x, arc in zip(names, arcs, strict=True))
    for name, angle in zip(names, places, strict=True):
        x, y, turn = 1.06 * np.cos(angle), 1.06 * np.sin(angle), np.degrees(angle)
        if along:
            turn, align = turn + (90 if y < 0 else -90), "center"
        else:
            turn, align = (turn + 180, "right") if x < 0 else (turn, "left")
        style = {"rotation_mode": "anchor", "va": "center", "parse_math": False}
        panel.ax.text(x, y, panel.short(name), style, rotation=turn, ha=align, fontsize=size)
    taken = size if along else panel.length(names, size)
    reach = 1.07 * half / max(half - taken, 0.3 * half)
    panel.ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", anchor="N")
    return float(half / reach)
