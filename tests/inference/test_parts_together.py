"""One small model with ties, held states, bounds and most of WHAM's rarer parts, from its fit to its posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssbias
from ssbias.inference.provenance import why_not_own
from tests.stocks import covariate_file, small_stock, with_series

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("hasty_module")]

EARLIER, LATER = "f[fleet 1, 2004]", "f[fleet 1, 2005]"


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    stock = small_stock(years=16)
    shares = stock.indices[0].composition / stock.indices[0].composition.sum(axis=1, keepdims=True)
    seen = np.random.default_rng(0).binomial(20, shares) > 0
    covariate = {"file": covariate_file(tmp_path_factory.mktemp("covariate"), range(2000, 2016)), "unused": [2003]}
    held = {"error": 0.2, "sigma_error": 0.3, "sigma_q": 0.1, "composition_phi": 0.3, "q_deviation[2000-2005]": 0.0}
    options = {
        "numbers.first_year": "iid",
        "composition": {"fleets": "mvtweedie", "indices": "logistic-normal-zeros-2par"},
        "selectivity": [{"block": 1, "lower": [1, 0.1], "upper": [6, 2]}],
        "catchability": [{"lower": 0.01, "upper": 1, "random": "iid"}],
        "covariate": [covariate | {"error": "random", "effects": [{"order": 2, "orthogonal": True}]}],
        "parameters": {name: {"start": value, "fixed": True} for name, value in held.items()},
        "tie": [{"parameters": [EARLIER, LATER], "offsets": [0, 0.1]}],
    }
    return ssbias.fit(with_series(stock, 1, composition=shares * seen), options)


def test_the_members_of_a_tie_share_one_estimate_and_its_error(fit):
    assert fit.converged
    table = fit.parameters
    assert_allclose(table.loc[LATER][:4].astype(float), table.loc[EARLIER][:4].astype(float) * np.exp(0.1))
    assert table.loc[[EARLIER, LATER], "status"].tolist() == ["tied", "tied"]
    assert fit.n_fixed == (table["status"] != "fixed").sum() - 1

    estimate, se = table.loc[LATER, ["estimate", "se"]]
    points = ssbias.profile(fit, LATER, estimate * np.exp([-0.2 * se / estimate, 0.2 * se / estimate])).points
    assert points["nll_change"].sum() == pytest.approx(0.2**2, rel=0.02)


def test_it_is_saved_and_opened_whole(fit, tmp_path):
    opened = ssbias.load(fit.save(tmp_path / "fit.nc"))
    assert opened.parameters.equals(fit.parameters)
    assert float(opened.optimum.point.nll) == pytest.approx(fit.nll)


def test_a_simulated_stock_is_fitted(fit):
    simulated = ssbias.simulate(fit, 1).model(1)
    assert (simulated.covariates[0].values == fit.model.covariates[0].values).tolist() == [at == 3 for at in range(16)]
    refit = ssbias.fit(simulated)
    assert refit.converged
    assert (np.abs(np.log(refit.series["ssb"] / simulated.truth["ssb"])) < 4 * refit.series["ssb_log_se"]).all()


@pytest.mark.filterwarnings("ignore::ssbias.errors.ConvergenceWarning")  # the chains are too short for their checks
def test_the_posterior_keeps_the_tie(fit):
    sampled = ssbias.sample(fit, draws=60, warmup=40, chains=2, target_accept=0.85, progress=False)
    earlier, later = (sampled.posterior["f"].sel(f_element=f"fleet 1, {year}").to_numpy() for year in (2004, 2005))
    assert_allclose(later, earlier * np.exp(0.1))
    estimate, se = fit.parameters.loc[LATER, ["estimate", "se"]]
    assert abs(np.median(later) - estimate) < 2 * se
    assert 0.5 < later.std() / se < 2
    assert why_not_own(fit.model, sampled) is None
