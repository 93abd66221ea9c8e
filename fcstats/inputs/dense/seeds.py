"""Tell what was given as a seed, and find its elements. Where it could be two things, ask."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from fcstats._messages import name_some, notify, option, python_or_cli_text
from fcstats._types import Array
from fcstats.inputs.dense.images import UNNAMED, Source, is_image
from fcstats.inputs.dense.regions import Regions, check_spheres, warn_of_unused_radii
from fcstats.inputs.dense.spaces import Grayordinates, Space, Volume
from fcstats.inputs.dense.templates import check_same_space
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.label_tables import is_label_table, read_label_table
from fcstats.inputs.loading.labels import numbered_repeats
from fcstats.inputs.loading.reading import MAX_RADIUS
from fcstats.series.timeseries import MAX_REGIONS, TimeSeries
from fcstats.stats.arguments import column_names
from fcstats.stats.span import MAX_SAMPLED_REGIONS

MAX_SEEDS = MAX_REGIONS - MAX_SAMPLED_REGIONS  # they are cleaned beside a sample of the image


class DefaultRadius(float):
    """A radius that the user did not ask for. It gives way to a table's own."""


DEFAULT_RADIUS = DefaultRadius(5.0)


@dataclass(frozen=True)
class Seed:
    name: str
    sort: str  # sphere, mask, region or series
    elements: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    series: Array | None = None  # if it was given as one


