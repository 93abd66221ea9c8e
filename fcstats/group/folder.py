"""The subjects' results in an output folder, and whose each is."""

import csv
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS
from fcstats._messages import (
    Notice,
    capital,
    counted,
    differences,
    name_some,
    notify,
    python_or_cli_text,
    relay,
)
from fcstats.group.scans import ACROSS_SUBJECTS, is_guess, neighbors_id, other_neighbors
from fcstats.inputs.formats.json_file import read_json
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import identify, joins_of_other_records
from fcstats.migrations.sidecars import lacks_identity, lacks_null_mean, saved_notices
from fcstats.results.anatomy import NO_ANATOMY, AnatomyFiles
from fcstats.results.atlases import regions_fit
from fcstats.results.saved import tsv
from fcstats.results.saved.atomic import checksum
from fcstats.results.saved.fingerprint import digest_of_result
from fcstats.results.saved.opening import load_connectivity
from fcstats.results.saved.sidecar import SIDECAR, name_of, read_sidecar
from fcstats.results.scan_summary import ScanSummary, occasion, warnings_cell
from fcstats.stats.pvalues import MODIFIED_TESTS

SUMMARY = "summary.tsv"


@dataclass(frozen=True, kw_only=True)
class Member:
    """One subject's saved result, by what its sidecar says."""

    sidecar: Path
    kind: str
    labels: tuple[str, ...]
    analysis: dict[str, Any]
    subject: str
    scan: str
    variant: str
    family: str
    # The defaults also serve the members that earlier releases dumped.
    digest: str = ""  # which changes with any part of the result
    inputs: tuple[str, ...] = ()  # the checksums of the files that it was made from, series first
    neighbors: str | None = None  # their fingerprint
    row: dict[str, Any] | None = None  # its columns of the summary
    has_testable_mean: bool = True  # it holds a sound null mean, and requires no lead
    condition: str = ""  # of a task
    is_anonymous: bool = False  # its subject is only its number in a stack of matrices
    is_map: bool = False  # its labels are then seeds
    anatomy: AnatomyFiles = NO_ANATOMY  # to apply when it is opened

    def __setstate__(self, state: dict[str, Any]) -> None:
        if files := state.pop("label_files", ()):  # as release 0.3 held them
            state["anatomy"] = AnatomyFiles(files)
        vars(self).update(state)

    def open(self) -> Any:
        result = self.anatomy.applied_to(load_connectivity(self.sidecar))
        whose = {"subject": self.subject, "scan": self.scan, "variant": self.variant}
        return replace(result, settings=result.settings | whose | {"subject_is_guess": False})

    def summary_row(self) -> dict[str, Any]:
        row = {"name": self.name, "kind": self.kind, "subject": self.subject}
        row |= occasion(self.scan, self.variant, self.condition)
        if self.row:
            return row | self.row
        edges = read_sidecar(self.sidecar)["Threshold"]["edges"]  # it was saved from Python
        rest = {"edges_kept": edges, "status": "done", "warnings": ""}
        return row | ScanSummary.of(self.open()).row() | rest

    @property
    def variant_of_run(self) -> str:
        """The variant less the condition, which `run` puts last."""
        if not self.condition or "condition-" not in self.variant:
            return self.variant
        return self.variant.rpartition("condition-")[0].removesuffix("_")

    @property
    def name(self) -> str:
        return name_of(self.sidecar)


SavedResult = Member  # its name in the cohorts that release 0.4 dumped


@lru_cache(maxsize=8)
def _held_once(labels: tuple[str, ...]) -> tuple[str, ...]:
    return labels


def member_of(sidecar: Path, description: dict[str, Any]) -> Member:
    settings, run, row = description["Settings"], description.get("Run", {}), None
    identity = run.get("Identity", {})
    if run:
        row = ScanSummary.from_sidecar(description).row()
        row |= {"edges_kept": description["Threshold"]["edges"], "status": "done"}
        row["warnings"] = warnings_cell(saved_notices(run))
    is_sound = description["Test"] in MODIFIED_TESTS and not lacks_null_mean(description)
    return Member(
        sidecar=sidecar,
        kind=description["RelationshipMeasure"],
        labels=_held_once(tuple(description["Labels"])),
        analysis=run.get("Analysis", {}),
        subject=str(settings.get("subject", name_of(sidecar).removeprefix("sub-"))),
        scan=identity.get("Scan", settings.get("scan", "")),
        variant=run.get("Cohort", ""),
        family=identity.get("Family", ""),
        digest=digest_of_result(description),
        inputs=tuple(run.get("Inputs", ())),
        neighbors=neighbors_id(settings),
        row=row,
        has_testable_mean=is_sound and not settings.get("require_lead"),
        condition=settings.get("condition", ""),
        is_map="Maps" in description,
    )


