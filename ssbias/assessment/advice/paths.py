"""Fishing a stock to a target in each year. It sees only a step, and what the step returns.

Targets are data, so one program serves every mix of them. Here the year is the first axis, as `scan` has it.
"""

import functools
import operator
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PyTree

from ssbias.engine.compilation import compiled
from ssbias.engine.problem import Scalar
from ssbias.engine.pytree import select
from ssbias.engine.roots import rising_root

MAX_F = 5.0  # the most that is spent on a catch, or on lowering SSB
WEIGHTS, RATES = ("catch", "landings"), ("full_f", "fbar")  # the measures in which a target may be set
MULTIPLES = ("last", "recent", "previous")  # of the last known F at age, the recent average, or the year before's
_MOST_ROUNDS, _SETTLED = 500, 1e-10
Levels = Float[Array, " fleet"]


class Effort(NamedTuple):
    level: Float[Array, "*year fleet"]  # multiplies the fleet's F at age
    as_last: Bool[Array, "*year fleet"]  # that of the last known year, rather than the recent average


class Returns(NamedTuple):
    """`total` has `ssb`, and both have the measures. Whatever else they hold is passed on to the results."""

    total: dict[str, Array]
    by_fleet: dict[str, Array]


class Exploited(Protocol):
    """A pytree. What a state and a year's conditions are is its own affair."""

    def step(self, state: Any, year: Any, effort: Effort, /) -> tuple[Any, Returns]: ...


class Outlook(NamedTuple):
    stock: Exploited
    state: PyTree
    years: PyTree  # one more than there are targets, since a target may be the SSB of the year after


class Harvest(NamedTuple):
    """The fleets that have no target of their own scale together, until the total or the next SSB is reached."""

    measure: dict[str, Bool[Array, "*year"]]  # of the total. At most one is true
    ssb: Float[Array, "*year knot"]  # the total is a function of the year's SSB, with straight lines between knots
    value: Float[Array, "*year knot"]
    next_ssb: Float[Array, "*year"]  # fishing stops short of taking next year's SSB below this
    most_f: Float[Array, "*year"]
    own: dict[str, Bool[Array, "*year fleet"]]  # by measure or multiple
    own_value: Float[Array, "*year fleet"]

    def wanted(self, ssb: Scalar) -> Scalar:
        passed = jnp.clip((ssb - self.ssb[:-1]) / jnp.maximum(jnp.diff(self.ssb), 1e-100), 0.0, 1.0)
        return self.value[0] + passed @ jnp.diff(self.value)

    def has(self, kinds: tuple[str, ...]) -> Bool[Array, " fleet"]:
        return functools.reduce(operator.or_, (self.own[kind] for kind in kinds))


def follow(outlook: Outlook, harvest: Harvest) -> tuple[Returns, Bool[Array, " year"]]:
    """What each year returns, and whether its target was met.

    Where fish spawn after some fishing, next year's SSB depends on next year's target too. So the years are run again
    with the efforts of the last round, until those settle. After the last year, its own effort is taken to go on.
    """
    stock, start, years = outlook
    now, later = (jax.tree.map(operator.itemgetter(part), years) for part in (slice(-1), slice(1, None)))
    count, fleets = harvest.own_value.shape

    def advance(carried: tuple[Any, Effort], given: tuple[Any, ...]) -> tuple[tuple[Any, Effort], Any]:
        (state, previous), year = carried, given[0]
        effort, met = _effort(stock, state, previous, *given)
        return (stock.step(state, year, effort)[0], effort), (effort, met)

    def again(last: tuple[Any, ...]) -> tuple[Any, ...]:
        efforts, _, rounds, _ = last
        ahead = jax.tree.map(lambda by_year: jnp.roll(by_year, -1, axis=0), efforts)
        is_known = (rounds > 0) & (jnp.arange(count) < count - 1)
        before = Effort(jnp.ones(fleets), jnp.ones(fleets, bool))
        found, met = jax.lax.scan(advance, (start, before), (now, later, harvest, ahead, is_known))[1]
        moved = (abs(found.level - efforts.level) > _SETTLED * found.level).any()
        return found, met, rounds + 1, moved & (harvest.next_ssb[:-1] > 0).any() & (rounds < _MOST_ROUNDS)

    nothing = Effort(jnp.zeros((count, fleets)), jnp.zeros((count, fleets), bool))
    efforts, met, *_ = jax.lax.while_loop(_is_moving, again, (nothing, jnp.zeros(count, bool), 0, True))
    return jax.lax.scan(lambda state, given: stock.step(state, *given), start, (now, efforts))[1], met


