"""One panel of a figure: type that suits its size, and nothing that reaches into its neighbours."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from fcstats._messages import printable
from fcstats._types import Array

_LETTER = 0.6  # a letter's width, as a share of the font size
_LINE = 1.25
SMALLEST_FONT = 6.0


class Panel:
    """Lengths are in points. `width` and `height` shrink as titles and keys take their share."""

    def __init__(self, ax: Axes | None, size: tuple[float, float]) -> None:
        self.ax: Axes = plt.subplots(figsize=size, layout="constrained")[1] if ax is None else ax
        root: Any = self.ax.figure.figure  # the second step climbs out of a subfigure
        self.figure: Figure = root
        self._cell, self._parts = self._own_cell(), [self.ax]
        extent = self._cell.transformed(self.ax.figure.transSubfigure)
        self.width, self.height = extent.size * 72 / self.figure.dpi
        self._whole_width, self._pad = self.width, 6.0  # the pad lies under the title
        self.small = self.width < 260 or self.height < 150
        self.font = SMALLEST_FONT if self.small else 9.0
        self.minor_font = max(self.font - 1, SMALLEST_FONT)

    def _own_cell(self) -> Bbox:
        """Return the axes' box with its share of the margins around it."""
        box, spec = self.ax.get_position(original=True), self.ax.get_subplotspec()
        if spec is None:
            return box
        if self.figure.get_layout_engine():
            n_rows, n_columns = spec.get_geometry()[:2]
            size = len(spec.colspan) / n_columns, len(spec.rowspan) / n_rows
            return Bbox.from_bounds(0, 0, *(0.93 * np.array(size)))
        x0, x1 = box.x0 - 0.09 * box.width, box.x1 + 0.09 * box.width
        y0, y1 = box.y0 - 0.09 * box.height, box.y1 + 0.09 * box.height
        if not self.ax.figure.texts and not self.ax.figure.legends:  # the outer margins are free
            x0, x1 = 0 if spec.is_first_col() else x0, 1 if spec.is_last_col() else x1
            y0, y1 = 0 if spec.is_last_row() else y0, 1 if spec.is_first_row() else y1
        return Bbox.from_extents(*np.clip([x0, y0, x1, y1], 0.005, 0.995))

    def title(self, given: str | None, default: str, note: str = "") -> None:
        """A given title replaces the default, but the `note` from that still goes under it."""
        text, size = default if given is None else given, 1.1 * self.font
        letters = max(int(self._whole_width / (_LETTER * size)), 8)
        lines = [part for line in text.split("\n") for part in _wrapped(line, letters, given)]
        if note and given is not None:
            below = textwrap.wrap(note, letters)
            place: Any = {"xycoords": "axes fraction", "textcoords": "offset points"}
            style: Any = {"ha": "center", "va": "bottom", "fontsize": self.minor_font}
            self.ax.annotate("\n".join(below), (0.5, 1), (0, 3), **place, **style)
            self._pad += len(below) * _LINE * self.minor_font
        self.ax.set_title(
            "\n".join(lines), fontsize=size, pad=self._pad, parse_math=given is not None
        )
        self.height -= len(lines) * _LINE * size + self._pad

    def colour_bar(self, scale: ScalarMappable, label: str, values: Array, shrink: float) -> None:
        low, high = (values < scale.norm.vmin).any(), (values > scale.norm.vmax).any()
        extend = ("both" if high else "min") if low else ("max" if high else "neither")
        shrink = 0.4 if self.small else shrink
        anchor = (0, 0.9 if self.small else 0.5)  # a small panel hangs from its title
        bar = self.ax.figure.colorbar(
            scale, ax=self.ax, shrink=shrink, extend=extend, fraction=0.05, pad=0.03, anchor=anchor
        )
        lines = textwrap.wrap(label, max(int(0.55 * self.height / (_LETTER * self.font)), 8))
        bar.set_label("\n".join(lines), fontsize=self.font, labelpad=self.font / 2)
        bar.locator = MaxNLocator(4 if self.small else 6)
        bar.ax.tick_params(labelsize=self.font, length=2, pad=1.5)
        self._parts.append(bar.ax)
        self.width -= 0.07 * self.width + (3 + _LINE * len(lines)) * self.font

    def legend(self, names: Sequence[str], colours: Array) -> None:
        names, size = [self.short(name) for name in names], self.minor_font
        columns = max(int(self.width / (self.length(names, size) + 1.8 * size)), 1)
        rows = math.ceil(len(names) / columns)
        legend = self.ax.legend(
            [Line2D([], [], marker="o", ms=0.6 * size, ls="", color=c) for c in colours],
            [""] * len(names),  # set below, since matplotlib drops a name that starts with _
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=math.ceil(len(names) / rows),
            fontsize=size,
            frameon=False,
            handlelength=0.8,
            handletextpad=0.3,
            columnspacing=0.7,
            labelspacing=0.2,
            borderaxespad=0,
        )
        for text, name in zip(legend.get_texts(), names, strict=True):
            text.set(text=name, parse_math=False)
        self.height -= (rows * _LINE + 1) * size

    def short(self, label: str) -> str:
        label, most = printable(label), 18 if self.small else 24
        return label if len(label) <= most else f"{label[: most // 3]}…{label[1 - 2 * most // 3 :]}"

    def length(self, names: Sequence[str], size: float) -> float:
        """Return the width of the longest of these names, as it would be written."""
        longest = sorted(map(self.short, names), key=len)[-5:]
        measure, font = text_to_path.get_text_width_height_descent, FontProperties(size=size)
        return max((measure(name, font, False)[0] for name in longest), default=0)

    def finish(self) -> Figure:
        """Where no layout engine will, draw the panel in until its text lies in its own cell."""
        if self.figure.get_layout_engine() or self.ax.get_subplotspec() is None:
            return self.figure
        to_figure = self.ax.figure.transSubfigure.inverted()
        for _ in range(12):
            self._lift_title()
            extents: list[Any] = [part.get_tightbbox() for part in self._parts]
            used = Bbox.union(extents).transformed(to_figure)
            over = (np.subtract(used.extents, self._cell.extents) * [-1, -1, 1, 1]).clip(min=0)
            boxes = [part.get_position(original=True) for part in self._parts]
            old = Bbox.union(boxes)
            new = Bbox.from_extents(*(old.extents + 1.2 * over * [1, 1, -1, -1]))
            if over.max() < 1e-3 or (new.size < np.multiply(0.2, self._cell.size)).any():
                break
            for part, box in zip(self._parts, boxes, strict=True):
                part.set_position(Bbox((box.get_points() - old.p0) / old.size * new.size + new.p0))
                part.set_in_layout(True)  # so that the user may still call tight_layout
        return self.figure

    def _lift_title(self) -> None:
        """A square matrix may end up shorter than its colour bar's label."""
        title, extents = self.ax.title, [part.get_tightbbox() for part in self._parts]
        bar, box = extents[-1], title.get_window_extent()
        if len(extents) > 1 and bar and box.overlaps(bar):
            y = title.get_position()[1] + (bar.y1 - box.y0 + 2) / self.ax.bbox.height
            self.ax.set_title(title.get_text(), y=y, pad=self._pad, fontsize=title.get_fontsize())


def _wrapped(line: str, letters: int, given: str | None) -> list[str]:
    if given is not None and "$" in line:  # a formula must stay whole
        return [line]
    whole = printable(line).replace("at q ≤ ", "at\0q\0≤\0")
    return [part.replace("\0", " ") for part in textwrap.wrap(whole, letters)]
