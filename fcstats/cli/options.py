"""The flags, and their translation into the pipeline's settings."""

from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fcstats._kinds import DEFAULT_KINDS, KINDS

if TYPE_CHECKING:
    from fcstats.pipeline.discovery import Job
    from fcstats.pipeline.job import Request

_KIND_NAMES = {name.replace(" ", "-"): name for name in KINDS} | dict(
    zip(("mi", "gc"), DEFAULT_KINDS, strict=True)
)


def _flag(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_IN, _CLEAN, _TEST, _GRAPH, _WORK = "Input", "Preprocessing", "Tests", "Graphs", "Execution"

Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT", help="Files, or folders to search.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
TR = Annotated[
    float | None, _flag(_IN, "Repetition time, if the files lack it (HCP: 0.72).", "SECONDS")
]
TimeAxis = Annotated[int | None, _flag(_IN, "0 if rows are volumes, 1 if columns are.", "0|1")]
Variable = Annotated[
    str | None, _flag(_IN, "Array in a .mat, .npz or HDF5 file; map of a dlabel.", "NAME")
]
Atlas = Annotated[
    list[str] | None,
    _flag(
        _IN,
        "Atlas file for dense series, or the name of an atlas to pick from a folder.",
        "FILE|NAME",
    ),
]
Labels = Annotated[
    Path | None, _flag(_IN, "Table of region names and networks (dseg.tsv).", "FILE")
]
Subject = Annotated[list[str] | None, _flag(_IN, "Only this subject; may be repeated.", "ID")]
PoolRuns = Annotated[
    bool, _flag(_IN, "Pool each subject's runs into one test.", None, "--pool-runs")
]
RunLengths = Annotated[str | None, _flag(_IN, "Runs joined in one file, such as 1200,1200.", "N,N")]
HighPass = Annotated[
    float | None, _flag(_CLEAN, "Lower edge; 0 for none. Default: 0.01, but none for GC.", "HZ")
]
LowPass = Annotated[
    float | None, _flag(_CLEAN, "Upper edge; 0 for none. Default: 0.08, but none for GC.", "HZ")
]
NoFilter = Annotated[bool, _flag(_CLEAN, "Only detrend.", None, "--no-filter")]
Trim = Annotated[int, _flag(_CLEAN, "Volumes to drop from each end after filtering.", "N")]
Confounds = Annotated[
    str | None, _flag(_CLEAN, "Confounds table. Default: the one beside each series.", "FILE|none")
]
Strategy = Annotated[
    str | None,
    _flag(
        _CLEAN, "simple, motion, scrubbing, compcor, none, or columns such as 'csf,rot_*'.", "NAME"
    ),
]
GlobalSignal = Annotated[
    bool, _flag(_CLEAN, "Also regress global_signal.", None, "--global-signal")
]
FdThreshold = Annotated[
    float | None, _flag(_CLEAN, "Censor above this framewise displacement.", "MM")
]
Outliers = Annotated[Path | None, _flag(_CLEAN, "Table with 1 for each volume to censor.", "FILE")]
Kinds = Annotated[
    list[str] | None,
    _flag(_TEST, f"{', '.join(_KIND_NAMES)}; may be repeated. Default: mi and gc.", "KIND"),
]
Order = Annotated[
    str, _flag(_TEST, "Target's lags: a number, auto (default), aic, aicc or bic.", "P")
]
SourceOrder = Annotated[str | None, _flag(_TEST, "Source's lags. Default: as the target's.", "Q")]
Groups = Annotated[bool, _flag(_TEST, "Test between the networks of --labels.", None, "--groups")]
Components = Annotated[int | None, _flag(_TEST, "Principal components kept per network.", "K")]
Test = Annotated[str, _flag(_TEST, "modified (default), f or chi2.", "NAME")]
Window = Annotated[str | None, _flag(_TEST, "Lag window: tukey, parzen or bartlett.", "NAME")]
Truncation = Annotated[int | None, _flag(_TEST, "Last lag of the window.", "LAG")]
Alpha = Annotated[float, _flag(_GRAPH, "Threshold on q-values. Default: 0.05.", "A")]
Method = Annotated[str, _flag(_GRAPH, "bh (default), by, holm or bonferroni.", "NAME")]
Share = Annotated[
    float, _flag(_GRAPH, "Share of subjects for the prevalence test. Default: 0.5.", "S")
]
DryRun = Annotated[bool, _flag(_WORK, "List what would be done.", None, "--dry-run")]
Overwrite = Annotated[
    bool, _flag(_WORK, "Replace results made with other settings.", None, "--overwrite")
]
Jobs = Annotated[int | None, _flag(_WORK, "Cores to use. Default: all; on Dask, 1 per input.", "N")]
Scheduler = Annotated[str | None, _flag(_WORK, "Run on this Dask scheduler.", "ADDRESS")]


def interpret(flags: dict[str, Any]) -> tuple[list["Job"], list[Path], "Request"]:
    """Turn a command's arguments into jobs, the files passed over, and a request."""
    from fcstats.io.confounds import STRATEGIES
    from fcstats.pipeline.discovery import discover
    from fcstats.pipeline.job import Request
    from fcstats.pipeline.settings import Analysis, Reading

    values = dict(flags)
    if flags["no_filter"]:
        if flags["high_pass"] or flags["low_pass"]:
            raise ValueError(
                "--no-filter contradicts --high-pass and --low-pass. Give one or the other."
            )
        values.update(high_pass=0, low_pass=0)
    for name in ("order", "source_order"):
        if flags[name] and flags[name].lstrip("-").isdigit():
            values[name] = int(flags[name])
    if flags["strategy"] and flags["strategy"] not in STRATEGIES:
        values["strategy"] = [] if flags["strategy"] == "none" else flags["strategy"].split(",")
    if flags["run_lengths"]:
        if not all(part.strip().isdigit() for part in flags["run_lengths"].split(",")):
            raise ValueError(
                f"--run-lengths takes numbers such as 1200,1200; got {flags['run_lengths']!r}."
            )
        values["run_lengths"] = [int(part) for part in flags["run_lengths"].split(",")]
    atlas_names = [atlas for atlas in flags["atlas"] or () if "." not in atlas]
    values["atlas"] = [Path(a).absolute() for a in flags["atlas"] or () if a not in atlas_names]
    for name in ("labels", "outliers", "out"):
        values[name] = flags[name] and flags[name].absolute()
    values["confounds"] = flags["confounds"] != "none"

    reading, analysis = (
        settings(**{f.name: values[f.name] for f in fields(settings) if f.name in values})
        for settings in (Reading, Analysis)
    )
    assert isinstance(reading, Reading) and isinstance(analysis, Analysis)
    named = flags["confounds"] not in (None, "none", "auto")
    jobs, passed_over = discover(
        flags["inputs"],
        atlas_files=reading.atlas,
        atlas_names=atlas_names,
        subjects=flags["subject"] or (),
        confounds=Path(flags["confounds"]).absolute() if named else analysis.confounds,
        pool_runs=analysis.pool_runs,
        out=values["out"],
    )
    if reading.outliers and sum(len(job.paths) for job in jobs) > 1:
        raise ValueError("--outliers belongs to one run. Give that run alone.")
    request = Request(
        _kinds(flags["kind"]), reading, analysis, values["out"], flags.get("overwrite", False)
    )
    return jobs, passed_over, request


def _kinds(names: list[str] | None) -> list[str]:
    for name in names or ():
        if name.replace(" ", "-") not in _KIND_NAMES:
            raise ValueError(f"--kind must be one of {', '.join(_KIND_NAMES)}; got {name!r}.")
    chosen = dict.fromkeys(_KIND_NAMES[name.replace(" ", "-")] for name in names or ())
    return list(chosen or DEFAULT_KINDS)
