"""The subjects' results in an output folder, and whose each is."""

import os
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS
from fcstats._messages import Notice, capital, counted, differences, name_some, notify, relay
from fcstats.group.members import ACROSS_SUBJECTS, is_guess, neighbors_id, other_neighbors
from fcstats.group.scan_facts import saved_row
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import identify, joins_of_other_records
from fcstats.migrations.sidecars import lacks_identity, lacks_null_mean
from fcstats.results.anatomy import NO_ANATOMY, AnatomyFiles
from fcstats.results.atlases import regions_fit
from fcstats.results.saved.sidecar import SIDECAR, name_of, read_sidecar
from fcstats.stats.pvalues import MODIFIED_TESTS


@dataclass(frozen=True)
class SavedResult:
    """One subject's saved result, by what its sidecar says."""

    sidecar: Path
    kind: str
    labels: tuple[str, ...]
    analysis: dict[str, Any]
    stamp: tuple[str, str]  # changes when the result does
    subject: str
    scan: str
    variant: str
    family: str
    neighbors: str | None = None  # their fingerprint
    row: dict[str, Any] | None = None  # its columns of the summary
    has_testable_mean: bool = True  # it holds a sound null mean, and requires no lead
    condition: str = ""  # of a task
    is_map: bool = False  # its labels are then seeds
    anatomy: AnatomyFiles = NO_ANATOMY  # to apply when it is opened

    @property
    def variant_of_run(self) -> str:
        """The variant less the condition, which `run` puts last."""
        if not self.condition or "condition-" not in self.variant:
            return self.variant
        return self.variant.rpartition("condition-")[0].removesuffix("_")

    @property
    def name(self) -> str:
        return name_of(self.sidecar)


@lru_cache(maxsize=8)
def _held_once(labels: tuple[str, ...]) -> tuple[str, ...]:
    return labels


def member_of(sidecar: Path, description: dict[str, Any]) -> SavedResult:
    settings, run = description["Settings"], description.get("Run", {})
    identity, name = run.get("Identity", {}), name_of(sidecar)
    subject = str(settings.get("subject", name.removeprefix("sub-")))
    digests = description["SHA256"]
    return SavedResult(
        sidecar,
        description["RelationshipMeasure"],
        _held_once(tuple(description["Labels"])),
        run.get("Analysis", {}),
        (subject, digests.get("pvalue") or digests.get("compact") or repr(digests)),
        subject,
        identity.get("Scan", settings.get("scan", "")),
        run.get("Cohort", ""),
        identity.get("Family", ""),
        neighbors_id(settings),
        saved_row(description),
        description["Test"] in MODIFIED_TESTS
        and not settings.get("require_lead")
        and not lacks_null_mean(description),
        settings.get("condition", ""),
        "Maps" in description,
    )


def identified(member: SavedResult, record: Record) -> SavedResult:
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


def find_members(inputs: Sequence[Path], anatomy: AnatomyFiles = NO_ANATOMY) -> list[SavedResult]:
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
        raise ValueError(f"{inputs[0]} holds no results. Give the --out folder of fcstats run.")
    # Where all are gone, the folder was copied to another machine, and nothing was withdrawn.
    at_home = {path.parent for path, there in has_input.items() if there}
    if gone := [path for path, there in has_input.items() if not there and path.parent in at_home]:
        relay([inputs_gone(gone)])
    sources = list(dict.fromkeys(unsure.values()))
    record_of = dict(zip(sources, identify(sources), strict=True))
    records = {path: record_of[source] for path, source in unsure.items()}
    members = [identified(m, records[m.sidecar]) if m.sidecar in records else m for m in members]
    _say_guesses(list(records.values()), [m for m in members if m.sidecar in guessed])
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


def _say_guesses(records: list[Record], guessed_before: list[SavedResult]) -> None:
    guessed = {record.subject: record for record in records if record.guess}
    if guessed:
        examples = (f"{record.path.name} → {subject}" for subject, record in guessed.items())
        notify(
            "guessed-subjects",
            f"Subjects were guessed from {next(iter(guessed.values())).guess}: "
            f"{name_some(examples, 3)}. To correct that, run them with a table of --inputs.",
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
    members: Sequence[SavedResult], across: Collection[str] = ()
) -> dict[tuple[str, str], list[SavedResult]]:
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


def check_alike(members: list[SavedResult]) -> None:
    for member in members:
        if changed := differences(members[0].analysis, member.analysis):
            raise ValueError(
                f"{member.sidecar} was made with other settings than {members[0].sidecar.name} "
                f"({changed}). Rerun them alike before combining them."
            )
        if member.neighbors != members[0].neighbors:
            raise ValueError(f"{members[0].sidecar} and {member.sidecar} {other_neighbors()}")


def fitting(members: list[SavedResult]) -> list[SavedResult]:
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
