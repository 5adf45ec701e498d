"""A stock that starts unfished and gives up known catches, seen through one fishery's catch rate and ages."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ssbias.engine.problem import Fixed, Random, Scalar, Term
from ssbias.engine.pytree import component, static
from ssbias.model.arrays import AtAge, ByYear, SeriesAtAge
from ssbias.model.observations.analytic_catchability import best_log_q
from ssbias.model.observations.compositions import Compositions
from ssbias.model.observations.totals import Totals
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.parameter import Values
from ssbias.model.parameters.priors import Priors
from ssbias.model.population.cohorts import mean_survival, survivors
from ssbias.model.population.recruitment import BevertonHolt
from ssbias.model.population.removals import f_from_catch
from ssbias.model.population.selectivity_forms import Logistic
from ssbias.model.population.unfished import Unfished
from ssbias.model.processes.penalty import Penalty

_IS_INDEX = np.array([0.0, 1.0])


class Trajectory(NamedTuple):
    log_ssb: ByYear
    f: ByYear
    vulnerable: AtAge  # the selected numbers, averaged over the year


@component
class CatchDriven:
    """An engine `Problem`. New data, b, weights or priors run on the same compiled programs."""

    layout: Layout = static()
    unfished: Unfished
    penalty: Penalty
    weight: Float[Array, " age"]  # in the middle of the year
    ageing: Float[Array, "read age"]
    totals: Totals  # the catch and the index. The catch counts only where it cannot be taken, to steer a search back
    compositions: Compositions
    priors: Priors  # of the fixed effects

    @property
    def steps(self) -> tuple[int, ...]:
        return (0,) * len(self.layout.steps)  # through F, every cohort meets all the later ones

    @property
    def fixed_steps(self) -> tuple[int, ...]:
        return self.layout.fixed_steps

    def terms(self) -> list[Term]:
        def nll(fixed: Fixed, random: Random) -> Scalar:
            values = self.layout.unpack(fixed, random)
            return self.observation_nll(values) + self.penalty.nll(values) + self.priors.nll(fixed)

        return [Term(nll, 0)]

    def history(self, values: Values) -> Trajectory:
        unfished, catches = self.unfished, jnp.exp(self.totals.log_observed[0])
        selectivity = jnp.exp(Logistic().log_curve(values["selectivity"][:, None], len(self.weight))[:, 0])
        curve = unfished.beverton_holt(values)
        early, deviations = jnp.split(self.penalty.corrected(values), [len(self.penalty.bias) - len(catches)])

        def advance(log_older: Array, year: tuple[Scalar, Scalar]) -> tuple[Array, Trajectory]:
            deviation, catch = year
            log_ssb = unfished.log_ssb(log_older)
            log_numbers = jnp.append(BevertonHolt().log_recruits(curve, log_ssb) + deviation, log_older)
            numbers = jnp.exp(log_numbers)
            f = f_from_catch(catch, numbers * self.weight, selectivity, unfished.mortality)
            total = unfished.mortality + f * selectivity
            return survivors(log_numbers, total), Trajectory(log_ssb, f, numbers * selectivity * mean_survival(total))

        history = jax.lax.scan(advance, unfished.first_year(values, early), (deviations, catches))[1]
        return history._replace(vulnerable=history.vulnerable.T)

    def observation_nll(self, values: Values) -> Scalar:
        log_totals, log_read = self._predicted(values)
        log_q = _IS_INDEX * best_log_q(self.totals, values, log_totals)
        totals = self.totals.nll(values, log_totals + log_q[:, None, None])
        return totals.sum() + self.compositions.nll(values, log_read).sum()

    def draw_observations(self, key: PRNGKeyArray, values: Values) -> "CatchDriven":
        """The same catches, with a new index (at q = 1) and new compositions."""
        index_key, age_key = jax.random.split(key)
        log_totals, log_read = self._predicted(values)
        index = self.totals.draw(index_key, values, log_totals).log_observed[1]
        totals = dataclasses.replace(self.totals, observed=jnp.stack([self.totals.log_observed[0], index]))
        return dataclasses.replace(self, totals=totals, compositions=self.compositions.draw(age_key, values, log_read))

    def _predicted(self, values: Values) -> tuple[Float[Array, "2 1 year"], SeriesAtAge]:
        """The logs of the catch and the vulnerable biomass, and of the numbers at each age as it is read."""
        _, f, vulnerable = self.history(values)
        biomass = self.weight @ vulnerable
        return jnp.log(jnp.stack([f * biomass, biomass]))[:, None], jnp.log(self.ageing @ vulnerable)[None]
