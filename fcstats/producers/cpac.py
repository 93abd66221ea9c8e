"""C-PAC's BIDS-style output, and ABIDE Preprocessed, whose strategy is in a folder's name."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

from fcstats.io.formats import is_dense
from fcstats.io.names import stem_of, suffix_of
from fcstats.producers import bids
from fcstats.producers.folder import Folder
from fcstats.producers.record import Done, Record
from fcstats.producers.scans import joined

_ABIDE = re.compile(r"([A-Za-z]\w*_(\d{7}))_(rois_(\w+)|func_\w+)")
_STRATEGY = re.compile(r"(no)?filt_(no)?global")
_PIPELINES = ("ccs", "cpac", "dparsf", "niak")
_ABIDE_BAND = {"high_pass": 0.01, "low_pass": 0.1}


def describe(path: Path, folder: Folder) -> Record | None:
    return _abide(path) or _cpac(path, folder)


def _cpac(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None:
        return None
    desc = name.entities.get("desc", "")
    mean = name.suffix == "timeseries" and bool(re.fullmatch(r"(Mean|SpatReg)(-?\d+)?", desc))
    in_pipeline = any(part.startswith("pipeline_") for part in path.parts[-5:-3])
    if not (mean or in_pipeline or ("reg" in name.entities and is_dense(path))):
        return None
    # Only an image with a reg label has had its nuisance signals regressed out.
    found = bids.record(path, name, folder, "C-PAC")
    found = replace(found, cleaned=mean or "reg" in name.entities)
    if is_dense(path):
        is_series = name.suffix == "bold" and bool(re.match("preproc|cleaned", desc))
        return bids.unless_series(found, folder, is_series)
    return bids.unless_series(replace(found, time_axis=0), folder, mean)


def _abide(path: Path) -> Record | None:
    match = _ABIDE.fullmatch(stem_of(path))
    if not match or (suffix_of(path) == ".nii") != match[3].startswith("func_"):
        return None
    folders = path.parent.parts
    strategy = next((part for part in folders[-2:] if _STRATEGY.fullmatch(part)), "")
    pipeline = next((part for part in folders[-3:] if strategy and part in _PIPELINES), "")
    band = _ABIDE_BAND if strategy.startswith("filt") else {}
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
        done=partial(_done, band, pipeline == "niak"),
    )


def _done(band: dict[str, float], scrubbed: bool) -> Done:
    return Done(
        high_pass=band.get("high_pass"),
        low_pass=band.get("low_pass"),
        n_scrubbed=None if scrubbed else 0,
    )
