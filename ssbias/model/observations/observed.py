"""Simulated observations apart from the model that drew them, and their way back into a model or a `Stock`."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ssbias.data.stock import Stock
from ssbias.model.joint import Joint
from ssbias.model.options.schema import CovariateOptions
from ssbias.model.processes.covariate_series import CovariateSeries

# By kind and series, since models may group their series differently. NaN where nothing is observed.
Observations = dict[tuple[str, int], Float[Array, "..."]]


def observations_of(joint: Joint) -> Observations:
    return {
        (each.kind, series): row
        for each in joint.observations
        for series, row in zip(each.series, jnp.where(each.present, each.observed, jnp.nan), strict=True)
    }


def observing(joint: Joint, observations: Observations) -> Joint:
    """The model with these observations in place of its own. `require_same_sampling` says whether that is sound."""
    replaced = (
        each.observing(jnp.stack([observations[each.kind, series] for series in each.series]))
        for each in joint.observations
    )
    return dataclasses.replace(joint, observations=tuple(replaced))


def with_observations(stock: Stock, joint: Joint, least_log: float = -np.inf) -> Stock:
    """The stock with the joint's observations in place of its own. Compositions that the joint ignores are dropped."""
    changes: list[dict[str, Any]] = [{"composition": np.zeros(stock.maturity.shape)} for _ in stock.series]
    for each in joint.observations:
        for field, rows in each.as_series(least_log).items():
            for position, row in zip(each.series, rows, strict=True):
                changes[position][field] = row
    series = [dataclasses.replace(each, **own) for each, own in zip(stock.series, changes, strict=True)]
    fleets = len(stock.fleets)
    return dataclasses.replace(stock, fleets=tuple(series[:fleets]), indices=tuple(series[fleets:]))


def with_readings(
    covariates: Iterable[CovariateSeries], observations: Observations, tables: Sequence[CovariateOptions] = ()
) -> tuple[CovariateSeries, ...]:
    """Years that the `tables` leave unused are not drawn, and keep their values."""
    replaced = []
    for at, series in enumerate(covariates):
        drawn, values = np.asarray(observations["covariate", at]), series.values.astype(float)
        values[~np.isin(series.years, tables[at].unused if tables else ())] = drawn[~np.isnan(drawn)]
        replaced.append(dataclasses.replace(series, values=values))
    return tuple(replaced)
