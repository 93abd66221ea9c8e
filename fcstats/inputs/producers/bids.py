"""BIDS names, for the producers that use them and for derivatives that we have never seen."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.producers import plain
from fcstats.inputs.producers.json_keys import read_sidecars
from fcstats.inputs.producers.listing import Folder
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import joined, split_folders, split_scan

_SCAN = ("ses", "acq", "ce", "dir", "run")
_SOURCE = ("sub", "task", "rec", *_SCAN)  # what a derivative keeps of its raw file's name
_FAMILY = ("task", "space", "seg", "atlas", "desc", "hash")
_CLEANED = re.compile(r"denoise|clean|resid|regress|aroma", re.I)


@dataclass(frozen=True)
class Name:
    entities: dict[str, str]
    words: tuple[str, ...]  # what is not a key-value pair; the last is the suffix

    @property
    def suffix(self) -> str:
        return self.words[-1] if self.words else ""

    def only(self, keys: tuple[str, ...]) -> dict[str, str]:
        return {key: self.entities[key] for key in keys if key in self.entities}

    def text(self, keys: tuple[str, ...]) -> str:
        return joined(*(f"{key}-{value}" for key, value in self.only(keys).items()))


def parse(path: Path) -> Name | None:
    """Split a name that starts with sub-."""
    if not re.match(r"sub-[A-Za-z0-9+]+(_|$)", stem_of(path)):
        return None
    pairs = [(word, re.fullmatch(r"([a-z]+)-(.+)", word)) for word in stem_of(path).split("_")]
    return Name(
        {pair[1]: pair[2] for _, pair in pairs if pair},
        tuple(word for word, pair in pairs if not pair),
    )


def companions(name: Name, folder: Folder, wanted: Callable[[str], bool]) -> list[Path]:
    """Find the files beside this one that come from the same scan, and do not contradict it."""
    found = []
    for path in folder.starting(f"sub-{name.entities['sub']}"):
        other = parse(path) if wanted(path.name) else None
        if other is None or other.only(_SOURCE) != name.only(_SOURCE):
            continue
        keys = ("hash", "echo", "part", "setting")
        if all(name.entities.get(key, value) == value for key, value in other.only(keys).items()):
            found.append(path)
    return found


def fmriprep_confounds(name: Name, folder: Folder) -> Path | None:
    endings = r".*(desc-confounds_(timeseries|regressors)|bold_confounds)\.tsv"
    return next(iter(companions(name, folder, lambda n: bool(re.fullmatch(endings, n)))), None)


def record(
    path: Path, name: Name, folder: Folder, producer: str, *, copies: tuple[str, ...] = ()
) -> Record:
    """Fill in what the name says. Files that differ only in `copies` hold the same series."""
    subject = name.entities["sub"]
    others = [f"{k}-{v}" for k, v in name.entities.items() if k not in ("sub", *_SCAN, *copies)]
    known = [word for word in others if word.partition("-")[0] in _FAMILY]
    unknown = [word for word in others if word not in known]
    words = [word for word in name.words if word not in ("bold", "timeseries")]
    scan, rest = split_scan("_".join([*unknown, *words]), likely=True)
    outside = _n_outside(folder, subject)
    in_folders, place = split_folders(path.parent.parts[outside:], f"sub-{subject}")
    place = (*path.parent.parts[:outside], *place)
    family = name.text(_FAMILY)
    sidecars = folder.sidecars(stem_of(path))
    return Record(
        path=path,
        producer=producer,
        name=stem_of(path),
        subject=subject,
        scan=joined(*in_folders, *name.text(_SCAN).split("_"), *scan),
        variant=joined(family, rest),
        family=family,
        place=place,
        atlas=name.entities.get("seg") or name.entities.get("atlas", ""),
        space=name.entities.get("space", ""),
        time_axis=0 if name.suffix == "timeseries" and suffix_of(path) == ".tsv" else None,
        sidecars=sidecars,
        upstream=partial(read_sidecars, sidecars),
    )


def _n_outside(folder: Folder, subject: str) -> int:
    """Count the folders whose names say nothing of a scan, because they lie above the data set."""
    parts = folder.path.parts
    if folder.dataset:
        return len(folder.dataset.parts)
    # With no description to mark it, the top folder may itself be a session's: ses-1/sub-01.
    own = [i for i, part in enumerate(parts) if part.partition("_")[0] == f"sub-{subject}"]
    if own and own[-1] >= len(parts) - 3:
        return own[-1] - 1
    return len(parts) - 1 - (parts[-1] == "func")


def unless_series(found: Record, folder: Folder, is_series: bool) -> Record:
    """A pipeline's folder holds much besides series."""
    if is_series:
        return replace(found, owns=folder.dataset or folder.path)
    return replace(found, passed_over=f"not one of {found.producer}'s series")


def describe(path: Path, folder: Folder) -> Record | None:
    name = parse(path)
    if name is None:
        return None
    found = record(path, name, folder, "BIDS")
    confounds = fmriprep_confounds(name, folder)
    cleaned = bool(_CLEANED.search(name.entities.get("desc", "") + "".join(name.words)))
    found = replace(
        found,
        cleaned=cleaned,
        confounds=None if cleaned else confounds,
        motion=confounds or plain.motion_beside(path, folder),
    )
    if name.suffix != ("bold" if is_dense(path) else "timeseries"):
        values = "_".join(name.entities.get(key, "") for key in ("stat", "recording"))
        reason = plain.why_not_series(path, joined(*name.words, values))
        return replace(
            found, producer=plain.NAME, passed_over=reason, time_axis=plain.time_axis(path)
        )
    if name.entities.get("desc") in ("confounds", "motion", "physio"):
        return replace(found, passed_over="a table of confounds")
    return unless_series(found, folder, True)
