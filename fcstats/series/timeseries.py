"""The container for one subject's regional time series."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import wraps
from itertools import chain, combinations
from os import PathLike
from pathlib import Path
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcstats._messages import (
    check_choice,
    counted,
    name_some,
    notify,
    python_or_cli_text,
    recording_notices,
)
from fcstats._types import Array
from fcstats.series.cleaning import CLEANING_ORDERS, Cleaning, pool, same_value
from fcstats.series.task import Task, TaskRun, conditions_of
from fcstats.stats.arguments import as_table, check_t_r, column_names
from fcstats.stats.axis import TimeAxis
from fcstats.stats.duplicates import same_scan

_P = ParamSpec("_P")
MAX_REGIONS = 10_000
MAX_VOLUMES = 1_000_000
MAX_VALUES = 250_000_000
# A key of the history, with a note for each run that only `preprocess` needs. Results lack it.
UPSTREAM = "upstream"


def check_size(n_volumes: int, n_regions: int) -> None:
    """Refuse a series far beyond real use. Readers call this before they allocate."""
    if n_regions > MAX_REGIONS or n_volumes > MAX_VOLUMES or n_regions * n_volumes > MAX_VALUES:
        raise ValueError(
            f"{n_volumes:,} volumes × {n_regions:,} regions is past the limit of "
            f"{MAX_VOLUMES:,} volumes, {MAX_REGIONS:,} regions and {MAX_VALUES:,} values. "
            "Parcellate with an atlas first, or check which axis is time."
        )


def choose_t_r(given: float | None, carried: float | None) -> float | None:
    if check_t_r(given) and given and carried and not np.isclose(given, carried, rtol=1e-3):
        notify(
            "tr-overridden",
            f"Using a TR of {given:g} s as given, although the series says {carried:g} s.",
        )
    return given or carried


class AtLeast(int):
    """A count of confounds that nobody has said to be complete. It tells a default from a 0."""


_UNSTATED = AtLeast(0)


@dataclass(frozen=True, eq=False, init=False)
class TimeSeries:
    """Regional time series, with what a test must know about them.

    Parameters
    ----------
    data : array or DataFrame of shape (volumes, regions)
    labels : sequence of str, optional
        By default a DataFrame's columns, or else the column positions from "0".
    t_r : float, optional
        Repetition time in seconds.
    networks : sequence of str, optional
        Each region's network.
    sample_mask : booleans or indices, optional
        The volumes to keep; stored as booleans. Censored volumes stay in `data`, so that it lies
        on the true time axis. A volume that is NaN in every region is censored too.
    run_lengths : sequence of int, optional
        The lengths of runs that were joined end to end.
    n_confounds : int, optional
        How many confounds have been regressed out, in all runs together. Every test allows for
        them. Give 0 to say that there were none.
    cleaning_order : {"filter-first", "regress-first"}, optional
        Whether those confounds were regressed after a low-pass filter, as in nilearn, or before
        it. A warning asks for it where it matters and the regions cannot show it.
    high_pass, low_pass : float, optional
        Cut-offs in Hz that the data have already been filtered with.
    coords : array of shape (regions, 3), optional
        Each region's position in millimetres, for `plot_connectome` and BrainNet's files.
    parcels : nibabel.cifti2.ParcelsAxis, optional
        Each region's vertices and voxels, for writing `.pconn.nii` files.
    task : optional
        The design of a task, which `preprocess` keeps here when it is given `events`.
    history : dict, optional
        Where the data came from and how they were cleaned; saved with every result.

    See Also
    --------
    load_timeseries, preprocess

    Examples
    --------
    >>> import numpy as np, fcstats
    >>> fcstats.TimeSeries(np.zeros((100, 2)), ["V1", "M1"], t_r=0.72)
    <TimeSeries: 100 volumes × 2 regions, t_r=0.72 s>
    """

    data: Array
    labels: list[str]
    t_r: float | None
    networks: list[str] | None
    sample_mask: Array
    run_lengths: tuple[int, ...]
    n_confounds: int
    high_pass: float | None
    low_pass: float | None
    coords: Array | None = None  # a default also serves series that were dumped without it
    parcels: Any = None
    task: Task | None = None
    history: dict[str, Any] = field(default_factory=dict)

    def __init__(
        self,
        data: ArrayLike,
        labels: Sequence[Any] | None = None,
        t_r: float | None = None,
        *,
        networks: Sequence[Any] | None = None,
        sample_mask: ArrayLike | None = None,
        run_lengths: Sequence[int] | None = None,
        n_confounds: int = _UNSTATED,
        cleaning_order: str | None = None,
        high_pass: float | None = None,
        low_pass: float | None = None,
        coords: ArrayLike | None = None,
        parcels: Any = None,
        task: Task | None = None,
        history: dict[str, Any] | None = None,
    ) -> None:
        if labels is None:
            labels = column_names(data)
        table = as_table("The series", data)
        n_volumes, n_regions = table.shape
        if not table.size:
            raise ValueError(f"The series is empty: its shape is {table.shape}.")
        check_size(n_volumes, n_regions)
        names = _per_region("labels", range(n_regions) if labels is None else labels, n_regions)
        repeated = [name for name, count in Counter(names).items() if count > 1]
        if repeated:
            raise ValueError(f"labels must differ; rename the repeats of {name_some(repeated)}.")
        axis = TimeAxis.of(n_volumes, sample_mask, run_lengths, n_confounds)
        if task is not None and not _fits(task, axis.run_lengths):
            raise ValueError("task is not this series' own. Give the events to preprocess instead.")
        history = dict(history or {})
        if cleaning_order is not None:
            check_choice("cleaning_order", cleaning_order, CLEANING_ORDERS)
            history["cleaning_order"] = cleaning_order
        vars(self).update(
            data=table,
            labels=names,
            t_r=check_t_r(t_r),
            networks=None if networks is None else _per_region("networks", networks, n_regions),
            sample_mask=_censor_missing(table, axis.kept),
            run_lengths=axis.run_lengths,
            n_confounds=n_confounds if isinstance(n_confounds, AtLeast) else axis.n_confounds,
            high_pass=high_pass,
            low_pass=low_pass,
            coords=None if coords is None else _positions(coords, n_regions),
            parcels=parcels,
            task=task,
            history=history,
        )

    def __repr__(self) -> str:
        parts = [f"{counted(len(self.data), 'volume')} × {counted(len(self.labels), 'region')}"]
        if self.t_r:
            parts.append(f"t_r={self.t_r:g} s")
        if len(self.run_lengths) > 1:
            parts.append(f"{len(self.run_lengths)} runs")
        if not self.sample_mask.all():
            parts.append(f"{np.count_nonzero(~self.sample_mask)} censored")
        return f"<TimeSeries: {', '.join(parts)}>"

    @property
    def _cleaning(self) -> Cleaning:
        """The typed record. It is read anew, because users may change `history` in place."""
        recorded = Cleaning.from_settings(self.history)
        is_open = isinstance(self.n_confounds, AtLeast)
        return replace(
            recorded,
            high_pass=self.high_pass,
            low_pass=self.low_pass,
            n_confounds=int(self.n_confounds),
            uncounted_confounds=is_open and recorded.uncounted_confounds,
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the data with the labels as column names.

        See Also
        --------
        Connectivity.to_frame

        Examples
        --------
        >>> import fcstats
        >>> series = fcstats.simulate.bold_network(8, rng=0).series
        >>> series.to_frame().shape
        (1200, 8)
        """
        return pd.DataFrame(self.data, columns=self.labels)


