"""Label tables as atlases ship them, brought to one shape."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from fcstats._messages import name_some, notify
from fcstats._types import Array
from fcstats.inputs.formats import cifti, coordinates, gifti, nifti
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.suffixes import TEXT_SUFFIXES, suffix_of
from fcstats.inputs.tables.named import WORKBOOKS, Cells, Rows, read_cells
from fcstats.inputs.tables.values import is_missing, is_number, looks_numeric, to_number
from fcstats.inputs.tables.workbook import check_saved

# Headings in order of preference, in lower case and without spaces or punctuation.
_NAMES = (
    *("label", "name", "region", "roi", "labels", "names", "regions", "rois", "labelname"),
    *("roiname", "regionname", "parcelname", "structname", "parcel", "structure", "area"),
)
_KEYS = (
    *("index", "key", "id", "idx", "value", "number", "no", "code", "intensity", "labelid"),
    *("roiid", "regionid", "parcelid", "roilabel", "label", "roi", "region", "parcel"),
    "node",
)
_KEY_LIKE = re.compile(r"|unnamed0|.*(id|index|idx|key|label|number|num|no|value|code)|index.*")
_NETWORKS = (
    "networklabel",
    "network",
    "communityyeo",
    "community",
    "networks",
    "networkname",
    "netname",
)
_COLOURS = ("r", "g", "b", "a", "red", "green", "blue", "alpha", "x", "y", "z")
# Not x-cog and its like, which count voxels.
_POSITIONS = (
    *([form.format(axis) for axis in "xyz"] for form in ("mni{}", "{}mni", "{}", "{}mm")),
    ["r", "a", "s"],
)
_ABOUT_POSITION = re.compile(r"cent(er|re|roid)|coord|mni|xyz|position|location|peak")
_IN_VOXELS = re.compile(r"cog|vox|ijk")
_RADIUS = re.compile(r"(sphere|roi|seed)?(radius|rad)(mm)?")
_USUAL_RADII = (1, 30)  # mm

Columns = list[tuple[str, list[str]]]  # each heading, with its cells


@dataclass
class LabelTable:
    names: list[str] | None
    keys: list[list[int]] = field(default_factory=list)  # columns that may be it, likeliest first
    networks: list[str] | None = None
    other_names: list[list[str]] = field(default_factory=list)
    coords: Array | None = None
    radii: Array | None = None  # mm
    matched: str = ""  # how its rows were matched to a series' regions

    def __len__(self) -> int:
        columns = (self.names, self.networks, self.coords)
        return len(next(column for column in columns if column is not None))


def is_label_table(path: Path) -> bool:
    return suffix_of(path) in (*TEXT_SUFFIXES, ".xml", ".xlsx", ".lut", ".node")


def read_label_table(path: Path, surfaces: Sequence[Path] = ()) -> LabelTable:
    suffix = suffix_of(path)
    if suffix.endswith(".nii") and cifti.is_cifti(path):
        table = _of_pairs(list(cifti.read_atlas(path, None)[1].items()))
        if surfaces:
            table.coords = coordinates.of_parcels(cifti.parcels_of(path), surfaces)
        return table
    if suffix.endswith(".nii"):
        image, keys = nifti.keys_in(nifti.open_image(path))
        return LabelTable(
            list(map(str, keys)), [keys], coords=coordinates.of_label_image(image, keys)
        )
    if suffix.endswith(".gii"):
        return _of_pairs(list(gifti.read_atlas(path)[1].items()))
    if suffix == ".xml":
        return _of_pairs(_xml(path))
    if suffix == ".node":
        return _brainnet(read_cells(path, has_header=False))
    if suffix not in (*WORKBOOKS, ".xls", ".ods"):
        text = read_text(path)
        if pairs := _workbench(text):
            return _of_pairs(pairs)
        if names := _whole_lines(text):
            return LabelTable(names)
    return _of_cells(read_cells(path, has_header=False), path.name)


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


def _whole_lines(text: str) -> list[str]:
    """Tell a list of names that only look like columns, as those of CONN's atlases do."""
    lines = [line.strip() for line in text.split("\n") if line.strip()]
    bare = [re.sub(r"\([^()]*\)|\[[^][]*]", "", line) for line in lines]
    if any(re.search(r'[\t,;|"]', line) or line.startswith("#") for line in bare):
        return []
    firsts = [line.split()[0] for line in lines]
    numbered = all(word.isdecimal() for word in firsts)
    if numbered and all(re.search(r"[^\W\d]", line) for line in lines):
        return lines if len(set(firsts)) < len(firsts) else []  # numbers that repeat are not keys
    has_commas = any("," in line for line in lines)
    return lines if has_commas and not any(word.isdecimal() for word in firsts) else []


def _brainnet(cells: Cells) -> LabelTable:
    """BrainNet Viewer's lines hold x, y, z, a colour, a size and a name, or - for none."""
    first = int(not is_number(cells.rows[0][0]))  # a header
    rows = cells.rows[first:]
    if not rows or len(rows[0]) < 3:
        raise ValueError("Each line of a .node file needs x, y, z, a colour, a size and a name.")
    names = [" ".join(row[5:]).strip() for row in rows]
    coords = np.column_stack([cells.numbers(j, first) for j in range(3)])
    if all(name in ("", "-") for name in names):
        return LabelTable(None, coords=coords)
    names = [str(i) if name in ("", "-") else name for i, name in enumerate(names)]
    return LabelTable(names, coords=coords)


