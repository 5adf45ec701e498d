"""The names of saved fits, and the paths inside them and inside model files."""

import dataclasses
import shutil

import pytest
from numpy.testing import assert_array_equal

import ssbias
from ssbias.cli.arguments import open_model_or_fit
from ssbias.report.assessment_page import write_failure


@pytest.mark.parametrize("name", ["fit.nc", "cod", "cod.fit", "cod.csv", "cod.toml"])
def test_a_saved_fit_of_any_name_is_a_model(released, name):
    fit, path = ssbias.load(released / "rich.nc"), shutil.copy(released / "rich.nc", released / name)
    assert ssbias.read(path).options.model_dump() == fit.model.options.model_dump()
    assert ssbias.read(str(path), options={"numbers.correlation": "iid"}).options.numbers.correlation == "iid"
    assert open_model_or_fit(str(path), None, None).nll == fit.nll
    assert ssbias.read(fit) is fit.model


def test_a_saved_fit_is_fitted_again_to_the_same_optimum(released):
    path = shutil.copy(released / "plain.nc", released / "plain.saved")
    assert ssbias.fit(path).nll == pytest.approx(ssbias.load(path).nll, abs=1e-6)
    with pytest.raises(ssbias.InputError, match="a posterior, not a fit"):
        ssbias.fit(released / "posterior.nc")


def test_a_fit_is_not_saved_as_another_kind_of_file(released):
    fit, data = ssbias.load(released / "plain.nc"), released / "cod.dat"
    with pytest.raises(ssbias.InputError, match=r"netCDF, not \.csv.*to_csv"):
        fit.save(released / "fit.CSV")
    assert not (released / "fit.CSV").exists()
    data.write_text("# ASAP")
    with pytest.raises(ssbias.InputError, match="would replace"):
        fit.save(data)
    assert data.read_text() == "# ASAP"
    assert ssbias.load(fit.save(fit.save(released / "cod.fit"))).nll == fit.nll


def test_what_is_shared_has_no_absolute_path_and_needs_no_file(released):
    fit = dataclasses.replace(ssbias.load(released / "rich.nc"), model=ssbias.read(released / "rich.toml"))
    write_failure(fit, released / "report.html")
    for path in (fit.save(released / "fit.nc"), released / "report.html"):
        assert b"climate.csv" in path.read_bytes()
        assert released.parent.name.encode() not in path.read_bytes()
    changes = {"covariate.1.se": 0.5, "covariate.2": {"file": str(released / "climate.csv")}}
    first, second = ssbias.read(released / "fit.nc", options=changes).covariates
    assert_array_equal(first.values, second.values)
    assert (set(first.se), second.se) == ({0.5}, None)


@pytest.mark.parametrize("path", [r"data\cod.dat", r"C:\Users\cod.dat", r"data\new.dat", r"a\b\test.dat", "ices\\"])
@pytest.mark.parametrize("table", ["[data]", '[data]\nfile = "stock.csv"\n[[covariate]]'])
def test_a_backslash_in_a_path_is_named(tmp_path, table, path):
    (tmp_path / "model.toml").write_text(f'{table}\nfile = "{path}"\n')
    with pytest.raises(ssbias.InputError, match=r"backslash.*single quotes") as refusal:
        ssbias.read(tmp_path / "model.toml")
    assert str(refusal.value).isprintable()


def test_an_open_quote_is_not_blamed_on_a_backslash(tmp_path):
    (tmp_path / "model.toml").write_text('[data]\nfile = "cod.dat\n')
    with pytest.raises(ssbias.InputError, match=r"line 2, column \d+\)\.$"):
        ssbias.read(tmp_path / "model.toml")
