"""One panel or table for each stock or region. A model with one of each has one, and its name is empty."""

import itertools

import xarray as xr

from ssbias.inference.by_stock import of_stock, stock_names
from ssbias.inference.result import Fit

Stocks = dict[int | None, str]  # names, by what `of_stock` takes


def stocks_of(fit: Fit) -> Stocks:
    return dict(enumerate(stock_names(fit.model))) or {None: ""}


def estimated(fit: Fit, stock: int | None = None) -> xr.Dataset:
    """Its series, up to the last year whose data were not all left out."""
    return of_stock(fit.series.isel(year=fit.series["ssb"].notnull().values), stock)


def by_place(values: xr.DataArray) -> dict[str, xr.DataArray]:
    """By names such as `Cod in North`. Places where all is 0 or missing are left out."""
    dimensions = [name for name in ("stock", "region") if name in values.dims]
    places = {}
    for position in itertools.product(*(range(values.sizes[name]) for name in dimensions)):
        own = values.isel(dict(zip(dimensions, position, strict=True)))
        if not dimensions or own.fillna(0).any():
            places[" in ".join(own[f"{name}_name"].item() for name in dimensions if values.sizes[name] > 1)] = own
    return places


def titled(title: str, place: str) -> str:
    return f"{title}: {place}" if place else title
