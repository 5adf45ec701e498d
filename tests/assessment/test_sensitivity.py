"""Sensitivity runs equal fits to data that were really cut, and compile nothing."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import ssbias
from ssbias.assessment.diagnostics import sensitivity as running
from ssbias.data.tidy.writer import stock_to_frame
from ssbias.report.fits_page import fits_sections
from tests.stocks import changed, small_stock, with_copy, with_series


def assert_same_fit(masked, real):
    assert masked.converged and real.converged
    assert (masked.n_fixed, masked.nll) == (real.n_fixed, pytest.approx(real.nll, abs=1e-5))
    for name in ("ssb", "ssb_log_se", "recruitment", "fbar"):
        np.testing.assert_allclose(masked.series[name].dropna("year"), real.series[name], rtol=2e-3)


def blanked(stock, position, years, total=True):
    series, chosen = stock.series[position], np.isin(stock.years, years)
    totals = changed(series.total, chosen & total, np.nan)
    return with_series(stock, position, total=totals, composition=changed(series.composition, chosen, 0))


@pytest.fixture(scope="module")
def runs(fit):
    variants = {"median": {"bias_correction.process": False}, "ends in 2022": fit.model.without(years=[2023, 2024])}
    failed = dataclasses.replace(fit, converged=False, problems=("It slid away.",))
    return ssbias.sensitivity(fit, variants | {"failed": failed})


def test_years_left_out_are_as_if_blank_and_nothing_compiles(fit, programs_made):
    with programs_made() as made:
        masked = ssbias.fit(fit.model.without("spring survey", [2010, 2020, 2021]))
    assert made == []
    assert_same_fit(masked, ssbias.fit(fit.model.with_data(blanked(fit.model.stock, 1, [2010, 2020, 2021]))))
    with pytest.raises(ssbias.InputError, match="not comparable"):
        ssbias.aic_table([fit, masked])


@pytest.mark.slow
def test_the_last_years_left_out_are_a_peel_with_no_estimates(fit, runs, tmp_path):
    ended, peel = runs.fits["ends in 2022"], ssbias.retrospective(fit, 2).series.sel(peel=2)
    np.testing.assert_allclose(ended.series["ssb"], peel["ssb"], rtol=1e-3)
    assert (ended.n_fixed, ended.nll) == (fit.n_fixed - 2, pytest.approx(float(peel["nll"]), abs=1e-5))
    assert "All data of 2023-2024 are left out" in " ".join(ended.problems)
    loaded = ssbias.load(ended.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.parameters, ended.parameters)
    assert loaded.parameters.loc["f[fleet 1, 2024]", "status"] == "fixed"
    with pytest.raises(ssbias.InputError, match="Peels count back from 2024"):
        ssbias.retrospective(ended)


def test_a_set_has_one_table_that_marks_failures_and_compares_only_like_aics(fit, runs):
    values, median = runs.values, runs.fits["median"]
    assert runs.year == 2022
    assert values.loc["median", "ssb_change"] == pytest.approx(
        float(median.series["ssb"][-3] / fit.series["ssb"][-3] - 1)
    )
    assert values["delta_aic"].dropna().to_dict() == {"base": 0, "median": pytest.approx(median.aic - fit.aic)}
    assert runs.table.loc["failed (NOT CONVERGED)"].drop("parameters").isna().all()
    assert runs.series["ssb"].sel(run="failed").isnull().all()
    assert "failed: It slid away." in runs.problems
    assert "moves most in 'ends in 2022'" in runs.verdict
    legend = [text.get_text() for text in runs.plot().legends[0].texts]
    assert legend == ["base", "median", "ends in 2022", "failed (not converged)"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "takes a dict"),
        ({"base": {}}, "labels other than"),
        ({"low M": 0.1}, "'low M' must be a model"),
        ({"typo": {"numbers.randm": "rec"}}, "The run 'typo'.*Did you mean 'random'"),
    ],
)
def test_bad_runs_are_refused(fit, given, message):
    with pytest.raises(ssbias.InputError, match=message):
        ssbias.sensitivity(fit, given)


def test_each_index_is_left_out_without_compiling(fit, programs_made):
    with programs_made() as made:
        run = ssbias.leave_one_out(fit).fits["without index 1 (Spring survey)"]
    assert made == []
    assert run.n_fixed == fit.n_fixed - 4  # q, two of selectivity, and the compositions' spread
    assert run.series["catchability"].isnull().all()


def test_mase_is_the_error_of_a_forecast_over_that_of_the_last_observation(fit, programs_made):
    with programs_made() as made:
        found = ssbias.hindcast(fit, peels=2, horizon=2)
    assert made == []
    stock, (index,), errors = fit.model.stock, fit.model.stock.indices, []
    for at in (-2, -1):
        year = stock.years[at]
        cut = blanked(blanked(stock, 1, [year - 1, year]), 0, [year - 1, year], total=False)
        model = fit.model.with_data(cut)
        series = ssbias.fit(model.without(years=2024) if at == -2 else model, start=fit).series.sel(series="index 1")
        mean_age = np.average(
            np.tile(stock.ages, (3, 1)), 1, [*index.composition[[at, at - 2]], series["predicted_at_age"][at]]
        )
        logs = np.log([*index.total[[at, at - 2]], series["predicted_total"][at]])
        errors.append([[abs(seen - predicted), abs(seen - naive)] for seen, naive, predicted in (logs, mean_age)])
    expected = np.divide(*np.mean(errors, axis=0).T)
    np.testing.assert_allclose(found.table["MASE"].xs("index 1", level="series"), expected, rtol=1e-2)
    assert found.mase == pytest.approx(found.table.loc[("total", "index 1"), "MASE"])
    assert f"MASE {found.mase:.2f}" in found.plot().axes[0].get_title("left").replace("\n", " ")


def test_a_hindcast_that_fails_is_named_and_not_scored(fit, monkeypatch):
    monkeypatch.setattr(running.laplace, "fit", lambda model, start: dataclasses.replace(fit, converged=False))
    found = ssbias.hindcast(fit, peels=2)
    assert found.table.empty and found.passed is None
    assert "no MASE" in found.verdict and "hindcast of 2023-2024 did not converge" in found.problems[0]


@pytest.mark.slow
def test_a_fit_without_an_index_a_fleet_and_two_years_is_that_of_the_smaller_stock(programs_made, hasty_compiling):
    frame = stock_to_frame(small_stock(years=26, seed=1))
    later = frame[frame["year"] >= 2024]
    larger = with_copy(
        with_copy(ssbias.read(small_stock()).with_year(later).stock, "index", "Acoustic"), "fleet", "Line"
    )
    options = {"catchability": [{"index": 2, "random": "ar1"}], "observation.estimate_error": "Acoustic"}
    model = ssbias.read(larger, options=options)
    assert_same_fit(
        ssbias.fit(model.without(["Acoustic", "fleet 2"]).without(years=[2024, 2025])), ssbias.fit(small_stock())
    )


@pytest.mark.slow
def test_what_is_left_out_stays_out_of_simulations(fit, tmp_path):
    simulated = ssbias.simulate(ssbias.fit(fit.model.without("index 1", kind="total")))
    assert simulated.data["total"].sel(series="index 1").isnull().all()
    refit = ssbias.fit(ssbias.simulate(fit).model(1).without("index 1"))
    assert ssbias.load(refit.save(tmp_path / "fit.nc")).n_fixed == fit.n_fixed - 4


@pytest.mark.slow
def test_assess_adds_both_when_asked(fit):
    summary = ssbias.assess(fit, sensitivity=True, peels=0, jitters=0, scenarios=False).summary()
    assert list(summary["leave_one_out"]["runs"]) == ["base", "without index 1 (Spring survey)"]
    assert summary["hindcast"]["mase"] == pytest.approx(ssbias.hindcast(fit).mase)


def test_diagnostics_end_with_the_last_year_that_has_data(runs):
    ended = runs.fits["ends in 2022"]
    found = ssbias.profile(ended, "sigma_rec", [1.001 * ended.parameters.loc["sigma_rec", "estimate"]])
    assert found.problems == ()
    np.testing.assert_allclose(found.points["ssb"], ended.series["ssb"].sel(year=2022), rtol=1e-3)
    assert ssbias.jitter(ended, 1, sd=0.01).runs["ssb_change"].item() < 1e-3
    assert ssbias.self_test(ended, 1).errors["year"][-1] == 2022
    with pytest.raises(ssbias.InputError, match="last year, whose data are left out"):
        ssbias.experiment(ended, 1)


def test_a_guess_is_not_set_beside_estimates(fit):
    table = fits_sections(ssbias.leave_one_out(fit).fits)["Parameters"][0]
    assert next(row[2] for row in table.rows if row[0] == "q[index 1]") == ""
