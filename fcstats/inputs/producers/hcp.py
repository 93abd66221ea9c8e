"""The Human Connectome Project: young adult, 7T, Lifespan, and the PTN release's node series."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.gifti import hemisphere
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.producers import plain
from fcstats.inputs.producers.hcp_visits import visit_of
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.inputs.producers.scans import joined, split_scan
from fcstats.inputs.tables.sheet import Sheet, trimmed

_RUN = re.compile(r"[rt]fMRI_\w+")
# Multi-run FIX also saves runs end to end. The user names that folder, and these names are usual.
_SESSION = r"rfMRI_REST\d?(_7T)?"
_JOINED = re.compile(_SESSION + r"|\w*((?i:concat)|(_(LR|RL|AP|PA)\w*){2})\w*")
# After _hp comes the high-pass in seconds, or pd and the degree of a polynomial.
_IMAGE = re.compile(
    r"(_Atlas)?(_[\d.]+mm)?(_MSM[A-Za-z]+)?((_hp(pd)?\d+)?_clean(_rclean)?(_tclean)?)?"
)
_MESH = re.compile(r"(?<=[_.])([\d.]+mm|native|\d+k)(?=[_.]|$)")
_CLEANINGS = ("_tclean", "_rclean", "_clean")  # the most thorough first


def describe(path: Path, folder: Folder) -> Record | None:
    if re.fullmatch(r"3T_[\w-]+_ts2", path.parent.name):
        return _node_series(path)
    parts, stem, run = path.parts, stem_of(path), path.parent.name
    run_table = folder.first([f"{run}_Runs.csv"])
    in_layout = parts[-4:-2] == ("MNINonLinear", "Results") and (_RUN.fullmatch(run) or run_table)
    if in_layout:
        top = len(parts) - 5
    elif run.startswith("rfMRI_") and stem.startswith(run):
        top = len(parts) - 3 - (path.parent.parent.name == "Results")
    else:
        return None
    owner = parts[top]
    visit = visit_of(Path(*parts[: top + 1]))
    held = _names_in(run_table)
    is_joined = bool(run_table or _JOINED.fullmatch(run) or visit.all_visits)
    without_owner = re.sub(rf"(?<![^_-]){re.escape(owner)}(?![^_-])", "", stem)
    scan, variant = _scan_and_variant(without_owner, run, held, is_joined)
    image, cleaned = is_dense(path), "_clean" in stem
    movement = folder.first(["Movement_Regressors.txt"])
    sidecars = folder.sidecars(stem)
    found = Record(
        path=path,
        producer="HCP",
        name=stem if visit.subject in stem else f"{stem}_sub-{owner.removeprefix('sub-')}",
        passed_over=_why_not_series(path, image, held or [run]),
        subject=visit.subject,
        guess="" if in_layout else "the folder above the run's",
        aliases=(owner,),
        scan=joined(visit.name, *scan),
        variant=variant,
        family=variant,
        # Each of HCP's archives may have been unpacked into a folder of its own name.
        place=tuple(part for part in parts[:top] if not part.startswith(f"{visit.subject}_")),
        mesh="_".join(_MESH.findall(stem)),
        version_of=f"image {hemisphere(path)}" if image else "",
        rank=(
            *(tag not in stem for tag in _CLEANINGS),
            -len(visit.template),  # the template of the most visits
            "MSMAll" not in stem,
            len(stem),
        ),
        joined=is_joined,
        covers=joined(visit.name, *re.findall(r"(?<=^rfMRI_)REST\d(?=(?:_7T)?$)", run)),
        acquisitions=tuple(joined(visit.name, name) for name in held or [run]),
        cleaned=cleaned,
        confounds=None if cleaned else movement,  # FIX has regressed motion out
        motion=movement,
        sidecars=(*sidecars, run_table) if run_table else sidecars,
        upstream=partial(_upstream, sidecars, run_table, is_joined),
    )
    if visit.all_visits:
        found = replace(found, passed_over=found.passed_over or "it joins a person's visits")
    return found if found.passed_over else replace(found, owns=Path(*parts[:top]))


def protocol_t_r(path: Path) -> float | None:
    """All of HCP's 7T runs have a TR of 1 s, which elsewhere is a usual placeholder."""
    return 1.0 if re.search(r"[rt]fMRI_(\w+_)?7T(?![A-Za-z0-9])", path.name) else None


def _scan_and_variant(
    stem: str, run: str, held: list[str], is_joined: bool
) -> tuple[list[str], str]:
    in_name, variant = split_scan(stem)
    scan = [*(split_scan(run)[0] if _RUN.fullmatch(run) else []), *in_name]
    if is_joined and run.startswith(("rfMRI_", "tfMRI_")) and not held:
        held = [re.sub(r"_REST(?=_|$)", "_REST0", run)]
    if is_joined and held:  # whatever it is called, it is of the same variant as its runs
        variant = split_scan(stem.replace(run, held[0]))[1]
        if not re.fullmatch(_SESSION, run):
            scan = [run.removeprefix("rfMRI_")]
    return scan, variant


def _why_not_series(path: Path, image: bool, runs: list[str]) -> str:
    folder, stem = path.parent.name, stem_of(path)
    if stem == f"{folder}_Runs":
        return "a list of joined runs"
    if any(run.startswith("tfMRI_") for run in runs):
        return "a task run, which is taken only when it is named"
    if not all(run.startswith("rfMRI_") for run in runs) or not stem.startswith(("rfMRI_", folder)):
        return "not one of HCP's resting runs"
    if image:
        surface = suffix_of(path) == ".func.gii"
        whole = surface or _IMAGE.fullmatch(stem.removeprefix(folder))
        return "" if whole else "not one of HCP's resting runs"
    # HCP parcellates nothing itself, so these are the user's own.
    return plain.why_not_series(path, stem)


def _read_runs(table: Path) -> dict[str, int]:
    """Return each run's length from rows of its name, and its first and last volume."""
    lengths: dict[str, int] = {}
    with reading(table):
        sheet = Sheet(read_text(table))
        for line in sheet.filled:
            row = re.fullmatch(r"(.+),(\d+),(\d+)", ",".join(trimmed(sheet.cells(line))))
            if not row or not sum(lengths.values()) + 1 == int(row[2]) <= int(row[3]):
                raise ValueError(
                    "Each row must hold a run's name and its first and last volume, counted on "
                    f"from 1; got {line.text[:60]!r}. Correct it, or remove it."
                )
            lengths[row[1]] = int(row[3]) - int(row[2]) + 1
    return lengths


def _names_in(table: Path | None) -> list[str]:
    with suppress(ValueError, OSError):  # reading the series will say what is wrong
        return list(_read_runs(table)) if table else []
    return []


def _upstream(
    sidecars: tuple[Path, ...], table: Path | None, is_joined: bool
) -> UpstreamProcessing:
    upstream = replace(read_sidecars(sidecars), joined=is_joined)
    return replace(upstream, run_lengths=list(_read_runs(table).values())) if table else upstream


def _node_series(path: Path) -> Record:
    # The release keeps everybody's matrices in a folder of the same name.
    is_matrix = path.parent.parent.name == "netmats" or re.match(r"netmats|Mnet", path.name)
    return Record(
        path=path,
        producer="HCP",
        name=stem_of(path),
        passed_over="a connectivity matrix" if is_matrix else "",
        subject=stem_of(path),
        variant=path.parent.name,
        place=path.parent.parts,
        time_axis=0,
        cleaned=True,
        upstream=partial(UpstreamProcessing, run_lengths=[1200] * 4, joined=True),
    )
