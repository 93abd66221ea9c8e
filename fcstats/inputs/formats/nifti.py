"""NIfTI and FreeSurfer series with an atlas, read a few volumes at a time."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._messages import option
from fcstats._types import Array
from fcstats.inputs.formats import coordinates, gifti
from fcstats.inputs.formats.contract import Selection, Table, reading
from fcstats.inputs.formats.maps import MapFits
from fcstats.inputs.formats.parcellation import RegionMeans
from fcstats.inputs.formats.spheres import sphere_means
from fcstats.series.timeseries import check_size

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
    unit = "msec" if isinstance(image, nib.MGHImage) else image.header.get_xyzt_units()[1]
    return round(float(image.header.get_zooms()[3]) * _SECONDS.get(unit, 0), 6) or None


def read(path: Path, selection: Selection) -> Table:
    image = open_image(path)
    check_series(image)
    if is_surface(image):
        data = np.asarray(image.dataobj)[:, 0, 0].T
        table = gifti.parcellated(data, gifti.hemisphere(path), selection)
        table.t_r = t_r_of(image)
        return table
    if not selection.atlases:
        raise ValueError(
            f"This is a series of volumes. Give {option('atlas')} to parcellate it: a label image, "
            f"a 4-D image of maps, or a table of coordinates with {option('radius')}."
        )
    atlas = selection.atlases[0]
    with reading(atlas):
        signals, keys, coords = _extractor(image, atlas, selection)
    if not selection.skim:
        signals.add_by_volumes(image.dataobj)
    names = [str(key) for key in keys]
    table = Table(signals.result(), names, time_axis=0, fixed_axis=True, t_r=t_r_of(image))
    table.keys, table.coords = keys, coords
    return table


def _extractor(
    image: Any, atlas: Path, selection: Selection
) -> tuple[RegionMeans | MapFits, list[int], Array]:
    """Give what takes the regions' signals from the image, their keys, and where they lie."""
    n_volumes = image.shape[3]
    if selection.centres is not None and selection.radius is not None:
        keys = list(range(1, len(selection.centres) + 1))
        check_size(n_volumes, len(keys))
        means = sphere_means(image, selection.centres, selection.radius, atlas)
        return means, keys, selection.centres
    maps = open_image(atlas)
    if isinstance(maps, _VOLUMES) and maps.ndim == 4 and maps.shape[3] > 1:
        check_size(n_volumes, maps.shape[3])
        peaks: list[Array] = []
        fits = MapFits(_each_map(image, maps, peaks), n_volumes)
        return fits, list(range(1, len(peaks) + 1)), np.array(peaks)
    regions, keys = read_atlas(atlas)
    check_size(n_volumes, len(keys))
    means = RegionMeans(on_grid_of(image, regions).ravel(order="F"), keys, n_volumes)
    return means, keys, coordinates.of_label_image(regions, keys)


def _each_map(image: Any, maps: Any, peaks: list[Array]) -> Iterator[Array]:
    """Give each map on the image's grid, and note where it is strongest."""
    for number in range(maps.shape[3]):
        values = np.nan_to_num(np.asarray(maps.dataobj[..., number], dtype=float))
        peak = np.unravel_index(values.argmax(), values.shape)
        peaks.append(nib.affines.apply_affine(maps.affine, peak))
        yield on_grid_of(image, nib.Nifti1Image(values, maps.affine), "linear")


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


def read_atlas(path: Path) -> tuple[Any, list[int]]:
    """Give the label image, and the keys in it."""
    image: Any = nib.load(path)
    if isinstance(image, _VOLUMES) and not is_surface(image) and image.shape[3:] in ((), (1,)):
        keys = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
        if np.allclose(keys, np.rint(keys), atol=1e-3):
            whole = np.rint(keys).astype(np.int32)
            used = [key for key in np.unique(whole).tolist() if key]
            return nib.Nifti1Image(whole, image.affine), used
    raise ValueError("A NIfTI series needs a 3-D NIfTI atlas with a whole number for each region.")
