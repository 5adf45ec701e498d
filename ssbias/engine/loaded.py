"""The programs that this process has loaded."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax

Key = TypeVar("Key")
Program = Callable[..., Any]

MOST_PROGRAMS = 512
FEWEST_PROGRAMS = 32  # more than a fit takes turns with


class ProgramTable(OrderedDict[Key, Program]):
    """Drops the half that was used longest ago when it grows too large. Those come back from the cache if needed."""

    _lock = threading.Lock()  # chains run in threads

    def use(self, key: Key) -> Program | None:
        with self._lock:
            if (program := self.get(key)) is not None:
                self.move_to_end(key)
        return program

    def add(self, key: Key, program: Program) -> Program:
        with self._lock:
            self[key] = program
            if len(self) > FEWEST_PROGRAMS and (len(self) > MOST_PROGRAMS or _share_of_maps() > 0.5):
                for _ in range(len(self) - max(FEWEST_PROGRAMS, len(self) // 2)):
                    self.popitem(last=False)
                jax.clear_caches()  # they hold on to what was compiled in this process
        return program


def _share_of_maps() -> float:
    """A program takes hundreds of memory maps, and Linux ends a process that asks for too many (65,530 by default)."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n") / int(Path("/proc/sys/vm/max_map_count").read_bytes())
    except OSError:
        return 0.0
