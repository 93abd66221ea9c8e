"""Pictures of results. Each function takes `ax` and returns the figure."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path
from numpy.typing import ArrayLike

from fcstats._kinds import KINDS, LAG
from fcstats._messages import check_count, check_share, counted
from fcstats._types import Array
from fcstats.engine.nodes import Groups, group_names
from fcstats.result import Connectivity, drawn_edges

__all__ = ["plot_calibration", "plot_circle", "plot_connectome", "plot_dof", "plot_matrix"]

_MOST_LABELS = 50
_UNTESTED = "0.8"
_TEST_NAMES = {"modified": "modified Λ", "f": "F", "chi2": "χ²"}


def plot_matrix(
    result: Connectivity,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    networks: Groups | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the statistic, with non-significant edges white and untested ones grey.

    Parameters
    ----------
    result : Connectivity
    alpha : float or None
        The q-value threshold; None shows every edge.
    method : {"bh", "by", "holm", "bonferroni"}
    networks : sequence or mapping, optional
        Each region's network, to order by. By default the result's own.
    ax : matplotlib.axes.Axes, optional
    """
    kept = _significant(result, alpha, method)
    figure, ax = _canvas(ax, (7.5, 6.2))
    scale = _scale(result, result.statistic[kept])
    _draw_matrix(ax, result, np.where(kept, result.statistic, np.nan), scale, networks)
    _add_colour_bar(ax, result, scale, shrink=0.7)
    ax.set_title(_title(result, kept, alpha), fontsize="medium")
    return figure


def plot_dof(
    result: Connectivity, *, networks: Groups | None = None, ax: Axes | None = None
) -> Figure:
    """Draw each edge's effective degrees of freedom. The arguments are `plot_matrix`'s."""
    figure, ax = _canvas(ax, (7.5, 6.2))
    dof = np.where(np.isnan(result.pvalue), np.nan, result.dof)
    known = dof[~np.isnan(dof)]
    scale = ScalarMappable(
        Normalize(*np.percentile(known, [0, 99]) if known.size else (0, 1)), "viridis"
    )
    _draw_matrix(ax, result, dof, scale, networks)
    ax.figure.colorbar(scale, ax=ax, shrink=0.7, label="Effective degrees of freedom", extend="max")
    median = f": median {np.median(known):.0f}" if known.size else ""
    ax.set_title(f"Degrees of freedom of {KINDS[result.kind].title}{median}", fontsize="medium")
    return figure


