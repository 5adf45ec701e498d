"""Reference points at X% SPR and at MSY, static and annual, and the stock's status against them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ssbias.assessment.advice.biology import Biology, LifeHistory, Noise, curve_parameters
from ssbias.assessment.advice.equilibrium import Conditions, cohort_factors, log_f_at_msy, log_f_at_spr, settle
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.finding import Finding, check_between, converged_fit
from ssbias.engine.problem import Fixed, Random, Scalar
from ssbias.engine.uncertainty import delta_method
from ssbias.errors import InputError, suggestion
from ssbias.inference.labelling import Z95
from ssbias.model.joint import Joint
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.parameters.links import from_log, is_nothing
from ssbias.model.population.recruitment import Mean
from ssbias.model.quantities import status
from ssbias.model.regions.refusal import require_one_stock

CONVENTIONS = {
    "wham": "as in WHAM: from the average of estimated recruitment for SPR points, and from the bare curve at MSY",
    "mean": "long-run means, where the mean of stochastic projections settles",
    "median": "long-run medians of each cohort, where the plug-in projection settles",
}
_QUANTITIES = {"f": "F", "ssb": "SSB", "yield": "yield"}


@dataclass(frozen=True, eq=False, repr=False)
class ReferencePoints(Finding):
    """`f` is total F at the age where it is highest. Each variable has a `_log_se`, and NaN where it does not exist."""

    static: xr.Dataset  # f, ssb and yield by `basis`: spr40 (say), and msy if there is a stock-recruit curve
    annual: xr.Dataset  # the same by year, under each year's own conditions
    status: xr.Dataset  # f and ssb by basis and year, as ratios to the static points
    convention: str
    problems: tuple[str, ...] = ()
    recent_years: tuple[int, ...] = ()  # those that the static points average

    @property
    def status_year(self) -> int:
        """The last year whose catch is known."""
        return max(self.recent_years, default=int(self.status["year"][-1]))

    @property
    def titles(self) -> dict[str, str]:
        return {name: "MSY" if name == "msy" else f"{name[3:]}% SPR" for name in self.static["basis"].values.tolist()}

    @property
    def existing(self) -> list[str]:
        """The bases whose static points exist."""
        return [basis for basis in self.titles if np.isfinite(self.static["ssb"].sel(basis=basis))]

    @property
    def table(self) -> pd.DataFrame:
        year, rows = self.status_year, {}
        for basis, title in self.titles.items():
            point, now = self.static.sel(basis=basis), self.status.sel(basis=basis, year=year)
            for name, label in _QUANTITIES.items():
                rows[f"{label} at {title}"] = _with_interval(point, name)
            for name in ("f", "ssb"):
                rows[f"{_QUANTITIES[name]} in {year} / {_QUANTITIES[name]} at {title}"] = _with_interval(now, name)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "se", "2.5%", "97.5%"])

    @property
    def verdict(self) -> str:
        last, sentences = self.status.sel(year=self.status_year), []
        for basis, title in self.titles.items():
            ratios = {name: _with_interval(last.sel(basis=basis), name) for name in ("ssb", "f")}
            parts = [
                f"{_QUANTITIES[name]} was {_times(ratio)} times its level at {title} "
                f"(95% interval {_times(low)} to {_times(high)})"
                if ratio
                else f"{_QUANTITIES[name]} was 0, as the fishery was closed"
                for name, (ratio, _, low, high) in ratios.items()
                if np.isfinite(ratio)
            ]
            sentences += [f"In {int(last['year'])}, {', and '.join(parts)}."] if parts else []
        return " ".join(sentences) or "There is no reference point to judge the stock by."

    def summary(self) -> dict[str, Any]:
        def arrays(dataset: xr.Dataset, basis: str) -> dict[Any, Any]:
            return {name: values.to_numpy() for name, values in dataset.sel(basis=basis).items()}

        return {
            basis: arrays(self.static, basis)
            | {"annual": arrays(self.annual, basis), "status": arrays(self.status, basis)}
            for basis in self.titles
        }


class _Request(NamedTuple):
    schedule: LifeHistory
    share: Scalar
    use_mean: Scalar
    use_variance: Scalar


def reference_points(
    fit: Any, spr: float = 40, *, convention: str = "wham", recent_years: int = RECENT_YEARS
) -> ReferencePoints:
    """F, SSB and yield at `spr` percent of unfished spawning per recruit, and at MSY if the model has a curve.

    Static points average the conditions of the last `recent_years` whose catch is known. `convention` is `wham`,
    `mean` or `median`.
    """
    fit = converged_fit(fit, "compute reference points")
    require_one_stock(fit.model, "Reference points")
    check_settings(spr, convention)
    recent, years = Recent.of(fit.model, recent_years), fit.model.stock.years
    switches = np.float64(convention != "wham"), np.float64(convention == "mean")
    request = _Request(LifeHistory.of(fit, recent), np.float64(spr / 100), *switches)  # type: ignore[arg-type]
    interim = Interim.of(fit)
    estimate = delta_method(jax.tree_util.Partial(_derive, request), interim.fit.task.problem, interim.fit.optimum)
    value, error, slope = jax.device_get(estimate)
    bases = np.array([f"spr{spr:g}", "msy"][: value["points"].shape[1]], dtype=object)

    def labelled(key: str, rows: slice | int) -> xr.Dataset:
        dims, variables = ("year", "basis")[isinstance(rows, int) :], {}
        for name, logs, se in zip(_QUANTITIES, value[key].transpose(2, 0, 1), error[key].transpose(2, 0, 1)):  # noqa: B905
            variables[name] = (dims, from_log(logs[rows]))
            variables[f"{name}_log_se"] = (dims, np.select([np.isnan(logs), is_nothing(logs)], [np.nan, 0.0], se)[rows])
        coordinates = {"year": years, "basis": bases}
        return xr.Dataset(variables, {dim: coordinates[dim] for dim in dims}).transpose("basis", ...)

    static = labelled("points", -1)
    problems = [_why_missing(basis, static.sel(basis=basis)) for basis in bases]
    if slope["points"][-1].max() > 1e-2:
        problems.append("The reference points move with parameters that the data do not determine; see the fit.")
    annual, ratios = _where_defined(recent.record, labelled("points", slice(-1)), labelled("status", slice(None)))
    sentences = (*filter(None, problems), *interim.problems, *recent.problems)
    return ReferencePoints(static, annual, ratios, convention, sentences, tuple(years[recent.averaged].tolist()))


def check_settings(spr: float, convention: str) -> None:
    check_between("spr, a percentage,", spr, 1, 100)
    if convention not in CONVENTIONS:
        raise InputError(f"There is no convention '{convention}'. {suggestion(str(convention), CONVENTIONS)}")


def _derive(request: _Request, joint: Joint, fixed: Fixed, random: Random) -> dict[str, Array]:
    """Logs of the points by year (the static ones last), basis and quantity; and of the status by year."""
    values, recent = joint.layout.unpack(fixed, random), request.schedule.recent
    population, curve, recruit_age = joint.population(values), joint.numbers.curve, joint.numbers.recruit_age
    biology = Biology.by_year(joint, population, request.schedule)
    effects = population.drivers.recruitment_effects
    parameters = {
        name: jnp.broadcast_to(jnp.exp(value + effects.get(name, 0.0)), recent.shape)
        for name, value in curve_parameters(joint, values).items()
    }
    columns, by_column = jax.tree.map(
        lambda by_year: by_year @ jnp.column_stack([jnp.eye(len(recent)), recent]), (biology, parameters)
    )
    columns = columns._replace(fishing=columns.fishing.at[..., -1].set(biology.fishing @ request.schedule.fished))
    noise = Noise.of(joint, values, request.schedule.bias)
    factors = cohort_factors(noise, request.use_mean, request.use_variance)
    average = {"mean_recruitment": jnp.log(jnp.exp(population.log_numbers[0]).mean())}

    def points(conditions: Conditions, average: dict[str, Scalar]) -> Float[Array, "basis 3"]:
        def at(log_f: Scalar) -> Array:
            return jnp.stack([log_f, *settle(conditions, curve, recruit_age, jnp.exp(log_f))])

        log_f = log_f_at_spr(conditions.biology, request.share)
        as_wham = settle(conditions._replace(curve=average), Mean(), recruit_age, jnp.exp(log_f))
        at_spr = jnp.where(request.use_mean > 0, at(log_f), jnp.stack([log_f, *as_wham]))
        return jnp.stack([at_spr, at(log_f_at_msy(conditions, curve, recruit_age))] if curve.uses_ssb else [at_spr])

    def of_column(biology: Biology, parameters: dict[str, Scalar]) -> Array:
        return _linearised(points, Conditions(biology, jax.tree.map(jnp.log, parameters), factors), average)

    logs = jax.vmap(of_column, in_axes=-1)(columns, by_column)
    state = jnp.stack([jnp.log(biology.full_f), status(joint, fixed, random)["log_ssb"]], axis=1)
    return {"points": logs, "status": state[:, None] - logs[-1, :, :2]}


def _where_defined(record: CatchRecord, annual: xr.Dataset, ratios: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """A year has no points of its own without fishing or the fleets' shares of it, and no status without a catch."""
    has_pattern = ~record.closed_years & (record.known_years | (len(record.unknown) == 1))
    defined = {"f": record.known_years, "ssb": ~record.final_gap}  # later data pin down the SSB of an earlier gap
    masks = {name + suffix: ("year", years) for name, years in defined.items() for suffix in ("", "_log_se")}
    return annual.where(xr.DataArray(has_pattern, dims="year")), ratios.where(xr.Dataset(masks))


