"""`compare` on a folder: each kind and variant in turn, saved, with one report."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._kinds import KINDS
from fcstats._messages import (
    capital,
    check_choice,
    check_share,
    collect_notices,
    differences,
    notify,
)
from fcstats.comparison import BY_PERMUTATION, Comparison
from fcstats.group.cohort import Cohort
from fcstats.group.compare import Question, Study, study
from fcstats.group.design import Design
from fcstats.group.folder import Member, check_alike, fitting
from fcstats.group.formula import Formula
from fcstats.io.saved.results import Saving, save_connectivity
from fcstats.io.saved.sidecar import read_sidecar, sidecar_path
from fcstats.pipeline.edits import keep_edits
from fcstats.pipeline.job import file_safe
from fcstats.pipeline.summary import count_kept, saved_outcomes
from fcstats.report import methods
from fcstats.report.balance import Balance, balance, groups_of, motion_column, scan_measures
from fcstats.report.pages import Quality, write_page
from fcstats.report.pictures import Picture, picture_of
from fcstats.report.quality import motion_effect, spreads
from fcstats.result import tested_once
from fcstats.stats.fdr import METHODS

CORRECTIONS = METHODS | BY_PERMUTATION


@dataclass(frozen=True)
class Answer:
    """What the terminal and the report say of one comparison."""

    title: str
    meaning: str
    settings: dict[str, Any]
    unit: str
    directed: bool
    tested: int
    kept: dict[str, int]  # by correction
    components: list[dict[str, Any]]
    strongest: list[dict[str, Any]]
    sizes: dict[str, int]
    balance: list[Balance]
    quality: Quality
    pictures: dict[str, Picture]


def compare_folder(
    members: list[Member],
    participants: Path,
    question: Question,
    out: Path,
    how: Saving,
    seed: int,
    n_jobs: int | None,
    progress: Callable[[str, int, int], None],
    announce: Callable[[str], None],
) -> tuple[list[Answer], Path]:
    check_share("--alpha", how.alpha)
    check_choice("--method", how.method, CORRECTIONS)
    if how.method in BY_PERMUTATION and not question.n_permutations:
        raise ValueError(f"--method {how.method} needs permutations. Raise --n-permutations.")
    across = {"variant", "task"} & set(Formula(question.formula).variables)
    cohorts = defaultdict(list)
    for member in members:
        cohorts[member.kind, "" if across else member.variant].append(member)
    several = len({variant for _, variant in cohorts}) > 1
    answers, used = [], []
    with collect_notices(announce) as notices:
        for (kind, variant), some in cohorts.items():
            check_alike(some)
            cohort = Cohort(fitting(some))
            title = KINDS[kind].title + (f", {variant}" if several else "")
            # The design is checked from the sidecars, before any matrix is opened.
            design = question.design(cohort.summary, participants)
            name = _name(design, variant if several else "", question.by_network)
            _check_replaceable(sidecar_path(out, name, kind), question, how)
            bars = partial(progress, f"{title}: reading"), partial(progress, f"{title}: permuting")
            found = study(cohort, participants, question, cohort.subjects, seed, n_jobs, *bars)
            found.result.settings["seed"] = seed
            keep_edits(sidecar_path(out, name, kind))
            save_connectivity(found.result, out, name, Saving(how.alpha, how.method, how.compact))
            answers.append(_answer(capital(title), found, cohort, how))
            used += some
    analysis, outcomes = saved_outcomes(used, how.alpha, "bh")
    paragraph = methods.of_comparison(analysis, outcomes, [a.settings for a in answers], how)
    pictures = [picture for answer in answers for picture in answer.pictures.values()]
    context = {"answers": answers, "question": question, "alpha": how.alpha, "notices": notices}
    return answers, write_page("compare", out, pictures, paragraph, **context)


def _name(design: Design, variant: str, by_network: bool) -> str:
    matrix = design.matrix
    term = matrix.term if matrix.term.endswith("]") else "+".join(matrix.term_variables)
    parts = ["compare", variant, "networks" if by_network else "", f"term-{term or 'Intercept'}"]
    return file_safe("_".join(filter(None, parts))).strip("_")


def _check_replaceable(sidecar: Path, question: Question, how: Saving) -> None:
    if sidecar.exists() and not how.overwrite:
        old = read_sidecar(sidecar)["Settings"]
        keys = ("formula", "blocks", "nbs_threshold")
        changed = differences(
            {k: old.get(k) for k in keys}, {k: getattr(question, k) for k in keys}
        )
        if changed:
            raise ValueError(
                f"{sidecar} holds a different comparison ({changed}). Use another --out, or "
                "--overwrite."
            )
    if sidecar.exists():
        notify(f"The earlier comparison in {sidecar.name} is replaced.")


def _answer(title: str, found: Study, cohort: Cohort, how: Saving) -> Answer:
    result, measures = found.result, scan_measures(found)
    permuted = list(BY_PERMUTATION) if result.settings["n_permutations"] else []
    chosen = dict.fromkeys([how.method, "bh", *permuted])
    q = {CORRECTIONS[method]: result.qvalue(method) for method in chosen}
    rows = balance(found, measures)
    for row in rows:
        if row.unequal and not row.in_formula and row.name != "dof":
            notify(
                f"{row.name} differs with {result.settings['term']} (p = {row.pvalue:.2g}), and is "
                "not in the model. Consider adding it to the formula."
            )
    motion, effect = motion_column(measures), None
    if motion and not found.design.paired:
        known = np.flatnonzero(measures[motion].notna())
        effect = motion_effect(motion, ((measures[motion][i], found.values[i]) for i in known))
    summary = cohort.summary.loc[[number for some in found.design.members for number in some]]
    if motion and motion not in summary:
        summary["mean_fd"] = np.repeat(
            measures[motion].to_numpy(), list(map(len, found.design.members))
        )
    edges = result.to_edge_table(method=how.method)
    pictures = {name: picture_of(result, matrix) for name, matrix in q.items()}
    return Answer(
        title=title,
        meaning=_meaning(result),
        settings=result.settings,
        unit=result._kind.unit,
        directed=result.directed,
        tested=int(np.isfinite(result.pvalue[tested_once(result)]).sum()),
        kept={name: count_kept(result, matrix, how.alpha) for name, matrix in q.items()},
        components=result.components.head(5).to_dict("records") if permuted else [],
        strongest=edges.nsmallest(10, "pvalue").dropna(subset="pvalue").to_dict("records"),
        sizes=groups_of(found).value_counts().sort_index().to_dict(),
        balance=rows,
        quality=Quality(title, spreads(summary), effect),
        pictures={"significant or not": replace(pictures[METHODS["bh"]], whole=True), **pictures},
    )


def _meaning(result: Comparison) -> str:
    kind, settings = KINDS[result.kind], result.settings
    scale = "Fisher's z" if kind.fisher_z else "the statistic"
    scale += "" if kind.signed else " less its null mean"
    term, columns = settings["term"], settings["columns"]
    if len(columns) > 1:
        return f"F tests whether {scale} differs with {term}. The effect is the largest difference."
    factor, _, level = columns[0].removesuffix("]").rpartition("[T.")
    if factor in settings["references"]:
        levels = f"{factor} = {level} than at {settings['references'][factor]}"
        return f"A positive effect means that {scale} is higher at {levels}."
    return f"The effect is the change in {scale} for each unit more of {term}."
