"""Whether a run is a task, and where its events and its raw data are."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fcstats.inputs.formats.json_file import read_json
from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, stem_of, suffix_of
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record

_TASK = re.compile(r"(?:^|[_.])(?:task-|tfMRI_)([A-Za-z0-9+]+)")
_REST = re.compile(
    r"rest.*|.*resting.*|(pre|post)?rest\d*|rs(fmri|fc)?\d*|eyes.*|fixation|sleep", re.I
)
_REST_INSIDE = re.compile(r"[a-z0-9](Rest|REST)")
# HCP's folders also sort the trials inside its blocks. Its own analyses leave those out.
_INSIDE_HCP_BLOCKS = re.compile(r".*_(cor|err|nlr|event|resp)|error|(present|question|response)_.*")
# And they hold the scanner's start and the subject's scores.
_NOT_EVENTS = re.compile(r"Sync|.*_Stats|(?i:readme|notes)")
_ENDING = "_events.tsv"
_IMAGES = ("_bold.nii.gz", "_bold.nii")
_CONFOUNDS = ("_desc-confounds_timeseries.tsv", "_desc-confounds_regressors.tsv")
_RAW_ENTITIES = ("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "part")
_MAX_SIBLINGS = 200
_Finder = Callable[[dict[str, str], Path, Path | None], Path | None]


@dataclass(frozen=True)
class FoundEvents:
    files: tuple[Path, ...] = ()
    doubt: str = ""  # what the user should check; the files are then only a guess
    of_rest: Path | None = None  # which is not used, because the run's name says rest


def _stated_task(record: Record) -> str:
    stated = _TASK.search(record.variant) or _TASK.search(stem_of(record.path))
    return stated[1] if stated else ""


def is_rest(record: Record) -> bool:
    task = _stated_task(record)
    return bool(_REST.fullmatch(task) or _REST_INSIDE.search(task))


def task_of(record: Record) -> str:
    """Return the task that a run's name states, unless it is rest."""
    return "" if is_rest(record) else _stated_task(record)


def condition_files(folder: Path) -> list[Path]:
    """List a folder's three-column files."""
    files = [path for path in _text_files(folder) if suffix_of(path) == ".txt"]
    if folder.parent.name.startswith("tfMRI_"):
        return [path for path in files if not _INSIDE_HCP_BLOCKS.fullmatch(path.stem)] or files
    return files


def unread_files(folder: Path) -> list[Path]:
    """List the other files of such a folder that could hold events."""
    return [path for path in _text_files(folder) if suffix_of(path) != ".txt"]


def _text_files(folder: Path) -> list[Path]:
    paths = (folder / name for name in sorted(Folder(folder).names))
    return [
        path
        for path in paths
        if suffix_of(path) in (*TEXT_SUFFIXES, "")
        and not _NOT_EVENTS.fullmatch(stem_of(path))
        and not path.is_dir()
    ]


def find_events(record: Record) -> FoundEvents:
    found = _search(record)
    if is_rest(record):  # some data sets give their resting runs a placeholder
        return FoundEvents(of_rest=None if found.doubt else next(iter(found.files), None))
    return found


def _search(record: Record) -> FoundEvents:
    stem, folder = stem_of(record.path), Folder(record.path.parent)
    task, entities = _stated_task(record), _entities(stem)
    if (own := folder.path / f"{stem}{_ENDING}").exists():
        return FoundEvents((own,))
    if task and (folder.path / "EVs").is_dir() and condition_files(folder.path / "EVs"):
        return FoundEvents((folder.path / "EVs",))
    if "sub" not in entities:
        return FoundEvents()
    if not task:
        return _by_subject_and_run(stem, folder)
    found = _in_nearest_dataset(entities, folder, _inherited)
    if len(found) > 1:
        return FoundEvents(doubt=f"Two data sets have events for it: {found[0]} and {found[1]}.")
    return FoundEvents(tuple(found))


def raw_image_of(record: Record) -> Path | None:
    """Find the image that the scanner stored, whose volumes a task's onsets count."""
    entities = _entities(stem_of(record.path))
    if not {"sub", "task"} <= set(entities):
        return None
    found = _in_nearest_dataset(entities, Folder(record.path.parent), _raw_image)
    return found[0] if len(found) == 1 and found[0] != record.path else None


def fmriprep_table_of(record: Record) -> Path | None:
    """Find the run's confounds, beside it or in the fMRIPrep folder that it was made from."""
    entities, folder = _entities(stem_of(record.path)), Folder(record.path.parent)
    if "sub" not in entities:
        return None
    root = _root_of(entities, folder)
    beside = (root.parent, root.parent / "derivatives", root.parent.parent, root / "sourcedata")
    usual = [top / x for top in beside for x in Folder(top).names if "fmriprep" in x.lower()]
    for datasets in ([root], _linked(root), usual):
        places = (_func_folder(entities, dataset) for dataset in datasets)
        tables = {_most_specific(entities, Folder(place), *_CONFOUNDS) for place in places}
        if found := {Path(os.path.realpath(table)): table for table in tables if table}:
            return found.popitem()[1] if len(found) == 1 else None
    return None


