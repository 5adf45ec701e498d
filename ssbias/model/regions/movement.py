"""Movement between regions: its parameters, and the shares or rates that they make in each season."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.data.stock import Stock
from ssbias.engine.sparsity import BORDER
from ssbias.model.arrays import one_hot
from ssbias.model.components.registry import Components
from ssbias.model.options.schema import Options, ParameterOptions
from ssbias.model.parameters.labels import Label, Place
from ssbias.model.parameters.links import Log, Logit
from ssbias.model.parameters.parameter import Coordinates, Parameter, Values, WeakPrior, owned_by
from ssbias.model.processes.deviations import RandomDeviations
from ssbias.model.processes.process import INDEPENDENT, PROCESSES
from ssbias.model.regions.routes import Crossing, Crossings

_SHARE, _RATE = Logit(), Log(limits=(-15.0, 4.0))
_USUAL = 0.1

Matrix = Float[Array, "origin region #age #year"]


class Route(NamedTuple):
    """What moves one stock from a region to another in one season."""

    stock: int
    season: int
    origin: int
    destination: int
    forced: bool  # no fish stay in the origin
    rate: str | None  # None if the fish have no choice
    deviations: RandomDeviations | None = None
    effects: tuple[str, ...] = ()  # of covariates


@dataclass(frozen=True)
class Movement:
    routes: tuple[Route, ...]
    simultaneous: tuple[bool, ...]  # by stock

    @classmethod
    def declare(
        cls, data: Stock, options: Options, crossings: Crossings, components: Components
    ) -> tuple["Movement", list[Parameter], dict[str, ParameterOptions]]:
        parameters: dict[str, Parameter] = {}
        settings, routes = {}, []
        for crossing in crossings:
            table, route = crossing.table, Route(*crossing[:5], None)
            if crossings.has_choice(crossing):
                name = Label("movement", **crossings.place(crossing, table.by))
                start = table.prior.median if table.prior and table.rate is None else table.rate
                link, weak = _RATE if table.simultaneous else _SHARE, WeakPrior(2.0, _USUAL)
                # As in WHAM, a rate with a prior here is integrated over.
                parameters[name] = Parameter(name, link, _USUAL, random=bool(table.prior), weak_prior=weak)
                if start is not None:
                    settings[name] = ParameterOptions(start=start, fixed=table.fixed or None, prior=table.prior)
                route = route._replace(rate=name, effects=crossings.effects(crossing, options))
                if table.random != "none":
                    place = crossings.place(crossing, table.by if table.random_by is None else table.random_by)
                    deviations, own = _deviations(data, crossing, place, components)
                    parameters |= {each.name: each for each in own}
                    route = route._replace(deviations=deviations)
            routes.append(route)
        return cls(tuple(routes), crossings.simultaneous), owned_by("movement", parameters.values()), settings  # type: ignore[return-value]

    @property
    def deviations(self) -> list[RandomDeviations]:
        return list(dict.fromkeys(route.deviations for route in self.routes if route.deviations))

    def kinds(self, stock: int, seasons: int) -> list[int | None]:
        """Seasons in which a stock moves alike are of one kind. None is a season without movement."""
        known = self._distinct(stock)
        return [known.index(own) if (own := self._in(stock, season)) else None for season in range(seasons)]

    def reachable(self, stock: int, regions: tuple[int, ...]) -> Bool[np.ndarray, "origin region"]:
        """Where a fish can be a year later."""
        reached = np.eye(len(regions))
        for season in sorted({route.season for route in self.routes}):
            step = np.eye(len(regions))
            for route in self._in(stock, season):
                origin = regions.index(route.origin)
                step[origin, [origin, regions.index(route.destination)]] = not route.forced, 1
            reached = np.sign(reached @ np.linalg.matrix_power(step, len(regions) if self.simultaneous[stock] else 1))
        return reached > 0

    def matrices(
        self, stock: int, regions: tuple[int, ...], values: Values, effects: Values, years: int
    ) -> tuple[Matrix, ...]:
        """For each kind of season, the shares that end it in each region, or the rates of simultaneous movement."""

        def matrix(routes: tuple[Route, ...]) -> Matrix:
            moving, stays = jnp.zeros(()), np.eye(len(regions))[:, :, None, None]
            for route in routes:
                origin, destination = one_hot(
                    [regions.index(route.origin), regions.index(route.destination)], len(regions)
                )
                moving += np.outer(origin, destination)[:, :, None, None] * _pull(route, values, effects, years)
                stays = stays * (1 - route.forced * origin[:, None, None])
            if self.simultaneous[stock]:
                return moving - stays * moving.sum(axis=1, keepdims=True)
            return (moving + stays) / (moving + stays).sum(axis=1, keepdims=True)

        return tuple(map(matrix, self._distinct(stock)))

    def _in(self, stock: int, season: int) -> tuple[Route, ...]:
        return tuple(
            route._replace(season=0) for route in self.routes if (route.stock, route.season) == (stock, season)
        )

    def _distinct(self, stock: int) -> list[tuple[Route, ...]]:
        return list(dict.fromkeys(self._in(stock, route.season) for route in self.routes if route.stock == stock))


def _pull(route: Route, values: Values, effects: Values, years: int) -> Float[Array, "..."]:
    """A rate, or the odds of taking the route against staying."""
    if route.rate is None:
        return jnp.ones(())
    linked = values[route.rate] + sum(effects[name] for name in route.effects)
    return jnp.exp(linked + route.deviations.by_year(values, years) if route.deviations else linked)


def _deviations(
    data: Stock, crossing: Crossing, place: Place, components: Components
) -> tuple[RandomDeviations, list[Parameter]]:
    name, years, steps = crossing.table.random, data.years, np.arange(len(data.years))
    ages: Coordinates = {"age": ["all"] if name == "iid_y" else data.ages}
    if name == "iid_a":
        years, steps = np.array(["all years"]), np.array([BORDER])
    process = INDEPENDENT if name in ("iid_a", "iid_y") else components.take(PROCESSES, name, len(data.ages))
    return RandomDeviations.declare("movement", place, process, ages, years, steps)
