"""The places where a job can run: this process, worker processes, or a dask cluster."""

import functools
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, Protocol

import cloudpickle
import loky
import psutil
import threadpoolctl

from ssbias.errors import InputError
from ssbias.experiments.batch.store import Result, Row
from ssbias.memory import require_room, room_for

Work = Callable[[Sequence[int]], list[list[Row]]]  # from replicates' numbers to each one's rows

# The matrices are small, so a second thread only takes a core from another worker.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "PJRT_NPROC"), "1")
WORKER_ENVIRONMENT = ONE_THREAD | {"JAX_PLATFORMS": "cpu"}
_WORKER_BYTES = 500_000_000
_CONNECTION_SECONDS = 10


class Pool(Protocol):
    def capacity(self) -> int:
        """How many jobs to keep under way."""

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]: ...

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


class Here:
    def capacity(self) -> int:
        return 1

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        future: Future[list[Result]] = Future()
        future.set_result(_perform(work, numbers))
        return future

    def close(self) -> None:
        pass


class Processes:
    """Loky starts workers afresh without running the user's script again, and takes functions from a notebook."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pickled = functools.lru_cache(maxsize=2)(cloudpickle.dumps)
        self._executor = loky.ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
        )

    def capacity(self) -> int:
        return 2 * self._workers

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        return self._executor.submit(_perform_pickled, self._pickled(work), numbers)

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


class Cluster:
    """`scheduler` is an address, a cluster object, or a `Client`, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("A scheduler needs dask. Install it with: pip install 'ssbias[cluster]'") from None
        self._is_ours = not isinstance(scheduler, Client)
        if not scheduler:  # dask would start a cluster of its own
            raise InputError("The scheduler's address is empty.")
        try:
            ours = functools.partial(Client, timeout=_CONNECTION_SECONDS, set_as_default=False)
            self._client = ours(scheduler) if self._is_ours else scheduler
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"Cannot reach a dask scheduler at {scheduler}: {error}") from None
        self._pickled = functools.lru_cache(maxsize=2)(cloudpickle.dumps)
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        # Asked anew each time, since a queueing system adds workers as they are granted.
        return 2 * max(1, sum(self._client.nthreads().values()))

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        return self._executor.submit(_perform_pickled, self._pickled(work), numbers)

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._is_ours:
            self._client.close()


def _perform(work: Work, numbers: Sequence[int]) -> list[Result]:
    with _linear_algebra().limit(limits=1):
        start = time.process_time()
        replicates = work(numbers)
        seconds = (time.process_time() - start) / len(numbers)
    return [Result(rows, seconds) for rows in replicates]


_unpickled = functools.lru_cache(maxsize=2)(pickle.loads)


def _perform_pickled(work: bytes, numbers: Sequence[int]) -> list[Result]:
    return _perform(_unpickled(work), numbers)


@functools.cache
def _linear_algebra() -> threadpoolctl.ThreadpoolController:
    import scipy.linalg  # noqa: F401  JAX borrows its LAPACK, which must be loaded before it can be limited

    return threadpoolctl.ThreadpoolController()


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def watch() -> None:
        try:
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
