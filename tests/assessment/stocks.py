"""Small simulated stocks whose true parameters are known."""

import numpy as np

from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.inference.simulation import Source, draw
from ssbias.model.model import Model
from ssbias.model.observations.observed import observations_of, observing, with_observations, with_readings
from ssbias.model.options.overrides import validate

YEARS, AGES = np.arange(2000, 2024), np.arange(1, 6)


def design(indices, gaps=False):
    """With `gaps`, every third composition lacks an age."""

    def every_year(at_age):
        return np.broadcast_to(at_age, (len(YEARS), len(AGES)))

    weight = every_year(0.4 * AGES)
    composition = np.where(gaps & (YEARS[:, None] % 3 == 0) & (YEARS[:, None] % 5 + 1 == AGES), 0.0, 1.0)

    def series(block, cv, timing):
        return Series(
            name=f"Series {block}",
            total=np.ones(len(YEARS)),
            cv=np.full(len(YEARS), cv),
            composition=composition,
            sample_size=np.full(len(YEARS), 100.0),
            weight=weight,
            block=np.full(len(YEARS), block),
            covered=np.full(len(AGES), True),
            total_in_weight=timing is None,
            composition_in_weight=False,
            timing=timing,
        )

    return Stock(
        name="simulated",
        first_year=int(YEARS[0]),
        first_age=1,
        natural_mortality=every_year(0.3),
        maturity=every_year([0, 0.5, 1, 1, 1]),
        spawning_weight=weight,
        spawning_fraction=np.full(len(YEARS), 0.25),
        fbar_ages=(3, 5),
        fleets=(series(0, 0.05, None),),
        indices=tuple(series(number + 1, 0.2, 0.5) for number in range(indices)),
        selectivity=(SelectivityBlock("logistic", (2.0, 0.5)),) + indices * (SelectivityBlock("logistic", (1.5, 0.5)),),
    )


def model_of(stock, options, covariates=None):
    return Model(stock, validate(options, "simulated"), "simulated", covariates)


def simulate(model, number):
    """The joint with data drawn at the model's starting values, and the true values."""
    drawn = draw(Source(model.joint, *model.split(model.catalogue.start)), np.uint32(0), number)
    return observing(model.joint, drawn.observations), model.joint.layout.merge(drawn.fixed, drawn.random)


def with_simulated_data(model):
    joint, _ = simulate(model, 1)
    covariates = with_readings(model.covariates, observations_of(joint))
    return Model(with_observations(model.stock, joint), model.options, model.name, covariates)
