"""From estimates, or from the truth, to catch advice. The reference points and the projection are those of `assess`."""

import dataclasses
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.outlook import Horizon, Shocks, look_ahead
from ssbias.assessment.advice.past import exploited
from ssbias.assessment.advice.paths import Harvest, Outlook, follow
from ssbias.assessment.advice.points import PointRequest, Points, static_points
from ssbias.assessment.advice.rules import HarvestRule
from ssbias.assessment.advice.targets import Aim, TargetReader, as_harvest
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.engine.pytree import component, static
from ssbias.experiments.closed_loop.monitoring import Records
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.quantities import status


class Timetable(NamedTuple):
    """In years."""

    lead: int  # from the last catch to the last of the other data
    lag: int  # from there to the advice
    interval: int  # between assessments

    @property
    def interim(self) -> int:
        return self.lead + self.lag

    @property
    def projected(self) -> int:
        """One more than is advised, for the SSB that the advice leaves."""
        return self.interim + self.interval + 1


class View(NamedTuple):
    """The stock as managers take it to be."""

    joint: Joint
    fixed: Fixed
    random: Random
    log_error: Any = np.float64(0)  # in its numbers


class Policy(NamedTuple):
    """The targets of a projection, in units of the reference points that each cycle estimates anew."""

    harvest: Harvest
    quotas: Harvest  # a catch of 1 in every year
    per_f: Bool[Array, " basis"]  # the target is a multiple of F at X% SPR, or at MSY
    per_ssb: Bool[Array, ""]  # its knots are multiples of SSB at X% SPR

    @classmethod
    def of(cls, aim: Aim, estimated: set[str], model: Model, timetable: Timetable) -> "Policy":
        reader, count = TargetReader(model.stock, 0), timetable.projected
        aims = [reader.read({"f_last": 1}, 0)] * timetable.interim + [aim] * timetable.interval
        aims += [reader.read({"f_previous": 1}, 0), *[Aim("catch", HarvestRule.constant(1.0))] * count]
        both = as_harvest(aims, len(model.stock.fleets))
        harvests = (jax.tree.map(operator.itemgetter(part), both) for part in (slice(count), slice(count, None)))
        uses = np.isin(["f_spr", "f_msy", "ssb_spr"], list(estimated))
        return jax.device_put(cls(*harvests, uses[:2], uses[2]))  # type: ignore[call-arg]


@component
class Adviser:
    request: PointRequest
    horizon: Horizon
    shocks: Shocks  # none
    timetable: Timetable = static()

    @classmethod
    def of(cls, longer: Model, assumed: Assumptions, spr: float, timetable: Timetable) -> "Adviser":
        schedule = assumed.life_history_of(longer, longer.options.bias_correction.process)
        first_year = int(longer.stock.years[-1]) + 1 - timetable.lead
        horizon = dataclasses.replace(assumed, first_year=first_year).horizon(longer, timetable.projected)
        numbers: Any = np.array([spr / 100, 0.0, 0.0])
        return jax.device_put(
            cls(PointRequest(schedule, *numbers), horizon, Shocks.none(longer.joint, horizon), timetable)
        )

    def of_one_year(self) -> "Adviser":
        """Its points are under the last year's own conditions."""
        schedule = self.request.schedule
        schedule = schedule._replace(years=schedule.years._replace(asked=np.int64(1)))  # type: ignore[arg-type]
        return dataclasses.replace(self, request=self.request._replace(schedule=schedule))

    def request_for(self, records: Records) -> PointRequest:
        schedule, years = self.request.schedule, self.request.schedule.years
        known = years.known & (np.arange(len(years.known)) <= records.last - self.timetable.lead)
        years = years._replace(known=known, fished=years.fished & known & ~records.closed)
        return self.request._replace(schedule=schedule._replace(years=years))


class Appraisal(NamedTuple):
    points: Points  # not as logs
    ssb: Float[Array, " year"]
    recruitment: Float[Array, " year"]
    fbar: Float[Array, " year"]
    stock_ssb: Float[Array, "stock year"] | None  # if there are several


@compiled
def appraise(adviser: Adviser, view: View, records: Records) -> Appraisal:
    joint = view.joint.until(records.last)
    logs = status(joint, view.fixed, view.random)
    sizes = (jnp.exp(logs[name] + view.log_error) for name in ("log_ssb", "log_recruitment"))
    points = static_points(adviser.request_for(records), joint, view.fixed, view.random)
    by_stock = jnp.exp(logs["log_stock_ssb"] + view.log_error) if "log_stock_ssb" in logs else None
    return Appraisal(jnp.exp(points), *sizes, jnp.exp(logs["log_fbar"]), by_stock)  # type: ignore[call-arg]


@compiled
def forecast(
    adviser: Adviser, policy: Policy, view: View, records: Records, points: Points, amount: ArrayLike, advised: Array
) -> tuple[Float[Array, " advised"], Float[Array, " advised"]]:
    """The catch and the SSB of the years of advice, with the target times `amount`.

    An interim year is taken to catch what was `advised` for it, or else to keep the last F.
    """
    timetable, joint = adviser.timetable, view.joint.until(records.last)
    horizon = dataclasses.replace(adviser.horizon, log_excess=-view.log_error)
    schedule = adviser.request_for(records).schedule
    state, years = look_ahead(joint, schedule, horizon, view.fixed, view.random, adviser.shocks)

    order = np.arange(timetable.projected)
    is_advised = ((order >= timetable.interim) & (order < timetable.projected - 1))[:, None]
    f = amount * jnp.where(policy.per_f[: len(points)], points[:, 0], 1.0).prod()
    harvest = policy.harvest._replace(
        value=policy.harvest.value * jnp.where(is_advised, f, 1.0),
        ssb=policy.harvest.ssb * jnp.where(is_advised & policy.per_ssb, points[0, 1], 1.0),
    )
    quota = jnp.where(order < timetable.interim, advised.at[records.last + 1 - timetable.lead + order].get(), jnp.nan)
    quotas = policy.quotas._replace(value=policy.quotas.value * quota[:, None])
    harvest = jax.tree.map(lambda given, own: jnp.where(jnp.isnan(quota), own.T, given.T).T, quotas, harvest)
    (total, _), met = follow(Outlook(exploited(joint), state, years), harvest)
    # A catch that is asked for stays the advice, so that it is on record if the stock cannot give it.
    catch = jnp.where(harvest.measure["catch"] & ~met, jax.vmap(Harvest.wanted)(harvest, total["ssb"]), total["catch"])
    # Without a reference point there is no advice, whatever F the search for it ended at.
    catch = jnp.where(jnp.isfinite(harvest.value.sum() + harvest.ssb.sum()), catch, jnp.nan)
    return catch[timetable.interim : -1], total["ssb"][timetable.interim : -1]
