"""summary.tsv, and the quality control that the reports draw from the same columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from fcstats._kinds import KINDS
from fcstats._messages import capital
from fcstats._types import Array
from fcstats.group.cohort import Cohort
from fcstats.group.edges import comparable
from fcstats.group.folder import Member
from fcstats.group.losses import SUMMARY
from fcstats.group.summary import MEASURES, occasion
from fcstats.io.saved import tsv
from fcstats.io.saved.atomic import write_atomically
from fcstats.pipeline.job import Job
from fcstats.pipeline.summary import Outcome
from fcstats.report.pages import Quality
from fcstats.report.quality import LEAST_SUBJECTS, motion_effect, spreads
from fcstats.result import tested_once

_COLUMNS = (
    *("name", "kind", "subject", "session", "scan", "task", "variant"),
    *(*MEASURES, "edges_kept", "status", "message"),
)


def write_summary(
    out: Path, jobs: list[Job], outcomes: list[Outcome], members: list[Member]
) -> None:
    """Give each input and kind a row, and keep the rows of other commands in this folder."""
    job_of = {job.name: job for job in jobs}
    rows = [
        {"name": o.name, "kind": o.kind, "subject": job_of[o.name].subject}
        | occasion(job_of[o.name].scan, job_of[o.name].first.variant)
        | {"status": o.status, "message": o.message}
        for o in outcomes
        if not o.finished
    ]
    rows += Cohort(members).summary.to_dict("records")
    header, *lines = tsv.encode_frame(
        pd.DataFrame(rows, columns=_COLUMNS), one_line=True
    ).splitlines()
    with suppress(OSError):
        old_header, *old = (out / SUMMARY).read_bytes().splitlines() or [b""]
        lines = old + lines if old_header == header else lines
    latest = {tuple(line.split(b"\t")[:2]): line for line in lines}
    write_atomically({out / SUMMARY: b"\n".join([header, *sorted(latest.values()), b""])})


def quality_of(members: Sequence[Member]) -> list[Quality]:
    cohorts = defaultdict(list)
    for member in members:
        cohorts[member.kind, member.variant].append(member)
    several = len({variant for _, variant in cohorts}) > 1
    found = []
    for (kind, variant), some in cohorts.items():
        if len(some) < 2:
            continue
        cohort = Cohort(some)
        title = KINDS[kind].title + (f", {variant}" if several and variant else "")
        try:
            motion = motion_effect("mean FD", _with_motion(cohort))
        except ValueError:  # the first release saved no null mean
            motion = None
        found.append(Quality(capital(title), spreads(cohort.summary), motion))
    return found


def _with_motion(cohort: Cohort) -> Iterator[tuple[float, Array]]:
    """Give each subject's mean displacement and edges, where the regions are the first one's."""
    known = cohort.summary.dropna(subset="mean_fd")
    labels = None
    for _, rows in known.groupby("subject") if known.subject.nunique() >= LEAST_SUBJECTS else ():
        results = [cohort[index] for index in rows.index]
        labels = labels or results[0].labels
        edges = [comparable(r)[tested_once(r)] for r in results if r.labels == labels]
        if edges:
            yield float(rows.mean_fd.mean()), np.mean(edges, axis=0)
