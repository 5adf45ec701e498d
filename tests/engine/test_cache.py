"""A stale or damaged cache never changes a result."""

import functools
import os
import shutil
import subprocess
import sys

import jax
import numpy as np

from ssbias.engine import banded, cache
from ssbias.experiments.batch.pools import WORKER_ENVIRONMENT
from ssbias.model.field import Field
from tests.conftest import ROOT

PROGRAM = """
import jax, numpy as np
from ssbias.engine import banded
from ssbias.engine.compilation import compiled

traced = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: traced.append("trace" in event))
matrix = banded.Banded(2 * np.eye(2)[None], np.zeros((1, 2, 2)), np.zeros((1, 2, 0)), np.zeros((0, 0)))
print(round(float(compiled(banded.factorise)(matrix).log_determinant), 9), sum(traced) > 3)
"""
RIGHT = "1.386294361"


def run(folder, cache, **settings):
    places = {"SSBIAS_CACHE": str(cache), "PYTHONPATH": str(folder), "HOME": str(folder / "home")}
    environment = os.environ | places | settings
    done = subprocess.run([sys.executable, "-c", PROGRAM], env=environment, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_the_cache_is_used_survives_damage_and_notices_new_code(tmp_path):
    shutil.copytree(ROOT / "ssbias", tmp_path / "ssbias", ignore=shutil.ignore_patterns("__pycache__"))
    cache = tmp_path / "cache"
    assert run(tmp_path, cache) == [RIGHT, "True"]
    assert run(tmp_path, cache) == [RIGHT, "False"]

    for path in cache.rglob("*.program"):
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    assert run(tmp_path, cache) == [RIGHT, "True"]

    source = tmp_path / "ssbias" / "engine" / "banded.py"
    source.write_text(source.read_text("utf-8").replace("log_determinant = -2 *", "log_determinant = +2 *"), "utf-8")
    assert run(tmp_path, cache) == [f"-{RIGHT}", "True"]


def test_a_worker_loads_what_its_parent_compiled_unless_it_would_compile_otherwise(tmp_path):
    assert run(tmp_path, tmp_path) == [RIGHT, "True"]
    assert run(tmp_path, tmp_path, **WORKER_ENVIRONMENT) == [RIGHT, "False"]
    assert run(tmp_path, tmp_path, JAX_NUMPY_RANK_PROMOTION="warn") == [RIGHT, "True"]


def test_the_cache_can_be_switched_off_or_be_unwritable(tmp_path):
    assert run(tmp_path, "off")[0] == RIGHT
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "file").touch()
    assert run(tmp_path, tmp_path / "file" / "cache")[0] == RIGHT


def test_the_results_of_a_loaded_program_can_be_differentiated(tmp_path, monkeypatch):
    monkeypatch.setenv("SSBIAS_CACHE", str(tmp_path))
    program = jax.jit(lambda x: 2 * x).lower(np.ones(3)).compile()
    cache.save_program("doubling", program)
    doubled = cache.load_program("doubling", program.in_tree, program.out_tree)(np.ones(3))
    assert jax.grad(lambda x: (x[:2] ** 2).sum())(doubled).tolist() == [4, 4, 0]


def test_only_plain_functions_of_the_package_are_found_by_their_call():
    assert cache.call_key(banded.factorise, ()) is not None
    for stateful in (Field(("sigma",)).nll, jax.vmap(banded.factorise), functools.partial(banded.solve, None), run):
        assert cache.call_key(stateful, ()) is None
