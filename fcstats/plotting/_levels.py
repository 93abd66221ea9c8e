"""A comparison's pairs of networks as a small matrix, and its regions on a glass brain."""

import warnings

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcstats.plotting._content import colour_scale
from fcstats.plotting._panel import Panel

_LABEL = "Evidence (z)"
_MIN_TOP = 4  # of the colour scale, so that chance looks pale


def draw_networks(table: pd.DataFrame, names: list[str], each_way: bool, ax: Axes) -> Figure:
    """`table` has each pair's source, target and `evidence`, and whether it is kept."""
    panel, z = Panel(ax, (4.6, 3.9)), np.full((len(names), len(names)), np.nan)
    kept = np.zeros(z.shape, dtype=bool)
    ends = tuple(np.array([names.index(x) for x in table[end]]) for end in ("source", "target"))
    for cells in [ends] if each_way else [ends, ends[::-1]]:
        z[cells], kept[cells] = table.evidence, table.kept
    scale = colour_scale(0, max(_MIN_TOP, table.evidence.max()), "Purples")
    ax.set_facecolor("0.8")  # of the pairs that have no test
    ax.imshow(scale.to_rgba(z))
    rows, columns = np.nonzero(kept)
    ax.scatter(columns, rows, min(40, 400 / len(names)), "white", edgecolors="black")
    short = list(map(panel.short, names))
    ax.set_xticks(range(len(names)), short, rotation=90, parse_math=False)
    ax.set_yticks(range(len(names)), short, parse_math=False)
    ax.tick_params(labelsize=panel.minor_font, length=0)
    panel.title(None, "A dot marks a pair that is kept" + ("\nThe row is the source" * each_way))
    panel.colour_bar(scale, _LABEL, table.evidence.clip(lower=0).to_numpy(), 0.8)
    return panel.finish()


def draw_regions(table: pd.DataFrame, ax: Axes) -> Figure:
    """`table` has each region's x, y and z, its `evidence`, and whether it is kept."""
    from nilearn.plotting import plot_glass_brain  # slow to import

    panel, scale = (
        Panel(ax, (7.2, 2.8)),
        colour_scale(0, max(_MIN_TOP, table.evidence.max()), "Purples"),
    )
    kept, others = table[table.kept][::-1], table[~table.kept]  # the strongest lie on top
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn's notes on layouts and empty views
        display = plot_glass_brain(None, figure=ax.figure, axes=(0, 0, 0.88, 1), colorbar=False)
        display.add_markers(others[list("xyz")].to_numpy(), "0.7", 5)
        if len(kept):
            colours = scale.to_rgba(kept.evidence.to_numpy())
            display.add_markers(
                kept[list("xyz")].to_numpy(), colours, 45, edgecolors="black", lw=0.4
            )
        ax.set_axis_off()
        bar = ax.figure.colorbar(scale, cax=ax.inset_axes((0.92, 0.15, 0.018, 0.7)))
        bar.set_label(_LABEL, fontsize=panel.font)
        bar.ax.tick_params(labelsize=panel.font)
    figure: Figure = ax.figure.figure
    return figure
