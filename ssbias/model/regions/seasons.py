"""One stock's way through the seasons of a year. None of it depends on how many fish there are."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ssbias.data.stock import Series, Stock
from ssbias.data.structure import Structure
from ssbias.engine import loops
from ssbias.engine.compilation import computed_once
from ssbias.model.parameters.parameter import Values
from ssbias.model.regions.keys import structure_of
from ssbias.model.regions.matrices import carried, exponential, identity, product

Spread = Float[Array, "origin region _age ..."]  # where the fish are that were in each region on 1 January
LogNumbers = Float[Array, "region age *year"]


class RegionalYear(NamedTuple):
    """All that acts on one stock, but for fishing and chance. Its arrays hold one year or many, as a `Year`'s do."""

    natural: Float[Array, "region age *#year"]
    movement: tuple[Float[Array, "origin region #age *#year"], ...]  # shares or rates, for each kind of season
    fecundity: Float[Array, "age *#year"]
    spawning_fraction: Float[Array, "*#year"]
    curve: Values


class Passage(NamedTuple):
    """What becomes in a year of one fish that starts it in each region."""

    survival: Float[Array, "origin region age *year"]
    spawning: Float[Array, "origin age *year"]  # the spawning biomass that it makes at home
    exposure: Float[Array, "origin series age *year"]  # times F at age it is the catch, and times q the index

    def spawners(self, log_numbers: LogNumbers) -> Float[Array, "age *year"]:
        """Spawning biomass at age."""
        return (jnp.exp(log_numbers) * self.spawning).sum(axis=0)

    def exposed(self, log_numbers: LogNumbers) -> Float[Array, "series age *year"]:
        return carried(jnp.exp(log_numbers), self.exposure)

    def catch(self, log_numbers: LogNumbers, by_fleet: Float[Array, "fleet age *year"]) -> Array:
        """In numbers, by fleet and age."""
        return by_fleet * self.exposed(log_numbers)[: len(by_fleet)]


class Leg(NamedTuple):
    """Consecutive seasons that are alike. They take one stride, or one each if fish move at their ends."""

    seasons: tuple[int, ...]
    start: float
    length: float  # of a stride
    strides: int
    fleets: tuple[int, ...]  # those that fish where the stock goes
    movement: int | None  # its kind


class Station(NamedTuple):
    """Where and when a series meets the stock."""

    region: int | None  # None if the stock never goes there
    seasons: tuple[int, ...]
    is_timed: bool  # rather than taken all through its seasons


@dataclass(frozen=True)
class Itinerary:
    regions: tuple[int, ...]  # those where the stock goes, its home first. Its arrays have only these
    simultaneous: bool
    legs: tuple[Leg, ...]
    spawning_season: int
    fleets: tuple[Station, ...]
    indices: tuple[Station, ...]

    @classmethod
    def of(
        cls, data: Stock, stock: int, regions: tuple[int, ...], simultaneous: bool, movement: Sequence[int | None]
    ) -> "Itinerary":
        """`movement` has each season's kind."""
        structure = structure_of(data)
        fleets, indices = (
            tuple(_station(structure, each, regions) for each in group) for group in (data.fleets, data.indices)
        )

        own, lasting = structure.stocks[stock], [each for each in fleets + indices if each.region is not None]
        spawning = (
            min(structure.seasons_at(own.spawning_fraction)) if own.spawning_season is None else own.spawning_season
        )
        sightings = [spawning, *(each.seasons[0] for each in lasting if each.is_timed)]

        def conditions(season: int) -> tuple[object, ...]:
            alike = movement[season], *(season in each.seasons for each in lasting if not each.is_timed)
            if movement[season] is None or simultaneous:
                return alike
            return *alike, round(structure.seasons[season], 14), sum(each <= season for each in sightings)

        legs = []
        for _, run in itertools.groupby(range(len(structure.seasons)), conditions):
            first = (seasons := tuple(run))[0]
            fishing = tuple(at for at, each in enumerate(fleets) if each.region is not None and first in each.seasons)
            strides = 1 if movement[first] is None or simultaneous else len(seasons)
            length = round(sum(structure.seasons[season] for season in seasons) / strides, 15)
            legs.append(Leg(seasons, float(structure.season_starts[first]), length, strides, fishing, movement[first]))
        return cls(regions, simultaneous, tuple(legs), spawning, fleets, indices)

    def passage(
        self,
        year: RegionalYear,
        by_fleet: Float[Array, "fleet age *year"],
        timing: Float[Array, "index ..."] | None = None,
    ) -> Passage:
        """Without the indices' `timing`, only the fleets have an exposure."""
        stride, begun = _Strides(self, year, by_fleet), []
        end = jnp.broadcast_to(
            identity(len(self.regions), by_fleet.ndim - 1), (len(self.regions),) * 2 + by_fleet.shape[1:]
        )
        for leg in self.legs:
            start = end
            end, years = stride.through(start, leg)
            begun.append((leg, start, years))

        @functools.cache
        def lived(seasons: tuple[int, ...]) -> Spread:
            return functools.reduce(jnp.add, (years for leg, _, years in begun if leg.seasons[0] in seasons))

        def at(time: Array, season: int) -> Spread:
            leg, start, _ = next(each for each in begun if season in each[0].seasons)
            return stride.into(start, leg, jnp.maximum(time - leg.start, 0.0))

        def sighted(station: Station, time: Array) -> Spread:
            if station.is_timed:
                return at(time, station.seasons[0])
            return lived(station.seasons) / sum(
                leg.length * leg.strides for leg in self.legs if leg.seasons[0] in station.seasons
            )

        nowhere = jnp.zeros_like(end[:, 0])
        exposure = [nowhere if each.region is None else lived(each.seasons)[:, each.region] for each in self.fleets]
        for each, time in zip(self.indices, () if timing is None else timing, strict=False):
            exposure.append(nowhere if each.region is None else sighted(each, time)[:, each.region])
        spawning = year.fecundity * at(year.spawning_fraction, self.spawning_season)[:, 0]
        return Passage(end, spawning, jnp.stack(exposure, axis=1))


