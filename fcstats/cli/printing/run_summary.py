"""What `run` and `group` print when they have finished."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import code_of, counted, name_some
from fcstats.cli.printing.console import Bars, errors, say, shown, warnings
from fcstats.group.folder import SUMMARY
from fcstats.inputs.loading.seed_runs import seeds_text
from fcstats.pipeline.batch import Batch
from fcstats.pipeline.job import Job, Workload
from fcstats.pipeline.settings import Request
from fcstats.report.outcomes import (
    FAILED,
    SKIPPED,
    GroupOutcome,
    Outcome,
    adjustment_text,
    gather,
    leads_text,
    neighbors_text,
    preprocessing_of_many,
    preprocessing_text,
    range_text,
)
from fcstats.results.scan_summary import ScanSummary
from fcstats.stats.pvalues import MODIFIED_TESTS

_MAX_DETAILED = 4  # inputs that are summarised one by one
_MAX_GROUPS = 8


def announce(bars: Bars, n_inputs: int, job: Job | None, text: str) -> None:
    """Show a warning as soon as it is known."""
    if job is None:
        warnings([text])
    elif n_inputs == 1:
        warnings([f"{job.name}: {text}"])
    else:
        bars.hold(text)


def messages(outcomes: Sequence[Outcome], noun: str = "input") -> None:
    """Print each cause once. The report and the summary say what it was in each input."""
    causes = gather(outcomes)
    warnings([cause.line(noun) for cause in causes if cause.status != FAILED])
    errors([cause.line(noun) for cause in causes if cause.status == FAILED])


def batch(result: Batch, work: Workload, request: Request) -> None:
    jobs, passed_over = work.jobs, work.passed_over
    attrition_warnings(result.groups)
    finished = [outcome for outcome in result.outcomes if outcome.finished]
    threshold = f"q ≤ {request.analysis.alpha:g} ({request.analysis.method.upper()})"
    if len(jobs) <= _MAX_DETAILED:
        for job in jobs:
            _one_input(job, [o for o in finished if o.name == job.name], request, threshold)
    else:
        _many_inputs(result.outcomes, jobs, request, threshold)
    groups(result.groups, request.out / "group")
    if passed_over:
        names = name_some((record.path.name for record in passed_over), 3)
        say(f"Not taken for series: {names} (--dry-run says why)")
    if finished or len(jobs) > 1:
        written = sum(outcome.n_files for outcome in result.outcomes)
        kinds = " (matrices, graphs and sidecars)" if written and not request.compact else ""
        kinds = " (maps, peaks and sidecars)" if written and request.analysis.seeds else kinds
        say(f"Wrote {counted(written, 'file')} to {shown(request.out)}{kinds}")
        for path in result.neighbors:
            say(f"Neighbours: {shown(path)}")
        if result.report:
            say(f"Summary: {shown(request.out / SUMMARY)}")
            say(f"Report: {shown(result.report)}")
    warnings(result.notices)
    _troubles(result, len(jobs))


def _troubles(result: Batch, n_inputs: int) -> None:
    """What was said before or during the run is not said again."""
    explained = {(end.kind, end.code) for end in result.predicted_failures}
    counts: Counter[tuple[str, str]] = Counter()
    others = []
    for outcome in result.outcomes:
        if (outcome.kind, code_of(outcome.message)) in explained:
            counts[outcome.kind, outcome.status] += 1
            outcome = replace(outcome, message="")
        others.append(replace(outcome, notices=[]) if n_inputs == 1 else outcome)
    messages(others)
    messages(result.groups, "group result")
    for (kind, status), count in counts.items():
        if status == FAILED:
            inputs = f"{count:,} of {counted(n_inputs, 'input')}"
            errors([f"{inputs} failed for {KINDS[kind].title}, as said above."])


def attrition_warnings(groups: list[GroupOutcome]) -> None:
    warnings(list(dict.fromkeys(text for group in groups for text in group.named_attrition)))


def _one_input(job: Job, outcomes: list[Outcome], request: Request, threshold: str) -> None:
    if not outcomes:
        return
    scan = outcomes[0].summary
    size = [scan.nodes, counted(scan.volumes, "volume")]
    if scan.runs > 1:
        size.append(f"{scan.runs} runs")
    if scan.censored:
        size.append(f"{scan.censored} censored")
    if scan.condition:
        size.append(f"{scan.condition_volumes:,} in {scan.condition}")
    if scan.t_r:
        size.append(f"TR {scan.t_r:g} s")
    say(f"{job.name}: {', '.join(size)}", "bold")
    for outcome in outcomes:
        scan = outcome.summary
        kept = scan.kept[request.analysis.test_for(KINDS[outcome.kind])]
        status = f" ({SKIPPED})" if outcome.status == SKIPPED else ""
        say(f"  {KINDS[outcome.kind].title}{status}")
        say(f"    preprocessing  {preprocessing_text(scan)}")
        if scan.orders:
            say(f"    orders         {range_text(scan.orders)}")
        say(f"    effective dof  {range_text(scan.dof)}")
        usual = ""
        if request.analysis.test in MODIFIED_TESTS:
            usual = f"; the usual F-test keeps {scan.kept['f']:,}"
        say(f"    {_kept_label(scan)} {kept:,} of {scan.tested:,} at {threshold}{usual}")
        _particulars([outcome], request)


def _kept_label(scan: ScanSummary) -> str:
    return f"{'places' if scan.seeds else 'edges'} kept".ljust(14)


def _particulars(outcomes: list[Outcome], request: Request) -> None:
    """Say what only some kinds have to say."""
    analysis, scans = request.analysis, [outcome.summary for outcome in outcomes]
    scan = scans[0]
    if scan.seeds:
        say(f"    seeds          {seeds_text(scan.seeds)}")
    if scan.modulated_by:
        slopes = " and ".join(scan.weighted)
        meaning = f" (the slope on the weights of {slopes})" if slopes else ""
        say(f"    contrast       {scan.modulated_by}{meaning}")
    if allowed := adjustment_text(scans):
        say(f"    allowed for    {allowed}")
    described = (scan.neighbors for scan in scans if scan.neighbors)
    if texts := dict.fromkeys(map(neighbors_text, described)):
        say(f"    neighbours     {name_some(texts, 1)}")
    if KINDS[outcomes[0].kind].takes("require_lead"):
        say(f"    leads          {leads_text(scans, analysis.require_lead)}")
    if scan.leaders and len(outcomes) == 1:
        say(f"    mean lead      {scan.leaders}")
    if analysis.n_components == "auto":
        counts = sorted({str(outcome.summary.components or "all") for outcome in outcomes})
        say(
            f"    components     {' or '.join(counts)} of each network, chosen so that the test "
            "holds its level (--n-components all keeps every region)"
        )


def _many_inputs(
    outcomes: list[Outcome], jobs: list[Job], request: Request, threshold: str
) -> None:
    subjects = counted(len({job.subject for job in jobs}), "subject")
    say(f"{counted(len(jobs), 'input')} from {subjects}", "bold")
    variants(jobs)
    for kind in dict.fromkeys(outcome.kind for outcome in outcomes):
        ours = [outcome for outcome in outcomes if outcome.kind == kind]
        statuses = ", ".join(f"{n:,} {s}" for s, n in Counter(o.status for o in ours).items())
        say(f"  {KINDS[kind].title}: {statuses}")
        if finished := [outcome for outcome in ours if outcome.finished]:
            scans = [outcome.summary for outcome in finished]
            kept = pd.Series([x.kept[request.analysis.test_for(KINDS[kind])] for x in scans])
            counts = range_text(list(kept.quantile([0, 0.5, 1])))
            say(f"    preprocessing  {preprocessing_of_many(finished)}")
            say(f"    {_kept_label(scans[0])} {counts} at {threshold}")
            _particulars(finished, request)


def variants(jobs: list[Job]) -> None:
    names = dict.fromkeys(job.variant or "(none)" for job in jobs)
    if len(names) > 1:
        say(f"  {len(names)} variants, analysed apart: {name_some(names, 4)}")


def groups(outcomes: list[GroupOutcome], folder: Path) -> None:
    finished = [outcome for outcome in outcomes if outcome.finished]
    if finished:
        what = "maps" if finished[0].summary.seeds else "connectomes"
        say(f"Group {what} in {shown(folder)}", "bold")
    for outcome in finished[:_MAX_GROUPS]:
        say(
            f"  {outcome.name}, {KINDS[outcome.kind].title}: {outcome.n_kept:,} of "
            f"{outcome.summary.tested:,} {outcome.summary.tests_are}, "
            f"{outcome.n_subjects:,} subjects"
        )
    if len(finished) > _MAX_GROUPS:
        say(f"  ... and {len(finished) - _MAX_GROUPS} more, in the report.")
    if any(KINDS[o.kind].takes("require_lead") and not o.requires_lead for o in finished):
        say(
            "  These Granger arrows mean prediction. For leads between regions, run --kind gc "
            "--require-lead."
        )
