"""Who is compared: each scan's line of the participants table, and who is left out and why."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from fcstats._messages import counted, name_some, notify, option
from fcstats.group.designs import participants as people
from fcstats.group.designs.columns import Source, as_text, identifiers, tidied, typed
from fcstats.group.designs.factors import factors_of
from fcstats.group.designs.formula import Formula
from fcstats.group.designs.names import in_formula, unknown_column
from fcstats.group.designs.specification import ModelSpecification, too_long
from fcstats.group.designs.where import Condition
from fcstats.group.scans import lost_subjects
from fcstats.inputs.tables.values import is_number, to_number
from fcstats.results.scan_summary import MEASURES

_NOT_SELECTED, _NO_RESULT = "not selected", "no result"


@contextmanager
def _not_too_long(name: str) -> Iterator[None]:
    """Python's own parser, and formulaic's, go one call deeper for each term."""
    try:
        yield
    except (RecursionError, MemoryError):
        raise too_long(name) from None


class Sample:
    """`summary` has a row for each scan. Every table here is indexed by the scans' numbers."""

    def __init__(
        self, summary: pd.DataFrame, participants: Any, model_spec: ModelSpecification
    ) -> None:
        self._question, self._summary = model_spec, summary
        asked = (model_spec.formula, model_spec.where, model_spec.clusters, model_spec.blocks)
        mentioned = " ".join([*filter(None, asked), model_spec.id_column])
        if participants is None:
            table = pd.DataFrame({model_spec.id_column: summary.subject.unique()})
            columns = [model_spec.id_column]
            self.source = Source(f"the results (and there is no {option('participants')})")
        else:
            table, columns, self.source = people.read_participants(
                participants, mentioned, model_spec.missing_codes, summary.columns
            )
        known = list(dict.fromkeys([*columns, *summary.columns]))
        with _not_too_long("formula"):
            self.formula = Formula(model_spec.formula, known, self.source.name)
        with _not_too_long("where"):
            condition = model_spec.where and Condition(model_spec.where, known, self.source.name)
        for name in ("clusters", "blocks"):
            if getattr(model_spec, name) not in (None, *known):
                raise unknown_column(
                    option(name), getattr(model_spec, name), known, self.source.name
                )

        self.left_out: dict[str, list[str]] = {}
        self._marks: dict[str, str] = {}  # by reason: what was taken for a missing value
        self.records = self._matched(table, columns)
        self.data = pd.DataFrame(index=self.records.index)
        self._leave_out(summary.index.difference(self.records.index), f"not in {self.source}")
        if condition:
            with _not_too_long("where"):
                self._select(condition)
        for name in dict.fromkeys([*self.formula.variables, *filter(None, [model_spec.blocks])]):
            self.data[name] = self._variable(name)
        for name in self.data.columns:
            self._leave_out_lacking(self.data.index[self.data[name].isna()], name)
        self._clusters = None
        if model_spec.clusters:
            self._clusters = identifiers(self._cells(model_spec.clusters), self.source)
            self._leave_out_lacking(self.data.index[self._clusters.isna()], model_spec.clusters)
        self._leave_out_unlisted_levels()
        self._check_somebody_is_left()

    @property
    def subjects(self) -> pd.Series:
        return self._summary.subject[self.data.index]

    @property
    def clusters(self) -> pd.Series:
        return self.subjects if self._clusters is None else self._clusters[self.data.index]

    @property
    def measured(self) -> list[str]:
        """The variables that describe a scan, such as its motion, and were not stated for it."""
        return [name for name in self.data if name in MEASURES and name not in self.records]

    def _matched(self, table: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
        subjects = list(self._summary.subject.unique())
        self.id_column = people.choose_id_column(
            table, columns, self._question.id_column, subjects, self.source
        )
        rows = np.array(people.match_rows(table, self.id_column, self._summary, self.source))
        ids = table[self.id_column]
        used = set(ids.iloc[rows[rows >= 0]])
        self._absent = [str(one) for one in ids.dropna().unique() if one not in used]
        return table.iloc[rows[rows >= 0]].set_axis(np.flatnonzero(rows >= 0))

    def _cells(self, name: str) -> pd.Series:
        """The participants table wins where both have a column."""
        if name in self.records:
            return people.column_of(self.records, name, self.source)[self.data.index]
        return self._summary[name][self.data.index]

    def _typed(self, name: str, as_levels: bool) -> pd.Series:
        return typed(self._cells(name), self.source, as_levels, self.formula.listed_levels(name))

    def _variable(self, name: str) -> pd.Series:
        """A task or a condition is a name even if it is a number, unless it is calculated with."""
        is_name = name in ("condition", "task", "variant") and name not in self.records
        if is_name and self.formula.only_by_itself(name):
            text = as_text(self._cells(name))
            if text.map(is_number).all():
                levels = sorted(text.unique(), key=to_number)
                return text.astype(pd.CategoricalDtype(levels))
        return self._typed(name, as_levels=self.formula.only_as_levels(name))

    def _leave_out_lacking(self, scans: pd.Index, name: str) -> None:
        """Keep what the cells said, since a mark such as NA may have been meant as a level."""
        reason, marks = f"no value for {name}", as_text(self._cells(name)[scans])
        marks = marks[~marks.isin(["", *self.source.codes])].unique()
        if len(marks):
            self._marks[reason] = f" Taken for missing: {name_some(map(repr, marks), 4)}."
            if any(mark.isalpha() for mark in marks):
                self._marks[reason] += (
                    f" To keep one as a level, list them all: C({in_formula(name)}, levels=[...])."
                )
        self._leave_out(scans, reason)

    def _select(self, condition: Condition) -> None:
        columns = pd.DataFrame(
            {
                name: self._typed(name, as_levels=not condition.needs_number(name))
                for name in condition.variables
            }
        )
        holds = condition.holds(columns)
        for name in condition.variables:
            undecided = holds.isna() & columns[name].isna()
            self._leave_out(
                self.data.index.intersection(holds.index[undecided]), f"no value for {name}"
            )
        others = holds.index[~holds.fillna(False).astype(bool)]
        self._leave_out(self.data.index.intersection(others), _NOT_SELECTED)
        if self.data.index.empty:
            raise ValueError(f"{option('where', condition.text)} selects nobody. Check its values.")

    def _leave_out_unlisted_levels(self) -> None:
        """formulaic would code them as the reference level."""
        if self.data.index.empty or not re.search(r"levels|\[", self.formula.text):
            return
        table = self.data.apply(tidied)
        for factor in factors_of(self.formula, table).values():
            unlisted = table.index[~factor.listed]
            values = name_some(table.loc[unlisted, factor.variables].stack().unique())
            if not factor.listed.any():
                raise ValueError(
                    f"Nobody has a level of {factor.spellings[0]}; the table has {values}."
                )
            reason = f"{factor.name} is {values}, which the formula's levels do not list"
            self._leave_out(self.data.index.intersection(unlisted), reason)

    def _leave_out(self, scans: pd.Index, reason: str) -> None:
        if len(scans):
            names = map(str, self._summary.subject[scans].unique())
            self.left_out[reason] = list(dict.fromkeys([*self.left_out.get(reason, []), *names]))
            self.data = self.data.drop(index=scans, errors="ignore")

    def _check_somebody_is_left(self) -> None:
        if self.data.index.empty:
            reasons = "; ".join(self.left_out)
            raise ValueError(f"Every subject is left out ({reasons}). Check the table.")

    def attrition_warnings(self, failed: Collection[str]) -> list[str]:
        """Return a sentence if most subjects are gone, though the user did not ask for that.

        A table often lists more people than were run, so those do not count.
        """
        gone = set(map(str, self.subjects)) | set(self.left_out.get(_NOT_SELECTED, []))
        lost = {"failed in the run": len(failed)}
        for reason, names in self.left_out.items():
            if not reason.endswith("do not list"):
                lost[f"left out, {reason}"] = len(set(names) - gone)
                gone |= set(names)
        n_selected = self.subjects.nunique() + len(self.left_out.get(_NOT_SELECTED, []))
        if sum(lost.values()) <= n_selected:
            return []
        return lost_subjects(self.subjects.nunique(), lost)

    def announce(self) -> dict[str, list[str]]:
        """Warn of those who are left out, and give them with those who have no scan."""
        kept = set(map(str, self.subjects))
        for reason, names in self.left_out.items():
            if reason != _NOT_SELECTED:
                some = "scans of " if kept & set(names) else ""
                who = f"{some}{counted(len(names), 'subject')}, {name_some(names)}"
                notify(
                    "subjects-left-out",
                    f"Left out ({reason}): {who}." + self._marks.get(reason, ""),
                )
        if not self._question.clusters:
            records = self.records.loc[self.data.index]
            people.warn_of_families(records[~self.subjects.duplicated()], self.source)
        return self.left_out | ({_NO_RESULT: self._absent} if self._absent else {})
