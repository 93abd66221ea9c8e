"""`fcstats calibrate`."""

from pathlib import Path

from fcstats.cli import options as o


def calibrate(
    inputs: list[Path] | None = o.INPUTS,
    out: o.Out = Path("fcstats-calibration"),
    inputs_table: Path | None = o.INPUTS_TABLE,
    t_r: float | None = o.T_R,
    time_axis: int | None = o.TIME_AXIS,
    variable: str | None = o.VARIABLE,
    atlas: list[str] | None = o.ATLAS,
    radius: float | None = o.RADIUS,
    subject: list[str] | None = o.SUBJECT,
    exclude: list[str] | None = o.EXCLUDE,
    pool_runs: bool = o.POOL_RUNS,
    allow_similar_runs: bool = o.ALLOW_SIMILAR_RUNS,
    run_lengths: str | None = o.RUN_LENGTHS,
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
    events: list[str] | None = o.EVENTS,
    events_column: str | None = o.EVENTS_COLUMN,
    events_weights: list[str] | None = o.EVENTS_WEIGHTS,
    kind: list[str] | None = o.KINDS,
    order: str = o.ORDER,
    source_order: str | None = o.SOURCE_ORDER,
    neighbors: str | None = o.OWN_NEIGHBORS,
    test: str = o.OWN_TEST,
    no_adjust_dof: bool = o.NO_ADJUST_DOF,
    window: str | None = o.WINDOW,
    truncation: int | None = o.TRUNCATION,
    n_jobs: int | None = o.JOBS,
) -> None:
    """Measure false-positive rates on your own data, by pairing regions across subjects."""
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, false_positives
    from fcstats.inputs.loading.reading import ReadOptions
    from fcstats.pipeline.calibrate import calibrate_files
    from fcstats.pipeline.settings import Analysis

    atlases = parsing.atlases(atlas, None, radius)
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
    )
    request = parsing.request(kind, analysis, out)
    with console.notices():
        found = parsing.find(
            inputs,
            inputs_table,
            stated,
            request,
            subjects=subject or (),
            excluded=exclude or (),
            atlases=atlases.names,
        )
    console.warnings(found.doubts)
    with console.notices(), console.progress_bars() as progress:
        table, files = calibrate_files(found.jobs, request, n_jobs, progress)
    false_positives.calibration(table, files)
