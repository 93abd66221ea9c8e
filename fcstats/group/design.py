"""Who is compared, and by which columns. A row is a subject, or one of their occasions."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import counted, name_some, notify, option
from fcstats._types import Array
from fcstats.group import participants as people
from fcstats.group.formula import Formula, Matrix
from fcstats.group.summary import MEASURES
from fcstats.stats.regression import basis_of


@dataclass(frozen=True)
class Design:
    members: list[list[int]]  # the results that each row averages
    subjects: list[Any]
    table: pd.DataFrame  # the variables of each row
    records: pd.DataFrame  # each row's line of the participants table, as it was
    matrix: Matrix
    term: Array
    nuisance: Array
    blocks: Array
    paired: bool
    left_out: dict[str, list[str]]


def make_design(
    summary: pd.DataFrame,
    participants: Any,
    formula: Formula,
    term: str,
    id_column: str,
    blocks: str | None,
    missing: Sequence[Any],
) -> Design:
    """`summary` has a row for each result."""
    table, source = people.read_participants(participants)
    formula.check_variables([*table.columns, *summary.columns], source)
    if blocks is not None and blocks not in (*table.columns, *summary.columns):
        raise ValueError(
            f"{option('blocks')} must be a column of {source}: {name_some(table, 20)}; "
            f"got {blocks!r}."
        )
    id_column = people.choose_id_column(table, id_column, list(summary.subject.unique()), source)
    rows = np.array(people.match_rows(table, id_column, summary, source))
    left_out: defaultdict[str, list[str]] = defaultdict(list)
    for subject in summary.subject[rows < 0].unique():
        left_out[f"not in {source}"].append(str(subject))
    unused = table[id_column].drop(index=np.unique(rows[rows >= 0]))

    records = table.iloc[rows[rows >= 0]].set_axis(np.flatnonzero(rows >= 0))
    summary = summary.loc[records.index]
    names = list(dict.fromkeys([*formula.variables, *filter(None, [blocks])]))
    data = pd.DataFrame(index=records.index)
    for name in names:  # the participants table wins where both have a column
        cells = people.column_of(records, name, source) if name in records else summary[name]
        data[name] = people.typed(cells, missing, source)
    for name in names:
        lacking = data.index[data[name].isna()]
        left_out[f"no value for {name}"] += map(str, summary.subject[lacking].unique())
        data = data.drop(index=lacking)
    left_out = defaultdict(list, {reason: who for reason, who in left_out.items() if who})
    for reason, who in left_out.items():
        notify(f"Left out ({reason}): {counted(len(who), 'subject')}, {name_some(who)}.")
    if len(unused):
        left_out["no result"] = [
            f"{name} (row {row + 1})" if repeated else str(name)
            for row, name, repeated in zip(
                unused.index, unused, unused.duplicated(keep=False), strict=True
            )
        ]
    if data.empty:
        raise ValueError(f"No subject has a value for all of {name_some(names)}. Check the table.")

    measured = [name for name in names if name in MEASURES and name not in records]
    members = _units(summary.subject[data.index], data.drop(columns=measured))
    first = [some[0] for some in members]
    units = data.loc[first].reset_index(drop=True)
    for name in measured:
        units[name] = [data.loc[some, name].mean() for some in members]
    for name in names:
        units[name] = _tidied(units[name])
    subjects = summary.subject[first].tolist()
    people.warn_of_families(records.loc[first].drop_duplicates(id_column), source)
    matrix = formula.matrix(units[formula.variables], term)
    return _settled(members, subjects, units, records.loc[first], matrix, blocks, dict(left_out))


def _units(subjects: pd.Series, stated: pd.DataFrame) -> list[list[int]]:
    """A subject's results are averaged unless the model tells them apart."""
    units = defaultdict(list)
    for result, subject in subjects.items():
        units[(subject, *stated.loc[result])].append(result)
    return list(units.values())


