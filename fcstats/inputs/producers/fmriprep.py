"""fMRIPrep. A scan is saved once for each space, resolution and echo, with one confounds table."""

from dataclasses import replace
from pathlib import Path

from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.producers import bids
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record

# Spaces of the subject's own, where no group atlas fits. No space at all is the scanner's.
OWN_SPACES = ("", "T1w", "T2w", "anat", "func", "bold", "boldref", "run", "sbref", "fsnative")


def describe(path: Path, folder: Folder) -> Record | None:
    name = bids.parse(path)
    if name is None or not is_dense(path):
        return None
    confounds = bids.fmriprep_confounds(name, folder)
    desc = name.entities.get("desc") or name.entities.get("variant", "")
    old = name.words == ("bold", "preproc")  # before 1.2
    if not (old or confounds or desc == "preproc" or folder.generator == "fmriprep"):
        return None
    if desc not in ("", "preproc", "smoothAROMAnonaggr") and name.suffix == "bold":
        return None  # someone else's derivative, in fMRIPrep's folder
    found = bids.record(path, name, folder, "fMRIPrep", copies=("res", "den"))
    resolution = name.entities.get("res") or name.entities.get("den", "")
    digits = "".join(filter(str.isdecimal, resolution))
    cleaned = "AROMA" in desc
    found = replace(
        found,
        version_of=found.variant,
        rank=(not digits, int(digits or 0)),
        space=found.space or "func",
        cleaned=cleaned,
        confounds=None if cleaned else confounds,
        motion=confounds,
    )
    is_series = old or name.suffix == "bold" or (suffix_of(path) != ".nii" and "bold" in name.words)
    found = bids.unless_series(found, folder, is_series)
    in_own_space = name.entities.get("space", "") in OWN_SPACES
    if is_series and in_own_space and _in_template(path, name, folder):
        return replace(found, passed_over="the scan is also there in a template's space")
    return found


def _in_template(path: Path, name: bids.Name, folder: Folder) -> bool:
    for other in bids.companions(name, folder, lambda n: "space-" in n and "_bold" in n):
        theirs = bids.parse(other)
        if not theirs or suffix_of(other) != suffix_of(path) or theirs.suffix != name.suffix:
            continue
        if theirs.entities.get("space", "") not in OWN_SPACES:
            return True
    return False
