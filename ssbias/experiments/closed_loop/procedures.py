"""Management procedures as users write them: a target of `project`, an index, or a function."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ssbias.assessment.advice.rules import HarvestRule
from ssbias.assessment.advice.targets import Aim, Benchmark, TargetReader
from ssbias.data.stock import Stock
from ssbias.engine.problem import Scalar
from ssbias.engine.steering import is_traced
from ssbias.errors import InputError
from ssbias.experiments.closed_loop.lengthening import STILL_SAMPLED
from ssbias.model.options.series_names import find_series

ANSWERS = {"catch": "catch", "f": "full_f", "fbar": "fbar"}  # that a function may give, and their measures
ESTIMATED = ("f_spr", "f_msy", "ssb_spr")
_DEFAULT = {"f_spr": 0.75}
_LATEST, _EARLIER = 2, 3  # the years whose means an index rule compares


class Evidence(NamedTuple):
    """What a user's procedure is handed. Series end in `year`, and begin with NaN until the study's last cycle."""

    year: Int[Array, ""]  # the last of the data
    ssb: Float[Array, " year"]
    recruitment: Float[Array, " year"]
    fbar: Float[Array, " year"]
    catches: Float[Array, "fleet year"]  # as observed, and NaN where not
    indices: Float[Array, "index year"]
    f_spr: Scalar
    ssb_spr: Scalar
    advice: Scalar  # the latest, or at first the last known catch


Procedure = Mapping[str, Any] | Callable[[Evidence], Any]
Procedures = Procedure | Sequence[Procedure] | Mapping[str, Procedure]


def by_name(given: Procedures | None) -> dict[str, Procedure]:
    """Those that come without a name are called by their targets, as `f_spr=0.75`, or by their functions' names."""
    given = _DEFAULT if given is None else given
    if isinstance(given, Mapping) and given and all(map(_is_procedure, given.values())) and not _is_target(given):
        return {str(name): each for name, each in given.items()}
    listed: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    if not listed or not all(map(_is_procedure, listed)):
        raise InputError(
            "procedures takes a target such as {'f_spr': 0.75}, {'rule': 'ices'} or {'index': 'index 1'}, or a "
            f"function; or several, in a list or by name. It got {given!r}."
        )
    names = [_name(each) for each in listed]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two procedures are called {twice[0]}. Give them by name, as {{'low': ..., 'high': ...}}.")
    return dict(zip(names, listed, strict=True))


def follows_index(procedure: Procedure) -> bool:
    return isinstance(procedure, Mapping) and "index" in procedure


def chosen_indices(procedure: Mapping[str, Any], stock: Stock, sampled: Bool[np.ndarray, " series"]) -> np.ndarray:
    """Among the series. `sampled` says which go on in years to come."""
    if len(procedure) > 1:
        raise InputError(f"An index rule takes only its index, as {{'index': 'index 1'}}, not {dict(procedure)}.")
    name = procedure["index"]
    name = f"index {name:g}" if isinstance(name, int | float) else str(name)
    positions = np.arange(len(stock.series))
    chosen = np.isin(positions, find_series(stock, name, "The index rule")) & (positions >= len(stock.fleets)) & sampled
    if not chosen.any():
        raise InputError(
            f"The index rule names '{name}', which is no index with totals in the last {STILL_SAMPLED} years."
        )
    return chosen


def read_target(
    target: Mapping[str, Any], stock: Stock, highest_ssb: float, fixed_point: Callable[[str], Benchmark | None]
) -> tuple[Aim, set[str]]:
    """The aim, with 1 for each reference point that is estimated in every cycle, and the names of those."""
    estimated = set()

    def benchmark(name: str, step: int) -> Benchmark:
        if point := fixed_point(name):
            return point
        estimated.add(name)
        return Benchmark(name, 1.0, "full_f")

    return TargetReader(stock, 0, benchmark, highest_ssb).read(target, 0), estimated


def unit_aims() -> dict[str, Aim]:
    """By what a function may answer."""
    return {kind: Aim(measure, HarvestRule.constant(1.0)) for kind, measure in ANSWERS.items()}


def consult(function: Callable[[Evidence], Any], evidence: Evidence) -> tuple[str, Any]:
    """The kind of its answer, and the amount. One below 0 counts as none."""
    xp: Any = jnp if is_traced(evidence) else np
    try:
        answer = function(evidence if xp is jnp else jax.device_get(evidence))
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"On a device the procedure {_name(function)} must be written in jax.numpy, with no `if` on its evidence. "
            f"Use workers instead. {str(error).splitlines()[0]}"
        ) from None
    kind, amount = next(iter(answer.items())) if isinstance(answer, Mapping) and len(answer) == 1 else ("catch", answer)
    is_number = isinstance(amount, int | float | np.number | np.ndarray | jax.Array) and np.size(amount) == 1
    if kind not in ANSWERS or not is_number:
        raise InputError(f"{_name(function)} must return a catch, {{'f': 0.2}} or {{'fbar': 0.2}}, not {answer!r}.")
    amount = xp.asarray(amount, dtype=float).reshape(())
    return kind, xp.where(amount >= 0, amount, np.nan)


def index_trend(amounts: Float[Array, "series year"], chosen: Bool[Array, " series"]) -> Scalar:
    """The mean of an index's last two values over that of the three before. Several give their geometric mean."""
    from_end = jnp.where(jnp.isnan(amounts), jnp.inf, jnp.cumsum(~jnp.isnan(amounts)[:, ::-1], axis=1)[:, ::-1])
    latest = jnp.mean(amounts, axis=1, where=from_end <= _LATEST)
    earlier = jnp.mean(amounts, axis=1, where=(from_end > _LATEST) & (from_end <= _LATEST + _EARLIER))
    return jnp.exp(jnp.mean(jnp.log(latest / earlier), where=chosen))


def _is_procedure(given: Any) -> bool:
    return callable(given) or (isinstance(given, Mapping) and bool(given))


def _is_target(given: Mapping[str, Any]) -> bool:
    """Its values may be functions of SSB, or tables by fleet."""
    return {*given} <= {*ANSWERS, *ESTIMATED, "landings", "rule", "f_last", "f_recent", "f_previous"}


def _name(procedure: Any) -> str:
    if callable(procedure):
        return getattr(procedure, "__name__", type(procedure).__name__)

    def text(value: Any) -> str:
        if isinstance(value, HarvestRule):
            return "harvest rule"
        return _name(value) if callable(value) else f"{value:g}" if isinstance(value, float) else str(value)

    return ";".join(f"{kind}={text(value)}" for kind, value in procedure.items())
