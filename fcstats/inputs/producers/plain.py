"""Folders that no pipeline laid out. Where a name does not mark its subject, `subjects` guesses."""

import re
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, stem_of, suffix_of
from fcstats.inputs.formats.text import has_one_column, lists_subjects
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.motion_conventions import convention_of
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import joined, split_folders, split_scan

NAME = "plain"
A_MATRIX = "a connectivity matrix"
SUBJECT = re.compile(r"(?:^|(?<=[_.-]))(?:sub-([A-Za-z0-9+]+)|(?i:sub(?:j|ject)?)[_-]?(\d+))")
# With no producer to say what its series are, these words say what they are not.
_OTHER_TABLES = {
    "a table of confounds": "confound confounds regressors outliers motion movement design physio",
    A_MATRIX: "relmat conmat roicorrelation resultsroi",
    "a label table": "dseg labels lut orderkey",
    "a table about the study": "participants phenotypes phenotypic scans sessions events inputs",
    "a summary": "coverage qc reho alff stats calibration summary",
    "a note": "readme license licence notes changes log",
}
# Tools whose names or suffixes tell which axis is time: AFNI, ciftify, C-PAC and FSL.
_TIME_AXES = {r".*\.netts|.*_meants\.csv": 1, r".*_rois_.*\.1d|dr_stage1_.*": 0}


def describe(path: Path, folder: Folder) -> Record:
    stem = stem_of(path)
    subject, guess, rest, in_folder = _marked_subject(path)
    scan, variant = split_scan(rest, likely=bool(subject))
    in_folders, place = split_folders(path.parent.parts, subject)
    sidecars = folder.sidecars(stem)
    return Record(
        path=path,
        producer=NAME,
        name=f"{stem}_sub-{subject}" if in_folder and subject not in stem else stem,
        passed_over=why_not_series(path, stem),
        subject=subject,
        guess=guess,
        scan=joined(*in_folders, *scan),
        variant=variant,
        place=place,
        time_axis=time_axis(path),
        motion=motion_beside(path, folder),
        sidecars=sidecars,
        upstream=partial(read_sidecars, sidecars),
    )


def _marked_subject(path: Path) -> tuple[str, str, str, bool]:
    """Return the subject, how it was guessed, the rest of the name, and whether names lack it."""
    stem = stem_of(path)
    if marked := SUBJECT.search(stem):
        guess = "" if marked[1] else f"the number after '{marked[0].removesuffix(marked[2])}'"
        rest = joined(stem[: marked.start()].strip("_.-"), stem[marked.end() :].strip("_.-"))
        return marked[1] or marked[2], guess, rest, False
    if re.match(r"\d{6}($|[_.-])", stem):
        return stem[:6], "the six digits that start each name", stem[7:], False
    for folder in path.parents[:3]:
        name = split_scan(folder.name)[1]
        if marked := re.fullmatch(r"sub-([A-Za-z0-9+]+)", name):
            return marked[1], "", stem, True
        if stem.startswith("rfMRI") and re.fullmatch(r"\d{6}", name):
            return name, "the six-digit folder", stem, True
        if folder.parent.name.lower() == "subjects" and re.fullmatch(r"[A-Za-z]?\d+", name):
            rest = stem.replace(name, "") if len(name) > 3 else stem
            return name, "the folder inside 'subjects'", rest, False
    return "", "", stem, False


def why_not_series(path: Path, words: str) -> str:
    if convention_of(path):
        return "a motion file"
    if words.lower().endswith("terms"):
        return "a note"
    # A word after desc- or task- describes the series, as in task-motion.
    present = set(re.findall(r"(?<![a-z])(?<!desc-)(?<!task-)(?<!seg-)[a-z]+", words.lower()))
    for what, markers in _OTHER_TABLES.items():
        if present & set(markers.split()):
            return what
    if "desc-confounds_" in words:
        return "a table of confounds"
    if suffix_of(path) in TEXT_SUFFIXES and has_one_column(path):
        return "a single column of numbers"
    if suffix_of(path) in TEXT_SUFFIXES and lists_subjects(path):
        return "a table about the study"
    return ""


def time_axis(path: Path) -> int | None:
    name = (stem_of(path) + suffix_of(path)).lower()
    return next((axis for rule, axis in _TIME_AXES.items() if re.fullmatch(rule, name)), None)


def motion_beside(path: Path, folder: Folder) -> Path | None:
    """Find the SPM or FSL motion file whose name starts the series' own."""
    words = stem_of(path).split("_")
    starts = ["_".join(words[:end]) for end in range(len(words), 0, -1)]
    return folder.first(
        name for start in starts for name in (f"rp_{start}.txt", f"{start}.par", f"{start}_mcf.par")
    )
