"""Fits of several stocks, and all that is done with them."""

import pytest
from numpy.testing import assert_allclose

import ssbias
from tests.regional import two_regions

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("hasty_module")]

YEARS = 16
STRAYING = {"origin": "North", "destination": "South", "stocks": "Stock A", "seasons": [4], "rate": 0.02, "fixed": True}


@pytest.fixture(scope="module")
def fit():
    options = {"movement": [STRAYING], "numbers.first_year": "equilibrium", "tie": [{"parameters": "sigma_naa"}]}
    return ssbias.fit(two_regions(YEARS), options)


def test_results_are_by_stock_and_region_and_survive_saving(fit, tmp_path):
    series, summary = fit.series, fit.summary()
    assert fit.converged
    assert series["numbers"].dims == ("stock", "region", "year", "age")
    assert_allclose(series["stock_ssb"].sum("stock"), series["ssb"])
    assert_allclose(series["numbers"].sel(age=1).sum("region"), series["stock_recruitment"])
    assert_allclose(series["region_fbar"].sum("region"), series["fbar"])
    assert not series["numbers"].sel(stock="stock 2", region="region 1").any()
    assert [each["name"] for each in summary["stocks"]] == ["Stock A", "Stock B"]
    assert_allclose(summary["stocks"][1]["ssb_log_se"], series["stock_ssb_log_se"][1])

    again = ssbias.load(fit.save(tmp_path / "fit.nc"))
    assert again.series.identical(series)
    assert_allclose(again.optimum.point.nll, fit.nll)


def test_sigma_r_is_asked_of_one_stock_at_a_time(fit):
    with pytest.raises(ssbias.InputError, match="several stocks, each with its own"):
        ssbias.variability.sigma_r(fit)
    for name, label in (("Stock A", "sigma_rec[stock 1]"), ("Stock B", "sigma_rec[stock 2]")):
        found = ssbias.variability.sigma_r(fit.series_of(name))
        assert found.sigma_r == pytest.approx(fit.parameters.loc[label, "estimate"], rel=0.1)


def test_the_ramp_tunes_each_stock_to_its_own_deviations(fit):
    ramp = ssbias.fit_ramp(fit)
    for name, own in ramp.stocks.items():
        series = ramp.fit.series_of(name).isel(year=slice(1, None))
        deviation, se = series["recruitment_deviation"], series["recruitment_deviation_se"]
        assert own.sigma_rec**2 == pytest.approx(float(deviation.var(ddof=1) + (se**2).mean()), rel=1e-3)
        assert_allclose(own.b[1:], 1 - se**2 / own.sigma_rec**2, atol=1e-3)
        assert own.interval[0] < own.sigma_rec < own.interval[1]


def test_mohns_rho_is_by_stock(fit):
    peeled = ssbias.retrospective(fit, peels=2)
    ssb = peeled.series["stock_ssb"].sel(stock="stock 2").to_numpy()
    assert peeled.converged
    assert peeled.stocks["Stock B"].rho["ssb"] == pytest.approx(
        (ssb[1, -2] / ssb[0, -2] + ssb[2, -3] / ssb[0, -3]) / 2 - 1
    )
    assert "SSB of Stock A" in peeled.table


def test_each_stock_is_recovered_from_simulated_data(fit):
    simulated = ssbias.simulate(fit, 2)
    assert_allclose(simulated.truth["stock_ssb"].sum("stock"), simulated.truth["ssb"])
    assert simulated.model(1).truth["sigma_rec[stock 2]"] == fit.parameters.loc["sigma_rec[stock 2]", "estimate"]
    table = ssbias.self_test(fit, 4).table
    assert (table.loc[[f"relative error of SSB of Stock {name}" for name in "AB"], "95% coverage"] > 0.6).all()
    fits = ssbias.experiment(
        fit.model, operating={"correction": 0}, estimation={"correction": [0, 1]}, replicates=2, workers=1
    ).fits
    assert fits.loc[fits["converged"], "ssb[stock 2]_error"].abs().max() < 0.5


def test_a_ramp_fit_is_projected_by_stock(fit):
    plug_in = ssbias.project(ssbias.fit_ramp(fit), targets=[{"catch": 100}, {"f": 0}], paths=20).plug_in
    assert_allclose(plug_in["catch"], [100, 0], rtol=1e-6)
    assert_allclose(plug_in["stock_ssb"].sum("stock"), plug_in["ssb"])


def test_residuals_are_standard_normal(fit):
    residuals = ssbias.residuals(fit).values["residual"].dropna()
    assert len(residuals) > 300
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.2)


def test_sensitivity_runs_compile_nothing_and_estimates_are_by_stock(fit, programs_made):
    with programs_made() as made:
        runs, skill = ssbias.leave_one_out(fit), ssbias.hindcast(fit, peels=1)
    assert made == []
    assert runs.values["parameters"].tolist() == [fit.n_fixed, fit.n_fixed - 4, fit.n_fixed - 4]
    assert len(skill.table) == 6  # two indices, and the mean ages of all four series
    by_stock = ssbias.estimates(fit).query("quantity == 'stock_ssb' and stock_name == 'Stock B'")
    assert_allclose(by_stock["estimate"], fit.series["stock_ssb"][1])


def test_figures_and_the_report_are_by_stock(fit, tmp_path):
    lines = {line.get_label(): line.get_ydata() for line in fit.plot().axes[0].lines}
    assert_allclose(lines["Stock B"], fit.series["stock_ssb"][1])
    assert_allclose(lines["Total"], fit.series["ssb"])
    places = [axis.get_title("left").partition(": ")[2] for axis in fit.plot("survival").axes[:3]]
    assert places == ["Stock A in North", "Stock A in South", "Stock B in South"]
    level = fit.plot("recruitment").axes[1].lines[0].get_ydata()
    assert_allclose(level, fit.parameters.loc["mean_recruitment[stock 2]", "estimate"])
    assert "Numbers at age: Stock A in South" in ssbias.write_report(fit, tmp_path / "fit.html").read_text("utf-8")
