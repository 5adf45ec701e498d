"""How a whole `rec+1` fit and its gradient grow with the years, and how long `ssbias --help` takes.

python benchmarks/scaling.py
"""

import dataclasses
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from timing import seconds

import ssbias
from ssbias.data.stock import Series, Stock
from ssbias.data.structure import Structure, Substock
from ssbias.engine.compilation import compiled, programs
from ssbias.engine.interpreter.policy import always_compiled
from ssbias.engine.laplace import evaluate
from ssbias.engine.problem import Fixed, Random
from ssbias.model.joint import Joint
from ssbias.model.observations.observed import with_observations

MODELS: dict[str, dict[str, Any]] = {
    "ar1_y": {"numbers.correlation": "ar1_y"},
    "time-varying selectivity, M and q": {
        "selectivity": [{"block": 1, "random": "iid"}],
        "mortality.random": "ar1_y",
        "catchability": [{"random": "ar1"}],
    },
}
_ROUTES = [("North", "South", [3, 4]), ("South", "North", [1, 2])]
REGIONAL = {
    "numbers.correlation": "ar1_y",
    "movement": [{"origin": origin, "destination": to, "seasons": seasons} for origin, to, seasons in _ROUTES],
}
_PATIENCE = 15  # seconds, after which no further round of a timing starts
_SIGMA = 0.3  # of the processes that the example lacks
_NOT_BY_YEAR = ("covered", "initial_numbers")


def repeated(owner: Stock | Series, times: int) -> Any:
    """The same history over again."""
    arrays = {name: value for name, value in vars(owner).items() if isinstance(value, np.ndarray)}
    longer: dict[str, Any] = {
        name: np.concatenate([each] * times) for name, each in arrays.items() if name not in _NOT_BY_YEAR
    }
    if isinstance(owner, Stock):
        longer |= {
            name: tuple(repeated(each, times) for each in getattr(owner, name)) for name in ("fleets", "indices")
        }
    return dataclasses.replace(owner, **longer)


def simulated(times: int, options: dict[str, Any]) -> Stock:
    """The example's fishing so many times over, with its latest sampling, on a stock that has the fitted processes."""
    example = ssbias.fit("example")
    stock, yearly_f = repeated(example.model.stock, times), example.model.catalogue.select("fishing", "mean")
    series: dict[str, Any] = {
        name: tuple(map(_as_sampled_last, getattr(stock, name))) for name in ("fleets", "indices")
    }
    model = ssbias.read(dataclasses.replace(stock, **series), options=options)
    catalogue, known = model.catalogue, dict(zip(example.model.catalogue.labels, example.values, strict=True))
    values = np.array([known.get(label, own) for label, own in zip(catalogue.labels, model.start(), strict=True)])
    values[catalogue.select("fishing", "mean")] = np.tile(example.values[yearly_f], times)
    values[catalogue.is_spread & ~np.isin(catalogue.labels, list(known))] = np.log(_SIGMA)
    return with_observations(model.stock, _draw(model.joint, *model.split(values)))


def _as_sampled_last(series: Series) -> Series:
    return dataclasses.replace(
        series, cv=np.full_like(series.cv, series.cv[-1]), sample_size=np.full_like(series.cv, series.sample_size[-1])
    )


@compiled
def _draw(joint: Joint, fixed: Fixed, random: Random) -> Joint:
    process, observations = jax.random.split(jax.random.key(0))
    return joint.draw_observations(observations, joint.draw_process(process, joint.layout.unpack(fixed, random)))


def in_two_regions(stock: Stock) -> Stock:
    """The same stock and series twice, with four seasons."""
    regions, biology = ("North", "South"), (stock.maturity, stock.spawning_weight, stock.spawning_fraction)
    mortality = np.array([stock.natural_mortality] * 2)
    stocks = tuple(Substock(f"{name}ern", at, mortality, *biology) for at, name in enumerate(regions))
    series: dict[str, Any] = {
        name: tuple(dataclasses.replace(each, region=at) for at in (0, 1) for each in getattr(stock, name))
        for name in ("fleets", "indices")
    }
    return dataclasses.replace(stock, **series, **Structure(stocks, regions, (0.25,) * 4).as_fields())


def gradient_of(stock: Stock, options: dict[str, Any]) -> tuple[Callable[[], object], int]:
    """The marginal likelihood and its gradient, starting at the mode, and the bytes that they take."""
    model = ssbias.read(stock, options=options)
    fixed, random = model.split(model.start())
    point = evaluate(model.joint, fixed, random, True, 1e-8)
    memory = next(reversed(programs.values())).memory_analysis()  # type: ignore[attr-defined]
    size = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    assert np.isfinite(point.nll)
    return lambda: jax.block_until_ready(evaluate(model.joint, fixed, point.mode, True, 1e-8)), size


def fit_of(stock: Stock, options: dict[str, Any]) -> Callable[[], object]:
    """Once compiled, with its restarts and standard errors."""
    model = ssbias.read(stock, options=options)
    ssbias.fit(model).require_convergence("take a timing")
    return lambda: ssbias.fit(model)


def growth(short: Callable[[], object], long: Callable[[], object]) -> str:
    """In turn, since a shared machine's speed drifts."""
    rounds, began = [], time.perf_counter()
    while time.perf_counter() - began < _PATIENCE:
        rounds.append((seconds(short, 5), seconds(long)))
    few, many = np.median(rounds, axis=0)
    return f"{few:.3g} to {many:.3g} s ({many / few:.1f}×)"


@always_compiled()
def main() -> None:
    print("From 50 to 500 years")
    for name, options in MODELS.items():
        fits = (fit_of(simulated(times, options), options) for times in (1, 10))
        print(f"{name}, a whole fit: {growth(*fits)}", flush=True)
    plain = [repeated(ssbias.read("example").stock, times) for times in (1, 10)]
    cases = {name: (plain, options) for name, options in MODELS.items()}
    cases["two stocks that move between two regions"] = list(map(in_two_regions, plain)), REGIONAL
    for name, (stocks, options) in cases.items():
        (short, small), (long, large) = (gradient_of(each, options) for each in stocks)
        memory = f"{small / 1e6:.1f} to {large / 1e6:.1f} MB ({large / small:.1f}×)"
        print(f"{name}, a gradient: {growth(short, long)}, {memory}", flush=True)
    command = [sys.executable, "-m", "ssbias", "--help"]
    print(f"ssbias --help: {seconds(lambda: subprocess.run(command, capture_output=True, check=True), 9):.2f} s")


if __name__ == "__main__":
    main()
