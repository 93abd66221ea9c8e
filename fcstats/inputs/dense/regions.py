"""An atlas laid on a series' space: labels, spheres or maps. A seed is one of its regions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import cifti2
from scipy import sparse

from fcstats._messages import counted, name_some, notify, option
from fcstats._types import Array
from fcstats.inputs.dense.images import Source
from fcstats.inputs.dense.spaces import Grayordinates, Space, Surface, Volume, is_surface_image
from fcstats.inputs.dense.templates import check_same_space
from fcstats.inputs.formats import cifti, coordinates, gifti, nifti
from fcstats.series.timeseries import check_size

MAX_SPHERE_VOXELS = 20_000_000  # in all spheres together


@dataclass
class Regions:
    names: list[str]
    keys: list[int]
    weights: Any  # a sparse (regions, elements): ones, or the values of maps
    in_view: Array  # the share of each region that lies within the series' grid or structures
    are_maps: bool = False
    coords: Array | None = None
    parcels: Any = None
    networks: list[str] | None = None
    unsided: list[str] | None = None  # the names as two hemispheres' files have them
    image: Any = None  # of a NIfTI atlas, for a region that is too small for the series' grid

    def elements_of(self, number: int) -> Array:
        return np.asarray(self.weights.indices[slice(*self.weights.indptr[number : number + 2])])


def membership(members: Sequence[Array], size: int) -> Any:
    """Return the sparse matrix with a one for each of a region's rising elements."""
    ends = np.cumsum([0, *map(len, members)])
    elements = np.concatenate([np.zeros(0, dtype=int), *members])
    return sparse.csr_array((np.ones(elements.size), elements, ends), (len(members), size))


def _of_keys(element_keys: Array, names: dict[int, str], in_view: Any = 1.0) -> Regions:
    """A region's key may be 0, so elements outside the atlas must have none of the keys."""
    check_size(1, len(names))
    order = np.argsort(element_keys, kind="stable")
    starts, ends = (np.searchsorted(element_keys[order], list(names), x) for x in ("left", "right"))
    weights = membership([order[a:b] for a, b in zip(starts, ends, strict=True)], order.size)
    return Regions(list(names.values()), list(names), weights, in_view * np.ones(len(names)))


def read_atlas(
    atlases: Sequence[Source], space: Space, series: Source, variable: str | None
) -> Regions:
    """Read one atlas, or one for each hemisphere."""
    parts = []
    for number, atlas in enumerate(atlases):
        with atlas.reading():
            check_same_space(series.path, atlas.path)
            if isinstance(space, Surface):
                by_order = (
                    space.given_sides[number % 2] if len(atlases) == len(space.sides) else None
                )
                parts.append(_on_surface(atlas, space, by_order))
            elif len(atlases) > 1:
                raise ValueError("Several atlases are for the hemispheres of a surface. Give one.")
            elif isinstance(space, Grayordinates):
                return _on_grayordinates(atlas, space, variable)
            else:
                return _on_volume(atlas, space)
    assert isinstance(space, Surface)
    return parts[0][1] if len(parts) == 1 else _both_hemispheres(parts, space)


def _on_surface(atlas: Source, space: Surface, by_order: str | None) -> tuple[str | None, Regions]:
    if is_surface_image(atlas.loaded):
        keys = np.rint(space.placed(atlas.loaded, None)).astype(int)
        return None, _of_keys(keys, {key: str(key) for key in np.unique(keys).tolist() if key})
    keys, names, side = gifti.read_atlas(atlas.path, atlas.loaded)
    side = side or by_order
    return side, _of_keys(space.on_side(keys, side, outside=-1), names)


def _both_hemispheres(parts: list[tuple[str | None, Regions]], space: Surface) -> Regions:
    by_side = dict(parts)
    if len(parts) > 2 or set(by_side) != {"L", "R"}:
        raise ValueError("Give one atlas for the left hemisphere, and one for the right.")
    first, second = (by_side[side] for side in space.given_sides)
    names = unsided = first.names + second.names
    if set(first.names) & set(second.names):
        names = [f"{side}_{name}" for side in space.given_sides for name in by_side[side].names]
    weights = sparse.vstack([first.weights, second.weights], format="csr")
    return Regions(names, first.keys + second.keys, weights, np.ones(len(names)), unsided=unsided)


