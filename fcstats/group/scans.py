"""Whose each of a cohort's results is, and every check that they belong together."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._messages import (
    DeclinedError,
    by_majority,
    name_some,
    notify,
    python_or_cli_text,
)
from fcstats._types import Array
from fcstats.engine import confound_loss
from fcstats.inputs.producers.scan_versions import identify
from fcstats.migrations.sidecars import subject_is_a_path
from fcstats.results import comparison
from fcstats.results.scan_summary import ScanSummary, occasion
from fcstats.series.cleaning import unlike
from fcstats.series.timeseries import numbered
from fcstats.series.timing import TIMING, check_cohort_timing
from fcstats.stats.duplicates import matching_signatures

RANDOM_EFFECTS = "random effects"
GROUP_TESTS = (RANDOM_EFFECTS, "combined", "prevalence")
ACROSS_SUBJECTS = (*GROUP_TESTS, comparison.TEST)
SCAN_WARNING = "scan-warning"
# Settings that must be the same in all results, each with what to say if it is not.
MUST_AGREE = {
    "by_network": "only one holds means by network. Compute them alike.",
    "require_lead": "only one requires a lead. Compute them alike.",
    "weighted": "the events' weights vary in only one, so that its contrast is a slope and the "
    "other's is not. Leave out the runs whose weights are all the same.",
}
SHOULD_AGREE = ("order", "source_order", "window", "truncation", "n_components")
# These tell how an input was read or what became of its files, and cast no doubt on a result.
_HARMLESS = (
    *("already-filtered", "not-resampled", "tr-overridden", "conn-", "netsim-", "untested"),
    *("missing-", "empty-", "partly-missing", "left-out-of", "result-", "edits-kept", "no-locks"),
)
_ABOUT_ITS_OWN_TEST = (*confound_loss.WARNINGS, "many-confounds")
_DOUBTS = {
    "other-regions": "Many of the regions of {} are not those of the first result. Two sizes of "
    "one atlas share names that are not the same places: use one atlas.",
    "stand-in-neighbors": "Some results lack regions that are neighbours of others: {}. Their "
    "edges that were conditioned on other regions instead are left out.",
    "seeds-differ": "A seed lies over 10 mm apart, or has another radius, in the first result and "
    "in {}. Check that it is meant to be each one's own.",
}


@dataclass(frozen=True, kw_only=True)
class Scan:
    """What is kept in memory of one result."""

    name: str  # its number, and its file
    summary: ScanSummary
    occasion: dict[str, str]
    subject: Hashable | None
    guessed_from: Path | None  # the input, if its name alone could not settle the subject
    has_file: bool
    signatures: list[str]
    warnings: Mapping[str, str]  # by code
    timing: dict[str, Any] | None
    options: dict[str, Any]
    digest: Hashable  # which copies share
    doubts: set[str]

    @classmethod
    def of(cls, result: Any, number: int, digest: Hashable, doubts: set[str]) -> "Scan":
        settings, summary = result.settings, ScanSummary.of(result)
        options = {name: settings.get(name) for name in SHOULD_AGREE}
        options["trim"] = summary.cleaning.n_trimmed
        if groups := settings.get("groups"):
            options["the number of regions in each network"] = dict(
                zip(*np.unique(list(groups.values()), return_counts=True), strict=True)
            )
        return cls(
            name=numbered(settings, number + 1),
            summary=summary,
            occasion=occasion(*(settings.get(x, "") for x in ("scan", "variant", "condition"))),
            subject=settings.get("subject"),
            guessed_from=Path(settings["sources"][0]) if is_guess(settings) else None,
            has_file="sources" in settings,
            signatures=settings.get("signatures", []),
            warnings=settings.get("warnings", {}),
            timing=settings.get(TIMING),
            options=options,
            digest=digest,
            doubts=doubts,
        )


def is_guess(settings: dict[str, Any]) -> bool:
    """Tell a subject that one file's name could not settle."""
    unsure = settings.get("subject_is_guess") or subject_is_a_path(settings)
    return bool(unsure and settings.get("sources"))


