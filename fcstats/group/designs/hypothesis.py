"""From a term, and perhaps a contrast, to the weights on the coefficients that are tested."""

import math
import re
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy import linalg

from fcstats._messages import name_some, notify, option
from fcstats._types import Array
from fcstats.group.designs.contrast import read_contrasts
from fcstats.group.designs.factors import Factor, Matrix
from fcstats.group.designs.formula import Formula, squeezed

_MAX_MEANS = 24


@dataclass(frozen=True)
class Hypothesis:
    """That `weights` times the coefficients is zero."""

    label: str
    term: Any  # formulaic's
    weights: Array
    own: list[int]  # the design's columns that stand for it
    changing: dict[Factor, Array]  # what it compares, as `Matrix.weights` takes it
    is_raw: bool  # one coefficient, at zero of whatever it interacts with
    columns: list[str]  # a name for each row of the weights

    def split(self, design: Array) -> tuple[Array, Array]:
        """Return the same model as columns whose coefficients are tested, and other columns."""
        own, weights = design[:, self.own], self.weights[:, self.own]
        term = own @ np.linalg.pinv(weights).round(14)
        others = np.delete(design - term @ self.weights, self.own, axis=1)
        return term, np.hstack([others, own @ linalg.null_space(weights)])


def owner_of(formula: Formula, term: str) -> Any:
    """Return the formula's term that the text names, or that the column it names belongs to."""
    text = str(term).strip()
    without_levels = re.sub(r"\[[^\[\]]*\](?=:|$)", "", text)
    found = formula.find(text) or formula.find(without_levels)
    if found is None:
        labels = ("Intercept" if t == "1" else formula.label(t) for t in formula.terms)
        raise ValueError(
            f"{option('term')} must be one of the formula's: {name_some(labels, 20)}; got {term!r}."
        )
    return found


def hypothesis_of(matrix: Matrix, text: str, contrast: str | None) -> Hypothesis:
    formula = matrix.formula
    term = owner_of(formula, text)
    own, factors, label = matrix.indices[term], matrix.factors_in(term), formula.label(term)
    if formula.find(str(text).strip()) is None or not factors:
        return _one_column(matrix, term, text, contrast)
    for factor in factors:
        if factor.levels and factor.width < 2:
            raise ValueError(
                f"{factor.name} has one level among these subjects, so nothing differs."
            )
    changing = {factor: _changes(factor) for factor in factors}
    if contrast is not None:
        changing |= read_contrasts(contrast, factors, label)
    weights = matrix.weights(changing, {})
    nested = len(factors) > 1 and len(own) > len(weights) and "1" in matrix.indices
    if nested and contrast is None:  # as in sex/age, where sex:age holds each sex's own slope
        each = np.eye(len(matrix.names))[own]
        return Hypothesis(label, term, each, own, {}, False, [matrix.names[j] for j in own])
    if np.linalg.matrix_rank(weights[:, own]) < len(weights):
        raise ValueError(
            f"The formula does not let {label} be tested apart from its other terms. Write each "
            "interaction with *, so that its parts are in the model too."
        )
    _warn_of_twins(matrix, factors)
    columns = [matrix.names[j] for j in own]
    if contrast is not None or len(columns) != len(weights):
        name = label if contrast is None else f"{label} ({contrast})"
        columns = [name] if len(weights) == 1 else [f"{name} {i + 1}" for i in range(len(weights))]
    return Hypothesis(label, term, weights, own, changing, False, columns)


def _changes(factor: Factor) -> Array:
    """Return a number's slopes, or differences that compare all of a factor's levels."""
    if factor.levels is None:
        return np.eye(factor.width)
    if factor.width == 2:  # as it is coded, so that the effect is its coefficient
        return _coefficients(factor)
    reference = factor.levels.index(factor.reference or factor.levels[0])
    each = np.eye(factor.width)
    return np.delete(each - each[reference], reference, axis=0)


def _coefficients(factor: Factor) -> Array:
    """Return the weights on the levels that each of a factor's coefficients stands for."""
    coding = np.column_stack([np.ones(factor.width), factor.coded(reduced=True)])
    return np.linalg.inv(coding)[1:].round(12)


