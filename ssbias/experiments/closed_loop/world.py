"""The operating model: the true stock, the catch that is taken from it, and the data that it gives.

The truth is a full set of the lengthened model's values, so the model's own step, predictions and draws serve it.
"""

import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from ssbias.assessment.advice.past import past_of
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.pytree import component, static
from ssbias.engine.roots import rising_root
from ssbias.experiments.closed_loop.chance import (
    SimulatedRecruits,
    continued,
    future_deviations,
    standard_ar1,
    stream,
)
from ssbias.experiments.closed_loop.lengthening import ancestors
from ssbias.experiments.closed_loop.monitoring import Monitoring, Records, Step
from ssbias.model.joint import Joint
from ssbias.model.observations.observed import observations_of
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.links import NOTHING
from ssbias.model.parameters.parameter import Values

_CLOSED_BELOW = 1e-8  # an F that counts as none
_LEAST_WALKING_F = 1e-3  # a walk on the log scale cannot reach 0


class Imperfections(NamedTuple):
    """Of management. Their errors are lognormal."""

    catch_sd: Scalar
    catch_ratio: Scalar  # the mean of the catch over the advice
    max_f: Scalar
    shortcut_sd: Scalar
    shortcut_correlation: Scalar


class Histories(NamedTuple):
    """Replicates take these draws in turn."""

    fixed: Float[Array, "draw fixed"]
    random: Float[Array, "draw random"]
    recruits: SimulatedRecruits | None


@component
class World:
    joint: Joint
    monitoring: Monitoring
    catch_weight: Float[Array, "fleet age year"]
    recent: Float[Array, " year"]  # the weights of the years whose shares of F the fleets keep
    imperfections: Imperfections
    history: Layout = static()  # of the model before it was lengthened
    known: int = static()  # its number of years


class Reality(NamedTuple):
    """One replicate. Years that have not been fished yet have a stand-in for F, and numbers to match."""

    fixed: Fixed
    random: Random
    deviations: Float[Array, "row later_year"]
    recruits: SimulatedRecruits | None
    catch_ratio: Float[Array, " year"]
    shortcut_error: Float[Array, " year"]  # in log numbers
    key_data: Int[Array, " 2"]  # of the observations' key


class Landed(NamedTuple):
    catch: Scalar
    f: Scalar
    taken: Bool[Array, ""]  # in full


@compiled
def begin(world: World, histories: Histories, seed: ArrayLike, number: ArrayLike) -> tuple[Reality, Records]:
    """All of a replicate's chance is settled here, by its number, whatever managers then do."""
    joint, known, (_, _, years), flaws = world.joint, world.known, world.joint.shape, world.imperfections
    key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)
    *effects, recruits = jax.tree.map(operator.itemgetter((number - 1) % len(histories.fixed)), histories)  # type: ignore[operator]
    history = world.history.unpack(*effects)
    elements = jnp.concatenate([history[slot.name].ravel() for slot in world.history.slots])
    elements, is_random = elements[ancestors(world.history, joint.layout)], joint.layout.is_random
    values = continued(joint, joint.layout.unpack(elements[~is_random], elements[is_random]), history, key)
    if not joint.fleets.is_random:
        shares = jnp.log(jnp.exp(values["f"]) @ world.recent)
        values["f"] = jnp.where(np.arange(years) < known, values["f"], shares[:, None])

    future = future_deviations(joint, values, known, key)
    if recruits is not None:
        future = future.at[0].set(recruits.deviations(key, years - known))
    past = past_of(*(recruits.imposed_on(joint, values) if recruits else (joint, values))).deviations
    deviations = jnp.hstack([past[:, : known - 1], future])
    shocks = jax.random.normal(stream(key, "implementation"), (years,))
    correlations = jnp.where(np.arange(years) > 0, flaws.shortcut_correlation, 0.0)
    reality = Reality(
        *joint.layout.pack(values),
        deviations,
        recruits,
        catch_ratio=flaws.catch_ratio * jnp.exp(flaws.catch_sd * shocks - flaws.catch_sd**2 / 2),
        shortcut_error=flaws.shortcut_sd * standard_ar1(stream(key, "shortcut"), correlations, jnp.zeros(())),
        key_data=jax.random.key_data(stream(key, "observations")),
    )
    return reality, Records(jnp.full((), known - 1, int), observations_of(joint), jnp.zeros(years, bool))


@compiled
def fish(world: World, reality: Reality, step: Step, advice: Scalar) -> tuple[Reality, Landed]:
    """The fleets scale together until they have the catch. Without advice (NaN) they keep last year's F."""
    joint, (_, _, years) = world.joint, world.joint.shape
    before, fleets = joint.layout.unpack(reality.fixed, reality.random), len(world.catch_weight)
    full_f, wanted = _full_f(joint, before), advice * reality.catch_ratio[step]

    def under(f: Scalar) -> tuple[Values, Scalar]:
        log_factor = jnp.where(np.arange(years) == step, jnp.maximum(jnp.log(f / full_f[step]), NOTHING), 0.0)
        scaled = before | joint.fleets.scaled(before, jnp.tile(log_factor, (fleets, 1)))
        values = _stepped(joint, reality, scaled)
        caught = jnp.exp(joint.log_at_age(joint.population(values))[:fleets, :, step])
        return values, (caught * world.catch_weight[..., step]).sum()

    scale = jnp.where(wanted > 0, wanted, 1.0)
    f, taken = rising_root(lambda f: (under(f)[1] - wanted) / scale, world.imperfections.max_f)
    f = jnp.where(jnp.isnan(advice), full_f[step - 1], f)
    f = jnp.maximum(f, _LEAST_WALKING_F) if joint.fleets.is_random else jnp.where(f < _CLOSED_BELOW, 0.0, f)
    values, catch = under(f)
    fixed, random = joint.layout.pack(values)
    landed = Landed(jnp.where(f == 0, 0.0, catch), f, taken | ~(wanted > 0))
    return reality._replace(fixed=fixed, random=random), landed


@compiled
def observe(world: World, reality: Reality, records: Records, last: Step) -> Records:
    """With the data that have come in by the end of another year."""
    values = world.joint.layout.unpack(reality.fixed, reality.random)
    key = jax.random.wrap_key_data(reality.key_data, impl="threefry2x32")
    drawn = observations_of(world.joint.draw_observations(key, values))
    return records._replace(last=last, observations=world.monitoring.updated(records, last, drawn))


def _full_f(joint: Joint, values: Values) -> Float[Array, " year"]:
    fishing = joint.fleets.fishing(values, joint.selectivity.log_selectivity(values))
    return fishing.rates(jnp.zeros(joint.shape[1:]), None).by_fleet.sum(axis=0).max(axis=0)  # type: ignore[arg-type]


def _stepped(joint: Joint, reality: Reality, values: Values) -> Values:
    """With the numbers that the model's step gives under these F's."""
    joint, own = reality.recruits.imposed_on(joint, values) if reality.recruits else (joint, values)
    numbers = joint.numbers.realise(own, reality.deviations, joint.population(own).drivers)
    return values | (numbers if isinstance(numbers, dict) else {"numbers": numbers})