def made_from(members: Sequence[Member]) -> dict[str, Any]:
    """Return the parts of a group's or a study's fingerprint that its members make up."""
    files = members[0].anatomy.labels + members[0].anatomy.surfaces
    return {
        "its list of subjects": sorted(member.subject for member in members),
        "a subject's result": sorted((member.subject, member.digest) for member in members),
        "the labelling": list(map(checksum, files)),
    }


def identified(member: Member, record: Record) -> Member:
    condition = member.variant.removeprefix(member.variant_of_run).removeprefix("_")
    return replace(
        member,
        subject=record.subject,
        scan=record.scan,
        variant="_".join(filter(None, [record.variant, condition])),
        family="_".join(filter(None, [record.family, condition])),
    )


def sidecars_in(inputs: Sequence[Path]) -> list[Path]:
    found = []
    for path in inputs:
        found += sorted(path.glob(f"[!.]*{SIDECAR}")) if path.is_dir() else [path]
    return list({path.resolve(): path for path in found}.values())


def holds_results(path: Path) -> bool:
    """Tell fcstats' own results from other tools' matrices, whose sidecars have the same ending."""
    if not path.is_dir():
        return path.suffix == ".json"
    for sidecar in sidecars_in([path]):
        with suppress(ValueError, OSError):
            if "FormatVersion" not in read_json(sidecar):
                continue
        return True  # it may be damaged, which reading it will say
    return False


def find_members(inputs: Sequence[Path], anatomy: AnatomyFiles = NO_ANATOMY) -> list[Member]:
    """List the subjects' results among files and folders, with whose each is."""
    members, unsure, guessed = [], {}, set()
    has_input: dict[Path, bool] = {}
    for path in sidecars_in(inputs):
        description = read_sidecar(path)
        if description["Test"] in ACROSS_SUBJECTS:
            continue
        members.append(replace(member_of(path, description), anatomy=anatomy))
        settings, run = description["Settings"], description.get("Run", {})
        if run:
            has_input[path] = os.path.exists(run["Files"][0])
        # These were run one by one, or by the first release, so their names are compared now.
        if is_guess(settings) or (run and lacks_identity(run)):
            unsure[path] = Path(settings["sources"][0])
        elif run.get("Identity", {}).get("Guess"):
            guessed.add(path)
    if not members:
        others = python_or_cli_text(" Other tools' matrices go to load_matrices.", "")
        raise ValueError(
            f"{inputs[0]} holds no results. Give the --out folder of fcstats run.{others}"
        )
    # Where all are gone, the folder was copied to another machine, and nothing was withdrawn.
    at_home = {path.parent for path, there in has_input.items() if there}
    if gone := [path for path, there in has_input.items() if not there and path.parent in at_home]:
        relay([inputs_gone(gone)])
    sources = list(dict.fromkeys(unsure.values()))
    record_of = dict(zip(sources, identify(sources), strict=True))
    records = {path: record_of[source] for path, source in unsure.items()}
    members = [identified(m, records[m.sidecar]) if m.sidecar in records else m for m in members]
    remedy = "run them with a table of --inputs"
    say_guesses(list(records.values()), [m for m in members if m.sidecar in guessed], remedy)
    joins = joins_of_other_records(records.values())
    doubled = [path for path, record in records.items() if record.path in joins]
    if doubled:
        notify(
            "joined-runs",
            "Left out, because their inputs join runs that have results of their own: "
            f"{name_some((path.name for path in doubled), 3)}.",
        )
    return [member for member in members if member.sidecar not in doubled]


def inputs_gone(sidecars: list[Path]) -> str:
    names = dict.fromkeys(name_of(path) for path in sidecars)
    text = (
        f"The inputs of these results no longer exist: {name_some(names)}. The commands group and "
        f"compare still use them. To leave them out, remove their files from {sidecars[0].parent}."
    )
    return Notice(text, code="inputs-gone")


