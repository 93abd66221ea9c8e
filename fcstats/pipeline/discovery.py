"""Find the series among a user's files, with their confounds, and name their outputs."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fcstats._messages import name_some
from fcstats.io import sidecars
from fcstats.io.load import PARCELLATED_SUFFIXES
from fcstats.io.names import companions, entities, stem_of, subject_of, suffix_of, without_run

_NOT_SERIES = re.compile(
    r"(?<!desc-)(?<!task-)(?<!seg-)(?<![a-z])(confounds?|regressors|outliers|motion|movement|design|relmat|conmat"
    r"|dseg|events|coverage|qc|reho|alff|participants|scans|sessions|physio|labels|lut|orderkey"
    r"|readme|licen[cs]e|notes|changes|log|stats|calibration)(?![a-z])|desc-confounds_|terms$",
    re.I,
)
_SKIPPED_FOLDERS = {"sourcedata", "atlases", "figures", "logs", "log", "code", "EVs", "__MACOSX"}
_DENSE = {".dlabel.nii": ".dtseries.nii", ".label.gii": ".func.gii"}
_HCP_PREFERENCE = ("MSMAll_hp2000_clean", "hp2000_clean", "MSMAll")


@dataclass(frozen=True)
class Job:
    """One run, or one subject's pooled runs."""

    name: str
    subject: str
    cohort: str  # what sets it apart from other atlases and tasks
    paths: tuple[Path, ...]
    confounds: tuple[Path | None, ...]


def discover(
    inputs: Sequence[Path],
    *,
    atlas_files: Sequence[Path] = (),
    atlas_names: Sequence[str] = (),
    subjects: Sequence[str] = (),
    confounds: Path | bool = True,
    pool_runs: bool = False,
    out: Path | None = None,
) -> tuple[list[Job], list[Path]]:
    """Return the jobs, and the files in the folders that were passed over by their names."""
    found: dict[str, Path] = {}
    passed_over: list[Path] = []
    for given in (Path(os.path.abspath(path.expanduser())) for path in inputs):
        files = list(_walk(given, out)) if given.is_dir() else []
        series = _select(files, atlas_files) if given.is_dir() else [given]
        if not series:
            dense = any(suffix_of(f) in (*_DENSE.values(), ".nii") for f in files)
            remedy = "Its images need an atlas file." if dense else "See docs/formats.md."
            raise ValueError(f"{given} holds no parcellated time series. {remedy}")
        passed_over += sorted(
            {f for f in files if suffix_of(f) in PARCELLATED_SUFFIXES} - set(series)
        )
        for path in series:
            found.setdefault(os.path.realpath(path), path)
    paths = _filtered(list(found.values()), subjects, atlas_names)
    if isinstance(confounds, Path) and len(paths) > 1:
        raise ValueError(
            f"One confounds file cannot serve {len(paths)} runs. Put each run's table beside it "
            "as <name>_confounds.tsv, and it is found."
        )

    def table_of(path: Path) -> Path | None:
        if isinstance(confounds, Path):
            return confounds
        return _confounds(path) if confounds else None

    jobs = [Job(_name(p), subject_of(p), _cohort(p), (p,), (table_of(p),)) for p in paths]
    used = {path for job in jobs for path in job.confounds}
    if passed_over:  # finding sidecars searches each series' folder
        used.update(*map(sidecars.files, paths))
    unused = [path for path in passed_over if path not in used]
    return _named_apart(_pooled(jobs) if pool_runs else jobs), unused


def _walk(folder: Path, out: Path | None) -> Iterator[Path]:
    visited = {os.path.realpath(out)} if out else set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(
            name
            for name in folders
            if not name.startswith(".")
            and name not in _SKIPPED_FOLDERS
            and os.path.realpath(Path(parent, name)) not in visited
        )
        yield from (
            Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))
        )


def _is_hcp(path: Path) -> bool:
    return "MNINonLinear" in path.parts or path.parent.name.startswith("rfMRI_")


def _select(files: list[Path], atlas_files: Sequence[Path]) -> list[Path]:
    images = [a for a in atlas_files if suffix_of(a).endswith(("nii", "gii"))]
    wanted = [_DENSE.get(suffix_of(images[0]), ".nii")] if images else PARCELLATED_SUFFIXES
    paths = [p for p in files if suffix_of(p) in wanted and not _NOT_SERIES.search(stem_of(p))]
    paths = [
        p for p in paths if p not in atlas_files and not (len(images) > 1 and "hemi-R" in p.name)
    ]
    if any("MNINonLinear" in path.parts for path in files):
        paths = [p for p in paths if p.name.startswith("rfMRI_") and "Results" in p.parts]
    # In BIDS derivatives the suffix says what a file is.
    ending = "_bold" if images else "_timeseries"
    bids = [p for p in paths if "sub" in entities(p) and stem_of(p).endswith(ending)]
    folders = {path.parent for path in bids}
    described = any(path.name == "dataset_description.json" for path in files)
    paths = bids if described and bids else [p for p in paths if p.parent not in folders] + bids
    versions: defaultdict[tuple[Path, str], list[Path]] = defaultdict(list)
    for path in sorted(paths):
        versions[path.parent, _content_key(path, bool(images))].append(path)
    return [min(same, key=_preference) for same in versions.values()]


