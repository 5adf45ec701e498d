"""`without` estimates what a model of the remaining data would, and `with_year` adds to the data."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import ssbias
from ssbias.assessment.diagnostics.aic import aic_groups
from ssbias.data.tidy.writer import stock_to_frame
from ssbias.model.fingerprint import fingerprint
from tests.stocks import changed, covariate_file, small_stock, with_copy, with_series

STOCK = small_stock(years=12)
MODEL = ssbias.read(with_copy(STOCK, "index", "Acoustic"))


def estimated(model):
    return set(model.catalogue.labels[model.catalogue.free & ~model.catalogue.is_state])


def test_all_that_only_a_dropped_index_informed_is_held(tmp_path):
    climate = {"file": covariate_file(tmp_path, STOCK.years), "se": 0.1}
    shared = {"block": 2, "shared": {"slope": [2]}}
    own = {
        "selectivity": [shared, {"block": 3, "shared": {"slope": [2]}, "random": "ar1_y"}],
        "catchability": [{"index": 2, "random": "ar1"}],
        "observation.estimate_error": "indices",
        "composition.indices": ["logistic-normal-miss0", "dir-mult"],
        "covariate": [climate | {"effects": [{"on": "catchability", "index": 2, "order": 2}]}],
    }
    removed = {"selectivity": [shared], "observation.estimate_error": "indices", "covariate": [climate]}
    assert estimated(MODEL.with_options(own).without("acoustic")) == estimated(ssbias.read(STOCK, options=removed))


def test_numbers_at_age_take_their_groups_with_them():
    catch = {"series": "fleets", "catch_scale": [{"years": [2010, 2011]}]}
    options = {
        "fishing.process": "random-walk",
        "observation.at_age": [catch, {"series": "indices", "correlation": "ar1"}],
    }
    model = MODEL.with_options(options)
    assert estimated(model.without("Acoustic")) == estimated(ssbias.read(STOCK, options=options))
    assert np.isnan(model.without("Acoustic").stock.indices[1].total).all()
    assert estimated(model) == estimated(model.without(years=2011))
    assert estimated(model) - estimated(model.without(years=[2010, 2011])) == {"catch_scale[fleet 1, 2010-2011]"}


def test_a_tie_is_held_only_once_none_of_it_is_informed():
    tied = MODEL.with_options({"tie": [{"parameters": ["q"]}]})
    assert {"q[index 1]"} <= estimated(tied.without("index 1")) & estimated(tied.without("index 2"))
    assert not tied.without("indices").catalogue.is_estimated[tied.catalogue.find("q")].any()


def test_a_dropped_fleet_did_not_fish():
    model = ssbias.read(with_copy(STOCK, "fleet", "Line")).without("Line")
    assert {label.replace("block 3", "block 2") for label in estimated(model)} == estimated(ssbias.read(STOCK))
    assert model.catalogue.natural(model.start())[model.catalogue.find("f[fleet 2]")].max() < 1e-30


@pytest.mark.parametrize("random", ["none", "rec+1"])
def test_the_last_years_take_their_parameters_with_them(random):
    whole, shorter = (ssbias.read(small_stock(years), options={"numbers.random": random}) for years in (12, 10))
    assert estimated(whole.without(years=[2010, 2011])) == estimated(shorter)


def test_the_first_years_are_cut_off():
    model = MODEL.without(years=[2000, 2001, 2005])
    assert (model.stock.first_year, model.options.data.first_year) == (2002, 2002)
    assert np.isnan([series.total[3] for series in model.stock.series]).all()


def test_one_kind_of_data_can_go():
    assert estimated(MODEL) - estimated(MODEL.without("index 2", kind="total")) == {"q[index 2]"}
    unaged = MODEL.without("index 2", kind="composition")
    assert estimated(MODEL) - estimated(unaged) == {"composition_sigma[index 2]"}
    assert "block 3 has no age compositions" in "".join(unaged.catalogue.uninformed)


def test_an_age_that_only_the_dropped_years_saw_is_no_longer_selected():
    seen_once = changed(STOCK.indices[0].composition, np.s_[np.arange(12) != 4, 0], 0)
    options = {"selectivity": [{"block": 2, "form": "age-specific", "initial": [0.5] * 4 + [1.0], "fixed": [5]}]}
    stock = with_series(STOCK, 1, composition=seen_once)
    model = ssbias.read(stock, options=options).without("survey", 2004)
    assert estimated(model) == estimated(ssbias.read(model.stock, options=options))
    assert model.catalogue.natural(model.start())[model.catalogue.find("selectivity[block 2, age 1]")] < 1e-30


def test_it_is_an_option_and_shows_in_the_stock():
    model = MODEL.without("index 2").without("fleets", range(2003, 2005), kind="composition")
    again = model.with_options({"bias_correction.process": True})
    written = [{"series": "index 2"}, {"series": "fleets", "years": [2003, 2004], "kind": "composition"}]
    assert estimated(again) == estimated(MODEL.with_options({"data.without": written}))
    assert np.isnan(again.stock.indices[1].total).all()
    assert again.stock.years[~again.stock.fleets[0].has_composition].tolist() == [2003, 2004]
    assert fingerprint(model) != fingerprint(MODEL)
    assert estimated(model.with_options({"data.without": []})) == estimated(MODEL)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say what to leave out"),
        ({"series": "index 3"}, "there is no series 'index 3'"),
        ({"series": 2005}, r"write without\(years="),
        ({"series": []}, "series takes labels or names"),
        ({"years": [2011, 2012, 2013]}, "names 2012-2013, but the data run from 2000 to 2011"),
        ({"years": 2005.5}, "years takes a year"),
        ({"years": (2003, 2006)}, r"Write \[2003, 2006\], or range\(2003, 2007\)"),
        ({"kind": "totals"}, "Did you mean 'total'"),
        ({"series": "fleets"}, "leaves no catch"),
        ({"years": range(2002, 2012)}, "needs 3 years of data"),
        ({"series": ["fleets", "indices"], "years": 2000}, "Set data.first_year = 2001"),
    ],
)
def test_what_cannot_be_left_out_is_refused(arguments, message):
    with pytest.raises(ssbias.InputError, match=message):
        MODEL.without(**arguments)


def rows(*values):
    return pd.DataFrame(values, columns=["quantity", "series", "year", "age", "value"])


def test_a_year_is_added_with_the_latest_assumptions():
    growing = STOCK.spawning_weight * np.linspace(1, 2, 12)[:, None]
    survey = {"total": changed(STOCK.indices[0].total, -1, np.nan), "cv": np.linspace(0.1, 1.2, 12)}
    stock = with_series(STOCK, 1, sample_size=changed(np.arange(12) + 50, -1, 0), **survey)
    model = ssbias.read(dataclasses.replace(stock, spawning_weight=growing), options={"numbers.random": "rec"})
    new = [
        ("Catch", "Fleet", 2012, None, 900),
        ("catch", "fleet 1", 2011, None, 800),
        ("index", "survey", 2012, None, 7),
    ]
    new += [("natural_mortality", "", 2012, None, 0.3), ("natural_mortality", "", 2012, 1, 0.5)]
    updated = model.with_year(rows(*new, *(("index_at_age", "index 1", 2012, age, 6 - age) for age in range(1, 6))))
    (fleet,), (index,) = updated.stock.fleets, updated.stock.indices
    assert fleet.total.tolist() == [*STOCK.fleets[0].total[:-1], 800, 900]
    assert (index.cv[-1], index.sample_size[-1], index.total[-1]) == (pytest.approx(1.1), 60, 7)
    assert (index.composition[-1].tolist(), fleet.has_composition[-1]) == ([5, 4, 3, 2, 1], False)
    assert updated.stock.natural_mortality[-2:].tolist() == [[0.2] * 5, [0.5] + [0.3] * 4]
    np.testing.assert_array_equal(updated.stock.spawning_weight, growing[[*range(12), 11]])
    assert updated.options.numbers.random == "rec"


def test_a_revision_changes_nothing_else(tmp_path):
    (tmp_path / "new.csv").write_text("quantity;series;year;value;remarks\ncv;Acoustic;2004;0,25;new gear\n")
    revised = MODEL.with_year(tmp_path / "new.csv").stock
    expected = with_series(MODEL.stock, 2, cv=changed(MODEL.stock.indices[1].cv, 4, 0.25))
    pd.testing.assert_frame_equal(stock_to_frame(revised), stock_to_frame(expected))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([("index", "Acoustik", 2012, None, 1)], "row 0: there is no series 'Acoustik'. Did you mean 'Acoustic'"),
        ([("index", "survey", 2013, None, 1)], "no row is for 2012"),
        ([("index", "survey", None, None, 1)], "needs a year"),
        ([("index_at_age", "survey", 2012, 6, 1)], "ages are 1-5"),
        ([("index_at_age", "survey", 2012, None, 1)], "needs its age"),
        ([("catch", "survey", 2012, None, 1)], "both a fleet and an index"),
        ([("index", "survey", 2012, None, 1)] * 2, "row 1: this index is also given on row 0"),
    ],
)
def test_rows_that_do_not_fit_the_stock_are_refused(given, message):
    with pytest.raises(ssbias.InputError, match=message):
        MODEL.with_year(rows(*given))


def test_spans_are_cut_with_the_first_years():
    edits = [{"series": "fleet 1", "field": "cv", "value": 0.3, "years": span} for span in ([2000], [2000, 2002])]
    model = MODEL.with_options({"data.edits": edits}).without("Acoustic", range(2000, 2003)).without(years=2000)
    assert model.stock.fleets[0].cv[:3].tolist() == [0.3, 0.3, 0.05]
    assert model.stock.years[np.isnan(model.stock.indices[1].total)].tolist() == [2001, 2002]


def test_an_idle_parameter_that_is_integrated_over_keeps_a_density_for_the_sampler():
    catalogue = MODEL.with_options({"parameters.q": {"random": True}}).without("Acoustic").catalogue
    assert catalogue.with_weak_priors(catalogue.start, {})[1][catalogue.find("q[index 2]")] == 1


def test_edited_states_bar_an_aic_and_are_named_in_years_that_are_left_out():
    varying = MODEL.with_options({"catchability": [{"index": number, "random": "iid"} for number in (1, 2)]})
    tied = varying.with_options({"tie": [{"parameters": ["q_deviation"], "each": ["year"]}]})
    assert aic_groups([MODEL, varying, tied, tied.with_options({"numbers.random": "rec"})]) == [1, 1, 2, 2]
    said = ["not quite that of a shorter" in " ".join(each.without(years=2011).notes) for each in (varying, tied)]
    assert said == [False, True]


def test_totals_are_summed_where_the_earlier_ones_are_sums():
    def total(stock, year, values):
        given = rows(*(("index_at_age", "survey", year, age, value) for age, value in enumerate(values, start=1)))
        return ssbias.read(stock).with_year(given).stock.indices[0].total[year - 2000]

    at_age = STOCK.indices[0].composition
    summed = with_series(STOCK, 1, total=at_age.sum(axis=1))
    assert total(summed, 2012, [50, 40, 30, 20, 10]) == 150
    assert total(summed, 2005, [7]) == pytest.approx(7 + at_age[5, 1:].sum())
    assert np.isnan([total(summed, 2012, [50, 40]), total(summed, 2012, [0.2] * 5), total(STOCK, 2012, [9] * 5)]).all()
