"""From a formula and a table to the tested columns and the others."""

import ast
import difflib
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import name_some, option
from fcstats._types import Array


@dataclass(frozen=True)
class Matrix:
    values: Array
    columns: list[str]
    tested: list[int]
    term: str
    term_variables: list[str]
    references: dict[str, str]  # each factor's reference level


class Formula:
    """Only the formula is evaluated, and only with formulaic's own functions and NumPy's."""

    def __init__(self, text: str) -> None:
        import formulaic  # slow to import

        if not isinstance(text, str) or "~" in text.strip().removeprefix("~"):
            raise ValueError(
                f"{option('formula')} takes only a right-hand side, such as 'group + age', since "
                f"the edges are the response; got {text!r}."
            )
        self.text = text
        try:
            self._terms: Any = formulaic.Formula(text.strip().removeprefix("~"))
            self._variables_of = {
                str(term): [name for factor in term.factors for name in _variables(factor)]
                for term in self._terms
            }
        except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
            raise ValueError(
                f"The formula {text!r} cannot be read: {_first_line(error)} Put a column whose "
                "name has spaces or punctuation in backticks."
            ) from None
        names = (name for some in self._variables_of.values() for name in some)
        self.variables = list(dict.fromkeys(names))

    def check_variables(self, known: list[str], source: str) -> None:
        for name in self.variables:
            if name not in known:
                lowered = {column.lower(): column for column in known}
                close = difflib.get_close_matches(name.lower(), lowered, 1)
                hint = f" Did you mean {lowered[close[0]]}?" if close else ""
                raise ValueError(
                    f"The formula names {name!r}, which is not a column of {source} or of the "
                    f"results' summary.{hint} The columns are {name_some(known, 30)}."
                )

    def matrix(self, table: pd.DataFrame, term: str) -> Matrix:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # what is not finite is named below
                frame = self._terms.get_model_matrix(table, context={}, na_action="ignore")
            values = frame.to_numpy(dtype=float)
        except Exception as error:  # the formula may call any of NumPy's functions
            raise ValueError(
                f"The formula {self.text!r} does not fit the table: {_first_line(error)}"
            ) from None
        columns = list(map(str, frame.columns))
        if bad := [
            name for name, ok in zip(columns, np.isfinite(values).all(0), strict=True) if not ok
        ]:
            raise ValueError(
                f"{name_some(bad)} is not finite for every subject. Change the formula."
            )
        indices = {str(key): list(value) for key, value in frame.model_spec.term_indices.items()}
        if term in columns and term not in indices:  # one level of a factor
            owner = next(name for name, own in indices.items() if columns.index(term) in own)
            tested = [columns.index(term)]
        else:
            term = owner = self._find(term)
            tested = indices[term]
        references = {
            str(factor): _reference(state)
            for factor, state in frame.model_spec.factor_contrasts.items()
        }
        references = {name: level for name, level in references.items() if level}
        return Matrix(values, columns, tested, term, self._variables_of[owner], references)

    def _find(self, term: str) -> str:
        """A term goes by its own text, or by its variables: site stands for C(site)."""
        parts = sorted(part.strip(" `") for part in str(term).split(":"))
        squeezed = sorted(re.sub(r"\s", "", part).replace('"', "'") for part in parts)
        if parts == ["Intercept"]:
            squeezed = ["1"]
        found = [
            t for t in self._variables_of if sorted(re.sub(r"\s", "", t).split(":")) == squeezed
        ]
        found = found or [t for t, names in self._variables_of.items() if sorted(names) == parts]
        if len(found) != 1:
            terms = name_some((t for t in self._variables_of if t != "1"), 20)
            raise ValueError(
                f"{option('term')} must be one of the formula's: {terms}; got {term!r}."
            )
        return found[0]


def _variables(factor: Any) -> list[str]:
    from formulaic.transforms import TRANSFORMS

    method = factor.eval_method.name
    if method != "PYTHON":
        return [factor.expr] if method == "LOOKUP" else []
    names = re.findall(r"`([^`]+)`", factor.expr)
    tree = ast.parse(re.sub(r"`[^`]+`", "0", factor.expr), mode="eval")
    functions = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call | ast.Attribute):
            root = node.func if isinstance(node, ast.Call) else node
            while isinstance(root, ast.Attribute) and not root.attr.startswith("_"):
                root = root.value
            if not (isinstance(root, ast.Name) and root.id in TRANSFORMS):
                raise ValueError(
                    f"The formula's {factor.expr!r} calls something other than formulaic's "
                    "functions, such as C, I and center, or np. Make it a column of the table."
                )
            functions.add(root)
            if isinstance(node, ast.Call) and root.id == "Q":
                names += [str(a.value) for a in node.args if isinstance(a, ast.Constant)]
    return names + [n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and n not in functions]


def _reference(state: Any) -> str:
    if type(state.contrasts).__name__ != "TreatmentContrasts":
        return ""
    levels = list(state.levels)
    return str(state.contrasts.base if state.contrasts.base in levels else levels[0])


def _first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(".") + "."
