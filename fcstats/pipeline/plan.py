"""What `run` would do with a job, found without computing or writing anything."""

from dataclasses import dataclass, field, replace
from functools import partial

from fcstats._kinds import Kind, get_kind
from fcstats._messages import collect_notices
from fcstats.engine.connectivity import check_model
from fcstats.inputs.formats.registry import is_dense
from fcstats.pipeline.cost import Cost, Size, check_memory, cost_of
from fcstats.pipeline.job import Job
from fcstats.pipeline.prepare import LoadedRun, check_poolable, clean, model_for, with_companions
from fcstats.pipeline.resume import Provenance, resume_state
from fcstats.pipeline.settings import Request
from fcstats.report.outcomes import DONE, SKIPPED, Outcome, failure
from fcstats.series.events import Events
from fcstats.series.timeseries import TimeSeries


@dataclass
class RunPlan:
    job: Job
    series: list[TimeSeries | None] = field(default_factory=list)  # None if it cannot be read
    events: list[Events | None] = field(default_factory=list)
    cost: Cost = field(default_factory=Cost)
    cost_if_fast: Cost = field(default_factory=Cost)
    size: Size | None = None  # if there is work to do
    outcomes: list[Outcome] = field(default_factory=list)  # "done" stands for "would compute"


def plan_job(job: Job, request: Request, header_only: bool = True) -> RunPlan:
    """`header_only` holds for dense series. Parcellated ones are always read."""
    plan, loaded, problems = RunPlan(job), [], []
    with collect_notices() as about_reading:
        for run in job.runs:
            plan.series.append(None)
            plan.events.append(None)
            try:
                series, seed_run = run.open(header_only)
                plan.series[-1] = series
                loaded.append(with_companions(series, seed_run, run, request.analysis))
                if isinstance(events := loaded[-1].events, Events):
                    plan.series[-1], plan.events[-1] = loaded[-1].series, events
            except (ValueError, OSError) as error:
                problems.append(error)
    provenance, skimmed = Provenance(job), header_only and is_dense(job.first.path)
    for kind in map(get_kind, request.kinds):
        outcome = Outcome(job.name, kind.name, SKIPPED)
        with collect_notices() as notices:
            try:
                if problems:
                    raise problems[0]
                if size := _work_left(provenance, loaded, about_reading, request, kind, skimmed):
                    outcome.status, plan.size = DONE, size
                    plan.cost += cost_of(size, kind, request.compact, request.analysis.test)
                    plan.cost_if_fast += cost_of(size, kind, request.compact, "fast")
            except (ValueError, OSError) as error:
                outcome = failure(job.name, kind.name, error, [])
        plan.outcomes.append(replace(outcome, notices=about_reading + notices))
    return plan


def _work_left(
    provenance: Provenance,
    loaded: list[LoadedRun],
    notices: list[str],
    request: Request,
    kind: Kind,
    skimmed: bool,
) -> Size | None:
    job, analysis = provenance.job, request.analysis
    check_poolable(job, analysis)
    cleaned = partial(clean, analysis=analysis, kind=kind)
    reread = None if skimmed else lambda: (cleaned(loaded), notices)
    if resume_state(provenance, request, kind, reread).up_to_date:
        return None
    if loaded[0].seed_run and not skimmed:  # a parcellated series, whose maps take no time
        skimmed = True
    size = Size.of(job, [run.series for run in loaded], analysis)
    check_memory(size, kind)
    if skimmed:  # zeros would be taken for one run given twice
        for run in loaded:
            model_for(cleaned([run]), job, request, kind)
        usual = 45 if analysis.band(kind)[1] and not analysis.resample else size.order
        return replace(size, order=analysis.order if isinstance(analysis.order, int) else usual)
    series = cleaned(loaded)
    orders = check_model(series, model_for(series, job, request, kind)).orders
    return replace(size, n_volumes=len(series.data), order=float(orders.mean()))
