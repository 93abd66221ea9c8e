"""Guess whose each file is where no name marks it, by comparing the names with each other."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import LIKELY, joined, split_scan
from fcstats.inputs.producers.shared_ids import are_different_people

_PADDED = re.compile(r"(?<!\d)0\d|\d{5}")
_SHORT = re.compile(r"[spcnh]?\d+", re.I)


@dataclass(frozen=True)
class _Words:
    """A file's folders and then the words of its name, with those that differ between files."""

    words: list[str]
    n_folders: int
    varying: list[int]

    def differing(self) -> list[str]:
        return [self.words[i] for i in self.varying]


def guess_subjects(records: list[Record]) -> list[Record]:
    """Fill in subject and variant. Only what differs between the paths counts, not their start."""
    if not records:
        return []
    split = [[*record.place, *_words_of(record.variant)] for record in records]
    shared = set.intersection(*map(set, split))
    names = [
        _Words(words, len(record.place), [i for i, word in enumerate(words) if word not in shared])
        for record, words in zip(records, split, strict=True)
    ]
    positions = _by_identifier(names) or _by_position(names)
    if positions is None:
        return [_whole_name(record, name) for record, name in zip(records, names, strict=True)]

    # What stands before the identifier, such as a site, is a variant only if someone has two.
    crossed = bool(_namesakes(records, names, positions, lead=True)[1])
    people = None  # whether the words that tell people apart lead, if any do
    for lead in (False, True):
        if are_different_people(*_namesakes(records, names, positions, lead), lead):
            people = lead
    guessed = []
    for record, name, at in zip(records, names, positions, strict=True):
        if at is None:
            guessed.append(_whole_name(record, name))
        elif people is None:
            guessed.append(_around(record, name, at, crossed))
        else:
            guessed.append(_with_group(record, name, at, lead=people))
    return guessed


def _beside(name: _Words, at: int, lead: bool) -> list[int]:
    """Return the places of the differing words before the identifier, or of the one after it."""
    return [i for i in name.varying if (i < at if lead else i == at + 1)]


def _namesakes(
    records: list[Record], names: list[_Words], positions: list[int | None], lead: bool
) -> tuple[set[str], list[tuple[Path, Path]]]:
    """Find the files that share an identifier, and the words that tell them apart."""
    files: defaultdict[str, dict[tuple[str, ...], Path]] = defaultdict(dict)
    for record, name, at in zip(records, names, positions, strict=True):
        if at is not None:
            words = tuple(name.words[i] for i in _beside(name, at, lead))
            files[name.words[at]].setdefault(words, record.path)
    shared = [found for found in files.values() if len(found) > 1]
    if not shared:
        return set(), []
    first, second = list(shared[0])[:2]
    pairs = [(found[first], found[second]) for found in shared if {first, second} <= set(found)]
    return set(first) ^ set(second), pairs


def _with_group(record: Record, name: _Words, at: int, lead: bool) -> Record:
    """Make the words that tell namesakes apart a part of the subject."""
    own = sorted([at, *_beside(name, at, lead)])
    rest = replace(name, varying=[i for i in name.varying if i not in own])
    guessed = _around(record, rest, at, crossed=True)
    return replace(guessed, subject="_".join(name.words[i] for i in own))


def _words_of(text: str) -> list[str]:
    text = LIKELY.sub(lambda match: "_" + re.sub(r"[_-]", "", match[1]), text)
    return [word for word in re.split(r"[_. ]+", text) if word]


def _by_identifier(names: list[_Words]) -> list[int | None] | None:
    """Find in each name the first word that looks like an identifier: 0050003, HC07, s1."""
    words = {word for name in names for word in name.differing() if not LIKELY.fullmatch(word)}
    padded = {_shape(word) for word in words if _PADDED.search(word)}
    short = {_shape(word) for word in words if _SHORT.fullmatch(word)}
    for shapes in (padded, short):
        positions = [
            next((i for i in name.varying if _shape(name.words[i]) in shapes), None)
            for name in names
        ]
        found = {n.words[at] for n, at in zip(names, positions, strict=True) if at is not None}
        # Fewer plain numbers than first words are sizes, as in ann_100, ann_200 and bob_100.
        first = {name.differing()[0] for name in names if name.varying}
        if found and (shapes is padded or "#" not in shapes or len(found) >= len(first)):
            return positions
    # One subject's files, such as s01_raw and s01_clean, all start with the same identifier.
    starts = {tuple(name.words[name.n_folders : name.n_folders + 1]) for name in names}
    start = "".join(starts.pop()) if len(starts) == 1 else ""
    one_folder = not any(name.varying and name.varying[0] < name.n_folders for name in names)
    if len(names) > 1 and one_folder and re.fullmatch(r"[A-Za-z]{0,3}0\d+|[sp]\d+", start, re.I):
        return [name.n_folders for name in names]
    return None


def _shape(word: str) -> str:
    return re.sub(r"\d+", "#", word)


def _by_position(names: list[_Words]) -> list[int | None] | None:
    """Where names cross, as ann_aal, ann_ho, bob_aal and bob_ho do, take the most varied word."""
    rows = [name.differing() for name in names]
    if len({len(row) for row in rows}) > 1 or len(rows[0]) < 2:
        return None
    columns = [set(column) for column in zip(*rows, strict=True)]
    numbering = [all(map(LIKELY.fullmatch, column)) for column in columns]
    end = numbering.index(True) if any(numbering) else len(columns)
    best = max(range(max(end, 1)), key=lambda j: len(columns[j]))
    others = {(*row[:best], *row[best + 1 :]) for row in rows}
    n_names = len(set(map(tuple, rows)))
    if len(columns[best]) == n_names or (len(others) == n_names and not any(numbering)):
        return None
    return [name.varying[best] for name in names]


def _around(record: Record, name: _Words, at: int, crossed: bool) -> Record:
    identifier, in_folder = name.words[at], at < name.n_folders
    start = [] if crossed or in_folder else name.words[name.n_folders : at]
    rest = "_".join(name.words[i] for i in name.varying if i > at or (crossed and i < at))
    if len(identifier) > 3:  # a shorter one may be part of another word
        rest = rest.replace(identifier, "")
    scan, variant = split_scan(rest, likely=True)
    guess = "the folder that differs" if in_folder else "the part of the name that tells them apart"
    return replace(
        record,
        subject="_".join([*start, identifier]),
        guess=guess,
        aliases=(identifier, record.variant),
        scan=joined(record.scan, *scan),
        variant=variant,
        place=(),
    )


def _whole_name(record: Record, name: _Words) -> Record:
    folders = [name.words[i] for i in name.varying if i < name.n_folders]
    named = any(i >= name.n_folders for i in name.varying)
    if folders and not named:
        subject, guess = joined(*folders), "the folder that differs"
    else:
        subject = joined(*folders, record.variant) or "".join(record.place[-1:])
        guess = "the name, less words for runs and sessions"
    return replace(
        record, subject=subject, guess=guess, aliases=(record.variant,), variant="", place=()
    )
