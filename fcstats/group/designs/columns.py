"""A participants table's column as numbers, or as the levels of a factor."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats.group.designs.names import in_formula
from fcstats.inputs.tables.values import (
    MISSING,
    SPREADSHEET_ERROR,
    SURELY_MISSING,
    WITH_UNIT,
    Marks,
    is_missing,
    is_number,
    looks_numeric,
    numbers_of,
    to_number,
)
from fcstats.inputs.tables.workbook import check_saved

_CODES = (-9999, -999, -99, 999, 9999, 99999, -99999)
_MAX_CODED = 4  # distinct numbers that may be the codes of groups
_MIN_FOR_A_DATE = 2.5  # people on average, if dates are to name batches
_MONTH = r"(jan|feb|m[aä]r|apr|ma[yi]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DAYS = (
    r"\d{1,4}[-/]\d{1,2}[-/]\d{2,4}",
    r"\d{1,2}\.\d{1,2}\.(\d\d|\d{4})",
    rf"(\d{{1,2}}\.?[- ]?)?{_MONTH}[- ]?(\d{{1,2}},? )?\d{{2,4}}",
    rf"\d{{1,2}}\.?[- ]{_MONTH}",
)
_TIME = r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m|z|[-+]\d\d:?\d\d)?"
_DATE = re.compile(rf"({'|'.join(_DAYS)})([ t]{_TIME})?|{_TIME}", re.I)


@dataclass(frozen=True)
class Source:
    """A table, as far as reading its cells goes."""

    name: str
    marks: Marks = field(default_factory=Marks)
    missing: Sequence[Any] = ()  # the user's own codes

    def __str__(self) -> str:
        return self.name

    @property
    def codes(self) -> set[str]:
        return {str(code).strip() for code in self.missing}


def as_text(cells: pd.Series) -> pd.Series:
    return cells.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())


def typed(
    cells: pd.Series, source: Source, as_levels: bool = False, listed: Collection[str] = ()
) -> pd.Series:
    """Return numbers, or levels, with NaN for what is missing.

    `as_levels` says that the user asked for levels, and `listed` holds those that they named.
    """
    if isinstance(cells.dtype, pd.CategoricalDtype):  # its order of levels is the user's
        return cells.where(~cells.astype(str).isin(source.codes))
    if cells.dtype.kind in "iuf":
        return _without_codes(cells.astype(float), source)
    text = as_text(cells)
    check_saved(text.tolist(), f"{source}: the column {cells.name}")
    marked = text.str.lower().isin(SURELY_MISSING) | text.str.fullmatch(SPREADSHEET_ERROR)
    text = text.where(~((marked & ~text.isin(listed)) | text.isin(source.codes)), "")
    filled = text[~text.map(is_missing).astype(bool) | text.isin(listed)]
    named_none = as_levels and (text.str.lower() == "none").any()
    if len(filled) and not named_none and filled.map(is_number).all():
        places = [f"{source}: the column {cells.name}"] * len(text)
        values = numbers_of(text.tolist(), places, source.marks)
        return _without_codes(pd.Series(values, text.index, name=cells.name), source)
    if not as_levels:
        _check_not_numbers(filled, f"{source}: the column {cells.name}")
    levels = text.str.normalize("NFC").where(text != "").astype(object)
    _warn_of_odd_levels(list(levels.dropna().unique()), cells.name, source, listed)
    return levels


def _check_not_numbers(cells: pd.Series, what: str) -> None:
    """Refuse to make levels of what was surely meant as a quantity."""
    name, distinct = cells.name, cells.unique().tolist()
    if not distinct:
        return
    as_factor = f"If its values do name groups, write C({in_formula(str(name))})."
    numbers, words = cells[cells.map(is_number)], cells[~cells.map(is_number)]
    example = name_some(map(repr, words.unique()), 3)
    if 2 * sum(bool(_DATE.fullmatch(cell)) for cell in distinct) > len(distinct):
        problem = f"{what} holds dates or times, such as {example}"
        remedy = f"them numbers, such as the days since the first scan. {as_factor}"
        if len(cells) < _MIN_FOR_A_DATE * len(distinct):
            raise ValueError(f"{problem}. Make {remedy}")
        notify(
            "dates-as-levels",
            f"{problem}, and each is taken for a batch. For a trend, make {remedy}",
        )
        return
    with_units = [cell for cell in words.unique() if WITH_UNIT.fullmatch(cell)]
    if all(looks_numeric(cell) and cell not in with_units for cell in distinct):
        raise ValueError(
            f"{what} holds {example}, which look like numbers with thousands separators. Write "
            f"plain numbers. {as_factor}"
        )
    if len(with_units) == words.nunique():
        problem = f"{what} holds numbers with units, such as {example}"
        if len(distinct) > _MAX_CODED:
            raise ValueError(f"{problem}. Write plain numbers. {as_factor}")
        notify(
            "units-as-levels", f"{problem}, and they are taken for the names of groups. {as_factor}"
        )
    elif len(numbers) > len(words):
        problem = f"{what} holds numbers, and also {example}"
        remedy = f"Correct those cells, or name them with {option('missing')}."
        if numbers.nunique() > _MAX_CODED:
            raise ValueError(f"{problem}. {remedy}")
        notify(
            "numbers-as-levels",
            f"{problem}, so all are taken for the names of groups. {remedy} {as_factor}",
        )


def _warn_of_odd_levels(
    levels: list[str], name: Any, source: Source, listed: Collection[str]
) -> None:
    spellings = Counter(level.casefold() for level in levels)
    if twice := [level for level in levels if spellings[level.casefold()] > 1]:
        notify(
            "levels-differ-in-case",
            f"{source}: {name} has levels that differ only in case: {name_some(twice)}.",
        )
    usual = {"none", *(["-"] if "+" in levels else []), *listed}
    for level in levels:
        coded = is_number(level) and to_number(level) in _CODES
        is_usual = level in usual or level.lower() in usual
        if not is_usual and (level.lower() in MISSING or coded):
            notify(
                "code-as-level",
                f"{source}: {name} is {level!r} for some subjects, and that is taken for a group. "
                f"If it means missing, give {_naming(level)}.",
            )


def _naming(code: Any) -> str:
    return python_or_cli_text(f"missing=[{code!r}]", f"--missing={code}")


def _without_codes(numbers: pd.Series, source: Source) -> pd.Series:
    numbers = numbers.where(~numbers.isin([to_number(x) for x in source.codes if is_number(x)]))
    usual = numbers[~numbers.isin(_CODES)].dropna()
    for code in (code for code in _CODES if (numbers == code).any()):
        if usual.empty or not usual.min() - usual.std() <= code <= usual.max() + usual.std():
            notify(
                "code-as-number",
                f"{source}: {numbers.name} is {code} for {int((numbers == code).sum())} of these "
                f"subjects, and that is taken as a number. If it means missing, give "
                f"{_naming(code)}.",
            )
    return tidied(numbers)


def tidied(column: pd.Series) -> pd.Series:
    """Drop the levels that nobody has, and write a level 2 rather than 2.0."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53:
        return column.astype(int)
    return column


def identifiers(cells: pd.Series, source: Source) -> pd.Series:
    """Return a column of names, such as families', as text. They may mix numbers and words."""
    text = as_text(cells).str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)
    return text.where(~(text.str.lower().isin(MISSING) | text.isin(source.codes)))
