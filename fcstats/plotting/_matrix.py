"""Matrices, ordered by network."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from fcstats._types import Array
from fcstats.plotting._content import (
    Arrangement,
    Colours,
    colour_scale,
    scale_of,
    significant,
    title_of,
)
from fcstats.plotting._panel import SMALLEST_FONT, Panel
from fcstats.results.atlases import Groups
from fcstats.results.connectivity import Connectivity, ImportedConnectivity

_SIZE = (7.5, 6.2)
_UNTESTED = (0.8, 0.8, 0.8, 1)
_MAX_LINES = 25
_SPARSE = 0.03  # under this share of edges, each gets a mark that is larger than its cell
_MIN_MARK = 3.0  # points
_STRIP = 0.018  # the width of the networks' colours, as a share of the matrix


def plot_matrix(
    result: Connectivity,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    networks: Groups | None = None,
    reorder: bool = True,
    cmap: Colours = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw the statistic, with non-significant edges white and untested ones grey.

    Parameters
    ----------
    result : Connectivity
    alpha : float or None
        The q-value threshold; None shows every edge.
    method : str
        As in `Connectivity.qvalue`.
    networks : sequence or mapping, optional
        Each region's network, to order by. By default the result's own.
    reorder : bool
        Without networks, order more than 25 regions by clustering the statistic.
    cmap : str or matplotlib.colors.Colormap, optional
    vmin, vmax : float, optional
        The ends of the colour scale. By default it covers what is drawn, around zero if signed.
    title : str, optional
        "" for none.
    colorbar : bool
    ax : matplotlib.axes.Axes, optional
        Type and labels are fitted to its size.

    See Also
    --------
    plot_circle, plot_connectome

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(8, rng=0).series
    >>> result = fcstats.connectivity(series, "mi")
    >>> figure = fcstats.plotting.plot_matrix(result, alpha=0.01)
    """
    kept = significant(result, alpha, method)
    scale = scale_of(result, result.statistic[kept], cmap, vmin, vmax)
    arrangement, panel = Arrangement.of(result, networks, reorder), Panel(ax, _SIZE)
    panel.title(title, title_of(result, kept, alpha))
    if colorbar:
        panel.colour_bar(scale, result._kind.unit, result.statistic[kept], 0.6)
    _draw(panel, result, np.where(kept, result.statistic, np.nan), scale, arrangement)
    return panel.finish()


