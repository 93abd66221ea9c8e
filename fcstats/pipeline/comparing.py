"""`compare` on a folder: each kind and variant in turn, saved, with one report."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fcstats._messages import (
    check_choice,
    check_share,
    collect_notices,
    differences,
    holding_notices,
    name_some,
    notify,
)
from fcstats.group.cohort import Cohort
from fcstats.group.compare import Plan, compare_edges
from fcstats.group.designs.building import make_design
from fcstats.group.designs.design import Design
from fcstats.group.designs.question import Question
from fcstats.group.folder import Member, by_kind_and_variant, check_alike, fitting, title_of
from fcstats.group.losses import failed_subjects
from fcstats.group.measures import Measuring, compare_measures
from fcstats.inputs.formats.json_file import read_json
from fcstats.pipeline.edits import keep_edits
from fcstats.pipeline.job import file_safe
from fcstats.pipeline.locks import alone_in
from fcstats.pipeline.summary_table import saved_outcomes
from fcstats.report import methods
from fcstats.report.answers import CORRECTIONS, Answer, answer_of_edges, answer_of_measures
from fcstats.report.pages import write_page
from fcstats.results.comparison import BY_PERMUTATION
from fcstats.results.saved import tsv
from fcstats.results.saved.atomic import write_atomically
from fcstats.results.saved.sidecar import SIDECAR, encode_sidecar, sidecar_path, versions
from fcstats.results.saved.writing import Saving, save_connectivity


@dataclass(frozen=True)
class Errand:
    """What one invocation asks for."""

    participants: Path
    question: Question
    out: Path
    how: Saving
    seed: int = 0
    n_jobs: int | None = None
    measuring: Measuring | None = None  # graph measures, in place of edges

    def __post_init__(self) -> None:
        method = self.how.method
        check_share("--alpha", self.how.alpha)
        check_choice("--method", method, CORRECTIONS)
        if method in BY_PERMUTATION and not self.question.n_permutations:
            raise ValueError(f"--method {method} needs permutations. Raise --n-permutations.")
        if self.measuring and (self.question.by_network or method == "nbs"):
            raise ValueError(
                "--measure tests the graphs' measures, and --by-network and --method nbs are for "
                "edges. Give one or the other."
            )


@dataclass
class _Part:
    """One kind and variant."""

    title: str
    cohort: Cohort
    design: Design
    name: str
    members: list[Member]

    @property
    def kind(self) -> str:
        return self.members[0].kind


def compare_folder(
    members: list[Member],
    errand: Errand,
    earlier_notices: list[str],
    progress: Callable[[str, int, int], None],
    announce: Callable[[str], None],
) -> tuple[list[Answer], Path]:
    with collect_notices(announce) as notices:
        # Every design is checked from the sidecars, before any matrix is opened.
        with holding_notices() as held:
            held += earlier_notices
            parts = list(_parts(members, errand))
            held[:0] = [loss for part in parts for loss in part.design.losses]
        compare = _compare_measures if errand.measuring else _compare_edges
        answers = [compare(part, errand, progress) for part in parts]
    used = [part.members[i] for part in parts for i in part.design.scans]
    analysis, outcomes = saved_outcomes(used, errand.how.alpha, "bh")
    settings = [answer.settings for answer in answers]
    paragraph = methods.of_comparison(analysis, outcomes, settings, errand.how)
    pictures = [picture for answer in answers for picture in answer.pictures.values()]
    context = {"answers": answers, "question": errand.question, "alpha": errand.how.alpha}
    return answers, write_page(
        "compare", errand.out, pictures, paragraph, notices=notices, **context
    )


def _parts(members: list[Member], errand: Errand) -> Iterator[_Part]:
    question = errand.question
    # A formula or a condition that names the variant, or the task, is about several of them.
    asked = re.sub(r"'[^']*'|\"[^\"]*\"", "", f"{question.formula} {question.where or ''}")
    names = [ticked or bare for ticked, bare in re.findall(r"`([^`]*)`|([\w.]+)", asked)]
    across = bool({"variant", "task"} & set(names))
    cohorts = by_kind_and_variant(members, across)
    several = len({variant for _, variant in cohorts}) > 1
    if several and all(len({m.subject for m in some}) == 1 for some in cohorts.values()):
        variants = name_some(dict.fromkeys(variant for _, variant in cohorts), 4)
        raise ValueError(
            f"No two subjects have the same variant ({variants}), and each variant is compared "
            "apart. If they belong together, run them again with one variant in a table of "
            "--inputs; nothing is computed again."
        )
    for (kind, variant), everyone in cohorts.items():
        check_alike(everyone)
        cohort = Cohort(some := fitting(everyone))
        design = make_design(cohort.summary, errand.participants, question, failed_subjects(some))
        name = _name(design, variant if several else "", question)
        yield _Part(title_of(kind, variant, cohorts), cohort, design, name, some)


def _name(design: Design, variant: str, question: Question) -> str:
    label = design.hypothesis.label
    term = label if label.endswith("]") else "+".join(design.term_variables)
    parts = ["compare", variant, "networks" if question.by_network else ""]
    parts.append(f"term-{term or 'Intercept'}")
    if question.contrast:
        parts.append("contrast-" + "".join(question.contrast.split()))
    return file_safe("_".join(filter(None, parts))).strip("_")


def _compare_edges(part: _Part, errand: Errand, progress: Callable[..., None]) -> Answer:
    how, question = errand.how, errand.question
    sidecar = sidecar_path(errand.out, part.name, part.kind)
    _check_replaceable(sidecar, part, errand)
    bars = (partial(progress, f"{part.title}: {step}") for step in ("reading", "permuting"))
    plan = Plan(question, errand.participants, part.cohort.subjects, part.design)
    found = compare_edges(part.cohort, plan, errand.seed, errand.n_jobs, *bars)
    found.result.settings["seed"] = errand.seed
    with alone_in(errand.out):
        _check_replaceable(sidecar, part, errand)  # another command may have finished meanwhile
        keep_edits(sidecar)
        saving = Saving(how.alpha, how.method, how.compact)
        files = save_connectivity(found.result, errand.out, part.name, saving)
    table = next((path for path in files if path.name.endswith("_edges.tsv")), None)
    return answer_of_edges(part.title, found, part.cohort.summary, how, table)


def _compare_measures(part: _Part, errand: Errand, progress: Callable[..., None]) -> Answer:
    measuring, how = errand.measuring, errand.how
    assert measuring is not None
    stem = sidecar_path(errand.out, part.name, part.kind).name.removesuffix(SIDECAR)
    names = "+".join(name.replace("_", "") for name in measuring.names)
    stem += f"_density-{100 * measuring.density:g}_desc-{names}_measures"
    sidecar, path = errand.out / f"{stem}.json", errand.out / f"{stem}.tsv"
    _check_replaceable(sidecar, part, errand)
    bar = partial(progress, f"{part.title}: measuring")
    table, values = compare_measures(
        part.cohort, part.design, errand.question, measuring, errand.seed, errand.n_jobs, bar
    )
    answer = answer_of_measures(part.title, table, part.design, part.cohort.summary, how, path)
    description = {"RelationshipMeasure": part.kind, "Settings": answer.settings}
    with alone_in(errand.out):
        _check_replaceable(sidecar, part, errand)
        write_atomically(
            {
                path: tsv.encode_frame(answer.table),
                errand.out / f"{stem}_values.tsv": tsv.encode_frame(values),
                sidecar: encode_sidecar(description | {"Versions": versions()}),
            }
        )
    return answer


def _check_replaceable(sidecar: Path, part: _Part, errand: Errand) -> None:
    if not sidecar.exists():
        return
    if not errand.how.overwrite:
        asked = errand.question.described() | {"term": part.design.hypothesis.label}
        old = read_json(sidecar).get("Settings", {})
        if changed := differences({name: old.get(name) for name in asked}, asked):
            raise ValueError(
                f"{sidecar} holds a different comparison ({changed}). Use another --out, or "
                "--overwrite."
            )
    notify("comparison-replaced", f"The earlier comparison in {sidecar.name} is replaced.")