def _one_column(matrix: Matrix, term: Any, text: str, contrast: str | None) -> Hypothesis:
    own, factors = matrix.indices[term], matrix.factors_in(term)
    wanted = squeezed(str(text))
    names = [{squeezed(matrix.names[j]), squeezed(matrix.short_names[j])} for j in own]
    found = [j for j, known in zip(own, names, strict=True) if wanted in known or not factors]
    if len(found) != 1:
        raise ValueError(
            f"{option('term')} must be a term of the formula, or one of its columns, such as "
            f"{name_some((matrix.names[j] for j in own), 20)}; got {text!r}."
        )
    name = matrix.names[found[0]]
    if contrast is not None:
        raise ValueError(
            f"{option('contrast')} compares the levels of a term, and {name} is a single column. "
            "Name the whole term, or leave the contrast out."
        )
    weights = np.eye(len(matrix.names))[found]
    # Find which comparison of levels this coefficient is, to put it into words.
    baseline = {factor: _baseline(factor) for factor in matrix.interacting(term)}
    options = [_coefficients(f) if f.levels else np.eye(f.width) for f in factors]
    changing = {}
    if factors:
        every = matrix.weights(dict(zip(factors, options, strict=True)), baseline)
        for rows, candidate in zip(product(*options), every, strict=True):
            if np.allclose(candidate, weights[0], atol=1e-9):
                changing = {factor: row[None] for factor, row in zip(factors, rows, strict=True)}
    return Hypothesis(name, term, weights, found, changing, True, [name])


def _baseline(factor: Factor) -> Array:
    """Return the value of a factor at which all its columns are zero."""
    if factor.levels is None:
        return np.zeros((1, factor.width))
    coding = np.column_stack([np.ones(factor.width), factor.coded(reduced=True)])
    return np.linalg.inv(coding)[:1]


def _warn_of_twins(matrix: Matrix, tested: list[Factor]) -> None:
    """A product that is written as arithmetic is not seen to be an interaction."""
    for factor in (f for f in tested if f.name in f.variables):
        for other in matrix.factors.values():
            centred = re.search(r"\b(center|scale|standardize)\(", other.expression)
            if other not in tested and factor.name in other.variables and not centred:
                notify(
                    "variable-twice",
                    f"{factor.name} also enters the model through {other.name}, so its own "
                    "coefficient is its effect where that term adds no slope, as a square does at "
                    f"0. For the effect at the mean, write center({factor.name}) inside that term, "
                    "or write a product as an interaction with *.",
                )


def adjusted_means(matrix: Matrix, hypothesis: Hypothesis, shares: Array) -> dict[str, Array]:
    """Name the weights that give the mean, and any slope, in each cell of the term's levels.

    Each is an average over the matrix's rows, by their `shares`, with their own covariates. What
    the term interacts with is taken as the test takes it, so that the means differ by the effect.
    """
    factors = matrix.factors_in(hypothesis.term)
    as_tested = {
        name for f in [*factors, *matrix.interacting(hypothesis.term)] for name in f.variables
    }
    covariates = [f for f in matrix.factors.values() if not as_tested & set(f.variables)]
    over_people = matrix.mean_of_columns(covariates, shares)
    levelled = [factor for factor in factors if factor.levels]
    slopes = {factor: np.eye(1) for factor in factors if not factor.levels and factor.width == 1}
    if not levelled or math.prod(factor.width for factor in levelled) > _MAX_MEANS:
        return {}
    means = {}
    for changing in [{}, slopes] if slopes else [{}]:
        what = f"slope on {' and '.join(f.name for f in changing)}" if changing else "mean"
        for cell in product(*(enumerate(factor.levels or ()) for factor in levelled)):
            pairs = list(zip(levelled, cell, strict=True))
            fixed = {factor: np.eye(factor.width)[[i]] for factor, (i, _) in pairs}
            place = ", ".join(f"{factor.name} {level}" for factor, (_, level) in pairs)
            weights = matrix.weights(changing, fixed)[0]
            means[f"{what} ({place})"] = (
                weights if changing else np.where(np.isnan(over_people), weights, over_people)
            )
    return means
