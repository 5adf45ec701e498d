"""Deciding which replicates to run, and seeing them through."""

import dataclasses
import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssbias.errors import InputError
from ssbias.experiments.batch.pools import Pool, Work, check_workers, open_pool
from ssbias.experiments.batch.store import Result, Row, Store
from ssbias.memory import require_room
from ssbias.progress import progress_bar

Replicate = Callable[[int], list[Row]]

_RESTARTS = 3  # in a row, with no result between them
_LEAST_BYTES = 500  # of a replicate's rows


@dataclasses.dataclass(frozen=True, eq=False)
class Vectorised:
    """A scenario that runs up to `size` replicates in one call."""

    work: Work
    size: int


class Batch(NamedTuple):
    table: pd.DataFrame  # `scenario` (its position), `replicate`, `kept`, and the rows' own columns
    cpu_seconds: float  # over all the sittings that it took


def run_batch(
    scenarios: Sequence[Replicate | Vectorised],
    replicates: int,
    store: Store,
    *,
    max_discards: int = 0,
    workers: int = 1,
    scheduler: Any = None,
    progress: str | None = "Replicates",
) -> Batch:
    """Run replicates 1, 2, ... of each scenario, unless the store already has them.

    A scenario turns a replicate's number into rows, and must depend on nothing else that varies. A replicate with a
    row whose `converged` is false is not `kept`; the next unused number replaces it, at most `max_discards` times.
    """
    check_counts(replicates=(replicates, 1), max_discards=(max_discards, 0), workers=(workers, 1))
    check_workers(workers, scheduler)
    require_room(replicates, len(scenarios) * _LEAST_BYTES, "replicates")
    queues = [_Queue(at, _vectorised(each), store, replicates, max_discards) for at, each in enumerate(scenarios)]
    # The bar covers only this sitting's work, so that its estimate of the time left is right.
    with progress_bar(progress or "", sum(queue.lacking for queue in queues), shown=progress is not None) as advance:
        fruitless = 0
        while any(queue.waiting for queue in queues):
            try:
                with closing(open_pool(workers, scheduler)) as pool:
                    store.claim()
                    for gained in _drain(queues, pool):
                        fruitless = 0
                        advance(gained)
            except BrokenExecutor:
                if (fruitless := fruitless + 1) > _RESTARTS:
                    raise InputError(
                        "The workers keep dying, perhaps for lack of memory. Finished replicates are safe; "
                        "run again with fewer workers."
                    ) from None
    tables, seconds = zip(*(queue.collect() for queue in queues), strict=True)
    return Batch(pd.concat(tables, ignore_index=True), sum(seconds))


def check_counts(**counts: tuple[Any, int]) -> None:
    """Each argument is a value and the least that it may be."""
    for name, (value, least) in counts.items():
        if not hasattr(value, "__index__") or operator.index(value) < least:
            raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")


class _Queue:
    """One scenario's replicates, numbered a job ahead of need. The numbers that it ends up using do not depend on the
    order in which they finish."""

    def __init__(self, position: int, scenario: Vectorised, store: Store, replicates: int, max_discards: int) -> None:
        self.scenario = scenario
        self.waiting: deque[int] = deque()
        self.lacking = replicates  # converged ones
        self._position, self._store = position, store
        self._last, self._limit = 0, replicates + max_discards
        self._unfinished = 0  # waiting or running
        self._refill()

    def take(self) -> list[int]:
        numbers = [self.waiting.popleft() for _ in range(min(self.scenario.size, len(self.waiting)))]
        self._refill()
        return numbers

    def record(self, number: int, result: Result) -> bool:
        """Whether that is one replicate fewer to wait for."""
        self._store.write(self._position, number, result)
        self._unfinished -= 1
        self.lacking -= result.converged
        self._refill()
        return result.converged

    def collect(self) -> tuple[pd.DataFrame, float]:
        rows, seconds = [], 0.0
        for number in range(1, self._last + 1):
            if (result := self._store.read(self._position, number)) is None:
                raise InputError(f"Results vanished from {self._store.folder} during the run. Run it again.")
            labels = {"scenario": self._position, "replicate": number, "kept": result.converged}
            rows += [labels | {key: _restored(value) for key, value in row.items()} for row in result.rows]
            seconds += result.cpu_seconds
        return pd.DataFrame(rows), seconds

    def _refill(self) -> None:
        """Go on through the numbers, past those that the store has, until a job's worth are waiting."""
        while len(self.waiting) < self.scenario.size and self._unfinished < self.lacking and self._last < self._limit:
            self._last += 1
            if (known := self._store.read(self._position, self._last)) is None:
                self.waiting.append(self._last)
                self._unfinished += 1
            else:
                self.lacking -= known.converged


def _drain(queues: Sequence[_Queue], pool: Pool) -> Iterator[bool]:
    """Run what is waiting, a few jobs at a time. Jobs that are cut short go back to their queues."""
    running: dict[Future[list[Result]], tuple[_Queue, list[int]]] = {}
    try:
        while True:
            room = pool.capacity()
            for queue in queues:
                while queue.waiting and len(running) < room:
                    numbers = queue.take()
                    try:
                        running[pool.submit(queue.scenario.work, numbers)] = queue, numbers
                    except BrokenExecutor:
                        queue.waiting.extend(numbers)
                        raise
            if not running:
                return
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                results = pool.result(future)
                queue, numbers = running.pop(future)
                yield from map(queue.record, numbers, results)
    finally:
        for queue, numbers in running.values():
            queue.waiting.extend(numbers)


def _vectorised(scenario: Replicate | Vectorised) -> Vectorised:
    if isinstance(scenario, Vectorised):
        return scenario
    return Vectorised(lambda numbers: [scenario(number) for number in numbers], 1)


def _restored(value: Any) -> Any:
    """JSON has made lists of arrays, and null of NaN."""
    if isinstance(value, list):
        return np.array(value, dtype=float)
    return np.nan if value is None else value
