"""Run jobs here, in local processes, or on a Dask cluster. Each yields outcomes as they finish."""

import logging
import os
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from joblib import Parallel, delayed, parallel_config

from fcstats.pipeline.job import Job
from fcstats.pipeline.orphans import follow
from fcstats.pipeline.settings import Request
from fcstats.pipeline.summary import FAILED, Outcome, one_line
from fcstats.pipeline.worker import Listener, run_job

N_PICTURED = 4  # inputs whose own matrices the report shows
_CONNECT_SECONDS = 15
_PATIENCE_SECONDS = 5  # before saying that a cluster has no worker


@dataclass(frozen=True)
class Cores:
    count: int  # in all, or on Dask for each input
    workers: int = 1
    scheduler: str | None = None


def execute(
    jobs: list[Job], request: Request, cores: Cores, listener: Listener
) -> Iterator[list[Outcome]]:
    tasks = {job: number < N_PICTURED for number, job in enumerate(jobs)}
    if cores.scheduler:
        return _on_dask(tasks, request, cores.count, cores.scheduler, listener)
    if cores.workers == 1:
        return (run_job(job, request, cores.count, tasks[job], listener) for job in jobs)
    return _in_processes(tasks, request, cores)


def _failed(job: Job, request: Request, message: str) -> list[Outcome]:
    return [Outcome(job.name, kind, FAILED, message) for kind in request.kinds]


def _work(job: Job, request: Request, threads: int, pictured: bool) -> tuple[Job, list[Outcome]]:
    return job, run_job(job, request, threads, pictured)


def _in_processes(
    tasks: dict[Job, bool], request: Request, cores: Cores
) -> Iterator[list[Outcome]]:
    workers, suspects = cores.workers, 0
    while tasks:
        # A dying worker takes the pool with it. Retry what was in flight alone, to find the cause.
        batch = list(tasks)[:1] if suspects else list(tasks)
        calls = [delayed(_work)(job, request, cores.count // workers, tasks[job]) for job in batch]
        try:
            with parallel_config("loky", inner_max_num_threads=1):
                pool = Parallel(
                    workers,
                    return_as="generator_unordered",
                    batch_size=1,
                    initializer=follow,
                    initargs=(os.getpid(),),
                )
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
    tasks: dict[Job, bool], request: Request, threads: int, address: str, listener: Listener
) -> Iterator[list[Outcome]]:
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            '--scheduler needs Dask. Install it from the source folder: pip install ".[dask]"'
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)  # its tracebacks are not ours
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise ValueError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    try:
        futures = {
            client.submit(run_job, job, request, threads, pictured, pure=False): job
            for job, pictured in tasks.items()
        }
        staffed, said = time.monotonic(), False
        while futures:
            if _count_workers(client, address):
                staffed, said = time.monotonic(), False
            elif not said and time.monotonic() - staffed > _PATIENCE_SECONDS:
                listener.warn(
                    None, f"No worker has joined the Dask scheduler at {address}. Waiting."
                )
                said = True
            for future in [future for future in futures if future.done()]:
                job = futures.pop(future)
                try:
                    yield future.result()
                except Exception as error:  # Dask gave up, after several workers died on it
                    _count_workers(client, address)
                    yield _failed(job, request, one_line(error))
            time.sleep(0.2 if futures else 0)
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _count_workers(client: Any, address: str) -> int:
    try:
        if client.status == "running":
            return len(client.nthreads())
    except Exception:  # a lost connection shows as one of many errors
        pass
    raise ValueError(
        f"The Dask scheduler at {address} was lost. What was finished is saved: run the same "
        "command again to go on."
    )
