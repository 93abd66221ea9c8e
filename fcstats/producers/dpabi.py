"""DPABI and DPARSF. A folder's name has one letter for each step: C cleaned, B scrubbed."""

import re
from functools import partial
from pathlib import Path

from fcstats.io.decoding import read_text
from fcstats.io.delimited import split
from fcstats.io.names import stem_of, suffix_of
from fcstats.io.table import reading
from fcstats.producers import plain
from fcstats.producers.folder import Folder
from fcstats.producers.record import Done, Record
from fcstats.producers.scans import joined, split_scan

_FOLDER = re.compile(r"(?:(S\d+)_)?ROISignals_(\w*?Fun(?:Img|Surf|Volu|Raw)(\w*))")
_RESULTS = re.compile(r"(?:(S\d+)_)?Results")


def describe(path: Path, folder: Folder) -> Record | None:
    stem = stem_of(path)
    if not stem.startswith("ROISignals_"):
        return None
    given = stem.removeprefix("ROISignals_")
    scan, person = split_scan(given)
    marked = plain.SUBJECT.fullmatch(person)
    steps = _FOLDER.fullmatch(folder.path.name)
    session, letters = (steps[1] or "", steps[3]) if steps else ("", "")
    results = next((p for p in folder.path.parents[:3] if _RESULTS.fullmatch(p.name)), None)
    if results and results.name != "Results":
        session = results.name.removesuffix("_Results")
    key = folder.first([f"ROI_OrderKey_{given}.tsv"])
    return Record(
        path=path,
        producer="DPABI",
        name=stem,
        owns=results.parent if results and steps else folder.path,
        subject=marked[1] or marked[2] if marked else person or given,
        aliases=(given,),
        scan=joined(session, *scan),
        variant=re.sub(r"^S\d+_", "", steps[2]) if steps else "",
        place=results.parent.parts if results and steps else folder.path.parts,
        version_of="ROISignals",
        rank=(suffix_of(path) != ".mat",),
        time_axis=0,
        cleaned="C" in letters,
        sidecars=(key,) if key else (),
        done=partial(_done, key, "B" in letters),
    )


def _done(key: Path | None, scrubbed: bool) -> Done:
    return Done(labels=_labels(key) if key else None, n_scrubbed=None if scrubbed else 0)


def _labels(key: Path) -> list[str]:
    with reading(key):
        rows = [split(line, "\t") for line in read_text(key).split("\n") if line[:1].isdigit()]
    names = [row[min(1, len(row) - 1)] for row in rows]
    if len(set(names)) == len(names):
        return names
    # Several atlases side by side each number their regions from 1.
    atlases = (stem_of(Path(row[-1].replace("\\", "/"))) for row in rows)
    return [f"{atlas}_{name}" for atlas, name in zip(atlases, names, strict=True)]
