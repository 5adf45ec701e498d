"""The rows of a table of catch scenarios: their targets, and what each gives."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.assessment.advice.advice_year import AdviceYear
from ssbias.assessment.advice.benchmarks import OFFICIAL, Benchmarks
from ssbias.assessment.advice.shortfalls import shortfalls
from ssbias.assessment.advice.targets import Aim, YearTarget
from ssbias.errors import InputError

BIOMASSES = ("blim", "bpa", "btrigger")
_RATES = {"fmsy": "f_msy", "fmsy_lower": "f_msy_lower", "fmsy_upper": "f_msy_upper", "fpa": "f_pa", "flim": "f_lim"}
Rows = dict[str, tuple[str, YearTarget]]  # by key: a title and a target


class AdviceSheet(NamedTuple):
    """Its rows differ only in the target of the year of advice."""

    timing: AdviceYear
    benchmarks: Benchmarks

    def plan(self, target: YearTarget) -> list[Aim]:
        return self.timing.plan(self.benchmarks.reader, target)

    def plug_in(self, target: YearTarget) -> xr.Dataset:
        return self.benchmarks.forecast.plug_in(self.plan(target))

    def tabulate(self, rows: Rows, previous: float) -> tuple[pd.DataFrame, list[str]]:
        step, blim = self.timing.step, self.benchmarks.official.get("blim", np.nan)
        results = [self.plug_in(target) for _, target in rows.values()]
        taken = (each.get("catch_by_fleet", each["catch"])[step].to_numpy().tolist() for each in results)
        drawn, problems = self.benchmarks.forecast.drawn([self.plan({"catch": catch}) for catch in taken])
        table = {}
        for (key, (title, target)), result, paths in zip(rows.items(), results, drawn, strict=True):
            risk = float((paths["ssb"][:, -1] < blim).mean()) if blim > 0 else np.nan
            met = bool(result["met"][step]) or key == "msy_rule"  # whose answer may be a catch of 0
            table[key] = {"title": title} | _row(result, step, previous) | {"risk": risk, "met": met}
            problems += [f"{title}: {why}" for why in shortfalls([self.plan(target)[step]], result.isel(year=[step]))]
        return pd.DataFrame.from_dict(table, orient="index").rename_axis("scenario"), problems

    def overfishing(
        self, official: Mapping[str, float], p_star: float, cv: float | None
    ) -> tuple[Rows, float, list[str]]:
        """The OFL and the ABC, the sd of log OFL, and any problem."""
        try:
            basis, target = self._limit(official)
        except InputError as error:
            return {}, np.nan, [f"There is no OFL. {error}"]
        if cv:
            sigma, problems = float(np.sqrt(np.log1p(cv**2))), []
        else:
            (paths,), _ = self.benchmarks.forecast.drawn([self.plan(target)])
            sigma = float(np.log(paths["catch"][:, self.timing.step]).std())
            problems = [
                f"The ABC allows only for the paths' spread of log OFL ({sigma:.2f}), which takes the model and its "
                "reference point as true. To allow for more, give ofl_cv."
            ]
        abc = float(self.plug_in(target)["catch"][self.timing.step]) * np.exp(sigma * NormalDist().inv_cdf(p_star))
        return (
            {"ofl": (f"OFL, at {basis}", target), "abc": (f"ABC, at P* = {p_star:g}", {"catch": abc})},
            sigma,
            problems,
        )

    def _limit(self, official: Mapping[str, float]) -> tuple[str, YearTarget]:
        """ICES's own Fmsy is capped for precaution, so it is no limit unless the user gave it."""
        if "fofl" in official:
            return f"F = {official['fofl']:g}", {"f": official["fofl"]}
        if "fmsy" in official:
            return "Fmsy", {"fbar": official["fmsy"]}
        reference = self.benchmarks.reference
        name = "f_msy" if "msy" in reference.existing else "f_spr"
        point = Benchmarks(self.benchmarks.forecast, reference, {}).find(name, self.timing.step)
        return point.title.removeprefix("F at "), {"f": point.value}


def ices_rows(known: Mapping[str, float], year: int, year_of_f: int, previous: float) -> Rows:
    rows: Rows = {"msy_rule": ("ICES MSY rule", {"rule": "ices"})} if {"fmsy", "blim", "btrigger"} <= {*known} else {}
    rows |= {name: (f"F = {OFFICIAL[name]}", {kind: 1}) for name, kind in _RATES.items() if name in known}
    rows["zero"] = "F = 0", {"f": 0}
    rows["status_quo"] = f"F as in {year_of_f}", {"f_previous": 1}
    rows["rollover"] = "Rollover", {"catch": previous}
    return rows | {
        name: (f"SSB {year + 1} = {OFFICIAL[name]}", {"ssb": known[name]}) for name in BIOMASSES if name in known
    }


def _row(path: xr.Dataset, step: int, previous: float) -> dict[str, float]:
    now, next_ssb = path.isel(year=step), float(path["ssb"][step + 1])
    row = {name: float(now[name]) for name in ("catch", "landings", "discards") if name in now}
    row |= {
        f"catch of {fleet}": float(now["catch_by_fleet"].sel(fleet=fleet)) for fleet in now.indexes.get("fleet", ())
    }
    row |= {name: float(now[name]) for name in ("fbar", "full_f", "ssb")} | {"next_ssb": next_ssb}
    row |= {
        f"next_ssb of {each}": float(path["stock_ssb"].sel(stock=each)[step + 1])
        for each in path.indexes.get("stock", ())
    }
    advice_change = 100 * (row["catch"] / previous - 1) if previous else np.nan
    return row | {"ssb_change": 100 * (next_ssb / row["ssb"] - 1), "advice_change": advice_change}
