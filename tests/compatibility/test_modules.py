"""Whatever a release could import is still found under its old path."""

import importlib
import json
import subprocess
import sys

import pytest

from ssbias import moved

# Inner workings that no document named, and that have no successor which is called in the same way.
RETIRED = {
    "ssbias.assessment.biology": "lags",
    "ssbias.assessment.conditionals": "conditionals families free_ages observed_split",
    "ssbias.assessment.one_step": "KINDS",
    "ssbias.assessment.equilibrium": "per_recruit",
    "ssbias.engine.cache": "depends_on",
    "ssbias.engine.nuts": "OrbitSampler StepSizeSampler",
    "ssbias.engine.warping": "ByEffect Warped",
    "ssbias.engine.whitening": "Whitened",
    "ssbias.experiments.papers.methot_taylor_posterior": "BriefSampler Straightened",
    "ssbias.inference.schedule": "T",
    "ssbias.inference.storage": "FORMAT_VERSION",
    "ssbias.inference.table_rules": "sigma_by_rule",
    "ssbias.model.assembly": "may_level_off",
    "ssbias.model.catch_driven": "CatchDriven History",
    "ssbias.model.removals": "f_from_catch",
    "ssbias.model.unfished": "Unfished",
    "ssbias.model.parameters": "labels",
}


def test_every_module_imports_with_its_names(released):
    lost = {}
    for path, names in json.loads((released / "modules.json").read_text("utf-8")).items():
        module = importlib.import_module(path)
        kept = set(names.split()) - set(RETIRED.get(path, "").split())
        if missing := sorted(name for name in kept if not hasattr(module, name)):
            lost[path] = missing
    assert lost == {}


def test_the_table_leads_somewhere():
    for old in moved.MODULES:
        importlib.import_module(f"ssbias.{old}")
    for old in moved.NAMES:
        module, _, name = old.rpartition(".")
        assert hasattr(importlib.import_module(f"ssbias.{module}"), name)


def test_old_paths_give_the_same_objects_in_a_fresh_process():
    program = """
import pickle, ssbias
from ssbias.model.options import *
from ssbias.model.options import Table, schema
from ssbias.model import recruitment
import ssbias.assessment.peels
from ssbias.assessment.advice import assess

assert Options is schema.Options and Table is schema.Section
assert recruitment is ssbias.model.population.recruitment
assert ssbias.assessment.peels is ssbias.assessment.diagnostics.retrospective
assert ssbias.assessment.one_step.residuals is ssbias.residuals
assert assess is ssbias.assess
assert pickle.loads(b"cssbias.assessment.starts\\njitter\\n.") is ssbias.jitter
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr


def test_what_never_existed_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("ssbias.model.nothing")
    with pytest.raises(ImportError, match="Nothing"):
        from ssbias.model.options import Nothing  # noqa: F401
