"""Group connectomes from saved results, for `run` and for `group`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcstats._kinds import KINDS
from fcstats._messages import (
    Notice,
    check_share,
    code_of,
    collect_notices,
    holding_notices,
    name_some,
    notify,
    relay,
)
from fcstats.group.folder import (
    Member,
    by_kind_and_variant,
    check_alike,
    failed_subjects,
    made_from,
    with_matching_regions,
)
from fcstats.group.one_sample import DEFAULT_SHARE, check_min_effect, combine, default_tests
from fcstats.group.scans import GROUP_TESTS, RANDOM_EFFECTS, lost_subjects
from fcstats.migrations.sidecars import saved_notices
from fcstats.pipeline.edits import keep_edits
from fcstats.pipeline.job import file_safe
from fcstats.pipeline.locks import folder_lock
from fcstats.pipeline.preflight import check_writable
from fcstats.pipeline.summary_table import quality_of, saved_summaries
from fcstats.report.outcomes import DONE, SKIPPED, GroupOutcome, failure
from fcstats.report.pages import write_report
from fcstats.results.layout import layout_of
from fcstats.results.saved.fingerprint import KEY, Fingerprint, digest_of, fingerprint, what_changed
from fcstats.results.saved.opening import load_connectivity, save_again
from fcstats.results.saved.sidecar import (
    is_whole,
    read_if_sound,
    read_sidecar,
    sidecar_path,
    sidecars_of,
)
from fcstats.results.saved.writing import SaveOptions, save_connectivity
from fcstats.results.scan_summary import ScanSummary


@dataclass(frozen=True)
class GroupOptions:
    share: float | None = None  # asks for the prevalence test of every kind
    min_effect: float | None = None

    def check(self, kinds: Iterable[str]) -> None:
        if self.share is not None:
            check_share("share", self.share)
        for kind in kinds:
            check_min_effect(self.min_effect, KINDS[kind])


def group_folders(
    find: Callable[[], list[Member]],
    out: Path,
    options: GroupOptions,
    how: SaveOptions,
) -> tuple[list[GroupOutcome], Path]:
    check_writable(out.absolute())
    with holding_notices() as notices:
        members = find()
        # A run keeps its groups in group/, and holds the folder above while it writes them.
        with folder_lock(out.parent if out.name == "group" else out):
            outcomes = make_groups(members, out, options, how)
    if not outcomes:
        raise ValueError("A group needs results of one kind and atlas from two or more subjects.")
    analysis, saved = saved_summaries(members, how.alpha, how.method)
    return outcomes, write_report(out, analysis, saved, outcomes, notices, quality_of(members))


def make_groups(
    members: Sequence[Member],
    out: Path,
    options: GroupOptions,
    how: SaveOptions,
    open_member: Callable[[Member], Any] = lambda member: member.open(),
) -> list[GroupOutcome]:
    """Combine each kind within each variant, where two or more subjects have it."""
    options.check({member.kind for member in members})
    cohorts = by_kind_and_variant(members)
    for cohort in cohorts.values():
        check_alike(cohort)
    outcomes, alone = [], set()
    for (kind, variant), everyone in cohorts.items():
        cohort = with_matching_regions(everyone)
        if len({member.subject for member in cohort}) < 2:
            alone.add(f"{cohort[0].name} ({variant})" if variant else cohort[0].name)
            continue
        prefix = _prefix(cohort[0], kind, members, out)
        try:
            made = _make_group(prefix, cohort, out, options, how, open_member)
        except Exception as error:
            outcomes.append(GroupOutcome(**vars(failure(prefix, kind, error, []))))
            continue
        used = {member.subject for member in cohort}
        lost = {
            "failed in the run": len(failed_subjects(everyone)),
            "have other regions": len({member.subject for member in everyone} - used),
        }
        for outcome in made:
            outcome.attrition_warnings[:0] = lost_subjects(len(used), lost)
            outcome.notices = [
                text for text in outcome.notices if text not in outcome.attrition_warnings
            ]
        outcomes += made
    if alone:
        notify(
            "no-group",
            "In no group, because no other subject has a result of the same variant: "
            f"{name_some(sorted(alone), 5)}. If they belong together, give them one variant in a "
            "table of --inputs.",
        )
    _warn_of_leftovers(outcomes, members, out)
    return outcomes


def _prefix(member: Member, kind: str, members: Sequence[Member], out: Path) -> str:
    """Name a group by its family alone, unless that would not tell it from another."""
    short, full = (
        "_".join(filter(None, ["group", file_safe(text)]))
        for text in (member.family, member.variant)
    )
    variants = {other.variant for other in members if other.family == member.family}
    for path in sidecars_of(out, kind, f"{short}_test-*"):
        variants.add(_group_record(path).get("Variant", member.variant))
    made_before = sidecars_of(out, kind, f"{full}_test-*")
    return full if len(variants) > 1 or made_before else short


def _group_record(path: Path) -> dict[str, Any]:
    return read_if_sound(path).get("Group", {})


def _warn_of_leftovers(outcomes: list[GroupOutcome], members: Sequence[Member], out: Path) -> None:
    current = {outcome.name.rpartition("_test-")[0] for outcome in outcomes}
    ours = {member.sidecar.name for member in members}
    # A test that is no longer asked for is outdated too, once the group's members have changed.
    states = {_group_record(Path(o.sidecar)).get("State") for o in outcomes if o.finished}
    leftovers = []
    for path in sorted(out.glob("group*_relmat.json")):
        record = _group_record(path)
        is_current = path.name.rpartition("_test-")[0] in current and record.get("State") in states
        if not is_current and ours & set(record.get("Members", [])):
            leftovers.append(path.name)
    if leftovers:
        notify(
            "outdated-groups",
            f"These earlier group results in {out} put the same inputs together in another way, "
            f"and should not be used: {name_some(leftovers, 3)}.",
        )


def _tests_for(members: list[Member], options: GroupOptions) -> list[str]:
    kind, tests = KINDS[members[0].kind], default_tests(members[0].kind)
    # Direct edges are weak, and a t-test over a few subjects finds none, so they get every test.
    if kind.signed and members[0].neighbors:
        return list(GROUP_TESTS)
    if kind.signed:
        return tests if options.share is None else [*tests, "prevalence"]
    # Asking for a least size asks for the test of the mean, which then says why it cannot be made.
    possible = options.min_effect or all(member.has_testable_mean for member in members)
    return [test for test in tests if possible or test != RANDOM_EFFECTS]


def _tag(test: str, share: float, min_effect: float | None) -> str:
    if test == "prevalence":
        return f"prevalence{100 * share:g}"
    tag = f"_min-{min_effect:g}" if min_effect and test == RANDOM_EFFECTS else ""
    return test.replace(" ", "") + tag


def _make_group(
    prefix: str,
    members: list[Member],
    out: Path,
    options: GroupOptions,
    how: SaveOptions,
    open_member: Callable[[Member], Any],
) -> list[GroupOutcome]:
    kind, members = members[0].kind, sorted(members, key=lambda member: member.sidecar)
    share = DEFAULT_SHARE if options.share is None else options.share
    tests = _tests_for(members, options)
    names = [f"{prefix}_test-{_tag(test, share, options.min_effect)}" for test in tests]
    paths = [sidecar_path(out, name, kind) for name in names]
    current = fingerprint(made_from(members) | {"the threshold": (how.alpha, how.method)})
    changes = [_what_changed(path, current) for path in paths]
    is_due = changes != [""] * len(paths)
    out.mkdir(parents=True, exist_ok=True)
    with collect_notices() as notices:
        if is_due:
            subjects, each = [member.subject for member in members], map(open_member, members)
            results = combine(each, tests, share, subjects, out, options.min_effect)
        else:
            results = [load_connectivity(path) for path in paths]
            relay(saved_notices(_group_record(paths[0])))  # they still hold
    record = {
        KEY: current,
        "State": digest_of(current),
        "Subjects": len({member.subject for member in members}),
        "Variant": members[0].variant,
        "Members": [member.sidecar.name for member in members],
        "Notices": list(notices),
        "NoticeCodes": list(map(code_of, notices)),
    }
    if cause := next(filter(None, changes), None):
        text = f"The earlier group result is replaced: {cause}."
        notices.insert(0, Notice(text, code="group-replaced"))
    outcomes = []
    for name, path, result in zip(names, paths, results, strict=True):
        outcome = _outcome(name, result, how, DONE if is_due else SKIPPED)
        outcome.notices, outcome.sidecar = notices, str(path)
        if is_due:
            keep_edits(path)
            outcome.n_files = len(save_connectivity(result, out, name, how, {"Group": record}))
        elif how.differs_from(read_sidecar(path)):
            outcome.n_files = len(save_again(path, out, how))
        outcomes.append(outcome)
    return outcomes


def _what_changed(path: Path, current: Fingerprint) -> str | None:
    """Return None if there is no whole group result to judge."""
    description = read_if_sound(path)
    if "Group" not in description or not is_whole(path, description):
        return None
    return what_changed(description["Group"], current)


def _outcome(name: str, result: Any, how: SaveOptions, status: str) -> GroupOutcome:
    settings = result.settings
    outcome = GroupOutcome(
        name,
        result.kind,
        status,
        summary=ScanSummary.of(result),
        test=result.test,
        n_subjects=settings["n_subjects"],
        n_kept=layout_of(result).count_kept(result, how.alpha, how.method),
        share=settings.get("share", 0),
        min_effect=settings.get("min_effect"),
        requires_lead=bool(settings.get("require_lead")),
        attrition_warnings=list(settings.get("losses", [])),
    )
    outcome.draw(result, how.alpha, how.method)
    return outcome