def plot_dof(
    result: Connectivity,
    *,
    networks: Groups | None = None,
    reorder: bool = True,
    cmap: Colours = None,
    vmin: float | None = None,
    vmax: float | None = None,
    title: str | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw each edge's effective degrees of freedom. The arguments are `plot_matrix`'s.

    See Also
    --------
    plot_matrix, fcstats.effective_sample_size

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(8, rng=0).series
    >>> result = fcstats.connectivity(series, "mi")
    >>> figure = fcstats.plotting.plot_dof(result)
    """
    if isinstance(result, ImportedConnectivity):
        result._check_tested()
    dof = np.where(result._known, result.dof, np.nan)
    known = dof[~np.isnan(dof)]
    low, high = (known.min(), max(known.max(), known.min() + 1)) if known.size else (0, 1)
    ends = low if vmin is None else vmin, high if vmax is None else vmax
    scale = colour_scale(*ends, cmap or "viridis")
    arrangement, panel = Arrangement.of(result, networks, reorder), Panel(ax, _SIZE)
    median = f": median {np.median(known):.0f}" if known.size else ""
    panel.title(title, f"Degrees of freedom of {result._kind.title}{median}")
    if colorbar:
        panel.colour_bar(scale, "Effective degrees of freedom", known, 0.6)
    _draw(panel, result, dof, scale, arrangement)
    return panel.finish()


def _draw(
    panel: Panel, result: Connectivity, values: Array, scale: ScalarMappable, by: Arrangement
) -> None:
    ax, n, grid = panel.ax, len(by.order), np.ix_(by.order, by.order)
    image = scale.to_rgba(np.nan_to_num(values[grid]))
    image[np.isnan(values[grid])] = 1
    image[~result._known[grid]] = _UNTESTED
    ax.imshow(image, interpolation="nearest" if n <= 150 else "antialiased")
    rows, columns = np.nonzero(~np.isnan(values[grid]))
    if rows.size < _SPARSE * n * n and min(panel.width, panel.height) < _MIN_MARK * n:
        shown = values[grid][rows, columns]
        last = np.argsort(np.abs(shown))  # the strongest lie on top
        side = _MIN_MARK * (0.6 if panel.small else 1)
        ax.scatter(columns[last], rows[last], side**2, scale.to_rgba(shown[last]), marker="s", lw=0)
        ax.set(xlim=(-0.5, n - 0.5), ylim=(n - 0.5, -0.5))
    if panel.small:  # a layout engine misjudges the names' room under a square that floats
        ax.set_anchor("NE")
    if len(by.names) <= _MAX_LINES:
        for start in by.bounds[1:-1]:
            ax.axhline(start - 0.5, color="0.2", linewidth=panel.font / 25)
            ax.axvline(start - 0.5, color="0.2", linewidth=panel.font / 25)
    if result.directed:
        ax.set_xlabel("Target", fontsize=panel.font, labelpad=2)
        ax.set_ylabel("Source", fontsize=panel.font, labelpad=2)

    names, places = [result.labels[i] for i in by.order], np.arange(n, dtype=float)
    by_network = bool(by.names) and (n > _MAX_LINES or n > _room(panel, result, names)[1])
    if by_network:
        names, places = by.names, by.middles
    size, room = _room(panel, result, names)
    if by_network and len(names) <= room:
        moved = _spread(places, n / room, n)
        if np.abs(moved - places).max() > 0:
            _mark_networks(ax, by)
        places = moved
    elif len(names) > room:
        shown = _thinned(places, n / room * (1 if by_network else 1.5))
        names, places = [names[i] for i in shown], places[shown]
    names = [panel.short(name) for name in names]
    upright = panel.length(names, size) / size * n / room < np.diff(places).min(initial=n)
    ax.set_xticks(places, names, rotation=0 if upright else 90, fontsize=size, parse_math=False)
    ax.set_yticks(places, names, fontsize=size, parse_math=False)
    strip = _STRIP * min(panel.width, panel.height) if ax.patches else 0
    ax.tick_params(length=0 if by_network else 2, pad=2 + strip)
    if ax.patches:  # a name that had to move is known by its colour
        for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
            for label, colour in zip(labels, by.colours, strict=True):
                label.set_color(0.75 * colour[:3])


def _room(panel: Panel, result: Connectivity, names: list[str]) -> tuple[float, int]:
    """Choose a font size, and count the names that then fit along one side."""
    for size in (SMALLEST_FONT,) if panel.small else (9.0, 8.0, 7.0):
        margin = panel.length(names, size) + 4 + (1.5 * panel.font if result.directed else 0)
        room = max(int((min(panel.width, panel.height) - margin) / (1.2 * size)), 1)
        if room >= len(names):
            break
    return size, room


def _spread(places: Array, gap: float, n: int) -> Array:
    """Move names as little as possible, to lie `gap` apart."""
    from scipy.optimize import isotonic_regression  # slow to import

    if np.diff(places).min(initial=gap) >= gap:
        return places
    steps = gap * np.arange(len(places))
    return isotonic_regression(places - steps).x.clip(0, n - 1 - steps[-1]) + steps


def _thinned(places: Array, gap: float) -> list[int]:
    shown = [0]
    for i, place in enumerate(places):
        if place - places[shown[-1]] >= gap:
            shown.append(i)
    return shown


def _mark_networks(ax: Axes, by: Arrangement) -> None:
    for start, stop, colour in zip(by.bounds, by.bounds[1:], by.colours, strict=False):
        style = {"color": colour, "lw": 0, "clip_on": False}
        ax.axhspan(start - 0.5, stop - 0.5, -_STRIP, 0, **style)
        ax.axvspan(start - 0.5, stop - 0.5, -_STRIP, 0, **style)
