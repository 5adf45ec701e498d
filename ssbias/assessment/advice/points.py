"""Reference points from a model's effects, as pure functions. The joint's last year may be traced."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, LifeHistory
from ssbias.assessment.advice.equilibrium import (
    Conditions,
    cohort_factors,
    log_f_at_msy,
    log_f_at_spr,
    no_factors,
    settle,
)
from ssbias.assessment.advice.one_stock import FutureYear
from ssbias.assessment.advice.past import Stocks, exploited, past_of
from ssbias.assessment.advice.regional import equilibrium as regional
from ssbias.assessment.advice.regional.stocks import RegionalStocks
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.model.joint import Joint
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.recruitment import Curve, Mean
from ssbias.model.quantities import status

NAMES = ("f", "ssb", "yield", "fbar")
STOCK_NAMES = ("stock_ssb", "stock_yield", "stock_spr")
Points = Float[Array, "basis 4"]  # the logs of these, at X% SPR and, if recruits depend on SSB, at MSY
InFull = Float[Array, "basis point"]  # those, and for a regional model `STOCK_NAMES`, each of all its stocks in turn


class PointRequest(NamedTuple):
    schedule: LifeHistory
    share: Scalar  # of unfished spawning per recruit
    use_mean: Scalar  # of the deviations
    use_variance: Scalar


def static_points(request: PointRequest, joint: Joint, fixed: Fixed, random: Random) -> Points:
    """Under recent conditions. Of several stocks, they are the totals."""
    return static_points_in_full(request, joint, fixed, random)[:, : len(NAMES)]


def static_points_in_full(request: PointRequest, joint: Joint, fixed: Fixed, random: Random) -> InFull:
    _, recent, average = _conditions(request, joint, joint.layout.unpack(fixed, random))
    return _points(request, joint, recent, average)


def all_points(request: PointRequest, joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """The points by year, with the static ones last, and the logs of the status by year."""
    annual, recent, average = _conditions(request, joint, joint.layout.unpack(fixed, random))
    columns = jax.tree.map(lambda by_year, last: jnp.append(by_year, last[..., None], -1), annual, recent[:2])

    def of_column(biology: Biology, curve: Values) -> Points:
        conditions = Conditions(biology, curve, recent.log_factors)
        return _linearised(lambda *given: _points(request, joint, *given), conditions, average)

    logs = jax.vmap(of_column, in_axes=-1)(*columns)
    now, log_f = status(joint, fixed, random), jnp.log(annual[0].full_f)
    ratios = jnp.stack([log_f, now["log_ssb"]], axis=1)[:, None] - logs[-1, :, :2]
    # The error of the ratios' sum gives their correlation.
    found = {"points": logs[..., : len(NAMES)], "status": ratios, "status_sum": ratios.sum(axis=-1)}
    if "log_stock_ssb" in now:
        own = logs[..., len(NAMES) :].reshape(*logs.shape[:2], len(STOCK_NAMES), -1)
        of_ssb = now["log_stock_ssb"].T[:, None] - own[-1, :, 0]
        found |= {"stock_points": own, "stock_status": of_ssb[:, :, None], "stock_status_sum": ratios[..., :1] + of_ssb}
    return found


@compiled
def recent_curves(
    request: PointRequest, joint: Joint, fixed: Fixed, random: Random, rates: Float[Array, " f"]
) -> dict[str, Float[Array, "f ..."]]:
    """By full F, from next to none: what a recruit gives and, if recruits depend on SSB, the equilibrium."""
    _, recent, _ = _conditions(request, joint, joint.layout.unpack(fixed, random))
    if isinstance(stocks := exploited(joint), RegionalStocks):
        return jax.vmap(lambda f: regional.curves_at(stocks, recent, f))(rates)
    numbers = joint.numbers

    def settled(conditions: Conditions, curve: Curve) -> Float[Array, "2 f"]:
        at = jax.vmap(lambda f: settle(conditions, curve, numbers.recruit_age, f, numbers.plus_group))
        return jnp.exp(jnp.stack(at(rates)))

    one_recruit = Conditions(recent.biology, {"mean_recruitment": jnp.zeros(())}, jnp.zeros_like(recent.log_factors))
    spawners, catch = settled(one_recruit, Mean())
    curves = {"spr": spawners / spawners[0], "yield_per_recruit": catch}
    return curves | (
        dict(zip(("ssb", "yield"), settled(recent, numbers.curve), strict=True)) if numbers.curve.uses_ssb else {}
    )


@compiled
def yearly_f(stock: Stocks, years: FutureYear, share: Scalar) -> Float[Array, "year basis"]:
    """The points' full F under each projected year's own conditions."""

    def of_year(year: FutureYear) -> Array:
        if isinstance(stock, RegionalStocks):
            at_msy = [regional.log_f_at_msy(stock, Conditions(year.biology, year.curve, None))] if stock.has_msy else []
            return jnp.exp(jnp.stack([regional.log_f_at_spr(stock, year.biology, share), *at_msy]))
        dynamics = stock.dynamics
        logs = [log_f_at_spr(year.biology, share, dynamics.plus_group)]
        if dynamics.curve.uses_ssb:
            conditions = Conditions(year.biology, year.curve, no_factors(len(year.deviation)))
            logs.append(log_f_at_msy(conditions, dynamics.curve, dynamics.recruit_age, dynamics.plus_group))
        return jnp.exp(jnp.stack(logs))

    return jax.vmap(of_year)(years)


def curve_by_year(joint: Joint, values: Values) -> Values:
    """The curve's log parameters, with the effects of covariates."""
    effects, zeros = joint.covariate_effects(values), jnp.zeros((1, joint.shape[-1]))
    return {name: value + effects.get(name, zeros)[0] for name, value in past_of(joint, values).curve.items()}


