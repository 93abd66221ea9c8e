"""C-PAC's BIDS-style output, and ABIDE Preprocessed, whose strategy is in a folder's name."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fcstats._messages import option
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.producers import bids
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.producers.scans import joined
from fcstats.inputs.tables.numeric import parse
from fcstats.series.cleaning import REGRESS_FIRST, Cleaning

_ABIDE = re.compile(r"([A-Za-z]\w*_(\d{7}))_(rois_(\w+)|func_\w+)")
_OWN_NAME = re.compile(
    r"_reg-[A-Za-z0-9]+_.*(_bold\.nii|\.1D)|_desc-(Mean|SpatReg)[-\d]*_timeseries"
)
_STRATEGY = re.compile(r"(no)?filt_(no)?global")
_PIPELINES = ("ccs", "cpac", "dparsf", "niak")
_ABIDE_FILTERED = Cleaning(high_pass=0.01, low_pass=0.1)


def describe(path: Path, folder: Folder) -> Record | None:
    return _abide(path) or _cpac(path, folder)


def _cpac(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None:
        return None
    desc = name.entities.get("desc", "")
    mean = name.suffix == "timeseries" and bool(re.fullmatch(r"(Mean|SpatReg)(-?\d+)?", desc))
    if not (mean or ("reg" in name.entities and is_dense(path)) or _in_output(name, folder)):
        return None
    # Only an image with a reg label has had its nuisance signals regressed out.
    found = bids.record(path, name, folder, "C-PAC")
    found = replace(found, cleaned=mean or "reg" in name.entities)
    is_series = mean
    if is_dense(path):
        is_series = name.suffix == "bold" and bool(re.match("preproc|cleaned", desc))
    else:
        found = replace(found, time_axis=0)
    if not is_series:
        return bids.unless_series(found, folder, False)
    if "reg" in name.entities:
        table = _regressors(name, folder)
        upstream = partial(_with_regressors, found.sidecars, table, name.entities["reg"])
        found = replace(
            found, sidecars=(*found.sidecars, *filter(None, [table])), upstream=upstream
        )
    own = next((p for p in path.parents[:3] if p.name == f"sub-{found.subject}"), folder.path)
    return replace(found, owns=folder.dataset or own)


def _in_output(name: bids.Name, folder: Folder) -> bool:
    """The data set's own word counts first, and then the names that only C-PAC gives."""
    if folder.generator:
        return folder.generator == "cpac"
    others = (path.name for path in folder.starting(f"sub-{name.entities['sub']}"))
    return any(_OWN_NAME.search(other) for other in others)


def _regressors(name: bids.Name, folder: Folder) -> Path | None:
    """Find the table of the nuisance signals that were regressed out under this reg label."""
    ending = re.compile(r"(desc-confounds_timeseries|regressors)\.1D$")
    for path in bids.companions(name, folder, lambda other: bool(ending.search(other))):
        theirs = bids.parse(path)
        if theirs and all(
            name.entities.get(k) == v for k, v in theirs.only(("reg", "filt")).items()
        ):
            return path if "reg" in theirs.entities else None
    return None


def _with_regressors(
    sidecars: tuple[Path, ...], table: Path | None, label: str
) -> UpstreamProcessing:
    upstream = read_sidecars(sidecars)
    if table:
        with reading(table):
            parsed = parse(table)
        varying = np.flatnonzero(np.ptp(np.nan_to_num(parsed.values), axis=0))
        upstream.confound_table = table
        upstream.note_confounds([parsed.header[i] if parsed.header else i for i in varying])
    elif not upstream.cleaning.n_confounds:
        upstream.caveats["uncounted-confounds"] = (
            f"The table of C-PAC's {label} regressors is not beside the series, so they are not "
            "counted, and p-values may be too small. Put it there, or give their number as "
            f"{option('n_confounds')}."
        )
    return upstream


def _abide(path: Path) -> Record | None:
    match = _ABIDE.fullmatch(stem_of(path))
    if not match or (suffix_of(path) == ".nii") != match[3].startswith("func_"):
        return None
    folders = path.parent.parts
    strategy = next((part for part in folders[-2:] if _STRATEGY.fullmatch(part)), "")
    pipeline = next((part for part in folders[-3:] if strategy and part in _PIPELINES), "")
    cleaning = _ABIDE_FILTERED if strategy.startswith("filt") else Cleaning()
    cleaning = replace(cleaning, global_signal=strategy.endswith("_global"))
    is_series = bool(match[4]) or match[3] in ("func_preproc", "func_minimal")
    return Record(
        path=path,
        producer="ABIDE",
        name=stem_of(path),
        passed_over="" if is_series else "not one of ABIDE's series",
        subject=match[1],
        aliases=(match[2], match[2].lstrip("0")),
        variant=joined(pipeline, strategy, match[3]),
        place=tuple(part for part in folders if match[2].lstrip("0") not in part),
        atlas=match[4] or "",
        time_axis=0 if suffix_of(path) == ".1d" else None,
        cleaned=match[3] != "func_minimal",
        cleaning_order=REGRESS_FIRST,
        upstream=partial(
            UpstreamProcessing, cleaning=cleaning, n_scrubbed=None if pipeline == "niak" else 0
        ),
    )
