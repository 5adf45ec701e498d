"""`write_report`, and the HTML reports of `compare` and `experiment`."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ssbias.assessment.advice import Assessment
from ssbias.errors import InputError
from ssbias.experiments import risks
from ssbias.experiments.result import Experiment
from ssbias.files import PathLike
from ssbias.inference.comparison import TITLES, Comparison
from ssbias.model.stored_options import shareable
from ssbias.report.assessment_page import about_fit, fits_to_data, write_assessment
from ssbias.report.comparison import comparison_figure
from ssbias.report.experiment import experiment_figure
from ssbias.report.page import Block, Box, Picture, Table, settings_and_versions, write_page


def write_report(result: Any, path: PathLike) -> Path:
    """Write the result of `assess`, `compare` or `experiment` as one HTML page that opens offline."""
    if isinstance(result, Assessment):
        return write_assessment(result, path)
    if isinstance(result, Comparison):
        return write_page(path, f"Recruitment variance of {result.model.name}, by method", _comparison(result))
    if isinstance(result, Experiment):
        return write_page(path, f"Should {result.name} be bias-corrected?", _experiment(result))
    raise InputError(f"A report needs the result of assess, compare or experiment, not a {type(result).__name__}.")


def _comparison(comparison: Comparison) -> dict[str, list[Block]]:
    draws = comparison.posterior["posterior"]
    checks = draws.attrs
    mixing = (
        f"NUTS {'converged' if checks['converged'] else 'DID NOT CONVERGE'}: the largest R-hat is "
        f"{checks['max_rhat']:.3f} and the lowest bulk ESS {checks['min_ess_bulk']:.0f}, with "
        f"{checks['divergences']} divergences."
    )
    rules = comparison.rules[["years", "variance", "sigma_r", "lower", "upper"]]
    rules = rules.set_axis(["years", "variance", "sd", "2.5%", "97.5%"], axis=1)
    shown = "laplace_on" if comparison.laplace_on.converged else "laplace_off"
    fit = getattr(comparison, shown)
    sampling = {"chains": draws.sizes["chain"], "draws": draws.sizes["draw"], "seed": checks["seed"]}
    priors = {
        name: "median {median:.4g}, sd {sd:g}".format(**own) for name, own in json.loads(checks["priors"]).items()
    }
    return {
        "Verdict": [
            Box([comparison.answer, mixing]),
            Box(comparison.sentences(), caution=True),
            Table.of(
                comparison.table,
                "Estimates by method; those of MCMC are posterior medians. The R parameter is median recruitment "
                "if the correction is off, and mean recruitment otherwise.",
            ),
            Picture.of(comparison_figure(comparison), "σ_R, the ramp, recruitment and spawning biomass by method."),
        ],
        "From the deviations alone": [Table.of(rules, "The sd of log recruitment by rules that need only a table.")],
        "Fits to data": [f"{TITLES[shown]}.", *fits_to_data(fit)],
        "Parameters and settings": [
            *about_fit(fit),
            *settings_and_versions(shareable(comparison.model.options) | {"mcmc": sampling, "prior": priors}),
        ],
    }


def _experiment(experiment: Experiment) -> dict[str, list[Block]]:
    verdict: list[Block] = [
        Box([experiment.answer, f"{experiment.heading()}."]),
        Box(experiment.problems, caution=True),
    ]
    if len(experiment.risks):
        caption = "What each choice risks: median errors, with 95% Monte Carlo intervals."
        verdict.append(Table.of(risks.readable(experiment.risks), caption))
    failures = (
        [Table.of(_in_words(experiment.discarded), "The fits that failed", folded=True)]
        if len(experiment.discarded)
        else []
    )
    return {
        "Verdict": verdict,
        "Errors": [
            Picture.of(experiment_figure(experiment), "Errors, coverage and AIC, by true and by fitted model."),
            Table.of(_in_words(experiment.summary), "Every metric", folded=True),
            Table.of(_in_words(experiment.aic), "Choices by AIC, within each group of comparable models", folded=True),
        ],
        "Convergence": [
            Table.of(
                _in_words(experiment.convergence),
                "A replicate is kept if all its fits converge. A correction is off at 0 and on at 1.",
            ),
            *failures,
        ],
        "Settings": [
            Table.of(_in_words(experiment.operating), "The true parameters of each operating model."),
            *settings_and_versions({name: getattr(experiment, name) for name in ("name", "replicates", "seed")}),
        ],
    }


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    sides = table.columns.str.replace(r"^om_", "true ", regex=True).str.replace(r"^em_", "fitted ", regex=True)
    return table.set_axis(sides.str.replace("_", " "), axis=1)
