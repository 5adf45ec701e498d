import dataclasses

import jax
import numpy as np
import pytest
import xarray as xr

import ssbias
from ssbias.assessment import draws
from ssbias.assessment.advice.biology import Biology, Noise
from ssbias.assessment.advice.equilibrium import Conditions, cohort_factors, log_f_at_msy, log_per_recruit, settle
from ssbias.errors import ConvergenceError, InputError
from ssbias.model.population.recruitment import CURVES
from ssbias.model.processes.field import Field
from ssbias.model.processes.process import PROCESSES

AGES = np.arange(1, 6)
BIOLOGY = Biology(np.minimum(AGES / 3, 1)[None], np.full(5, 0.3), AGES > 1, AGES / 2, 0.25, AGES[None] / 2)


def certain(fit):
    """The fit, with its fixed effects taken as known."""
    return dataclasses.replace(fit, covariance=0 * fit.covariance)


def test_f40_leaves_40_percent_of_spawning_per_recruit(fit):
    point, stock = ssbias.reference_points(fit).static.sel(basis="spr40"), fit.model.stock
    age = np.arange(300).clip(max=len(stock.ages) - 1)

    def spawning(f):
        z = 0.25 + f * fit.series["selectivity"].to_numpy()[0, -1, age]
        return np.exp(-np.cumsum(z) + 0.75 * z) @ (stock.maturity * stock.spawning_weight)[-1, age]

    assert spawning(float(point["f"])) / spawning(0) == pytest.approx(0.4)
    assert point["ssb"] == pytest.approx(spawning(float(point["f"])) * fit.series["recruitment"].mean().item())


@pytest.mark.slow
def test_standard_errors_are_the_spread_over_draws(fit):
    points = ssbias.reference_points(fit, convention="mean")
    logs = []
    for values in draws.from_fit(fit, 200, np.random.default_rng(0))[0]:
        moved = dataclasses.replace(fit, values=values)
        point = fit.optimum.point._replace(
            **dict(zip(("fixed", "mode"), jax.device_put(fit.model.split(values)), strict=True))
        )
        vars(moved).update(optimum=fit.optimum._replace(point=point), task=fit.task)
        own = ssbias.reference_points(moved, convention="mean")
        logs.append(np.log([own.static["f"][0], own.static["ssb"][0], own.status["ssb"][0, -1]]))
    errors = [points.static["f_log_se"][0], points.static["ssb_log_se"][0], points.status["ssb_log_se"][0, -1]]
    np.testing.assert_allclose(np.std(logs, axis=0), errors, rtol=0.15)


@pytest.mark.parametrize("corrected", [False, True])
def test_a_long_projection_at_f40_settles_at_the_ssb_of_its_convention(fit, corrected):
    fit = ssbias.fit(fit.model, {"bias_correction.process": corrected})
    mean, median = (ssbias.reference_points(fit, convention=each).static["ssb"].item() for each in ("mean", "median"))
    projection = ssbias.project(certain(fit), 150, f_spr=1)
    assert projection.paths["ssb"][:, 50:].mean() == pytest.approx(mean, rel=0.01)
    assert projection.plug_in["ssb"][-1] == pytest.approx(median, rel=1e-6)
    assert mean / median == pytest.approx(np.exp(fit.parameters.loc["sigma_rec", "estimate"] ** 2 / 2))


