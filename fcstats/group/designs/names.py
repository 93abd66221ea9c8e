"""Columns' names inside formulas and conditions, which are parsed as Python."""

import ast
import difflib
import keyword
import re
from collections.abc import Collection

from fcstats._messages import name_some

_QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_TOKEN = re.compile(
    rf"(?<![\w.])Q\(\s*(?P<q>{_QUOTED})\s*\)|{_QUOTED}|`(?P<ticked>[^`]+)`"
    r"|(?<![\w.])(?P<bare>[^\W\d][\w.]*)(?P<call>\s*(?:\(|=(?!=)))?"
)
_OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "True", "False", "None")


class Aliases:
    """Stands a plain name in for each column that Python, or formulaic, would misread."""

    def __init__(self, columns: Collection[str], reserved: Collection[str] = ()) -> None:
        self._columns, self._reserved = columns, reserved
        self._alias_of: dict[str, str] = {}

    def hidden(self, text: str) -> str:
        def substitute(match: re.Match[str]) -> str:
            if match["q"] or match["ticked"]:
                return self.alias(match["ticked"] or ast.literal_eval(match["q"]))
            name = match["bare"]
            if name in self._columns and not match["call"] and name not in _OPERATORS:
                return self.alias(name)
            return match[0]

        return _TOKEN.sub(substitute, text)

    def alias(self, name: str) -> str:
        plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        if plain and name not in self._reserved:
            return name
        return self._alias_of.setdefault(name, f"aliased_{len(self._alias_of)}_column")

    def column(self, alias: str) -> str:
        return next((name for name, other in self._alias_of.items() if other == alias), alias)

    def shown(self, text: str) -> str:
        """Put the names back, in backticks where they stand inside an expression."""
        if self.column(text) != text:
            return self.column(text)
        return re.sub(r"aliased_\d+_column", lambda match: f"`{self.column(match[0])}`", text)


def in_formula(name: str) -> str:
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def unknown_column(what: str, name: str, known: Collection[str], source: str) -> ValueError:
    lowered = {column.lower(): column for column in known}
    close = difflib.get_close_matches(name.lower(), lowered, 1)
    close = close or [other for other in lowered if name.lower() in re.split(r"\W+", other)]
    hint = ""
    if close:
        hint = f" Did you mean {in_formula(lowered[close[0]])}?"
    return ValueError(
        f"{what} names {name!r}, which is not a column of {source} or of the results' summary."
        f"{hint} The columns are {name_some(known, 30)}."
    )
