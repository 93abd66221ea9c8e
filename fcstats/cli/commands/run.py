"""`fcstats run`."""

import gc
import sys
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import typer

from fcstats.cli import options as o


def _load_libraries() -> None:
    """Imports make many lasting objects, and searching those for garbage costs a second."""
    if "fcstats.cli.printing.run_summary" not in sys.modules:
        gc.disable()
        import_module("fcstats.cli.printing.run_summary")
        gc.freeze()
        gc.enable()


def run(
    out: o.Out,
    inputs: list[Path] | None = o.INPUTS,
    inputs_table: Path | None = o.INPUTS_TABLE,
    t_r: float | None = o.T_R,
    time_axis: int | None = o.TIME_AXIS,
    variable: str | None = o.VARIABLE,
    atlas: list[str] | None = o.ATLAS,
    seed_region: list[str] | None = o.SEED_REGIONS,
    radius: float | None = o.RADIUS,
    labels: list[Path] | None = o.LABELS,
    surface: list[Path] | None = o.SURFACES,
    subject: list[str] | None = o.SUBJECT,
    exclude: list[str] | None = o.EXCLUDE,
    pool_runs: bool = o.POOL_RUNS,
    allow_similar_runs: bool = o.ALLOW_SIMILAR_RUNS,
    run_lengths: str | None = o.RUN_LENGTHS,
    n_confounds: int | None = o.N_CONFOUNDS,
    cleaning_order: str | None = o.CLEANING_ORDER,
    high_pass: float | None = o.HIGH_PASS,
    low_pass: float | None = o.LOW_PASS,
    no_filter: bool = o.NO_FILTER,
    trim: int = o.TRIM,
    max_volumes: int | None = o.MAX_VOLUMES,
    resample: bool = o.RESAMPLE,
    confounds: str | None = o.CONFOUNDS,
    strategy: str | None = o.STRATEGY,
    global_signal: bool = o.GLOBAL_SIGNAL,
    fd_threshold: float | None = o.FD_THRESHOLD,
    motion_format: str | None = o.MOTION_FORMAT,
    outliers: Path | None = o.OUTLIERS,
    censor_value: int | None = o.CENSOR_VALUE,
    events: list[str] | None = o.EVENTS,
    events_column: str | None = o.EVENTS_COLUMN,
    events_weights: list[str] | None = o.EVENTS_WEIGHTS,
    dropped_volumes: int | None = o.DROPPED_VOLUMES,
    condition: list[str] | None = o.CONDITIONS,
    contrast: str | None = o.TASK_CONTRAST,
    kind: list[str] | None = o.KINDS,
    order: str = o.ORDER,
    source_order: str | None = o.SOURCE_ORDER,
    neighbors: str | None = o.NEIGHBORS,
    groups: bool = o.GROUPS,
    n_components: str | None = o.COMPONENTS,
    require_lead: bool = o.REQUIRE_LEAD,
    test: str = o.TEST,
    no_adjust_dof: bool = o.NO_ADJUST_DOF,
    window: str | None = o.WINDOW,
    truncation: int | None = o.TRUNCATION,
    alpha: float = o.ALPHA,
    method: str = o.METHOD,
    share: float | None = o.SHARE,
    min_effect: float | None = o.MIN_EFFECT,
    node_table: bool = o.NODE_TABLE,
    dry_run: bool = o.DRY_RUN,
    save_inputs: Path | None = o.SAVE_INPUTS,
    overwrite: bool = o.OVERWRITE,
    compact: bool = o.COMPACT,
    n_jobs: int | None = o.JOBS,
    scheduler: str | None = o.SCHEDULER,
) -> None:
    """Take series to tested matrices, graphs, group connectomes and a report.

    The same command resumes after an interruption.
    """
    _load_libraries()
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, run_summary
    from fcstats.cli.printing.dry_run import show_dry_run
    from fcstats.inputs.loading.reading import ReadOptions
    from fcstats.pipeline import batch
    from fcstats.pipeline.group import GroupOptions
    from fcstats.pipeline.settings import Analysis
    from fcstats.pipeline.worker import Listener

    if save_inputs and not dry_run:
        raise ValueError("--save-inputs belongs to --dry-run. Give both.")
    seeds, atlases = parsing.seeds(seed_region), parsing.atlases(atlas, labels, radius)
    analysis = Analysis(
        high_pass=parsing.cut_off(high_pass, no_filter),
        low_pass=parsing.cut_off(low_pass, no_filter),
        trim=trim,
        max_volumes=max_volumes,
        resample=resample,
        confounds=confounds != "none",
        strategy=parsing.strategy(strategy),
        global_signal=global_signal,
        fd_threshold=fd_threshold,
        pool_runs=pool_runs,
        allow_similar_runs=allow_similar_runs,
        order=parsing.number_or_word(order),
        source_order=parsing.optional_number(source_order),
        neighbors=parsing.neighbors(neighbors),
        test=test,
        adjust_dof=not no_adjust_dof,
        window=window,
        truncation=truncation,
        contrast=parsing.contrast(contrast, condition),
        seeds=parsing.seed_names(seeds),
        groups=groups,
        n_components=parsing.optional_number(n_components),
        require_lead=require_lead,
        alpha=alpha,
        method=method,
    )
    stated = ReadOptions(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=parsing.run_lengths(run_lengths),
        atlas=atlases.files,
        radius=radius,
        label_files=atlases.label_files,
        confounds=parsing.confounds_file(confounds),
        motion_format=motion_format,
        events=parsing.events(events),
        events_column=events_column,
        events_weights=tuple(events_weights or ()),
        seeds=seeds,
        surfaces=tuple(path.absolute() for path in surface or ()),
        outliers=outliers.absolute() if outliers else None,
        censor_value=censor_value,
        n_confounds=n_confounds,
        cleaning_order=cleaning_order,
        dropped_volumes=dropped_volumes,
    )
    request = parsing.request(kind, analysis, out, overwrite, compact, node_table)
    options = GroupOptions(share, min_effect)
    options.check(request.kinds)
    if groups and n_components is None:
        analysis = replace(request.analysis, n_components=batch.default_components(request))
        request = replace(request, analysis=analysis)
    with console.notices():
        found = parsing.find(
            inputs,
            inputs_table,
            stated,
            request,
            subjects=subject or (),
            excluded=exclude or (),
            atlases=atlases.names,
            conditions=condition or (),
        )
    console.warnings(found.doubts)
    if dry_run:
        show_dry_run(found, request, save_inputs.absolute() if save_inputs else None, n_jobs)
        return
    with console.progress_bars() as progress:
        # Several kinds may give one warning, and the cache lets it through once.
        announce = cache(partial(run_summary.announce, progress, len(found.jobs)))
        result = batch.run(found, request, Listener(progress, announce), options, n_jobs, scheduler)
    run_summary.batch(result, found, request)
    raise typer.Exit(int(result.failed))
