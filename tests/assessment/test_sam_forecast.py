"""North Sea cod against the `forecast` of SAM 0.12.0, with `ave.years = 2010:2014` and `rec.years = 1998:2015`.

SAM takes the survivors of a year with the next year's M. Giving the average M for 2015 too makes ours the same.
"""

import numpy as np
import pytest

import ssbias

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


def test_the_paths_are_sams_within_monte_carlo_error(cod):
    paths = with_average_m(cod, [{"f_previous": scale} for scale in (1, 0.8, 1)], 20_000).paths
    for name, sam in SIMULATED.items():
        logs = np.log(paths[name].to_numpy()[:, 1:])
        error = np.c_[[2.67, 1.25, 2.67]] * logs.std(axis=0) * np.sqrt(1 / SAM_PATHS + 1 / len(logs))  # of quantiles
        scores = np.abs(np.quantile(logs, [0.025, 0.5, 0.975], axis=0) - np.log(sam)[:, 1:]) / error
        # Each path resamples its own draw of the recruits, and SAM their estimates. That widens the later intervals.
        assert scores[1].max() < 3, name
        assert scores[:, 0].max() < 3, name


def test_advice_is_for_the_year_after_the_survey_and_status_for_the_last_catch(cod):
    table = ssbias.catch_scenarios(cod, {"landings": 40000}, recruitment_years=(1998, 2015), paths=250)
    assert (table.year, table.interim.at[2015, "landings"]) == (2016, pytest.approx(40000))
    assert table.interim.at[2015, "ssb"] == pytest.approx(cod.series["ssb"][-1].item())
    np.testing.assert_allclose(table.values["landings"] + table.values["discards"], table.values["catch"])
    points = ssbias.reference_points(cod)
    assert (points.status_year, points.recent_years[0]) == (2014, 2010)
    with pytest.raises(ssbias.InputError, match="no long-run mean"):
        ssbias.reference_points(cod, convention="mean")
