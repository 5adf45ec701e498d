"""Every time-varying process at once."""

import jax
import numpy as np
import pytest

import ssbias
from ssbias.engine.compilation import compiled
from ssbias.inference.laplace import solve
from ssbias.inference.verdict import _confounded
from tests.stocks import covariate_file, small_stock, with_series

TRUTH = {
    "sigma_rec": 0.5,
    "sigma_mortality": 0.4,
    "sigma_selectivity[block 1]": 0.15,
    "sigma_q[index 1]": 0.3,
    "sigma[covariate 1]": 0.8,
}
YEARS, REPLICATES = 60, 12


@compiled
def draw(joint, fixed, random, seed):
    process_key, observation_key = jax.random.split(jax.random.key(seed))
    values = joint.draw_process(process_key, joint.layout.unpack(fixed, random))
    return joint.draw_observations(observation_key, values), joint.layout.pack(values)[1]


@pytest.mark.usefixtures("hasty_compiling")
@pytest.mark.slow
def test_a_self_test_recovers_the_variance_of_each_process(tmp_path):
    stock = with_series(with_series(small_stock(years=YEARS), 0, cv=np.full(YEARS, 0.01)), 1, cv=np.full(YEARS, 0.05))
    # Precise catches, a known F and little other noise in survival make every process identifiable.
    known = {"sigma_naa": 0.02, "f": 0.3, "composition_sigma": 0.5}
    covariate = {"file": covariate_file(tmp_path, range(1999, 2060)), "se": 0.2, "effects": [{"lag": 1}]}
    options = {
        "mortality.random": "ar1_y",
        "selectivity": [{"block": 1, "random": "iid"}],
        "catchability": [{"random": "ar1"}],
        "covariate": [covariate],
        "parameters": {name: {"start": value, "fixed": name in known} for name, value in (TRUTH | known).items()}
        | {"rho_year_mortality": {"start": 0.4}, "rho_year_q": {"start": 0.4}, "effect": {"start": 0.5}},
    }
    model = ssbias.read(stock, options=options)
    fixed, random = model.split(model.start())
    spreads = [model.split(model.catalogue.find(name))[0].argmax() for name in TRUTH]
    errors = []
    for seed in range(REPLICATES):
        joint, states = draw(model.joint, fixed, random, np.int64(seed))
        solution = solve(model.task._replace(problem=joint), fixed, states)
        assert solution.checks.converged
        errors.append((np.asarray(solution.optimum.point.fixed) - fixed)[spreads])
    assert np.exp(np.mean(errors, axis=0)) == pytest.approx(np.ones(len(TRUTH)), abs=0.15)


def test_processes_that_cannot_be_told_apart_are_named():
    catalogue = ssbias.read(small_stock(), options={"mortality.random": "iid"}).catalogue
    labels = catalogue.labels[~catalogue.is_random]
    survival, mortality = labels == "sigma_naa", labels == "sigma_mortality"
    covariance = np.eye(len(labels)) - 0.95 * (np.outer(survival, mortality) + np.outer(mortality, survival))
    (sentence,) = _confounded(catalogue, covariance, np.full(len(labels), False))
    assert "sigma_naa and sigma_mortality cannot be told apart" in sentence
    (sentence,) = _confounded(catalogue, np.diag(1.0 * ~mortality), mortality)
    assert "sigma_naa and sigma_mortality may not be told apart" in sentence
