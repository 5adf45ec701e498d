"""Each kind of target is met, on a stock with two fleets, discards, and spawning after some fishing."""

import dataclasses

import jax
import numpy as np
import pytest

from ssbias.assessment.advice.biology import Biology
from ssbias.assessment.advice.one_stock import FutureYear, OneStock
from ssbias.assessment.advice.paths import MAX_F, Outlook, follow
from ssbias.assessment.advice.rules import HarvestRule
from ssbias.assessment.advice.targets import Benchmark, TargetReader, as_harvest
from ssbias.cli import advice_options
from ssbias.engine.compilation import compiled
from ssbias.errors import InputError
from ssbias.model.population.dynamics import Dynamics, State
from ssbias.model.population.recruitment import CURVES
from tests.assessment import numpy_stock as toy
from tests.stocks import small_stock

YEARS = 4
POINTS = {"fmsy": 0.3, "f_msy": 0.3, "btrigger": 900, "blim": 400}
run = compiled(follow)


def reader(**points):
    stock = small_stock()
    weight = stock.fleets[0].weight
    split = {"landed_fraction": 0 * weight + 0.5, "landed_weight": weight, "discard_weight": weight}
    fleets = stock.fleets[0], dataclasses.replace(stock.fleets[0], name="Line", **split)

    def benchmark(name, step):
        return Benchmark(name, (POINTS | points)[name], "fbar")

    return TargetReader(dataclasses.replace(stock, fleets=fleets), 2023, benchmark, 1000.0)


@pytest.fixture(scope="module")
def project(hasty_module):
    biology = Biology(toy.RECENT, toy.NATURAL, toy.MATURITY, toy.WEIGHT, toy.PF, toy.CATCH_WEIGHT, toy.PM, toy.LANDED)
    year = FutureYear(
        biology, toy.LAST, {"alpha": np.log(toy.ALPHA), "beta": np.log(toy.BETA)}, np.zeros(6), 0.0, False
    )
    outlook = Outlook(
        OneStock(Dynamics(CURVES.built_in["beverton-holt"], 1), np.isin(toy.AGES, [2, 3, 4]) / 3),
        State(np.log(toy.NUMBERS[1:]), np.log([toy.PARENTS])),
        jax.tree.map(lambda each: np.array([each] * (YEARS + 1)), year),
    )

    def project(*targets, **points):
        (total, by_fleet), met = jax.device_get(run(outlook, as_harvest(reader(**points).read_all(targets, YEARS), 2)))
        return total, by_fleet, met.tolist()

    return project


def test_a_mix_of_targets_is_met_and_follows_an_independent_loop(project):
    total, by_fleet, met = project({"catch": 150}, {"landings": 90}, {"fbar": 0.25}, {"f": 7})
    assert [total[name][year] for year, name in enumerate(["catch", "landings", "fbar", "full_f"])] == pytest.approx(
        [150, 90, 0.25, 7]
    )
    assert all(met)
    expected = toy.project(total["full_f"][:, None, None] * toy.RECENT / toy.RECENT.sum(axis=0).max())
    np.testing.assert_allclose(total["ssb"], expected["ssb"])
    np.testing.assert_allclose(by_fleet["catch"], expected["catch"])
    np.testing.assert_allclose(by_fleet["discards"], expected["catch"] - expected["landings"])


def test_multiples_keep_the_pattern_of_the_f_that_they_multiply(project):
    total, _, _ = project({"f_last": 0.5}, {"f_previous": 3}, {"f_recent": [2, 0]}, {"f_previous": 0.5})
    fishing = [0.5 * toy.LAST, 1.5 * toy.LAST, [[2], [0]] * toy.RECENT, [[1], [0]] * toy.RECENT]
    np.testing.assert_allclose(total["catch"], toy.project(fishing)["catch"].sum(axis=1))


def test_fleets_meet_their_own_targets_and_the_others_meet_the_total(project):
    total, by_fleet, met = project(
        {"catch": [100, 40]},
        {"f": {"fleet 1": 0.1}, "landings": {"line": 30}},
        {"catch": {"Line": 20}, "fbar": 0.4},
        {"catch": [0, 5]},
    )
    assert all(met)
    found = *by_fleet["catch"][0], by_fleet["full_f"][1, 0], by_fleet["landings"][1, 1], by_fleet["catch"][2, 1]
    assert [*found, total["fbar"][2], *by_fleet["catch"][3]] == pytest.approx([100, 40, 0.1, 30, 20, 0.4, 0, 5])
    expected = toy.project(by_fleet["full_f"][..., None] * toy.RECENT / toy.RECENT.max(axis=1, keepdims=True))
    np.testing.assert_allclose(by_fleet["catch"], expected["catch"])