@dataclass
class SeedReader:
    space: Space
    regions: Regions | None  # of the atlas, or of a parcellated series
    radius: float
    series: Source
    n_volumes: int  # of all runs

    def read(self, given: Any) -> list[Seed]:
        seeds = self._several(given)
        if not seeds:
            raise ValueError("seed is empty. Give a series, a coordinate, a mask or a region.")
        names = [seed.name for seed in seeds]
        if len(set(names)) == len(names):
            return seeds
        return [replace(seed, name=f"{seed.name} {i}") for i, seed in enumerate(seeds, start=1)]

    def _several(self, given: Any) -> list[Seed]:
        if isinstance(given, TimeSeries):
            return [self._of_series(x, str(name)) for name, x in given.to_frame().items()]
        if (columns := column_names(given)) is not None:
            return self._of_table(
                pd.DataFrame({x: np.asarray(given[y]) for x, y in _own(given, columns)})
            )
        if isinstance(given, Mapping):
            return [seed for name, one in given.items() for seed in self._named(one, str(name))]
        if isinstance(given, np.ndarray) and given.ndim == 2:
            return self._of_array(given)
        if isinstance(given, np.ndarray) and given.ndim == 1 and self._are_keys(given):
            given = given.tolist()
        elif not isinstance(given, list | tuple) or self._is_one(given):
            return self._one(given)
        n_spheres = sum(np.shape(x) == (3,) for x in given if isinstance(x, _SEQUENCES))
        self._check_spheres(n_spheres, self.radius)
        return [seed for one in given for seed in self._one(one)]

    def _named(self, given: Any, name: str) -> list[Seed]:
        seeds = self._one(given)
        if len(seeds) > 1:
            raise ValueError(f"The name {name} is for one seed, and {given} has {len(seeds)}.")
        return [replace(seeds[0], name=name)]

    def _are_keys(self, values: Any) -> bool:
        """Tell whether these are different whole numbers, each of which names a region."""
        whole = all(isinstance(x, int | np.integer) for x in values)
        if not (self.regions and whole and len(set(values)) == len(values)):
            return False
        if not all(self._matches(x) for x in values):
            return False
        if len(values) == 3 and not isinstance(values, list):
            if not isinstance(values, tuple) or self.regions.image is None:
                return self.space.has_no_coordinates or self._refuse_keys_or_place(values)
            notify(
                "coordinate-or-keys",
                f"The seed {tuple(values)} is taken for a coordinate. If you meant three regions "
                "of the atlas, give their keys as a list.",
            )
            return False
        return True

    @staticmethod
    def _refuse_keys_or_place(values: Any) -> bool:
        raise ValueError(
            f"The seed {list(map(int, values))} could be a coordinate, or three of the atlas's "
            "keys. Give keys as a list, and a coordinate as floats or without the atlas."
        )

    def _is_one(self, values: list | tuple) -> bool:
        """Numbers are one coordinate or one series, unless they are an atlas's keys."""
        if not values or not all(isinstance(x, int | float | np.number) for x in values):
            return False
        if self._are_keys(values):
            return False
        whole = all(isinstance(x, int | np.integer) for x in values)
        is_place = len(values) == 3 and (isinstance(values, tuple) or min(values) < 0)
        return not (self.regions and whole) or is_place or len(values) == self.n_volumes

    def _of_table(self, table: pd.DataFrame) -> list[Seed]:
        headings = [str(name).lower().removeprefix("mni_") for name in table.columns]
        if not {"x", "y", "z"} <= set(headings):
            return [seed for name, column in table.items() for seed in self._named(column, name)]
        centres = table.iloc[:, [headings.index(axis) for axis in "xyz"]].to_numpy(float)
        named = [i for i, x in enumerate(headings) if x in ("name", "label", "region", "roi")]
        names = table.iloc[:, named[0]].tolist() if named else None
        sized = [i for i, x in enumerate(headings) if x.startswith("radius")]
        radii = table.iloc[:, sized[0]].to_numpy(float) if sized else None
        return self._spheres(centres, names, radii)

    def _of_array(self, values: Array) -> list[Seed]:
        over_time = len(values) == self.n_volumes
        if over_time and values.shape[1] == 3 and self._could_be_places(values):
            raise ValueError(
                f"The seeds' shape {values.shape} could mean three series or {len(values)} "
                "coordinates. Give coordinates as a list of tuples, and series as a dict."
            )
        return self._several(list(np.asarray(values.T if over_time else values, dtype=float)))

    def _could_be_places(self, values: Array) -> bool:
        """A table of coordinates spreads over the brain, and a series stays near its mean."""
        if not isinstance(self.space, Volume) or not np.isfinite(values).all():
            return False
        spread = np.ptp(values, axis=0).min() > 3 * self.space.spacing
        return bool(spread and (self.space.elements_at(values) >= 0).mean() > 0.95)

    def _one(self, given: Any) -> list[Seed]:
        is_name = isinstance(given, str | int | np.integer) and not isinstance(given, bool)
        if is_name and self._matches(given):
            return [self._of_region(given)]
        if is_image(given):
            return [self._of_mask(Source.of(given))]
        if isinstance(given, str | PathLike) and is_label_table(Path(given)):
            return self._of_file(Path(given).expanduser())
        if is_name or isinstance(given, PathLike):
            known = f"; the regions are {name_some(self.regions.names)}" if self.regions else ""
            advice = f". Give its {option('atlas')} too"
            raise ValueError(f"The seed {str(given)!r} is no region{known or advice}.")
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise ValueError(
                f"A seed is a coordinate, a mask, a region or a series; got {given!r:.60}."
            ) from None
        if values.shape == (3,) and np.isfinite(values).all():
            return self._spheres(values[None], None)
        return [self._of_series(values, str(getattr(given, "name", None) or "seed"))]

    def _of_series(self, series: Any, name: str) -> Seed:
        values = np.asarray(series, dtype=float)
        if values.shape != (self.n_volumes,):
            raise ValueError(
                f"A seed of numbers is a coordinate (x, y, z), or a series of the image's "
                f"{self.n_volumes} volumes; got shape {values.shape}."
            )
        return Seed(name, "series", series=values)

    def _check_spheres(self, count: int, radius: float) -> None:
        if count > MAX_SEEDS:
            raise ValueError(
                f"{count:,} seeds are past the limit of {MAX_SEEDS:,}. Give fewer. For the "
                f"connections among many places, give them as {option('atlas')} instead."
            )
        if count:
            check_spheres(self.space, count, radius)

    def _radii(self, count: int, listed: Array | None) -> Array:
        """A table's own radii are used, unless the user gave one."""
        if listed is None or not isinstance(self.radius, DefaultRadius):
            warn_of_unused_radii(listed, self.radius)
            return np.full(count, float(self.radius))
        if not ((listed >= 0) & (listed <= MAX_RADIUS)).all():
            raise ValueError(f"Each seed's radius must be from 0 to {MAX_RADIUS} mm.")
        return listed

    def _spheres(
        self, centres: Array, names: list[Any] | None, listed: Array | None = None
    ) -> list[Seed]:
        if not np.isfinite(centres).all():
            raise ValueError("A table of seeds needs x, y and z in every row.")
        radii = self._radii(len(centres), listed)
        self._check_spheres(len(centres), float(np.cbrt(np.mean(radii**3))) if radii.size else 0)
        names = names or ["({:g}, {:g}, {:g})".format(*centre) for centre in centres]
        return [
            Seed(str(name), "sphere", self.space.around(centre, radius))
            for name, centre, radius in zip(names, centres, radii, strict=True)
        ]

    def _of_file(self, path: Path) -> list[Seed]:
        with reading(path):
            check_same_space(self.series.path, path)
            table = read_label_table(path)
            if table.coords is None:
                raise ValueError("A table of seeds needs the columns x, y and z.")
            return self._spheres(table.coords, table.names, table.radii)

    def _of_mask(self, mask: Source) -> Seed:
        with mask.reading():
            check_same_space(self.series.path, mask.path)
            opened = mask.cifti()
            if opened and isinstance(self.space, Grayordinates):
                values = self.space.matched(np.asarray(opened[0]), opened[2])
            else:
                values = self.space.placed(None if opened else mask.image(), mask.path)
            own = values if not isinstance(self.space, Volume) else mask.image().get_fdata()
            if np.unique(own[np.nan_to_num(own) != 0]).size > 1:
                raise ValueError(
                    "A mask has one value inside and 0 outside, and this image has several. "
                    f"Threshold it, or give it as {option('atlas')} and one of its regions as "
                    "the seed."
                )
            elements = np.flatnonzero(values)
            if not elements.size and isinstance(self.space, Volume):
                elements = self._overlapped(np.nan_to_num(own) != 0, mask.image().affine)
        return Seed(
            "mask" if mask.loaded or mask.path == UNNAMED else mask.path.name, "mask", elements
        )

    def _overlapped(self, inside: Array, affine: Array) -> Array:
        """Return the voxels that hold a region which is too small to survive resampling."""
        assert isinstance(self.space, Volume)
        places = nib.affines.apply_affine(affine, np.argwhere(inside)[:, :3])
        return np.setdiff1d(self.space.elements_at(places), [-1])

    def _matches(self, given: Any) -> list[int]:
        """A whole number is a key before it is a name, and text the other way round."""
        if not self.regions:
            return []
        regions, text = self.regions, str(given)
        by_key = [i for i, key in enumerate(regions.keys) if str(key) == text]
        lists = (regions.names, numbered_repeats(regions.names), regions.unsided or [])
        each = ([i for i, name in enumerate(names) if name == text] for names in lists)
        by_name = next(filter(None, each), [])
        return (by_name or by_key) if isinstance(given, str) else (by_key or by_name)

    def _of_region(self, given: Any) -> Seed:
        regions, (first, *others) = self.regions, self._matches(given)
        assert regions is not None
        if others:
            names = numbered_repeats(regions.names)
            which = (f"{names[i]} (key {regions.keys[i]})" for i in (first, *others))
            where = "Both hemispheres have" if regions.unsided else "Several regions have"
            raise ValueError(
                f"{where} the name or key {given}: {name_some(which)}. Give one of them by its "
                f"own name or key, or all as one mask{python_or_cli_text('', ' file')}."
            )
        if regions.are_maps:
            raise ValueError(
                "The atlas holds maps, and a seed is a region. Threshold one as a mask."
            )
        elements = regions.elements_of(first)
        if not elements.size and regions.image is not None:
            inside = np.asarray(regions.image.dataobj) == regions.keys[first]
            elements = self._overlapped(inside, regions.image.affine)
        return Seed(str(given), "region", elements)


_SEQUENCES = list | tuple | np.ndarray


def _own(table: Any, names: list[str]) -> zip:
    """Pair each column's name as text with the name that the table knows it by."""
    return zip(names, table.columns if isinstance(table, pd.DataFrame) else names, strict=True)
