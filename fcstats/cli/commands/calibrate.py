"""`fcstats calibrate`."""

from pathlib import Path

from fcstats.cli import options as o


@o.with_shared_flags
def calibrate(
    scans: o.ScanFlags,
    out: o.Out = Path("fcstats-calibration"),
    neighbors: str | None = o.OWN_NEIGHBORS,
    test: str = o.OWN_TEST,
    n_jobs: int | None = o.JOBS,
) -> None:
    """Measure false-positive rates on your own data, by pairing regions across subjects."""
    from fcstats.cli import parsing
    from fcstats.cli.printing import console, false_positives
    from fcstats.pipeline.calibrate import calibrate_files

    analysis = parsing.analysis(scans, neighbors=parsing.neighbors(neighbors), test=test)
    request = parsing.request(scans.kind, analysis, out)
    with console.notices():
        found = parsing.find(scans, request)
    console.warnings(found.doubts)
    with console.notices(), console.progress_bars() as progress:
        table, files = calibrate_files(found.jobs, request, n_jobs, progress)
    false_positives.calibration(table, files)
