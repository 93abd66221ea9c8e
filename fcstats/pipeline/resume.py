"""Whether a result in the output folder still stands, and the record by which that is told."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fcstats._kinds import Kind
from fcstats._messages import code_of, collect_notices, differences
from fcstats.engine.confound_loss import WARNINGS
from fcstats.engine.connectivity import check_model
from fcstats.group.scans import neighbors_id
from fcstats.inputs.formats.contract import reading
from fcstats.inputs.loading.upstream import original_length
from fcstats.inputs.producers.events import fmriprep_table_of
from fcstats.migrations.runs import (
    needs_rereading,
    predates_adjustment,
    read_alike,
    same_inputs,
    stated_as_read,
)
from fcstats.migrations.sidecars import FORMAT_VERSION, lacks_null_mean
from fcstats.pipeline.job import Job
from fcstats.pipeline.prepare import model_for
from fcstats.pipeline.settings import Request
from fcstats.results.saved.atomic import checksum
from fcstats.results.saved.fingerprint import KEY, Fingerprint, fingerprint, what_changed
from fcstats.results.saved.sidecar import (
    NewerFormatError,
    Sidecar,
    is_whole,
    read_sidecar,
    sidecar_path,
)
from fcstats.series.timeseries import TimeSeries
from fcstats.stats.adjustment import Adjustment

_STATED = (
    *("t_r", "time_axis", "variable", "run_lengths", "censor_value", "motion_format"),
    *("high_pass", "low_pass", "n_confounds", "radius", "cleaning_order", "dropped_volumes"),
    *("events_column", "events_weights"),
)
_READ_DIFFERENTLY = "an earlier fcstats read its input differently"
_NOT_ADJUSTED = "an earlier fcstats did not allow for what its regions have in common"


@dataclass(frozen=True)
class ResumeState:
    up_to_date: Sidecar | None = None  # of a result that is up to date
    outdated: str = ""  # why the one that is there must go
    invalid: bool = False  # it must go even if nothing takes its place
    new_warnings: tuple[str, ...] = ()  # about the one that stands, which its release did not give


@dataclass(frozen=True)
class Provenance:
    """A job's files and how they are read, as saved under "Run" in each sidecar."""

    job: Job

    @cached_property
    def digests(self) -> dict[Path, str]:
        return {path: _digest(path) for path in self.job.files()}

    def stated(self) -> dict[str, Any]:
        """List what the user said about reading the runs."""
        return {
            name: _once([getattr(run.reading, name) for run in self.job.runs]) for name in _STATED
        }

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Cover the job's files, and what a task run takes from others outside its own folder."""
        found: dict[str, Any] = {"its input": list(self.digests.values())}
        for number, run in enumerate(self.job.runs, start=1):
            if not run.events.files:
                continue
            if run.reading.dropped_volumes is None and (original := original_length(run.record)):
                found[f"the length of run {number}'s original scan"] = original[0]
            if run.record.cleaned and (table := fmriprep_table_of(run.record)):
                found[f"fMRIPrep's table of run {number}"] = _digest(table)
        return fingerprint(found)

    def whose(self) -> dict[str, Any]:
        first = self.job.first
        return {
            "Files": [str(path) for path in self.digests],
            "Cohort": self.job.variant,
            "Identity": {
                "Subject": first.subject,
                "Scan": self.job.scan,
                "Family": self.job.family,
                "Guess": first.guess,
            },
        }

    def record(self, runs: list[TimeSeries]) -> dict[str, Any]:
        names = ("t_r", "high_pass", "low_pass")
        read = {name: _once([getattr(run, name) or 0 for run in runs]) for name in names}
        read["n_confounds"] = _once([run._cleaning.complete_count for run in runs])
        read["time_axis"] = _once([run.history["time_axis"] for run in runs])
        return {
            "Reading": self.stated(),
            "Read": read,
            "ReadBy": FORMAT_VERSION,
            **({"Events": "none"} if self.job.runs[0].reading.events == () else {}),
            KEY: self.fingerprint,
            "Inputs": list(self.digests.values()),
            **self.whose(),
        }


def _digest(path: Path) -> str:
    if not path.is_file():
        with reading(path):  # which says what is there instead
            pass
    return checksum(path)


def _once(values: list[Any]) -> Any:
    """Return the one value that all runs share, or else each run's, as JSON would."""
    values = [list(value) or None if isinstance(value, tuple) else value for value in values]
    return values[0] if all(value == values[0] for value in values) else values


