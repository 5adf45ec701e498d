"""Landings, observation weights and the shares of F and M before spawning stay with a stock, whatever is done to it."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from ssbias.data.reading import read_stock
from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.data.tidy.writer import write_tidy
from ssbias.errors import InputError
from tests.data.samples import assert_same
from tests.stocks import changed, small_stock, with_series

LANDED = "Landed\n1 9\n2001 2003\n0 2\n1\n0 0.5 1\n0.1 NA 1\n0.2 0.7 1\n"


@pytest.fixture
def stock():
    plain, rng = small_stock(years=6), np.random.default_rng(0)
    pf, pm, landed, heavy, light, weight = rng.uniform(size=(6, 6, 5))
    tables = {"landed_fraction": landed, "landed_weight": 1 + heavy, "discard_weight": light}
    split = with_series(with_series(plain, 0, **tables), 1, observation_weight=changed(weight, 2, np.nan))
    return dataclasses.replace(split, fishing_before_spawning=pf, mortality_before_spawning=pm)


def test_they_are_stored_and_written(stock, tmp_path):
    assert_same(stock_from_arrays(*stock_to_arrays(stock)), stock)
    write_tidy(stock, tmp_path / "stock.csv")
    assert_same(read_stock(tmp_path / "stock.csv"), stock)


def test_pooling_ages_keeps_the_landings(stock):
    def landings(fleet):
        return (fleet.composition * fleet.landed_fraction * fleet.landed_weight).sum(axis=1)

    cut = read_stock(stock, plus_group=3, first_year=2002)
    assert_allclose(landings(cut.fleets[0]), landings(stock.fleets[0])[2:])
    assert_equal(cut.fishing_before_spawning[:, :2], stock.fishing_before_spawning[2:, :2])


def test_tables_that_belong_together_are_given_together(stock):
    with pytest.raises(InputError, match="fishing_before_spawning is given, and needs mortality_before_spawning"):
        dataclasses.replace(stock, mortality_before_spawning=None)


def test_a_folder_s_landings_are_filled_in(ices):
    fleet = ices(lf=LANDED).fleets[0]
    assert_equal(fleet.landed_fraction[:, 1], [0.5, 1, 0.7, 0.7])
    assert_equal(fleet.discard_weight, fleet.weight)


def test_a_fault_in_the_landings_costs_only_the_split(ices):
    stock = ices(lf=LANDED.replace("0.7", "700"))
    assert stock.fleets[0].landed_fraction is None
    assert "reaches 700" in " ".join(stock.notes)
