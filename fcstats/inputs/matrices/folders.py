"""Which of a folder's files are matrices, and whose. That is asked as it is for series."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fcstats.inputs.formats.registry import PARCELLATED_SUFFIXES
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.matrices.files import PCONN
from fcstats.inputs.producers import describe_all, plain
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import choose, resolve

# How XCP-D, giga_connectome and HALFpipe end a matrix's name, and name what it measures.
_ENDING = re.compile(r"_(relmat|conmat|boldmap|matrix)$")
_MEASURE = re.compile(
    r"_(?:stat|meas|measure|desc)-(\w*?(?:correlation|covariance|coverage))", re.I
)
_SCALE = re.compile(r"[_.-](fisher[_-]?z?|r2z|z)(?=$|[_.-])", re.I)  # which makes no variant
_CONN = re.compile(r"resultsROI_(?:Subject(\d+)_)?Condition(\d+)")
_SUFFIXES = (PCONN, *(suffix for suffix in PARCELLATED_SUFFIXES if "nii" not in suffix))


def is_named_as_matrix(path: Path) -> bool:
    stem = stem_of(path)
    is_marked = _ENDING.search(stem) or _CONN.fullmatch(stem) or "ROICorrelation" in stem
    return suffix_of(path) == PCONN or (suffix_of(path) in _SUFFIXES and bool(is_marked))


def matrices_among(files: Sequence[Path], kind: str) -> list[Path]:
    """Take those that are named as matrices of this kind. Without any, take all that could be."""
    if not (marked := list(filter(is_named_as_matrix, files))):
        readable = (path for path in files if suffix_of(path) in _SUFFIXES)
        return [x for x in readable if not _is_something_else(x)]
    stacks = {(x.parent, m[2]) for x in marked if (m := _CONN.fullmatch(stem_of(x))) and not m[1]}

    def is_wanted(path: Path) -> bool:
        if conn := _CONN.fullmatch(stem_of(path)):
            return not conn[1] or (path.parent, conn[2]) not in stacks
        if not (measure := _MEASURE.search(stem_of(path))):
            return True
        name = measure[1].lower()
        return "correlation" in name and ("partial" in name) == ("partial" in kind)

    return list(filter(is_wanted, marked))


def _is_something_else(path: Path) -> bool:
    reason = plain.why_not_series(path, stem_of(path))
    return reason not in ("", plain.A_MATRIX)


def identify_matrices(paths: Sequence[Path], searched: bool) -> dict[Path, Record]:
    """Return each file's record. If they were `searched` for, take one version of each scan."""
    file_of = {_its_series(Path(os.path.abspath(path))): path for path in paths}
    if len(file_of) < len(paths):  # several measures of one scan, which are then variants
        file_of = {Path(os.path.abspath(path)): path for path in paths}
    records = [_of_conn(replace(record, passed_over="")) for record in describe_all(file_of)]
    if searched:
        owned = (replace(record, owns=None) for record in records)
        records = [record for record in choose(list(owned)) if not record.passed_over]
    named = {file_of[record.path]: record for record in resolve(records)}
    return {path: replace(record, name=stem_of(path)) for path, record in named.items()}


def _its_series(path: Path) -> Path:
    """Name the series that a pipeline made this matrix from, whether or not that is there."""
    stem = stem_of(path)
    if not (stem.startswith("sub-") and _ENDING.search(stem)):
        return path.with_name(_SCALE.sub("", stem) + path.name[len(stem) :])
    stem = _MEASURE.sub(lambda x: "_stat-mean" if x[0].startswith("_stat") else "", stem)
    suffix = ".ptseries.nii" if suffix_of(path) == PCONN else suffix_of(path)
    return path.with_name(_ENDING.sub("_timeseries", stem) + suffix)


def _of_conn(record: Record) -> Record:
    if not (found := _CONN.fullmatch(stem_of(record.path))):
        return record
    variant = f"condition-{found[2]}"
    return replace(record, subject=found[1] or "all", guess="", scan="", variant=variant)
