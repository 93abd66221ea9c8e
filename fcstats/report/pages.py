"""The report of `run` and of `group`, and the sections that a comparison's shares with them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS
from fcstats._messages import capital, name_some
from fcstats.inputs.loading.seed_runs import seeds_text
from fcstats.report import methods
from fcstats.report.brains import BrainView
from fcstats.report.outcomes import (
    DECLINED,
    FAILED,
    WARNING,
    GroupOutcome,
    Outcome,
    adjustment_text,
    gather,
    leads_text,
    neighbors_text,
    preprocessing_text,
    range_text,
)
from fcstats.report.quality import Quality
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
from fcstats.results.findings import ADJUSTED_NAMES
from fcstats.results.scan_summary import ScanSummary
from fcstats.stats.fdr import METHODS

_MAX_PEAKS = 10  # that are shown of one seed


@dataclass(frozen=True)
class Source:
    """Where one input came from."""

    subject: str
    paths: list[Path]


def write_report(
    out: Path,
    analysis: dict[str, Any],
    scans: list[ScanSummary],
    groups: list[GroupOutcome],
    notices: list[str],
    quality: list[Quality],
    inputs: Sequence[tuple[Outcome, Source]] = (),
) -> Path:
    """Write the report of `run`, or without its `inputs` that of `group`."""
    outcomes, made = [outcome for outcome, _ in inputs], [x for x in groups if x.finished]
    seeds = next((x.seeds for x in (*(group.summary for group in made), *scans) if x.seeds), None)
    causes = gather([*outcomes, *groups])
    failures = [cause for cause in causes if cause.status in (FAILED, DECLINED)]
    warnings = [cause for cause in causes if cause.status == WARNING]
    kept = [paragraph(f"At q ≤ {analysis['alpha']} ({METHODS[analysis['method']]}).")]
    if seeds:
        text = "Each is corrected on its own. A green dot marks it, and its places are not tested."
        kept.append(paragraph(f"{seeds_text(seeds)}. {text}", "Seeds:"))
    matched = dict.fromkeys(scan.labels_matched for scan in scans if scan.labels_matched)
    kept += [paragraph(f"{text}.", "Labels:") for text in list(matched)[:3]]
    kept += _of_groups(made, analysis["method"])
    kept += _of_subjects(scans, outcomes, analysis["require_lead"]) if inputs else []
    sections = [
        Section("maps", "Maps", kept) if seeds else Section("edges", "Edges kept", kept),
        Section("failures", "Failures", [block("messages", causes=failures, notices=())]),
        Section("warnings", "Warnings", [block("messages", causes=warnings, notices=notices)]),
        Section("matrices", "Matrices", list(_matrices(made, outcomes, analysis["alpha"]))),
        quality_section(quality),
        Section("inputs", "Inputs", [_inputs_table(inputs)] if inputs else []),
    ]
    title = "fcstats seed maps" if seeds else "fcstats report" if inputs else "fcstats group report"
    lead = list(_lead(made, inputs))
    return write_page(out, title, lead, sections, methods.of_run(analysis, scans, made))


def _lead(groups: list[GroupOutcome], inputs: Sequence[tuple[Outcome, Source]]) -> Iterator[Block]:
    for text in dict.fromkeys(text for group in groups for text in group.named_attrition):
        yield paragraph(text, style="loss")
    if inputs:
        names, subjects = ({x.name for x, _ in inputs}, {source.subject for _, source in inputs})
        statuses = Counter(outcome.status for outcome, _ in inputs)
        results = ", ".join(f"{count:,} {status}" for status, count in statuses.items())
        counts = f"inputs: {len(names):,} · subjects: {len(subjects):,} · results: {results}"
        yield paragraph(counts, style="quiet")


def _of_groups(groups: list[GroupOutcome], method: str) -> Iterator[Block]:
    if not groups:
        return
    yield heading("Group")
    rows = [
        {"name": x.name, "kind": KINDS[x.kind].title, "null": x.null_hypothesis}
        | {"n": x.n_subjects, "tested": x.summary.tested, "kept": x.n_kept}
        for x in groups
    ]
    headings = {"name": "Result", "kind": "Kind", "null": "Null hypothesis", "n": "Subjects"}
    tested = f"{capital(groups[0].summary.tests_are)} tested"
    yield table(rows, headings | {"tested": tested, "kept": "Kept"})
    graphs = [
        (x.graph, capital(KINDS[x.kind].title), x.meaning, x.name)
        for x in groups
        if x.graph and x.graph.n_kept
    ]
    yield block("graphs", graphs=graphs, signs=("positive", "negative"))
    for group in (group for group in groups if group.brains):
        title = capital(KINDS[group.kind].title)
        yield heading(f"{title}: the mean of {group.n_subjects:,} people")
        for view in group.brains:
            yield brain(view, group.name)
            if len(view.peaks):
                yield _peaks_table(view, method)


def brain(view: BrainView, note: str) -> Block:
    text = f"{note}: {view.n_kept:,} of {view.n_tested:,} {view.elements_are} kept"
    text += f"; colours show {view.unit}." if view.picture else "."
    if view.n_undrawn:
        text += (
            f" {view.n_undrawn:,} have no coordinates, and are not drawn. For a cortex, give run "
            "its --surface files."
        )
    return block("brain", title=f"Seed {view.seed}", note=text, picture=view.picture)


def _peaks_table(view: BrainView, method: str) -> Block:
    headings = {"place": "Peak", "x": "x", "y": "y", "z": "z", "statistic": view.unit}
    headings |= {"effect": "Effect", "t": "t", "pvalue": "Uncorrected p"}
    headings |= {"qvalue": ADJUSTED_NAMES[method], "max_t": ADJUSTED_NAMES["max-t"]}
    headings |= {"n_subjects": "People"}
    filled = view.peaks.loc[:, (view.peaks.notna() & (view.peaks != "")).any()]
    shown = {name: text for name, text in headings.items() if name in filled}
    return table(filled, shown, _MAX_PEAKS, "All are in the result's _peaks.tsv.")


def _of_subjects(scans: list[ScanSummary], outcomes: list[Outcome], leads: bool) -> Iterator[Block]:
    by_kind = {x.kind: [scan for scan in scans if scan.kind == x.kind] for x in outcomes}
    yield heading("Subjects")
    yield paragraph("Summed over inputs. The usual test treats every volume as independent.")
    rows = [
        {"kind": KINDS[kind].title, "n": len(some), "tested": sum(x.tested for x in some)}
        | {"usual": sum(x.kept["f"] for x in some), "ours": sum(x.kept_by_modified for x in some)}
        for kind, some in by_kind.items()
    ]
    headings = {"kind": "Kind", "n": "Inputs", "tested": "Tests"}
    yield table(rows, headings | {"usual": "Usual test", "ours": "Modified test"})
    for kind, some in zip(map(KINDS.__getitem__, by_kind), by_kind.values(), strict=True):
        if allowed := adjustment_text(some):
            yield paragraph(f"{allowed}.", f"Allowed for in {kind.title}:")
        for text in dict.fromkeys(neighbors_text(x.neighbors) for x in some if x.neighbors):
            meaning = "An edge means that the pair's neighbours do not explain it."
            yield paragraph(f"{text}. {meaning}", f"Neighbours in {kind.title}:")
        if some and kind.takes("require_lead"):
            yield paragraph(leads_text(some, leads), f"Leads in {kind.title}:")
    if any(KINDS[kind].directed for kind in by_kind):
        yield paragraph(
            "A lead in BOLD may be vascular, or come from slice timing. Neither a lead nor a "
            "Granger edge shows a neural cause.",
            style="quiet",
        )
    for outcome in outcomes:
        yield from (brain(view, outcome.name) for view in outcome.brains)


def _matrices(groups: list[GroupOutcome], outcomes: list[Outcome], alpha: float) -> Iterator[Block]:
    means = [(x.matrix, f"{KINDS[x.kind].title}, group mean", x.name) for x in groups if x.matrix]
    own = [(x.matrix, KINDS[x.kind].title, x.name) for x in outcomes if x.matrix]
    if means or own:
        yield block("threshold", alpha=alpha)
    for title, panels in (("Group", means), ("Subjects", own)):
        if panels:
            yield heading(title)
            yield block("panels", panels=panels)
    if 0 < len(own) < sum(outcome.finished for outcome in outcomes):
        text = "Only the first inputs are drawn; fcstats.plotting draws any other."
        yield paragraph(text, style="quiet")


def quality_section(qualities: Sequence[Quality]) -> Section:
    blocks = []
    for quality in qualities:
        motion, spreads = quality.motion, quality.spreads
        lines = [
            (f"Outlying, {x.title[0].lower()}{x.title[1:]}", name_some(x.outliers, 12))
            for x in spreads
            if x.outliers
        ]
        rule = "that takes four robust standard deviations, among ten or more"
        lines = lines or [("", f"None is outlying: {rule}.")]
        text = (
            "There is no QC-FC check of edges against motion. It needs mean framewise displacement "
            "for at least ten subjects, and is not made for graph measures or for tests within "
            "people."
        )
        lines.append(("Edges against motion (QC-FC)", motion.text) if motion else ("", text))
        histograms = block("histograms", spreads=[*spreads, *([motion.spread] if motion else [])])
        blocks += [heading(quality.title), histograms, items(lines)]
    return Section("quality", "Quality control", blocks)


def _inputs_table(inputs: Sequence[tuple[Outcome, Source]]) -> Block:
    rows = []
    for outcome, source in inputs:
        row: dict[str, Any] = {"name": outcome.name, "tip": "\n".join(map(str, source.paths))}
        row |= {"subject": source.subject, "kind": KINDS[outcome.kind].title}
        row |= {"status": outcome.status, "style": "" if outcome.finished else outcome.status}
        rows.append(row | _of_one_input(outcome.summary) if outcome.finished else row)
    headings = {"name": "Input", "subject": "Subject", "kind": "Kind", "status": "Status"}
    headings |= {"size": "Size", "censored": "Censored", "cleaning": "Preprocessing"}
    headings |= {"orders": "Orders", "dof": "Degrees of freedom", "untested": "Untested"}
    return table(rows, headings | {"usual": "Usual test", "ours": "Modified test"}, searchable=True)


def _of_one_input(scan: ScanSummary) -> dict[str, Any]:
    runs = f", {scan.runs} runs" if scan.runs > 1 else ""
    untested = "; ".join(f"{count:,} edges: {cause}" for cause, count in scan.untested.items())
    regions = f" ({name_some(scan.untested_regions, 12)})" if scan.untested_regions else ""
    return {
        "size": f"{scan.nodes}, {scan.volumes:,} volumes{runs}",
        "censored": scan.censored,
        "cleaning": preprocessing_text(scan),
        "orders": range_text(scan.orders),
        "dof": range_text(scan.dof),
        "untested": untested + regions or "none",
        "usual": scan.kept["f"],
        "ours": scan.kept_by_modified,
    }
