"""What each method makes of σ_R, recruitment and SSB, in one form."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.inference.by_draw import SAMPLE
from ssbias.inference.by_stock import of_stock, place_of, truth_of
from ssbias.inference.labelling import Z95, short
from ssbias.inference.ramp import RampFit
from ssbias.inference.result import Fit
from ssbias.model.model import Model
from ssbias.model.parameters.labels import Label

TITLES = {
    "laplace_off": "Laplace, correction off",
    "laplace_on": "Laplace, correction on",
    "ramp": "Penalised, bias ramp",
    "mcmc": "MCMC, b = 1",
}
# With the fits that lead from one method to the next, a change at a time.
ALL_TITLES = TITLES | {"laplace_ml": "Laplace, on, without REML", "laplace_priors": "Laplace, on, MCMC's priors"}
_PARAMETERS, _SERIES = ("sigma_rec", "mean_recruitment"), ("ssb", "recruitment")
_BOUNDS = ["estimate", "lower", "upper"]


class Outcome(NamedTuple):
    converged: bool
    problems: list[str]
    estimates: xr.Dataset  # with 95% intervals, along `bound`

    @classmethod
    def of_fit(cls, fitted: Fit, stock: int | None = None) -> "Outcome":
        labels = [Label(name, **place_of(stock)) for name in _PARAMETERS]
        parameters = fitted.parameters.reindex(labels)[_BOUNDS].set_axis(_PARAMETERS)
        spread = xr.DataArray([0, -Z95, Z95], dims="bound")
        series = of_stock(fitted.series if fitted.converged else fitted.series * np.nan, stock)
        estimates = xr.Dataset(
            {name: ("bound", row.to_numpy()) for name, row in parameters.iterrows()}
            | {name: np.exp(spread * series[f"{name}_log_se"]) * series[name] for name in _SERIES},
            {"bound": _BOUNDS},
        )
        return cls(fitted.converged, list(fitted.problems), estimates.where(fitted.converged))

    @classmethod
    def of_ramp(cls, ramp: RampFit) -> "Outcome":
        outcome = cls.of_fit(ramp.fit, ramp.stock)
        if not ramp.stocks:
            outcome.estimates["sigma_rec"] = ("bound", [ramp.sigma_rec, *ramp.interval])
        return outcome

    @classmethod
    def of_draws(cls, draws: xr.Dataset, held: xr.Dataset) -> "Outcome":
        """Medians. A parameter that is fixed or absent, or that has a value for each stock, is as in `held`."""
        sampled = draws[[name for name in held if name in draws and f"{name}_element" not in draws.dims]]
        quantiles = sampled.quantile([0.5, 0.025, 0.975], SAMPLE).rename(quantile="bound").assign_coords(bound=_BOUNDS)
        return cls(bool(draws.attrs["converged"]), json.loads(draws.attrs["problems"]), held.assign(quantiles))

    def last(self, quantity: str, bound: str = "estimate") -> float:
        """A parameter, or the last year of a series."""
        return float(self.estimates[quantity].sel(bound=bound).isel(year=-1, missing_dims="ignore"))

    def interval(self, quantity: str) -> str:
        """That of `last`, in words. It is empty for a parameter on a bound."""
        lower, upper = self.last(quantity, "lower"), self.last(quantity, "upper")
        return f"{short(lower)} to {short(upper)}" if np.isfinite(upper) else ""


def tabulate(outcomes: Mapping[str, Outcome], model: Model, stock: int | None = None) -> pd.DataFrame:
    rows = {}
    for method, (converged, _, estimates) in outcomes.items():
        label = ALL_TITLES[method] if converged else f"{ALL_TITLES[method]} (NOT CONVERGED)"
        shown = estimates.where(converged)
        best = {str(name): values.to_numpy() for name, values in shown.sel(bound="estimate").items()}
        rows[label] = [*shown["sigma_rec"].values, *_headline(best)]
    if model.truth:
        truth = dict.fromkeys(_PARAMETERS, np.array(np.nan)) | truth_of(model.truth, stock)  # a curve has no mean
        rows["Truth"] = [truth["sigma_rec"], np.nan, np.nan, *_headline(truth)]
    last = model.stock.years[-1]
    columns = ["σ_R", "2.5%", "97.5%", "R parameter", "average R", f"R {last}", f"SSB {last}"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns, dtype=float).rename_axis("method")


def _headline(values: Mapping[str, np.ndarray]) -> list[np.ndarray]:
    return [values["mean_recruitment"], values["recruitment"].mean(), values["recruitment"][-1], values["ssb"][-1]]
