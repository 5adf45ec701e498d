"""A model as plain values and named arrays, for keeping inside a saved fit."""

from pathlib import Path
from typing import Any

import numpy as np

from ssbias.data.netcdf import POSTERIOR, Saved, read_own
from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.errors import InputError
from ssbias.model.model import Model
from ssbias.model.options.stored import current_name, from_stored, to_stored
from ssbias.model.processes.covariate_series import CovariateSeries


def model_to_arrays(model: Model) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    stock_facts, stock_arrays = stock_to_arrays(model.source)
    arrays = {f"stock/{name}": array for name, array in stock_arrays.items()}
    arrays |= {f"truth/{name}": array for name, array in (model.truth or {}).items()}
    covariates = [
        [each.source, each.years.tolist(), each.values.tolist(), None if each.se is None else each.se.tolist()]
        for each in model.covariates
    ]
    facts = {"name": model.name, "options": to_stored(model.options), "stock": stock_facts, "covariates": covariates}
    return facts, arrays


def load_model(path: Path) -> Model:
    saved = read_own(path)
    if saved.kind == POSTERIOR:
        raise InputError(f"{path} holds a posterior, not a fit.")
    try:
        return model_from_saved(saved, path)
    except KeyError:
        raise InputError(f"{path} is a damaged saved fit.") from None


def model_from_saved(saved: Saved, path: Path) -> Model:
    def folder(prefix: str) -> dict[str, np.ndarray]:
        return {name.removeprefix(prefix): array for name, array in saved.arrays.items() if name.startswith(prefix)}

    covariates = [
        CovariateSeries(source, np.array(years), np.array(values), None if se is None else np.array(se))
        for source, years, values, se in saved.facts["covariates"]
    ]
    stock = stock_from_arrays(saved.facts["stock"], folder("stock/"), str(path))
    truth = {current_name(name): value for name, value in folder("truth/").items()}
    return Model(stock, from_stored(saved.facts["options"], path), saved.facts["name"], covariates, truth or None)
