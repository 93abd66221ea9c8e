"""One invocation of `run`: every job, then the groups, then the report."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from fcstats._kinds import KINDS
from fcstats._messages import check_share, collect_notices, name_some
from fcstats.io.saved.results import read_sidecar, sidecar_path
from fcstats.pipeline.cohort import make_groups
from fcstats.pipeline.executors import execute
from fcstats.pipeline.job import Job
from fcstats.pipeline.members import Member
from fcstats.pipeline.report import write_report
from fcstats.pipeline.settings import Request, differences
from fcstats.pipeline.summary import FAILED, Outcome, one_line
from fcstats.pipeline.worker import Announce, KindProgress
from fcstats.producers.record import Record


@dataclass
class Batch:
    outcomes: list[Outcome] = field(default_factory=list)
    groups: list[Outcome] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    report: Path | None = None

    @property
    def failed(self) -> bool:
        return self.report is None or any(o.status == FAILED for o in self.outcomes + self.groups)


def default_components(request: Request) -> str:
    """Choose automatically, unless the folder was begun with whole networks."""
    for kind in request.kinds:
        for path in islice(request.out.glob(sidecar_path(Path(), "*", kind).name), 1):
            with suppress(ValueError, KeyError):
                old = read_sidecar(path)["Run"]["Analysis"]
                if old["groups"] and old["n_components"] is None and not request.overwrite:
                    return "all"
    return "auto"


def check_folder(
    jobs: list[Job], request: Request, passed_over: Sequence[Record] = ()
) -> list[str]:
    """Refuse to mix analyses in one folder. With overwrite, say what stays mixed."""
    request.analysis.check(request.kinds)
    notices = []
    unwanted = {str(record.path) for record in passed_over}
    orphans = []
    for kind in map(KINDS.__getitem__, request.kinds):
        ours = {sidecar_path(request.out, job.name, kind.name) for job in jobs}
        strangers = []
        for path in sorted(request.out.glob(sidecar_path(Path(), "*", kind.name).name)):
            try:
                run = read_sidecar(path)["Run"]
            except (ValueError, KeyError):
                continue  # not made by `run`, or damaged
            if path not in ours and run["Files"][0] in unwanted:
                orphans.append(path.name)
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
    if orphans:
        notices.append(
            f"These earlier results came from files that are now passed over, and are not in the "
            f"group: {name_some(orphans, 3)}. Remove them, unless you named those files on purpose."
        )
    return notices


def run(
    jobs: list[Job],
    request: Request,
    *,
    passed_over: Sequence[Record] = (),
    doubts: Sequence[str] = (),
    share: float = 0.5,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: KindProgress | None = None,
    announce: Announce | None = None,
) -> Batch:
    check_share("share", share)
    batch = Batch(notices=check_folder(jobs, request, passed_over))
    request.out.mkdir(parents=True, exist_ok=True)
    finished = {}
    of_inputs = progress if len(jobs) > 1 or scheduler else None
    if of_inputs:
        of_inputs("inputs", 0, len(jobs))
    of_edges, by_name = None if of_inputs else progress, {job.name: job for job in jobs}
    for outcomes in execute(jobs, request, n_jobs, scheduler, of_edges, announce):
        finished[outcomes[0].name] = outcomes
        if announce:  # other processes cannot show their own warnings
            for notice in (notice for outcome in outcomes for notice in outcome.notices):
                announce(by_name[outcomes[0].name], notice)
        if of_inputs:
            of_inputs("inputs", len(finished), len(jobs))
    batch.outcomes = [outcome for job in jobs for outcome in finished[job.name]]
    if len({job.subject for job in jobs}) > 1:
        members = [
            Member(Path(outcome.sidecar), job.subject, job.first.variant, job.first.family)
            for job in jobs
            for outcome in finished[job.name]
            if outcome.finished
        ]
        threshold = request.analysis.alpha, request.analysis.method
        with collect_notices() as notices:
            batch.groups = make_groups(members, request.out / "group", share, *threshold)
        batch.notices += notices
    try:
        batch.report = write_report(
            jobs, request, batch.outcomes, batch.groups, [*doubts, *batch.notices]
        )
    except OSError as error:
        batch.notices.append(f"The report could not be written. {one_line(error)}")
    return batch
