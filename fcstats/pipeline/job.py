"""What there is to do: jobs, each of one run or of one subject's pooled runs."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from fcstats._messages import collect_notices, recording_notices
from fcstats.inputs.formats.suffixes import suffix_of
from fcstats.inputs.loading.reading import ReadOptions
from fcstats.inputs.loading.scan import files_of, read_series
from fcstats.inputs.loading.seed_runs import SeedRun, open_seed_run, with_seeds
from fcstats.inputs.producers.events import FoundEvents, condition_files, find_events
from fcstats.inputs.producers.record import Record
from fcstats.inputs.producers.scans import joined, split_scan
from fcstats.series.timeseries import TimeSeries


@dataclass(frozen=True)
class Run:
    """One scan: what its producer says of it, and what the user says."""

    record: Record
    reading: ReadOptions
    restated: bool = False  # the user said whose it is

    @property
    def confounds(self) -> Path | None:
        return self.reading.confounds or self.record.confounds

    @property
    def outliers(self) -> Path | None:
        return self.reading.outliers or self.record.outliers

    @cached_property
    def events(self) -> FoundEvents:
        stated = self.reading.events
        return find_events(self.record) if stated is None else FoundEvents(stated)

    def event_files(self) -> list[Path]:
        """List the files that hold its events. A folder stands for those in it."""
        each = (condition_files(x) or [x] if x.is_dir() else [x] for x in self.events.files)
        return list(chain(*each))

    def open(self, header_only: bool = False) -> tuple[TimeSeries, SeedRun | None]:
        """Return its regions' series; or its seeds' and a sample's, with the image behind them."""
        stated = self.reading
        if not stated.seeds:
            return read_series(self.record, stated, header_only=header_only), None
        with recording_notices() as warnings:
            opened = open_seed_run(self.record, stated, header_only)
            [run] = with_seeds([opened], list(stated.seeds), stated.radius, header_only)
        run.series.history["warnings"] = warnings
        return run.series, run

    def peek(self, header_only: bool = True) -> TimeSeries | None:
        """Read it quietly. If that fails, its job will say why."""
        try:
            with collect_notices():
                return self.open(header_only)[0]
        except (ValueError, OSError):
            return None

    def companions(self) -> list[Path]:
        found = (self.confounds, self.record.motion, self.outliers, *self.record.sidecars)
        return [path for path in (*found, *self.event_files()) if path]


@dataclass(frozen=True)
class Job:
    name: str
    runs: tuple[Run, ...]
    condition: str = ""  # whose volumes alone are tested

    def in_condition(self, condition: str) -> "Job":
        return replace(self, name=_with_condition(self.name, condition), condition=condition)

    @property
    def variant(self) -> str:
        """Each condition is a variant of its own among the results."""
        return _with_condition(self.first.variant, self.condition)

    @property
    def family(self) -> str:
        return _with_condition(self.first.family, self.condition)

    @property
    def first(self) -> Record:
        return self.runs[0].record

    @property
    def subject(self) -> str:
        return self.first.subject

    @property
    def scan(self) -> str:
        return "+".join(run.record.scan for run in self.runs)

    @property
    def paths(self) -> list[Path]:
        return [path for run in self.runs for path in files_of(run.record, run.reading)]

    def files(self) -> list[Path]:
        """List every file that the results depend on, the series first."""
        others = (path for run in self.runs for path in (*run.reading.files(), *run.companions()))
        return list(dict.fromkeys([*self.paths, *others]))


@dataclass(frozen=True)
class Workload:
    """What a search of the user's inputs has found."""

    jobs: list[Job]
    passed_over: Sequence[Record] = ()
    doubts: Sequence[str] = ()
    everyone: Sequence[Job] = ()  # the cohort that the jobs were picked from, if they were


def by_variant(jobs: Iterable[Job]) -> list[list[Job]]:
    variants = defaultdict(list)
    for job in jobs:
        variants[job.first.variant].append(job)
    return list(variants.values())


def file_bytes(job: Job) -> int:
    return sum(path.stat().st_size for path in job.paths if path.is_file())


def make_jobs(runs: list[Run], pool: bool) -> list[Job]:
    if not pool:
        return _named_apart([Job(run.record.name, (run,)) for run in runs])
    pooled = defaultdict(list)
    for run in runs:
        pooled[run.record.subject, run.record.variant].append(run)
    return _named_apart([Job(_pooled_name(some), tuple(some)) for some in pooled.values()])


def _pooled_name(runs: list[Run]) -> str:
    """Keep the words that all the runs' names share."""
    record = runs[0].record
    if any(run.restated for run in runs):
        return file_safe(joined(f"sub-{record.subject}", record.variant))
    first, *others = (split_scan(run.record.name)[1].split("_") for run in runs)
    shared = "_".join(word for word in first if all(word in words for words in others))
    return shared or record.name


def file_safe(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text)


def _with_condition(text: str, condition: str) -> str:
    word = f"condition-{file_safe(condition)}" if condition else ""
    return "_".join(filter(None, [text, word]))


def _named_apart(jobs: list[Job]) -> list[Job]:
    """Add what tells clashing inputs apart. Case does not count: some file systems ignore it."""
    clashes: defaultdict[str, list[Path]] = defaultdict(list)
    for job in jobs:
        clashes[job.name.casefold()].append(job.first.path)
    roots = {key: os.path.commonpath([p.parent for p in paths]) for key, paths in clashes.items()}
    mixed = {key for key, paths in clashes.items() if len(set(map(suffix_of, paths))) > 1}
    taken = Counter(job.name.casefold() for job in jobs)
    named = []
    for job in jobs:
        key, path = job.name.casefold(), job.first.path
        if len(clashes[key]) > 1:
            words = [job.name, *path.parent.relative_to(roots[key]).parts]
            if key in mixed:
                words.append(suffix_of(path).replace(".", ""))
            if clashes[key].count(path) > 1:
                words.append(file_safe(job.runs[0].reading.variable or "").strip("_"))
            name = "_".join(filter(None, words))
            while taken[name.casefold()]:
                name += "+"
            taken[name.casefold()] += 1
            job = replace(job, name=name)
        named.append(job)
    return named
