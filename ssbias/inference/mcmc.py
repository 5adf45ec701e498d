"""Sampling the posterior of a model with NUTS."""

import json
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from ssbias.engine.compilation import compiled
from ssbias.engine.nuts import Draws, OrbitSampler, Sampler, StepSizeSampler
from ssbias.engine.warping import warp
from ssbias.engine.whitening import whiten
from ssbias.errors import ConvergenceWarning, InputError
from ssbias.inference.diagnostics import Mixing, diagnose
from ssbias.inference.labelling import from_second_year
from ssbias.inference.laplace import solve_with_restarts
from ssbias.inference.result import Fit
from ssbias.inference.schedule import Attempt, Schedule
from ssbias.inference.storage import as_arviz
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.model_file import read
from ssbias.model.overrides import validate
from ssbias.model.quantities import headline

WARMUP, CHAINS = 500, 4
# Unless the user sets them, each is raised in turn until the checks pass.
DRAWS = (1500, 3000, 6000)
TARGET_ACCEPT = (0.85, 0.95, 0.98)
_STEP_SIZE_WARMUP = 150


def sample(
    fit: Any,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = CHAINS,
    seed: int = 0,
    priors: Mapping[str, Mapping[str, float]] | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Any:
    """Sample a fit's model, or anything that `read` takes, with the process correction b = 1. Returns ArviZ data.

    `priors` replaces weak defaults by name: `{"sigma_rec": {"median": 0.6, "sd": 0.3}}`, normal on the log or logit
    scale. By default chains are extended until R-hat < 1.01 and bulk ESS > 400, and run again with smaller steps if
    they diverge. Chains that fail their checks come with a warning, and `posterior.attrs["converged"]` is 0.
    """
    start = fit if isinstance(fit, Fit) else None
    model = fit.model if start else read(fit)
    if model.options.estimation.reml:
        model = model.with_options({"estimation.reml": False})  # MCMC integrates over everything anyway
    check_settings(model, draws=draws, warmup=warmup, chains=chains, seed=seed, target_accept=target_accept)
    mean, sd = _priors(model, priors or {})
    task = model.task._replace(problem=model.joint.with_bias(1.0).with_priors(mean, sd))
    mode = solve_with_restarts(model, task, start)
    if not mode.checks.converged:
        Fit.of(model, task, *mode).require_convergence("start the sampler")

    target = warp(whiten(task, mode.optimum, model.catalogue.is_variance[~model.catalogue.is_random]))
    attempts = tuple(_attempt(accept, warmup) for accept in ([target_accept] if target_accept else TARGET_ACCEPT))
    schedule = Schedule(chains, (draws,) if draws else DRAWS, attempts)
    sampled, attempt, posterior = schedule.run(target, seed, partial(_label, model, task.problem), progress)
    stated = zip(model.catalogue.labels, model.catalogue.natural(mean), sd, strict=True)
    posterior.attrs["priors"] = json.dumps({name: {"median": at, "sd": s} for name, at, s in stated if np.isfinite(s)})
    posterior.attrs |= {"seed": seed, "warmup": attempt.warmup, "target_accept": attempt.target_accept}
    if not posterior.attrs["converged"]:
        warnings.warn(" ".join(json.loads(posterior.attrs["problems"])), ConvergenceWarning, stacklevel=2)
    statistics = {name: (("chain", "draw"), values) for name, values in sampled.statistics.items()}
    sample_stats = xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")})
    return as_arviz({"posterior": posterior, "sample_stats": sample_stats})


def check_settings(
    model: Model,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = CHAINS,
    seed: int = 0,
    priors: Mapping[str, Mapping[str, float]] | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> None:
    """Refuse bad arguments of `sample` before any long work."""
    ranges = {
        "draws": (DRAWS[0] if draws is None else draws, 10, 100_000),
        "warmup": (WARMUP if warmup is None else warmup, 10, 100_000),
        "chains": (chains, 2, 64),
    }
    for name, (value, low, high) in (ranges | {"seed": (seed, 0, 2**32 - 1)}).items():
        if not (isinstance(value, int | np.integer) and low <= value <= high):
            raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
    if target_accept is not None and not 0 < target_accept < 1:
        raise InputError(f"target_accept must lie between 0 and 1, not {target_accept}.")
    if priors:
        _priors(model, priors)


def key_quantiles(posterior: xr.Dataset) -> pd.DataFrame:
    """Medians and 95% intervals of the scalar parameters and of the last year's state."""
    last = posterior.isel(year=-1)
    scalars = {name: draws for name, draws in posterior.items() if draws.ndim == 2}
    scalars |= {f"{name}[{int(last['year'])}]": last[name] for name in ("ssb", "recruitment", "fbar")}
    rows = {name: np.quantile(draws, [0.5, 0.025, 0.975]) for name, draws in scalars.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["median", "2.5%", "97.5%"]).rename_axis("quantity")


def _attempt(target_accept: float, warmup: int | None) -> Attempt:
    """The smaller the steps that a posterior needs, the less its approximation is trusted."""
    if target_accept > 0.95:
        return Attempt(Sampler, warmup or WARMUP, target_accept)
    sampler = StepSizeSampler if target_accept > TARGET_ACCEPT[0] else OrbitSampler
    return Attempt(sampler, warmup or _STEP_SIZE_WARMUP, target_accept)


def _priors(model: Model, given: Mapping[str, Mapping[str, float]]) -> tuple[np.ndarray, np.ndarray]:
    checked = validate({"parameters": {name: {"prior": prior} for name, prior in given.items()}}, "priors")
    stated = {name: setting.prior for name, setting in checked.parameters.items() if setting.prior}
    return model.catalogue.with_weak_priors(model.start(as_told=False), stated)


@compiled
def _derive(joint: Joint, fixed: Float[Array, "draw fixed"], random: Float[Array, "draw random"]) -> dict[str, Array]:
    return jax.lax.map(lambda effects: headline(joint, *effects), (fixed, random))


def _label(model: Model, joint: Any, sampled: Draws) -> tuple[Mixing, xr.Dataset]:
    """A variable for each family of parameters and each derived series, and the checks on all of them."""
    catalogue, stock = model.catalogue, model.stock
    values = joint.layout.merge(sampled.fixed, sampled.random)
    natural = catalogue.natural(values)
    by_draw = ("chain", "draw")
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {name: np.arange(size) for name, size in zip(by_draw, values.shape, strict=False)}
    families, _, places = np.array([label.removesuffix("]").partition("[") for label in catalogue.labels]).T
    for family in dict.fromkeys(families[catalogue.free].tolist()):
        members = (families == family) & catalogue.free
        if places[members].tolist() == [""]:
            variables[family] = (by_draw, natural[..., members][..., 0])
        else:
            variables[family] = ((*by_draw, f"{family}_element"), natural[..., members])
            coordinates[f"{family}_element"] = places[members].astype(object)

    chains = [jax.device_get(_derive(joint, *effects)) for effects in zip(sampled.fixed, sampled.random, strict=True)]
    derived = jax.tree.map(lambda *parts: np.stack(parts), *chains)
    series = {name: np.exp(derived[f"log_{name}"]) for name in ("ssb", "recruitment", "fbar")}
    if "recruitment_deviation" in derived:
        series["recruitment_deviation"] = from_second_year(derived["recruitment_deviation"])
    variables |= {name: ((*by_draw, "year"), draws) for name, draws in series.items()}

    checked = np.concatenate([values[..., catalogue.free], series["ssb"]], axis=-1)
    labels = [*catalogue.labels[catalogue.free], *(f"ssb[{year}]" for year in stock.years)]
    mixing = diagnose(checked, labels, int(sampled.statistics["diverging"].sum()))
    attributes = mixing._asdict() | {"problems": json.dumps(mixing.problems), "converged": int(not mixing.problems)}
    attributes |= {"name": model.name, "recruitment_age": stock.first_age}
    return mixing, xr.Dataset(variables, coordinates | {"year": stock.years}, attributes)
