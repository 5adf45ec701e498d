"""SAM's configuration files and saved fits."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.errors import InputError
from ssbias.model.imports.sam.settings import HONOURED, IDLE, UNBUILT
from tests.data.samples import ICES_FILES
from tests.r_files import Environment, R, factor, write_rdata

SURVEYS = "Surveys\n102\nTrawl\n2002 2005\n1 1 0.5 1\n0 1\n2 8 4\n1 -1 5\n1 6 0\n1 9 9\n"
FILES = ICES_FILES | {"survey.dat": SURVEYS + "Eggs\n2003 2004\n1 1 0 0\n-1 -1\n1 500\n1 600\n"}
# As early versions wrote it, with one value where there is now one for each fleet.
SETTINGS = {
    "minAge": "0",
    "maxAge": "2",
    "maxAgePlusGroup": "1",
    "keyLogFsta": "0 1 1\n-1 -1 -1\n-1 -1 -1",
    "corFlag": "1",
    "keyLogFpar": "-1 -1 -1\n0 -1 -1\n1 -1 -1",
    "keyVarObs": "0 1 1\n1 1 -1\n2 -1 -1",
    "obsCorStruct": '"ID" "AR" "ID"',
    "keyCorObs": "NA NA\n0 -1\n-1 -1",
    "keyScaledYears": "",
    "fbarRange": "1 2",
    "keyBiomassTreat": "-1 -1 5",
}


@pytest.fixture
def configuration(tmp_path):
    """Write the files in `data`, and a configuration with some settings replaced in `conf` beside it."""

    def write(**changes):
        for folder in ("data", "conf"):
            (tmp_path / folder).mkdir(exist_ok=True)
        for name, text in FILES.items():
            (tmp_path / "data" / name).write_text(text)
        path = tmp_path / "conf" / "model.cfg"
        path.write_text(
            "# Saved\n" + "".join(f"${key}\n# A remark\n {text} \n\n" for key, text in (SETTINGS | changes).items())
        )
        return path

    return write


def estimated(model):
    catalogue = model.catalogue
    return catalogue.labels[catalogue.free & ~catalogue.is_random].tolist()


def test_an_old_configuration_takes_the_rest_from_the_defaults(configuration):
    model = ssbias.read(configuration())
    assert estimated(model) == [
        *("sigma_rec", "sigma_naa", "q[index 1, age 0]", "sigma_obs[fleet 1, age 0]", "sigma_obs[fleet 1, ages 1-2]"),
        *("rho_obs[index 1]", "q[index 2]", "sigma_obs[index 2]", "sigma_f[fleet 1]", "rho_f[fleet 1]"),
    ]
    options = model.options
    assert options.tie[0].parameters == ["sigma_obs[fleet 1, ages 1-2]", "sigma_obs[index 1]"]
    assert options.parameters["q[index 1, age 1]"].start == 1
    assert (options.recruitment.curve, options.observation.aggregate[0].measures) == ("random-walk", "biomass")
    assert "model.cfg does not set keyVarF, keyVarLogN, stockRecruitmentModelCode, keyQpow," in " ".join(model.notes)


@pytest.mark.parametrize(
    ("changes", "note"),
    [
        ({"numbers.random": "rec"}, "numbers.sigma_groups has no effect"),
        ({"composition.likelihood": "multinomial"}, "under composition have no effect"),
        ({"observation.estimate_error": "index 1"}, "no effect on index 1"),
        ({"observation.at_age": [], "tie": [], "parameters": {}}, "Assumed: a CV of 0.1"),
    ],
)
def test_options_on_top_say_what_they_leave_idle_or_assume(configuration, changes, note):
    path = configuration(keyVarLogN="0 0 1")  # which ties sigma_rec to a sigma that `rec` lacks
    assert note not in " ".join(ssbias.read(path).notes)
    assert note in " ".join(ssbias.read(path, options=changes).notes)


def test_check_shows_single_gaps_and_no_assumed_precision(configuration):
    facts = json.loads(CliRunner().invoke(app, ["check", str(configuration()), "--json"]).stdout)
    assert {(each["median_cv"], each["median_sample_size"]) for each in facts["series"]} == {(None, None)}
    assert [gap for gap in facts["missing"] if "Trawl" in gap] == [
        "index 1 (Trawl): no numbers at age in 2001.",
        "index 1 (Trawl): 2 of the 8 numbers at age in its years are zero or missing.",
    ]


def test_the_data_keep_a_last_survey_and_lose_zeros(configuration):
    model = ssbias.read(configuration())
    at_age = model.joint.observations[1]
    assert model.stock.years[-1] == 2005
    assert_allclose(np.exp(at_age.observed[1, :2]) * at_age.present[1, :2], [[0, 4, 0, 6, 9], [0, 2, 5, 0, 9]])
    assert not at_age.present[0, :, -1].any()
    assert "nm.dat lacks 2005" in " ".join(model.notes)


def test_a_folder_is_sam_s_only_when_asked(configuration):
    folder = configuration().parents[1]
    assert "This is not SAM's model" in " ".join(ssbias.read(folder).notes)
    options = ssbias.read(folder, options={"data.sam": True, "recruitment.curve": "mean"}).options
    assert (options.fishing.fleet[0].states, options.observation.at_age[1].q) == ([0, "1-2"], ["0-1"])
    assert (options.recruitment.curve, options.observation.aggregate[0].measures) == ("mean", "ssb")


def test_scaled_years_and_the_mean_assumption_survive_conversion(configuration, tmp_path):
    scaling = {"noScaledYears": "3", "keyScaledYears": "2001 2002 2004", "keyParScaledYA": "0 0 0\n0 0 0\n-1 0 1"}
    model = ssbias.read(configuration(**scaling, logNMeanAssumption="1 0"))
    assert [name for name in estimated(model) if "scale" in name] == [
        "catch_scale[fleet 1, 2001-2002]",
        "catch_scale[fleet 1, age 2, 2004]",
    ]
    ssbias.convert(model, tmp_path / "model.toml")
    converted = ssbias.read(tmp_path / "model.toml")
    assert estimated(converted) == estimated(model)
    assert_equal(np.asarray(converted.joint.numbers.b_in_effect[:, 0]), [1, 0, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matureModel": "1", "fracMixObs": "0 0.1 0"}, r"(?s)matureModel is 1, .* maturity.*fracMixObs is 0 0.1 0"),
        ({"obsLikelihoodFlag": '"LN" "ALN" "LN"'}, "obsLikelihoodFlag is LN ALN LN"),
        ({"keyNovelty": "-1 0 -1"}, "keyNovelty is -1 0 -1, and ssbias does not know"),
        ({"stockRecruitmentModelCode": "90"}, "stockRecruitmentModelCode is 90, which ssbias lacks"),
        ({"novelty": "-0.5"}, "novelty is -0.5, and ssbias does not know"),
        ({"keyLogFpar": ""}, "keyLogFpar is empty"),
        ({"keyVarLogN": "0"}, "keyVarLogN needs 3 values, but has 1"),
        ({"fbarRange": "1"}, "fbarRange needs 2 values"),
        ({"corFlag": "3"}, "corFlag is 3"),
        ({"corFlag": "two"}, "corFlag has 'two', which is not a number"),
        ({"corFlag": "1\n$corFlag\n2"}, "corFlag is set twice"),
        ({"keyVarObs": "0 1 1\n1 1 -1"}, "keyVarObs has 2 rows, but the data need 1 for catches and 2 for surveys"),
        ({"keyVarObs": "0 1 1\n1 1\n2 -1 -1"}, "rows of keyVarObs have 2 and 3 values"),
        ({"keyVarObs": "0 1 1\n1 -1 -1\n2 -1 -1"}, "keyVarObs has no parameter for index 1 at age 1"),
        ({"keyLogFsta": "0 1 1\n2 -1 -1\n-1 -1 -1"}, "must give F to the 1 catch fleets"),
        ({"maxAge": "1"}, "data have ages 0-2, but minAge and maxAge are 0 and 1"),
        ({"noScaledYears": "2"}, "keyScaledYears needs 2 years"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(configuration, change, message):
    with pytest.raises(InputError, match=message):
        ssbias.read(configuration(**change))


def test_an_unknown_setting_that_is_off_is_noted(configuration):
    assert "taken to be switched off: keyNovelty" in " ".join(ssbias.read(configuration(keyNovelty="-1 NA")).notes)
    assert len({*HONOURED, *IDLE, *UNBUILT}) == len(HONOURED) + len(IDLE) + len(UNBUILT)


def saved_fit(**changes):
    """Four years and two ages of a catch and a survey, in the shapes of an early version."""
    aux = np.array([[year, fleet, age] for year in range(2001, 2005) for fleet in (1, 2) for age in (1, 2)])
    data = {"fleetTypes": np.array([0, 2]), "sampleTimes": np.array([0, 0.5]), "aux": aux}
    data |= {"logobs": np.arange(16) / 4, "weight": np.where(aux[:, 1] == 2, 4.0, np.nan)}
    data |= {name: np.full((4, 2), 0.5) for name in ("propMat", "stockMeanWeight", "catchMeanWeight", "natMor")}
    conf = {"minAge": 1, "maxAge": 2, "stockRecruitmentModelCode": 2, "keyLogFpar": np.array([[-1, -1], [0, 1]])}
    estimates = {"logFpar": [-1, -1], "logSdLogFsta": [-2], "logSdLogN": [0, -5], "logSdLogObs": [-1, -2]}
    estimates |= {"rec_loga": [1], "rec_logb": [-3], "logN": np.ones((2, 4)), "logF": -np.ones((1, 4))}
    return {
        "data": R(data | changes, fleetNames=np.array(["Catch", "Acoustic"])),
        "conf": conf,
        "pl": {name: np.array(values, dtype=float) for name, values in estimates.items()},
        "opt": {"objective": 12.5, "convergence": 0},
        "sdrep": {"value": R(np.zeros(4), names=np.array(["logssb"] * 4))},
        "obj": {"env": Environment({"map": {"logFpar": factor([0, 0]), "logSdLogN": factor([0, -1])}})},
    }


def test_a_saved_fit_brings_its_weights_map_and_estimates(tmp_path):
    model = ssbias.read(write_rdata(tmp_path / "model.RData", fit=saved_fit()))
    assert_equal(model.stock.indices[0].observation_weight, 4)
    assert model.options.tie[0].parameters == ["q[index 1, age 1]", "q[index 1, age 2]"]
    assert model.options.parameters["sigma_naa"].start == pytest.approx(np.exp(-5))
    assert set(estimated(model)) <= set(model.origin.starts)
    assert (model.origin.peer.nll, model.origin.starts["beta"]) == (12.5, pytest.approx(np.exp(-3)))


def test_an_empty_table_of_landings_costs_only_the_split(tmp_path):
    model = ssbias.read(write_rdata(tmp_path / "model.RData", fit=saved_fit(landFrac=np.zeros((0, 2)))))
    assert model.stock.fleets[0].landed_fraction is None


def test_a_held_curve_gives_way_to_another(tmp_path):
    fit = saved_fit() | {"obj": {"env": Environment({"map": {"rec_logb": factor([-1])}})}}
    path = write_rdata(tmp_path / "model.RData", fit=fit)
    assert "beta" not in estimated(ssbias.read(path))
    assert "mean_recruitment" in estimated(ssbias.read(path, options={"recruitment.curve": "mean"}))


def test_a_fit_that_has_lost_its_map_is_refused(tmp_path):
    names = np.array(
        ["logFpar", "logSdLogFsta", "logSdLogN", "logSdLogN", *["logSdLogObs"] * 2, "rec_loga", "rec_logb"]
    )
    fit = {key: own for key, own in saved_fit().items() if key != "obj"}
    fit["opt"]["par"] = R(np.zeros(8), names=names)
    with pytest.raises(InputError, match="estimates 1 of the 2 values of logFpar, but lacks the map"):
        ssbias.read(write_rdata(tmp_path / "model.RData", fit=fit))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fleetTypes": np.array([0, 5])}, "fleetTypes is 5 for fleet 2, which stands for tags"),
        ({"corList": [np.eye(2)]}, "corList holds correlations"),
        ({"RecruitClimate": np.ones(4)}, "RecruitClimate holds data"),
        ({"logobs": np.zeros(3)}, "logobs"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused_by_name(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        ssbias.read(write_rdata(tmp_path / "model.RData", fit=saved_fit(**change)))
