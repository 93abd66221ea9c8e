"""`fcstats group`."""

from functools import partial

import typer

from fcstats.cli import options as o


@o.with_shared_flags
def group(
    cohort: o.CohortFlags,
    out: o.Out,
    share: float | None = o.SHARE,
    min_effect: float | None = o.MIN_EFFECT,
    alpha: float = o.ALPHA,
    method: str = o.METHOD,
    compact: bool = o.COMPACT,
) -> None:
    """Combine subjects' results or matrices into group connectomes, with a report."""
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, run_summary
    from fcstats.pipeline.group import GroupOptions, group_folders
    from fcstats.results.saved.writing import SaveOptions

    with console.notices():
        how = SaveOptions(alpha, method, compact)
        outcomes, report = group_folders(
            partial(parsing.members, cohort), out, GroupOptions(share, min_effect), how
        )
        run_summary.attrition_warnings(outcomes)
    run_summary.groups(outcomes, out)
    console.say(f"Report: {console.shown(report)}")
    run_summary.messages(outcomes, "group result")
    raise typer.Exit(int(not all(outcome.finished for outcome in outcomes)))