def _plain(heading: str) -> str:
    return re.sub(r"[\W_]+", "", heading).lower()


def _has_header(rows: Rows) -> bool:
    if any(_plain(cell) in (*_NAMES, *_KEYS, *_NETWORKS) for cell in rows[0]):
        return not any(map(is_number, rows[0]))
    for first, *below in zip(*rows, strict=True):
        if below and not is_number(first) and all(map(is_number, below)):
            return True
    return False


def _of_cells(cells: Cells, file: str) -> LabelTable:
    rows = cells.rows
    check_saved(cell for row in rows for cell in row)
    headed = _has_header(rows)
    headings = [_plain(cell) for cell in rows[0]] if headed else ["?"] * len(rows[0])
    body = rows[headed:]
    if not body:
        raise ValueError("It has a header but lists no regions.")
    columns = [(heading, list(cells)) for heading, *cells in zip(headings, *body, strict=True)]
    places = _coordinate_columns(columns)
    coords: Array | None
    if places:
        coords = np.column_stack([cells.numbers(j, headed) for j in places])
    else:
        coords, places = _coordinates_in_one_column(columns)
    _check_coordinates(columns, places, rows[0] if headed else None, file)
    sized = [j for j, (heading, _) in enumerate(columns) if _RADIUS.fullmatch(heading)]
    radii = next((cells.numbers(j, headed) for j in sized if not _is_text(columns[j][1])), None)
    columns = [("x", cells) if j in places else (h, cells) for j, (h, cells) in enumerate(columns)]
    text = [(heading, cells) for heading, cells in columns if _is_text(cells) and heading != "x"]
    networks = _preferred(columns, _NETWORKS)
    numbered = [(heading, cells) for heading, cells in columns if _are_codes(cells)]
    others = [cells for heading, cells in (*text, *numbered) if _is_network(heading)]
    has_more = networks is not None or coords is not None or (bool(others) and not text)
    names = _names(columns, text, has_more)
    networks = networks or next((column for column in others if column is not names), None)
    if names is None and networks is None and coords is None:
        raise ValueError(
            f"It has no column of names, networks or coordinates; found {name_some(rows[0])}. "
            "Head them name, network, and x, y and z."
        )
    if names is not None and not any(names):
        raise ValueError("Its column of names is empty. Fill it in.")
    keys = _key_columns(columns, names, rows[0] if headed else None)
    return LabelTable(names, keys, networks, [cells for _, cells in text], coords, radii)


def _names(columns: Columns, text: Columns, has_more: bool) -> list[str] | None:
    if names := _preferred(text, _NAMES):
        return names
    about_regions = [cells for heading, cells in text if not _is_network(heading)]
    if has_more:  # a column such as the hemisphere does not have to serve as names
        about_regions = [cells for cells in about_regions if 2 * len(set(cells)) > len(cells)]
        about_regions = [cells for cells in about_regions if not _are_overlaps(cells)]
    names = max(about_regions, key=_telling, default=None) or _preferred(columns, _NAMES)
    alone = len(columns) == 1 and not _is_network(columns[0][0])
    return names or (columns[0][1] if alone else None)


def _coordinate_columns(columns: Columns) -> list[int]:
    headings = [heading for heading, _ in columns]
    for wanted in _POSITIONS:
        if all(heading in headings for heading in wanted):
            return [headings.index(heading) for heading in wanted]
    if headings[0] != "?":
        return _columns_named_alike(columns)
    # Without a header, only millimetres have both signs. Keys and colours are never negative.
    for start in range(len(columns) - 2):
        three = [cells for _, cells in columns[start : start + 3]]
        numeric = all(looks_numeric(cell) for cells in three for cell in cells)
        if numeric and any(cell[0] in "-−" for cell in three[0]):
            return [start, start + 1, start + 2]
    return []


def _columns_named_alike(columns: Columns) -> list[int]:
    """Find three headings that differ only in x, y and z, such as centroid_x or x_coord."""
    headings = [heading for heading, _ in columns]
    for heading, cells in columns:
        # Voxels are counted from 0, and millimetres have both signs.
        in_mm = any(cell.startswith(("-", "−")) and is_number(cell) for cell in cells)
        if in_mm or (_ABOUT_POSITION.search(heading) and not _IN_VOXELS.search(heading)):
            for form in (f"{{}}{heading[1:]}", f"{heading[:-1]}{{}}"):
                wanted = [form.format(axis) for axis in "xyz"]
                if wanted[0] == heading and set(wanted) <= set(headings):
                    return [headings.index(name) for name in wanted]
    return []


