"""Take in a cohort's results one at a time, as a group and a comparison both do."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import by_majority, either, name_some, notify
from fcstats._types import Array
from fcstats.group.members import ACROSS_SUBJECTS, neighbors_id, other_neighbors, subjects_of
from fcstats.group.scan_warnings import repeat_warnings
from fcstats.results.atlases import regions_fit, same_atlas
from fcstats.results.connectivity import Connectivity
from fcstats.series.cleaning import Cleaning, unlike
from fcstats.series.timeseries import numbered
from fcstats.series.timing import TIMING, check_cohort_timing
from fcstats.stats.adjustment import Adjustment
from fcstats.stats.duplicates import matching_signatures

_ORIGIN = ("subject", "subject_is_guess", "scan", "sources", "signatures", "condition")


class CohortAligner:
    """Checks that each result fits the first, lines up their regions, and finds the copies."""

    first: Connectivity

    def __init__(self) -> None:
        self.origins: list[dict[str, Any]] = []  # what each one's settings say of its input
        self.originals: list[int] = []  # for each one, the first result with the same numbers
        self._first_with: dict[Hashable, int] = {}
        self._position: dict[str, int] = {}
        self._networks: dict[str, str] = {}
        self._coords: dict[str, Array] = {}
        self._with_stand_ins: set[int] = set()
        self._cleanings: list[Cleaning] = []
        self._adjusted: list[bool] = []
        self._warnings: list[dict[str, str]] = []
        self._timings: list[dict[str, Any] | None] = []
        self._odd: set[int] = set()  # whose regions only partly match the first's

    @property
    def labels(self) -> list[str]:
        """Every region of the cohort, in the order in which they were met."""
        return list(self._position)

    def add(self, result: Connectivity) -> Array:
        """Give the positions of the result's regions among those of the cohort."""
        number = len(self.origins)
        if not number:
            self.first = result
        known = self.labels
        index = np.array([self._position.setdefault(x, len(self._position)) for x in result.labels])
        self.note(result.settings, _digest(result, index))
        which = f"Results {self.name(0)} and {self.name(number)}"
        _check_fit(self.first, result, which, known)
        large = min(len(result.labels), len(self.first.labels)) >= 10  # or one lost region is many
        if large and not same_atlas(result.labels, self.first.labels):
            self._odd.add(number)
        if result._has_stand_ins:
            self._with_stand_ins.add(number)
        self._networks.update(zip(result.labels, result.networks or (), strict=False))
        if result.coords is not None:
            self._coords = dict(zip(result.labels, result.coords, strict=True)) | self._coords
        return index

    def note(self, settings: dict[str, Any], digest: Hashable) -> None:
        """Keep what a result's settings say of its scan. Copies have one `digest`."""
        self.originals.append(self._first_with.setdefault(digest, len(self.origins)))
        self.origins.append({key: x for key, x in settings.items() if key in _ORIGIN})
        self._cleanings.append(Cleaning.from_settings(settings))
        self._adjusted.append(Adjustment.of_result(settings) is not None)
        self._warnings.append(settings.get("warnings", {}))
        self._timings.append(settings.get(TIMING))

    def regions(self) -> dict[str, Any]:
        """Give the fields by which a result across subjects describes its regions."""
        labels, first = self.labels, self.first
        networks = [self._networks[label] for label in labels if label in self._networks]
        coords = [self._coords[label] for label in labels if label in self._coords]
        return {
            "labels": labels,
            "networks": networks if len(networks) == len(labels) else None,
            "coords": np.array(coords) if len(coords) == len(labels) else None,
            "parcels": first.parcels if first.labels == labels else None,
            "stored_sets": replace(first.stored_sets, own=None) if first.stored_sets else None,
        }

    def people(self, given: Sequence[Hashable] | None) -> tuple[list[list[int]], list[Hashable]]:
        """Give each subject's results, and each result's subject, for a group."""
        inferred = self.origins
        self.check_subjects(given)
        subjects = subjects_of(inferred) if given is None else list(given)
        # The same numbers under two names are one subject.
        for copy, original in enumerate(self.originals):
            kept, merged = subjects[original], subjects[copy]
            if kept != merged and "sources" in inferred[copy]:
                both = f"{self.name(original)} and {self.name(copy)}"
                notify(
                    "identical-results", f"Results {both} are identical, and count as one subject."
                )
            if kept != merged:
                subjects = [kept if subject == merged else subject for subject in subjects]
        self.warn_of_copies(range(len(subjects)), subjects)
        self.warn_of_stand_ins(range(len(subjects)))
        self.warn_of_scans(range(len(subjects)), subjects)
        members: dict[Hashable, list[int]] = {}
        for number, subject in enumerate(subjects):
            members.setdefault(subject, []).append(number)
        if len(members) < 2:
            raise ValueError(
                f"A group needs two or more subjects; these {len(inferred)} results come from "
                f"{len(members)}. If that is wrong, say whose each one is with subjects."
            )
        return list(members.values()), subjects

    def condition(self) -> dict[str, str]:
        """Give a group's setting, if all its results are of one condition."""
        conditions = sorted({origin.get("condition", "") for origin in self.origins})
        if len(conditions) > 1:
            names = name_some((name or "whole runs" for name in conditions), 3)
            notify(
                "conditions-averaged",
                f"Results of different conditions are averaged: {names}. Give one condition's, or "
                "test their difference with compare.",
            )
        return {"condition": conditions[0]} if len(conditions) == 1 and conditions[0] else {}

    def whose_results(self, given: Sequence[Hashable] | None) -> pd.Series:
        """Give each result's subject, for a comparison."""
        if given is None and not all("subject" in origin for origin in self.origins):
            raise ValueError(
                "These results did not come from files, so nothing says whose they are. Give "
                "subjects, with each one's identifier in the participants table."
            )
        self.check_subjects(given)
        return pd.Series(subjects_of(self.origins) if given is None else list(given), dtype=object)

    def check_subjects(self, subjects: Sequence[Hashable] | None) -> None:
        if subjects is not None and len(subjects) != len(self.origins):
            raise ValueError(
                f"subjects has {len(subjects)} entries for {len(self.origins)} results."
            )

    def name(self, number: int) -> str:
        return numbered(self.origins[number], number + 1)

    def warn_of_copies(self, used: Collection[int], subjects: Sequence[Hashable]) -> None:
        """Name different subjects who have one scan: the same numbers, or inputs that agree."""
        signed = [(i, text) for i in used for text in self.origins[i].get("signatures", [])]
        agreeing = matching_signatures([text for _, text in signed])
        pairs = {(signed[a][0], signed[b][0]) for a, b in agreeing}
        firsts: dict[int, int] = {}
        pairs |= {(firsts.setdefault(self.originals[i], i), i) for i in used}
        if copies := [(i, j) for i, j in sorted(pairs) if subjects[i] != subjects[j]]:
            names = name_some((f"{self.name(i)} and {self.name(j)}" for i, j in copies), 5)
            notify(
                "one-scan-twice",
                f"These results look like one scan under two subjects' names: {names}. They count "
                f"as two people here, so leave one of each out{either('', ' with run --exclude')}.",
            )

    def warn_of_scans(self, used: Collection[int], subjects: Sequence[Hashable]) -> None:
        """Pass on the scans' own warnings, and name those that are unlike the others."""
        names = [self.whose(number, subjects) for number in used]
        repeat_warnings([self._warnings[number] for number in used], names)
        check_cohort_timing([self._timings[number] for number in used], names)
        if odd := [name for number, name in zip(used, names, strict=True) if number in self._odd]:
            notify(
                "other-regions",
                f"Many of the regions of {name_some(odd, 3)} are not those of the first result. "
                "Two sizes of one atlas share names that are not the same places: use one atlas.",
            )
        if ways := unlike([self._cleanings[number] for number in used], names):
            notify(
                "cleaned-differently",
                f"The scans were not cleaned alike: {'; also '.join(ways)}. "
                "Their edges differ for that reason alone. Clean them alike, or leave the odd "
                "ones out.",
            )
        texts = ["allowed for" if self._adjusted[i] else "not allowed for" for i in used]
        if mixed := by_majority(texts, names):
            notify(
                "adjusted-differently",
                f"What a scan's regions have in common is {mixed}. Results of releases before "
                f"0.4, and those made with {either('adjust_dof=False', '--no-adjust-dof')}, can "
                "have p-values and null means that are too small. Compute them all again.",
            )

    def warn_of_global_signal(self, used: Collection[int]) -> None:
        if any(self._cleanings[number].global_signal for number in used):
            notify(
                "global-signal",
                "The global signal was regressed out. That spreads a difference in one network "
                "over other edges, often with the opposite sign, so a difference may not lie "
                "where it is found. Check the finding without that regression.",
            )

    def whose(self, number: int, subjects: Sequence[Hashable]) -> str:
        """Name a result by its subject, if the user or its file has said who that is."""
        subject = subjects[number]
        if isinstance(subject, tuple):
            return f"result {self.name(number)}"
        return f"sub-{str(subject).removeprefix('sub-')}"

    def warn_of_stand_ins(self, used: Collection[int]) -> None:
        if lacking := sorted(self._with_stand_ins.intersection(used)):
            names = name_some((f"result {self.name(number)}" for number in lacking), 5)
            notify(
                "stand-in-neighbors",
                f"Some results lack regions that are neighbours of others: {names}. Their edges "
                "that were conditioned on other regions instead are left out.",
            )


