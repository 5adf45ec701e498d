"""Small made-up stocks. Those with data are simulated with plain loops that share no code with the model."""

import dataclasses

import numpy as np

from ssbias.data.stock import SelectivityBlock, Series, Stock

AGES = np.arange(1, 6)
M = 0.2
WEIGHT = np.array([0.3, 0.8, 1.4, 2.0, 2.5])
MATURITY = np.array([0.0, 0.4, 0.9, 1.0, 1.0])


def logistic(a50, k):
    curve = 1 / (1 + np.exp(-(AGES - a50) / k))
    return curve / curve[-1]


def stock_of(name, first_year, series, selectivity, *, mortality, maturity, weight, spawning_fraction):
    """One fleet and its indices, each with its own block. `series` lists the fields in which they differ."""
    years, ages = shape = np.shape(series[0]["composition"])

    def complete(block, name, total, cv, composition, timing, sample_size=100.0, total_in_weight=False):
        return Series(
            name=name,
            total=total,
            cv=np.full(years, cv),
            composition=composition,
            sample_size=np.full(years, sample_size),
            weight=np.broadcast_to(weight, shape),
            block=np.full(years, block),
            covered=np.full(ages, True),
            total_in_weight=total_in_weight,
            composition_in_weight=False,
            timing=timing,
        )

    fleet, *indices = (complete(block, **own) for block, own in enumerate(series))
    return Stock(
        name=name,
        first_year=first_year,
        first_age=1,
        natural_mortality=np.full(shape, mortality),
        maturity=np.broadcast_to(maturity, shape),
        spawning_weight=np.broadcast_to(weight, shape),
        spawning_fraction=np.full(years, spawning_fraction),
        fbar_ages=(3, ages),
        fleets=(fleet,),
        indices=tuple(indices),
        selectivity=tuple(SelectivityBlock("logistic", *each) for each in selectivity),
    )


def numbers_at_age(first, total, noise):
    """About 1000 recruits a year. `noise()` gives a year's multipliers at age."""
    numbers = [first]
    for mortality in total[:-1]:
        left = numbers[-1] * np.exp(-mortality)
        numbers.append([1000, *left[:-2], left[-2] + left[-1]] * noise())
    return np.array(numbers)


def small_stock(years=24, seed=0, sigma_naa=0.25, catch_composition_sd=0.25):
    """Five ages, with logistic-normal compositions."""
    rng = np.random.default_rng(seed)
    fishing = np.outer(0.35 + 0.2 * np.sin(np.arange(years) / 3), logistic(2.2, 0.5))
    total, first = M + fishing, 1000 * np.exp(-0.5 * np.arange(len(AGES)))
    numbers = numbers_at_age(first, total, lambda: np.exp(rng.normal(0, np.where(AGES == 1, 0.7, sigma_naa))))

    def sampled(name, at_age, cv, timing, composition_sd):
        in_weight = timing is None
        return {
            "name": name,
            "total": (at_age * (WEIGHT if in_weight else 1)).sum(axis=1) * np.exp(rng.normal(0, cv, years)),
            "composition": at_age * np.exp(rng.normal(0, composition_sd, at_age.shape) * (AGES[-1] > AGES)),
            "cv": cv,
            "timing": timing,
            "total_in_weight": in_weight,
        }

    series = [
        sampled("fleet", numbers * fishing / total * (1 - np.exp(-total)), 0.05, None, catch_composition_sd),
        sampled("survey", 0.2 * logistic(1.5, 0.5) * numbers * np.exp(-total / 2), 0.1, 0.5, 0.25),
    ]
    biology = {"mortality": M, "maturity": MATURITY, "weight": WEIGHT, "spawning_fraction": 0.3}
    return stock_of("small", 2000, series, 2 * [[(2.0, 0.6)]], **biology)


def dirichlet_stock():
    """Twenty years and four ages, with Dirichlet compositions and the fleet's selectivity known."""
    rng, years, ages = np.random.default_rng(0), 20, np.arange(1, 5)
    fleet, survey = 1 / (1 + np.exp(-(ages - 2) / 0.6)), 1 / (1 + np.exp(-(ages - 2.5) / 0.7))
    fishing = np.linspace(0.2, 0.8, years)[:, None] * fleet
    total, first = fishing + 0.3, 1000 * np.exp(-0.4 * (ages - 1))
    numbers = numbers_at_age(first, total, lambda: rng.lognormal(0, [0.7, 0.35, 0.35, 0.35]))

    def sampled(name, at_age, cv, timing):
        return {
            "name": name,
            "total": at_age.sum(axis=1) * rng.lognormal(0, cv, years),
            "composition": np.array([rng.dirichlet(100 * row / row.sum()) for row in at_age]),
            "cv": cv,
            "timing": timing,
            "sample_size": 60.0,
        }

    series = [
        sampled("series 0", numbers * fishing / total * -np.expm1(-total), 0.05, None),
        sampled("series 1", 0.2 * survey * numbers, 0.15, 0.0),
    ]
    biology = {"mortality": 0.3, "maturity": [0, 0.5, 1, 1], "weight": ages, "spawning_fraction": 0.0}
    return stock_of("small", 2001, series, [[(2.0, 0.6), (1, 2)], [(2.5, 0.7)]], **biology)


def placeholder_stock(indices, gaps=False):
    """A sampling programme, for the model to draw data in. With `gaps`, every third composition lacks an age."""
    years = np.arange(2000, 2024)[:, None]
    ones = {"total": np.ones(len(years)), "composition": 1.0 - (gaps & (years % 3 == 0) & (years % 5 + 1 == AGES))}
    series = [ones | {"name": "Series 0", "cv": 0.05, "timing": None, "total_in_weight": True}]
    series += [ones | {"name": f"Series {number + 1}", "cv": 0.2, "timing": 0.5} for number in range(indices)]
    biology = {"mortality": 0.3, "maturity": [0, 0.5, 1, 1, 1], "weight": 0.4 * AGES, "spawning_fraction": 0.25}
    return stock_of("simulated", 2000, series, [[(2.0, 0.5)]] + indices * [[(1.5, 0.5)]], **biology)


def with_series(stock, position, **changes):
    series = list(stock.series)
    series[position] = dataclasses.replace(series[position], **changes)
    fleets = len(stock.fleets)
    return dataclasses.replace(stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))


def with_copy(stock, kind, name, seed=1):
    """With one more "fleet" or "index": the first of its kind, with noise and a selectivity block of its own."""
    rng, series = np.random.default_rng(seed), list(stock.series)
    first, at = (0, len(stock.fleets)) if kind == "fleet" else (len(stock.fleets), len(series))
    values = {field: getattr(series[first], field) for field in ("total", "composition")}
    noisy = {field: each * rng.lognormal(0, 0.3, each.shape) for field, each in values.items()}
    series.insert(at, dataclasses.replace(series[first], name=name, **noisy))
    series = [dataclasses.replace(each, block=np.full(len(stock.years), own)) for own, each in enumerate(series)]
    fleets, blocks = len(stock.fleets) + (kind == "fleet"), stock.selectivity[:1] * len(series)
    return dataclasses.replace(stock, fleets=series[:fleets], indices=series[fleets:], selectivity=blocks)


def changed(array, where, value):
    copy = np.array(array, dtype=float)
    copy[where] = value
    return copy


def covariate_file(folder, years, seed=0):
    values = np.random.default_rng(seed).normal(size=len(years))
    path = folder / "climate.csv"
    path.write_text("year,value\n" + "".join(f"{year},{value}\n" for year, value in zip(years, values, strict=True)))
    return str(path)
