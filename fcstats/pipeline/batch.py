"""One invocation of `run`: every job, then the groups, the summary and the report."""

import os
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from fcstats._kinds import KINDS, get_kind
from fcstats._messages import code_of, collect_notices, differences, name_some, relay
from fcstats.engine.threads import worker_count
from fcstats.group.folder import Member, identified, inputs_gone, member_of
from fcstats.group.scans import SCAN_WARNING
from fcstats.pipeline import locks, preflight
from fcstats.pipeline.executors import Cores, DeadWorker, execute
from fcstats.pipeline.group import GroupOptions, make_groups
from fcstats.pipeline.job import Job, Workload
from fcstats.pipeline.neighbor_selection import with_templates
from fcstats.pipeline.predicted_failures import PredictedFailure, predict_failures
from fcstats.pipeline.result_cache import ResultCache
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary_table import quality_of, write_summary
from fcstats.pipeline.worker import Listener, run_job
from fcstats.report.outcomes import FAILED, GroupOutcome, Outcome, one_line
from fcstats.report.pages import Source, write_report
from fcstats.results.saved.sidecar import read_if_sound, read_sidecar, sidecar_path, sidecars_of
from fcstats.results.saved.spool import Spool

_N_PICTURED = 4  # inputs whose own matrices the report shows


@dataclass
class Batch:
    outcomes: list[Outcome] = field(default_factory=list)
    groups: list[GroupOutcome] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    report: Path | None = None
    predicted_failures: list[PredictedFailure] = field(default_factory=list)  # said before the run
    neighbors: list[Path] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        if self.report is None or any(failure.left_out for failure in self.predicted_failures):
            return True
        return any(o.status == FAILED for o in (*self.outcomes, *self.groups))


def default_components(request: Request) -> str:
    """Choose automatically, unless the folder was begun with whole networks."""
    firsts = (path for kind in request.kinds for path in sidecars_of(request.out, kind)[:1])
    for run in filter(None, (read_if_sound(path).get("Run") for path in firsts)):
        old = run["Analysis"]
        if old.get("groups") and old.get("n_components") is None and not request.overwrite:
            return "all"
    return "auto"


def check_folder(work: Workload, request: Request) -> list[str]:
    """Refuse to mix analyses in one folder. With overwrite, say what stays mixed."""
    notices = []
    unwanted = {str(record.path) for record in work.passed_over}
    orphans, gone = [], []
    for kind in map(get_kind, request.kinds):
        ours = {sidecar_path(request.out, job.name, kind.name) for job in work.jobs}
        strangers = []
        for path in sidecars_of(request.out, kind.name):
            run = read_if_sound(path).get("Run")
            if not run:
                continue  # not made by `run`, or damaged
            if path not in ours and run["Files"][0] in unwanted:
                orphans.append(path.name)
            elif path not in ours and not os.path.exists(run["Files"][0]):
                gone.append(path)
            changed = differences(run["Analysis"], request.analysis.record(kind))
            if changed and not request.overwrite:
                raise ValueError(
                    f"{request.out} holds {kind.title} made with different settings ({changed}). "
                    "Use another --out, or --overwrite."
                )
            if changed and path not in ours:
                strangers.append(path)
        if strangers:
            notices.append(
                f"{len(strangers)} results of {kind.title} made with different settings remain in "
                f"{request.out}, such as {strangers[0].name}. They are not in the group."
            )
    if gone:
        notices.append(inputs_gone(gone))
    if orphans:
        notices.append(
            f"These earlier results came from files that are now passed over, and are not in the "
            f"group: {name_some(orphans, 3)}. Remove them, unless you named those files on purpose."
        )
    return notices


