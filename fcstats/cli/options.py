"""The flags, as --help shows them."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fcstats._kinds import FLAG_NAMES


def _flag(panel: str, text: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(
        *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


_IN, _CLEAN, _TEST, _GRAPH, _WORK = "Input", "Preprocessing", "Tests", "Graphs", "Execution"

Inputs = Annotated[
    list[Path] | None,
    typer.Argument(metavar="INPUT", help="Files, or folders to search.", show_default=False),
]
InputsTable = Annotated[
    Path | None,
    _flag(
        _IN, "Table that says each input's subject, TR, confounds and so on.", "TABLE", "--inputs"
    ),
]
SaveInputs = Annotated[
    Path | None, _flag(_WORK, "With --dry-run, write the table for --inputs to edit.", "TABLE")
]
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
TR = Annotated[
    float | None, _flag(_IN, "Repetition time, if the files lack it (HCP: 0.72).", "SECONDS")
]
TimeAxis = Annotated[int | None, _flag(_IN, "0 if rows are volumes, 1 if columns are.", "0|1")]
Variable = Annotated[
    str | None,
    _flag(
        _IN, "Array in a .mat, .npz or HDF5 file, cell such as tc{2,1}, or map of a dlabel.", "NAME"
    ),
]
Atlas = Annotated[
    list[str] | None,
    _flag(
        _IN,
        "Atlas file for dense series, or the name of an atlas to pick from a folder.",
        "FILE|NAME",
    ),
]
Radius = Annotated[
    float | None, _flag(_IN, "Make spheres of this radius around the coordinates in --atlas.", "MM")
]
Labels = Annotated[
    list[Path] | None,
    _flag(_IN, "Regions' names, networks or coordinates (dseg.tsv); may be repeated.", "FILE"),
]
Surfaces = Annotated[
    list[Path] | None, _flag(_IN, "Each hemisphere's .surf.gii, to place CIFTI parcels.", "FILE")
]
Subject = Annotated[list[str] | None, _flag(_IN, "Only this subject; may be repeated.", "ID")]
PoolRuns = Annotated[
    bool, _flag(_IN, "Pool each subject's runs into one test.", None, "--pool-runs")
]
AllowSimilarRuns = Annotated[
    bool, _flag(_IN, "Pool runs even if they look like one scan.", None, "--allow-similar-runs")
]
RunLengths = Annotated[str | None, _flag(_IN, "Runs joined in one file, such as 1200,1200.", "N,N")]
HighPass = Annotated[
    float | None, _flag(_CLEAN, "Lower edge; 0 for none. Default: 0.01; none for GC and lag.", "HZ")
]
LowPass = Annotated[
    float | None, _flag(_CLEAN, "Upper edge; 0 for none. Default: 0.08; none for GC and lag.", "HZ")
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
CensorValue = Annotated[
    int | None, _flag(_CLEAN, "What marks a censored volume in --outliers (AFNI: 0).", "0|1")
]
MotionFormat = Annotated[
    str | None,
    _flag(_CLEAN, "Columns of a motion file whose name does not say.", "spm|fsl|afni|hcp|fd"),
]
Kinds = Annotated[
    list[str] | None,
    _flag(_TEST, f"{', '.join(FLAG_NAMES)}; may be repeated. Default: mi and gc.", "KIND"),
]
Order = Annotated[
    str, _flag(_TEST, "Target's lags: a number, auto (default), aic, aicc or bic.", "P")
]
SourceOrder = Annotated[str | None, _flag(_TEST, "Source's lags. Default: as the target's.", "Q")]
Groups = Annotated[
    bool, _flag(_TEST, "Test between networks of regions, not between regions.", None, "--groups")
]
Components = Annotated[
    str | None, _flag(_TEST, "Principal components per network: auto (default), all or K.", "K")
]
Neighbors = Annotated[
    str | None,
    _flag(
        _TEST,
        "Condition each pair on a few regions, not on all: auto, a number, or an earlier run's.",
        "auto|N|FILE",
    ),
]
OwnNeighbors = Annotated[
    str | None, _flag(_TEST, "Condition each pair on a few regions, not on all.", "auto|N")
]
RequireLead = Annotated[
    bool, _flag(_TEST, "Keep a Granger edge only if its source leads.", None, "--require-lead")
]
Resample = Annotated[
    bool, _flag(_CLEAN, "For GC, resample low-passed series to their band.", None, "--resample")
]
Test = Annotated[str, _flag(_TEST, "modified (default), f or chi2.", "NAME")]
Window = Annotated[str | None, _flag(_TEST, "Lag window: tukey, parzen or bartlett.", "NAME")]
Truncation = Annotated[int | None, _flag(_TEST, "Last lag of the window.", "LAG")]
Alpha = Annotated[float, _flag(_GRAPH, "Threshold on q-values. Default: 0.05.", "A")]
Method = Annotated[str, _flag(_GRAPH, "bh (default), by, holm or bonferroni.", "NAME")]
Share = Annotated[
    float | None,
    _flag(
        _GRAPH,
        "Test, for any kind, whether this share of subjects has an edge. MI and GC default to 0.5.",
        "S",
    ),
]
NodeTable = Annotated[
    bool,
    _flag(_GRAPH, "Also write each region's degree, strength and module.", None, "--node-table"),
]
DryRun = Annotated[
    bool, _flag(_WORK, "Show how each input is read, and what would fail.", None, "--dry-run")
]
Overwrite = Annotated[
    bool, _flag(_WORK, "Replace results made with other settings.", None, "--overwrite")
]
Jobs = Annotated[int | None, _flag(_WORK, "Cores to use. Default: all; on Dask, 1 per input.", "N")]
Scheduler = Annotated[str | None, _flag(_WORK, "Run on this Dask scheduler.", "ADDRESS")]
Compact = Annotated[
    bool, _flag(_WORK, "Save each result as its sidecar and one HDF5 file.", None, "--compact")
]

Results = Annotated[
    list[Path], typer.Argument(metavar="RESULTS", help="Output folders of run, or sidecars.")
]
_MODEL = "Model"
Participants = Annotated[Path, _flag(_MODEL, "Table of subjects: TSV, CSV or .xlsx.", "FILE")]
Formula = Annotated[str, _flag(_MODEL, "Such as 'patient + age + C(site)'.", "TEXT")]
Term = Annotated[str, _flag(_MODEL, "The term of the formula to test.", "NAME")]
Contrast = Annotated[
    str | None, _flag(_MODEL, "Levels of the term to compare, such as 'scz - ctl'.", "TEXT")
]
Clusters = Annotated[
    str | None, _flag(_MODEL, "Column that names related people, such as Family_ID.", "COLUMN")
]
Where = Annotated[
    str | None,
    _flag(_MODEL, "Use only the scans for which this holds, such as 'age >= 18'.", "CONDITION"),
]
Effect = Annotated[
    str | None,
    _flag(_MODEL, "For a term that varies both within and between people.", "within|between"),
]
Measures = Annotated[
    list[str] | None,
    _flag(
        _GRAPH,
        "Test graphs, not edges: efficiency, clustering, path-length, modularity; or each region's "
        "degree, nodal-clustering, betweenness, participation. May be repeated.",
        "NAME",
    ),
]
MeasureDensity = Annotated[
    float | None, _flag(_GRAPH, "Share of edges in each graph of --measure. Default: 0.1.", "SHARE")
]
IdColumn = Annotated[str, _flag(_MODEL, "The table's column of subjects.", "NAME")]
Missing = Annotated[
    list[str] | None, _flag(_MODEL, "A code for a missing value; may be repeated.", "CODE")
]
SavedKinds = Annotated[list[str] | None, _flag(_IN, "Only this kind; may be repeated.", "KIND")]
Variants = Annotated[
    list[str] | None, _flag(_IN, "Only variants with these words; may be repeated.", "WORDS")
]
ByNetwork = Annotated[
    bool, _flag(_MODEL, "Compare the means within and between networks.", None, "--by-network")
]
Permutations = Annotated[int, _flag(_TEST, "For max-t and nbs; 0 for neither. Default: 5000.", "N")]
Blocks = Annotated[str | None, _flag(_TEST, "Permute within this column's values.", "NAME")]
NbsThreshold = Annotated[
    float, _flag(_TEST, "P-value at which an edge joins a component. Default: 0.001.", "P")
]
Seed = Annotated[int, _flag(_TEST, "Of the permutations. Default: 0.", "N")]
Correction = Annotated[
    str, _flag(_GRAPH, "bh (default), by, holm, bonferroni, max-t or nbs.", "NAME")
]

Formats = Annotated[
    list[str] | None,
    _flag(_GRAPH, "matrix, mat, brainnet or nodes; may be repeated.", "NAME", "--format"),
]
SavedAlpha = Annotated[
    float | None, _flag(_GRAPH, "Threshold on q-values. Default: as saved.", "A")
]
SavedMethod = Annotated[str | None, _flag(_GRAPH, "The correction. Default: as saved.", "NAME")]
Density = Annotated[
    float | None, _flag(_GRAPH, "Keep the strongest edges, up to this share of all.", "SHARE")
]
Sign = Annotated[str | None, _flag(_GRAPH, "Keep only positive or only negative edges.", "SIGN")]
