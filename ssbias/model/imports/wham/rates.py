"""Each fleet's F, and each index's catchability."""

import dataclasses

import numpy as np
from jaxtyping import Float

from ssbias.model.imports.wham.par import HELD, Par
from ssbias.model.imports.wham.translation import Table, Translation, natural
from ssbias.model.observations.catchability import LINK
from ssbias.model.parameters.links import Logit

_INCREMENTS = 1  # of F_config; the other is log F itself


def read_fishing(into: Translation) -> Float[np.ndarray, " fleet"]:
    """Returns the first year's F at the start."""
    logs = into.saved.par("F_pars").transposed
    if into.saved.code("F_config", 1, 2) == _INCREMENTS:
        logs = _accumulated(logs)
    for at in range(len(logs.value)):
        into.bind("f", logs[at], series=f"fleet {at + 1}")
    return np.asarray(np.exp(logs.value[:, 0]))


def _accumulated(steps: Par) -> Par:
    """An increment that is held ties a year's F to that of the year before."""
    free = steps.is_free
    if len(set(steps.level[free].tolist())) < free.sum():
        raise steps.entry.error(
            "has increments of log F that are tied to each other, which ssbias cannot follow. Under F_config = 2 "
            "the F of any years and fleets can be tied."
        )
    latest = np.maximum.accumulate(np.where(free, np.arange(free.shape[1]), -1), axis=1)
    level = np.where(latest < 0, HELD, np.take_along_axis(steps.level, latest, axis=1))
    value, estimate = steps.value.cumsum(axis=1), steps.estimate.cumsum(axis=1)
    if (~np.isfinite(value) & (level != HELD)).any():
        raise steps.entry.error("should be finite, since the F of later years is built on it.")
    return dataclasses.replace(steps, value=value, estimate=estimate, level=level)


def read_catchability(into: Translation) -> list[float]:
    """Returns q at the start."""
    saved, tables, starts = into.saved, [], []
    for at, (lower, upper) in enumerate(zip(saved.numbers("q_lower"), saved.numbers("q_upper"), strict=True)):
        if not 0 <= lower < upper < np.inf:
            raise saved.data["q_lower"].error(f"should be 0 or more and below q_upper for index {at + 1}.")
        link, logit = Logit(float(lower), float(upper)), saved.par("logit_q")[at]
        table: Table = {"lower": link.low} if link.low != LINK.low else {}
        table |= {"upper": link.high} if link.high != LINK.high else {}
        if saved.flags("use_q_prior")[at]:
            if logit.is_free:
                raise logit.refusal(f"estimates the mean of the prior of index {at + 1}")
            sd = saved.numbers("logit_q_prior_sigma", missing=True)[at].item()
            table["prior"] = {"median": natural(link, logit.value), "sd": sd}
            logit = into.with_prior(saved.par("q_prior_re")[at], logit.value.item(), sd)
        into.bind("q", logit, series=f"index {at + 1}")
        table |= _deviations(into, at) if saved.integers("use_q_re")[at] else {}
        tables += [{"index": at + 1} | table] if table else []
        starts.append(natural(link, logit.value))
    if tables:
        into.content["catchability"] = tables
    return starts


def _deviations(into: Translation, at: int) -> Table:
    variances, label = into.saved.par("q_repars")[at], f"index {at + 1}"
    rho = None if variances[1].is_off else variances[1]
    into.bind("sigma_q", variances[0], series=label)
    into.bind_correlations("_q", None, rho, series=label)
    into.bind("q_deviation", into.saved.par("q_re")[:, at], series=label)
    return {"random": "iid" if rho is None else "ar1"}
