"""One job, from its files to its saved results. Safe to run again, and in any process."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from fcstats._kinds import KINDS, Kind
from fcstats._messages import code_of, collect_notices, command_line, notify, relay
from fcstats._types import Array
from fcstats.engine.connectivity import compute, lead_pvalues, with_leads
from fcstats.engine.setup import tested_volumes
from fcstats.engine.threads import serial_blas, worker_count
from fcstats.migrations.runs import after_rereading, needs_rereading, predates_adjustment
from fcstats.migrations.sidecars import lacks_identity, saved_notices
from fcstats.pipeline.cost import Size, check_memory
from fcstats.pipeline.edits import keep_edits, move_to_outdated
from fcstats.pipeline.job import Job
from fcstats.pipeline.prepare import LoadedRun, clean, cleaned_runs, load, model_for
from fcstats.pipeline.result_cache import for_the_group
from fcstats.pipeline.resume import Provenance, ResumeState, resume_state
from fcstats.pipeline.settings import Request
from fcstats.report.outcomes import DECLINED, DONE, FAILED, SKIPPED, Outcome, failure
from fcstats.results.connectivity import Connectivity
from fcstats.results.saved.opening import load_connectivity, save_again
from fcstats.results.saved.sidecar import Sidecar, sidecar_path, write_sidecar
from fcstats.results.saved.writing import save_connectivity
from fcstats.results.scan_summary import ScanSummary
from fcstats.results.seed_maps import SeedMap
from fcstats.results.tested import count_kept
from fcstats.seeding import maps_of
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.fdr import count_discoveries
from fcstats.stats.pvalues import MODIFIED_TESTS


@dataclass(frozen=True)
class Listener:
    """Who is told of progress and of warnings while the work goes on. By default, nobody."""

    progress: Callable[[str, int, int], None] = lambda title, done, total: None
    warn: Callable[[Job | None, str], None] = lambda job, text: None


def run_job(
    job: Job, threads: int, request: Request, pictured: list[str], listener: Listener | None = None
) -> list[Outcome]:
    """Return one outcome per kind. Nothing that goes wrong here reaches the other inputs."""
    shown = job.name in pictured
    worker = _Worker(job, request, worker_count(threads), shown, listener or Listener())
    with command_line(), serial_blas:
        outcomes = [worker.outcome(KINDS[name]) for name in request.kinds]
    # An input that yields nothing at all has failed, even if only by being declined.
    if all(outcome.status == DECLINED for outcome in outcomes):
        return [replace(outcome, status=FAILED) for outcome in outcomes]
    return outcomes


def _warned(description: Sidecar, warnings: tuple[str, ...]) -> Sidecar:
    """Add warnings to a result's record of its run."""
    if not warnings:
        return description
    notices = [*saved_notices(description["Run"]), *warnings]
    record = {"Notices": notices, "NoticeCodes": list(map(code_of, notices))}
    return description | {"Run": description["Run"] | record}


