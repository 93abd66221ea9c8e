"""The report of `compare`: each study's findings, figures and design."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import capital, name_some
from fcstats.group.balance import group_sizes, motion_column, scan_measures
from fcstats.group.designs.design import Design
from fcstats.group.levels import Study, corrections_of
from fcstats.report.brains import brain_views
from fcstats.report.graphs import as_png, graph_figure, new_axes
from fcstats.report.matrices import PackedMatrix, pack_matrix
from fcstats.report.pages import brain, quality_section
from fcstats.report.quality import Quality, histograms, motion_effect
from fcstats.report.sections import (
    Block,
    Section,
    block,
    heading,
    items,
    paragraph,
    table,
    write_page,
)
from fcstats.results.atlases import clustered
from fcstats.results.comparison import statistic_name
from fcstats.results.findings import CORRECTIONS, Finding
from fcstats.results.layout import EdgeLayout, FeatureLayout
from fcstats.results.saved.writing import SaveOptions
from fcstats.stats.means import known_mean

_MAX_LISTED = 10
_MAX_PLOTTED = 3
_MAX_ROWS, _MAX_COLUMNS = 200, 40  # of the design, that are drawn


@dataclass(frozen=True)
class StudySummary:
    """What the terminal and the report say of one study. It holds none of the people's values."""

    title: str
    study: Study
    findings: list[Finding]
    table_path: Path | None  # of its single tests
    figures: dict[str, list[Block]]  # by the level that they show
    panels: list[tuple[PackedMatrix, str, str]]
    quality: Quality

    @property
    def heading(self) -> str:
        return f"{self.title}: effect of {self.study.settings['term']}"


def summarize(
    title: str, study: Study, summary: pd.DataFrame, how: SaveOptions, table_path: Path | None
) -> StudySummary:
    findings, layout = study.conclude(how.alpha, how.method), study.layout
    single, methods = findings[-1], corrections_of(study, how.method)
    panels: list[tuple[PackedMatrix, str, str]] = []
    if isinstance(layout, EdgeLayout):
        order = _order(study, layout)
        packed = {CORRECTIONS[x]: pack_matrix(study.result, x, order) for x in methods}
        packed = {"significant or not": replace(packed[CORRECTIONS["bh"]], whole=True)} | packed
        panels = [(matrix, title, note) for note, matrix in packed.items()]
        drawn = {x: graph_figure(study.result, how.alpha, x, order) for x in methods}
        graphs = [(x, title, CORRECTIONS[method], "") for method, x in drawn.items() if x.n_kept]
        figures = [block("graphs", graphs=graphs, signs=("positive effect", "negative effect"))]
        figures += _plots(_edge_plots(study, layout, single.table), layout.noun)
    elif isinstance(layout, FeatureLayout):
        figures = _plots(_measure_plots(study, layout, single.table), layout.noun)
    else:
        views = ((view, x) for x in methods for view in brain_views(study.result, how.alpha, x))
        figures = [brain(view, CORRECTIONS[method]) for view, method in views]
    of_levels = {x.level: _FIGURES[x.level](study, x) for x in findings if x.level in _FIGURES}
    of_levels[single.level] = figures
    quality = _quality(title, study, summary)
    light = replace(study, result=None, values=None)
    return StudySummary(title, light, findings, table_path, of_levels, panels, quality)


def write_comparison(
    out: Path, summaries: list[StudySummary], notices: list[str], alpha: float, methods: str
) -> Path:
    first, panels = summaries[0].study.settings, [x for one in summaries for x in one.panels]
    attrition_warnings = (text for one in summaries for text in one.study.settings["losses"])
    lead = [paragraph(text, style="loss") for text in dict.fromkeys(attrition_warnings)]
    for one in summaries:
        lead.append(paragraph(one.heading, style="question"))
        lead.append(items(("", sentence) for sentence in one.study.settings["conclusion"]))
    where = f", where {first['where']}" if first["where"] else ""
    lead.append(paragraph(f"Model: {first['formula']}{where}", style="quiet"))
    unrelated = paragraph(
        "People are taken to be unrelated. If some are siblings, as in HCP, name their families "
        "with --clusters.",
        style="quiet",
    )
    design = [x for one in summaries for x in _design(one)]
    matrices = [block("threshold", alpha=alpha), block("panels", panels=panels)]
    sections = [
        Section("findings", "Findings", [x for one in summaries for x in _findings(one)]),
        Section("warnings", "Warnings", [block("messages", causes=(), notices=notices)]),
        Section("design", "Design", design if first["clusters"] else [unrelated, *design]),
        Section("matrices", "Matrices", matrices if panels else []),
        quality_section([one.quality for one in summaries]),
    ]
    return write_page(out, "fcstats comparison", lead, sections, methods)


