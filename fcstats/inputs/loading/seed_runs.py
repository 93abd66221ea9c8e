"""A run that is opened for seed maps. Its series follows every rule of `read_series`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcstats._memory import free_for_one, in_bytes
from fcstats._messages import counted, notify, option
from fcstats._types import Array
from fcstats.inputs.dense.images import DenseSeries, Source, is_parcellated
from fcstats.inputs.dense.regions import Regions, membership
from fcstats.inputs.dense.seeds import DEFAULT_RADIUS, Seed, SeedReader
from fcstats.inputs.dense.signals import signals_of, warn_of_coverage
from fcstats.inputs.dense.spaces import Parcels
from fcstats.inputs.formats.contract import Table
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.loading.scan import named, open_with_atlas, read_series, sources_of
from fcstats.inputs.producers.record import Record
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.span import MAX_SAMPLED_REGIONS
from fcstats.stats.validity import subsample_columns

_BYTES_PER_TEST, _BYTES_PER_PLACE = 40, 16  # of a result's maps, and of one image made from them


@dataclass(frozen=True, eq=False)
class SeedRun:
    # The seeds, and then a spread of the elements, on which guards and adjustments are measured.
    series: TimeSeries
    dense: DenseSeries
    regions: Regions | None
    source: Source
    seeds: Sequence[Seed] = ()
    max_volumes: int | None = None  # of each run in the file

    def take_by_run(self, elements: Array) -> list[Array]:
        joins = np.cumsum(self.series.run_lengths)[:-1]
        return [run[:, : self.max_volumes] for run in np.split(self.take(elements), joins, axis=1)]

    def take(self, elements: Array) -> Array:
        return self.on_time_axis(self.dense.take(elements))

    def on_time_axis(self, values: Array) -> Array:
        """Put back, as NaN, the volumes that a pipeline removed from (columns, volumes)."""
        if values.shape[1] == len(self.series.data):
            return values
        placed = np.full((len(values), len(self.series.data)), np.nan)
        placed[:, self.series.history["stored_volumes"]] = values
        return placed


def open_seed_run(record: Record, stated: ReadOptions, header_only: bool = False) -> SeedRun:
    source, matched = sources_of(record, stated)[0], ""
    with source.reading():
        if is_parcellated(source):
            if stated.atlas:
                raise ValueError(f"The series is parcellated already. Leave {option('atlas')} out.")
            return run_of_parcels(read_series(record, replace(stated, radius=None)), source)
        dense, regions = open_with_atlas(record, replace(stated, radius=None))
        if regions:
            listed = named(regions.names, None if regions.unsided else regions.keys, stated)
            regions.names, matched = listed.names or regions.names, listed.matched
        elif stated.names or stated.label_files:
            raise ValueError(f"{option('labels')} names an atlas's regions. Give the atlas too.")
        dense = dense if header_only else dense.held()
        sample = _sample_of(dense, header_only)
    table = Table(sample, time_axis=0, fixed_axis=True, t_r=dense.t_r)
    plain = replace(stated, names=None, label_files=(), surfaces=(), radius=None)
    series = read_series(record, plain, table=table)
    if len(series.data) > dense.n_volumes:
        series.history["stored_volumes"] = np.flatnonzero(~np.isnan(series.data).all(axis=1))
    if regions and matched:
        series.history["labels_matched"] = (
            f"{matched}: from {regions.names[0]} to {regions.names[-1]}"
        )
    if stated.surfaces:
        series.history["surfaces"] = list(map(str, stated.surfaces))
    return SeedRun(series, dense, regions, source)


def run_of_parcels(series: TimeSeries, source: Source) -> SeedRun:
    size = len(series.labels)
    dense = DenseSeries(Parcels(series.labels), series.data, series.t_r)
    regions = Regions(series.labels, [], membership(list(np.c_[:size]), size), np.ones(size))
    return SeedRun(with_values(series, _sample_of(dense, False)), dense, regions, source)


def _sample_of(dense: DenseSeries, header_only: bool) -> Array:
    """It is as wide for every run, so that runs can be pooled."""
    sample = np.zeros((dense.n_volumes, min(MAX_SAMPLED_REGIONS, dense.space.size)))
    if not header_only:
        values = dense.take(subsample_columns(dense.elements, sample.shape[1])).T
        sample[:, : values.shape[1]] = np.where(np.isinf(values), np.nan, values)
        sample[np.isnan(values).all(axis=1)] = np.nan
    return sample


def with_values(series: TimeSeries, values: Array) -> TimeSeries:
    """Return other regions on the same time axis."""
    unnamed: dict[str, Any] = dict.fromkeys(("labels", "networks", "coords", "parcels"))
    return replace(series, data=values, **unnamed)


def with_seeds(
    runs: Sequence[SeedRun], given: Any, radius: float | None, header_only: bool = False
) -> list[SeedRun]:
    """Find the seeds, and put their series first in each run's."""
    first, lengths = runs[0], [len(run.series.data) for run in runs]
    if not all(first.dense.space.same_as(run.dense.space) for run in runs):
        raise ValueError("The runs are not on one grid or mesh. Resample them to one.")
    radius = DEFAULT_RADIUS if radius is None else radius
    reader = SeedReader(first.dense.space, first.regions, radius, first.source, sum(lengths))
    seeds = reader.read(given)
    _check_room(len(seeds), 0 if header_only else first.dense.elements.size, first.dense.space.size)
    is_atlas = first.regions and not isinstance(first.dense.space, Parcels)
    if is_atlas and all(seed.sort != "region" for seed in seeds):
        notify("atlas-unused", "No seed is a region of the atlas, so the atlas is not used.")
    starts = np.cumsum([0, *lengths])
    return [
        _seeded(run, seeds, start, header_only) for run, start in zip(runs, starts, strict=False)
    ]


