"""The HTML report of `assess`."""

import dataclasses
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ssbias.assessment.advice.reference_points import CONVENTIONS
from ssbias.assessment.assess import Assessment
from ssbias.assessment.diagnostics.retrospective import QUANTITIES
from ssbias.assessment.finding import Finding
from ssbias.data.spans import spans
from ssbias.files import PathLike
from ssbias.inference.result import Fit
from ssbias.model.options.stored import shareable
from ssbias.report import advice, diagnostics
from ssbias.report import fit as figures
from ssbias.report.fit_pictures import fit_pictures
from ssbias.report.page import Block, Box, PageTable, Panel, Picture, settings_and_versions, write_page
from ssbias.report.picture import Pictures


def write_assessment(assessment: Assessment, path: PathLike) -> Path:
    fit = assessment.fit
    settings = shareable(fit.model.options) | {"assess": dataclasses.asdict(assessment.settings)}
    sections = {
        "Verdict": _verdict(assessment),
        "Fits to data": fits_to_data(fit),
        "Residuals": _residuals(assessment),
        "Selectivity": [_selectivity(fit)],
        "Processes": _processes(fit),
        "Recruitment": _recruitment(fit),
        "Retrospectives": _retrospectives(assessment),
        "Status": _status(assessment),
        "Projections": _projections(assessment),
        "Other checks": _other_checks(assessment),
        "Parameters and settings": [*about_fit(fit), *settings_and_versions(settings)],
    }
    return write_page(path, f"Assessment of {fit.model.name}", sections)


def assessment_pictures(assessment: Assessment) -> Pictures:
    return fit_pictures(assessment.fit)


def write_failure(fit: Fit, path: PathLike) -> Path:
    """The page for a fit that did not converge, which shows no estimates."""
    sections: dict[str, list[Block]] = {
        "Verdict": [Box(["NOT CONVERGED, so there is no advice.", *fit.problems], caution=True)],
        "Settings": [*fit.notes, *settings_and_versions(shareable(fit.model.options))],
    }
    return write_page(path, f"Assessment of {fit.model.name}", sections)


def fits_to_data(fit: Fit) -> list[Block]:
    totals = _each(figures.plot_totals, fit, fit.model.stock.series_labels)
    blocks: list[Block] = [Picture.grid(totals, "Totals: observed (dots, with 95% intervals) and fitted (line).")]
    if ages := _each(figures.plot_mean_age, fit, figures.sampled_series(fit)):
        blocks.append(Picture.grid(ages, "Mean age in the compositions: observed (dots) and fitted (line)."))
    return blocks


def about_fit(fit: Fit) -> list[Block]:
    by_year = fit.series[[f"{name}{suffix}" for name in QUANTITIES for suffix in ("", "_log_se")]].to_dataframe()
    by_year.columns = [f"{prefix}{title}" for title in QUANTITIES.values() for prefix in ("", "se of log ")]
    parameters = fit.key_parameters.rename(columns={"lower": "2.5%", "upper": "97.5%", "status": ""})
    return [
        fit.heading(),
        PageTable.of(parameters, "Key parameters."),
        PageTable.of(fit.parameters, "Every parameter", folded=True),
        PageTable.of(by_year, "Estimates by year", folded=True),
        *(f"Note: {note}" for note in fit.notes),
    ]


def _each(plot: Callable[..., None], result: Any, choices: Iterable[Any], **options: Any) -> list[Panel]:
    def panel(choice: Any) -> Panel:
        return lambda axis: plot(axis, result, choice, **options)

    return [panel(choice) for choice in choices]


def _told(finding: Finding) -> list[Block]:
    return [finding.verdict, Box(finding.problems, caution=True)]


def _verdict(assessment: Assessment) -> list[Block]:
    fit, settings = assessment.fit, assessment.settings
    converged = f"The {'Laplace' if fit.method == 'laplace' else fit.method} fit converged."
    limit = "" if settings.limit else f" The limit is half the SSB at {settings.spr:g}% SPR."
    return [
        Box([converged, *(each.verdict for each in (assessment.reference_points, *assessment.diagnostics))]),
        Box(assessment.problems, caution=True),
        Picture.grid(_each(figures.plot_estimate, fit, QUANTITIES), "Estimates, with 95% intervals."),
        PageTable.of(assessment.table, f"Catch options. F is that of the most selected age.{limit}"),
    ]


def _residuals(assessment: Assessment) -> list[Block]:
    residuals = assessment.residuals
    values, is_composition = residuals.values.sort_values("series"), residuals.values["kind"] == "composition"
    totals = _each(diagnostics.plot_residuals, residuals, values.loc[~is_composition, "series"].unique())
    bubbles = _each(diagnostics.plot_bubbles, residuals, values.loc[is_composition, "series"].unique())
    quantiles = _each(diagnostics.plot_quantiles, residuals, residuals.values["kind"].unique())
    of_totals = "Residuals of totals, each predicted from the earlier ones. The band should hold 95% of them."
    of_ages = "Residuals of compositions: blue is more than predicted. The oldest age of each sample has none."
    height = max(2.2, 0.28 * len(assessment.fit.model.stock.ages))
    return [
        *_told(residuals),
        Picture.grid(totals, of_totals, height=2.5),
        *([Picture.grid(bubbles, of_ages, columns=1, height=height)] if bubbles else []),
        Picture.grid(quantiles, "If the model is right, the residuals lie along the line."),
        PageTable.of(residuals.table, "Tests that each series' residuals have mean 0 and sd 1."),
    ]