SeriesLike = TimeSeries | ArrayLike | Sequence[TimeSeries | ArrayLike]


def _per_region(name: str, values: Sequence[Any], n_regions: int) -> list[str]:
    names = [str(value) for value in values]
    if len(names) != n_regions or isinstance(values, str):
        raise ValueError(
            f"{name} needs one name for each of {n_regions} regions; got {len(names)}."
        )
    return names


def _fits(task: Task, run_lengths: tuple[int, ...]) -> bool:
    return tuple(run.times.size if isinstance(run, TaskRun) else 0 for run in task) == run_lengths


def _positions(coords: ArrayLike, n_regions: int) -> Array:
    places = as_table("coords", coords)
    if places.shape != (n_regions, 3):
        raise ValueError(f"coords must have shape ({n_regions}, 3); got {places.shape}.")
    return places


def _censor_missing(table: Array, kept: Array) -> Array:
    missing = kept & np.isnan(table[:, 0])
    missing[missing] = np.isnan(table[missing]).all(axis=1)
    if not (kept & ~missing).any():
        raise ValueError("No volume is left: each is censored, or NaN in every region.")
    if missing.any():
        notify(
            "missing-volumes",
            f"Censored the volumes that are NaN in every region: "
            f"{name_some(np.flatnonzero(missing))}.",
        )
    return kept & ~missing


