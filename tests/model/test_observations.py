"""A kind of data that the package does not know, numbers at age, is one class. And a joint can end early."""

import dataclasses
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ssbias
from ssbias.assessment.diagnostics.aic import aic_groups
from ssbias.assessment.diagnostics.residuals import residuals_at
from ssbias.engine.compilation import compiled
from ssbias.engine.pytree import component, static
from ssbias.inference import pointwise
from ssbias.inference.observations import SimulatedModel
from ssbias.inference.simulation import Source, _labelled, draw
from ssbias.model.arrays import rows
from ssbias.model.joint import Joint
from ssbias.model.observations.observation import Normal
from ssbias.model.observations.observed import observing
from tests.stocks import covariate_file, small_stock

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK, SD = small_stock(years=12), 0.3


@component
class NumbersAtAge(Normal):
    kind = "number"
    series: tuple[int, ...] = static()

    def distribution(self, values, log_at_age):
        return rows(log_at_age, self.series), jnp.log(SD)

    def as_series(self, least_log):
        numbers = np.where(self.present, np.exp(self.observed), 0.0).mT
        return {"total": numbers.sum(axis=2), "composition": numbers}


def with_survey_at_age():
    """In place of the survey's totals and of all compositions. Its recruits of 2003 are missing."""
    model = ssbias.read(STOCK)
    present = np.ones((1, 5, 12), dtype=bool)
    present[0, 0, 3] = False
    catches = model.joint.totals.without(jnp.array([[False], [True]]).repeat(12, axis=1))
    at_age = NumbersAtAge(*jax.device_put((np.zeros(present.shape), present)), (1,))
    model.joint = dataclasses.replace(model.joint, observations=(catches, at_age))
    return model


@pytest.fixture(scope="module")
def drawn():
    model = with_survey_at_age()
    return draw(Source(model.joint, *model.split(model.catalogue.start)), np.uint32(0), np.int64(1))


@pytest.fixture(scope="module")
def model(drawn):
    return SimulatedModel(with_survey_at_age(), drawn.observations, "at age", {})


def test_a_new_kind_is_simulated_and_labelled(model, drawn):
    stacked = jax.tree.map(lambda array: np.asarray(array)[None], drawn)
    numbers = _labelled(model, stacked.truth, stacked.observations)[1]["number"].sel(replicate=1, series="index 1")
    assert_allclose(numbers.fillna(0), model.stock.indices[0].composition)
    assert numbers.isnull().sum() == numbers.sel(year=2003, age=1).isnull() == 1


def test_a_new_kind_has_its_place_in_a_posterior(model, drawn):
    sampled = SimpleNamespace(fixed=np.asarray(drawn.fixed)[None, None], random=np.asarray(drawn.random)[None, None])
    found = pointwise.log_likelihood(model, model.joint, sampled)["observations"]
    predicted = compiled(lambda joint, *effects: joint.log_at_age(joint.population(joint.layout.unpack(*effects))))
    mean = predicted(model.joint, drawn.fixed, drawn.random)[1]
    expected = np.nansum(stats.norm.logpdf(drawn.observations["number", 1], mean, SD), axis=0)
    assert_allclose(found[0, 0, found["kind"] == "number"], expected)
    observed = pointwise.observed_data(model, model.joint)["log_number"]
    assert observed.sel(log_number_element="index 1, age 2, 2004") == drawn.observations["number", 1][1, 4]


def test_a_new_kind_has_residuals(model, drawn):
    truth = model.joint.layout.merge(drawn.fixed, drawn.random)
    table = residuals_at(model, model.joint.until(10), truth, np.random.default_rng(0), False).values
    own = table.query("kind == 'number'")
    assert (len(own), own["year"].max(), set(own["age"])) == (5 * 11 - 1, 2010, {1, 2, 3, 4, 5})
    assert stats.kstest(own["residual"], "norm").pvalue > 0.001


def test_a_new_kind_counts_in_whether_aics_compare(model, drawn):
    moved = drawn.observations | {("number", 1): drawn.observations["number", 1] + 0.1}
    same, other = (SimulatedModel(with_survey_at_age(), each, "", {}) for each in (drawn.observations, moved))
    assert aic_groups([model, same, other]) == [1, 1, 2]
    assert_array_equal(observing(model.joint, moved).observations[1].observed[0, 0, 3], 0)


def test_one_program_serves_every_last_year_and_never_sees_the_future(tmp_path):
    table = {"file": covariate_file(tmp_path, range(1997, 2015)), "effects": [{"on": "recruitment"}]}
    model = ssbias.read(STOCK, options={"covariate": [table]})
    joint, effects = model.joint, model.split(model.catalogue.start)

    @compiled
    def growing(joint, fixed, random):
        by_last_year = jax.lax.map(lambda step: Joint.data_nll(joint.until(step), fixed, random), jnp.arange(15))
        return by_last_year, joint.observation_nll(joint.layout.unpack(fixed, random))

    by_last_year, terms = jax.device_get(growing(joint, *effects))
    for last, found in enumerate(by_last_year):
        assert found == pytest.approx(sum(terms[each.name][:, each.steps <= last].sum() for each in joint.observations))
    assert terms["covariate 1 observations"].all()  # the whole joint keeps those after the stock's last year