def say_guesses(records: list[Record], guessed_before: list[Member], remedy: str) -> None:
    guessed = {record.subject: record for record in records if record.guess}
    if guessed:
        examples = (f"{record.path.name} → {subject}" for subject, record in guessed.items())
        notify(
            "guessed-subjects",
            f"Subjects were guessed from {next(iter(guessed.values())).guess}: "
            f"{name_some(examples, 3)}. To correct that, {remedy}.",
        )
    folders = defaultdict(set)
    for member in guessed_before:
        folders[member.subject].add(member.sidecar.parent)
    if spread := [subject for subject, found in folders.items() if len(found) > 1]:
        notify(
            "subject-in-several-folders",
            f"These guessed subjects have results in several folders, and each counts as one "
            f"person: {name_some(spread, 3)}. If they are different people, name them in a table "
            "of --inputs.",
        )


def by_kind_and_variant(
    members: Sequence[Member], across: Collection[str] = ()
) -> dict[tuple[str, str], list[Member]]:
    """Sort results into the cohorts that are analysed together, `across` some columns."""
    cohorts = defaultdict(list)
    for member in members:
        variant = member.variant_of_run if "condition" in across else member.variant
        cohorts[member.kind, "" if {"variant", "task"} & set(across) else variant].append(member)
    return cohorts


def title_of(kind: str, variant: str, cohorts: Collection[tuple[str, str]]) -> str:
    """Name a cohort by its variant too, if there are several."""
    several = len({other for _, other in cohorts}) > 1
    return capital(KINDS[kind].title) + (f", {variant}" if several and variant else "")


def check_alike(members: list[Member]) -> None:
    for member in members:
        if changed := differences(members[0].analysis, member.analysis):
            raise ValueError(
                f"{member.sidecar} was made with other settings than {members[0].sidecar.name} "
                f"({changed}). Rerun them alike before combining them."
            )
        if member.neighbors != members[0].neighbors:
            raise other_neighbors(f"{members[0].sidecar} and {member.sidecar}")
    by_series = defaultdict(list)
    for member in members:
        by_series[member.subject, member.inputs[:1]].append(member)
    if odd := [some for some in by_series.values() if len({m.inputs for m in some}) > 1]:
        notify(
            "other-versions",
            f"Results of one scan were made from different versions of its events or other files: "
            f"{name_some((member.name for member in odd[0]), 3)}"
            f"{f', and those of {len(odd) - 1:,} more scans' if odd[1:] else ''}. They differ for "
            "that reason alone. Run all of their conditions again, in one command.",
        )


def with_matching_regions(members: list[Member]) -> list[Member]:
    """Keep the members whose regions fit the commonest list, and name the others."""
    lists = Counter(member.labels for member in members)
    usual = lists.most_common(1)[0][0]
    fits = {labels: regions_fit(labels, usual) for labels in lists}
    if misfits := [member for member in members if not fits[member.labels]]:
        names = (f"{m.name} ({counted(len(m.labels), 'region')})" for m in misfits)
        notify(
            "other-atlas",
            f"Left out of the group, because their regions do not match the {len(usual)} of the "
            f"others: {name_some(names, 5)}. Use one atlas, and give the regions names.",
        )
    return [member for member in members if fits[member.labels]]


def failed_subjects(members: Collection[Member]) -> set[str]:
    """Find who has no result beside these, which are of one kind, because their run failed."""
    cohorts = {(member.kind, member.variant or tsv.MISSING) for member in members}
    failed = set()
    for folder in {member.sidecar.parent for member in members}:
        for row in _summary_rows(folder):
            cohort = row.get("kind"), tsv.plain_text(row.get("variant") or "")
            if cohort in cohorts and row.get("status") in ("failed", "declined"):
                failed.add(tsv.plain_text(row.get("subject") or ""))
    return failed - {member.subject for member in members}


def _summary_rows(folder: Path) -> list[dict[str, str]]:
    try:
        with (folder / SUMMARY).open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file, delimiter="\t"))
    except (OSError, ValueError, csv.Error):
        return []  # results saved from Python have no summary