def upstream_notes(series: TimeSeries) -> list[dict[str, Any]]:
    notes = series.history.get(UPSTREAM, [])
    return notes if len(notes) == len(series.run_lengths) else [{}] * len(series.run_lengths)


def time_axis_of(series: TimeSeries) -> TimeAxis:
    cleaning = series._cleaning
    task = cleaning.task_dof, cleaning.task_lead_factor or 1.0
    return TimeAxis(series.sample_mask, series.run_lengths, series.n_confounds, *task)


def with_cleaning(series: TimeSeries, cleaning: Cleaning, **changes: Any) -> TimeSeries:
    """Replace the record, and any other fields."""
    recorded = cleaning.settings()
    own = {name: recorded.pop(name) for name in ("high_pass", "low_pass", "n_confounds")}
    if cleaning.uncounted_confounds is not False:
        own["n_confounds"] = AtLeast(cleaning.n_confounds)
    if cleaning.mean_fd is None:
        del recorded["mean_fd"]
    history = _without_cleaning(changes.pop("history", series.history)) | recorded
    return replace(series, **own, history=history, **changes)


def _without_cleaning(history: dict[str, Any]) -> dict[str, Any]:
    names = {field.name for field in fields(Cleaning)}
    return {key: value for key, value in history.items() if key not in names}


def keeps_warnings(function: Callable[_P, TimeSeries]) -> Callable[_P, TimeSeries]:
    """Add a function's warnings to the history of its series, so that they reach the results."""

    @wraps(function)
    def wrapped(*args: _P.args, **kwargs: _P.kwargs) -> TimeSeries:
        with recording_notices() as warnings:
            series = function(*args, **kwargs)
        if warnings:
            series.history["warnings"] = series.history.get("warnings", {}) | warnings
        return series

    return wrapped


def settings_of(series: TimeSeries) -> dict[str, Any]:
    """Return what a result's settings say of the series behind it."""
    return {
        **{key: x for key, x in _without_cleaning(series.history).items() if key != UPSTREAM},
        "t_r": series.t_r,
        "run_lengths": list(series.run_lengths),
        "censored": np.flatnonzero(~series.sample_mask).tolist(),
        **series._cleaning.settings(),
        **({"conditions": conditions_of(series.task)} if series.task else {}),
    }


def check_finite(series: TimeSeries) -> None:
    """Refuse infinite values in kept volumes."""
    infinite = np.isinf(series.data)
    infinite[~series.sample_mask] = False
    if infinite.any():
        volumes, regions = np.nonzero(infinite)
        raise ValueError(
            f"Infinite values in regions {name_some(series.labels[i] for i in np.unique(regions))} "
            f"(first at volume {volumes[0]}). Set those regions to NaN to leave them untested, or "
            f"censor the volumes with {python_or_cli_text('sample_mask', '--outliers')}."
        )


def is_run_list(series: Any) -> bool:
    """Tell a list of runs from one table written as nested lists."""
    return (
        isinstance(series, list | tuple)
        and len(series) > 0
        and all(
            isinstance(run, TimeSeries) or len(getattr(run, "shape", ())) == 2 for run in series
        )
    )


