"""Where a dense series' elements lie. An *element* is a voxel, a vertex or a region.

Each class can find the elements of a sphere or of an image, and make an image from their values.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel import cifti2

from fcstats._messages import python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.formats import cifti, coordinates, gifti, nifti

_SIDES = {"left": "L", "right": "R"}


def is_surface_image(item: Any) -> bool:
    """Tell nilearn's `SurfaceImage` without importing nilearn, which is slow."""
    return hasattr(item, "mesh") and hasattr(getattr(item, "data", None), "parts")


class Space:
    name = ""
    elements_are = "vertices"
    suffix = ""
    size: int
    spacing = 2.0  # millimetres between elements, roughly
    places: Array | None = None  # of all elements, in millimetres; NaN where not known

    @property
    def has_no_coordinates(self) -> bool:
        return self.places is None

    def with_surfaces(self, surfaces: Sequence[Path]) -> "Space":
        """Learn where the vertices lie from each hemisphere's anatomical surface."""
        return self

    def positions(self, elements: Array) -> Array:
        return np.full((len(elements), 3), np.nan) if self.places is None else self.places[elements]

    def describe(self, element: int) -> str:
        """Name a place that may have no coordinates."""
        return ""

    def structures(self) -> Array:
        """Name the part of the brain that each element is in, as far as that is known."""
        return np.arange(self.size)

    def around(self, centre: Array, radius: float) -> Array:
        """Number the elements that lie within the radius, and the nearest one in any case."""
        places = self.positions(np.arange(self.size))
        distance = np.nan_to_num(np.linalg.norm(places - centre, axis=1), nan=np.inf)
        if np.isnan(places).any() and distance.min() > self.spacing:
            raise ValueError(
                f"{self.name} has no coordinates at the seed {tuple(centre.tolist())}. Give a mask "
                "or an atlas's region, or for the cortex its midthickness "
                f"{python_or_cli_text('surfaces', '--surface')}."
            )
        near = distance.min() <= max(radius, 2 * self.spacing)
        return np.flatnonzero(near & (distance <= max(radius, distance.min()) + 1e-9))

    def placed(self, image: Any, path: Path | None) -> Array:
        """Return a mask's or an atlas's value at each element."""
        raise NotImplementedError

    def image(self, values: Array, names: list[str]) -> Any:
        """Make an image of (maps, elements)."""
        raise NotImplementedError

    def files(self, values: Array, names: list[str]) -> dict[str, Any]:
        """Return the images that hold (maps, elements), by how their files' names end."""
        return {self.suffix: self.image(values, names)}

    def same_as(self, other: "Space") -> bool:
        return type(self) is type(other) and self.size == other.size

    def _other_space(self) -> ValueError:
        return ValueError(
            f"The seed's image is in another space than the series. {self.name} needs one of the "
            "same sort, on the same mesh or template."
        )


class Volume(Space):
    name, elements_are = "A series of volumes", "voxels"
    has_no_coordinates = False

    def __init__(self, like: Any) -> None:
        self.shape, self.affine = like.shape[:3], like.affine
        self._header, self._class = like.header, type(like)
        self.size = int(np.prod(self.shape))
        self.spacing = float(np.prod(nib.affines.voxel_sizes(self.affine)) ** (1 / 3))

    def files(self, values: Array, names: list[str]) -> dict[str, Any]:
        suffix = ".mgz" if self._class is nib.MGHImage else ".nii.gz"
        return {suffix: self.image(values.astype(np.float32), names)}

    def same_as(self, other: Space) -> bool:
        alike = isinstance(other, Volume) and self.shape == other.shape
        return alike and np.allclose(self.affine, getattr(other, "affine", 0), atol=1e-3)

    def positions(self, elements: Array) -> Array:
        voxels = np.transpose(np.unravel_index(elements, self.shape, order="F"))
        return nib.affines.apply_affine(self.affine, voxels)

    def elements_at(self, places: Array) -> Array:
        """Number the voxel that holds each place; -1 outside the grid."""
        voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(self.affine), places)).astype(int)
        inside = ((voxels >= 0) & (voxels < self.shape)).all(axis=1)
        return np.where(inside, np.ravel_multi_index(tuple(voxels.T), self.shape, "clip", "F"), -1)

    def around(self, centre: Array, radius: float) -> Array:
        shape, to_voxels = np.array(self.shape), np.linalg.inv(self.affine)
        middle = nib.affines.apply_affine(to_voxels, centre)
        reach = radius * np.linalg.norm(to_voxels[:3, :3], axis=1) + 1
        ends = middle - reach, middle + reach + 1
        low, high = (np.clip(np.rint(end), 0, shape).astype(int) for end in ends)
        box = np.indices(high - low).reshape(3, -1).T + low
        distance = np.linalg.norm(nib.affines.apply_affine(self.affine, box) - centre, axis=1)
        inside = (distance <= radius + 1e-9) | (box == np.rint(middle)).all(axis=1)
        return np.sort(np.ravel_multi_index(tuple(box[inside].T), self.shape, order="F"))

    def placed(self, image: Any, path: Path | None) -> Array:
        if isinstance(image, nib.AnalyzeImage) and not nifti.is_volume(image):
            raise ValueError(
                "It is in the old Analyze format, which does not say which side is left. Convert "
                "it to NIfTI."
            )
        if not nifti.is_volume(image):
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
        sform, qform = (int(self._header[name]) for name in ("sform_code", "qform_code"))
        image.set_sform(self.affine, sform or qform or "aligned")
        with suppress(nib.spatialimages.HeaderDataError):  # a qform cannot hold a shear
            image.set_qform(self.affine, sform or qform or "aligned", strip_shears=False)
        image.header.set_xyzt_units("mm")
        return image


