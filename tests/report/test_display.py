"""Every result draws itself."""

import ast
import dataclasses
import pickle
import pkgutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

import ssbias
from ssbias import variability
from ssbias.display import PICTURES
from ssbias.inference.storage import as_arviz
from tests.conftest import ROOT
from tests.report.awkward import AWKWARD, LONG


def texts(figure):
    figure.draw_without_rendering()
    return [each.get_text() for each in figure.findobj(Text)]


def test_every_result_class_has_pictures():
    files = (ROOT / "ssbias").rglob("*.py")
    classes = [node for path in files for node in ast.parse(path.read_text("utf-8")).body if hasattr(node, "bases")]
    mixins = {"Displayed", "Finding", "PandasResult"}
    assert {node.name for node in classes if mixins & set(map(ast.unparse, node.bases))} - mixins == set(PICTURES)
    assert all(callable(pkgutil.resolve_name(f"ssbias.report.{home}")) for home in PICTURES.values())


def test_a_fit_draws_its_estimates_and_leaves_nothing_open(fit):
    before, figure = pyplot.get_fignums(), fit.plot()
    assert isinstance(figure, Figure)
    assert (pyplot.get_fignums(), figure.canvas.manager) == (before, None)
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), fit.series["ssb"])
    with pytest.raises(ssbias.InputError, match="Did you mean 'selectivity'"):
        fit.plot("selectivty")


def test_a_display_has_the_verdict_as_text_and_one_figure(fit):
    page = fit._repr_html_()
    assert page.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert "fit converged" in page
    assert "<b>" not in page
    assert page.count("<img") == 1


def test_a_failed_fit_draws_its_reasons_and_no_estimates(fit, failed):
    for name in (None, "at age"):
        assert not failed.plot(name).axes
    assert "the reason" in texts(failed.plot())
    assert "<img" not in failed._repr_html_()
    runs = ssbias.sensitivity(fit, {"stuck": failed}).plot()
    assert {line.get_label(): len(line.get_xdata()) for line in runs.axes[0].lines}["stuck (not converged)"] == 0


@pytest.mark.parametrize("name", ["data", "compositions"])
def test_names_are_drawn_whole_and_as_typed(fit, name):
    drawn = ["".join(text.replace(r"\$", "$").split()) for text in texts(fit.plot(name))]
    assert {f"Index1:{LONG}", "Fleet1:" + AWKWARD.replace(" ", "")} <= set(drawn)


def test_the_aic_table_is_still_a_data_frame(fit, failed):
    table = ssbias.aic_table({"a": fit, "b": dataclasses.replace(fit, nll=fit.nll + 3), "c": failed})
    assert table.verdict == "'a' has the lowest AIC, by 6.0 over 'b'. Fits that did not converge: 1."
    assert {"6.0  (5%)", "not converged"} <= set(texts(table.plot()))
    assert isinstance(table.plot.bar(y="aic", ax=Figure().add_subplot()), Axes)
    assert type(table.round(1)) is pd.DataFrame
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


@pytest.mark.parametrize("converged", [True, False])
def test_a_posterior_shows_estimates_only_if_its_chains_mixed(converged):
    rng, checks = np.random.default_rng(0), {"max_rhat": 1.0, "min_ess_bulk": 500, "divergences": 0, "problems": "[]"}
    series = {name: (("chain", "draw", "year"), rng.random((2, 50, 3))) for name in ("ssb", "fbar", "recruitment")}
    axes = {"chain": range(2), "draw": range(50), "year": [2000, 2001, 2002]}
    posterior = as_arviz({"posterior": xr.Dataset(series, axes, checks | {"converged": int(converged)})})
    assert ("estimates" in posterior.figures) == converged
    assert ("NOT CONVERGE" in " ".join(texts(posterior.plot()))) != converged
    assert "<img" not in posterior.sel(year=2000)._repr_html_()


@pytest.mark.slow
def test_every_figure_of_every_result_draws(fit):
    history = variability.fit_history(fit)
    simulator, assessment = variability.Simulator.of(history), ssbias.assess(fit, peels=1, jitters=1, self_tests=2)
    catches = pd.DataFrame({"year": [2000, 2001], "1": [20, 25], "2": [50, 45], "3": [20, 22], "4": [10, 8]})
    results = [
        *(fit, fit.model.stock, ssbias.simulate(fit, 20), ssbias.profile(fit, "sigma_rec", 2)),
        *(assessment, assessment.reference_points, assessment.projections["catch"], *assessment.diagnostics),
        *(assessment.scenarios, assessment.scenarios.equilibrium),
        *(history, simulator, variability.match_history(simulator), variability.search_spread(simulator)),
        *(variability.sigma_r(fit), variability.fit_ramp(fit), variability.YearlyRamp(2000, (0.2, 0.9))),
        *(variability.tune_sigma(lambda sigma: ([-0.9, 0.1, 0.8], [0.3] * 3)), variability.allen_rates(catches, 2)),
    ]
    for result in results:
        assert "<img" in result._repr_html_(), type(result)
        for name in result.figures:
            assert all(axis.has_data() for axis in result.plot(name).axes), (type(result), name)