def _tidied(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories()
    if column.dtype.kind == "f" and (column % 1 == 0).all() and column.abs().max() < 2**53:
        return column.astype(int)  # so that a level is 2 and not 2.0
    return column


def _settled(
    members: list[list[int]],
    subjects: list[Any],
    units: pd.DataFrame,
    records: pd.DataFrame,
    matrix: Matrix,
    blocks: str | None,
    left_out: dict[str, list[str]],
) -> Design:
    values, person = matrix.values, pd.factorize(pd.Series(subjects))[0]
    own = np.eye(person.max() + 1)[person] if len(set(subjects)) < len(subjects) else None
    block_of = pd.factorize(units[blocks])[0] if blocks else np.zeros(len(units), dtype=int)
    paired = own is not None and _varies_within(values[:, matrix.tested], person)
    if own is not None and not paired:  # the question is between people, so each counts once
        values = own.T @ values / own.sum(axis=0)[:, None]
        members = [
            [result for unit in np.flatnonzero(column) for result in members[unit]]
            for column in own.T
        ]
        first = own.argmax(axis=0)
        subjects, block_of = [subjects[i] for i in first], block_of[first]
        units, records = units.iloc[first], records.iloc[first]
    term, nuisance = values[:, matrix.tested], np.delete(values, matrix.tested, axis=1)
    if paired and own is not None:  # each subject is their own control
        nuisance, block_of = np.hstack([nuisance, own]), person
        if once := [str(subject) for subject, count in Counter(subjects).items() if count == 1]:
            left_out["only one occasion"] = once
            notify(f"With one occasion, these add nothing to a paired test: {name_some(once)}.")
    else:
        _check_rank(values, matrix.columns)
    _check_term(term, nuisance, matrix, subjects, units)
    if not _varies_within(term, block_of) and blocks:
        raise ValueError(
            f"{matrix.term} is constant within each block of {blocks}, so nothing can be permuted. "
            f"Leave {option('blocks')} out."
        )
    units, records = units.reset_index(drop=True), records.reset_index(drop=True)
    return Design(
        members, subjects, units, records, matrix, term, nuisance, block_of, paired, left_out
    )


def _varies_within(values: Array, groups: Array) -> bool:
    return bool((pd.DataFrame(values).groupby(groups).nunique() > 1).any(axis=None))


def _check_rank(values: Array, columns: list[str]) -> None:
    if len(values) < len(columns) + 2:
        raise ValueError(
            f"Too few subjects: {len(values)} for a design of {len(columns)} columns "
            f"({name_some(columns)}), which needs {len(columns) + 2}. Use fewer covariates."
        )
    if basis_of(values).shape[1] == len(columns):
        return
    last = next(j for j in range(len(columns)) if basis_of(values[:, : j + 1]).shape[1] <= j)
    weights = np.linalg.lstsq(values[:, :last], values[:, last], rcond=None)[0]
    parts = np.abs(weights) * np.linalg.norm(values[:, :last], axis=0)
    others = [columns[j] for j in np.flatnonzero(parts > 1e-8 * np.linalg.norm(values[:, last]))]
    cause = "is constant" if others in ([], ["Intercept"]) else f"follows from {name_some(others)}"
    raise ValueError(
        f"The design is rank-deficient: among these subjects, {columns[last]} {cause}. Take it out "
        "of the formula."
    )


def _check_term(
    term: Array, nuisance: Array, matrix: Matrix, subjects: list[Any], units: pd.DataFrame
) -> None:
    if not term.shape[1]:
        raise ValueError(f"{matrix.term} has one level among these subjects, so nothing differs.")
    whole = basis_of(np.hstack([nuisance, term]))
    z = basis_of(nuisance)
    if whole.shape[1] < z.shape[1] + term.shape[1]:
        raise ValueError(
            f"The design is rank-deficient: {matrix.term} follows from the subjects and the other "
            "terms. Take one of them out of the formula."
        )
    leverage = (whole**2).sum(axis=1)
    alone = (leverage > 1 - 1e-9) & (leverage - (z**2).sum(axis=1) > 1e-9)
    if alone.any():
        row = int(alone.argmax())
        values = ", ".join(f"{name} = {units[name].iloc[row]}" for name in matrix.term_variables)
        raise ValueError(
            f"Too few subjects: {subjects[row]} ({values}) alone decides a level of {matrix.term}, "
            "so it has no standard error. Check its spelling, or merge or drop that level."
        )