def run(
    work: Workload,
    request: Request,
    listener: Listener,
    options: GroupOptions | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
) -> Batch:
    jobs = work.jobs
    options = options or GroupOptions()
    options.check(request.kinds)
    request.analysis.check(request.kinds)
    preflight.check_writable(request.out)
    failures = predict_failures(jobs, request)
    for failure in failures:
        listener.warn(
            None, failure.message + (" That kind is left out." if failure.left_out else "")
        )
    left_out = {failure.kind for failure in failures if failure.left_out}
    request = replace(request, kinds=[kind for kind in request.kinds if kind not in left_out])
    sizes = preflight.sample_sizes(jobs, request)
    preflight.check_fits(sizes, request, local=not scheduler)
    analyses = {kind: request.analysis.record(KINDS[kind]) for kind in request.kinds}
    with (
        collect_notices(partial(listener.warn, None)) as early,
        locks.claim(request.out, [job.name for job in jobs], analyses),
        Spool() as spool,
    ):
        relay(check_folder(work, request))
        cores = (n_jobs or 1) if scheduler else worker_count(n_jobs)
        workers = 1 if scheduler else preflight.count_workers(sizes, request, len(jobs), cores)
        machine = Cores(cores, workers, scheduler)
        # The first command of a job array chooses the neighbours, while the others wait.
        with locks.folder_lock(request.out):
            request = with_templates(request, work, machine, listener)
        cache = ResultCache(spool)
        batch = Batch(
            _outcomes(jobs, request, machine, listener, cache), predicted_failures=failures
        )
        batch.neighbors = list(dict.fromkeys(saved.path for saved in request.templates.values()))
        said = [*(failure.message for failure in failures), *work.doubts, *early]
        with locks.folder_lock(request.out):
            _finish(batch, jobs, request, options, said, cache)
    return batch


def _outcomes(
    jobs: list[Job], request: Request, cores: Cores, listener: Listener, cache: ResultCache
) -> list[Outcome]:
    finished = {}
    of_inputs = len(jobs) > 1 or cores.scheduler
    if of_inputs:
        listener.progress("inputs", 0, len(jobs))
    inner = replace(listener, progress=Listener().progress) if of_inputs else listener
    task = partial(
        run_job,
        request=request,
        pictured=[job.name for job in jobs[:_N_PICTURED]],
        listener=inner if cores.in_this_process else None,
    )
    for job, outcomes in execute(task, jobs, cores, listener):
        if isinstance(outcomes, DeadWorker):
            outcomes = [Outcome(job.name, k, FAILED, outcomes.message) for k in request.kinds]
        finished[job.name] = outcomes
        for outcome in outcomes:
            if outcome.result and len(jobs) > 1:
                cache.keep(Path(outcome.sidecar), outcome.result)
            outcome.result = None
            for notice in outcome.notices:
                listener.warn(job, notice)  # other processes cannot show their own
        if of_inputs:
            listener.progress("inputs", len(finished), len(jobs))
    return [outcome for job in jobs for outcome in finished[job.name]]


def _finish(
    batch: Batch,
    jobs: list[Job],
    request: Request,
    options: GroupOptions,
    said: list[str],
    cache: ResultCache,
) -> None:
    """Add the groups and the report. `said` holds the warnings that were shown before the run."""
    job_of = {job.name: job for job in jobs}
    members = [_member(job_of[o.name], Path(o.sidecar)) for o in batch.outcomes if o.finished]
    try:
        write_summary(request.out, jobs, batch.outcomes, members)  # the groups count its failures
    except OSError as error:
        batch.notices.append(f"The summary and the report could not be written. {one_line(error)}")
        return
    with collect_notices() as batch.notices:
        if len({job.subject for job in jobs}) > 1:
            folder = request.out / "group"
            batch.groups = make_groups(members, folder, options, request.saving, cache.open)
    for group in batch.groups:  # the inputs have just given their own warnings
        group.notices = [x for x in group.notices if not code_of(x).startswith(SCAN_WARNING)]
    sources = {job.name: Source(job.subject, job.paths) for job in jobs}
    try:
        batch.report = write_report(
            request.out,
            vars(request.analysis),
            [outcome.summary for outcome in batch.outcomes if outcome.finished],
            batch.groups,
            said + batch.notices,
            quality_of(members),
            [(outcome, sources[outcome.name]) for outcome in batch.outcomes],
        )
    except OSError as error:
        batch.notices.append(f"The report could not be written. {one_line(error)}")


def _member(job: Job, sidecar: Path) -> Member:
    return identified(member_of(sidecar, read_sidecar(sidecar)), replace(job.first, scan=job.scan))
