"""The numbers behind the figures, against sums made here and against WHAM."""

import dataclasses
import json

import numpy as np
import pytest
from scipy import stats

import ssbias
from ssbias.report import likelihood, style
from ssbias.report.compositions import Shares


def test_the_parts_of_the_likelihood_are_its_densities(fit):
    parts, index = likelihood.nll_by_part(fit)["nll"], fit.model.stock.indices[0]
    sd = np.sqrt(np.log1p(index.cv**2))
    mean = np.log(fit.series["predicted_total"][1]) - fit.model.options.bias_correction.observation * sd**2 / 2
    assert parts["totals"].iloc[1] == pytest.approx(-stats.norm.logpdf(np.log(index.total), mean, sd).sum())
    deviations, sigma = fit.series["recruitment_deviation"][1:], fit.parameters["estimate"]["sigma_rec"]
    assert parts["deviations"].item() == pytest.approx(-stats.norm.logpdf(deviations, 0, sigma).sum())


@pytest.mark.slow
def test_likelihood_parts_and_survival_deviations_are_whams(shared):
    fit = ssbias.fit(shared / "reference/vary_catchability_ar1.toml")
    wham = json.loads((shared / "reference/vary_catchability_ar1.json").read_text())["detail"]
    parts, expected = likelihood.nll_by_part(fit)["nll"], wham["joint_nll_parts"]
    assert parts.drop("Laplace approximation", level="part").sum() == pytest.approx(wham["joint_nll_at_mode"], abs=1e-3)
    assert parts["totals"].iloc[1:].sum() == pytest.approx(expected["index"], abs=1e-3)
    assert parts["compositions"].iloc[0] == pytest.approx(expected["catch_composition"], abs=1e-3)

    numbers, total = np.array(wham["numbers_at_age"]), fit.series["fishing_mortality"] + fit.series["natural_mortality"]
    second_age = np.log(numbers[1:, 1] / numbers[:-1, 0]) + total.values[:-1, 0]
    np.testing.assert_allclose(fit.plot("survival").axes[0].collections[0].get_array()[0], second_age, atol=1e-3)

    (axis,) = fit.plot("catchability").axes
    band = axis.collections[0].get_paths()[0].vertices
    low, high = np.sort(np.unique(band[band[:, 0] == fit.model.stock.years[-1], 1]))
    assert np.sqrt(low * high) == pytest.approx(wham["catchability_last_year"][0], rel=1e-3)
    assert high > 1.2 * low


def test_compositions_are_set_against_the_predicted_shares(fit):
    shares, fleet = Shares.of(fit, "fleet 1"), fit.model.stock.fleets[0]
    predicted = fit.series["predicted_at_age"].values[0, -1]
    np.testing.assert_allclose(shares.observed[-1], fleet.composition[-1] / fleet.composition[-1].sum())
    np.testing.assert_allclose(shares.fitted[-1], predicted / predicted.sum())


def test_strong_correlations_are_counted_by_kind(fit):
    labels, errors = (fit.model.split(each)[0] for each in (fit.model.catalogue.labels, fit.standard_errors))
    at, correlation = {label: place for place, label in enumerate(labels)}, np.eye(len(labels))
    for year, value in ((2000, 0.92), (2001, -0.95), (2002, 0.89)):
        first, second = at["q[index 1]"], at[f"f[fleet 1, {year}]"]
        correlation[first, second] = correlation[second, first] = value
    made = dataclasses.replace(fit, covariance=correlation * np.outer(errors, errors))
    ((*pair, value, count),) = likelihood.strong_correlations(made).to_numpy()
    assert (set(pair), value, count) == ({"q[index 1]", "f[fleet 1, 2001]"}, pytest.approx(-0.95), 2)


def test_titles_are_plain_words():
    assert style.fbar_title(8, 8) == "F at age 8"
    assert style.wrapped("Index 1: NEFSC_Spring_Bottom_Trawl", 24) == "Index 1: NEFSC_Spring_\nBottom_Trawl"
    assert style.wrapped("x" * 30, 24) == "x" * 24 + "\n" + "x" * 6


@pytest.fixture(scope="module")
def points(fit):
    return ssbias.reference_points(fit)


@pytest.mark.slow
def test_per_recruit_curves_follow_the_life_table(fit, points):
    stock, f = fit.model.stock, float(points.curves["f"][70])
    selectivity = fit.series["selectivity"].values[0, -1]

    def per_recruit(rate):
        fishing = rate * selectivity / selectivity.max()
        total = fishing + stock.natural_mortality[-1]
        numbers = np.exp(-np.append(0, total[:-1].cumsum()))
        numbers[-1] /= 1 - np.exp(-total[-1])
        spawners = numbers * np.exp(-stock.spawning_fraction[-1] * total) * stock.maturity[-1]
        caught = numbers * fishing / total * (1 - np.exp(-total))
        return spawners @ stock.spawning_weight[-1], caught @ stock.fleets[0].weight[-1]

    assert float(points.curves["spr"][70]) == pytest.approx(per_recruit(f)[0] / per_recruit(0)[0])
    assert float(points.curves["yield_per_recruit"][70]) == pytest.approx(per_recruit(f)[1])
    assert np.interp(points.static["f"][0], points.curves["f"], points.curves["spr"]) == pytest.approx(0.4)


@pytest.mark.slow
def test_kobe_chances_are_those_of_correlated_ratios(points):
    last = {name: each.item() for name, each in points.status.isel(basis=0, year=-1).items()}
    assert -1 < last["correlation"] < -0.3  # at a given catch, a larger stock is fished less
    first, second = np.random.default_rng(0).standard_normal((2, 400_000))
    second = last["correlation"] * first + np.sqrt(1 - last["correlation"] ** 2) * second
    high_ssb, high_f = (
        np.log(last[name]) + last[f"{name}_log_se"] * z > 0 for name, z in (("ssb", first), ("f", second))
    )
    drawn = [np.mean((high_ssb == ssb) & (high_f == f)) for ssb in (True, False) for f in (False, True)]
    np.testing.assert_allclose(points.kobe.loc["spr40"], drawn, atol=0.003)