@compiled
def run_paths(outlooks: Outlook, harvest: Harvest) -> tuple[Returns, Bool[Array, "path year"]]:
    """The state and the years have the path as a first axis."""
    return jax.vmap(lambda *own: follow(Outlook(outlooks.stock, *own), harvest))(outlooks.state, outlooks.years)


def _effort(
    stock: Exploited,
    state: Any,
    previous: Effort,
    year: Any,
    next_year: Any,
    target: Harvest,
    ahead: Effort,
    is_known: Bool[Array, ""],
) -> tuple[Effort, Bool[Array, ""]]:
    as_last = target.own["last"] | target.own["previous"] & previous.as_last
    shares = ~target.has(MULTIPLES + WEIGHTS + RATES)
    solves = target.has(WEIGHTS + RATES) & (target.own_value > 0)
    given = jnp.where(solves, 1.0, target.own_value * jnp.where(target.own["previous"], previous.level, 1.0))

    def fish(level: Levels) -> tuple[Any, Returns]:
        return stock.step(state, year, Effort(level, as_last))

    def correct(last: tuple[Any, ...]) -> tuple[Any, ...]:
        """A fleet's catch rises less than in proportion to its F, so this never overshoots."""
        level, _, rounds, _ = last
        got = fish(level)[1].by_fleet
        needed = target.own_value / _measured(target.own, got)
        allowed = jnp.where(target.has(WEIGHTS), MAX_F / got["full_f"], jnp.inf)
        factor = jnp.where(solves, jnp.minimum(needed, allowed), 1.0)
        moved = (abs(factor - 1) > _SETTLED).any() & (rounds < _MOST_ROUNDS)
        return level * factor, ~(solves & (needed > allowed)).any(), rounds + 1, moved

    def levels(shared: Scalar) -> tuple[Levels, Bool[Array, ""]]:
        level = jnp.where(shares, shared, given)
        if len(level) == 1:  # its own target is the total
            return level, jnp.array(True)
        return jax.lax.while_loop(_is_moving, correct, (level, jnp.array(True), 0, solves.any()))[:2]

    def excess(shared: Scalar) -> Scalar:
        level = levels(shared)[0]
        left, returns = fish(level)
        over = _measured(target.measure, returns.total) - target.wanted(returns.total["ssb"])
        over /= jnp.where(target.value.any(), target.value.max(), 1.0)

        def or_ssb_short() -> Scalar:
            ssb = stock.step(left, next_year, select(is_known, ahead, Effort(level, as_last)))[1].total["ssb"]
            return jnp.maximum(over, 1 - ssb / target.next_ssb)

        return jax.lax.cond(target.next_ssb > 0, or_ssb_short, lambda: over)

    highest = jnp.where(shares.any(), target.most_f / fish(1.0 * shares)[1].total["full_f"], 0.0)
    shared, total_met = rising_root(excess, highest)
    level, own_met = levels(shared)
    return Effort(level, as_last), own_met & (total_met | ~shares.any())


def _is_moving(last: tuple[Any, ...]) -> Bool[Array, ""]:
    return last[-1]


def _measured(chosen: dict[str, Array], got: dict[str, Array]) -> Array:
    return sum(jnp.where(chosen[name], got[name], 0.0) for name in WEIGHTS + RATES if name in got)  # type: ignore[return-value]