class _Worker:
    """Reads and hashes a job's files at most once, for all kinds."""

    def __init__(
        self, job: Job, request: Request, threads: int, pictured: bool, listener: Listener
    ) -> None:
        self.job, self.request, self.provenance = job, request, Provenance(job)
        self.threads, self.pictured, self.listener = threads, pictured, listener

    def outcome(self, kind: Kind) -> Outcome:
        sidecar, earlier = sidecar_path(self.request.out, self.job.name, kind.name), ResumeState()
        with collect_notices(partial(self.listener.warn, self.job)) as notices:
            try:
                reread = partial(self._reread, kind)
                earlier = resume_state(self.provenance, self.request, kind, reread)
                if earlier.up_to_date:
                    return self._restored(
                        kind, sidecar, _warned(earlier.up_to_date, earlier.new_warnings)
                    )
                outcome = self._computed(kind, sidecar, notices)
                if earlier.outdated:
                    notify(
                        "result-replaced", f"The earlier result is replaced: {earlier.outdated}."
                    )
                return outcome
            except Exception as error:
                if earlier.invalid:
                    with suppress(OSError):
                        move_to_outdated(sidecar)
                        notify(
                            "result-outdated",
                            f"The earlier result is moved to outdated/: {earlier.outdated}.",
                        )
                return failure(self.job.name, kind.name, error, notices)

    @cached_property
    def _loading(self) -> tuple[list[LoadedRun] | Exception, list[str]]:
        with collect_notices() as notices:
            try:
                return load(self.job, self.request.analysis), notices
            except Exception as error:
                return error, notices

    def _runs(self) -> list[LoadedRun]:
        runs, _ = self._loading
        if isinstance(runs, Exception):
            raise runs
        return runs

    def _reread(self, kind: Kind) -> tuple[TimeSeries, list[str]]:
        with collect_notices():
            return self._cleaned(kind), self._loading[1]

    def _cleaned(self, kind: Kind) -> TimeSeries:
        series = clean(self._runs(), self.request.analysis, kind)
        series.history.update(self._subject_settings())
        return series

    def _restored(self, kind: Kind, sidecar: Path, description: Sidecar) -> Outcome:
        run, whose, amended = description["Run"], self.provenance.whose(), description
        # A folder may have been renamed, or a table may say better whose the scan is.
        if not lacks_identity(run) or any(one.restated for one in self.job.runs):
            amended = {**description, "Run": run | whose}
            amended["Settings"] = description["Settings"] | self._subject_settings()
            if needs_rereading(run):
                amended["Run"] |= self.provenance.record([one.series for one in self._runs()])
            if predates_adjustment(run):
                amended = after_rereading(
                    amended, self._reread(kind)[0], self.request.analysis.adjusts
                )
            if amended != description:
                write_sidecar(sidecar, amended)
        summary, notices = ScanSummary.from_sidecar(amended), saved_notices(run)
        outcome = Outcome(self.job.name, kind.name, SKIPPED, "", summary, notices, str(sidecar))
        if self.request.saving.differs_from(description):
            outcome.n_files = len(save_again(sidecar, self.request.out, self.request.saving))
        uncounted = self._checks_leads(kind) and summary.leads is None
        if self.pictured or uncounted:
            result = load_connectivity(sidecar)
            self._draw(outcome, result)
            if uncounted:
                leads = lead_pvalues(
                    self._reread(kind)[0], self.request.analysis.adjust_dof, self.threads
                )
                outcome.summary = replace(summary, leads=self._count_leads(result, leads))
        return outcome

    def _draw(self, outcome: Outcome, result: Connectivity | SeedMap) -> None:
        if self.pictured:
            outcome.draw(result, self.request.analysis.alpha, self.request.analysis.method)

    def _checks_leads(self, kind: Kind) -> bool:
        analysis = self.request.analysis
        return analysis.model(kind, [] if analysis.groups else None).can_require_lead

    def _count_kept(self, result: Connectivity) -> int:
        return count_kept(result, self.request.analysis.alpha, self.request.analysis.method)

    def _count_leads(self, result: Connectivity, leads: Array) -> dict[str, int]:
        with collect_notices():
            confirmed = self._count_kept(with_leads(result, leads))
        return {"granger": self._count_kept(result), "confirmed": confirmed}

    def _subject_settings(self) -> dict[str, object]:
        first = self.job.first
        whose = {"subject": first.subject, "scan": self.job.scan, "variant": self.job.variant}
        return {**whose, "subject_is_guess": first.alone}

    def _computed(self, kind: Kind, sidecar: Path, notices: list[str]) -> Outcome:
        analysis = self.request.analysis
        relay(self._loading[1])
        runs = [one.series for one in self._runs()]
        check_memory(Size.of(self.job, runs, analysis), kind)
        record = self.provenance.record(runs)
        result, summary = self._mapped(kind) if analysis.seeds else self._tested(kind)
        run = {
            "Analysis": analysis.record(kind),
            **record,
            "Facts": summary.facts(),
            "Notices": list(notices),
            "NoticeCodes": list(map(code_of, notices)),
        }
        keep_edits(sidecar)
        files = save_connectivity(
            result, self.request.out, self.job.name, self.request.saving, {"Run": run}
        )
        outcome = Outcome(self.job.name, kind.name, DONE, "", summary, notices, str(sidecar))
        outcome.n_files = len(files)
        self._draw(outcome, result)
        outcome.result = for_the_group(result)
        return outcome

    def _mapped(self, kind: Kind) -> tuple[SeedMap, ScanSummary]:
        analysis, runs = (
            self.request.analysis,
            [one.seed_run for one in self._runs() if one.seed_run],
        )
        if not all(runs[0].dense.space.same_as(run.dense.space) for run in runs):
            raise ValueError("The runs are not on one grid or mesh. Leave --pool-runs out.")
        cleaned = cleaned_runs(self._runs(), analysis, kind)
        cleaned.series.history.update(self._subject_settings())
        model = model_for(cleaned.series, self.job, self.request, kind)
        progress = partial(self.listener.progress, kind.title)
        result, usual = maps_of(runs, cleaned, model, analysis.test, self.threads, progress)
        kept = {
            test: sum(count_discoveries(p, analysis.method, analysis.alpha) for p in pvalues)
            for test, pvalues in (("f", usual), (analysis.test, result._values[1]))
        }
        return result, replace(ScanSummary.of(result), kept=kept)

    def _tested(self, kind: Kind) -> tuple[Connectivity, ScanSummary]:
        """Return the result, and a summary with what the other tests would keep."""
        analysis = self.request.analysis
        series = self._cleaned(kind)
        test = analysis.test_for(kind)
        tests = (
            [test, "f"] if test in MODIFIED_TESTS else list(dict.fromkeys([test, "modified", "f"]))
        )
        saved = self.request.template_for(self.job.first.variant, kind)
        if analysis.has_neighbors(kind) and not saved:
            raise ValueError("No neighbours could be chosen, since no input has usable regions.")
        model = replace(model_for(series, self.job, self.request, kind), require_lead=False)
        results = compute(
            series, model, tests, self.threads, partial(self.listener.progress, kind.title)
        )
        counts = None
        if self._checks_leads(kind):
            leads = lead_pvalues(tested_volumes(series, model), analysis.adjust_dof, self.threads)
            counts = self._count_leads(results[0], leads)
            if analysis.require_lead:
                results = [with_leads(result, leads) for result in results]
        kept = {result.test: self._count_kept(result) for result in results}
        del results[1:]
        summary = ScanSummary.of(results[0])
        if not summary.tested:
            raise ValueError(f"No edge could be tested ({'; '.join(summary.untested)}).")
        return results[0], replace(summary, kept=kept, leads=counts)