def plot_circle(
    result: Connectivity,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    networks: Groups | None = None,
    max_edges: int = 300,
    ax: Axes | None = None,
) -> Figure:
    """Draw the graph on a circle, for atlases without coordinates.

    Only the `max_edges` strongest significant edges are drawn, and the title says so. The other
    arguments are `plot_matrix`'s.
    """
    kept = _significant(result, alpha, method)
    sources, targets = _strongest(result, kept, max_edges)
    order, blocks = _arrange(result, networks)
    figure, ax = _canvas(ax, (7.5, 7))
    n = len(order)
    gaps = np.zeros(n)
    for _, start, _ in blocks:
        gaps[start] = max(n / 100, 0.5)
    angles = np.empty(n)
    angles[order] = np.pi / 2 - 2 * np.pi * (np.arange(n) + np.cumsum(gaps)) / (n + gaps.sum())
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    weights = result.statistic[sources, targets]
    scale = _scale(result, weights)
    width = float(np.clip(12 / np.sqrt(len(weights) + 1), 0.7, 2))
    for a, b, weight in zip(points[sources], points[targets], weights, strict=True):
        # Neighbours bend near the rim, and distant regions through the middle.
        control = (a + b) / 2 * np.linalg.norm(a + b) / 2 * 0.7
        path = Path([0.97 * a, control, 0.97 * b], [Path.MOVETO, Path.CURVE3, Path.CURVE3])
        ax.add_patch(_edge(result, scale.to_rgba(weight), width, path=path))
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=np.clip(2500 / n, 6, 70),
        c=_node_colours(order, blocks),
        linewidths=0,
        zorder=3,
    )
    if n <= 2 * _MOST_LABELS or not blocks:
        marks = [(result.labels[i], angles[i]) for i in order[:: -(-n // (2 * _MOST_LABELS))]]
    else:
        marks = [(name, angles[order[start:stop]].mean()) for name, start, stop in blocks]
    for text, angle in marks:
        left = np.cos(angle) < 0
        ax.text(
            1.06 * np.cos(angle),
            1.06 * np.sin(angle),
            _short(text),
            rotation=np.degrees(angle) + 180 * left,
            rotation_mode="anchor",
            ha="right" if left else "left",
            va="center",
            fontsize=9 if len(marks) <= _MOST_LABELS else 6,
            parse_math=False,
        )
    reach = 1.12 + 0.028 * max(len(_short(text)) for text, _ in marks)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    ax.axis("off")
    _add_colour_bar(ax, result, scale, shrink=0.5)
    ax.set_title(_title(result, kept, alpha, len(weights)), fontsize="medium")
    return figure


def plot_connectome(
    result: Connectivity,
    coords: ArrayLike,
    *,
    alpha: float | None = 0.05,
    method: str = "bh",
    networks: Groups | None = None,
    max_edges: int = 100,
    display_mode: str = "ortho",
    ax: Axes | None = None,
) -> Figure:
    """Draw the graph on nilearn's glass brain, with arrows for Granger causality.

    `coords` holds the regions' MNI coordinates, shape (N, 3), and `display_mode` is nilearn's.
    The other arguments are `plot_circle`'s.
    """
    from nilearn import plotting  # slow to import

    n, places = len(result.labels), np.asarray(coords, dtype=float)
    if places.shape != (n, 3) or not np.isfinite(places).all():
        raise ValueError(f"coords must be finite, with shape ({n}, 3); got shape {places.shape}.")
    kept = _significant(result, alpha, method)
    sources, targets = _strongest(result, kept, max_edges)
    weights = result.statistic[sources, targets]
    scale = _scale(result, weights)
    figure, ax = _canvas(ax, (11, 4))
    _add_colour_bar(ax, result, scale, shrink=0.6)
    ax.set_title(_title(result, kept, alpha, len(weights)), fontsize="medium")
    ax.axis("off")
    figure.draw_without_rendering()  # nilearn places its views by where the axes now lie
    figure.set_layout_engine("none")
    display = plotting.plot_glass_brain(
        None, display_mode=display_mode, figure=figure, axes=ax, colorbar=False
    )
    colours = _node_colours(*_arrange(result, networks))
    display.add_markers(places, colours, float(np.clip(1500 / n, 5, 50)), zorder=1000)
    width = float(np.clip(10 / np.sqrt(len(weights) + 1), 0.9, 2))
    # nilearn's own arrows have a fixed, wide shape that hides a dense graph.
    for direction, view in display.axes.items():
        flat = places[:, {"y": [0, 2], "z": [0, 1]}.get(direction, [1, 2])]
        side = {"l": places[:, 0] <= 0, "r": places[:, 0] >= 0}.get(direction, np.ones(n, bool))
        for i, j, weight in zip(sources, targets, weights, strict=True):
            if side[i] and side[j]:
                bend = f"arc3,rad={0.12 * result.directed}"  # keeps the two directions apart
                shape = {"posA": flat[i], "posB": flat[j], "connectionstyle": bend, "zorder": 500}
                view.ax.add_patch(_edge(result, scale.to_rgba(weight), width, **shape))
    return figure


def plot_calibration(table: pd.DataFrame, *, ax: Axes | None = None) -> Figure:
    """Draw observed against nominal false-positive rates, from the table of `calibrate`.

    A valid test lies on the diagonal. Levels at which under one false positive is expected are
    left out.
    """
    figure, ax = _canvas(ax, (5.5, 5))
    table = table[table.nominal * table.n_tests >= min(1, (table.nominal * table.n_tests).max())]
    floor = table.nominal.min() / 5
    kinds = list(dict.fromkeys(table.kind))
    for (kind, test), rows in table.sort_values("nominal").groupby(["kind", "test"], sort=False):
        colour = {"modified": "C0", "f": "C3", "chi2": "C1"}[test]
        name = _test_name(kind, test) + (f", {KINDS[kind].title}" if len(kinds) > 1 else "")
        line = ("-", "--", ":", "-.")[kinds.index(kind) % 4]
        observed = rows.observed.where(rows.observed > 0)
        ax.plot(rows.nominal, observed, "o", linestyle=line, color=colour, markersize=4, label=name)
        ax.fill_between(
            rows.nominal, rows.low.clip(floor), rows.high, color=colour, alpha=0.15, lw=0
        )
    ax.plot([floor, 1], [floor, 1], color="black", linewidth=0.8, label="a valid test")
    ax.set(xscale="log", yscale="log", xlim=(floor, 1), ylim=(floor, 1))
    ax.set(xlabel="Nominal false-positive rate", ylabel="Observed rate, with 95% interval")
    ax.set_title(_capital(KINDS[kinds[0]].title) if len(kinds) == 1 else "", fontsize="medium")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return figure


def _canvas(ax: Axes | None, size: tuple[float, float]) -> tuple[Figure, Axes]:
    if ax is None:
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    figure: Any = ax.figure.figure  # the second step climbs out of a subfigure
    return figure, ax


def _edge(result: Connectivity, colour: Any, width: float, **shape: Any) -> FancyArrowPatch:
    head = "-|>" if result.directed else "-"
    return FancyArrowPatch(
        arrowstyle=head, color=colour, lw=width, mutation_scale=8 * width, **shape
    )


def _significant(result: Connectivity, alpha: float | None, method: str) -> Array:
    if alpha is None:
        return ~np.isnan(result.pvalue)
    return result.qvalue(method) <= check_share("alpha", alpha)


def _strongest(result: Connectivity, kept: Array, most: int) -> tuple[Array, Array]:
    """Give the edges to draw, weakest first so that the strongest lie on top."""
    sources, targets = np.nonzero(kept & drawn_edges(result))
    chosen = np.argsort(np.abs(result.statistic[sources, targets]))[
        -check_count("max_edges", most) :
    ]
    return sources[chosen], targets[chosen]


def _scale(result: Connectivity, values: Array) -> ScalarMappable:
    top = np.percentile(np.abs(values), 99) if values.size else 1.0
    if result._kind.signed:
        return ScalarMappable(Normalize(-top, top), "RdBu_r")
    # The pale end is cut off, so that a weak edge still differs from a masked one.
    colours = ListedColormap(mpl.colormaps["magma_r"](np.linspace(0.1, 0.95, 256)))
    return ScalarMappable(Normalize(0, top), colours)


def _add_colour_bar(ax: Axes, result: Connectivity, scale: ScalarMappable, shrink: float) -> None:
    kind = result._kind
    extend = "both" if kind.signed else "max"
    ax.figure.colorbar(scale, ax=ax, shrink=shrink, label=kind.unit, extend=extend)


def _capital(text: str) -> str:
    return text[0].upper() + text[1:]


def _short(text: str) -> str:
    return text if len(text) <= 24 else f"{text[:8]}…{text[-15:]}"


def _title(result: Connectivity, kept: Array, alpha: float | None, drawn: int | None = None) -> str:
    count = int((kept & drawn_edges(result)).sum())
    edges = counted(count, "edge") + (f" at q ≤ {alpha:g}" if alpha else "")
    if drawn is not None and drawn < count:
        edges = f"the {drawn} strongest of {edges}"
    kind = result._kind
    lead = " with a lead" if result.settings.get("require_lead") else ""
    if "term" in result.settings:
        return f"{_capital(kind.title)} against {result.settings['term']}\n{edges}"
    return f"{_capital(kind.title)}{lead}, {_test_name(result.kind, result.test)} test\n{edges}"


def _test_name(kind: str, test: str) -> str:
    return "spectral" if (KINDS[kind], test) == (LAG, "modified") else _TEST_NAMES.get(test, test)


def _arrange(
    result: Connectivity, networks: Groups | None
) -> tuple[Array, list[tuple[str, int, int]]]:
    """Order regions by network. Also give each network's name, start and stop."""
    names = result.networks if networks is None else group_names(networks, result.labels)
    if not names:
        return np.arange(len(result.labels)), []
    codes, distinct = pd.factorize(np.array(names))
    stops = np.cumsum(np.bincount(codes)).tolist()
    blocks = list(zip(map(str, distinct), [0, *stops], stops, strict=False))
    return np.argsort(codes, kind="stable"), blocks


def _node_colours(order: Array, blocks: Sequence[tuple[str, int, int]]) -> Array:
    colours = np.tile([0.3, 0.3, 0.3, 1.0], (len(order), 1))
    palette = mpl.colormaps["tab10" if len(blocks) <= 10 else "tab20"]
    for number, (_, start, stop) in enumerate(blocks):
        colours[order[start:stop]] = palette(number % palette.N)
    return colours


def _draw_matrix(
    ax: Axes, result: Connectivity, values: Array, scale: ScalarMappable, networks: Groups | None
) -> None:
    order, blocks = _arrange(result, networks)
    n, grid = len(order), np.ix_(order, order)
    image = scale.to_rgba(np.nan_to_num(values[grid]))
    image[np.isnan(values[grid])] = 1
    image[np.isnan(result.pvalue[grid])] = mpl.colors.to_rgba(_UNTESTED)
    ax.imshow(image, interpolation="nearest" if n <= 150 else "antialiased")
    for _, start, _ in blocks[1:] if len(blocks) <= _MOST_LABELS / 2 else ():
        ax.axhline(start - 0.5, color="0.2", linewidth=0.4)
        ax.axvline(start - 0.5, color="0.2", linewidth=0.4)
    ticks: list[tuple[float, str]] = [(i, result.labels[j]) for i, j in enumerate(order)]
    if blocks and n > _MOST_LABELS / 2:
        ticks = [((start + stop - 1) / 2, name) for name, start, stop in blocks]
    shown = ticks[:1]
    for tick in ticks[1:]:
        if tick[0] - shown[-1][0] >= n / _MOST_LABELS * (1 if blocks or n <= _MOST_LABELS else 2):
            shown.append(tick)
    places, names = [place for place, _ in shown], [_short(name) for _, name in shown]
    size = 9 if len(shown) <= 20 else 7
    turn = 90 if max(map(len, names)) * len(names) > 30 else 0
    ax.set_xticks(places, names, rotation=turn, fontsize=size, parse_math=False)
    ax.set_yticks(places, names, fontsize=size, parse_math=False)
    ax.set(xlabel="Target", ylabel="Source")