def _check_room(n_seeds: int, n_tests: int, n_elements: int) -> None:
    each, free = _BYTES_PER_TEST * n_tests + _BYTES_PER_PLACE * n_elements, free_for_one()
    if n_seeds * each > free:
        raise ValueError(
            f"{counted(n_seeds, 'seed')} against {n_elements:,} places need "
            f"{in_bytes(n_seeds * each)} of memory, and {in_bytes(free)} is free. About "
            f"{int(free // each):,} would fit; give the others in further calls."
        )


def _seeded(run: SeedRun, seeds: list[Seed], start: int, header_only: bool) -> SeedRun:
    n_volumes, placed = len(run.series.data), [seed for seed in seeds if seed.series is None]
    means = iter(run.on_time_axis(_means_of(run, placed, header_only).T) if placed else ())
    columns = [
        next(means) if seed.series is None else seed.series[start : start + n_volumes]
        for seed in seeds
    ]
    series = with_values(run.series, np.column_stack([*columns, run.series.data]))
    series.history["seeds"] = [_described(seed, run) for seed in seeds]
    series.history["n_elements"] = run.dense.space.size
    return replace(run, series=series, seeds=seeds)


def _means_of(run: SeedRun, seeds: list[Seed], header_only: bool) -> Array:
    """Take each seed's mean as an atlas's region's is taken."""
    names, empty = [seed.name for seed in seeds], [x.name for x in seeds if not x.elements.size]
    if not empty:
        weights = membership([seed.elements for seed in seeds], run.dense.space.size)
        signals = signals_of(
            run.dense, Regions(names, [], weights, np.ones(len(seeds))), header_only
        )
        varying = np.fmax.reduce(signals.values) > np.fmin.reduce(signals.values)
        empty = [
            name for name, varies in zip(names, varying, strict=True) if not (varies or header_only)
        ]
    if empty:
        raise ValueError(
            f"The seed {empty[0]} lies outside the data, or where they are constant. Check that it "
            "is in the image's space, and a coordinate in millimetres."
        )
    warn_of_coverage(signals, names, run.source.path.name)
    return signals.values


def _described(seed: Seed, run: SeedRun) -> dict[str, Any]:
    places = run.dense.space.positions(seed.elements)
    centre = places.mean(axis=0).round(1) if len(places) else np.full(3, np.nan)
    where = dict(zip("xyz", [None if np.isnan(x) else float(x) for x in centre], strict=True))
    size = {"n_elements": seed.elements.size, "of": run.dense.space.elements_are}
    return {"name": seed.name, "sort": seed.sort, **size, **where}


def seeds_text(described: list[dict[str, Any]]) -> str:
    """Say where the first few seeds lie, and how large they are."""
    texts = []
    for seed in described[:6]:
        where = "" if seed["x"] is None else " around ({x:g}, {y:g}, {z:g})".format(**seed)
        size = f"{seed['n_elements']:,} {seed['of']}{where}" if seed["n_elements"] else "as given"
        texts.append(f"{seed['name']}, a {seed['sort']}: {size}")
    return "; ".join(texts) + (f"; and {len(described) - 6} more" if len(described) > 6 else "")
