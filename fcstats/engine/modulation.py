"""The modulation kind: how each pair's correlation changes with a contrast, or with any series."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from fcstats._messages import name_some, option
from fcstats._types import Array
from fcstats.engine.model import Model
from fcstats.engine.problem import Problem
from fcstats.series.task import (
    are_among,
    conditions_of,
    covariances_left,
    regressors_of,
    require_task,
    weighted_conditions,
)
from fcstats.series.timeseries import TimeSeries, time_axis_of
from fcstats.stats.arguments import as_table
from fcstats.stats.contrasts import weights_in
from fcstats.stats.modulation import ModulationTest, contrast_weights, slope_weights


def prepare(series: TimeSeries, model: Model) -> tuple[TimeSeries, ModulationTest]:
    """Censor the volumes that lack the modulator, and set up the test."""
    if model.contrast is None:
        modulator = _for_each_volume(model.modulator, series)
        series = replace(series, sample_mask=series.sample_mask & ~np.isnan(modulator))
        weights = slope_weights(modulator, time_axis_of(series))
    else:
        weights = _weights_of(model.contrast, series)
    axis = time_axis_of(series)
    covariances = covariances_left(series.task, series.data, axis) if series.task else None
    return series, ModulationTest(axis, weights, covariances)


def pair_test(problem: Problem) -> ModulationTest:
    test: ModulationTest = problem.prepared
    return test


def _for_each_volume(modulator: Any, series: TimeSeries) -> Array:
    """Take one value for each volume, before or after trimming, in one piece or run by run."""
    per_run = isinstance(modulator, list | tuple) and any(np.ndim(run) for run in modulator)
    pieces = [as_table("modulator", run) for run in (modulator if per_run else [modulator])]
    values, lengths = np.vstack(pieces), np.array(series.run_lengths)
    cleaning = series._cleaning
    for cut in (0, cleaning.n_trimmed) if not cleaning.resampled else (0,):
        whole = (lengths + 2 * cut).tolist()
        if values.shape == (sum(whole), 1) and (not per_run or list(map(len, pieces)) == whole):
            runs = np.split(values[:, 0], np.cumsum(whole)[:-1])
            return np.concatenate([run[cut : run.size - cut] for run in runs])
    shapes = name_some(piece.shape[0] if piece.shape[1] == 1 else piece.shape for piece in pieces)
    raise ValueError(
        f"modulator needs one value for each volume ({name_some(lengths)}); got {shapes}. Resample "
        "it to the TR, and give NaN where it is missing."
    )


def slopes_in(contrast: str, series: TimeSeries) -> list[str]:
    """List the weighted conditions that a contrast names."""
    task = series.task or ()
    conditions, rows = conditions_of(task), weights_in(contrast, conditions_of(task))
    named = [] if rows is None else [conditions[j] for j in np.flatnonzero(rows[0])]
    return [name for name in weighted_conditions(task) if name in named]


def _weights_of(contrast: str, series: TimeSeries) -> Array:
    task, axis = require_task(series.task, "contrast"), time_axis_of(series)
    conditions = conditions_of(task)
    rows = weights_in(contrast, conditions)
    if rows is None or len(rows) > 1:
        raise ValueError(
            f"{option('contrast')} must be a condition or a difference of them, such as 'a - b' or "
            f"'(a + b) / 2 - c'; got {contrast!r}. The events have {name_some(conditions, 30)}. "
            f"For the slope on a column of numbers, name it with {option('events_weights')} too."
        )
    regressors = regressors_of(task)[:, axis.rows]
    on_all = np.pad(rows[0], (0, len(regressors) - len(conditions)))
    weights = contrast_weights(regressors, on_all, axis)
    if weights is None:
        named = [name for name, weight in zip(conditions, rows[0], strict=True) if weight]
        for name, other in product(named, conditions):
            alike = are_among(task, [name], [other]) and are_among(task, [other], [name])
            if alike and name != other:
                raise ValueError(
                    f"The contrast {contrast} cannot be estimated: {name} and {other} have the "
                    "same onsets. Leave one of them out of the events."
                )
        raise ValueError(
            f"The contrast {contrast} cannot be estimated: one of its conditions has no volume "
            "left, or always goes with others, or they leave no baseline to compare it with. "
            "Compare two conditions that take turns, as in 'a - b'."
        )
    return weights
