"""Spheres around a table of coordinates, as an atlas."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from scipy import sparse

from fcstats._messages import counted, name_some, notify
from fcstats._types import Array
from fcstats.inputs.formats.parcellation import RegionMeans


def voxels_around(centre: Array, radius: float, image: Any) -> Array:
    """Number the voxels whose centres lie within the radius, and the nearest one in any case."""
    shape, to_voxels = np.array(image.shape[:3]), np.linalg.inv(image.affine)
    middle = nib.affines.apply_affine(to_voxels, centre)
    reach = radius * np.linalg.norm(to_voxels[:3, :3], axis=1) + 1
    low, high = (
        np.clip(np.rint(end), 0, shape).astype(int) for end in (middle - reach, middle + reach + 1)
    )
    box = np.indices(high - low).reshape(3, -1).T + low
    distance = np.linalg.norm(nib.affines.apply_affine(image.affine, box) - centre, axis=1)
    inside = (distance <= radius + 1e-9) | (box == np.rint(middle)).all(axis=1)
    return np.ravel_multi_index(tuple(box[inside].T), tuple(shape), order="F")


def sphere_means(image: Any, centres: Array, radius: float, table: Path) -> RegionMeans:
    spheres = [voxels_around(centre, radius, image) for centre in centres]
    numbers = np.repeat(np.arange(1, len(spheres) + 1), [len(sphere) for sphere in spheres])
    voxels = np.concatenate(spheres)
    shape = len(spheres) + 1, voxels.max(initial=0) + 1
    membership = sparse.csr_array((np.ones(len(voxels)), (numbers, voxels)), shape)
    overlaps = sparse.triu(membership @ membership.T, 1)
    if pairs := sorted(zip(*overlaps.nonzero(), strict=True)):
        notify(
            "overlapping-spheres",
            f"{counted(len(pairs), 'pair')} of spheres in {table.name} share voxels at a radius of "
            f"{radius:g} mm: rows {name_some((f'{a} and {b}' for a, b in pairs), 3)}. Shared "
            "voxels make false edges. Use a smaller radius, or disregard those edges.",
        )
    return RegionMeans(numbers, list(range(1, len(spheres) + 1)), image.shape[3], voxels)
