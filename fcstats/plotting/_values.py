"""One edge of a comparison: each person's value, and the model's fit."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcstats._kinds import KINDS
from fcstats._messages import capital, collect_notices, printable
from fcstats._types import Array
from fcstats.group.compare import read_responses
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.factors import Factor
from fcstats.group.designs.participants import DEFAULT_ID
from fcstats.group.designs.specification import ModelSpecification
from fcstats.group.responses import comparable_unit
from fcstats.plotting._panel import Panel
from fcstats.results.comparison import Comparison
from fcstats.results.connectivity import Connectivity
from fcstats.results.layout import EdgeLayout
from fcstats.results.neighbor_sets import pair_in
from fcstats.results.saved.spool import Spool
from fcstats.stats.regression import fit

_SIZE = (4.5, 3.6)
_COLOURS = [f"C{number}" for number in range(10)]


def plot_edge(
    study: Connectivity,
    results: Iterable[Any],
    participants: Any,
    edge: tuple[str, str] | None = None,
    *,
    subjects: Sequence[Hashable] | None = None,
    id_column: str = DEFAULT_ID,
    missing: Sequence[Any] = (),
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw one edge's value in each person, by group or against the covariate, with the fit.

    The points are the values as measured. The fit is averaged over the people's covariates.

    Parameters
    ----------
    study : Connectivity
        What `compare` gave.
    results, participants, subjects, id_column, missing
        What `compare` was given. The study remembers its own `missing`.
    edge : (source, target), optional
        Two labels. By default the edge with the smallest p-value, whose effect is overestimated
        because it was picked for its size.
    title, ax
        As in `plot_matrix`.

    See Also
    --------
    fcstats.compare, plot_connectome

    Examples
    --------
    >>> import fcstats, pandas as pd
    >>> table = pd.DataFrame({"participant_id": range(12), "group": ["control", "patient"] * 6})
    >>> scans = [fcstats.simulate.bold_network(4, rng=seed).series for seed in range(12)]
    >>> results = [fcstats.connectivity(scan, "correlation") for scan in scans]
    >>> study = fcstats.compare(results, table, "group", "group", range(12), rng=0)
    >>> figure = fcstats.plotting.plot_edge(study, results, table, subjects=range(12))
    """
    if not isinstance(study, Comparison):
        raise ValueError("study must be what compare returns, or a saved comparison.")
    settings, codes = study.settings, study.settings.get("missing", ())
    if edge is None:
        i, j = divmod(int(np.nanargmin(study.pvalue)), len(study.labels))
    elif settings.get("by_network") and edge[0] == edge[1] and edge[0] in study.labels:
        i = j = study.labels.index(edge[0])
    else:
        i, j = pair_in(study.labels, *edge)
    model_spec = ModelSpecification.from_settings(
        settings | {"id_column": id_column, "missing": missing or codes}
    )
    with collect_notices(), Spool() as spool:  # `compare` has given them
        responses, summary = read_responses(results, subjects, model_spec, spool)
        design, layout = make_design(summary, participants, model_spec), responses.layout
        fits = isinstance(layout, EdgeLayout) and layout.labels == study.labels
        if len(design.rows.people) != settings["n_subjects"] or not fits:
            raise ValueError(
                "These are not the people and regions of the study. Give what compare got."
            )
        values = responses.table(design.members, slice(0, layout.size))
    assert isinstance(layout, EdgeLayout)
    return draw_edge(study, design, values_at(values, layout, (i, j)), (i, j), title, ax)


def values_at(values: Array, layout: EdgeLayout, at: tuple[int, int]) -> Array:
    """Take one edge from (rows, columns)."""
    return values[:, layout.columns[at]] * (1 if layout.mask[at] else layout.kind.mirror)


