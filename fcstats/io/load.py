"""`load_timeseries`: pick a reader, orient its table, and add what the sidecars know."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from fcstats._messages import check_choice, name_some, notify
from fcstats._types import Array
from fcstats.io import arrays, cifti, gifti, hdf5, matlab, nifti, sidecars, text
from fcstats.io.confounds import read_outliers
from fcstats.io.labels import apply_table, dpabi_labels, made_unique
from fcstats.io.names import TEXT_SUFFIXES, stem_of, subject_of, suffix_of
from fcstats.io.table import PathName, Table, looks_transposed, reading
from fcstats.timeseries import TimeSeries, check_t_r, choose_t_r, join_runs

_CONTAINERS = {
    **dict.fromkeys((".npy", ".npz"), arrays.read),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5"), hdf5.read),
    ".mat": matlab.read,
}
PARCELLATED_SUFFIXES = (*TEXT_SUFFIXES, *_CONTAINERS, ".ptseries.nii")
_NOT_SERIES = {
    r"desc-confounds(_|$)|^Movement_Regressors": "a table of confounds. Pass it as confounds",
    r"_(relmat|conmat)$": "a connectivity matrix. Give the series that it came from",
}
_UNSUPPORTED = (".pkl", ".pickle", ".joblib", ".xls", ".xlsx", ".ods", ".json", ".zip", ".graphml")


def load_timeseries(
    path: PathName | Sequence[PathName],
    t_r: float | None = None,
    atlas: PathName | Sequence[PathName] | None = None,
    variable: str | None = None,
    time_axis: int | None = None,
    *,
    labels: PathName | Sequence[str] | None = None,
    run_lengths: Sequence[int] | None = None,
    outliers: PathName | None = None,
) -> TimeSeries:
    """Read regional time series. docs/formats.md lists the formats and their rules.

    Parameters
    ----------
    path : path, or a list of paths
        Text, .npy, .npz, .mat, HDF5, CIFTI, NIfTI or GIFTI. A list holds one subject's runs, or
        the two hemispheres of a GIFTI run.
    t_r : float, optional
        Repetition time in seconds. By default from the file or its sidecars.
    atlas : path, optional
        A .dlabel.nii, label image or .label.gii for a dense series; two .label.gii for both
        hemispheres.
    variable : str, optional
        Which array of a .mat, .npz or HDF5 file, or which map of a .dlabel.nii.
    time_axis : {0, 1}, optional
        0 if each row is a volume, 1 if each column is. Needed only when the format does not say
        and the data look transposed.
    labels : path or list of str, optional
        Names for the regions, or a label table such as dseg.tsv, which may also give networks.
    run_lengths : sequence of int, optional
        For a file that holds several runs end to end.
    outliers : path, optional
        A table with 1 for each censored volume of the original scan. XCP-D's is found by itself.
        Volumes that were removed from the series are put back as censored.

    Returns
    -------
    TimeSeries

    Raises
    ------
    ValueError
        If the file cannot be read without guessing. The message names the file and the remedy.
    """
    check_t_r(t_r)
    if time_axis is not None:
        check_choice("time_axis", time_axis, (0, 1))
    paths, atlases = _paths(path), _paths(atlas)
    if not paths:
        raise ValueError("path names no file.")
    if len(atlases) == 1 and suffix_of(atlases[0]) in TEXT_SUFFIXES and labels is None:
        labels = atlases.pop()
    both_hemispheres = gifti.read_both(paths, atlases) if len(atlases) > 1 else None
    runs = []
    for file in paths[:1] if both_hemispheres else paths:
        with reading(file):
            table = both_hemispheres or _read(file, next(iter(atlases), None), variable)
            series = _assemble(file, _oriented(table, file, time_axis), labels)
            series = _with_sidecars(series, file, t_r, outliers)
            if run_lengths is not None:
                series = replace(series, run_lengths=tuple(run_lengths))
            runs.append(series)
    return join_runs(runs)


def _paths(value: PathName | Sequence[PathName] | None) -> list[Path]:
    if isinstance(value, str | PathLike):
        return [Path(value).expanduser()]
    return [Path(item).expanduser() for item in value or ()]


def _read(path: Path, atlas: Path | None, variable: str | None) -> Table:
    suffix = suffix_of(path)
    for pattern, what in _NOT_SERIES.items():
        if re.search(pattern, stem_of(path)):
            raise ValueError(f"By its name this is not a series but {what}.")
    if suffix.endswith(".nii"):
        return (
            cifti.read(path, atlas, variable) if cifti.is_cifti(path) else nifti.read(path, atlas)
        )
    if suffix.endswith(".gii"):
        return gifti.read(path, atlas)
    if suffix in _UNSUPPORTED:
        raise ValueError(f"{suffix} files are not read. Save the series as TSV, CSV, .npy or HDF5.")
    if atlas:
        notify(f"{path.name} is already parcellated, so the atlas is not used.")
    return _CONTAINERS[suffix](path, variable) if suffix in _CONTAINERS else text.read(path)


def _oriented(table: Table, path: Path, time_axis: int | None) -> Table:
    """Return the table as volumes × regions."""
    values = table.values
    if len(values) == values.shape[1] > 1 and not table.fixed_axis:
        named_alike = table.row_names and table.row_names == table.column_names
        diagonal = np.diagonal(values)
        symmetric = np.allclose(
            values, values.T, atol=1e-6 * np.abs(np.nan_to_num(values)).max(), equal_nan=True
        )
        if symmetric or (named_alike and np.unique(diagonal).size == 1):
            raise ValueError(
                "This is a connectivity matrix, not a time series. Give the series that it "
                "came from."
            )
    if table.fixed_axis and time_axis not in (None, table.time_axis):
        notify(f"{path.name} says which axis is time, so time_axis={time_axis} is not used.")
    elif time_axis is not None:
        table.time_axis = time_axis
    if table.time_axis is None and (evidence := looks_transposed(values)):
        raise ValueError(
            f"Its {len(values)} × {values.shape[1]} table looks transposed, with regions as rows: "
            f"{evidence}. Set time_axis=1 if columns are volumes, or time_axis=0 if rows are."
        )
    if table.time_axis == 1:
        return replace(table, values=np.ascontiguousarray(values.T), column_names=table.row_names)
    return table


def _assemble(path: Path, table: Table, labels: PathName | Sequence[str] | None) -> TimeSeries:
    n_regions = table.values.shape[1]
    names, networks = table.column_names or dpabi_labels(path, n_regions), None
    if isinstance(labels, str | PathLike):
        names, networks = apply_table(Path(labels), names, table.keys, n_regions)
    elif labels is not None:
        names = [str(label) for label in labels]
    series = TimeSeries(
        table.values,
        names and made_unique(names, path),
        table.t_r if table.t_r and table.t_r < 100 else None,
        networks=networks,
        run_lengths=table.run_lengths,
        parcels=table.parcels,
        history={"sources": [str(path.absolute())], "subject": subject_of(path)},
    )
    lost = [series.labels[i] for i in np.flatnonzero(np.isnan(table.values).all(axis=0))]
    if lost and table.keys:
        notify(f"{path.name} has no data in these regions, which stay empty: {name_some(lost)}.")
    return series


def _with_sidecars(
    series: TimeSeries, path: Path, t_r: float | None, outliers: PathName | None
) -> TimeSeries:
    known = sidecars.read(path)
    stored = None if series.t_r == 1 and (t_r or known.t_r) else series.t_r
    if stored == 1:
        notify(
            f"{path.name} gives a TR of exactly 1 s, which can be a placeholder. If so, set t_r."
        )
    flags = Path(outliers) if outliers else known.outliers
    if flags:
        series = _censored(series, read_outliers(flags), flags)
    elif known.n_scrubbed:
        notify(
            f"{known.n_scrubbed} volumes were scrubbed from {path.name} at unrecorded positions. "
            "Joining the rest makes p-values somewhat too small; give outliers to restore the gaps."
        )
    return replace(
        series,
        t_r=choose_t_r(t_r, known.t_r or stored),
        high_pass=known.high_pass,
        low_pass=known.low_pass,
        n_confounds=known.n_confounds,
    )


def _censored(series: TimeSeries, keep: Array, flags: Path) -> TimeSeries:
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