class _Strides:
    """Legs with the same fleets, length or movement share their exponentials, which are most of the cost."""

    def __init__(self, itinerary: Itinerary, year: RegionalYear, by_fleet: Array) -> None:
        self.itinerary, self.year, self.by_fleet = itinerary, year, by_fleet
        self.total, self.whole = functools.cache(self._total), functools.cache(self._over)

    def through(self, start: Spread, leg: Leg) -> tuple[Spread, Spread]:
        """Where the fish end the leg, and the years that they spend in each region.

        Products are kept from fusing, since the code for a chain of them doubles with each link.
        """
        staying, years = self.whole(leg.fleets, self._during(leg), leg.length)
        if self._during(leg) is not None:
            return computed_once(product(start, staying)), product(start, years)
        if leg.movement is None:
            return start * staying, start * years
        matrix = staying[:, None] * self.year.movement[leg.movement]
        if leg.strides == 1:
            return computed_once(product(start, matrix)), start * years
        end, starts = loops.scan(lambda now, _: (product(now, matrix), now), start, length=leg.strides)
        return end, starts.sum(axis=0) * years

    def into(self, start: Spread, leg: Leg, time: Array) -> Spread:
        """Some way into the leg's first stride. As in WHAM, a season's sequential movement precedes any sight of it."""
        staying = self._over(leg.fleets, self._during(leg), time)[0]
        if self._during(leg) is not None:
            return product(start, staying)
        return start * staying if leg.movement is None else product(start * staying, self.year.movement[leg.movement])

    def _during(self, leg: Leg) -> int | None:
        return leg.movement if self.itinerary.simultaneous else None

    def _total(self, fleets: tuple[int, ...]) -> Array:
        stations, nothing = self.itinerary.fleets, jnp.zeros_like(self.by_fleet[0])
        regions = range(len(self.itinerary.regions))
        fished = [sum((self.by_fleet[at] for at in fleets if stations[at].region == each), nothing) for each in regions]
        return self.year.natural + jnp.stack(fished)

    def _over(self, fleets: tuple[int, ...], movement: int | None, time: ArrayLike) -> tuple[Array, Array]:
        """Survival, and the years lived: by region, or with simultaneous movement from each region to each."""
        total = self.total(fleets)
        if movement is None:
            return jnp.exp(-total * time), -jnp.expm1(-total * time) / total
        rates = self.year.movement[movement] - identity(len(total), total.ndim - 1) * total
        survival, mean = exponential(rates * time)
        return survival, mean * time


def _station(structure: Structure, series: Series, regions: tuple[int, ...]) -> Station:
    usual = range(len(structure.seasons)) if series.timing is None else structure.seasons_at(np.asarray(series.timing))
    region = regions.index(series.region) if series.region in regions else None
    return Station(region, series.seasons or tuple(usual), series.timing is not None)
