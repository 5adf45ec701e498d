"""The HTML report of `assess`, and the pictures of its result."""

import dataclasses
import re
from pathlib import Path

import pandas as pd

from ssbias.assessment.advice.reference_points import CONVENTIONS
from ssbias.assessment.assess import Assessment
from ssbias.assessment.diagnostics.residuals import Residuals
from ssbias.assessment.finding import Finding
from ssbias.data.spans import spans
from ssbias.display import FAILURE, Verdict, pictures_of
from ssbias.files import PathLike
from ssbias.inference.result import Fit
from ssbias.model.options.stored import shareable
from ssbias.report import advice, style
from ssbias.report.fit import plot_estimate
from ssbias.report.fit_page import description, fit_sections, verdicts
from ssbias.report.fit_pictures import estimates
from ssbias.report.page import (
    Block,
    Box,
    Checklist,
    PageTable,
    Sections,
    aligned,
    settings_and_versions,
    unless_empty,
    write_page,
)
from ssbias.report.picture import Picture, Pictures, panel, panels
from ssbias.report.projection import projections_picture, stocks_pictures
from ssbias.report.residuals import tests_in_order


def write_assessment(assessment: Assessment, path: PathLike) -> Path:
    fit = assessment.fit
    of_fit = fit_sections(fit)
    settings = shareable(fit.model.options) | {"assess": dataclasses.asdict(assessment.settings)}
    checks: Sections = {}
    for finding in assessment.diagnostics:
        checks.setdefault(title_of(finding), []).extend(finding_blocks(finding))
    sections = {
        "Verdict": _verdict(assessment),
        **{name: blocks for name, blocks in of_fit.items() if name not in ("Verdict", "Settings")},
        **checks,
        "Status": _status(assessment),
        "Projections": _projections(assessment),
        **_advice(assessment),
        "Settings": settings_and_versions(settings),
    }
    return write_page(path, f"Assessment of {fit.model.name}", sections)


def write_failure(fit: Fit, path: PathLike) -> Path:
    """The page for a fit that did not converge, which shows no estimates."""
    return write_page(path, f"Assessment of {fit.model.name}", fit_sections(fit))


def assessment_pictures(assessment: Assessment) -> Pictures:
    """A summary, and the main picture of each finding."""
    fit, points = assessment.fit, assessment.reference_points
    shown = panels(plot_estimate, fit, ("ssb", "fbar", "recruitment"))
    shown += [panel(advice.plot_kobe, points, basis) for basis in points.existing[:1]]
    caption = "Estimates with 95% intervals" + (", and the stock's status." if points.existing else ".")
    pictures = {
        "summary": Picture.grid(shown, caption, height=3.3),
        "projections": projections_picture(assessment.projections.values(), fit),
    }
    scenarios = assessment.scenarios
    for finding in (points, scenarios, scenarios and scenarios.equilibrium, *assessment.diagnostics):
        if finding and (own := _pictures(finding)):
            pictures.setdefault(title_of(finding).lower(), own[0])
    return pictures


def title_of(finding: Finding) -> str:
    """As `Laplace check`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(finding).__name__).capitalize().replace("Ices", "ICES")


def finding_blocks(finding: Finding, caption: str = "") -> list[Block]:
    """Its verdict, problems, pictures and table. The table is folded unless it has a caption."""
    if isinstance(finding, Residuals):
        caption, tests = "Tests that each series' residuals have mean 0 and sd 1.", tests_in_order(finding)
        table = unless_empty(tests, caption, number=aligned, failed=finding.departs[tests.index])
    else:
        table = unless_empty(finding.table, caption or f"{title_of(finding)}: the table", folded=not caption)
    told: list[Block] = [Checklist([Verdict(finding.verdict, finding.passed)]), Box(finding.problems, caution=True)]
    return [*told, *table, *_pictures(finding)] if caption else [*told, *_pictures(finding), *table]


def _pictures(finding: Finding) -> list[Picture]:
    return [picture for name, picture in pictures_of(finding).items() if name != FAILURE]


def _verdict(assessment: Assessment) -> list[Block]:
    fit, settings = assessment.fit, assessment.settings
    converged, *compared = verdicts(fit)
    own = [converged._replace(passed=not fit.optimum.runaway.any()), *compared]
    limit = "" if settings.limit else f" The limit is half the SSB at {settings.spr:g}% SPR."
    return [
        description(fit),
        Box([each.verdict for each in (assessment.reference_points, assessment.scenarios) if each]),
        Checklist([*own, *(Verdict(each.verdict, each.passed) for each in assessment.diagnostics)]),
        Box(assessment.problems, caution=True),
        *estimates(fit).values(),
        PageTable.of(assessment.table, f"Catch options. F is that of the most selected age.{limit}"),
    ]


def _status(assessment: Assessment) -> list[Block]:
    points = assessment.reference_points
    convention = CONVENTIONS[points.convention]
    if points.convention == "wham" and "msy" not in points.titles:
        convention = "from the average of estimated recruitment, as in WHAM"
    basis = f"Static points average {spans(points.recent_years)}. SSB and yield are {convention}."
    if points.recruitment_years:
        basis += f" Recruitment is that of {spans(points.recruitment_years)}."
    chances = points.kobe.rename(index=points.titles)
    for name, own in points.stocks.items():
        chances = pd.concat([chances, own.kobe.rename(index=points.titles).add_suffix(f", {name}", axis=0)])
    chances = chances.rename_axis("relative to")
    caption = f"The chance of each quadrant of the Kobe plot in {points.status_year}."
    blocks = finding_blocks(points, basis)
    return [*blocks[:3], *unless_empty(chances, caption, number="{:.1%}".format), *blocks[3:]]


def _advice(assessment: Assessment) -> Sections:
    if not (scenarios := assessment.scenarios):
        return {}
    caption = f"Catch scenarios for {scenarios.year}, on the plug-in path. Only risks come from the stochastic paths."
    interim = scenarios.interim.rename(columns=style.NAMES | {"ssb": "SSB", "full_f": "full F"})
    sections = {
        "Catch scenarios": [*finding_blocks(scenarios, caption), *unless_empty(interim, "The years until then.")]
    }
    if scenarios.equilibrium:
        sections["ICES reference points"] = finding_blocks(scenarios.equilibrium, "Every F here is an Fbar.")
    return sections


def _projections(assessment: Assessment) -> list[Block]:
    projections = assessment.projections.values()
    return [
        "The plug-in path starts from the estimates and has no new deviations, so its recruitment is a median. The "
        f"stochastic paths start from draws of the {assessment.source}, and the deviations in numbers go on. A sum of "
        "lognormal cohorts has a higher median than its parts, so their median SSB is usually above the plug-in path.",
        Box(list(dict.fromkeys(sentence for each in projections for sentence in each.assumptions))),
        projections_picture(projections, assessment.fit),
        *stocks_pictures(projections, assessment.fit),
        *(PageTable.of(each.table, f"{each.title}: the table", folded=True) for each in projections),
    ]
