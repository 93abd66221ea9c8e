"""From a table and a question to a `Design`."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import holding_notices, name_some, notify, option
from fcstats._types import Array
from fcstats.group.designs import feasibility
from fcstats.group.designs.collinearity import warn_of_collinearity
from fcstats.group.designs.columns import tidied
from fcstats.group.designs.design import Design
from fcstats.group.designs.factors import Factor, Matrix, factors_of, term_widths
from fcstats.group.designs.hypothesis import Hypothesis, hypothesis_of, owner_of
from fcstats.group.designs.names import in_formula
from fcstats.group.designs.participants import SITE
from fcstats.group.designs.sample import Sample
from fcstats.group.designs.specification import ModelSpecification
from fcstats.stats.clusters import Grouping, Rows
from fcstats.stats.regression import basis_of


def make_design(
    summary: pd.DataFrame,
    participants: Any,
    model_spec: ModelSpecification,
    failed: Collection[str] = (),
) -> Design:
    """`summary` has a row for each scan, and `failed` names the subjects who have none."""
    with holding_notices() as notices:
        sample = Sample(summary, participants, model_spec)
        attrition_warnings = sample.attrition_warnings(failed)
        notices[:0] = attrition_warnings
        design = _designed(sample, model_spec, attrition_warnings)
    return design


def _designed(
    sample: Sample, model_spec: ModelSpecification, attrition_warnings: list[str]
) -> Design:
    left_out, formula = sample.announce(), sample.formula
    tested = formula.variables_in(owner_of(formula, model_spec.term))
    by_person = sample.data[tested].groupby(pd.factorize(sample.subjects)[0])
    changing = [name for name in tested if (by_person[name].nunique() > 1).any()]
    within = _is_within(model_spec, changing, sample.measured)
    averaged = [name for name in sample.measured if not (within and name in tested)]
    members, table = _rows(sample, averaged)
    factors = factors_of(formula, table)
    feasibility.check_size(term_widths(formula, factors), len(table))
    feasibility.check_levels(factors.values(), table)
    _warn_of_coded_sites(factors.values(), table)
    matrix = Matrix(formula, factors, table)
    hypothesis = hypothesis_of(matrix, model_spec.term, model_spec.contrast)
    values = matrix.values
    people = Grouping(pd.factorize(sample.subjects[[some[0] for some in members]])[0])
    shares = 1 / people.sizes[people.codes] / len(people)
    if changing:
        _warn_of_the_other_effect(sample, matrix, hypothesis, people, within, model_spec)
    if changing and not within:
        values, members = _averaged_by_person(values, members, people)
        table, people = table.iloc[people.first], Grouping(np.arange(len(people)))

    first = [some[0] for some in members]
    subjects = sample.subjects[first].tolist()
    if within and (once := [str(subjects[i]) for i in people.first[people.sizes == 1]]):
        left_out["only one occasion"] = once
        notify(
            "one-occasion",
            f"With one occasion, these add nothing to a test within people: {name_some(once)}.",
        )
    blocks = np.zeros(len(first), dtype=int)
    if model_spec.blocks:
        blocks = pd.factorize(sample.data.loc[first, model_spec.blocks])[0]
    term, nuisance = hypothesis.split(values)
    design = Design(
        members=members,
        subjects=subjects,
        table=table.reset_index(drop=True),
        records=sample.records.loc[first].reset_index(drop=True),
        source=sample.source,
        matrix=matrix,
        values=values,
        shares=shares,
        hypothesis=hypothesis,
        term=term,
        nuisance=nuisance,
        rows=Rows(people, _clusters(sample, first, model_spec), within),
        clusters=model_spec.clusters,
        blocks=blocks,
        varies_within=bool(changing),
        left_out=left_out,
        attrition_warnings=attrition_warnings,
    )
    feasibility.check_design(design, model_spec)
    warn_of_collinearity(design)
    return design


def _warn_of_coded_sites(factors: Iterable[Factor], table: pd.DataFrame) -> None:
    """A slope through three or more sites' codes leaves most of their differences in."""
    for name in {name for f in factors if f.levels is None for name in f.variables}:
        codes = table[name]
        if SITE.search(name) and codes.dtype.kind in "iu" and 2 < codes.nunique() <= len(codes) / 2:
            notify(
                "site-as-slope",
                f"{name} holds {name_some(sorted(codes.unique()), 5)}, and is fitted as a slope on "
                "those numbers. If they are the codes of sites or scanners, that leaves their "
                f"differences in, and can make false findings. Write C({in_formula(name)}).",
            )


