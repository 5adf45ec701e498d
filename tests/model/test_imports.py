"""What is common to WHAM's and SAM's files: finding the assessment, options on top, starts and the agreement."""

import dataclasses
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.errors import InputError
from ssbias.inference import searches
from ssbias.model.example import EXAMPLE_OPTIONS
from ssbias.model.imports import dispatch
from ssbias.model.imports.imported import Imported, PeerFit
from ssbias.model.processes.covariate_series import CovariateSeries
from tests.r_files import write_rdata, write_rds
from tests.stocks import small_stock

STOCK = small_stock(years=8)
INPUT = {"data": {"n_ages": 5}, "par": {"log_q": 0.0}}
WHAM_FIT, SAM_FIT = {"input": INPUT, "rep": {"nll": 1.0}}, {"conf": {"minAge": 1}, "data": {"noYears": 8}}
PEER = PeerFit("WHAM 2.1.0", 10.0, {2001: 5.0}, {"sigma_rec": 0.4, "sigma_naa": 0.3, "unknown": 1.0})


@pytest.fixture
def chosen(monkeypatch):
    """The path within the file of the object that goes to an importer."""
    monkeypatch.setattr(dispatch, "_import", lambda entry: Imported(STOCK, {}, notes=(entry.path,)))
    return lambda path: ssbias.read(path).notes[0]


def test_the_assessment_is_found_by_content(tmp_path, chosen):
    assert chosen(write_rds(tmp_path / "a.RDS", INPUT)) == ""
    assert chosen(write_rds(tmp_path / "saved", {"notes": "x", "final": WHAM_FIT})) == "final"
    assert chosen(write_rdata(tmp_path / "a.rds", n=3, frame={"data": 1}, fit=SAM_FIT)) == "fit"


def test_one_of_several_assessments_must_be_named(tmp_path, chosen):
    path = write_rdata(tmp_path / "all.RData", input=INPUT, mods=[WHAM_FIT, None, WHAM_FIT], runs={"base": SAM_FIT})
    listing = r"'input' \(a WHAM input\), 'mods.1' \(a WHAM fit\), 'mods.3' .*'runs.base' \(a SAM fit\).*RData:input"
    with pytest.raises(InputError, match=listing):
        chosen(path)
    with pytest.raises(InputError, match="has no assessment called 'm2'"):
        chosen(f"{path}:m2")
    assert (chosen(f"{path}:mods.3"), chosen(f"{path}:runs.base")) == ("mods[[3]]", "runs$base")


def test_other_r_files_are_refused_with_what_they_hold(tmp_path):
    with pytest.raises(InputError, match=r"holds no WHAM input .* It has 'catch', 'years'"):
        ssbias.read(write_rdata(tmp_path / "a.RData", catch=np.ones(3), years=[2001]))
    with pytest.raises(InputError, match=r"absent\.rds does not exist"):
        ssbias.read(tmp_path / "absent.rds")
    with pytest.raises(InputError, match="already holds its data"):
        ssbias.read(write_rds(tmp_path / "a.rds", INPUT), data=STOCK)
    with pytest.raises(InputError, match="goes in as the model"):
        ssbias.read("example", data=tmp_path / "a.rds")


def test_options_apply_on_top():
    series = CovariateSeries("GSI", STOCK.years, np.arange(8.0), np.linspace(0.1, 0.2, 8))
    imported = Imported(STOCK, {"covariate": [{"process": "rw"}], "numbers": {"random": "rec"}}, (series,))
    model = imported.model("a.rds", {"covariate.1.se": 0.5, "data.plus_group": 4, "data.first_year": STOCK.years[1]})
    assert (model.options.numbers.random, model.stock.ages[-1], len(model.stock.years)) == ("rec", 4, 7)
    assert model.covariates[0].se.tolist() == [0.5] * 8


@pytest.mark.parametrize("name", [f"f[{STOCK.years[0]}]", "first_year_numbers[age 3]"])
def test_a_value_held_for_a_year_that_is_left_out_is_refused(name):
    held = Imported(STOCK, {"parameters": {name: {"start": 0.1, "fixed": True}}})
    with pytest.raises(InputError, match=r"may not suit data\.first_year"):
        held.model("a.rds", {"data.first_year": STOCK.years[1]})


