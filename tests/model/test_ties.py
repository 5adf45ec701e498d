"""Ties, held states and the choice of what is integrated over."""

import re
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssbias
from ssbias.assessment.diagnostics.retrospective import peeled_task
from ssbias.engine.compilation import compiled
from ssbias.engine.sparsity import BORDER
from ssbias.model.observations.catch_record import CatchRecord
from ssbias.model.options.schema import Prior
from tests.stocks import changed, small_stock, with_series

pytestmark = pytest.mark.usefixtures("hasty_module")

STOCK = small_stock(years=8)
SIGMAS = {"parameters": ["sigma_naa", "sigma_rec"], "offsets": [0, 0.5]}
PRIOR = {"median": 0.4, "sd": 0.2}


def read(*ties, stock=STOCK, **options):
    return ssbias.read(stock, options={"tie": list(ties), **options})


def scattered(model):
    """Labelled values from engine's vectors in which every place, a follower's too, has its own value."""
    values = np.random.default_rng(0).normal(size=len(model.catalogue.labels))
    merged, layout = model.joint.layout.merge(*model.split(values)), model.joint.layout
    assert_allclose(np.concatenate([*map(np.ravel, layout.unpack(*model.split(values)).values())]), merged)
    return dict(zip(model.catalogue.labels, merged, strict=True))


def test_a_tie_is_one_value_and_ties_that_overlap_join():
    increments = [{"parameters": [f"f[{year}]", f"f[{year + 1}]"], "offsets": [0, 0.1]} for year in (2004, 2002, 2003)]
    model = read(SIGMAS, *increments)
    values = scattered(model)
    assert values["sigma_rec"] - values["sigma_naa"] == pytest.approx(0.5)
    assert_allclose(np.diff([values[f"f[fleet 1, {year}]"] for year in range(2002, 2006)]), 0.1)
    assert model.task.free.sum() == read().task.free.sum() - 4
    leader = model.split(model.catalogue.find("f[2002]"))[0]
    assert np.array(model.joint.fixed_steps)[leader] == BORDER


def test_each_makes_separate_ties_and_states_can_be_tied():
    model = read({"parameters": "mortality_deviation[ages 3-5]", "each": "year"}, mortality={"random": "iid"})
    values = scattered(model)
    table = np.array([[values[f"mortality_deviation[age {age}, {y}]"] for y in STOCK.years] for age in range(2, 6)])
    assert (table[1] == table[2:]).all()
    assert len(np.unique(table)) == 2 * len(STOCK.years)
    assert BORDER not in model.joint.steps
    assert model.catalogue.is_state[model.catalogue.find("mortality_deviation")].all()


def test_a_prior_on_any_member_counts_once():
    tie = {"parameters": "composition_sigma"}
    for name in ("composition_sigma", "composition_sigma[index 1]"):
        model = read(tie, parameters={name: {"prior": PRIOR}})
        expected = -stats.norm.logpdf(1.0, np.log(0.4), 0.2)
        assert model.joint.prior_nll(*model.split(np.ones(len(model.catalogue.labels)))) == pytest.approx(expected)
    catalogue = read(SIGMAS).catalogue
    mean, sd = catalogue.with_weak_priors(catalogue.start, {"sigma_naa": Prior(**PRIOR)})
    assert_allclose([mean[0], sd[0], sd[1]], [np.log(0.4) + 0.5, 0.2, np.inf])


def test_members_share_a_start_a_hold_and_their_narrowest_limits():
    catalogue = read(SIGMAS, parameters={"sigma_naa": {"start": 0.2, "fixed": True}}).catalogue
    assert not catalogue.is_estimated[:2].any()
    assert_allclose(np.exp(catalogue.start[:2]), [0.2 * np.exp(0.5), 0.2])
    assert_allclose([catalogue.lower[0], catalogue.upper[0]], [np.log(1e-3) + 0.5, np.log(1e3)])
    assert "different ranges" in read({"parameters": ["q", "f[2003]"]}).notes[-1]


def test_what_is_integrated_over():
    def integrated(model):
        return model.catalogue.labels[model.catalogue.is_random & ~model.catalogue.is_state].tolist()

    weight = {"mortality": {"estimate": "weight"}, "parameters": {"mortality_exponent": {"random": True}}}
    assert integrated(read(**weight)) == ["mortality_exponent"]
    tied = read({"parameters": ["mortality", "mortality_exponent"]}, **weight)
    assert integrated(tied) == ["mortality_exponent"]
    assert scattered(tied)["mortality"] == scattered(tied)["mortality_exponent"]
    reml = read({"parameters": ["f[2000]", "mortality"]}, mortality={"estimate": "constant"}, estimation={"reml": True})
    assert [label for label in integrated(reml) if "200" in label] == [f"f[fleet 1, {y}]" for y in range(2001, 2008)]
    penalised = read(parameters={"numbers": {"random": False}})
    assert not penalised.catalogue.is_random.any()
    assert "under a penalty" in penalised.notes[-1]


