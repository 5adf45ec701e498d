"""Years without a catch total: unknown unless F is held, and closed if it is held at 0."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import ssbias
from ssbias.assessment import draws
from ssbias.assessment.advice.interim import Interim, _before_refitting
from ssbias.assessment.advice.recent import Recent
from ssbias.errors import InputError
from ssbias.experiments.metrics import _state_metrics
from ssbias.experiments.refit import Refitted
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.report.advice import plot_kobe
from ssbias.report.diagnostics import plot_retrospective
from ssbias.report.fit import plot_totals
from tests.stocks import changed, small_stock

QUICK = {"scenarios": False, "peels": 0, "jitters": 0, "progress": False}


def without_catch(*years):
    fields = ("total", "sample_size")
    return {"data.edits": [{"series": "fleet 1", "field": f, "years": [y], "value": 0} for y in years for f in fields]}


def held(f, *years):
    return {"parameters": {f"f[{year}]": {"start": f, "fixed": True} for year in years}}


def two_fleets(missing, options=None):
    stock = small_stock()
    late = dataclasses.replace(stock.fleets[0], name="Line", total=changed(stock.fleets[0].total, missing, np.nan))
    return ssbias.read(dataclasses.replace(stock, fleets=(*stock.fleets, late)), options=options)


@pytest.fixture(scope="module")
def unknown(fit):
    """A gap in the middle, and a last year with only its survey."""
    return ssbias.fit(fit.model, without_catch(2021, 2024), start=fit)


@pytest.fixture(scope="module")
def closed(fit):
    """Data simulated with a fishery that was closed in 2022 and 2024."""
    model = fit.model.with_options(without_catch(2022, 2024) | {"data.closed": True})
    truth = dataclasses.replace(
        fit, model=model, values=np.where(model.catalogue.free, fit.values, model.catalogue.start)
    )
    return ssbias.fit(ssbias.simulate(truth).model(1))


def test_a_fit_names_the_years_whose_f_has_no_catch_behind_it(unknown, closed):
    assert "no catch total for fleet 1 (Trawl) in 2021, 2024." in " ".join(unknown.summary()["problems"])
    assert not closed.problems


def test_one_fleet_without_a_total_makes_a_year_unknown():
    model = two_fleets([0, 1, 2, 20, 23], {"parameters.f[fleet 2, 2002]": {"start": 0.1, "fixed": True}})
    assert "for fleet 2 (Line) in 2000-2001, 2020, 2023." in CatchRecord.of(model).problems[0]
    assert model.stock.years[Recent.of(model, 5).averaged].tolist() == [2017, 2018, 2019, 2021, 2022]


def test_a_catch_where_f_is_fixed_at_zero_is_named():
    assert "fleet 1 (fleet) in 2005, but there is a catch" in CatchRecord.of(two_fleets([5], held(0, 2005))).problems[0]


def test_advice_is_refused_before_fitting_if_no_years_catch_is_known():
    with pytest.raises(InputError, match=r"every fleet's catch is known.*fleet 2 \(Line\) in 2000-2023"):
        ssbias.assess(two_fleets(slice(None)))


def test_advice_rests_on_the_last_known_year_and_is_close_to_that_from_full_data(fit, unknown):
    advice = ssbias.assess(dataclasses.replace(unknown, problems=()), **QUICK)  # as an older version saved it
    summary, last_catch = advice.summary(), fit.model.stock.fleets[0].total[-2]
    assert advice.verdict.startswith("In 2023,")
    assert (summary["status_year"], summary["averaged_years"]) == (2023, (2018, 2019, 2020, 2022, 2023))
    assert advice.table.index.tolist() == ["F as in 2023", "F at 40% SPR", f"Catch = {float(f'{last_catch:.2g}'):,.0f}"]
    assert sum("in 2021, 2024" in each for each in advice.problems) == 1
    assert sum("fleet 1 in 2024 at its F of 2023" in each for each in advice.problems) == 1

    status, full = advice.reference_points.status.sel(basis="spr40"), ssbias.reference_points(fit).status
    assert status["year"][status["f"].isnull()].values.tolist() == [2021, 2024]
    assert status["year"][status["ssb"].isnull()].values.tolist() == [2024]
    # Losing data moves an estimate by less than its standard error, on average.
    assert abs(np.log(status["f"] / full["f"])).sel(year=2023) < status["f_log_se"].sel(year=2023)
    catches = np.log(advice.projections["spr40"].paths["catch"][:, 0])
    assert abs(catches.median() - np.log(ssbias.project(fit, f_spr=1).paths["catch"][:, 0].median())) < catches.std()
    plot_kobe(axis := Figure().subplots(), advice.reference_points)
    assert axis.get_legend_handles_labels()[1] == ["1975", "2023"]


def test_a_projection_is_that_of_a_model_told_to_repeat_the_last_known_f(unknown):
    ours = ssbias.project(unknown)
    told = ssbias.fit(unknown.model, held(ours.plug_in["full_f"][0].item(), 2024), start=unknown)
    assert told.series["fbar"][-1] == pytest.approx(told.series["fbar"][-2].item(), rel=2e-3)
    np.testing.assert_allclose(ours.plug_in["ssb"], ssbias.project(told).plug_in["ssb"], rtol=2e-3)


@pytest.mark.slow
def test_scenarios_take_the_year_of_unknown_catch_as_their_interim_year(unknown):
    table = ssbias.catch_scenarios(unknown, points={"fmsy": 0.25}, paths=10)
    after = ssbias.project(unknown, 2, paths=10).plug_in
    assert (table.year, table.interim.index.tolist()) == (2025, [2024])
    assert table.values.loc["status_quo", ["catch", "next_ssb"]].tolist() == pytest.approx(
        [after["catch"].values[0], after["ssb"].values[1]], rel=1e-3
    )


def test_each_draw_repeats_its_own_f_and_keeps_its_recruits(unknown):
    """The draws of a posterior have F's of their own in the last years."""
    drawn, find = draws.from_fit(unknown, 1001, np.random.default_rng(0))[0], unknown.model.catalogue.find
    imposed, last = Interim.of(unknown).imposed_on(drawn), find("f[2024]")
    np.testing.assert_array_equal(imposed[:, last], drawn[:, find("f[2023]")])
    np.testing.assert_allclose(imposed[:, ~last], drawn[:, ~last])


