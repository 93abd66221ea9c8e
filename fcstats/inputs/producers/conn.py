"""CONN. A session's file holds extracted signals, and a condition's holds denoised ones."""

import re
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.matlab import variables_of
from fcstats.inputs.formats.matlab_layouts import session_lengths
from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, stem_of, suffix_of
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing

_NAME = re.compile(r"ROI_(Subject(\d+))_(Session\d+|Condition\d+)\.mat")


def describe(path: Path, folder: Folder) -> Record | None:
    match = _NAME.fullmatch(path.name)
    if not match:
        return _text_export(path, folder)
    denoised = match[3].startswith("Condition")
    # Only Condition000 says where one session ends and the next begins.
    whole = folder.first([f"ROI_{match[1]}_Condition000.mat"]) if denoised else None
    sidecars = (whole,) if whole and whole != path else ()
    project = folder.path
    if folder.path.parts[-2:] == ("results", "preprocessing"):
        project = folder.path.parents[1]
    elif folder.path.name == "data" and (folder.path.parent / "results/preprocessing").is_dir():
        project = folder.path.parent
    return Record(
        path=path,
        producer="CONN",
        name=path.stem,
        owns=project,
        subject=match[2],
        scan="" if denoised else match[3],
        variant=match[3] if denoised else "extracted",
        place=folder.path.parts,
        cleaned=denoised,
        sidecars=sidecars,
        upstream=partial(_upstream, sidecars),
    )


def _text_export(path: Path, folder: Folder) -> Record | None:
    match = re.fullmatch(r"dROI_Subject(\d+)", stem_of(path))
    if not match or suffix_of(path) not in TEXT_SUFFIXES:
        return None
    twin = folder.first([f"ROI_Subject{match[1]}_Condition000.mat"])
    return Record(
        path=path,
        producer="CONN",
        name=stem_of(path),
        passed_over=f"the same scan as {twin.name}" if twin else "",
        subject=match[1],
        variant="denoised",
        place=folder.path.parts,
        time_axis=0,
        cleaned=True,
    )


def _upstream(sidecars: tuple[Path, ...]) -> UpstreamProcessing:
    upstream = UpstreamProcessing()
    for path in sidecars:
        with reading(path), variables_of(path) as variables:
            upstream.run_lengths = session_lengths(variables)
    return upstream
