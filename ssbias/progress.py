"""How long work is getting on, for terminals and notebooks."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from ssbias.terminal import printable

_PATIENCE = 1.0  # seconds of silence that nobody minds
_TICK = 0.25
_bars: list[Any] = []  # those that are open; None for one that the caller has hidden


def is_watched() -> bool:
    """Whether stderr is a terminal or a notebook, and ours. A worker process inherits its parent's."""
    if not (type(sys.stderr).__module__.startswith("ipykernel") or (sys.stderr and sys.stderr.isatty())):
        return False
    import multiprocessing

    return multiprocessing.parent_process() is None


@contextmanager
def progress_bar(description: str, total: float = 1.0, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar. Nothing is shown when the output goes to a file."""
    if not (shown and is_watched()):
        with _opened(None):
            yield lambda _: None
        return
    from tqdm import tqdm  # its plain bar needs no widgets in Jupyter

    layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"
    title = printable(description, sys.stderr)
    with tqdm(desc=title, total=total, bar_format=layout, leave=False, ncols=80) as bar, _opened(bar):
        yield lambda amount: bar.update(min(amount, total - bar.n))


def notify(sentence: str) -> None:
    """Above any bar. It is shown in a log file too."""
    from tqdm import tqdm

    tqdm.write(printable(sentence, sys.stderr), sys.stderr)


class Activity:
    """A clock for work of unknown length. Spells that follow closely count as one, and each erases its line."""

    def __init__(self, description: str) -> None:
        self.description = description
        self._began = self._ended = -_PATIENCE
        self._running = False

    @contextmanager
    def shown(self) -> Iterator[None]:
        # Threads other than the main one are workers: a cluster's, or those of the chains.
        is_ours = threading.current_thread() is threading.main_thread() and not self._running
        if not (is_ours and all(bar is not None for bar in _bars) and is_watched()):
            yield
            return
        if time.monotonic() - self._ended > _PATIENCE:
            self._began = time.monotonic()
        done = threading.Event()
        clock = threading.Thread(target=self._tick, args=(done, _bars[-1] if _bars else None), daemon=True)
        self._running = True
        clock.start()
        try:
            yield
        finally:
            done.set()
            self._running, self._ended = False, time.monotonic()
            clock.join()

    def _tick(self, done: threading.Event, bar: Any) -> None:
        if done.wait(self._began + _PATIENCE - time.monotonic()):
            return
        line = ""
        while not (line and done.wait(_TICK)):
            line = f"{self.description}: {time.monotonic() - self._began:.0f} s"
            if bar is None:
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
            else:
                bar.set_postfix_str(self.description.split()[0].lower())
        if bar is None:
            print(f"\r{' ' * len(line)}\r", end="", file=sys.stderr, flush=True)
        else:
            bar.set_postfix_str("")


@contextmanager
def _opened(bar: Any) -> Iterator[None]:
    _bars.append(bar)
    try:
        yield
    finally:
        _bars.pop()
