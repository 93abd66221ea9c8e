"""Run jobs here, in local processes, or on a Dask cluster. Each yields outcomes as they finish."""

import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from functools import cache

from joblib import Parallel, delayed, parallel_config

from fcstats.engine.threads import worker_count
from fcstats.pipeline.job import Job
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary import FAILED, Outcome, one_line
from fcstats.pipeline.worker import Announce, KindProgress, run_job

N_PICTURED = 6  # inputs whose own matrices the report shows
_CONNECT_SECONDS = 15


def execute(
    jobs: list[Job],
    request: Request,
    n_jobs: int | None,
    scheduler: str | None,
    progress: KindProgress | None,
    announce: Announce | None,
) -> Iterator[list[Outcome]]:
    tasks = {job: number < N_PICTURED for number, job in enumerate(jobs)}
    if scheduler:
        return _on_dask(tasks, request, n_jobs or 1, scheduler)
    cores = worker_count(n_jobs)
    if min(cores, len(jobs)) == 1:
        return (
            run_job(job, request, cores, pictured, progress, announce)
            for job, pictured in tasks.items()
        )
    return _in_processes(tasks, request, cores)


def _failed(job: Job, request: Request, message: str) -> list[Outcome]:
    return [Outcome(job.name, kind, FAILED, message) for kind in request.kinds]


@cache
def _follow_parent(parent: int) -> None:
    """End this worker if the command is killed, so that it cannot race a resumed run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


def _work(
    job: Job, request: Request, threads: int, pictured: bool, parent: int
) -> tuple[Job, list[Outcome]]:
    _follow_parent(parent)
    return job, run_job(job, request, threads, pictured)


def _in_processes(tasks: dict[Job, bool], request: Request, cores: int) -> Iterator[list[Outcome]]:
    workers = min(cores, len(tasks))
    suspects = 0
    while tasks:
        # A dying worker takes the pool with it. Retry what was in flight alone, to find the cause.
        batch = list(tasks)[:1] if suspects else list(tasks)
        calls = [delayed(_work)(j, request, cores // workers, tasks[j], os.getpid()) for j in batch]
        try:
            with parallel_config("loky", inner_max_num_threads=1):
                pool = Parallel(workers, return_as="generator_unordered", batch_size=1)
            for job, outcomes in pool(calls):
                del tasks[job]
                yield outcomes
        except BrokenExecutor:
            if suspects:
                del tasks[batch[0]]
                yield _failed(batch[0], request, "Its worker process died. Is there enough memory?")
            else:
                suspects = 2 * workers + 1
        suspects = max(suspects - 1, 0)


def _on_dask(
    tasks: dict[Job, bool], request: Request, threads: int, address: str
) -> Iterator[list[Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask. Install it from the source folder: pip install ".[dask]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        futures = {
            client.submit(run_job, job, request, threads, pictured, pure=False): job
            for job, pictured in tasks.items()
        }
        for future in as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                yield future.result()
            except Exception as error:  # Dask gave up, after several workers died on it
                yield _failed(job, request, one_line(error))
