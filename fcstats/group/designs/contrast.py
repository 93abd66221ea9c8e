"""Read a contrast between levels, such as "scz - ctl" or "(scz + bip) / 2 - ctl"."""

import ast
import re

import numpy as np

from fcstats._messages import name_some, option
from fcstats._types import Array
from fcstats.group.designs.factors import Factor


def read_contrasts(text: str, factors: list[Factor], term: str) -> dict[Factor, Array]:
    """Give the weights on the levels of the factors that the text compares.

    For an interaction, commas part the contrasts of its factors.
    """
    open_ = [factor for factor in factors if factor.levels]
    if not open_:
        raise ValueError(
            f"{option('contrast')} compares levels, and {term} has none. If its numbers stand for "
            f"groups, write C({term}) in the formula."
        )
    known = [level for factor in open_ for level in factor.levels or ()]
    listing = "; ".join(f"{f.name} has {name_some(f.levels or (), 20)}" for f in open_)
    misread = ValueError(
        f"{option('contrast')} must be a difference of levels, such as 'a - b' or '(a + b) / 2 - "
        f"c'; got {text!r}. Here {listing}."
    )
    try:
        tree = ast.parse(_with_numbered_levels(text, known).strip(), mode="eval").body
        parts = [
            _weights(p, len(known)) for p in (tree.elts if isinstance(tree, ast.Tuple) else [tree])
        ]
    except (SyntaxError, TypeError, ZeroDivisionError):
        raise misread from None
    found = {}
    for weights in parts:
        if np.ndim(weights) == 0 or not np.any(weights):
            raise misread
        named = {known[i]: weights[i] for i in np.flatnonzero(weights)}
        fitting = [factor for factor in open_ if set(named) <= set(factor.levels or ())]
        if not fitting:
            raise misread
        if len(fitting) > 1 and len(parts) == 1:
            raise ValueError(
                f"The levels in {text!r} belong to {' and to '.join(f.name for f in fitting)}. "
                "Give a contrast for each of them in turn, with a comma between."
            )
        if abs(sum(named.values())) > 1e-9:
            raise ValueError(
                f"The weights in {text!r} add up to {sum(named.values()):g}, so it is not a "
                "difference between levels. Make them add up to 0, as in '(a + b) / 2 - c'."
            )
        open_.remove(factor := fitting[0])
        found[factor] = np.array([[named.get(level, 0.0) for level in factor.levels or ()]])
    return found


def _with_numbered_levels(text: str, levels: list[str]) -> str:
    """Write each level as `level_3`. Levels may hold spaces and hyphens, or be numbers."""
    names = "|".join(map(re.escape, sorted(levels, key=len, reverse=True)))

    def numbered(match: re.Match[str]) -> str:
        before, after = text[: match.start()].rstrip(), text[match.end() :].lstrip()
        is_number = re.fullmatch(r"[\d.]+", match[0])
        if is_number and (before.endswith("/") or after.startswith("*")):
            return match[0]
        return f"level_{levels.index(match['name'])}"

    pattern = rf"(?<![\w.])(?P<quote>[`'\"]?)(?P<name>{names})(?P=quote)(?![\w.])"
    return re.sub(pattern, numbered, text.replace("−", "-"))


def _weights(node: ast.expr, n_levels: int) -> Array:
    """Evaluate to a weight for each level, or to a plain number. TypeError if it is neither."""
    if isinstance(node, ast.Name) and (number := re.fullmatch(r"level_(\d+)", node.id)):
        return (np.arange(n_levels) == int(number[1])).astype(float)
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return np.array(float(node.value))
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub | ast.UAdd):
        return _weights(node.operand, n_levels) * (-1 if isinstance(node.op, ast.USub) else 1)
    if isinstance(node, ast.BinOp):
        left, right = _weights(node.left, n_levels), _weights(node.right, n_levels)
        if isinstance(node.op, ast.Add | ast.Sub) and left.ndim == right.ndim:
            return left + right if isinstance(node.op, ast.Add) else left - right
        if isinstance(node.op, ast.Mult) and left.ndim + right.ndim < 2:
            return left * right
        if isinstance(node.op, ast.Div) and right.ndim == 0:
            return left * (1 / float(right))
    raise TypeError
