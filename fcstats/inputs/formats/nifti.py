"""NIfTI series with a label image, read a few volumes at a time."""

import warnings
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._messages import option
from fcstats._types import Array
from fcstats.inputs.formats import coordinates
from fcstats.inputs.formats.contract import Selection, Table, reading
from fcstats.inputs.formats.parcellation import RegionMeans
from fcstats.series.timeseries import check_size

_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_MAX_IMAGE_VALUES = 2**33


def read(path: Path, selection: Selection) -> Table:
    # An open file lets each piece of a gzipped image go on from the last, not from the start.
    image: Any = nib.load(path, mmap=False, keep_file_open=True)
    if image.ndim != 4:
        raise ValueError(f"It has shape {image.shape}, but a series of volumes is 4-D.")
    if not selection.atlases:
        raise ValueError(
            f"This is a series of volumes. Give {option('atlas')}, a label image, to parcellate it."
        )
    if np.prod(image.shape, dtype=float) > _MAX_IMAGE_VALUES:
        raise ValueError(
            f"Its shape {image.shape} is past the limit of {_MAX_IMAGE_VALUES:,} values."
        )
    with reading(selection.atlases[0]):
        regions, keys = read_atlas(selection.atlases[0])
    check_size(image.shape[3], len(keys))
    means = RegionMeans(_on_grid_of(image, regions).ravel(order="F"), keys, image.shape[3])
    if not selection.skim:
        means.add_by_volumes(image.dataobj)
    step = float(image.header.get_zooms()[3]) * _SECONDS.get(image.header.get_xyzt_units()[1], 0)
    return Table(
        means.result(),
        [str(key) for key in keys],
        time_axis=0,
        fixed_axis=True,
        t_r=round(step, 6) or None,
        keys=keys,
        coords=coordinates.of_label_image(regions, keys),
    )


def _on_grid_of(image: Any, regions: Any) -> Array:
    if regions.shape != image.shape[:3] or not np.allclose(regions.affine, image.affine):
        from nilearn.image import resample_img  # slow to import

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # nilearn's notes on its own future defaults
            try:
                regions = resample_img(
                    regions,
                    image.affine,
                    image.shape[:3],
                    interpolation="nearest",
                    force_resample=True,
                    copy_header=True,
                )
            except ValueError:  # the two fields of view do not meet
                return np.zeros(image.shape[:3], dtype=int)
    return np.asarray(regions.dataobj)


def read_atlas(path: Path) -> tuple[Any, list[int]]:
    """Give the label image, and the keys in it."""
    image: Any = nib.load(path)
    if isinstance(image, nib.Nifti1Pair) and image.shape[3:] in ((), (1,)):
        keys = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
        if np.allclose(keys, np.rint(keys), atol=1e-3):
            whole = np.rint(keys).astype(np.int32)
            used = [key for key in np.unique(whole).tolist() if key]
            return nib.Nifti1Image(whole, image.affine), used
    raise ValueError("A NIfTI series needs a 3-D NIfTI atlas with a whole number for each region.")