def as_timeseries(series: Any, allow_similar_runs: bool = False) -> TimeSeries:
    """Accept a TimeSeries, an array, a DataFrame, or a list of one subject's runs."""
    if isinstance(series, TimeSeries):
        return series
    if isinstance(series, str | PathLike):
        raise ValueError(f"{series} is a path. Read it with load_timeseries first.")
    if is_run_list(series):
        return join_runs([as_timeseries(run) for run in series], allow_similar_runs)
    return TimeSeries(series)


def join_runs(runs: Sequence[TimeSeries], allow_similar_runs: bool = False) -> TimeSeries:
    """Lay runs end to end, matching their regions by label."""
    first = runs[0]
    if len(runs) == 1:
        return first
    names = [numbered(run.history, number) for number, run in enumerate(runs, start=1)]
    tables = []
    for name, run in zip(names, runs, strict=True):
        _check_poolable(first, run, f"Runs {names[0]} and {name}")
        column = {label: i for i, label in enumerate(run.labels)}
        tables.append(run.data[:, [column[label] for label in first.labels]])
    for i, j in combinations(range(len(runs)), 2):
        if np.array_equal(tables[i], tables[j], equal_nan=True):
            raise ValueError(
                f"Run {names[j]} repeats an earlier run, {names[i]}, which would count its "
                "evidence twice. Give each run once."
            )
        if not allow_similar_runs:
            a, b = (np.where(runs[k].sample_mask[:, None], tables[k], np.nan) for k in (i, j))
            _check_different_scans(a, b, f"Runs {names[i]} and {names[j]}")
    sources = [source for run in runs for source in run.history.get("sources", [])]
    history = {**first.history, "sources": sources}
    if signatures := [text for run in runs for text in run.history.get("signatures", [])]:
        history["signatures"] = signatures
    if warnings := {k: x for run in runs for k, x in run.history.get("warnings", {}).items()}:
        history["warnings"] = warnings
    for key, default in (("start_times", 0.0), (UPSTREAM, {})):
        if any(key in run.history for run in runs):
            each = (run.history.get(key, [default] * len(run.run_lengths)) for run in runs)
            history[key] = list(chain(*each))
    designs = (run.task or map(TaskRun.without_events, run.run_lengths) for run in runs)
    return with_cleaning(
        first,
        pool([run._cleaning for run in runs], [len(run.data) for run in runs]),
        data=np.vstack(tables),
        sample_mask=np.concatenate([run.sample_mask for run in runs]),
        run_lengths=sum((run.run_lengths for run in runs), ()),
        task=tuple(chain(*designs)) if any(run.task for run in runs) else None,
        history=history,
    )


def numbered(history: dict[str, Any], number: int) -> str:
    """Name one of several runs or results in a message, by its file too where it has one."""
    sources = history.get("sources")
    return f"{number} ({Path(sources[0]).name})" if sources else str(number)


def _check_poolable(first: TimeSeries, other: TimeSeries, which: str) -> None:
    unmatched = sorted(set(other.labels) ^ set(first.labels))
    if unmatched:
        raise ValueError(
            f"{which} do not have the same regions ({name_some(unmatched)}). "
            "Parcellate every run with one atlas."
        )
    for name in ("t_r", "high_pass", "low_pass"):
        a, b = getattr(first, name), getattr(other, name)
        if not same_value(a, b):
            raise ValueError(
                f"{which} differ in {name} ({a} and {b}), so they cannot be pooled. Analyse them "
                "separately."
            )


def _check_different_scans(first: Array, second: Array, which: str) -> None:
    if found := same_scan(first, second):
        overrule = python_or_cli_text(
            "pass allow_similar_runs=True to preprocess", "use --allow-similar-runs"
        )
        raise ValueError(
            f"{which} look like one scan under two names: their changes over time "
            f"correlate at {found:.2f}. Pooling would count its evidence twice, so give each scan "
            f"once. If they are different scans, such as two viewings of one film, {overrule}."
        )
