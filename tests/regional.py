"""Made-up stocks in several regions, and their year in plain loops that share no code with the model."""

import dataclasses
import itertools

import numpy as np
from scipy.linalg import expm

from ssbias.data.structure import Structure, Substock
from ssbias.model.parameters.labels import Label
from tests.stocks import AGES, MATURITY, WEIGHT, small_stock

SEASONS = (0.2, 0.1, 0.3, 0.4)


def side_by_side(*plain, seasons=(1.0,)):
    """Plain stocks, each at home in a region of its own with its fleet and its index."""

    def substock(at, own):
        mortality = [own.natural_mortality] * len(plain)
        return Substock(f"Stock {'ABC'[at]}", at, mortality, own.maturity, own.spawning_weight, own.spawning_fraction)

    def moved(group):
        return tuple(
            dataclasses.replace(each, name=f"{each.name} {at + 1}", region=at, block=each.block + 2 * at)
            for at, own in enumerate(plain)
            for each in getattr(own, group)
        )

    regions = ("North", "South", "East")[: len(plain)]
    structure = Structure(tuple(itertools.starmap(substock, enumerate(plain))), regions, seasons)
    selectivity = tuple(block for own in plain for block in own.selectivity)
    series = {"fleets": moved("fleets"), "indices": moved("indices"), "selectivity": selectivity}
    return dataclasses.replace(plain[0], name="regional", **series, **structure.as_fields())


def two_regions(years=12):
    return side_by_side(small_stock(years), small_stock(years, seed=1), seasons=SEASONS)


def three_regions(years=7):
    """Two stocks with their own biology, a fleet that fishes for half the year, and an index of the whole of it."""
    data, rng = (
        side_by_side(*(small_stock(years, seed) for seed in range(3)), seasons=SEASONS),
        np.random.default_rng(0),
    )
    stocks = [
        Substock(
            name,
            home,
            rng.uniform(0.1, 0.4, (3, years, len(AGES))),
            np.tile(MATURITY**power, (years, 1)),
            WEIGHT * rng.uniform(0.8, 1.2, (years, 1)),
            fraction + rng.uniform(0, 0.05, years),
        )
        for name, home, power, fraction in (("Coastal", 1, 1, 0.35), ("Offshore", 2, 2, 0.65))
    ]
    fleets = (data.fleets[0], dataclasses.replace(data.fleets[1], seasons=(0, 2)), data.fleets[2])
    timings = {"timing": 0.2, "seasons": (1,)}, {"timing": 0.9}, {"timing": None}
    indices = tuple(dataclasses.replace(each, **own) for each, own in zip(data.indices, timings, strict=True))
    structure = dataclasses.replace(data.structure, stocks=tuple(stocks))
    return dataclasses.replace(data, fleets=fleets, indices=indices, **structure.as_fields())


def somewhere(model):
    catalogue = model.catalogue
    sizes = np.where(catalogue.select("numbers") | catalogue.select("first year", age=AGES), 5.0, 0.0)
    return catalogue.start + sizes + np.random.default_rng(0).normal(0, 0.3, len(sizes))


def values_of_one(whole, values, alone, at):
    """From those of stocks side by side, the values of the model of one of them."""
    own = {}
    for family, place, value in zip(whole.catalogue.families, whole.catalogue.places, values, strict=True):
        owner = place.get("stock") or int(place["series"][-1] if "series" in place else (place["block"] + 1) // 2)
        place = {name: where for name, where in place.items() if name not in ("stock", "region")}
        place |= {"series": f"{place['series'][:-1]}1"} if "series" in place else {}
        place |= {"block": place["block"] - 2 * at} if "block" in place else {}
        own |= {Label(family, **place): value} if owner == at + 1 else {}
    return np.array([own[name] for name in alone.catalogue.labels])


class Loops:
    """One stock's transition matrices, whose states are the regions, the fleets' catches and the time in each region.

    `pulls(season, age, year)` gives the odds or rates of moving from each region to each other, and who must leave.
    """

    def __init__(self, data, natural, pulls, simultaneous):
        self.data, self.natural, self.pulls, self.simultaneous = data, natural, pulls, simultaneous
        self.regions, self.fleets = len(data.structure.regions), len(data.fleets)

    def within(self, season, time, age, year, fishing):
        regions, size = self.regions, 2 * self.regions + self.fleets
        rates, moves = np.zeros((size, size)), np.eye(size)
        pulls, forced = self.pulls(season, age, year)
        for at, fleet in enumerate(self.data.fleets):
            rates[fleet.region, regions + at] = fishing[at, age] * (fleet.seasons is None or season in fleet.seasons)
        if self.simultaneous:
            rates[:regions, :regions] = pulls
        else:
            weights = pulls + np.diag([region not in forced for region in range(regions)])
            moves[:regions, :regions] = weights / weights.sum(axis=1, keepdims=True)
        for region in range(regions):
            rates[region, region] = -rates[region].sum() - self.natural[region, year, age]
            rates[region, regions + self.fleets + region] = 1
        return expm(rates * time) @ moves

    def until(self, time, age, year, fishing):
        """From the regions on 1 January. A time between two seasons belongs to the later."""
        matrix, seasons = np.eye(2 * self.regions + self.fleets), self.data.structure.seasons
        for season, length in enumerate(seasons):
            if (left := time - sum(seasons[:season])) > -1e-9:
                matrix = matrix @ self.within(season, min(length, max(left, 0)), age, year, fishing)
        return matrix[: self.regions]

    def survivors(self, numbers, year, fishing):
        left = np.transpose([own @ self.until(1, age, year, fishing) for age, own in enumerate(numbers.T)])
        return np.column_stack([left[:, :-2], left[:, -2] + left[:, -1]])[: self.regions]

    def seen(self, numbers, time, year, fishing):
        """Every state, by age."""
        return np.transpose([own @ self.until(time, age, year, fishing) for age, own in enumerate(numbers.T)])
