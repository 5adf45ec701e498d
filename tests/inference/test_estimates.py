"""Tidy estimates, from Python and in a command's folder."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.data.table import read_table
from ssbias.inference.posterior import key_quantiles


@pytest.fixture(scope="module")
def fit():
    return ssbias.fit("example", {"data.units": {"biomass": "=t", "numbers": "thousands"}})


def rows_of(frame, quantity):
    return frame[frame["quantity"] == quantity].reset_index(drop=True)


def test_series_have_lognormal_intervals_units_and_descriptions(fit, tmp_path):
    frame = ssbias.estimates(fit)
    ssb, deviations = rows_of(frame, "ssb"), rows_of(frame, "recruitment_deviation")
    np.testing.assert_allclose(ssb["upper"], fit.series["ssb"] * np.exp(1.96 * fit.series["ssb_log_se"]), rtol=1e-4)
    np.testing.assert_allclose(deviations["estimate"] - deviations["lower"], 1.96 * deviations["se"], rtol=1e-4)
    assert (len(ssb), deviations["year"].min()) == (50, 1976)
    assert rows_of(frame, "recruitment").loc[0, ["unit", "description"]].tolist() == [
        "thousands",
        "Recruitment at age 1",
    ]
    loaded = ssbias.load(fit.save(tmp_path / "fit.nc"))
    assert all(each.attrs["long_name"] for each in loaded.series.values())
    assert loaded.series["series_unit"].values.tolist() == ["weight", "numbers"]
    pd.testing.assert_frame_equal(ssbias.estimates(loaded), frame)


def test_a_plain_fit_writes_its_tables_and_compiles_nothing_for_them(fit, programs_made, tmp_path):
    with programs_made() as made:
        run = CliRunner().invoke(app, ["fit", "example", "--set", "data.units.biomass='=t'", "--out", str(tmp_path)])
    assert (run.exit_code, made) == (0, [])
    at_age = pd.read_csv(tmp_path / "fit_at_age.csv")
    np.testing.assert_allclose(rows_of(at_age, "numbers")["estimate"], fit.series["numbers"].values.ravel())
    assert at_age["se"].isna().all()
    assert read_table(tmp_path / "fit_parameters.csv").texts("parameter") == fit.parameters.index.tolist()
    assert set(rows_of(pd.read_csv(tmp_path / "fit_series.csv"), "ssb")["unit"]) == {"'=t"}


def test_a_failed_fit_has_no_estimates(fit, tmp_path):
    with pytest.raises(ssbias.ConvergenceError):
        ssbias.write_estimates(dataclasses.replace(fit, converged=False), tmp_path, at_age_intervals=False)
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ssbias.InputError, match="not of a Model"):
        ssbias.estimates(fit.model)
    with pytest.raises(ssbias.InputError, match="Did you mean 'at_age'"):
        ssbias.estimates(fit, "at age")


@pytest.mark.slow
def test_the_intervals_at_age_are_those_of_recruitment_and_of_f(fit):
    at_age, columns = ssbias.estimates(fit, "at_age"), ["year", "estimate", "se", "lower", "upper"]
    recruits = rows_of(at_age.query("age == 1"), "numbers")
    np.testing.assert_allclose(recruits[columns], rows_of(ssbias.estimates(fit), "recruitment")[columns], rtol=1e-4)
    oldest = rows_of(at_age.query("age == 8"), "fishing_mortality")  # whose selectivity is 1
    np.testing.assert_allclose(
        oldest[columns[1:]], fit.parameters.filter(regex=r"^f\[", axis=0)[columns[1:]], rtol=1e-4
    )


@pytest.mark.slow
def test_a_posterior_has_the_same_columns_and_ends_with_its_data(fit, tmp_path):
    model = fit.model.without(years=2024).without("index 1", kind="total")
    sampled = ssbias.sample(model, draws=1000)
    assert "q" not in sampled["posterior"]
    assert set(sampled["observed_data"]["log_total_series"].values) == {"fleet 1"}
    series, at_age, parameters = map(pd.read_csv, ssbias.write_estimates(sampled, tmp_path, model=model))
    assert [list(series), list(parameters)] == [list(ssbias.estimates(fit, part)) for part in ("series", "parameters")]
    recruits, columns = rows_of(series, "recruitment"), ["year", "estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(recruits["upper"], np.quantile(sampled["posterior"]["recruitment"], 0.975, (0, 1))[:-1])
    np.testing.assert_allclose(rows_of(at_age.query("age == 1"), "numbers")[columns], recruits[columns], rtol=1e-4)
    assert set(parameters["parameter"]) == set(fit.parameters.query("status != 'fixed'").index) - {
        "q[index 1]",
        "f[fleet 1, 2024]",
    }
    with pytest.raises(ssbias.InputError, match="not of example"):
        ssbias.estimates(sampled, "at_age", model=fit)


def test_a_posterior_shows_every_member_of_a_tie_and_no_year_without_data():
    by_year = (("chain", "draw", "year"), np.ones((2, 3, 2)))
    draws = dict.fromkeys(["sigma_rec", "sigma_naa"], (("chain", "draw"), np.ones((2, 3))))
    about = {"converged": 1, "last_year": 2000, "priors": '{"sigma_rec": 0}', "tied": '["sigma_rec", "sigma_naa"]'}
    draws = xr.Dataset(draws | dict.fromkeys(["ssb", "recruitment", "fbar"], by_year), {"year": [2000, 2001]}, about)
    table = ssbias.estimates(xr.DataTree.from_dict({"posterior": draws}), "parameters")
    assert table.set_index("parameter")["status"].to_dict() == {"sigma_rec": "tied", "sigma_naa": "tied"}
    assert key_quantiles(draws).index[-1] == "fbar[2000]"
