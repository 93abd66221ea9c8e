"""What a cell means: a number, a missing value, or neither. A column is decided as a whole."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fcstats._types import Array

# As R, pandas, MATLAB, SPSS, and Excel in English, German, Spanish, French and Dutch write them.
SURELY_MISSING = frozenset(
    {"", "n/a", "na", "n.a.", "nan", "-nan", "nat", "null", "<na>", "<missing>", "<undefined>"}
    | {"#n/a", "#null!", "#nv", "#n/d", "#n/b", "#nul!", "#¡nulo!", "#leeg!"}
)
# These can also be the names of levels, and mean missing only among numbers.
MISSING = SURELY_MISSING | {"none", "-", "--", "–", "—", ".", ",", "?"}
SPREADSHEET_ERROR = re.compile(r"#[¡¿]?[A-Z/0]+[!?]|#N/[ADB]|#NV")
WITH_UNIT = re.compile(r"[-−]?[\d.,]*\d ?([^\W\d_]{1,7}[²³23]?(/\w+)?|[%°€$£])\.?|[€$£] ?[\d.,]*\d")

_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([ed][-+−]?\d+)?|[-+−]?inf(inity)?", re.I | re.A)
# Anything that its writer meant as a number, such as 1,234.5 or (3.2).
_NUMERIC = re.compile(r"[-+−(]?[\d.,'’ \u00a0\u202f]*\d[\d.,'’ \u00a0\u202f]*[-)%]?")
_GROUPED = {mark: re.compile(rf"[-+−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ",."}
_TO_PYTHON = str.maketrans(",−dD", ".-ee")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def looks_numeric(cell: str) -> bool:
    return is_number(cell) or (len(cell) < 60 and _NUMERIC.fullmatch(cell) is not None)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def to_number(cell: str) -> float:
    """Read one cell that `is_number`, taking any comma for a decimal mark."""
    return float(cell.translate(_TO_PYTHON))


@dataclass(frozen=True)
class Marks:
    """What the rest of a table shows of how its numbers are written."""

    separator: str | None = None  # None if the cells were never text, as in a workbook
    decimal: str = ""  # the marks that some cell surely uses for decimals

    @classmethod
    def of(cls, cells: Iterable[str], separator: str | None) -> "Marks":
        numbers = [cell for cell in cells if is_number(cell)]
        decimal = ""
        for mark, grouped in _GROUPED.items():
            if any(mark in cell and not grouped.fullmatch(cell) for cell in numbers):
                decimal += mark
        return cls(separator, decimal)


def numbers_of(cells: Sequence[str], places: Sequence[str], marks: Marks) -> Array:
    """Read a column, with NaN where it is missing. `places` say where each cell is: "Line 4"."""
    values = np.full(len(cells), np.nan)
    written: dict[str, str] = {}  # the first place of each distinct number
    for i, cell in enumerate(cells):
        if is_number(cell):
            values[i] = to_number(cell)
            written.setdefault(cell, places[i])
        elif not is_missing(cell):
            raise ValueError(
                f"{places[i]} holds {cell[:40]!r}, which is not a number. Write plain numbers, "
                "without thousands separators or units, and n/a for a missing value."
            )
    _check_marks(written, marks)
    return values


def _check_marks(places: dict[str, str], marks: Marks) -> None:
    """A comma or a point is a decimal mark only if nothing suggests that it groups thousands."""
    commas, points = ([cell for cell in places if mark in cell] for mark in ",.")
    if commas and points:
        raise ValueError(
            f"{places[commas[0]]} holds {commas[0]!r}, with a comma, beside {points[0]!r}, with a "
            "point. Use one decimal mark, and no thousands separators."
        )
    marked, mark = commas or points, "," if commas else "."
    if not marked or mark in marks.decimal or not all(map(_GROUPED[mark].fullmatch, marked)):
        return
    whole = [abs(to_number(x)) for x in places if mark not in x and to_number(x) != 0]
    if mark == ",":
        doubtful = bool(whole) or marks.separator in (",", None) or marks.decimal == "."
    else:  # 1.200 beside 850, or in a table that has decimal commas
        typical = np.median([abs(to_number(cell)) for cell in marked])
        dwarfed = bool(whole) and np.median(whole) > 20 * typical
        doubtful = marks.separator is not None and (dwarfed or marks.decimal == ",")
    if doubtful:
        name = "commas" if mark == "," else "points"
        raise ValueError(
            f"{places[marked[0]]} holds {marked[0]!r}, and such {name} could be decimal marks or "
            "thousands separators. Save the numbers with a decimal point and no grouping."
        )
