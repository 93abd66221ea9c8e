"""NIfTI series with a label image, through nilearn's masker."""

import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats.io.table import Table, reading
from fcstats.timeseries import check_size

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_MAX_IMAGE_VALUES = 2**33


def read(path: Path, atlas: Path | None) -> Table:
    image: Any = nib.load(path)
    if image.ndim != 4:
        raise ValueError(f"It has shape {image.shape}, but a series of volumes is 4-D.")
    if atlas is None:
        raise ValueError(
            "This is a series of volumes. Give atlas, a label image, to parcellate it."
        )
    if np.prod(image.shape, dtype=float) > _MAX_IMAGE_VALUES:
        raise ValueError(
            f"Its shape {image.shape} is past the limit of {_MAX_IMAGE_VALUES:,} values."
        )
    # Importing nilearn takes seconds, and no other format needs it.
    from nilearn.image import resample_to_img
    from nilearn.maskers import NiftiLabelsMasker

    with reading(atlas):
        regions = _read_atlas(atlas)
    keys = _keys(regions)
    check_size(image.shape[3], len(keys))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # nilearn's notes on its own future defaults
        regions = resample_to_img(regions, image, interpolation="nearest")
        surviving = _keys(regions)
        if not surviving:
            raise ValueError("No region of the atlas overlaps it. Use an atlas in the same space.")
        masker = NiftiLabelsMasker(regions, resampling_target=None, reports=False, dtype="float64")
        values = np.full((image.shape[3], len(keys)), np.nan)
        values[:, np.searchsorted(keys, surviving)] = masker.fit_transform(image)
    step = float(image.header.get_zooms()[3]) * _SECONDS.get(image.header.get_xyzt_units()[1], 0)
    names = [str(key) for key in keys]
    return Table(values, names, time_axis=0, fixed_axis=True, t_r=round(step, 6) or None, keys=keys)


def _read_atlas(path: Path) -> Any:
    image: Any = nib.load(path)
    if isinstance(image, nib.Nifti1Pair) and image.shape[3:] in ((), (1,)):
        keys = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
        if np.allclose(keys, np.rint(keys), atol=1e-3):
            return nib.Nifti1Image(np.rint(keys).astype(np.int32), image.affine)
    raise ValueError("A NIfTI series needs a 3-D NIfTI atlas with a whole number for each region.")


def _keys(image: Any) -> list[int]:
    return [int(key) for key in np.unique(np.asarray(image.dataobj)) if key]
