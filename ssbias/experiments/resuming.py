"""Whether a folder's replicates belong to this experiment, whichever version began it."""

import hashlib
from typing import Any

from ssbias.data.storage import stock_to_arrays
from ssbias.experiments.batch import Store
from ssbias.experiments.batch.store import Design
from ssbias.experiments.design import SWITCHES
from ssbias.files import PathLike, to_json
from ssbias.formats import differences
from ssbias.model.digests import changed_data, data_digests
from ssbias.model.model import Model
from ssbias.model.stored_options import without_files, without_implied


def open_store(folder: PathLike | None, model: Model, settings: Design) -> Store:
    """The names and places of files are left out of the design, so that a folder can be moved."""

    def compare(held: Design, wanted: Design) -> list[str]:
        exact = held.pop("exact_data", None)
        data = ["data"] if exact not in (None, _exact_digest(model)) else []
        data += changed_data(held.get("data", {}), wanted["data"])
        current = {"data": wanted["data"], "options": without_implied(held.get("options", {}))}
        return data + differences(held | current, wanted)

    data = data_digests(model.source, model.covariates)
    options = without_files(model.options, bias_correction=set(SWITCHES))
    return Store(folder, {"study": "experiment", "data": data, "options": options, **settings}, compare)


def _exact_digest(model: Model) -> str:
    """Version 1's digest, over the fields that a stock had then, in their order."""

    def only(names: str, table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
        return {prefix + name: table[prefix + name] for name in names.split() if prefix + name in table}

    facts, arrays = stock_to_arrays(model.source)
    values = only("first_year first_age fbar_ages fleets indices selectivity initial_numbers", facts)
    values["selectivity"] = [only("form initial fixed", block) for block in facts["selectivity"]]
    numbers = only("natural_mortality maturity spawning_weight spawning_fraction initial_numbers", arrays)
    for group in ("fleets", "indices"):
        values[group] = [
            only("name total_in_weight composition_in_weight timing initial_scale", each) for each in facts[group]
        ]
        for n in range(len(facts[group])):
            numbers |= only("total cv composition sample_size weight block covered", arrays, f"{group}_{n}_")
    covariates = [(each.years, each.values, each.se) for each in model.covariates]
    return hashlib.sha256(to_json([{"format_version": 1} | values, numbers, covariates]).encode()).hexdigest()
