"""The rules that hold for every producer: one version of each scan, and no two alike."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.producers import describe_all, plain
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import joined
from fcstats.inputs.producers.subjects import guess_subjects

JOINED = "it joins runs that are taken one by one"


def identify(paths: Sequence[Path]) -> list[Record]:
    """Describe files that were named one by one, and so are all taken."""
    return resolve(describe_all(Path(os.path.abspath(path)) for path in paths))


def choose(records: list[Record]) -> list[Record]:
    """Mark what a search of a folder passes over, beyond what each producer has marked."""
    owners = {r.owns: r.producer for r in records if r.owns and not r.passed_over}
    best: dict[tuple[object, ...], Record] = {}
    for record in records:
        if record.version_of and not record.passed_over:
            key = _versions(record)
            best[key] = min(best.get(key, record), record, key=lambda rival: rival.rank)
    taken = [
        record
        for record in records
        if not record.passed_over and (not record.version_of or best[_versions(record)] is record)
    ]
    repeated = _repeated_runs(taken)
    doubled = joins_of_other_records(records)

    def reason(record: Record) -> str:
        if record.passed_over:
            return record.passed_over
        if record.producer == plain.NAME:
            owner = next((owners[p] for p in record.path.parents if p in owners), None)
            return f"not one of {owner}'s series" if owner else ""
        if record.version_of and best[_versions(record)] is not record:
            return f"the same scan as {_named_beside(best[_versions(record)].path, record.path)}"
        if record.path in doubled and len(record.acquisitions) < 2:  # it does not list its runs
            return JOINED
        return repeated.get(record.path, "")

    return [replace(record, passed_over=reason(record)) for record in records]


def joins_of_other_records(records: Iterable[Record]) -> set[Path]:
    """Find the joined files of which some run is there by itself, in the same visit."""
    runs, wholes = defaultdict(list), []
    for record in records:
        if record.joined:
            wholes.append(record)
        elif record.scan:
            runs[record.place, record.subject, record.variant].append(set(record.scan.split("_")))
    return {
        whole.path
        for whole in wholes
        for words in runs[whole.place, whole.subject, whole.variant]
        if set(filter(None, whole.covers.split("_"))) <= words
    }


def _versions(record: Record) -> tuple[object, ...]:
    if record.acquisitions:
        return record.place, record.subject, record.acquisitions, record.version_of
    return record.path.parent, record.subject, record.scan, record.version_of


def _named_beside(path: Path, other: Path) -> str:
    """Return a file's name, and the first of its folders that the other file does not lie in."""
    apart = [part for part in path.parent.parts if part not in other.parent.parts]
    return f"{path.name} in {apart[0]}" if apart else path.name


def _repeated_runs(records: list[Record]) -> dict[Path, str]:
    """Where joined files list their runs, say which files to pass over so that each counts once.

    A joined file gives way to its runs, unless it has one that they lack or is cleaner than they.
    """
    alike = defaultdict(list)
    for record in records:
        if record.acquisitions:
            alike[record.place, record.subject, record.version_of or record.variant].append(record)
    reasons = {}
    for some in alike.values():
        single = {r.acquisitions[0]: r for r in some if len(r.acquisitions) == 1}
        held: set[str] = set()
        for whole in sorted(some, key=lambda r: (not r.cleaned, -len(r.acquisitions))):
            runs = whole.acquisitions
            if len(runs) == 1:
                continue
            parts = [single[run] for run in runs if run in single]
            if held & set(runs):
                reasons[whole.path] = "another joined file holds its runs"
            elif len(parts) == len(runs) and all(part.cleaned >= whole.cleaned for part in parts):
                reasons[whole.path] = JOINED
            else:
                held |= set(runs)
                reasons |= {part.path: f"it is a part of {whole.path.name}" for part in parts}
    return reasons


def resolve(records: list[Record]) -> list[Record]:
    """Guess the subjects that no name marks, and make every remaining difference a variant."""
    unmarked = [record for record in records if not record.subject]
    guessed = guess_subjects(unmarked)
    alone = len({record.subject for record in guessed}) < 2
    filled = iter(guessed)
    records = [r if r.subject else replace(next(filled), alone=alone) for r in records]
    return _apart(_apart(_without_serial_numbers(records), by_folder=True), by_folder=False)


def _without_serial_numbers(records: list[Record]) -> list[Record]:
    """A number that only one subject has, as a job's or a date, is not a way of processing."""
    alike = defaultdict(list)
    for record in records:
        alike[record.family, re.sub(r"\d+", "#", record.variant)].append(record)
    shared = {}
    for some in alike.values():
        pairs = {(record.subject, record.variant) for record in some}
        subjects, variants = ({pair[side] for pair in pairs} for side in (0, 1))
        if len(pairs) == len(subjects) == len(variants) >= 3:
            common = set.intersection(*(set(variant.split("_")) for variant in variants))
            for record in some:
                shared[record.path] = joined(*(w for w in record.variant.split("_") if w in common))
    return [replace(r, variant=shared.get(r.path, r.variant)) for r in records]


def _apart(records: list[Record], *, by_folder: bool) -> list[Record]:
    """If a subject has one variant in two folders, or one scan in two formats, those differ."""

    def mark(record: Record) -> tuple[str, ...]:
        return record.place if by_folder else (suffix_of(record.path).strip("."),)

    seen, marks = defaultdict(set), defaultdict(set)
    for record in records:
        seen[record.variant, record.subject, "" if by_folder else record.scan].add(mark(record))
        marks[record.variant].add(mark(record))
    split = {variant for (variant, *_), found in seen.items() if len(found) > 1}
    shared = {variant: set.intersection(*map(set, marks[variant])) for variant in split}
    return [
        replace(r, variant=joined(r.variant, *(w for w in mark(r) if w not in shared[r.variant])))
        if r.variant in split
        else r
        for r in records
    ]


def side_by_side(records: list[Record]) -> list[Record]:
    """Make one record of the files that each hold one region of a scan."""
    merged: dict[object, Record] = {}
    for position, record in enumerate(records):
        key = (record.path.parent, record.scan) if record.one_region else position
        if first := merged.get(key):
            record = replace(first, partners=(*first.partners, record.path))
        merged[key] = record
    return list(merged.values())
