"""The stock of Methot and Taylor's (2011) age-structured experiment (their Table A1), and data simulated from it."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import brentq

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Scalar
from ssbias.errors import InputError
from ssbias.experiments.papers.methot_taylor_growth import Growth
from ssbias.experiments.papers.methot_taylor_observations import (
    AgeReadings,
    CatchAndRate,
    UnitCatchability,
    ageing_error,
)
from ssbias.experiments.papers.methot_taylor_population import MAX_F, FromUnfished, KnownCatch
from ssbias.model.joint import Joint
from ssbias.model.observations.composition_likelihoods import Multinomial, Samples
from ssbias.model.parameters.catalogue import Catalogue, Elements
from ssbias.model.parameters.layout import Layout
from ssbias.model.parameters.links import Identity, Log
from ssbias.model.parameters.parameter import Parameter, Values, WeakPrior
from ssbias.model.parameters.priors import Priors
from ssbias.model.population.mortality import Mortality
from ssbias.model.population.recruitment import BevertonHolt
from ssbias.model.population.selectivity import Curves, Selectivity
from ssbias.model.population.selectivity_forms import Logistic

SIGMA, SIGMA_BOUNDS = 0.7, (0.1, 1.5)
PRINTED_LOG_R0, STATED_LOWEST_DEPLETION = 10.5, 0.33
SAMPLE_SIZES = {"poor": 20, "rich": 200}
AGES, YEARS, COHORTS = np.arange(21), np.arange(1961, 2011), np.arange(1945, 2011)
WELL_SEEN = (COHORTS >= 1975) & (COHORTS <= 2004)
GROWTH = Growth(
    ages=(1, 12),
    lengths=(30, 70),
    rate=0.25,
    cvs=(0.1, 0.128),
    added_sd=0.1,
    bins=tuple(range(2, 91, 2)),
    weight_at_length=(2e-6, 3),
    maturity_at_length=(50, 0.25),
)
_POPULATIONS = 1000  # for the calibration
_MAX_REDRAWS = 100


class DataSet(NamedTuple):
    model: Joint  # holding the simulated observations
    truth: Values
    redraws: int  # populations that were passed over because they could not give the catch


def parameters(log_r0: float, random: bool = False) -> list[Parameter]:
    """They start at their true values, and the deviations at 0."""
    logistic = Logistic()
    selectivity = (5 + 1, 2 / np.log(19))  # the curve counts age 0 as 1; it is at 95% two years after 50%
    names = {"parameter": logistic.names}
    return [
        Parameter("unfished_recruitment", Log(), np.exp(log_r0), weak_prior=WeakPrior(3.0)),
        Parameter("selectivity", logistic.link(len(AGES)), np.array(selectivity), names, weak_prior=WeakPrior(1.5)),
        Parameter("sigma_rec", Log(tuple(np.log(SIGMA_BOUNDS))), SIGMA, role="spread"),
        Parameter("deviation", Identity(), 0.0, {"year": COHORTS}, random=random, role="state"),
    ]


@functools.cache
def operating_model(level: str) -> Joint:
    """The sexes are alike, so they are one population, of which half spawns and whose age samples are pooled."""
    catch = np.interp(YEARS, [1961, 1980, 1983, 1995], [500, 10_000, 10_000, 4000])
    weight, ages = GROWTH.weight(AGES + 0.5), len(AGES)
    numbers = FromUnfished(
        random="rec",
        first_year="unfished",
        curve=BevertonHolt(),
        recruit_age=0,
        fields=(),
        fecundity=jnp.asarray(GROWTH.fecundity(AGES) / 2 * (AGES > 0))[:, None],
        spawning_fraction=None,
        bias=jnp.ones((1, len(COHORTS))),
        steepness=jnp.asarray(0.99, float),
        penalty_weight=jnp.ones(()),
        centred=jnp.asarray(False),
    )
    # One curve serves both series in all years.
    curve = Curves(
        Logistic(), "selectivity", None, jnp.zeros((2, 1)), jnp.eye(2)[:, None], jnp.zeros((2, 0)), jnp.ones((2, 1, 1))
    )
    log_natural = jnp.full((ages, 1), np.log(0.2))
    model = Joint(
        layout=Layout.of(parameters(PRINTED_LOG_R0)),
        selectivity=Selectivity((curve,), jnp.zeros((2, ages, 1))),
        fleets=KnownCatch(jnp.asarray(catch), jnp.asarray(weight)),
        mortality=Mortality("none", None, log_natural, jnp.zeros((ages, 0)), jnp.zeros((ages, 1))),
        catchability=UnitCatchability((), ()),
        numbers=numbers,
        covariates=(),
        observations=(_catch_and_rate(catch, weight), _age_readings(SAMPLE_SIZES[level])),
        last_step=jnp.asarray(len(YEARS) - 1, int),
        timing=jnp.full(2, np.nan, float),
        fbar_weights=jnp.ones(ages) / ages,
        mortality_bias=jnp.zeros(()),
        catchability_bias=jnp.zeros(()),
        fixed_priors=Priors.none(),
        random_priors=Priors.none(),
    )
    return jax.device_put(model)


def simulate(level: str, log_r0: float, seed: int, number: int) -> DataSet:
    """Both levels of one replicate share their population and their index."""
    model, random = operating_model(level), np.random.default_rng([seed, number])
    for redraws in range(_MAX_REDRAWS):
        truth = _true_values(log_r0, random)
        if status(model, truth)["highest_f"] < MAX_F - 1e-9:
            return DataSet(_observe(model, truth, np.uint32(random.integers(2**32))), truth, redraws)
    raise InputError(f"With log R0 = {log_r0:g} the stock is too small to give the paper's catches.")


@compiled
def status(model: Joint, values: Values) -> dict[str, Array]:
    population, b0 = model.population(values), jnp.exp(unfished_log_ssb(model, values))
    ssb = model.numbers.spawners(population.log_numbers, population.rates).sum(axis=0)
    return {"b0": b0, "depletion": ssb / b0, "highest_f": jnp.exp(population.rates.log_f.max())}


def numbers_of(model: Joint) -> FromUnfished:
    assert isinstance(model.numbers, FromUnfished)
    return model.numbers


def unfished_log_ssb(model: Joint, values: Values) -> Scalar:
    return numbers_of(model).log_b0(values, jnp.exp(model.mortality.log_rate(values)))


def depletions(log_r0: float) -> Float[np.ndarray, "population year"]:
    """SSB over B0 in many populations, which are the same at every R0."""
    model, random = operating_model("poor"), np.random.default_rng(0)
    return np.array([status(model, _true_values(log_r0, random))["depletion"] for _ in range(_POPULATIONS)])


@functools.cache
def calibrated_log_r0() -> float:
    """The value at which the median lowest depletion is as the paper states. At the printed one, the stock crashes."""

    def excess(log_r0: float) -> float:
        return np.median(depletions(log_r0).min(axis=1)) - STATED_LOWEST_DEPLETION

    return round(brentq(excess, PRINTED_LOG_R0, PRINTED_LOG_R0 + 1, xtol=1e-3), 2)


@functools.cache
def catalogue(log_r0: float, random: bool = False) -> Catalogue:
    return Catalogue(parameters(log_r0, random), {})


def as_values(elements: Elements) -> Values:
    return operating_model("poor").layout.unpack(elements, np.zeros(0))  # type: ignore[arg-type]


def _catch_and_rate(catch: np.ndarray, weight: np.ndarray) -> CatchAndRate:
    observed, present = np.log([catch, np.ones(len(YEARS))]), np.array([YEARS >= 1961, YEARS >= 1971])
    return CatchAndRate(observed, present, np.log([[0.1], [0.1]]), weight[None, :, None], np.zeros(()), ())  # type: ignore[arg-type]


def _age_readings(size: int) -> AgeReadings:
    sampled = np.tile(YEARS >= 1981, (1, len(AGES) - 1, 1))
    samples = Samples.of(sampled / (len(AGES) - 1), sampled, np.full((1, len(YEARS)), float(size)))
    ageing = ageing_error(AGES[1:], AGES, 0.525 + 0.05 * AGES)
    return AgeReadings("multinomial", Multinomial(), (1,), samples, np.zeros(()), ageing)  # type: ignore[arg-type]


def _true_values(log_r0: float, random: np.random.Generator) -> Values:
    drawn = random.normal(size=len(COHORTS))
    standard = drawn[COHORTS <= 2004]
    deviations = SIGMA * (drawn - standard.mean()) / standard.std(ddof=1)
    return as_values(catalogue(log_r0).start) | {"deviation": deviations}


@compiled
def _observe(model: Joint, truth: Values, seed: np.uint32) -> Joint:
    return model.draw_observations(jax.random.key(seed), truth)
