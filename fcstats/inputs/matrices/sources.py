"""Read and check the files of a cohort's matrices, and say whose each matrix is."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fcstats._kinds import Kind
from fcstats._messages import collect_notices, name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats.contract import FileError, reading
from fcstats.inputs.loading.motion import read_confound_table
from fcstats.inputs.matrices.edge_tables import whose_rows
from fcstats.inputs.matrices.files import read_stack
from fcstats.inputs.matrices.folders import identify_matrices
from fcstats.inputs.matrices.scales import Evidence, evidence_in
from fcstats.inputs.matrices.stacks import MatrixOptions, Stack, mirrored
from fcstats.inputs.producers.record import Record
from fcstats.inputs.tables.named import read_cells

_MAX_ZEROS = 0.05  # of the edges; rounding to two digits makes fewer
_MAX_STRAYS = 20  # files of a folder that are tried before it is taken to hold no matrices


class MatrixRequest(NamedTuple):
    kind: Kind
    options: MatrixOptions
    subjects: Any = None
    variants: Sequence[str] = ()


class Source(NamedTuple):
    path: Path
    stack: Stack
    record: Record | None
    evidence: Evidence  # of the whole stack, which has one scale
    is_thresholded: bool


def no_matrices(folder: Path, cause: str = "") -> ValueError:
    ours = python_or_cli_text("load_cohort opens the results", "Give the --out folder")
    return ValueError(
        f"{folder} holds no results, and no connectivity matrices{cause}. {ours} of fcstats run."
    )


def read_files(
    records: dict[Path, Record], request: MatrixRequest, given: Sequence[Path]
) -> list[Source]:
    """A folder's other files are passed over, unless they are named like its matrices."""
    sources: list[Source] = []
    strays: dict[Path, FileError] = {}
    for path, record in records.items():
        try:
            stack = read_stack(path, request.options, request.kind.mirror)
            with reading(path):
                source = checked(path, stack, record, request.kind)
            sources.append(source._replace(stack=_packed(stack, request.kind)))
        except FileError as error:
            if path in given:
                raise
            strays[path] = error
        if not sources and len(strays) == min(_MAX_STRAYS, len(records)):
            raise no_matrices(given[0], f" ({next(iter(strays.values()))})".replace(".)", ")"))
    patterns = {re.sub(r"\d+", "#", source.path.name) for source in sources}
    variants = {source.record.variant for source in sources if source.record}
    for path, fault in strays.items():
        is_marked = records[path].variant in variants and not records[path].guess
        if is_marked or re.sub(r"\d+", "#", path.name) in patterns:
            raise fault
    if strays:
        notify("not-matrices", f"Not taken for matrices: {name_some((x.name for x in strays), 3)}.")
        renamed = identify_matrices([source.path for source in sources], searched=False)
        sources = [source._replace(record=renamed[source.path]) for source in sources]
    return sources


def checked(path: Path, stack: Stack, record: Record | None, kind: Kind) -> Source:
    found, is_thresholded = [], False
    for number in range(len(stack.values)):
        matrix = stack.matrix(number)
        try:
            edges = completed(matrix, kind)[~np.eye(len(matrix), dtype=bool)]
            found.append(evidence_in(matrix) if kind.fisher_z else Evidence("r", 0))
        except ValueError as error:
            which = f"Matrix {number + 1}: " if len(stack.values) > 1 else ""
            raise ValueError(f"{which}{error}") from None
        is_thresholded |= bool(np.mean(edges == 0) > _MAX_ZEROS)
    diagonals = {x.diagonal for x in found} - {""}
    if len(diagonals) > 1:
        raise ValueError("Some of its matrices hold r, and others Fisher's z. Save them as one.")
    evidence = Evidence(stack.scale or next(iter(diagonals), ""), max(x.largest for x in found))
    return Source(path, stack, record, evidence, is_thresholded)


