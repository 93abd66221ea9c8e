"""The commands."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from fcstats import __version__
from fcstats._messages import command_line
from fcstats.cli import options as o

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def main() -> None:
    try:
        with command_line():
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
        tallies, without_leads, figure = run_demo(out.absolute(), progress)
    display.demo(tallies, without_leads, figure)


@app.command()
def run(
    out: o.Out,
    inputs: o.Inputs = None,
    inputs_table: o.InputsTable = None,
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    labels: o.Labels = None,
    subject: o.Subject = None,
    pool_runs: o.PoolRuns = False,
    allow_similar_runs: o.AllowSimilarRuns = False,
    run_lengths: o.RunLengths = None,
    high_pass: o.HighPass = None,
    low_pass: o.LowPass = None,
    no_filter: o.NoFilter = False,
    trim: o.Trim = 0,
    resample: o.Resample = False,
    confounds: o.Confounds = None,
    strategy: o.Strategy = None,
    global_signal: o.GlobalSignal = False,
    fd_threshold: o.FdThreshold = None,
    motion_format: o.MotionFormat = None,
    outliers: o.Outliers = None,
    censor_value: o.CensorValue = None,
    kind: o.Kinds = None,
    order: o.Order = "auto",
    source_order: o.SourceOrder = None,
    groups: o.Groups = False,
    n_components: o.Components = None,
    require_lead: o.RequireLead = False,
    test: o.Test = "modified",
    window: o.Window = None,
    truncation: o.Truncation = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "bh",
    share: o.Share = 0.5,
    dry_run: o.DryRun = False,
    save_inputs: o.SaveInputs = None,
    overwrite: o.Overwrite = False,
    n_jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Take series to tested matrices, graphs, group connectomes and a report.

    The same command resumes after an interruption.
    """
    from fcstats.cli import display, dry, settings
    from fcstats.pipeline import batch
    from fcstats.pipeline.settings import Analysis, Request

    if save_inputs and not dry_run:
        raise ValueError("--save-inputs belongs to --dry-run. Give both.")
    band = settings.band(high_pass, low_pass, no_filter)
    analysis = Analysis(
        high_pass=band[0],
        low_pass=band[1],
        trim=trim,
        resample=resample,
        confounds=confounds != "none",
        strategy=settings.strategy(strategy),
        global_signal=global_signal,
        fd_threshold=fd_threshold,
        pool_runs=pool_runs,
        allow_similar_runs=allow_similar_runs,
        order=settings.number_or_word(order),
        source_order=settings.number_or_word(source_order) if source_order else None,
        groups=groups,
        n_components=settings.number_or_word(n_components) if n_components else None,
        require_lead=require_lead,
        window=window,
        truncation=truncation,
        test=test,
        alpha=alpha,
        method=method,
    )
    request = Request(settings.kinds(kind), analysis, out.absolute(), overwrite)
    if groups and n_components is None:
        analysis = replace(analysis, n_components=batch.default_components(request))
        request = replace(request, analysis=analysis)
    reading = settings.reading(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=run_lengths,
        atlas=atlas,
        labels=labels,
        confounds=confounds,
        motion_format=motion_format,
        outliers=outliers,
        censor_value=censor_value,
    )
    with display.notices():
        found = settings.find(inputs, inputs_table, reading, subject, atlas, request)
    display.warnings(found.doubts)
    if dry_run:
        dry.dry_run(found, request, save_inputs.absolute() if save_inputs else None)
        return
    announcer = display.Announcer()
    with display.progress_bars() as progress:
        result = batch.run(
            found.jobs,
            request,
            passed_over=found.passed_over,
            doubts=found.doubts,
            share=share,
            n_jobs=n_jobs,
            scheduler=scheduler,
            progress=progress,
            announce=announcer,
        )
    display.batch(result, found.jobs, found.passed_over, request, announcer)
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
    from fcstats.pipeline.cohort import make_groups
    from fcstats.pipeline.members import find_members

    with display.notices():
        outcomes = make_groups(find_members(inputs), out, share, alpha, method)
    if not outcomes:
        raise ValueError("A group needs results of one kind and atlas from two or more subjects.")
    display.groups(outcomes, out)
    display.messages(outcomes)
    raise typer.Exit(int(not all(outcome.finished for outcome in outcomes)))


@app.command()
def calibrate(
    inputs: o.Inputs = None,
    out: o.Out = Path("fcstats-calibration"),
    inputs_table: o.InputsTable = None,
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    subject: o.Subject = None,
    pool_runs: o.PoolRuns = False,
    allow_similar_runs: o.AllowSimilarRuns = False,
    run_lengths: o.RunLengths = None,
    high_pass: o.HighPass = None,
    low_pass: o.LowPass = None,
    no_filter: o.NoFilter = False,
    trim: o.Trim = 0,
    resample: o.Resample = False,
    confounds: o.Confounds = None,
    strategy: o.Strategy = None,
    global_signal: o.GlobalSignal = False,
    fd_threshold: o.FdThreshold = None,
    motion_format: o.MotionFormat = None,
    kind: o.Kinds = None,
    order: o.Order = "auto",
    source_order: o.SourceOrder = None,
    window: o.Window = None,
    truncation: o.Truncation = None,
    n_jobs: o.Jobs = None,
) -> None:
    """Measure false-positive rates on your own data, by pairing regions across subjects."""
    from fcstats.cli import display, settings
    from fcstats.pipeline.calibrate import calibrate_files
    from fcstats.pipeline.settings import Analysis, Request

    band = settings.band(high_pass, low_pass, no_filter)
    analysis = Analysis(
        high_pass=band[0],
        low_pass=band[1],
        trim=trim,
        resample=resample,
        confounds=confounds != "none",
        strategy=settings.strategy(strategy),
        global_signal=global_signal,
        fd_threshold=fd_threshold,
        pool_runs=pool_runs,
        allow_similar_runs=allow_similar_runs,
        order=settings.number_or_word(order),
        source_order=settings.number_or_word(source_order) if source_order else None,
        window=window,
        truncation=truncation,
    )
    request = Request(settings.kinds(kind), analysis, out.absolute())
    reading = settings.reading(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=run_lengths,
        atlas=atlas,
        confounds=confounds,
        motion_format=motion_format,
    )
    with display.notices():
        found = settings.find(inputs, inputs_table, reading, subject, atlas, request)
    display.warnings(found.doubts)
    with display.notices(), display.progress_bars() as progress:
        table, files = calibrate_files(found.jobs, request, n_jobs, progress)
    display.calibration(table, files)
