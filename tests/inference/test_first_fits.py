"""A first fit needs no compiler, and gives what a compiled one does."""

import json
import os
import subprocess
import sys

import jax
import numpy as np

import ssbias
from ssbias.components import Form, register, unregister
from ssbias.engine.compilation import programs
from ssbias.engine.interpreter.policy import always_compiled
from ssbias.engine.laplace import evaluate

DAYS_WORK = """
import json, jax, pandas as pd, ssbias

model, compiled = ssbias.read("example"), []
rows = pd.DataFrame({"quantity": ["catch", "index"], "series": ["Trawl", "index 1"], "value": [4000, 9000]})
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, fun_name="", **__: compiled.extend([fun_name] * ("backend_compile" in event))
)
variants = model, model.without("index 1", years=range(1975, 2000)), model.with_year(rows.assign(year=2025))
fits = [ssbias.fit(each) for each in variants]
first = {name: getattr(fits[0], name).tolist() for name in ("values", "standard_errors")}
print(json.dumps({"compiled": compiled, "converged": [each.converged for each in fits], "nll": fits[0].nll} | first))
"""


def test_a_first_fit_and_fits_with_less_data_or_another_year_compile_nothing_and_agree_with_a_compiled_fit():
    environment = os.environ | {"SSBIAS_CACHE": "off", "SSBIAS_COMPILE": "auto"}
    done = subprocess.run([sys.executable, "-c", DAYS_WORK], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    interpreted = json.loads(done.stdout)
    assert (interpreted["compiled"], interpreted["converged"]) == ([], [True] * 3)
    with always_compiled():
        fit = ssbias.fit("example")
    assert abs(interpreted["nll"] - fit.nll) < 1e-8
    np.testing.assert_allclose(interpreted["values"], fit.values, rtol=0, atol=1e-6)
    np.testing.assert_allclose(interpreted["standard_errors"], fit.standard_errors, rtol=1e-4)


class Looping(Form):
    names = ("middle", "scale")

    def default_start(self, ages):
        return ages / 2, 1.0

    def log_curve(self, logits, ages):
        middle, scale = self.link(ages).constrain(logits)
        return jax.lax.scan(lambda _, age: (None, -(((age - middle) / scale) ** 2)), None, np.arange(1.0, ages + 1))[1]


def calls_in_a_gradient(options):
    model = ssbias.read(ssbias.read("example").stock, options=options)
    arguments = model.joint, *model.split(model.catalogue.start), np.True_, np.float64(1e-3)
    evaluate(*arguments)
    return programs[next(reversed(programs))].routine.size


def test_tracing_inline_unrolls_no_loop_of_ours_or_of_a_user(monkeypatch):
    monkeypatch.setenv("SSBIAS_COMPILE", "auto")
    monkeypatch.setenv("SSBIAS_CACHE", "off")
    programs.clear()
    by_years = ({"numbers.random": "rec+1", "data.first_year": year} for year in (1991, 2011))
    assert len(set(map(calls_in_a_gradient, by_years))) == 1
    register("looping", Looping())
    try:
        by_ages = ({"data.plus_group": age, "selectivity": [{"block": 1, "form": "looping"}]} for age in (5, 7))
        assert len(set(map(calls_in_a_gradient, by_ages))) == 1
    finally:
        unregister("looping")
