"""What a run will take in time, memory and disk, and whether this machine has that.

The factors are rough; `benchmarks/scale.py` checks them against measured runs.
"""

import shutil
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from fcstats._kinds import Kind
from fcstats._memory import free_for_one, in_bytes
from fcstats._messages import capital
from fcstats.engine.threads import serial_blas
from fcstats.pipeline.job import Job, file_bytes
from fcstats.pipeline.settings import Analysis
from fcstats.series.timeseries import MAX_VOLUMES, TimeSeries

PROCESS_BYTES = 2.2e8
_START_SECONDS, _KERNEL_SECONDS = 2.0, 0.8
_KERNEL_BYTES = 2.2e8
_TASK_SECONDS = 6e-8  # for each pair of a run's volumes, to work out what the removal costs
_TASK_BYTES = 1.2e4  # for each volume: the regressors at every shift, and a block of the covariance
_FAST_COST = 0.45  # in place of `Kind.cost`, for the fast test of pairs
_REFERENCE_SECONDS = 4.5e-3  # what `_slowness` takes on the machine that the factors assume


@dataclass(frozen=True)
class Size:
    """One input, as far as its cost goes."""

    n_regions: int
    n_volumes: int
    n_nodes: int  # networks, where those are tested
    order: float = 4.0
    file_bytes: int = 0
    n_seeds: int = 0  # the regions are then an image's voxels or vertices
    task_runs: tuple[int, ...] = ()  # the lengths of the runs that have events

    @classmethod
    def of(cls, job: Job, runs: list[TimeSeries], analysis: Analysis) -> "Size":
        first, most = runs[0], analysis.max_volumes or MAX_VOLUMES
        lengths = [sum(min(n, most) for n in run.run_lengths) for run in runs]
        tasks = tuple(n for n, run in zip(lengths, job.runs, strict=True) if run.events.files)
        seeds = first.history.get("seeds", ())
        n_regions = n_nodes = first.history["n_elements"] if seeds else len(first.labels)
        if analysis.groups and first.networks:
            n_nodes = len(set(first.networks))
        about = {"file_bytes": file_bytes(job), "n_seeds": len(seeds)}
        return cls(n_regions, sum(lengths), n_nodes, task_runs=tasks, **about)


@dataclass(frozen=True)
class Cost:
    serial: float = 0.0  # seconds on one thread
    parallel: float = 0.0  # seconds on one thread that several can share
    memory: float = 0.0  # bytes beyond the process's own
    disk: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(
            self.serial + other.serial,
            self.parallel + other.parallel,
            max(self.memory, other.memory),
            self.disk + other.disk,
        )


def cost_of(size: Size, kind: Kind, compact: bool, test: str = "modified") -> Cost:
    testing = _of_testing(size, kind, compact, test)
    seconds = sum(_TASK_SECONDS * n * (n + 1000) for n in size.task_runs)
    memory = testing.memory + _TASK_BYTES * max(size.task_runs, default=0)
    return replace(testing, serial=testing.serial + seconds, memory=memory)


def _of_testing(size: Size, kind: Kind, compact: bool, test: str) -> Cost:
    cells, values = size.n_nodes**2, size.n_regions * size.n_volumes
    if size.n_seeds:
        tests: float = size.n_seeds * size.n_regions
        # A masked image, which is held in memory, has data in about a quarter of its voxels.
        work = 1e-9 * values * (15 + kind.cost * size.n_seeds)
        return Cost(0.5 + 1e-8 * size.file_bytes, work, 1.2 * values + 64 * tests, 12 * tests + 2e4)
    tests = cells if kind.each_way else cells / 2
    if size.n_nodes < size.n_regions:  # each test pairs up to 25 components
        per_volume: float = 25 * (160 * size.order if kind.is_granger else 60)
    elif kind.is_granger:
        per_volume = kind.cost * size.order * (1 + size.order / 27)
        if test == "fast" and not kind.conditional:
            per_volume = _FAST_COST * size.order * (1 + size.order / 7)
    else:
        per_volume = kind.cost
    n_matrices = 4 + kind.is_granger + len(kind.further_matrices)
    # A graph keeps anything from none of its edges to all, at 190 bytes each.
    disk = 8.5 * (n_matrices - 1) * tests if compact else 20 * n_matrices * cells + 60 * tests
    writing = 8e-9 * disk
    kernel = _KERNEL_BYTES if kind.is_granger else 0
    return Cost(
        serial=0.05 + writing + 4e-7 * tests + 2e-7 * values + 3e-9 * size.file_bytes,
        parallel=1e-9 * per_volume * tests * size.n_volumes + 4e-7 * tests,
        memory=kernel + (105 if kind.is_granger else 66) * cells + 60 * values,
        disk=disk + 2e4,
    )


def seconds(costs: list[Cost], cores: int, workers: int, compiled: bool) -> float:
    total = sum(costs, Cost())
    start = _START_SECONDS + _KERNEL_SECONDS * compiled
    work = total.serial / workers + total.parallel / cores
    return _slowness() * (start * (2 if workers > 1 else 1) + work)


@cache
def _slowness() -> float:
    """Time a little arithmetic, against the machine that the factors came from."""
    x, times = np.random.default_rng(0).random((200, 1024)), []
    with serial_blas:
        for _ in range(5):
            start = time.perf_counter()
            np.fft.rfft(x), x @ x.T, np.sort(x), np.log(x)
            times.append(time.perf_counter() - start)
    return min(times) / _REFERENCE_SECONDS


def check_memory(size: Size, kind: Kind) -> None:
    def needed(n: int) -> float:
        return cost_of(Size(n, size.n_volumes, min(n, size.n_nodes)), kind, True).memory

    free = free_for_one()
    if not size.n_seeds and needed(size.n_regions) > free:
        by_networks = "; or test between networks with --groups" if not kind.signed else ""
        raise ValueError(
            f"{capital(kind.title)} between {size.n_regions:,} regions needs "
            f"about {in_bytes(needed(size.n_regions))} of memory, and {in_bytes(free)} is free. "
            f"About {_most(needed, free, size.n_regions):,} regions would fit{by_networks}."
        )


def _most(needed: Callable[[int], float], free: float, n: int) -> int:
    while n > 1 and needed(n) > free:
        n = int(0.95 * n)
    return int(float(f"{n:.2g}")) if n > 99 else n


def free_disk(folder: Path) -> int:
    return shutil.disk_usage(next(p for p in (folder, *folder.parents) if p.exists())).free


def in_time(seconds: float) -> str:
    if seconds >= 5400:
        return f"{seconds / 3600:.1f} h"
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{seconds:.0f} s"
