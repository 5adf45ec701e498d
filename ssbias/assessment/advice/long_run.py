"""Many paths fished alike for many years, as in ICES's EqSim, but on the model's own step."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from ssbias.assessment import draws
from ssbias.assessment.advice.biology import Biology, LifeHistory
from ssbias.assessment.advice.one_stock import FutureYear
from ssbias.assessment.advice.past import Stocks, exploited, past_of
from ssbias.assessment.advice.paths import Effort
from ssbias.assessment.advice.points import curve_by_year, recent_curve
from ssbias.assessment.advice.regional.segmented import SegmentedByStock
from ssbias.assessment.advice.segmented import SegmentedFit
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.inference.result import Fit
from ssbias.model.joint import Joint
from ssbias.model.parameters.parameter import Values
from ssbias.model.population.recruitment import CURVES

KEPT_YEARS = 50  # the last ones, over which results are pooled
QUANTILES = (0.05, 0.5, 0.95)
_BATCH, _CURVE_DRAWS = 250, 1000
_HELD_BYTES = 64e6  # of random numbers. Those of any further paths are drawn again for each F


class AdviceError(NamedTuple):
    f_cv: float  # the sd of the yearly innovations of log F, as in EqSim
    f_phi: float  # their autocorrelation
    ssb_cv: float


class Chances(NamedTuple):
    """All that is random in a batch of paths."""

    curve: dict[str, Float[Array, " path"]]
    deviations: Float[Array, "path year random_age"]
    picks: Int[Array, "path year 2"]  # the recent years that lend their biology and their selectivity
    errors: Float[Array, "path year 2"]  # in log F and log SSB


class Settled(NamedTuple):
    """The `QUANTILES` over paths and the last years, and the share of SSBs below the limit."""

    ssb: np.ndarray
    harvest: np.ndarray  # landings, if the data split the catch
    recruitment: np.ndarray
    risk: float


@dataclass(frozen=True, eq=False)
class LongRun:
    fit: Fit
    schedule: LifeHistory
    segmented: SegmentedFit | SegmentedByStock | None  # in place of the model's curve
    error: AdviceError
    limit: float
    paths: int
    years: int
    noise: float
    seed: int
    _held: dict[int, Chances] = field(default_factory=dict)
    _settled: dict[tuple[float, bool, float], Settled] = field(default_factory=dict)

    def at(self, fbar: float, with_error: bool = True, trigger: float = 0.0) -> Settled:
        """Every F meets the same random numbers, so the results are smooth in it."""
        if (key := (float(fbar), with_error, trigger)) not in self._settled:
            recruits = self.fit.series.get("stock_recruitment", self.fit.series["recruitment"])
            settings: Any = (*np.array(key), np.log(recruits.to_numpy()).mean(axis=-1))
            batches = map(self._chances, range(-(-self.paths // _BATCH)))
            runs = [np.asarray(_run(self._stock, self.pool, chances, *settings)) for chances in batches]
            pooled = np.nan_to_num(np.concatenate(runs, axis=1)[:, : self.paths]).reshape(3, -1)  # NaN is extinct
            pooled.sort()
            places = np.round(np.array(QUANTILES) * (pooled.shape[1] - 1)).astype(int)
            self._settled[key] = Settled(*pooled[:, places], float((pooled[0] < self.limit).mean()))  # type: ignore[call-arg]
        return self._settled[key]

    @functools.cached_property
    def pool(self) -> Biology:
        """By recent year, with F at age scaled to an Fbar of 1. Without noise each is their average."""
        joint, years = self.fit.task.problem, self.schedule.years
        by_year, average = jax.device_get(_biology(joint, self.schedule, *self.fit.model.split(self.fit.values)))
        recent = np.flatnonzero(years.recent)
        fished = np.resize(np.flatnonzero((years.fishing > 0) & years.fished), len(recent))
        own = jax.tree.map(lambda each: np.moveaxis(each[..., recent], -1, 0), by_year)
        own = own._replace(fishing=self._per_fbar(np.moveaxis(by_year.fishing[..., fished], -1, 0)))
        average = average._replace(fishing=self._per_fbar(average.fishing))
        own = own._replace(
            **{name: np.where(np.isnan(new), getattr(own, name), new) for name, new in self.schedule.lasting.items()}
        )
        return jax.device_put(jax.tree.map(lambda each, mean: mean + self.noise * (each - mean), own, average))

    @property
    def full_f_per_fbar(self) -> float:
        average = jax.device_get(_biology(self.fit.task.problem, self.schedule, *self.fit.model.split(self.fit.values)))
        return float(self._per_fbar(average[1].fishing).sum(axis=0).max())

    def _per_fbar(self, fishing: np.ndarray) -> np.ndarray:
        return fishing / (fishing.sum(axis=-2) @ np.asarray(self.fit.model.joint.fbar_weights))[..., None, None]

    @functools.cached_property
    def _stock(self) -> Stocks:
        stock = exploited(self.fit.model.joint)
        return stock.with_curve(CURVES.built_in["segmented"]) if self.segmented else stock

    @functools.cached_property
    def _curves(self) -> dict[str, np.ndarray]:
        """Draws of the model's curve."""
        drawn = draws.from_fit(self.fit, _CURVE_DRAWS, np.random.default_rng(self.seed))[0]
        effects = self.fit.model.split(self.fit.values + self.noise * (drawn - self.fit.values))
        return jax.device_get(_curves(self.fit.task.problem, self.schedule, *effects))

    def _chances(self, batch: int) -> Chances:
        if batch in self._held:
            return self._held[batch]
        rng, joint, shape = np.random.default_rng([self.seed, batch]), self.fit.task.problem, (_BATCH, self.years)
        shocks = rng.standard_normal((*shape, len(joint.bias)))
        effects = self.fit.model.split(self.fit.values)
        deviations = np.array(_deviations(joint, self.schedule.bias, *effects, shocks, np.float64(self.noise)))  # type: ignore[arg-type]
        if self.segmented:
            curve, sd = self.segmented.bootstrap(_BATCH, rng, self.noise)
            innovations = self.segmented.innovations(shocks[..., joint.recruit_rows])
            residuals = _ar1(innovations, self.segmented.autocorrelation).clip(-3, 3)  # as EqSim trims them
            deviations[..., joint.recruit_rows] = sd[:, None] * residuals
        else:
            rows = np.arange(batch * _BATCH, (batch + 1) * _BATCH) % _CURVE_DRAWS
            curve = {name: each[rows] for name, each in self._curves.items()}
        f_cv, f_phi, ssb_cv = self.error
        in_f = f_cv / np.sqrt(1 - f_phi**2) * _ar1(rng.standard_normal(shape), f_phi)
        errors = self.noise * np.stack([in_f, ssb_cv * rng.standard_normal(shape)], axis=-1)
        picks = rng.integers(len(self.pool.natural), size=(*shape, 2), dtype=np.int32)
        chances = jax.device_put(Chances(curve, deviations, picks, errors))  # type: ignore[arg-type]
        if (batch + 1) * (deviations.nbytes + errors.nbytes + picks.nbytes) < _HELD_BYTES:
            self._held[batch] = chances
        return chances


