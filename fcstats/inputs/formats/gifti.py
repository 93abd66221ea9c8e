"""GIFTI surface series with a label file for each hemisphere."""

import re
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats.contract import is_region_zero
from fcstats.inputs.formats.suffixes import suffix_of

_BACKGROUND = re.compile(r"\?\?\?|unknown|.*medial.?wall.*", re.I)


def series_in(image: Any) -> Array:
    if not image.darrays:
        raise ValueError("It is not a GIFTI file with data.")
    if _is_atlas(image):
        raise ValueError(
            "This is an atlas, not a time series. Give a .func.gii, with this as atlas."
        )
    return values_of(image)


def values_of(image: Any) -> Array:
    """Return (volumes, vertices)."""
    return np.column_stack([array.data for array in image.darrays]).T


def read_atlas(path: Path, loaded: Any = None) -> tuple[Array, dict[int, str], str | None]:
    """Return each vertex's key, the names of the keys in use, and the hemisphere."""
    if suffix_of(path) == ".annot":
        regions, (keys, _, written) = None, nib.freesurfer.read_annot(path)
        known: dict[int, Any] = {
            key: name.decode(errors="replace") for key, name in enumerate(written)
        }
    else:
        regions = loaded or (_open(path) if suffix_of(path).endswith(".gii") else None)
        if not isinstance(regions, nib.GiftiImage) or not _is_atlas(regions):
            raise ValueError("A surface series needs a .label.gii or .annot atlas.")
        keys = np.ravel(regions.darrays[0].data).astype(int)
        known = {label.key: getattr(label, "label", None) for label in regions.labeltable.labels}
    names = {key: known.get(key) or str(key) for key in np.unique(keys).tolist() if key >= 0}
    if not is_region_zero(names.get(0, ""), path):
        names.pop(0, None)
    names = {key: name for key, name in names.items() if not _BACKGROUND.fullmatch(name)}
    return keys, names, hemisphere(path, regions)


def _open(path: Path) -> Any:
    image = nib.load(path)
    if not isinstance(image, nib.GiftiImage) or not image.darrays:
        raise ValueError("It is not a GIFTI file with data.")
    return image


def _is_atlas(image: Any) -> bool:
    return bool(image.darrays[0].intent == nib.nifti1.intent_codes["NIFTI_INTENT_LABEL"])


def hemisphere(path: Path, image: Any = None) -> str | None:
    """Return "L" or "R" from the file's metadata or name."""
    structure = image.meta.get("AnatomicalStructurePrimary", "") if image else ""
    match = re.match(r"Cortex([LR])", structure) or re.search(
        r"(?:^|[_.])(?:hemi-)?([LR]|[lr](?=h))h?[_.]|-([lr])h[_.]", path.name
    )
    return match[match.lastindex or 1].upper() if match else None
