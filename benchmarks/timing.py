"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import pandas as pd

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median."""
    return statistics.median(timed(work)[0] for _ in range(repeats))


def print_with_geometric_mean(title: str, table: pd.DataFrame) -> None:
    means = np.exp(np.log(table).mean(skipna=False)).to_frame("geometric mean").T
    print(f"\n{title}\n{pd.concat([table, means]).to_string(float_format='{:.3g}'.format)}")
