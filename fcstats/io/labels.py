"""Label tables (dseg.tsv and the like): names and networks for a series' regions."""

from collections import Counter
from pathlib import Path

from fcstats._messages import name_some, notify
from fcstats.io.decoding import read_text
from fcstats.io.delimited import MISSING, split
from fcstats.io.names import stem_of
from fcstats.io.table import are_serial, reading

_NAMES = ("label", "name", "region", "roi")
_NETWORKS = ("network_label", "network", "community_yeo", "community")
UNASSIGNED = "unassigned"


def _read_columns(path: Path) -> dict[str, list[str]]:
    lines = [line for line in read_text(path).split("\n") if line.strip()]
    separator = next((s for s in "\t;," if s in lines[0]), "\t")
    header, *rows = (split(line, separator) for line in lines)
    if len(header) == 1 and header[0].lower() not in _NAMES:
        return {"label": [line.strip() for line in lines]}
    padded = [row + [""] * (len(header) - len(row)) for row in rows]
    columns = {name.lower(): [row[j] for row in padded] for j, name in enumerate(header)}
    background = columns.get("index", [""])[:1] == ["0"] and any(
        values[0].lower() in ("background", "unknown", "???") for values in columns.values()
    )
    return {name: values[background:] for name, values in columns.items()}


def apply_table(
    path: Path, labels: list[str] | None, keys: list[int] | None, n_regions: int
) -> tuple[list[str], list[str] | None]:
    """Return names and networks, matched by name, else by atlas key, else by position."""
    with reading(path):
        columns = _read_columns(path)
        names = next((columns[name] for name in _NAMES if name in columns), None)
        if names is None:
            raise ValueError(f"It has no column named label or name; found {name_some(columns)}.")
        rows = _match(columns, labels, keys, n_regions, len(names))
    networks = next((columns[name] for name in _NETWORKS if name in columns), None)
    if networks:
        networks = [UNASSIGNED if networks[r].lower() in MISSING else networks[r] for r in rows]
    return [names[row] for row in rows], networks


def _match(
    columns: dict[str, list[str]],
    labels: list[str] | None,
    keys: list[int] | None,
    n_regions: int,
    n_rows: int,
) -> list[int]:
    if labels == [str(i) for i in range(n_regions)]:
        labels = None  # positions, not keys
    numbered = not labels or all(label.isdigit() for label in labels)
    if labels and not numbered:
        for values in columns.values():
            row_of = {value: row for row, value in enumerate(values)}
            if all(label in row_of for label in labels):
                return [row_of[label] for label in labels]
        if not are_serial(labels):
            raise ValueError(
                f"It does not list the series' regions ({name_some(labels, 3)}). Give the table "
                "of the same atlas."
            )
    wanted = keys or (list(map(int, labels)) if labels and numbered else None)
    if wanted and "index" in columns:
        row_of_key = {int(float(key)): row for row, key in enumerate(columns["index"])}
        absent = [key for key in wanted if key not in row_of_key]
        if absent:
            raise ValueError(f"It has no row with index {name_some(absent)}. Is it the same atlas?")
        return [row_of_key[key] for key in wanted]
    if n_rows != n_regions:
        raise ValueError(
            f"It lists {n_rows} regions but the series has {n_regions}. Give the table of the "
            "same atlas, or check time_axis."
        )
    return list(range(n_regions))


def dpabi_labels(path: Path, n_regions: int) -> list[str] | None:
    """Read the ROI_OrderKey table that DPABI writes beside its ROISignals."""
    key = path.with_name(stem_of(path).replace("ROISignals_", "ROI_OrderKey_", 1) + ".tsv")
    if not path.name.startswith("ROISignals_") or not key.exists():
        return None
    with reading(key):
        rows = [split(line, "\t") for line in read_text(key).split("\n") if line[:1].isdigit()]
        if len(rows) != n_regions:
            raise ValueError(f"It lists {len(rows)} regions but {path.name} has {n_regions}.")
        names = [row[min(1, len(row) - 1)] for row in rows]
        if len(set(names)) == len(names):
            return names
        # Several atlases side by side each number their regions from 1.
        atlases = (stem_of(Path(row[-1].replace("\\", "/"))) for row in rows)
        return [f"{atlas}_{name}" for atlas, name in zip(atlases, names, strict=True)]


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
