"""Group connectomes from saved results."""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fcstats._messages import check_share, collect_notices, name_some, notify
from fcstats.group.combine import combine, default_tests
from fcstats.io.saved.results import (
    is_whole,
    load_connectivity,
    read_sidecar,
    save_connectivity,
    sidecar_path,
)
from fcstats.pipeline import summary
from fcstats.pipeline.job import file_safe
from fcstats.pipeline.members import Member, fitting
from fcstats.pipeline.settings import differences
from fcstats.pipeline.summary import DECLINED, DONE, FAILED, SKIPPED, Outcome


def make_groups(
    members: Sequence[Member], out: Path, share: float, alpha: float, method: str
) -> list[Outcome]:
    """Combine each kind within each variant, where two or more subjects have it."""
    check_share("share", share)
    cohorts: defaultdict[tuple[str, str], list[Member]] = defaultdict(list)
    analyses: dict[tuple[str, str], dict[str, object]] = {}
    labels: dict[Path, tuple[str, ...]] = {}
    shared: dict[tuple[str, ...], tuple[str, ...]] = {}  # so that each list is held once
    stamps = {}
    for member in members:
        description = read_sidecar(member.sidecar)
        key = member.variant, description["RelationshipMeasure"]
        analysis = description.get("Run", {}).get("Analysis", {})
        if changed := differences(analyses.setdefault(key, analysis), analysis):
            raise ValueError(
                f"{member.sidecar} was made with other settings than "
                f"{cohorts[key][0].sidecar.name} ({changed}). Rerun them alike before combining "
                "them."
            )
        cohorts[key].append(member)
        names = tuple(description["Labels"])
        labels[member.sidecar] = shared.setdefault(names, names)
        saved_subject = str(description["Settings"].get("subject", member.sidecar))
        stamps[member.sidecar] = saved_subject, description["SHA256"]["pvalue"]
    outcomes, alone = [], set()
    for (variant, kind), cohort in cohorts.items():
        cohort = fitting(cohort, labels)
        if len({member.subject for member in cohort}) < 2:
            alone.add(f"{cohort[0].name} ({variant})" if variant else cohort[0].name)
            continue
        prefix = _prefix(cohort[0], kind, members, out)
        state = repr((sorted(stamps[member.sidecar] for member in cohort), alpha, method))
        try:
            outcomes += _make_group(prefix, kind, cohort, state, out, share, alpha, method)
        except (ValueError, OSError) as error:
            status = FAILED if isinstance(error, OSError) else DECLINED
            outcomes.append(Outcome(prefix, kind, status, summary.one_line(error)))
    if alone:
        notify(
            "In no group, because no other subject has a result of the same variant: "
            f"{name_some(sorted(alone), 5)}. If they belong together, give them one variant in a "
            "table of --inputs."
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
    for path in out.glob(sidecar_path(Path(), f"{short}_test-*", kind).name):
        variants.add(_group_record(path).get("Variant", member.variant))
    made_before = any(out.glob(sidecar_path(Path(), f"{full}_test-*", kind).name))
    return full if len(variants) > 1 or made_before else short


def _group_record(path: Path) -> dict[str, Any]:
    try:
        return dict(read_sidecar(path).get("Group", {}))
    except (ValueError, OSError):
        return {}


def _warn_of_leftovers(outcomes: list[Outcome], members: Sequence[Member], out: Path) -> None:
    current = {outcome.name.rpartition("_test-")[0] for outcome in outcomes}
    ours = {member.sidecar.name for member in members}
    leftovers = [
        path.name
        for path in sorted(out.glob("group*_relmat.json"))
        if path.name.rpartition("_test-")[0] not in current
        and ours & set(_group_record(path).get("Members", []))
    ]
    if leftovers:
        notify(
            f"These earlier group results in {out} put the same inputs together in another way, "
            f"and should not be used: {name_some(leftovers, 3)}."
        )


def _make_group(
    prefix: str,
    kind: str,
    members: list[Member],
    contents: str,
    out: Path,
    share: float,
    alpha: float,
    method: str,
) -> list[Outcome]:
    members = sorted(members, key=lambda member: member.sidecar)
    subjects = [member.subject for member in members]
    tests = default_tests(kind)
    tags = [t.replace(" ", "") + (f"{100 * share:g}" if t == "prevalence" else "") for t in tests]
    names = [f"{prefix}_test-{tag}" for tag in tags]
    paths = [sidecar_path(out, name, kind) for name in names]
    state = hashlib.sha256(contents.encode()).hexdigest(), len(set(subjects))
    earlier = [_whole_state(path) for path in paths]
    fresh = earlier != [state] * len(paths)
    out.mkdir(parents=True, exist_ok=True)
    with collect_notices() as notices:
        if fresh and any(old not in (None, state) for old in earlier):
            notify("The earlier group result is replaced: its subjects or threshold differed.")
        results = (
            combine([member.sidecar for member in members], tests, share, subjects, out)
            if fresh
            else map(load_connectivity, paths)
        )
    outcomes = []
    for name, path, result in zip(names, paths, results, strict=True):
        facts = summary.describe(result) | result.settings | {"test": result.test}
        facts["kept"] = summary.count_kept(result, alpha, method)
        outcome = Outcome(name, kind, DONE if fresh else SKIPPED, "", facts, notices, str(path))
        if fresh:
            record = {
                "State": state[0],
                "Subjects": state[1],
                "Variant": members[0].variant,
                "Members": [member.sidecar.name for member in members],
            }
            extra = {"Group": record}
            outcome.n_files = len(save_connectivity(result, out, name, alpha, method, True, extra))
        outcome.picture = summary.thumbnail(result, alpha, method)
        outcomes.append(outcome)
    return outcomes


def _whole_state(path: Path) -> tuple[str, int] | None:
    try:
        description = read_sidecar(path)
    except (ValueError, OSError):
        return None
    if "Group" not in description or not is_whole(path, description):
        return None
    group = description["Group"]
    return group["State"], group.get("Subjects", description["Settings"]["n_subjects"])
