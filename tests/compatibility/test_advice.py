"""A released fit gives the advice that it gave, with the same paths from the same seed."""

import json

import pytest
from numpy.testing import assert_allclose

import ssbias


def assert_as_it_was(now, then, key):
    if isinstance(then, dict):
        for name in then:
            assert_as_it_was(now[name], then[name], f"{key}.{name}")
    elif isinstance(then, str):
        assert now == then, key
    else:
        assert_allclose(now, then, rtol=1e-5, atol=1e-8, err_msg=key)


@pytest.mark.slow
def test_reference_points_and_projections_are_those_of_the_release(released):
    fit, then = ssbias.load(released / "plain.nc"), json.loads((released / "advice.json").read_text("utf-8"))
    assert_as_it_was(ssbias.reference_points(fit).summary()["spr40"], then["spr40"], "spr40")
    for name, target in {"last_f": {}, "spr40": {"f_spr": 1}, "catch": {"catch": 740}}.items():
        old = then[f"project_{name}"]
        assert_as_it_was(ssbias.project(fit, paths=100, limit=old["limit"], **target).summary(), old, name)
