"""What runs is the code that a model was made with, in this process, in later ones and in workers."""

import dataclasses
import os
import subprocess
import sys
import types

import numpy as np
import pytest
import xarray as xr
from jax.scipy import stats

import ssbias
from ssbias import components, patches
from ssbias.data.netcdf import FIT, Saved, write_saved
from ssbias.engine.compilation import compiled
from ssbias.engine.snapshot import snapshot
from ssbias.experiments.resuming import open_store
from ssbias.model import quantities, recruitment
from ssbias.model.components.registry import frozen
from ssbias.model.population.selectivity_forms import FORMS, Logistic
from ssbias.model.storage import load_model, model_to_arrays
from tests.components.written import Biennial, Power
from tests.conftest import ROOT
from tests.stocks import small_stock

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK = small_stock(years=6)
TABLES = compiled(quantities.tables)
CELL = """
import functools, jax, jax.numpy as jnp
from ssbias.components import Form

CONSTANT = {constant}

@jax.jit
def helper(x):
    return x * {helper} * CONSTANT * settings.factor

def scaled(by):
    return lambda x: x * by

class Flat(Form):
    names = ("level",)
    of_class = {of_class}

    def __init__(self, attribute):
        super().__init__()
        self.attribute, self.closure = jnp.array([attribute]), scaled({closure})

    def default_start(self, ages):
        return (1.0,)

    def log_curve(self, logits, ages, default={default}):
        level = helper(self.closure(self.attribute * self.of_class * default * {method}))
        return jnp.log(level) * jnp.ones((ages, logits.shape[1]))

flat = Flat({attribute})
"""
PLAIN = dict.fromkeys(("constant", "helper", "of_class", "closure", "default", "method", "attribute", "module"), 1.0)


def run_cell(notebook, source=CELL, **edits):
    notebook.setdefault("__name__", "__main__")
    notebook.setdefault("settings", types.ModuleType("settings")).factor = (PLAIN | edits)["module"]
    exec(source.format(**PLAIN | edits), notebook)
    components.register("flat", notebook["flat"])


def read(form="flat"):
    return ssbias.read(STOCK, options={"selectivity": [{"block": 1, "form": form}]})


def level(model):
    """The fleet's selectivity at the last age, from a compiled program."""
    return pytest.approx(float(TABLES(model.joint, *model.split(model.catalogue.start))["selectivity"][0, -1, 0]))


@pytest.mark.parametrize("edited", PLAIN)
def test_an_edited_component_runs_its_new_code(edited):
    run_cell(notebook := {})
    assert level(read()) == 1
    run_cell(notebook, **{edited: 0.5})
    assert level(read()) == 0.5


@pytest.mark.parametrize(
    ("source", "before", "after"),
    [
        ("class Own(Logistic):\n    cap = {}", 1, 2),
        ("Own = type('Own', (Logistic,), dict(cap={}))", 1, 2),
        ("Own = dataclasses.make_dataclass('Own', [('cap', int, {})], bases=(Logistic,))", 1, 2),
        ("class Own(Logistic):\n    def capped(self, x): return x.clip({}=1)", "min", "max"),
        ("class Own(Logistic):\n    def less(self): return lambda {}: a - b", "a, b", "b, a"),
        ("class Own(Logistic):\n    rise = staticmethod(stats.{}.cdf)", "norm", "logistic"),
        ("class Own(Logistic):\n    caps = types.MappingProxyType(dict(old={}))", 1, 2),
    ],
    ids=["exec", "type", "make_dataclass", "keyword", "inner arguments", "library's namesake", "read-only dict"],
)
def test_the_digest_tells_small_edits_apart(source, before, after):
    def written(edit):
        names = {"Logistic": Logistic, "dataclasses": dataclasses, "stats": stats, "types": types}
        exec(source.format(edit), names)
        return frozen(names["Own"]())

    assert written(before) == written(before) != written(after)


def test_a_model_keeps_its_component_though_it_is_first_traced_after_the_edit():
    run_cell(notebook := {}, constant=0.25)
    model = read()
    notebook["CONSTANT"], notebook["settings"].factor, notebook["Flat"].of_class = 0.5, 0.5, 0.5
    assert level(model) == level(model.with_options({"bias_correction.process": True})) == 0.25
    assert level(read()) == level(model.with_options({"selectivity.1.form": "flat"})) == 0.125
    with pytest.warns(UserWarning, match="keeps the selectivity form 'flat'"):
        ssbias.read(model)


def test_running_a_cell_again_with_new_comments_compiles_nothing(programs_made):
    run_cell({})
    level(read())
    run_cell({}, "\n\n# Flat\n" + CELL.replace("        level =", '        """Flat."""\n        level ='))
    with programs_made() as made:
        level(read())
    assert made == []


def test_the_tables_of_the_release_still_take_a_component():
    recruitment.CURVES["power"] = Power(0.4)
    assert ssbias.read(STOCK, options={"recruitment.curve": "power"}).joint.numbers.curve.exponent == 0.4


