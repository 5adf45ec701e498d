"""Projections: WHAM's plug-in path, and stochastic paths from a fit or a posterior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from ssbias.assessment import draws
from ssbias.assessment.advice.biology import LifeHistory
from ssbias.assessment.advice.interim import Interim
from ssbias.assessment.advice.paths import MAX_F, Harvest, Shocks, run_paths
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.advice.reference_points import ReferencePoints, reference_points
from ssbias.assessment.finding import Finding, check_between, check_count, converged_fit, generator, short
from ssbias.errors import InputError
from ssbias.inference.result import Fit
from ssbias.memory import FLOAT_BYTES, require_room
from ssbias.model.model import Model
from ssbias.model.regions.refusal import require_one_stock

YEARS, PATHS = 3, 1000
MAX_YEARS, MAX_PATHS = 500, 100_000
QUANTITIES = {"ssb": "SSB", "recruitment": "recruitment", "catch": "catch", "full_f": "F"}
_MAX_PATH_YEARS = 5_000_000
Target = float | Sequence[float] | None


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Finding):
    """`ssb`, `recruitment`, `catch`, `full_f` and `fbar` in the years after the data."""

    title: str
    plug_in: xr.Dataset  # by year: the estimates, with future deviations at their mode, so recruitment is a median
    paths: xr.Dataset  # by path and year
    limit: float | None = None  # of SSB
    problems: tuple[str, ...] = ()

    def probability_below(self, limit: float) -> xr.DataArray:
        """The share of paths whose SSB is below `limit`, by year."""
        return (self.paths["ssb"] < limit).mean("path")

    @property
    def table(self) -> pd.DataFrame:
        parts = {}
        for name, title in QUANTITIES.items():
            low, median, high = np.quantile(self.paths[name], [0.025, 0.5, 0.975], axis=0)
            columns = {"plug-in": self.plug_in[name], "mean": self.paths[name].mean("path"), "median": median}
            columns |= {"2.5%": low, "97.5%": high}
            if name == "ssb" and self.limit is not None:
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
        if self.limit is None:
            return sentence
        return f"{sentence} It is below {short(self.limit)} in {float(self.probability_below(self.limit)[-1]):.1%}."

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
        }


def project(
    fit: Any,
    years: int = YEARS,
    *,
    f: Target = None,
    catch: Target = None,
    f_spr: Target = None,
    f_msy: Target = None,
    reference: ReferencePoints | None = None,
    limit: float | None = None,
    posterior: Any = None,
    paths: int = PATHS,
    recent_years: int = RECENT_YEARS,
    seed: int = 0,
) -> Projection:
    """Project at the last known F, or at one of `f`, `catch`, `f_spr` and `f_msy`: a number, or one for each year.

    The last two multiply the F at X% SPR or at MSY of `reference`, by default `reference_points(fit)`. The paths start
    from draws of the fit's normal approximation, or of `posterior`. `limit` is an SSB to stay above.
    """
    fit, rng = converged_fit(fit, "project"), generator(seed)
    require_one_stock(fit.model, "Projections")
    check_size(years, paths, limit)
    check_memory(fit.model, years, paths)
    recent = Recent.of(fit.model, recent_years)
    targets = {"f": f, "catch": catch, "f_spr": f_spr, "f_msy": f_msy}
    title, harvest = _harvest(fit, years, targets, reference, recent)
    interim = Interim.of(fit)
    joint, schedule, problems = fit.task.problem, LifeHistory.of(fit, recent), [*interim.problems, *recent.problems]
    if posterior is None:
        starts, vague = draws.from_fit(interim.fit, paths, rng)
        problems += (
            [f"The paths hold {'; '.join(vague)} at the estimate, which is too vague to draw from."] if vague else []
        )
    else:
        starts = draws.from_posterior(fit, posterior, paths, rng)

    # The plug-in path runs as path 0, so that one compiled program serves both.
    sizes = len(fit.model.stock.ages), len(fit.model.covariates)
    shocks = Shocks(*(np.insert(rng.standard_normal((paths, years, size)), 0, 0.0, axis=0) for size in sizes))  # type: ignore[arg-type]
    fixed, random = fit.model.split(interim.imposed_on(np.vstack([interim.fit.values, starts])))

    def run(joint: Any, schedule: LifeHistory) -> xr.Dataset:
        results = jax.device_get(run_paths(joint, schedule, harvest, fixed, random, shocks))
        future = fit.model.stock.years[-1] + 1 + np.arange(years)
        return xr.Dataset({name: (("path", "year"), values) for name, values in results.items()}, {"year": future})

    results = run(joint, schedule)
    plug_in = results.isel(path=0)
    if posterior is not None:  # it was sampled with b = 1, whatever the fit's own correction
        results = run(fit.model.joint.with_bias(1.0), schedule._replace(bias=np.float64(1)))  # type: ignore[arg-type]
    drawn = results.isel(path=slice(1, None))
    finite = np.isfinite(drawn.to_dataarray().to_numpy()).all(axis=(0, 2))
    if not finite.all():
        problems.append(f"{(~finite).sum()} of {paths} paths overflowed, and are left out.")
    drawn = drawn.isel(path=finite)
    problems += _shortfalls(harvest, plug_in, drawn) if harvest.is_catch else []
    return Projection(title, plug_in, drawn, limit, tuple(problems))


def check_size(years: int, paths: int, limit: float | None) -> None:
    check_count("years", years, 1, MAX_YEARS)
    check_count("paths", paths, 1, min(MAX_PATHS, _MAX_PATH_YEARS // years))
    if limit is not None:
        check_between("limit", limit, 0, np.inf)


def check_memory(model: Model, years: int, paths: int) -> None:
    """A path has its start, and each year's shocks and results. Each is copied a few times."""
    values = len(model.catalogue.labels) + years * (len(model.stock.ages) + len(QUANTITIES))
    require_room(paths, 4 * FLOAT_BYTES * values, f"paths of {years} years")