def _findings(summary: StudySummary) -> Iterator[Block]:
    yield heading(summary.heading)
    yield paragraph(" ".join(summary.study.settings["description"]))
    for finding in summary.findings:
        yield paragraph(f"{finding.sentence} {finding.claim}", f"{finding.title}:")
        rest = "All are in the study's tables of findings."
        if finding is summary.findings[-1]:
            yield items((capital(label), text) for label, text in finding.details)
            rest = "Their effects are overestimated, because they were picked for their size."
            rest += f" All are in {summary.table_path.name}." if summary.table_path else ""
        if len(finding.table):
            yield table(finding.table, finding.headings, _MAX_LISTED, rest, n_rows=finding.n_rows)
        yield from summary.figures.get(finding.level, ())


def _plots(pictures: Iterator[tuple[str, Any]], noun: str) -> list[Block]:
    drawn = [(f"Each person's value of {name}", as_png(figure)) for name, figure in pictures]
    text = (
        f"The first of those {noun}s in each person. The points are as measured, and the lines are "
        "the model's fit, averaged over these people's covariates."
    )
    return [paragraph(text), block("plots", pictures=drawn)]


def _scores(study: Study, finding: Finding) -> list[Block]:
    from fcstats.plotting._values import draw_scores  # slow to import

    if (table := study.result.findings.get("scores")) is None:
        return []
    parts = list(table.groupby("seed", sort=False)) if "seed" in table else [("", table)]
    figures = (
        draw_scores(
            study.design, part.score.to_numpy(), seed and f"Seed {seed}", new_axes(3.9, 3.1)
        )
        for seed, part in parts[:_MAX_PLOTTED]
    )
    text = (
        "Each person's score on the pattern that the other people show, with the covariates taken "
        "out. Nobody helped to make their own pattern, so this effect is not overestimated."
    )
    pictures = [("People's scores on the pattern", as_png(figure)) for figure in figures]
    return [paragraph(text), block("plots", pictures=pictures)]


def _network_matrix(study: Study, finding: Finding) -> list[Block]:
    from fcstats.plotting._levels import draw_networks  # slow to import

    names, ax = list(dict.fromkeys(study.result.networks)), new_axes(4.6, 3.9)
    figure = draw_networks(finding.table, names, study.result._kind.each_way, ax)
    return [block("plots", pictures=[("The evidence in each pair of networks", as_png(figure))])]


def _regions_on_brain(study: Study, finding: Finding) -> list[Block]:
    from fcstats.plotting._levels import draw_regions  # slow to import

    if "x" not in finding.table or finding.table.x.isna().all():
        text = "To see the regions on a brain, give a table of their coordinates as --labels."
        return [paragraph(text, style="quiet")]
    picture = as_png(draw_regions(finding.table.dropna(subset="x"), new_axes(7.2, 2.8)))
    note = "Regions that are kept are large, and coloured by their evidence. The others are grey."
    return [block("brain", title="Regions", note=note, picture=picture)]


_FIGURES = {"connectome": _scores, "networks": _network_matrix, "regions": _regions_on_brain}


def _edge_plots(study: Study, layout: EdgeLayout, edges: pd.DataFrame) -> Iterator[tuple[str, Any]]:
    from fcstats.plotting._values import draw_edge, values_at  # slow to import

    for edge in edges.head(_MAX_PLOTTED).itertuples():
        at = layout.labels.index(edge.source), layout.labels.index(edge.target)
        values = values_at(study.values, layout, at)
        yield edge.name, draw_edge(study.result, study.design, values, at, ax=new_axes(3.9, 3.1))