def _content_key(path: Path, dense: bool) -> str:
    """Give one key to the files in which a producer stores the same run twice."""
    if dense and _is_hcp(path):
        return path.parent.name
    if "stat-mean_timeseries" in path.name:
        return re.sub(r"_den-\w+?(?=_)", "", stem_of(path))
    return stem_of(path) if path.name.startswith("ROISignals_") else path.name


def _preference(path: Path) -> tuple[list[bool], bool, int]:
    cleaned = [tag not in path.name for tag in _HCP_PREFERENCE]
    return cleaned, suffix_of(path) not in (".tsv", ".mat"), len(path.name)


def _filtered(paths: list[Path], subjects: Sequence[str], atlases: Sequence[str]) -> list[Path]:
    def subject(path: Path) -> str:
        return Path(subject_of(path)).name

    def atlas(path: Path) -> str:
        known = entities(path)
        tokens = re.split(r"[_.]", stem_of(path))
        return (
            known.get("seg") or known.get("atlas") or next((a for a in atlases if a in tokens), "")
        )

    wanted_subjects = [name.removeprefix("sub-") for name in subjects]
    for what, key, wanted in (("subject", subject, wanted_subjects), ("atlas", atlas, atlases)):
        present = dict.fromkeys(filter(None, map(key, paths))) if wanted else {}
        if absent := [name for name in wanted if name not in present]:
            raise ValueError(
                f"No input has the {what} {name_some(absent)}; "
                f"found {name_some(present) or 'none'}."
            )
        paths = [path for path in paths if not wanted or key(path) in wanted]
    return paths


def _confounds(path: Path) -> Path | None:
    stem = stem_of(path)
    candidates = [path.with_name(f"{stem}_confounds{end}") for end in (".tsv", ".csv", ".txt")]
    if "stat-mean" not in stem and "denoise" not in stem:  # those are cleaned already
        candidates += companions(path, "*desc-confounds_*.tsv")
    if _is_hcp(path):
        candidates.append(path.with_name("Movement_Regressors.txt"))
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _name(path: Path) -> str:
    """Every HCP subject has the same file names, so those get the subject added."""
    stem, subject = stem_of(path), subject_of(path)
    return stem if subject in stem or os.sep in subject else f"{stem}_sub-{subject}"


def _cohort(path: Path) -> str:
    known = entities(path)
    if "sub" in known:
        keys = ("task", "space", "seg", "atlas", "desc", "hash")
        return "_".join(f"{key}-{known[key]}" for key in keys if key in known)
    return without_run(stem_of(path).replace(subject_of(path), "")) if _is_hcp(path) else ""


def _pooled(jobs: list[Job]) -> list[Job]:
    pooled: dict[tuple[str, str], Job] = {}
    for job in jobs:
        empty = replace(job, name=without_run(job.name) or job.name, paths=(), confounds=())
        so_far = pooled.get((job.subject, job.cohort), empty)
        pooled[job.subject, job.cohort] = replace(
            so_far, paths=so_far.paths + job.paths, confounds=so_far.confounds + job.confounds
        )
    return list(pooled.values())


def _named_apart(jobs: list[Job]) -> list[Job]:
    """Add what tells clashing inputs apart. Case does not count: some file systems ignore it."""
    clashes: defaultdict[str, list[Path]] = defaultdict(list)
    for job in jobs:
        clashes[job.name.casefold()].append(job.paths[0])
    taken = Counter(job.name.casefold() for job in jobs)
    named = []
    for job in jobs:
        rivals, path = clashes[job.name.casefold()], job.paths[0]
        if len(rivals) > 1:
            folders = path.parent.relative_to(os.path.commonpath([r.parent for r in rivals])).parts
            mixed = len({suffix_of(rival) for rival in rivals}) > 1
            name = "_".join([job.name, *folders, *[suffix_of(path).replace(".", "")] * mixed])
            while taken[name.casefold()]:
                name += "+"
            taken[name.casefold()] += 1
            job = replace(job, name=name)
        named.append(job)
    return named
