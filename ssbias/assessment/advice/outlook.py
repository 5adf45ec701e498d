"""From a model's effects to the state that a projection starts in, and the conditions of its years.

The joint's last year may be traced. Arrays by year are therefore moved along until it is their last column.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ssbias.assessment.advice.biology import LifeHistory, seen_years
from ssbias.assessment.advice.one_stock import FutureYear
from ssbias.assessment.advice.past import AnyPast, noise_rows, past_of
from ssbias.assessment.advice.regional.past import covariate_targets, unscoped
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component, select, static
from ssbias.engine.sparsity import BORDER
from ssbias.model.joint import Joint
from ssbias.model.parameters.links import is_nothing
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import during
from ssbias.model.processes.deviations import Perturbation
from ssbias.model.regions.joint import RegionalJoint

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

    numbers: Float[Array, "*path future row"]
    covariates: Float[Array, "*path future covariate"]
    processes: dict[str, Float[Array, "*path future _row"]]  # of those that continue
    are_drawn: Bool[Array, "*path"]  # rather than zeros, which leave every deviation at its conditional mode

    @classmethod
    def none(cls, joint: Joint, horizon: Horizon, *paths: int) -> "Shocks":
        shape = (*paths, horizon.given["maturity"].shape[-1])
        rows = {key: count for name in horizon.continued for key, count in continuing(joint, name).items()}
        parts: Any = (
            np.zeros((*shape, noise_rows(joint))),
            np.zeros((*shape, len(joint.covariates))),
            {name: np.zeros((*shape, count)) for name, count in rows.items()},
            np.zeros(paths, dtype=bool),
        )
        return cls(*parts)


def continuing(joint: Joint, name: str) -> dict[str, int]:
    """The processes that make `selectivity`, `mortality` or `movement` vary, and how many shocks a year each needs."""
    rows = {str(each.deviations.name): len(each.deviations.field.sigmas) for each in _perturbations(joint, (name,))}
    if name == "selectivity":
        return rows | ({_WALK: joint.fleets.states} if joint.fleets.is_random else {})  # type: ignore[attr-defined]
    aims = covariate_targets(joint)[name] if isinstance(joint, RegionalJoint) else {name}
    return rows | {each.name: 0 for each in joint.covariates if any(aims & {*own.targets} for own in each.effects)}


def look_ahead(
    joint: Joint, schedule: LifeHistory, horizon: Horizon, fixed: Fixed, random: Random, shocks: Shocks
) -> tuple[PyTree, FutureYear]:
    """The years are along the first axis."""
    values, schedule, count = joint.layout.unpack(fixed, random), schedule.seen_by(joint), len(shocks.numbers)
    past, hidden = past_of(joint, values), (~seen_years(joint)).sum()
    by_year, recruits = past.biology(schedule), schedule.recruits
    last = by_year.fishing @ schedule.years.last
    latent = {
        each.name: each.extended(values | {each.name: _moved(values[each.name], hidden)}, shock)[each.name]
        for each, shock in zip(joint.covariates, shocks.covariates.T, strict=True)
    }
    steady = by_year.averaged(schedule), last, recruits.log_level(past.log_recruits), recruits.is_chosen
    biology, last_fishing, level, is_chosen = jax.tree.map(lambda each: jnp.repeat(each[..., None], count, -1), steady)
    deviation = _deviations(past, schedule, shocks)
    years = FutureYear(
        biology, last_fishing, _curve(joint, values | latent, past.curve, count), deviation, level, is_chosen
    )

    if horizon.continued:
        fishing, natural, movement = _continued(joint, schedule, horizon, values, latent, shocks)
        if "mortality" in horizon.continued:
            years = years._replace(biology=years.biology._replace(natural=natural))
        if "movement" in horizon.continued:
            years = years._replace(biology=years.biology._replace(movement=movement))
        if "selectivity" in horizon.continued:
            years = years._replace(last_fishing=fishing)
    if horizon.lead:
        known = _moved(_known_years(past, schedule, years, horizon), hidden)
        years = jax.tree.map(lambda *both: jnp.concatenate(both, -1)[..., -horizon.lead - count :], known, years)
        years = jax.tree.map(lambda each: each[..., :count], years)
    if "selectivity" in horizon.continued:  # the fleets keep their recent shares
        to_recent = biology.fishing.max(axis=1, keepdims=True) / last_fishing.max(axis=1, keepdims=True)
        years = years._replace(biology=years.biology._replace(fishing=to_recent * years.last_fishing))
    fished = jnp.where(is_nothing(jnp.log(years.last_fishing)), 0.0, years.last_fishing / jnp.exp(horizon.log_f_excess))
    years = years._replace(biology=years.biology.given(horizon.given), last_fishing=fished)

    state = past.state(lambda by_year: _moved(by_year, hidden + horizon.lead))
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
) -> tuple[PyTree, FutureYear]:
    return jax.vmap(lambda *own: look_ahead(joint, schedule, horizon, *own))(fixed, random, shocks)


def _moved(tree: Any, by: Int[Array, ""]) -> Any:
    """Later by some years. The first fills in."""
    return during(jnp.maximum(np.arange(jax.tree.leaves(tree)[0].shape[-1]) - by, 0), tree)  # type: ignore[arg-type]


def _deviations(past: AnyPast, schedule: LifeHistory, shocks: Shocks) -> Float[Array, "row future"]:
    """About recruits of chosen years, the plug-in path has no bias correction, as in WHAM, so that it settles at the
    reference point. The drawn paths' recruits have the chosen mean. Several stocks are resampled from the same year."""
    joint, noise, recruits, is_drawn = past.joint, past.noise(schedule.bias), schedule.recruits, shocks.are_drawn
    centred = _moved(noise.centred(past.deviations, joint.bias), (~seen_years(joint)).sum())
    modelled = noise.onward(centred, shocks.numbers.T)
    about_zero, chance = modelled - noise.mean[:, None], jax.scipy.special.ndtr(shocks.numbers[:, :1])
    picked = (recruits.weights.cumsum() < chance.clip(1e-9, 1 - 1e-9)).sum(axis=1)
    chosen = jnp.where(is_drawn, modelled, about_zero)
    for row, log_recruits in zip(np.atleast_1d(joint.recruit_rows), jnp.atleast_2d(past.log_recruits), strict=True):
        sd, shock = jnp.sqrt(recruits.log_variance(log_recruits)), shocks.numbers[:, row]
        own = jnp.select(
            [recruits.keeps_process, recruits.is_resampled, recruits.is_geometric],
            [
                about_zero[row] - is_drawn * noise.marginal_sd[row] ** 2 / 2,
                is_drawn * (log_recruits[picked] - recruits.log_level(log_recruits)),
                sd * shock,
            ],
            sd * shock - is_drawn * sd**2 / 2,
        )
        chosen = chosen.at[row].set(own)
    return jnp.where(recruits.is_chosen, chosen, modelled)