def _measure_plots(
    study: Study, layout: FeatureLayout, tests: pd.DataFrame
) -> Iterator[tuple[str, Any]]:
    """Plot every measure of the whole graph, and the regions' with the smallest p-values."""
    from fcstats.plotting._values import draw_measure  # slow to import

    unit = statistic_name(study.settings)
    for name, row in tests.head((tests.region == "").sum() + _MAX_PLOTTED).iterrows():
        values = study.values.take([layout.names.get_loc(name)], axis=1)[:, 0]
        yield name, draw_measure(row, unit, study.design, values, new_axes(3.9, 3.1))


def _order(study: Study, layout: EdgeLayout) -> np.ndarray:
    """Cluster the regions by their mean connectivity, which is steadier than a difference."""
    mean = np.zeros(layout.mask.shape)
    mean[layout.mask] = known_mean(study.values[:: 1 + len(study.values) // _MAX_ROWS])
    return clustered(mean, layout.kind.fisher_z)


def _design(summary: StudySummary) -> Iterator[Block]:
    settings, design = summary.study.settings, summary.study.design
    people = f"{settings['n_subjects']:,}, with {settings['n_results']:,} scans"
    people += f", in {settings['n_clusters']:,} clusters" if design.clusters else ""
    people += "; each is their own control" if design.rows.within else ""
    lines = [("People", people), ("Columns", name_some(design.matrix.names, 30))]
    lines += [("Tested", name_some(design.hypothesis.columns, 30))]
    lines += [(f"Reference level of {name}", x) for name, x in settings["references"].items()]
    yield heading(summary.title)
    yield items(lines)
    for reason, who in design.left_out.items():
        yield block("folded", summary=f"Left out, {reason}: {len(who):,}", text=", ".join(who))
    yield block("design_matrix", columns=_shades(design))
    sizes = group_sizes(design)
    rows: list[dict[str, Any]] = [{"name": "people"} | {f"in {x}": n for x, n in sizes.items()}]
    for x in summary.study.balance:
        name = x.name + (", mean" if x.means else "") + (" (in the model)" if x.in_formula else "")
        rows.append({f"in {group}": mean for group, mean in zip(sizes, x.means, strict=False)})
        rows[-1] |= {"name": name, "style": "warning" if x.unequal else ""}
        rows[-1]["p"] = np.nan if x.in_formula else x.pvalue
    headings = {"name": "", **{f"in {group}": group for group in sizes}}
    yield table(rows, headings | {"p": "p against the term, given the covariates"})


def _shades(design: Design) -> list[tuple[str, list[int]]]:
    """Sort the rows by the tested term, and scale each column from 0 to 9."""
    rows = np.lexsort(design.term.T)
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _MAX_ROWS)).astype(int)]
    values = design.values[rows, :_MAX_COLUMNS]
    spread = np.ptp(values, axis=0)
    scaled = np.where(spread > 0, (values - values.min(axis=0)) / np.where(spread, spread, 1), 1)
    return list(zip(design.matrix.names, np.rint(9 * scaled.T).astype(int).tolist(), strict=False))


def _quality(title: str, study: Study, summary: pd.DataFrame) -> Quality:
    design = study.design
    measures = scan_measures(design, summary)
    motion, effect = motion_column(measures), None
    if motion and isinstance(study.layout, EdgeLayout) and not design.rows.within:
        # One row of each person, since the correlation takes its rows to be independent.
        known = [i for i in design.rows.people.first if pd.notna(measures[motion][i])]
        effect = motion_effect(motion, ((measures[motion][i], study.values[i]) for i in known))
    used = summary.loc[design.scans]
    if motion and motion not in used:
        counts = [len(some) for some in design.members]
        used = used.assign(mean_fd=np.repeat(measures[motion].to_numpy(), counts))
    return Quality(title, histograms(used), effect)
