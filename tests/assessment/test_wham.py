import functools
import json

import numpy as np
import pandas as pd
import pytest

import ssbias

YELLOWTAIL = "comp_logistic_normal_miss0"
CASES = [YELLOWTAIL, "core_beverton_holt", "paper_haddock_naa_ar1_off_off"]


@functools.cache
def case(shared, name):
    advice = json.loads((shared / "reference" / f"{name}.advice.json").read_text())
    return ssbias.fit(shared / "reference" / f"{name}.toml"), advice


@pytest.mark.parametrize("name", CASES)
def test_peels_match(shared, name):
    fit, advice = case(shared, name)
    ours = ssbias.retrospective(fit).summary()
    for key, value in advice["retro"].items():
        np.testing.assert_allclose(ours[key], value, atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", CASES)
def test_reference_points_and_projections_match(shared, name):
    fit, advice = case(shared, name)
    targets = {"last_f": {}, "spr40": {"f_spr": 1}, "catch": {"catch": advice["project_catch"]["catch"]}}
    ours = ssbias.reference_points(fit).summary()
    ours |= {f"project_{key}": ssbias.project(fit, **target).summary() for key, target in targets.items()}
    for group in advice.keys() - {"osa", "reml", "retro"}:
        for key, value in advice[group].items():
            np.testing.assert_allclose(ours[group][key], value, rtol=1e-4, err_msg=f"{group}.{key}")


def test_all_residuals_match(shared):
    fit, advice = case(shared, YELLOWTAIL)
    wham = pd.DataFrame(advice["osa"]).astype({"age": "Int64"})
    wham["series"] = wham["series"].str.replace("_", " ")
    # Two stored values rest on an inner search that TMB gave up at a gradient of 0.12, by its rule for slow progress.
    # These are WHAM's own once that rule is off, `TMB::newtonOption(fit, tol10 = 0)`, which changes no other total.
    for (year, series), converged in {(1980, "fleet 1"): 0.9452006, (1981, "index 1"): 2.0159763}.items():
        wham.loc[(wham["year"] == year) & (wham["series"] == series) & wham["age"].isna(), "residual"] = converged
    ours = ssbias.residuals(fit)
    both = wham.merge(ours.values, on=["year", "series", "age"], how="outer", suffixes=("_wham", ""))
    assert len(both) == 855
    # WHAM lists a 0 for the oldest age of each composition.
    np.testing.assert_allclose(both["residual"].fillna(0), both["residual_wham"], atol=0.01, rtol=0)
    assert "more than one mode" in ours.problems[0]


@pytest.fixture(scope="module")
def bluefish(shared):
    return ssbias.fit(shared / "reference" / "stock_bluefish.toml")


def test_a_bridge_year_matches_by_fleet(shared, bluefish):
    wham = json.loads((shared / "peers" / "bluefish.bridge.json").read_text())
    points = ssbias.reference_points(bluefish, recruitment_years=wham["recruitment_years"])
    assert points.static["ssb"].item() == pytest.approx(wham["ssb_at_spr40"], rel=1e-4)
    ours = ssbias.project(
        bluefish, 3, targets=[{"catch": wham["bridge_catch"]}, {"f_spr": 0.75}], reference=points
    ).summary()
    for name in ("ssb", "catch", "catch_by_fleet", "full_f"):
        np.testing.assert_allclose(ours[name], wham[name], rtol=1e-4, err_msg=name)


def test_targets_by_fleet_and_future_weights_match(bluefish):
    """WHAM's `proj_F_opt = c(5, 4, 2, 1, 3)`, with the weights of the last five years as `proj_waa`."""
    stock = bluefish.model.stock
    weights = {label: fleet.weight[-5:] for label, fleet in zip(stock.series_labels, stock.fleets, strict=False)}
    targets = [{"catch": [1500, 9000]}, {"f": [0.05, 0.1]}, {"f_recent": 1}, {"f_last": 1}, {"f_spr": 0.9}]
    future = {"spawning_weight": stock.spawning_weight[-5:], "catch_weight": weights}
    ours = ssbias.project(bluefish, targets=targets, future=future, paths=1).plug_in
    np.testing.assert_allclose(ours["ssb"], [66088.5, 69468.0, 71142.2, 78880.3, 89078.0], rtol=1e-4)
    catches = [[1500.0, 9000.0], [3702.2, 6582.0], [1936.6, 11726.8], [1731.8, 9306.7], [1999.3, 12893.8]]
    np.testing.assert_allclose(ours["catch_by_fleet"], catches, rtol=1e-4)


def test_recruitment_about_chosen_years_matches(bluefish):
    """WHAM's `proj_R_opt = 2`."""
    chosen = {"recruitment": "model", "recruitment_years": (2005, 2022)}
    ours = ssbias.project(bluefish, 3, targets=[{"catch": 12000}, {"f_spr": 0.75}], paths=1, **chosen).plug_in
    np.testing.assert_allclose(ours["recruitment"], [120841.8, 117844.7, 115597.5], rtol=1e-4)
    np.testing.assert_allclose(ours["ssb"], [61959.2, 71224.0, 79449.7], rtol=1e-4)
