"""From a model's effects to the state that a projection starts in, and the conditions of its years.

The joint's last year may be traced. Arrays by year are therefore moved along until it is their last column.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.assessment.advice.biology import Biology, LifeHistory, Noise, Recruits, curve_parameters, seen_years
from ssbias.assessment.advice.one_stock import FutureYear
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component, select, static
from ssbias.engine.sparsity import BORDER
from ssbias.model.arrays import ByYear
from ssbias.model.joint import Joint, Population
from ssbias.model.parameters.links import is_nothing
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import State, during
from ssbias.model.processes.deviations import Perturbation
from ssbias.model.quantities import deviations

_WALK = "fishing"  # names the shocks of an F that walks at random


@component
class Horizon:
    """What a projection assumes of its own years. Their arrays have one more, for a target on the next SSB."""

    given: dict[str, Array]  # by field of `Biology`; NaN where the model says
    log_excess: Scalar  # of the estimated numbers, by Mohn's rho
    log_f_excess: Scalar
    lead: int = static(default=0)  # how many of the years lie within the data
    continued: tuple[str, ...] = static(default=())


class Shocks(NamedTuple):
    """Standard normal innovations."""

    numbers: Float[Array, "*path future age"]
    covariates: Float[Array, "*path future covariate"]
    processes: dict[str, Float[Array, "*path future _row"]]  # of those that continue
    are_drawn: Bool[Array, "*path"]  # rather than zeros, which leave every deviation at its conditional mode

    @classmethod
    def none(cls, joint: Joint, horizon: Horizon, *paths: int) -> "Shocks":
        shape = (*paths, horizon.given["maturity"].shape[-1])
        rows = {key: count for name in horizon.continued for key, count in continuing(joint, name).items()}
        parts: Any = (
            np.zeros((*shape, joint.shape[1])),
            np.zeros((*shape, len(joint.covariates))),
            {name: np.zeros((*shape, count)) for name, count in rows.items()},
            np.zeros(paths, dtype=bool),
        )
        return cls(*parts)


def continuing(joint: Joint, name: str) -> dict[str, int]:
    """The processes that make `selectivity` or `mortality` vary, and how many shocks each needs in a year."""
    rows = {str(each.deviations.name): len(each.deviations.field.sigmas) for each in _perturbations(joint, (name,))}
    if name == "selectivity":
        return rows | ({_WALK: joint.fleets.states} if joint.fleets.is_random else {})  # type: ignore[attr-defined]
    return rows | {each.name: 0 for each in joint.covariates if any(name in own.targets for own in each.effects)}


def look_ahead(
    joint: Joint, schedule: LifeHistory, horizon: Horizon, fixed: Fixed, random: Random, shocks: Shocks
) -> tuple[State, FutureYear]:
    """The years are along the first axis."""
    values, schedule, count = joint.layout.unpack(fixed, random), schedule.seen_by(joint), len(shocks.numbers)
    population, hidden = joint.population(values), (~seen_years(joint)).sum()
    by_year = Biology.by_year(joint, population, schedule)
    last = by_year.fishing @ schedule.years.last
    latent = {
        each.name: each.extended(values | {each.name: _moved(values[each.name], hidden)}, shock)[each.name]
        for each, shock in zip(joint.covariates, shocks.covariates.T, strict=True)
    }
    centred = _moved(deviations(joint, fixed, random).get("deviation", jnp.zeros((1, 1))), hidden)
    log_recruits, recruits = population.log_numbers[0], schedule.recruits
    steady = by_year.averaged(schedule), last, recruits.log_level(log_recruits), recruits.is_chosen
    biology, last_fishing, level, is_chosen = jax.tree.map(lambda each: jnp.repeat(each[..., None], count, -1), steady)
    deviation = _deviations(Noise.of(joint, values, schedule.bias), centred, recruits, log_recruits, shocks)
    years = FutureYear(biology, last_fishing, _curve(joint, values, latent, count), deviation, level, is_chosen)

    if horizon.continued:
        fishing, natural = _continued(joint, schedule, horizon, values, latent, shocks)
        if "mortality" in horizon.continued:
            years = years._replace(biology=years.biology._replace(natural=natural))
        if "selectivity" in horizon.continued:
            years = years._replace(last_fishing=fishing)
    if horizon.lead:
        known = _moved(_known_years(joint, schedule, population, years, horizon), hidden)
        years = jax.tree.map(lambda *both: jnp.concatenate(both, -1)[..., -horizon.lead - count :], known, years)
        years = jax.tree.map(lambda each: each[..., :count], years)
    if "selectivity" in horizon.continued:  # the fleets keep their recent shares
        to_recent = biology.fishing.max(axis=1, keepdims=True) / last_fishing.max(axis=1, keepdims=True)
        years = years._replace(biology=years.biology._replace(fishing=to_recent * years.last_fishing))
    fished = jnp.where(is_nothing(jnp.log(years.last_fishing)), 0.0, years.last_fishing / jnp.exp(horizon.log_f_excess))
    years = years._replace(biology=years.biology.given(horizon.given), last_fishing=fished)

    past = population.log_numbers, population.rates.total, joint.numbers.years(values, by_year.natural, {})
    state = joint.numbers.dynamics.initial(*_moved(past, hidden + horizon.lead))
    state = jax.tree.map(lambda logs: logs - horizon.log_excess, state)
    return state, jax.tree.map(lambda each: jnp.moveaxis(each, -1, 0), years)


@compiled
def look_ahead_of_paths(
    joint: Joint,
    schedule: LifeHistory,
    horizon: Horizon,
    fixed: Float[Array, "path fixed"],
    random: Float[Array, "path random"],
    shocks: Shocks,
) -> tuple[State, FutureYear]:
    return jax.vmap(lambda *own: look_ahead(joint, schedule, horizon, *own))(fixed, random, shocks)


def _moved(tree: Any, by: Int[Array, ""]) -> Any:
    """Later by some years. The first fills in."""
    return during(jnp.maximum(np.arange(jax.tree.leaves(tree)[0].shape[-1]) - by, 0), tree)  # type: ignore[arg-type]


def _deviations(
    noise: Noise, centred: Array, recruits: Recruits, log_recruits: ByYear, shocks: Shocks
) -> Float[Array, "age future"]:
    """About recruits of chosen years, the plug-in path has no bias correction, as in WHAM, so that it settles at the
    reference point. The drawn paths' recruits have the chosen mean."""
    modelled, is_drawn = noise.onward(centred, shocks.numbers.T), shocks.are_drawn
    about_zero, shock = modelled - noise.mean[:, None], shocks.numbers[:, 0]
    sd = jnp.sqrt(recruits.log_variance(log_recruits))
    picked = (recruits.weights.cumsum() < jax.scipy.special.ndtr(shock)[:, None].clip(1e-9, 1 - 1e-9)).sum(axis=1)
    first = jnp.select(
        [recruits.keeps_process, recruits.is_resampled, recruits.is_geometric],
        [
            about_zero[0] - is_drawn * noise.fields[0].marginal_sd(noise.values)[0] ** 2 / 2,
            is_drawn * (log_recruits[picked] - recruits.log_level(log_recruits)),
            sd * shock,
        ],
        sd * shock - is_drawn * sd**2 / 2,
    )
    chosen = jnp.vstack([first, jnp.where(is_drawn, modelled, about_zero)[1:]])
    return jnp.where(recruits.is_chosen, chosen, modelled)


