"""summary.tsv, and the quality control that the reports draw from the same columns."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import DeclinedError
from fcstats._types import Array
from fcstats.group.cohort import Cohort
from fcstats.group.folder import SUMMARY, Member, by_kind_and_variant, title_of
from fcstats.group.responses import COMPARABLE, layer_of
from fcstats.pipeline.job import Job
from fcstats.pipeline.settings import Analysis
from fcstats.report.outcomes import Outcome
from fcstats.report.quality import MIN_SUBJECTS, Quality, histograms, motion_effect
from fcstats.results.layout import layout_of
from fcstats.results.saved import tsv
from fcstats.results.saved.atomic import write_atomically
from fcstats.results.saved.sidecar import read_sidecar
from fcstats.results.scan_summary import ADJUSTMENTS, MEASURES, ScanSummary, occasion, warnings_cell

_COLUMNS = (
    *("name", "kind", "subject", "session", "scan", "task", "variant"),
    *(*MEASURES, "edges_kept", "status", "message", "warnings", *ADJUSTMENTS, "condition"),
    "design_columns",
)


def write_summary(
    out: Path, jobs: list[Job], outcomes: list[Outcome], members: list[Member]
) -> None:
    """Write a row for each input and kind, and keep the rows of other commands in this folder."""
    job_of = {job.name: job for job in jobs}
    rows = [
        {"name": o.name, "kind": o.kind, "subject": job_of[o.name].subject}
        | occasion(job_of[o.name].scan, job_of[o.name].variant, job_of[o.name].condition)
        | {"status": o.status, "message": o.message, "warnings": warnings_cell(o.notices)}
        for o in outcomes
        if not o.finished
    ]
    rows += Cohort(members).summary.to_dict("records")
    table = pd.DataFrame(rows, columns=_COLUMNS)
    header, *lines = tsv.encode_frame(table, one_line=True).splitlines()
    with suppress(OSError):
        old_header, *old = (out / SUMMARY).read_bytes().splitlines() or [b""]
        # Each release has added its columns at the end.
        if old_header and (header + b"\t").startswith(old_header + b"\t"):
            added = header.count(b"\t") - old_header.count(b"\t")
            lines = [line + b"\tn/a" * added for line in old] + lines
    latest = {tuple(line.split(b"\t")[:2]): line for line in lines}
    write_atomically({out / SUMMARY: b"\n".join([header, *sorted(latest.values()), b""])})


def quality_of(members: Sequence[Member]) -> list[Quality]:
    cohorts = by_kind_and_variant(members)
    found = []
    for (kind, variant), some in cohorts.items():
        if len(some) < 2:
            continue
        cohort = Cohort(some)
        try:
            motion = motion_effect("mean FD", _with_motion(cohort))
        except DeclinedError:  # the first release saved no null mean
            motion = None
        found.append(Quality(title_of(kind, variant, cohorts), histograms(cohort.summary), motion))
    return found


def _with_motion(cohort: Cohort) -> Iterator[tuple[float, Array]]:
    """Return each subject's mean displacement and edges, where the regions are the first one's."""
    known = cohort.summary.dropna(subset="mean_fd")
    if known.subject.nunique() < MIN_SUBJECTS or cohort._members[0].is_map:
        return
    labels = None
    for _, rows in known.groupby("subject"):
        results = [cohort[index] for index in rows.index]
        labels = labels or results[0].labels
        edges = [layer_of(r, layout_of(r), COMPARABLE) for r in results if r.labels == labels]
        if edges:
            yield float(rows.mean_fd.mean()), np.mean(edges, axis=0)


def saved_summaries(
    members: list[Member], alpha: float, method: str
) -> tuple[dict[str, Any], list[ScanSummary]]:
    """Return the settings and the summaries of the results that `fcstats run` made."""
    saved = (read_sidecar(member.sidecar) for member in members if member.inputs)
    settings = {name: value for member in members for name, value in member.analysis.items()}
    analysis = vars(Analysis(**settings)) | {"alpha": alpha, "method": method}
    return analysis, list(map(ScanSummary.from_sidecar, saved))
