"""The flags, with their defaults and as --help shows them. Several commands share most of them."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fcstats._kinds import FLAG_NAMES

_IN, _CLEAN, _TEST, _GRAPH, _WORK = "Input", "Preprocessing", "Tests", "Graphs", "Execution"
_MODEL, _TASK, _MATRICES = "Model", "Tasks", "Other tools' matrices"


def _flag(panel: str, metavar: str | None, text: str, default: Any = None, name: str = "") -> Any:
    """Without a `name`, a flag is called as its argument is. Several spellings may be listed."""
    names = name.split()
    return typer.Option(
        default, *names, help=text, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def _switch(panel: str, name: str, text: str) -> Any:
    """It needs its name, or Typer would add a --no- form."""
    return _flag(panel, None, text, False, name)


SEED_REGIONS = _flag(
    _IN, "X,Y,Z|MASK|NAME", "Make maps of this seed, in place of matrices; may be repeated."
)
LABELS = _flag(_IN, "FILE", "Regions' names, networks or coordinates (dseg.tsv); may be repeated.")
SURFACES = _flag(_IN, "FILE", "Each hemisphere's .surf.gii, to place parcels, seeds and peaks.")

SAVE_INPUTS = _flag(_WORK, "TABLE", "With --dry-run, write the table for --inputs to edit.")
DRY_RUN = _switch(_WORK, "--dry-run", "Show how each input is read, and what would fail.")
OVERWRITE = _switch(_WORK, "--overwrite", "Replace results made with other settings.")
JOBS = _flag(_WORK, "N", "Cores to use. Default: all; on Dask, 1 per input.")
SCHEDULER = _flag(_WORK, "ADDRESS", "Run on this Dask scheduler.")
COMPACT = _switch(_WORK, "--compact", "Save each result as its sidecar and one HDF5 file.")


CONDITIONS = _flag(_TASK, "NAME", "Test this trial_type's volumes, or a+b's; may be repeated.")
TASK_CONTRAST = _flag(_TASK, "TEXT", "For --kind modulation, such as '2back - 0back'.")

GROUPS = _switch(_TEST, "--groups", "Test between networks of regions, not between regions.")
COMPONENTS = _flag(_TEST, "K", "Principal components per network: auto (default), all or K.")
NEIGHBORS = _flag(
    _TEST,
    "auto|N|FILE",
    "Condition each pair on a few regions, not on all: auto, a number, or an earlier run's.",
)
OWN_NEIGHBORS = _flag(_TEST, "auto|N", "Condition each pair on a few regions, not on all.")
REQUIRE_LEAD = _switch(_TEST, "--require-lead", "Keep a Granger edge only if its source leads.")
TEST = _flag(_TEST, "NAME", "modified (default), fast (for GC), f or chi2.", "modified")
OWN_TEST = _flag(_TEST, "NAME", "modified (default), or fast for GC.", "modified")
PERMUTATIONS = _flag(_TEST, "N", "For all tests that resample; 0 for none. Default: 5000.", 5000)
BLOCKS = _flag(_TEST, "NAME", "Permute within this column's values.")
NBS_THRESHOLD = _flag(
    _TEST, "P", "P-value at which an edge joins a component. Default: 0.001.", 0.001
)
SEED = _flag(_TEST, "N", "Of the permutations. Default: 0.", 0)

ALPHA = _flag(_GRAPH, "A", "Threshold on q-values. Default: 0.05.", 0.05)
METHOD = _flag(_GRAPH, "NAME", "bh (default), by, holm or bonferroni.", "bh")
SHARE = _flag(
    _GRAPH,
    "S",
    "Test, for any kind, whether this share of subjects has an edge. MI and GC default to 0.5.",
)
MIN_EFFECT = _flag(
    _GRAPH, "E", "Keep a group's edge only if its mean is shown to exceed this size."
)
NODE_TABLE = _switch(
    _GRAPH, "--node-table", "Also write each region's degree, strength and module."
)
MEASURES = _flag(
    _GRAPH,
    "NAME",
    "Test graphs, not edges: efficiency, clustering, path-length, modularity; or each region's "
    "degree, nodal-clustering, betweenness, participation. May be repeated.",
)
MEASURE_DENSITY = _flag(_GRAPH, "SHARE", "Share of edges in each graph of --measure. Default: 0.1.")
CORRECTION = _flag(_GRAPH, "NAME", "bh (default), by, holm, bonferroni, max-t or nbs.", "bh")
FORMATS = _flag(_GRAPH, "NAME", "matrix, mat, brainnet or nodes; may be repeated.", name="--format")
SAVED_ALPHA = _flag(_GRAPH, "A", "Threshold on q-values. Default: as saved.")
SAVED_METHOD = _flag(_GRAPH, "NAME", "The correction. Default: as saved.")
DENSITY = _flag(_GRAPH, "SHARE", "Keep the strongest edges, up to this share of all.")
SIGN = _flag(_GRAPH, "SIGN", "Keep only positive or only negative edges.")

PARTICIPANTS = _flag(_MODEL, "FILE", "Table of subjects: TSV, CSV or .xlsx.")
TERM = _flag(_MODEL, "NAME", "The term of the formula to test, if it has several.")
CONTRAST = _flag(_MODEL, "TEXT", "Levels of the term to compare, such as 'scz - ctl'.")
CLUSTERS = _flag(_MODEL, "COLUMN", "Column that names related people, such as Family_ID.")
WHERE = _flag(_MODEL, "CONDITION", "Use only the scans for which this holds, such as 'age >= 18'.")
EFFECT = _flag(_MODEL, "within|between", "For a term that varies both within and between people.")
VARIANCE = _flag(_MODEL, "robust|equal", "equal assumes that everybody scatters alike.", "robust")
ID_COLUMN = _flag(_MODEL, "NAME", "The table's column of subjects.", "participant_id")
MISSING = _flag(_MODEL, "CODE", "A code for a missing value; may be repeated.")
REGIONS = _flag(
    _MODEL, "NAME", "Test only the edges among these regions or networks; may be repeated."
)
BY_NETWORK = _switch(_MODEL, "--by-network", "Compare the means within and between networks.")

# These have no default.
Out = Annotated[Path, typer.Option(metavar="DIR", help="Folder for the results.")]
Results = Annotated[
    list[Path], typer.Argument(metavar="RESULTS", help="Output folders of run, or sidecars.")
]
FORMULA = _flag(_MODEL, "TEXT", "Such as 'patient + age + C(site)'.", ...)


@dataclass(frozen=True)
class ScanFlags:
    """How scans are found, read, cleaned and tested. `run` and `calibrate` take all of these.

    A flag reaches the field of its own name in `Analysis` or `ReadOptions`; see `parsing.py`.
    """

    inputs: list[Path] | None = typer.Argument(
        None, metavar="INPUT", help="Files, or folders to search.", show_default=False
    )
    inputs_table: Path | None = _flag(
        _IN,
        "TABLE",
        "Table that says each input's subject, TR, confounds and so on.",
        name="--inputs",
    )
    t_r: float | None = _flag(_IN, "SECONDS", "Repetition time, if the files lack it (HCP: 0.72).")
    time_axis: int | None = _flag(_IN, "0|1", "0 if rows are volumes, 1 if columns are.")
    variable: str | None = _flag(
        _IN, "NAME", "Array in a .mat, .npz or HDF5 file, cell such as tc{2,1}, or map of a dlabel."
    )
    atlas: list[str] | None = _flag(
        _IN,
        "FILE|NAME",
        "Atlas file for dense series, or the name of an atlas to pick from a folder.",
    )
    radius: float | None = _flag(
        _IN, "MM", "Of the spheres around the coordinates in --atlas, or seeds (5)."
    )
    labels: list[Path] | None = LABELS
    surface: list[Path] | None = SURFACES
    subject: list[str] | None = _flag(
        _IN, "ID", "Only this subject; may be repeated.", name="--subject --participant-label"
    )
    exclude: list[str] | None = _flag(_IN, "ID", "Leave this subject out; may be repeated.")
    pool_runs: bool = _switch(_IN, "--pool-runs", "Pool each subject's runs into one test.")
    allow_similar_runs: bool = _switch(
        _IN, "--allow-similar-runs", "Pool runs even if they look like one scan."
    )
    run_lengths: str | None = _flag(_IN, "N,N", "Runs joined in one file, such as 1200,1200.")
    n_confounds: int | None = _flag(
        _IN, "N", "Confounds that another tool has regressed out of each input."
    )
    cleaning_order: str | None = _flag(
        _IN, "ORDER", "That tool's order: filter-first or regress-first."
    )
    high_pass: float | None = _flag(
        _CLEAN, "HZ", "Lower edge; 0 for none. Default: 0.01; none for GC and lag."
    )
    low_pass: float | None = _flag(
        _CLEAN, "HZ", "Upper edge; 0 for none. Default: 0.08; none for GC, lag, tasks."
    )
    no_filter: bool = _switch(_CLEAN, "--no-filter", "Only detrend.")
    trim: int = _flag(_CLEAN, "N", "Volumes to drop from each end after filtering.", 0)
    max_volumes: int | None = _flag(_CLEAN, "N", "Use only the first N volumes of each run.")
    resample: bool = _switch(
        _CLEAN, "--resample", "For GC, resample low-passed series to their band."
    )
    confounds: str | None = _flag(
        _CLEAN, "FILE|none", "Confounds table. Default: the one beside each series."
    )
    strategy: str | None = _flag(
        _CLEAN, "NAME", "simple, motion, scrubbing, compcor, none, or columns such as 'csf,rot_*'."
    )
    global_signal: bool = _switch(_CLEAN, "--global-signal", "Also regress global_signal.")
    fd_threshold: float | None = _flag(_CLEAN, "MM", "Censor above this framewise displacement.")
    motion_format: str | None = _flag(
        _CLEAN, "spm|fsl|afni|hcp|fd", "Columns of a motion file whose name does not say."
    )
    outliers: Path | None = _flag(_CLEAN, "FILE", "Table with 1 for each volume to censor.")
    censor_value: int | None = _flag(
        _CLEAN, "0|1", "What marks a censored volume in --outliers (AFNI: 0)."
    )
    events: list[str] | None = _flag(
        _TASK,
        "FILE|none",
        "A table, or FSL's EV files or their folder; may be repeated. Default: each run's own.",
    )
    events_column: str | None = _flag(
        _TASK, "NAME", "The events' column of conditions. Default: trial_type."
    )
    events_weights: list[str] | None = _flag(
        _TASK, "NAME", "A column of each event's strength, for --contrast NAME; may be repeated."
    )
    dropped_volumes: int | None = _flag(
        _TASK, "N", "Volumes cut from each run's start, which onsets still count."
    )
    kind: list[str] | None = _flag(
        _TEST, "KIND", f"{', '.join(FLAG_NAMES)}; may be repeated. Default: mi and gc."
    )
    order: str = _flag(
        _TEST, "P", "Target's lags: a number, auto (default), aic, aicc or bic.", "auto"
    )
    source_order: str | None = _flag(_TEST, "Q", "Source's lags. Default: as the target's.")
    no_adjust_dof: bool = _switch(
        _TEST, "--no-adjust-dof", "Do not allow for what a scan's regions share, such as bursts."
    )
    window: str | None = _flag(_TEST, "NAME", "Lag window: tukey, parzen or bartlett.")
    truncation: int | None = _flag(_TEST, "LAG", "Last lag of the window.")


@dataclass(frozen=True)
class CohortFlags:
    """What `group` and `compare` read: saved results, or other tools' matrices."""

    inputs: list[Path] = typer.Argument(
        ...,
        metavar="RESULTS|MATRICES",
        help="Output folders of run, sidecars, or matrices that another tool made.",
    )
    labels: list[Path] | None = LABELS
    surface: list[Path] | None = SURFACES
    kind: list[str] | None = _flag(
        _IN, "KIND", "Only this kind; may be repeated. For matrices, what they hold (correlation)."
    )
    variant: list[str] | None = _flag(
        _IN, "WORDS", "Only variants with these words; may be repeated."
    )
    subject_list: Path | None = _flag(_MATRICES, "FILE", "Whose each matrix is, in order.")
    scale: str | None = _flag(_MATRICES, "r|z", "Whether they hold correlations or Fisher's z.")
    stack_axis: int | None = _flag(_MATRICES, "AXIS", "The axis that counts the scans, from 0.")
    triangle: str | None = _flag(
        _MATRICES, "lower|upper", "Which triangle a vector holds, row by row. nilearn's is lower."
    )
    variable: str | None = _flag(_MATRICES, "NAME", "Their array in a .mat, .npz or HDF5 file.")


def with_shared_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of the command's first parameter, which is a record of flags."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def expanded(**flags: Any) -> None:
        command(first.annotation(**{name: flags.pop(name) for name in shared}), **flags)

    parameters = [x.replace(kind=x.KEYWORD_ONLY) for x in (*shared.values(), *own)]
    vars(expanded)["__signature__"] = inspect.Signature(parameters)
    expanded.__annotations__ = {x.name: x.annotation for x in parameters}
    return expanded
