"""`group`: group connectomes and their report, from folders of saved results."""

from collections.abc import Sequence
from pathlib import Path

from fcstats._messages import collect_notices, notify
from fcstats.group.folder import find_members
from fcstats.io.saved.results import Saving
from fcstats.pipeline.cohort import make_groups
from fcstats.pipeline.locks import alone_in
from fcstats.pipeline.preflight import check_writable
from fcstats.pipeline.summary import Outcome, saved_outcomes
from fcstats.pipeline.tables import quality_of
from fcstats.report.pages import write_group_report


def group_folders(
    inputs: Sequence[Path], out: Path, share: float | None, how: Saving
) -> tuple[list[Outcome], Path]:
    check_writable(out.absolute())
    notices: list[str] = []
    try:
        with collect_notices() as notices:
            members = find_members(inputs)
            # A run keeps its groups in group/, and holds the folder above while it writes them.
            with alone_in(out.parent if out.name == "group" else out):
                outcomes = make_groups(members, out, share, how)
    finally:
        for notice in notices:
            notify(notice)
    if not outcomes:
        raise ValueError("A group needs results of one kind and atlas from two or more subjects.")
    analysis, saved = saved_outcomes(members, how.alpha, how.method)
    return outcomes, write_group_report(
        out, analysis, saved, outcomes, notices, quality_of(members)
    )
