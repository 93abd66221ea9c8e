"""Participants tables as people keep them, and their rows' match to results."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from os import PathLike
from typing import Any

import narwhals
import numpy as np
import pandas as pd

from fcstats._messages import either, name_some, notify, option
from fcstats.io.cells import is_number, read_cells
from fcstats.io.delimited import MISSING
from fcstats.io.table import as_path, reading
from fcstats.stats.inputs import column_names

DEFAULT_ID = "participant_id"
# Columns that tell one participant's rows apart, by the name of what they say of a result.
OCCASIONS = {
    "session": ("session", "session_id", "ses"),
    "task": ("task",),
    "scan": ("scan",),
    "variant": ("variant",),
}
_EMPTY = MISSING - {"none", "-", "--", ".", "?"}  # those can be levels, except among numbers
_CODES = (-9999, -999, -99, 999, 9999, 99999, -99999)
_ID = re.compile(r"(?i)(?<![a-z])id|id$|sub|participant")
_FAMILY = re.compile(r"(?i)(rel_)?(family|fam|mother|father|twin|sibling)s?[ _]?(id)?")
MOTION = re.compile(r"(?i)(?<![a-z])fd(?![a-z])|mean_?fd|framewise|motion")


def read_participants(participants: Any, mentioned: str) -> tuple[pd.DataFrame, list[str], str]:
    """Give the table, the names of all its columns, and what to call it in a message.

    A file's cells stay text. Of its columns, only those that may be used are kept: the ones whose
    names occur in `mentioned`, and the ones that say who, when, which family and how much motion.
    """
    if isinstance(participants, str | PathLike):
        path, columns = as_path("participants", participants), []

        def wanted(name: str) -> bool:
            columns.append(name)
            occasion = any(name in names for names in OCCASIONS.values())
            known = _ID.search(name) or _FAMILY.fullmatch(name) or MOTION.search(name)
            return bool(occasion or known or name in mentioned or len(columns) == 1)

        with reading(path):
            header, *rows = read_cells(path, wanted)
            if not rows:
                raise ValueError("It has a header but lists nobody.")
        return pd.DataFrame(rows, columns=header, dtype=object), [*filter(None, columns)], path.name
    if isinstance(participants, pd.DataFrame):
        unused = [name for name in participants.index.names if name and name not in participants]
        table = participants.reset_index(level=unused) if unused else participants
        table = table.reset_index(drop=True).rename(columns=str)
    elif column_names(participants):
        frame = narwhals.from_native(participants, eager_only=True)
        table = pd.DataFrame(frame.to_dict(as_series=False))
    else:
        raise ValueError(
            f"participants must be a DataFrame or the path of a table; "
            f"got {type(participants).__name__}."
        )
    return table, list(table.columns), "participants"


def column_of(table: pd.DataFrame, name: str, source: str) -> pd.Series:
    if list(table.columns).count(name) > 1:
        raise ValueError(f"{source} has two columns named {name!r}. Rename one.")
    return table[name]


def typed(cells: pd.Series, missing: Sequence[Any], source: str) -> pd.Series:
    """Give a column as numbers, or as a factor's levels, with NaN for what is missing."""
    codes = {str(code).strip() for code in missing}
    if isinstance(cells.dtype, pd.CategoricalDtype):  # its order of levels is the user's
        return cells.where(~cells.astype(str).isin(codes))
    text = cells.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
    text = text.where(~(text.str.lower().isin(_EMPTY) | text.isin(codes)), "")
    written = text.str.replace("−", "-").str.replace(r"^(-?\d+),(\d+)$", r"\1.\2", regex=True)
    numeric = written.map(is_number).astype(bool)
    words = text[~numeric & ~text.str.lower().isin(MISSING)]
    if numeric.any() and words.empty:
        numbers = written.where(numeric).astype(float)
        return _without_codes(numbers, [float(code) for code in codes if is_number(code)], source)
    if numeric.sum() > len(words) and written[numeric].nunique() > 4:
        raise ValueError(
            f"{source}: the column {cells.name} holds numbers, and also "
            f"{name_some(map(repr, words.unique()), 3)}. Correct those cells, or name them with "
            f"{option('missing')}."
        )
    levels = text.str.normalize("NFC").where(text != "").astype(object)
    spellings = Counter(level.casefold() for level in levels.dropna().unique())
    if twice := [level for level in levels.dropna().unique() if spellings[level.casefold()] > 1]:
        notify(f"{source}: {cells.name} has levels that differ only in case: {name_some(twice)}.")
    return levels


def tidied(column: pd.Series) -> pd.Series:
    """Drop the levels that nobody has, and write a level 2 rather than 2.0."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53:
        return column.astype(int)
    return column


def identifiers(cells: pd.Series, missing: Sequence[Any]) -> pd.Series:
    """Give a column of names, such as families', as text. They may mix numbers and words."""
    text = cells.astype(object).map(lambda cell: "" if pd.isna(cell) else str(cell).strip())
    text = text.str.replace(r"^(-?\d+)\.0$", r"\1", regex=True)
    codes = {str(code).strip() for code in missing}
    return text.where(~(text.str.lower().isin(MISSING) | text.isin(codes)))


