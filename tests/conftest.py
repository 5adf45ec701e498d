import contextlib
import gc
import importlib
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
SHARED = ROOT.parent / "shared"

# The tests' many programs stay out of the user's own cache.
os.environ.setdefault("SSBIAS_CACHE", str(ROOT / ".pytest_cache" / "programs"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000)  # as the command does: tracing makes many objects and little garbage
shapes = importlib.import_module("tests.shapes")  # after the settings, since it imports NumPy
shapes.install()


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not os.environ.get("SSBIAS_SLOW_TESTS"):
        pytest.skip("slow: set SSBIAS_SLOW_TESTS=1, as CI does")


@pytest.fixture(autouse=True)
def shapes_as_annotated():
    yield
    if faults := shapes.take_faults():
        pytest.fail("\n".join(faults), pytrace=False)


@pytest.fixture(scope="session")
def shared():
    """The folder of real stocks and WHAM's results, which is not part of the repository."""
    if not (SHARED / "reference").is_dir():
        skip = pytest.fail if os.environ.get("SSBIAS_REQUIRE_SHARED") else pytest.skip
        skip("needs real stocks and WHAM's reference results in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def mismatches(shared):
    """What in a fit's summary is further from a reference than the references' own tolerances allow."""
    differences = runpy.run_path(str(shared / "check_reference.py"))["fit_differences"]
    return lambda ours, theirs: [(name, size) for name, size, limit in differences(ours, theirs) if size > limit]


@pytest.fixture(scope="session")
def command():
    """Run `ssbias` as a process."""

    def run(*arguments, env=None):
        program = [sys.executable, "-m", "ssbias", *map(str, arguments)]
        environment = os.environ | {"PYTHONUTF8": "1"} | (env or {})
        return subprocess.run(program, capture_output=True, encoding="utf-8", env=environment, check=False)

    return run


@pytest.fixture
def programs_made():
    """A context that lists the programs that had to be traced, compiled or loaded within it."""
    from ssbias.engine import compilation

    @contextlib.contextmanager
    def watch():
        before, made = set(compilation.programs), []
        yield made
        made += [key.function.__qualname__ for key in set(compilation.programs) - before]

    return watch


def _compile_hastily():
    """For tests that compile large programs and hardly run them. It takes a third of the time."""
    import jax

    level = jax.config.jax_optimization_level
    jax.config.update("jax_optimization_level", "O0")
    yield
    jax.config.update("jax_optimization_level", level)


hasty_compiling = pytest.fixture(_compile_hastily, name="hasty_compiling")
hasty_module = pytest.fixture(_compile_hastily, name="hasty_module", scope="module")