def halved(self, logits, ages, original=Logistic.log_curve):
    return original(self, logits, ages) - np.log(2)


def test_a_patch_takes_effect_and_ends(monkeypatch):
    model = read("logistic")
    assert level(model) == 1
    monkeypatch.setattr(Logistic, "log_curve", halved)
    assert level(ssbias.read(model)) == 0.5
    monkeypatch.undo()
    assert level(ssbias.read(model)) == 1
    assert patches.in_force() == {}


SCRIPT = """
import sys, numpy as np, ssbias
from ssbias.engine.compilation import compiled
from ssbias.experiments.batch import Store, run_batch
from ssbias.model import quantities, selectivity_forms
from tests.stocks import small_stock

def levels(model):
    tables = compiled(quantities.tables)(model.joint, *model.split(model.catalogue.start))
    return [{{"fleet": float(tables["selectivity"][0, -1, 0]), "index": float(tables["selectivity"][1, -1, 0])}}]

class Lower(selectivity_forms.Logistic):
    def log_curve(self, logits, ages):
        return super().log_curve(logits, ages) - np.log(BY)

BY, original = 4, selectivity_forms.log_sigmoid
{change}
model = ssbias.read(small_stock(years=6), options={{"selectivity": [{{"block": 2, "form": "double-logistic"}}]}})
rows = run_batch([lambda number: levels(model)], 2, Store(None, {{}}), progress=None, {where}).table
print(*rows["fleet"].round(6), *(rows["index"] < 0.1))
"""
PATCH = "selectivity_forms.log_sigmoid = lambda x: original(x) - 2"


def run_script(cache, change="", where=""):
    environment = os.environ | {"SSBIAS_CACHE": str(cache), "JAX_OPTIMIZATION_LEVEL": "O0"}
    program = [sys.executable, "-c", SCRIPT.format(change=change, where=where)]
    done = subprocess.run(program, env=environment, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_patch_does_not_poison_the_cache_for_a_clean_process(tmp_path):
    assert run_script(tmp_path, PATCH) == "1.0 1.0 True True"
    assert run_script(tmp_path) == "1.0 1.0 False False"


@pytest.mark.parametrize("pool", ["loky", "dask"])
def test_workers_get_a_scripts_patch_and_the_component_that_it_gave_a_built_in_name(pool, tmp_path):
    change, where = f"{PATCH}\nssbias.components.register('logistic', Lower())", "workers=2"
    if pool == "dask":
        pytest.importorskip("distributed")
        change += "\nfrom tests.experiments.conftest import local_cluster"
        where = "scheduler=local_cluster(workers=1)"
    assert run_script(tmp_path, change, where) == "0.25 0.25 True True"


def test_an_experiment_resumes_only_with_the_same_code(tmp_path, monkeypatch):
    def resume():
        open_store(tmp_path, read("logistic"), {"seed": 0}, [read()]).claim()

    run_cell({})
    resume()
    run_cell({})
    resume()
    with monkeypatch.context() as patch:
        patch.setattr(Logistic, "log_curve", halved)
        with pytest.raises(ssbias.InputError, match=r"differs in patched.*Logistic\.log_curve"):
            resume()
    run_cell({}, constant=0.5)
    with pytest.raises(ssbias.InputError, match="differs in the code of the selectivity form 'flat'"):
        resume()


def test_a_digest_is_the_same_in_another_process():
    program = "from ssbias.engine.snapshot import snapshot; from tests.components.written import *\n"
    program += "print(snapshot((Power(), Biennial(), {'a', 'b', 'c'})).digest)"
    there = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert there.stdout.strip() == snapshot((Power(), Biennial(), {"a", "b", "c"})).digest


def saved(model, path, **without):
    facts, arrays = model_to_arrays(model)
    facts = {key: value for key, value in facts.items() if key not in without}
    return write_saved(Saved(FIT, xr.Dataset(), facts=facts, arrays=arrays), path)


def test_a_saved_fit_takes_no_substitute_under_a_built_in_name(tmp_path):
    run_cell(notebook := {}, constant=0.5)
    ours = saved(read("double-logistic"), tmp_path / "ours.nc")
    components.register("double-logistic", notebook["flat"])
    theirs = saved(read("double-logistic"), tmp_path / "theirs.nc")
    assert [type(load_model(path).joint.selectivity.curves[0].form).__name__ for path in (ours, theirs)] == [
        "DoubleLogistic",
        "Flat",
    ]
    components.unregister("double-logistic")
    with pytest.raises(ssbias.InputError, match="own selectivity form 'double-logistic', not registered"):
        load_model(theirs)


def test_a_fit_of_the_release_names_the_component_that_it_lacks(tmp_path):
    run_cell({})
    path = saved(read(), tmp_path / "fit.nc", components=True)
    del FORMS["flat"]
    with pytest.raises(ssbias.InputError, match="own selectivity form 'flat', not registered"):
        load_model(path)