def _ar1(
    shocks: Float[np.ndarray, "path year *stock"], rho: float | np.ndarray
) -> Float[np.ndarray, "path year *stock"]:
    """With a variance of 1."""
    series = shocks.copy()
    for year in range(1, series.shape[1]):
        series[:, year] = rho * series[:, year - 1] + np.sqrt(1 - rho**2) * shocks[:, year]
    return series


@compiled
def _biology(joint: Joint, schedule: LifeHistory, fixed: Fixed, random: Random) -> tuple[Biology, Biology]:
    by_year = past_of(joint, joint.layout.unpack(fixed, random)).biology(schedule)
    return by_year, by_year.averaged(schedule)


@compiled
def _curves(
    joint: Joint, schedule: LifeHistory, fixed: Float[Array, "draw fixed"], random: Float[Array, "draw random"]
) -> Values:
    return jax.vmap(lambda *own: recent_curve(curve_by_year(joint, joint.layout.unpack(*own)), schedule))(fixed, random)


@compiled
def _deviations(
    joint: Joint, bias: Scalar, fixed: Fixed, random: Random, shocks: Float[Array, "path year row"], size: Scalar
) -> Float[Array, "path year row"]:
    noise, rows = past_of(joint, joint.layout.unpack(fixed, random)).noise(bias), shocks.shape[-1]
    drawn = jax.vmap(lambda own: noise._replace(ages=rows).onward(jnp.zeros((rows, 1)), own.T).T)(shocks)
    return size * (drawn - noise.mean[:rows]) + size**2 * noise.mean[:rows]


@compiled
def _run(
    stock: Stocks,
    pool: Biology,
    chances: Chances,
    fbar: Scalar,
    with_error: Scalar,
    trigger: Scalar,
    log_recruits: Float[Array, "*stock"],
) -> Float[Array, "3 path kept"]:
    """SSB, yield and recruitment. All paths start where `log_recruits` would settle under this F."""
    fleets, first = pool.fishing.shape[1], jax.tree.map(lambda by_year: by_year[0], pool)
    start = stock.at_rest(first, fbar * first.fishing, log_recruits)

    def path(own: Chances) -> Float[Array, "3 kept"]:
        def advance(carried: tuple[PyTree, Scalar], given: tuple[Array, ...]) -> tuple[tuple[PyTree, Scalar], Array]:
            (state, last_f), (deviation, picks, errors) = carried, given
            fishing = pool.fishing[picks[1]]
            biology = jax.tree.map(lambda by_year: by_year[picks[0]], pool)._replace(fishing=fishing)
            year = FutureYear(biology, fishing, own.curve, deviation, jnp.zeros(()), jnp.array(False))
            error = jnp.exp(with_error * errors)

            def fish(f: Scalar) -> tuple[PyTree, Any]:
                return stock.step(state, year, Effort(jnp.full(fleets, f), jnp.zeros(fleets, bool)))

            def share() -> Scalar:
                """As in EqSim, the rule sees the SSB that last year's F would leave."""
                return jnp.minimum(fish(last_f)[1].total["ssb"] * error[1] / trigger, 1.0)

            f = fbar * error[0] * jax.lax.cond(trigger > 0, share, lambda: jnp.ones(()))
            state, (got, _) = fish(f)
            return (state, f), jnp.stack([got["ssb"], got.get("landings", got["catch"]), got["recruitment"]])

        early, late = (jax.tree.map(lambda each: each[part], own[1:]) for part in np.s_[:-KEPT_YEARS, -KEPT_YEARS:])  # noqa: B023
        settled = jax.lax.scan(lambda *given: (advance(*given)[0], None), (start, fbar), early)[0]
        return jax.lax.scan(advance, settled, late)[1].T

    return jax.vmap(path, out_axes=1)(chances)
