"""Read a formula, and refuse whatever formulaic would take for something else than was meant."""

import ast
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

from fcstats._messages import name_some, option
from fcstats.group.designs.names import Aliases, unknown_column

# Each further factor of an interaction triples the time that formulaic takes to code it.
MAX_TERMS, MAX_FACTORS = 2000, 8


class Formula:
    """Only the formula is evaluated, and only with formulaic's own functions and NumPy's."""

    def __init__(self, text: str, columns: Collection[str], source: str) -> None:
        import formulaic  # slow to import
        from formulaic.parser import DefaultFormulaParser
        from formulaic.transforms import TRANSFORMS

        check_right_hand_side(text)
        self.text = text
        self.aliases = Aliases(columns, [*TRANSFORMS, "Intercept"])
        try:
            hidden = self.aliases.hidden(text.strip().removeprefix("~"))
            self._check_bars(hidden)
            self._tree = DefaultFormulaParser().get_ast(hidden)
            _check_size(self._tree)
            self.terms: Any = formulaic.Formula(hidden)
            # Also those that the formula takes out again, which may be a misread name.
            factors = {factor for node in _leaves(self._tree) for factor in _factors(node)}
            factors |= {factor for term in self.terms for factor in term.factors}
            self._variables_of = {factor.expr: self._variables(factor) for factor in factors}
        except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
            raise ValueError(
                f"The formula {text!r} cannot be read: {self.aliases.shown(first_line(error))} Put "
                "arithmetic inside I(...), and a column whose name has spaces or punctuation in "
                "backticks."
            ) from None
        used = (name for term in self.terms for name in self.variables_in(term))
        self.variables = list(dict.fromkeys(used))
        for name in sorted({name for names in self._variables_of.values() for name in names}):
            if name not in columns:
                raise unknown_column("The formula", name, columns, source)
        for node in _operations(self._tree):
            self._check_operation(node)

    def variables_of(self, factor: Any) -> list[str]:
        return self._variables_of[factor.expr]

    def variables_in(self, term: Any) -> list[str]:
        names = (name for factor in term.factors for name in self.variables_of(factor))
        return list(dict.fromkeys(names))

    def _factors_with(self, name: str) -> list[str]:
        factors = (factor for term in self.terms for factor in term.factors)
        return [factor.expr for factor in factors if name in self.variables_of(factor)]

    def only_as_levels(self, name: str) -> bool:
        """Tell whether the formula itself asks for this variable's values as names of groups."""
        pattern = rf"C\({re.escape(self.aliases.alias(name))}[,)]"
        return all(re.match(pattern, text) for text in self._factors_with(name))

    def only_by_itself(self, name: str) -> bool:
        """Tell whether this variable enters as it is, and through no function."""
        return all(text == self.aliases.alias(name) for text in self._factors_with(name))

    def listed_levels(self, name: str) -> set[str]:
        """Return the text that stands beside this variable in quotation marks."""
        levels = set()
        for text in self._factors_with(name):
            for node in ast.walk(ast.parse(text, mode="eval")):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    levels.add(node.value)
        return levels

    def label(self, term: Any) -> str:
        return ":".join(self.aliases.shown(factor.expr) for factor in term.factors)

    def spellings(self, factor: Any) -> list[str]:
        """A factor goes by its own text, or by its variable: site stands for C(site)."""
        names = self.variables_of(factor)
        return [self.aliases.shown(factor.expr), *(names if len(names) == 1 else [])]

    def find(self, text: str) -> Any:
        """Return the term that this text names, or None."""
        wanted = squeezed("1" if text == "Intercept" and text not in self.variables else text)
        for most in (1, 2):  # a factor's own text wins over its variable
            found = [term for term in self.terms if _spells(wanted, self._names(term, most))]
            if len(found) == 1:
                return found[0]
        return None

    def _names(self, term: Any, most: int) -> list[list[str]]:
        return [list(map(squeezed, self.spellings(factor)[:most])) for factor in term.factors]

    def check_ratios(self, numeric: Collection[str]) -> None:
        """Between numbers, / was surely meant to divide. `numeric` holds such factors' text."""
        for node in _operations(self._tree):
            sides = [factor.expr for side in node.args for factor in _factors(side)]
            if node.operator.symbol == "/" and all(side in numeric for side in sides):
                self._refuse(node, "nests one term in another, and does not divide")

    def _check_bars(self, hidden: str) -> None:
        if re.search(r"(^|[+~]\s*)\([^()]*\|[^()]*\)", hidden):
            raise ValueError(
                f"The formula {self.text!r} has a random effect, and those are not fitted. Take it "
                "out: one person's scans already count together, and a family or the like goes "
                f"in {option('clusters')}."
            )
        outside = re.sub(r"'[^']*'|\"[^\"]*\"", "", hidden)
        while (fewer := re.sub(r"\([^()]*\)|\{[^{}]*\}", "", outside)) != outside:
            outside = fewer
        if "|" in outside:
            raise ValueError(
                f"The formula {self.text!r} has a bar (|), which means nothing here. Join "
                "covariates with +, and write an interaction with *."
            )

    def _check_operation(self, node: Any) -> None:
        symbol, sides = node.operator.symbol, [set(side.to_terms()) for side in node.args]
        if symbol in ("^", "**") and len(sides[0]) == 1:
            self._refuse(node, "crosses terms, and does not raise to a power")
        if symbol in ("*", ":") and len(sides[0]) == 1 and sides[0] == sides[1]:
            self._refuse(node, "crosses terms, and does not multiply")
        if symbol in ("*", ":") and any(f.expr[0].isdigit() for f in _factors(node) if f != "1"):
            self._refuse(node, "crosses terms, and does not multiply")
        before = sides[0] if len(sides) > 1 else set()  # a leading minus has nothing before it
        if symbol == "-" and (absent := sides[-1] - before - {"1"}):
            raise ValueError(
                f"In a formula, - takes a term out, and does not subtract; {self.text!r} has no "
                f"{name_some(map(self.label, absent))} to take out. Put a difference inside "
                "I(...), and a column whose name has a hyphen in backticks."
            )

    def _refuse(self, node: Any, meaning: str) -> None:
        symbol = node.operator.symbol
        sides = [" + ".join(map(str, side.to_terms())) for side in node.args]
        written = self.aliases.shown(
            f"I({symbol.replace('^', '**').replace(':', '*').join(sides)})"
        )
        raise ValueError(f"In a formula, {symbol} {meaning}. For the arithmetic, write {written}.")

    def _variables(self, factor: Any) -> list[str]:
        from formulaic.transforms import TRANSFORMS

        method = factor.eval_method.name
        if method != "PYTHON":
            return [self.aliases.column(factor.expr)] if method == "LOOKUP" else []
        tree, shown = ast.parse(factor.expr, mode="eval"), self.aliases.shown(factor.expr)
        for node in ast.walk(tree):
            if isinstance(node, ast.BitXor):
                raise ValueError(
                    f"Inside {shown}, ^ is Python's exclusive or, and not a power. Write "
                    f"{shown.replace(' ^ ', '**')}."
                )
            if isinstance(node, ast.Call | ast.Attribute):
                root = node.func if isinstance(node, ast.Call) else node
                while isinstance(root, ast.Attribute) and not root.attr.startswith("_"):
                    root = root.value
                if not (isinstance(root, ast.Name) and root.id in TRANSFORMS):
                    raise ValueError(
                        f"The formula's {shown!r} calls something other than formulaic's "
                        "functions, such as C, I and center, or np. Check the column's name, or "
                        "make it a column of the table."
                    )
        names = (node.id for node in ast.walk(tree) if isinstance(node, ast.Name))
        return list(dict.fromkeys(self.aliases.column(n) for n in names if n not in TRANSFORMS))


