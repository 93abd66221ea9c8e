"""CONN. A session's file holds extracted signals, and a condition's holds denoised ones."""

import re
from functools import partial
from pathlib import Path

from fcstats.io.matlab import variables_of
from fcstats.io.matlab_layouts import session_lengths
from fcstats.io.table import reading
from fcstats.producers.folder import Folder
from fcstats.producers.record import Done, Record

_NAME = re.compile(r"ROI_(Subject(\d+))_(Session\d+|Condition\d+)\.mat")


def describe(path: Path, folder: Folder) -> Record | None:
    match = _NAME.fullmatch(path.name)
    if not match:
        return None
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
        done=partial(_done, sidecars),
    )


def _done(sidecars: tuple[Path, ...]) -> Done:
    done = Done()
    for path in sidecars:
        with reading(path), variables_of(path) as variables:
            done.run_lengths = session_lengths(variables)
    return done