def _linearised(function: Callable[..., Array], *arguments: Any) -> Array:
    """The same value and first derivatives, except that a NaN cannot spread to the derivatives of other results."""
    flat, unravel = ravel_pytree(arguments)
    centre = jax.lax.stop_gradient(flat)
    slopes, value = jax.jacfwd(lambda at: (function(*unravel(at)),) * 2, has_aux=True)(centre)
    return value + jnp.where(jnp.isfinite(slopes), slopes, 0.0) @ (flat - centre)


def _why_missing(basis: str, point: xr.Dataset) -> str | None:
    if np.isfinite(point["ssb"]):
        return None
    if basis == "msy":
        return "There is no MSY: under recent conditions the equilibrium yield has no maximum at an F from 0 to 20."
    if np.isnan(point["f"]):
        return f"No F up to 20 brings spawning per recruit to {basis[3:]}% of its unfished level."
    return f"At the F of {basis[3:]}% SPR the stock has no equilibrium: it dies out, or its mean grows without limit."


def _with_interval(point: xr.Dataset, name: str) -> list[float]:
    value, log_se = float(point[name]), float(point[f"{name}_log_se"])
    with np.errstate(over="ignore"):
        return [value, value * log_se, value * np.exp(-Z95 * log_se), value * np.exp(Z95 * log_se)]


def _times(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 100 else f"{ratio:.2g}"