def _entities(stem: str) -> dict[str, str]:
    pairs = re.findall(r"(?:^|_)([a-z]+)-([A-Za-z0-9+]+)(?=_|$)", stem)
    return {key: value.lstrip("0") if key == "run" else value for key, value in pairs}


def _root_of(entities: dict[str, str], folder: Folder) -> Path:
    subject = f"sub-{entities['sub']}"
    above = (p.parent for p in (folder.path, *folder.path.parents[:2]) if p.name == subject)
    return folder.dataset or next(above, folder.path)


def _func_folder(entities: dict[str, str], root: Path) -> Path:
    subject = root / f"sub-{entities['sub']}"
    return (subject / f"ses-{entities['ses']}" if "ses" in entities else subject) / "func"


def _in_nearest_dataset(entities: dict[str, str], folder: Folder, find: _Finder) -> list[Path]:
    """Look in the run's own data set, then in its raw data, and then in all that lie beside."""
    root = _root_of(entities, folder)
    for raw in (root, *_raw_datasets(root)):
        if found := find(entities, raw, folder.path if raw == root else None):
            return [found]
    return [found for raw in _siblings(root) if (found := find(entities, raw, None))]


def _inherited(entities: dict[str, str], root: Path, own: Path | None) -> Path | None:
    """Follow BIDS: the nearest file whose name says nothing that the run's does not."""
    func = _func_folder(entities, root)
    nearest_first = (own, func, func.parent, root / f"sub-{entities['sub']}", root)
    folders = map(Folder, dict.fromkeys(filter(None, nearest_first)))
    return next(filter(None, (_most_specific(entities, x, _ENDING) for x in folders)), None)


def _raw_image(entities: dict[str, str], root: Path, own: Path | None) -> Path | None:
    raw = {key: value for key, value in entities.items() if key in _RAW_ENTITIES}
    folder = Folder(_func_folder(entities, root))
    return _most_specific({"echo": "1", "part": "mag"} | raw, folder, *_IMAGES)


def _most_specific(entities: dict[str, str], folder: Folder, *endings: str) -> Path | None:
    named = {}
    for name in sorted(folder.names):
        for ending in (ending for ending in endings if f"_{name}".endswith(ending)):
            start = f"_{name}".removesuffix(ending)
            own = _entities(start)
            # A name without a task must be BIDS throughout, as events.tsv and not my_events.tsv.
            if ("task" in own or len(own) == start.count("_")) and own.items() <= entities.items():
                named[name] = len(own)
    return folder.path / max(named, key=named.__getitem__) if named else None


def _linked(root: Path) -> list[Path]:
    """List the data sets that a derivative's description links to, the raw one first."""
    with suppress(ValueError, OSError, LookupError, TypeError, AttributeError):
        links = read_json(root / "dataset_description.json")["DatasetLinks"]
        ordered = sorted(links, key=lambda name: name != "raw")
        return [Path(os.path.abspath(root / links[x].removeprefix("file://"))) for x in ordered]
    return []


def _raw_datasets(root: Path) -> Iterator[Path]:
    """Go through the places where BIDS and its apps keep a derivative's raw data."""
    for linked in _linked(root):
        yield from (linked, *_linked(linked)[:1])  # XCP-D links to fMRIPrep, and that to the raw
    yield from (root / "sourcedata" / name for name in ("raw", "rawdata", "bids", ""))
    for above in root.parents[:4]:
        if above.name == "derivatives":
            yield from (above.parent / name for name in ("", "sourcedata/raw"))
    if (root.parent / "dataset_description.json").is_file() or root.name == "derivatives":
        yield root.parent


def _siblings(root: Path) -> list[Path]:
    """List the folders beside a derivative's, or beside the `derivatives` that holds it."""
    top = next((above for above in root.parents[:3] if above.name == "derivatives"), root)
    names = sorted(Folder(top.parent).names - {top.name})
    beside = [top.parent / name for name in names] if len(names) <= _MAX_SIBLINGS else []
    usual = re.compile(r"raw.*|bids.*|nifti", re.I)
    return [path for path in beside if usual.fullmatch(path.name) or _is_raw(path)]


def _is_raw(folder: Path) -> bool:
    try:
        description = read_json(folder / "dataset_description.json")
    except (ValueError, OSError):
        return False
    return bool(description.get("DatasetType", "raw") == "raw")


def _by_subject_and_run(stem: str, folder: Folder) -> FoundEvents:
    """Match names that are not quite BIDS, as sub-01_ts_run_03 beside sub-01_task-a_run-3."""

    def occasion(name: str) -> set[tuple[str, str]]:
        words = re.findall(r"(?:^|_)(sub|ses|run)[-_]?0*([A-Za-z0-9+]+)(?=[_.]|$)", name)
        return set(words)

    if re.search("rest", stem, re.I):
        return FoundEvents()
    events = (path for path in folder.starting(stem.partition("_")[0]) if path.match(f"*{_ENDING}"))
    fitting = [path for path in events if occasion(path.name) == occasion(stem)]
    if len(fitting) != 1:
        return FoundEvents()
    return FoundEvents((fitting[0],), f"{fitting[0].name} has the same subject and run.")
