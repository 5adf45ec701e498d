"""Runs of years that each have their own mean recruitment."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from ssbias.data.spans import spans
from ssbias.errors import InputError
from ssbias.model.arrays import one_hot
from ssbias.model.parameters.parameter import Parameter


def by_period(
    parameter: Parameter, breaks: list[int], years: Int[np.ndarray, " year"]
) -> tuple[Parameter, Float[np.ndarray, "period year"]]:
    """The parameter with an element for each period, and the years of each. A break is the last year of its period."""
    if outside := [year for year in breaks if not years[1] <= year < years[-1]]:
        raise InputError(
            f"recruitment.breaks: {outside[0]} leaves a period without recruits to estimate it from. "
            f"A break must lie from {years[1]} to {years[-2]}."
        )
    period = np.searchsorted(np.unique(breaks), years)
    names = [spans(years[period == each]) for each in range(period[-1] + 1)]
    return dataclasses.replace(parameter, coordinates={"period": names}), one_hot(period, len(names)).T
