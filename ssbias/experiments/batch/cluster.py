"""Running jobs on a dask cluster, and saying what went wrong with it."""

import functools
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from typing import Any

from ssbias.errors import InputError
from ssbias.experiments.batch.store import Result
from ssbias.experiments.batch.worker import Installation, Work, pickled
from ssbias.progress import notify

_CONNECTION_SECONDS = 10
_ANSWER_SECONDS = 120
_REMINDER_SECONDS = 600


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
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"Cannot reach a dask scheduler at {scheduler}: {error}") from None
        if self._client.scheduler is None:
            raise InputError("The dask client is closed.")
        self._address = self._client.scheduler.address
        self._pickled = functools.lru_cache(maxsize=2)(pickled)
        self._executor = self._client.get_executor(pure=False)
        self._job = _job_from(*Installation.current())
        self._reminded = -math.inf

    def capacity(self) -> int:
        # Asked anew each time, since a queueing system adds workers as they are granted.
        with self._connected():
            threads = sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        if not threads and time.monotonic() > self._reminded + _REMINDER_SECONDS:
            self._reminded = time.monotonic()
            notify(f"Waiting: the dask scheduler at {self._address} has no workers. Start some, or stop with Ctrl-C.")
        return 2 * max(1, threads)  # an adaptive cluster asks for workers only when it has jobs

    def submit(self, work: Work, numbers: Sequence[int]) -> Future[list[Result]]:
        sent = self._pickled(work)
        with self._connected():
            return self._executor.submit(self._job, sent, numbers)

    def result(self, job: Future[list[Result]]) -> list[Result]:
        from distributed import KilledWorker

        try:
            return job.result()
        except KilledWorker as error:  # dask has already tried other workers
            raise InputError(
                f"A replicate keeps killing the cluster's workers, last {error.last_worker.address}, perhaps for lack "
                "of memory. Finished replicates are safe; see the workers' logs, give each more memory, and run again."
            ) from None
        except ImportError as error:
            raise InputError(
                f"A dask worker lacks ssbias or what it needs, or has another version: {error}. "
                "Install the same versions on all nodes, restart their workers, and run again."
            ) from None
        except CancelledError:
            raise self._lost() from None

    def close(self) -> None:
        self._executor.shutdown(wait=False)
        if self._is_ours:
            # Closing a client that is trying to reconnect logs a traceback, which would bury our own message.
            log = logging.getLogger("distributed.client")
            was_disabled, log.disabled = log.disabled, True
            try:
                self._client.close()
            finally:
                log.disabled = was_disabled

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # What a client raises once it has lost its scheduler depends on how far it has got in finding out.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from None
            raise

    def _lost(self) -> InputError:
        return InputError(
            f"The dask scheduler at {self._address} was lost or restarted. "
            "Finished replicates are safe; run again when it is back."
        )


def _job_from(host: str, pid: int, versions: dict[str, str]) -> Callable[[bytes, Sequence[int]], list[Result]]:
    """A closure is sent as code, so that a node without this version of ssbias can at least open it, and say so."""

    def ssbias_job(work: bytes, numbers: Sequence[int]) -> list[Any]:
        from ssbias.experiments.batch.worker import join, perform_pickled

        join(host, pid, versions)
        return perform_pickled(work, numbers)

    return ssbias_job
