"""Open a dense series, from a file or a loaded image. Parcels and seeds both start here."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import cifti2

from fcstats._types import Array
from fcstats.inputs.dense.spaces import Grayordinates, Space, Surface, Volume, is_surface_image
from fcstats.inputs.formats import cifti, gifti, nifti
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.suffixes import suffix_of

_PIECE_VALUES = 2**22
_IMAGE_SUFFIXES = (".nii", ".gii", ".mgz", ".mgh", ".img", ".hdr")
UNNAMED = Path("image")  # stands for the file of an image that has none


def is_loaded(item: Any) -> bool:
    return isinstance(item, nib.filebasedimages.FileBasedImage) or is_surface_image(item)


def is_image(item: Any) -> bool:
    if isinstance(item, str | PathLike):
        return suffix_of(Path(item)).endswith(_IMAGE_SUFFIXES)
    return is_loaded(item)


@dataclass(frozen=True, eq=False)
class Source:
    """A file, or a loaded image. One that knows its file follows the rules of that file's name."""

    path: Path
    loaded: Any = None

    @classmethod
    def of(cls, item: Any) -> "Source":
        if not is_loaded(item):
            return item if isinstance(item, Source) else cls(Path(item).expanduser())
        name = None if is_surface_image(item) else item.get_filename()
        return cls(Path(name) if name else UNNAMED, item)

    def reading(self) -> AbstractContextManager[None]:
        return reading(self.path) if self.loaded is None else nullcontext()

    def cifti(self) -> tuple[Any, Any, Any] | None:
        """Return the data and the two axes, if it is CIFTI."""
        if isinstance(self.loaded, nib.Cifti2Image):
            header = self.loaded.header
            return self.loaded.dataobj, header.get_axis(0), header.get_axis(1)
        is_nifti = self.loaded is None and suffix_of(self.path).endswith(".nii")
        return cifti.open_cifti(self.path) if is_nifti and cifti.is_cifti(self.path) else None

    def image(self) -> Any:
        if self.loaded is not None:
            return self.loaded
        is_gifti = suffix_of(self.path).endswith(".gii")
        return nib.load(self.path) if is_gifti else nifti.open_image(self.path)


