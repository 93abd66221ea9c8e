"""GIFTI surface series with a label file for each hemisphere."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._messages import option
from fcstats._types import Array
from fcstats.inputs.formats.contract import Selection, Table, reading
from fcstats.inputs.formats.parcellation import RegionMeans
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.series.timeseries import check_size

_BACKGROUND = re.compile(r"\?\?\?|unknown|.*medial.?wall.*", re.I)


def read(path: Path, selection: Selection) -> Table:
    image = _open(path)
    if _is_atlas(image):
        raise ValueError(
            "This is an atlas, not a time series. Give a .func.gii, with this as atlas."
        )
    # TimeStep is left out: writers disagree on whether it is in seconds or milliseconds.
    return parcellated(values_of(image), hemisphere(path, image), selection)


def values_of(image: Any) -> Array:
    """Give (volumes, vertices)."""
    return np.column_stack([array.data for array in image.darrays]).T


def parcellated(data: Array, own_side: str | None, selection: Selection) -> Table:
    atlas = next(iter(selection.atlases), None)
    if atlas is None:
        raise ValueError(
            f"This is a surface series. Give {option('atlas')}, a .label.gii or .annot, to "
            "parcellate it."
        )
    with reading(atlas):
        element_keys, names, side = read_atlas(atlas)
    sides = own_side, side
    if all(sides) and sides[0] != sides[1]:
        raise ValueError(f"It is hemisphere {sides[0]}, but the atlas {atlas.name} is {sides[1]}.")
    if data.shape[1] != element_keys.size:
        raise ValueError(
            f"It has {data.shape[1]} vertices and the atlas {atlas.name} has {element_keys.size}. "
            "Resample the atlas to the same mesh."
        )
    check_size(len(data), len(names))
    means = RegionMeans(element_keys, list(names), len(data))
    means.add_by_elements(data)
    return Table(
        means.result(), list(names.values()), time_axis=0, fixed_axis=True, keys=list(names)
    )


def read_atlas(path: Path) -> tuple[Array, dict[int, str], str | None]:
    """Give each vertex's key, the names of the keys in use, and the hemisphere."""
    if suffix_of(path) == ".annot":
        regions, (keys, _, written) = None, nib.freesurfer.read_annot(path)
        known: dict[int, Any] = {
            key: name.decode(errors="replace") for key, name in enumerate(written)
        }
    else:
        regions = _open(path) if suffix_of(path).endswith(".gii") else None
        if regions is None or not _is_atlas(regions):
            raise ValueError("A surface series needs a .label.gii or .annot atlas.")
        keys = np.ravel(regions.darrays[0].data).astype(int)
        known = {label.key: getattr(label, "label", None) for label in regions.labeltable.labels}
    names = {key: known.get(key) or str(key) for key in np.unique(keys).tolist() if key > 0}
    names = {key: name for key, name in names.items() if not _BACKGROUND.fullmatch(name)}
    return keys, names, hemisphere(path, regions)


def read_both(
    paths: list[Path], atlases: list[Path], read: Callable[[Path, Selection], Table]
) -> Table:
    """Put two hemispheres side by side."""
    if len(paths) != 2 or len(atlases) != 2:
        raise ValueError(
            "Several atlases are for GIFTI hemispheres: give two .label.gii files, with two "
            ".func.gii files in the same order or one named hemi-L."
        )
    tables = []
    for path, atlas in zip(paths, atlases, strict=True):
        with reading(path):
            tables.append(read(path, Selection((atlas,))))
    if len(tables[0].values) != len(tables[1].values):
        raise ValueError(f"{paths[0]} and {paths[1]} differ in length, so they are not one run.")
    first, second = (table.column_names or [] for table in tables)
    if set(first) & set(second):
        sides = [hemisphere(path) or side for path, side in zip(paths, "LR", strict=True)]
        first, second = (
            [f"{s}_{name}" for name in n] for s, n in zip(sides, (first, second), strict=True)
        )
    values = np.hstack([table.values for table in tables])
    return Table(values, first + second, time_axis=0, fixed_axis=True, t_r=tables[0].t_r)


def _open(path: Path) -> Any:
    image = nib.load(path)
    if not isinstance(image, nib.GiftiImage) or not image.darrays:
        raise ValueError("It is not a GIFTI file with data.")
    return image


def _is_atlas(image: Any) -> bool:
    return bool(image.darrays[0].intent == nib.nifti1.intent_codes["NIFTI_INTENT_LABEL"])


def hemisphere(path: Path, image: Any = None) -> str | None:
    """Give "L" or "R" from the file's metadata or name."""
    structure = image.meta.get("AnatomicalStructurePrimary", "") if image else ""
    match = re.match(r"Cortex([LR])", structure) or re.search(
        r"(?:^|[_.])(?:hemi-)?([LR]|[lr](?=h))h?[_.]", path.name
    )
    return match[1].upper() if match else None
