"""`fcstats run`."""

import gc
import sys
from dataclasses import replace
from functools import partial
from importlib import import_module

import typer

from fcstats.cli import options as o


def _load_libraries() -> None:
    """Imports make many lasting objects, and searching those for garbage costs a second."""
    if "fcstats.cli.printing.runs" not in sys.modules:
        gc.disable()
        import_module("fcstats.cli.printing.runs")
        gc.freeze()
        gc.enable()


def run(
    out: o.Out,
    inputs: o.Inputs = None,
    inputs_table: o.InputsTable = None,
    t_r: o.TR = None,
    time_axis: o.TimeAxis = None,
    variable: o.Variable = None,
    atlas: o.Atlas = None,
    radius: o.Radius = None,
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
    flags = dict(locals())
    _load_libraries()
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, dry, runs
    from fcstats.pipeline import batch
    from fcstats.pipeline.worker import Listener

    if save_inputs and not dry_run:
        raise ValueError("--save-inputs belongs to --dry-run. Give both.")
    request = parsing.request_of(flags)
    if groups and n_components is None:
        analysis = replace(request.analysis, n_components=batch.default_components(request))
        request = replace(request, analysis=analysis)
    with console.notices():
        found = parsing.find(flags, request)
    console.warnings(found.doubts)
    if dry_run:
        dry.dry_run(found, request, save_inputs.absolute() if save_inputs else None, n_jobs)
        return
    with console.progress_bars() as progress:
        result = batch.run(
            found.jobs,
            request,
            Listener(progress, partial(runs.announce, progress, len(found.jobs))),
            passed_over=found.passed_over,
            doubts=found.doubts,
            everyone=found.everyone,
            share=share,
            n_jobs=n_jobs,
            scheduler=scheduler,
        )
    runs.batch(result, found.jobs, found.passed_over, request)
    raise typer.Exit(int(result.failed))
