import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import ssbias
from ssbias.experiments import scenario
from ssbias.experiments.result import Experiment
from ssbias.report import experiment as figures

SWITCHES = ["om_process", "om_observation", "em_process", "em_observation"]
OFF = {"correction": 0}


def test_the_default_design_crosses_the_four_switches(result):
    kept = result.fits[result.fits.kept]
    assert kept.groupby(SWITCHES).size().tolist() == [6] * 16
    assert (kept.groupby([*SWITCHES[:2], "replicate"]).delta_aic.min() == 0).all()
    np.testing.assert_allclose(result.by_year["ssb"].median(axis=1), result.fits.ssb_error, atol=1e-6)
    assert len(result.risks) == 4
    assert not result.problems


def test_a_row_is_what_simulating_and_fitting_by_hand_give(fit, result):
    simulation = ssbias.simulate(fit, 2, seed=3)
    refit = ssbias.fit(simulation.model(2, {"bias_correction": {"process": True, "observation": True}}))
    row = result.fits.set_index([*SWITCHES, "replicate"]).loc[0, 0, 1, 1, 2]
    truth = simulation.truth.sel(replicate=2)
    ratio = (refit.series.ssb / truth.ssb).to_numpy()
    sigma = refit.parameters.estimate["sigma_naa"] / fit.parameters.estimate["sigma_naa"]
    expected = {
        "aic": refit.aic,
        "ssb_error": np.median(ratio - 1),
        "ssb_rmsr": np.sqrt(np.mean((ratio - 1) ** 2)),
        "ssb_mean_error": float(refit.series.ssb.sum() / truth.ssb.sum()) - 1,
        "ssb_coverage": np.mean(np.abs(np.log(ratio)) < 1.96 * refit.series.ssb_log_se.to_numpy()),
        "recruitment_error": np.median(refit.series.recruitment / truth.recruitment - 1),
        "naa_error": np.median((refit.series.numbers / truth.numbers)[:, 1:] - 1),
        "sigma_naa_error": sigma - 1,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)


def test_correcting_the_fit_raises_recruitment_as_in_the_paper(result):
    by_choice = result.fits.groupby("em_process").recruitment_error.median()
    assert by_choice[1] > by_choice[0]


