"""`fcstats calibrate`."""

from pathlib import Path

from fcstats.cli import options as o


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
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, rates
    from fcstats.pipeline.calibrating import calibrate_files
    from fcstats.pipeline.settings import Request

    analysis = parsing.analysis(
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
    request = Request(parsing.kinds(kind), analysis, out.absolute())
    reading = parsing.reading(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=run_lengths,
        atlas=atlas,
        confounds=confounds,
        motion_format=motion_format,
    )
    with console.notices():
        found = parsing.find(inputs, inputs_table, reading, subject, atlas, request)
    console.warnings(found.doubts)
    with console.notices(), console.progress_bars() as progress:
        table, files = calibrate_files(found.jobs, request, n_jobs, progress)
    rates.calibration(table, files)
