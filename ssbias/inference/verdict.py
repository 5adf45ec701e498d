"""Whether a search converged, and what the user should know of it."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.data.slips import slips
from ssbias.engine.steering import direct, namespace
from ssbias.engine.uncertainty import Estimate, Optimum
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.catalogue import Catalogue

MAX_GRADIENT = 1e-3
_MAX_RIDGE_SLOPE = 1e-2  # of log SSB or log recruitment, for a unit step along a ridge
_VAST_LOG_ERROR = 5.0
_CONFOUNDED = 0.8  # the correlation between the estimates of two spreads
# Spreads that compete to explain the same residuals. When one collapses, its correlation can no longer show that.
_RIVALS = (
    {"survival", "mortality"},
    {"survival", "selectivity"},
    {"catchability", "totals"},
    {"covariate", "covariate error"},
)


class Checks(NamedTuple):
    evaluated: Bool[Array, ""]
    stationary: Bool[Array, ""]
    minimum: Bool[Array, ""]
    determined: Bool[Array, ""]  # no ridge moves SSB or recruitment
    attained: Bool[Array, ""]  # the nll is not still falling where the search met a limit
    converged: Bool[Array, ""]


@direct
def check(optimum: Optimum, estimate: Estimate) -> Checks:
    """`estimate` must hold `log_ssb` and `log_recruitment`."""
    xp = namespace(optimum.gradient)
    slopes = xp.concatenate([estimate.ridge_slope["log_ssb"], estimate.ridge_slope["log_recruitment"][1:]])
    if "log_stock_ssb" in estimate.ridge_slope:
        slopes = xp.append(slopes, estimate.ridge_slope["log_stock_ssb"])
    passed = (
        xp.isfinite(optimum.point.nll + optimum.smallest_curvature),
        xp.abs(optimum.gradient).max() < MAX_GRADIENT,
        xp.trace(optimum.descents) < 0.5,
        slopes.max() < _MAX_RIDGE_SLOPE,
        ~optimum.runaway.any(),
    )
    return Checks(*passed, converged=xp.array(passed).all())


def describe(model: Model, optimum: Optimum, checks: Checks, values: Float[np.ndarray, " element"]) -> list[str]:
    """Sentences that name the parameters at fault, those on a bound, and those of which the data say little."""
    catalogue = model.catalogue
    if not checks.evaluated:
        told = _names(catalogue.labels[catalogue.has_start & ~catalogue.is_random])
        hint = f"the values given for {told}" if told else "the selectivities, and the data with `ssbias check`"
        findings = [f"The fit did not converge: the likelihood could not be evaluated. Check {hint}."]
    elif not checks.attained:
        findings = [_no_maximum(catalogue, optimum)]
    elif optimum.lost and not checks.stationary:
        findings = [_lost(model, optimum)]
    else:
        findings = _at_rest(catalogue, optimum, checks, values)
    return findings + uninformed(catalogue)


def cautions(model: Model) -> list[str]:
    """What is doubtful in the data and the model themselves, and so in the results of any method."""
    return [*uninformed(model.catalogue), *CatchRecord.of(model).problems, *slips(model.stock)]


def uninformed(catalogue: Catalogue) -> list[str]:
    """What is estimated with neither data nor a prior that bear on it. This is known before fitting."""
    reasons = np.where(catalogue.free & ~catalogue.is_state & np.isinf(catalogue.prior_sd), catalogue.uninformed, "")
    return [
        f"Nothing informs {_names(catalogue.labels[reasons == reason])}: {reason}"
        for reason in dict.fromkeys(reasons)
        if reason
    ]


def runaways(catalogue: Catalogue, optimum: Optimum) -> str:
    """`composition_sigma[fleet 1] has run to 0.001`."""
    fixed = np.flatnonzero(~catalogue.is_random)
    ends = zip(fixed[optimum.runaway], np.asarray(optimum.point.fixed)[optimum.runaway], strict=True)
    return _names([f"{catalogue.labels[at]} has run to {catalogue.links[at].natural(end):.4g}" for at, end in ends])


def _no_maximum(catalogue: Catalogue, optimum: Optimum) -> str:
    chosen = np.flatnonzero(~catalogue.is_random)[optimum.runaway]
    remedies = [remedy for remedy in dict.fromkeys(catalogue.remedies[chosen]) if remedy]
    label, start = catalogue.labels[chosen[0]], catalogue.natural(catalogue.default_start)[chosen[0]]
    return " ".join(
        [
            "The fit did not converge: the likelihood has no maximum, and so no AIC.",
            f"It is still rising where {runaways(catalogue, optimum)}.",
            *remedies,
            f"{'Or hold' if remedies else 'Hold'} the parameter at a value that you trust, as in",
            f'parameters."{label}" = {{start = {start:.2g}, fixed = true}}.',
        ]
    )


def _lost(model: Model, optimum: Optimum) -> str:
    stock, steepest = model.stock, np.argsort(-np.abs(optimum.gradient))[:3]
    sentence = (
        "The fit did not converge: the search slid to where the random effects have no single mode, and the Laplace "
        f"approximation fails. It is steepest in {_names(model.split(model.catalogue.labels)[0][steepest])}."
    )
    seen = np.any([each.has_composition for each in stock.series] + [each.total > 0 for each in stock.indices], axis=0)
    if seen.argmax() > 1:
        first = stock.years[seen.argmax()]
        sentence += f" The years before {first} have only catches, which can cause this: try data.first_year = {first}."
    return sentence


def _at_rest(
    catalogue: Catalogue, optimum: Optimum, checks: Checks, values: Float[np.ndarray, " element"]
) -> list[str]:
    fixed = ~catalogue.is_random
    labels, natural = catalogue.labels[fixed], catalogue.natural(values)[fixed]
    gradient, stranded = np.abs(optimum.gradient), np.asarray(optimum.stranded)
    problems = []
    if not checks.stationary:
        steep = _names(labels[np.argsort(-gradient)[: (gradient >= MAX_GRADIENT).sum()]])
        problems.append(f"The fit did not converge: the gradient is still {gradient.max():.2g}, largest for {steep}.")
    if not checks.minimum:
        culprits = _along(labels, np.asarray(optimum.descents))
        problems.append(f"The fit did not converge: the Hessian is not positive definite in {culprits}.")

    bounded = stranded & near_bound(catalogue, values)[fixed]
    for label, value in zip(labels[bounded], natural[bounded], strict=True):
        problems.append(
            f"{label} is on a bound, at {value:.4g}, and has no standard error; the others take it as known."
        )
    ridges = np.asarray(optimum.ridges) * np.outer(~bounded, ~bounded)
    if np.trace(ridges) > 0.5 or not checks.determined:
        loose = _along(labels, ridges if np.trace(ridges) > 0.5 else np.asarray(optimum.ridges))
        if checks.determined:
            problems.append(f"The data do not determine {loose}; SSB and recruitment do not depend on the choice.")
        else:
            problems.append(
                f"The fit did not converge: the data do not determine {loose}, nor with them the stock's size."
            )
    if checks.converged and (vague := _vague(catalogue, optimum, values)).any():
        problems.append(f"The data hardly inform {_names(labels[vague])}: the interval is too wide to be of use.")
    return problems + _confounded(catalogue, np.asarray(optimum.covariance), bounded)


def _vague(catalogue: Catalogue, optimum: Optimum, values: Float[np.ndarray, " element"]) -> Bool[np.ndarray, " fixed"]:
    """With a standard error above half of a finite range, or a vast one on the log scale, and not otherwise named."""
    fixed, error = ~catalogue.is_random, np.sqrt(np.diag(optimum.covariance))
    low, high = catalogue.natural(np.outer([-np.inf, np.inf], np.ones(len(values))))[:, fixed]
    is_log = np.isfinite(low) & np.isinf(high) & ~catalogue.is_variance[fixed]
    vague = np.where(is_log, error > _VAST_LOG_ERROR, catalogue.slope(values)[fixed] * error > (high - low) / 2)
    return vague & (catalogue.uninformed[fixed] == "") & (np.diag(optimum.ridges) < 1e-3)


def near_bound(catalogue: Catalogue, values: Float[np.ndarray, " element"]) -> Bool[np.ndarray, " element"]:
    """At a limit of the search, or so far out on a log or logit scale that the natural value has stopped moving."""
    at_limit = (values <= catalogue.lower + 1e-6) | (values >= catalogue.upper - 1e-6)
    return at_limit | (catalogue.slope(values) < 1e-2) | (catalogue.is_variance & (values > 8))


def _confounded(
    catalogue: Catalogue, covariance: Float[np.ndarray, "fixed fixed"], bounded: Bool[np.ndarray, " fixed"]
) -> list[str]:
    fixed = ~catalogue.is_random
    labels, owners = catalogue.labels[fixed], catalogue.owners[fixed]
    places = list(itertools.compress(catalogue.places, fixed))
    spreads = np.flatnonzero((catalogue.is_spread & catalogue.free & ~catalogue.select("compositions"))[fixed])
    sd = np.sqrt(np.diag(covariance))
    sentences = []
    for first, second in itertools.combinations(spreads, 2):
        pair = f"{labels[first]} and {labels[second]}"
        overlap = all(places[second].get(dimension, at) == at for dimension, at in places[first].items())
        rivals = overlap and {owners[first], owners[second]} in _RIVALS
        if rivals and bounded[first] != bounded[second]:
            sentences.append(f"The processes behind {pair} may not be told apart: one has taken all their variance.")
        elif abs(covariance[first, second]) > _CONFOUNDED * sd[first] * sd[second]:
            correlation = covariance[first, second] / (sd[first] * sd[second])
            sentences.append(
                f"The processes behind {pair} cannot be told apart: their correlation is {correlation:.2f}."
            )
    return sentences


def _along(labels: np.ndarray, projection: Float[np.ndarray, "fixed fixed"]) -> str:
    share = np.diag(projection)
    return _names(labels[np.argsort(-share, kind="stable")[: (share > 0.02 * share.max()).sum()]])


def _names(labels: Any, most: int = 6) -> str:
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return "; ".join(labels[:most]) + more
