"""One small model with a user's form, curve, process and likelihood, through all that is done with a model."""

import jax
import numpy as np
import pandas as pd
import pytest

import ssbias
from ssbias import components
from tests.components.written import Biennial, Gaussian, Power, Symmetric
from tests.stocks import small_stock

pytestmark = pytest.mark.usefixtures("hasty_module")

OPTIONS = {
    "selectivity": [{"block": 1, "form": "gaussian"}],
    "recruitment.curve": "power",
    "numbers": {"random": "rec", "correlation": "biennial"},
    "composition.indices": "symmetric",
}


@pytest.fixture(scope="module")
def fit():
    """The names are forgotten at once, so every test also shows that a fit holds its own components."""
    written = {"gaussian": Gaussian(), "power": Power(), "biennial": Biennial(), "symmetric": Symmetric()}
    for name, component in written.items():
        components.register(name, component)
    result = ssbias.fit(small_stock(sigma_naa=0.0), OPTIONS)
    for name in written:
        components.unregister(name)
    return result


def test_the_fit_follows_the_users_formulas(fit):
    assert fit.converged
    estimates = fit.parameters["estimate"]
    peak, width = (estimates[f"selectivity[block 1, {name}]"] for name in ("peak", "width"))
    curve = np.exp(-0.5 * ((np.arange(1, 6) - peak) / width) ** 2)
    np.testing.assert_allclose(fit.series["selectivity"].isel(series=0, year=0), curve)
    recruits, ssb = fit.series["recruitment"].to_numpy(), fit.series["ssb"].to_numpy()
    deviations = np.log(recruits[1:] / (estimates["alpha"] * ssb[:-1] ** 0.3))
    np.testing.assert_allclose(fit.series["recruitment_deviation"][1:], deviations, atol=1e-9)


def test_simulated_recruits_follow_the_curve_and_the_process(fit):
    truth, estimates = ssbias.simulate(fit, 320).truth, fit.parameters["estimate"]
    deviations = np.log(truth["recruitment"].values[:, 1:] / (estimates["alpha"] * truth["ssb"].values[:, :-1] ** 0.3))
    innovations = deviations[:, 2:] - estimates["rho_two_rec"] * deviations[:, :-2]
    assert innovations.std() == pytest.approx(estimates["sigma_rec"], rel=0.03)
    assert abs(np.corrcoef(innovations.ravel(), deviations[:, :-2].ravel())[0, 1]) < 0.04


@pytest.mark.slow
def test_the_posterior_covers_the_fit(fit):
    with pytest.warns(ssbias.ConvergenceWarning):
        posterior = ssbias.sample(fit, draws=40, warmup=40, chains=2, progress=False).posterior
    for name in ("rho_two_rec", "alpha", "sigma_rec"):
        assert posterior[name].min() < fit.parameters.loc[name, "estimate"] < posterior[name].max()


def test_every_series_has_residuals(fit):
    residuals = ssbias.residuals(fit, progress=False)
    assert residuals.table["count"].to_dict() == {
        (kind, series): count
        for kind, count in (("total", 24), ("composition", 96))
        for series in ("fleet 1", "index 1")
    }
    assert residuals.table.loc["composition", "sd"].between(0.75, 1.25).all()
    assert any("'symmetric'" in problem for problem in residuals.problems)


def test_a_projection_continues_the_process_and_settles_at_the_reference_point(fit):
    points = ssbias.reference_points(fit, convention="mean")
    projection = ssbias.project(fit, 80, f_spr=1, reference=points, paths=2)
    estimates, series = fit.parameters["estimate"], fit.series
    expected = estimates["alpha"] * series["ssb"][-1] ** 0.3
    carried = np.exp(estimates["rho_two_rec"] * series["recruitment_deviation"][-2])
    assert projection.plug_in["recruitment"][0] == pytest.approx(float(expected * carried))
    variance = estimates["sigma_rec"] ** 2 / (1 - estimates["rho_two_rec"] ** 2)
    mean = projection.plug_in["ssb"][-1] * np.exp(variance / 2 / (1 - 0.3))
    assert points.static["ssb"].sel(basis="spr40") == pytest.approx(float(mean), rel=1e-4)


@pytest.mark.filterwarnings("ignore::ssbias.ConvergenceWarning")
@pytest.mark.slow
def test_two_workers_give_the_table_of_one(fit, monkeypatch):
    monkeypatch.setenv("JAX_OPTIMIZATION_LEVEL", jax.config.jax_optimization_level)
    design = {"operating": {"correction": 0}, "estimation": {"correction": 0}, "progress": False}
    here, there = (ssbias.experiment(fit, 2, workers=workers, **design).fits for workers in (1, 2))
    assert here["kept"].sum() == 2
    assert "rho_two_rec" in " ".join(here.columns)
    pd.testing.assert_frame_equal(there, here)


def test_a_saved_fit_names_what_it_needs_and_holds_no_code(fit, tmp_path):
    path = fit.save(tmp_path / "fit.nc")
    assert b"log_recruits" not in path.read_bytes()
    for name, component in {"gaussian": Gaussian(), "biennial": Biennial(), "symmetric": Symmetric()}.items():
        with pytest.raises(ssbias.InputError, match=f"'{name}'.*not registered"):
            ssbias.load(path)
        components.register(name, component)
    components.register("power", Power(0.5))
    with pytest.warns(UserWarning, match="recruitment curve 'power' is not as it was"):
        ssbias.load(path)
    components.register("power", Power())
    assert ssbias.load(path).model.components == fit.model.components
