import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ssbias
from ssbias.assessment.diagnostics.retrospective import peeled_task
from ssbias.assessment.draws import conditional_root
from ssbias.errors import ConvergenceError, InputError


def test_a_peel_is_blind_to_the_years_it_drops(fit):
    edits = [{"series": "index 1", "field": "total", "years": [2023, 2024], "value": 9000}]
    ours, theirs = (
        ssbias.retrospective(each, 2).series for each in (fit, ssbias.fit(fit.model, {"data.edits": edits}))
    )
    np.testing.assert_allclose(theirs["ssb"][2], ours["ssb"][2], rtol=1e-5)
    assert ours["ssb"][2].isnull().to_numpy().tolist() == [False] * 48 + [True] * 2
    assert abs(theirs["nll"][1] - ours["nll"][1]) > 1


def test_rho_is_the_mean_relative_difference(fit):
    peels = ssbias.retrospective(fit, 2)
    ssb = peels.series["ssb"].to_numpy()
    assert peels.rho["ssb"] == pytest.approx((ssb[1, -2] / ssb[0, -2] + ssb[2, -3] / ssb[0, -3]) / 2 - 1)


def test_peels_compile_nothing(fit, programs_made):
    ssbias.retrospective(fit, 1)
    with programs_made() as made:
        ssbias.retrospective(fit, 3)
    assert not made


def test_a_ramp_moves_with_its_peel(fit):
    ramp = ssbias.fit_ramp(fit)
    full, peeled = ramp.fit.bias[0], np.asarray(peeled_task(ramp.fit, 4).problem.bias[0])
    assert peeled[-5] == pytest.approx(full[-1])
    assert peeled[-5] < full[-5]
    assert not peeled[-4:].any()
    np.testing.assert_array_equal(peeled[:20], full[:20])
    assert ssbias.retrospective(ramp, 2).converged
    ours, laplace = (ssbias.project(each).paths["recruitment"].mean().item() for each in (ramp, fit))
    assert ours == pytest.approx(laplace, rel=0.1)


def test_jitter_returns_to_the_optimum_and_exposes_a_false_one(fit):
    runs = ssbias.jitter(fit, 3)
    assert runs.best is None
    assert runs.runs["nll_change"].min() == pytest.approx(0, abs=1e-5)
    beaten = ssbias.jitter(dataclasses.replace(fit, nll=fit.nll + 2), 1)
    assert "NOT the best" in beaten.verdict
    assert beaten.best["sigma_rec"] == pytest.approx(fit.parameters.loc["sigma_rec", "estimate"], rel=1e-4)


def test_a_profile_interval_ends_where_a_fixed_fit_loses_1_92(fit):
    profile = ssbias.profile(fit, "sigma_rec", 6)
    for end in profile.interval:
        held = ssbias.fit(fit.model, {"parameters.sigma_rec": {"start": end, "fixed": True}})
        assert held.nll - fit.nll == pytest.approx(1.92, abs=0.01)
    assert "above the values tried" in ssbias.profile(fit, "sigma_rec", [0.3]).verdict


def shares_of_the_nll(fit):
    """From the fit's own tables and textbook densities, less constants. The example has both corrections on."""
    series, estimates, shares = fit.series, fit.parameters["estimate"], {}
    for label, own in zip(fit.model.stock.series_labels, fit.model.stock.series, strict=True):
        sd, fitted = np.sqrt(np.log1p(own.cv**2)), series.sel(series=label)
        misses = np.log(own.total / fitted["predicted_total"].to_numpy())
        shares[f"{label} totals"] = -np.nansum(stats.norm.logpdf(misses, -(sd**2) / 2, sd))
        sds = estimates[f"composition_sigma[{label}]"] / np.sqrt(own.sample_size)
        by_year = zip(own.composition, fitted["predicted_at_age"].to_numpy(), sds, strict=True)
        logs = [(np.log(seen / expected)[seen > 1e-15], sd) for seen, expected, sd in by_year]  # less is a zero
        shares[f"{label} compositions"] = -sum(stats.norm.logpdf(log[:-1], log[-1], sd).sum() for log, sd in logs)
    process = -stats.norm.logpdf(series["recruitment_deviation"][1:], 0, estimates["sigma_rec"]).sum()
    half_log_determinant = -np.log(np.diag(conditional_root(fit))).sum()
    return pd.Series(shares | {"processes and priors": process + half_log_determinant})


