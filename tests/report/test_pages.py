import dataclasses
import json
from html.parser import HTMLParser

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.errors import InputError
from ssbias.report.comparison_page import _sampler_settings
from ssbias.report.fit import plot_totals
from ssbias.report.page import PageTable
from tests.compatibility.results import lost_keys
from tests.report.awkward import AWKWARD


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def assert_self_contained(self):
        assert all(link.startswith(("#", "data:image/png")) for link in self.links)
        assert not {"script", "link", "b"} & set(self.tags)


def assess(fit, folder, *options):
    saved = fit.save(folder / "saved.nc")
    return CliRunner().invoke(app, ["assess", str(saved), "--out", str(folder / "out"), *options])


def test_assess_continues_from_a_saved_fit_and_keeps_names_as_text(fit, tmp_path):
    options = ["--peels", "2", "--jitters", "1", "--self-tests", "2", "--profile", "sigma_rec", "--f", "0,0.1,0.2"]
    assert assess(fit, tmp_path, *options).exit_code == 0
    advice = json.loads((tmp_path / "out/advice.json").read_text(encoding="utf-8"))
    assert not lost_keys(tmp_path / "out/advice.json")
    assert advice["project_f"]["full_f"] == [0, 0.1, 0.2]
    assert advice["project_spr40"]["full_f"] == pytest.approx([advice["spr40"]["f"]] * 3)
    assert advice["project_catch"]["catch"][0] == pytest.approx(float(f"{fit.model.stock.fleets[0].total[-1]:.2g}"))
    assert f"'{AWKWARD}" in pd.read_csv(tmp_path / "out/residuals.csv")["name"].tolist()

    page = Page(tmp_path / "out/report.html")
    page.assert_self_contained()
    assert f"Assessment of {AWKWARD}" in page.text
    assert page.text.index("Mohn's rho") < page.text.index("Totals: observed") < page.text.index("Made with ssbias")


def test_a_failed_fit_replaces_old_advice_with_its_reasons(fit, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/advice.json").write_text('{"spr40": {}}')
    assert assess(dataclasses.replace(fit, converged=False, problems=("the reason",)), tmp_path).exit_code == 3
    advice = json.loads((tmp_path / "out/advice.json").read_text())
    assert (advice["converged"], "spr40" in advice) == (False, False)
    page = Page(tmp_path / "out/report.html")
    assert "the reason" in page.text
    assert "Key parameters" not in page.text
    assert "Estimates" not in page.text


@pytest.mark.parametrize(
    "options", [["--peels", "99"], ["--catch", "1,000,000"], ["--catch", "x"], ["--spr", "nan"], ["--profile", "sigma"]]
)
def test_bad_options_are_refused_before_anything_is_written(fit, tmp_path, options):
    assert isinstance(assess(fit, tmp_path, *options).exception, InputError)
    assert not (tmp_path / "out").exists()


def test_a_figure_draws_on_a_given_axis_and_shows_the_name_as_typed(fit):
    axis = Figure().add_subplot()
    plot_totals(axis, fit, "fleet 1")
    axis.figure.draw_without_rendering()
    assert axis.get_title("left") == f"Fleet 1: {AWKWARD}"
    with pytest.raises(InputError, match="Did you mean 'fleet 1'"):
        plot_totals(axis, fit, "fleet1")


@pytest.mark.filterwarnings("ignore::ssbias.ConvergenceWarning")
def test_the_report_of_a_comparison_says_that_short_chains_failed(fit, tmp_path):
    comparison = ssbias.compare(fit, draws=100, warmup=100, chains=2)
    page = Page(ssbias.write_report(comparison, tmp_path / "report.html"))
    page.assert_self_contained()
    assert comparison.answer in page.text
    assert "DID NOT CONVERGE" in page.text


def test_the_report_of_an_experiment_gives_its_answer(fit, tmp_path):
    experiment = ssbias.experiment(fit.model, 2, workers=1)
    page = Page(ssbias.write_report(experiment, tmp_path / "report.html"))
    page.assert_self_contained()
    assert experiment.answer in page.text


def test_several_fits_are_set_side_by_side_and_a_failed_one_has_no_numbers(fit, failed, tmp_path):
    page = Page(ssbias.write_report({AWKWARD: fit, "stuck": failed}, tmp_path / "report.html"))
    page.assert_self_contained()
    assert f"'{AWKWARD}' has the lowest AIC." in page.text
    assert "stuck: the reason" in page.text
    assert page.text.count(f"{fit.key_parameters['estimate']['mean_recruitment']:,.0f}") == 1


@pytest.mark.parametrize("given", [[], {}, "fit.nc", [1], None])
def test_what_is_no_result_gets_no_report(given, tmp_path):
    with pytest.raises(InputError, match="needs a fit, several"):
        ssbias.write_report(given, tmp_path / "report.html")
    assert not list(tmp_path.iterdir())


def test_a_wide_table_goes_on_below_with_its_labels():
    frame = pd.DataFrame(123456.0, pd.Index([2000], name="year"), [f"age {age}" for age in range(30)])
    pieces = PageTable.of(frame, "").layout().pieces
    assert len(pieces) == 3
    assert [piece[0] for piece in pieces] == [0] * 3
    assert [column for piece in pieces for column in piece[1:]] == list(range(1, 31))


def test_a_prior_that_a_family_shares_is_listed_once(fit):
    labels = ["f[fleet 1, 1975]", "f[fleet 1, 1976]", "q[index 1]"]
    about = {"seed": 0, "priors": json.dumps({label: {"median": 0.2, "sd": 3} for label in labels})}
    draws = xr.Dataset(coords={"chain": [0], "draw": [0]}, attrs=about)
    assert list(_sampler_settings(draws, fit.model.catalogue)["prior"]) == ["f", "q[index 1]"]
