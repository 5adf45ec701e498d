"""The sections of the report of `experiment`."""

from typing import Any

import pandas as pd

from ssbias.assessment.diagnostics.retrospective import QUANTITIES
from ssbias.display import FAILURE, Verdict
from ssbias.experiments import risks
from ssbias.experiments.result import Experiment
from ssbias.experiments.summaries import describe_levels, factors
from ssbias.report.experiment import experiment_pictures
from ssbias.report.page import Block, Box, Checklist, Sections, settings_and_versions, unless_empty


def experiment_sections(experiment: Experiment) -> Sections:
    enough = [Verdict(problem, False) for problem in experiment.problems]
    enough = enough or [Verdict(f"Every operating model kept its {experiment.replicates} replicates.", True)]
    risked = "What each choice risks: median errors, with 95% Monte Carlo intervals."
    return {
        "Verdict": [
            Box([experiment.answer, f"{experiment.heading()}."]),
            Checklist(enough),
            *unless_empty(risks.readable(experiment.risks), risked),
        ],
        "Errors": [
            *(picture for name, picture in experiment_pictures(experiment).items() if name != FAILURE),
            *_table(_medians(experiment), "Median relative errors, and how often 95% intervals hold the true SSB."),
            *_table(experiment.summary, "Every metric", "metric", folded=True),
            *_table(experiment.aic, "Choices by AIC, within each group of comparable models", folded=True),
        ],
        "Convergence": [
            *_table(_convergence(experiment), "With 95% intervals. A replicate is kept if all its fits converge."),
            *_table(experiment.discarded, "The fits that failed", folded=True),
        ],
        "Settings": [
            *_table(experiment.operating, "The true parameters of each operating model."),
            *settings_and_versions({name: getattr(experiment, name) for name in ("name", "replicates", "seed")}),
        ],
    }


def _medians(experiment: Experiment) -> pd.DataFrame:
    summary = experiment.summary
    if summary.empty:
        return summary
    by_metric, columns = summary.set_index(factors(summary, "om", "em")).groupby("metric"), {}
    for name, title in QUANTITIES.items():
        errors = by_metric.get_group(f"{name}_error")[["median", "median_lower", "median_upper"]]
        columns[title] = errors.apply(lambda row: risks.percent_interval(*row), axis=1)
    columns["coverage"] = by_metric.get_group("ssb_coverage")["mean"].map("{:.0%}".format)
    return pd.DataFrame(columns).reset_index()


def _convergence(experiment: Experiment) -> pd.DataFrame:
    table = experiment.convergence
    shares = {
        title: [
            "" if pd.isna(share) else f"{share:.0%} ({100 * low:.0f}, {100 * high:.0f})"
            for share, low, high in table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy()
        ]
        for name, title in (("rate", "converged"), ("conditional", "where the fit with the true switches did"))
    }
    return table.loc[:, :"kept"].assign(**shares)  # type: ignore[misc]


def _table(table: pd.DataFrame, caption: str, *keys: str, **options: Any) -> list[Block]:
    """With the levels of all factors in words: one column for the true model, and one for the fitted."""
    sides = {title: own for title, side in (("truth", "om"), ("fit", "em")) if (own := factors(table, side))}
    if table.empty or not sides:
        return unless_empty(table, caption, **options)
    words = {title: [describe_levels(row) for row in table[own].to_dict("records")] for title, own in sides.items()}
    rest = table.drop(columns=factors(table, "om", "em")).assign(**words).set_index([*words, *keys])
    return unless_empty(rest.rename(columns=lambda name: name.replace("_", " ")), caption, **options)
