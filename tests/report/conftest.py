import dataclasses

import pytest

import ssbias
from tests.report.awkward import AWKWARD, LONG


@pytest.fixture(scope="session")
def fit():
    example = ssbias.read("example")
    (fleet,), (index,) = example.source.fleets, example.source.indices
    renamed = {"fleets": [dataclasses.replace(fleet, name=AWKWARD)], "indices": [dataclasses.replace(index, name=LONG)]}
    return ssbias.fit(ssbias.Model(dataclasses.replace(example.source, **renamed), example.options, AWKWARD))


@pytest.fixture
def failed(fit):
    return dataclasses.replace(fit, converged=False, problems=("the reason",))
