"""From simulated observations back to a `Stock`."""

import dataclasses

import numpy as np

from ssbias.data.stock import Stock
from ssbias.model.joint import Joint


def with_observations(stock: Stock, joint: Joint) -> Stock:
    """The stock with the joint's totals and compositions in place of its own."""
    totals = np.where(joint.totals.used, np.exp(joint.totals.log_observed), np.nan)
    compositions = np.zeros((len(stock.series), *stock.maturity.shape))
    for group in joint.compositions:
        samples = group.samples
        compositions[list(group.series)] = np.where(samples.present, np.exp(samples.log_proportions), 0.0).mT
    series = [
        dataclasses.replace(each, total=total, composition=composition)
        for each, total, composition in zip(stock.series, totals, compositions, strict=True)
    ]
    fleets = len(stock.fleets)
    return dataclasses.replace(stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))