class Surface(Space):
    """One hemisphere, or the left and then the right."""

    name = "A surface series"
    right_first = False  # the user gave that one first, and gets the regions in that order
    _mesh: Any = None  # of nilearn's `SurfaceImage`

    def __init__(self, sizes: list[int], sides: list[str | None], like: Any) -> None:
        self.sizes, self.sides, self.size = sizes, sides, sum(sizes)
        self._affine = like.affine if isinstance(like, nib.MGHImage) else None

    @classmethod
    def of_surface_image(cls, image: Any) -> tuple["Surface", Array]:
        """Return its values too, with a row for each vertex."""
        parts = {side: image.data.parts[x] for x, side in _SIDES.items() if x in image.data.parts}
        space = cls([len(part) for part in parts.values()], list(parts), None)
        space._mesh = image.mesh
        return space, np.concatenate(list(parts.values()))

    def beside(self, right: "Surface", right_first: bool = False) -> "Surface":
        both = copy(self)
        both.sizes, both.sides = [self.size, right.size], ["L", "R"]
        both.size, both.right_first = self.size + right.size, right_first
        return both

    @property
    def given_sides(self) -> list[str | None]:
        return self.sides[::-1] if self.right_first else self.sides

    def same_as(self, other: Space) -> bool:
        return isinstance(other, Surface) and (self.sizes, self.sides) == (other.sizes, other.sides)

    def with_surfaces(self, surfaces: Sequence[Path]) -> Space:
        if not surfaces:
            return self
        sizes = {
            coordinates.STRUCTURES[x]: n for x, n in zip(self.sides, self.sizes, strict=True) if x
        }
        points, located = coordinates.read_surfaces(surfaces, sizes), copy(self)
        located.places = np.vstack([points[name] for name in sizes or points])
        return located

    def structures(self) -> Array:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def describe(self, element: int) -> str:
        number = int(element >= self.sizes[0])
        return f"{self.sides[number] or ''} vertex {element - number * self.sizes[0]}".strip()

    def placed(self, image: Any, path: Path | None) -> Array:
        if is_surface_image(image):
            own, values = Surface.of_surface_image(image)
            parts = np.split(_only_map(values.T), np.cumsum(own.sizes)[:-1])
            return np.sum([self.on_side(*part) for part in zip(parts, own.sides, strict=True)], 0)
        if isinstance(image, nib.GiftiImage):
            side = gifti.hemisphere(path or Path(), image)
            return self.on_side(_only_map(gifti.values_of(image)), side)
        if not nifti.is_surface(image):
            raise self._other_space()
        values = np.asarray(image.dataobj).reshape(image.shape[0], -1)
        return self.on_side(_only_map(values.T), gifti.hemisphere(path or Path()))

    def on_side(self, values: Array, side: str | None, outside: int = 0) -> Array:
        """Place one hemisphere's values among all vertices."""
        fitting = [i for i, own in enumerate(self.sides) if own == side or None in (own, side)]
        if len(fitting) > 1:
            raise ValueError("Its hemisphere is not known. Put lh or rh in its file's name.")
        if not fitting:
            raise ValueError(
                f"The series is hemisphere {self.sides[0]}, but the atlas or mask is {side}. Give "
                "both hemispheres' series."
            )
        if values.size != self.sizes[fitting[0]]:
            raise ValueError(
                f"It has {values.size} vertices and the series has {self.sizes[fitting[0]]}, so it "
                "is in another space. Resample it to the same mesh."
            )
        parts = [
            values if i == fitting[0] else np.full(n, outside) for i, n in enumerate(self.sizes)
        ]
        return np.nan_to_num(np.concatenate(parts))

    def image(self, values: Array, names: list[str]) -> Any:
        if self._mesh is None:
            images = self.files(values, names)
            return next(iter(images.values())) if len(images) == 1 else tuple(images.values())
        from nilearn.surface import SurfaceImage  # slow to import

        parts = np.split(values.T.squeeze(), np.cumsum(self.sizes)[:-1])
        words = [word for word, side in _SIDES.items() if side in self.sides]
        return SurfaceImage(self._mesh, dict(zip(words, parts, strict=True)))

    def files(self, values: Array, names: list[str]) -> dict[str, Any]:
        parts = np.split(values.astype(np.float32), np.cumsum(self.sizes)[:-1], axis=1)
        suffix = ".func.gii" if self._affine is None else ".mgz"
        return {
            f"{f'_hemi-{side}' if side else ''}{suffix}": self._one(part, names, side)
            for part, side in zip(parts, self.sides, strict=True)
        }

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
    name, elements_are, suffix = "A CIFTI series", "grayordinates", ".dscalar.nii"

    def __init__(self, axis: Any) -> None:
        self.axis, self.size = axis, len(axis)

    def same_as(self, other: Space) -> bool:
        return isinstance(other, Grayordinates) and self.axis == other.axis

    def with_surfaces(self, surfaces: Sequence[Path]) -> Space:
        located, axis = copy(self), self.axis
        located.places = places = np.full((self.size, 3), np.nan)
        if axis.volume_mask.any():
            located.spacing = float(nib.affines.voxel_sizes(axis.affine).max())
            voxels = axis.voxel[axis.volume_mask]
            places[axis.volume_mask] = nib.affines.apply_affine(axis.affine, voxels)
        if surfaces:
            for structure, points in coordinates.read_surfaces(surfaces, axis.nvertices).items():
                own = axis.surface_mask & (axis.name == structure)
                places[own] = points[axis.vertex[own]]
        return self if np.isnan(places).all() else located

    def structures(self) -> Array:
        return np.asarray(self.axis.name)

    def describe(self, element: int) -> str:
        structure = self.axis.name[element].removeprefix("CIFTI_STRUCTURE_").lower()
        vertex = f" vertex {self.axis.vertex[element]}" if self.axis.vertex[element] >= 0 else ""
        return f"{structure.replace('_', ' ')}{vertex}"

    def placed(self, image: Any, path: Path | None) -> Array:
        raise self._other_space()

    def matched(self, values: Array, axis: Any) -> Array:
        if not isinstance(axis, cifti2.BrainModelAxis):
            raise self._other_space()
        values = _only_map(values)
        where, placed = cifti.match(self.axis, axis), np.zeros(self.size)
        placed[where[where >= 0]] = np.nan_to_num(values[where >= 0])
        return placed

    def image(self, values: Array, names: list[str]) -> Any:
        image = nib.Cifti2Image(values.astype(np.float32), (cifti2.ScalarAxis(names), self.axis))
        image.nifti_header.set_intent("ConnDenseScalar", name="ConnDenseScalar")
        return image


class Parcels(Space):
    name, elements_are, suffix = "A parcellated series", "regions", ".tsv"

    def __init__(self, labels: list[str]) -> None:
        self.labels, self.size = labels, len(labels)

    def same_as(self, other: Space) -> bool:
        return isinstance(other, Parcels) and self.labels == other.labels

    def describe(self, element: int) -> str:
        return self.labels[element]

    def placed(self, image: Any, path: Path | None) -> Array:
        raise ValueError("The series is parcellated already. Give a region's label as the seed.")

    def image(self, values: Array, names: list[str]) -> Any:
        table = pd.DataFrame(values.T, pd.Index(self.labels, name="region"), names)
        return table[names[0]] if len(names) == 1 else table


def _only_map(values: Array) -> Array:
    """Take (elements,) or (maps, elements)."""
    if values.ndim == 2 and len(values) > 1:
        raise ValueError(f"It holds {len(values)} maps, and a mask is one. Save each on its own.")
    return values.ravel()