def draw_edge(
    study: Comparison,
    design: Design,
    values: Array,
    at: tuple[int, int],
    title: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """`values` has one for each row of the design."""
    panel, link = Panel(ax, _SIZE), " → " if study.directed else " – "
    name = link.join(panel.short(study.labels[i]) for i in at)
    panel.title(
        title, f"{name}\n{study._kind.unit} = {study.statistic[at]:.2f}, p = {study.pvalue[at]:.2g}"
    )
    fitted = {key: matrix[at] for key, matrix in study.adjusted_means.items()}
    fitted["effect"] = study.effect[at]
    return _draw_values(panel, design, values, fitted, comparable_unit(KINDS[study.kind]))


def draw_measure(row: pd.Series, unit: str, design: Design, values: Array, ax: Axes) -> Figure:
    """`row` is the measure's in the table of tests, and `unit` says whether that holds t or F."""
    panel = Panel(ax, _SIZE)
    panel.title(
        None, f"{capital(str(row.name))}\n{unit} = {row.statistic:.2f}, p = {row.pvalue:.2g}"
    )
    return _draw_values(panel, design, values, row.to_dict(), row.measure.replace("_", " "))


def draw_scores(design: Design, scores: Array, title: str, ax: Axes) -> Figure:
    """`scores` has one for each row of the design."""
    names, estimates = design.means()
    found = fit(
        scores[:, None], design.term, design.nuisance, rows=design.rows, estimates=estimates
    )
    fitted = dict(zip(names, found.estimates[:, 0], strict=True)) | {"effect": found.effect[0]}
    panel = Panel(ax, _SIZE)
    panel.title(None, title or "The whole connectome")
    is_f = design.term.shape[1] > 1
    label = "Likeness to one's own level" if is_f else "Score on the others' pattern"
    return _draw_values(panel, design, scores, fitted, label)


def _draw_values(
    panel: Panel, design: Design, values: Array, fitted: Mapping[str, float], label: str
) -> Figure:
    factors = design.matrix.factors_in(design.hypothesis.term)
    levelled = [f for f in factors if f.levels and f.name in design.table]
    others = [factor for factor in factors if factor not in levelled]
    cells = _cells(design, levelled)
    if others:
        _against_covariate(panel, design, others, cells, values, fitted)
    else:
        _by_level(panel, design, cells, values, fitted)
        panel.ax.set_xlabel(" × ".join(f.name for f in levelled), parse_math=False)
    panel.ax.set_ylabel(label)
    panel.ax.tick_params(labelsize=panel.font)
    for axis in (panel.ax.xaxis, panel.ax.yaxis):
        axis.label.set_fontsize(panel.font)
    panel.ax.yaxis.get_offset_text().set_fontsize(panel.font)
    panel.ax.spines[["top", "right"]].set_visible(False)
    return panel.finish()


Cells = list[tuple[list[str], str, Array]]  # its levels, its name among the means, and its rows


def _cells(design: Design, levelled: list[Factor]) -> Cells:
    cells = []
    for levels in product(*(factor.levels or () for factor in levelled)):
        rows = np.ones(len(design.table), dtype=bool)
        for factor, level in zip(levelled, levels, strict=True):
            rows &= (design.table[factor.name].astype(str) == level).to_numpy()
        place = ", ".join(f"{f.name} {level}" for f, level in zip(levelled, levels, strict=True))
        cells.append((list(levels), place, rows))
    return cells


def _by_level(
    panel: Panel, design: Design, cells: Cells, values: Array, fitted: Mapping[str, float]
) -> None:
    ax, people = panel.ax, design.rows.people.codes
    x = (people * 0.618 % 1 - 0.5) * 0.4  # spreads people evenly, and the same way every time
    for number, (levels, place, rows) in enumerate(cells):
        x[rows] += number
        ax.scatter(x[rows], values[rows], 10, _COLOURS[number % 10], alpha=0.6, lw=0)
        mean = fitted.get(f"mean ({place})") if levels else fitted["effect"]
        if mean is not None:
            ax.plot([number - 0.3, number + 0.3], [mean, mean], "k", lw=1.5)
    if design.rows.within:
        _join_people(ax, people, x, values)
    widest = panel.length([level for levels, _, _ in cells for level in levels], panel.font)
    crowded = widest * len(cells) > 0.45 * panel.width
    joint = ", " if crowded else "\n"
    names = [joint.join(map(panel.short, levels)) or "everybody" for levels, _, _ in cells]
    ax.set_xticks(range(len(cells)), names, rotation=90 if crowded else 0, parse_math=False)
    ax.set_xlim(-0.6, len(cells) - 0.4)


def _against_covariate(
    panel: Panel,
    design: Design,
    others: list[Factor],
    cells: Cells,
    values: Array,
    fitted: Mapping[str, float],
) -> None:
    """A term that is not one slope in each cell, such as a spline, gets no line."""
    ax, matrix, factor = panel.ax, design.matrix, others[0]
    alone = [own for term, own in matrix.indices.items() if matrix.factors_in(term) == others]
    straight = len(others) == 1 and bool(alone) and len(alone[0]) == 1
    if straight:
        x, name = design.values[:, alone[0][0]], factor.name
    elif len(others) == 1 and factor.typical is not None and len(factor.variables) == 1:
        x, name = design.table[factor.variables[0]].to_numpy(float), factor.variables[0]
    else:
        x, name = design.term[:, 0], design.hypothesis.label
    for number, (levels, place, rows) in enumerate(cells):
        colour, shown = _COLOURS[number % 10], rows & ~np.isnan(values)
        ax.scatter(x[shown], values[shown], 10, colour, alpha=0.6, lw=0)
        if not straight or not shown.any():
            continue
        ends = np.array([x[shown].min(), x[shown].max()])
        if not levels:
            ax.plot(ends, values[shown].mean() + fitted["effect"] * (ends - x[shown].mean()), "k")
        elif (slope := fitted.get(f"slope on {factor.name} ({place})")) is not None:
            ax.plot(ends, fitted[f"mean ({place})"] + slope * (ends - factor.average[0, 0]), colour)
    if design.rows.within:
        _join_people(ax, design.rows.people.codes, x, values)
    if len(cells) > 1:
        legend = ax.legend(
            ax.collections[: len(cells)],
            ["x"] * len(cells),
            fontsize=panel.minor_font,
            handletextpad=0,
        )
        for text, (_, place, _) in zip(legend.get_texts(), cells, strict=True):
            text.set(text=printable(place), parse_math=False)
    ax.set_xlabel(printable(name), parse_math=False)


def _join_people(ax: Axes, people: Array, x: Array, values: Array) -> None:
    order = np.lexsort((x, people))
    breaks = np.flatnonzero(np.diff(people[order])) + 1
    lines = (np.insert(np.asarray(v, float)[order], breaks, np.nan) for v in (x, values))
    ax.plot(*lines, color="0.8", lw=0.5, zorder=0)
