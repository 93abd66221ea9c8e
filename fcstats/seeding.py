"""`seed_map`: a few seeds against every voxel, vertex or region."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from fcstats._kinds import get_kind
from fcstats._messages import (
    check_choice,
    code_of,
    collect_notices,
    name_some,
    option,
    recording_notices,
    relay,
)
from fcstats._types import Array
from fcstats.engine.against_seeds import AgainstSeeds
from fcstats.engine.connectivity import compute, settings_for
from fcstats.engine.model import Model
from fcstats.engine.setup import set_up
from fcstats.engine.threads import Progress, Tracker, parallel_map, serial_map
from fcstats.inputs.dense.images import UNNAMED, Source, is_loaded
from fcstats.inputs.dense.seeds import DEFAULT_RADIUS
from fcstats.inputs.formats.contract import PathName
from fcstats.inputs.loading.arguments import read_options, records_of
from fcstats.inputs.loading.events import event_columns
from fcstats.inputs.loading.seed_runs import (
    SeedRun,
    open_seed_run,
    run_of_parcels,
    with_seeds,
    with_values,
)
from fcstats.preprocessing import Cleaned, Preprocessing, clean_runs
from fcstats.results.seed_maps import SeedMap
from fcstats.series.block_cleaning import cleaned_block
from fcstats.series.filtering import DEFAULT_BAND
from fcstats.series.timeseries import as_timeseries, choose_t_r, with_cleaning
from fcstats.stats.chain import standardize
from fcstats.stats.pvalues import TESTS

KINDS_OF_MAPS = ("correlation", "lag", "modulation")
_BLOCK_VALUES = 2**18  # that a thread cleans and tests at one time; more would leave the cache
_MAX_IN_BLOCK = 2048
# These would name elements of the sample, which mean nothing to the user.
_OF_THE_SAMPLE = ("untested", "partly-missing")


def seed_map(
    image: Any,
    seed: Any,
    t_r: float | None = None,
    *,
    kind: str = "correlation",
    radius: float = DEFAULT_RADIUS,
    atlas: Any = None,
    labels: PathName | Sequence[PathName] | None = None,
    variable: str | None = None,
    surfaces: Sequence[PathName] | None = None,
    run_lengths: Sequence[int] | None = None,
    outliers: PathName | None = None,
    dropped_volumes: int | None = None,
    events: Any = None,
    events_column: str | None = None,
    events_weights: str | Sequence[str] | None = None,
    condition: str | None = None,
    contrast: str | None = None,
    high_pass: float | None = DEFAULT_BAND[0],
    low_pass: float | None = DEFAULT_BAND[1],
    confounds: Any = None,
    sample_mask: Any = None,
    trim: int = 0,
    allow_similar_runs: bool = False,
    n_confounds: int | None = None,
    cleaning_order: str | None = None,
    adjust_dof: bool = True,
    test: str = "modified",
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> SeedMap:
    """Test a seed against every voxel, vertex or region, as `connectivity` tests a pair.

    The image and the seed are cleaned alike, as `preprocess` does. The seed's own elements are
    left untested, and so are constant ones.

    Parameters
    ----------
    image : path or loaded image, or a list of one subject's runs
        NIfTI, CIFTI, GIFTI, FreeSurfer's .mgz or nilearn's `SurfaceImage`, read as by
        `load_timeseries`. A list may hold both hemispheres of each run. A parcellated series works
        too.
    seed : series, coordinate, mask or region; or a list or dict of those
        A series has a value for each volume. A coordinate is a tuple (x, y, z), in the image's
        millimetres; a table or file with those columns gives several. A mask is an image or its
        path. A region is a name or key in `atlas`, or a label of a parcellated series.
    t_r : float, optional
        Repetition time in seconds. By default from the image or its sidecars.
    kind : {"correlation", "lag", "modulation"}
    radius : float
        Of the sphere around a coordinate, in millimetres. By default 5, or a table's own column.
    atlas, labels, variable, surfaces, run_lengths, outliers, dropped_volumes, cleaning_order
        As in `load_timeseries`. With `surfaces`, a coordinate may lie in the cortex.
    high_pass, low_pass, confounds, sample_mask, trim, allow_similar_runs
        As in `preprocess`.
    events, events_column, events_weights
        As in `preprocess`.
    n_confounds : int, optional
        How many confounds another tool has regressed out, in all runs together.
    condition, contrast, adjust_dof, test, n_jobs, progress
        As in `connectivity`.

    Returns
    -------
    A result with the maps `statistic`, `pvalue`, `dof`, `z` (the signed normal score of the
    p-value) and, for "lag", `delay`; and with `qvalue()`, `thresholded()`, `to_peak_table()` and
    `save()`. Each map is an image of the input's format with a volume for each of `seeds`, and NaN
    where nothing was tested. Two hemispheres give a pair of images, and a parcellated series gives
    a pandas Series or DataFrame. `seed_table` says where each seed lay, and how large it was.

    See Also
    --------
    connectivity, preprocess, group_connectivity, compare

    References
    ----------
    Cliff OM, Novelli L, Fulcher BD, Shine JM, Lizier JT (2021). Assessing the significance of
    directed and multivariate measures of linear dependence between time series. Physical Review
    Research 3, 013145.

    Examples
    --------
    >>> import fcstats
    >>> series = fcstats.simulate.bold_network(12, rng=0).series
    >>> found = fcstats.seed_map(series, "A1").thresholded(alpha=0.01)
    >>> list(found.index[found != 0])
    ['A2', 'A3', 'A4']
    """
    check_choice("kind", kind, KINDS_OF_MAPS)
    check_choice("test", test, TESTS)
    model = Model(get_kind(kind), adjust_dof=adjust_dof, condition=condition, contrast=contrast)
    stated = read_options(
        t_r=t_r,
        variable=variable,
        run_lengths=run_lengths,
        atlas=atlas,
        radius=radius,
        labels=labels,
        surfaces=surfaces,
        outliers=outliers,
        cleaning_order=cleaning_order,
        dropped_volumes=dropped_volumes,
    )
    with recording_notices() as warnings:
        given = image if isinstance(image, list | tuple) else [image]
        if all(is_loaded(one) or isinstance(one, str | PathLike) for one in given):
            runs = [open_seed_run(record, stated) for record in records_of("image", image, stated)]
        else:
            runs = [_run_in_memory(image, stated, allow_similar_runs)]
        runs = with_seeds(runs, seed, radius)
    with collect_notices() as notices:
        series = as_timeseries([run.series for run in runs], allow_similar_runs)
        series = with_cleaning(series, series._cleaning.with_count(n_confounds))
        series.history["warnings"] = series.history.get("warnings", {}) | warnings
        columns = event_columns(events_column, events_weights)
        steps = Preprocessing(high_pass, low_pass, confounds, sample_mask, trim, events, columns)
        cleaned = clean_runs(series, steps)
    relay(without_the_sample(notices))
    return maps_of(runs, cleaned, model, test, n_jobs, progress).result


def _run_in_memory(given: Any, stated: Any, allow_similar_runs: bool) -> SeedRun:
    for name in ("atlas", "label_files", "names", "variable", "surfaces", "outliers"):
        if getattr(stated, name):
            argument = "labels" if name in ("label_files", "names") else name
            raise ValueError(f"The series is parcellated already. Leave {argument} out.")
    series = as_timeseries(given, allow_similar_runs)
    series = replace(
        series,
        t_r=choose_t_r(stated.t_r, series.t_r),
        run_lengths=stated.run_lengths or series.run_lengths,
    )
    series = with_cleaning(series, stated.overrule(series._cleaning))
    return run_of_parcels(series, Source(UNNAMED))


def without_the_sample(notices: list[str]) -> list[str]:
    return [text for text in notices if not code_of(text).startswith(_OF_THE_SAMPLE)]


class Maps(NamedTuple):
    result: SeedMap
    usual_pvalue: Array  # of the F-test, to be compared with


def maps_of(
    runs: Sequence[SeedRun],
    cleaned: Cleaned,
    model: Model,
    test: str,
    n_jobs: int | None,
    progress: Progress | None,
) -> Maps:
    """Test every element, given the cleaned seeds and sample of these runs."""
    seeds, series = runs[0].seeds, cleaned.series
    own = series.data[series.sample_mask, : len(seeds)]
    if unusable := [seed.name for seed, x in zip(seeds, own.T, strict=True) if not np.ptp(x) > 0]:
        raise ValueError(
            f"The seed {name_some(unusable)} has missing values, or nothing is left of it after "
            "cleaning. Censor the missing volumes, and check that it is not among the confounds."
        )
    against, within, settings = _prepared(series, len(seeds), model, test)
    elements = np.unique(np.concatenate([run.dense.elements for run in runs]))
    tracker = Tracker(elements.size, progress)
    values = np.empty((5, len(seeds), elements.size))

    def fill(block: slice) -> None:
        parts = [part for run in runs for part in run.take_by_run(elements[block])]
        kept = cleaned_block(parts, cleaned.cleaners)
        values[:, :, block] = against(kept if within.all() else kept[:, within])
        tracker.add(len(kept))

    size = int(np.clip(_BLOCK_VALUES // len(series.data), len(seeds), _MAX_IN_BLOCK))
    with parallel_map(n_jobs) as parallel:
        parallel(fill, [slice(start, start + size) for start in range(0, elements.size, size)])
    for number, seed in enumerate(seeds):
        values[:, number, np.isin(elements, seed.elements)] = np.nan
        if np.isnan(values[1, number]).all():
            raise ValueError(
                f"The seed {seed.name} leaves nothing to test: it covers all of the data, or the "
                f"rest are constant. Give a smaller seed or {option('radius')}."
            )
    names, space = [seed.name for seed in seeds], runs[0].dense.space
    return Maps(SeedMap(model.kind.name, names, settings, space, elements, values[:4]), values[4])


def _prepared(
    series: Any, n_seeds: int, model: Model, test: str
) -> tuple[AgainstSeeds, Array, dict[str, Any]]:
    """Put the seeds and the sample through every guard, and measure what the sample shares.

    Also tell which of the kept volumes are tested, and give the result's settings.
    """
    sample = series.data[:, n_seeds:]
    few = np.hstack([series.data[:, : min(n_seeds, 48)], sample[:, :: 1 + sample.shape[1] // 48]])
    with collect_notices() as notices:
        compute(with_values(series, few), replace(model, adjust_dof=False), [test], 1)
        # A seed would be explained by its own elements, and so hide their span.
        usable = (np.ptp(sample[series.sample_mask], axis=0) > 0).sum() > 1
        setup = set_up(with_values(series, sample if usable else few), model, [test], serial_map)
    relay(notices := without_the_sample(notices))
    settings: dict[str, Any] = settings_for(series, model, setup, test) | {"test": test}
    settings.pop("stored_volumes", None)
    known = settings.pop("warnings", {}) | {code_of(text): str(text) for text in notices}
    if warnings := {code: x for code, x in known.items() if not code.startswith(_OF_THE_SAMPLE)}:
        settings["warnings"] = warnings
    axis = setup.problem.axis
    seeds = standardize(series.data[:, :n_seeds].T, axis)[0]
    return AgainstSeeds(setup.problem, seeds, test), axis.kept[series.sample_mask], settings
