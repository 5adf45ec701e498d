"""Programs that were written against a release still run."""

import json

import pytest

import ssbias
from tests.compatibility.interface import interface


@pytest.fixture
def frozen(released):
    return json.loads((released / "interface.json").read_text("utf-8"))


@pytest.mark.parametrize("kind", ["attributes", "commands", "keys"])
def test_no_name_is_lost(frozen, kind):
    today = interface()[kind]
    assert [(owner, name) for owner, names in frozen[kind].items() for name in names if name not in today[owner]] == []


def test_every_old_call_still_binds(frozen):
    def positional(arguments):
        return [each.rstrip("=") for each in arguments if not each.startswith("*")]

    def required(arguments):
        return {each.lstrip("*") for each in arguments if not each.endswith("=")}

    today = interface()["arguments"]
    for name, old in frozen["arguments"].items():
        new = today[name]
        assert positional(new)[: len(positional(old))] == positional(old), name
        assert {each.strip("*=") for each in old} <= {each.strip("*=") for each in new}, name
        assert required(new) <= required(old), name


def test_a_model_keeps_its_attributes(released):
    model = ssbias.read(released / "rich.toml")
    assert all(hasattr(model, name) for name in ("covariates", "name", "notes", "options", "source", "stock", "truth"))
