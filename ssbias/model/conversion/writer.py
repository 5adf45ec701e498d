"""`ssbias.convert`."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ssbias.data.asap.writer import write_asap
from ssbias.data.table import write_csv
from ssbias.data.tidy.writer import stock_to_frame, write_tidy
from ssbias.errors import InputError
from ssbias.files import PathLike, at_home, output_folder, write_text
from ssbias.model.components.registry import BUILT_IN
from ssbias.model.conversion.sameness import model_differences
from ssbias.model.conversion.toml_text import toml_text
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.processes.covariate_series import CovariateSeries
from ssbias.model.sources import ModelLike

_MOST_STARTS = 12  # in the model file; more go in a table of their own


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
    content, tables = _content_and_tables(model, target.stem)
    _require_absent(files := [target.with_name(name) for name in (*tables, target.name)])
    placed: list[Path] = []
    try:
        with tempfile.TemporaryDirectory(".partial", ".", output_folder(target.parent)) as name:
            draft = Path(name)
            for file, frame in tables.items():
                write_csv(draft / file, frame)
            write_text(draft / target.name, toml_text(content, _comments(model)))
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


def _content_and_tables(model: Model, stem: str) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    in_the_data = {"data": {"file", "plus_group", "first_year"}, "estimation": {"starts"}}
    content = model.options.model_dump(exclude_defaults=True, exclude=in_the_data)
    tables = {(file := f"{stem}-data.csv"): stock_to_frame(model.source)}
    content = {"data": {"file": file} | content.pop("data", {})} | content
    for number, series in enumerate(model.covariates):
        file = f"{stem}-covariate-{number + 1}.csv"
        content["covariate"][number], tables[file] = _covariate(content["covariate"][number], series, file)
    if starts := _take_starts(model, content.get("parameters", {})):
        tables[file := f"{stem}-starts.csv"] = pd.DataFrame(starts.items(), columns=["parameter", "start"])
        content.setdefault("estimation", {})["starts"] = file
    return {key: value for key, value in content.items() if value}, tables


def _covariate(table: dict[str, Any], series: CovariateSeries, file: str) -> tuple[dict[str, Any], pd.DataFrame]:
    """The column keeps the covariate's name, unless a header would not carry it."""
    name = " ".join(series.source.split())
    name = name if name[:1].isalpha() and name.lower() not in ("year", "se", "na", "nan", "none", "null") else "value"
    columns: dict[str, np.ndarray] = {"year": series.years, name: series.values}
    keys: dict[str, Any] = {"file": file} | ({} if name == "value" else {"value": name})
    if series.se is not None and np.ptp(series.se) == 0:
        keys["se"] = float(series.se[0])
    elif series.se is not None:
        keys["se"], columns["se"] = "se", series.se
    rest = {key: value for key, value in table.items() if key not in ("file", "year", "value", "se")}
    return keys | rest, pd.DataFrame(columns)


def _take_starts(model: Model, settings: dict[str, Any]) -> dict[str, float]:
    """Where the first search starts, by label. Settings that only give a start make way, if there are many."""
    catalogue, origin = model.catalogue, model.origin
    borrowed = origin.usable_starts(catalogue)
    told = catalogue.has_start & catalogue.is_estimated
    if not borrowed and told.sum() <= _MOST_STARTS:
        return {}
    for name, setting in list(settings.items()):
        if "start" in setting and catalogue.is_estimated[catalogue.find(name, optional=True)].all():
            del setting["start"]
            if setting.keys() <= {"optional"}:
                del settings[name]
    elements = zip(catalogue.labels, catalogue.natural(catalogue.start), told, catalogue.is_estimated, strict=True)
    return {
        label: origin.starts[label] if label in borrowed else start
        for label, start, has_own, is_estimated in elements
        if is_estimated and (has_own or label in borrowed)
    }


def _comments(model: Model) -> Iterator[str]:
    yield f"Converted by ssbias from {model.name}. A key that is left out has its default."
    if peer := model.origin.peer:
        yield f"{peer.program} {'reached' if peer.converged else 'stopped, unconverged, at'} an nll of {peer.nll:.4f}."
    if theirs := [name for name, digest in model.components.digests.items() if digest != BUILT_IN]:
        yield f"Before you read it, register your own {' and '.join(theirs)}."
    if model.notes:
        yield from ("", "Assumed or ignored in reading it:", *(f"- {note}" for note in model.notes))
