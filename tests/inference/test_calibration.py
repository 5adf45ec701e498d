"""A quick form of benchmarks/calibration.py, and the remedies for chains that fail."""

import json
import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ssbias
from benchmarks.calibration import PRIORS, QUANTITIES, ranks, small_model, uniformity
from ssbias.engine.chains import Draws
from ssbias.engine.target import split_effects
from ssbias.engine.unrolling import Unrolling
from ssbias.inference.mcmc import fit_under_priors
from ssbias.inference.remedies import remedy

pytestmark = pytest.mark.usefixtures("hasty_module")


@pytest.fixture(scope="module")
def model():
    """Its data sets all have one funnel and a knife edge, and so share their programs."""
    narrower = {"sigma_rec": (0.05, 0.8), "sigma_naa": (0.2, 0.15), "composition_sigma": (2.0, 0.15)}
    return small_model(PRIORS | narrower | {"selectivity": (2.0, 0.3), "selectivity[k]": (0.1, 0.8)})


@pytest.mark.slow
def test_the_truth_ranks_uniformly_among_the_draws(model):
    ranked = pd.DataFrame([ranks(model, number, draws=100, warmup=50, chains=2) for number in range(16)])
    table = uniformity(ranked)
    assert (ranked["divergences"] == 0).all()
    assert (table.loc[list(QUANTITIES), "p"] > 0.002).all()
    # Over all parameters and states. A posterior a fifth too narrow would give 0.41 and 0.81.
    assert table["in 50%"].mean() == pytest.approx(0.5, abs=0.06)
    assert table["in 90%"].mean() == pytest.approx(0.9, abs=0.05)


def test_unrolled_survival_keeps_volume_and_its_noise_is_linear_in_the_position(model):
    centre, rng = np.concatenate(model.split(model.start())), np.random.default_rng(0)
    unrolling = Unrolling(model.joint, jnp.asarray(centre), jnp.zeros(len(centre), bool))

    @jax.jit
    def placed(effects):
        slopes, states = jax.jacfwd(lambda at: (unrolling(at)[0],) * 2, has_aux=True)(effects)
        return states, model.joint.as_noise(*split_effects(model.joint, states)), jnp.linalg.slogdet(slopes)[1]

    step = rng.normal(0, 0.3, len(centre))
    states, noise, log_jacobians = zip(*(placed(centre + times * step) for times in range(3)), strict=True)
    np.testing.assert_allclose(states[0], centre, atol=1e-10)
    assert np.abs(states[2] - centre - 2 * step).max() > 0.1
    np.testing.assert_allclose(noise[2] - noise[1], noise[1] - noise[0], atol=1e-9)
    np.testing.assert_allclose(log_jacobians, 0, atol=1e-9)


@pytest.mark.slow
def test_short_chains_are_told_how_many_draws_will_do(model):
    with pytest.warns(ssbias.ConvergenceWarning, match="--draws") as caught:
        ssbias.sample(model, draws=200, chains=2, progress=False)
    draws = int(re.search(r"--draws (\d+)", str(caught[-1].message))[1])
    with warnings.catch_warnings():
        warnings.simplefilter("error", ssbias.ConvergenceWarning)
        checks = ssbias.sample(model, draws=draws, chains=2, progress=False)["posterior"].attrs
    assert json.loads(checks["problems"]) == []


@pytest.mark.parametrize("fault", ["cannot explore", "diverge at extreme values of"])
def test_a_hopeless_run_names_the_parameter_and_a_prior_for_it(model, fault):
    start, culprit = fit_under_priors(model), "selectivity[block 2, k]"
    values = np.random.default_rng(0).normal(size=(4, 2000, len(model.catalogue.labels)))
    (column,) = np.flatnonzero(model.catalogue.find(culprit))
    diverged = (values[..., column] < -3) & fault.startswith("diverge")
    values[0, :, column] += 3 * fault.startswith("cannot")
    advice = remedy(start, Draws(*model.split(values), {"diverging": diverged}, values))
    assert f"The chains {fault} {culprit}. " in advice
    assert "target_accept" not in advice
    ((name, median),) = re.findall(r'--prior "(.+?)=([^,]+),', advice)
    assert (name, float(median)) == (culprit, pytest.approx(start.fit.parameters["estimate"][culprit], rel=1e-3))
