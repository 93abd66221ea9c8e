"""Sort saved results into groups: one for each variant and kind."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcstats._messages import counted, name_some, notify
from fcstats.group.combine import GROUP_TESTS
from fcstats.group.members import is_guess, regions_fit
from fcstats.io.saved.results import read_sidecar
from fcstats.producers.cohort import identify
from fcstats.producers.record import Record


@dataclass(frozen=True)
class Member:
    sidecar: Path
    subject: str
    variant: str
    family: str

    @property
    def name(self) -> str:
        return self.sidecar.name.rpartition("_stat-")[0]


def find_members(inputs: Sequence[Path]) -> list[Member]:
    """List the subjects' results among files and folders, with whose each is."""
    found = [p for i in inputs for p in (sorted(i.glob("*_relmat.json")) if i.is_dir() else [i])]
    sidecars = {}
    for path in dict.fromkeys(found):
        description = read_sidecar(path)
        if description["Test"] not in GROUP_TESTS:
            sidecars[path] = description["Settings"], description.get("Run", {})
    if not sidecars:
        raise ValueError(f"{inputs[0]} holds no results. Give the --out folder of fcstats run.")
    records = _identified_again(sidecars)
    members = []
    for path, (settings, run) in sidecars.items():
        if record := records.get(path):
            members.append(Member(path, record.subject, record.variant, record.family))
        else:
            subject, variant = str(settings.get("subject", path)), run.get("Cohort", "")
            members.append(
                Member(path, subject, variant, run.get("Identity", {}).get("Family", ""))
            )
    _say_guesses(members, records, {path: run for path, (_, run) in sidecars.items()})
    with_runs = {(r.subject, r.variant) for r in records.values() if not r.joined}
    doubled = [p for p, r in records.items() if r.joined and (r.subject, r.variant) in with_runs]
    if doubled:
        notify(
            "Left out, because their inputs join runs that have results of their own: "
            f"{name_some((path.name for path in doubled), 3)}."
        )
    return [member for member in members if member.sidecar not in doubled]


def _identified_again(
    sidecars: dict[Path, tuple[dict[str, Any], dict[str, Any]]],
) -> dict[Path, Record]:
    """Compare the names of inputs that were run one by one, or by the first release."""
    unsure = {
        path: Path(settings["sources"][0])
        for path, (settings, run) in sidecars.items()
        if is_guess(settings) or (run and "Identity" not in run)
    }
    sources = list(dict.fromkeys(unsure.values()))
    record_of = dict(zip(sources, identify(sources), strict=True))
    return {path: record_of[source] for path, source in unsure.items()}


def _say_guesses(
    members: list[Member], records: dict[Path, Record], runs: dict[Path, dict[str, Any]]
) -> None:
    guessed = {r.subject: r for r in records.values() if r.guess}
    if guessed:
        examples = (f"{record.path.name} → {subject}" for subject, record in guessed.items())
        notify(
            f"Subjects were guessed from {next(iter(guessed.values())).guess}: "
            f"{name_some(examples, 3)}. To correct that, run them with a table of --inputs."
        )
    folders = defaultdict(set)
    for member in members:
        if runs[member.sidecar].get("Identity", {}).get("Guess"):
            folders[member.subject].add(member.sidecar.parent)
    if spread := [subject for subject, found in folders.items() if len(found) > 1]:
        notify(
            f"These guessed subjects have results in several folders, and each counts as one "
            f"person: {name_some(spread, 3)}. If they are different people, name them in a table "
            "of --inputs."
        )


def fitting(members: list[Member], labels: dict[Path, tuple[str, ...]]) -> list[Member]:
    """Keep the members whose regions fit the commonest list, and name the others."""
    usual = Counter(labels[member.sidecar] for member in members).most_common(1)[0][0]
    fits = {some: regions_fit(some, usual) for some in {labels[m.sidecar] for m in members}}
    misfits = [member for member in members if not fits[labels[member.sidecar]]]
    if misfits:
        names = (f"{m.name} ({counted(len(labels[m.sidecar]), 'region')})" for m in misfits)
        notify(
            f"Left out of the group, because their regions do not match the {len(usual)} of the "
            f"others: {name_some(names, 20)}. Use one atlas, and give the regions names."
        )
    return [member for member in members if fits[labels[member.sidecar]]]
