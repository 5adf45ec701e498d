import dataclasses

import numpy as np
import pytest

from ssbias.data.reading import read_stock
from ssbias.data.slips import slips
from ssbias.data.summary import describe
from tests.stocks import changed, small_stock, with_series

STOCK = small_stock()
FLEET, SURVEY = STOCK.series


def biology(**changes):
    return dataclasses.replace(STOCK, **changes)


@pytest.mark.parametrize(
    ("stock", "doubt"),
    [
        (with_series(STOCK, 0, cv=np.full(24, 10)), "fleet 1 (fleet), the CV is 10 in 2000-2023"),
        (with_series(STOCK, 1, cv=changed(SURVEY.cv, [3, 4], [25, 5])), "the CV is 5 to 25 in 2003-2004"),
        (biology(natural_mortality=changed(STOCK.natural_mortality, (2, 1), 999)), "mortality is 999 in 2002"),
        (biology(natural_mortality=100 * STOCK.natural_mortality), "mortality is 20 in 2000-2023"),
        (biology(natural_mortality=0 * STOCK.natural_mortality), "mortality is 0 at every age"),
        (biology(spawning_weight=changed(STOCK.spawning_weight, (5, 4), 999)), "spawning weight is 999 in 2005"),
        (biology(spawning_weight=changed(STOCK.spawning_weight, 5, 1e-3)), "spawning weight is 0.001 in 2005"),
        (with_series(STOCK, 0, weight=1000 * FLEET.weight), "1e+03 times the spawning weight"),
        (with_series(STOCK, 0, weight=changed(FLEET.weight, 23, 1000 * FLEET.weight[0])), "is 300 to 2500 in 2023"),
        (with_series(STOCK, 0, total=FLEET.total * np.where(STOCK.years < 2010, 1, 1000)), "before, in 2010"),
        (with_series(STOCK, 1, total=changed(SURVEY.total, 7, 9999)), "the total is 9999 in 2007"),
        (with_series(STOCK, 1, sample_size=np.full(24, 0.2)), "less than one fish"),
        (with_series(STOCK, 1, sample_size=np.full(24, 25000)), "the sample size is 25000"),
    ],
)
def test_a_slip_is_questioned_once(stock, doubt):
    (caution,) = describe(stock)["cautions"]
    assert doubt in caution


@pytest.mark.parametrize(
    "stock",
    [
        STOCK,
        with_series(STOCK, 1, total=changed(SURVEY.total, 3, np.nan), cv=changed(SURVEY.cv, 3, 999)),
        with_series(STOCK, 1, weight=1000 * SURVEY.weight),  # of an index in numbers
        with_series(STOCK, 0, total=changed(FLEET.total, [3, 4], [999, 1500])),
        biology(spawning_weight=changed(STOCK.spawning_weight, (5, 0), 1e-3)),
    ],
)
def test_unused_and_ordinary_values_are_left_alone(stock):
    assert slips(stock) == []


def test_no_published_stock_is_questioned(shared):
    paths = [path for path in (shared / "stocks").rglob("*.dat") if path.parent.name in ("stocks", "hard")]
    paths = [path for path in paths if "asap4" not in path.name] + [shared / "stocks" / "north_sea_cod_ices"]
    assert len(paths) > 10
    assert [doubt for path in paths for doubt in slips(read_stock(path))] == []
