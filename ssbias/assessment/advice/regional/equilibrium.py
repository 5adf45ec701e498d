"""Several stocks at equilibrium under one multiplier of all fleets' F, and their reference points."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ssbias.assessment.advice.biology import Biology, Noise
from ssbias.assessment.advice.equilibrium import LOG_F, Conditions, ages_lived
from ssbias.assessment.advice.regional.stocks import Member, RegionalStocks
from ssbias.engine.problem import Scalar
from ssbias.engine.roots import root_or_nan
from ssbias.model.parameters.parameter import Values
from ssbias.model.regions.dynamics import RegionalDynamics, log_or_nothing
from ssbias.model.regions.seasons import Passage

Gains = Float[Array, "region year_of_life"]  # what the deviations add to a cohort's log numbers on 1 January
ByStock = Float[Array, " stock"]
_GRID, _SPACING = np.linspace(*LOG_F, 50, retstep=True)


class _Life(NamedTuple):
    """A cohort under one F, with its years as if they were ages. The deviations' gains are in its passage."""

    stock: Member
    dynamics: RegionalDynamics
    passage: Passage
    log_per_recruit: Float[Array, "region year_of_life"]

    @classmethod
    def of(cls, stock: Member, year: Passage, gains: Gains | None = None) -> "_Life":
        present = np.array(stock.dynamics.present)
        age = np.arange(present.shape[1]) if gains is None else ages_lived(present.shape[1])
        factors = present[:, age] * (1.0 if gains is None else jnp.exp(gains))
        a_year_on, of_recruits = factors[:, (np.arange(len(age)) + 1).clip(max=len(age) - 1)], factors[0, 0]
        survival, spawning, exposure = (each[..., age] for each in year)
        passage = Passage(survival * a_year_on, spawning * of_recruits, exposure * of_recruits)
        dynamics = dataclasses.replace(stock.dynamics, present=tuple(map(tuple, present[:, age].tolist())))
        return cls(stock, dynamics, passage, dynamics.per_recruit(passage.survival))

    @property
    def per_recruit(self) -> Float[Array, " 2"]:
        """SSB and yield."""
        return jnp.stack([each(self.log_per_recruit).sum() for each in (self.passage.spawners, self.passage.exposed)])

    def recruits(self, curves: Values) -> Scalar:
        """At rest, or 0 if the stock cannot replace itself."""
        found = self.dynamics.equilibrium(self.passage, self.stock.curve.narrowed(curves), self.log_per_recruit)[0, 0]
        return jnp.where(jnp.isnan(found), 0.0, jnp.exp(found))


def cohort_gains(stock: Member, noise: Noise, biology: Biology, use_mean: Scalar, use_variance: Scalar) -> Gains:
    """As `cohort_factors`, year by year.

    A deviation is correlated only with earlier ones of its own region, so each covariance counts for the share of the
    fish there that were there then. This is exact unless fish change regions under deviations that persist.
    """
    age = ages_lived(len(stock.rows[0]))
    rows, padded = stock.rows_or(noise.ages)[:, age], noise._replace(ages=noise.ages + 1)
    earlier, later = np.sort(np.indices((len(age), len(age))), axis=0)
    covariance = padded.autocovariance(len(age))[later - earlier, rows[:, earlier], rows[:, later]]
    survival = stock.passage(*jax.lax.stop_gradient((biology, biology.fishing))).survival
    shares = _stayed(survival[..., age]) * (1 - np.eye(len(age)) / 2)
    return use_mean * padded.mean[rows] + jnp.where(use_variance, (shares * covariance).sum(axis=-1), 0.0)


def spawning_per_recruit(stocks: RegionalStocks, years: Sequence[Passage]) -> ByStock:
    return jnp.stack([_Life.of(*each).per_recruit[0] for each in zip(stocks.members, years, strict=True)])


def years_under(stocks: RegionalStocks, biology: Biology, f: Scalar) -> list[Passage]:
    """Each stock's, with the fleets' yields as its `exposure`."""
    fishing = f * biology.selectivity
    passages = (stock.passage(biology, fishing) for stock in stocks.members)
    return [each._replace(exposure=each.exposure * fishing * biology.catch_weight) for each in passages]


def settle(
    stocks: RegionalStocks, conditions: Conditions, years: Sequence[Passage], recruits: ByStock | None = None
) -> Float[Array, "2 stock"]:
    """SSB and yield, or NaN if every stock dies out. `recruits` replace those of the curves, unless they are NaN."""
    lives = list(map(_Life.of, stocks.members, years, conditions.log_factors or [None] * len(years)))
    own = jnp.stack([life.recruits(conditions.curve) for life in lives])
    own = own if recruits is None else jnp.where(jnp.isnan(recruits), own, recruits)
    return jnp.stack([life.per_recruit for life in lives], axis=1) * own * jnp.where(own.any(), 1.0, jnp.nan)


