from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from ssbias.engine.target import Target
from ssbias.engine.whitening import whiten
from ssbias.errors import InputError
from ssbias.experiments.batch import Batch, Store, run_batch
from ssbias.experiments.papers import methot_taylor_stock as stock
from ssbias.experiments.papers.methot_taylor import run
from ssbias.experiments.papers.methot_taylor_findings import findings
from ssbias.experiments.papers.methot_taylor_fits import Estimator
from ssbias.experiments.papers.methot_taylor_posterior import SCHEDULE, Straightening, posterior
from ssbias.experiments.papers.methot_taylor_replicates import (
    MATCHED,
    MODELS,
    assumed_sigmas,
    estimation_models,
    penalised_sigmas,
    ramp,
    with_matching_ramps,
)
from ssbias.report.methot_taylor import save_figures


@pytest.fixture(scope="module")
def log_r0():
    return stock.calibrated_log_r0()


@pytest.fixture(scope="module")
def data(log_r0):
    return stock.simulate("poor", log_r0, seed=0, number=1)


def appendix_depletion(log_r0, deviations, catches):
    """Equations A.1 to A.7 and A.13, as plainly as they can be written."""
    ages, r0, h = stock.AGES, np.exp(log_r0), 0.99
    fecundity, weight = stock.GROWTH.fecundity(ages) / 2 * (ages > 0), stock.GROWTH.weight(ages + 0.5)
    selectivity, strength = 1 / (1 + np.exp(-np.log(19) * (ages - 5) / 2)), np.exp(deviations - 0.7**2 / 2)
    numbers = r0 * np.exp(-0.2 * ages) / np.where(ages == 20, 1 - np.exp(-0.2), 1)
    b0, depletion = numbers @ fecundity, []
    numbers[1:17] *= strength[15::-1]

    def excess(f, numbers, catch):
        z = 0.2 + f * selectivity
        return weight @ (numbers * f * selectivity / z * (1 - np.exp(-z))) - catch

    for year, catch in enumerate(catches):
        ssb = numbers @ fecundity
        numbers[0] = 4 * h * r0 * ssb / (b0 * (1 - h) + ssb * (5 * h - 1)) * strength[16 + year]
        left = numbers * np.exp(-0.2 - brentq(excess, 0, 5, (numbers, catch)) * selectivity)
        numbers = np.r_[0, left[:-2], left[-2:].sum()]
        depletion.append(ssb / b0)
    return depletion


def test_the_components_give_the_appendixs_population(data, log_r0):
    expected = appendix_depletion(log_r0, data.truth["deviation"], np.exp(data.model.totals.log_observed[0]))
    assert np.asarray(stock.status(data.model, data.truth)["depletion"]) == pytest.approx(expected, rel=1e-7)


def test_calibrating_the_lowest_biomass_also_gives_the_stated_recovery(log_r0):
    assert 11 < log_r0 < 11.5
    assert np.median(stock.depletions(log_r0)[:, -1]) == pytest.approx(0.72, abs=0.03)
    with pytest.raises(InputError, match="too small"):
        stock.simulate("poor", 9.0, seed=0, number=1)


def test_the_data_levels_differ_only_in_their_age_samples(data, log_r0):
    rich = stock.simulate("rich", log_r0, seed=0, number=1).model
    assert np.array_equal(rich.totals.log_observed, data.model.totals.log_observed)
    for model, size in ((data.model, 20), (rich, 200)):
        assert np.asarray(model.observations[1].samples.counts).sum(axis=1)[0] == pytest.approx([0] * 20 + [size] * 30)


def test_penalised_deviations_sum_to_zero_and_unseen_ones_keep_their_prior(data, log_r0):
    fitted = Estimator(data.model, log_r0).penalised(ramp(0.52))
    assert fitted.converged
    assert fitted.deviations.sum() == pytest.approx(0, abs=1e-9)
    assert fitted.se[[0, -1]] == pytest.approx(0.7 * np.sqrt(65 / 66), rel=0.01)
    assert fitted.se[stock.WELL_SEEN].mean() < 0.6


