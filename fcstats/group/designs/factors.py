"""A formula on a table: its factors, its columns, and how each column is made of factors."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import name_some
from fcstats._types import Array
from fcstats.group.designs.formula import Formula, first_line


@dataclass(frozen=True, eq=False)
class Factor:
    """A number, a few numbers such as a spline's, or a set of levels."""

    expression: str  # as formulaic knows it
    name: str  # as a sentence calls it
    spellings: list[str]
    variables: list[str]
    width: int  # its levels, or its columns
    listed: Array  # the rows whose value it codes
    levels: list[str] | None = None
    coding: Any = None  # formulaic's, of the levels
    typical: Array | None = None  # its columns at the mean
    typical_text: str = ""

    @property
    def reference(self) -> str | None:
        """The level that the others are set against, if it is coded so."""
        if not self.levels or type(self.coding.contrasts).__name__ != "TreatmentContrasts":
            return None
        base = self.coding.contrasts.base
        return str(base) if base in self.coding.levels else self.levels[0]

    def coded(self, reduced: bool) -> Array:
        """Return each level's row of the design's columns."""
        if self.levels is None:
            return np.eye(self.width)
        return np.asarray(self.coding.get_coding_matrix(reduced_rank=reduced), dtype=float)

    @property
    def average(self) -> Array:
        """Return it at the mean of a number, and with equal weights on its levels."""
        return np.full((1, self.width), 1 / self.width) if self.typical is None else self.typical


def factors_of(formula: Formula, table: pd.DataFrame) -> dict[str, Factor]:
    """Evaluate each factor alone, which is cheap however many columns their products make."""
    data = _aliased(formula, table)
    found = {factor.expr: factor for term in formula.terms for factor in term.factors}
    with _fitting(formula):
        factors = {text: _factor(f, formula, data) for text, f in found.items() if text != "1"}
    formula.check_ratios([text for text, factor in factors.items() if factor.levels is None])
    return factors


def _factor(factor: Any, formula: Formula, data: pd.DataFrame) -> Factor:
    import formulaic
    from formulaic.parser.types import Term

    alone = formulaic.Formula([Term([factor])])
    matrix = alone.get_model_matrix(data, context={}, na_action="ignore", output="sparse")
    spellings, variables = formula.spellings(factor), formula.variables_of(factor)
    coding = next(iter(matrix.model_spec.factor_contrasts.values()), None)
    width, is_column = matrix.shape[1], factor.expr.startswith("C(") and _wraps_name(factor.expr)
    about = factor.expr, spellings[-1 if is_column else 0], spellings, variables, width
    if coding is not None:
        listed = np.asarray(matrix.sum(axis=1)).ravel() > 0
        return Factor(*about, listed, [str(level) for level in coding.levels], coding)
    listed, columns = np.ones(len(data), dtype=bool), data[[*map(formula.aliases.alias, variables)]]
    if variables and all(dtype.kind in "iuf" for dtype in columns.dtypes):
        means = columns.mean()
        typical = matrix.model_spec.get_model_matrix(means.to_frame().T, context={}).toarray()
        texts = (f"the mean {name} ({x:.3g})" for name, x in zip(variables, means, strict=True))
        text = " and ".join(texts)
    else:
        typical, text = np.asarray(matrix.mean(axis=0)), f"the mean of {spellings[0]}"
    return Factor(*about, listed, typical=typical, typical_text=text)


def _wraps_name(expression: str) -> bool:
    return expression[2:].replace(")", ",").partition(",")[0].isidentifier()


def _aliased(formula: Formula, table: pd.DataFrame) -> pd.DataFrame:
    """Whole numbers stay so only where they name levels. In arithmetic they could overflow."""
    factors = (factor for term in formula.terms for factor in term.factors)
    coded = {name for f in factors if f.expr.startswith("C(") for name in formula.variables_of(f)}
    data = pd.DataFrame(index=table.index)
    for name in formula.variables:
        whole = table[name].dtype.kind in "iu" and name not in coded
        data[formula.aliases.alias(name)] = table[name].astype(float) if whole else table[name]
    return data