def log_f_at_spr(stocks: RegionalStocks, biology: Biology, share: Scalar, unfished: ByStock | None = None) -> Scalar:
    """As in WHAM, the stocks' spawning per recruit is averaged with their recruitment as weights."""

    def spawning(log_f: Scalar) -> ByStock:
        return spawning_per_recruit(stocks, years_under(stocks, biology, jnp.exp(log_f)))

    target = share * (spawning(jnp.array(-np.inf)) if unfished is None else unfished)
    return root_or_nan(lambda log_f: (spawning(log_f) - target) @ biology.stock_weights, *LOG_F)


def log_f_at_msy(stocks: RegionalStocks, conditions: Conditions) -> Scalar:
    """The total yield may peak again once a weak stock is gone, so a grid first finds the highest peak."""

    def log_yield(log_f: Scalar, conditions: Conditions = conditions) -> Scalar:
        return jnp.log(settle(stocks, conditions, years_under(stocks, conditions.biology, jnp.exp(log_f)))[1].sum())

    grid = jnp.asarray(_GRID[1:-1])
    on_grid = jax.vmap(log_yield, in_axes=(0, None))(grid, jax.lax.stop_gradient(conditions))
    near, height = grid[jnp.nanargmax(on_grid)], jnp.nanmax(on_grid)

    def rise(offset: Scalar) -> Scalar:
        value, slope = jax.jvp(log_yield, (near + offset,), (jnp.ones(()),))
        return jnp.where((offset > 0) & (value < height - 1e-9), -1.0, slope)  # a stock has collapsed on the way

    return near + root_or_nan(rise, -float(_SPACING), float(_SPACING))


def regional_points(
    stocks: RegionalStocks,
    conditions: Conditions,
    average: Float[Array, "2 stock"],
    share: Scalar,
    from_curve: Bool[Array, ""],
    use_variance: Scalar,
) -> Float[Array, "basis point"]:
    """The logs of F, SSB, yield and Fbar, and then by stock those of SSB, of yield and of the share of its own SPR."""
    biology = conditions.biology
    unfished = spawning_per_recruit(stocks, years_under(stocks, biology, jnp.zeros(())))
    log_fbar_per_f = jnp.log(stocks.fbar_weights @ biology.selectivity.sum(axis=0))

    def at(log_f: Scalar, conditions: Conditions = conditions, recruits: ByStock | None = None) -> Array:
        years = years_under(stocks, biology, jnp.exp(log_f))
        by_stock = jnp.vstack(
            [settle(stocks, conditions, years, recruits), spawning_per_recruit(stocks, years) / unfished]
        )
        totals = jnp.stack([log_f, *jnp.log(by_stock[:2].sum(axis=1)), log_f + log_fbar_per_f])
        return jnp.append(totals, log_or_nothing(by_stock))

    # The average has the recruits' deviations in it already, and the plug-in path about it has no correction.
    gains = tuple(
        jnp.where(from_curve, own, jnp.where(use_variance > 0, own.at[0, 0].set(spread), 0.0))
        for own, spread in zip(conditions.log_factors, average[1], strict=True)
    )
    recruits = jnp.where(from_curve, jnp.nan, jnp.exp(average[0]))
    at_spr = at(log_f_at_spr(stocks, biology, share, unfished), conditions._replace(log_factors=gains), recruits)
    return jnp.stack([at_spr, at(log_f_at_msy(stocks, conditions))] if stocks.has_msy else [at_spr])


def curves_at(stocks: RegionalStocks, conditions: Conditions, f: Scalar) -> dict[str, Array]:
    """What a recruit of the usual mix of stocks gives and, if every stock has a curve, the equilibrium."""
    biology = conditions.biology
    years, weights = years_under(stocks, biology, f), biology.stock_weights
    unfished = spawning_per_recruit(stocks, years_under(stocks, biology, jnp.zeros(())))
    spawners, harvest = jnp.stack([life.per_recruit for life in map(_Life.of, stocks.members, years)], axis=1)
    found = {"spr": spawners @ weights / (unfished @ weights), "yield_per_recruit": harvest @ weights}
    by_stock = {"spr": spawners / unfished, "yield_per_recruit": harvest}
    if stocks.has_msy:
        by_stock["ssb"], by_stock["yield"] = settle(stocks, conditions, years)
        found |= {name: by_stock[name].sum() for name in ("ssb", "yield")}
    return found | {f"stock_{name}": each for name, each in by_stock.items() if len(each) > 1}


def _stayed(survival: Float[Array, "region region year"]) -> Float[Array, "region year year"]:
    """Of a cohort's fish in a region in one year, the share that was there in each year up to it."""
    regions, _, years = survival.shape

    def advance(carried: tuple[Array, Array], given: tuple[Array, Array]) -> tuple[tuple[Array, Array], Array]:
        (numbers, earlier), (own, this_year) = carried, given
        earlier += jnp.diag(numbers)[..., None] * this_year  # by where they are, where they were, and when
        shares = jnp.einsum("rry->ry", earlier) / jnp.where(numbers > 0, numbers, 1.0)[:, None]
        return (numbers @ own, jnp.einsum("or,owy->rwy", own, earlier)), shares

    start = jnp.eye(regions)[0], jnp.zeros(survival.shape)
    return jax.lax.scan(advance, start, (jnp.moveaxis(survival, -1, 0), jnp.eye(years)))[1].swapaxes(0, 1)