def test_the_mean_of_a_cohort_allows_for_correlated_deviations():
    sd, rho, rng = np.array([0.5, 0.2, 0.2, 0.2, 0.2]), 0.6, np.random.default_rng(0)
    log_sigma = np.log(sd * np.sqrt((1 - rho**2) * (1 - 0.7**2)))
    values = {"rec": log_sigma[0], "naa": log_sigma[1], "rho_year": 2 * np.arctanh(rho), "rho_age": 2 * np.arctanh(0.7)}
    noise = Noise((Field.of(PROCESSES["2dar1"], ("rec", *["naa"] * 4)),), values, 1.0, 5)
    correlation = 0.7 ** np.abs(AGES[:, None] - AGES)
    numbers, field = np.ones((40_000, 5)), np.zeros((40_000, 5))
    for _ in range(60):
        field = rho * field + np.sqrt(1 - rho**2) * rng.multivariate_normal(0 * sd, correlation, len(field))
        left = numbers * np.exp(-BIOLOGY.rates(0.3).total)
        numbers = np.c_[np.ones(len(left)), left[:, :-2], left[:, -2:].sum(axis=1)] * np.exp(sd * field - sd**2 / 2)
    expected = jax.jit(lambda: log_per_recruit(BIOLOGY, 0.3, cohort_factors(noise, 1.0, 1.0)))()
    np.testing.assert_allclose(numbers.mean(axis=0), np.exp(expected), rtol=0.02)


@pytest.mark.parametrize("name", ["beverton-holt", "ricker", "hockey-stick"])
def test_msy_is_the_highest_yield_and_is_missing_for_a_stock_that_cannot_replace_itself(name):
    @jax.jit
    def solve(alpha):
        conditions = Conditions(BIOLOGY, {"alpha": alpha, "beta": -7.0}, np.zeros(35))
        log_f = log_f_at_msy(conditions, CURVES[name], 1)
        return jax.vmap(lambda f: settle(conditions, CURVES[name], 1, f)[1])(
            jax.numpy.exp(log_f) * np.array([0.99, 1, 1.01])
        )

    less, best, more = solve(0.0)
    assert less < best > more
    assert np.isnan(solve(-3.0)).all()


def test_no_fishing_and_no_catch_are_the_same(fit):
    by_f, by_catch = ssbias.project(fit, f=0), ssbias.project(fit, catch=0)
    xr.testing.assert_allclose(by_f.paths, by_catch.paths)
    assert not by_f.paths["catch"].any()
    assert (by_f.plug_in["ssb"] > ssbias.project(fit).plug_in["ssb"]).all()


def test_a_catch_is_taken_or_reported_as_impossible(fit):
    projection = ssbias.project(fit, catch=[1000, 1e9, 10])
    np.testing.assert_allclose(projection.paths["catch"][:, [0, 2]] / [1000, 10], 1)
    assert np.isfinite(projection.paths.to_dataarray()).all()
    assert "cannot be taken in 2026" in projection.problems[0]


def test_the_risk_is_the_share_of_paths_below_the_limit(fit):
    limit = ssbias.project(fit).paths["ssb"][:, -1].quantile(0.2).item()
    assert ssbias.project(fit, limit=limit).table.loc[("SSB", 2027), "P(below limit)"] == pytest.approx(0.2)


@pytest.mark.filterwarnings("ignore::ssbias.ConvergenceWarning")
def test_paths_from_a_posterior_use_its_correction_and_not_the_fits(fit):
    posterior = ssbias.sample(fit, draws=100, warmup=100, chains=2)
    with pytest.raises(ConvergenceError, match="failed their checks"):
        ssbias.project(fit, posterior=posterior)
    posterior["posterior"].attrs["converged"] = 1
    off = ssbias.fit(fit.model, {"bias_correction.process": False})
    paths = [ssbias.project(each, f=0.2, posterior=posterior).paths for each in (fit, off)]
    xr.testing.assert_allclose(*paths)
    expected = posterior["posterior"]["mean_recruitment"].mean().item()
    assert paths[0]["recruitment"].mean() == pytest.approx(expected, rel=0.06)

    other = dataclasses.replace(fit, model=fit.model.with_options({"numbers.correlation": "ar1_y"}))
    with pytest.raises(InputError, match="not of this fit's model"):
        ssbias.project(other, posterior=posterior)


def test_a_result_shows_control_characters_as_escapes(fit):
    for result in (fit, ssbias.reference_points(fit)):
        assert r"cod\x1b[2J" in repr(dataclasses.replace(result, problems=("cod\x1b[2J",)))
