"""Where regions lie: the mean position of their voxels and vertices, in millimetres."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats import gifti
from fcstats.inputs.formats.contract import reading

STRUCTURES = {"L": "CIFTI_STRUCTURE_CORTEX_LEFT", "R": "CIFTI_STRUCTURE_CORTEX_RIGHT"}


def of_label_image(image: Any, keys: list[int]) -> Array:
    values = np.asarray(image.dataobj)
    voxels = np.argwhere(values)
    region = np.searchsorted(keys, values[tuple(voxels.T)])
    sums = np.column_stack([np.bincount(region, axis, len(keys)) for axis in voxels.T])
    return nib.affines.apply_affine(image.affine, sums / np.bincount(region)[:, None])


def of_parcels(parcels: Any, surfaces: Sequence[Path]) -> Array | None:
    """Return None if there are cortical parcels and no surfaces."""
    if parcels.nvertices and not surfaces:
        return None
    points = read_surfaces(surfaces, parcels.nvertices)
    centres = np.full((len(parcels), 3), np.nan)
    for centre, voxels, vertices in zip(centres, parcels.voxels, parcels.vertices, strict=True):
        places = [points[structure][indices] for structure, indices in vertices.items()]
        if len(voxels):
            places.append(nib.affines.apply_affine(parcels.affine, voxels))
        if places:
            centre[:] = np.vstack(places).mean(axis=0)
    return centres


def read_surfaces(surfaces: Sequence[Path], n_vertices: dict[str, int]) -> dict[str, Array]:
    """Return the places of each structure's vertices."""
    points = dict(_read_surface(path, n_vertices) for path in surfaces)
    if lacking := sorted(n_vertices.keys() - points.keys()):
        raise ValueError(f"It lies on {lacking[0]}, too. Give that surface as well.")
    return points


def _read_surface(path: Path, n_vertices: dict[str, int]) -> tuple[str, Array]:
    with reading(path):
        image: Any = nib.load(path)
        is_gifti = isinstance(image, nib.GiftiImage)
        arrays = image.get_arrays_from_intent("NIFTI_INTENT_POINTSET") if is_gifti else []
        if not arrays:
            raise ValueError("It is not a surface. Give a midthickness .surf.gii.")
        shape = arrays[0].meta.get("GeometricType", "Anatomical")
        if shape in ("Spherical", "Flat", "Inflated", "VeryInflated"):
            raise ValueError(f"This surface is {shape}, not anatomical. Give the midthickness.")
        side = gifti.hemisphere(path, arrays[0]) or gifti.hemisphere(path, image)
        if side is None:
            raise ValueError("It does not say its hemisphere. Put hemi-L or hemi-R in its name.")
        points = np.asarray(arrays[0].data, dtype=float)
        expected = n_vertices.get(STRUCTURES[side], len(points))
        if len(points) != expected:
            raise ValueError(
                f"It has {len(points)} vertices and the atlas has {expected}. Give the surface of "
                "the same mesh."
            )
    return STRUCTURES[side], points
