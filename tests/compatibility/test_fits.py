"""Saved fits and posteriors open whole, and mean what they meant, however the code has changed."""

import dataclasses
import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import ssbias
from ssbias import variability
from ssbias.data import netcdf, storage
from ssbias.data.netcdf import read_saved, write_saved
from ssbias.data.stock import Stock
from ssbias.files import to_json
from ssbias.inference.storage import as_arviz, as_dataset, save_posterior
from ssbias.model.options import stored as stored_options
from ssbias.model.options.schema import Options
from tests.compatibility.freeze import density_of

SOURCES = {"plain": "plain.toml", "ramp": "plain.toml", "rich": "rich.toml", "reml": "rich.toml"}


def rewritten(path, change):
    saved = read_saved(path)
    change(saved)
    return write_saved(saved, path.with_name("changed.nc"))


def assert_same_fit(fit, other):
    assert fit.parameters.equals(other.parameters)
    assert fit.model.options.model_dump() == other.model.options.model_dump()
    for name in ("values", "covariance", "determinant_hessian", "bias"):
        assert_array_equal(getattr(fit, name), getattr(other, name))
    xr.testing.assert_identical(fit.series, other.series)


@pytest.mark.parametrize("name", SOURCES)
def test_a_released_fit_opens_whole(released, name):
    fit, then = ssbias.load(released / f"{name}.nc"), json.loads((released / f"{name}.json").read_text("utf-8"))
    now = json.loads(to_json(fit.summary()))
    for key in then.keys() - {"notes"}:
        assert now[key] == (then[key] if isinstance(then[key], str) else pytest.approx(then[key])), key
    assert_same_fit(ssbias.load(fit.save(released / "again.nc")), fit)
    assert set(ssbias.read(released / SOURCES[name]).catalogue.labels) == set(fit.model.catalogue.labels)


def test_released_fits_have_the_densities_that_they_had(released, hasty_compiling):
    for name, density in json.loads((released / "densities.json").read_text("utf-8")).items():
        assert_allclose(density_of(ssbias.load(released / f"{name}.nc")), density, atol=1e-7, err_msg=name)


def test_a_released_posterior_opens_and_any_group_is_kept(released):
    posterior = ssbias.load(released / "posterior.nc")
    groups = {name: as_dataset(posterior[name]) for name in ("posterior", "sample_stats")}
    for name, group in groups.items():
        xr.testing.assert_identical(group, xr.load_dataset(released / "posterior.nc", group=name, engine="h5netcdf"))
    assert 0.3 < variability.sigma_r(released / "posterior.nc").sigma_r < 1.2
    groups["observed_data"] = xr.Dataset({"total": ("row", [1.0, 2.0])})
    again = ssbias.load(save_posterior(as_arviz(groups), released / "again.nc"))
    xr.testing.assert_identical(as_dataset(again["observed_data"]), groups["observed_data"])


def test_a_new_field_of_the_stock_takes_its_default(released, monkeypatch):
    later = dataclasses.make_dataclass("Stock", [("regions", int, 1)], bases=(Stock,), frozen=True, eq=False)
    monkeypatch.setattr(storage, "Stock", later)
    assert ssbias.load(released / "rich.nc").model.source.regions == 1


def test_a_changed_default_does_not_reinterpret_a_fit(released, monkeypatch):
    """Seen from the other side: files leave out a key whose old default is no longer the schema's."""
    monkeypatch.setitem(stored_options.IMPLIED, "bias_correction.observation", True)
    monkeypatch.setitem(stored_options.IMPLIED, "covariate.effects.how", "masking")
    assert ssbias.load(released / "plain.nc").model.options.bias_correction.observation
    stored = read_saved(released / "rich.nc").facts["options"]
    assert stored_options.from_stored(stored, "rich.nc").covariate[0].effects[0].how == "masking"
    assert stored_options.to_stored(Options())["bias_correction"] == {"observation": False}


def defaults(schema, prefix=""):
    for name, field in schema.model_fields.items():
        if inner := stored_options._schema_in(field.annotation):
            yield from defaults(inner, f"{prefix}{name}.")
        elif not field.is_required():
            yield prefix + name, field.get_default(call_default_factory=True)


def test_every_default_that_could_change_is_on_record():
    missing = {key: value for key, value in defaults(Options) if value and key not in stored_options.IMPLIED}
    assert missing == {}, "Add these to IMPLIED, each with the value that gives the earlier behaviour."


def test_renamed_and_reordered_parameters_keep_their_estimates(released, monkeypatch):
    fit = ssbias.load(released / "rich.nc")

    def as_if_older(saved):
        saved.facts["labels"] = [label.replace("sigma_rec", "sigma_r") for label in saved.facts["labels"]][::-1]
        settings = saved.facts["options"]["parameters"]
        settings["sigma_r"] = settings.pop("sigma_rec")
        for name in ("values", "standard_errors", "free", "covariance", "determinant_hessian"):
            saved.arrays[name] = np.flip(saved.arrays[name])

    monkeypatch.setitem(stored_options.RENAMED, "sigma_r", "sigma_rec")
    assert_same_fit(ssbias.load(rewritten(released / "rich.nc", as_if_older)), fit)


def test_migrations_run_in_order_from_the_version_of_the_file(released, monkeypatch):
    def appending(word):
        return lambda saved: dataclasses.replace(saved, facts=saved.facts | {"name": saved.facts["name"] + word})

    form = netcdf.FORMATS[netcdf.FIT]
    monkeypatch.setattr(form, "migrations", (*form.migrations, appending(" a")))
    between = ssbias.load(released / "plain.nc").save(released / "between.nc")
    monkeypatch.setattr(form, "migrations", (*form.migrations, appending(" b")))
    assert [ssbias.load(path).model.name for path in (released / "plain.nc", between)] == ["plain.toml a b"] * 2


@pytest.mark.parametrize("read", [ssbias.load, variability.sigma_r])
@pytest.mark.parametrize("name", ["plain.nc", "posterior.nc"])
def test_a_later_format_asks_for_an_upgrade(released, name, read):
    stamp = read_saved(released / name).kind
    xr.Dataset(attrs={"format": stamp, "format_version": 99}).to_netcdf(released / name, engine="h5netcdf")
    with pytest.raises(ssbias.InputError, match=r"later ssbias.*newer format, 99.*Upgrade"):
        read(released / name)


@pytest.mark.parametrize(
    "change",
    [
        lambda saved: saved.facts["options"].update(regions={"count": 2}),
        lambda saved: saved.facts["stock"].update(regions=2),
        lambda saved: saved.arrays.update({"stock/fleets_0_regions": np.ones(2)}),
    ],
)
def test_what_a_later_version_added_is_never_ignored(released, change):
    with pytest.raises(ssbias.InputError, match=r"later ssbias.*regions.*Upgrade"):
        ssbias.load(rewritten(released / "plain.nc", change))
