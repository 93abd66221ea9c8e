"""What the commands print: results to standard output, progress and trouble to standard error."""

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from fcstats._kinds import KINDS
from fcstats._messages import capital, collect_notices, counted, name_some, printable
from fcstats.group.losses import SUMMARY
from fcstats.pipeline.batch import Batch
from fcstats.pipeline.job import Job
from fcstats.pipeline.messages import gather, gist_of
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary import (
    FAILED,
    SKIPPED,
    Outcome,
    leads_text,
    neighbors_text,
    one_line,
    preprocessing_text,
    range_text,
)
from fcstats.producers.record import Record

if TYPE_CHECKING:
    from fcstats.pipeline.demo import Tally
    from fcstats.report.answers import Answer

_MOST_DETAILED = 4  # inputs that are summarised one by one
_MOST_WARNINGS = 10


def say(text: str, style: str | None = None, stderr: bool = False) -> None:
    # No markup: labels and file names are the user's text.
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    text = printable(text)
    console.print(text.encode(console.encoding, "replace").decode(console.encoding), style=style)


def shown(path: Path | str) -> str:
    return str(path).removeprefix(os.getcwd() + os.sep)


def error(problem: BaseException) -> None:
    say(f"Error: {one_line(problem)}", "red", stderr=True)


def warning(text: str) -> None:
    say(f"Warning: {text}", "yellow", stderr=True)


def warnings(texts: Sequence[str]) -> None:
    for text in texts[:_MOST_WARNINGS]:
        warning(text)
    if len(texts) > _MOST_WARNINGS:
        say(f"... and {len(texts) - _MOST_WARNINGS} more warnings.", "yellow", stderr=True)


@contextmanager
def notices() -> Iterator[None]:
    with collect_notices() as collected:
        try:
            yield
        finally:
            warnings(collected)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Give a callback that shows one bar for each name that it is called with."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    bars: dict[str, TaskID] = {}
    progress = Progress(*columns, console=console)

    def update(name: str, done: int, total: int) -> None:
        if name not in bars:
            progress.start()
            bars[name] = progress.add_task(printable(name))
        progress.update(bars[name], completed=done, total=total)

    try:
        yield update
    finally:
        if bars:
            progress.stop()


class Announcer:
    """Shows each kind of warning once, as soon as it is known."""

    def __init__(self) -> None:
        self._gists: set[str] = set()
        self.shown: set[tuple[str, str]] = set()  # input and text

    def __call__(self, job: Job | None, text: str) -> None:
        if job is None:
            warnings([text])
            return
        gist = gist_of(text, job.name, job.files())
        if gist not in self._gists and len(self._gists) < _MOST_WARNINGS:
            self._gists.add(gist)
            self.shown.add((job.name, text))
            warnings([f"{job.name}: {text}"])


def messages(
    outcomes: list[Outcome], jobs: Sequence[Job] = (), announced: Set[tuple[str, str]] = frozenset()
) -> None:
    gathered = gather(outcomes, jobs)
    fresh = [message for message in gathered if not announced & message.texts.items()]
    warnings([message.line(3) for message in fresh if message.status != FAILED])
    shared = [m.names for m in gathered if m not in fresh and len(m.names) > 1]
    if shared:
        most = max(map(len, shared))
        warning(f"Warnings above hold for up to {most:,} inputs each. The report lists them.")
    for message in gathered:
        if message.status == FAILED:
            say(f"Error: {message.line(10)}", "red", stderr=True)


def batch(
    result: Batch,
    jobs: list[Job],
    passed_over: list[Record],
    request: Request,
    announcer: Announcer,
) -> None:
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
        say(f"Wrote {counted(written, 'file')} to {shown(request.out)}{kinds}")
        for path in result.neighbors:
            say(f"Neighbours: {shown(path)}")
        if result.report:
            say(f"Summary: {shown(request.out / SUMMARY)}")
            say(f"Report: {shown(result.report)}")
    warnings(result.notices)
    # What was explained before the run is only counted now.
    explained = {end.kind for end in result.dead_ends}
    counts: Counter[str] = Counter()
    others = []
    for outcome in result.outcomes + result.groups:
        if outcome.too_many_regions and outcome.kind in explained:
            counts[outcome.kind] += 1
            outcome = replace(outcome, message="")
        others.append(outcome)
    messages(others, jobs, announcer.shown)
    for kind, count in counts.items():
        inputs = f"{count:,} of {counted(len(jobs), 'input')}"
        say(f"Error: {inputs} were too short for {KINDS[kind].title}, as said above.", "red", True)


