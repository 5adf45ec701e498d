"""Quantities derived from the parameters, in the form that the delta method takes."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ssbias.engine.problem import Fixed, Random
from ssbias.model.arrays import ByYear
from ssbias.model.joint import Joint
from ssbias.model.parameters.links import is_nothing


def status(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """`log_ssb`, `log_recruitment` and `log_fbar`, by year."""
    population = joint.population(joint.layout.unpack(fixed, random))
    return {
        "log_ssb": jnp.log(joint.numbers.spawners(population.log_numbers, population.rates).sum(axis=0)),
        "log_recruitment": population.log_numbers[0],
        "log_fbar": jnp.log(joint.fbar_weights @ population.rates.by_fleet.sum(axis=0)),
    }


def deviations(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """The deviations of the random ages about their mean, from the second year on, and their marginal sd."""
    if not joint.has_random_recruits:
        return {}
    values = joint.layout.unpack(fixed, random)
    population, numbers = joint.population(values), joint.numbers
    sd = numbers.marginal_sd(values)
    centred = numbers.deviations(values, population.log_numbers, population.drivers) + numbers.b_in_effect * sd**2 / 2
    return {"deviation": centred, "marginal_sd": sd}


def recruitment_deviations(joint: Joint, fixed: Fixed, random: Random) -> ByYear:
    """In every year. The first has the one that its recruits imply, with b = 1."""
    values, later = joint.layout.unpack(fixed, random), deviations(joint, fixed, random)
    population = joint.population(values)
    first = joint.numbers.first_recruits_deviation(values, population.log_numbers, population.drivers)
    return jnp.append(first + later["marginal_sd"][0, 0] ** 2 / 2, later["deviation"][0])


def headline(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """What every fit reports with a standard error: `status`, recruitment deviations, covariates, and parameters that
    are integrated over."""
    values = joint.layout.unpack(fixed, random)
    quantities = status(joint, fixed, random) | {each.name: values[each.name] for each in joint.covariates}
    quantities["integrated"] = random[np.array(joint.layout.integrated, dtype=int)]
    if joint.has_random_recruits:
        quantities["recruitment_deviation"] = deviations(joint, fixed, random)["deviation"][0]
    return quantities


def tables(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """The population and the predicted observations in full. The year is the last axis."""
    population = joint.population(joint.layout.unpack(fixed, random))
    log_at_age, rates = joint.log_at_age(population), population.rates
    active = jnp.pad(~is_nothing(rates.log_f), ((0, len(population.log_q)), (0, 0)), constant_values=True)
    return {
        "numbers": jnp.exp(population.log_numbers),
        "fishing_mortality": (rates.by_fleet * active[: len(rates.log_f), None]).sum(axis=0),
        "natural_mortality": rates.natural,
        "selectivity": jnp.where(rates.log_selectivity > -400, jnp.exp(rates.log_selectivity), 0.0),
        "catchability": jnp.exp(jnp.broadcast_to(population.log_q, (len(population.log_q), rates.total.shape[1]))),
        "predicted_at_age": jnp.exp(log_at_age) * active[:, None],
        "predicted_total": jnp.exp(joint.totals.log_predicted(log_at_age)) * active,
    }
