import dataclasses

import jax
import numpy as np
import pytest
import xarray as xr

import ssbias
from ssbias.engine.compilation import compiled
from ssbias.inference.simulation import Source, draw
from ssbias.model.observations.composition_likelihoods import LIKELIHOODS
from ssbias.model.observations.observed import observing


def with_value(fit, name, value):
    values, chosen = fit.values.copy(), fit.model.catalogue.find(name)
    values[chosen] = fit.model.catalogue.linked(name, value, chosen)
    return dataclasses.replace(fit, values=values)


def test_a_replicate_depends_only_on_the_seed_and_its_number(fit):
    few, many = ssbias.simulate(fit, 3, seed=5), ssbias.simulate(fit, 70, seed=5)
    xr.testing.assert_identical(few.data, many.data.sel(replicate=[1, 2, 3]))
    xr.testing.assert_identical(few.truth, many.truth.sel(replicate=[1, 2, 3]))
    last_years = [*many.truth.ssb[:, -1].values, *ssbias.simulate(fit, 70, seed=6).truth.ssb[:, -1].values]
    assert len(set(last_years)) == 140


@pytest.mark.parametrize("corrected", [False, True])
def test_correction_moves_mean_recruitment_from_the_median_to_the_mean(fit, corrected):
    fit = dataclasses.replace(fit, bias=np.full_like(fit.bias, corrected))
    estimates = fit.parameters["estimate"]
    logs = np.log(ssbias.simulate(fit, 1000).truth.recruitment[:, 1:] / estimates["mean_recruitment"]).to_numpy()
    sigma = estimates["sigma_rec"]
    assert logs.mean() == pytest.approx(-corrected * sigma**2 / 2, abs=4 * sigma / np.sqrt(logs.size))
    assert logs.std() == pytest.approx(sigma, rel=4 / np.sqrt(2 * logs.size))


@pytest.mark.parametrize("likelihood", [name for name, each in LIKELIHOODS.items() if each.family])
@pytest.mark.usefixtures("hasty_compiling")
def test_draws_come_from_the_density_that_is_fitted(stock, likelihood):
    """The score at the truth averages zero only then. A missing age brings in the rules for zeros."""
    gappy = stock.indices[0].composition * (np.arange(80).reshape(20, 4) % 7 > 0)
    stock = dataclasses.replace(stock, indices=(dataclasses.replace(stock.indices[0], composition=gappy),))
    model = ssbias.read(stock, options={"composition.likelihood": likelihood, "bias_correction.observation": True})
    joint = model.joint
    start = np.where(model.catalogue.find("f"), -1.0, model.catalogue.start)

    def score(source, number):
        drawn = draw(source, 0, number)
        observed = observing(source.joint, drawn.observations)
        parts = lambda fixed: observed.observation_nll(joint.layout.unpack(fixed, drawn.random))  # noqa: E731
        return jax.grad(lambda fixed: sum(part.sum() for part in parts(fixed).values()))(drawn.fixed)

    scores = np.array(compiled(jax.vmap(score, (None, 0)))(Source(joint, *model.split(start)), np.arange(400)))
    assert (np.abs(scores.mean(axis=0)) <= 4.5 * scores.std(axis=0) / np.sqrt(400)).all()
    assert (scores.std(axis=0) > 0).sum() > 20


def test_dirichlet_draws_below_the_smallest_float_are_fitted_as_drawn(fit):
    simulation = ssbias.simulate(with_value(fit, "selectivity[block 2, k]", 0.1), 1)
    drawn = simulation.data.log_composition[0]
    assert np.isfinite(drawn).all()
    assert (simulation.data.composition == 0).any()
    model = simulation.model(1).with_options({"bias_correction.process": True})
    np.testing.assert_array_equal(model.joint.observations[1].observed, drawn.to_numpy().mT)
    assert ssbias.fit(model).converged


def test_a_replicate_is_a_model_that_can_be_fitted_and_saved(fit, tmp_path):
    simulation = ssbias.simulate(fit, 2)
    refit = ssbias.fit(simulation.model(2))
    np.testing.assert_allclose(refit.series.observed_total, simulation.data.total.sel(replicate=2))
    np.testing.assert_array_equal(refit.model.truth["ssb"], simulation.truth.ssb.sel(replicate=2))
    assert ssbias.fit(ssbias.load(refit.save(tmp_path / "fit.nc")).model).nll == pytest.approx(refit.nll, abs=1e-6)


def test_bad_requests_name_their_cause(fit):
    for arguments, cause in [((fit, 0), "n must"), ((fit, 1, -1), "seed"), ((fit.model, 1), "result of ssbias.fit")]:
        with pytest.raises(ssbias.InputError, match=cause):
            ssbias.simulate(*arguments)
    with pytest.raises(ssbias.InputError, match="from 1 to 2"):
        ssbias.simulate(fit, 2).model(0)
    with pytest.raises(ssbias.ConvergenceError):
        ssbias.simulate(dataclasses.replace(fit, converged=False), 1)
