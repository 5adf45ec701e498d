"""The content of a fit's `summary.json`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ssbias.inference.by_stock import BY_STOCK

if TYPE_CHECKING:
    from ssbias.inference.result import Fit

SUMMARY_VERSION = 1


def summary_of(fit: "Fit") -> dict[str, Any]:
    return {
        "format_version": SUMMARY_VERSION,
        "model": fit.model.name,
        "method": fit.method,
        "converged": fit.converged,
        "problems": fit.problems,
        "notes": fit.notes,
        "agreement": fit.agreement and asdict(fit.agreement),
        "nll": fit.nll,
        "aic": fit.aic,
        "n_fixed": fit.n_fixed,
        "n_random": fit.n_random,
        "max_gradient": fit.max_gradient,
        "parameters": fit.parameters["estimate"].to_dict(),
        "parameter_se": fit.parameters["se"].to_dict(),
        "years": fit.model.stock.years,
        **_by_year(fit.series, "ssb", "recruitment", "fbar"),
        **_by_place(fit),
    }


def _by_place(fit: "Fit") -> dict[str, Any]:
    if not (structure := fit.model.stock.structure):
        return {}
    stocks = [{"name": each.name} | _by_year(fit.series_of(each.name), *BY_STOCK) for each in structure.stocks]
    fbar = zip(structure.regions, fit.series["region_fbar"].to_numpy(), strict=True)
    return {"stocks": stocks, "regions": [{"name": name, "fbar": own} for name, own in fbar]}


def _by_year(series: xr.Dataset, *names: str) -> dict[str, np.ndarray]:
    wanted = [*(name + suffix for name in names for suffix in ("", "_log_se")), *(f"{name}_mean" for name in names)]
    return {name: series[name].to_numpy() for name in wanted if name in series}
