"""Experiments that a release began or finished are read and resumed."""

import json

import numpy as np
import pandas as pd
import pytest

import ssbias
from ssbias.experiments.result import Experiment
from ssbias.experiments.resuming import open_store
from ssbias.model.model import Model
from ssbias.model.options import stored as stored_options
from tests.compatibility.freeze import EXPERIMENT
from tests.stocks import with_series


def design_of(folder):
    return json.loads((folder / "design.json").read_text("utf-8"))


def reopen(folder, model):
    return open_store(folder, model, {key: design_of(folder)[key] for key in ("seed", "operating", "estimation")})


def test_a_half_finished_experiment_resumes_to_the_finished_one(released):
    finished, first = Experiment.load(released / "finished"), released / "half/parts/1/1.json"
    before = first.read_bytes()
    resumed = ssbias.experiment(released / "plain.toml", **EXPERIMENT, workers=1, out=released / "half")
    assert first.read_bytes() == before
    columns = finished.fits.columns.drop("max_gradient")
    pd.testing.assert_frame_equal(resumed.fits[columns], finished.fits[columns], atol=1e-4, check_dtype=False)
    for table in (released / "finished").glob("*.csv"):
        assert set(pd.read_csv(table).columns) <= set(pd.read_csv(released / "half" / table.name).columns)
    reopen(released / "half", ssbias.load(released / "plain.nc").model)


def test_a_new_option_or_version_does_not_stop_an_experiment(released):
    design = design_of(released / "half") | {"ssbias_version": "0.0.1"}
    del design["options"]["estimation"], design["options"]["numbers"]["first_year"]
    (released / "half/design.json").write_text(json.dumps(design))
    assert reopen(released / "half", ssbias.read(released / "plain.toml")).read(0, 1).converged


def test_a_changed_default_does_not_stop_an_experiment(released, monkeypatch):
    monkeypatch.setitem(stored_options.IMPLIED, "numbers.random", "rec")
    assert reopen(released / "half", ssbias.read(released / "plain.toml")).read(0, 1).converged


def test_a_released_folder_still_refuses_other_data_and_options(released):
    with pytest.raises(ssbias.InputError, match=r"differs in options\.numbers\.random\."):
        reopen(released / "half", ssbias.read(released / "plain.toml", options={"numbers.random": "rec"}))
    data = released / "stock.csv"
    data.write_text(data.read_text().replace("natural_mortality,,,1,0.3", "natural_mortality,,,1,0.31"))
    with pytest.raises(ssbias.InputError, match=r"differs in data\."):
        reopen(released / "half", ssbias.read(released / "plain.toml"))


def test_a_later_folder_asks_for_an_upgrade(released):
    for name in ("design.json", "experiment.json"):
        path = released / "finished" / name
        path.write_text(path.read_text("utf-8").replace('"format_version": 1', '"format_version": 99'), "utf-8")
    with pytest.raises(ssbias.InputError, match="later ssbias"):
        reopen(released / "finished", ssbias.read(released / "plain.toml"))
    with pytest.raises(ssbias.InputError, match="later ssbias"):
        Experiment.load(released / "finished")


def test_a_released_experiment_on_a_simulated_stock_survives_other_last_bits(released):
    plain = ssbias.read(released / "plain.toml")

    def resume(factor):
        stock = with_series(plain.source, 1, total=plain.source.indices[0].total * factor)
        simulated = Model(stock, plain.options, "simulated", truth={"sigma_rec": np.array(0.7)})
        return ssbias.experiment(simulated, **EXPERIMENT, workers=1, out=released / "half")

    with pytest.raises(ssbias.InputError, match=r"differs in data\."):
        resume(np.linspace(1, 1.1, 20))
    assert not (released / "half/parts/1/2.json").exists()
    assert resume(1 + 1e-15).fits.kept.sum() == 4
    assert resume(1 - 1e-15).fits.kept.sum() == 4
    with pytest.raises(ssbias.InputError, match=r"differs in data\.indices\.total"):
        resume(1.001)


def test_arms_that_leave_out_other_data_each_have_their_own_best_aic(released):
    edits = [[], [{"series": "index 1", "field": "total", "years": [2005, 2010], "value": 0}]]
    design = EXPERIMENT | {"replicates": 1, "estimation": {"correction": [0, 1], "data.edits": edits}}
    result = ssbias.experiment(released / "plain.toml", **design, workers=1)
    assert result.fits.groupby("em_data.edits").delta_aic.min().tolist() == [0, 0]
    assert result.aic.groupby("aic_group").lowest.sum().tolist() == [1, 1]
