"""From what the user gives as a seed to its series, and the elements that it is made of."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from fcstats._messages import name_some
from fcstats._types import Array
from fcstats.inputs.dense.runs import Runs
from fcstats.inputs.dense.spaces import Grayordinates, Parcels, Space, Surface
from fcstats.inputs.formats import cifti, gifti, nifti
from fcstats.inputs.formats.contract import as_paths, reading
from fcstats.inputs.formats.label_tables import read_label_table
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.series.timeseries import TimeSeries

_PIECE = 2048  # elements of a large seed that are read at one time


@dataclass(frozen=True)
class Seed:
    name: str
    series: Array
    elements: Array  # none, if it was given as a series


class Seeds:
    def __init__(self, runs: Runs, atlas: Any, labels: Any, radius: float) -> None:
        self._runs, self._radius = runs, radius
        self._regions: dict[str, Array] = {}  # each one's elements, by name and by key
        if isinstance(runs.space, Parcels):
            if atlas is not None:
                raise ValueError("The series is parcellated already. Leave atlas out.")
            self._regions = {x: np.array([i]) for i, x in enumerate(runs.space.labels)}
        for path in as_paths("atlas", atlas):
            self._add_regions(path, labels)

    def of(self, seed: Any) -> list[Seed]:
        if isinstance(seed, TimeSeries):
            seed = seed.to_frame()
        if isinstance(seed, Mapping | pd.DataFrame):
            found = [self._one(one, str(name)) for name, one in seed.items()]
        elif isinstance(seed, np.ndarray) and seed.ndim == 2:
            over_time = len(seed) == len(self._runs.frame.data)
            found = [self._one(one) for one in (seed.T if over_time else seed)]
        elif isinstance(seed, list | tuple) and not self._is_one(seed):
            found = [self._one(one) for one in seed]
        else:
            found = [self._one(seed)]
        if not found:
            raise ValueError("seed is empty. Give a series, a coordinate, a mask or a region.")
        names = [one.name for one in found]
        if len(set(names)) == len(names):
            return found
        return [Seed(f"{x.name} {i}", x.series, x.elements) for i, x in enumerate(found, start=1)]

    def _is_one(self, seed: Any) -> bool:
        """A list of numbers is one coordinate or one series, unless they are an atlas's keys."""
        if not seed or not all(isinstance(x, int | float | np.number) for x in seed):
            return False
        return not (self._regions and all(isinstance(x, int | np.integer) for x in seed))

    def _one(self, seed: Any, name: str | None = None) -> Seed:
        space, n_volumes = self._runs.space, len(self._runs.frame.data)
        if isinstance(seed, str | int | np.integer) and str(seed) in self._regions:
            return self._mean_of(self._regions[str(seed)], name or str(seed))
        if isinstance(seed, nib.filebasedimages.FileBasedImage):
            return self._of_mask(
                space.placed(seed, Path(seed.get_filename() or "")), name or "mask"
            )
        if isinstance(seed, PathLike) or (isinstance(seed, str) and _is_image(Path(seed))):
            path = Path(seed).expanduser()
            with reading(path):
                self._check_template(path)
                return self._of_mask(_placed(path, space), name or path.name)
        if isinstance(seed, str | int | np.integer):
            known = f"; the regions are {name_some(self._regions)}" if self._regions else ""
            raise ValueError(f"The seed {seed!r} is no region{known or '. Give its atlas too'}.")
        values = np.asarray(seed, dtype=float)
        if values.shape == (3,) and np.isfinite(values).all():
            place = "({:g}, {:g}, {:g})".format(*values)
            return self._mean_of(space.around(values, self._radius), name or place)
        if values.shape != (n_volumes,):
            raise ValueError(
                f"A seed of numbers is a coordinate (x, y, z), or a series of the image's "
                f"{n_volumes} volumes; got shape {values.shape}."
            )
        return Seed(name or str(getattr(seed, "name", None) or "seed"), values, np.zeros(0, int))

    def _of_mask(self, values: Array, name: str) -> Seed:
        if np.unique(values[values != 0]).size > 1:
            raise ValueError(
                "A mask has one value inside and 0 outside, and this image has several. Threshold "
                "it, or give it as atlas and one of its regions as the seed."
            )
        return self._mean_of(np.flatnonzero(values), name)

    def _mean_of(self, elements: Array, name: str) -> Seed:
        """Take the mean of the finite elements, as an atlas's region does."""
        elements, n_volumes = np.sort(elements), len(self._runs.frame.data)
        sums, counts, varying = np.zeros(n_volumes), np.zeros(n_volumes), False
        for start in range(0, elements.size, _PIECE):
            values = self._runs.take(elements[start : start + _PIECE])
            finite = np.isfinite(values)
            sums += np.where(finite, values, 0).sum(axis=1)
            counts += finite.sum(axis=1)
            varying |= bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())
        if not varying:
            raise ValueError(
                f"The seed {name} lies outside the data, or where they are constant. Check that it "
                "is in the image's space, and a coordinate in millimetres."
            )
        return Seed(name, sums / np.where(counts > 0, counts, np.nan), elements)

    def _add_regions(self, path: Path, labels: Any) -> None:
        space = self._runs.space
        with reading(path):
            self._check_template(path)
            if isinstance(space, Surface):
                own, names, side = gifti.read_atlas(path)
                keys = space.on_side(own, side)
            elif isinstance(space, Grayordinates):
                own, names, axis = cifti.read_atlas(path, None)
                keys = space.matched(own, axis)
            else:
                image, used = nifti.read_atlas(path)
                keys, names = space.placed(image, path), {key: str(key) for key in used}
        if labels is not None:
            with reading(Path(labels)):
                table = read_label_table(Path(labels))
                if not table.keys or not table.names:
                    raise ValueError("It needs a column of names, and one of the atlas's keys.")
            names |= {k: x for k, x in zip(table.keys[0], table.names, strict=True) if k in names}
        for key, name in names.items():
            for alias in {str(key), name}:
                if alias in self._regions:  # both hemispheres have it, so it names neither
                    del self._regions[alias]
                else:
                    self._regions[alias] = np.flatnonzero(keys == key)

    def _check_template(self, path: Path) -> None:
        """The MNI templates lie close enough together for a seed. Other spaces do not."""
        ours, theirs = _template(self._runs.paths[0]), _template(path)
        if ours and theirs and ours != theirs:
            raise ValueError(
                f"By their names, it is in another space ({theirs}) than the series ({ours}). "
                "Transform it to the series' space."
            )


def _template(path: Path | None) -> str | None:
    found = re.search(r"(?:^|_)(?:space|tpl)-([A-Za-z0-9]+)", path.name) if path else None
    return found and ("MNI" if found[1].startswith("MNI") else found[1])


def _is_image(path: Path) -> bool:
    return suffix_of(path).endswith((".nii", ".gii", ".mgz", ".mgh"))


def _placed(path: Path, space: Space) -> Array:
    is_cifti = suffix_of(path).endswith(".nii") and cifti.is_cifti(path)
    if is_cifti and isinstance(space, Grayordinates):
        data, _, axis = cifti.open_cifti(path)
        return space.matched(np.asarray(data[0]), axis)
    return space.placed(nib.load(path), path)
