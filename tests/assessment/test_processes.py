"""One model with every time-varying process goes all the way to its report."""

import numpy as np
import pytest

import ssbias
from ssbias.model.processes.covariate_series import CovariateSeries
from tests.assessment.simulated import model_of, with_simulated_data
from tests.stocks import placeholder_stock

pytestmark = pytest.mark.slow

HELD = {
    "sigma_rec": 0.3,
    "sigma_naa": 0.1,
    "rho_year": 0.4,
    "rho_year_rec": 0.3,
    "sigma_mortality": 0.1,
    "rho_year_mortality": 0.3,
    "sigma_q": 0.1,
    "sigma_selectivity": 0.1,
    "alpha": 2.0,
    "beta": 1.0,
    "effect": 0.4,
}
OPTIONS = {
    "recruitment": {"curve": "beverton-holt"},
    "numbers": {"correlation": "ar1_y"},
    "mortality": {"random": "ar1_y"},
    "catchability": [{"random": "iid"}],
    "selectivity": [{"block": 1, "random": "iid"}],
    "covariate": [{"file": "temperature.csv", "se": 0.2, "effects": [{"lag": 1}]}],
    "parameters": {name: {"start": value, "fixed": True} for name, value in HELD.items()}
    | {"rho_year[covariate 1]": {"start": 0.7, "fixed": True}, "composition_sigma": {"start": 2.0}},
}


@pytest.fixture(scope="module")
def assessment(hasty_module):
    years = np.arange(1998, 2024)
    temperature = CovariateSeries("temperature", years, np.sin(years), np.full(len(years), 0.2))
    model = with_simulated_data(model_of(placeholder_stock(1), OPTIONS, [temperature]))
    return ssbias.assess(model, peels=2, jitters=0, scenarios=False)


def test_peels_and_residuals_cover_every_process(assessment):
    assert assessment.converged
    assert abs(assessment.retrospective.rho["ssb"]) < 0.3
    residuals = assessment.residuals.values
    assert residuals["kind"].value_counts().to_dict() == {"covariate": 26, "total": 48, "composition": 192}
    assert residuals["residual"].std(skipna=False) == pytest.approx(1, abs=0.15)


def test_the_covariate_and_the_last_deviation_carry_into_projected_recruitment(assessment):
    fit = assessment.fit
    last, mean = fit.series.isel(year=-1), fit.parameters.loc["mean[covariate 1]", "estimate"]
    plug_in = assessment.projections["last_f"].plug_in
    spawners = np.append(last["ssb"], plug_in["ssb"][:-1])
    temperature = mean + (last["covariate_1"][-1].item() - mean) * 0.7 ** np.arange(3)
    deviation = last["recruitment_deviation"].item() * 0.3 ** np.arange(1, 4)
    expected = 2 * spawners / (1 + spawners) * np.exp(0.4 * temperature + deviation)
    np.testing.assert_allclose(plug_in["recruitment"], expected, rtol=1e-8)


@pytest.mark.slow
def test_mortality_and_selectivity_can_go_on_by_their_processes(assessment):
    fit, recent = assessment.fit, assessment.projections["last_f"]
    going_on = ssbias.project(fit, continued=("mortality", "selectivity"))
    stock, last = fit.model.stock, fit.series.isel(year=-1)
    level = stock.natural_mortality[-1]
    natural = level * (last["natural_mortality"].to_numpy() / level) ** 0.3
    told = ssbias.project(fit, f=0, future={"natural_mortality": natural}).plug_in["ssb"][0]
    assert ssbias.project(fit, f=0, continued=("mortality", "selectivity")).plug_in["ssb"][0] == pytest.approx(
        told.item()
    )
    assert np.log(going_on.paths["fbar"]).diff("year").std() > 1e-3 > np.log(recent.paths["fbar"]).diff("year").std()


def test_annual_points_follow_the_processes(assessment):
    annual = assessment.reference_points.annual
    assert (annual["f"].std("year") > 1e-3).all()
    assert (annual["f_log_se"] > 0).all()


def test_the_report_shows_the_processes(assessment, tmp_path):
    page = ssbias.write_report(assessment, tmp_path / "report.html").read_text(encoding="utf-8")
    assert ". Other processes</h2>" in page
    assert "F at MSY" in page
