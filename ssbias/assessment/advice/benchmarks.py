"""The reference points that targets may name: a fit's own, or ICES's, which the user may give."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ssbias.assessment.advice.forecast import Forecast
from ssbias.assessment.advice.past import exploited
from ssbias.assessment.advice.points import yearly_f
from ssbias.assessment.advice.reference_points import ReferencePoints, points_under
from ssbias.assessment.advice.targets import Benchmark, TargetReader
from ssbias.assessment.finding import check_between
from ssbias.data.spans import spans
from ssbias.errors import InputError, suggestion

OFFICIAL = {
    "fmsy": "Fmsy",
    "fmsy_lower": "Fmsy lower",
    "fmsy_upper": "Fmsy upper",
    "fpa": "Fpa",
    "flim": "Flim",
    "blim": "Blim",
    "bpa": "Bpa",
    "btrigger": "MSY Btrigger",
    "fofl": "F of the OFL",
}
_SPR = 40


def official_points(given: Any) -> dict[str, float]:
    """From a mapping, in which `MSY Btrigger` and `f_msy` are understood too, or from the result of `ices_points`."""
    if isinstance(found := getattr(given, "values", None), dict):
        return {name: value for name, value in found.items() if name in OFFICIAL and np.isfinite(value)}
    if not isinstance(given := {} if given is None else given, Mapping):
        wanted = "the result of ices_points, or {'fmsy': 0.3, 'blim': 1e5}"
        raise InputError(f"points takes {wanted}, not a {type(given).__name__}.")
    points = {}
    for name, value in given.items():
        if (key := _key(name)) is None:
            raise InputError(f"There is no reference point '{name}'. {suggestion(str(name), OFFICIAL)}")
        check_between(f"The reference point {name}", value, 0, np.inf)
        points[key] = float(value)
    for rising in (("blim", "bpa"), ("blim", "btrigger"), ("fmsy_lower", "fmsy"), ("fmsy", "fmsy_upper")):
        if {*rising} <= {*points} and points[rising[0]] > points[rising[1]]:
            low, high = (f"{OFFICIAL[name]} ({points[name]:,.6g})" for name in rising)
            raise InputError(f"{low} cannot be above {high}.")
    return points


@dataclass(frozen=True, eq=False)
class Benchmarks:
    forecast: Forecast
    given: ReferencePoints | None
    official: Mapping[str, float]

    def __post_init__(self) -> None:
        if not isinstance(self.given, ReferencePoints | None):
            raise InputError("reference takes the result of reference_points. ICES's points are given as `points`.")

    @functools.cached_property
    def reference(self) -> ReferencePoints:
        return self.given or points_under(self.forecast.fit, self.forecast.assumed, _SPR)

    @property
    def problems(self) -> list[str]:
        if not (self.given and self.given.recruitment_years) or self.forecast.assumed.chooses_recruits:
            return []
        return [
            f"The reference points use the recruits of {spans(self.given.recruitment_years)}, but the projection "
            "uses the model's. For the same in both, give it recruitment_years too."
        ]

    @functools.cached_property
    def reader(self) -> TargetReader:
        fit = self.forecast.fit
        return TargetReader(fit.model.stock, self.forecast.recent.last_year, self.find, float(fit.series["ssb"].max()))

    def find(self, name: str, step: int) -> Benchmark:
        if (key := _key(name)) and key in self.official:
            measure = "full_f" if key == "fofl" else "fbar" if key.startswith("f") else "ssb"
            return Benchmark(OFFICIAL[key], self.official[key], measure)
        if name not in ("f_spr", "f_msy", "ssb_spr"):
            wanted = OFFICIAL[str(key)]
            raise InputError(f"This target needs {wanted}. Give points=ssbias.ices_points(fit), or the official ones.")
        is_msy, assumed = name == "f_msy", self.forecast.assumed
        if is_msy and not exploited((model := self.forecast.fit.model).joint).has_msy:
            curve = model.options.recruitment.curve
            lack = " for every stock" if model.options.stocks else f", but recruitment.curve is '{curve}'"
            raise InputError(f"f_msy needs a stock-recruit curve{lack}. Use f_spr, or give points.")
        if name != "ssb_spr" and not self.given and (assumed.future or assumed.continued):
            title, value = "MSY" if is_msy else f"{_SPR}% SPR", self._yearly[step, int(is_msy)]
            reasons = f"There is no F at {title} under the conditions of {self.forecast.years[step]}."
        else:
            if is_msy and "msy" not in self.reference.titles:
                raise InputError("f_msy needs an F at MSY, but the reference points that were given have none.")
            basis, title = list(self.reference.titles.items())[is_msy]
            value = self.reference.static[name.partition("_")[0]].sel(basis=basis)
            reasons = " ".join(self.reference.problems)
        if np.isnan(value):
            raise InputError(f"Cannot project with {name}. {reasons}")
        return Benchmark(f"F at {title}", float(value), "full_f")

    @functools.cached_property
    def _yearly(self) -> np.ndarray:
        """As in WHAM, the points follow conditions that are not the recent ones."""
        stock, _, years = self.forecast.central
        plug_in = jax.tree.map(lambda by_path: by_path[0], jax.device_get(years))
        return np.asarray(yearly_f(stock, plug_in, np.float64(_SPR / 100)))  # type: ignore[arg-type]


def _key(name: Any) -> str | None:
    def plain(text: str) -> str:
        return "".join(filter(str.isalnum, text.lower()))

    return next((key for key, title in OFFICIAL.items() if plain(str(name)) in (plain(key), plain(title))), None)