def _on_grayordinates(atlas: Source, space: Grayordinates, variable: str | None) -> Regions:
    keys, names, axis = cifti.read_atlas(atlas.path, variable, atlas.cifti())
    where, placed = cifti.match(space.axis, axis), np.full(space.size, -1)
    placed[where[where >= 0]] = keys[where >= 0]
    members = [np.flatnonzero(keys == key) for key in names]
    present = [own[where[own] >= 0] for own in members]
    shares = [there.size / own.size for there, own in zip(present, members, strict=True)]
    regions = _of_keys(placed, names, np.array(shares))
    kept = (axis[there if there.size else own] for there, own in zip(present, members, strict=True))
    regions.parcels = cifti2.ParcelsAxis.from_brain_models(
        list(zip(regions.names, kept, strict=True))
    )
    return regions


def _on_volume(atlas: Source, space: Any) -> Regions:
    image: Any = None if atlas.cifti() else atlas.image()
    if nifti.is_volume(image) and image.ndim == 4 and image.shape[3] > 1:
        return _of_maps(image, space)
    labels, keys = nifti.keys_in(image)
    voxels = np.argwhere(np.asarray(labels.dataobj))
    region = np.searchsorted(keys, np.asarray(labels.dataobj)[tuple(voxels.T)])
    inside = space.elements_at(nib.affines.apply_affine(labels.affine, voxels)) >= 0
    regions = _of_keys(
        nifti.on_grid_of(space, labels).ravel(order="F"),
        {key: str(key) for key in keys},
        np.bincount(region, inside, len(keys)) / np.bincount(region, minlength=len(keys)),
    )
    regions.coords, regions.image = coordinates.of_label_image(labels, keys), labels
    return regions


def _of_maps(maps: Any, space: Volume) -> Regions:
    """The maps are held as a sparse matrix, since a large atlas would not fit otherwise."""
    check_size(1, maps.shape[3])
    rows, peaks, in_view = zip(*_each_map(maps, space), strict=True)
    keys = list(range(1, len(rows) + 1))
    weights = sparse.vstack(rows, format="csr").astype(float)
    return Regions(list(map(str, keys)), keys, weights, np.array(in_view), True, np.array(peaks))


def _each_map(maps: Any, space: Volume) -> Iterator[tuple[Any, Array, float]]:
    voxels = np.indices(maps.shape[:3]).reshape(3, -1).T
    places = nib.affines.apply_affine(maps.affine, voxels)
    inside = space.elements_at(places) >= 0
    for number in range(maps.shape[3]):
        values = np.nan_to_num(np.asarray(maps.dataobj[..., number], dtype=float))
        placed = nifti.on_grid_of(space, nib.Nifti1Image(values, maps.affine), "linear")
        values = values.ravel()
        # A mask is strongest everywhere, and then lies at its centre.
        peak = places[values == values.max()].mean(axis=0) if values.any() else np.full(3, np.nan)
        share = (values[inside] ** 2).sum() / max((values**2).sum(), 1e-300)
        yield sparse.csr_array(np.nan_to_num(placed).reshape(1, -1, order="F")), peak, share


def check_spheres(space: Space, n_spheres: int, radius: float) -> None:
    each = min(space.size, 4.2 * (radius / space.spacing + 0.5) ** 3)
    if n_spheres * each > MAX_SPHERE_VOXELS:
        raise ValueError(
            f"{counted(n_spheres, 'sphere')} of {radius:g} mm would hold about "
            f"{n_spheres * each:,.0f} voxels, and the limit is {MAX_SPHERE_VOXELS:,}. Give a "
            f"smaller {option('radius')}; 4 to 10 mm is usual."
        )


def warn_of_unused_radii(listed: Array | None, radius: float) -> None:
    if listed is not None and not np.allclose(listed, radius):
        sizes = name_some((f"{size:g}" for size in np.unique(listed)), 4)
        notify(
            "radii-unused",
            f"The table's radii ({sizes} mm) are not used: every sphere has the {radius:g} mm "
            f"that {option('radius')} gives.",
        )


def spheres(space: Space, centres: Array, radius: float, table: str) -> Regions:
    check_size(1, len(centres))
    check_spheres(space, len(centres), radius)
    weights = membership([space.around(centre, radius) for centre in centres], space.size)
    overlaps = sparse.triu(weights @ weights.T, 1)
    if pairs := sorted(zip(*overlaps.nonzero(), strict=True)):
        rows = name_some((f"{a + 1} and {b + 1}" for a, b in pairs), 3)
        notify(
            "overlapping-spheres",
            f"{counted(len(pairs), 'pair')} of spheres in {table} share voxels at a radius of "
            f"{radius:g} mm: rows {rows}. Shared voxels make false edges. Use a smaller radius, or "
            "disregard those edges.",
        )
    keys = list(range(1, len(centres) + 1))
    return Regions(list(map(str, keys)), keys, weights, np.ones(len(keys)), coords=centres)
