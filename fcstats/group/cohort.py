"""`load_cohort`: a folder's results as a sequence that opens each only when it is asked for."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import overload

import numpy as np
import pandas as pd

from fcstats._kinds import get_kind
from fcstats._messages import counted, name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.group.folder import (
    Member,
    check_alike,
    failed_subjects,
    find_members,
    with_matching_regions,
)
from fcstats.group.scans import lost_subjects
from fcstats.inputs.formats.contract import PathName, as_paths
from fcstats.results.connectivity import Connectivity


class Cohort(Sequence[Connectivity]):
    """Results of one kind. Indexing opens one; a slice gives a smaller cohort.

    Attributes
    ----------
    subjects : list of str
        Whose each result is.
    summary : pandas.DataFrame
        A row for each result, with the columns of `fcstats run`'s summary.tsv.
    labels : list of str
        Every region that any result has.
    """

    _failed: Collection[str] = ()

    def __init__(self, members: list[Member], failed: Collection[str] = ()) -> None:
        self._members = members
        self._failed = failed  # the subjects whose runs gave no result
        self.subjects = [member.subject for member in members]

    def __repr__(self) -> str:
        subjects = counted(len(set(self.subjects)), "subject")
        return f"<Cohort: {counted(len(self), 'result')} of {subjects}>"

    def __len__(self) -> int:
        return len(self._members)

    @overload
    def __getitem__(self, index: int) -> Connectivity: ...
    @overload
    def __getitem__(self, index: slice) -> "Cohort": ...
    def __getitem__(self, index: int | slice) -> "Connectivity | Cohort":
        if isinstance(index, slice):
            return Cohort(self._members[index])
        return self._members[index].open()

    def __iter__(self) -> Iterator[Connectivity]:
        return (self[index] for index in range(len(self)))

    def _summary_by_subject(self) -> pd.DataFrame:
        """Return the summary for a comparison, which matches it to a table of participants."""
        if any(member.is_anonymous for member in self._members):
            remedy = python_or_cli_text("subjects", "--subject-list FILE")
            raise ValueError(
                f"Nothing says whose these {len(self):,} matrices are. Give {remedy}, with each "
                "one's identifier in order. The participants table will do, if it has that order."
            )
        return self.summary

    @cached_property
    def labels(self) -> list[str]:
        return list(dict.fromkeys(label for member in self._members for label in member.labels))

    @cached_property
    def summary(self) -> pd.DataFrame:
        return pd.DataFrame([member.summary_row() for member in self._members])

    def to_array(self, values: str = "statistic") -> Array:
        """Stack one matrix of every result, in the order of `labels`, with NaN for absent regions.

        Parameters
        ----------
        values : {"statistic", "pvalue", "qvalue", "dof", "null_mean", "delay"}

        Returns
        -------
        array of shape (results, N, N)
        """
        if self._members[0].is_map:
            raise ValueError("to_array stacks matrices. Take each result's own maps instead.")
        position = {label: i for i, label in enumerate(self.labels)}
        stack = np.full((len(self), len(position), len(position)), np.nan)
        for matrix, result in zip(stack, self, strict=True):
            index = [position[label] for label in result.labels]
            matrix[np.ix_(index, index)] = result.to_frame(values)
        return stack


def load_cohort(
    folder: PathName | Sequence[PathName],
    kind: str | None = None,
    *,
    variant: str | Sequence[str] | None = None,
) -> Cohort:
    """Open the subjects' results in the output folder of `fcstats run`.

    Parameters
    ----------
    folder : path, or a list of paths
    kind : str, optional
        As in `connectivity`. Needed if the folder holds several.
    variant : str or list of str, optional
        Words that pick variants, such as "Gordon" or "task-rest". Needed if it holds several.
        A task's conditions come together, unless one is picked, as by "condition-2back".

    Returns
    -------
    A lazy sequence of `Connectivity`, with `subjects`, `summary`, `labels` and `to_array()`.

    See Also
    --------
    load_connectivity, group_connectivity, compare

    Examples
    --------
    >>> import tempfile, fcstats
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for seed in range(3):
    ...         series = fcstats.simulate.bold_network(4, rng=seed).series
    ...         _ = fcstats.connectivity(series, "mi").save(folder, name=f"sub-{seed}")
    ...     cohort = fcstats.load_cohort(folder, "mi")
    ...     cohort.subjects, cohort.to_array().shape
    (['0', '1', '2'], (3, 4, 4))
    """
    folders = as_paths("folder", folder)
    wanted = [variant] if isinstance(variant, str) else list(variant or ())
    kinds = [get_kind(kind).name] if kind else []
    members = select(find_members(folders), kinds, wanted, folders[0])
    _check_at_most(1, "kind", {member.kind for member in members}, folders[0])
    check_one_variant({member.variant_of_run for member in members}, wanted, folders[0])
    return cohort_of(members)


def check_one_variant(found: set[str], wanted: list[str], folder: Path) -> None:
    _check_at_most(max(len(wanted), 1), "variant", found, folder)


def _check_at_most(count: int, name: str, found: set[str], folder: Path) -> None:
    if len(found) > count:
        raise ValueError(
            f"{folder} holds several {name}s: {name_some(map(repr, sorted(found)))}. "
            f"Choose one with {name}."
        )


def cohort_of(members: list[Member]) -> Cohort:
    check_alike(members)
    failed, n_subjects = failed_subjects(members), len({member.subject for member in members})
    for text in lost_subjects(n_subjects, {"failed in the run": len(failed)}):
        notify("most-subjects-lost", text)
    return Cohort(with_matching_regions(members), failed)


def select(
    members: list[Member], kinds: list[str], variants: list[str], folder: Path
) -> list[Member]:
    """Keep these kinds and variants, or all where none is named."""
    for kind in kinds:
        if all(member.kind != kind for member in members):
            found = name_some(dict.fromkeys(member.kind for member in members))
            raise ValueError(f"{folder} holds no {kind}, only {found}.")
    members = [member for member in members if not kinds or member.kind in kinds]
    chosen = matching_variants([member.variant for member in members], variants)
    return [member for member in members if member.variant in chosen]


def matching_variants(each: list[str], variants: Sequence[str]) -> set[str]:
    """Return those that have any of these words, or all if there are no words."""
    present, chosen = list(dict.fromkeys(each)), set()
    for words in variants:
        fits = [v for v in present if f"_{words}_".replace("-", "_") in f"_{v}_".replace("-", "_")]
        if not fits:
            raise ValueError(
                f"{option('variant')} must be part of one of {name_some(map(repr, present))}; "
                f"got {words!r}."
            )
        chosen.update([words] if words in present else fits)
    return chosen or set(present)