def test_each_part_of_a_profile_is_the_change_in_that_sources_density(fit):
    held = ssbias.fit(fit.model, {"parameters.sigma_rec": {"start": 0.3, "fixed": True}})
    expected = shares_of_the_nll(held) - shares_of_the_nll(fit)
    parts = ssbias.profile(fit, "sigma_rec", [0.3]).parts.iloc[0]
    assert expected.abs().min() > 0.01
    assert parts.to_dict() == pytest.approx(expected.to_dict(), abs=1e-3)


def test_the_self_test_recovers_the_truth(fit):
    table = ssbias.self_test(fit, 15).table
    assert abs(table.loc["relative error of SSB", "median"]) < 0.05
    assert 0.88 < table.loc["relative error of SSB", "95% coverage"] < 0.99
    assert table.loc["sigma_rec", "median"] == pytest.approx(table.loc["sigma_rec", "truth"], rel=0.1)


def test_importance_sampling_finds_an_error_that_is_put_there(fit):
    honest = ssbias.check_laplace(fit)
    assert "hardly moves" in honest.verdict
    assert abs(honest.nll_error) < 0.5
    assert ssbias.check_laplace(dataclasses.replace(fit, nll=fit.nll + 3)).nll_error == pytest.approx(
        honest.nll_error + 3
    )

    sigma = fit.model.catalogue.find("sigma_rec")
    off = dataclasses.replace(fit, values=np.where(sigma, fit.values + fit.standard_errors, fit.values))
    assert ssbias.check_laplace(off).shifts.loc["sigma_rec", "shift"] == pytest.approx(-1, abs=0.2)


def test_aic_ranks_comparable_fits(fit):
    wrong = ssbias.fit(fit.model, {"parameters.sigma_rec": {"start": 0.3, "fixed": True}})
    table = ssbias.aic_table({"wrong": wrong, "failed": dataclasses.replace(fit, converged=False), "right": fit})
    assert table.index.tolist() == ["right", "wrong", "failed"]
    assert table["delta_aic"].tolist() == pytest.approx([0, wrong.aic - fit.aic, np.nan], nan_ok=True)
    assert table["weight"].sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"composition.likelihood": "multinomial"}, "counts in one"),
        ({"data.edits": [{"series": "index 1", "field": "total", "years": [1990], "value": 0}]}, "different years"),
        ({"data.edits": [{"series": "fleet 1", "field": "sample_size", "years": [2000], "value": 0}]}, "compositions"),
        ({"estimation.reml": True}, "REML"),
        ({"parameters.sigma_rec": {"prior": {"median": 0.5, "sd": 1}}}, "priors"),
        ({"composition.likelihood": "dirichlet-pool0", "numbers.random": "rec+1"}, None),
    ],
)
def test_aic_refuses_only_incomparable_likelihoods(fit, change, reason):
    fits = [fit, dataclasses.replace(fit, model=fit.model.with_options(change))]
    if reason is None:
        assert len(ssbias.aic_table(fits)) == 2
    else:
        with pytest.raises(InputError, match=reason):
            ssbias.aic_table(fits)


@pytest.mark.parametrize(
    "verb",
    ["assess", "check_laplace", "jitter", "project", "reference_points", "residuals", "retrospective", "self_test"],
)
def test_a_failed_fit_gives_no_result(fit, verb):
    with pytest.raises(ConvergenceError, match="the reason"):
        getattr(ssbias, verb)(dataclasses.replace(fit, converged=False, problems=("the reason",)))


@pytest.mark.parametrize(
    ("verb", "arguments", "message"),
    [
        ("retrospective", {"peels": 49}, "from 1 to 45"),
        ("jitter", {"sd": -1}, "sd must"),
        ("profile", {"parameter": "sigma_rek"}, "Did you mean 'sigma_rec'"),
        ("profile", {"parameter": "f"}, "names 50 parameters"),
        ("profile", {"parameter": "first_year_f"}, "is fixed"),
        ("profile", {"parameter": "sigma_rec", "values": [-1]}, "must lie between"),
        ("reference_points", {"spr": 0.4}, "a percentage"),
        ("reference_points", {"convention": "means"}, "Did you mean 'mean'"),
        ("project", {"f": 0.1, "catch": 5}, "one target"),
        ("project", {"catch": [1, 2]}, "each of the 3 years"),
        ("project", {"f": -0.1}, "0 or more"),
        ("project", {"f_msy": 1}, "needs a stock-recruit curve"),
        ("project", {"posterior": "posterior.nc"}, "result of ssbias.sample"),
    ],
)
def test_bad_arguments_are_named(fit, verb, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(ssbias, verb)(fit, **arguments)
