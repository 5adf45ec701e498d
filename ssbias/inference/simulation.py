"""New populations and data from a fit. A replicate depends on the seed and its own number, and on nothing else."""

import dataclasses
import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, ArrayLike

from ssbias.display import Displayed
from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Fixed, Random
from ssbias.errors import InputError
from ssbias.inference.by_stock import BY_STOCK, of_stock, place_of, stock_names
from ssbias.inference.labelling import place_coordinates
from ssbias.inference.observations import SimulatedModel
from ssbias.inference.result import Fit
from ssbias.memory import FLOAT_BYTES, require_room
from ssbias.model.joint import Joint
from ssbias.model.model import Model
from ssbias.model.observations.observed import Observations, observations_of
from ssbias.model.parameters.labels import Label
from ssbias.model.parameters.links import from_log
from ssbias.model.quantities import log_numbers_of, status
from ssbias.terminal import harmless

# Rounding can depend on the length of a vectorised axis, so the length never varies.
_BLOCK = 32


class Source(NamedTuple):
    """A model with values for its parameters."""

    joint: Joint
    fixed: Fixed
    random: Random


class Draw(NamedTuple):
    fixed: Fixed
    random: Random
    truth: dict[str, Array]  # as `states` gives it
    observations: Observations


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Displayed):
    """`truth` and `data` are labelled by replicate, from 1, and by series, year and age."""

    fit: Fit
    seed: int
    truth: xr.Dataset
    data: xr.Dataset
    _observations: Observations

    def __len__(self) -> int:
        return self.truth.sizes["replicate"]

    def model(self, replicate: int, options: Mapping[str, Any] | None = None) -> Model:
        """The fitted model with one replicate's data in place of the real ones, ready for `ssbias.fit`."""
        if replicate not in range(1, len(self) + 1):
            raise InputError(f"The replicates are numbered from 1 to {len(self)}, so there is none called {replicate}.")
        truth = {name: self.truth[name].sel(replicate=replicate).to_numpy() for name in ("ssb", "recruitment", "fbar")}
        estimates = self.fit.parameters["estimate"]
        for stock in range(len(stock_names(self.fit.model))) or [None]:
            place, own = place_of(stock), of_stock(self.truth.sel(replicate=replicate), stock)
            labels = [str(Label(name, **place)) for name in ("sigma_rec", "mean_recruitment")]
            truth |= {label: np.array(estimates[label]) for label in labels if label in estimates}
            truth |= {str(Label(name, **place)): own[name].to_numpy() for name in BY_STOCK}
        observations = jax.tree.map(lambda stacked: stacked[int(replicate) - 1], self._observations)
        model = SimulatedModel(self.fit.model, observations, f"{self.fit.model.name}, replicate {replicate}", truth)
        return model.with_options(options) if options else model

    def __repr__(self) -> str:
        variables = {part: ", ".join(map(str, getattr(self, part))) for part in ("truth", "data")}
        heading = f"{len(self)} replicates of {self.fit.model.name}, from seed {self.seed}"
        return harmless("\n".join([heading, *(f"  {part}: {names}" for part, names in variables.items())]))


def simulate(fit: Fit, n: int = 1, seed: int = 0) -> Simulation:
    """Draw every random process and every observation anew, `n` times, at the fit's parameters.

    A ramp's b makes up for the shrinkage of estimates. True deviations are not shrunk, so they are drawn with b = 1.

    Args:
        fit: a converged fit.
        n: the number of replicates.
        seed: a replicate depends only on this and on its own number.

    Returns:
        The `truth` and the `data` by replicate. Its `model(replicate)` is ready for `fit`.

    Example:
        >>> simulated = ssbias.simulate(ssbias.fit("example"), 3)
        >>> simulated.truth["ssb"].shape
        (3, 50)
        >>> refit = ssbias.fit(simulated.model(1))
    """
    if not isinstance(fit, Fit):
        raise InputError(f"simulate takes the result of ssbias.fit, not a {type(fit).__name__}.")
    if not hasattr(n, "__index__") or n < 1:
        raise InputError(f"n must be a whole number, 1 or more, not {n!r}.")
    fit.require_convergence("simulate")
    stock = fit.model.stock
    tables = 2 * (len(stock.series_labels) + 1)  # each by year and age, as logarithms and not
    require_room(n, FLOAT_BYTES * tables * (len(stock.ages) + 1) * len(stock.years), "simulations")
    if fit.method == "penalised":
        corrected = fit.model.with_options({"bias_correction.process": True})
        fit = dataclasses.replace(fit, model=corrected, bias=np.ones_like(fit.bias))
    source, key = Source(fit.task.problem, *fit.model.split(fit.values)), checked_seed(seed)  # type: ignore[arg-type]
    blocks = [jax.device_get(_draw_block(source, key, first + np.arange(_BLOCK))) for first in range(1, n + 1, _BLOCK)]
    truth, observations = jax.tree.map(lambda *parts: np.concatenate(parts)[:n], *blocks)
    return Simulation(fit, seed, *_labelled(fit.model, truth, observations), observations)


