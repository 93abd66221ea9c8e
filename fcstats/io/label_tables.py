"""Label tables as atlases ship them, brought to one shape."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fcstats._messages import name_some
from fcstats._types import Array
from fcstats.io import cifti, coordinates, gifti, nifti
from fcstats.io.cells import Rows, is_number, read_cells
from fcstats.io.decoding import read_text
from fcstats.io.delimited import MISSING
from fcstats.io.names import suffix_of

# Headings in order of preference, in lower case and without spaces or punctuation.
_NAMES = (
    *("label", "name", "region", "roi", "labels", "names", "regions", "rois", "labelname"),
    *("roiname", "regionname", "parcelname", "structname", "parcel", "structure", "area"),
)
_KEYS = (
    *("index", "key", "id", "idx", "value", "number", "no", "code", "intensity", "labelid"),
    *("roiid", "regionid", "parcelid", "roilabel", "label", "roi", "region", "parcel"),
)
_NETWORKS = ("networklabel", "network", "communityyeo", "community", "networks", "networkname")
_COLOURS = ("r", "g", "b", "a", "red", "green", "blue", "alpha", "x", "y", "z")
# Not x-cog and its like, which count voxels.
_POSITIONS = (
    *([form.format(axis) for axis in "xyz"] for form in ("mni{}", "{}mni", "{}", "{}mm")),
    ["r", "a", "s"],
)


@dataclass
class LabelTable:
    names: list[str]
    keys: list[list[int]] = field(default_factory=list)  # columns that may be it, likeliest first
    networks: list[str] | None = None
    other_names: list[list[str]] = field(default_factory=list)
    coords: Array | None = None


def read_label_table(path: Path, surfaces: Sequence[Path] = ()) -> LabelTable:
    suffix = suffix_of(path)
    if suffix.endswith(".nii") and cifti.is_cifti(path):
        table = _of_pairs(list(cifti.read_atlas(path, None)[1].items()))
        if surfaces:
            table.coords = coordinates.of_parcels(cifti.parcels_of(path), surfaces)
        return table
    if suffix.endswith(".nii"):
        image, keys = nifti.read_atlas(path)
        return LabelTable(
            list(map(str, keys)), [keys], coords=coordinates.of_label_image(image, keys)
        )
    if suffix.endswith(".gii"):
        return _of_pairs(list(gifti.read_atlas(path)[1].items()))
    if suffix == ".xml":
        return _of_pairs(_xml(path))
    if suffix not in (".xlsx", ".xlsm", ".xls", ".ods") and (pairs := _workbench(read_text(path))):
        return _of_pairs(pairs)
    return _of_rows(read_cells(path))


def _of_pairs(pairs: list[tuple[int, str]]) -> LabelTable:
    return LabelTable([name for _, name in pairs], [[key for key, _ in pairs]])


def _xml(path: Path) -> list[tuple[int, str]]:
    """FSL keeps the key in an attribute, and SPM and AAL keep it in an element."""
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", read_text(path), flags=re.S))
    # A probabilistic atlas numbers its volumes from 0, and its label image numbers them from 1.
    shift = (root.findtext("header/type") or "").strip().lower().startswith("probab")
    pairs = []
    for label in root.iter("label"):
        key, name = label.get("index") or label.findtext("index"), label.findtext("name")
        if key is None:
            raise ValueError("One of its <label> elements has no index.")
        pairs.append((int(key) + shift, (name or label.text or "").strip()))
    if not pairs:
        raise ValueError("It has no <label> elements, so it is not an FSL or SPM atlas file.")
    return pairs


def _workbench(text: str) -> list[tuple[int, str]]:
    """Workbench's label list has a name on one line, and its key and colour on the next."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    names, numbers = lines[::2], lines[1::2]
    if len(names) != len(numbers) or not all(re.fullmatch(r"\d+(\s+\d+){4}", n) for n in numbers):
        return []
    return [(int(line.split()[0]), name) for name, line in zip(names, numbers, strict=True)]


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).lower()


def _has_header(rows: Rows) -> bool:
    if any(_plain(cell) in (*_NAMES, *_KEYS, *_NETWORKS) for cell in rows[0]):
        return not any(map(is_number, rows[0]))
    columns = zip(*rows, strict=True)
    return len(rows) > 1 and any(
        not is_number(c[0]) and all(map(is_number, c[1:])) for c in columns
    )


def _of_rows(rows: Rows) -> LabelTable:
    headed = _has_header(rows)
    headings = [_plain(cell) for cell in rows[0]] if headed else ["?"] * len(rows[0])
    body = rows[headed:]
    if not body:
        raise ValueError("It has a header but lists no regions.")
    columns = [(heading, list(cells)) for heading, *cells in zip(headings, *body, strict=True)]
    text = [(heading, cells) for heading, cells in columns if _is_text(cells)]
    names = _preferred(text, _NAMES)
    if names is None:
        about_regions = [cells for heading, cells in text if not _is_network(heading)]
        names = max(about_regions, key=_telling, default=None)
    names = names or _preferred(columns, _NAMES) or (columns[0][1] if len(columns) == 1 else None)
    if names is None:
        raise ValueError(
            f"It has no column of names; found {name_some(rows[0])}. Head that column 'name'."
        )
    if not any(names):
        raise ValueError("Its column of names is empty. Fill it in.")
    networks = _preferred(columns, _NETWORKS) or next(
        (cells for heading, cells in text if _is_network(heading) and cells is not names), None
    )
    others = [cells for _, cells in text]
    return LabelTable(names, _key_columns(columns, names), networks, others, _coords(columns))


def _coords(columns: list[tuple[str, list[str]]]) -> Array | None:
    by_heading = dict(reversed(columns))
    for headings in _POSITIONS:
        if all(heading in by_heading for heading in headings):
            cells = [by_heading[heading] for heading in headings]
            return np.array([[float(x) if is_number(x) else np.nan for x in c] for c in cells]).T
    return None


def _key_columns(columns: list[tuple[str, list[str]]], names: list[str]) -> list[list[int]]:
    found = []
    for position, (heading, cells) in enumerate(columns):
        # An unnamed first column is a data frame's row number.
        if heading in ("", "unnamed0", *_COLOURS) or cells is names:
            continue
        if not all(is_number(cell) and float(cell).is_integer() for cell in cells):
            continue
        keys = [int(float(cell)) for cell in cells]
        if heading in _KEYS:
            if len(set(keys)) < len(keys) and heading in _KEYS[:3]:
                repeated = sorted({key for key in keys if keys.count(key) > 1})
                raise ValueError(
                    f"Its column {heading} repeats {name_some(repeated)}. Give each region its "
                    "own key."
                )
            rank = _KEYS.index(heading)
        elif position == 0 or (heading == "?" and len(columns) <= 3):
            rank = len(_KEYS) + position
        else:
            continue
        if len(set(keys)) == len(keys):
            found.append((rank, keys))
    return [keys for _, keys in sorted(found)]


def _is_text(cells: list[str]) -> bool:
    return any(not is_number(cell) and cell.lower() not in MISSING for cell in cells)


def _is_network(heading: str) -> bool:
    return any(word in heading for word in ("network", "community", "yeo"))


def _telling(cells: list[str]) -> tuple[int, int]:
    """Prefer a column that tells regions apart, and then names to abbreviations and colours."""
    return len(set(cells)), sum(len(cell) for cell in cells if not cell.startswith("#"))


def _preferred(columns: list[tuple[str, list[str]]], headings: tuple[str, ...]) -> list[str] | None:
    by_heading = dict(reversed(columns))
    return next((by_heading[heading] for heading in headings if heading in by_heading), None)