@dataclass(frozen=True, eq=False)
class DenseSeries:
    space: Space
    # (volumes, stored elements), or (x, y, z, volumes) for a series of volumes that is not held.
    data: Any
    t_r: float | None = None
    stored: Array | None = None  # the elements that are held, in rising order, if not all are

    @property
    def n_volumes(self) -> int:
        return int(self.data.shape[0 if len(self.data.shape) == 2 else 3])

    @property
    def elements(self) -> Array:
        return np.arange(self.space.size) if self.stored is None else self.stored

    def pieces(self, wanted: Array) -> Iterator[tuple[slice, slice, Array]]:
        """Read these rising elements in the file's own order: which, when, and their values."""
        if len(self.data.shape) == 4:
            for volumes, piece in _volume_pieces(self.data):
                yield slice(None), volumes, piece[wanted]
            return
        step = max(1, _PIECE_VALUES // self.n_volumes)
        for start in range(0, wanted.size, step):
            which = slice(start, start + step)
            yield which, slice(None), self.take(wanted[which])

    def take(self, elements: Array) -> Array:
        """Return (elements, volumes). An element that is not stored is zero."""
        if self.stored is not None:
            columns = np.searchsorted(self.stored, elements).clip(max=self.stored.size - 1)
            values = self.data.T[columns]
            values[self.stored[columns] != elements] = 0
            return np.asarray(values)
        if isinstance(self.data, np.ndarray):
            return np.asarray(self.data.T[elements])
        # A file is read in stretches of neighbouring elements.
        breaks = (np.diff(elements) > 64) | (np.diff(elements // 4096) > 0)
        stretches = np.split(elements, np.flatnonzero(breaks) + 1)
        parts = [self.data[:, some[0] : some[-1] + 1].T[some - some[0]] for some in stretches]
        return np.asarray(parts[0] if len(parts) == 1 else np.vstack(parts))

    def held(self) -> "DenseSeries":
        """Keep in memory the voxels that are ever other than zero: a quarter of a masked image."""
        if len(self.data.shape) == 2:
            return self
        pieces, used = [], np.zeros(self.space.size, dtype=bool)
        for volumes, piece in _volume_pieces(self.data):
            filled = ((piece != 0) & ~np.isnan(piece)).any(axis=1)
            # Volume by volume, which is how they lie in the file.
            pieces.append((volumes, np.packbits(filled), np.compress(filled, piece.T, axis=1)))
            used |= filled
        if not used.any():
            raise ValueError("The series holds only zeros. Check that this is the right image.")
        data = np.zeros((self.n_volumes, int(used.sum())), pieces[0][2].dtype)
        while pieces:  # each is freed as it is copied, so the data are never held twice
            volumes, packed, values = pieces.pop()
            own = np.unpackbits(packed, count=used.size).astype(bool)[used]
            data[volumes, slice(None) if own.all() else own] = values
        return replace(self, data=data, stored=np.flatnonzero(used))


def _volume_pieces(data: Any) -> Iterator[tuple[slice, Array]]:
    """Read (x, y, z, volumes) a few volumes at a time, as (voxels, volumes)."""
    n_voxels = int(np.prod(data.shape[:3]))
    step = max(1, _PIECE_VALUES // n_voxels)
    for start in range(0, data.shape[3], step):
        volumes = slice(start, start + step)
        yield volumes, data[..., volumes].reshape(n_voxels, -1, order="F")


def is_parcellated(source: Source) -> bool:
    if source.loaded is None and not is_image(source.path):
        return True
    opened = source.cifti()
    return opened is not None and isinstance(opened[2], cifti2.ParcelsAxis)


def side_of(source: Source) -> str | None:
    """Return the hemisphere of a surface file that holds only one."""
    if is_surface_image(source.loaded) or suffix_of(source.path).endswith(".nii"):
        return None
    with source.reading():
        if suffix_of(source.path) == ".annot":
            return gifti.hemisphere(source.path)
        if source.loaded is None and not is_image(source.path):
            return None
        if named := gifti.hemisphere(source.path):
            is_volume = suffix_of(source.path) in (".mgz", ".mgh")
            return None if is_volume and not nifti.is_surface(source.image()) else named
        image = source.image()
        return gifti.hemisphere(source.path, image) if isinstance(image, nib.GiftiImage) else None


def open_dense(sources: Sequence[Source], sides: Sequence[str | None] = ()) -> DenseSeries:
    """Open one run: one image, or its two hemispheres. `sides` stand in for those not known."""
    parts = []
    for source in sources:
        with source.reading():
            parts.append(_opened(source))
    if len(parts) == 1:
        return parts[0]
    names = " and ".join(source.path.name for source in sources)
    spaces = [part.space for part in parts if isinstance(part.space, Surface)]
    if len(parts) > 2 or len(spaces) < 2:
        raise ValueError(
            "Several atlases are for the hemispheres of a surface: give two .label.gii files, with "
            "two .func.gii files or one named hemi-L."
        )
    stand_ins = sides if len(sides) == 2 and all(sides) else "LR"
    own = [space.sides[0] or side for space, side in zip(spaces, stand_ins, strict=True)]
    if own[0] == own[1]:
        raise ValueError(f"{names} are both hemisphere {own[0]}. Give the left and the right.")
    if parts[0].n_volumes != parts[1].n_volumes:
        raise ValueError(f"{names} differ in length, so they are not one run.")
    left, right = (0, 1) if own[0] == "L" else (1, 0)
    space = spaces[left].beside(spaces[right], right_first=left == 1)
    return DenseSeries(space, np.hstack([parts[left].data, parts[right].data]), parts[0].t_r)


def _opened(source: Source) -> DenseSeries:
    if opened := source.cifti():
        data, time, axis = opened
        return DenseSeries(Grayordinates(axis), data, cifti.t_r_of(time))
    image = source.image()
    if is_surface_image(image):
        space, values = Surface.of_surface_image(image)
        if values.ndim != 2 or values.shape[1] < 2:
            raise ValueError("This surface image has one value for each vertex, and is no series.")
        return DenseSeries(space, values.T)
    if isinstance(image, nib.GiftiImage):
        # TimeStep is left out: writers disagree on whether it is in seconds or milliseconds.
        data, side = gifti.series_in(image), gifti.hemisphere(source.path, image)
        return DenseSeries(Surface([data.shape[1]], [side], image), data)
    nifti.check_series(image)
    if not nifti.is_surface(image):
        return DenseSeries(Volume(image), image.dataobj, nifti.t_r_of(image))
    data = np.asarray(image.dataobj)[:, 0, 0].T
    space = Surface([data.shape[1]], [gifti.hemisphere(source.path)], image)
    return DenseSeries(space, data, nifti.t_r_of(image))