def resume_state(
    provenance: Provenance,
    request: Request,
    kind: Kind,
    reread: Callable[[], tuple[TimeSeries, list[str]]] | None,
) -> ResumeState:
    """Judge the result that is there, and refuse to replace one that was made in another way.

    `reread` gives the cleaned series, and the notices that reading it gave.
    """
    sidecar = sidecar_path(request.out, provenance.job.name, kind.name)
    try:
        old = read_sidecar(sidecar)
    except (FileNotFoundError, ValueError) as error:
        if isinstance(error, NewerFormatError) and not request.overwrite:
            raise
        return ResumeState()  # absent or damaged, so not done
    run = old.get("Run", {})
    conflict = differences(run.get("Analysis", {}), request.analysis.record(kind))
    conflict = conflict or _read_otherwise(old, provenance.stated())
    conflict = conflict or _other_files(run, provenance)
    saved = request.template_for(provenance.job.first.variant, kind)
    if not conflict and saved and neighbors_id(old["Settings"]) != saved.fingerprint:
        conflict = "it has other neighbours"
    was_adjusted = Adjustment.of_result(old["Settings"]) is not None
    if not conflict and not predates_adjustment(run) and was_adjusted != request.analysis.adjusts:
        conflict = f"it was made {'without' if was_adjusted else 'with'} --no-adjust-dof"
    had_events = bool(old["Settings"].get("conditions"))
    if old["Settings"].get("condition", "") != provenance.job.condition:
        conflict = conflict or "it is of another condition"
    has_events = any(one.events.files for one in provenance.job.runs)
    if had_events and not has_events:
        conflict = conflict or "it was made with events"
    if has_events and run.get("Events") == "none":
        conflict = conflict or "it was made with --events none"
    if conflict:
        if not request.overwrite:
            raise FileExistsError(
                f"{sidecar} holds a different result ({conflict}). Use another --out, or "
                "--overwrite."
            )
        return ResumeState(outdated=conflict)

    digests = list(provenance.digests.values())
    events = {provenance.digests[path] for one in provenance.job.runs for path in one.event_files()}
    if events and not had_events and set(digests) - set(run["Inputs"]) == events:
        return ResumeState(outdated="it was made without the task's events", invalid=True)
    if not needs_rereading(run) and (cause := what_changed(run, provenance.fingerprint)):
        return ResumeState(outdated=cause, invalid=True)
    if not same_inputs(run, digests, len(provenance.job.runs)):  # of an earlier release
        return ResumeState(outdated="its input has changed", invalid=True)
    if request.overwrite and lacks_null_mean(old):
        return ResumeState(outdated="it did not hold its null mean")
    new_warnings: tuple[str, ...] = ()
    if needs_rereading(run) and had_events:  # it did not record how it had read or placed them
        return ResumeState(outdated=_READ_DIFFERENTLY, invalid=True)
    if needs_rereading(run) and reread:
        try:
            series, notices = reread()
            if not read_alike(old, series, notices):
                return ResumeState(outdated=_READ_DIFFERENTLY, invalid=True)
            if request.analysis.adjusts and predates_adjustment(run):
                with collect_notices() as said:
                    problem = check_model(series, model_for(series, provenance.job, request, kind))
                if problem.adjustment:
                    return ResumeState(outdated=_NOT_ADJUSTED, invalid=True)
                new_warnings = tuple(text for text in said if code_of(text) in WARNINGS)
        except ValueError:  # it is refused now
            return ResumeState(outdated=_READ_DIFFERENTLY, invalid=True)
    return ResumeState(old if is_whole(sidecar, old) else None, new_warnings=new_warnings)


def _read_otherwise(old: Sidecar, stated: dict[str, Any]) -> str:
    """Stating what the files said anyway, as a table of inputs does, is no change."""
    before = old["Run"]["Reading"]
    for name in stated_as_read(old, stated):
        stated[name] = before.get(name)
    return differences(before, stated)


def _other_files(run: dict[str, Any], provenance: Provenance) -> str:
    """A file is the same if it has the same place or the same content."""

    def known(path: Path) -> bool:
        return str(path) in run["Files"] or provenance.digests[path] in run["Inputs"]

    job = provenance.job
    chosen = [path for one in job.runs for path in one.reading.files()]
    if any(map(known, job.paths)) and all(map(known, chosen)):
        return ""
    return f"it came from {', '.join(run['Files'][:6])}"