def test_next_years_ssb_is_reached_whatever_that_year_then_takes(project):
    total, _, met = project({"ssb": 700}, {"ssb": 650}, {"catch": 200}, {"f": 0})
    assert [*total["ssb"][1:3], total["catch"][2]] == pytest.approx([700, 650, 200])
    assert all(met)


def test_a_target_out_of_reach_is_recorded_and_taken_as_far_as_it_can_be(project):
    total, by_fleet, met = project(
        {"ssb": 1e6}, {"catch": {"Line": 100}, "f": 1e-3}, {"catch": [1e6, 1]}, {"catch": 1e6}
    )
    assert not any(met)
    assert [total["full_f"][0], by_fleet["full_f"][1, 0]] == [0, 0]
    assert [by_fleet["full_f"][2, 0], by_fleet["catch"][2, 1], total["full_f"][3]] == pytest.approx([MAX_F, 1, MAX_F])


def test_a_rule_answers_the_ssb_that_its_own_f_leaves(project):
    total, _, met = project({"rule": "ices"})
    assert (total["ssb"] < 900).any()
    np.testing.assert_allclose(total["fbar"], 0.3 * np.minimum(total["ssb"] / 900, 1))
    total, _, met = project({"catch": HarvestRule([500, 1500], [0, 400])})
    np.testing.assert_allclose(total["catch"], np.interp(total["ssb"], [500, 1500], [0, 400]))
    assert all(met)


def test_the_ices_rule_fishes_less_than_would_leave_the_stock_below_blim(project):
    free = project({"rule": "ices"})[0]["ssb"][1]
    assert project({"rule": "ices"}, blim=1.03 * free)[0]["ssb"][1] == pytest.approx(1.03 * free)
    assert project({"rule": "ices"}, blim=10 * free)[0]["catch"][0] == 0


def test_a_users_function_is_traced_with_its_steps_and_kinks():
    def rule(ssb):
        return 0.0 if ssb < 300 else min(0.4, 0.4 * (ssb / 800) ** 2)

    at = np.r_[299.999, 300.001, np.random.default_rng(0).uniform(0, 2000, 500)]
    np.testing.assert_allclose(np.interp(at, *HarvestRule.traced_from(rule, 1000)), list(map(rule, at)), atol=2e-6)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"cach": 1}, "Did you mean 'catch'"),
        ({"catch": 1, "f": 1}, "one target, but got catch and f"),
        ({"catch": -1}, "0 or more"),
        ({"catch": float("nan")}, "finite"),
        ({"catch": "9000"}, "finite number"),
        ({"catch": [1, 2, 3]}, r"one for each fleet \(2\)"),
        ({"catch": {"Line": 1}}, "fleet 1 has no target"),
        ({"catch": {"index 1": 1}}, "not one of the 2 fleets"),
        ({"catch": [1, 2], "f": 0.1}, "none is left"),
        ({"catch": [1, 2], "f": {"Line": 0.1}}, "fleet 2 has two"),
        ({"ssb": [1, 2]}, "all fleets together"),
        ({"rule": "ises"}, "Did you mean 'ices'"),
        ({"f": HarvestRule([2, 1], [0, 1])}, "rising SSBs"),
        ({"f": lambda ssb: None}, "gave None"),
    ],
)
def test_a_bad_target_is_named(target, message):
    with pytest.raises(InputError, match=message):
        reader().read(target, 0)


def test_targets_from_the_command_line():
    texts = ["catch=9000", "catch=1/2", "catch[fleet 1]=5; f_spr=1", "rule=ices"]
    expected = [{"catch": 9000}, {"catch": [1, 2]}, {"catch": {"fleet 1": 5}, "f_spr": 1}, {"rule": "ices"}]
    assert advice_options.targets("--target", texts) == expected
    with pytest.raises(InputError, match="thousands without commas"):
        advice_options.targets("--target", ["catch=12,500"])