def test_a_closed_year_gives_exactly_zero(closed):
    year = closed.series.sel(year=2024, series="fleet 1")
    for name in ("fbar", "fbar_log_se", "fishing_mortality", "predicted_total", "predicted_at_age"):
        assert not year[name].any()
    assert closed.summary()["parameters"]["f[fleet 1, 2024]"] == 0
    assert not ssbias.simulate(closed).truth["fbar"].sel(year=2022).any()

    points = ssbias.reference_points(closed)
    assert "F was 0, as the fishery was closed" in points.verdict
    assert points.table.loc["F in 2024 / F at 40% SPR"].tolist() == [0, 0, 0, 0]
    assert points.annual["f"].isnull().sum() == 2
    assert not ssbias.project(closed).paths[["catch", "full_f", "fbar"]].to_dataarray().any()
    plot_totals(axis := Figure().subplots(), closed, "fleet 1")
    assert axis.get_ylim()[0] > 10


def test_closing_a_fleet_is_fixing_its_f_at_zero_and_survives_saving(fit, closed, tmp_path):
    by_hand = ssbias.fit(closed.model, {"data.closed": False} | held(0, 2022, 2024), start=closed)
    assert (by_hand.nll, by_hand.n_fixed) == (pytest.approx(closed.nll), fit.n_fixed - 2)
    assert by_hand.series["fbar"][-1] == 0
    loaded = ssbias.load(closed.save(tmp_path / "fit.nc"))
    assert loaded.model.stock.years[CatchRecord.of(loaded.model).closed_years].tolist() == [2022, 2024]


def test_selectivity_comes_from_years_of_fishing(closed):
    points = ssbias.reference_points(closed, recent_years=1)
    assert points.problems == ("The fishery was closed in 2024, so its selectivity is that of 2023.",)
    assert points.static["f"].item() == pytest.approx(points.annual["f"].sel(year=2023).item())


@pytest.mark.parametrize(("case", "year"), [("closed", 2022), ("unknown", 2021)])
def test_rho_for_fbar_leaves_out_years_without_catch(case, year, request):
    peels = ssbias.retrospective(request.getfixturevalue(case), 3, progress=False)
    fbar = peels.series["fbar"]
    ratios = [fbar.sel(peel=2024 - end, year=end) / fbar.sel(peel=0, year=end) for end in {2021, 2022, 2023} - {year}]
    assert peels.rho["fbar"] == pytest.approx(np.mean(ratios) - 1)
    assert "over 3 peels" in peels.verdict
    assert "for Fbar (over 2)" in peels.verdict
    assert f"leaves out {year}" in peels.problems[0]
    if case == "unknown":
        others = peels.differences.loc[[2022, 2023]].mean()
        assert "SSB and recruitment counts 2021, when the catch is unknown" in peels.problems[1]
        assert peels.problems[1].endswith(f"{others['ssb']:+.2f} and {others['recruitment']:+.2f}.")
        assert "free F of 2024" in peels.problems[2]
    else:
        assert len(peels.problems) == 1
    plot_retrospective(axis := Figure().subplots(), peels, "fbar", relative=True)
    assert np.isnan(axis.lines[-1].get_ydata()[year - 2025])


