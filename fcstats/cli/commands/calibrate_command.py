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
    radius: o.Radius = None,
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
    flags = dict(locals())
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, rates
    from fcstats.pipeline.calibrating import calibrate_files

    request = parsing.request_of(flags)
    with console.notices():
        found = parsing.find(flags, request)
    console.warnings(found.doubts)
    with console.notices(), console.progress_bars() as progress:
        table, files = calibrate_files(found.jobs, request, n_jobs, progress)
    rates.calibration(table, files)
