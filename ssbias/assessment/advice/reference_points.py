"""Reference points at X% SPR and at MSY, static and annual, and the stock's status against them."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.past import numbers_at_home
from ssbias.assessment.advice.point_labels import labelled_points
from ssbias.assessment.advice.points import PointRequest, all_points, recent_curves
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.finding import Finding, check_between, converged_fit
from ssbias.engine.uncertainty import delta_method
from ssbias.errors import InputError, suggestion
from ssbias.inference.by_stock import names_in, of_stock
from ssbias.inference.labelling import Z95, place_coordinates
from ssbias.inference.result import Fit, FitLike
from ssbias.model.model import Model

CONVENTIONS = {
    "wham": "as in WHAM: from the average of estimated recruitment for SPR points, and from the bare curve at MSY",
    "mean": "long-run means, where the mean of stochastic projections settles",
    "median": "long-run medians of each cohort, where the plug-in projection settles",
}
_QUANTITIES = {"f": "F", "fbar": "Fbar", "ssb": "SSB", "yield": "yield"}
_OF_STOCKS = {"ssb": "SSB", "yield": "yield", "spr": "own SPR, as a share,"}


@dataclass(frozen=True, eq=False, repr=False)
class ReferencePoints(Finding):
    """`f` is total F at the age where it is highest. Each variable has a `_log_se`, and NaN where it does not exist.

    Of several stocks these are the totals, beside `stock_ssb`, `stock_yield` and `stock_spr`, each stock's own share of
    its unfished spawning per recruit.
    """

    static: xr.Dataset  # f, fbar, ssb and yield by `basis`: spr40 (say), and msy if there is a stock-recruit curve
    annual: xr.Dataset  # the same by year, under each year's own conditions
    status: xr.Dataset  # f and ssb by basis and year, as ratios to the static points, and their `correlation`
    convention: str
    problems: tuple[str, ...] = ()
    recent_years: tuple[int, ...] = ()  # those that the static points average
    recruitment_years: tuple[int, ...] = ()  # whose recruits give SSB and yield at X% SPR, if they were chosen
    _curves: Callable[[], xr.Dataset] | None = None

    @functools.cached_property
    def curves(self) -> xr.Dataset | None:
        """By `f`: `spr` and `yield_per_recruit` and, with a stock-recruit curve, the equilibrium `ssb` and `yield`."""
        return self._curves() if self._curves else None

    @property
    def kobe(self) -> pd.DataFrame:
        """By basis, the chance of each quadrant in `status_year`, taking the logs of the two ratios as normal."""
        rows = {basis: _quadrants(self.status.sel(basis=basis, year=self.status_year)) for basis in self.existing}
        columns = ["SSB above, F below", "SSB above, F above", "SSB below, F below", "SSB below, F above"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("basis").dropna()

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
    def stocks(self) -> dict[str, "ReferencePoints"]:
        """The same for each of several stocks, by name. F stays that of all."""
        parts = {name: getattr(self, name) for name in ("static", "annual", "status")}
        return {
            name: replace(self, _curves=None, **{part: of_stock(each, at) for part, each in parts.items()})  # type: ignore[arg-type]
            for at, name in enumerate(names_in(self.static))
        }

    @property
    def table(self) -> pd.DataFrame:
        year, rows = self.status_year, {}
        for basis, title in self.titles.items():
            point, now = self.static.sel(basis=basis), self.status.sel(basis=basis, year=year)
            for name, label in _QUANTITIES.items():
                rows[f"{label} at {title}"] = _with_interval(point, name)
            for name in ("f", "ssb"):
                rows[f"{_QUANTITIES[name]} in {year} / {_QUANTITIES[name]} at {title}"] = _with_interval(now, name)
            for at, stock in enumerate(names_in(point)):
                for name, label in _OF_STOCKS.items():
                    rows[f"{stock}: {label} at {title}"] = _with_interval(of_stock(point, at), name)
                rows[f"{stock}: SSB in {year} / SSB at {title}"] = _with_interval(of_stock(now, at), "ssb")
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
            by_stock = zip(names_in(last), last.sel(basis=basis).get("stock_ssb", ()), strict=True)
            if own := [
                f"{_times(float(ratio))} times its level for {name}" for name, ratio in by_stock if np.isfinite(ratio)
            ]:
                sentences.append(f"By stock, SSB was {' and '.join(own)}.")
        return " ".join(sentences) or "There is no reference point to judge the stock by."

    def summary(self) -> dict[str, Any]:
        def arrays(dataset: xr.Dataset, basis: str) -> dict[Any, Any]:
            return {name: values.to_numpy() for name, values in dataset.sel(basis=basis).items()}

        return {
            basis: arrays(self.static, basis)
            | {"annual": arrays(self.annual, basis), "status": arrays(self.status, basis)}
            | ({"stocks": list(self.stocks)} if self.stocks else {})
            for basis in self.titles
        }


def reference_points(
    fit: FitLike,
    spr: float = 40,
    *,
    convention: str = "wham",
    recent_years: int = RECENT_YEARS,
    recruitment: str | None = None,
    recruitment_years: Sequence[int] | None = None,
    future: Mapping[str, Any] | None = None,
) -> ReferencePoints:
    """F, SSB and yield at X% of unfished spawning per recruit, and at MSY if the model has a stock-recruit curve.

    Args:
        fit: a fit that converged.
        spr: the percentage.
        convention: what SSB and yield mean: `wham`, or the long-run `mean` or `median`.
        recent_years: the static points average the conditions of this many of the last years whose catch is known.
        recruitment, recruitment_years: as in `project`. They set SSB and yield at X% SPR; MSY keeps the curve.
        future: as in `project`. The static points take the last year of each table.

    Returns:
        The `static` and `annual` points and the stock's `status`, with standard errors, and a `table` of them.

    Example:
        >>> points = ssbias.reference_points(ssbias.fit("example"), recruitment_years=(2000, 2018))
        >>> points.table.index[0]
        'F at 40% SPR'
    """
    fit = converged_fit(fit, "compute reference points")
    assumed = Assumptions(
        recent_years=recent_years, recruitment=recruitment, recruitment_years=recruitment_years, future=future
    )
    request = point_request(fit, spr, convention, assumed)
    recent, years, interim = Recent.of(fit.model, recent_years), fit.model.stock.years, Interim.of(fit)
    estimate = delta_method(jax.tree_util.Partial(all_points, request), interim.fit.task.problem, interim.fit.optimum)
    estimate = jax.device_get(estimate)
    static, annual, ratios = labelled_points(fit.model, recent, spr, estimate)
    problems = [_why_missing(basis, static.sel(basis=basis)) for basis in static["basis"].values]
    if estimate.ridge_slope["points"][-1].max() > 1e-2:
        problems.append("The reference points move with parameters that the data do not determine; see the fit.")
    curves = functools.partial(_curves, request, interim.fit, float(static["f"].fillna(0).max()) or 0.5)
    sentences = (*filter(None, problems), *interim.problems, *recent.problems)
    recruited = assumed.recruited(fit.model) & assumed.chooses_recruits
    used = (tuple(years[each].tolist()) for each in (recent.averaged, recruited))
    return ReferencePoints(static, annual, ratios, convention, sentences, next(used), next(used), curves)


def points_under(fit: Fit, assumed: Assumptions, spr: float = 40, convention: str = "wham") -> ReferencePoints:
    shared = {name: getattr(assumed, name) for name in ("recent_years", "recruitment", "recruitment_years", "future")}
    return reference_points(fit, spr, convention=convention, **shared)


def point_request(fit: Fit, spr: float, convention: str, assumed: Assumptions) -> PointRequest:
    check_settings(spr, convention)
    check_convention(fit.model, convention, assumed)
    numbers: Any = np.array([spr / 100, convention != "wham", convention == "mean"])
    return PointRequest(assumed.life_history(fit), *numbers)


def check_convention(model: Model, convention: str, assumed: Assumptions) -> None:
    follows = any(numbers.curve.follows_recruits for numbers in numbers_at_home(model.joint))
    if convention != "wham" and follows and not assumed.chooses_recruits:
        raise InputError(
            f"Recruits that follow the year before's have no long-run {convention} here. Give recruitment_years."
        )


def check_settings(spr: float, convention: str) -> None:
    check_between("spr, a percentage,", spr, 1, 100)
    if convention not in CONVENTIONS:
        raise InputError(f"There is no convention '{convention}'. {suggestion(str(convention), CONVENTIONS)}")


def _curves(request: PointRequest, fit: Fit, typical_f: float) -> xr.Dataset:
    rates: Any = np.linspace(1e-12, 4 * typical_f, 201)
    curves = jax.device_get(recent_curves(request, fit.task.problem, *fit.model.split(fit.values), rates))
    found = xr.Dataset({name: (("f", "stock")[: each.ndim], each) for name, each in curves.items()}, {"f": rates})
    return found.assign_coords(place_coordinates(fit.model, "stock")) if "stock" in found.dims else found


def _quadrants(status: xr.Dataset) -> list[float]:
    """A closed fishery has an F of 0, with no error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        scores = np.array([-np.log(status[name].item()) / status[f"{name}_log_se"].values for name in ("ssb", "f")])
    if np.isnan(scores).any():
        return [np.nan] * 4
    rho, (ssb_below, f_below) = status["correlation"].fillna(0).item(), stats.norm.cdf(scores)
    both = stats.multivariate_normal.cdf(scores.clip(-9, 9), cov=[[1, rho], [rho, 1]], allow_singular=True)
    return np.clip([f_below - both, 1 - ssb_below - f_below + both, both, ssb_below - both], 0, 1).tolist()


def _why_missing(basis: str, point: xr.Dataset) -> str | None:
    if np.isfinite(point["ssb"]):
        gone = [name for name, ssb in zip(names_in(point), point.get("stock_ssb", ()), strict=True) if ssb == 0]
        title = "MSY" if basis == "msy" else f"{basis[3:]}% SPR"
        return f"The F at {title} of all stocks together wipes out {' and '.join(gone)}." if gone else None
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
