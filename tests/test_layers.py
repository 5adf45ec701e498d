"""Imports point only up the table of layers."""

import ast
from collections import Counter

import pytest

from ssbias import moved
from tests.conftest import ROOT

LAYERS = ["engine", "data", "model", "variability", "inference", "assessment", "experiments", "report", "cli"]
SOURCES = sorted((ROOT / "ssbias").rglob("*.py"))


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_above_it(layer):
    below = tuple(f"ssbias.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :])
    files = list((ROOT / "ssbias" / layer).rglob("*.py"))
    assert files
    assert [(path.name, name) for path in files for name in imported_modules(path) if name.startswith(below)] == []


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in (ROOT / "ssbias").glob("*/__init__.py")} == set(LAYERS)


def test_the_source_uses_no_old_path():
    def is_old(name):
        module = name.rpartition(".")[0]
        in_a_file = (ROOT / "ssbias" / name.replace(".", "/")).with_suffix(".py").exists()
        return name in moved.NAMES or (module in moved.MODULES and not in_a_file) or name in moved.MODULES

    used = {(path.name, name.removeprefix("ssbias.")) for path in SOURCES for name in imported_modules(path)}
    assert sorted((file, name) for file, name in used if is_old(name)) == []


def test_no_two_public_classes_share_a_name():
    nodes = [node for path in SOURCES for node in ast.parse(path.read_text("utf-8")).body]
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_")
    assert [name for name, count in counts.items() if count > 1] == []


def test_help_imports_nothing_heavy(command):
    run = command("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "compare" in run.stdout
    assert not loaded & {"jax", "numpy", "pandas", "matplotlib"}
