"""F at age as a random walk on the log scale (Nielsen and Berg 2014)."""

from typing import ClassVar, NamedTuple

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
from ssbias.model.arrays import SeriesAtAge, normal_nll, one_hot, rows, shift
from ssbias.model.options.schema import FishingOptions, WalkOptions
from ssbias.model.options.series_names import tables_by_series
from ssbias.model.parameters.groups import last_two_together, listed_groups
from ssbias.model.parameters.labels import Place
from ssbias.model.parameters.links import CORRELATION, EXTREME, SPREAD, Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior, owned_by
from ssbias.model.population.fishing import Separable

States = Float[Array, "state year"]

_STARTS = (1e-4, 0.6)  # between which a first guess at F lies


class _Fleet(NamedTuple):
    first: int  # the position of its first state
    state_of: tuple[int, ...]  # by age, counted from `first`; -1 at an age that it does not fish
    correlation: str

    @property
    def states(self) -> slice:
        return slice(self.first, self.first + max(self.state_of) + 1)


@component
class WalkingF:
    """A state is the log F of some ages of one fleet. Those of the first year have no density."""

    is_random: ClassVar = True
    name: ClassVar = "fishing"
    reach: ClassVar = 1

    fleets: tuple[_Fleet, ...] = static()
    sigma_group: Float[Array, "state group"]
    redrawn: Bool[Array, ""]  # in simulations

    @classmethod
    def declare(cls, stock: Stock, options: FishingOptions) -> tuple["WalkingF", list[Parameter]]:
        tables = tables_by_series(stock, options.fleet, "fishing.fleet", range(len(stock.fleets)), "a fleet")
        places: dict[str, list[Place]] = {"states": [], "sigma": [], "rho": []}
        fleets, sigma_of = [], []
        for at, (label, fleet) in enumerate(zip(stock.series_labels, stock.fleets, strict=False)):
            key, table = tables.get(at, ("fishing.fleet", WalkOptions()))
            states, state_of, sigmas, group = _groups(stock, fleet, table, key)
            correlation = table.correlation if states[1:] else "independent"
            fleets.append(_Fleet(len(places["states"]), tuple(state_of.tolist()), correlation))
            sigma_of += (len(places["sigma"]) + group).tolist()
            places["states"] += [{"series": label, "age": name} for name in states]
            places["sigma"] += [{"series": label} | ({"age": name} if sigmas[1:] else {}) for name in sigmas]
            places["rho"] += [{"series": label}] * (correlation != "independent")
        redrawn = np.bool_(options.simulate == "drawn")
        walk = cls(tuple(fleets), one_hot(sigma_of, len(places["sigma"])), redrawn)  # type: ignore[arg-type]
        return walk, owned_by("fishing", _parameters(stock, places, fleets))

    @property
    def states(self) -> int:
        return len(self.sigma_group)

    def fishing(self, values: Values, log_selectivity: SeriesAtAge) -> Separable:
        """F at age stands as the selectivity to an F of 1."""
        log_f, count = self._at_age(values["f_at_age"]), len(self.fleets)
        at_age = jnp.pad(log_f, ((0, len(log_selectivity) - count), (0, 0), (0, 0)))
        return Separable(jnp.zeros_like(log_f[:, 0]), log_selectivity + at_age)

    def nll(self, values: Values) -> Scalar:
        return normal_nll(*self._given_earlier(values, jnp.diff(values["f_at_age"]))).sum()

    def draw(self, key: PRNGKeyArray, values: Values) -> Values:
        """From the first year's F on."""
        states = values["f_at_age"]
        later = self._walk(values, states[:, :1], jax.random.normal(key, states[:, 1:].shape))
        return {"f_at_age": jnp.where(self.redrawn, jnp.hstack([states[:, :1], later]), states)}

    def onward(self, values: Values, shocks: Float[Array, "state future"]) -> Float[Array, "fleet age future"]:
        """Log F in the years after the last, from standard normal shocks."""
        unfished = np.array([fleet.state_of for fleet in self.fleets])[..., None] < 0
        return self._at_age(self._walk(values, values["f_at_age"][:, -1:], shocks)) - EXTREME * unfished

    def scaled(self, values: Values, log_factor: Float[Array, "fleet year"]) -> Values:
        counts = np.array([max(fleet.state_of) + 1 for fleet in self.fleets])
        return {"f_at_age": values["f_at_age"] + jnp.repeat(log_factor, counts, axis=0)}

    def _at_age(self, states: States) -> Float[Array, "fleet age year"]:
        """0 where a fleet does not fish, since its coverage sees to that."""
        padded = jnp.pad(states, ((0, 1), (0, 0)))
        positions = ([len(states) if at < 0 else own.first + at for at in own.state_of] for own in self.fleets)
        return jnp.stack([rows(padded, own) for own in positions])

    def _walk(self, values: Values, start: Float[Array, "state 1"], shocks: States) -> States:
        unexplained, log_sd = self._given_earlier(values, jnp.eye(self.states))
        steps = jax.scipy.linalg.solve_triangular(unexplained, jnp.exp(log_sd) * shocks, lower=True)
        return start + jnp.cumsum(steps, axis=1)

    def _given_earlier(self, values: Values, steps: States) -> tuple[States, Float[Array, "state 1"]]:
        """What the steps of a fleet's earlier states leave unexplained of each state's, and its log sd."""
        log_sigma = (self.sigma_group @ values["sigma_f"])[:, None]
        rhos = iter(CORRELATION.constrain(values["rho_f"]) if "rho_f" in values else ())
        expected, variances = [], []
        for fleet in self.fleets:
            own = steps[fleet.states] * jnp.exp(-log_sigma[fleet.states])
            earlier = np.arange(len(own))[:, None]
            rho = jnp.zeros(()) if fleet.correlation == "independent" else next(rhos)
            if fleet.correlation == "equal":
                slope = rho / (1 + (earlier - 1) * rho)
                expected.append(slope * (np.tri(len(own), k=-1) @ own))
                variances.append(1 - earlier * rho * slope)
            else:
                expected.append(rho * shift(own, 0))
                variances.append(1 - (earlier > 0) * rho**2)
        return steps - jnp.exp(log_sigma) * jnp.vstack(expected), log_sigma + jnp.log(jnp.vstack(variances)) / 2


