"""Data drawn by the model itself, so that the true parameters are known."""

import numpy as np

from ssbias.inference.simulation import Source, draw
from ssbias.model.model import Model
from ssbias.model.observations.observed import observations_of, observing, with_observations, with_readings
from ssbias.model.options.overrides import validate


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
