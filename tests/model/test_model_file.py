import re

import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.data.asap.writer import write_asap
from ssbias.model.options.overrides import parse_settings
from tests.stocks import covariate_file, small_stock

STOCK = small_stock(years=8)


@pytest.fixture
def model_file(tmp_path):
    (tmp_path / "data").mkdir()
    write_asap(STOCK, tmp_path / "data" / "stock.dat")
    path = tmp_path / "model.toml"
    path.write_text('[data]\nfile = "data/stock.dat"\n\n[numbers]\nrandom = "rec"\n')
    return path


def test_defaults_follow_wham():
    options = ssbias.read(STOCK).options
    assert (options.numbers.random, options.composition.likelihood) == ("rec+1", "logistic-normal-miss0")
    assert options.numbers.decouple_recruitment
    assert not any(options.bias_correction.model_dump().values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_are_relative_to_the_file_however_it_was_saved(model_file, encoding):
    model_file.write_bytes(("# morue, données\n" + model_file.read_text()).replace("\n", "\r\n").encode(encoding))
    model = ssbias.read(model_file)
    assert model.options.numbers.random == "rec"
    np.testing.assert_allclose(model.stock.fleets[0].total, STOCK.fleets[0].total)


def test_settings_and_data_override_the_file(model_file):
    settings = ["numbers.correlation=ar1_y", "bias_correction.process=True", "parameters.f[fleet 1, 2003].start=0.5"]
    model = ssbias.read(model_file, small_stock(years=9), parse_settings(settings))
    assert (model.options.numbers.random, model.options.numbers.correlation) == ("rec", "ar1_y")
    assert model.options.bias_correction.process
    assert len(model.stock.years) == 9
    assert model.catalogue.labels[model.catalogue.has_start].tolist() == ["f[fleet 1, 2003]"]


def test_edits_change_only_their_years_and_are_applied_once():
    edits = [{"series": "index 1", "field": "cv", "years": [2002, 2003], "value": 0.5}]
    model = ssbias.read(STOCK, options={"data.edits": edits})
    assert model.stock.indices[0].cv.tolist() == [0.1, 0.1, 0.5, 0.5, 0.1, 0.1, 0.1, 0.1]
    assert (model.with_options({"data.edits": []}).stock.indices[0].cv == 0.1).all()


def test_the_more_specific_parameter_name_wins():
    parameters = {"f[2001]": {"start": 0.9, "fixed": True}, "f": {"start": 0.1}}
    catalogue = ssbias.read(STOCK, options={"parameters": parameters}).catalogue
    np.testing.assert_allclose(catalogue.natural(catalogue.start)[catalogue.find("f")][:3], [0.1, 0.9, 0.1])
    assert catalogue.labels[~catalogue.free].tolist() == ["f[fleet 1, 2001]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"numbers.corelation": "iid"}, "numbers: unknown key 'corelation'. Did you mean 'correlation'?"),
        ({"bias_corection.process": True}, "Did you mean 'bias_correction'?"),
        ({"numbers.correlation": "ar1y"}, "numbers.correlation: 'ar1y' is not an option. Did you mean 'ar1_y'?"),
        ({"composition.indices": ["multinomal"]}, "Did you mean 'multinomial'?"),
        ({"bias_correction.process": "no"}, "bias_correction.process: should be a valid boolean, not 'no'"),
        ({"numbers": {"random": "rec", "correlation": "2dar1"}}, "needs random = 'rec+1'"),
        ({"numbers.random": "none", "recruitment.curve": "ricker"}, "needs random recruitment"),
        ({"numbers.sigma_groups": [1, 2]}, "one for each of the 5 ages"),
        ({"composition.fleets": ["multinomial"] * 2}, "lists 2 likelihoods, but 1 fleets"),
        ({"selectivity": [{}]}, "there are 1 [[selectivity]] tables, but the data have 2"),
        ({"selectivity": [{"initial": [1.0]}, {}]}, "block 1: `initial` has 1 values, but logistic takes 2"),
        ({"selectivity": [{}, {"initial": [9.0, 1.0]}]}, "block 2: `initial` gives 9 for a50"),
        ({"selectivity": [{}, {"fixed": [3]}]}, "`fixed` names parameter 3"),
        ({"selectivity": [{}, {"fixed": [0]}]}, "selectivity.2.fixed.1: should be greater than 0"),
        ({"catchability": [{"index": 2}]}, "catchability.1.index is 2, but 1 indices"),
        ({"parameters.sigma_reck.start": 1}, "no parameter 'sigma_reck'. Did you mean 'sigma_rec'?"),
        ({"parameters.sigma_rec.start": -1}, "sigma_rec lies between 0 and inf"),
        ({"parameters.sigma_rec.start": 0}, "lies on a bound"),
        ({"parameters.sigma_rec.fixed": True}, "needs `start`"),
        ({"parameters.numbers.prior": {"median": 1, "sd": 1}}, "is a random effect"),
        ({"data.edits": [{"series": "index 4", "field": "cv", "value": 1}]}, "there is no series 'index 4'"),
        ({"data.edits": [{"series": "all", "field": "cv", "years": [1, 2], "value": 1}]}, "run from 2000 to 2007"),
        ({"data.fbar_ages": [2, 9]}, "the ages are 1 to 5"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ssbias.InputError, match=re.escape(message)):
        ssbias.read(STOCK, options=options)


def test_all_faults_are_reported_together():
    with pytest.raises(ssbias.InputError, match=r"(?s)recruitment\.curve.*numbers\.random"):
        ssbias.read(STOCK, options={"recruitment.curve": "bh", "numbers.random": "all"})


@pytest.mark.parametrize(
    ("years", "message"),
    [
        (range(1950, 1960), "covers 1950-1959, and so misses the years that the model needs, 2000-2007"),
        ([2000, 2001, 2002, 2001], "line 5: 2001 is repeated from"),
        ([2000, 2001.5, 2002], "line 3: the year is missing or not a whole number"),
    ],
)
def test_a_bad_covariate_file_is_explained(tmp_path, years, message):
    with pytest.raises(ssbias.InputError, match=message):
        ssbias.read(STOCK, options={"covariate": [{"file": covariate_file(tmp_path, years)}]})


def test_a_covariate_with_gaps_in_any_order_says_what_is_missing(tmp_path):
    model = ssbias.read(STOCK, options={"covariate": [{"file": covariate_file(tmp_path, [2006, 2001, 2002, 2004])}]})
    assert np.flatnonzero(model.joint.observations[-1].present).tolist() == [1, 2, 4, 6]
    assert "no value for 4 of the years 2000-2007" in model.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [("[numbers\n", "line 1"), ("", "names no data"), ('[data]\nfile = "absent.dat"\n', "absent.dat")],
)
def test_the_command_reports_a_bad_file_without_a_traceback(command, tmp_path, content, message):
    (tmp_path / "model.toml").write_text(content)
    run = command("fit", tmp_path / "model.toml", "--out", tmp_path / "out")
    assert run.returncode == 2
    assert message in run.stderr
    assert "Traceback" not in run.stderr
    assert not (tmp_path / "out").exists()


def test_check_summarises_the_data(command, model_file):
    run = command("check", model_file, "--set", 'data.edits=[{series="survey", field="total", years=[2003], value=0}]')
    assert run.returncode == 0
    assert "no positive total in 2003" in run.stdout


@pytest.mark.parametrize("name", ["copy.dat", "copy.csv"])
def test_convert_writes_the_edited_data_and_never_overwrites(model_file, name):
    target = model_file.with_name(name)
    edit = 'data.edits=[{series="index 1", field="cv", value=0.4}]'
    assert CliRunner().invoke(app, ["convert", str(model_file), str(target), "--set", edit]).exit_code == 0
    assert "exists already" in str(CliRunner().invoke(app, ["convert", str(model_file), str(target)]).exception)
    assert (ssbias.read_stock(target).indices[0].cv == 0.4).all()
