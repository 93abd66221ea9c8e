"""`group` and `export`: the commands that start from folders of saved results."""

from collections.abc import Callable, Sequence
from pathlib import Path

from fcstats._messages import collect_notices, notify
from fcstats.group.folder import find_members, sidecars_in
from fcstats.io.saved.results import Saving, save_again
from fcstats.pipeline.cohort import make_groups
from fcstats.pipeline.locks import alone_in
from fcstats.pipeline.preflight import check_writable
from fcstats.pipeline.summary import Outcome, saved_outcomes
from fcstats.pipeline.tables import quality_of
from fcstats.report.pages import write_group_report


def group_folders(
    inputs: Sequence[Path], out: Path, share: float, how: Saving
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


def export_folders(
    inputs: Sequence[Path], out: Path, progress: Callable[[str, int, int], None]
) -> int:
    """Export each result, and those of a folder's group/ to a group/ of their own."""
    check_writable(out.absolute())
    targets = dict.fromkeys(sidecars_in(inputs), out)
    targets |= dict.fromkeys(
        sidecars_in([p / "group" for p in inputs if (p / "group").is_dir()]), out / "group"
    )
    if not targets:
        raise ValueError(f"{inputs[0]} holds no results. Give the --out folder of fcstats run.")
    n_files = 0
    for done, (sidecar, folder) in enumerate(targets.items(), start=1):
        try:
            n_files += len(save_again(sidecar, folder, compact=False))
        except FileExistsError:
            raise ValueError(
                f"{folder / sidecar.name} holds a different result, or an edited one. Use another "
                "--out."
            ) from None
        progress("results", done, len(targets))
    return n_files
