"""The report as Chromium lays it out, on a laptop and on paper."""

import dataclasses
import os
import shutil

import pandas as pd
import pytest

import ssbias
from ssbias.report.page import PageTable, write_page
from tests.report.awkward import LONG
from tests.report.browser import chromium

pytestmark = pytest.mark.slow
MEDIA = {"laptop": (1366, "screen"), "narrow": (1024, "screen"), "A4": (688, "print")}  # within the paper's margins
TOO_WIDE = """(() => {
    document.querySelectorAll("details").forEach(each => each.open = true);
    const page = document.documentElement.clientWidth;
    const spills = each => each.scrollWidth > each.clientWidth + 1 || each.getBoundingClientRect().right > page + 1;
    const all = document.querySelectorAll("html, h1, p, li, figure, table, th, td, img");
    return [...all].filter(spills).map(each => each.outerHTML.slice(0, 100));
})()"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("SSBIAS_REQUIRE_BROWSER") else pytest.skip)("needs Chromium")
    with chromium(program) as opened:
        yield opened


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    """Of an assessment whose retrospective fails."""
    assessment = ssbias.assess(fit, peels=2, jitters=1)
    series = assessment.retrospective.series
    drifting = dataclasses.replace(assessment.retrospective, series=series * (1 + series["peel"]))
    path = tmp_path_factory.mktemp("pages") / "report.html"
    return ssbias.write_report(dataclasses.replace(assessment, retrospective=drifting), path)


def test_every_image_decodes_and_nothing_is_fetched(browser, report):
    browser.open(report, 1366)
    widths = browser.evaluate("Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))")
    assert len(widths) == report.read_text("utf-8").count("<img") > 20
    assert min(widths) > 1000
    assert browser.evaluate("performance.getEntriesByType('resource').length") == 0


@pytest.mark.parametrize("medium", MEDIA)
def test_nothing_is_wider_than_the_page_or_clipped(browser, report, medium, tmp_path):
    numbers = pd.DataFrame(1234567.0, pd.Index([3 * LONG], name="series"), [f"age {age}" for age in range(40)])
    names = pd.DataFrame({f"{LONG}_{number}": [-0.000123] for number in range(8)})
    wide = [PageTable.of(each, "") for each in (numbers, numbers.iloc[:, :8], names)]
    tables = write_page(tmp_path / "wide.html", 9 * LONG, {"Wide": wide})
    for page in (report, tables):
        browser.open(page, *MEDIA[medium])
        assert browser.evaluate(TOO_WIDE) == []


def test_failed_checks_stand_out_in_the_verdict_and_the_contents(browser, report):
    browser.open(report, 1366)
    checks = browser.evaluate(
        """[...document.querySelector(".checks").children].map(each =>
            [each.innerText, getComputedStyle(each).backgroundColor])"""
    )
    (fit, of_fit), (peels, of_peels), *_ = checks
    assert fit.split()[:4] == ["PASSED", "The", "Laplace", "fit"]
    assert peels.split()[:3] == ["FAILED", "Mohn's", "rho"]
    assert of_fit != of_peels
    links = "[...document.querySelectorAll('nav li:has(.flag) a')]"
    flagged = browser.evaluate(f"{links}.map(link => document.querySelector(link.hash).innerText)")
    assert [heading.split()[-1] for heading in flagged] == ["Retrospective"]


def test_what_is_folded_on_screen_is_printed(browser, report):
    visible = "document.querySelector('details table').checkVisibility()"
    browser.open(report, *MEDIA["laptop"])
    assert not browser.evaluate(visible)
    browser.open(report, *MEDIA["A4"])
    assert browser.evaluate(visible)
