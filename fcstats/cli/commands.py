"""The commands."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from fcstats import __version__
from fcstats.cli import options as o

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    try:
        app(prog_name="fcstats")
    except (ValueError, OSError, MemoryError) as error:
        from fcstats.cli import display

        display.error(error)
        sys.exit(1)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fcstats {__version__}")
        raise typer.Exit


@app.callback()
def _fcstats(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """fMRI functional connectivity with p-values that allow for autocorrelation."""


@app.command()
def demo(out: o.Out = Path("fcstats-demo")) -> None:
    """Compare the usual and the modified test on a simulated network."""
    from fcstats.cli import display
    from fcstats.pipeline.demo import run_demo

    with display.progress_bars() as progress:
        tallies, figure = run_demo(out.absolute(), progress)
    display.demo(tallies, figure)


@app.command()
def run(
    inputs: o.Inputs,
    out: o.Out,
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    labels: o.Labels = None,
    subject: o.Subject = None,
    pool_runs: o.PoolRuns = False,
    run_lengths: o.RunLengths = None,
    high_pass: o.HighPass = None,
    low_pass: o.LowPass = None,
    no_filter: o.NoFilter = False,
    trim: o.Trim = 0,
    confounds: o.Confounds = None,
    strategy: o.Strategy = None,
    global_signal: o.GlobalSignal = False,
    fd_threshold: o.FdThreshold = None,
    outliers: o.Outliers = None,
    kind: o.Kinds = None,
    order: o.Order = "auto",
    source_order: o.SourceOrder = None,
    groups: o.Groups = False,
    n_components: o.Components = None,
    test: o.Test = "modified",
    window: o.Window = None,
    truncation: o.Truncation = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "bh",
    share: o.Share = 0.5,
    dry_run: o.DryRun = False,
    overwrite: o.Overwrite = False,
    n_jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Take series to tested matrices, graphs, group connectomes and a report.

    The same command resumes after an interruption.
    """
    jobs, passed_over, request = o.interpret(locals())
    from fcstats.cli import display
    from fcstats.pipeline import batch

    if dry_run:
        with display.notices():
            display.warnings(batch.check_folder(jobs, request))
            display.plan(batch.plan(jobs, request), passed_over, request.out)
        return
    with display.progress_bars() as progress:
        result = batch.run(
            jobs, request, share=share, n_jobs=n_jobs, scheduler=scheduler, progress=progress
        )
    display.batch(result, jobs, passed_over, request)
    raise typer.Exit(int(result.failed))


@app.command()
def group(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="RESULTS", help="Output folders of run, or sidecars.")
    ],
    out: o.Out,
    share: o.Share = 0.5,
    alpha: o.Alpha = 0.05,
    method: o.Method = "bh",
) -> None:
    """Combine saved results into group connectomes."""
    from fcstats.cli import display
    from fcstats.pipeline.cohort import find_results, make_groups

    outcomes = make_groups(find_results(inputs), out, share, alpha, method)
    if not outcomes:
        raise ValueError("A group needs results of one kind and atlas from two or more subjects.")
    display.groups(outcomes, out)
    display.messages(outcomes)
    raise typer.Exit(int(not all(outcome.finished for outcome in outcomes)))


@app.command()
def calibrate(
    inputs: o.Inputs,
    out: o.Out = Path("fcstats-calibration"),
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    subject: o.Subject = None,
    pool_runs: o.PoolRuns = False,
    run_lengths: o.RunLengths = None,
    high_pass: o.HighPass = None,
    low_pass: o.LowPass = None,
    no_filter: o.NoFilter = False,
    trim: o.Trim = 0,
    confounds: o.Confounds = None,
    strategy: o.Strategy = None,
    global_signal: o.GlobalSignal = False,
    fd_threshold: o.FdThreshold = None,
    kind: o.Kinds = None,
    order: o.Order = "auto",
    source_order: o.SourceOrder = None,
    window: o.Window = None,
    truncation: o.Truncation = None,
    n_jobs: o.Jobs = None,
) -> None:
    """Measure false-positive rates on your own data, by pairing regions across subjects."""
    jobs, _, request = o.interpret({"labels": None, "outliers": None, **locals()})
    from fcstats.cli import display
    from fcstats.pipeline.calibrate import calibrate_files

    with display.notices(), display.progress_bars() as progress:
        table, files = calibrate_files(jobs, request, n_jobs, progress)
    display.calibration(table, files)
