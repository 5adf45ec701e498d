"""What a user assumes of the years to come, checked and turned into arrays. Points and projections share it."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ssbias.assessment.advice.biology import LifeHistory, Recruits, catch_weight, landed_share
from ssbias.assessment.advice.outlook import Horizon, continuing
from ssbias.assessment.advice.past import numbers_at_home
from ssbias.assessment.advice.recent import RECENT_YEARS, Recent
from ssbias.assessment.advice.regional.future import by_place, leading_axes
from ssbias.assessment.diagnostics.retrospective import Retrospective
from ssbias.assessment.finding import check_between, check_count
from ssbias.data.spans import spans
from ssbias.data.stock import Stock
from ssbias.errors import InputError, suggestion
from ssbias.inference.result import Fit
from ssbias.model.model import Model
from ssbias.model.observations.catch_record import Years
from ssbias.model.options.series_names import find_series

RECRUITMENT = {
    "model": "follows the model's deviations about the average of {}",
    "average": "is the average of {}",
    "geometric": "is the geometric mean of {}",
    "resample": "is resampled from {}",
}
_FIELDS = {"natural_mortality": "natural"} | {name: name for name in ("maturity", "spawning_weight", "catch_weight")}
_PROCESSES = ("selectivity", "mortality", "movement")
Rho = float | Mapping[str, float] | Retrospective | None


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """`project` describes each."""

    recent_years: int = RECENT_YEARS
    recruitment: str | None = None
    recruitment_years: Sequence[int] | None = None
    future: Mapping[str, Any] | None = None
    continued: str | Sequence[str] = ()
    first_year: int | None = None
    rho: Rho = None

    @property
    def method(self) -> str:
        """Of recruitment."""
        method = self.recruitment or ("model" if self.recruitment_years is None else "average")
        if method not in RECRUITMENT:
            raise InputError(f"There is no recruitment '{method}'. {suggestion(str(method), RECRUITMENT)}")
        return method

    @property
    def chooses_recruits(self) -> bool:
        return self.method != "model" or self.recruitment_years is not None

    def life_history(self, fit: Fit) -> LifeHistory:
        # A ramp makes the recruitment parameter the mean, as the full correction does.
        return self.life_history_of(fit.model, fit.method == "penalised" or fit.model.options.bias_correction.process)

    def life_history_of(self, model: Model, corrected: bool) -> LifeHistory:
        stock, method = model.stock, self.method
        switches = self.chooses_recruits, method == "geometric", method == "resample", method == "model"
        parts: Any = (
            *(_of_stocks(stock, name) for name in ("maturity", "spawning_weight")),
            catch_weight(stock),
            landed_share(stock),
            Recent.of(model, self.recent_years).years,
            Recruits(self.recruited(model), *np.array(switches)),  # type: ignore[arg-type]
            {name: by_year[..., -1] for name, by_year in self._given(stock, None).items()},
            np.float64(corrected),
        )
        return LifeHistory(*parts)

    def horizon(self, model: Model, years: int) -> Horizon:
        stock = model.stock
        first = stock.years[-1] + 1 if self.first_year is None else self.first_year
        check_count("first_year", first, stock.first_year + 1, stock.years[-1] + 1)
        continued = (self.continued,) if isinstance(self.continued, str) else tuple(self.continued)
        for name in continued:
            if name not in _PROCESSES:
                raise InputError(f"'{name}' cannot be continued. {suggestion(str(name), _PROCESSES)}")
            if not continuing(model.joint, name):
                raise InputError(f"In this model {name} follows no random process or covariate, so none can continue.")
        if "mortality" in continued and "natural_mortality" in (self.future or {}):
            raise InputError("Natural mortality can continue or be given in future, but not both.")
        arrays: Any = (self._given(stock, years), *np.log1p(self.rhos))
        return Horizon(*arrays, lead=int(stock.years[-1] + 1 - first), continued=tuple(sorted(set(continued))))  # type: ignore[misc]

    @property
    def rhos(self) -> tuple[float, float]:
        """Mohn's rho of SSB and of Fbar."""
        given = self.rho
        if isinstance(given, Retrospective):  # peels that end in closed years have no rho of Fbar
            given = given.rho | {"fbar": float(np.nan_to_num(given.rho["fbar"]))}
            if np.isnan(given["ssb"]):
                raise InputError("No peel of the retrospective converged, so there is no Mohn's rho to adjust for.")
        by_name = given if isinstance(given, Mapping) else {"ssb": 0.0 if given is None else given}
        if "ssb" not in by_name or {*by_name} - {"ssb", "fbar", "recruitment"}:
            raise InputError(f"rho takes that of SSB, {{'ssb': 0.3, 'fbar': -0.2}} or a retrospective, not {given!r}.")
        ssb, fbar = by_name["ssb"], by_name.get("fbar", 0.0)
        for name, rho in (("SSB", ssb), ("Fbar", fbar)):
            check_between(f"Mohn's rho of {name}", rho, -1, np.inf)
        return float(ssb), float(fbar)

    def recruited(self, model: Model) -> Years:
        """By default all years, or the last period if mean recruitment has breaks."""
        years, given = model.stock.years, self.recruitment_years
        if given is None:
            periods = (each.periods for each in numbers_at_home(model.joint) if each.periods is not None)
            return np.all([years >= years[0], *(np.asarray(each)[-1] > 0 for each in periods)], axis=0)
        chosen = items.tolist() if (items := np.asarray(given, dtype=object)).ndim == 1 else []
        if not chosen or not all(isinstance(year, numbers.Integral) for year in chosen):
            raise InputError(f"recruitment_years takes a first and a last year, or a longer list, not {given!r}.")
        is_span = len(chosen) == 2 and not isinstance(given, range)
        if is_span and chosen[0] > chosen[1]:
            raise InputError(f"recruitment_years is {given!r}, but the earlier year must come first.")
        if not np.isin(chosen, years).all():
            raise InputError(f"recruitment_years is {given!r}, but the data run from {years[0]} to {years[-1]}.")
        return np.isin(years, range(chosen[0], chosen[1] + 1) if is_span else chosen)

    def in_words(self, model: Model) -> list[str]:
        """What departs from the model's own recruitment and the recent conditions."""
        sentences, (ssb, fbar) = [], self.rhos
        if self.chooses_recruits:
            years = spans(model.stock.years[self.recruited(model)])
            sentences.append(f"Recruitment {RECRUITMENT[self.method].format(years)}.")
        if self.future:
            sentences.append(f"Future values are given for {', '.join(self.future).replace('_', ' ')}.")
        if ssb or fbar:
            of_f = f", and the last F by {1 + fbar:.3g}" if fbar else ""
            sentences.append(f"For Mohn's rho, the starting numbers are divided by {1 + ssb:.3g}{of_f}.")
        return sentences

    def _given(self, stock: Stock, years: int | None) -> dict[str, np.ndarray]:
        """By field of `Biology`, with the year last and NaN where nothing is given. Without `years`, the last alone."""
        if not isinstance(future := {} if self.future is None else self.future, Mapping):
            raise InputError(f"future takes tables by name, as {{'maturity': [0, 0.5, 1]}}, not {future!r}.")
        shape = len(stock.ages), 1 + (years or 0)
        tables = {field: np.full((*leading_axes(stock, name), *shape), np.nan) for name, field in _FIELDS.items()}
        tables["catch_weight"] = np.full((len(stock.fleets), *shape), np.nan)
        for name, given in future.items():
            if name not in _FIELDS:
                raise InputError(f"future has no '{name}'. {suggestion(str(name), _FIELDS)}")
            if name != "catch_weight":
                for place, own in by_place(stock, name, given):
                    tables[_FIELDS[name]][place] = _table(name, own, len(stock.ages), years)
                continue
            if not any(fleet.total_in_weight for fleet in stock.fleets):
                raise InputError("future has a catch_weight, but this stock's catches are in numbers.")
            for fleet, own in (given if isinstance(given, Mapping) else {"fleets": given}).items():
                if max(places := find_series(stock, str(fleet), "future.catch_weight")) >= len(stock.fleets):
                    raise InputError(f"future.catch_weight names '{fleet}', which is not a fleet.")
                tables[name][places] = _table(name, own, len(stock.ages), years)
        return tables


def _of_stocks(stock: Stock, name: str) -> np.ndarray:
    """By age and year."""
    if not stock.structure:
        return getattr(stock, name).T
    return np.array([getattr(each, name).T for each in stock.structure.stocks])


def _table(name: str, given: Any, ages: int, years: int | None) -> np.ndarray:
    """The last row goes on."""
    try:
        rows = np.array(given, dtype=float, ndmin=2) * (1 if np.ndim(given) else np.ones(ages))
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != ages or not len(rows):
        raise InputError(f"future.{name} needs a value for each of the {ages} ages, or a row of them for each year.")
    allowed = {"maturity": ((rows >= 0) & (rows <= 1), "from 0 to 1"), "natural_mortality": (rows > 0, "above 0")}
    valid, wanted = allowed.get(name, (rows >= 0, "0 or more"))
    if not (valid := valid & np.isfinite(rows)).all():
        raise InputError(f"future.{name} must be {wanted}, but has {rows[~valid][0]:g}.")
    if not rows.any(axis=1).all():
        raise InputError(f"future.{name} is 0 at every age.")
    return rows[[-1] if years is None else np.arange(years + 1).clip(max=len(rows) - 1)].T