def recent_curve(by_year: Values, schedule: LifeHistory) -> Values:
    return {name: jnp.log(jnp.exp(each) @ schedule.years.recent) for name, each in by_year.items()}


def _conditions(
    request: PointRequest, joint: Joint, values: Values
) -> tuple[tuple[Biology, Values], Conditions, Float[Array, "2 *stock"]]:
    """Those of each year; the recent ones; and the log of the recruits' average and of their mean over it."""
    schedule, past, stocks = request.schedule.seen_by(joint), past_of(joint, values), exploited(joint)
    biology, curve, noise = past.biology(schedule), curve_by_year(joint, values), past.noise(schedule.bias)
    recent, moments = biology.averaged(schedule), (request.use_mean, request.use_variance)
    factors = (
        tuple(regional.cohort_gains(each, noise, recent, *moments) for each in stocks.members)
        if isinstance(stocks, RegionalStocks)
        else cohort_factors(noise, *moments)
    )
    recruits, log_recruits = schedule.recruits, past.log_recruits
    spread = jnp.where(recruits.is_geometric, recruits.log_variance(log_recruits) / 2, 0.0)
    average = jnp.stack([recruits.log_level(log_recruits), spread])
    return (biology, curve), Conditions(recent, recent_curve(curve, schedule), factors), average


def _points(request: PointRequest, joint: Joint, conditions: Conditions, average: Float[Array, "2 *stock"]) -> InFull:
    from_curve = (request.use_mean > 0) & ~request.schedule.recruits.is_chosen
    if isinstance(stocks := exploited(joint), RegionalStocks):
        return regional.regional_points(stocks, conditions, average, request.share, from_curve, request.use_variance)
    numbers, biology = joint.numbers, conditions.biology
    curve, age, plus_group = numbers.curve, numbers.recruit_age, numbers.plus_group
    log_fbar_per_f = jnp.log(joint.fbar_weights @ biology.selectivity.sum(axis=0))

    def at(log_f: Scalar, conditions: Conditions = conditions, curve: Any = curve) -> Array:
        return jnp.stack([log_f, *settle(conditions, curve, age, jnp.exp(log_f), plus_group), log_f + log_fbar_per_f])

    log_f = log_f_at_spr(biology, request.share, plus_group)
    # The average has the recruits' deviations in it already, and the plug-in path about it has no correction.
    factors = jnp.where(request.use_variance > 0, conditions.log_factors - conditions.log_factors[0] + average[1], 0.0)
    averaged = Conditions(biology, {"mean_recruitment": average[0]}, factors)
    at_spr = jnp.where(from_curve, at(log_f), at(log_f, averaged, Mean()))
    return jnp.stack([at_spr, at(log_f_at_msy(conditions, curve, age, plus_group))] if curve.uses_ssb else [at_spr])


def _linearised(function: Callable[..., Array], *arguments: Any) -> Array:
    """The same value and first derivatives, except that a NaN cannot spread to the derivatives of other results."""
    flat, unravel = ravel_pytree(arguments)
    centre = jax.lax.stop_gradient(flat)
    slopes, value = jax.jacfwd(lambda at: (function(*unravel(at)),) * 2, has_aux=True)(centre)
    return value + jnp.where(jnp.isfinite(slopes), slopes, 0.0) @ (flat - centre)
