"""F at age as a random walk on the log scale (Nielsen and Berg 2014)."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ssbias.data import defaults
from ssbias.data.spans import spans
from ssbias.data.stock import Series, Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import component, static
from ssbias.errors import InputError
from ssbias.model.arrays import HALF_LOG_TWO_PI, SeriesAtAge, one_hot
from ssbias.model.options.schema import FishingOptions, WalkOptions
from ssbias.model.options.series_names import tables_by_series
from ssbias.model.parameters.groups import last_two_together, listed_groups
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import CORRELATION, EXTREME, SPREAD, Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.fishing import Separable

States = Float[Array, "state year"]

_STARTS = (1e-4, 0.6)  # between which a first guess at F lies


@component
class WalkingF:
    """A state is the log F of some ages of one fleet. Those of the first year have no density."""

    is_random: ClassVar = True
    name: ClassVar = "fishing"
    reach: ClassVar = 1

    fleets: int = static()
    member: Float[Array, "series age state"]
    sigma_group: Float[Array, "state group"]
    apart: Float[Array, "rho state other"]  # the power of each correlation between two states; 0 if it is not theirs
    redrawn: Bool[Array, ""]  # in simulations

    @classmethod
    def declare(cls, stock: Stock, options: FishingOptions) -> tuple["WalkingF", list[Parameter]]:
        tables = tables_by_series(stock, options.fleet, "fishing.fleet", range(len(stock.fleets)), "a fleet")
        places: dict[str, list[Place]] = {"states": [], "sigma": [], "rho": []}
        state_of = np.full((len(stock.series), len(stock.ages)), -1)
        sigma_of, correlated = [], []
        for at, (label, fleet) in enumerate(zip(stock.series_labels, stock.fleets, strict=False)):
            key, table = tables.get(at, ("fishing.fleet", WalkOptions()))
            states, member, sigmas, group = _groups(stock, fleet, table, key)
            first = len(places["states"])
            state_of[at] = np.where(member < 0, -1, first + member)
            sigma_of += (len(places["sigma"]) + group).tolist()
            places["states"] += [{"series": label, "age": name} for name in states]
            places["sigma"] += [{"series": label} | ({"age": name} if sigmas[1:] else {}) for name in sigmas]
            if table.correlation != "independent" and len(states) > 1:
                places["rho"].append({"series": label})
                correlated.append((slice(first, first + len(states)), table.correlation))

        count = len(places["states"])
        apart = np.zeros((len(correlated), count, count))
        distance = np.abs(np.arange(count)[:, None] - np.arange(count))
        for powers, (own, correlation) in zip(apart, correlated, strict=True):
            powers[own, own] = distance[own, own] if correlation == "ar1" else distance[own, own] > 0
        member = one_hot(state_of, count)
        redrawn = np.bool_(options.simulate == "drawn")
        walk = cls(len(stock.fleets), member, one_hot(sigma_of, len(places["sigma"])), apart, redrawn)  # type: ignore[arg-type]
        return walk, owned_by("fishing", _parameters(stock, places, member))

    @property
    def states(self) -> int:
        return len(self.sigma_group)

    def fishing(self, values: Values, log_selectivity: SeriesAtAge) -> Separable:
        """F at age stands as the selectivity to an F of 1."""
        states = values["f_at_age"]
        return Separable(jnp.zeros((self.fleets, states.shape[1])), log_selectivity + self.member @ states)

    def nll(self, values: Values) -> Scalar:
        steps, root = jnp.diff(values["f_at_age"]), self._root(values)
        if len(self.apart):
            standard = jax.scipy.linalg.solve_triangular(root, jnp.eye(self.states), lower=True) @ steps
        else:
            standard = steps / jnp.diag(root)[:, None]
        return 0.5 * (standard**2).sum() + steps.shape[1] * (jnp.log(jnp.diag(root)) + HALF_LOG_TWO_PI).sum()

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        """From the first year's F on."""
        states = values["f_at_age"]
        later = self._walk(values, states[:, :1], jax.random.normal(key, states[:, 1:].shape))
        return {"f_at_age": jnp.where(self.redrawn, jnp.hstack([states[:, :1], later]), states)}

    def onward(self, values: Values, shocks: Float[Array, "state future"]) -> Float[Array, "fleet age future"]:
        """Log F in the years after the last, from standard normal shocks."""
        member = self.member[: self.fleets]
        unfished = EXTREME * (1 - member.sum(axis=2, keepdims=True))
        return member @ self._walk(values, values["f_at_age"][:, -1:], shocks) - unfished

    def scaled(self, values: Values, log_factor: Float[Array, "fleet year"]) -> Values:
        return {"f_at_age": values["f_at_age"] + self.member[: self.fleets].max(axis=1).T @ log_factor}

    def _walk(self, values: Values, start: Float[Array, "state 1"], shocks: States) -> States:
        return start + jnp.cumsum(self._root(values) @ shocks, axis=1)

    def _root(self, values: Values) -> Float[Array, "state other"]:
        """The lower Cholesky factor of a step's covariance."""
        root = jnp.eye(self.states)
        if len(self.apart):
            rho = CORRELATION.constrain(values["rho_f"])[:, None]
            # Whole powers by products, since a power function has no derivatives at 0 or below.
            powers = jnp.cumprod(jnp.broadcast_to(rho, (len(rho), self.states - 1)), axis=1)
            chosen = self.apart[..., None] == np.arange(1, self.states)
            root = jnp.linalg.cholesky(root + jnp.einsum("rabp,rp->ab", chosen.astype(float), powers))
        return jnp.exp(self.sigma_group @ values["sigma_f"])[:, None] * root


def _groups(stock: Stock, fleet: Series, table: WalkOptions, key: str) -> tuple[list, np.ndarray, list, np.ndarray]:
    """The names of a fleet's states, each age's state, the names of its sigmas, and each state's sigma."""
    ages, fished = stock.ages, fleet.covered
    states, member = listed_groups(f"{key}.states", table.states or last_two_together(ages[fished]), ages, fished, True)
    sigmas, group = listed_groups(f"{key}.sigma", table.sigma or [spans(ages[fished])], ages, fished, True)
    by_state = [np.unique(group[member == state]) for state in range(len(states))]
    if split := [name for name, own in zip(states, by_state, strict=True) if len(own) > 1]:
        raise InputError(f"{key}.sigma divides {split[0]}, which share one F.")
    return states, member, sigmas, np.concatenate(by_state)


def _parameters(stock: Stock, places: dict[str, list[Place]], member: np.ndarray) -> list[Parameter]:
    caught = np.array([defaults.numbers_at_age(fleet).mean(axis=0) for fleet in stock.fleets])
    guess = np.where(caught.any(axis=1, keepdims=True), caught / defaults.rough_numbers(stock), defaults.TYPICAL_F)
    start = np.einsum("fa,fas->s", guess.clip(*_STARTS), member[: len(guess)]) / member.sum(axis=(0, 1))
    by_year = {"state": places["states"], "year": stock.years}
    declared = [
        Parameter("sigma_f", SPREAD, 0.25, {"group": places["sigma"]}, weak_prior=WeakPrior(1.5, 0.25), role="spread"),
        Parameter(
            "rho_f", CORRELATION, 0.5, {"fleet": places["rho"]}, weak_prior=WeakPrior(1.75, 0.5), role="correlation"
        ),
        Parameter("f_at_age", Log(), start[:, None], by_year, np.arange(len(stock.years)), random=True),  # type: ignore[arg-type]
    ]
    return [each for each in declared if each.labels]
