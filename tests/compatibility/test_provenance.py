"""Results of other data or of another model are never taken for this one's."""

import dataclasses
import json
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.assessment.diagnostics.aic import aic_groups
from ssbias.assessment.draws import check_posterior, from_posterior
from ssbias.cli.fitting import report_fit
from ssbias.cli.folders import set_aside_others
from ssbias.cli.main import app
from ssbias.inference.storage import save_posterior
from ssbias.model.fingerprint import changes, fingerprint, posterior_fingerprint
from ssbias.model.model import Model
from tests.stocks import with_series

DROPPED = {"series": "index 1", "field": "total", "years": [2005], "value": 0}


@pytest.fixture
def fit(released):
    return ssbias.load(released / "plain.nc")


@pytest.fixture(params=["with a fingerprint", "as released"])
def posterior(request, released, fit):
    loaded = ssbias.load(released / "posterior.nc")
    if request.param == "with a fingerprint":
        loaded["posterior"].attrs["fingerprint"] = json.dumps(posterior_fingerprint(fit.model))
    return loaded


def of_stock(model, stock):
    return Model(stock, model.options, model.name)


def with_catches_times(model, factor):
    return of_stock(model, with_series(model.source, 0, total=factor * model.source.fleets[0].total))


def test_a_posterior_is_accepted_with_its_own_model(released, fit, posterior):
    assert from_posterior(fit, posterior, 5, np.random.default_rng(0)).shape == (5, len(fit.values))
    check_posterior(ssbias.read(released / "plain.toml"), posterior)
    check_posterior(with_catches_times(fit.model, 1 + 1e-15), posterior)
    harmless = {"bias_correction.process": True, "data.fbar_ages": [2, 4], "parameters.sigma_rec.start": 0.4}
    check_posterior(fit.model.with_options(harmless | {"estimation.reml": True}), posterior)


def test_a_posterior_is_refused_with_any_other(fit, posterior):
    model = fit.model
    for other in (
        with_catches_times(model, 2),
        with_catches_times(model, 1.001),
        of_stock(model, dataclasses.replace(model.source, maturity=0.9 * model.source.maturity)),
        model.with_options({"data.edits": [DROPPED]}),
        model.with_options({"bias_correction.observation": True}),
        model.with_options({"parameters.composition_phi.start": 90}),
    ):
        with pytest.raises(ssbias.InputError, match="not of this fit's model and data"):
            from_posterior(dataclasses.replace(fit, model=other), posterior, 5, np.random.default_rng(0))


def test_assess_refuses_another_posterior_before_it_writes(released, posterior):
    path = save_posterior(posterior, released / "saved.nc")
    arguments = [released / "plain.toml", "--set", "bias_correction.observation=true", "--posterior", path]
    run = CliRunner().invoke(app, ["assess", *map(str, arguments), "--out", str(released / "out")])
    assert "not of this fit's model" in str(run.exception)
    assert not (released / "out").exists()


def test_a_fingerprint_names_what_changed(fit):
    assert changes(fingerprint(fit.model), fingerprint(with_catches_times(fit.model, 2))) == ["data.fleets.total"]


def test_a_fit_saved_before_a_field_existed_still_matches_its_data_file(fit):
    anew = of_stock(fit.model, with_series(fit.model.source, 0, zero_years=(2005,)))
    assert (
        changes(fingerprint(fit.model), fingerprint(anew)) == changes(fingerprint(anew), fingerprint(fit.model)) == []
    )


def test_arms_that_leave_out_other_data_are_not_ranked_together(fit):
    edits = [[], [DROPPED], [DROPPED | {"years": [2006]}], [DROPPED | {"field": "sample_size"}]]
    arms = [{"data.edits": each, "bias_correction.process": switch} for each in edits for switch in (False, True)]
    arms += [{"data.edits": [DROPPED | {"field": "cv", "value": 0.5}]}, {"estimation.reml": True}]
    assert aic_groups(map(fit.model.with_options, arms)) == [1, 1, 2, 2, 3, 3, 4, 4, 1, 5]


@pytest.fixture
def out(released):
    """What `fit`, `compare` and `assess` leave for the plain model, and a file of the user's."""
    folder = released / "out"
    folder.mkdir()
    names = {"plain.nc": "fit.nc", "plain.json": "summary.json"}
    for name in (*names, "posterior.nc", "advice.json", "compare.json"):
        shutil.copy(released / name, folder / names.get(name, name))
    for name in ("residuals.csv", "report.html", "compare.png", "notes.txt"):
        (folder / name).write_text(name)
    return folder


FIT_FILES = {"fit.nc", "summary.json", "fit_series.csv", "fit_at_age.csv", "fit_parameters.csv"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_another_models_results_are_moved_aside_whole(fit, out, capsys):
    before = contents(out)
    report_fit(dataclasses.replace(fit, model=with_catches_times(fit.model, 2)), out)
    assert contents(out).keys() == FIT_FILES | {"notes.txt"}
    assert contents(out / "earlier-1") | {"notes.txt": b"notes.txt"} == before
    assert "earlier-1" in capsys.readouterr().err
    report_fit(fit, out)
    assert contents(out / "earlier-2").keys() == FIT_FILES


def test_a_models_own_results_stay(released, fit, out):
    before = contents(out)
    set_aside_others(out, ssbias.read(released / "plain.toml"))
    report_fit(fit, out)
    assert {path.name for path in out.iterdir()} == before.keys() | FIT_FILES


def test_advice_from_another_method_or_stock_does_not_stay_beside_a_fit(released, out):
    report_fit(ssbias.load(released / "ramp.nc"), out)
    assert contents(out).keys() == FIT_FILES | {"posterior.nc", "compare.json", "compare.png", "notes.txt"}
    (out / "advice.json").write_text('{"format_version": 1, "model": "cod.toml"}')
    report_fit(ssbias.load(released / "ramp.nc"), out)
    assert contents(out / "earlier-2").keys() == {"advice.json"}


def test_another_models_experiment_is_left_alone(released):
    before = contents(released / "finished")
    run = CliRunner().invoke(app, ["fit", str(released / "rich.toml"), "--out", str(released / "finished")])
    assert "holds an experiment on another model" in str(run.exception)
    assert contents(released / "finished") == before
