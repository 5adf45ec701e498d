"""The sections of a report that need only a fit."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from ssbias.assessment.diagnostics.retrospective import QUANTITIES
from ssbias.display import Verdict
from ssbias.inference.by_stock import BY_STOCK
from ssbias.inference.labelling import Z95
from ssbias.inference.result import Fit
from ssbias.model.options.stored import shareable
from ssbias.report import fit_pictures as pictures
from ssbias.report import likelihood
from ssbias.report.page import Block, Box, Checklist, PageTable, Sections, aligned, settings_and_versions, unless_empty
from ssbias.report.places import by_place, estimated, stocks_of, titled
from ssbias.report.population import numbers_of
from ssbias.report.stock import model_pictures

_RANDOM = {
    "none": "recruits as fixed effects",
    "rec": "random recruitment",
    "rec+1": "random recruitment and survival",
}


def fit_sections(fit: Fit) -> Sections:
    settings = settings_and_versions(shareable(fit.model.options))
    if not fit.converged:
        failed = Checklist([Verdict("NOT CONVERGED, so there are no estimates and no advice.", False)])
        return {"Verdict": [failed, Box(fit.problems, caution=True)], "Data": data(fit), "Settings": settings}
    return {
        "Verdict": [
            description(fit),
            Checklist(verdicts(fit)),
            Box(fit.problems, caution=True),
            *pictures.estimates(fit).values(),
        ],
        "Data": data(fit),
        "Fits to data": fits_to_data(fit),
        "Numbers and F": [*pictures.at_age(fit).values(), *_by_year(fit)],
        "Selectivity": [*pictures.selectivity(fit).values()],
        "Other processes": [*pictures.processes(fit).values()],
        "Recruitment": [*pictures.recruitment(fit).values()],
        "Likelihood": _likelihood(fit),
        "Parameters": _parameters(fit),
        "Settings": settings,
    }


def verdicts(fit: Fit) -> list[Verdict]:
    """That it converged, and whether it agrees with the program that it was read from."""
    method, score = ("Laplace", f", and an AIC of {fit.aic:,.2f}") if fit.method == "laplace" else ("penalised", "")
    effects = f"{fit.n_fixed:,} fixed and {fit.n_random:,} random effects"
    converged = f"The {method} fit converged, to a gradient of {fit.max_gradient:.0e}. It has {effects}{score}."
    return [Verdict(converged, True), *([Verdict(str(fit.agreement), fit.agreement.agrees)] if fit.agreement else [])]


def description(fit: Fit) -> str:
    stock, options = fit.model.stock, fit.model.options
    walk = " F at age is a random walk." * fit.model.joint.fleets.is_random
    switches = [name for name, on in options.bias_correction.model_dump().items() if on is True]
    parts = f" It has {stock.structure}." if stock.structure else ""
    random = " or ".join(dict.fromkeys(_RANDOM[each.random] for each in numbers_of(fit.model.joint)))
    return (
        f"The model covers {stock.years[0]} to {stock.years[-1]} and ages {stock.ages[0]} to {stock.ages[-1]}, with "
        f"{random}.{walk}{parts} Bias correction: {', '.join(switches) or 'off'}."
    )


def data(fit: Fit) -> list[Block]:
    notes = pd.DataFrame({"note": fit.model.notes})
    return [
        *model_pictures(fit.model).values(),
        *unless_empty(notes, "What was assumed or ignored in reading the data."),
    ]


def fits_to_data(fit: Fit) -> list[Block]:
    return [*pictures.observations(fit).values()]


def about_fit(fit: Fit) -> list[Block]:
    return [fit.heading(), *_parameters(fit), _by_year(fit)[0], *(f"Note: {note}" for note in fit.notes)]


def _by_year(fit: Fit) -> list[Block]:
    series, caption = estimated(fit), "Estimates by year, with 95% intervals"
    tables = {caption: _with_intervals(series, QUANTITIES)}
    for stock, name in stocks_of(fit).items() if "stock_ssb" in series else ():
        tables[titled(caption, name)] = _with_intervals(estimated(fit, stock), BY_STOCK)
    for name, title in (("numbers", "Numbers at age"), ("fishing_mortality", "F at age")):
        for place, own in by_place(series[name]).items():
            tables[titled(title, place)] = own.to_pandas().add_prefix("age ")
    return [PageTable.of(table, title, folded=True, number=aligned) for title, table in tables.items()]


def _with_intervals(series: xr.Dataset, names: Iterable[str]) -> pd.DataFrame:
    columns = []
    for name in names:
        value, spread = series[name].to_series(), np.exp(Z95 * series[f"{name}_log_se"].to_series().clip(upper=20))
        columns += [value.rename(QUANTITIES[name]), (value / spread).rename("2.5%"), (value * spread).rename("97.5%")]
    return pd.concat(columns, axis=1)


def _likelihood(fit: Fit) -> list[Block]:
    caption = "The negative log-likelihood by part, at the estimated states. Compare a part only between fits."
    return [PageTable.of(likelihood.with_total(likelihood.nll_by_part(fit)), caption, number="{:,.2f}".format)]


def _parameters(fit: Fit) -> list[Block]:
    titles = {"lower": "2.5%", "upper": "97.5%", "status": ""}
    strong = likelihood.strong_correlations(fit)
    caption = f"Estimates with a correlation beyond ±{likelihood.STRONG}: the strongest pair of each kind."
    return [
        PageTable.of(fit.key_parameters.rename(columns=titles), "Key parameters.", number=aligned),
        *(unless_empty(strong, caption) or [f"No two estimates have a correlation beyond ±{likelihood.STRONG}."]),
        PageTable.of(fit.parameters.rename(columns=titles), "Every parameter", folded=True, number=aligned),
    ]
