"""Opening files, and writing them so that a reader sees the old content or the new, never a part."""

import json
import math
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from ssbias.errors import InputError

PathLike = str | os.PathLike[str]


def output_folder(path: PathLike) -> Path:
    """Create a folder for results. Call it before long work, so that a bad path costs nothing."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"Cannot write results in {folder}: it is a file, not a folder.") from None
    except OSError as error:
        raise InputError(f"Cannot write results in {folder}: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write results in {folder}: permission denied.")
    return folder


@contextmanager
def reading(path: Path) -> Iterator[BinaryIO]:
    """An open file, whose absence or faults are told in plain words."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a file.")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path} does not exist.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has finished without error."""
    target = Path(path)
    scratch = output_folder(target.parent) / f".{target.stem}.{uuid.uuid4().hex}.partial{target.suffix}"
    try:
        yield scratch
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None
    finally:
        scratch.unlink(missing_ok=True)


def at_home(path: PathLike) -> Path:
    """With `~` expanded. Unlike `Path.expanduser`, it takes a name such as `~old.nc` as it stands."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def is_file(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (Path.is_file raises on a name that is too long)


def file_and_part(path: Path) -> tuple[Path, str]:
    """`book.xlsx:SST` is the part `SST` of a file, unless a file has that whole name."""
    name, _, part = path.name.rpartition(":")
    if name.strip(".") and not is_file(path) and is_file(file := path.with_name(name)):
        return file, part
    return path, ""


def is_netcdf(path: Path) -> bool:
    """By its content, whatever its name. A pipe is left unread."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except (OSError, ValueError):
        return False  # the text reader names the cause


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def to_json(content: Any) -> str:
    """Strict JSON: arrays become lists, and NaN and infinity become null."""
    return json.dumps(_plain(content), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(path: PathLike, content: Any) -> None:
    write_text(path, to_json(content))


def _plain(content: Any) -> Any:
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, Mapping):
        return {key: _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(value) for value in content]
    if isinstance(content, float) and not math.isfinite(content):
        return None
    return content
