"""How each package names, orders and scales its motion parameters."""

import re
from dataclasses import dataclass
from pathlib import Path

from fcstats.inputs.formats.suffixes import stem_of, suffix_of

TRANSLATIONS = ("trans_x", "trans_y", "trans_z")
ROTATIONS = ("rot_x", "rot_y", "rot_z")
DISPLACEMENT = "framewise_displacement"


@dataclass(frozen=True)
class Convention:
    names: str  # a pattern for the package's file names, in lower case
    columns: tuple[str, ...]
    degrees: bool = False


CONVENTIONS = {
    "spm": Convention(r"rp_.*\.txt", (*TRANSLATIONS, *ROTATIONS)),
    "fsl": Convention(r".*\.par", (*ROTATIONS, *TRANSLATIONS)),
    # Roll, pitch and yaw, then superior, left and posterior.
    "afni": Convention(
        r"(dfile.*|motion_demean|mot_demean.*)\.1d",
        ("rot_z", "rot_x", "rot_y", "trans_z", "trans_x", "trans_y"),
        degrees=True,
    ),
    "hcp": Convention(r"movement_regressors.*", (*TRANSLATIONS, *ROTATIONS), degrees=True),
    "fd": Convention(r"(.*[_.-])?(fd|framewise_?displacement)([_.-].*)?\.\w+", (DISPLACEMENT,)),
}


def convention_of(path: Path) -> str | None:
    name = (stem_of(path) + suffix_of(path)).lower()
    found = (
        key for key, known in CONVENTIONS.items() if key != "fd" and re.fullmatch(known.names, name)
    )
    return next(found, None)


def is_displacement(path: Path) -> bool:
    return bool(re.fullmatch(CONVENTIONS["fd"].names, (stem_of(path) + suffix_of(path)).lower()))


def is_rescaled(path: Path) -> bool:
    """HALFpipe scales and filters a setting's confounds with its image, so they are not in mm."""
    return bool(re.search(r"_setting-.*_desc-confounds_regressors$", stem_of(path)))


def without_hash(column: str) -> str:
    """XCP-D's multiverse layout adds the hash of its settings to every column's name."""
    return re.sub(r"_hash-[A-Za-z0-9+]+$", "", column)


def is_afni_censor(path: Path) -> bool:
    """afni_proc.py's censor files hold 1 for each volume to keep."""
    return suffix_of(path) == ".1d" and "censor" in stem_of(path).lower()