def _curve(joint: Joint, values: Values, curve: Values, count: int) -> Values:
    """The curve's log parameters by future year. Each covariate goes on by its own process once its series ends."""
    past = joint.shape[-1]
    parameters = {name: jnp.full(count, value) for name, value in curve.items()}
    for covariate in joint.covariates:
        for effect in covariate.effects:
            size = covariate.effect(values, effect, past + count)[0, past:]
            parameters |= {name: parameters[name] + size for name in effect.targets if name in parameters}
    return parameters


def _perturbations(joint: Joint, names: tuple[str, ...]) -> list[Perturbation]:
    """Those that change with the years."""
    return [
        each
        for each in map(unscoped, joint.processes)
        if isinstance(each, Perturbation) and each.name in names and each.deviations.steps != (BORDER,)
    ]


def _continued(
    joint: Joint, schedule: LifeHistory, horizon: Horizon, values: Values, latent: Values, shocks: Shocks
) -> tuple[Float[Array, "fleet age future"], Float[Array, "*place age future"], Any]:
    """F at age, M and movement: those of the last year, as the model gives them with each future year's deviations."""
    onward, seen = {}, seen_years(joint)
    for _, own, bias in _perturbations(joint, horizon.continued):
        past = _moved(values[own.name], (np.array(own.steps) > joint.last_step).sum())
        centred = own.field.centred(past, values, bias)
        onward[own.name] = own.field.onward(centred, shocks.processes[str(own.name)].T, values, bias)

    def in_year(step: Int[Array, ""]) -> tuple[Array, ...]:
        moved = {name: jnp.broadcast_to(each[:, step, None], values[name].shape) for name, each in onward.items()}
        moved |= {name: jnp.roll(each, -step - 1 - (~seen).sum())[: len(values[name])] for name, each in latent.items()}
        by_year = past_of(joint, values | moved).biology(schedule)
        last = jax.tree.map(lambda each: each[..., seen.sum() - 1], by_year)
        return by_year.fishing @ schedule.years.last, last.natural, last.movement  # type: ignore[return-value]

    by_step = jax.lax.map(in_year, np.arange(len(shocks.numbers)))
    fishing, natural, movement = jax.tree.map(lambda each: jnp.moveaxis(each, 0, -1), by_step)
    if _WALK in shocks.processes:
        fishing = jnp.exp(joint.fleets.onward(values, shocks.processes[_WALK].T))  # type: ignore[attr-defined]
    return fishing, natural, movement


def _known_years(past: AnyPast, schedule: LifeHistory, future: FutureYear, horizon: Horizon) -> FutureYear:
    """The years of the data, as a projection passes through them: only their fishing is not as estimated."""
    by_year, count = past.biology(schedule), past.joint.shape[-1]
    first = jax.tree.map(lambda each: jnp.repeat(each[..., :1], count, axis=-1), future)
    in_survival = past.deviations.at[past.joint.recruit_rows].set(0.0)
    # A year without a catch has no weights of it.
    caught = select(schedule.years.known, by_year, first.biology)
    return first._replace(
        biology=by_year._replace(fishing=first.biology.fishing, catch_weight=caught.catch_weight, landed=caught.landed),
        last_fishing=by_year.fishing if "selectivity" in horizon.continued else first.last_fishing,
        deviation=jnp.pad(in_survival, ((0, len(future.deviation) - len(in_survival)), (1, 0))),
        log_recruits=past.log_recruits - horizon.log_excess,
        has_recruits=jnp.ones(count, bool),
    )
