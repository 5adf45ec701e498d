"""The joint density of several stocks, regions or seasons. Only the population differs from that of one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ssbias.engine.compilation import computed_once
from ssbias.engine.problem import Fixed, Random, Scalar, States, Term
from ssbias.engine.pytree import component
from ssbias.engine.sparsity import BORDER
from ssbias.engine.staged import Staged
from ssbias.model.arrays import SeriesAtAge
from ssbias.model.joint import Joint
from ssbias.model.parameters.parameter import Values
from ssbias.model.processes.deviations import Perturbation
from ssbias.model.regions.dynamics import log_or_nothing
from ssbias.model.regions.mortality import RegionalMortality
from ssbias.model.regions.movement import Movement
from ssbias.model.regions.numbers import RegionalDrivers, RegionalNumbers, Rows
from ssbias.model.regions.seasons import Passage, RegionalYear


class RegionalPopulation(NamedTuple):
    """It has no `rates`, so that what was written for one stock fails on it."""

    drivers: RegionalDrivers
    log_numbers: Rows
    log_q: Float[Array, "index #year"]


@component
class RegionalJoint(Joint):
    mortality: RegionalMortality  # type: ignore[assignment]
    numbers: RegionalNumbers  # type: ignore[assignment]

    @property
    def steps(self) -> tuple[int, ...]:
        return self._crowded(super().steps)

    @property
    def fixed_steps(self) -> tuple[int, ...]:
        return self._crowded(super().fixed_steps)

    def terms(self) -> list[Term]:
        """The seasons are the dear part, and unless covariates act at several lags they stay within a year."""
        reach = self.reach
        if reach.processes is None or reach.observations:
            return super().terms()
        return [Term(Staged(self._within_years, self._across_years), reach.processes)]

    @property
    def movement(self) -> Movement:
        return self.numbers.movement

    @property
    def has_random_recruits(self) -> bool:
        """In every stock."""
        return all(stock.home.numbers.fields for stock in self.numbers.stocks)

    @property
    def recruit_rows(self) -> Int[np.ndarray, " stock"] | int:  # type: ignore[override]
        return self.numbers.recruit_rows if len(self.numbers.stocks) > 1 else 0

    @property
    def population_processes(self) -> list[Any]:
        movement = (Perturbation("movement", each) for each in self.movement.deviations)
        return [*self.mortality.processes(self.mortality_bias), *movement]

    def population(self, values: Values, log_numbers: Rows | None = None) -> RegionalPopulation:  # type: ignore[override]
        effects, count = self.covariate_effects(values), self.shape[-1]
        log_q = self.catchability.log_q(values, effects.pop("q", None), count)
        on_curves = {name: effect[0] for name, effect in effects.items()}
        strategy = self.fleets.fishing(values, self.selectivity.log_selectivity(values))
        fishing = strategy.rates(jnp.zeros(self.shape[1:]), None)  # type: ignore[arg-type]
        by_stock = []
        for at, natural in enumerate(self.mortality.rates(values, effects)):
            stock, alone = self.numbers.stocks[at], self.numbers.stocks[at].home.numbers
            movement = self.movement.matrices(at, stock.dynamics.itinerary.regions, values, effects, count)
            fraction: Any = alone.spawning_fraction
            years = RegionalYear(natural, movement, alone.fecundity, fraction, stock.curve(values, on_curves))
            first, passage = stock.first_year_and_passage(values, years, fishing, self.timing[len(fishing.by_fleet) :])
            by_stock.append((years, first, Passage(*map(computed_once, passage))))
        drivers = RegionalDrivers(fishing, *zip(*by_stock, strict=True))
        if log_numbers is None:
            log_numbers = self.numbers.log_numbers(values, drivers)
        return RegionalPopulation(drivers, log_numbers, log_q)

    def log_at_age(self, population: RegionalPopulation) -> SeriesAtAge:  # type: ignore[override]
        """Fleets and indices cannot tell the stocks apart."""
        drivers, log_numbers, log_q = population
        by_stock = zip(drivers.passages, self.numbers.by_stock(log_numbers), strict=True)
        exposed = sum((passage.exposed(own) for passage, own in by_stock), jnp.zeros(()))
        log_scale = jnp.concatenate([drivers.fishing.log_f, jnp.broadcast_to(log_q, (len(log_q), self.shape[-1]))])
        return computed_once(log_or_nothing(exposed) + (log_scale[:, None] + drivers.fishing.log_selectivity))

    def as_noise(self, fixed: Fixed, random: Random) -> Random:
        values = self.layout.unpack(fixed, random)
        drivers, log_numbers, _ = self.population(values)
        deviations = self.numbers.deviations(values, log_numbers, drivers)
        for each, own in self.numbers.residents:
            values |= each.scope.widened({"numbers": deviations[own]})
        return self.layout.pack(values)[1]

    def as_states(self, fixed: Fixed, noise: Random) -> Random:
        values = self.layout.unpack(fixed, noise)
        deviations = jnp.concatenate([each.later_years(values) for each, _ in self.numbers.residents])
        return self.layout.pack(values | self.numbers.realise(values, deviations, self.population(values).drivers))[1]

    def _within_years(self, fixed: Fixed, random: Random) -> tuple[Scalar, States]:
        values = self.layout.unpack(fixed, random)
        population = self.population(values)
        log_at_age = self.log_at_age(population)
        nll = sum((each.nll(values, log_at_age).sum() for each in self.seen), jnp.full((), self.constant, float))
        return nll, computed_once(jnp.vstack(self.numbers.legacies(population.log_numbers, population.drivers)))

    def _across_years(self, fixed: Fixed, random: Random, legacies: States) -> Scalar:
        values, stocks = self.layout.unpack(fixed, random), self.numbers.stocks
        on_curves = {name: effect[0] for name, effect in self.covariate_effects(values).items()}
        ends = np.cumsum([1 + np.size(stock.dynamics.present) - len(stock.residents) for stock in stocks])
        curves = [stock.curve(values, on_curves) for stock in stocks]
        nll = self.numbers.nll(values, self.numbers.departures(values, jnp.split(legacies, ends[:-1]), curves))
        return sum((process.nll(values) for process in self.processes), nll + self.prior_nll(fixed, random))

    def _crowded(self, steps: tuple[int, ...]) -> tuple[int, ...]:
        """A covariate's years before the model's share steps, since each step costs as much as the fullest."""
        known = np.array(self.layout.steps, dtype=int)
        fullest, early = (
            np.unique(own, return_counts=True)[1].max(initial=1) for own in (known, known[known < BORDER])
        )
        latest, room = BORDER - 1, int(fullest // early)
        return tuple(step if step > latest else latest - (latest - step) // room for step in steps)
