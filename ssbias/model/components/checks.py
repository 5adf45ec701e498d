"""Checking a component against itself: what it declares against its derivatives, and its draws against its density."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float

from ssbias.errors import InputError, suggestion
from ssbias.model.components.registry import Component, frozen, registry_of
from ssbias.model.components.trials import require_working
from ssbias.model.observations.composition_likelihoods import Likelihood, Samples
from ssbias.model.observations.compositions import Compositions
from ssbias.model.observations.conditionals import NORMAL, cell_nll
from ssbias.model.parameters.links import SPREAD
from ssbias.model.parameters.parameter import Hyperparameter
from ssbias.model.population.recruitment import Curve
from ssbias.model.population.selectivity_forms import Form
from ssbias.model.processes.process import Process

_DRAWS = 10_000
_MOST_ERRORS = 6.0  # Monte Carlo standard errors; there are many comparisons, and some are skewed
_NUDGE = 0.4  # from a start, on its link's scale: a correlation of 0 would hide every mistake
_SETTLED = 300  # years

Vector = Float[Array, " parameter"]


class Check(NamedTuple):
    check: str
    passed: bool
    found: str


class _Point(NamedTuple):
    """Where the checks are made."""

    ages: int
    given: Mapping[str, float]
    rng: np.random.Generator

    def linked(self, declared: Mapping[str, Hyperparameter], nudge: float = _NUDGE) -> np.ndarray:
        for name, value in self.given.items():
            if name not in declared:
                raise InputError(f"at: there is no parameter '{name}'. {suggestion(name, declared)}")
            if not np.isfinite(declared[name].link.linked(value)):
                raise InputError(f"at: {name} cannot be {value}.")
        places = (each.link.linked(self.given.get(name, each.start)) for name, each in declared.items())
        return np.fromiter(places, float) + [nudge * (name not in self.given) for name in declared]

    def key(self) -> Array:
        return jax.random.key(self.rng.integers(2**31))


def check_component(
    component: Component, *, ages: int = 6, at: Mapping[str, float] | None = None, seed: int = 0
) -> pd.DataFrame:
    """Look for the mistakes that would give wrong results in silence. Returns the checks, or raises `InputError`.

    They are made for a stock of `ages` ages, near the parameters' starts or at the natural values in `at`.
    """
    registry_of(component)
    if not isinstance(ages, int) or ages < 2:
        raise InputError(f"ages must be a whole number, 2 or more, not {ages!r}.")
    component, name = frozen(component), type(component).__name__
    require_working(component, name, ages)
    checks = list(_checks(component, _Point(ages, at or {}, np.random.default_rng(seed))))
    if failed := [f"\n  {each.check}: {each.found}" for each in checks if not each.passed]:
        raise InputError(f"The {component.kind} {name} fails {len(failed)} of {len(checks)} checks.{''.join(failed)}")
    return pd.DataFrame(checks).set_index("check")


@functools.singledispatch
def _checks(component: Component, point: _Point) -> Iterator[Check]:
    raise NotImplementedError


@_checks.register
def _(form: Form, point: _Point) -> Iterator[Check]:
    ages = point.ages
    starts = zip(form.parameter_names(np.arange(1, ages + 1)), form.default_start(ages), strict=True)
    logits = point.linked({name: Hyperparameter(form.link(ages), start) for name, start in starts}, nudge=0.0)
    yield _smooth(lambda own: form.log_curve(own[:, None], ages), logits)
    several = logits[:, None] + point.rng.normal(0, 0.3, (len(logits), 3))
    yield _apart("curve", lambda own: form.log_curve(own, ages), several)


@_checks.register
def _(curve: Curve, point: _Point) -> Iterator[Check]:
    log_ssb = np.linspace(5.0, 9.0, 5)
    starts = {name: np.exp(log) for name, log in curve.through(jnp.array(7.0), jnp.array(8.0)).items()}
    declared = {
        each.name: Hyperparameter(each.link, starts.get(each.name, each.start))  # type: ignore[arg-type]
        for each in curve.parameters()
    }
    logs = point.linked(declared, nudge=0.0)

    def log_recruits(given: Float[Array, "input year"]) -> Array:
        return curve.log_recruits(dict(zip(declared, given[1:], strict=True)), given[0])

    given = np.vstack([log_ssb, logs[:, None] + np.zeros(5)])
    yield _smooth(log_recruits, given)
    yield _apart("year", log_recruits, given)
    responds = bool(np.any(jax.jit(jax.jacfwd(log_recruits))(given)[:, 0]))
    found = f"recruits {'depend' if responds else 'do not depend'} on SSB, and `uses_ssb` is {curve.uses_ssb}"
    yield Check("declared reach", curve.uses_ssb or curve.follows_recruits or not responds, found)


@_checks.register
def _(likelihood: Likelihood, point: _Point) -> Iterator[Check]:
    ages, declared = point.ages, likelihood.dispersion()
    logs, linked = np.linspace(0.0, -2.0, ages), point.linked(declared)

    def values(dispersion: ArrayLike) -> dict[str, Any]:
        return {f"trial {name}": jnp.asarray(dispersion)[None, at] for at, name in enumerate(declared)}

    def drawn(present: np.ndarray) -> Compositions:
        samples = Samples.of(present / ages, present, np.full(present.shape[::2], 50.0))
        group = Compositions("trial", likelihood, (0,), samples, jnp.zeros(present.shape))
        return jax.jit(group.draw)(point.key(), values(linked), logs[None, :, None] + np.zeros(present.shape))

    # One composition is whole, one lacks an age, and one year has none.
    present = np.full((1, ages, 3), [True, True, False])
    present[0, 1, 1] = ages == 2
    few = drawn(present)
    predicted = logs[:, None] + point.rng.normal(0, 0.2, (ages, 3))

    def nll(predicted: Any) -> Array:
        return few.nll(values(linked), predicted[None])

    yield _smooth(nll, predicted)
    yield _apart("year", nll, predicted)
    slopes = jax.jit(jax.grad(lambda own: nll(own).sum()))(predicted)
    absent = 0.0 if likelihood.pools_zeros else slopes[~few.present[0]]
    free = np.allclose(np.append(slopes.sum(axis=0), absent), 0, atol=1e-7)
    found = "they are ignored" if free else "they count. Use samples.normalise(predicted), and sum with samples.sum"
    yield Check("scale and absent ages", free, found)
    if few.family:
        split = few.split()

        def by_cell(own: Array) -> Array:
            cells = few.conditional(values(linked), own[None])
            observed = (0.0, 0.0) if few.family == NORMAL else (split.own, split.older)
            return jnp.where(split.free, cell_nll(few.family, cells, *observed), 0.0).sum()  # type: ignore[arg-type]

        agree = np.allclose(jax.jit(jax.grad(by_cell))(predicted), slopes, atol=1e-6)
        yield Check("conditionals against density", agree, f"their slopes {'agree' if agree else 'differ'}")

    many = drawn(np.full((1, ages, _DRAWS), True))
    names = [*(f"age {age + 1}" for age in range(ages)), *declared]
    yield _scores(
        "draws against density",
        lambda at: many.nll(values(at[ages:]), at[None, :ages, None])[0],
        dict(zip(names, np.append(logs, linked), strict=True)),
    )


@_checks.register
def _(process: Process, point: _Point) -> Iterator[Check]:
    rows, years = 1 if process.shared else point.ages, 2 * process.reach + 6
    declared = {"sigma": Hyperparameter(SPREAD, 0.3), **process.hyperparameters}
    linked = point.linked(declared)

    def hyper(at: Any) -> dict[str, Array]:
        natural = {name: each.link.constrain(x) for (name, each), x in zip(declared.items(), at, strict=True)}
        return natural | {"sigma": jnp.full((rows, 1), natural["sigma"])}

    def drawn(draw: Callable[[Array, dict[str, Array]], Array], count: int, years: int) -> Array:
        shocks = point.rng.normal(size=(count, rows, years))
        return jax.jit(jax.vmap(lambda own: draw(own, hyper(linked))))(shocks)

    def continued(shocks: Array, hyper: dict[str, Array]) -> Array:
        history = process.draw(shocks[:, : years // 2], hyper)
        return jnp.hstack([history, process.onward(history, shocks[:, years // 2 :], hyper)])

    deviations = point.rng.normal(0, 0.3, (rows, years))
    yield _smooth(lambda own: process.nll(own, hyper(linked)), deviations)
    hessian = np.abs(jax.jit(jax.hessian(lambda own: process.nll(own, hyper(linked))))(deviations))
    row, year, other_row, other_year = np.nonzero(hessian > 1e-10 * hessian.max())
    for name, unit, gaps in ("reach", "years", year - other_year), ("width", "rows", row - other_row):
        said, most = getattr(process, name), gaps.max(initial=0)
        found = f"the dense Hessian joins {unit} up to {most} apart, and `{name}` is {said}"
        yield Check(f"declared {name}", said is None or most <= said, found)

    names = [*declared, "the level"]
    for name, draw in {"draws": process.draw, "forecasts": continued}.items():
        draws = drawn(draw, _DRAWS, years)

        def nll(at: Vector, draws: Array = draws) -> Array:
            return jax.vmap(lambda own: process.nll(own - at[-1], hyper(at[:-1])))(draws)

        yield _scores(f"{name} against density", nll, dict(zip(names, np.append(linked, 0.0), strict=True)))
    if process.reach and process.is_stationary:
        late = np.asarray(drawn(process.draw, 500, _SETTLED))[:, :, _SETTLED // 2 :]
        ratios = late.std(axis=(0, 2)) / np.ravel(process.marginal_sd(hyper(linked)))
        ratio = ratios[np.argmax(np.abs(ratios - 1))]
        yield Check("marginal_sd against draws", abs(ratio - 1) < 0.05, f"draws settle at {ratio:.2f} times it")


def _smooth(function: Callable[[Any], Array], at: np.ndarray) -> Check:
    """The gradient of a Laplace approximation takes three derivatives."""
    direction = 1 + np.arange(at.size).reshape(at.shape) / at.size

    def derivatives(point: Array) -> list[Array]:
        def derived(inner: Callable[[Array], Array]) -> Callable[[Array], Array]:
            return lambda x: jax.jvp(inner, (x,), (direction,))[1]

        slope = jax.grad(lambda x: function(x).sum())
        return [function(point), slope(point), derived(slope)(point), derived(derived(slope))(point)]

    orders = ("value", "first derivative", "second derivative", "third derivative")
    found = zip(orders, jax.jit(derivatives)(at), strict=True)
    lost = [order for order, values in found if not np.isfinite(values).all()]
    return Check("three derivatives", not lost, f"its {lost[0]} is not finite" if lost else "all are finite")


def _apart(unit: str, function: Callable[[Any], Array], at: np.ndarray) -> Check:
    """The sparse Hessian relies on it. Both arrays have the unit as their last axis."""
    slopes = np.nan_to_num(jax.jit(jax.jacfwd(function))(at)).reshape(-1, at.shape[-1], *at.shape)
    mixes = (np.abs(slopes).max(axis=(0, 2)) * (1 - np.eye(at.shape[-1]))).max() > 1e-10
    found = f"one {unit} depends on another: see that no sum or max runs over the last axis"
    return Check(f"each {unit} by itself", not mixes, found if mixes else "none depends on another")


def _scores(name: str, nll: Callable[[Vector], Float[Array, " draw"]], at: Mapping[str, Any]) -> Check:
    """Under draws from a density its slope has mean 0, and the slope's square has the mean of its curvature."""
    point = np.array(list(at.values()))

    def along(direction: Vector) -> tuple[Array, Array]:
        slope, curvature = jax.jvp(lambda x: jax.jvp(nll, (x,), (direction,))[1], (point,), (direction,))
        return slope, slope**2 - curvature

    terms = np.array(jax.jit(jax.vmap(along))(np.eye(len(point))))
    errors = np.abs(terms.mean(axis=-1)) / (terms.std(axis=-1) / np.sqrt(terms.shape[-1]) + 1e-9)
    if not np.isfinite(errors).all():
        return Check(name, False, "some draws have no finite density")
    worst = list(at)[errors.max(axis=0).argmax()]
    found = f"they differ by up to {errors.max():.1f} Monte Carlo errors, in {worst}; {_MOST_ERRORS:g} are allowed"
    return Check(name, errors.max() < _MOST_ERRORS, found)