def subjects_of(scans: Sequence[Scan], given: Sequence[Hashable] | None) -> list[Hashable]:
    """Name each scan's subject. One of whom nothing is known gets a tuple of its number."""
    if given is not None:
        if len(given) != len(scans):
            raise ValueError(f"subjects has {len(given)} entries for {len(scans)} results.")
        return list(given)
    subjects = [(i,) if scan.subject is None else scan.subject for i, scan in enumerate(scans)]
    unsure = {i: scan.guessed_from for i, scan in enumerate(scans) if scan.guessed_from}
    records = identify(list(unsure.values()))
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


def with_copies_merged(scans: Sequence[Scan], subjects: list[Hashable]) -> list[Hashable]:
    """In a group, the same numbers under two names are one subject."""
    firsts: dict[Hashable, int] = {}
    for copy, scan in enumerate(scans):
        original = firsts.setdefault(scan.digest, copy)
        kept, merged = subjects[original], subjects[copy]
        if kept == merged:
            continue
        subjects = [kept if subject == merged else subject for subject in subjects]
        if scan.has_file:
            both = f"{scans[original].name} and {scan.name}"
            notify("identical-results", f"Results {both} are identical, and count as one subject.")
    return subjects


def whose(scan: Scan, subject: Hashable) -> str:
    """Name a result by its subject, if the user or its file has said who that is."""
    if isinstance(subject, tuple):
        return f"result {scan.name}"
    return f"sub-{str(subject).removeprefix('sub-')}"


def neighbors_id(settings: dict[str, Any]) -> str | None:
    return (settings.get("neighbors") or {}).get("id")


def other_neighbors(which: str) -> DeclinedError:
    remedy = python_or_cli_text(
        "Choose them once with select_neighbors, and give those to connectivity for every subject.",
        "Run all inputs into one folder with --neighbors auto, or give each run the same "
        "--neighbors FILE.",
    )
    return DeclinedError(
        f"{which} were conditioned on different neighbours, so their edges ask different "
        f"questions and would differ for that reason alone. {remedy}"
    )


def check_same_question(first: Any, result: Any, which: str) -> None:
    """Refuse a result that does not ask what the first one does."""
    if result.test in ACROSS_SUBJECTS:
        raise DeclinedError("A group result cannot be combined again. Give the subjects' results.")
    if (result.kind, result.test) != (first.kind, first.test):
        raise DeclinedError(
            f"{which} differ: {first.kind} ({first.test} test) and {result.kind} "
            f"({result.test} test). Combine one kind and test at a time."
        )
    contrasts = [r.settings.get("modulated_by", "a modulator") for r in (first, result)]
    if len({text.replace(" ", "") for text in contrasts}) > 1:
        both = " and ".join(contrasts)
        raise DeclinedError(f"{which} follow {both}. Take one contrast at a time.")
    for name, problem in MUST_AGREE.items():
        if first.settings.get(name) != result.settings.get(name):
            raise DeclinedError(f"{which} differ: {problem}")
    if neighbors_id(first.settings) != neighbors_id(result.settings):
        raise other_neighbors(which)