def _coordinates_in_one_column(columns: Columns) -> tuple[Array | None, list[int]]:
    """Read cells such as (-39.6;-85.4;1.4), under a heading that speaks of a position."""
    for j, (heading, cells) in enumerate(columns):
        if _ABOUT_POSITION.search(heading) and not _IN_VOXELS.search(heading):
            parts = [
                re.split(r"\s*;\s*" if ";" in cell else r"[,\s]+", cell.strip("()[] "))
                for cell in cells
            ]
            if all(len(three) == 3 and all(map(is_number, three)) for three in parts):
                return np.array([list(map(to_number, three)) for three in parts]), [j]
    return None, []


def _check_coordinates(
    columns: Columns, places: list[int], header: list[str] | None, file: str
) -> None:
    """Speak of columns that look like coordinates or radii, and are not read as such."""
    if header:
        unread = [
            name
            for name, (heading, _) in zip(header, columns, strict=True)
            if _ABOUT_POSITION.search(heading) and not _IN_VOXELS.search(heading)
        ]
        if not places and any(re.search(r"\d", columns[header.index(x)][1][0]) for x in unread):
            notify(
                "coordinates-unread",
                f"{file}: no coordinates could be read from {name_some(unread)}. To use them, "
                "give three columns of millimetres headed x, y and z.",
            )
        return
    numeric = [j for j, (_, cells) in enumerate(columns) if all(map(is_number, cells))]
    if not places or len(numeric) != 4 or numeric[3] - numeric[0] != 3:
        return
    first, last = (np.array(list(map(to_number, columns[j][1]))) for j in numeric[::3])
    if not ((last >= _USUAL_RADII[0]) & (last <= _USUAL_RADII[1])).all():
        return
    if places[0] == numeric[0]:
        notify(
            "column-unused",
            f"{file}: the number after x, y and z is not used. If it is a radius, add a header "
            "that calls it radius.",
        )
    elif not np.array_equal(first, np.arange(1, first.size + 1)):
        raise ValueError(
            "Its four numbers could be a key and x, y, z, or x, y, z and a radius. Add a header "
            "that says which: key x y z, or x y z radius."
        )


def _key_columns(
    columns: Columns, names: list[str] | None, header: list[str] | None
) -> list[list[int]]:
    found, rivals = [], {}
    for position, (heading, cells) in enumerate(columns):
        if heading in _COLOURS or cells is names:
            continue
        if not all(is_number(cell) and to_number(cell).is_integer() for cell in cells):
            continue
        keys = [int(to_number(cell)) for cell in cells]
        if len(set(keys)) < len(keys):
            if heading in _KEYS[:3]:
                repeated = sorted(key for key, n in Counter(keys).items() if n > 1)
                raise ValueError(
                    f"Its column {heading} repeats {name_some(repeated)}. Give each region its "
                    "own key."
                )
            continue
        if heading == "key":  # the answer to the question that two rivals raise
            return [keys]
        if header is None or heading in _KEYS or _KEY_LIKE.fullmatch(heading):
            written = header[position] if header else ""
            rivals[repr(written) if written else f"number {position + 1}"] = keys
        # An unnamed first column is usually a data frame's row number.
        if heading in _KEYS:
            found.append((_KEYS.index(heading), keys))
        elif heading not in ("", "unnamed0") and (
            position == 0 or (not header and len(columns) <= 3)
        ):
            found.append((len(_KEYS) + position, keys))
    _check_rivals(rivals, [keys for _, keys in found])
    return [keys for _, keys in sorted(found)]


def _check_rivals(columns: dict[str, list[int]], usable: list[list[int]]) -> None:
    """Two columns may hold the same keys in different orders, and only the user knows which."""
    for (first, ours), (second, theirs) in combinations(columns.items(), 2):
        if ours != theirs and set(ours) == set(theirs) and (ours in usable or theirs in usable):
            raise ValueError(
                f"Its columns {first} and {second} could both be the regions' numbers in the "
                "atlas, and they disagree. Head the right one 'key', or remove the other."
            )


def _is_text(cells: list[str]) -> bool:
    return any(not is_number(cell) and not is_missing(cell) for cell in cells)


def _are_codes(cells: list[str]) -> bool:
    """Tell whole numbers that repeat, as those of networks do."""
    known = [cell for cell in cells if not is_missing(cell)]
    whole = all(is_number(cell) and to_number(cell).is_integer() for cell in known)
    return whole and len(set(known)) < len(known)


def _are_overlaps(cells: list[str]) -> bool:
    """Tell lists such as ["Angular_L": 0.49]["Temporal_Mid_L": 0.45], which name no region."""
    return 2 * sum(bool(re.fullmatch(r"[\[{].*: ?[\d.]+%?[]}]", x)) for x in cells) > len(cells)


def _is_network(heading: str) -> bool:
    return any(word in heading for word in ("network", "community", "yeo", "netname"))


def _telling(cells: list[str]) -> tuple[int, int]:
    """Prefer a column that tells regions apart, and then names to abbreviations and colours."""
    return len(set(cells)), sum(len(cell) for cell in cells if not cell.startswith("#"))


def _preferred(columns: Columns, headings: tuple[str, ...]) -> list[str] | None:
    by_heading = dict(reversed(columns))
    return next((by_heading[heading] for heading in headings if heading in by_heading), None)
