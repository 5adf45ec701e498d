"""Whether a folder's replicates belong to this experiment, whichever version began it."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

from ssbias import patches
from ssbias.data.storage import stock_to_arrays
from ssbias.engine.snapshot import snapshot
from ssbias.experiments.batch import Store
from ssbias.experiments.batch.store import Design, other_design, read_design
from ssbias.experiments.design import SWITCHES
from ssbias.experiments.scenario import Scenario
from ssbias.files import PathLike, to_json
from ssbias.formats import differences
from ssbias.model.fingerprint import Fingerprint, changes, fingerprint
from ssbias.model.model import Model


def open_store(folder: PathLike | None, model: Model, settings: Design, variations: Iterable[Model] = ()) -> Store:
    """Its `variations` may have other components. For a simulated stock, `confirm_data` completes the check."""
    components = {name: code for each in (model, *variations) for name, code in each.components.digests.items()}
    patched = {
        ".".join(filter(None, place)): snapshot(new).digest for place, new in patches.in_force(patches.MODEL).items()
    }

    def compare(held: Design, wanted: Design) -> list[str]:
        rest = ({key: design.get(key, {}) for key in ("study", "patched", *settings)} for design in (held, wanted))
        return (
            ["data"] * (model.truth is None and _bits_differ(held, model)) + changes(held, wanted) + differences(*rest)
        )

    code = {"components": components, "patched": patched}
    return Store(folder, {"study": "experiment", **_fingerprint(model), **code, **settings}, compare)


def changed_model(held: Design, model: Model) -> list[str]:
    return ["data"] * _bits_differ(held, model) + changes(held, _fingerprint(model))


def confirm_data(store: Store, model: Model, scenarios: Sequence[Scenario]) -> None:
    """The last bits of simulated data depend on JAX and on the processor, and version 1's digest on them.

    So where it differs, a stored replicate is run again: only the same data give the same likelihood.
    """
    if not _bits_differ(read_design(store.folder) or {}, model):
        return
    for position, scenario in enumerate(scenarios):
        for number in store.numbers(position):
            if (stored := store.read(position, number)) and stored.converged:
                if math.isclose(scenario(number)[0].get("nll", math.nan), stored.rows[0]["nll"], abs_tol=1e-4):
                    return
                raise other_design(store.folder, ["data"])


def _fingerprint(model: Model) -> Fingerprint:
    return fingerprint(model, bias_correction=set(SWITCHES))


def _bits_differ(held: Design, model: Model) -> bool:
    return "exact_data" in held and held["exact_data"] != _exact_digest(model)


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
