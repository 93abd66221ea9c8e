"""Take a series' names and networks from label tables."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcstats._messages import name_some, notify, option
from fcstats.inputs.formats.contract import are_serial, reading
from fcstats.inputs.formats.label_tables import LabelTable, read_label_table
from fcstats.inputs.tables.values import MISSING

UNASSIGNED = "unassigned"
_BACKGROUND = re.compile(r"\?\?\?|unknown|none|clear label|unlabell?ed|background.*|", re.I)
_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_([A-Za-z]+)_(?:\w+_)?\d+")


def apply_tables(
    paths: Sequence[Path],
    labels: list[str] | None,
    keys: list[int] | None,
    n_regions: int,
    surfaces: Sequence[Path] = (),
) -> LabelTable:
    """Return these regions' names, networks and coordinates, each from the file that has them.

    Rows are matched by name, else by key, else by position.
    """
    tables = {}
    for path in paths:
        with reading(path):
            tables[path] = read_label_table(path, surfaces)
    if len(tables) > 1:
        tables = {path: _as_supplement(table) for path, table in tables.items()}
    if labels == [str(i) for i in range(n_regions)]:
        labels = None  # positions, not keys
    if labels and not keys and all(label.isdecimal() for label in labels):
        keys = [int(label) for label in labels]
    merged = LabelTable(None)
    given_by: dict[str, Path] = {}
    # Files with names go first, so that the others can be matched by those.
    for path, table in sorted(tables.items(), key=lambda item: item[1].names is None):
        with reading(path):
            known = labels if merged.names is None or (keys and table.keys) else merged.names
            how, rows = _match(table, known, keys, n_regions, renaming=merged.names is None)
            merged.matched = merged.matched or f"{path.name}, by {how}"
            _merge(merged, _taken(table, rows), path, given_by)
        if table.keys and not (keys or labels):
            keys = [table.keys[0][row] for row in rows]
    numbered = all(name.isdecimal() for name in merged.names or ())
    if numbered and labels and not are_serial(labels):
        merged.names = labels  # a table's numbers do not replace real names
    if merged.names is None:
        merged.names = labels or (list(map(str, keys)) if keys else None)
    return merged


def _as_supplement(table: LabelTable) -> LabelTable:
    """Beside other files, numbers are not names, and a list that repeats itself is of networks."""
    names = table.names or []
    if table.networks is None and table.coords is None and 2 * len(set(names)) <= len(names):
        return replace(table, names=None, networks=table.names, other_names=[])
    if table.coords is not None and all(name.isdecimal() for name in names):
        return replace(table, names=None)
    return table


def _taken(table: LabelTable, rows: list[int]) -> LabelTable:
    taken = LabelTable(table.names and [table.names[row] for row in rows])
    if table.networks is not None:
        networks = (table.networks[row] for row in rows)
        taken.networks = [UNASSIGNED if name.lower() in MISSING else name for name in networks]
    if table.coords is not None:
        taken.coords = table.coords[rows]
    return taken


def _merge(merged: LabelTable, table: LabelTable, path: Path, given_by: dict[str, Path]) -> None:
    for name, what in (("names", "names"), ("networks", "networks"), ("coords", "coordinates")):
        old, new = getattr(merged, name), getattr(table, name)
        if old is None and new is not None:
            setattr(merged, name, new)
            given_by[name] = path
        elif new is not None and not np.array_equal(old, new):
            notify(
                "label-files-disagree",
                f"{path.name} gives other {what} than {given_by[name].name}, whose are used.",
            )


def networks_in(labels: list[str]) -> list[str] | None:
    """Read the networks in Schaefer-style names, such as 7Networks_LH_Vis_1."""
    matches = [_SCHAEFER.fullmatch(label) for label in labels]
    if 2 * sum(map(bool, matches)) <= len(labels):
        return None
    return [match[1] if match else UNASSIGNED for match in matches]


def _match(
    table: LabelTable,
    labels: list[str] | None,
    keys: list[int] | None,
    n_regions: int,
    renaming: bool,
) -> tuple[str, list[int]]:
    """When `renaming`, labels that only count, such as V1 and V2, may give way to the table's."""
    if labels and table.names and not all(label.isdecimal() for label in labels):
        for names in (table.names, *table.other_names):
            row_of = {name: row for row, name in enumerate(names)}
            if all(label in row_of for label in labels):
                return "name", [row_of[label] for label in labels]
        numbered = all(name.isdecimal() for name in table.names)
        if not (renaming and are_serial(labels)) and not numbered:
            raise ValueError(
                f"It does not list the series' regions ({name_some(labels, 3)}). Give the table "
                "of the same atlas."
            )
    if keys and table.keys:
        return "key", _by_key(table, keys)
    return "position", _by_position(table, keys, n_regions)


def _by_key(table: LabelTable, wanted: list[int]) -> list[int]:
    for keys in table.keys:
        row_of = {key: row for row, key in enumerate(keys)}
        if all(key in row_of for key in wanted):
            return [row_of[key] for key in wanted]
    absent = sorted(set(wanted) - set(table.keys[0]))
    if {key - 1 for key in wanted} == set(table.keys[0]):
        raise ValueError(
            "Its keys count from 0 and the atlas's from 1. If the order is the same, add 1 to "
            "its keys, or remove that column."
        )
    raise ValueError(f"It has no row with index {name_some(absent)}. Is it the same atlas?")


def _by_position(table: LabelTable, wanted: list[int] | None, n_regions: int) -> list[int]:
    rows = list(range(len(table)))
    if table.keys:  # tools write their columns by rising key
        rows.sort(key=table.keys[0].__getitem__)
    regions = [row for row in rows if not _is_background(table, row)]
    for candidate in (regions, rows):
        if len(candidate) == n_regions:
            return candidate
    raise ValueError(
        f"It lists {len(regions)} regions but the series has {n_regions}"
        + (", and it has no column of keys to match them by" if wanted else "")
        + f". Give the table of the same atlas, or check {option('time_axis')}."
    )


def _is_background(table: LabelTable, row: int) -> bool:
    name = table.names[row] if table.names else ""
    if table.keys and table.keys[0][row] == 0:
        return bool(
            _BACKGROUND.fullmatch(name)
            or name.lower() in MISSING
            or re.search("medial.?wall", name, re.I)
        )
    return bool(name and _BACKGROUND.fullmatch(name))


def made_unique(labels: list[str], path: Path) -> list[str]:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        notify(
            "repeated-labels",
            f"{path.name} repeats the labels {name_some(repeated)}; the repeats are numbered.",
        )
    return numbered_repeats(labels)


def numbered_repeats(labels: list[str]) -> list[str]:
    repeated = {label for label, count in Counter(labels).items() if count > 1}
    taken, unique = set(labels), []
    for position, label in enumerate(labels):
        name, number = label, 1
        while label in repeated and label in labels[:position] and name in taken:
            number += 1
            name = f"{label} ({number})"
        taken.add(name)
        unique.append(name)
    return unique
