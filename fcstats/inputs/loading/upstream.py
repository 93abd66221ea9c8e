"""What a task needs of a series' past: the volumes cut from it, and the confounds taken out."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._types import Array
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.formats.decoding import read_text
from fcstats.inputs.formats.nifti import open_image
from fcstats.inputs.loading.motion import read_confound_table, with_expansions
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.producers.events import fmriprep_table_of, raw_image_of
from fcstats.inputs.producers.record import Record, UpstreamProcessing
from fcstats.series.timeseries import UPSTREAM, TimeSeries, upstream_notes


def original_length(record: Record) -> tuple[int, Path] | None:
    """Count the volumes that the scanner stored, and name the file that shows it."""
    if image := raw_image_of(record):
        with suppress(Exception):  # a data set may hold only links to its images
            return int(open_image(image).shape[3]), image
    if record.cleaned and (table := fmriprep_table_of(record)):
        with suppress(ValueError, OSError):
            return read_text(table).strip().count("\n"), table
    return None


def record_upstream(
    series: TimeSeries,
    record: Record,
    upstream: UpstreamProcessing,
    stated: ReadOptions,
    n_stored: int,
) -> None:
    """Note in the history when the first volume was taken, and where the confounds are.

    `n_stored` is the length of the file, before any censored volumes were put back.
    """
    notes: dict[str, Any] = {}
    dropped, n_restored = stated.dropped_volumes, len(series.data) - n_stored
    is_one_run = len(series.run_lengths) == 1 and not upstream.joined
    if dropped is None:
        given_outliers = stated.outliers not in (None, record.outliers)
        dropped = (
            0 if given_outliers and _are_back(series, upstream, n_restored) else upstream.n_dropped
        )
        lacks_only_the_start = is_one_run and (upstream.n_scrubbed == 0 or n_restored)
        if lacks_only_the_start and (original := original_length(record)):
            missing = max(original[0] - len(series.data), 0)
            if dropped is None and missing:
                notes["shorter_than"] = original[1].name
            dropped = missing if dropped is None else min(dropped, missing)
    if dropped or stated.dropped_volumes is not None:
        series.history["dropped_volumes"] = dropped
    if start := upstream.start_time + (dropped or 0) * (series.t_r or 0):
        series.history["start_times"] = [start] * len(series.run_lengths)
    if upstream.confound_names and is_one_run:
        table = upstream.confound_table or fmriprep_table_of(record)
        notes |= {"table": str(table), "columns": upstream.confound_names} if table else {}
    if notes or dropped:
        series.history[UPSTREAM] = [notes | {"dropped": dropped or 0}] * len(series.run_lengths)


def _are_back(series: TimeSeries, upstream: UpstreamProcessing, n_restored: int) -> bool:
    """A table of outliers of the original scan puts the cut volumes back, as censored ones."""
    n_cut = upstream.n_dropped or 0
    return (
        0 < n_cut <= n_restored - (upstream.n_scrubbed or 0)
        and not series.sample_mask[:n_cut].any()
    )


def producers_confounds(series: TimeSeries) -> list[Array | None]:
    """Read the confounds that each run's producer regressed, where those are to be found."""
    return list(map(_confounds_in, upstream_notes(series), series.run_lengths))


def _confounds_in(notes: dict[str, Any], n_volumes: int) -> Array | None:
    if "table" not in notes:
        return None
    path = Path(notes["table"])
    try:
        with reading(path):
            table = with_expansions(read_confound_table(path, None).values)
    except (ValueError, OSError):
        return None
    values = table[[name for name in notes["columns"] if name in table]].to_numpy(float)
    if len(values) == n_volumes + notes["dropped"]:
        values = values[notes["dropped"] :]
    return np.asarray(values) if len(values) == n_volumes and values.size else None