def losses(groups: list[Outcome]) -> None:
    said = (f"{capital(KINDS[o.kind].title)}: {text}" for o in groups for text in o.losses)
    warnings(list(dict.fromkeys(said)))


def _one_input(job: Job, outcomes: list[Outcome], request: Request, threshold: str) -> None:
    if not outcomes:
        return
    facts = outcomes[0].facts
    size = [
        facts["nodes"],
        counted(facts["volumes"], "volume"),
        facts["runs"] > 1 and f"{facts['runs']} runs",
        facts["censored"] and f"{facts['censored']} censored",
        facts["t_r"] and f"TR {facts['t_r']:g} s",
    ]
    say(f"{job.name}: {', '.join(filter(None, size))}", "bold")
    for outcome in outcomes:
        facts = outcome.facts
        kept = facts["kept"][request.analysis.test]
        say(f"  {KINDS[outcome.kind].title}" + f" ({SKIPPED})" * (outcome.status == SKIPPED))
        say(f"    preprocessing  {preprocessing_text(facts)}")
        if facts["orders"]:
            say(f"    orders         {range_text(facts['orders'])}")
        say(f"    effective dof  {range_text(facts['dof'])}")
        usual = f"; the usual F-test keeps {facts['kept']['f']:,}" * (
            request.analysis.test == "modified"
        )
        say(f"    edges kept     {kept:,} of {facts['tested']:,} at {threshold}{usual}")
        _particulars([outcome], request)


def _particulars(outcomes: list[Outcome], request: Request) -> None:
    """Say what only some kinds have to say."""
    analysis, facts = request.analysis, outcomes[0].facts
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
    variants = dict.fromkeys(job.first.variant or "(none)" for job in jobs)
    if len(variants) > 1:
        say(f"  {len(variants)} variants, analysed apart: {name_some(variants, 4)}")
    for kind in dict.fromkeys(outcome.kind for outcome in outcomes):
        ours = [outcome for outcome in outcomes if outcome.kind == kind]
        statuses = ", ".join(f"{n:,} {s}" for s, n in Counter(o.status for o in ours).items())
        say(f"  {KINDS[kind].title}: {statuses}")
        if finished := [outcome for outcome in ours if outcome.finished]:
            facts = [outcome.facts for outcome in finished]
            kept = pd.Series([f["kept"][request.analysis.test] for f in facts])
            say(f"    preprocessing  {name_some(dict.fromkeys(map(preprocessing_text, facts)), 1)}")
            say(f"    edges kept     {range_text(list(kept.quantile([0, 0.5, 1])))} at {threshold}")
            _particulars(finished, request)


def groups(outcomes: list[Outcome], folder: Path) -> None:
    finished = [outcome for outcome in outcomes if outcome.finished]
    if finished:
        say(f"Group connectomes in {shown(folder)}", "bold")
    for outcome in finished:
        facts = outcome.facts
        say(
            f"  {outcome.name}, {KINDS[outcome.kind].title}: {facts['kept']:,} of "
            f"{facts['tested']:,} edges, {facts['n_subjects']:,} subjects"
        )
    if any(KINDS[o.kind].has_orders and not o.facts.get("require_lead") for o in finished):
        say(
            "  These Granger arrows mean prediction. For leads between regions, run --kind gc "
            "--require-lead."
        )


