"""What goes in a converted model file, and what in the tables beside it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.data.tidy.writer import distinct_names, stock_to_frame
from ssbias.model.components.registry import BUILT_IN
from ssbias.model.conversion.toml_text import Remarked
from ssbias.model.model import Model
from ssbias.model.processes.covariate_series import CovariateSeries

_MOST_STARTS = 12  # in the model file; more go in a table of their own


def content_and_tables(model: Model, stem: str) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """The model file's content, and the tables that it names."""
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
    for position, table in enumerate(content.get("selectivity", ())):
        block = table.get("block", position + 1)
        content["selectivity"][position] = Remarked(table, f"Block {block}: {'; '.join(_users(model.stock, block))}")
    if "catchability" in content:  # a reader should not have to know that the first index is the default
        content["catchability"] = [{"index": 1} | table for table in content["catchability"]]
    return {key: value for key, value in content.items() if value}, tables


def _users(stock: Stock, block: int) -> Iterator[str]:
    for name, series in zip(distinct_names(stock), stock.series, strict=True):
        if (used := series.block == block - 1).any():
            yield name if used.all() else f"{name} in {spans(stock.years[used])}"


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


def comments(model: Model) -> Iterator[str]:
    yield f"Converted by ssbias from {model.name}. A key that is left out has its default."
    stock = model.stock
    yield _legend("Series", stock.series_labels, [series.name for series in stock.series])
    if structure := stock.structure:
        yield _legend("Stocks", structure.stock_labels, [each.name for each in structure.stocks])
        yield _legend("Regions", structure.region_labels, structure.regions)
    if any(table.initial for table in model.options.selectivity):
        yield "Edit selectivity here: the [[selectivity]] tables replace the curves at the end of the data."
    if peer := model.origin.peer:
        yield f"{peer.program} {'reached' if peer.converged else 'stopped, unconverged, at'} an nll of {peer.nll:.4f}."
    if theirs := [name for name, digest in model.components.digests.items() if digest != BUILT_IN]:
        yield f"Before you read it, register your own {' and '.join(theirs)}."
    if model.notes:
        yield from ("", "Assumed or ignored in reading it:", *(f"- {note}" for note in model.notes))


def _legend(title: str, labels: Sequence[str], names: Sequence[str]) -> str:
    return f"{title}: {', '.join(f'{label} = {name}' for label, name in zip(labels, names, strict=True))}."
