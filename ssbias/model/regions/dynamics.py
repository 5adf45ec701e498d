"""The yearly step of one stock over its regions. Stocks meet only in the F that they share, so each has its own.

Arrays hold one year, or many along their last axis. The first region is the stock's home, and the log numbers of an
age that cannot be in a region on 1 January are `NOTHING`.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.engine import loops
from ssbias.engine.roots import root_or_nan
from ssbias.model.arrays import ByYear
from ssbias.model.parameters.links import NOTHING
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.dynamics import LOG_SSB, State, scan_years
from ssbias.model.population.recruitment import Curve
from ssbias.model.regions.matrices import carried
from ssbias.model.regions.seasons import Itinerary, LogNumbers, Passage

OneYear = Float[Array, "region age"]
AllYears = Float[Array, "region age year"]
Legacy = Float[Array, "_row year"]  # what each year leaves to later ones: its log parents, then its log survivors


def log_or_nothing(amount: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    return jnp.log(amount + math.exp(NOTHING))


@dataclass(frozen=True)
class RegionalDynamics:
    """`itinerary.passage` turns a year's M, movement and F into the `Passage` that every method here takes."""

    curve: Curve
    lag: int  # between parents and recruits, in years
    itinerary: Itinerary
    present: tuple[tuple[bool, ...], ...]  # by region and age, on 1 January

    # The parts of a year

    def survivors(self, log_numbers: LogNumbers, passage: Passage) -> Float[Array, "region age-1 *year"]:
        """From the second age on. As in WHAM, any that end the year where their age cannot be are lost."""
        left = carried(jnp.exp(log_numbers), passage.survival)
        older = jnp.concatenate([left[:, :-2], left[:, -2:-1] + left[:, -1:]], axis=1)
        return log_or_nothing(older * np.array(self.present)[:, 1:].reshape(older.shape[:2] + (1,) * (older.ndim - 2)))

    def log_parents(self, log_numbers: LogNumbers, passage: Passage) -> Float[Array, "*year"]:
        """What the curve takes: SSB, or the year's recruits. Recruits of age 0 are not their own parents."""
        if self.curve.follows_recruits:
            return log_numbers[0, 0]
        return jnp.log(passage.spawners(log_numbers)[0 if self.lag else 1 :].sum(axis=0))

    # Mapped over years whose numbers are known

    def legacy(self, log_numbers: AllYears, passage: Passage) -> Legacy:
        has_parents = self.curve.uses_ssb or self.curve.follows_recruits
        parents = self.log_parents(log_numbers, passage) if has_parents else jnp.zeros(log_numbers.shape[-1])
        return jnp.vstack([parents, self.survivors(log_numbers, passage).reshape(-1, len(parents))])

    def expected(self, legacy: Legacy, curve: Values) -> tuple[ByYear, Float[Array, "region older later_year"]]:
        """The log recruits of every year, and the older fish from the second year on."""
        years = legacy.shape[1]
        recruits = self.curve.log_recruits(curve, self._lagged(legacy[0])[:years])
        return recruits, legacy[1:, :-1].reshape(len(self.present), -1, years - 1)

    def initial(self, log_numbers: AllYears, passage: Passage) -> State:
        """The state in which these years leave the stock."""
        waiting = self._lagged(self.log_parents(log_numbers, passage))[log_numbers.shape[-1] :]
        return State(self.survivors(log_numbers, passage)[..., -1], waiting)

    # Scanned over years whose numbers are not

    def step(self, state: State, passage: Passage, curve: Values, deviation: OneYear) -> tuple[State, OneYear]:
        """The next state, and this year's log numbers."""
        older = self._with_recruits(NOTHING, state.log_survivors + deviation[:, 1:])
        parents = state.log_parents[0] if self.lag else self.log_parents(older, passage)
        log_numbers = self._with_recruits(self.curve.log_recruits(curve, parents) + deviation[0, 0], older[:, 1:])
        waiting = state.log_parents
        if self.lag:
            waiting = jnp.append(waiting[1:], self.log_parents(log_numbers, passage))
        return State(self.survivors(log_numbers, passage), waiting), log_numbers

    def run(self, state: State, passage: Passage, curve: Values, deviations: AllYears) -> AllYears:
        """`step` through as many years as there are deviations."""
        return scan_years(self.step, state, (passage, curve, deviations), deviations.shape[-1])

    def follow(self, first: OneYear, log_recruits: Float[Array, " later_year"], passage: Passage) -> AllYears:
        """The numbers when the recruits are known and survival is without noise."""

        def advance(last: OneYear, own: Passage, recruits: Array) -> tuple[OneYear, OneYear]:
            return (self._with_recruits(recruits, self.survivors(last, own)),) * 2

        earlier = jax.tree.map(lambda by_year: by_year[..., :-1], passage)
        later = scan_years(advance, first, (earlier, log_recruits), len(log_recruits))
        return jnp.concatenate([first[..., None], later], axis=-1)

    # At rest

    def per_recruit(self, survival: Float[Array, "region region age"]) -> OneYear:
        """The log numbers that one recruit a year gives, under the survival of one year's passage."""
        by_age, regions = jnp.moveaxis(survival, -1, 0), len(self.present)
        oldest, younger = loops.scan(lambda now, own: (carried(now, own), now), jnp.eye(regions)[0], by_age[:-1])
        plus_group = jnp.linalg.solve(np.eye(regions) - by_age[-1].T, oldest)
        return log_or_nothing(jnp.vstack([younger, plus_group]).T * np.array(self.present))

    def equilibrium(self, passage: Passage, curve: Values, log_per_recruit: OneYear | None = None) -> OneYear:
        """The log numbers at which `step` comes to rest, or NaN if the stock cannot replace itself."""
        each = self.per_recruit(passage.survival) if log_per_recruit is None else log_per_recruit
        log_ssb = jnp.zeros(())
        if self.curve.follows_recruits:
            return self.scaled(each, curve["mean_recruitment"])
        if self.curve.uses_ssb:
            spawners = self.log_parents(each, passage)
            log_ssb = root_or_nan(lambda at: self.curve.log_recruits(curve, at) + spawners - at, *LOG_SSB)
        return self.scaled(each, self.curve.log_recruits(curve, log_ssb))

    def scaled(self, log_numbers: LogNumbers, log_factor: Float[Array, "*#year"]) -> LogNumbers:
        present = np.array(self.present).reshape(log_numbers.shape[:2] + (1,) * (log_numbers.ndim - 2))
        return jnp.where(present, log_numbers + log_factor, NOTHING)

    def _lagged(self, log_parents: ByYear) -> Float[Array, " year_and_lag"]:
        return jnp.pad(log_parents, (self.lag, 0), mode="edge")

    def _with_recruits(
        self, log_recruits: Array | float, older: Float[Array, "region _older"]
    ) -> Float[Array, "region _age"]:
        recruits = jnp.where(np.arange(len(older)) == 0, log_recruits, NOTHING)
        return jnp.concatenate([recruits[:, None], older], axis=1)
