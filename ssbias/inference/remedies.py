"""What to do about chains that fail their checks."""

import math

import numpy as np
from jaxtyping import Bool, Float

from ssbias.engine.chains import Draws
from ssbias.inference.diagnostics import MAX_RHAT, MIN_ESS, normal_scores, rhat_and_ess
from ssbias.inference.prior_fit import PriorFit
from ssbias.inference.searches import TIME_VARYING

_ENOUGH_ESS = 3 * MIN_ESS  # with this many, the largest of hundreds of R-hats passes too
_MOST_DRAWS = 25_000  # a chain; more than this is no remedy
_MOST_NAMED = 3
_WIDEST_SD = 0.3  # of a prior that keeps a parameter near its mode


def remedy(start: PriorFit, sampled: Draws) -> str:
    """More draws if they would be enough, or else priors on the parameters that the chains cannot explore."""
    catalogue, diverged = start.model.catalogue, np.asarray(sampled.statistics["diverging"])
    chosen = np.flatnonzero(catalogue.free & ~catalogue.is_state)
    values = start.joint.layout.merge(sampled.fixed, sampled.random)[..., chosen]
    rhat, ess = rhat_and_ess(values)
    length = diverged.shape[1]
    # R-hat² - 1 falls as 1/ESS does, so it tells of slow tails as well.
    shortfall = np.maximum(_ENOUGH_ESS / ess.clip(1), 2 * (rhat**2 - 1) / (MAX_RHAT**2 - 1))
    needed = length * max(2.0, shortfall.max())
    if not diverged.any() and needed <= _MOST_DRAWS:
        return f"Longer chains should pass: use --draws {500 * math.ceil(needed / 500)}."

    blame = _extremity(values, diverged) if diverged.any() else shortfall
    worst = [at for at in np.argsort(-blame)[:_MOST_NAMED] if blame[at] >= blame.max() / 2]
    medians, errors = catalogue.natural(start.fit.values), np.fmin(start.fit.standard_errors, _WIDEST_SD)
    flags = " ".join(f'--prior "{catalogue.labels[at]}={medians[at]:.4g},{errors[at]:.2g}"' for at in chosen[worst])
    owners = {catalogue.owners[at] for at in chosen[worst] if catalogue.is_variance[at]}
    simpler = "".join(
        f" The data may not support so much variation in {owner}: a surer remedy is a simpler `random` for it."
        for owner in TIME_VARYING
        if owner in owners
    )
    return (
        f"The chains {'diverge at extreme values of' if diverged.any() else 'cannot explore'} "
        f"{'; '.join(catalogue.labels[chosen[worst]])}. If the Laplace estimates are plausible, keep the chains near "
        f"them with {flags}. That narrows the posterior, so report it with the results.{simpler}"
    )


def _extremity(
    values: Float[np.ndarray, "chain draw parameter"], diverged: Bool[np.ndarray, "chain draw"]
) -> Float[np.ndarray, " parameter"]:
    return np.array([np.mean(normal_scores(each)[diverged] ** 2) for each in np.moveaxis(values, -1, 0)])