def _curve(joint: Joint, values: Values, latent: Values, count: int) -> Values:
    """The curve's log parameters by future year. Each covariate goes on by its own process once its series ends."""
    past = joint.shape[-1]
    parameters = {name: jnp.full(count, value) for name, value in curve_parameters(joint, values).items()}
    for covariate in joint.covariates:
        for effect in covariate.effects:
            size = covariate.effect(values | latent, effect, past + count)[0, past:]
            parameters |= {name: parameters[name] + size for name in effect.targets if name in parameters}
    return parameters


def _perturbations(joint: Joint, names: tuple[str, ...]) -> list[Perturbation]:
    """Those that change with the years."""
    return [
        each
        for each in joint.processes
        if isinstance(each, Perturbation) and each.name in names and each.deviations.steps != (BORDER,)
    ]


def _continued(
    joint: Joint, schedule: LifeHistory, horizon: Horizon, values: Values, latent: Values, shocks: Shocks
) -> tuple[Float[Array, "fleet age future"], Float[Array, "age future"]]:
    """F at age and M: those of the last year, as the model gives them with each future year's deviations."""
    onward, seen = {}, seen_years(joint)
    for _, own, bias in _perturbations(joint, horizon.continued):
        past = _moved(values[own.name], (np.array(own.steps) > joint.last_step).sum())
        centred = own.field.centred(past, values, bias)
        onward[own.name] = own.field.onward(centred, shocks.processes[str(own.name)].T, values, bias)

    def in_year(step: Int[Array, ""]) -> tuple[Array, Array]:
        moved = {name: jnp.broadcast_to(each[:, step, None], values[name].shape) for name, each in onward.items()}
        moved |= {name: jnp.roll(each, -step - 1 - (~seen).sum())[: len(values[name])] for name, each in latent.items()}
        rates = joint.population(values | moved).rates
        return rates.by_fleet @ schedule.years.last, jnp.broadcast_to(rates.natural, rates.total.shape)[
            :, seen.sum() - 1
        ]

    fishing, natural = (jnp.moveaxis(each, 0, -1) for each in jax.lax.map(in_year, np.arange(len(shocks.numbers))))
    if _WALK in shocks.processes:
        fishing = jnp.exp(joint.fleets.onward(values, shocks.processes[_WALK].T))  # type: ignore[attr-defined]
    return fishing, natural


def _known_years(
    joint: Joint, schedule: LifeHistory, population: Population, future: FutureYear, horizon: Horizon
) -> FutureYear:
    """The years of the data, as a projection passes through them: only their fishing is not as estimated."""
    log_numbers, count = population.log_numbers, joint.shape[-1]
    first = jax.tree.map(lambda each: jnp.repeat(each[..., :1], count, axis=-1), future)
    expected = joint.numbers.dynamics.survivors(log_numbers, population.rates.total)
    by_year = Biology.by_year(joint, population, schedule)
    # A year without a catch has no weights of it.
    caught = select(schedule.years.known, by_year, first.biology)
    return first._replace(
        biology=by_year._replace(fishing=first.biology.fishing, catch_weight=caught.catch_weight, landed=caught.landed),
        last_fishing=by_year.fishing if "selectivity" in horizon.continued else first.last_fishing,
        deviation=jnp.pad(log_numbers[1:, 1:] - expected[:, :-1], ((1, 0), (1, 0))),
        log_recruits=log_numbers[0] - horizon.log_excess,
        has_recruits=jnp.ones(count, bool),
    )
