"""`load_timeseries`: read a file's table, orient it, and add what its producer recorded."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._messages import counted, notify, option, recording_notices
from fcstats._types import Array
from fcstats.inputs.dense.images import (
    UNNAMED,
    DenseSeries,
    Source,
    is_parcellated,
    open_dense,
    side_of,
)
from fcstats.inputs.dense.regions import Regions, read_atlas, spheres, warn_of_unused_radii
from fcstats.inputs.dense.signals import Signals, signals_of, warn_of_coverage
from fcstats.inputs.dense.spaces import Grayordinates, Surface, Volume
from fcstats.inputs.dense.templates import check_same_space
from fcstats.inputs.formats import coordinates
from fcstats.inputs.formats.cifti import parcellated_series
from fcstats.inputs.formats.contract import PathName, Selection, Table, route_for_matrices
from fcstats.inputs.formats.label_tables import LabelTable, is_label_table, read_label_table
from fcstats.inputs.formats.registry import read_table
from fcstats.inputs.formats.suffixes import stem_of, suffix_of
from fcstats.inputs.loading.arguments import read_options, records_of
from fcstats.inputs.loading.hemispheres import check_sides
from fcstats.inputs.loading.labels import apply_tables, made_unique, networks_in
from fcstats.inputs.loading.orientation import oriented
from fcstats.inputs.loading.outliers import read_outliers
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.loading.upstream import record_upstream
from fcstats.inputs.producers import hcp
from fcstats.inputs.producers.events import task_of
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.series.cleaning import Cleaning
from fcstats.series.timeseries import (
    TimeSeries,
    check_size,
    choose_t_r,
    join_runs,
    keeps_warnings,
    with_cleaning,
)
from fcstats.stats.duplicates import signature

_PLAUSIBLE_T_R = (0.1, 10.0)  # seconds
_ATLASES: dict[type, str] = {
    Volume: "a label image, a 4-D image of maps, or a table of coordinates with {}",
    Surface: "a .label.gii or .annot",
    Grayordinates: "a .dlabel.nii file",
}
_NOT_SERIES = {
    r"desc-confounds(_|$)|^Movement_Regressors": "a table of confounds",
    r"_(relmat|conmat)$|^netmats\d|^resultsROI_": "a connectivity matrix",
}


def load_timeseries(
    path: Any,
    t_r: float | None = None,
    atlas: Any = None,
    variable: str | None = None,
    time_axis: int | None = None,
    *,
    radius: float | None = None,
    labels: PathName | Sequence[PathName] | None = None,
    surfaces: Sequence[PathName] | None = None,
    run_lengths: Sequence[int] | None = None,
    outliers: PathName | None = None,
    censor_value: int | None = None,
    n_confounds: int | None = None,
    cleaning_order: str | None = None,
    dropped_volumes: int | None = None,
    allow_similar_runs: bool = False,
) -> TimeSeries:
    """Read regional time series. docs/formats.md lists the formats and their rules.

    Parameters
    ----------
    path : path or loaded image, or a list of those
        Text, .npy, .npz, .mat, HDF5, CIFTI, NIfTI, GIFTI or .mgz. A list holds one subject's runs,
        the two hemispheres of a surface run, or SPM's files of one region each.
    t_r : float, optional
        Repetition time in seconds. By default from the file or its sidecars.
    atlas : path or loaded image, optional
        For a dense series: a .dlabel.nii, a label image, a 4-D image of probabilistic maps, or a
        .label.gii or .annot (two for both hemispheres). With `radius`, a table of coordinates.
    variable : str, optional
        Which array of a .mat, .npz or HDF5 file, or which map of a .dlabel.nii. A cell is named
        as in MATLAB: "tc{2,1}".
    time_axis : {0, 1}, optional
        0 if each row is a volume, 1 if each column is. Needed only when the format does not say
        and the data look transposed.
    radius : float, optional
        In millimetres, of the spheres around the coordinates in `atlas`.
    labels : path, list of paths, or list of str, optional
        Names for the regions, or label tables such as dseg.tsv or a .node file. Names, networks
        and coordinates may each come from another file. A label image gives keys and coordinates.
    surfaces : list of paths, optional
        The left and right midthickness .surf.gii, from which CIFTI parcels get their coordinates.
    run_lengths : sequence of int, optional
        For a file that holds several runs end to end.
    outliers : path, optional
        A table with 1 for each censored volume of the original scan. XCP-D's is found by itself.
        Volumes that were removed from the series are put back as censored.
    censor_value : {0, 1}, optional
        The value that marks a censored volume in `outliers`: 1, except in AFNI's censor files.
    n_confounds : int, optional
        How many confounds another tool has regressed out of each file, if its sidecars do not say.
    cleaning_order : {"filter-first", "regress-first"}, optional
        As in `TimeSeries`.
    dropped_volumes : int, optional
        How many were cut from the start of each run, if neither its producer's records nor the
        raw image tell. A task's onsets still count them. A negative number says that the series
        starts so many volumes before the onsets' zero.
    allow_similar_runs : bool
        As in `preprocess`.

    Returns
    -------
    TimeSeries

    Raises
    ------
    ValueError
        If the file cannot be read without guessing. The message names the file and the remedy.

    See Also
    --------
    preprocess, load_confounds

    Examples
    --------
    >>> import tempfile, fcstats
    >>> series = fcstats.simulate.bold_network(8, rng=0).series
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     series.to_frame().to_csv(f"{folder}/run.csv", index=False)
    ...     fcstats.load_timeseries(f"{folder}/run.csv", t_r=0.72)
    <TimeSeries: 1,200 volumes × 8 regions, t_r=0.72 s>
    """
    stated = read_options(
        t_r=t_r,
        time_axis=time_axis,
        variable=variable,
        run_lengths=run_lengths,
        atlas=atlas,
        radius=radius,
        labels=labels,
        surfaces=surfaces,
        outliers=outliers,
        censor_value=censor_value,
        n_confounds=n_confounds,
        cleaning_order=cleaning_order,
        dropped_volumes=dropped_volumes,
    )
    with recording_notices() as warnings:
        records = records_of("path", path, stated)
    series = join_runs([read_series(record, stated) for record in records], allow_similar_runs)
    if warnings:
        series.history["warnings"] = series.history.get("warnings", {}) | warnings
    return series


def files_of(record: Record, stated: ReadOptions) -> list[Path]:
    """List the files that hold a record's values. One hemisphere's has a partner."""
    if (len(stated.atlas) > 1 or stated.seeds) and not record.partners and not record.loaded:
        both = [record.path.with_name(_of_side(record.path.name, side)) for side in "LR"]
        is_surface = suffix_of(record.path) in (".func.gii", ".mgz", ".mgh")
        if len(stated.atlas) > 1 or (is_surface and all(path.exists() for path in both)):
            return list(dict.fromkeys(both))
    return [record.path, *record.partners]


def sources_of(record: Record, stated: ReadOptions) -> list[Source]:
    return [Source(*one) for one in zip_longest(files_of(record, stated), record.loaded)]


def _of_side(name: str, side: str) -> str:
    name = re.sub(r"(hemi-|(?<![^_.]))[LR](?=[_.])", rf"\g<1>{side}", name)
    return re.sub(r"(?<![^_.-])[lr]h(?=[_.])", f"{side.lower()}h", name)


@keeps_warnings
def read_series(
    record: Record, stated: ReadOptions, *, header_only: bool = False, table: Table | None = None
) -> TimeSeries:
    """With `header_only`, a dense series is checked by its header and comes back as zeros.

    A `table` stands in for the file's values.
    """
    path = record.path
    with Source(path, next(iter(record.loaded), None)).reading():
        upstream = record.upstream()
        table = table or _read(record, stated, header_only)
        if record.time_axis is not None and not table.fixed_axis:
            table.time_axis = record.time_axis
        table = oriented(table, path, stated.time_axis)
        for code, caveat in upstream.caveats.items():
            notify(code, caveat)
        series = _assemble(record, table, upstream, stated)
        series = with_cleaning(series, stated.overrule(_recorded(record, upstream, series.t_r)))
        n_stored = len(series.data)
        series = _with_gaps(series, record, upstream, stated)
        series = _with_runs(series, record, upstream, stated)
        record_upstream(series, record, upstream, stated, n_stored)
        if task := task_of(record):
            series.history["task"] = task
        if stated.names or stated.label_files:
            check_sides(series)
    return series


def _read(record: Record, stated: ReadOptions, header_only: bool) -> Table:
    for pattern, what in _NOT_SERIES.items():
        if re.search(pattern, stem_of(record.path)):
            route = f" {route_for_matrices()}" if "matrix" in what else ""
            raise ValueError(
                f"By its name this is {what}. Give the series that it belongs to.{route}"
            )
    sources = sources_of(record, stated)
    if not is_parcellated(sources[0]):
        return _parcellate(record, stated, header_only)
    if stated.radius is not None:
        raise ValueError("Spheres need a series of volumes. Give a 4-D NIfTI image.")
    if stated.atlas:
        notify(
            "atlas-unused", f"{record.path.name} is already parcellated, so the atlas is not used."
        )
    tables = []
    for source in sources:
        with source.reading():
            opened = source.cifti()
            selection = Selection(stated.variable)
            tables.append(
                parcellated_series(*opened) if opened else read_table(source.path, selection)
            )
    return tables[0] if len(tables) == 1 else _as_regions([x.path for x in sources], tables)


def open_with_atlas(record: Record, stated: ReadOptions) -> tuple[DenseSeries, Regions | None]:
    """Open a dense run, and lay any atlas on it."""
    sources, atlases = sources_of(record, stated), list(map(Source.of, stated.atlas))
    dense = open_dense(sources, list(map(side_of, atlases)) if len(atlases) > 1 else ())
    dense = replace(dense, space=dense.space.with_surfaces(stated.surfaces))
    if stated.radius is None:
        regions = read_atlas(atlases, dense.space, sources[0], stated.variable) if atlases else None
        return dense, regions
    if len(atlases) != 1 or not is_label_table(atlases[0].path):
        raise ValueError(
            f"{option('radius')} makes spheres, so {option('atlas')} must be a table of their "
            "centres, with the columns x, y and z."
        )
    with atlases[0].reading():
        check_same_space(record.path, atlases[0].path)
        table = read_label_table(atlases[0].path)
        if table.coords is None or not np.isfinite(table.coords).all():
            raise ValueError("Spheres need x, y and z for every row. Head three columns so.")
        warn_of_unused_radii(table.radii, stated.radius)
        regions = spheres(dense.space, table.coords, stated.radius, atlases[0].path.name)
    return dense, replace(regions, names=table.names or regions.names, networks=table.networks)


def _parcellate(record: Record, stated: ReadOptions, header_only: bool) -> Table:
    dense, regions = open_with_atlas(record, stated)
    if regions is None:
        raise ValueError(
            f"This is a dense series. Give {option('atlas')} to parcellate it: "
            f"{_ATLASES[type(dense.space)].format(option('radius'))}."
        )
    check_size(dense.n_volumes, len(regions.names))
    values, coverage = signals_of(dense, regions, header_only)
    table = Table(values, regions.names, time_axis=0, fixed_axis=True, t_r=dense.t_r)
    table.keys = None if regions.unsided else regions.keys  # each hemisphere has its own
    table.coords, table.parcels = regions.coords, regions.parcels
    table.networks, table.coverage = regions.networks, coverage
    if table.coords is None and stated.surfaces and table.parcels is None:
        places = (dense.space.positions(regions.elements_of(i)) for i in range(values.shape[1]))
        table.coords = np.array([some.mean(axis=0) for some in places])
    return table


def named(
    names: list[str] | None, keys: list[int] | None, stated: ReadOptions, n_regions: int = 0
) -> LabelTable:
    """Return what the user's labels say of these regions."""
    n_regions = len(names) if names else n_regions
    if stated.label_files:
        return apply_tables(stated.label_files, names, keys, n_regions, stated.surfaces)
    if stated.names is None:
        return LabelTable(names)
    given = list(stated.names)
    if keys and len(given) == n_regions + 1 and given[0].lower() == "background":
        given = given[1:]  # as nilearn's atlases list them
    if len(given) != n_regions:
        raise ValueError(
            f"labels needs one name for each of {n_regions} regions; got {len(given)}."
        )
    return LabelTable(given, matched="a list, by position")


