"""Experiments that a release began or finished are read and resumed."""

import json

import pandas as pd
import pytest

import ssbias
from ssbias.experiments.result import Experiment
from ssbias.experiments.resuming import open_store
from ssbias.model import stored_options
from tests.compatibility.freeze import EXPERIMENT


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