def test_errors_of_fbar_leave_out_closed_years(closed):
    errors = ssbias.self_test(closed, 2, progress=False).errors
    for name in ("fbar", "fbar_covered"):
        assert errors["year"][errors[name].isnull().any("replicate")].values.tolist() == [2022, 2024]

    truth = dict.fromkeys(("log_ssb", "log_recruitment"), np.zeros(3)) | {"log_numbers": np.zeros((2, 3))}
    truth["log_fbar"] = np.array([-1, -100, -100])
    states = truth | {"log_fbar": truth["log_fbar"] + [np.log(1.5), 0, 0]}
    outcome = Refitted(*7 * [None], states, dict.fromkeys(truth.keys() - {"log_numbers"}, np.full(3, 0.1)), {})
    row = _state_metrics(outcome, truth)
    found = [row[f"fbar_{name}"] for name in ("error", "rmsr", "coverage", "last_year_error")]
    assert found == pytest.approx([0.5, 0.5, 0, np.nan], nan_ok=True)


def test_more_recent_years_than_there_are_is_reported_as_what_was_used(fit):
    points = ssbias.reference_points(fit, recent_years=500)
    assert points.recent_years == tuple(range(1975, 2025))
    assert points.problems == ("recent_years is 500, but the stock has only 50 years: 1975-2024 are averaged.",)
    assert ssbias.project(fit, recent_years=500).problems == points.problems
    advice = ssbias.assess(fit, recent_years=500, **QUICK)
    assert advice.summary()["settings"]["recent_years"] == 50
    assert advice.problems.count(points.problems[0]) == 1


def test_advice_from_an_older_saved_fit_says_what_that_fit_did_not(fit):
    slipped = fit.model.with_options(
        {"data.edits": [{"series": "index 1", "field": "cv", "years": [2020], "value": 25}]}
    )
    advice = ssbias.assess(fit, **QUICK)
    assert advice.converged
    older = dataclasses.replace(fit, model=slipped)
    vars(older)["optimum"] = fit.optimum._replace(runaway=np.arange(len(fit.free)) == 0)
    advice = dataclasses.replace(advice, fit=older)
    assert not advice.converged
    assert "has no maximum" in advice.problems[0]
    assert "the CV is 25 in 2020" in advice.problems[1]


def test_tied_fs_follow_the_earliest_that_is_assumed(fit):
    ties = [{"parameters": ["f[fleet 2, 2010]", "f[fleet 2, 2022]", "f[fleet 2, 2023]"], "offsets": [0.5, 0, -0.1]}]
    model = two_fleets([10, 22, 23], {"tie": ties})
    catalogue, values = model.catalogue, np.arange(len(model.catalogue.labels), dtype=float)
    imposed = _before_refitting(dataclasses.replace(fit, model=model), CatchRecord.of(model)).repeating(values)
    last_known = values[catalogue.find("f[fleet 2, 2021]")]
    np.testing.assert_allclose(imposed[catalogue.is_tied], last_known + np.array([0.5, 0, -0.1]))
    np.testing.assert_array_equal(imposed[~catalogue.is_tied], values[~catalogue.is_tied])


@pytest.mark.slow
def test_advice_keeps_the_offset_between_two_unknown_years(fit, hasty_compiling):
    tie = {"parameters": ["f[2023]", "f[2024]"], "offsets": [0, -0.1]}
    interim = Interim.of(ssbias.fit(fit.model, without_catch(2023, 2024) | {"tie": [tie]}, start=fit))
    rates = interim.fit.parameters["estimate"].filter(regex=r"^f\[").to_numpy()[-3:]
    np.testing.assert_allclose(np.log(rates / rates[0]), [0, 0, -0.1], atol=1e-3)
    assert "fleet 1 in 2023 at its F of 2022" in interim.problems[0]


def test_advice_does_not_rest_on_recruits_that_are_held_at_a_guess(fit):
    model = fit.model.with_options({"numbers.random": "none"}).without(years=2024)
    with pytest.raises(InputError, match="needs the recruits of 2024"):
        Interim.of(dataclasses.replace(fit, model=model))
