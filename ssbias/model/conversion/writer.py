"""`ssbias.convert`."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ssbias.data.asap.writer import write_asap
from ssbias.data.table import write_csv
from ssbias.data.tidy.writer import write_tidy
from ssbias.errors import InputError
from ssbias.files import PathLike, at_home, output_folder, write_text
from ssbias.model.conversion.content import comments, content_and_tables
from ssbias.model.conversion.sameness import model_differences
from ssbias.model.conversion.toml_text import toml_text
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.sources import ModelLike


class Converted(NamedTuple):
    files: list[Path]  # the target first
    notes: list[str]  # what the format had to express differently


def convert(
    model: ModelLike,
    target: PathLike,
    data: Any = None,
    options: Mapping[str, Any] | None = None,
    *,
    approximate: bool = False,
) -> Converted:
    """Write a model as a model file with its data beside it, or its data alone. No file is ever replaced.

    Args:
        model: anything that `read` takes, such as WHAM's or SAM's saved assessment.
        target: a `.toml` file for the whole model, which is read back and compared before it is put in place.
            A `.csv` (tidy) or `.dat` (ASAP3) file gets the data, after the model's edits.
        data, options: as for `read`.
        approximate: write ASAP3 even if it cannot hold the stock exactly.

    Returns:
        The `files` written, and `notes` on what had to be expressed differently.

    Example:
        >>> [file.name for file in ssbias.convert("example", "mine.toml").files]
        ['mine.toml', 'mine-data.csv']
    """
    path = checked_target(target)
    opened = read(model, data, options)
    if path.suffix.lower() == ".toml":
        return Converted(_write_model(opened, path), [])
    if path.suffix.lower() == ".dat":
        return Converted([path], list(write_asap(opened.stock, path, approximate=approximate)))
    write_tidy(opened.stock, path)
    return Converted([path], [])


def checked_target(target: PathLike) -> Path:
    if (path := at_home(target)).suffix.lower() not in (".toml", ".dat", ".csv"):
        raise InputError(f"{path} must end in .toml for a model file, .csv for a tidy table, or .dat for ASAP3.")
    _require_absent([path])
    return path


def _require_absent(paths: list[Path]) -> None:
    for path in filter(os.path.lexists, paths):
        raise InputError(f"{path} exists already. Choose another name, or delete it first.")


def _write_model(model: Model, target: Path) -> list[Path]:
    """The model file goes in last, so that it never lacks its tables."""
    content, tables = content_and_tables(model, target.stem)
    _require_absent(files := [target.with_name(name) for name in (*tables, target.name)])
    placed: list[Path] = []
    try:
        with tempfile.TemporaryDirectory(".partial", ".", output_folder(target.parent)) as name:
            draft = Path(name)
            for file, frame in tables.items():
                write_csv(draft / file, frame)
            write_text(draft / target.name, toml_text(content, comments(model)))
            _verify(model, draft / target.name)
            _require_absent(files)
            for path in files:
                placed.append((draft / path.name).rename(path))
    except BaseException as error:
        for path in placed:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise InputError(f"Cannot write {target}: {error.strerror or error}.") from None
        raise
    return [target, *files[:-1]]


def _verify(model: Model, draft: Path) -> None:
    refusal = f"{model.name} cannot be written as a model file that means the same, so nothing was written."
    try:
        different = list(model_differences(model, read(draft)))
    except InputError as error:
        raise InputError(f"{refusal} {str(error).replace(f'{draft.parent}{os.sep}', '')}") from None
    if different:
        raise InputError(f"{refusal} These would differ: {', '.join(different[:5])}.")
