"""Participants tables as people keep them, and their rows' match to results."""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from os import PathLike
from typing import Any

import narwhals
import pandas as pd

from fcstats._messages import counted, name_some, notify, option
from fcstats.group.designs.columns import Source
from fcstats.group.designs.sessions import SESSION, read_sessions
from fcstats.inputs.formats.contract import as_path, reading
from fcstats.inputs.tables.named import read_cells
from fcstats.inputs.tables.values import MISSING
from fcstats.stats.arguments import column_names

DEFAULT_ID = "participant_id"
# Columns that tell one participant's rows apart, by the name of what they say of a result.
OCCASIONS = {
    "session": ("session", "session_id", "ses"),
    "task": ("task",),
    "scan": ("scan",),
    "variant": ("variant",),
    "condition": ("condition",),
}
_ID = re.compile(r"(?i)(?<![a-z])id|id$|sub|participant")
_FAMILY = re.compile(r"(?i)(rel_)?(family|fam|mother|father|twin|sibling)s?[ _]?(id)?")
MOTION = re.compile(r"(?i)(?<![a-z])fd(?![a-z])|mean_?fd|framewise|motion")
SITE = re.compile(
    r"(?i)(?<![a-z])(scan|study|imaging|mri?)?"
    r"(sites?|scanners?|cent(er|re)s?|manufacturers?|vendor|institution|batch)"
    r"(_?(id|name|code|n[or]|num(ber)?|model\w*))?(?![a-z])"
    r"|(device|station|scanner)_?(serial|name)"
)


def read_participants(
    participants: Any, mentioned: str, missing: Sequence[Any], summarised: Collection[str]
) -> tuple[pd.DataFrame, list[str], Source]:
    """Return the table, the names of all its columns, and how to read its cells.

    A file's cells stay text. Of its columns, only those that may be used are kept: the ones whose
    names occur in `mentioned`, and the ones that say who, when, where, which family and how much
    motion. `summarised` names the columns that the results supply themselves.
    """
    if isinstance(participants, str | PathLike):
        path, columns = as_path("participants", participants), []

        def wanted(name: str) -> bool:
            columns.append(name)
            occasion = any(name in names for names in OCCASIONS.values())
            known = _ID.search(name) or _FAMILY.fullmatch(name) or MOTION.search(name)
            return bool(
                occasion or known or SITE.search(name) or name in mentioned or len(columns) == 1
            )

        with reading(path):
            cells = read_cells(path, wanted)
            header, *rows = cells.rows
            if not rows:
                raise ValueError("It has a header but lists nobody.")
        source = Source(path.name, cells.marks, missing)
        table, columns = pd.DataFrame(rows, columns=header, dtype=object), [*filter(None, columns)]
        if path.name == "participants.tsv" and header.count(DEFAULT_ID) == 1:
            sessions, faults = read_sessions(path)
            used = {name for name in sessions if _is_named(name, mentioned)} - set(summarised)
            for columns_in_it, fault in faults:  # they matter only if they are needed
                named = {name for name in columns_in_it if _is_named(name, mentioned)}
                if (used | named) - {*table, *summarised, SESSION}:
                    raise fault
            table = _with_sessions(table, sessions, used, path.name)
            columns = list(dict.fromkeys([*columns, *table.columns, *sessions.columns[2:]]))
        return table, columns, source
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
    return table, list(table.columns), Source("participants", missing=missing)


def _with_sessions(
    table: pd.DataFrame, sessions: pd.DataFrame, used: Collection[str], name: str
) -> pd.DataFrame:
    """Add the `used` columns that only the sessions have. Each session then gets its own row."""
    theirs = [x for x in sessions if x in used and x not in (DEFAULT_ID, SESSION)]
    if both := [column for column in theirs if column in table]:
        notify(
            "sessions-unused",
            f"The sessions files also hold {name_some(both)}, but the values in {name} are used. "
            "To use each session's own, take the column out of that table.",
        )
    added = [column for column in theirs if column not in table]
    if not added:
        return table
    # People and sessions are matched as loosely as the results are matched to the table.
    rows_of = _rows_by_subject(table[DEFAULT_ID], list(sessions[DEFAULT_ID].unique()))[0]
    own = next((column for column in OCCASIONS["session"] if column in table), None)
    pairs = [
        (row, number)
        for number, (subject, session) in enumerate(sessions[[DEFAULT_ID, SESSION]].to_numpy())
        for row in rows_of.get(subject, [])
        if own is None or _occasion(table[own].iloc[row]) == _occasion(session)
    ]
    if not pairs:
        raise ValueError(
            f"The sessions files hold {name_some(added)}, but none of their subjects and sessions "
            f"({' '.join(sessions[[DEFAULT_ID, SESSION]].iloc[0])}) is in {name}. Spell them alike."
        )
    rows, numbers = map(list, zip(*pairs, strict=True))
    values = sessions[added if own else [*added, SESSION]].iloc[numbers].set_axis(rows)
    return table.join(values).reset_index(drop=True)


