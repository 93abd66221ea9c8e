"""Refuse, with the cause, a design that can test nothing or that cannot fit in memory."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from fcstats._memory import free_for_one, in_bytes
from fcstats._messages import counted, name_some, notify, option
from fcstats._types import Array
from fcstats.group.designs.design import Design
from fcstats.group.designs.factors import Factor
from fcstats.group.designs.specification import ModelSpecification
from fcstats.stats.clusters import Grouping
from fcstats.stats.regression import LinearModel

_MIN_CLUSTER_DOF = 4  # under it, Satterthwaite's test loses its level (Tipton, 2015)
_AMPLE_DOF, _FAR_FEWER = 20, 5  # a warning needs fewer than 20, and under a fifth of the people
_MAX_OPERATIONS = 2e12  # for the degrees of freedom of one F: about a minute
_MAX_SPARE_TERMS = 50  # up to here, a later check names the columns that are too many
_COPIES = 12  # of the design, that a fit holds


def check_size(widths: dict[str, int], n_rows: int) -> None:
    """`widths` holds the most columns that each term can have."""
    widest, n_columns = max(widths, key=widths.__getitem__, default=""), sum(widths.values())
    if len(widths) > max(n_rows, _MAX_SPARE_TERMS):
        raise ValueError(
            f"Too few subjects: {n_rows:,} for a formula of {len(widths):,} terms. Join covariates "
            "with +, since * adds every interaction."
        )
    needed = 8 * _COPIES * n_rows * n_columns
    if needed > free_for_one():
        raise ValueError(
            f"The design does not fit in memory: {widest} makes up to {widths[widest]:,} columns, "
            f"which for {n_rows:,} rows need {in_bytes(needed)}. If it names people, pairs or "
            f"families, take it out of the formula and give it as {option('clusters')}."
        )


def check_room(n_rows: int, n_responses: int, n_kept: int, held: bool) -> None:
    """`n_kept` rows of residuals are kept for resampling. The responses may be `held` already."""
    # The tests of many edges at once then hold two views of the table, in single precision.
    resampling = 4 * n_kept if held or not n_kept else max(4 * n_kept, 8 * n_rows)
    needed = n_responses * (resampling + (0 if held else 8 * n_rows))
    if needed > free_for_one():
        raise ValueError(
            f"{n_rows:,} rows × {n_responses:,} edges or features need {in_bytes(needed)} of "
            f"memory, and {in_bytes(free_for_one())} is free. Compare fewer of them, such as the "
            f"means by network, or fewer scans with {option('where')}."
        )


def check_levels(factors: Iterable[Factor], table: pd.DataFrame) -> None:
    for factor in factors:
        if factor.levels and factor.name in table:
            held = set(table[factor.name].astype(str))
            if empty := [level for level in factor.levels if level not in held]:
                raise ValueError(
                    f"Nobody has the level {name_some(empty)} of {factor.name}; the table has "
                    f"{name_some(sorted(held))}. Correct the formula's levels."
                )


def check_design(design: Design, model_spec: ModelSpecification) -> None:
    label, rows = design.hypothesis.label, design.rows
    if len(rows.people) == 1:
        raise ValueError(
            f"All these scans are of one person ({design.subjects[0]}), and a comparison takes "
            "people as its independent units. To test that person's sessions against each other, "
            "give each session a subject name of its own; the finding then holds for that person "
            "alone."
        )
    n_columns, n_tested = design.values.shape[1], design.term.shape[1]
    if len(rows.clusters) * (n_columns * n_tested) ** 2 > _MAX_OPERATIONS:
        raise ValueError(
            f"{label} has {n_tested:,} columns, which is too many to test together. Compare some "
            f"of its levels with {option('contrast')}. If it names people, pairs or families, give "
            f"it as {option('clusters')} instead."
        )
    if not rows.within:
        _check_rank(design.values, design.matrix.names, design.varies_within)
    equal_variance = model_spec.variance == "equal"
    if equal_variance and not rows.within and not rows.people.are_single:
        raise ValueError(
            f"{option('variance', 'equal')} takes every row for independent, but this model has "
            "several of one person. Leave it out, or take out of the formula what tells a "
            "person's scans apart."
        )
    model = LinearModel(design.term, design.nuisance, rows, equal_variance=equal_variance)
    _check_model(design, model)
    if not equal_variance:
        _warn_of_few_degrees_of_freedom(design, model.dof)
    permuted_in_blocks = model_spec.blocks and not rows.within and design.term_variables
    if permuted_in_blocks and not Grouping(design.blocks).varies_within(design.term):
        raise ValueError(
            f"{label} is constant within each block of {model_spec.blocks}, so nothing can be "
            f"permuted. Leave {option('blocks')} out."
        )


def _warn_of_few_degrees_of_freedom(design: Design, dof: float) -> None:
    """Robust errors rest on the people who weigh most in the effect, and those can be few."""
    n_people = len(design.rows.people)
    if dof >= min(_AMPLE_DOF, len(design.rows.clusters) / _FAR_FEWER):
        return
    factors = design.matrix.factors_in(design.hypothesis.term)
    cause, remedies = "a small group weighs most in it", []
    if any(factor.levels is None for factor in factors):
        cause, remedies = "a few people have extreme values", ["Use its ranks or its logarithm."]
    if not design.clusters and (design.rows.within or design.rows.people.are_single):
        remedies.append(
            f"If everybody scatters alike, {option('variance', 'equal')} has more power."
        )
    notify(
        "few-degrees-of-freedom",
        f"The test of {design.hypothesis.label} has only {dof:.0f} degrees of freedom for "
        f"{n_people:,} people, because {cause}. It is valid, but finding nothing says little. "
        + " ".join(remedies),
    )


def _check_rank(values: Array, columns: list[str], averaged: bool) -> None:
    if len(values) < len(columns) + 2:
        raise ValueError(
            f"Too few subjects: {len(values)} for a design of {len(columns)} columns "
            f"({name_some(columns)}), which needs {len(columns) + 2}. Use fewer covariates."
        )
    lengths = np.linalg.norm(values, axis=0)
    left = np.abs(np.diagonal(np.linalg.qr(values, mode="r")))
    if (left > 1e-9 * lengths).all():
        return
    last = int(np.argmax(left <= 1e-9 * lengths))
    weights = np.linalg.lstsq(values[:, :last], values[:, last], rcond=None)[0]
    parts = np.abs(weights) * lengths[:last]
    others = [columns[j] for j in np.flatnonzero(parts > 1e-8 * lengths[last])]
    cause = "is constant" if others in ([], ["Intercept"]) else f"follows from {name_some(others)}"
    where = "once each person's scans are averaged" if averaged else "among these subjects"
    raise ValueError(
        f"The design is rank-deficient: {where}, {columns[last]} {cause}. Take it out of the "
        "formula."
    )


def _check_model(design: Design, model: LinearModel) -> None:
    label, rows = design.hypothesis.label, design.rows
    between = ""
    if rows.within:
        between = f" For its effect between people, give {option('effect', 'between')}."
    if model.fault == "confounded":
        raise ValueError(
            f"The design is rank-deficient: {label} follows from the subjects and the other "
            f"terms. Take one of them out of the formula.{between}"
        )
    if design.clusters and (model.fault or model.dof < _MIN_CLUSTER_DOF):
        cause = f"leave {max(model.dof, 0):.1f} degrees of freedom for {label}, and 4 are needed"
        if model.decisive.any():
            cause = f"include one that alone decides a level of {label}"
        raise ValueError(
            f"Too few clusters: the {len(rows.clusters):,} of {design.clusters} {cause}. Clusters "
            "are for many small groups, such as families. A few large ones, such as sites, go in "
            "the formula instead."
        )
    if model.decisive.any():
        row = int(model.decisive.argmax())
        values = ", ".join(f"{x} = {design.table[x].iloc[row]}" for x in design.term_variables)
        single_case = (
            f" To test one person against controls, give {option('variance', 'equal')}."
            if rows.people.are_single
            else between
        )
        raise ValueError(
            f"Too few subjects: {design.subjects[row]} ({values}) alone decides a level of "
            f"{label}, so it has no standard error. Check its spelling, or merge or drop that "
            f"level.{single_case}"
        )
    if model.fault:
        raise ValueError(
            f"Too few subjects: {len(rows.people):,} leave no degrees of freedom for {label}, "
            f"which has {counted(design.term.shape[1], 'column')}. Use fewer levels or "
            f"covariates.{between}"
        )
