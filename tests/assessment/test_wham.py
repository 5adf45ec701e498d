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


def test_a_bridge_year_matches_by_fleet(shared):
    wham = json.loads((shared / "peers" / "bluefish.bridge.json").read_text())
    fit = ssbias.fit(shared / "reference" / "stock_bluefish.toml")
    points = ssbias.reference_points(fit, recruitment_years=wham["recruitment_years"])
    assert points.static["ssb"].item() == pytest.approx(wham["ssb_at_spr40"], rel=1e-4)
    ours = ssbias.project(
        fit, 3, targets=[{"catch": wham["bridge_catch"]}, {"f_spr": 0.75}], reference=points
    ).summary()
    for name in ("ssb", "catch", "catch_by_fleet", "full_f"):
        np.testing.assert_allclose(ours[name], wham[name], rtol=1e-4, err_msg=name)
