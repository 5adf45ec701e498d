"""A simulated stock whose truth is known. Its early years have next to no age data, so the ramp matters."""

import functools
from typing import Any

import jax
import numpy as np

from ssbias import patches
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.model.components.registry import built_in
from ssbias.model.joint import Joint
from ssbias.model.model import Model, Truth
from ssbias.model.observations.observed import with_observations
from ssbias.model.options.overrides import validate
from ssbias.model.quantities import status

_SEED = 1
_YEARS = np.arange(1975, 2025)
_AGES = np.arange(1, 9)
_TRUE_VALUES = {
    "sigma_rec": 0.8,
    "mean_recruitment": 10_000,
    "first_year_recruits": 10_000,
    "q": 0.3,
    "composition_sigma": 3.0,
}
_TRUE_F = np.interp(_YEARS, [1975, 2000, 2012, 2024], [0.1, 0.6, 0.25, 0.2])

EXAMPLE_OPTIONS: dict[str, Any] = {
    "numbers": {"random": "rec", "first_year": "equilibrium"},
    "bias_correction": {"process": True, "observation": True},
    # Without ages the first year's F cannot be told from its recruitment, so it is taken as known.
    "parameters": {"first_year_f": {"start": 0.1, "fixed": True}},
}


def simulate_example() -> tuple[Stock, Truth]:
    return _example(patches.notice())


@functools.cache
def _example(edition: int) -> tuple[Stock, Truth]:
    design = _design()
    model = Model(design, validate(EXAMPLE_OPTIONS, "example"), "example", components=built_in())
    catalogue = model.catalogue
    values = catalogue.start.copy()
    for name, value in _TRUE_VALUES.items():
        values[catalogue.find(name)] = catalogue.linked(name, value, catalogue.find(name))
    values[catalogue.select("fishing", "mean")] = np.log(_TRUE_F)
    observed, states = _simulate(model.joint, *model.split(values))
    truth = {name: np.exp(states[f"log_{name}"]) for name in ("ssb", "recruitment", "fbar")}
    truth |= {name: np.array(_TRUE_VALUES[name], dtype=float) for name in ("sigma_rec", "mean_recruitment")}
    return with_observations(design, observed), truth


@compiled
def _simulate(joint: Joint, fixed: Fixed, random: Random) -> tuple[Joint, dict[str, jax.Array]]:
    process_key, observation_key = jax.random.split(jax.random.key(_SEED, impl="threefry2x32"))
    values = joint.draw_process(process_key, joint.layout.unpack(fixed, random))
    return joint.draw_observations(observation_key, values), status(joint, *joint.layout.pack(values))


def _design() -> Stock:
    """The biology and the sampling programme, with placeholders for the observations."""

    def every_year(at_age: np.ndarray | float) -> np.ndarray:
        return np.broadcast_to(at_age, (len(_YEARS), len(_AGES)))

    weight = every_year(3 * (1 - np.exp(-0.35 * _AGES)) ** 3)

    def improving(early: float, late: float) -> np.ndarray:
        return np.exp(np.interp(_YEARS, [1988, 2006], np.log([early, late])))

    def series(name: str, block: int, cvs: tuple[float, float], timing: float | None) -> Series:
        return Series(
            name=name,
            total=np.ones(len(_YEARS)),
            cv=improving(*cvs),
            composition=every_year(1.0),
            sample_size=improving(0.1, 30.0),
            weight=weight,
            block=np.full(len(_YEARS), block),
            covered=np.full(len(_AGES), True),
            total_in_weight=timing is None,
            composition_in_weight=False,
            timing=timing,
        )

    return Stock(
        name="example",
        first_year=int(_YEARS[0]),
        first_age=1,
        natural_mortality=every_year(0.25),
        maturity=every_year(1 / (1 + np.exp(-2.0 * (_AGES - 3)))),
        spawning_weight=weight,
        spawning_fraction=np.full(len(_YEARS), 0.25),
        fbar_ages=(4, 7),
        fleets=(series("Trawl", 0, (0.3, 0.1), None),),
        indices=(series("Spring survey", 1, (0.5, 0.25), 0.25),),
        selectivity=(SelectivityBlock("logistic", (3.0, 0.6)), SelectivityBlock("logistic", (1.8, 0.5))),
    )
