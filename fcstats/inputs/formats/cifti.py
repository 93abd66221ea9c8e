"""CIFTI-2: parcellated series, dense series with a dlabel atlas, and pconn matrices."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import cifti2
from nibabel.arrayproxy import ArrayProxy
from nibabel.cifti2.parse_cifti2 import Cifti2Parser
from nibabel.openers import ImageOpener

from fcstats._messages import name_some, notify, option
from fcstats._types import Array
from fcstats.inputs.formats.contract import Table, is_region_zero, not_a_series
from fcstats.series.timeseries import check_size

_CIFTI_EXTENSION = 32


def is_cifti(path: Path) -> bool:
    with ImageOpener(str(path)) as file:
        block = file.read(nib.Nifti2Header.sizeof_hdr)
    if not nib.Nifti2Header.may_contain_header(block):
        return False
    return 3000 <= nib.Nifti2Header(block, check=False)["intent_code"] < 3100


def open_cifti(path: Path) -> tuple[Any, Any, Any]:
    """Return the data, unread, and its two axes.

    This goes round `nibabel.load`, which refuses the many atlases whose `pixdim` is all zero.
    """
    if not is_cifti(path):
        raise ValueError("It is not a CIFTI-2 file.")
    with ImageOpener(str(path)) as file:
        header: Any = nib.Nifti2Header.from_fileobj(file, check=False)
    extension = next(e for e in header.extensions if e.get_code() == _CIFTI_EXTENSION)
    axes, shape = _axes_in(extension.content), header.get_data_shape()[4:]
    if shape != tuple(map(len, axes)):
        raise ValueError(f"Its data have shape {shape}, which its CIFTI header does not describe.")
    slope, intercept = header.get_slope_inter()
    layout = (
        shape,
        header.get_data_dtype(),
        header.get_data_offset(),
        slope or 1.0,
        intercept or 0.0,
    )
    return ArrayProxy(str(path), layout, mmap=False), *axes


@lru_cache(maxsize=4)
def _axes_in(xml: bytes) -> tuple[Any, Any]:
    """Parsing takes a third of a second, and a cohort's files all have one header."""
    header = _parsed(xml)
    return header.get_axis(0), header.get_axis(1)


def _parsed(xml: bytes) -> Any:
    parser: Any = Cifti2Parser()
    parser.parse(string=xml)
    return parser.header


def t_r_of(series: Any) -> float | None:
    """Take a file's first axis, which must be time."""
    if not isinstance(series, cifti2.SeriesAxis):
        what: dict[type, str] = {cifti2.LabelAxis: "an atlas", cifti2.ScalarAxis: "a set of maps"}
        if type(series) not in what:
            raise not_a_series()
        raise ValueError(
            f"This is {what[type(series)]}, not a time series. "
            "Give a .ptseries.nii, or a .dtseries.nii with an atlas."
        )
    if series.unit != "SECOND":
        raise ValueError(f"Its series is in {series.unit}, not in seconds, so it is not over time.")
    return float(series.step) if series.step > 0 else None


def parcellated_series(data: Any, series: Any, parcels: Any) -> Table:
    t_r = t_r_of(series)
    check_size(*data.shape)
    names = [str(name) for name in parcels.name]
    values = np.asarray(data, dtype=float)
    return Table(values, names, time_axis=0, fixed_axis=True, t_r=t_r, parcels=parcels)


def read_atlas(
    path: Path, wanted: str | None, opened: tuple[Any, Any, Any] | None = None
) -> tuple[Array, dict[int, str], Any]:
    """Return each element's key, the names of the keys in use, and the elements' axis."""
    data, maps, space = opened or open_cifti(path)
    if not isinstance(maps, cifti2.LabelAxis) or not isinstance(space, cifti2.BrainModelAxis):
        raise ValueError("It is not a dense label file. The atlas must be a .dlabel.nii.")
    titles = [str(name) for name in maps.name]
    if wanted is not None and wanted not in titles:
        raise ValueError(
            f"It has no map {wanted!r}. Set {option('variable')} to one of: {name_some(titles)}."
        )
    if wanted is None and len(titles) > 1:
        notify(
            "several-maps",
            f"{path.name} holds {len(titles)} maps, and the first ({titles[0]}) is used. "
            f"Choose another with {option('variable')}.",
        )
    index = titles.index(wanted) if wanted else 0
    keys = np.rint(np.nan_to_num(data[index])).astype(int)
    known = {int(key): str(entry[0]) for key, entry in maps.label[index].items()}
    names = {key: known.get(key, str(key)) for key in np.unique(keys).tolist()}
    if not is_region_zero(names.get(0, ""), path):
        names.pop(0, None)
    return keys, {key: name for key, name in names.items() if name != "???"}, space


def match(space: Any, atlas_space: Any) -> Array:
    """Find each atlas element in the data, by structure and vertex or by voxel; -1 if absent."""
    for structure, count in atlas_space.nvertices.items():
        if space.nvertices.get(structure, count) != count:
            raise ValueError(
                f"Its {structure} has {space.nvertices[structure]} vertices and the atlas's has "
                f"{count}. Resample the atlas to the same mesh."
            )
    voxels = atlas_space.voxel
    if space.volume_mask.any() and atlas_space.volume_mask.any():
        voxels = _on_grid_of(space, atlas_space)

    def elements(axis: Any, voxels: Array) -> list[tuple[Any, ...]]:
        fields = axis.surface_mask, axis.name, axis.vertex, voxels
        rows = zip(*(field.tolist() for field in fields), strict=True)
        return [
            (name, vertex) if surface else tuple(voxel) for surface, name, vertex, voxel in rows
        ]

    position = {element: i for i, element in enumerate(elements(space, space.voxel))}
    return np.array([position.get(element, -1) for element in elements(atlas_space, voxels)])


def _on_grid_of(space: Any, atlas_space: Any) -> Array:
    """Index the atlas's voxels as the data do. The grids may be flipped, turned or cropped."""
    mapping = np.linalg.solve(space.affine, atlas_space.affine)
    whole = np.rint(mapping)
    steps = whole[:3, :3]
    if not np.allclose(mapping, whole, atol=1e-3) or not np.allclose(steps @ steps.T, np.eye(3)):
        sizes = (nib.affines.voxel_sizes(s.affine).round(2).tolist() for s in (space, atlas_space))
        raise ValueError(
            "Its voxel grid ({} mm) and the atlas's ({} mm) do not share their voxel centres. "
            "Resample the atlas to it.".format(*sizes)
        )
    return nib.affines.apply_affine(whole, atlas_space.voxel).astype(int)


def parcels_of(path: Path) -> Any:
    """Return the regions of a dlabel file as parcels, by rising key."""
    keys, names, space = read_atlas(path, None)
    parcels = [(name, space[np.flatnonzero(keys == key)]) for key, name in names.items()]
    return cifti2.ParcelsAxis.from_brain_models(parcels)


def pconn_bytes(matrix: Array, parcels: Any) -> bytes:
    image = cifti2.Cifti2Image(matrix.astype(np.float32), (parcels, parcels))
    image.nifti_header.set_intent("ConnParcels", name="ConnParcels")
    return bytes(image.to_bytes())


def parcels_bytes(parcels: Any) -> bytes:
    """Return the CIFTI header that describes these parcels."""
    return bytes(cifti2.Cifti2Header.from_axes((parcels,)).to_xml())


def parcels_from(content: bytes) -> Any:
    return _parsed(content).get_axis(0)