def _selectivity(fit: Fit) -> Block:
    panels = _each(figures.plot_selectivity, fit, fit.model.stock.series_labels)
    return Picture.grid(panels, "Selectivity at age. The last age is a plus group.", height=2.6)


def _processes(fit: Fit) -> list[Block]:
    catchability = fit.series["catchability"]
    varying = catchability["index"].values[np.ptp(np.log(catchability.values), axis=1) > 1e-9]
    panels = _each(figures.plot_catchability, fit, varying)
    panels += _each(figures.plot_covariate, fit, range(1, len(fit.model.covariates) + 1))
    if fit.model.options.mortality.estimate != "none" or np.ptp(fit.series["natural_mortality"].values, axis=0).any():
        panels.append(partial(figures.plot_mortality, fit=fit))
    return [Picture.grid(panels, "The other processes that are estimated or vary in time.")] if panels else []


def _recruitment(fit: Fit) -> list[Block]:
    caption = "The curve is the mean if the process correction is on, and the median if it is off."
    blocks: list[Block] = [Picture.grid([partial(figures.plot_stock_recruitment, fit=fit)], caption, height=4)]
    if fit.model.joint.has_random_recruits:
        caption = (
            "Deviations with 95% intervals, and the share of each that the data explain. A penalised fit needs that "
            "share as its b (Methot and Taylor 2011); a Laplace fit integrates the deviations out, and needs no ramp."
        )
        blocks.append(
            Picture.grid([partial(plot, fit=fit) for plot in (figures.plot_deviations, figures.plot_ramp)], caption)
        )
    return blocks


def _retrospectives(assessment: Assessment) -> list[Block]:
    if not (peels := assessment.retrospective):
        return []
    panels = _each(diagnostics.plot_retrospective, peels, QUANTITIES)
    panels += _each(diagnostics.plot_retrospective, peels, QUANTITIES, relative=True)
    return [
        *_told(peels),
        Picture.grid(panels, "The full fit (black) and its peels, and below, their relative differences.", height=2.7),
        PageTable.of(peels.table, "Each peel's last year relative to the full fit", folded=True),
    ]


def _status(assessment: Assessment) -> list[Block]:
    points = assessment.reference_points
    basis = f"Static points average {spans(points.recent_years)}. SSB and yield are {CONVENTIONS[points.convention]}."
    blocks = [*_told(points), PageTable.of(points.table, basis)]
    if points.existing:
        annual = [
            panel
            for each in points.existing
            for panel in _each(advice.plot_annual_point, points, ("f", "ssb", "yield"), basis=each)
        ]
        kobe = "Green is above the SSB and below the F of the reference point. Bars are 95% intervals."
        blocks += [
            Picture.grid(_each(advice.plot_kobe, points, points.existing), kobe, height=4.5),
            Picture.grid(annual, "Reference points under each year's own conditions, with 95% intervals.", height=2.6),
        ]
    return blocks


def _projections(assessment: Assessment) -> list[Block]:
    projections = assessment.projections.values()
    panels: list[Panel] = [partial(advice.plot_projection, projection=each, fit=assessment.fit) for each in projections]
    return [
        "The plug-in path starts from the estimates and has no new deviations, so its recruitment is a median. The "
        f"stochastic paths start from draws of the {assessment.source}, and the deviations in numbers go on. A sum of "
        "lognormal cohorts has a higher median than its parts, so their median SSB is usually above the plug-in path.",
        Picture.grid(panels, "The fit's last years (grey) and the projections, with 95% bands.", same_y=True),
        *(PageTable.of(each.table, f"Table: {each.title}", folded=True) for each in projections),
    ]


def _other_checks(assessment: Assessment) -> list[Block]:
    blocks: list[Block] = []
    if jitter := assessment.jitter:
        blocks += [*_told(jitter), PageTable.of(jitter.table, "Each jittered start", folded=True)]
    if check := assessment.laplace_check:
        blocks += [*_told(check), PageTable.of(check.table, "The largest shifts, in standard errors", folded=True)]
    if test := assessment.self_test:
        blocks += _told(test)
    if test and len(test.estimates):
        caption = "Self-test: median relative errors, and the band that holds 90% of replicates."
        blocks.append(Picture.grid(_each(diagnostics.plot_self_test, test, QUANTITIES), caption))
        blocks.append(PageTable.of(test.table, "What the self-test recovered", folded=True))
    for profile in assessment.profiles:
        caption = "The profile, and the shares of the sources that change most along it."
        blocks += [*_told(profile), Picture.grid([partial(diagnostics.plot_profile, profile=profile)], caption)]
    return blocks