def _as_regions(files: list[Path], tables: list[Table]) -> Table:
    names = []
    for file, table in zip(files, tables, strict=True):
        if table.values.shape != (len(tables[0].values), 1):
            raise ValueError(
                f"{file.name} has shape {table.values.shape}, so it is not one more region of "
                f"this run of {len(tables[0].values)} volumes. Give the files of one session."
            )
        names += table.column_names or [stem_of(file)]
    return Table(np.hstack([table.values for table in tables]), names, time_axis=0, fixed_axis=True)


def _assemble(
    record: Record, table: Table, upstream: UpstreamProcessing, stated: ReadOptions
) -> TimeSeries:
    path, (n_volumes, n_regions) = record.path, table.values.shape
    if n_volumes == 1:
        raise ValueError(
            f"It has one row of {counted(n_regions, 'number')}, so it is not a time series. Give "
            "a table with a row for each volume."
        )
    names = table.column_names or upstream.labels
    if names and len(names) != n_regions:
        raise ValueError(
            f"It has {n_regions} regions, but {record.sidecars[0].name} lists {len(names)}."
        )
    if names and upstream.label_ending:
        names = [name.removesuffix(upstream.label_ending) for name in names]
    own_networks = networks_in(names) if names else None
    coords = table.coords
    if table.parcels is not None:
        coords = coordinates.of_parcels(table.parcels, stated.surfaces)
    listed = named(names, table.keys, stated, n_regions)
    names, networks = listed.names, listed.networks or table.networks
    coords = coords if listed.coords is None else listed.coords
    if stated.surfaces and coords is None:
        raise ValueError(
            "Surfaces place the parcels of a CIFTI file, and it has none. Give the .dlabel.nii as "
            f"{option('labels')}."
        )
    history: dict[str, Any] = {
        "sources": [str(path)],
        "subject": record.subject,
        "scan": record.scan,
        "variant": record.variant,
        "time_axis": table.time_axis or 0,
    }
    if path == UNNAMED:  # nothing says whose it is
        history = {"time_axis": 0}
    if listed.matched and names:
        history["labels_matched"] = f"{listed.matched}: from {names[0]} to {names[-1]}"
    if text := signature(table.values):
        history["signatures"] = [text]
    if record.alone:
        history["subject_is_guess"] = True
    series = TimeSeries(
        table.values,
        made_unique(names, path) if names else None,
        _t_r(path, table.t_r, upstream.t_r, stated.t_r),
        networks=networks or networks_in(names or []) or own_networks,
        sample_mask=table.sample_mask,
        run_lengths=table.run_lengths,
        coords=coords,
        parcels=table.parcels,
        history=history,
    )
    if table.coverage is not None:
        warn_of_coverage(Signals(table.values, table.coverage), series.labels, path.name)
    return series