@pytest.mark.parametrize(
    ("changes", "same"),
    [
        ({"bias_correction.process": False, "data.fbar_ages": [2, 3], "estimation.epsilon": True}, True),
        ({"parameters.sigma_rec.start": 0.7}, True),
        ({"bias_correction.process": True}, False),
        ({"parameters.sigma_rec": {"start": 0.7, "fixed": True}}, False),
        ({"parameters.q.start": 0.2}, False),
    ],
)
def test_the_peer_is_compared_only_while_the_model_is_its_own(changes, same):
    imported = Imported(STOCK, {"parameters": {"q": {"start": 0.1, "fixed": True}}}, fit=PEER)
    for model in (imported.model("a.rds", changes), imported.model("a.rds").with_options(changes)):
        assert (model.origin.peer is not None) == same
        starts = model.origin.usable_starts(model.catalogue)
        assert starts["sigma_naa"] == np.log(0.3)
        assert ("sigma_rec" in starts) == ("sigma_rec" not in str(changes))


def test_a_table_of_starts_yields_to_the_model_file(tmp_path):
    (path := tmp_path / "starts.csv").write_text("parameter,start\nsigma_rec,0.4\nsigma_naa,0.3\nsigma_nab,1\n")
    model = ssbias.read(STOCK, options={"estimation.starts": str(path), "parameters.sigma_rec.start": 0.9})
    assert model.origin.usable_starts(model.catalogue) == {"sigma_naa": np.log(0.3)}
    assert "1 of the 3 rows of estimation.starts, such as 'sigma_nab'" in model.notes[-1]
    path.write_text("parameter,start\nsigma_rec,0.4\nsigma_rec,0.3\n")
    with pytest.raises(InputError, match="line 3: 'sigma_rec' has a start already"):
        ssbias.read(STOCK, options={"estimation.starts": str(path)})


@pytest.fixture(scope="module")
def ours():
    return ssbias.fit("example")


def saved_by_peer(fit, **changes):
    catalogue = fit.model.catalogue
    estimates = dict(zip(catalogue.labels, catalogue.natural(fit.values), strict=True))
    ssb = dict(zip(fit.model.stock.years, fit.series["ssb"].to_numpy() * 1.001, strict=True))
    peer = dataclasses.replace(PeerFit("WHAM 2.1.0", fit.nll, ssb, estimates), **changes)
    return Imported(fit.model.stock, EXAMPLE_OPTIONS, fit=peer)


def test_a_whole_fit_gives_the_start_and_is_compared(ours, tmp_path, monkeypatch):
    starts, solve = [], searches.solve
    monkeypatch.setattr(searches, "solve", lambda task, *start: starts.append(start) or solve(task, *start))
    monkeypatch.setattr(dispatch, "_import", lambda entry: saved_by_peer(ours))
    run = CliRunner().invoke(app, ["fit", str(write_rds(tmp_path / "a.rds", WHAM_FIT)), "--out", str(tmp_path)])
    np.testing.assert_allclose(ours.model.joint.layout.merge(*starts[0]), ours.values, atol=1e-9)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["agreement"]["ssb_difference"] == pytest.approx(0.001, rel=0.01)
    assert summary["notes"][-1].startswith("This agrees with the fit of WHAM 2.1.0")
    assert summary["notes"][-1] in run.stdout
    assert list(ssbias.load(tmp_path).notes) == summary["notes"]
    assert ours.summary()["agreement"] is None


def test_a_difference_is_put_down_to_the_optimum_or_the_likelihood(ours):
    def agreement(**changes):
        return dataclasses.replace(ours, model=saved_by_peer(ours, **changes).model("a.rds")).agreement

    assert "the likelihoods are not the same" in str(agreement(nll=ours.nll + 3))
    assert str(agreement(nll=ours.nll + 3, converged=False)).endswith("whether the likelihoods are the same.")
    stopped_early = saved_by_peer(ours).fit.estimates | {"sigma_rec": 2.0}
    there = agreement(nll=0.0, estimates=stopped_early).nll_at_their_estimates
    assert there > ours.nll + 1
    assert "the likelihoods agree, and this is a better optimum" in str(agreement(nll=there, estimates=stopped_early))
    assert not agreement(ssb={2000: 1.0}).agrees
