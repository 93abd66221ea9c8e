"""One input, from its files to its saved results. Safe to run again, and in any process."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._kinds import KINDS, Kind
from fcstats._messages import DeclinedError, collect_notices, notify
from fcstats.engine.matrix import compute
from fcstats.engine.threads import serial_blas, worker_count
from fcstats.io import sidecars
from fcstats.io.confounds import Confounds, load_confounds
from fcstats.io.gifti import hemispheres_of
from fcstats.io.load import load_timeseries
from fcstats.io.saved.results import (
    NewerFormatError,
    is_whole,
    load_connectivity,
    read_sidecar,
    save_connectivity,
    sidecar_path,
)
from fcstats.io.table import reading
from fcstats.pipeline import summary
from fcstats.pipeline.discovery import Job
from fcstats.pipeline.settings import Analysis, Reading, differences
from fcstats.pipeline.summary import DECLINED, DONE, FAILED, SKIPPED, Outcome
from fcstats.preprocessing import preprocess
from fcstats.timeseries import TimeSeries

Loaded = tuple[list[TimeSeries], list[Confounds | None]]
KindProgress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Request:
    kinds: list[str]
    reading: Reading
    analysis: Analysis
    out: Path
    overwrite: bool = False


def load(job: Job, options: Reading, analysis: Analysis) -> Loaded:
    runs = [
        load_timeseries(
            path,
            options.t_r,
            options.atlas,
            options.variable,
            options.time_axis,
            labels=options.labels,
            run_lengths=options.run_lengths,
            outliers=options.outliers,
        )
        for path in job.paths
    ]
    asked = analysis.strategy is not None or analysis.global_signal or analysis.fd_threshold
    if not all(job.confounds) and (asked or any(job.confounds)):
        lacking = job.paths[job.confounds.index(None)]
        raise ValueError(f"No confounds table was found for {lacking}. Name it with --confounds.")
    read = partial(
        load_confounds, global_signal=analysis.global_signal, fd_threshold=analysis.fd_threshold
    )
    tables = [read(path, analysis.strategy) if path else None for path in job.confounds]
    for run, table, path in zip(runs, tables, job.confounds, strict=True):
        if table and len(table.sample_mask) != len(run.data):
            raise ValueError(
                f"{path} has {len(table.sample_mask)} rows but the series has {len(run.data)} "
                "volumes. Give the table of the same run, or use --confounds none."
            )
    return runs, tables


def clean(loaded: Loaded, analysis: Analysis, kind: Kind) -> TimeSeries:
    runs, tables = loaded
    confounds, masks = [], []
    for series, table in zip(runs, tables, strict=True):
        if table:  # a file may itself hold several runs
            joins = np.cumsum(series.run_lengths)[:-1]
            confounds += np.split(table.regressors.to_numpy(dtype=float), joins)
            masks += np.split(table.sample_mask, joins)
    band = analysis.band(kind)
    return preprocess(runs, None, *band, confounds or None, masks or None, analysis.trim)


def fingerprint(job: Job, options: Reading) -> list[str]:
    """Hash every file that the result depends on."""
    files = [*job.paths, *filter(None, job.confounds), *options.files()]
    for path in job.paths:
        files += sidecars.files(path)
        files += hemispheres_of(path) if len(options.atlas) > 1 else []
    digests = []
    for path in files:
        digest = hashlib.sha256()
        with reading(path), path.open("rb") as file:
            while block := file.read(2**20):
                digest.update(block)
        digests.append(digest.hexdigest())
    return digests


def earlier_result(
    job: Job, request: Request, kind: Kind, inputs: list[str]
) -> dict[str, Any] | None:
    """Return the sidecar of an up-to-date result. Refuse to replace one made in another way."""
    sidecar = sidecar_path(request.out, job.name, kind.name)
    try:
        description = read_sidecar(sidecar)
    except (FileNotFoundError, ValueError) as error:
        if isinstance(error, NewerFormatError) and not request.overwrite:
            raise
        return None  # absent or damaged, so not done
    run = description.get("Run", {})
    changed = differences(
        run.get("Analysis", {}) | run.get("Reading", {}),
        request.analysis.record(kind) | request.reading.record(),
    )
    if not changed and run["Inputs"] == inputs:
        return description if is_whole(sidecar, description) else None
    if not changed and run["Files"] != _files(job, request):
        changed = f"it came from {', '.join(run['Files'])}"
    if changed and not request.overwrite:
        raise FileExistsError(
            f"{sidecar} holds a different result ({changed}). Use another --out, or --overwrite."
        )
    notify(f"The earlier result is replaced: {changed or 'its input has changed'}.")
    return None


def _files(job: Job, request: Request) -> list[str]:
    return [
        str(path) for path in (*job.paths, *filter(None, job.confounds), *request.reading.files())
    ]


def run_job(
    job: Job,
    request: Request,
    n_jobs: int | None,
    with_picture: bool,
    progress: KindProgress | None = None,
) -> list[Outcome]:
    """Give one outcome per kind. Nothing that goes wrong here reaches the other inputs."""
    threads = worker_count(n_jobs)
    inputs = cache(partial(fingerprint, job, request.reading))

    @cache
    def loaded() -> tuple[Loaded, list[str]]:
        with collect_notices() as notices:
            return load(job, request.reading, request.analysis), notices

    outcomes = []
    for kind in map(KINDS.__getitem__, request.kinds):
        outcome = Outcome(job.name, kind.name, DONE)
        outcome.sidecar = str(sidecar_path(request.out, job.name, kind.name))
        try:
            with collect_notices() as outcome.notices, serial_blas:
                if earlier := earlier_result(job, request, kind, inputs()):
                    _restore(outcome, earlier, request.analysis, with_picture)
                else:
                    outcome.notices.extend(loaded()[1])
                    series = clean(loaded()[0], request.analysis, kind)
                    record = {
                        "Files": _files(job, request),
                        "Inputs": inputs(),
                        "Cohort": job.cohort,
                    }
                    report = progress and partial(progress, kind.title)
                    _compute(outcome, series, request, record, threads, with_picture, report)
        except Exception as error:
            outcome.status = DECLINED if isinstance(error, DeclinedError) else FAILED
            outcome.message = summary.one_line(error)
        outcomes.append(outcome)
    # An input that yields nothing at all has failed, even if only by being declined.
    if all(outcome.status == DECLINED for outcome in outcomes):
        return [replace(outcome, status=FAILED) for outcome in outcomes]
    return outcomes


def _restore(
    outcome: Outcome, sidecar: dict[str, Any], analysis: Analysis, with_picture: bool
) -> None:
    outcome.status, outcome.facts = SKIPPED, sidecar["Run"]["Facts"]
    outcome.notices.extend(sidecar["Run"]["Notices"])
    if with_picture:
        result = load_connectivity(outcome.sidecar)
        outcome.picture = summary.thumbnail(result, analysis.alpha, analysis.method)


def _compute(
    outcome: Outcome,
    series: TimeSeries,
    request: Request,
    record: dict[str, Any],
    n_jobs: int,
    with_picture: bool,
    progress: Callable[[int, int], None] | None,
) -> None:
    analysis, kind = request.analysis, KINDS[outcome.kind]
    if analysis.groups and not series.networks:
        raise ValueError("--groups needs networks. Give --labels a table with a network column.")
    model = analysis.model(kind, series.networks if analysis.groups else None)
    tests = list(dict.fromkeys([analysis.test, "modified", "f"]))
    results = compute(series, model, tests, n_jobs, progress)
    outcome.facts = summary.describe(results[0])
    if not outcome.facts["tested"]:
        raise ValueError(f"No edge could be tested ({'; '.join(outcome.facts['untested'])}).")
    threshold = analysis.alpha, analysis.method
    outcome.facts["kept"] = {r.test: summary.count_kept(r, *threshold) for r in results}
    run = {
        "Analysis": analysis.record(kind),
        "Reading": request.reading.record(),
        **record,
        "Facts": outcome.facts,
        "Notices": [text for text in outcome.notices if "is replaced" not in text],
    }
    files = save_connectivity(results[0], request.out, outcome.name, *threshold, True, {"Run": run})
    outcome.n_files = len(files)
    if with_picture:
        outcome.picture = summary.thumbnail(results[0], *threshold)
