from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ssbias.errors import ConvergenceError, InputError
from ssbias.variability import fit_history, fit_ramp, sigma_r
from ssbias.variability.sources import read_draws

YEARS = np.arange(2000, 2005)
LOGS = np.array([-1.0, 1, 0, 1, -1])  # their sample variance is 1
R, CV = 100 * np.exp(LOGS), np.sqrt(np.expm1(0.36))


@pytest.mark.parametrize(
    "columns",
    [
        {"Recruitment": R, "SE": CV * R},
        {"recruits": R, "CV": CV},
        {"recruits": R, "CV (%)": 100 * CV},
        {"recruitment": R, "log_se": 0.6},
        {"log_recruitment": np.log(R), "se": 0.6},
        {"deviation": LOGS, "se": 0.6},
        {"recruitment": R * YEARS**9.0, "expected": YEARS**9.0, "cv": CV},
    ],
)
def test_every_way_of_writing_a_table_gives_the_same_answer(columns):
    table = pd.DataFrame({"year": YEARS, **columns}).iloc[::-1]
    assert sigma_r(table, "unshrunk").sigma_r == pytest.approx(0.8)


def test_a_table_does_not_tell_the_rule_so_both_are_shown():
    answer = sigma_r(pd.DataFrame({"year": YEARS, "recruitment": R, "cv": CV}))
    assert (answer.sigma_r, answer.summary()["method"]) == (None, "undecided")
    assert all(text in repr(answer) for text in ("0.800", "1.166", "--estimates"))


