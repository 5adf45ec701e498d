"""What the variables of fits and posteriors are, and their units, as attributes that netCDF tools show."""

import xarray as xr

from ssbias.model.model import Model

_BIOMASS, _NUMBERS, _RATE = "biomass", "numbers", "per year"
_MEANINGS = {
    "year": ("Year", ""),
    "age": ("Age", "years"),
    "ssb": ("Spawning stock biomass", _BIOMASS),
    "recruitment": ("Recruitment at age {first_age}", _NUMBERS),
    "fbar": ("Mean fishing mortality at {fbar_ages}", _RATE),
    "recruitment_deviation": ("Deviation of log recruitment from its expectation", ""),
    "bias_fraction": ("Share b of the lognormal correction to recruitment", ""),
    "numbers": ("Numbers at the start of the year", _NUMBERS),
    "fishing_mortality": ("Fishing mortality of all fleets", _RATE),
    "natural_mortality": ("Natural mortality", _RATE),
    "selectivity": ("Selectivity", ""),
    "catchability": ("Catchability", ""),
    "catch_at_age": ("Predicted catch at age", _NUMBERS),
    "predicted_at_age": ("Predicted catch or index at age, in numbers", ""),
    "observed_at_age": ("Observed catch or index at age, in numbers", ""),
    "predicted_total": ("Predicted catch or index, as `series_unit` says", ""),
    "observed_total": ("Observed catch or index, as `series_unit` says", ""),
}


def described(dataset: xr.Dataset, model: Model) -> xr.Dataset:
    """With `long_name`, and `units` where a variable has them. Data say only whether amounts are weights or numbers."""
    stock, given, dataset = model.stock, model.options.data.units, dataset.copy()
    youngest, oldest = stock.fbar_ages
    facts = {
        "first_age": stock.first_age,
        "fbar_ages": f"age {oldest}" if youngest == oldest else f"ages {youngest} to {oldest}",
    }
    for name in dataset.variables:
        if meaning := _meaning(str(name)):
            units = {_BIOMASS: given.biomass or "weight", _NUMBERS: given.numbers or "numbers"}.get(
                meaning[1], meaning[1]
            )
            dataset[name].attrs = {"long_name": meaning[0].format(**facts)} | ({"units": units} if units else {})
    if "series" in dataset.dims:
        dataset.coords["series_unit"] = (
            "series",
            ["weight" if each.total_in_weight else "numbers" for each in stock.series],
        )
    return dataset


def _meaning(name: str) -> tuple[str, str] | None:
    if name in _MEANINGS:
        return _MEANINGS[name]
    for suffix, pattern in (("_log_se", "Standard error of the log of {}"), ("_se", "Standard error of {}")):
        if name.endswith(suffix):
            return pattern.format(name.removesuffix(suffix)), ""
    first, _, rest = name.partition("_")
    if first in ("stock", "region") and rest in _MEANINGS:
        return f"{_MEANINGS[rest][0]}, by {first}", _MEANINGS[rest][1]
    if rest == "mean" and first in _MEANINGS:
        return f"{_MEANINGS[first][0]}, as a mean over the random effects", _MEANINGS[first][1]
    return (f"Latent value of covariate {rest}", "") if first == "covariate" and rest.isdecimal() else None
