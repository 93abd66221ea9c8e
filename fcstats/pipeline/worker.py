"""One job, from its files to its saved results. Safe to run again, and in any process."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

from fcstats._kinds import KINDS, Kind
from fcstats._messages import DeclinedError, collect_notices, command_line, notify
from fcstats._types import Array
from fcstats.engine.matrix import compute, lead_pvalues, with_leads
from fcstats.engine.threads import serial_blas, worker_count
from fcstats.io.saved.results import (
    load_connectivity,
    save_connectivity,
    sidecar_path,
    write_sidecar,
)
from fcstats.pipeline import summary
from fcstats.pipeline.job import Job
from fcstats.pipeline.prepare import Loaded, clean, load, model_for
from fcstats.pipeline.resume import Provenance, Sidecar, earlier_result
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary import DECLINED, DONE, FAILED, SKIPPED, Outcome
from fcstats.result import Connectivity
from fcstats.timeseries import TimeSeries

KindProgress = Callable[[str, int, int], None]
Announce = Callable[[Job, str], None]  # shows a warning at once


def run_job(
    job: Job,
    request: Request,
    n_jobs: int | None,
    with_picture: bool,
    progress: KindProgress | None = None,
    announce: Announce | None = None,
) -> list[Outcome]:
    """Give one outcome per kind. Nothing that goes wrong here reaches the other inputs."""
    worker = _Worker(job, request, worker_count(n_jobs), with_picture, progress, announce)
    with command_line(), serial_blas:
        outcomes = [worker.outcome(KINDS[name]) for name in request.kinds]
    # An input that yields nothing at all has failed, even if only by being declined.
    if all(outcome.status == DECLINED for outcome in outcomes):
        return [replace(outcome, status=FAILED) for outcome in outcomes]
    return outcomes


class _Worker:
    """Reads and hashes a job's files at most once, for all kinds."""

    def __init__(
        self,
        job: Job,
        request: Request,
        threads: int,
        pictured: bool,
        progress: KindProgress | None,
        announce: Announce | None,
    ) -> None:
        self.announce = partial(announce, job) if announce else None
        self.job, self.request, self.provenance = job, request, Provenance(job)
        self.threads, self.pictured, self.progress = threads, pictured, progress
        self.threshold = request.analysis.alpha, request.analysis.method

    def outcome(self, kind: Kind) -> Outcome:
        sidecar = sidecar_path(self.request.out, self.job.name, kind.name)
        with collect_notices(self.announce) as notices:
            try:
                earlier = earlier_result(
                    self.provenance, self.request, kind, partial(self._reread, kind)
                )
                if earlier.standing:
                    return self._restored(kind, sidecar, earlier.standing)
                outcome = self._computed(kind, sidecar, notices)
            except Exception as error:
                status = DECLINED if isinstance(error, DeclinedError) else FAILED
                message = summary.one_line(error)
                return Outcome(self.job.name, kind.name, status, message, notices=notices)
        if earlier.outdated:
            outcome.notices.append(f"The earlier result is replaced: {earlier.outdated}.")
        return outcome

    @cached_property
    def _loading(self) -> tuple[list[Loaded] | Exception, list[str]]:
        with collect_notices() as notices:
            try:
                return load(self.job, self.request.analysis), notices
            except Exception as error:
                return error, notices

    def _runs(self) -> list[Loaded]:
        runs, _ = self._loading
        if isinstance(runs, Exception):
            raise runs
        return runs

    def _reread(self, kind: Kind) -> tuple[TimeSeries, list[str]]:
        with collect_notices():
            return clean(self._runs(), self.request.analysis, kind), self._loading[1]

    def _restored(self, kind: Kind, sidecar: Path, description: Sidecar) -> Outcome:
        run, whose = description["Run"], self.provenance.whose()
        # A folder may have been renamed, or a table may say better whose the scan is.
        if "Identity" in run or any(one.restated for one in self.job.runs):
            amended = {**description, "Run": run | whose}
            amended["Settings"] = description["Settings"] | self._subject_settings()
            if "Identity" not in run:
                amended["Run"] |= self.provenance.record([one.series for one in self._runs()])
            if amended != description:
                write_sidecar(sidecar, amended)
        outcome = Outcome(
            self.job.name, kind.name, SKIPPED, "", run["Facts"], run["Notices"], str(sidecar)
        )
        if self._checks_leads(kind) and "leads" not in run["Facts"]:  # from the first release
            leads = lead_pvalues(self._reread(kind)[0], self.threads)
            outcome.facts["leads"] = self._count_leads(load_connectivity(sidecar), leads)
        if self.pictured:
            outcome.picture = summary.thumbnail(load_connectivity(sidecar), *self.threshold)
        return outcome

    def _checks_leads(self, kind: Kind) -> bool:
        return kind.can_require_lead and not self.request.analysis.groups

    def _count_leads(self, result: Connectivity, leads: Array) -> dict[str, int]:
        with collect_notices():
            confirmed = summary.count_kept(with_leads(result, leads), *self.threshold)
        return {"granger": summary.count_kept(result, *self.threshold), "confirmed": confirmed}

    def _subject_settings(self) -> dict[str, object]:
        return {"subject": self.job.subject, "subject_is_guess": self.job.first.alone}

    def _computed(self, kind: Kind, sidecar: Path, notices: list[str]) -> Outcome:
        analysis = self.request.analysis
        for notice in self._loading[1]:
            notify(notice)
        runs = self._runs()
        series = clean(runs, analysis, kind)
        series.history.update(self._subject_settings())
        tests = list(dict.fromkeys([analysis.test, "modified", "f"]))
        progress = partial(self.progress, kind.title) if self.progress else None
        model = replace(model_for(series, analysis, kind), require_lead=False)
        results = compute(series, model, tests, self.threads, progress)
        counts = None
        if self._checks_leads(kind):
            leads = lead_pvalues(series, self.threads)
            counts = self._count_leads(results[0], leads)
            if analysis.require_lead:
                results = [with_leads(result, leads) for result in results]
        facts = summary.describe(results[0])
        facts["leads"] = counts
        if not facts["tested"]:
            raise ValueError(f"No edge could be tested ({'; '.join(facts['untested'])}).")
        facts["kept"] = {r.test: summary.count_kept(r, *self.threshold) for r in results}
        run = {
            "Analysis": analysis.record(kind),
            **self.provenance.record([one.series for one in runs]),
            "Facts": facts,
            "Notices": notices,
        }
        files = save_connectivity(
            results[0], self.request.out, self.job.name, *self.threshold, True, {"Run": run}
        )
        picture = summary.thumbnail(results[0], *self.threshold) if self.pictured else None
        return Outcome(
            self.job.name, kind.name, DONE, "", facts, notices, str(sidecar), len(files), picture
        )
