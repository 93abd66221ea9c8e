"""Read a weighted sum of names, such as "2back - 0back" or "(scz + bip) / 2 - ctl"."""

import re

import numpy as np

from fcstats._types import Array

_NUMBER = r"\d+\.?\d*|\.\d+"


def weights_in(text: str, levels: list[str]) -> Array | None:
    """Return a row of weights on the levels for each sum, which commas part; None if it is none."""
    from formulaic.utils.constraints import LinearConstraints  # slow to import

    names = [f"level_{number}" for number in range(len(levels))]
    numbered = _with_single_signs(_with_numbered_levels(text, levels))
    try:
        read = LinearConstraints.from_spec(numbered, names)
    except Exception:  # formulaic raises many sorts of error for text that is not linear
        return None
    rows = np.asarray(read.constraint_matrix)
    return None if np.any(read.constraint_values) or not rows.any(axis=1).all() else rows


def _with_single_signs(text: str) -> str:
    """Write "a + -1 * b" as "a - 1 * b", since formulaic takes one sign at a time."""
    return re.sub(r"[-+][-+\s]*", lambda signs: "-" if signs[0].count("-") % 2 else "+", text)


def _with_numbered_levels(text: str, levels: list[str]) -> str:
    """Write each level as `level_3`. Levels may hold spaces and hyphens, or be numbers."""
    names = "|".join([*map(re.escape, sorted(levels, key=len, reverse=True)), _NUMBER])
    values = {float(level): level for level in levels if re.fullmatch(_NUMBER, level)}

    def numbered(match: re.Match[str]) -> str:
        before, after = text[: match.start()].rstrip(), text[match.end() :].lstrip()
        is_number = re.fullmatch(r"[\d.]+", match[0])
        if is_number and (before.endswith("/") or after.startswith("*")):
            return match[0]
        name = match["name"]
        if name not in levels:  # a number names a level however it is written: 2 is 2.0
            name = values.get(float(name), "")
        return f"level_{levels.index(name)}" if name else match[0]

    pattern = rf"(?<![\w.])(?P<quote>[`'\"]?)(?P<name>{names})(?P=quote)(?![\w.])"
    return re.sub(pattern, numbered, text.replace("−", "-"))