def warn_of_scans(scans: Sequence[Scan], subjects: Sequence[Hashable], own_tests: bool) -> None:
    """Name the scans that are doubtful, or unlike the others.

    `own_tests` says whether the scans' p-values or degrees of freedom enter the finding.
    """
    names = list(map(whose, scans, subjects))
    _warn_of_copies(scans, subjects)
    _repeat_warnings(scans, names, _HARMLESS if own_tests else _HARMLESS + _ABOUT_ITS_OWN_TEST)
    check_cohort_timing([scan.timing for scan in scans], names)
    for code, text in _DOUBTS.items():
        if odd := [name for scan, name in zip(scans, names, strict=True) if code in scan.doubts]:
            notify(code, text.format(name_some(dict.fromkeys(odd), 5)))
    if ways := unlike([scan.summary.cleaning for scan in scans], names):
        notify(
            "cleaned-differently",
            f"The scans were not cleaned alike: {'; also '.join(ways)}. Their edges differ for "
            "that reason alone. Clean them alike, or leave the odd ones out.",
        )
    for name in dict.fromkeys(name for scan in scans for name in scan.options):
        if mixed := by_majority([_plain(scan.options.get(name)) for scan in scans], names):
            notify(
                "settings-differ",
                f"The results were not computed alike: {name} is {mixed}. They can differ for that "
                "reason alone, so compute them with one setting.",
            )
    texts = ["not allowed for" if x.summary.adjustment is None else "allowed for" for x in scans]
    if mixed := by_majority(texts, names):
        switch = python_or_cli_text("adjust_dof=False", "--no-adjust-dof")
        notify(
            "adjusted-differently",
            f"What a scan's regions have in common is {mixed}. Results of releases before 0.4, and "
            f"those made with {switch}, can have p-values and null means that are too small. "
            "Compute them all again.",
        )


def _plain(value: Any) -> str:
    return name_some(value.values(), 20) if isinstance(value, dict) else str(value)


def _warn_of_copies(scans: Sequence[Scan], subjects: Sequence[Hashable]) -> None:
    """Name different subjects who have one scan: the same numbers, or inputs that agree."""
    signed = [(i, text) for i, scan in enumerate(scans) for text in scan.signatures]
    agreeing = matching_signatures([text for _, text in signed])
    pairs = {(signed[a][0], signed[b][0]) for a, b in agreeing}
    firsts: dict[Hashable, int] = {}
    pairs |= {(firsts.setdefault(scan.digest, i), i) for i, scan in enumerate(scans)}
    if copies := [(i, j) for i, j in sorted(pairs) if subjects[i] != subjects[j]]:
        names = name_some((f"{scans[i].name} and {scans[j].name}" for i, j in copies), 5)
        how = python_or_cli_text("", " with run --exclude")
        notify(
            "one-scan-twice",
            f"These results look like one scan under two subjects' names: {names}. They count as "
            f"two people here, so leave one of each out{how}.",
        )


def _repeat_warnings(scans: Sequence[Scan], names: Sequence[str], skipped: tuple[str, ...]) -> None:
    """Say each cause once more, with the scans that have it, to whoever reads the finding."""
    found = defaultdict(list)
    for scan, name in zip(scans, names, strict=True):
        for code, text in scan.warnings.items():
            if not code.startswith(skipped):
                found[code].append((name, text))
    for code, some in found.items():
        who = name_some(dict(some), 3)
        notify(
            f"{SCAN_WARNING}-{code}",
            f"{len(some):,} of {len(names):,} scans had a warning ({who}): {some[0][1]}",
        )


def lost_subjects(n_used: int, lost: Mapping[str, int]) -> list[str]:
    """Return a sentence if most subjects were lost. `lost` counts them by cause."""
    n_lost = sum(lost.values())
    if n_lost <= n_used:
        return []
    causes = "; ".join(f"{count:,} {cause}" for cause, count in lost.items() if count)
    return [
        f"Most subjects are missing: only {n_used:,} of {n_used + n_lost:,} are used ({causes}). "
        "Those that are left may not be typical."
    ]


def warn_of_lost_columns(counts: Array, n_subjects: int, noun: str) -> list[str]:
    """Warn if most columns were lost, and return that sentence. `counts` has each one's people."""
    n_tested, n_thin = np.count_nonzero(counts), np.count_nonzero(2 * counts < n_subjects)
    if 2 * n_tested < counts.size:
        text = f"Most {noun}s are missing: only {n_tested:,} of {counts.size:,} could be tested."
    elif 2 * n_thin > counts.size:
        text = (
            f"Most {noun}s are missing in most subjects: {n_thin:,} of {counts.size:,} were tested "
            f"in fewer than half of the {n_subjects:,}."
        )
    else:
        return []
    notify("most-edges-lost", text)
    return [text]
