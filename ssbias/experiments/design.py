"""The factors of an experiment, and the operating and estimation models that crossing them gives."""

import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ssbias.errors import InputError, suggestion
from ssbias.memory import require_room
from ssbias.model.model import Model
from ssbias.model.options.schema import Options
from ssbias.model.parameters.catalogue import Elements

Factors = Mapping[str, Any]  # each name's levels, or its one level
Levels = dict[str, Any]  # one level of each factor

SWITCHES = ("process", "observation")
_BOTH = "correction"
_MODEL_BYTES = 200_000  # of a small one, ready to fit
_FIT_BYTES, _FIT_YEAR_BYTES = 5000, 200  # of its rows, while the tables are made and written


def cross(factors: Factors | None, side: str) -> list[Levels]:
    """Every combination of levels. A switch that is not named is tried both off and on."""
    if not isinstance(factors, Mapping | None):
        raise InputError(f"{side} takes factors and their levels, as in {{'process': [0, 1]}}, not {factors!r}.")
    given = {
        name.removeprefix("bias_correction.") if _is_switch(name) else name: f for name, f in (factors or {}).items()
    }
    if len(given) < len(factors or {}) or (_BOTH in given and given.keys() & SWITCHES):
        raise InputError(f"{side}: a switch is set twice. `{_BOTH}` sets `process` and `observation` together.")
    defaults = dict.fromkeys([_BOTH] if _BOTH in given else SWITCHES, (0, 1))
    levels = {name: _levels(name, each, side) for name, each in {**defaults, **given}.items()}
    require_room(math.prod(map(len, levels.values())), _MODEL_BYTES, f"{side} models")
    crossed = [dict(zip(levels, chosen, strict=True)) for chosen in itertools.product(*levels.values())]
    return [dict.fromkeys(SWITCHES, each.pop(_BOTH, None)) | each for each in crossed]


def check_memory(model: Model, pairs: int, replicates: int) -> None:
    """`pairs` counts those of an operating and an estimation model."""
    require_room(pairs, _MODEL_BYTES, "pairs of models")
    fit_bytes = _FIT_BYTES + _FIT_YEAR_BYTES * len(model.stock.years)
    require_room(replicates, pairs * fit_bytes, f"replicates of {pairs:,} fits")


def columns(levels: Levels, prefix: str) -> dict[str, Any]:
    """How a model appears in tables: as `om_process` and the like, each a number or text."""
    return {f"{prefix}_{name}": _cell(level) for name, level in levels.items()}


def with_structure(model: Model, levels: Levels) -> Model:
    """The model under the switches and the keys of the model file. An operating model is fitted like this."""
    changes = {f"bias_correction.{name}": bool(levels[name]) for name in SWITCHES}
    return model.with_options(changes | {name: level for name, level in levels.items() if _is_option(name)})


def with_cv(model: Model, levels: Levels) -> Model:
    """The model with one CV for all catches and indices, if the levels name one."""
    if "cv" not in levels:
        return model
    edit = {"series": "all", "field": "cv", "value": levels["cv"]}
    return model.with_options({f"data.edits.{len(model.options.data.edits) + 1}": edit})


def with_true_parameters(model: Model, levels: Levels, values: Elements) -> Elements:
    """The values, with those of the parameters that the levels name replaced."""
    values, catalogue = values.copy(), model.catalogue
    for name in parameter_names(levels):
        # Holding a parameter at a value meets every check that such a value needs.
        held = model.with_options({"parameters": {name: {"start": levels[name], "fixed": True}}})
        chosen = catalogue.with_ties(catalogue.find(name))
        values[chosen] = held.catalogue.start[chosen]
    return values


def estimation_model(operating: Model, levels: Levels) -> Model:
    """It is the operating model, but for what its own levels change."""
    for name in parameter_names(levels):
        choices = [*SWITCHES, _BOTH, "cv", "estimation.reml", "estimation.epsilon", "observation.estimate_error"]
        raise InputError(
            f"estimation: '{name}' is neither a switch nor a key of the model file. {suggestion(name, choices)}"
        )
    model = with_cv(with_structure(operating, levels), levels)
    if model.options.estimation.reml and model.options.estimation.reml_full is None:
        # The full integral diverges in some replicates, and an arm must be the same estimator in all of them.
        return model.with_options({"estimation.reml_full": False})
    return model


def parameter_names(levels: Levels) -> list[str]:
    return [name for name in levels if name not in (*SWITCHES, "cv") and not _is_option(name)]


def _is_switch(name: str) -> bool:
    return name.removeprefix("bias_correction.") in SWITCHES


def _is_option(name: str) -> bool:
    return name not in SWITCHES and ("." in re.sub(r"\[.*\]", "", name) or name in Options.model_fields)


def _levels(name: str, given: Any, side: str) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    levels = [each.tolist() if isinstance(each, np.generic) else each for each in (given if several else [given])]
    if name in (*SWITCHES, _BOTH):
        levels = [{"off": 0, "on": 1}.get(each, each) if isinstance(each, str) else each for each in levels]
        if any(each not in (0, 1) for each in levels):
            raise InputError(f"{side}: {name} is off (0) or on (1), but its levels are {levels}.")
        levels = [int(each) for each in levels]
    if not levels or len({_cell(each) for each in levels}) < len(levels):
        raise InputError(f"{side}: {name} needs at least one level, and none twice, but has {levels}.")
    return levels


def _cell(level: Any) -> Any:
    if isinstance(level, bool):
        return int(level)
    return level if isinstance(level, int | float | str) else json.dumps(level, default=str)