def test_years_left_out_are_counted(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text("Year;R;CV\n1;1,5;0,2\n2;0;0,2\n3;;\n4;2,5;0,2\n5;9;0,2\n6;4;0,2\n7;3;\n", encoding="utf-16")
    answer = sigma_r(path, "shrunk", exclude="5")
    assert answer.left_out == {"excluded": (5,), "zero": (2,), "missing": (3, 7)}
    assert answer.estimate.putative_variance == pytest.approx(np.log([1.5, 2.5, 4]).var(ddof=1))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,recruitment\n1,1\n2,2\n3,3", "needs a column se"),
        ("year,recruitment,cv\n1,1,30\n2,2,25\n3,3,40", "cv_percent"),
        ("year,recruitment,se\n1,1,1\n2,-999,1\n3,3,1", "line 3.*negative"),
        ("year,recruitment,se\n1,1,1\n1,2,1\n3,3,1", "line 3.*twice"),
        ("year,recruitment,se\n1,1,1\n2.5,2,1\n3,3,1", "not a whole year"),
        ("year,recruitment,se\n1,1,1\n2,0,1\n3,3,1", "at least 3 years.*zero: 1"),
        ("draw,year,recruitment\n1,1,1\n1,1,2", "twice in one draw"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, message):
    (tmp_path / "r.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        sigma_r(tmp_path / "r.csv")


@pytest.mark.parametrize(
    ("curve", "shape"),
    [
        ("hockey-stick", lambda ssb: np.minimum(ssb, 40)),
        ("beverton-holt", lambda ssb: ssb / (30 + ssb)),
        ("ricker", lambda ssb: ssb * np.exp(-ssb / 50)),
    ],
)
def test_a_curve_removes_what_spawners_explain(curve, shape):
    ssb = np.geomspace(2, 200, 40)
    table = pd.DataFrame({"year": range(40), "ssb": ssb, "recruitment": shape(ssb), "cv": 0.1})
    assert sigma_r(table, curve=curve).summary()["putative_variance"] == pytest.approx(0, abs=1e-8)
    table["recruitment"] *= np.exp(0.3 * (-1) ** np.arange(40))
    assert sigma_r(table, curve=curve).summary()["putative_variance"] == pytest.approx(0.09 * 40 / 38, rel=0.01)


def test_long_and_wide_draws_agree():
    draws = np.exp(np.random.default_rng(0).normal(LOGS, 0.6, (4000, 5)))
    wide = pd.DataFrame(draws, columns=[f"Recr_{year}" for year in YEARS])
    cells = pd.MultiIndex.from_product([range(2), range(2000), YEARS], names=["chain", "draw", "year"])
    long = pd.DataFrame({"recruitment": draws.ravel()}, cells)
    assert sigma_r(wide, "unshrunk").sigma_r == pytest.approx(sigma_r(long, "unshrunk").sigma_r)
    assert sigma_r(wide, "unshrunk").sigma_r == pytest.approx(0.8, abs=0.04)


def fit_series(estimates="shrunk", converged=1):
    deviation = np.array([np.nan, *LOGS]) if estimates == "shrunk" else np.full(6, np.nan)
    variables = {
        "ssb": np.arange(1.0, 7),
        "recruitment": [100, *R],
        "recruitment_log_se": np.full(6, 0.5),
        "recruitment_deviation": deviation,
        "recruitment_deviation_se": 0 * deviation + 0.75,
    }
    attrs = {"format": "ssbias-fit", "converged": converged, "estimates": estimates}
    return xr.Dataset({name: ("year", values) for name, values in variables.items()}, {"year": [1999, *YEARS]}, attrs)


@pytest.mark.parametrize(("estimates", "variance"), [("shrunk", 1 + 0.75**2), ("unshrunk", 0.8 - 0.5**2)])
def test_a_fit_tells_its_own_rule(tmp_path, estimates, variance):
    fit_series(estimates).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    for source in (tmp_path, tmp_path / "fit.nc", SimpleNamespace(series=fit_series(estimates))):
        assert sigma_r(source).estimate.variance == pytest.approx(variance)


def test_the_steps_of_a_random_walk_are_not_passed_off_as_a_spread_about_a_curve():
    for curve, warned in (("random-walk", True), ("mean", False)):
        answer = sigma_r(SimpleNamespace(series=fit_series().assign_attrs(recruitment_curve=curve)))
        assert any("a year's step" in warning for warning in answer.warnings) == warned


def test_contradicting_the_input_is_allowed_with_a_warning():
    answer = sigma_r(SimpleNamespace(series=fit_series()), "unshrunk")
    assert answer.estimate.method == "subtract"
    assert "suggests shrunk" in answer.warnings[0]


def test_failed_and_damaged_fits_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    fit_series(converged=0).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ConvergenceError):
        sigma_r(path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="damaged"):
        sigma_r(path)


def test_unshrunk_estimates_have_no_ramp():
    with pytest.raises(InputError, match="unshrunk"):
        fit_ramp("sardine-wts")


def test_a_saved_posterior_gives_sigma_and_pairs_recruits_with_their_parents(tmp_path):
    posterior = fit_series().expand_dims(chain=2, draw=3)
    xr.DataTree.from_dict({"posterior": posterior}).to_netcdf(tmp_path / "posterior.nc", engine="h5netcdf")
    answer, history = sigma_r(tmp_path / "posterior.nc"), fit_history(tmp_path / "posterior.nc")
    assert (answer.estimates, answer.sigma_r) == ("shrunk", pytest.approx(1))
    assert history.ssb.tolist() == [[1, 2, 3, 4, 5]] * 6
    assert history.recruitment[0] == pytest.approx(R)


@pytest.mark.parametrize("age", [0, 2])
def test_recruits_of_any_age_are_paired_with_the_spawners_of_their_birth_year(age):
    series = fit_series().assign(ssb=lambda known: 1.0 * known["year"])
    fit = SimpleNamespace(series=series.assign_coords(age=[age, age + 1]))
    sampled = SimpleNamespace(posterior=series.expand_dims(chain=1, draw=1).assign_attrs(recruitment_age=age))
    for source in (fit, sampled):
        draws = read_draws(source)
        assert draws.ssb[0, age:].tolist() == (draws.years[age:] - age).tolist()
