"""Whether a result in the output folder still stands, and the record by which that is told."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fcstats._kinds import Kind
from fcstats._messages import differences, wording_of
from fcstats.group.members import neighbors_id
from fcstats.inputs.formats.contract import reading
from fcstats.pipeline.job import Job
from fcstats.pipeline.settings import Request
from fcstats.results.saved.atomic import checksum
from fcstats.results.saved.sidecar import (
    FORMAT_VERSION,
    NewerFormatError,
    Sidecar,
    is_whole,
    read_sidecar,
    sidecar_path,
)
from fcstats.series.timeseries import TimeSeries, cleaning_of

_STATED = (
    *("t_r", "time_axis", "variable", "run_lengths", "censor_value", "motion_format"),
    *("high_pass", "low_pass", "n_confounds", "radius"),
)


@dataclass(frozen=True)
class Earlier:
    standing: Sidecar | None = None  # of a result that is up to date
    outdated: str = ""  # why the one that is there must go
    untrue: bool = False  # it must go even if nothing takes its place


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

    def whose(self) -> dict[str, Any]:
        first = self.job.first
        return {
            "Files": [str(path) for path in self.digests],
            "Cohort": first.variant,
            "Identity": {
                "Subject": first.subject,
                "Scan": self.job.scan,
                "Family": first.family,
                "Guess": first.guess,
            },
        }

    def record(self, runs: list[TimeSeries]) -> dict[str, Any]:
        names = ("t_r", "high_pass", "low_pass", "n_confounds")
        read = {name: _once([getattr(run, name) or 0 for run in runs]) for name in names}
        read["time_axis"] = _once([run.history["time_axis"] for run in runs])
        return {
            "Reading": self.stated(),
            "Read": read,
            "ReadBy": FORMAT_VERSION,
            "Inputs": list(self.digests.values()),
            **self.whose(),
        }


def _digest(path: Path) -> str:
    if not path.is_file():
        with reading(path):  # which says what is there instead
            pass
    return checksum(path)


def _once(values: list[Any]) -> Any:
    """Give the one value that all runs share, or else each run's, as JSON would."""
    values = [list(value) if isinstance(value, tuple) else value for value in values]
    return values[0] if all(value == values[0] for value in values) else values


def earlier_result(
    provenance: Provenance,
    request: Request,
    kind: Kind,
    reread: Callable[[], tuple[TimeSeries, list[str]]] | None,
) -> Earlier:
    """Judge the result that is there, and refuse to replace one that was made in another way.

    `reread` gives the cleaned series, and the notices that reading it gave.
    """
    sidecar = sidecar_path(request.out, provenance.job.name, kind.name)
    try:
        old = read_sidecar(sidecar)
    except (FileNotFoundError, ValueError) as error:
        if isinstance(error, NewerFormatError) and not request.overwrite:
            raise
        return Earlier()  # absent or damaged, so not done
    run = old.get("Run", {})
    conflict = differences(run.get("Analysis", {}), request.analysis.record(kind))
    conflict = conflict or _read_otherwise(old, provenance.stated())
    conflict = conflict or _other_files(run, provenance)
    saved = request.template_for(provenance.job.first.variant, kind)
    if not conflict and saved and neighbors_id(old["Settings"]) != saved.fingerprint:
        conflict = "it has other neighbours"
    if conflict:
        if not request.overwrite:
            raise FileExistsError(
                f"{sidecar} holds a different result ({conflict}). Use another --out, or "
                "--overwrite."
            )
        return Earlier(outdated=conflict)

    digests, first_release = list(provenance.digests.values()), "Identity" not in run
    # The first release knew of fewer companions, and misread some inputs.
    n_series = len(provenance.job.runs)
    if first_release:
        same_series = run["Inputs"][:n_series] == digests[:n_series]
        unchanged = same_series and set(run["Inputs"]) <= set(digests)
    else:
        unchanged = run["Inputs"] == digests
    if not unchanged:
        return Earlier(outdated="its input has changed", untrue=True)
    if needs_rereading(run) and reread and not _read_alike(old, reread):
        return Earlier(outdated="an earlier fcstats read its input differently", untrue=True)
    return Earlier(old if is_whole(sidecar, old) else None)


def needs_rereading(run: dict[str, Any]) -> bool:
    """Each release has corrected how some inputs are read, so older results are checked once."""
    return bool(run.get("ReadBy", 0) < FORMAT_VERSION)


def _read_otherwise(old: Sidecar, stated: dict[str, Any]) -> str:
    """Stating what the files said anyway, as a table of inputs does, is no change."""
    run = old["Run"]
    before = run["Reading"]
    if "Read" in run:
        same = {name for name, value in run["Read"].items() if stated[name] == value}
    else:  # the first release kept no such record, and its results are read again instead
        same = {"high_pass", "low_pass", "n_confounds"}
        if before["time_axis"] is None:
            same.add("time_axis")
        if stated["t_r"] == old["Settings"]["t_r"]:
            same.add("t_r")
    for name in same:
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


def _read_alike(old: Sidecar, reread: Callable[[], tuple[TimeSeries, list[str]]]) -> bool:
    try:
        series, notices = reread()
    except ValueError:
        return False  # it is refused now
    settings = old["Settings"]
    now = cleaning_of(series) | {"preprocessing": series.history["preprocessing"]}
    if "mean_fd" in settings:
        now["mean_fd"] = series.history["mean_fd"]
    labels = list(settings["groups"] or old["Labels"])
    # Values that are now left out of a mean show only in the notices about them.
    before = set(map(wording_of, old["Run"]["Notices"]))
    news = set(map(wording_of, notices)) - before
    if old["Networks"] != (None if settings["groups"] else series.networks):
        return False
    if old.get("Coordinates") and not _same_places(old["Coordinates"], series):
        return False
    return not news and labels == series.labels and all(settings[k] == v for k, v in now.items())


def _same_places(saved: list[Any], series: TimeSeries) -> bool:
    before = np.array(saved, dtype=float)
    return series.coords is not None and np.array_equal(before, series.coords, equal_nan=True)