def _is_within(model_spec: ModelSpecification, changing: list[str], measured: list[str]) -> bool:
    """A scan's own measures, such as motion, differ between any two scans, and design nothing."""
    if model_spec.effect == "within" and not changing:
        raise ValueError(
            f"{model_spec.term} is the same in all of each person's scans, so it has no effect "
            f"within people. Leave {option('effect')} out."
        )
    if model_spec.effect is None:
        return any(name not in measured for name in changing)
    return model_spec.effect == "within"


def _rows(sample: Sample, averaged: list[str]) -> tuple[list[list[int]], pd.DataFrame]:
    stated = sample.data[[name for name in sample.formula.variables if name not in averaged]]
    scans = defaultdict(list)
    for (number, *values), subject in zip(stated.itertuples(), sample.subjects, strict=True):
        scans[(subject, *values)].append(number)
    members = list(scans.values())
    table = sample.data.loc[[some[0] for some in members]].reset_index(drop=True)
    for name in averaged:
        column = sample.data[name].to_dict()
        table[name] = [np.mean([column[number] for number in some]) for some in members]
    for name in table:
        table[name] = tidied(table[name])
    return members, table


def _averaged_by_person(
    values: Array, members: list[list[int]], people: Grouping
) -> tuple[Array, list[list[int]]]:
    counts = np.array([len(some) for some in members], dtype=float)[:, None]
    scans: list[list[int]] = [[] for _ in range(len(people))]
    for person, some in zip(people.codes, members, strict=True):
        scans[person] += some
    return people.sums(values * counts) / people.sums(counts), scans


def _clusters(sample: Sample, first: list[int], model_spec: ModelSpecification) -> Grouping:
    pairs = pd.DataFrame({"subject": sample.subjects, "cluster": sample.clusters}).drop_duplicates()
    split = pairs[pairs.subject.duplicated(keep=False)]
    if len(split):
        subject = split.subject.iloc[0]
        raise ValueError(
            f"{subject} has more than one value of {model_spec.clusters} "
            f"({name_some(split.cluster[split.subject == subject])}). All of a person's scans "
            f"must lie in one of the {option('clusters')}."
        )
    return Grouping(pd.factorize(sample.clusters[first])[0])


def _warn_of_the_other_effect(
    sample: Sample,
    matrix: Matrix,
    hypothesis: Hypothesis,
    people: Grouping,
    within: bool,
    model_spec: ModelSpecification,
) -> None:
    """Warn if the effect that is tested by default leaves out most of the term's variance."""
    if model_spec.effect is not None:
        return
    if within:
        term, nuisance = hypothesis.split(matrix.values)
        share = _variance(term, nuisance, Rows(people, people, True))
        share /= _variance(term, nuisance, Rows(people, people, False)) or np.inf
    else:  # only the scans' own measures change, and those were averaged
        names = [x for x in matrix.formula.variables_in(hypothesis.term) if x in sample.measured]
        scans = sample.data[names].to_numpy(float)
        deviations = Grouping(pd.factorize(sample.subjects)[0]).deviations(scans)
        share = 1 - (deviations**2).sum() / ((scans - scans.mean(axis=0)) ** 2).sum()
    if share < 0.5:
        used, other = ("within", "between") if within else ("between", "within")
        notify(
            "within-or-between",
            f"{hypothesis.label} varies both within and between people. The test is of its effect "
            f"{used} people, which uses {100 * share:.2g}% of its variance. For the effect {other} "
            f"people, give {option('effect', other)}; to keep this one, {option('effect', used)}.",
        )


def _variance(term: Array, nuisance: Array, rows: Rows) -> float:
    z, left = basis_of(rows.absorbed_columns(nuisance)), rows.absorbed(term)
    return float(((left - z @ (z.T @ left)) ** 2).sum())
