"""Refuse, before any computing, a run that cannot finish; and choose how many workers fit."""

import os
import tempfile
from pathlib import Path

from fcstats._kinds import KINDS
from fcstats._memory import free_memory, in_bytes
from fcstats._messages import counted, notify
from fcstats.pipeline import cost
from fcstats.pipeline.cost import Cost, Size
from fcstats.pipeline.job import Job, by_variant, file_bytes
from fcstats.pipeline.settings import Request
from fcstats.results.saved.sidecar import sidecar_path


def check_writable(out: Path) -> None:
    """Try a nameless file in the folder, or in the nearest one that is there."""
    nearest = next(path for path in (out, *out.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise ValueError(
            f"{out} cannot be written ({error.strerror}). Give another --out."
        ) from None


def has_results(job: Job, request: Request) -> list[bool]:
    return [sidecar_path(request.out, job.name, kind).exists() for kind in request.kinds]


def sample_sizes(jobs: list[Job], request: Request) -> list[Size]:
    """Size each job that has work left, by a typical one of its variant."""
    sizes = []
    unfinished = (job for job in jobs if not all(has_results(job, request)))
    for some in by_variant(sorted(unfinished, key=file_bytes)):
        typical = some[len(some) // 2]
        runs = [series for run in typical.runs if (series := run.peek())]
        if len(runs) == len(typical.runs):
            sizes += [Size.of(typical, runs, request.analysis)] * len(some)
    return sizes


def job_cost(size: Size, request: Request, compact: bool) -> Cost:
    return sum((cost.cost_of(size, KINDS[kind], compact) for kind in request.kinds), Cost())


def check_fits(sizes: list[Size], request: Request, local: bool) -> None:
    if local and len(set(sizes)) == 1:  # among several, one that is too large fails alone
        for kind in request.kinds:
            cost.check_memory(sizes[0], KINDS[kind])
    needed, packed = (
        sum(job_cost(size, request, compact).disk for size in sizes)
        for compact in (request.compact, True)
    )
    free = cost.free_disk(request.out)
    if needed > free:
        remedy = f"About {counted(int(len(sizes) * free / needed), 'input')} would fit"
        if packed < needed:
            remedy += f"; with --compact, all need {in_bytes(packed)}"
        raise ValueError(
            f"The results need about {in_bytes(needed)}, and {in_bytes(free)} is free in "
            f"{request.out}. {remedy}."
        )


def count_workers(sizes: list[Size], request: Request, n_jobs: int, cores: int) -> int:
    """Count one input for each core, as far as memory allows. The other cores go to threads."""
    each = max((job_cost(size, request, True).memory for size in set(sizes)), default=0)
    wanted = min(cores, n_jobs)
    fitting = max(1, int(free_memory() / (cost.PROCESS_BYTES + each)))
    if fitting < wanted:
        notify(
            "short-of-memory",
            f"Memory allows {counted(fitting, 'input')} at a time, at about "
            f"{in_bytes(cost.PROCESS_BYTES + each)} each.",
        )
    return min(wanted, fitting)
