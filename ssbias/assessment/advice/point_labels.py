"""Reference points and status, from the logs that `all_points` gives to datasets by basis, year and stock."""

import numpy as np
import xarray as xr

from ssbias.assessment.advice.points import NAMES, STOCK_NAMES
from ssbias.assessment.advice.recent import Recent
from ssbias.engine.uncertainty import Estimate
from ssbias.inference.labelling import place_coordinates
from ssbias.model.model import Model
from ssbias.model.parameters.links import from_log, is_nothing

_AXES = ("year", "basis", "stock")


def labelled_points(
    model: Model, recent: Recent, spr: float, estimate: Estimate
) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset]:
    """The static points, the annual ones, and the status."""
    value, error, _ = estimate
    kinds = {"": NAMES} | ({"stock_": STOCK_NAMES} if "stock_points" in value else {})
    bases = np.array([f"spr{spr:g}", "msy"][: value["points"].shape[1]], dtype=object)
    coordinates = {"basis": bases} | (place_coordinates(model, "stock") if "stock_" in kinds else {})

    def labelled(key: str) -> xr.Dataset:
        variables = dict[str, tuple[tuple[str, ...], np.ndarray]]()
        for kind, names in kinds.items():
            logs, errors = (np.moveaxis(each[kind + key], 2, 0) for each in (value, error))
            errors = np.select([np.isnan(logs), is_nothing(logs)], [np.nan, 0.0], errors)
            for name, own, se in zip(names, logs, errors, strict=False):
                variables |= {name: (_AXES[: own.ndim], from_log(own)), f"{name}_log_se": (_AXES[: own.ndim], se)}
        return xr.Dataset(variables, coordinates).transpose("basis", ...)

    points, years = labelled("points"), {"year": model.stock.years}
    static, annual = points.isel(year=-1), points.isel(year=slice(-1)).assign_coords(years)
    record, ratios = recent.record, labelled("status").assign_coords(years)
    # A year has no points of its own without fishing or the fleets' shares of it, and no status without a catch.
    has_pattern = ~record.closed_years & (record.known_years | (len(record.unknown) == 1))
    _blank(ratios, "f", xr.DataArray(recent.years.known, dims="year"))
    for kind in kinds:
        # Later data pin down the SSB of an earlier gap.
        _blank(ratios, f"{kind}ssb", xr.DataArray(~record.final_gap, dims="year") & (static[f"{kind}ssb"] > 0))
        both = xr.DataArray(of_sum := error[f"{kind}status_sum"], dims=_AXES[: of_sum.ndim]) ** 2
        f_se, ssb_se = (ratios[f"{name}_log_se"].where(lambda se: se > 0) for name in ("f", f"{kind}ssb"))
        ratios[f"{kind}correlation"] = (-(f_se**2 + ssb_se**2 - both) / (2 * f_se * ssb_se)).clip(-1, 1)
    return static, annual.where(xr.DataArray(has_pattern, dims="year")), ratios


def _blank(ratios: xr.Dataset, name: str, is_defined: xr.DataArray) -> None:
    for each in (name, f"{name}_log_se"):
        ratios[each] = ratios[each].where(is_defined)
