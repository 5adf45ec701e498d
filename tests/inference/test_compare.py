"""The demo, as a user runs it."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.inference.diagnostics import arviz
from tests.compatibility.results import lost_keys


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    run = CliRunner().invoke(app, ["compare", "example", "--out", str(folder)])
    assert run.exit_code == 0, run.output
    return folder


def test_the_demo_mixes_covers_the_truth_and_writes_its_files(out):
    result = json.loads((out / "compare.json").read_text("utf-8"))
    assert not lost_keys(out / "compare.json")
    assert result["mcmc"]["max_rhat"] < 1.01
    assert result["mcmc"]["min_ess_bulk"] > 400
    assert result["mcmc"]["divergences"] == 0
    for method in ("laplace", "ramp", "mcmc"):
        lower, upper = result[method]["sigma_rec_interval"]
        assert lower < result["truth"]["sigma_rec"] < upper
        assert np.median(np.abs(np.log(result[method]["ssb"]) - np.log(result["truth"]["ssb"]))) < 0.15
    b = np.array(result["ramp"]["b"])
    assert b[:12].mean() < 0.4
    assert b[30:45].min() > 0.9

    # With only recruits random, the correction renames the mean and changes nothing else.
    on, off = result["laplace_on"], result["laplace_off"]
    assert on["mean_recruitment"] == pytest.approx(off["mean_recruitment"] * np.exp(on["sigma_rec"] ** 2 / 2), rel=1e-6)

    assert (out / "compare.png").read_bytes().startswith(b"\x89PNG")
    for posterior in (ssbias.load(out / "posterior.nc"), arviz().from_netcdf(out / "posterior.nc")):
        assert float(posterior.posterior["sigma_rec"].median()) == pytest.approx(result["mcmc"]["sigma_rec"])
    run = CliRunner().invoke(app, ["sigma-r", str(out / "posterior.nc"), "--json"])
    assert json.loads(run.stdout)["sigma_r"] == pytest.approx(result["mcmc"]["sigma_rec"], rel=0.1)


def test_short_chains_warn_follow_the_prior_and_depend_only_on_the_seed():
    def short(seed):
        with pytest.warns(ssbias.ConvergenceWarning, match="ESS"):
            return ssbias.sample(
                "example", draws=50, chains=2, seed=seed, priors={"sigma_rec": {"median": 0.5, "sd": 0.01}}
            )

    first, again, other = (short(seed).posterior for seed in (1, 1, 2))
    assert first.attrs["converged"] == 0
    assert float(first["sigma_rec"].mean()) == pytest.approx(0.5, rel=0.03)
    assert np.array_equal(first["ssb"], again["ssb"])
    assert not np.array_equal(first["ssb"], other["ssb"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"chains": 1}, "chains must be"),
        ({"draws": 0}, "draws must be"),
        ({"target_accept": 1.0}, "between 0 and 1"),
        ({"priors": {"sigma_r": {"median": 1, "sd": 1}}}, "Did you mean 'sigma_rec'"),
        ({"priors": {"sigma_rec": {"median": 1, "sd": -1}}}, "greater than 0"),
    ],
)
def test_bad_sampler_settings_are_refused(settings, message):
    with pytest.raises(ssbias.InputError, match=message):
        ssbias.sample("example", **settings)
