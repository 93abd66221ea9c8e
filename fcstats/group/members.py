"""Whose each result is, and whether its regions fit those of the others."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._messages import either, name_some, notify
from fcstats._types import Array
from fcstats.inputs.producers.settling import identify
from fcstats.results import comparison
from fcstats.results.atlases import regions_fit
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.opening import load_connectivity
from fcstats.stats.repeats import matching_signatures

GROUP_TESTS = ("random effects", "combined", "prevalence")
ACROSS_SUBJECTS = (*GROUP_TESTS, comparison.TEST)


class Regions:
    """Every region of a cohort, in the order in which they were met."""

    def __init__(self) -> None:
        self.position: dict[str, int] = {}
        self._networks: dict[str, str] = {}
        self._coords: dict[str, Array] = {}

    def add(self, result: Connectivity) -> list[int]:
        """Give the positions of a result's regions."""
        self._networks.update(zip(result.labels, result.networks or (), strict=False))
        if result.coords is not None:
            self._coords = dict(zip(result.labels, result.coords, strict=True)) | self._coords
        return [self.position.setdefault(label, len(self.position)) for label in result.labels]

    @property
    def labels(self) -> list[str]:
        return list(self.position)

    def described(self, first: Connectivity) -> dict[str, Any]:
        """Give the fields by which a result across subjects describes its regions."""
        labels, n = self.labels, len(self.position)
        return {
            "labels": labels,
            "networks": [self._networks[x] for x in labels] if len(self._networks) == n else None,
            "coords": np.array([self._coords[x] for x in labels])
            if len(self._coords) == n
            else None,
            "parcels": first.parcels if first.labels == labels else None,
            "stored_sets": replace(first.stored_sets, own=None) if first.stored_sets else None,
        }


def as_result(item: Any) -> Connectivity:
    if isinstance(item, Connectivity):
        return item
    if not isinstance(item, str | PathLike):
        raise ValueError(
            f"results must hold what connectivity returns, or the paths of saved results; got "
            f"{type(item).__name__}. A bare matrix has no p-values or degrees of freedom."
        )
    return load_connectivity(item)


def origin_of(result: Connectivity) -> dict[str, Any]:
    """Keep what a result's settings say of its input."""
    keys = ("subject", "subject_is_guess", "scan", "sources", "signatures")
    return {key: result.settings[key] for key in keys if key in result.settings}


def check_fit(first: Connectivity, result: Connectivity, number: int, known: list[str]) -> None:
    """Refuse a result that cannot join the first one. `known` holds the regions so far."""
    which = f"Results {source_of(first.settings, 1)} and {source_of(result.settings, number)}"
    if result.test in ACROSS_SUBJECTS:
        raise ValueError("A group result cannot be combined again. Give the subjects' results.")
    if (result.kind, result.test) != (first.kind, first.test):
        raise ValueError(
            f"{which} differ: {first.kind} ({first.test} test) and {result.kind} "
            f"({result.test} test). Combine one kind and test at a time."
        )
    if first.settings.get("by_network") != result.settings.get("by_network"):
        raise ValueError(f"{which} differ: only one holds means by network. Compute them alike.")
    if first.settings.get("require_lead") != result.settings.get("require_lead"):
        raise ValueError(f"{which} differ: only one requires a lead. Compute them alike.")
    if neighbors_id(first.settings) != neighbors_id(result.settings):
        raise ValueError(f"{which} {other_neighbors()}")
    if result.delay is not None and len({not r.settings.get("t_r") for r in (first, result)}) > 1:
        raise ValueError(
            f"{which} have their delays in seconds and in volumes. Give every series its TR."
        )
    if not regions_fit(result.labels, known or result.labels):
        raise ValueError(
            f"{which} cannot be matched by label ({len(first.labels)} regions from "
            f"{first.labels[0]!r}, {len(result.labels)} from {result.labels[0]!r}). Use one "
            "atlas, and give the regions names."
        )


def neighbors_id(settings: dict[str, Any]) -> str | None:
    return (settings.get("neighbors") or {}).get("id")


def other_neighbors() -> str:
    remedy = either(
        "Choose them once with select_neighbors, and give those to connectivity for every subject.",
        "Run all inputs into one folder with --neighbors auto, or give each run the same "
        "--neighbors FILE.",
    )
    return (
        "were conditioned on different neighbours, so their edges ask different questions and "
        f"would differ for that reason alone. {remedy}"
    )


def is_guess(settings: dict[str, Any]) -> bool:
    """Tell a subject that one file's name could not settle. The first release saved a path."""
    subject = str(settings.get("subject", ""))
    is_path = "scan" not in settings and ("/" in subject or "\\" in subject)
    unsure = settings.get("subject_is_guess") or is_path
    return bool(unsure and settings.get("sources"))


def subjects_of(results: Sequence[dict[str, Any]]) -> list[Hashable]:
    """Name the subject of each result's settings. One with no file is a subject of its own."""
    subjects: list[Hashable] = [s.get("subject", (i,)) for i, s in enumerate(results)]
    unsure = [i for i, settings in enumerate(results) if is_guess(settings)]
    records = identify([Path(results[i]["sources"][0]) for i in unsure])
    # These results were given as one group, so one scan in two variants is two people.
    variants = defaultdict(set)
    for record in records:
        variants[record.subject, record.scan].add(record.variant)
    apart = any(len(found) > 1 for found in variants.values())
    files = defaultdict(set)
    for i, record in zip(unsure, records, strict=True):
        subjects[i] = f"{record.variant}_{record.subject}" if apart else record.subject
        files[subjects[i]].add(record.path.name)
    if shared := [(subject, names) for subject, names in files.items() if len(names) > 1]:
        subject, names = shared[0]
        notify(
            "guessed-subjects",
            f"Subjects were guessed from the files' names: {name_some(sorted(names), 3)} are taken "
            f"for one, {subject}. If that is wrong, say whose each result is with subjects.",
        )
    return subjects


def warn_of_copies(results: Sequence[dict[str, Any]], subjects: Sequence[Hashable]) -> None:
    """Name the results of different subjects whose inputs are one scan."""
    signed = [(i, text) for i, s in enumerate(results) for text in s.get("signatures", [])]
    pairs = {(signed[a][0], signed[b][0]) for a, b in matching_signatures([t for _, t in signed])}
    names = [
        " and ".join(Path(results[i]["sources"][0]).name for i in pair)
        for pair in sorted(pairs)
        if subjects[pair[0]] != subjects[pair[1]]
    ]
    if names:
        notify(
            "one-scan-twice",
            f"These inputs look like one scan under two subjects' names: {name_some(names, 5)}. "
            "They count as two people here, so leave one of each out.",
        )


def source_of(settings: dict[str, Any], number: int) -> str:
    """Name a result in a message, by its input where it has one."""
    sources = settings.get("sources")
    return f"{number} ({Path(sources[0]).name})" if sources else str(number)