def _groups(stock: Stock, fleet: Series, table: WalkOptions, key: str) -> tuple[list, np.ndarray, list, np.ndarray]:
    """The names of a fleet's states, each age's state, the names of its sigmas, and each state's sigma."""
    ages, fished = stock.ages, fleet.covered
    states, member = listed_groups(f"{key}.states", table.states or last_two_together(ages[fished]), ages, fished, True)
    sigmas, group = listed_groups(f"{key}.sigma", table.sigma or [spans(ages[fished])], ages, fished, True)
    by_state = [np.unique(group[member == state]) for state in range(len(states))]
    if split := [name for name, own in zip(states, by_state, strict=True) if len(own) > 1]:
        raise InputError(f"{key}.sigma divides {split[0]}, which share one F.")
    return states, member, sigmas, np.concatenate(by_state)


def _parameters(stock: Stock, places: dict[str, list[Place]], fleets: list[_Fleet]) -> list[Parameter]:
    caught = np.array([defaults.numbers_at_age(fleet).mean(axis=0) for fleet in stock.fleets])
    guess = np.where(caught.any(axis=1, keepdims=True), caught / defaults.rough_numbers(stock), defaults.TYPICAL_F)
    members = (one_hot(fleet.state_of, max(fleet.state_of) + 1) for fleet in fleets)
    start = np.concatenate([f @ own / own.sum(axis=0) for f, own in zip(guess.clip(*_STARTS), members, strict=True)])
    by_year = {"state": places["states"], "year": stock.years}
    declared = [
        Parameter("sigma_f", SPREAD, 0.25, {"group": places["sigma"]}, weak_prior=WeakPrior(1.5, 0.25), role="spread"),
        Parameter(
            "rho_f", CORRELATION, 0.5, {"fleet": places["rho"]}, weak_prior=WeakPrior(1.75, 0.5), role="correlation"
        ),
        Parameter("f_at_age", Log(), start[:, None], by_year, np.arange(len(stock.years)), random=True),  # type: ignore[arg-type]
    ]
    return [each for each in declared if each.labels]
