"""The likelihood as a product of one-dimensional densities, one for each observation, given the states.

A composition is taken age by age, each given the younger ones (Trijoulet et al. 2023). Its oldest age is then known.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.engine.special import log_gamma
from ssbias.errors import InputError
from ssbias.model.arrays import AtAge, SeriesAtAge, normal_nll
from ssbias.model.joint import Joint
from ssbias.model.observations.composition_likelihoods import (
    LIKELIHOODS,
    Dirichlet,
    DirichletMultinomial,
    LogisticNormal,
    Multinomial,
)
from ssbias.model.observations.compositions import Compositions
from ssbias.model.parameters.parameter import Values

Cells = Float[Array, "*cell"]
NORMAL, BINOMIAL, BETA, BETA_BINOMIAL = "normal", "binomial", "beta", "beta-binomial"
_FAMILIES = {LogisticNormal: NORMAL, Multinomial: BINOMIAL, Dirichlet: BETA, DirichletMultinomial: BETA_BINOMIAL}


class Conditional(NamedTuple):
    """Two parameters for each cell.

    For a normal they are the observation less its mean, and the log sd. For the others they are the log weights (α, for
    a Dirichlet) of an age and of all older ages together.
    """

    first: Cells
    second: Cells


def families(joint: Joint) -> list[str]:
    """The family of each part: the covariates, the totals, then each group of compositions."""
    return [NORMAL] * (len(joint.covariates) + 1) + [_family(group) for group in joint.compositions]


def conditionals(joint: Joint, values: Values, log_numbers: AtAge | None = None) -> list[Conditional]:
    log_at_age = joint.log_at_age(joint.population(values, log_numbers))
    parts = []
    for covariate in joint.covariates:
        log_se = values[f"error[{covariate.name}]"] if covariate.estimates_error else covariate.log_given_se
        parts.append((covariate.observed - values[covariate.name], log_se))
    mean, log_sd = joint.totals.distribution(values, log_at_age)
    parts.append((joint.totals.log_observed - mean, log_sd))
    for group in joint.compositions:
        parts.append((_log_ratios if _family(group) == NORMAL else _weights)(group, values, log_at_age))
    return [Conditional(*jnp.broadcast_arrays(*part)) for part in parts]


def observed_split(group: Compositions) -> tuple[np.ndarray, np.ndarray]:
    """The observed amount at each age and at all older ages: counts, or for a Dirichlet the logs of their shares."""
    present, size = np.asarray(group.samples.present), np.asarray(group.samples.size)
    own = np.where(present, np.asarray(group.samples.log_proportions), -np.inf)
    from_here = np.logaddexp.accumulate(own[:, ::-1], axis=1)[:, ::-1]
    older = np.concatenate([from_here[:, 1:], np.full_like(own[:, :1], -np.inf)], axis=1)
    if _family(group) != BETA:
        return size * np.exp(own), size * np.exp(older)
    free = present & np.isfinite(older)
    own, older, from_here = (np.where(free, part, 0.0) for part in (own, older, from_here))
    return own - from_here, older - from_here


def cell_nll(family: str, conditional: Conditional, own: Cells, older: Cells) -> Cells:
    """Up to terms that do not depend on the states. For a normal, `own` is added to the observation."""
    first, second = conditional
    if family == NORMAL:
        return normal_nll(first + own, second)
    if family == BINOMIAL:
        return (own + older) * jnp.logaddexp(first, second) - own * first - older * second
    alpha, beta = jnp.exp(first), jnp.exp(second)
    if family == BETA:
        return _log_beta(alpha, beta) - alpha * own - beta * older
    return _log_beta(alpha, beta) - _log_beta(alpha + own, beta + older)


def free_ages(group: Compositions) -> Bool[Array, "series age year"]:
    return group.samples.present & ~group.samples.last


def _family(group: Compositions) -> str:
    if (family := _FAMILIES.get(type(LIKELIHOODS[group.likelihood]))) is None:
        raise InputError(f"There are no residuals for {group.likelihood}: its density is not known age by age.")
    return family


def _log_ratios(group: Compositions, values: Values, log_at_age: SeriesAtAge) -> tuple[SeriesAtAge, SeriesAtAge]:
    samples, dispersion = group.samples, group.dispersion(values)
    misfit = jnp.where(samples.present, samples.log_proportions - group.predicted(log_at_age), 0.0)
    ratios = misfit - (samples.last * misfit).sum(axis=1, keepdims=True)
    log_sd = jnp.log(dispersion["sigma"] / jnp.sqrt(samples.size))
    if "rho" not in dispersion:
        return ratios, log_sd
    gap = np.arange(ratios.shape[1])[:, None] - samples.previous
    carried = jnp.where(samples.previous >= 0, dispersion["rho"] ** gap, 0.0)
    younger = jnp.take_along_axis(ratios, jnp.maximum(samples.previous, 0), axis=1)
    return ratios - carried * younger, log_sd + 0.5 * jnp.log1p(-(carried**2))


def _weights(group: Compositions, values: Values, log_at_age: SeriesAtAge) -> tuple[SeriesAtAge, SeriesAtAge]:
    samples, free = group.samples, free_ages(group)
    precision = group.dispersion(values).get("phi", 1.0)
    if getattr(LIKELIHOODS[group.likelihood], "linear", False):
        precision = precision * samples.size
    own = samples.normalise(group.predicted(log_at_age)) + jnp.log(precision)
    older = np.tri(own.shape[1], k=-1).T @ jnp.where(samples.present, jnp.exp(own), 0.0)
    return jnp.where(free, own, 0.0), jnp.log(jnp.where(free, older, 1.0))


def _log_beta(alpha: Cells, beta: Cells) -> Cells:
    first, second, both = log_gamma(jnp.stack([alpha, beta, alpha + beta]))  # one kernel to compile, not three
    return first + second - both
