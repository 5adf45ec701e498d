"""ICES's reference points, the catch scenarios, and the advice by method."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import ssbias
from ssbias.assessment.advice import long_run
from ssbias.assessment.advice.segmented import suggested_blim
from ssbias.errors import InputError

OFFICIAL = {"Fmsy": 0.25, "fmsy_lower": 0.2, "Blim": 8000, "MSY Btrigger": 30000}


def per_recruit(fit, fbar):
    """SSB and yield, for the example's biology."""
    stock, age = fit.model.stock, np.arange(300).clip(max=7)
    selectivity = fit.series["selectivity"].to_numpy()[0, -1]
    f = fbar * selectivity[age] / selectivity[3:7].mean()
    z, weight = 0.25 + f, stock.spawning_weight[-1, age]
    alive = np.exp(z - np.cumsum(z))
    return alive * np.exp(-z / 4) @ (stock.maturity[-1, age] * weight), alive * f / z * -np.expm1(-z) @ weight


def test_each_row_is_the_projection_that_it_names(fit):
    extra = {"TAC + 20%": {"catch": 3360}}
    table = ssbias.catch_scenarios(fit, {"catch": 3000}, points=OFFICIAL, previous_advice=2800, ofl_cv=0.6, extra=extra)
    rows = table.values
    assert table.year == 2026
    assert rows.index.tolist() == [
        "msy_rule",
        "fmsy",
        "fmsy_lower",
        "zero",
        "status_quo",
        "rollover",
        "blim",
        "btrigger",
        "ofl",
        "abc",
        "extra_1",
    ]
    alone = ssbias.project(fit, 3, targets=[{"catch": 3000}, {"fbar": 0.25}]).plug_in
    assert rows.loc["fmsy", ["catch", "next_ssb"]].tolist() == pytest.approx(
        [alone["catch"].values[1], alone["ssb"].values[2]]
    )
    assert rows.at["msy_rule", "fbar"] == pytest.approx(0.25 * rows.at["msy_rule", "ssb"] / 30000)
    assert rows.at["status_quo", "fbar"] == pytest.approx(table.interim.at[2025, "fbar"])
    assert rows.loc[["rollover", "extra_1", "zero"], "advice_change"].tolist() == pytest.approx([0, 20, -100], abs=1e-6)
    assert (rows.at["blim", "next_ssb"], rows.at["blim", "risk"]) == (pytest.approx(8000), pytest.approx(0.5, abs=0.15))
    sigma = np.sqrt(np.log(1 + 0.6**2))
    assert norm.cdf(np.log(rows.at["abc", "catch"] / rows.at["fmsy", "catch"]) / sigma) == pytest.approx(0.4)
    assert rows.sort_values("catch")["risk"].is_monotonic_increasing


def test_a_row_that_cannot_be_met_says_so(fit):
    table = ssbias.catch_scenarios(fit, points=OFFICIAL | {"bpa": 1e7}, paths=10)
    assert table.table.loc["SSB 2027 = Bpa (not met)", "catch 2026"] == 0
    assert "SSB 2027 = Bpa: Even with no fishing in 2026, SSB in 2027 stays below 10,000,000." in table.problems


def test_the_verdict_says_why_the_advice_is_zero_and_what_was_only_assumed(fit):
    verdict = ssbias.catch_scenarios(fit, points={"fmsy": 0.25, "blim": 1e7, "btrigger": 2e7}, paths=10).verdict
    assert "a catch of 0, since even unfished, SSB in 2027 is below Blim" in verdict
    assert "stands in for the previous advice" in verdict
    assert "the OFL, at Fmsy, is" in verdict
    assert "first guess" not in verdict
    with pytest.raises(InputError, match=r"Bpa \(100\) cannot be below Blim. Blim is taken as"):
        ssbias.ices_points(fit, bpa=100)
    guessed = ssbias.ices_points(fit, noise=0, paths=1)
    assert "first guess" in ssbias.catch_scenarios(fit, points=guessed, paths=10).verdict


def test_without_noise_the_segmented_points_are_those_of_the_life_table(fit):
    points = ssbias.ices_points(fit, blim=12000, noise=0, paths=1)
    ssb, recruits = fit.series["ssb"][:-1].to_numpy(), fit.series["recruitment"][1:].to_numpy()
    plateau = np.exp(np.log(recruits / np.minimum(ssb / 12000, 1)).mean())
    flim = brentq(lambda f: plateau * per_recruit(fit, f)[0] - 12000, 0, 3)
    grid = np.linspace(0, flim, 2000)
    yields = plateau * np.array([per_recruit(fit, f)[1] for f in grid])
    expected = {"flim": flim, "fp05": flim, "fmsy": grid[yields.argmax()], "msy": yields.max(), "bpa": 12000}
    expected["fmsy_lower"] = grid[yields > 0.95 * yields.max()][0]
    assert {name: points.values[name] for name in expected} == pytest.approx(expected, rel=4e-3)
    assert "do not depend on SSB" in points.problems[0]
    with pytest.raises(InputError, match="Use curve='segmented'"):
        ssbias.ices_points(fit, curve="model")


@pytest.mark.slow
def test_as_noise_goes_to_zero_the_points_of_a_curve_become_the_deterministic_ones(fit):
    held = {"alpha": {"start": 2.0, "fixed": True}}
    fit = ssbias.fit(fit.model, {"recruitment.curve": "beverton-holt", "parameters": held})
    exact = ssbias.reference_points(fit).static.sel(basis="msy")
    exact, errors = np.array([exact[name] for name in ("fbar", "ssb", "yield")]), []
    for noise in (1, 0.1, 0):
        found = ssbias.ices_points(fit, blim=exact[1] / 20, noise=noise, paths=250).values
        errors.append(np.abs([found[name] for name in ("fmsy_uncapped", "bmsy", "msy")] / exact - 1).max())
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 1e-3
    alpha, beta = fit.parameters.loc[["alpha", "beta"], "estimate"]
    assert (alpha * per_recruit(fit, found["flim"])[0] - 1) / beta == pytest.approx(found["blim"], rel=0.02)