def _digest(result: Connectivity, index: Array) -> Hashable:
    """Two results have one digest if they have the same numbers, in any order of the regions."""
    matrices, order = [result.statistic, result.pvalue], np.argsort(index)
    if (np.diff(index) < 0).any():
        matrices = [matrix[np.ix_(order, order)] for matrix in matrices]
    return tuple(hash(array.tobytes()) for array in (index[order], *matrices))


def check_same_question(first: Any, result: Any, which: str) -> None:
    """Refuse matrices or maps that do not ask what the first ones do."""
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
    contrasts = [r.settings.get("modulated_by", "a modulator") for r in (first, result)]
    if len({text.replace(" ", "") for text in contrasts}) > 1:
        raise ValueError(f"{which} follow {' and '.join(contrasts)}. Take one contrast at a time.")
    if first.settings.get("weighted") != result.settings.get("weighted"):
        raise ValueError(
            f"{which} differ: the events' weights vary in only one, so that its contrast is a "
            "slope and the other's is not. Leave out the runs whose weights are all the same."
        )
    if neighbors_id(first.settings) != neighbors_id(result.settings):
        raise ValueError(f"{which} {other_neighbors()}")


def _check_fit(first: Connectivity, result: Connectivity, which: str, known: list[str]) -> None:
    """Refuse a result that cannot join the first one. `known` holds the regions so far."""
    check_same_question(first, result, which)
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
