"""NIfTI and FreeSurfer images: their TR, their keys, and bringing them to a series' grid."""

import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._types import Array

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_MAX_IMAGE_VALUES = 2**33
_VOLUMES = (nib.Nifti1Pair, nib.MGHImage)


def open_image(path: Path) -> Any:
    # An open file lets each piece of a gzipped image go on from the last, not from the start.
    return nib.load(path, mmap=False, keep_file_open=True)


def check_series(image: Any) -> None:
    if image.ndim != 4:
        raise ValueError(f"It has shape {image.shape}, but a series of volumes is 4-D.")
    if np.prod(image.shape, dtype=float) > _MAX_IMAGE_VALUES:
        raise ValueError(
            f"Its shape {image.shape} is past the limit of {_MAX_IMAGE_VALUES:,} values."
        )


def is_surface(image: Any) -> bool:
    """FreeSurfer stores a surface as one long row of voxels."""
    return isinstance(image, nib.MGHImage) and tuple(image.shape[1:3]) == (1, 1)


def t_r_of(image: Any) -> float | None:
    if not isinstance(image, _VOLUMES):  # Analyze has no unit of time
        return None
    unit = "msec" if isinstance(image, nib.MGHImage) else image.header.get_xyzt_units()[1]
    return round(float(image.header.get_zooms()[3]) * _SECONDS.get(unit, 0), 6) or None


def is_volume(image: Any) -> bool:
    return isinstance(image, _VOLUMES) and not is_surface(image)


def on_grid_of(image: Any, regions: Any, interpolation: str = "nearest") -> Array:
    if regions.shape != image.shape[:3] or not np.allclose(regions.affine, image.affine):
        from nilearn.image import resample_img  # slow to import

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nilearn's notes on its own future defaults
            try:
                regions = resample_img(
                    regions,
                    image.affine,
                    image.shape[:3],
                    interpolation=interpolation,
                    force_resample=True,
                    copy_header=True,
                )
            except ValueError:  # the two fields of view do not meet
                return np.zeros(image.shape[:3], dtype=int)
    return np.asarray(regions.dataobj)


def keys_in(image: Any) -> tuple[Any, list[int]]:
    """Return a label image in whole numbers, and the keys in it."""
    if is_volume(image) and image.shape[3:] in ((), (1,)):
        keys = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
        if np.allclose(keys, np.rint(keys), atol=1e-3):
            whole = np.rint(keys).astype(np.int32)
            used = [key for key in np.unique(whole).tolist() if key]
            return nib.Nifti1Image(whole, image.affine), used
    raise ValueError("A NIfTI series needs a 3-D NIfTI atlas with a whole number for each region.")
