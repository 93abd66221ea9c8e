"""XCP-D, from 0.5 on. Its series are denoised, usually filtered, and may lack censored volumes."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.producers import bids
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.motion_conventions import without_hash
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.tables.named import read_cells
from fcstats.inputs.tables.numeric import parse
from fcstats.series.cleaning import FILTER_FIRST

_RUN = ("acq", "dir", "run")  # what joining runs drops from a name
_OF_EACH_RUN = ("_outliers.tsv", "_timeseries.tsv", "_relmat.tsv", "_conmat.tsv", ".pconn.nii")
_IMAGES = ("denoised", "denoisedSmoothed", "interpolated")


def describe(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None:
        return None

    def beside(ending: str, of: bids.Name = name) -> list[Path]:
        return bids.companions(of, folder, lambda other: other.endswith(ending))

    # Before 0.7 a series' name has no stat-mean, and only its companions tell who made it.
    desc = name.entities.get("desc", "")
    ours = folder.generator == "xcpd" or name.entities.get("stat") == "mean" or desc in _IMAGES
    has_tables = not ours and beside("_outliers.tsv") and beside("_design.tsv")
    if not (ours or has_tables or beside("desc-denoised_bold.json")):
        return None
    found = bids.record(path, name, folder, "XCP-D", copies=("den", "stat"))
    if is_dense(path):
        if not ours:
            return None
        is_series = name.suffix == "bold" and desc in _IMAGES
    else:
        is_series = name.suffix == "timeseries" and desc != "confounds"
    if not is_series:
        return bids.unless_series(found, folder, False)

    # A joined file records neither TR nor filter, so those come from the runs that it joins.
    runs = _runs_in(name, folder)
    sources = runs or [name]
    images = [p for source in sources for p in beside("desc-denoised_bold.json", source)]
    designs = [p for source in sources for p in beside("_design.tsv", source)[:1]]
    flags = [p for run in runs for p in beside("_outliers.tsv", run)[:1]]
    sidecars = list(dict.fromkeys([*found.sidecars, *images]))
    quality = [] if runs else [*beside("_qc.tsv"), *beside("_qc.csv")]
    ending = f"_hash-{name.entities['hash']}" if "hash" in name.entities else ""
    found = replace(
        found,
        version_of=found.variant,
        rank=(suffix_of(path) != ".tsv",),
        joined=bool(runs),
        covers=found.scan,
        cleaned=True,
        cleaning_order=FILTER_FIRST,
        outliers=next(iter(beside("_outliers.tsv")), None),
        motion=min(beside("_motion.tsv"), key=lambda p: "filtered" not in p.name, default=None),
        sidecars=(*sidecars, *designs, *flags),
        upstream=partial(_upstream, sidecars, designs, flags, quality, ending, bool(runs)),
    )
    return bids.unless_series(found, folder, True)


def _runs_in(name: bids.Name, folder: Folder) -> list[bids.Name]:
    """Find the runs whose names add a run, direction or acquisition to this one."""
    if "run" in name.entities:
        return []
    fixed = name.only(("sub", "ses", "task", "ce", "rec"))
    runs = {}
    for path in folder.starting(f"sub-{name.entities['sub']}"):
        other = bids.parse(path) if path.name.endswith(_OF_EACH_RUN) else None
        if other is None or other.only(("sub", "ses", "task", "ce", "rec")) != fixed:
            continue
        if other.only(_RUN).items() > name.only(_RUN).items():
            runs[other.text(_RUN)] = replace(name, entities=name.entities | other.only(_RUN))
    # A scan with an acq label beside one without is another scan, not a part of it.
    parts = [run for run in runs.values() if run.only(("dir", "run")) != name.only(("dir", "run"))]
    own_design = bids.companions(name, folder, lambda other: other.endswith("_design.tsv"))
    return [] if own_design else parts


def _upstream(
    sidecars: list[Path],
    designs: list[Path],
    flags: list[Path],
    quality: list[Path],
    ending: str,
    joined: bool,
) -> UpstreamProcessing:
    upstream = replace(read_sidecars(sidecars), label_ending=ending, joined=joined)
    names: list[str] = []
    for design in designs:
        with reading(design):
            names += map(without_hash, parse(design).header or [])
    if designs:
        upstream.note_confounds(
            [name for name in names if name not in ("intercept", "linear_trend")]
        )
        upstream.confound_table = None if joined else designs[0]
    counts = [count for count in map(_dummy_volumes, quality) if count is not None]
    upstream.n_dropped = counts[0] if counts else upstream.n_dropped
    lengths = []
    for table in flags:
        with reading(table):
            lengths.append(len(parse(table).values))
    upstream.run_lengths = lengths or None
    return upstream


def _dummy_volumes(table: Path) -> int | None:
    """Read their number from the run's quality table, which matters for nothing else."""
    with suppress(ValueError, OSError, LookupError):
        cells = read_cells(table, lambda name: without_hash(name) == "num_dummy_volumes")
        return int(cells.numbers(0, 1)[0])
    return None
