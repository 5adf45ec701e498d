"""A small stock, simulated with plain loops that share no code with the model."""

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


def small_stock(years=24, seed=0, sigma_naa=0.25, catch_composition_sd=0.25):
    rng = np.random.default_rng(seed)
    fishing = np.outer(0.35 + 0.2 * np.sin(np.arange(years) / 3), logistic(2.2, 0.5))
    total = M + fishing
    numbers = np.empty((years, len(AGES)))
    numbers[0] = 1000 * np.exp(-0.5 * np.arange(len(AGES)))
    for year in range(1, years):
        left = numbers[year - 1] * np.exp(-total[year - 1])
        survivors = np.append(left[:-2], left[-2] + left[-1])
        numbers[year, 0] = 1000 * np.exp(rng.normal(0, 0.7))
        numbers[year, 1:] = survivors * np.exp(rng.normal(0, sigma_naa, len(AGES) - 1))

    def series(name, at_age, block, cv, timing, composition_sd=0.25):
        in_weight = timing is None
        return Series(
            name=name,
            total=(at_age * (WEIGHT if in_weight else 1)).sum(axis=1) * np.exp(rng.normal(0, cv, years)),
            cv=np.full(years, cv),
            composition=at_age * np.exp(rng.normal(0, composition_sd, at_age.shape) * (AGES[-1] > AGES)),
            sample_size=np.full(years, 100.0),
            weight=np.tile(WEIGHT, (years, 1)),
            block=np.full(years, block),
            covered=np.full(len(AGES), True),
            total_in_weight=in_weight,
            composition_in_weight=False,
            timing=timing,
        )

    return Stock(
        name="small",
        first_year=2000,
        first_age=1,
        natural_mortality=np.full((years, len(AGES)), M),
        maturity=np.tile(MATURITY, (years, 1)),
        spawning_weight=np.tile(WEIGHT, (years, 1)),
        spawning_fraction=np.full(years, 0.3),
        fbar_ages=(3, 5),
        fleets=(
            series("fleet", numbers * fishing / total * (1 - np.exp(-total)), 0, 0.05, None, catch_composition_sd),
        ),
        indices=(series("survey", 0.2 * logistic(1.5, 0.5) * numbers * np.exp(-total / 2), 1, 0.1, 0.5),),
        selectivity=(SelectivityBlock("logistic", (2.0, 0.6)), SelectivityBlock("logistic", (2.0, 0.6))),
    )


def with_series(stock, position, **changes):
    series = list(stock.series)
    series[position] = dataclasses.replace(series[position], **changes)
    fleets = len(stock.fleets)
    return dataclasses.replace(stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))


def changed(array, where, value):
    copy = np.array(array, dtype=float)
    copy[where] = value
    return copy


def covariate_file(folder, years, seed=0):
    values = np.random.default_rng(seed).normal(size=len(years))
    path = folder / "climate.csv"
    path.write_text("year,value\n" + "".join(f"{year},{value}\n" for year, value in zip(years, values, strict=True)))
    return str(path)
