"""Threads that share out an engine's work, with BLAS held to one thread each."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from numbers import Integral
from typing import Any

import joblib
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from fcstats._messages import option

Map = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]
Progress = Callable[[int, int], None]

_cpu_count = cache(joblib.cpu_count)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _SerialBlas:
    """BLAS limits are global, so overlapping calls share one, and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed before."""
        with self._lock:
            if not self._users:
                counts = [library["num_threads"] for library in _blas().info()]
                self._allowed = min(counts, default=_cpu_count())
                self._limit = _blas().limit(limits=1)
            self._users += 1
            return self._allowed

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()


class Tracker:
    """Adds up what threads have done, and tells `progress` of it."""

    def __init__(self, total: int, progress: Progress | None) -> None:
        self._done, self._total, self._progress, self._lock = 0, total, progress, threading.Lock()

    def add(self, count: int) -> None:
        if self._progress:
            with self._lock:
                self._done += count
                self._progress(self._done, self._total)


def worker_count(n_jobs: int | None) -> int:
    """Read `n_jobs` as joblib does, except that None means every core that BLAS may use."""
    if n_jobs is None:
        with serial_blas as allowed:
            return min(allowed, _cpu_count())
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"{option('n_jobs')} must be a number of threads, or -1 for all cores; got {n_jobs!r}."
        )
    return int(n_jobs) if n_jobs > 0 else max(1, _cpu_count() + 1 + int(n_jobs))


def serial_map(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


def _shared_map(
    pool: ThreadPoolExecutor, function: Callable[[Any], Any], items: Iterable[Any]
) -> list[Any]:
    """Work beside the pool instead of waiting for it: waking a thread is slow for short tasks."""
    tasks = {pool.submit(function, item): item for item in items}
    # A task can be cancelled only if the pool has not begun it.
    done_here = {task: function(item) for task, item in tasks.items() if task.cancel()}
    return [done_here[task] if task in done_here else task.result() for task in tasks]


@contextmanager
def parallel_map(n_jobs: int | None) -> Iterator[Map]:
    """Return a threaded `map`. Work is cut up alike for any `n_jobs`, so results are identical."""
    workers = worker_count(n_jobs)
    with serial_blas:
        if workers == 1:
            yield serial_map
            return
        pool = ThreadPoolExecutor(workers - 1)
        try:
            yield partial(_shared_map, pool)
        finally:
            pool.shutdown(cancel_futures=True)
