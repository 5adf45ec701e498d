"""The package's annotated shapes are checked throughout the tests."""

import inspect

import jax.numpy as jnp
import numpy as np

from ssbias.engine.sparsity import Pattern
from ssbias.model.arrays import normal_nll
from ssbias.model.parameters.links import Log
from ssbias.model.population.cohorts import per_recruit
from tests.shapes import take_faults


def blamed():
    return [fault.partition(" is not")[0].rpartition(".")[2] for fault in take_faults()]


def test_an_axis_has_one_size_among_arguments_and_result():
    normal_nll(np.zeros(3), jnp.zeros(1))
    assert blamed() == []
    normal_nll(np.zeros(3), jnp.zeros((2, 1)))
    assert blamed() == ["normal_nll: `log_sd`", "normal_nll: `return`"]


def test_dtypes_are_checked_in_methods():
    Log().constrain(jnp.ones(3, dtype=bool))
    assert blamed() == ["constrain: `x`"]


def test_arrays_in_containers_are_checked():
    Pattern([0, 1], [0]).assemble([jnp.ones((1, 2))])
    assert blamed() == []
    Pattern([0, 1], [0]).assemble([jnp.ones(2)])
    assert blamed() == ["assemble: `products`"]


def test_functions_stay_as_the_cache_and_workers_know_them():
    assert not hasattr(per_recruit, "__wrapped__")
    assert per_recruit.__doc__.startswith("The equilibrium")
    assert inspect.getsource(per_recruit).startswith("def per_recruit")