def by_future_year(name: str, given: Target, years: int) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), years)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or one for each of the {years} years, not {given!r}.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must be finite and 0 or more, not {given!r}.")
    return values


def _harvest(
    fit: Fit, years: int, targets: dict[str, Target], reference: ReferencePoints | None, recent: Recent
) -> tuple[str, Harvest]:
    given = [name for name, target in targets.items() if target is not None]
    if len(given) > 1:
        raise InputError(f"A projection has one target, but got {' and '.join(given)}.")
    kind = given[0] if given else "last"
    target = by_future_year(kind, targets.get(kind, 0.0), years)
    amount = ", ".join(f"{value:,.6g}" for value in (target if np.ptp(target) else target[:1]))
    last = fit.model.stock.years[recent.last]
    title = {"last": f"F as in {last}", "f": f"F = {amount}", "catch": f"Catch = {amount}"}.get(kind)
    if title is None:
        name, point = _reference_f(kind, reference or reference_points(fit, recent_years=recent.asked))
        title, target = f"F at {name}" if amount == "1" else f"{amount} × F at {name}", target * point
    return title, Harvest(target, np.bool_(kind == "catch"), np.bool_(kind == "last"))  # type: ignore[arg-type]


def _reference_f(kind: str, reference: ReferencePoints) -> tuple[str, float]:
    basis = "msy" if kind == "f_msy" else next(iter(reference.titles))
    if basis not in reference.titles:
        raise InputError("f_msy needs a stock-recruit curve, but recruitment.curve is 'mean'. Use f_spr.")
    if np.isnan(point := float(reference.static["f"].sel(basis=basis))):
        raise InputError(f"Cannot project with {kind}. {' '.join(reference.problems)}")
    return reference.titles[basis], point


def _shortfalls(harvest: Harvest, plug_in: xr.Dataset, paths: xr.Dataset) -> list[str]:
    exhausted, shares = plug_in["full_f"] > MAX_F - 1e-9, (paths["full_f"] > MAX_F - 1e-9).mean("path")
    sentences = []
    if exhausted.any():
        first = int(np.argmax(exhausted.values))
        sentences.append(
            f"A catch of {short(float(harvest.target[first]))} cannot be taken in {int(plug_in['year'][first])}: "
            f"F is capped at {MAX_F:g}, which takes {short(float(plug_in['catch'][first]))} on the plug-in path."
        )
    if shares.max() > 0:
        sentences.append(
            f"The catch falls short at F = {MAX_F:g} in up to {float(shares.max()):.1%} of paths, "
            f"in {int(shares.idxmax())}."
        )
    return sentences
