"""From a job's files to the cleaned series of one kind."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from fcstats._kinds import Kind
from fcstats._messages import Notice, collect_notices, name_some, notify, relay
from fcstats._types import Array
from fcstats.engine.model import Model
from fcstats.inputs.loading.confounds import Confounds, read_confounds, require_displacement
from fcstats.inputs.loading.scan import check_censoring
from fcstats.inputs.loading.seed_runs import SeedRun
from fcstats.pipeline.job import Job, Run, by_variant
from fcstats.pipeline.settings import Analysis, Request, SavedTemplate
from fcstats.pipeline.tasks import events_of
from fcstats.preprocessing import Cleaned, Preprocessing, clean_runs
from fcstats.results.neighbors import Neighbors, load_neighbors
from fcstats.seeding import without_the_sample
from fcstats.series.cleaning import names_global_signal
from fcstats.series.events import Events
from fcstats.series.timeseries import TimeSeries, with_cleaning


@dataclass(frozen=True, eq=False)
class LoadedRun:
    series: TimeSeries
    regressors: Array | None = None
    keep: Array | None = None
    displacement: Array | None = None
    global_signal: bool = False  # is among the regressors
    events: Events | str | None = None  # "none" if the response is meant to stay
    seed_run: SeedRun | None = None


def load(job: Job, analysis: Analysis) -> list[LoadedRun]:
    check_poolable(job, analysis)
    return [load_run(run, analysis) for run in job.runs]


def load_run(run: Run, analysis: Analysis, header_only: bool = False) -> LoadedRun:
    return with_companions(*run.open(header_only), run, analysis)


def with_companions(
    series: TimeSeries, seed_run: SeedRun | None, run: Run, analysis: Analysis
) -> LoadedRun:
    events = events_of(series, run)
    loaded = _with_confounds(series, run, analysis, is_task=bool(events))
    seed_run = seed_run and replace(seed_run, max_volumes=analysis.max_volumes)
    return replace(loaded, seed_run=seed_run, events="none" if run.reading.events == () else events)


def check_poolable(job: Job, analysis: Analysis) -> None:
    scan, count = Counter(run.record.scan for run in job.runs).most_common(1)[0]
    if count > 1:
        names = name_some(run.record.path.name for run in job.runs if run.record.scan == scan)
        raise ValueError(
            f"{names} are one scan by their names, and pooling would count it twice. Give one of "
            "them, or name their scans in a table of --inputs."
        )
    lacking = [run for run in job.runs if not run.confounds and not run.record.cleaned]
    if analysis.confounds and lacking and any(run.confounds for run in job.runs):
        raise ValueError(
            f"No confounds table was found for {lacking[0].record.path}, though the other runs "
            "have one. Name it in a table of --inputs, or use --confounds none."
        )


def missing_tables(jobs: list[Job], analysis: Analysis) -> list[str]:
    """Name the inputs that would be left unregressed, among others of their sort that are not."""
    notices: list[str] = []
    for alike in by_variant(jobs) if analysis.confounds else []:
        runs = [run for job in alike for run in job.runs]
        lacking = [run for run in runs if not run.confounds and not run.record.cleaned]
        if lacking and any(run.confounds for run in runs):
            names = name_some((run.record.path.name for run in lacking), 5)
            text = (
                f"No confounds table was found for {names}, though other inputs have one. Nothing "
                "is regressed out there, which makes all regions look more connected. Restore the "
                "table, name it in a table of --inputs, or leave the input out."
            )
            notices.append(Notice(text, code="confounds-missing"))
    return notices


def _with_confounds(series: TimeSeries, run: Run, analysis: Analysis, is_task: bool) -> LoadedRun:
    """Read what is regressed out of one run, and what censors it."""
    record, threshold = run.record, analysis.fd_threshold
    asked = bool(analysis.strategy) or analysis.global_signal
    regressed = None
    if analysis.confounds:
        regressed = run.confounds or (record.motion if asked else None)
    motion = record.motion or run.confounds
    if (asked and not regressed) or (threshold and not motion):
        raise ValueError(
            f"No confounds table was found for {record.path}. Name it with --confounds."
        )

    loaded, censoring = LoadedRun(series), regressed
    if regressed:
        table, displacement = _read(regressed, series, run, analysis)
        regressors = table.regressors.to_numpy(dtype=float)
        loaded = LoadedRun(
            series,
            regressors,
            table.sample_mask,
            displacement,
            names_global_signal(table.regressors),
        )
        if record.cleaned and regressors.size and not is_task:  # a task's removal needs them
            notify(
                "cleaned-twice",
                f"This series is cleaned already. Regressing {regressed.name} out again can bring "
                "back what was removed; --confounds none leaves it as it is.",
            )
    if motion and motion != regressed and loaded.displacement is None:
        loaded, censoring = _with_motion(loaded, motion, run, analysis), motion
    if censoring and threshold:
        require_displacement(censoring, loaded.displacement)
    if censoring and loaded.keep is not None:
        check_censoring(loaded.keep, censoring)
    return loaded


def _with_motion(loaded: LoadedRun, motion: Path, run: Run, analysis: Analysis) -> LoadedRun:
    only_censor = replace(analysis, strategy=[], global_signal=False)
    try:
        with collect_notices():
            table, displacement = _read(motion, loaded.series, run, only_censor)
    except (ValueError, OSError):
        if analysis.fd_threshold:
            raise
        return loaded  # it was wanted for the record alone
    keep = loaded.keep
    if analysis.confounds or analysis.fd_threshold:
        keep = table.sample_mask if keep is None else keep & table.sample_mask
    return replace(loaded, keep=keep, displacement=displacement)


def _read(
    path: Path, series: TimeSeries, run: Run, how: Analysis
) -> tuple[Confounds, Array | None]:
    n_volumes = len(series.data)
    table, displacement = read_confounds(
        path,
        how.strategy,
        how.global_signal,
        how.fd_threshold,
        run.reading.motion_format,
        n_volumes,
    )
    cut = series.history.get("dropped_volumes", 0)
    if cut > 0 and len(table.sample_mask) == n_volumes + cut:  # it is of the original scan
        table = Confounds(table.regressors.iloc[cut:], table.sample_mask[cut:])
        displacement = None if displacement is None else displacement[cut:]
    if len(table.sample_mask) != n_volumes:
        raise ValueError(
            f"{path} has {len(table.sample_mask)} rows but the series has {n_volumes} volumes. "
            "Give the table of the same run, or use --confounds none."
        )
    return table, displacement


def _with_displacement(run: LoadedRun, max_volumes: int | None) -> TimeSeries:
    """Record the mean framewise displacement over the volumes that are used, censored or not."""
    if run.displacement is None:
        return run.series
    parts = np.split(run.displacement, np.cumsum(run.series.run_lengths)[:-1])
    used = np.concatenate([part[:max_volumes] for part in parts])
    if not np.isfinite(used).any():
        return run.series
    cleaning = replace(run.series._cleaning, mean_fd=float(np.nanmean(used)))
    return with_cleaning(run.series, cleaning)


def clean(runs: list[LoadedRun], analysis: Analysis, kind: Kind) -> TimeSeries:
    return cleaned_runs(runs, analysis, kind).series


def cleaned_runs(runs: list[LoadedRun], analysis: Analysis, kind: Kind) -> Cleaned:
    confounds, masks = [], []
    events = [run.events for run in runs for _ in run.series.run_lengths]
    for run in runs:
        n_volumes = len(run.series.data)
        joins = np.cumsum(run.series.run_lengths)[:-1]  # a file may itself hold several runs
        regressors = np.empty((n_volumes, 0)) if run.regressors is None else run.regressors
        confounds += np.split(regressors, joins)
        masks += np.split(np.ones(n_volumes, dtype=bool) if run.keep is None else run.keep, joins)
    steps = Preprocessing(
        *analysis.band(kind),
        confounds=confounds,
        sample_mask=masks,
        trim=analysis.trim,
        events=events if any(events) else None,
        resample=analysis.resample and kind.takes("resample"),
        max_volumes=analysis.max_volumes,
    )
    with collect_notices() as notices:
        every = [_with_displacement(run, analysis.max_volumes) for run in runs]
        series, cleaners = clean_runs(every, steps, None, analysis.allow_similar_runs)
    relay(without_the_sample(notices) if runs[0].seed_run else notices)
    if any(run.global_signal for run in runs):
        series = with_cleaning(series, replace(series._cleaning, global_signal=True))
    return Cleaned(series, cleaners)


def model_for(series: TimeSeries, job: Job, request: Request, kind: Kind) -> Model:
    analysis, saved = request.analysis, request.template_for(job.first.variant, kind)
    if analysis.groups and not series.networks:
        raise ValueError("--groups needs networks. Give --labels a table with a network column.")
    shared = _opened(saved, kind) if saved else None
    model = analysis.model(kind, series.networks if analysis.groups else None, shared)
    return replace(model, condition=job.condition or None)


@lru_cache(maxsize=4)
def _opened(saved: SavedTemplate, kind: Kind) -> Neighbors:
    neighbors = load_neighbors(saved.path)
    if neighbors._template(kind).fingerprint != saved.fingerprint:
        raise ValueError(f"{saved.path} was replaced during this run. Run the command again.")
    return neighbors
