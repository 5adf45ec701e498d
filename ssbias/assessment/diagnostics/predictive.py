"""From an observation's predictive distribution to a residual that is standard normal if the model is right."""

import numpy as np
from jaxtyping import Float
from scipy import special

from ssbias.model.observations.conditionals import BETA, BINOMIAL

Nodes = Float[np.ndarray, " node"]

# Evenly spaced, because a precise observation makes the integrand a step.
_NODES = np.linspace(-7, 7, 141)
_WEIGHTS = special.softmax(-(_NODES**2) / 2)
_SMALLEST_SHARE = -600.0  # on the log scale; below it a share underflows


def off_mode(nll: float, slope: float) -> float:
    """The z at which a normal density has this negative log and this slope (Thygesen et al. 2017).

    They give z² + log z² = 2 (nll + log |slope|) - log 2π, which Wright's omega function solves.
    """
    if slope == 0:
        return 0.0
    return np.sign(slope) * np.sqrt(special.wrightomega(2 * (nll + np.log(abs(slope))) - np.log(2 * np.pi)))


def quantile_residual(
    family: str,
    mean: Float[np.ndarray, " 2"],
    covariance: Float[np.ndarray, "2 2"],
    own: float,
    older: float,
    uniform: float,
) -> float:
    """For an age whose two log weights are normal. `uniform` spreads a count over its step (Dunn and Smyth 1996)."""
    # Their difference, the log odds, is integrated over. Their level matters little, and follows it by regression.
    along = covariance @ [1.0, -1.0]
    first, second = mean[:, None] + along[:, None] / np.sqrt(max(along[0] - along[1], 1e-20)) * _NODES
    if family == BETA:
        below, above = _beta_tails(np.exp(first), np.exp(second), own, older)
    else:
        count, size = round(own), round(own) + round(older)
        if size == 0:
            return np.nan  # no fish is left to be of this age or older
        mass = _count_probabilities(family, first, second, size)
        below = mass[:count].sum(axis=0) + uniform * mass[count]
        above = mass[count + 1 :].sum(axis=0) + (1 - uniform) * mass[count]
    below, above = _WEIGHTS @ below, _WEIGHTS @ above
    return np.sign(above - below) * special.ndtri(max(min(below, above), np.finfo(float).tiny))


def _beta_tails(alpha: Nodes, beta: Nodes, log_share: float, log_rest: float) -> tuple[Nodes, Nodes]:
    if log_share > log_rest:
        return _beta_tails(beta, alpha, log_rest, log_share)[::-1]
    # Near zero the distribution function is a power of the share.
    least = max(log_share, _SMALLEST_SHARE)
    below = special.betainc(alpha, beta, np.exp(least)) * np.exp(alpha * (log_share - least))
    return below, 1 - below


def _count_probabilities(family: str, first: Nodes, second: Nodes, size: int) -> Float[np.ndarray, "count node"]:
    """Binomial or beta-binomial, from the ratios of successive probabilities."""
    count = np.arange(size)[:, None]
    if family == BINOMIAL:
        log_odds = first - second
    else:
        log_odds = np.log(count + np.exp(first)) - np.log(size - 1 - count + np.exp(second))
    steps = np.log((size - count) / (count + 1)) + log_odds
    return special.softmax(np.concatenate([np.zeros((1, len(first))), steps.cumsum(axis=0)]), axis=0)
