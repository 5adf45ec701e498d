"""Reading a model from whatever the user points at."""

import json
import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ssbias import patches
from ssbias.data.reading import read_stock
from ssbias.data.stock import Stock
from ssbias.data.text import read_text
from ssbias.errors import InputError
from ssbias.files import at_home, is_netcdf
from ssbias.model.example import EXAMPLE_OPTIONS, simulate_example
from ssbias.model.imports.dispatch import import_model
from ssbias.model.model import Model
from ssbias.model.options.overrides import override, validate
from ssbias.model.options.stored import paths_in
from ssbias.model.sources import ModelLike

_BACKSLASH = "In TOML a backslash between double quotes starts an escape. Write paths with / or in 'single quotes'."


def read(source: ModelLike, data: Any = None, options: Mapping[str, Any] | None = None) -> Model:
    """Read a model, without fitting it.

    Args:
        source: the path of a model file, a data file, a folder, a saved fit, or an assessment as WHAM or SAM saved it;
            a tidy frame, a `Stock`, a `Model` or a `Fit`; or `"example"`, a simulated stock.
        data: replaces a model file's data. It is anything that `read_stock` takes.
        options: overrides of a model file's keys, as `{"numbers.random": "rec"}`.

    Returns:
        The model. Its `notes` say what was assumed or ignored.

    Example:
        >>> model = ssbias.read("example", options={"bias_correction.process": False})
        >>> model.stock
        <Stock 'example': 1975-2024, ages 1-8+, 1 fleet, 1 index>
    """
    patches.notice()
    if (model := _ready_made(source)) is not None:
        if data is not None:
            raise InputError(f"{model.name} already holds its data, so there are none in it to replace.")
        model = model.with_options(options) if options else model
        for title in model.components.superseded if isinstance(source, Model) else ():
            message = f"{model.name} keeps the {title} that it was read with. To use today's, read the model again."
            warnings.warn(message, stacklevel=3)
        return model
    path = Path(source) if isinstance(source, str | os.PathLike) else None
    name, content, truth = path.name if path else "data", {}, None
    if path and str(source) == "example":
        content = EXAMPLE_OPTIONS
        if data is None:
            data, truth = simulate_example()
    elif path and path.suffix.lower() == ".toml":
        content = _read_model_file(path)
    elif path and (imported := import_model(at_home(path), data)) is not None:
        return imported.model(name, options)
    elif data is not None:
        raise InputError(f"{name} is not a model file (.toml), so there are no data in it to replace.")
    else:
        data = source

    content = override(content, options or {})
    if _asks_for_sam(content, name):
        from ssbias.model.imports.sam.reader import import_sam_defaults

        folder = content["data"].pop("file", None)
        return import_sam_defaults(folder if data is None else data).model(name, content)
    chosen = validate(content, name)
    files = [chosen.data.file if data is None else None, *(table.file for table in chosen.covariate)]
    _refuse_escapes([*files, chosen.estimation.starts], name)
    if data is None and chosen.data.file is None:
        raise InputError(f'{name} names no data. Add [data] file = "...", or pass --data PATH.')
    stock = read_stock(chosen.data.file if data is None else data, chosen.data.plus_group, chosen.data.first_year)
    return Model(stock, chosen, stock.name if isinstance(source, Stock) else name, truth=truth)


def names_saved_file(source: Any) -> bool:
    """By content, or else by name, so that a damaged or missing `fit.nc` is reported as one."""
    if not isinstance(source, str | os.PathLike) or source == "example":
        return False
    return Path(source).suffix.lower() == ".nc" or is_netcdf(at_home(source))


def _asks_for_sam(content: dict[str, Any], name: str) -> bool:
    """Takes out `data.sam`, which says how to read a folder and is no option of the model that results."""
    asked = content["data"].pop("sam", False) if isinstance(content.get("data"), dict) else False
    if not isinstance(asked, bool):
        raise InputError(f"{name}: data.sam should be true or false, not {asked!r}.")
    return asked


def _ready_made(source: Any) -> Model | None:
    if names_saved_file(source):
        from ssbias.model.storage import load_model

        return load_model(at_home(source))
    model = getattr(source, "model", source)
    return model if isinstance(model, Model) else None


def _refuse_escapes(files: list[str | None], name: str) -> None:
    """A path such as "data\\new.dat" is valid TOML, but has a line break in it."""
    for file in filter(None, files):
        if re.search(r"[\b\t\n\f\r]", file):
            written = json.dumps(file, ensure_ascii=False)
            raise InputError(f"{name}: the path {written} has a control character. {_BACKSLASH}")


def _read_model_file(path: Path) -> dict[str, Any]:
    """Its content, with the paths in it made relative to the file."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        culprit = text.rstrip().split("\n")[int(line[1]) - 1 if line else -1 :][:1]
        hint = f" {_BACKSLASH}" if re.search(r'".*\\', "".join(culprit)) else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    for table, key in paths_in(content):
        table[key] = str(path.parent / at_home(table[key].replace("\\", "/")))
    return content
