"""What `run` and `group` print when they have finished."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import capital, code_of, counted, name_some
from fcstats.cli.printing.console import Bars, errors, say, shown, warnings
from fcstats.group.attrition import SUMMARY
from fcstats.inputs.loading.seed_runs import seeds_text
from fcstats.pipeline.batch import Batch
from fcstats.pipeline.job import Job, Workload
from fcstats.pipeline.settings import Request
from fcstats.report.causes import gather
from fcstats.report.outcomes import (
    FAILED,
    SKIPPED,
    Outcome,
    adjustment_text,
    leads_text,
    neighbors_text,
    preprocessing_of_many,
    preprocessing_text,
    range_text,
)
from fcstats.stats.pvalues import MODIFIED_TESTS

_MOST_DETAILED = 4  # inputs that are summarised one by one
_MOST_GROUPS = 8


def announce(bars: Bars, n_inputs: int, job: Job | None, text: str) -> None:
    """Show a warning as soon as it is known."""
    if job is None:
        warnings([text])
    elif n_inputs == 1:
        warnings([f"{job.name}: {text}"])
    else:
        bars.hold(text)


def messages(outcomes: list[Outcome], noun: str = "input") -> None:
    """Print each cause once. The report and the summary say what it was in each input."""
    causes = gather(outcomes)
    warnings([cause.line(noun) for cause in causes if cause.status != FAILED])
    errors([cause.line(noun) for cause in causes if cause.status == FAILED])


def batch(result: Batch, work: Workload, request: Request) -> None:
    jobs, passed_over = work.jobs, work.passed_over
    losses(result.groups)
    finished = [outcome for outcome in result.outcomes if outcome.finished]
    threshold = f"q ≤ {request.analysis.alpha:g} ({request.analysis.method.upper()})"
    if len(jobs) <= _MOST_DETAILED:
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


def losses(groups: list[Outcome]) -> None:
    said = (f"{capital(KINDS[o.kind].title)}: {text}" for o in groups for text in o.losses)
    warnings(list(dict.fromkeys(said)))


def _one_input(job: Job, outcomes: list[Outcome], request: Request, threshold: str) -> None:
    if not outcomes:
        return
    facts = outcomes[0].facts
    size = [facts["nodes"], counted(facts["volumes"], "volume")]
    if facts["runs"] > 1:
        size.append(f"{facts['runs']} runs")
    if facts["censored"]:
        size.append(f"{facts['censored']} censored")
    if facts.get("condition"):
        size.append(f"{facts['condition_volumes']:,} in {facts['condition']}")
    if facts["t_r"]:
        size.append(f"TR {facts['t_r']:g} s")
    say(f"{job.name}: {', '.join(size)}", "bold")
    for outcome in outcomes:
        facts = outcome.facts
        kept = facts["kept"][request.analysis.test_for(KINDS[outcome.kind])]
        status = f" ({SKIPPED})" if outcome.status == SKIPPED else ""
        say(f"  {KINDS[outcome.kind].title}{status}")
        say(f"    preprocessing  {preprocessing_text(facts)}")
        if facts["orders"]:
            say(f"    orders         {range_text(facts['orders'])}")
        say(f"    effective dof  {range_text(facts['dof'])}")
        usual = ""
        if request.analysis.test in MODIFIED_TESTS:
            usual = f"; the usual F-test keeps {facts['kept']['f']:,}"
        say(f"    {_kept_label(facts)} {kept:,} of {facts['tested']:,} at {threshold}{usual}")
        _particulars([outcome], request)


def _kept_label(facts: dict[str, Any]) -> str:
    return f"{'places' if 'seeds' in facts else 'edges'} kept".ljust(14)


def _particulars(outcomes: list[Outcome], request: Request) -> None:
    """Say what only some kinds have to say."""
    analysis, facts = request.analysis, outcomes[0].facts
    if facts.get("seeds"):
        say(f"    seeds          {seeds_text(facts['seeds'])}")
    if facts.get("modulated_by"):
        slopes = " and ".join(facts.get("weighted", ()))
        meaning = f" (the slope on the weights of {slopes})" if slopes else ""
        say(f"    contrast       {facts['modulated_by']}{meaning}")
    if allowed := adjustment_text(outcomes):
        say(f"    allowed for    {allowed}")
    described = (o.facts["neighbors"] for o in outcomes if o.facts.get("neighbors"))
    if texts := dict.fromkeys(map(neighbors_text, described)):
        say(f"    neighbours     {name_some(texts, 1)}")
    if KINDS[outcomes[0].kind].has_orders:
        say(f"    leads          {leads_text(outcomes, analysis.require_lead)}")
    if facts.get("leaders") and len(outcomes) == 1:
        say(f"    mean lead      {facts['leaders']}")
    if analysis.n_components == "auto":
        counts = sorted({str(outcome.facts.get("components") or "all") for outcome in outcomes})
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
            facts = [outcome.facts for outcome in finished]
            kept = pd.Series([f["kept"][request.analysis.test_for(KINDS[kind])] for f in facts])
            counts = range_text(list(kept.quantile([0, 0.5, 1])))
            say(f"    preprocessing  {preprocessing_of_many(finished)}")
            say(f"    {_kept_label(facts[0])} {counts} at {threshold}")
            _particulars(finished, request)


def variants(jobs: list[Job]) -> None:
    names = dict.fromkeys(job.variant or "(none)" for job in jobs)
    if len(names) > 1:
        say(f"  {len(names)} variants, analysed apart: {name_some(names, 4)}")


def groups(outcomes: list[Outcome], folder: Path) -> None:
    finished = [outcome for outcome in outcomes if outcome.finished]
    if finished:
        what = "maps" if "seeds" in finished[0].facts else "connectomes"
        say(f"Group {what} in {shown(folder)}", "bold")
    for outcome in finished[:_MOST_GROUPS]:
        facts = outcome.facts
        say(
            f"  {outcome.name}, {KINDS[outcome.kind].title}: {facts['kept']:,} of "
            f"{facts['tested']:,} {facts.get('tests_are', 'edges')}, "
            f"{facts['n_subjects']:,} subjects"
        )
    if len(finished) > _MOST_GROUPS:
        say(f"  ... and {len(finished) - _MOST_GROUPS} more, in the report.")
    if any(KINDS[o.kind].has_orders and not o.facts.get("require_lead") for o in finished):
        say(
            "  These Granger arrows mean prediction. For leads between regions, run --kind gc "
            "--require-lead."
        )
