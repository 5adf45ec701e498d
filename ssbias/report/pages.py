"""`write_report`, and the HTML report of `experiment`."""

from pathlib import Path
from typing import Any

import pandas as pd

from ssbias.assessment.assess import Assessment
from ssbias.errors import InputError
from ssbias.experiments import risks
from ssbias.experiments.result import Experiment
from ssbias.files import PathLike
from ssbias.inference.comparison import Comparison
from ssbias.report.assessment_page import write_assessment
from ssbias.report.comparison_page import comparison_sections
from ssbias.report.experiment import experiment_figure
from ssbias.report.page import Block, Box, PageTable, Picture, settings_and_versions, write_page


def write_report(result: Any, path: PathLike) -> Path:
    """Write the result of `assess`, `compare` or `experiment` as one HTML page that opens offline."""
    if isinstance(result, Assessment):
        return write_assessment(result, path)
    if isinstance(result, Comparison):
        return write_page(path, f"Recruitment variance of {result.model.name}, by method", comparison_sections(result))
    if isinstance(result, Experiment):
        return write_page(path, f"Should {result.name} be bias-corrected?", _experiment(result))
    raise InputError(f"A report needs the result of assess, compare or experiment, not a {type(result).__name__}.")


def _experiment(experiment: Experiment) -> dict[str, list[Block]]:
    verdict: list[Block] = [
        Box([experiment.answer, f"{experiment.heading()}."]),
        Box(experiment.problems, caution=True),
    ]
    if len(experiment.risks):
        caption = "What each choice risks: median errors, with 95% Monte Carlo intervals."
        verdict.append(PageTable.of(risks.readable(experiment.risks), caption))
    failures = (
        [PageTable.of(_in_words(experiment.discarded), "The fits that failed", folded=True)]
        if len(experiment.discarded)
        else []
    )
    return {
        "Verdict": verdict,
        "Errors": [
            Picture.of(experiment_figure(experiment), "Errors, coverage and AIC, by true and by fitted model."),
            PageTable.of(_in_words(experiment.summary), "Every metric", folded=True),
            PageTable.of(
                _in_words(experiment.aic), "Choices by AIC, within each group of comparable models", folded=True
            ),
        ],
        "Convergence": [
            PageTable.of(
                _in_words(experiment.convergence),
                "A replicate is kept if all its fits converge. A correction is off at 0 and on at 1.",
            ),
            *failures,
        ],
        "Settings": [
            PageTable.of(_in_words(experiment.operating), "The true parameters of each operating model."),
            *settings_and_versions({name: getattr(experiment, name) for name in ("name", "replicates", "seed")}),
        ],
    }


def _in_words(table: pd.DataFrame) -> pd.DataFrame:
    sides = table.columns.str.replace(r"^om_", "true ", regex=True).str.replace(r"^em_", "fitted ", regex=True)
    return table.set_axis(sides.str.replace("_", " "), axis=1)