def _is_named(column: str, text: str) -> bool:
    return bool(re.search(rf"(?<!\w){re.escape(column)}(?!\w)", text))


def column_of(table: pd.DataFrame, name: str, source: Source) -> pd.Series:
    if list(table.columns).count(name) > 1:
        raise ValueError(f"{source} has two columns named {name!r}. Rename one.")
    return table[name]


def _plain_id(value: Any) -> str:
    text = re.sub(r"(?i)^sub[-_]", "", str(value).strip())
    number = re.fullmatch(r"0*(\d+)([.,]0*)?", text)
    return number[1] if number else text


def _letters_and_digits(value: Any) -> str:
    """A BIDS name cannot hold punctuation, so NDAR_INV01 becomes sub-NDARINV01."""
    return re.sub(r"[\W_]+", "", _plain_id(value)).casefold()


def _mostly_numbers(ids: Sequence[Any]) -> bool:
    return sum(_plain_id(one).isdecimal() for one in ids) > 0.9 * len(ids)


def _last_number(value: Any) -> str:
    number = re.search(r"(\d+)$", _plain_id(value))
    return str(int(number[1])) if number else _plain_id(value)


def _rows_by_subject(
    ids: pd.Series, subjects: Sequence[Hashable]
) -> tuple[dict[Any, list[int]], bool]:
    """Match as strictly as finds the most subjects. Also say if that was by their numbers alone."""
    rules: list[Callable[[Any], str]] = [
        lambda value: str(value).strip(),
        _plain_id,
        _letters_and_digits,
    ]
    # Pitt_0050003 is 50003 only if one side is plain numbers, and no two subjects share one.
    if _mostly_numbers(ids.dropna().tolist()) or _mostly_numbers(subjects):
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
    table: pd.DataFrame, columns: list[str], asked: str, subjects: list[Hashable], source: Source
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
    notify(
        "guessed-id-column", f"{source} has no column {asked}, so subjects are matched by {best}."
    )
    return best


def match_rows(
    table: pd.DataFrame, id_column: str, results: pd.DataFrame, source: Source
) -> list[int]:
    """Return each result's row of the table, or -1."""
    ids, subjects = column_of(table, id_column, source), list(dict.fromkeys(results.subject))
    rows, by_number = _rows_by_subject(ids, subjects)
    if not rows:
        raise ValueError(
            f"No subject ({name_some(subjects, 3)}) is in the column {id_column} of {source} "
            f"({name_some(ids, 3)}). Check {option('id_column')}."
        )
    if by_number:
        subject, (row, *_) = next(iter(rows.items()))
        notify(
            "matched-by-number",
            f"Subjects are matched by their numbers: {subject} is {id_column} {ids.iloc[row]}.",
        )
    keys = {
        ours: [_occasion(cell) for cell in column_of(table, name, source)]
        for ours, names in OCCASIONS.items()
        for name in names
        if name in table and ours in results and results[ours].astype(bool).any()
    }
    if all(len(found) == 1 for found in rows.values()) and results.subject.is_unique:
        keys = {}
    matched = []
    unmatched: dict[str, list[str]] = {}
    for result in results.to_dict("records"):
        found = rows.get(result["subject"], [])
        for ours, cells in keys.items():
            fitting = [row for row in found if cells[row] == _occasion(result[ours])]
            if found and not fitting:
                unmatched.setdefault(ours, []).append(result[ours] or "none")
            found = fitting
        if len(found) > 1:
            raise ValueError(
                f"{source} has {len(found)} rows for {ids.iloc[found[0]]} in {id_column}. Remove "
                "the duplicates, or if they are sessions, name them in a column called session."
            )
        matched.append(found[0] if found else -1)
    for ours, spellings in unmatched.items():
        theirs = next(table[name] for name in OCCASIONS[ours] if name in table).dropna().unique()
        problem = (
            f"{source} lists these subjects, but has no row for the {ours} of "
            f"{counted(len(spellings), 'scan')}. The scans say "
            f"{name_some(dict.fromkeys(spellings), 4)}, and the table says {name_some(theirs, 4)}."
        )
        if max(matched) < 0:
            raise ValueError(f"{problem} Spell them alike.")
        notify("unmatched-sessions", problem)
    return matched


def _occasion(value: Any) -> str:
    return _letters_and_digits(
        re.sub(r"(?i)^(ses(sion)?|task)(?:[-_ ]|(?=\d))", "", str(value).strip())
    )


def warn_of_families(table: pd.DataFrame, source: Source) -> None:
    for name in table.columns[~table.columns.duplicated(keep=False)]:
        if _FAMILY.fullmatch(name):
            cells = table[name].dropna().astype(str)
            if cells[~cells.str.lower().isin(MISSING)].duplicated().any():
                notify(
                    "relatives",
                    f"{source}: {name} shows that some subjects are related. Relatives are not "
                    "independent, so p-values may be too small unless you give "
                    f"{option('clusters', name)}.",
                )
                return