def test_a_list_of_starts_and_a_span_name_many_at_once():
    settings = {"numbers[ages 2-3, 2001-2002]": {"start": [1, 2, 3, 4], "fixed": True}, "beta": {"optional": True}}
    catalogue = read({"parameters": ["alpha", "beta"], "optional": True}, parameters=settings).catalogue
    held = dict(zip(catalogue.labels[~catalogue.free], np.exp(catalogue.start[~catalogue.free]), strict=True))
    cells = [f"numbers[age {age}, {year}]" for age in (2, 3) for year in (2001, 2002)]
    assert held == pytest.approx(dict(zip(cells, [1, 2, 3, 4], strict=True)))
    assert not catalogue.is_random[~catalogue.free].any()


def test_an_f_without_a_catch_is_known_if_it_is_tied_to_one_that_has():
    stock = with_series(STOCK, 0, total=changed(STOCK.fleets[0].total, [2, 6, 7], np.nan))
    record = CatchRecord.of(read({"parameters": "f[2002-2003]"}, {"parameters": "f[2006-2007]"}, stock=stock))
    assert STOCK.years[record.unknown[0]].tolist() == [2006, 2007]


def test_a_peel_holds_a_tie_only_once_all_its_years_are_gone():
    model = read({"parameters": "f[2006-2007]"}, {"parameters": ["f[2005]", "q"]})
    fit = SimpleNamespace(model=model, method="laplace", bias=0.0, values=model.catalogue.start, task=model.task)
    fit.free, labels = np.asarray(model.task.free), model.split(model.catalogue.labels)[0]
    assert labels[fit.free & ~peeled_task(fit, 1).free].tolist() == []
    assert labels[fit.free & ~peeled_task(fit, 3).free].tolist() == ["f[fleet 1, 2006]"]


def test_draws_of_a_process_are_conditional_on_its_held_and_tied_states():
    settings = {"q_deviation[2003]": {"start": 0.5, "fixed": True}, "rho_year_q": {"start": 0.7}}
    options = {"catchability": [{"random": "ar1"}], "parameters": settings, "numbers": {"random": "none"}}
    model = read({"parameters": ["q_deviation[2000]", "q_deviation[2006]"]}, **options)
    values = model.joint.layout.unpack(*model.split(model.catalogue.start))
    draw = jax.vmap(lambda key: model.joint.draw_process(key, values)["q_deviation[index 1]"][0])
    draws = np.array(compiled(draw)(jax.random.split(jax.random.key(0), 40_000)))

    covariance = 0.2**2 / (1 - 0.7**2) * 0.7 ** np.abs(np.subtract.outer(range(8), range(8)))
    given = np.array([np.eye(8)[3], np.eye(8)[0] - np.eye(8)[6]])
    gain = covariance @ given.T @ np.linalg.inv(given @ covariance @ given.T)
    assert_allclose(draws @ given.T, np.broadcast_to([0.5, 0], (len(draws), 2)), atol=1e-12)
    assert_allclose(draws.mean(axis=0), gain @ [0.5, 0], atol=0.005)
    assert_allclose(np.cov(draws.T), covariance - gain @ given @ covariance, atol=0.002)


def test_numbers_that_are_partly_held_are_not_simulated():
    model = read(parameters={"numbers[age 1, 2007]": {"start": 900, "fixed": True}})
    values = model.joint.layout.unpack(*model.split(model.catalogue.start))
    with pytest.raises(ssbias.InputError, match="cannot be simulated"):
        jax.eval_shape(model.joint.draw_process, jax.random.key(0), values)


@pytest.mark.parametrize(
    ("ties", "settings", "message"),
    [
        ([{"parameters": ["q"]}], {}, "tie.1 ties nothing together"),
        ([{"parameters": ["q", "sigma_reck"]}], {}, "tie.1: this model has no parameter 'sigma_reck'"),
        ([{"parameters": ["f"], "offsets": [0, 1]}], {}, "offsets needs a value for each of the 1 names"),
        ([{"parameters": ["f"], "each": "years"}], {}, "no dimension 'years'. Did you mean 'year'?"),
        ([{"parameters": ["f", "f[2001]"], "offsets": [0, 1]}], {}, "named twice"),
        ([SIGMAS, SIGMAS | {"offsets": [0, 0]}], {}, "tie.2: sigma_naa and sigma_rec are already tied"),
        ([SIGMAS | {"offsets": [0, 20]}], {}, "no value keeps"),
        ([{"parameters": ["q", "numbers[age 1]"]}], {}, "only the first is the state"),
        ([SIGMAS], {key: {"start": 1, "fixed": True} for key in SIGMAS["parameters"]}, "fixed at different values"),
        ([SIGMAS], {key: {"prior": PRIOR} for key in SIGMAS["parameters"]}, "different priors"),
        ([{"parameters": "f"}], {"f[2001]": {"start": 0, "fixed": True}}, "Leave closed years out"),
        ([{"parameters": "f"}], {"f": {"random": True}, "f[2001]": {"random": False}}, "both random = true and false"),
        ([], {"sigma_rec": {"random": True}}, "sigma_rec cannot be integrated over"),
        ([], {"f": {"start": [0.1, 0.2]}}, "has 2 values, but its name covers 8 parameters"),
        ([], {"f[2000-2001]": {"start": [0.1, -0.2]}}, "is -0.2, but f[fleet 1, 2001] lies between"),
    ],
)
def test_a_bad_tie_or_setting_is_named(ties, settings, message):
    with pytest.raises(ssbias.InputError, match=re.escape(message)):
        read(*ties, parameters=settings)
