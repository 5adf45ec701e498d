"""A likelihood as a product of one-dimensional densities, one for each cell, given the states. Residuals need them.

A composition is taken age by age, each given the younger ones (Trijoulet et al. 2023). Its oldest age is then known.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from ssbias.engine.special import log_gamma
from ssbias.model.arrays import normal_nll

Cells = Float[Array, "*#cell"]
NORMAL, BINOMIAL, BETA, BETA_BINOMIAL = "normal", "binomial", "beta", "beta-binomial"


class Conditional(NamedTuple):
    """Two parameters for each cell.

    For a normal they are the observation less its mean, and the log sd. For the others they are the log weights (α, for
    a Dirichlet) of an age and of all older ages together.
    """

    first: Cells
    second: Cells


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


def _log_beta(alpha: Cells, beta: Cells) -> Cells:
    first, second, both = log_gamma(jnp.stack([alpha, beta, alpha + beta]))  # one kernel to compile, not three
    return first + second - both