def _recorded(record: Record, upstream: UpstreamProcessing, t_r: float | None) -> Cleaning:
    """Put together what a file's name and its sidecars say of its cleaning."""
    upstream.note(cleaning_order=record.cleaning_order)
    if record.cleaned and upstream.cleaning.uncounted_confounds is None:
        upstream.note(uncounted_confounds=True)
    if upstream.high_pass_per_volume and t_r:
        upstream.note(high_pass=float(f"{upstream.high_pass_per_volume / t_r:.2g}"))
    return upstream.cleaning


def _t_r(
    path: Path, stored: float | None, recorded: float | None, given: float | None
) -> float | None:
    """Choose among the file's own TR, its sidecars' and the user's."""
    if (stored == 1 or (given and not stored)) and not recorded:
        recorded = hcp.protocol_t_r(path)
    if stored == 1 and not (given or recorded):
        notify(
            "placeholder-tr",
            f"{path.name} gives a TR of exactly 1 s, which can be a placeholder. If so, set "
            f"{option('t_r')}.",
        )
    found = recorded or (None if stored == 1 and given else stored)
    if found and not _PLAUSIBLE_T_R[0] <= found <= _PLAUSIBLE_T_R[1]:
        if not given:
            notify(
                "unlikely-tr",
                f"{path.name} gives a TR of {found:g} s, which is unlikely to be the time from one "
                f"volume to the next. Give that with {option('t_r')}.",
            )
        found = None if given or found >= 100 else found
    return choose_t_r(given, found)