def _without_codes(numbers: pd.Series, codes: list[float], source: str) -> pd.Series:
    numbers = numbers.where(~numbers.isin(codes))
    usual = numbers[~numbers.isin(_CODES)].dropna()
    for code in (code for code in _CODES if (numbers == code).any()):
        if usual.empty or not usual.min() - usual.std() <= code <= usual.max() + usual.std():
            remedy = either(f"missing=[{code}]", f"--missing={code}")
            notify(
                f"{source}: {numbers.name} is {code} for {int((numbers == code).sum())} of these "
                f"subjects, and that is taken as a number. If it means missing, give {remedy}."
            )
    whole = numbers.notna().all() and (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype(int) if whole else numbers


def _plain_id(value: Any) -> str:
    text = re.sub(r"(?i)^sub[-_]", "", str(value).strip())
    number = re.fullmatch(r"0*(\d+)(\.0*)?", text)
    return number[1] if number else text


def _last_number(value: Any) -> str:
    number = re.search(r"(\d+)$", _plain_id(value))
    return str(int(number[1])) if number else _plain_id(value)


def _rows_by_subject(
    ids: pd.Series, subjects: Sequence[Hashable]
) -> tuple[dict[Any, list[int]], bool]:
    """Match as strictly as finds the most subjects. Also say if that was by their numbers alone."""
    rules: list[Callable[[Any], str]] = [lambda value: str(value).strip(), _plain_id]
    # Pitt_0050003 is 50003 only if one side is plain numbers, and no two subjects share one.
    sides = (ids.dropna().tolist(), subjects)
    if any(np.mean([_plain_id(x).isdecimal() for x in side] or [False]) > 0.9 for side in sides):
        rules.append(_last_number)
    best: dict[Any, list[int]] = {}
    by_number = False
    for rule in rules:
        rows = defaultdict(list)
        for row, value in enumerate(ids):
            if not pd.isna(value):
                rows[rule(value)].append(row)
        found = {subject: rows[rule(subject)] for subject in subjects if rule(subject) in rows}
        if len(found) > len(best) and len(set(map(rule, found))) == len(found):
            best, by_number = found, rule is _last_number
    return best, by_number


def choose_id_column(
    table: pd.DataFrame, columns: list[str], asked: str, subjects: list[Hashable], source: str
) -> str:
    if asked in table:
        return asked
    named_so = list(filter(_ID.search, table))
    matches = {n: _rows_by_subject(column_of(table, n, source), subjects) for n in named_so}
    best = max(matches, key=lambda n: (len(matches[n][0]), not matches[n][1]), default=None)
    if asked != DEFAULT_ID or best is None or 2 * len(matches[best][0]) <= len(subjects):
        raise ValueError(
            f"{source} has no column {asked!r}; its columns are {name_some(columns, 20)}. Name the "
            f"one that holds {name_some(subjects, 2)} with {option('id_column')}."
        )
    notify(f"{source} has no column {asked}, so subjects are matched by {best}.")
    return best


def match_rows(
    table: pd.DataFrame, id_column: str, results: pd.DataFrame, source: str
) -> list[int]:
    """Give each result's row of the table, or -1."""
    ids, subjects = column_of(table, id_column, source), list(dict.fromkeys(results.subject))
    rows, by_number = _rows_by_subject(ids, subjects)
    if not rows:
        raise ValueError(
            f"No subject ({name_some(subjects, 3)}) is in the column {id_column} of {source} "
            f"({name_some(ids, 3)}). Check {option('id_column')}."
        )
    if by_number:
        subject, (row, *_) = next(iter(rows.items()))
        notify(f"Subjects are matched by their numbers: {subject} is {id_column} {ids.iloc[row]}.")
    keys = {
        ours: [_occasion(cell) for cell in column_of(table, name, source)]
        for ours, names in OCCASIONS.items()
        for name in names
        if name in table and results[ours].astype(bool).any()
    }
    if all(len(found) == 1 for found in rows.values()) and results.subject.is_unique:
        keys = {}
    matched = []
    for result in results.to_dict("records"):
        found = rows.get(result["subject"], [])
        for ours, cells in keys.items():
            found = [row for row in found if cells[row] == _occasion(result[ours])]
        if len(found) > 1:
            raise ValueError(
                f"{source} has {len(found)} rows for {ids.iloc[found[0]]} in {id_column}. Remove "
                "the duplicates, or if they are sessions, name them in a column called session."
            )
        matched.append(found[0] if found else -1)
    return matched


def _occasion(value: Any) -> str:
    return _plain_id(re.sub(r"^(ses|task)-", "", str(value).strip()))


def warn_of_families(table: pd.DataFrame, source: str) -> None:
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if _FAMILY.fullmatch(name):
            cells = table[name].dropna().astype(str)
            if cells[~cells.str.lower().isin(MISSING)].duplicated().any():
                notify(
                    f"{source}: {name} shows that some subjects are related. Relatives are not "
                    "independent, so p-values may be too small unless you give "
                    f"{option('clusters', name)}."
                )
                return
