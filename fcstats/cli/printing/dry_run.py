"""What --dry-run prints."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator
from pathlib import Path

from fcstats._kinds import KINDS
from fcstats._memory import in_bytes
from fcstats._messages import counted, name_some
from fcstats.cli.printing import console, run_summary
from fcstats.cli.printing.console import say, shown
from fcstats.engine.threads import worker_count
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.loading.seed_runs import seeds_text
from fcstats.pipeline import cost, preflight
from fcstats.pipeline.batch import check_folder
from fcstats.pipeline.cost import Cost, Size
from fcstats.pipeline.inputs_table import input_row, write_inputs
from fcstats.pipeline.job import Run, Workload
from fcstats.pipeline.neighbor_selection import with_known_templates
from fcstats.pipeline.plan import RunPlan, plan_job
from fcstats.pipeline.settings import Request
from fcstats.report.outcomes import DECLINED, DONE, FAILED, SKIPPED, gather
from fcstats.series.cleaning import band_text
from fcstats.series.events import Events
from fcstats.series.timeseries import TimeSeries

_MAX_INPUTS = 6  # that are shown one by one
_MAX_MANNERS = 3  # in which more inputs than that are read
_LONG_SECONDS = 3600
_ACTIONS = {DONE: "compute", SKIPPED: SKIPPED, DECLINED: "would be declined", FAILED: "would fail"}


def show_dry_run(work: Workload, request: Request, table: Path | None, n_jobs: int | None) -> None:
    if table and table.exists() and not request.overwrite:
        raise ValueError(f"{table} is there already. Give another name, or --overwrite.")
    request.analysis.check(request.kinds)
    console.warnings(check_folder(work, request))
    with console.notices():
        request = with_known_templates(request, work.jobs)
    outcomes, rows, costs, fast_costs, sizes = [], [], [], [], []
    examples: dict[Hashable, list[str]] = {}
    counts: Counter[Hashable] = Counter()
    many = len(work.jobs) > _MAX_INPUTS
    for job in work.jobs:
        plan = plan_job(job, request)
        manner = _manner(plan) if many else job.name
        counts[manner] += 1
        examples.setdefault(manner, _described(plan, request, with_actions=not many))
        problem = next((outcome.message for outcome in plan.outcomes if outcome.message), "")
        for run, series in zip(job.runs, plan.series, strict=True):
            if table:
                rows.append(input_row(table, run, series, problem))
        outcomes += plan.outcomes
        if plan.size:
            costs.append(plan.cost)
            fast_costs.append(plan.cost_if_fast)
            sizes.append(plan.size)

    _show_inputs(examples, counts, _MAX_MANNERS if many else _MAX_INPUTS)
    reasons = defaultdict(list)
    for record in work.passed_over:
        reasons[record.passed_over].append(shown(record.path))
    for reason, paths in reasons.items():
        say(f"Passed over ({reason}): {name_some(paths, 5)}", "dim")
    gathered = gather(outcomes)
    console.warnings([message.line() for message in gathered if message.status not in _ACTIONS])
    for message in gathered:
        if message.status in _ACTIONS:
            say(f"{_ACTIONS[message.status].capitalize()}: {message.line()}", "red")
    tally = Counter(outcome.status for outcome in outcomes)
    wording = _ACTIONS | {DONE: "to do", SKIPPED: "done already"}
    say(
        f"{counted(len(work.jobs), 'input')} from "
        f"{counted(len({job.subject for job in work.jobs}), 'subject')}. Results: "
        f"{', '.join(f'{count:,} {wording[status]}' for status, count in tally.items())}."
    )
    run_summary.variants(work.jobs)
    if costs:
        n_subjects = len({job.subject for job in work.jobs})
        _show_cost(costs, fast_costs, sizes, n_subjects, request, n_jobs)
    if table:
        write_inputs(table, rows)
        say(f"Wrote {shown(table)}. Edit it, and give it to --inputs.")
    say(f"Dry run: nothing was written to {shown(request.out)}.")


def _show_cost(
    costs: list[Cost],
    fast_costs: list[Cost],
    sizes: list[Size],
    n_subjects: int,
    request: Request,
    n_jobs: int | None,
) -> None:
    cores = worker_count(n_jobs)
    with console.notices():
        workers = preflight.count_workers(sizes, request, len(costs), cores)
    total = sum(costs, Cost())
    # A group reads every result back, and writes about as much as two of them.
    groups = min(2 * total.disk / len(costs), total.disk) if n_subjects > 1 else 0
    grouping = Cost(serial=4e-9 * workers * total.disk if groups else 0)
    kinds = [KINDS[name] for name in request.kinds]
    compiled = any(kind.is_granger or request.analysis.has_neighbors(kind) for kind in kinds)
    memory = workers * (cost.PROCESS_BYTES + total.memory) + cost.PROCESS_BYTES * (workers > 1)
    seconds, if_fast = (
        cost.seconds([*each, grouping], cores, workers, compiled) for each in (costs, fast_costs)
    )
    say(
        f"Estimate: {cost.in_time(seconds)} on "
        f"{counted(cores, 'core')}, {in_bytes(memory)} of memory, "
        f"{in_bytes(total.disk + groups)} of disk."
    )
    if seconds > _LONG_SECONDS and if_fast < seconds and request.analysis.test == "modified":
        say(
            f"With --test fast it would take {cost.in_time(if_fast)}. That test of Granger "
            "causality holds its level too, but finds somewhat fewer edges, and suits `compare` "
            "less well."
        )
    try:
        preflight.check_writable(request.out)
        preflight.check_fits(sizes, request, local=False)
    except ValueError as error:
        say(f"Would fail: {error}", "red")


def _manner(plan: RunPlan) -> Hashable:
    """Return what inputs that are read in the same way have in common."""
    record, series = plan.job.first, plan.series[0]
    read = series and (series.t_r, series.history["time_axis"], series.high_pass, series.low_pass)
    companions = tuple(len(run.companions()) for run in plan.job.runs)
    return record.producer, plan.job.variant, read, companions


def _described(plan: RunPlan, request: Request, with_actions: bool) -> list[str]:
    job = plan.job
    variant = f", variant {job.variant}" if job.variant else ""
    lines = [f"{job.name} (subject {job.subject}{variant})"]
    for run, series, events in zip(job.runs, plan.series, plan.events, strict=True):
        lines += _lines_of(run, series, request)
        lines += _lines_of_events(run, series, events)
    if with_actions:
        lines += [f"  {KINDS[o.kind].title}: {_ACTIONS[o.status]}" for o in plan.outcomes]
    return lines


def _show_inputs(examples: dict[Hashable, list[str]], counts: Counter[Hashable], most: int) -> None:
    for manner, count in counts.most_common(most):
        heading, *lines = examples[manner]
        others = f", and {count - 1:,} more that are read alike" if count > 1 else ""
        say(heading + others, "bold")
        for line in lines:
            say(line)
    if len(counts) > most:
        say(f"... and {counted(len(counts) - most, 'more way')} in which inputs are read.")
    if counts.total() > _MAX_INPUTS:
        say("--save-inputs FILE lists every input.")


def _lines_of(run: Run, series: TimeSeries | None, request: Request) -> Iterator[str]:
    record = run.record
    yield f"  series     {', '.join(map(shown, (record.path, *record.partners)))}"
    facts = [f"{record.producer} layout", f"scan {record.scan}" if record.scan else ""]
    if series is not None:
        size = counted(len(series.labels), "region")
        if seeds := series.history.get("seeds"):
            size = f"{series.history['n_elements']:,} {seeds[0]['of']}"
        facts.append(f"{len(series.data):,} volumes × {size}")
        facts.append(f"TR {series.t_r:g} s" if series.t_r else "no TR")
        if not is_dense(record.path):
            facts.append(f"{'columns' if series.history['time_axis'] else 'rows'} are volumes")
    yield f"  read as    {', '.join(filter(None, facts))}"
    if series is not None and "labels_matched" in series.history:
        yield f"  labels     {series.history['labels_matched']}"
    if series is not None and "seeds" in series.history:
        yield f"  seeds      {seeds_text(series.history['seeds'])}"
    done = ["cleaned" if record.cleaned else ""]
    if series is not None:
        if series.n_confounds:
            done = [f"{counted(series.n_confounds, 'confound')} regressed"]
            if series._cleaning.uncounted_confounds:
                done.append("and more that are not counted")
        done.insert(0, band_text(series.high_pass, series.low_pass))
        if censored := int((~series.sample_mask).sum()):
            done.append(f"{counted(censored, 'volume')} censored")
    if any(done):
        yield f"  already    {', '.join(filter(None, done))}"
    confounds = run.confounds if request.analysis.confounds else None
    companions = {
        "confounds": confounds,
        "motion": record.motion if record.motion != confounds else None,
        "outliers": run.outliers,
    }
    for role, path in companions.items():
        if path:
            yield f"  {role:<10} {shown(path)}{' (not regressed)' if role == 'motion' else ''}"
    if record.sidecars:
        yield f"  sidecars   {name_some((path.name for path in record.sidecars), 3)}"


def _lines_of_events(run: Run, series: TimeSeries | None, events: Events | None) -> Iterator[str]:
    files = run.event_files()
    if files:
        where = shown(files[0]) if len(files) == 1 else f"{len(files)} in {shown(files[0].parent)}"
        yield f"  events     {where}{'' if events else ' (not used)'}"
    if events and series:
        each = {name: events.of(name) for name in events.conditions}
        counts = (f"{name} × {len(x)}{' (weighted)' * x.is_weighted}" for name, x in each.items())
        dropped = series.history.get("dropped_volumes")
        yield (
            f"             {name_some(counts, 10)}; onsets from {events.onset.min():g} to "
            f"{events.onset.max():g} s"
            + (f"; {counted(dropped, 'volume')} dropped from the start" if dropped else "")
        )
