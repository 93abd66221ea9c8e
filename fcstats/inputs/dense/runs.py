"""A subject's runs, from which any few elements can be taken as a `TimeSeries`."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import cifti2

from fcstats._types import Array
from fcstats.inputs.dense.spaces import Grayordinates, Parcels, Space, Surface, Volume
from fcstats.inputs.formats import cifti, gifti, nifti
from fcstats.inputs.formats.contract import Table, reading
from fcstats.inputs.formats.parcellation import volume_pieces
from fcstats.inputs.formats.registry import is_dense
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.loading.reading import Reading
from fcstats.inputs.loading.scan import load_timeseries, read_series
from fcstats.inputs.producers.settling import identify
from fcstats.series.timeseries import TimeSeries, as_timeseries, choose_t_r, join_runs
from fcstats.stats.validity import some


@dataclass
class _Run:
    space: Space
    data: Any  # (volumes, stored elements); it may still be in its file
    stored: Array  # which elements those are, in rising order
    t_r: float | None = None
    path: Path | None = None

    def take(self, elements: Array) -> Array:
        """An element that is not stored is zero."""
        values = np.zeros((self.data.shape[0], elements.size))
        there = np.isin(elements, self.stored, kind="table")
        columns = np.searchsorted(self.stored, elements[there])
        if isinstance(self.data, np.ndarray):
            values[:, there] = self.data[:, columns]
        else:  # a file is read in stretches of neighbouring elements
            stretches = np.split(columns, np.flatnonzero(np.diff(columns) > 64) + 1)
            parts = [self.data[:, c[0] : c[-1] + 1][:, c - c[0]] for c in stretches if c.size]
            values[:, there] = np.hstack(parts)
        return values


class Runs:
    def __init__(self, image: Any, t_r: float | None, allow_similar_runs: bool) -> None:
        given = list(image) if isinstance(image, list | tuple) else [image]
        if not given:
            raise ValueError("image is an empty list. Give a series, or a list of its runs.")
        if all(map(_is_dense, given)):
            self._runs = _with_hemispheres_joined([_open(item) for item in given])
            frames = [_frame(run, t_r) for run in self._runs]
        else:
            is_file = isinstance(given[0], str | PathLike)
            series = (
                load_timeseries(given, t_r, allow_similar_runs=allow_similar_runs)
                if is_file
                else as_timeseries(image, allow_similar_runs)
            )
            self._runs = [_Run(Parcels(series.labels), series.data, np.arange(len(series.labels)))]
            numbers = np.arange(1.0, len(series.data) + 1)[:, None]
            frames = [with_values(replace(series, t_r=choose_t_r(t_r, series.t_r)), numbers)]
        self.space, self.paths = self._runs[0].space, [run.path for run in self._runs]
        if not all(self.space.same_as(run.space) for run in self._runs):
            raise ValueError("The runs are not on one grid or mesh. Resample them to one.")
        self.elements = np.unique(np.concatenate([run.stored for run in self._runs]))
        if not self.elements.size:
            raise ValueError("The series holds only zeros. Check that this is the right image.")
        self._rows = [frame.data[:, 0] - 1 for frame in frames]
        self.sample = some(self.elements)  # by which two runs are checked for being one scan
        samples = map(with_values, frames, self._each(self.sample))
        self.frame = join_runs(list(samples), allow_similar_runs)  # its TR, runs and censoring

    def take(self, elements: Array) -> Array:
        """Give (volumes, elements), with all runs end to end."""
        return np.vstack(self._each(elements))

    def _each(self, elements: Array) -> list[Array]:
        """A volume that the pipeline removed comes back as NaN."""
        parts = []
        for run, rows in zip(self._runs, self._rows, strict=True):
            values = run.take(elements)
            if len(rows) > len(values):
                values = np.where(
                    np.isnan(rows)[:, None], np.nan, values[np.nan_to_num(rows).astype(int)]
                )
            parts.append(values)
        return parts


def with_values(frame: TimeSeries, values: Array) -> TimeSeries:
    """Give other regions on the same time axis."""
    unnamed: dict[str, Any] = dict.fromkeys(("labels", "networks", "coords", "parcels"))
    return replace(frame, data=values, **unnamed)


def _frame(run: _Run, t_r: float | None) -> TimeSeries:
    """Load the volumes' numbers as a series, to learn what the pipeline recorded of the run."""
    numbers = np.arange(1.0, run.data.shape[0] + 1)[:, None]
    if run.path is None:
        return TimeSeries(numbers, t_r=t_r or run.t_r)
    table = Table(numbers, ["volume"], time_axis=0, fixed_axis=True, t_r=run.t_r)
    return read_series(identify([run.path])[0], Reading(t_r=t_r), table=table)


