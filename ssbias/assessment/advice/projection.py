"""Projections: WHAM's plug-in path, and stochastic paths from a fit or a posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.assessment.advice.assumptions import Assumptions, Rho
from ssbias.assessment.advice.benchmarks import Benchmarks, official_points
from ssbias.assessment.advice.forecast import Forecast
from ssbias.assessment.advice.past import noise_rows
from ssbias.assessment.advice.recent import RECENT_YEARS
from ssbias.assessment.advice.reference_points import ReferencePoints
from ssbias.assessment.advice.shortfalls import shortfalls
from ssbias.assessment.advice.targets import YearTarget, listed, title_of
from ssbias.assessment.finding import Finding, check_between, check_count, converged_fit, short
from ssbias.errors import InputError
from ssbias.inference.by_stock import names_in, stock_names
from ssbias.inference.result import FitLike
from ssbias.memory import FLOAT_BYTES, require_room
from ssbias.model.model import Model

YEARS, PATHS = 3, 1000
MAX_YEARS, MAX_PATHS = 500, 100_000
QUANTITIES = {"ssb": "SSB", "recruitment": "recruitment", "catch": "catch", "full_f": "F"}
_MAX_PATH_YEARS = 5_000_000
Target = float | Sequence[float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Finding):
    """`ssb`, `recruitment`, `catch`, `full_f` and `fbar` by year, and `landings` and `discards` if the data split them.

    With several fleets, all but the first two also come as `catch_by_fleet` and so on. With several stocks these
    are totals, beside `stock_ssb`, `stock_recruitment` and `stock_catch`.
    """

    title: str
    plug_in: xr.Dataset  # by year: the estimates, with future deviations at their mode, so recruitment is a median
    paths: xr.Dataset  # by path and year
    limit: float | None = None  # of SSB
    problems: tuple[str, ...] = ()
    met: xr.Dataset | None = None  # by year: if the `plug_in` path met its target, and the share of `paths` that did
    assumptions: tuple[str, ...] = ()  # those that are not the default, in words

    def probability_below(self, limit: float) -> xr.DataArray:
        """The share of paths whose SSB is below `limit`, by year."""
        return (self.paths["ssb"] < limit).mean("path")

    @property
    def table(self) -> pd.DataFrame:
        titles = QUANTITIES | {"fbar": "Fbar", "landings": "landings", "discards": "discards"}
        shown = {title: (self.plug_in[name], self.paths[name]) for name, title in titles.items() if name in self.paths}
        for fleet in self.paths.indexes.get("fleet", ()):
            own = (each["catch_by_fleet"].sel(fleet=fleet) for each in (self.plug_in, self.paths))
            shown[f"catch of {fleet}"] = next(own), next(own)
        for at, stock in enumerate(names_in(self.paths)):
            for name in ("ssb", "recruitment", "catch"):
                own = (each[f"stock_{name}"].isel(stock=at) for each in (self.plug_in, self.paths))
                shown[f"{stock}: {titles[name]}"] = next(own), next(own)
        parts = {}
        for title, (plug_in, paths) in shown.items():
            low, median, high = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
            columns = {"plug-in": plug_in, "mean": paths.mean("path"), "median": median, "2.5%": low, "97.5%": high}
            if title == "SSB" and self.limit is not None:
                columns["P(below limit)"] = self.probability_below(self.limit)
            parts[title] = pd.DataFrame(columns, index=self.plug_in["year"].to_index())
        return pd.concat(parts, names=["quantity"])

    @property
    def verdict(self) -> str:
        ssb = self.paths["ssb"].isel(year=-1)
        sentence = (
            f"{self.title}: SSB in {int(ssb['year'])} has median {short(float(ssb.median()))} "
            f"and mean {short(float(ssb.mean()))} over {ssb.size:,} paths."
        )
        if self.limit is not None:
            sentence += f" It is below {short(self.limit)} in {float(self.probability_below(self.limit)[-1]):.1%}."
        return " ".join([sentence, *self.assumptions])

    def summary(self) -> dict[str, Any]:
        """The plug-in path at the top level, and the statistics of the stochastic paths below it."""
        low, median, high = (self.paths.quantile(share, "path") for share in (0.025, 0.5, 0.975))
        statistics = {"mean": self.paths.mean("path"), "median": median, "lower": low, "upper": high}

        def arrays(dataset: xr.Dataset) -> dict[Any, Any]:
            return {name: values.to_numpy() for name, values in dataset.items()}

        risk = None if self.limit is None else self.probability_below(self.limit).to_numpy()
        return {
            "title": self.title,
            "years": self.plug_in["year"].to_numpy(),
            **arrays(self.plug_in),
            **{name: arrays(dataset) for name, dataset in statistics.items()},
            "limit": self.limit,
            "probability_below_limit": risk,
            "target_met": None if self.met is None else arrays(self.met),
            "assumptions": self.assumptions,
            **({"fleets": self.paths["fleet"].to_numpy()} if "fleet" in self.paths.dims else {}),
            **({"stocks": names_in(self.paths)} if "stock" in self.paths.dims else {}),
        }


def project(
    fit: FitLike,
    years: int | None = None,
    *,
    targets: Sequence[YearTarget] | YearTarget | None = None,
    f: Target = None,
    catch: Target = None,
    f_spr: Target = None,
    f_msy: Target = None,
    reference: ReferencePoints | None = None,
    points: Any = None,
    limit: float | None = None,
    posterior: Any = None,
    paths: int = PATHS,
    recent_years: int = RECENT_YEARS,
    recruitment: str | None = None,
    recruitment_years: Sequence[int] | None = None,
    future: Mapping[str, Any] | None = None,
    continued: str | Sequence[str] = (),
    first_year: int | None = None,
    rho: Rho = None,
    seed: int = 0,
) -> Projection:
    """Project the stock, with a target for each year. Without any, the last known F at age goes on.

    Args:
        fit: a fit that converged.
        years: how many. By default one for each in a list of `targets`, or else 3. The last target goes on.
        targets: one a year, such as `{"catch": 9000}`. The others are `landings`, `f`, `fbar`, next year's `ssb`; a
            multiple of an earlier F (`f_last`, `f_recent`, `f_previous`) or of a point (`f_spr`, `f_msy`,
            `f_msy_lower`, `f_msy_upper`, `f_pa`, `f_lim`); and a `rule`, "ices" or "sloped". In place of the number
            may stand one for each fleet, a `HarvestRule`, or a function of SSB.
        f, catch, f_spr, f_msy: in place of `targets`, one kind for all years: a number, or one for each year.
        reference: for `f_spr` and `f_msy`. By default the points at 40% SPR under this projection's conditions.
        points: ICES's, for the targets that need them: the result of `ices_points`, or as `{"fmsy": 0.3}`, in Fbar.
        limit: an SSB to stay above.
        posterior: the paths start from its draws, rather than from the fit's normal approximation.
        paths, seed: how many stochastic paths, and the seed of their random numbers.
        recent_years: how many years' selectivity, weights, maturity and M are averaged.
        recruitment: "model", or the "average", "geometric" mean or "resample" of `recruitment_years`.
        recruitment_years: the first and last, or a longer list. With "model", its deviations go on about them.
        future: `maturity`, `spawning_weight`, `catch_weight` or `natural_mortality`, by age, or by year and age.
            Of several stocks, all but `catch_weight` are by stock, as `{"maturity": {"stock 1": [...]}}`.
        continued: any of "selectivity", "mortality" and "movement" go on at random, rather than as recent averages.
        first_year: by default the year after the data. An earlier one starts from that year's estimated numbers.
        rho: Mohn's rho of SSB, or a retrospective. The starting numbers are divided by 1 + rho.

    Returns:
        The `plug_in` path and the stochastic `paths`, a `table` of both, and whether each target was `met`.

    Example:
        >>> bridge = ssbias.project(ssbias.fit("example"), targets=[{"catch": 3000}, {"f_spr": 0.75}])
        >>> bridge.title
        'Catch = 3,000, then 0.75 × F at 40% SPR'
    """
    fit = converged_fit(fit, "project")
    given = {"targets": targets, "f": f, "catch": catch, "f_spr": f_spr, "f_msy": f_msy}
    if len(kinds := [name for name, target in given.items() if target is not None]) > 1:
        raise InputError(f"A projection has one target, but got {' and '.join(kinds)}. To mix them, use targets alone.")
    yearly = listed({"f_last": 1} if targets is None else targets)
    if years is None:
        years = len(yearly) if isinstance(targets, Sequence) and yearly else YEARS
    check_size(years, paths, limit)
    check_memory(fit.model, years, paths)
    assumed = Assumptions(
        recent_years=recent_years,
        recruitment=recruitment,
        recruitment_years=recruitment_years,
        future=future,
        continued=continued,
        first_year=first_year,
        rho=rho,
    )
    forecast = Forecast(fit, assumed, years, paths, posterior, seed)
    benchmarks = Benchmarks(forecast, reference, official_points(points))
    reader = benchmarks.reader
    if kinds and targets is None:
        amounts = by_future_year(kind := kinds[0], given[kind], years)  # type: ignore[arg-type]
        aims = reader.read_all([{kind: amount} for amount in amounts], years)
        title = reader.title(kind, ", ".join(f"{each:,.6g}" for each in (amounts if np.ptp(amounts) else amounts[:1])))
    else:
        title = title_of(aims := reader.read_all(yearly, years))
    plug_in, ((drawn,), lost) = forecast.plug_in(aims), forecast.drawn([aims])
    problems = (*forecast.problems, *benchmarks.problems, *lost, *shortfalls(aims, plug_in, drawn))
    met = xr.Dataset({"plug_in": plug_in["met"], "paths": drawn["met"].mean("path")})
    words = tuple(forecast.assumed.in_words(fit.model))
    return Projection(title, plug_in.drop_vars("met"), drawn.drop_vars("met"), limit, problems, met, words)


def check_size(years: int, paths: int, limit: float | None) -> None:
    check_count("years", years, 1, MAX_YEARS)
    check_count("paths", paths, 1, min(MAX_PATHS, _MAX_PATH_YEARS // years))
    if limit is not None:
        check_between("limit", limit, 0, np.inf)


def check_memory(model: Model, years: int, paths: int) -> None:
    """A path has its start, and each year's shocks and results. Each is copied a few times."""
    parts = len(model.stock.fleets) + len(stock_names(model))
    values = len(model.catalogue.labels) + years * (noise_rows(model.joint) + len(QUANTITIES) * parts)
    require_room(paths, 4 * FLOAT_BYTES * values, f"paths of {years} years")


def by_future_year(name: str, given: Target, years: int) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), years)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or one for each of the {years} years, not {given!r}.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must be finite and 0 or more, not {given!r}.")
    return values