def test_workers_resume_to_the_same_bytes(fit, result, folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    for part in ("1/2", "3/1", "4/6"):
        (copy / f"parts/{part}.json").unlink()
    ssbias.experiment(fit, replicates=6, seed=3, workers=2, out=copy)
    assert (copy / "replicates.csv").read_bytes() == (folder / "replicates.csv").read_bytes()


def test_a_cluster_gives_the_same_table(fit, result, cluster):
    remote = ssbias.experiment(fit, replicates=2, seed=3, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(remote.fits, result.fits.query("replicate <= 2").reset_index(drop=True))


def test_other_seeds_options_data_and_factors_are_refused(fit, stock, result, folder):
    other_data = ssbias.read(
        dataclasses.replace(stock, natural_mortality=stock.natural_mortality + 0.01),
        options=fit.model.options.model_dump(),
    )
    other_options = fit.model.with_options({"numbers.random": "rec"})
    for model, changes, cause in [
        (fit, {"seed": 4}, "seed"),
        (fit, {"estimation": OFF}, "estimation"),
        (other_data, {}, "data"),
        (other_options, {}, "options.numbers.random"),
    ]:
        with pytest.raises(ssbias.InputError, match=f"differs in {cause}"):
            ssbias.experiment(model, **{"replicates": 6, "seed": 3, "out": folder} | changes)


def test_a_saved_experiment_loads(result, folder, tmp_path):
    loaded = Experiment.load(folder)
    for table in ("fits", "by_year", "operating", "summary", "risks"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(result, table))
    with pytest.raises(ssbias.InputError, match="no finished experiment"):
        Experiment.load(tmp_path)
    copy = shutil.copytree(folder, tmp_path / "copy")
    result.fits.sort_values("ssb_error").to_csv(copy / "replicates.csv", index=False)
    with pytest.raises(ssbias.InputError, match="were changed"):
        Experiment.load(copy)


def test_a_grid_sets_the_truth_and_its_observation_error(fit):
    operating = OFF | {"sigma_naa": [0.2, 0.6], "cv": 0.02}
    grid = ssbias.experiment(fit, 8, operating=operating, estimation={"correction": [0, 1]}, workers=1)
    assert grid.operating.sigma_naa.tolist() == pytest.approx([0.2, 0.6])
    assert grid.operating.sigma_rec.tolist() == pytest.approx([fit.parameters.estimate["sigma_rec"]] * 2)
    medians = grid.fits.groupby(["om_sigma_naa", "em_process"])[["sigma_naa", "recruitment_error"]].median()
    assert medians.sigma_naa[0.2].max() < 0.3 < medians.sigma_naa[0.6].min()
    gap = medians.recruitment_error.unstack().diff(axis=1)[1]
    assert gap[0.6] > 3 * gap[0.2] > 0  # Figure S17
    axis = Figure().subplots()
    figures.plot_trend(axis, grid, "sigma_naa")
    assert [line.get_linestyle() for line in axis.lines[:2]] == ["-", "--"]


@pytest.mark.parametrize(("cap", "kept"), [(5, [1, 3, 5]), (1, [1, 3])])
def test_one_failed_fit_costs_its_replicate_and_is_reported(fit, monkeypatch, cap, kept):
    real, calls = scenario.refit, iter(range(1000))

    def second_fit_of_even_replicates_fails(arm, drawn, earlier):
        if next(calls) % 4 == 3:
            observations = drawn.observations | {("total", 0): drawn.observations["total", 0] * np.nan}
            drawn = drawn._replace(observations=observations)
        return real(arm, drawn, earlier)

    monkeypatch.setattr(scenario, "refit", second_fit_of_even_replicates_fails)
    with pytest.warns(ssbias.ConvergenceWarning, match="only 2 of 3") if cap == 1 else np.errstate():
        result = ssbias.experiment(
            fit, 3, operating=OFF, estimation={"correction": [0, 1]}, max_discards=cap, workers=1
        )
    assert result.fits[result.fits.kept].replicate.unique().tolist() == kept
    assert result.discarded[["em_process", "replicate"]].to_numpy().tolist() == [[1, 2], [1, 4]]
    assert set(result.discarded.problem) == {"The likelihood could not be evaluated."}
    assert result.fits.loc[~result.fits.converged, ["ssb_error", "aic"]].isna().all(axis=None)
    assert result.convergence.conditional.tolist() == [1, len(kept) / (len(kept) + 2)]
    assert set(result.summary.n) == {len(kept)}


def test_an_experiment_in_which_everything_fails_says_so(fit, monkeypatch, tmp_path):
    real = scenario.draw
    monkeypatch.setattr(
        scenario, "draw", lambda source, *rest: real(source._replace(fixed=source.fixed * np.nan), *rest)
    )
    with pytest.warns(ssbias.ConvergenceWarning, match="only 0 of 1"):
        result = ssbias.experiment(fit, 1, operating=OFF, estimation=OFF, max_discards=1, workers=1, out=tmp_path)
    assert "nothing to compare" in repr(result)
    assert len(Experiment.load(tmp_path).discarded) == 2
    assert figures.save_experiment_figure(result, tmp_path / "empty.png").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"operating": {"sigma_na": [0.1]}}, "Did you mean 'sigma_naa'"),
        ({"operating": {"sigma_naa": [-1]}}, "lies between"),
        ({"operating": {"sigma_naa": [0.1, 0.1]}}, "none twice"),
        ({"operating": {"process": [2]}}, r"off \(0\) or on"),
        ({"operating": {"correction": 1, "process": 0}}, "set twice"),
        ({"operating": {"cv": 0}}, "CV must be positive"),
        ({"estimation": {"reml": [True]}}, "estimation.reml"),
        ({"estimation": {"numbers.randm": "rec"}}, "Did you mean 'random'"),
        ({"estimation": {"composition.likelihood": "dir-mult"}}, "expects counts"),
        ({"device": True, "workers": 2}, "neither workers"),
        ({"chunk": 4}, "needs device"),
        ({"replicates": 0}, "replicates must"),
    ],
)
def test_a_bad_design_is_refused_before_anything_is_written(fit, tmp_path, arguments, cause):
    with pytest.raises(ssbias.InputError, match=cause):
        ssbias.experiment(fit, out=tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()
