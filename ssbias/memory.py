"""Refusing work whose results cannot fit in memory, before any of it is done."""

from pathlib import Path

import psutil

from ssbias.errors import InputError

FLOAT_BYTES = 8
_CONTROL_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}  # by controller: version 2 names none


def require_room(count: int, bytes_each: int, what: str) -> None:
    """`what` names the things counted, as in "replicates". `bytes_each` is one's share of the peak."""
    if count > (most := room_for(bytes_each)):
        room = f"the {capacity() / 1e9:.1f} GB here hold about {most:,} of them"
        raise InputError(f"{count:,} {what} would not fit in memory: {room}.")


def room_for(bytes_each: int) -> int:
    return capacity() // max(1, int(bytes_each))


def capacity() -> int:
    """The machine's memory, or the share that a container or a batch job has. What is free now may change."""
    return min([psutil.virtual_memory().total, *_group_limits()])


def _group_limits() -> list[int]:
    """Those of this process's Linux control groups, and of the groups above them."""
    limits = []
    for line in _content(_OWN_GROUPS).splitlines():
        _, controller, own = line.split(":", 2)
        if name := _LIMIT_FILES.get(controller):
            group = Path(own.lstrip("/"))
            limits += [_content(_CONTROL_GROUPS / controller / each / name) for each in (group, *group.parents)]
    return [int(limit) for limit in limits if limit.isdecimal()]


def _content(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8").strip()
    except OSError:
        return ""