@pytest.mark.slow
def test_fp05_and_flim_have_their_risks_in_an_independent_simulation(fit):
    points, rng = ssbias.ices_points(fit, blim=9000), np.random.default_rng(1)
    stock, found, paths = fit.model.stock, points.values, 4000
    implied = np.log(points.pairs["recruitment"] / np.minimum(points.pairs["ssb"] / 9000, 1)).to_numpy()
    resampled, centred = rng.choice(implied, (paths, len(implied))), implied - implied.mean()
    rho, selectivity = centred[1:] @ centred[:-1] / (centred @ centred), fit.series["selectivity"].to_numpy()[0, -1]
    selectivity, fecundity = selectivity / selectivity[3:7].mean(), (stock.maturity * stock.spawning_weight)[-1]

    def risk(fbar, cv, trigger):
        numbers, ssb, below = np.full((paths, 8), 3000.0), np.full(paths, 2e4), []
        residual, error, f = np.zeros((3, paths))
        for _ in range(150):
            residual = rho * residual + np.sqrt(1 - rho**2) * rng.standard_normal(paths)
            error = 0.423 * error + cv * rng.standard_normal(paths)
            log_recruits = resampled.mean(axis=1) + resampled.std(axis=1) * residual.clip(-3, 3)
            numbers[:, 0] = np.exp(log_recruits) * np.minimum(ssb / 9000, 1)
            seen = numbers * np.exp(-(0.25 + f[:, None] * selectivity) / 4) @ fecundity
            f = fbar * np.minimum(seen / trigger, 1) * np.exp(error)
            z = 0.25 + f[:, None] * selectivity
            ssb, left = numbers * np.exp(-z / 4) @ fecundity, numbers * np.exp(-z)
            numbers = np.c_[left[:, :1], left[:, :-2], left[:, -2:].sum(axis=1)]
            below.append(ssb < 9000)
        return np.mean(below[-50:])

    assert risk(found["fp05"], 0.212, found["btrigger"]) == pytest.approx(0.05, abs=0.008)
    assert risk(found["flim"], 0, 1e-9) == pytest.approx(0.5, abs=0.04)


@pytest.mark.slow
def test_paths_that_are_not_held_in_memory_are_drawn_again_the_same(fit, monkeypatch):
    held = ssbias.ices_points(fit, paths=300, years=60).values
    monkeypatch.setattr(long_run, "_HELD_BYTES", 0)
    assert ssbias.ices_points(fit, paths=300, years=60).values == pytest.approx(held, nan_ok=True)


@pytest.mark.parametrize(
    ("kink", "blim", "reason"), [(40, 40, "breakpoint"), (1, 10, "lowest"), (500, 100, "no plateau")]
)
def test_blim_follows_the_shape_of_the_estimates(kink, blim, reason):
    ssb = np.linspace(10, 100, 40)
    pairs = pd.DataFrame({"ssb": ssb, "recruitment": np.minimum(ssb, kink) * np.exp(0.01 * (-1) ** np.arange(40))})
    found, sentence = suggested_blim(pairs.rename_axis("year").to_xarray())
    assert found == pytest.approx(blim, rel=0.02)
    assert reason in sentence


@pytest.mark.slow
def test_assess_writes_the_scenarios(command, tmp_path):
    options = "--peels 2 --jitters 0 --paths 100 --rho own --interim catch=3000 --point blim=8000 --target rule=ices"
    run = command("assess", "example", *options.split(), "--recruitment-years", "2000-2018", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    advice, table = json.loads((tmp_path / "advice.json").read_text("utf-8")), pd.read_csv(tmp_path / "scenarios.csv")
    assert table["catch"].tolist() == pytest.approx([row["catch"] for row in advice["scenarios"]["rows"].values()])
    assert advice["ices_points"]["blim"] == 8000
    assert advice["settings"]["rho"]["ssb"] == advice["retro"]["rho_ssb"]
    assert advice["project_targets"]["title"] == "ICES MSY rule"
    assert "Catch scenarios" in run.stdout


@pytest.mark.slow
def test_each_methods_advice_is_that_of_its_own_fit(command, fit, tmp_path):
    run = command("compare-advice", "example", "--target", "f_spr=0.75", "--interim", "catch=3000", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    table = pd.read_csv(tmp_path / "advice_by_method.csv", index_col="method")
    targets = [{"catch": 3000}, {"f_spr": 0.75}]
    off = ssbias.fit(fit.model, {"bias_correction.process": False})
    for method, own in {"laplace_off": off, "laplace_on": fit, "ramp": ssbias.fit_ramp(fit)}.items():
        expected = ssbias.project(own, 3, targets=targets).plug_in["catch"][1].item()
        assert table.at[method, "catch"] == pytest.approx(expected, rel=1e-4)
    targets[1] = {"f": 0.75 * table.at["mcmc", "f"]}
    sampled = ssbias.project(fit, 3, targets=targets, posterior=ssbias.load(tmp_path / "posterior.nc"))
    assert table.at["mcmc", "median"] == pytest.approx(sampled.paths["catch"][:, 1].median().item())
    assert table.at["laplace_on", "change"] == 0