def test_the_sampler_sees_the_plain_density_through_an_exact_change_of_variables(data, log_r0):
    mode, held = Estimator(data.model, log_r0).posterior_mode(), stock.catalogue(log_r0).is_variance
    assert not mode.task.problem.numbers.penalty.centred
    assert (mode.task.problem.numbers.penalty.bias == 1).all()
    whitening = whiten(mode.task, mode.optimum)
    size = whitening.root.shape[1]
    target = Target.of(mode.task.problem, size, whitening, Straightening(whitening.centre))
    expand = jax.jit(lambda at: (jax.jacfwd(target.place)(at)[0], target.place(at)[1]))
    points = map(expand, np.random.default_rng(0).normal(size=(2, size)))
    first, second = (np.linalg.slogdet(np.asarray(slopes)[~held])[1] - claimed for slopes, claimed in points)
    assert first == pytest.approx(second)


@pytest.mark.slow
def test_one_population_runs_through_to_tables_and_figures(log_r0, tmp_path):
    work = {"models": estimation_models, "assumed": assumed_sigmas, "sigma": penalised_sigmas, "mcmc": posterior}
    parts = {name: run_batch([partial(each, log_r0, 0)], 1, Store(None, {})) for name, each in work.items()}
    assert len(parts["models"].table) == 2 * (len(MODELS) - 1)
    parts["models"] = with_matching_ramps(parts["models"], parts["assumed"])
    parts["laplace"] = Batch(parts["sigma"].table[:0], 0.0)  # it takes longer to compile than all the rest
    found = findings(parts)
    errors = found["errors"].table.set_index(["data", "b"])
    for level in ("poor", "rich"):
        # The more is subtracted in the years with data, the larger the unfished stock must have been.
        by_b = errors.loc[level].loc[["0", "ramp to 0.52", "ramp to 0.72", "ramp to 1", "1"], "B0"]
        assert by_b.is_monotonic_increasing
    _, scatter_alone, with_errors = found["sigma"].table["median"]
    assert scatter_alone < with_errors
    for _, ratios in found["assumed"].table.groupby("data")["median"]:
        assert ratios.is_monotonic_increasing
    b0, recruitment, correction = 1 + found["shares"].table[["B0", "recruitment", "correction"]].to_numpy().T / 100
    assert b0 == pytest.approx(recruitment * correction, abs=2e-3)
    assert found["sampler"].remark.startswith("1 of 1 ")
    assert found["posterior"].table.loc[0, "within"] == pytest.approx(0.7, abs=0.1)
    save_figures(parts, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["assumed.png", "estimates.png", "posterior.png"]

    brief = partial(posterior, log_r0, 0, schedule=SCHEDULE._replace(draws=(20,), attempts=SCHEDULE.attempts[:1]))
    found = findings(parts | {"mcmc": run_batch([brief], 1, Store(None, {}))})
    assert "posterior" not in found
    assert found["sampler"].remark.startswith("0 of 1 ")
    assert found["sampler"].table["median"].isna().tolist() == [False] * 3 + [True] * 2


def test_the_matching_ramps_join_the_other_models_whether_or_not_they_were_stored():
    cells = pd.MultiIndex.from_product([[1, 2], MATCHED, MODELS], names=["replicate", "data", "model"]).to_frame(False)
    is_matched = cells["model"] == cells["data"].map(MATCHED)
    converged = ~(is_matched & (cells["replicate"] == 2))
    whole = cells.assign(redraws=3 * cells["replicate"], b0_error=cells.index / 10, converged=converged)
    whole["kept"] = whole["replicate"] == 1
    right = whole[is_matched].drop(columns=["model", "redraws"]).assign(sigma=stock.SIGMA, variance=0.5)
    assumed = Batch(pd.concat([right.assign(sigma=0.5, b0_error=-1.0), right]), 0.0)
    stored = whole[~is_matched | (whole["replicate"] == 1)].assign(kept=True)
    pd.testing.assert_frame_equal(with_matching_ramps(Batch(stored, 0.0), assumed).table, whole)


def test_a_run_refuses_bad_counts_and_another_runs_folder(tmp_path):
    with pytest.raises(InputError, match="populations"):
        run(tmp_path, populations=0)
    Store(tmp_path / "mcmc", {"seed": 2}).claim()
    with pytest.raises(InputError, match="different design"):
        run(tmp_path, seed=1)
    assert not list(tmp_path.rglob("parts"))