def checked_seed(seed: int) -> np.uint32:
    if not hasattr(seed, "__index__") or not 0 <= operator.index(seed) < 2**32:
        raise InputError(f"The seed must be a whole number from 0 to {2**32 - 1}, not {seed!r}.")
    return np.uint32(seed)


@compiled
def draw(source: Source, seed: ArrayLike, number: ArrayLike) -> Draw:
    joint = source.joint
    key = jax.random.fold_in(jax.random.key(seed, impl="threefry2x32"), number)
    process_key, observation_key = jax.random.split(key)
    values = joint.draw_process(process_key, joint.layout.unpack(source.fixed, source.random))
    fixed, random = joint.layout.pack(values)
    observed = joint.draw_observations(observation_key, values)
    return Draw(fixed, random, states(joint, fixed, random), observations_of(observed))


def states(joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """`log_ssb`, `log_recruitment` and `log_fbar` by year, and `log_numbers` by any stock and region, age and year."""
    return status(joint, fixed, random) | {"log_numbers": log_numbers_of(joint, fixed, random)}


@compiled
def _draw_block(source: Source, seed: ArrayLike, numbers: ArrayLike) -> tuple[dict[str, Array], Observations]:
    drawn = jax.vmap(lambda number: draw(source, seed, number))(numbers)
    return drawn.truth, drawn.observations


def _labelled(model: Model, truth: dict[str, Any], observations: Observations) -> tuple[xr.Dataset, xr.Dataset]:
    stock = model.stock
    axes = {"replicate": 1 + np.arange(len(truth["log_ssb"])), "year": stock.years, "age": stock.ages}
    true = {name: (("replicate", "year"), from_log(truth[f"log_{name}"])) for name in ("ssb", "recruitment", "fbar")}
    for name in (f"stock_{each}" for each in BY_STOCK if stock_names(model)):
        true[name] = (("replicate", "stock", "year"), from_log(truth[f"log_{name}"]))  # type: ignore[assignment]
    places = ("stock", "region") if stock.structure else ()
    numbers = (("replicate", *places, "year", "age"), from_log(truth["log_numbers"]).mT)

    data = _by_kind(model, observations, len(axes["replicate"]))
    labels = {"series": np.array(stock.series_labels, dtype=object)}
    return xr.Dataset({**true, "numbers": numbers}, axes | place_coordinates(model, *places)), xr.Dataset(
        data, axes | labels
    )


def _by_kind(model: Model, observations: Observations, replicates: int) -> dict[str, Any]:
    """A variable for each kind of data on the stock's series, and one for each series that has years of its own."""
    stock, axes = model.stock, ("replicate", "series", "year", "age")
    shape = (replicates, len(stock.series), len(stock.years), len(stock.ages))
    logs, others = {"total": np.full(shape[:-1], np.nan), "composition": np.full(shape, np.nan)}, {}
    for each in model.joint.observations:
        for series, label in zip(each.series, each.labels(stock), strict=True):
            drawn, name = np.asarray(observations[each.kind, series]).swapaxes(1, -1), label.replace(" ", "_")
            if label in stock.series_labels:
                if each.kind not in logs:
                    logs[each.kind] = np.full(shape[: drawn.ndim + 1], np.nan)
                logs[each.kind][:, series] = drawn
            else:
                years = {f"{name}_year": stock.first_year + each.steps}
                others[name] = xr.DataArray(drawn, years, ("replicate", *years))
    natural = {kind: (axes[: log.ndim], np.exp(log)) for kind, log in logs.items()}
    return natural | {"log_composition": (axes, logs["composition"])} | others