def _with_gaps(
    series: TimeSeries, record: Record, upstream: UpstreamProcessing, stated: ReadOptions
) -> TimeSeries:
    flags = stated.outliers or record.outliers
    if flags is None:
        if upstream.n_scrubbed != 0:
            how_many = (
                f"{upstream.n_scrubbed} volumes were" if upstream.n_scrubbed else "Volumes may be"
            )
            notify(
                "unrecorded-scrubbing",
                f"{how_many} scrubbed from {record.path.name} at unrecorded positions. Joining the "
                f"rest makes p-values somewhat too small; give {option('outliers')} to restore "
                "the gaps.",
            )
        return series
    keep = read_outliers(flags, stated.censor_value if flags != record.outliers else 1)
    check_censoring(keep, flags)
    if keep.size == len(series.data):
        return replace(series, sample_mask=series.sample_mask & keep)
    if keep.sum() != len(series.data):
        raise ValueError(
            f"It has {len(series.data)} volumes, but {flags.name} lists {keep.size} and keeps "
            f"{keep.sum()}. Give the outliers of the same run."
        )
    data, mask = np.full((keep.size, len(series.labels)), np.nan), keep.copy()
    data[keep], mask[keep] = series.data, series.sample_mask
    return replace(series, data=data, sample_mask=mask, run_lengths=(keep.size,))


def check_censoring(keep: Array, source: Path) -> None:
    if keep.mean() < 0.5:
        notify(
            "heavy-censoring",
            f"{source.name} censors most of the run: {np.count_nonzero(~keep)} of {keep.size} "
            "volumes. Check the table and the threshold, or leave the run out.",
        )


def _with_runs(
    series: TimeSeries, record: Record, upstream: UpstreamProcessing, stated: ReadOptions
) -> TimeSeries:
    if stated.run_lengths is not None:
        return replace(series, run_lengths=stated.run_lengths)
    if upstream.run_lengths and sum(upstream.run_lengths) == len(series.data):
        series = replace(series, run_lengths=tuple(upstream.run_lengths))
    elif upstream.joined:
        notify(
            "unmarked-runs",
            f"{record.path.name} holds several runs end to end, and is taken for one. Lags and "
            f"filters then cross the joins; give the runs themselves, or {option('run_lengths')}.",
        )
    return series
