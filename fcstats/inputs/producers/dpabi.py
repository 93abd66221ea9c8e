"""DPABI and DPARSF. A folder's name has one letter for each step: C cleaned, F filtered.

B stands for scrubbed.
"""

import re
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.producers import plain
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.producers.scans import joined, split_scan
from fcstats.inputs.tables.sheet import split
from fcstats.series.cleaning import FILTER_FIRST, REGRESS_FIRST

_FOLDER = re.compile(r"(?:(S\d+)_)?ROISignals_(\w*?Fun(?:Img|Surf|Volu|Raw)(\w*))")
_COVARIATES = re.compile(r"(S\d+_)?Fun(Img|Surf|Volu|Raw)\w*Covs")
_RESULTS = re.compile(r"(?:(S\d+)_)?Results")


def describe(path: Path, folder: Folder) -> Record | None:
    stem = stem_of(path)
    if not stem.startswith("ROISignals_"):
        return None
    given = stem.removeprefix("ROISignals_")
    scan, person = split_scan(given)
    marked = plain.SUBJECT.fullmatch(person)
    steps = _FOLDER.fullmatch(folder.path.name)
    letters = steps[3] if steps else ""
    results = next(
        (p for p in folder.path.parents[:3] if steps and _RESULTS.fullmatch(p.name)), None
    )
    # DPABISurf saves each hemisphere in a folder of its own, between these two.
    between = folder.path.relative_to(results).parts[:-1] if results else ()
    sessions = [_session(place) for place in (results, folder.path) if place and steps]
    session = max(sessions, default="")
    key = folder.first([f"ROI_OrderKey_{given}.tsv"])
    return Record(
        path=path,
        producer="DPABI",
        name=stem,
        passed_over="DPABI's nuisance signals" if _COVARIATES.fullmatch(folder.path.name) else "",
        owns=results.parent if results else folder.path,
        subject=marked[1] or marked[2] if marked else person or given,
        aliases=(given,),
        scan=joined(session, *scan),
        variant=joined(*between, re.sub(r"^S\d+_", "", steps[2])) if steps else "",
        place=results.parent.parts if results else folder.path.parts,
        version_of="ROISignals",
        rank=(suffix_of(path) != ".mat",),
        time_axis=0,
        cleaned="C" in letters,
        cleaning_order=_order(letters),
        sidecars=(key,) if key else (),
        upstream=partial(_upstream, key, "B" in letters),
    )


def _order(letters: str) -> str | None:
    if "C" not in letters or "F" not in letters:
        return None
    return REGRESS_FIRST if letters.index("C") < letters.index("F") else FILTER_FIRST


def _session(folder: Path) -> str:
    """Only later sessions' folders have a prefix, so the first is told by a second beside it."""
    if marked := re.match(r"(?:ROISignals_)?(S\d+)_", folder.name):
        return marked[1]
    seconds = f"S2_{folder.name}", folder.name.replace("ROISignals_", "ROISignals_S2_")
    has_second = any(name != folder.name and folder.with_name(name).is_dir() for name in seconds)
    return "S1" if has_second else ""


def _upstream(key: Path | None, scrubbed: bool) -> UpstreamProcessing:
    return UpstreamProcessing(
        labels=_labels(key) if key else None, n_scrubbed=None if scrubbed else 0
    )


def _labels(key: Path) -> list[str]:
    with reading(key):
        rows = [split(line, "\t") for line in read_text(key).split("\n") if line[:1].isdigit()]
    names = [row[min(1, len(row) - 1)] for row in rows]
    if len(set(names)) == len(names):
        return names
    # Several atlases side by side each number their regions from 1.
    atlases = (stem_of(Path(row[-1].replace("\\", "/"))) for row in rows)
    return [f"{atlas}_{name}" for atlas, name in zip(atlases, names, strict=True)]