def comparison(answers: list["Answer"], alpha: float, out: Path, report: Path) -> None:
    for loss in dict.fromkeys(loss for answer in answers for loss in answer.settings["losses"]):
        say(loss, "bold red")
    for answer in answers:
        settings = answer.settings
        say(f"{answer.title}: effect of {settings['term']} (model: {settings['formula']})", "bold")
        for sentence in settings["description"]:
            say(f"  {sentence}")
        if settings["where"]:
            say(f"  where       {settings['where']}")
        if len(answer.sizes) > 1:
            sizes = (f"{count:,} with {name}" for name, count in answer.sizes.items())
            say(f"  people      {'; '.join(sizes)}")
        for reason, who in settings["left_out"].items():
            say(f"  left out    {len(who):,}, {reason}: {name_some(who, 3)}")
        for correction, kept in answer.kept.items():
            label = "edges kept" if answer.noun == "edge" else "kept"
            say(f"  {label:<11} {kept:,} of {answer.tested:,} at {alpha:g}, {correction}")
        for row in answer.components[:3]:
            say(
                f"  component   {counted(row['n_edges'], 'edge')} among {row['n_regions']} "
                f"regions, {row['sign']}, p = {row['pvalue']:.3g}"
            )
        for row in answer.strongest[: 1 if answer.noun == "edge" else 4]:
            say(
                f"  {'smallest p' if answer.noun == 'edge' else 'measure':<11} {_test(row, answer)}"
            )
        if answer.table_path:
            say(f"  table       {shown(answer.table_path)}")
    if not answers[0].settings["clusters"]:
        say("People are taken to be unrelated. For families, give --clusters.")
    if answers[0].noun == "edge":
        say(f"Wrote matrices and graphs to {shown(out)}")
    say(f"Report: {shown(report)}")


def _test(row: dict[str, Any], answer: "Answer") -> str:
    n_columns = len(answer.settings["columns"])
    dof = f"{row['dof']:.1f}" if n_columns == 1 else f"{n_columns}, {row['dof']:.1f}"
    means = [f"{name} {row[name]:.3g}" for name in answer.settings["means"]]
    test = f"{answer.unit}({dof}) = {row['statistic']:.2f}, p = {row['pvalue']:.2g}"
    adjusted = f"; adjusted {name_some(means, 6)}" if means else ""
    return f"{row['name']}: effect {row['effect']:.3g}, {test}{adjusted}"


def _table(*columns: str) -> Table:
    table = Table(*columns, box=box.SIMPLE_HEAD)
    for column in table.columns[2:]:
        column.justify = "right"
    return table


def demo(tallies: list["Tally"], without_leads: tuple[int, int], figure: Path) -> None:
    say(
        f"{len(tallies[0].truth)} simulated regions with a known network, at an FDR of 5%",
        "bold",
    )
    table = _table("Kind", "Test", "True edges found", "False edges")
    for tally in tallies:
        found, total, false = tally.counts()
        table.add_row(
            KINDS[tally.kind].title,
            tally.test.replace("Λ-test", "test"),
            f"{found} of {total}",
            str(false),
        )
    Console().print(table)
    say("The tests differ most on band-passed series. Granger causality runs unfiltered.")
    say(
        "A Granger arrow means prediction. With every lead taken out of these series it still "
        f"finds {counted(without_leads[0], 'edge')}; with --require-lead, {without_leads[1]}."
    )
    say(f"Figure: {shown(figure)}")
    say(f"Graphs, matrices and reports: usual/ and modified/ in {shown(figure.parent)}")


def calibration(rates: pd.DataFrame, files: list[Path]) -> None:
    for kind, rows in rates.groupby("kind", sort=False):
        n = rows.n_tests.iloc[0]
        say(f"False positives of {KINDS[str(kind)].title}, in {n:,} tests between subjects", "bold")
        table = _table("Nominal", "Modified test (95% interval)", "F-test", "Chi-squared")
        for nominal, level in rows[rows.nominal * n >= 1].groupby("nominal", sort=False):
            by_test = level.set_index("test")
            ours, f, chi2 = (by_test.loc[test] for test in ("modified", "f", "chi2"))
            interval = f"{_percent(ours.observed)} ({_percent(ours.low)} to {_percent(ours.high)})"
            table.add_row(
                _percent(nominal), interval, _percent(f.observed), _percent(chi2.observed)
            )
        Console().print(table)
    say(f"Wrote {' and '.join(map(shown, files))}")


def _percent(rate: float) -> str:
    return f"{round(100 * rate, 4):.3g}%"