def _spells(text: str, factors: list[list[str]]) -> bool:
    """Tell whether the text is a name of each factor, in any order, with colons between."""
    if len(factors) == 1:
        return text in factors[0]
    return any(
        _spells(text[len(name) + 1 :], factors[:i] + factors[i + 1 :])
        for i, names in enumerate(factors)
        for name in names
        if text.startswith(f"{name}:")
    )


def _check_size(tree: Any) -> None:
    """Refuse an oversized formula before it is multiplied out."""
    n_terms, variables = _size(tree)
    if n_terms > MAX_TERMS or variables > MAX_FACTORS:
        raise ValueError(
            f"The formula multiplies out to as many as {min(n_terms, 10**15):,} terms, of up to "
            f"{variables} variables each. The limits are {MAX_TERMS:,} terms and {MAX_FACTORS} "
            "variables in one interaction. Join covariates with +, since * adds every interaction."
        )


def _size(node: Any) -> tuple[int, int]:
    """Return the most terms that a part of a formula can have, and the most factors in one."""
    if not hasattr(node, "operator"):
        return 1, 1
    symbol, sides = node.operator.symbol, [_size(side) for side in node.args]
    (left, left_order), (right, right_order) = sides[0], sides[-1]
    if symbol in ("^", "**") and str(node.args[1]).isdecimal():
        power = min(int(str(node.args[1])), left, MAX_TERMS)
        return sum(math.comb(left, k) for k in range(1, min(power, 20) + 1)), left_order * power
    if symbol in ("*", ":"):
        return left * right + (left + right) * (symbol == "*"), left_order + right_order
    if symbol == "/":
        return left + right, max(left, left_order) + right_order
    return sum(count for count, _ in sides), max(order for _, order in sides)


def check_right_hand_side(text: object) -> None:
    bare = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", text) if isinstance(text, str) else "y ~"
    if "~" in bare.strip().removeprefix("~"):
        raise ValueError(
            f"{option('formula')} takes only a right-hand side, such as 'group + age', since the "
            f"edges are the response; got {text!r}."
        )


def squeezed(text: str) -> str:
    """Leave out of a term's text what may be written in several ways."""
    return re.sub(r"[\s`]", "", re.sub(r"\bQ\('(.*?)'\)", r"\1", text.replace('"', "'")))


def _operations(node: Any) -> Iterator[Any]:
    if hasattr(node, "operator"):
        yield node
        for argument in node.args:
            yield from _operations(argument)


def _leaves(node: Any) -> list[Any]:
    if not hasattr(node, "operator"):
        return [node]
    return [leaf for argument in node.args for leaf in _leaves(argument)]


def _factors(node: Any) -> list[Any]:
    return [factor for term in node.to_terms() for factor in term.factors]


def first_line(error: Exception) -> str:
    return str(error).strip().split("\n")[0].rstrip(".") + "."
