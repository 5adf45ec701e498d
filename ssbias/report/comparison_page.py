"""The sections of the report of `compare`."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from ssbias.display import Verdict
from ssbias.inference.comparison import TITLES, Comparison
from ssbias.inference.posterior import mixing_sentence
from ssbias.model.options.stored import shareable
from ssbias.model.parameters.catalogue import Catalogue
from ssbias.report.comparison import comparison_pictures
from ssbias.report.fit_page import about_fit, fits_to_data
from ssbias.report.page import Block, Box, Checklist, PageTable, settings_and_versions, unless_empty
from ssbias.report.posterior import mixing_picture, priors_picture


def comparison_sections(comparison: Comparison) -> dict[str, list[Block]]:
    model, draws = comparison.model, comparison.draws
    shown = next((method for method in ("laplace_on", "laplace_off") if comparison.succeeded[method]), None)
    settings = shareable(model.options) | ({} if draws is None else _sampler_settings(draws, model.catalogue))
    effects = "What each choice changes, largest first. Each row compares two fits that differ only in that choice."
    rules = "The sd of log recruitment by rules that need only a table."
    return {
        "Verdict": [
            Box([comparison.answer]),
            Checklist([_converged(comparison, method) for method in comparison.succeeded]),
            Box(comparison.sentences(), caution=True),
            *unless_empty(comparison.effects, effects, number="{:+z.1f}".format),
            PageTable.of(
                comparison.table,
                "Estimates by method; those of MCMC are posterior medians. The R parameter is median recruitment "
                "if the correction is off, and mean recruitment otherwise.",
            ),
            comparison_pictures(comparison)["methods"],
        ],
        "From the deviations alone": [*unless_empty(rules_table(comparison), rules), *rules_left_out(comparison)],
        "The chains": [] if draws is None else [Checklist([_converged(comparison, "mcmc")]), mixing_picture(draws)],
        "Priors and posterior": _priors(comparison),
        "Fits to data": [f"The fit shown is '{TITLES[shown]}'.", *fits_to_data(getattr(comparison, shown))]
        if shown
        else [],
        "Parameters and settings": [
            *(about_fit(getattr(comparison, shown)) if shown else []),
            *settings_and_versions(settings),
        ],
    }


def effects_table(comparison: Comparison) -> pd.DataFrame:
    return comparison.effects.round(1) + 0.0  # no negative zeros


def rules_table(comparison: Comparison) -> pd.DataFrame:
    rules = comparison.rules[["years", "variance", "sigma_r", "lower", "upper"]]
    return rules.set_axis(["years", "variance", "sd", "2.5%", "97.5%"], axis=1)


def rules_left_out(comparison: Comparison) -> list[str]:
    return [f'"{rule}" is left out. {reason}' for rule, reason in comparison.rules_left_out.items()]


def _converged(comparison: Comparison, method: str) -> Verdict:
    passed = comparison.succeeded[method]
    if method == "mcmc" and comparison.draws is not None:
        return Verdict(mixing_sentence(comparison.draws), passed)
    return Verdict(f"{TITLES[method]}: {'converged' if passed else 'NOT CONVERGED'}.", passed)


def _priors(comparison: Comparison) -> list[Block]:
    if comparison.draws is None:
        return []
    conflicts = [conflict.message for conflict in comparison.prior_conflicts]
    verdict: Block = Box(conflicts, caution=True) if conflicts else "No prior was found in conflict with the data."
    if not comparison.succeeded["mcmc"]:
        return [verdict, "The chains failed their checks, so there is no posterior to show."]
    return [verdict, priors_picture(comparison.draws, comparison.model.catalogue)]


def _sampler_settings(draws: xr.Dataset, catalogue: Catalogue) -> dict[str, Any]:
    """A prior that a whole family shares is given once."""
    families: dict[str, dict[str, str]] = {}
    family_of = dict(zip(catalogue.labels, catalogue.families, strict=True))
    for label, prior in json.loads(draws.attrs["priors"]).items():
        families.setdefault(family_of[label], {})[label] = "median {median:.4g}, sd {sd:g}".format(**prior)
    priors: dict[str, str] = {}
    for family, own in families.items():
        first, *others = own.values()
        priors |= {family: first} if set(others) == {first} else own
    chains = {"chains": draws.sizes["chain"], "draws": draws.sizes["draw"], "seed": draws.attrs["seed"]}
    return {"mcmc": chains, "prior": priors}
