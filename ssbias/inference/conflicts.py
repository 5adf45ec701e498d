"""Priors that the data contradict.

The test is that of Evans and Moshonov (2006), in its normal form: the data's own estimate lies too far from the prior's
median, given the spreads of both. A parameter of which the data say nothing therefore passes, whatever its prior.
"""

import json
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from ssbias.inference.labelling import Z95, short
from ssbias.inference.prior_fit import PriorFit
from ssbias.model.parameters.catalogue import Elements, Flags

_FALSE_ALARMS = 0.01  # for each prior, however many parameters share it

Values = Float[np.ndarray, "*member"]


class Conflict(NamedTuple):
    name: str  # as `--prior` takes it
    parameters: list[str]
    remedy: dict[str, float]  # the `median` and `sd` of a prior that the data would not contradict
    message: str


def find_conflicts(fitted: PriorFit) -> list[Conflict]:
    """The fit's curvature picks out suspects, and a refit with their prior all but removed decides."""
    if not fitted.fit.converged:
        return []
    (mean, sd), found = fitted.priors, []
    for members in _sharing_a_prior(fitted):
        limit = -special.ndtri(_FALSE_ALARMS / 2 / members.sum())
        suspects, distance = _suspects(fitted, members, limit)
        if not suspects.any():
            continue
        freed = fitted.refitted(np.where(suspects, 3 * np.maximum(sd, distance), sd))
        if freed.fit.converged and 2 * (_misfit(fitted) - _misfit(freed)) > limit**2:
            found.append(_described(fitted, suspects, freed.fit.values))
        elif not freed.fit.converged and (np.abs(fitted.fit.values - mean) / sd)[suspects].max() > limit:
            found.append(_described(fitted, suspects, None))
    return found


def recorded_conflicts(attributes: Mapping[Any, Any]) -> list[Conflict]:
    """Those in a posterior's attributes."""
    return [Conflict(**each) for each in json.loads(attributes.get("prior_conflicts", "[]"))]


def _sharing_a_prior(fitted: PriorFit) -> Iterator[Flags]:
    mean, sd = fitted.priors
    for family in fitted.families.values():
        for own_mean, own_sd in dict.fromkeys(zip(mean[family], sd[family], strict=True)):
            yield family & (mean == own_mean) & (sd == own_sd)


def _suspects(fitted: PriorFit, members: Flags, limit: float) -> tuple[Flags, float]:
    """The members that seem to contradict their prior, and how far from its median the data would put them."""
    mean, sd = (part[members] for part in fitted.priors)
    among_fixed, _ = fitted.model.split(members)
    shift, covariance = fitted.fit.values[members] - mean, fitted.fit.covariance[np.ix_(among_fixed, among_fixed)]
    distance, score = _without_prior(shift, np.diag(covariance), sd**2)
    suspects = members.copy()
    if (score > limit).any():
        suspects[members] = score > limit
        return suspects, np.abs(distance[score > limit]).max()

    # Many weak priors, such as one on each year's F, add up to a strong one on their common level. That counts
    # only where even the average member is more than an sd away, since the members are not in truth independent.
    level, score = _without_prior(shift.mean(), covariance.mean(), sd[0] ** 2 / len(sd))
    return suspects & (score > limit) & (abs(level) > sd[0]), abs(level) * np.sqrt(len(sd))


def _without_prior(shift: Values, variance: Values, prior_variance: Values) -> tuple[Values, Values]:
    """How far the data's own estimate lies from the prior's median, and the same in standard deviations."""
    with np.errstate(divide="ignore"):
        information = 1 / variance - 1 / prior_variance
    # Where the likelihood has a slope but no curvature, it is not followed far.
    information = np.maximum(information, np.minimum(1.0, 1 / prior_variance))
    distance = shift + shift / prior_variance / information
    return distance, np.abs(distance) / np.sqrt(prior_variance + 1 / information)


def _misfit(fitted: PriorFit) -> float:
    """The objective without the priors' normalising constants."""
    sd = fitted.priors[1]
    return fitted.fit.nll - np.log(sd[np.isfinite(sd)]).sum()


def _described(fitted: PriorFit, chosen: Flags, freed: Elements | None) -> Conflict:
    catalogue = fitted.model.catalogue
    mean, sd = fitted.priors
    values = fitted.fit.values if freed is None else freed
    worst = np.where(chosen, np.abs(values - mean), -1).argmax()
    link, name = catalogue.links[worst], catalogue.common_name(chosen)

    def shown(value: float) -> str:
        return short(float(link.natural(value)))

    centre = mean[worst] if chosen.sum() == 1 else values[chosen].mean()
    spread = max(2 * sd[worst], np.abs(values[chosen] - centre).max() / 1.5)
    remedy = {"median": float(f"{link.natural(centre):.4g}"), "sd": float(f"{spread:.2g}")}
    subject, held = ("it" if chosen.sum() == 1 else catalogue.labels[worst]), shown(fitted.fit.values[worst])
    evidence = f"{subject} is {held} with the prior and {shown(values[worst])} without"
    if shown(values[worst]) == held:
        evidence = f"the data pull {subject} to {held}"
    message = (
        f"The prior on {name} is in conflict with the data. It expects {shown(mean[worst] - Z95 * sd[worst])} to "
        f"{shown(mean[worst] + Z95 * sd[worst])}, but {evidence}. "
        f'To loosen it, use --prior "{name}={remedy["median"]:g},{remedy["sd"]:g}".'
    )
    return Conflict(name, catalogue.labels[chosen].tolist(), remedy, message)
