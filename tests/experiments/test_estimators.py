"""What Li et al. leave open: REML, estimated observation variance and the epsilon method."""

import json

import numpy as np
import pytest

import ssbias
from ssbias.engine.laplace import evaluate

OFF = {"correction": 0}


def reml_and_reference(shared, name):
    fit = ssbias.fit(shared / f"reference/{name}.toml", {"estimation.reml": True})
    assert fit.converged
    return fit, json.loads((shared / f"reference/{name}.advice.json").read_text())["reml"]["sigma"]


def test_reml_matches_wham(shared):
    fit, expected = reml_and_reference(shared, "comp_logistic_normal_miss0")
    assert fit.parameters.estimate[["sigma_rec", "sigma_naa"]].tolist() == pytest.approx(expected, rel=1e-4)
    assert not any("REML" in note for note in fit.model.notes)


def test_reml_integrates_over_less_where_the_full_integral_diverges(shared):
    """Haddock's first-year numbers at age 7 run to zero, and the full objective has no optimum to match."""
    name = "paper_haddock_naa_ar1_off_off"
    fit, (_, sigma_naa) = reml_and_reference(shared, name)
    assert "does not integrate over selectivity and the first year" in fit.model.notes[-1]
    plain = json.loads((shared / f"reference/{name}.json").read_text())["parameters"]["sigma_naa"]
    assert fit.parameters.estimate["sigma_naa"] > plain

    full = fit.model.with_options({"estimation.reml_full": True})
    at_reference = np.where(full.catalogue.find("sigma_naa"), np.log(sigma_naa), fit.values)
    point = evaluate(full.joint, *full.split(at_reference), np.bool_(True), np.float64(1e-9))
    assert np.isfinite(point.nll)
    assert point.gradient[full.split(full.catalogue.find("sigma_naa"))[0]] < -1


@pytest.mark.usefixtures("hasty_compiling")
@pytest.mark.slow
def test_reml_with_estimated_error_is_an_arm_that_agrees_with_fit(fit):
    options = {"estimation.reml": True, "observation.estimate_error": "indices"}
    assumed = options | {"cv": 0.05}  # the survey's true CV is three times that
    fits = ssbias.experiment(fit, 12, operating=OFF, estimation=OFF | assumed, workers=1).fits
    assert fits["error_multiplier[index 1]"].median() == pytest.approx(3, rel=0.35)

    first = fits[fits.kept].iloc[0]
    edit = {"data.edits": [{"series": "all", "field": "cv", "value": 0.05}]}
    by_hand = ssbias.fit(
        ssbias.simulate(fit, first.replicate).model(first.replicate, options | edit | {"estimation.reml_full": False})
    )
    assert first.nll == pytest.approx(by_hand.nll, abs=1e-5)
    assert first.sigma_naa == pytest.approx(by_hand.parameters.estimate["sigma_naa"], rel=1e-3)


def test_the_epsilon_arm_scores_the_means_that_fit_reports(fit):
    fits = ssbias.experiment(
        fit, 1, operating=OFF, estimation=OFF | {"estimation.epsilon": [False, True]}, workers=1
    ).fits
    simulation = ssbias.simulate(fit, 1)
    series = ssbias.fit(simulation.model(1, {"estimation.epsilon": True})).series
    for name in ("ssb", "recruitment"):
        expected = [np.median(series[each] / simulation.truth[name][0] - 1) for each in (name, f"{name}_mean")]
        assert fits[f"{name}_error"].tolist() == pytest.approx(expected, abs=1e-5)
        assert expected[1] > expected[0]
