"""From the arguments of `load_timeseries` and `seed_map` to runs, and how to read them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._messages import name_some, notify
from fcstats.inputs.dense.images import UNNAMED, Source, is_loaded, side_of
from fcstats.inputs.formats.contract import as_path, as_paths
from fcstats.inputs.formats.label_tables import is_label_table
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scan_versions import identify, side_by_side


def _sources(name: str, given: Any) -> list[Source]:
    """Take None, a path or a loaded image, or several."""
    if given is None:
        return []
    single = is_loaded(given) or isinstance(given, str | PathLike) or not np.iterable(given)
    items = [given] if single else list(given)
    return [Source.of(item if is_loaded(item) else as_path(name, item)) for item in items]


def is_label_file(label: Any) -> bool:
    """A region's name may end like a file's, so text counts only if that file is there."""
    return isinstance(label, PathLike) or (
        isinstance(label, str) and bool(suffix_of(Path(label))) and os.path.isfile(label)
    )


def read_options(
    *, atlas: Any, labels: Any, surfaces: Any, run_lengths: Any, outliers: Any, **others: Any
) -> ReadOptions:
    """The `others` are fields of `ReadOptions` that need no converting."""
    atlases = [one.loaded or one.path for one in _sources("atlas", atlas)]
    is_table = len(atlases) == 1 and isinstance(atlases[0], Path) and is_label_table(atlases[0])
    if is_table and labels is None and others.get("radius") is None:
        labels = atlases.pop()
    if isinstance(labels, str | PathLike):
        labels = [Path(labels)]
    given = [] if labels is None else list(labels)
    are_files = any(map(is_label_file, given))
    return ReadOptions(
        run_lengths=None if run_lengths is None else tuple(np.ravel(run_lengths).tolist()),
        atlas=tuple(atlases),
        names=None if are_files or labels is None else tuple(map(str, given)),
        label_files=tuple(as_paths("labels", given)) if are_files else (),
        surfaces=tuple(as_paths("surfaces", surfaces)),
        outliers=None if outliers is None else as_path("outliers", outliers),
        **others,
    )


def records_of(name: str, given: Any, stated: ReadOptions) -> list[Record]:
    """Return a record for each run. A run's two hemispheres are one record."""
    sources = _sources(name, given)
    if not sources:
        raise ValueError(f"{name} is empty. Give a series, or a list of its runs.")
    records = []
    for first, *partners in _runs_among(sources, len(stated.atlas)):
        record = Record(path=UNNAMED, producer="image", name="image")
        if first.path != UNNAMED:
            record = identify([first.path])[0]
        if partners or first.loaded:
            loaded = tuple(source.loaded for source in (first, *partners))
            record = replace(record, partners=tuple(x.path for x in partners), loaded=loaded)
        records.append(record)
    _warn_of_several_subjects(records)
    return side_by_side(records)


def _runs_among(sources: Sequence[Source], n_atlases: int) -> list[Sequence[Source]]:
    if len(sources) == 1:
        return [sources]
    if len(sources) == n_atlases == 2:
        return [sources]
    sides = [side_of(source) for source in sources]
    if not {"L", "R"} <= set(sides):
        return [[source] for source in sources]
    first = [x for x, side in zip(sources, sides, strict=True) if side == sides[0]]
    second = [x for x in sources if x not in first]
    if None in sides or len(first) != len(second):
        raise ValueError("Give each run's left and right hemisphere, in the same order of runs.")
    return list(zip(first, second, strict=True))


def _warn_of_several_subjects(records: list[Record]) -> None:
    subjects = dict.fromkeys(r.subject for r in records if r.subject and not r.guess)
    if len(subjects) > 1:
        notify(
            "subjects-pooled",
            f"By their names these are runs of several people ({name_some(subjects, 4)}), and they "
            "are pooled as one person's. That is no group test. Take each person in turn, and give "
            "the results to group_connectivity.",
        )