def _is_dense(item: Any) -> bool:
    if isinstance(item, str | PathLike):
        return is_dense(Path(item))
    return isinstance(item, nib.filebasedimages.FileBasedImage)


def _open(item: Any) -> _Run:
    if not isinstance(item, str | PathLike):
        return _of_image(item, Path(item.get_filename() or ""))
    path = Path(item).expanduser()
    with reading(path):
        if suffix_of(path).endswith(".gii"):
            run = _of_image(nib.load(path), path)
        elif suffix_of(path).endswith(".nii") and cifti.is_cifti(path):
            run = _of_cifti(*cifti.open_cifti(path))
        else:
            run = _of_image(nifti.open_image(path), path)
    return replace(run, path=path)


def _of_cifti(data: Any, time: Any, space: Any) -> _Run:
    if not isinstance(time, cifti2.SeriesAxis) or not isinstance(space, cifti2.BrainModelAxis):
        raise ValueError("This CIFTI image is not a dense time series. Give a .dtseries.nii.")
    t_r = float(time.step) if time.unit == "SECOND" and time.step > 0 else None
    return _Run(Grayordinates(space), data, np.arange(len(space)), t_r)


def _of_image(image: Any, path: Path) -> _Run:
    if isinstance(image, nib.Cifti2Image):
        return _of_cifti(image.dataobj, image.header.get_axis(0), image.header.get_axis(1))
    if isinstance(image, nib.GiftiImage):
        data, side, t_r = gifti.values_of(image), gifti.hemisphere(path, image), None
    else:
        nifti.check_series(image)
        if not nifti.is_surface(image):
            return _Run(Volume(image), *_without_background(image), nifti.t_r_of(image))
        data = np.asarray(image.dataobj)[:, 0, 0].T
        side, t_r = gifti.hemisphere(path), nifti.t_r_of(image)
    return _Run(Surface([data.shape[1]], [side], image), data, np.arange(data.shape[1]), t_r)


def _without_background(image: Any) -> tuple[Array, Array]:
    """Keep the voxels that are ever other than zero, which are a quarter of a masked image."""
    pieces, used = [], np.zeros(int(np.prod(image.shape[:3])), dtype=bool)
    for volumes, piece in volume_pieces(image.dataobj):
        filled = ((piece != 0) & ~np.isnan(piece)).any(axis=1)
        pieces.append((volumes, np.packbits(filled), piece[filled]))
        used |= filled
    data = np.zeros((image.shape[3], int(used.sum())), pieces[0][2].dtype)
    while pieces:  # each is freed as it is copied, so the data are never held twice
        volumes, packed, values = pieces.pop()
        data[volumes, np.unpackbits(packed, count=used.size).astype(bool)[used]] = values.T
    return data, np.flatnonzero(used)


def _with_hemispheres_joined(runs: list[_Run]) -> list[_Run]:
    left, right = (
        [run for run in runs if isinstance(run.space, Surface) and run.space.sides == [side]]
        for side in "LR"
    )
    if not left or not right:
        return runs
    if len(left) != len(right) or len(left) + len(right) != len(runs):
        raise ValueError("Give each run's left and right hemisphere, in the same order of runs.")
    for one, other in zip(left, right, strict=True):
        if len(one.data) != len(other.data):
            raise ValueError("The two hemispheres differ in length, so they are not one run.")
        assert isinstance(one.space, Surface)
        one.space.sizes, one.space.sides = [one.space.size, other.space.size], ["L", "R"]
        one.space.size += other.space.size
        one.data, one.stored = np.hstack([one.data, other.data]), np.arange(one.space.size)
    return left
