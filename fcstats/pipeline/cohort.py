"""Group connectomes from saved results."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from fcstats._messages import check_share, collect_notices, notify
from fcstats.group import GROUP_TESTS, combine, default_tests
from fcstats.io.saved.results import (
    is_whole,
    load_connectivity,
    read_sidecar,
    save_connectivity,
    sidecar_path,
)
from fcstats.pipeline import summary
from fcstats.pipeline.settings import differences
from fcstats.pipeline.summary import DECLINED, DONE, FAILED, SKIPPED, Outcome


def find_results(inputs: Sequence[Path]) -> list[Path]:
    """List the subjects' sidecars among files and folders."""
    found = [p for i in inputs for p in (sorted(i.glob("*_relmat.json")) if i.is_dir() else [i])]
    sidecars = [path for path in found if read_sidecar(path)["Test"] not in GROUP_TESTS]
    if not sidecars:
        raise ValueError(f"{inputs[0]} holds no results. Give the --out folder of fcstats run.")
    return sidecars


def make_groups(
    sidecars: Iterable[Path], out: Path, share: float, alpha: float, method: str
) -> list[Outcome]:
    """Combine each kind within each atlas and task, where two or more subjects have it."""
    check_share("share", share)
    cohorts: defaultdict[tuple[str, str], dict[Path, tuple[str, str]]] = defaultdict(dict)
    analyses: dict[tuple[str, str], dict[str, object]] = {}
    for path in sidecars:
        description = read_sidecar(path)
        run = description.get("Run", {})
        key = run.get("Cohort", ""), description["RelationshipMeasure"]
        analysis = run.get("Analysis", {})
        if changed := differences(analyses.setdefault(key, analysis), analysis):
            raise ValueError(
                f"{path} was made with other settings than {next(iter(cohorts[key])).name} "
                f"({changed}). Rerun them alike before combining them."
            )
        subject = description["Settings"].get("subject", str(path))
        cohorts[key][path] = subject, description["SHA256"]["pvalue"]
    outcomes = []
    for (cohort, kind), members in cohorts.items():
        if len({subject for subject, _ in members.values()}) < 2:
            continue
        prefix = "_".join(filter(None, ["group", cohort]))
        try:
            outcomes += _make_group(prefix, kind, members, out, share, alpha, method)
        except (ValueError, OSError) as error:
            status = FAILED if isinstance(error, OSError) else DECLINED
            outcomes.append(Outcome(prefix, kind, status, summary.one_line(error)))
    return outcomes


def _make_group(
    prefix: str,
    kind: str,
    members: dict[Path, tuple[str, str]],
    out: Path,
    share: float,
    alpha: float,
    method: str,
) -> list[Outcome]:
    tests = default_tests(kind)
    tags = [t.replace(" ", "") + (f"{100 * share:g}" if t == "prevalence" else "") for t in tests]
    names = [f"{prefix}_test-{tag}" for tag in tags]
    paths = [sidecar_path(out, name, kind) for name in names]
    state = hashlib.sha256(repr((sorted(members.values()), alpha, method)).encode()).hexdigest()
    earlier = [_whole_state(path) for path in paths]
    fresh = earlier != [state] * len(paths)
    out.mkdir(parents=True, exist_ok=True)
    with collect_notices() as notices:
        if fresh and any(old not in (None, state) for old in earlier):
            notify("The earlier group result is replaced: its subjects or threshold differed.")
        results = (
            combine(sorted(members), tests, share, scratch=out)
            if fresh
            else map(load_connectivity, paths)
        )
    outcomes = []
    for name, path, result in zip(names, paths, results, strict=True):
        facts = summary.describe(result) | result.settings | {"test": result.test}
        facts["kept"] = summary.count_kept(result, alpha, method)
        outcome = Outcome(name, kind, DONE if fresh else SKIPPED, "", facts, notices, str(path))
        if fresh:
            extra = {
                "Group": {"State": state, "Members": sorted(member.name for member in members)}
            }
            outcome.n_files = len(save_connectivity(result, out, name, alpha, method, True, extra))
        outcome.picture = summary.thumbnail(result, alpha, method)
        outcomes.append(outcome)
    return outcomes


def _whole_state(path: Path) -> str | None:
    try:
        description = read_sidecar(path)
    except (ValueError, OSError):
        return None
    return description.get("Group", {}).get("State") if is_whole(path, description) else None