@contextmanager
def _fitting(formula: Formula) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what is not finite, or not listed, is named later
            yield
    except MemoryError:
        raise
    except Exception as error:  # the formula may call any of NumPy's functions
        cause = formula.aliases.shown(first_line(error))
        raise ValueError(f"The formula {formula.text!r} does not fit the table: {cause}") from None


def term_widths(formula: Formula, factors: Mapping[str, Factor]) -> dict[str, int]:
    """Return the most columns that each term can have."""
    return {
        formula.label(term): math.prod(factors[f.expr].width for f in term.factors if f != "1")
        for term in formula.terms
    }


class Matrix:
    """The design's columns."""

    def __init__(self, formula: Formula, factors: dict[str, Factor], table: pd.DataFrame) -> None:
        self.formula, self.factors = formula, factors
        with _fitting(formula):
            frame = formula.terms.get_model_matrix(
                _aliased(formula, table), context={}, na_action="ignore"
            )
            self.values: Array = frame.to_numpy(dtype=float)
        self._structure = frame.model_spec.structure
        self.indices = {term: list(own) for term, own in frame.model_spec.term_indices.items()}
        self.names = [self._renamed(str(name), 0) for name in frame.columns]
        self.short_names = [self._renamed(str(name), -1) for name in frame.columns]
        finite = np.isfinite(self.values).all(axis=0)
        if not finite.all():
            names = name_some(self.names[j] for j in np.flatnonzero(~finite))
            raise ValueError(f"{names} is not finite for every subject. Change the formula.")

    def _renamed(self, column: str, spelling: int) -> str:
        """Write each factor of a column's name in one of its spellings."""
        if not self.factors:
            return column
        texts = "|".join(map(re.escape, sorted(self.factors, key=len, reverse=True)))
        pattern = rf"(?:^|(?<=:))(?:{texts})(?=$|[\[:])"
        return re.sub(pattern, lambda match: self.factors[match[0]].spellings[spelling], column)

    def factors_in(self, term: Any) -> list[Factor]:
        return [self.factors[factor.expr] for factor in term.factors if factor != "1"]

    def interacting(self, term: Any) -> list[Factor]:
        """List the other factors of the interactions that hold all of this term's."""
        own, others = set(self.factors_in(term)), []
        for factors in map(self.factors_in, self.formula.terms):
            if own.issubset(factors):
                others += [factor for factor in factors if factor not in own]
        return list(dict.fromkeys(others))

    def mean_of_columns(self, factors: list[Factor], shares: Array) -> Array:
        """Average the columns that are made of these factors alone. The others get NaN."""
        means = np.full(len(self.names), np.nan)
        for term, own in self.indices.items():
            if set(self.factors_in(term)) <= set(factors):
                means[own] = shares @ self.values[:, own]
        return means

    def weights(self, changing: Mapping[Factor, Array], fixed: Mapping[Factor, Array]) -> Array:
        """Return the weights on the coefficients of a change in some factors, at values of others.

        Each array has a column for each level or column of its factor. Those that are `changing`
        have a row for each difference or slope. Any factor that is not named is at its average.
        """
        n_rows = math.prod(len(rows) for rows in changing.values())
        weights = np.zeros((n_rows, len(self.names)))
        choices = np.indices([len(rows) for rows in changing.values()]).reshape(-1, n_rows)
        start = 0
        for part in (part for entry in self._structure for part in entry.scoped_terms):
            codings = {self.factors[f.factor.expr]: f.reduced for f in part.factors}
            rows = []
            for factor, reduced in codings.items():
                if factor in changing:
                    values = changing[factor][choices[list(changing).index(factor)]]
                else:
                    values = np.repeat(fixed.get(factor, factor.average), n_rows, axis=0)
                rows.append(values @ factor.coded(reduced))
            block = reduce(_crossed, rows, np.ones((n_rows, 1)))
            if set(changing) <= set(codings):  # otherwise these columns do not change
                weights[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        assert start == len(self.names)
        return weights


def _crossed(first: Array, second: Array) -> Array:
    """Multiply every pair of columns. As in formulaic, the first factor's change fastest."""
    return (second[:, :, None] * first[:, None]).reshape(len(first), -1)
