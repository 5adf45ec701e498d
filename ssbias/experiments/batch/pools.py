"""The places where a job can run: this process, worker processes, or a dask cluster."""

import functools
import os
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol

import loky

from ssbias.experiments.batch.cluster import Cluster
from ssbias.experiments.batch.store import Result
from ssbias.experiments.batch.worker import ONE_THREAD as ONE_THREAD
from ssbias.experiments.batch.worker import WORKER_ENVIRONMENT, Work, perform, perform_pickled, pickled, serve
from ssbias.memory import require_room, room_for

_WORKER_BYTES = 500_000_000


class Pool(Protocol):
    def capacity(self) -> int:
        """How many jobs to keep under way."""

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]: ...

    def result(self, job: Future[list[Result]]) -> list[Result]:
        """Of a job that is done."""
        return job.result()

    def close(self) -> None:
        """Abandon whatever is still under way."""


def open_pool(workers: int, scheduler: Any) -> Pool:
    if scheduler is not None:
        return Cluster(scheduler)
    return Here() if workers == 1 else Processes(workers)


def usable_cores() -> int:
    """Fewer than there are, if memory cannot hold a worker for each."""
    return max(1, min(loky.cpu_count(), room_for(_WORKER_BYTES)))


def check_workers(workers: int, scheduler: Any) -> None:
    if scheduler is None and workers > 1:
        require_room(workers, _WORKER_BYTES, "workers")


class Here(Pool):
    def capacity(self) -> int:
        return 1

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        future: Future[list[Result]] = Future()
        future.set_result(perform(work, numbers))
        return future

    def close(self) -> None:
        pass


class Processes(Pool):
    """Loky starts workers afresh without running the user's script again, and takes functions from a notebook."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pickled = functools.lru_cache(maxsize=2)(pickled)
        self._executor = loky.ProcessPoolExecutor(
            workers, initializer=serve, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
        )

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        return self._executor.submit(perform_pickled, self._pickled(work), numbers)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)
