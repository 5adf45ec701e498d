"""Environmental covariates: their processes, their observations and their effects."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from ssbias.model.imports.wham.numbers import MASKING, curves_of
from ssbias.model.imports.wham.par import Par
from ssbias.model.imports.wham.series import observed
from ssbias.model.imports.wham.translation import Table, Translation, tidy
from ssbias.model.processes.covariate_series import CovariateSeries

Years = Int[np.ndarray, " latent_year"]

_WALK = 1  # of Ecov_model; 0 is none and 2 is AR1
_RANDOM_ERRORS = 4  # of Ecov_obs_sigma_opt
_LONGEST_LAG, _HIGHEST_ORDER = 50, 5
# The codes in Ecov_how_R that do something, by curve.
_WAYS: dict[str | None, dict[int, str]] = {
    "mean": {1: "controlling"},
    "beverton-holt": {1: "controlling", 2: "limiting", MASKING: "masking"},
    "ricker": {1: "controlling", MASKING: "masking"},
}


def read_covariates(into: Translation) -> tuple[CovariateSeries, ...]:
    saved = into.saved
    models = saved.integers("Ecov_model", high=2) * saved.flags("Ecov_use_re")
    if saved.data["Ecov_use_obs"].numbers(None, None)[saved.size["ecov_year"] :].any():
        raise saved.data["Ecov_use_obs"].error("uses years that years_use_Ecov leaves out, which ssbias cannot follow.")
    if not (models.any() or saved.flags("Ecov_use_obs").any()):
        return ()
    values = observed(into, "Ecov_obs", "Ecov_use_obs", "keep_E", saved.numbers("Ecov_obs", missing=True))
    years = _years(into)
    found: list[CovariateSeries] = []
    for at, (model, name) in enumerate(zip(models, saved.names("Ecov_names", "ecov"), strict=True)):
        if not model:
            _without_process(into, at, values[:, at])
            continue
        label, seen = f"covariate {len(found) + 1}", np.isfinite(values[:, at])
        if len(set(values[seen, at])) < 3:
            raise saved.data["Ecov_obs"].error(f"needs three different values in use in column {at + 1}.")
        _bind_process(into, at, model == _WALK, label)
        se, table = _errors(into, at, seen, label)
        effects = list(_effects(into, at, years))
        if effects:
            into.bind("effect", Par.joined([par for _, par in effects]), series=label)
        table |= {"process": "rw" if model == _WALK else "ar1", "span": years[[0, -1]].tolist()}
        into.content.setdefault("covariate", []).append(table | {"effects": [own for own, _ in effects]})
        found.append(CovariateSeries(name, years[seen], values[seen, at], se))
    return tuple(found)


def _years(into: Translation) -> Years:
    entry, count = into.saved.source["years_Ecov"], into.saved.size["ecov_year"]
    years = entry.integers(None)[:count]
    if len(years) < count or (np.diff(years) != 1).any() or not np.isin(into.years, years).all():
        raise entry.error("should be consecutive years, one for each row of the covariates, that span the model's.")
    return years


def _without_process(into: Translation, at: int, values: Float[np.ndarray, " latent_year"]) -> None:
    """WHAM still sets the observations against a covariate of 0."""
    saved, seen = into.saved, np.isfinite(values)
    log_se = saved.par("Ecov_obs_logsigma")[seen, at]
    if log_se.is_free.any() or saved.integers("Ecov_obs_sigma_opt")[at] == _RANDOM_ERRORS:
        raise log_se.refusal(f"estimates the errors of covariate {at + 1}, though it has no process")
    into.add_normal(values[seen], np.exp(log_se.value))


def _bind_process(into: Translation, at: int, is_walk: bool, label: str) -> None:
    process, effects = into.saved.par("Ecov_process_pars")[:, at], into.saved.par("Ecov_re")[:, at]
    into.bind("sigma", process[1], series=label)
    if is_walk:
        into.bind("latent", Par.joined([process[0], effects[1:]]), series=label)
        return
    if process[0].is_free and not effects.is_free.all():
        raise effects.refusal("is held in some years, about a mean that is estimated")
    into.bind("mean", process[0], series=label)
    into.bind("rho_year", process[2], series=label)
    into.bind("latent", effects.shifted(process[0].value, process[0].estimate), series=label)


def _errors(
    into: Translation, at: int, seen: Bool[np.ndarray, " latent_year"], label: str
) -> tuple[Float[np.ndarray, " observed"] | None, Table]:
    saved = into.saved
    if saved.integers("Ecov_obs_sigma_opt")[at] == _RANDOM_ERRORS:
        process, logs = saved.par("Ecov_obs_sigma_par")[:, at], saved.par("Ecov_obs_logsigma_re")[:, at]
        if process[0].is_free and not logs.is_free.all():
            raise logs.refusal("is held in some years, about a mean that is estimated")
        into.bind("error", process[0], series=label)
        into.bind("sigma_error", process[1], series=label)
        into.bind("error_deviation", logs.shifted(-process[0].value, -process[0].estimate), series=label)
        return None, {"error": "random"}
    logs = saved.par("Ecov_obs_logsigma")[seen, at]
    if not logs.is_free.any():
        if not ((se := tidy(np.exp(logs.value))) > 0).all() or np.isinf(se).any():
            raise logs.entry.error(f"should be finite wherever column {at + 1} of Ecov_obs is used.")
        return se, {}
    is_one = logs.is_same_along(0)
    into.bind("error", logs[0] if is_one else logs, series=label)
    return None, {} if is_one else {"error": "yearly"}


def _effects(into: Translation, at: int, years: Years) -> Iterator[tuple[Table, Par]]:
    """Each with its coefficients. Ages and seasons that share them share a table."""
    saved, curves = into.saved, curves_of(into.saved)
    for (stock,), keys, par in _acting(into, "R", at, years):
        if how := _WAYS.get(curves[stock], {}).get(saved.integers("Ecov_how_R")[at, stock]):
            way = {} if how == "controlling" else {"how": how}
            yield {"on": "recruitment"} | way | keys | _among(into, stock), par
    for (index,), keys, par in _acting(into, "q", at, years):
        yield {"on": "catchability", "index": index + 1} | keys, par

    ages: dict[Any, list[int]] = defaultdict(list)
    firsts: dict[Any, tuple[Table, Par]] = {}
    for target in ("M", "mu") if saved.size["other"] else ("M",):
        for (stock, age, *where), keys, par in _acting(into, target, at, years):
            if target == "M" and into.reachable[stock, where[0]]:
                table = {"on": "mortality"} | keys | _among(into, stock, where[0])
            elif target == "mu" and (number := into.routes.get((stock, *where))):
                table = {"on": "movement", "movement": number, "seasons": [where[0] + 1]} | keys | _among(into, stock)
            else:
                continue
            identity = str(table), *par.identities
            firsts.setdefault(identity, (table, par))
            ages[identity].append(int(into.ages[age]))
    for identity, (table, par) in firsts.items():
        yield table | ({"ages": ages[identity]} if len(ages[identity]) < len(into.ages) else {}), par


def _acting(into: Translation, target: str, at: int, years: Years) -> Iterator[tuple[list[int], Table, Par]]:
    """Where a covariate acts on a target, with its lag and order there, and its coefficients unless all are 0."""
    saved = into.saved
    places = np.argwhere(saved.integers(f"Ecov_how_{target}", high=5 if target == "R" else 1)[at]).tolist()
    if not places:
        return
    starts, ends = (saved.integers(f"ind_Ecov_out_{end}_{target}")[at] for end in ("start", "end"))
    orders, coefficients = saved.integers(f"n_poly_Ecov_{target}", 1)[at], saved.par(f"Ecov_beta_{target}")
    for place in places:
        start, end, order = (int(each[*place]) for each in (starts, ends, orders))
        lag = int(into.years[0] - years[0]) - start
        if not 0 <= lag <= _LONGEST_LAG or end - start + 1 < len(into.years):
            raise saved.data[f"ind_Ecov_out_start_{target}"].error(
                f"should begin a run of all the model's years, at a lag from 0 to {_LONGEST_LAG}."
            )
        if order > min(_HIGHEST_ORDER, coefficients.value.shape[-1]):
            raise saved.data[f"n_poly_Ecov_{target}"].error(f"is {order}, above {_HIGHEST_ORDER} or its coefficients.")
        if not (par := coefficients[*place, at, :order]).is_off:
            yield place, {"lag": lag} | ({"order": order, "orthogonal": True} if order > 1 else {}), par


def _among(into: Translation, stock: int, region: int | None = None) -> Table:
    return {f"{axis}s": [f"{axis} {number}"] for axis, number in into.place(stock, region).items()}