def completed(matrix: Array, kind: Kind) -> Array:
    """Fill in an empty triangle, and blank the regions whose edges are all zero."""
    whole = matrix if kind.mirror is None else mirrored(matrix, kind.mirror)
    if whole is None:
        raise ValueError(
            f"It is not symmetric, as a matrix of {kind.title} is. If it holds a directed measure, "
            f"say which with {option('kind')}."
        )
    has_value = (np.nan_to_num(whole) != 0) & ~np.eye(len(whole), dtype=bool)
    is_present = has_value.any(axis=0) | has_value.any(axis=1)
    return np.where(is_present[:, None] & is_present & np.isfinite(whole), whole, np.nan)


@cache
def _upper_triangle(n_regions: int) -> tuple[Array, Array]:
    return np.triu_indices(n_regions, 1)


def _packed(stack: Stack, kind: Kind) -> Stack:
    """Keep one triangle of a file's matrices, which halves the memory."""
    if stack.cells is not None or kind.mirror is None:
        return stack
    cells = _upper_triangle(stack.n_regions)
    values = np.empty((len(stack.values), len(cells[0])))
    for number, row in enumerate(values):
        row[:] = completed(stack.matrix(number), kind)[cells]
    return replace(stack, values=values, cells=cells)


def less_condition(variant: str) -> str:
    return re.sub(r"^condition-\d+$", "", variant)


def is_one_scan(source: Source) -> bool:
    return len(source.stack.values) == 1 and not source.stack.subjects


def identities(source: Source, first: int) -> list[dict[str, Any]]:
    """Say whose each matrix of a file is. A stack's own name says nothing of its subjects."""
    stack, record = source.stack, source.record
    is_conn = record is not None and not less_condition(record.variant) and record.variant
    variant = record.variant if record and (is_conn or is_one_scan(source)) else ""
    shared: dict[str, Any] = {"variant": variant, "family": record.family if record else ""}
    shared["condition"] = variant.removeprefix("condition-") if is_conn else ""
    if record and is_one_scan(source):
        return [shared | {"subject": record.subject, "scan": record.scan, "title": record.name}]
    count, stem = len(stack.values), record.name if record else "matrix"
    numbers = range(first + 1, first + count + 1)
    subjects = [name.removeprefix("sub-") for name in stack.subjects or map(str, numbers)]
    scans = list(map(as_scan, stack.sessions or ())) or [record.scan if record else ""] * count
    shared["is_anonymous"] = not stack.subjects
    return [
        shared | {"subject": subject, "scan": scan, "title": f"{stem}_{number}"}
        for number, subject, scan in zip(numbers, subjects, scans, strict=True)
    ]


def as_scan(session: str) -> str:
    return session and "ses-" + re.sub(r"[^A-Za-z0-9]", "", session.removeprefix("ses-"))


def listed_subjects(path: Path) -> tuple[list[str], list[str] | None]:
    with reading(path):
        header, *rows = everything = read_cells(path).rows
        subjects, sessions = whose_rows(header, lambda j: [x[j] for x in rows], range(len(header)))
        if len(header) == 1 and _is_an_id(header[0]):
            return [row[0] for row in everything], None
        if subjects is None:
            raise ValueError("It needs one subject on each line, or a column participant_id.")
    return subjects, sessions


def _is_an_id(text: str) -> bool:
    """Tell the first line of a plain list from a heading."""
    return not re.fullmatch(r"(?i)(participant|subject|subj|sub)s?[ _.]?(id)?|id", text)


def known_settings(source: Source) -> dict[str, Any]:
    """Take the scan's cleaning and motion from its pipeline's other files, where they are there."""
    if not (record := source.record):
        return {}
    settings: dict[str, Any] = {"sources": [str(source.path.absolute())]}
    with suppress(ValueError, OSError), collect_notices():
        upstream = record.upstream()
        settings |= upstream.cleaning.settings() | {"t_r": upstream.t_r}
        motion = record.motion and read_confound_table(record.motion, None).displacement()
        if isinstance(motion, np.ndarray) and np.isfinite(motion).any():
            settings["mean_fd"] = float(np.nanmean(motion))
    return settings
