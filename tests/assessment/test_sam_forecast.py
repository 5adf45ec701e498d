"""North Sea cod against the `forecast` of SAM 0.12.0, with `ave.years = 2010:2014` and `rec.years = 1998:2015`.

SAM takes the survivors of a year with the next year's M. Giving the average M for 2015 too makes ours the same.
"""

import numpy as np
import pytest

import ssbias
from ssbias.assessment.advice.outlook import look_ahead_of_paths
from ssbias.assessment.settings import AssessmentSettings

# catchval = c(50000, NA, NA, NA), fval = c(NA, 0.31, 0.31, 0.31), deterministic = TRUE
FBAR_2015 = 0.353413
DETERMINISTIC = {
    "ssb": [147243, 176784, 203975, 221347],
    "catch": [50000, 51469, 54685, 55279],
    "landings": [37658, 41171, 45345, 46330],
}
# fscale = c(1, 0.8, 1, 1), nosim = 4000: the 2.5%, 50% and 97.5% points
SIMULATED = {
    "ssb": [[120727, 132640, 146417, 149335], [149089, 175389, 202431, 218929], [186385, 230842, 280881, 317993]],
    "catch": [[44542, 37957, 38275, 37586], [55573, 51730, 55422, 56014], [70260, 71971, 83028, 84037]],
}
SAM_PATHS = 4000
AS_SAM = {"first_year": 2015, "continued": "selectivity", "recruitment": "resample", "recruitment_years": (1998, 2015)}


@pytest.fixture(scope="module")
def cod(shared):
    return ssbias.fit(shared / "peers" / "north_sea_cod" / "sam_cod.cfg")


def with_average_m(cod, targets, paths):
    future = {"natural_mortality": cod.model.stock.natural_mortality[-6:-1].mean(axis=0)}
    return ssbias.project(cod, 4, targets=targets, future=future, paths=paths, **AS_SAM)


def test_the_plug_in_path_is_sams_deterministic_forecast(cod):
    bridge = ssbias.project(cod, 4, targets=[{"catch": 50000}, {"fbar": 0.31}], paths=1, **AS_SAM).plug_in
    assert bridge["fbar"][0].item() == pytest.approx(FBAR_2015, rel=1e-4)
    ours = with_average_m(cod, [{"fbar": FBAR_2015}, {"fbar": 0.31}], 1).plug_in
    # SAM multiplies the averages of the landed fraction and weight, where we average their product.
    for name, tolerance in (("ssb", 1e-4), ("catch", 1e-4), ("landings", 5e-3)):
        np.testing.assert_allclose(ours[name][1:], DETERMINISTIC[name][1:], rtol=tolerance, err_msg=name)


def scores_against_sam(cod):
    """The differences in Monte Carlo errors, by quantile and year. The catch of 2015 has SAM's other M."""
    paths, scores = with_average_m(cod, [{"f_previous": scale} for scale in (1, 0.8, 1)], 20_000).paths, {}
    for name, first in (("ssb", 0), ("catch", 1)):
        logs, sam = np.log(paths[name].to_numpy()), np.log(SIMULATED[name])
        error = np.c_[[2.67, 1.25, 2.67]] * logs.std(axis=0) * np.sqrt(1 / SAM_PATHS + 1 / len(logs))  # of quantiles
        scores[name] = (np.abs(np.quantile(logs, [0.025, 0.5, 0.975], axis=0) - sam) / error)[:, first:]
    return scores


def test_the_paths_are_sams_within_monte_carlo_error_until_resampled_recruits_take_over(cod):
    for name, scores in scores_against_sam(cod).items():
        assert max(scores[1].max(), scores[:, :-1].max()) < 3, name


def test_with_sams_pool_of_estimated_recruits_all_quantiles_are_sams(cod, monkeypatch):
    pool, rng = np.log(cod.series["recruitment"].sel(year=slice(1998, 2015)).to_numpy()), np.random.default_rng(0)

    def from_pool(*arguments):
        state, years = look_ahead_of_paths(*arguments)
        recruits, deviation = np.array(years.log_recruits), np.array(years.deviation)
        recruits[:, 1:], deviation[..., 0] = rng.choice(pool, recruits[:, 1:].shape), 0
        return state, years._replace(log_recruits=recruits, deviation=deviation)

    monkeypatch.setattr("ssbias.assessment.advice.forecast.look_ahead_of_paths", from_pool)
    for name, scores in scores_against_sam(cod).items():
        assert scores.max() < 3, name


def test_advice_is_for_the_year_after_the_survey_and_status_for_the_last_catch(cod):
    table = ssbias.catch_scenarios(cod, {"landings": 40000}, recruitment_years=(1998, 2015), paths=250)
    assert (table.year, table.interim.at[2015, "landings"]) == (2016, pytest.approx(40000))
    assert table.interim.at[2015, "ssb"] == pytest.approx(cod.series["ssb"][-1].item())
    np.testing.assert_allclose(table.values["landings"] + table.values["discards"], table.values["catch"])
    points = ssbias.reference_points(cod)
    assert (points.status_year, points.recent_years[0]) == (2014, 2010)
    with pytest.raises(ssbias.InputError, match="no long-run mean"):
        ssbias.reference_points(cod, convention="mean")


def test_assess_refuses_yearly_rows_that_its_two_tables_would_read_a_year_apart(cod):
    future = {"natural_mortality": [[0.2] * 6, [0.3] * 6]}
    with pytest.raises(ssbias.InputError, match="give first_year=2015"):
        ssbias.assess(cod, future=future)
    AssessmentSettings(future=future, first_year=2015).check(cod.model)
