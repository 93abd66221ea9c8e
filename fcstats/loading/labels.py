"""Give a series' regions the names and networks of a label table."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from fcstats._messages import name_some, notify, option
from fcstats.io.delimited import MISSING
from fcstats.io.label_tables import LabelTable, read_label_table
from fcstats.io.table import are_serial, reading

UNASSIGNED = "unassigned"
_BACKGROUND = re.compile(r"\?\?\?|unknown|none|clear label|unlabell?ed|background.*|", re.I)
_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_([A-Za-z]+)_(?:\w+_)?\d+")


def apply_table(
    path: Path,
    labels: list[str] | None,
    keys: list[int] | None,
    n_regions: int,
    surfaces: Sequence[Path] = (),
) -> LabelTable:
    """Give the table's rows for these regions, matched by name, else by key, else by position."""
    with reading(path):
        table = read_label_table(path, surfaces)
        rows = _match(table, labels, keys, n_regions)
    matched = LabelTable([table.names[row] for row in rows])
    if table.networks is not None:
        networks = (table.networks[row] for row in rows)
        matched.networks = [UNASSIGNED if name.lower() in MISSING else name for name in networks]
    if table.coords is not None:
        matched.coords = table.coords[rows]
    return matched


def networks_in(labels: list[str]) -> list[str] | None:
    """Read the networks in Schaefer-style names, such as 7Networks_LH_Vis_1."""
    matches = [_SCHAEFER.fullmatch(label) for label in labels]
    if 2 * sum(map(bool, matches)) <= len(labels):
        return None
    return [match[1] if match else UNASSIGNED for match in matches]


def _match(
    table: LabelTable, labels: list[str] | None, keys: list[int] | None, n_regions: int
) -> list[int]:
    if labels == [str(i) for i in range(n_regions)]:
        labels = None  # positions, not keys
    numbered = not labels or all(label.isdecimal() for label in labels)
    if labels and not numbered:
        for names in (table.names, *table.other_names):
            row_of = {name: row for row, name in enumerate(names)}
            if all(label in row_of for label in labels):
                return [row_of[label] for label in labels]
        if not are_serial(labels):
            raise ValueError(
                f"It does not list the series' regions ({name_some(labels, 3)}). Give the table "
                "of the same atlas."
            )
    if labels and numbered and not keys:
        keys = [int(label) for label in labels]
    if keys and table.keys:
        return _by_key(table, keys)
    return _by_position(table, keys, n_regions)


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
    rows = list(range(len(table.names)))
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
    name = table.names[row]
    if table.keys and table.keys[0][row] == 0:
        return bool(_BACKGROUND.fullmatch(name) or re.search("medial.?wall", name, re.I))
    return bool(name and _BACKGROUND.fullmatch(name))


def made_unique(labels: list[str], path: Path) -> list[str]:
    repeated = [label for label, count in Counter(labels).items() if count > 1]
    if repeated:
        notify(f"{path.name} repeats the labels {name_some(repeated)}; the repeats are numbered.")
    taken, unique = set(labels), []
    for position, label in enumerate(labels):
        name, number = label, 1
        while label in repeated and label in labels[:position] and name in taken:
            number += 1
            name = f"{label} ({number})"
        taken.add(name)
        unique.append(name)
    return unique
