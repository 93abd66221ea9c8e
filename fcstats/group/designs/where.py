"""A condition that selects subjects or scans. It is read as Python, but never run."""

import ast
import io
import operator
import re
import tokenize
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

import pandas as pd

from fcstats._messages import name_some, option
from fcstats.group.designs.names import Aliases, unknown_column
from fcstats.inputs.tables.values import is_number, to_number

_ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}
_ORDERS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
# As in R and pandas. In Python they would bind tighter than the comparisons beside them.
_WORDS = {"&": "and", "|": "or", "~": "not"}


class Condition:
    def __init__(self, text: str, columns: Collection[str], source: str) -> None:
        self.text, self._aliases = text, Aliases(columns)
        try:
            source_code = io.StringIO(self._aliases.hidden(text.strip()))
            tokens = (token.string for token in tokenize.generate_tokens(source_code.readline))
            self._tree = ast.parse(" ".join(_WORDS.get(t, t) for t in tokens).strip(), mode="eval")
        except (SyntaxError, tokenize.TokenError):
            raise self._misread() from None
        if any(isinstance(node, ast.Call | ast.Attribute) for node in ast.walk(self._tree)):
            raise self._misread()
        names = (node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name))
        self.variables = list(dict.fromkeys(map(self._aliases.column, names)))
        for name in self.variables:
            if name not in columns:
                problem = unknown_column(option("where"), name, columns, source)
                raise ValueError(f"{problem} If it is a value, put it in quotation marks.")

    def needs_number(self, name: str) -> bool:
        """Tell whether a column is ordered or calculated with, and not only matched."""
        for node in ast.walk(self._tree):
            ordered = isinstance(node, ast.Compare) and any(type(x) in _ORDERS for x in node.ops)
            if ordered or isinstance(node, ast.BinOp):
                names = (x.id for x in ast.walk(node) if isinstance(x, ast.Name))
                if name in map(self._aliases.column, names):
                    return True
        return False

    def holds(self, table: pd.DataFrame) -> pd.Series:
        """Return True or False for each row, and NA where a missing value leaves it open."""
        return self._truth(self._tree.body, table)

    def _misread(self) -> ValueError:
        return ValueError(
            f'{option("where")} must be a condition on columns, such as "mean_fd < 0.2 and site '
            f"in ['a', 'b']\"; got {self.text!r}. It may use ==, !=, <, <=, >, >=, in, and, or, "
            "not, and arithmetic. Put text in quotation marks, and an odd column name in backticks."
        )

    def _truth(self, node: ast.expr, table: pd.DataFrame) -> pd.Series:
        if isinstance(node, ast.BoolOp):
            join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
            return reduce(join, (self._truth(value, table) for value in node.values))
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            return ~self._truth(node.operand, table)
        if isinstance(node, ast.Name):  # a column of yes and no
            column = self._value(node, table)
            truth = column.map(lambda cell: {"true": 1, "false": 0}.get(str(cell).lower(), cell))
            if truth.dropna().isin([0, 1]).all():
                return truth.astype(float).astype("boolean")
        if not isinstance(node, ast.Compare):
            raise self._misread()
        sides = [self._value(side, table) for side in (node.left, *node.comparators)]
        steps = zip(node.ops, sides, sides[1:], strict=False)
        return reduce(operator.and_, (self._compared(*step) for step in steps))

    def _value(self, node: ast.expr, table: pd.DataFrame) -> Any:
        if isinstance(node, ast.Name):
            return table[self._aliases.column(node.id)]
        if isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            left, right = (self._number(self._value(x, table)) for x in (node.left, node.right))
            if isinstance(node.op, ast.Div) and not isinstance(right, pd.Series) and right == 0:
                raise self._misread()
            return _ARITHMETIC[type(node.op)](left, right)
        try:
            return ast.literal_eval(node)
        except (ValueError, TypeError):
            raise self._misread() from None

    def _number(self, value: Any) -> Any:
        if isinstance(value, pd.Series) and value.dtype.kind not in "iuf" and value.notna().any():
            raise ValueError(
                f"{option('where')} takes {value.name} for a number, but it holds text: "
                f"{name_some(value.dropna().unique())}. Compare it with == or in."
            )
        if isinstance(value, pd.Series):
            return value.astype(float)
        if not is_number(str(value)):
            raise self._misread()
        return to_number(str(value))

    def _compared(self, test: ast.cmpop, left: Any, right: Any) -> pd.Series:
        columns = [side for side in (left, right) if isinstance(side, pd.Series)]
        if not columns or isinstance(test, ast.Is | ast.IsNot):
            raise self._misread()
        if type(test) in _ORDERS:
            truth = _ORDERS[type(test)](self._number(left), self._number(right))
        elif isinstance(test, ast.In | ast.NotIn):
            if not isinstance(right, list | tuple | set):
                raise self._misread()
            truth = _is_one_of(left, list(right))
        elif len(columns) == 2:
            truth = left.astype(object) == right.astype(object)
        else:
            truth = _is_one_of(columns[0], [right if left is columns[0] else left])
        if isinstance(test, ast.NotEq | ast.NotIn):
            truth = ~truth
        return truth.astype("boolean").mask(reduce(operator.or_, (c.isna() for c in columns)))


def _is_one_of(column: pd.Series, values: list[Any]) -> pd.Series:
    """Text that no cell holds is a slip of the pen, and would silently select all or none."""
    numeric, texts = column.dtype.kind in "iuf", [str(value) for value in values]
    if numeric:
        absent = [text for text in texts if not is_number(text)]
    else:
        held = set(column.dropna().astype(str))
        absent = [text for text in texts if text not in held]
        column = column.astype(object).map(str, na_action="ignore")
    if absent:
        known = sorted(re.sub(r"\.0$", "", str(value)) for value in column.dropna().unique())
        raise ValueError(
            f"{option('where')} looks for {name_some(map(repr, absent))} in {column.name}, which "
            f"holds only {name_some(known, 20) or 'missing values'}."
        )
    return column.isin([to_number(text) for text in texts] if numeric else texts)
