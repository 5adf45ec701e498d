"""Sampling the posterior of a model with NUTS."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from ssbias.engine.nuts import OrbitSampler, Sampler, StepSizeSampler
from ssbias.engine.warping import warp
from ssbias.engine.whitening import whiten
from ssbias.errors import ConvergenceWarning, InputError
from ssbias.inference.laplace import solve_with_restarts
from ssbias.inference.posterior import check_mixing, labelled_posterior
from ssbias.inference.posterior import key_quantiles as key_quantiles
from ssbias.inference.prior_fit import PriorFit
from ssbias.inference.result import Fit
from ssbias.inference.schedule import Attempt, Schedule
from ssbias.memory import FLOAT_BYTES, require_room
from ssbias.model.model import Model
from ssbias.model.options.model_file import read
from ssbias.model.options.overrides import validate

WARMUP, CHAINS = 500, 4
_COPIES = 8  # of the draws, while they are checked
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
    predictive: bool = False,
) -> Any:
    """Sample a fit's model, or anything that `read` takes, with the process correction b = 1. Returns ArviZ data.

    `priors` replaces weak defaults by name: `{"sigma_rec": {"median": 0.6, "sd": 0.3}}`, normal on the log or logit
    scale. By default chains are extended until R-hat < 1.01 and bulk ESS > 400, and run again with smaller steps if
    they diverge. Chains that fail their checks come with a warning, and `posterior.attrs["converged"]` is 0.
    `predictive` adds the group `posterior_predictive`.
    """
    fit = fit if isinstance(fit, Fit) else read(fit)
    model = fit.model if isinstance(fit, Fit) else fit
    check_settings(model, draws=draws, warmup=warmup, chains=chains, seed=seed, target_accept=target_accept)
    start = fit_under_priors(fit, priors)
    start.fit.require_convergence("start the sampler")
    model, joint, task, mode = start.model, start.joint, start.task, start.solution

    target = warp(whiten(task, mode.optimum, model.catalogue.is_variance[~model.catalogue.is_random]))
    attempts = tuple(_attempt(accept, warmup) for accept in ([target_accept] if target_accept else TARGET_ACCEPT))
    schedule = Schedule(chains, (draws,) if draws else DRAWS, attempts)
    check = partial(check_mixing, model, joint)
    sampled, attempt, mixing = schedule.run(target, seed, lambda so_far: (check(so_far),) * 2, progress)
    if mixing.problems:
        warnings.warn(" ".join(mixing.problems), ConvergenceWarning, stacklevel=2)
    settings = {"seed": seed, "warmup": attempt.warmup, "target_accept": attempt.target_accept}
    return labelled_posterior(start, sampled, mixing, settings, predictive)


def fit_under_priors(fit: Fit | Model, priors: Mapping[str, Mapping[str, float]] | None = None) -> PriorFit:
    """The Laplace fit of the density that `sample` draws from."""
    model, start = (fit.model, fit) if isinstance(fit, Fit) else (fit, None)
    if model.options.estimation.reml:
        model = model.with_options({"estimation.reml": False})  # MCMC integrates over everything anyway
    joint = model.joint.with_bias(1.0).with_priors(*_priors(model, priors or {}))
    return PriorFit(model, joint, solve_with_restarts(model, model.task._replace(problem=joint), start))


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
    predictive: bool = False,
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
    draw_bytes = FLOAT_BYTES * (len(model.catalogue.labels) + len(model.stock.years))
    length = _COPIES * int(draws or DRAWS[0]) + int(warmup or WARMUP)
    require_room(chains, length * draw_bytes, f"chains of {draws or DRAWS[0]:,} draws")
    if priors:
        _priors(model, priors)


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
