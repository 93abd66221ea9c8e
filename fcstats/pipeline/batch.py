"""One invocation of `run`: every job, then the groups, then the report."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fcstats._kinds import KINDS
from fcstats._messages import check_share
from fcstats.io.saved.results import read_sidecar, sidecar_path
from fcstats.pipeline.cohort import make_groups
from fcstats.pipeline.discovery import Job
from fcstats.pipeline.executors import execute
from fcstats.pipeline.job import KindProgress, Request, earlier_result, fingerprint
from fcstats.pipeline.report import write_report
from fcstats.pipeline.settings import differences
from fcstats.pipeline.summary import FAILED, SKIPPED, Outcome, one_line


@dataclass
class Batch:
    outcomes: list[Outcome] = field(default_factory=list)
    groups: list[Outcome] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    report: Path | None = None

    @property
    def failed(self) -> bool:
        return self.report is None or any(o.status == FAILED for o in self.outcomes + self.groups)


def check_folder(jobs: list[Job], request: Request) -> list[str]:
    """Refuse to mix analyses in one folder. With overwrite, say what stays mixed."""
    request.analysis.check(request.kinds)
    notices = []
    for kind in map(KINDS.__getitem__, request.kinds):
        ours = {sidecar_path(request.out, job.name, kind.name) for job in jobs}
        strangers = []
        for path in sorted(request.out.glob(sidecar_path(Path(), "*", kind.name).name)):
            try:
                old = read_sidecar(path)["Run"]["Analysis"]
            except (ValueError, KeyError):
                continue  # not made by `run`, or damaged
            changed = differences(old, request.analysis.record(kind))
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
    return notices


def plan(jobs: list[Job], request: Request) -> Iterator[tuple[Job, dict[str, str]]]:
    """Say what `run` would do for each kind of each job, and write nothing."""
    for job in jobs:
        actions, inputs = {}, None
        for kind in map(KINDS.__getitem__, request.kinds):
            try:
                done = None
                if (
                    sidecar_path(request.out, job.name, kind.name).exists()
                    or not job.paths[0].exists()
                ):
                    inputs = inputs or fingerprint(job, request.reading)
                    done = earlier_result(job, request, kind, inputs)
                actions[kind.title] = SKIPPED if done else "compute"
            except (ValueError, OSError) as error:
                actions[kind.title] = f"would fail: {one_line(error)}"
        yield job, actions


def run(
    jobs: list[Job],
    request: Request,
    *,
    share: float = 0.5,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: KindProgress | None = None,
) -> Batch:
    check_share("share", share)
    batch = Batch(notices=check_folder(jobs, request))
    request.out.mkdir(parents=True, exist_ok=True)
    finished = {}
    of_inputs = progress if len(jobs) > 1 or scheduler else None
    if of_inputs:
        of_inputs("inputs", 0, len(jobs))
    for outcomes in execute(jobs, request, n_jobs, scheduler, None if of_inputs else progress):
        finished[outcomes[0].name] = outcomes
        if of_inputs:
            of_inputs("inputs", len(finished), len(jobs))
    batch.outcomes = [outcome for job in jobs for outcome in finished[job.name]]
    if len({job.subject for job in jobs}) > 1:
        saved = [Path(o.sidecar) for o in batch.outcomes if o.finished]
        threshold = request.analysis.alpha, request.analysis.method
        batch.groups = make_groups(saved, request.out / "group", share, *threshold)
    try:
        batch.report = write_report(jobs, request, batch.outcomes, batch.groups, batch.notices)
    except OSError as error:
        batch.notices.append(f"The report could not be written. {one_line(error)}")
    return batch
