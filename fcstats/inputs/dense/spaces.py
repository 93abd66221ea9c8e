"""Where a dense series' elements lie. An *element* is a voxel, a vertex or a region.

Each class can find the elements of a sphere or of an image, and make an image from their values.
"""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel import cifti2

from fcstats._types import Array
from fcstats.inputs.formats import cifti, gifti, nifti
from fcstats.inputs.formats.spheres import voxels_around


class Space:
    name = ""
    size: int

    def around(self, centre: Array, radius: float) -> Array:
        raise ValueError(
            f"{self.name} has no coordinates, so a seed cannot be one. Give a mask, a region of an "
            "atlas, or a series."
        )

    def placed(self, image: Any, path: Path | None) -> Array:
        """Give a mask's or an atlas's value at each element."""
        raise NotImplementedError

    def image(self, values: Array, names: list[str]) -> Any:
        """Make an image of (maps, elements)."""
        raise NotImplementedError

    def same_as(self, other: "Space") -> bool:
        return type(self) is type(other) and self.size == other.size

    def _other_space(self) -> ValueError:
        return ValueError(
            f"The seed's image is in another space than the series. {self.name} needs one of the "
            "same sort, on the same mesh or template."
        )


class Volume(Space):
    name = "A series of volumes"

    def __init__(self, like: Any) -> None:
        self.shape, self.affine = like.shape[:3], like.affine
        self._header, self._class = like.header, type(like)
        self.size = int(np.prod(self.shape))

    def same_as(self, other: Space) -> bool:
        alike = isinstance(other, Volume) and self.shape == other.shape
        return alike and np.allclose(self.affine, getattr(other, "affine", 0), atol=1e-3)

    def around(self, centre: Array, radius: float) -> Array:
        return voxels_around(centre, radius, self)

    def placed(self, image: Any, path: Path | None) -> Array:
        if not isinstance(image, nib.Nifti1Pair | nib.MGHImage) or nifti.is_surface(image):
            raise self._other_space()
        if image.shape[3:] not in ((), (1,)):
            raise ValueError(f"A seed's image must be 3-D; this one has shape {image.shape}.")
        values = np.nan_to_num(image.get_fdata()).reshape(image.shape[:3])
        return nifti.on_grid_of(self, nib.Nifti1Image(values, image.affine)).ravel(order="F")

    def image(self, values: Array, names: list[str]) -> Any:
        volumes = values.T.reshape(*self.shape, len(names), order="F")
        volumes = volumes[..., 0] if len(names) == 1 else volumes
        if self._class is nib.MGHImage:
            return nib.MGHImage(volumes.astype(np.float32), self.affine)
        is_second = self._class is nib.Nifti2Image
        image = (nib.Nifti2Image if is_second else nib.Nifti1Image)(volumes, self.affine)
        image.set_sform(self.affine, int(self._header["sform_code"]) or "aligned")
        image.header.set_xyzt_units("mm")
        return image


class Surface(Space):
    """One hemisphere, or the left and then the right."""

    name = "A surface series"

    def __init__(self, sizes: list[int], sides: list[str | None], like: Any) -> None:
        self.sizes, self.sides, self.size = sizes, sides, sum(sizes)
        self._affine = like.affine if isinstance(like, nib.MGHImage) else None

    def same_as(self, other: Space) -> bool:
        return isinstance(other, Surface) and (self.sizes, self.sides) == (other.sizes, other.sides)

    def placed(self, image: Any, path: Path | None) -> Array:
        if isinstance(image, nib.GiftiImage):
            side = gifti.hemisphere(path or Path(), image)
            return self.on_side(np.ravel(image.darrays[0].data), side)
        if not nifti.is_surface(image):
            raise self._other_space()
        return self.on_side(np.ravel(image.dataobj), gifti.hemisphere(path or Path()))

    def on_side(self, values: Array, side: str | None) -> Array:
        fitting = [i for i, own in enumerate(self.sides) if own == side or None in (own, side)]
        if len(fitting) > 1:
            raise ValueError("The seed's hemisphere is not known. Put lh or rh in its file's name.")
        if not fitting:
            raise ValueError(
                f"The seed is in hemisphere {side}, and the series is of the other. Give both "
                "hemispheres' series."
            )
        if values.size != self.sizes[fitting[0]]:
            raise self._other_space()
        parts = [values if i == fitting[0] else np.zeros(n) for i, n in enumerate(self.sizes)]
        return np.nan_to_num(np.concatenate(parts))

    def image(self, values: Array, names: list[str]) -> Any:
        parts = np.split(values.astype(np.float32), np.cumsum(self.sizes)[:-1], axis=1)
        images = [
            self._one(part, names, side) for part, side in zip(parts, self.sides, strict=True)
        ]
        return images[0] if len(images) == 1 else tuple(images)

    def _one(self, values: Array, names: list[str], side: str | None) -> Any:
        if self._affine is not None:
            column = values.T[:, None, None]
            return nib.MGHImage(column[..., 0] if len(names) == 1 else column, self._affine)
        arrays = [
            nib.gifti.GiftiDataArray(
                np.ascontiguousarray(row), meta=nib.gifti.GiftiMetaData(Name=name)
            )
            for row, name in zip(values, names, strict=True)
        ]
        image = nib.GiftiImage(darrays=arrays)
        if side:
            image.meta["AnatomicalStructurePrimary"] = (
                "CortexLeft" if side == "L" else "CortexRight"
            )
        return image


class Grayordinates(Space):
    name = "A CIFTI series"

    def __init__(self, axis: Any) -> None:
        self.axis, self.size = axis, len(axis)

    def same_as(self, other: Space) -> bool:
        return isinstance(other, Grayordinates) and self.axis == other.axis

    def around(self, centre: Array, radius: float) -> Array:
        voxels = np.flatnonzero(self.axis.volume_mask)
        if voxels.size:
            places = nib.affines.apply_affine(self.axis.affine, self.axis.voxel[voxels])
            distance = np.linalg.norm(places - centre, axis=1)
            if distance.min() <= nib.affines.voxel_sizes(self.axis.affine).max():
                return voxels[distance <= max(radius, distance.min()) + 1e-9]
        raise ValueError(
            f"The seed {tuple(centre.tolist())} lies outside the voxels of this CIFTI series, and "
            "its cortex has no coordinates. Give a cortical seed as a mask or an atlas's region."
        )

    def placed(self, image: Any, path: Path | None) -> Array:
        if not isinstance(image, nib.Cifti2Image):
            raise self._other_space()
        return self.matched(np.asarray(image.dataobj[0]), image.header.get_axis(1))

    def matched(self, values: Array, axis: Any) -> Array:
        if not isinstance(axis, cifti2.BrainModelAxis):
            raise self._other_space()
        where, placed = cifti.match(self.axis, axis), np.zeros(self.size)
        placed[where[where >= 0]] = np.nan_to_num(values[where >= 0])
        return placed

    def image(self, values: Array, names: list[str]) -> Any:
        image = nib.Cifti2Image(values.astype(np.float32), (cifti2.ScalarAxis(names), self.axis))
        image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
        return image


class Parcels(Space):
    name = "A parcellated series"

    def __init__(self, labels: list[str]) -> None:
        self.labels, self.size = labels, len(labels)

    def placed(self, image: Any, path: Path | None) -> Array:
        raise ValueError("The series is parcellated already. Give a region's label as the seed.")

    def image(self, values: Array, names: list[str]) -> Any:
        table = pd.DataFrame(values.T, pd.Index(self.labels, name="region"), names)
        return table[names[0]] if len(names) == 1 else table
