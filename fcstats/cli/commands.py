"""The commands."""

import gc
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from fcstats import __version__
from fcstats._messages import collect_notices, command_line, counted
from fcstats.cli import options as o
from fcstats.cli.stopping import stopping_at_once
from fcstats.cli.usage import Command, Group

app = typer.Typer(
    cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def main() -> None:
    try:
        with stopping_at_once(), command_line():
            app(prog_name="fcstats")
    except (ValueError, OSError, MemoryError) as error:
        from fcstats.cli import display

        display.error(error)
        sys.exit(1)


def _load_libraries() -> None:
    """Imports make many lasting objects, and searching those for garbage costs a second."""
    if "fcstats.cli.display" not in sys.modules:
        gc.disable()
        import_module("fcstats.cli.display")
        gc.freeze()
        gc.enable()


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


@app.command(cls=Command)
def demo(out: o.Out = Path("fcstats-demo")) -> None:
    """Compare the usual and the modified test on a simulated network."""
    from fcstats.cli import display
    from fcstats.pipeline.demo import run_demo
    from fcstats.pipeline.worker import Listener

    with display.progress_bars() as progress:
        tallies, without_leads, figure = run_demo(out.absolute(), Listener(progress))
    display.demo(tallies, without_leads, figure)


@app.command(cls=Command)
def run(
    out: o.Out,
    inputs: o.Inputs = None,
    inputs_table: o.InputsTable = None,
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    labels: o.Labels = None,
    surface: o.Surfaces = None,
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
    neighbors: o.Neighbors = None,
    groups: o.Groups = False,
    n_components: o.Components = None,
    require_lead: o.RequireLead = False,
    test: o.Test = "modified",
    window: o.Window = None,
    truncation: o.Truncation = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "bh",
    share: o.Share = None,
    node_table: o.NodeTable = False,
    dry_run: o.DryRun = False,
    save_inputs: o.SaveInputs = None,
    overwrite: o.Overwrite = False,
    compact: o.Compact = False,
    n_jobs: o.Jobs = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Take series to tested matrices, graphs, group connectomes and a report.

    The same command resumes after an interruption.
    """
    _load_libraries()
    from fcstats.cli import display, dry, settings
    from fcstats.pipeline import batch
    from fcstats.pipeline.settings import Request
    from fcstats.pipeline.worker import Listener

    if save_inputs and not dry_run:
        raise ValueError("--save-inputs belongs to --dry-run. Give both.")
    analysis = settings.analysis(
        high_pass=high_pass,
        low_pass=low_pass,
        no_filter=no_filter,
        trim=trim,
        resample=resample,
        confounds=confounds,
        strategy=strategy,
        global_signal=global_signal,
        fd_threshold=fd_threshold,
        pool_runs=pool_runs,
        allow_similar_runs=allow_similar_runs,
        order=order,
        source_order=source_order,
        neighbors=neighbors,
        groups=groups,
        n_components=n_components,
        require_lead=require_lead,
        window=window,
        truncation=truncation,
        test=test,
        alpha=alpha,
        method=method,
    )
    request = Request(
        settings.kinds(kind), analysis, out.absolute(), overwrite, compact, node_table
    )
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
        surfaces=surface,
        confounds=confounds,
        motion_format=motion_format,
        outliers=outliers,
        censor_value=censor_value,
    )
    with display.notices():
        found = settings.find(inputs, inputs_table, reading, subject, atlas, request)
    display.warnings(found.doubts)
    if dry_run:
        dry.dry_run(found, request, save_inputs.absolute() if save_inputs else None, n_jobs)
        return
    announcer = display.Announcer()
    with display.progress_bars() as progress:
        result = batch.run(
            found.jobs,
            request,
            Listener(progress, announcer),
            passed_over=found.passed_over,
            doubts=found.doubts,
            everyone=found.everyone,
            share=share,
            n_jobs=n_jobs,
            scheduler=scheduler,
        )
    display.batch(result, found.jobs, found.passed_over, request, announcer)
    raise typer.Exit(int(result.failed))


@app.command(cls=Command)
def group(
    inputs: o.Results,
    out: o.Out,
    share: o.Share = None,
    alpha: o.Alpha = 0.05,
    method: o.Method = "bh",
    compact: o.Compact = False,
) -> None:
    """Combine subjects' saved results into group connectomes, with a report."""
    from fcstats.cli import display
    from fcstats.io.saved.results import Saving
    from fcstats.pipeline.folders import group_folders

    with display.notices():
        outcomes, report = group_folders(inputs, out, share, Saving(alpha, method, compact))
        display.losses(outcomes)
    display.groups(outcomes, out)
    display.say(f"Report: {display.shown(report)}")
    display.messages(outcomes)
    raise typer.Exit(int(not all(outcome.finished for outcome in outcomes)))


@app.command(cls=Command)
def compare(
    inputs: o.Results,
    participants: o.Participants,
    formula: o.Formula,
    term: o.Term,
    out: o.Out,
    contrast: o.Contrast = None,
    clusters: o.Clusters = None,
    where: o.Where = None,
    effect: o.Effect = None,
    id_column: o.IdColumn = "participant_id",
    missing: o.Missing = None,
    kind: o.SavedKinds = None,
    variant: o.Variants = None,
    by_network: o.ByNetwork = False,
    measure: o.Measures = None,
    density: o.MeasureDensity = None,
    sign: o.Sign = None,
    n_permutations: o.Permutations = 5000,
    blocks: o.Blocks = None,
    nbs_threshold: o.NbsThreshold = 0.001,
    seed: o.Seed = 0,
    alpha: o.Alpha = 0.05,
    method: o.Correction = "bh",
    overwrite: o.Overwrite = False,
    compact: o.Compact = False,
    n_jobs: o.Jobs = None,
) -> None:
    """Find the edges, or graph measures, that differ between groups or vary with a covariate."""
    from fcstats.cli import display, settings
    from fcstats.group.cohort import select
    from fcstats.group.folder import find_members
    from fcstats.group.measures import Measuring
    from fcstats.group.question import Question
    from fcstats.io.saved.results import Saving
    from fcstats.pipeline.preflight import check_writable
    from fcstats.pipeline.study import Errand, compare_folder

    question = Question(
        formula=formula,
        term=term,
        contrast=contrast,
        clusters=clusters,
        where=where,
        effect=effect,
        id_column=id_column,
        missing=missing or [],
        n_permutations=n_permutations,
        blocks=blocks,
        nbs_threshold=nbs_threshold,
        by_network=by_network,
    )
    if not measure and (density is not None or sign):
        raise ValueError("--density and --sign shape the graphs of --measure. Give that too.")
    measuring = (
        Measuring.of(measure, 0.1 if density is None else density, sign) if measure else None
    )
    how = Saving(alpha, method, compact, overwrite)
    errand = Errand(participants, question, out, how, seed, n_jobs, measuring)
    check_writable(out.absolute())
    with collect_notices() as notices:
        kinds = settings.kinds(kind) if kind else []
        members = select(find_members(inputs), kinds, variant or [], inputs[0])
    with display.progress_bars() as progress:
        answers, report = compare_folder(members, errand, notices, progress, display.warning)
    display.comparison(answers, alpha, out, report)


@app.command(cls=Command)
def export(
    inputs: o.Results,
    out: o.Out,
    formats: o.Formats = None,
    alpha: o.SavedAlpha = None,
    method: o.SavedMethod = None,
    density: o.Density = None,
    sign: o.Sign = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write saved results as TSV, GraphML and pconn files, or as graphs for other tools."""
    from fcstats.cli import display
    from fcstats.pipeline.export import export_folders

    asked = {"alpha": alpha, "method": method, "density": density, "sign": sign}
    with display.notices(), display.progress_bars() as progress:
        n_files = export_folders(inputs, out, formats or [], asked, overwrite, progress)
    display.say(f"Wrote {counted(n_files, 'file')} to {display.shown(out)}")


@app.command(cls=Command)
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
    neighbors: o.OwnNeighbors = None,
    window: o.Window = None,
    truncation: o.Truncation = None,
    n_jobs: o.Jobs = None,
) -> None:
    """Measure false-positive rates on your own data, by pairing regions across subjects."""
    from fcstats.cli import display, settings
    from fcstats.pipeline.calibrate import calibrate_files
    from fcstats.pipeline.settings import Request

    analysis = settings.analysis(
        high_pass=high_pass,
        low_pass=low_pass,
        no_filter=no_filter,
        trim=trim,
        resample=resample,
        confounds=confounds,
        strategy=strategy,
        global_signal=global_signal,
        fd_threshold=fd_threshold,
        pool_runs=pool_runs,
        allow_similar_runs=allow_similar_runs,
        order=order,
        source_order=source_order,
        neighbors=neighbors,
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
