import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from ssbias.data.asap.writer import write_asap
from ssbias.data.reading import read_stock
from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.data.summary import describe
from ssbias.data.tidy.writer import write_tidy
from ssbias.errors import InputError
from tests.data.samples import TIDY, assert_same

BY_YEAR_AND_AGE = [(year, age) for year in (2001, 2002, 2003) for age in (1, 2, 3)]
TWO_STOCKS = """quantity,series,year,age,value,unit,stock,region,season
home,,,,1,,Northern,North,
home,,,,1,,Southern,South,2
season_length,,,,0.75,,,,2
season_length,,,,0.25,,,,1
natural_mortality,,,,0.2,,,,
natural_mortality,,,,0.3,,,South,
natural_mortality,,,3,0.5,,Southern,,
maturity,,,,1,,,,
maturity,,,1,0.1,,Southern,,
spawning_weight,,,,2,,Northern,,
spawning_weight,,,,3,,Southern,,
spawning_fraction,,,,0.25,,,,
weight,Trawl,,,1,,,North,
weight,Lines,,,1,,,South,
active,Lines,,,1,,,,2
index,Spring,2002,,8,numbers,,South,
timing,Spring,,,0.1,,,,
""" + "".join(
    f"catch_at_age,{fleet},{year},{age},{10 * age},numbers,,,\n"
    for fleet in ("Trawl", "Lines")
    for year, age in BY_YEAR_AND_AGE
)


@pytest.fixture
def stock(save):
    return read_stock(save(TWO_STOCKS, "bass.csv"))


def test_blank_places_stand_for_all_and_no_stock_stands_for_the_rest(stock):
    northern, southern = stock.structure.stocks
    assert (stock.structure.regions, stock.structure.seasons) == (("North", "South"), (0.25, 0.75))
    assert_equal(northern.natural_mortality[:, 0], [[0.2, 0.2, 0.2], [0.3, 0.3, 0.3]])
    assert_equal(southern.natural_mortality[:, 0], [[0.2, 0.2, 0.5], [0.3, 0.3, 0.5]])
    assert_equal([own.maturity[0, 0] for own in stock.biologies], [1, 0.1])
    assert [(own.home, own.spawning_season) for own in stock.structure.stocks] == [(0, None), (1, 1)]
    assert [(each.region, each.seasons) for each in stock.series] == [(0, None), (1, (1,)), (1, None)]
    assert np.isnan([stock.maturity, stock.natural_mortality, stock.spawning_weight]).all()
    assert "Region 2 (South) has the spawners of stock 2 (Southern), fleet 2, index 1." in describe(stock)["notes"]


def test_it_survives_the_tidy_table_and_a_saved_fit(stock, tmp_path):
    write_tidy(stock, tmp_path / "again.csv")
    assert_same(read_stock(tmp_path / "again.csv"), stock)
    assert_same(stock_from_arrays(*stock_to_arrays(stock)), stock)
    with pytest.raises(InputError, match="ASAP3 cannot hold the 2 stocks"):
        write_asap(stock, tmp_path / "bass.dat", approximate=True)


def test_each_stock_is_pooled_and_shortened(stock):
    northern, southern = read_stock(stock, plus_group=2, first_year=2002).structure.stocks
    assert northern.natural_mortality.shape == (2, 2, 2)
    assert_allclose(southern.natural_mortality[:, 0, 1], [0.4 * 0.2 + 0.6 * 0.5, 0.4 * 0.3 + 0.6 * 0.5])


def test_a_column_of_regions_alone_is_still_only_a_remark(save):
    stock = read_stock(save(TIDY.replace("\n", ",region\n"), "cod.csv"))
    assert (stock.structure, "These columns are ignored: region." in stock.notes) == (None, True)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("maturity,,,2,1,,Suthern,,", "Did you mean 'Southern'|Choose from"),
        ("maturity,,,2,1,,,North,", "maturity takes no region"),
        ("cv,Trawl,,,0.1,,,South,", "cannot be in two regions"),
        ("cv,Trawl,,,0.1,,,north,", "also spelt 'North'"),
        ("index,Autumn,2002,,8,numbers,,,", "'Autumn' needs a region"),
        ("index,Autumn,2002,,8,weight,,North,", "needs rows of weight"),
        ("active,Trawl,,,1,,,,3", "a number from 1 to 2"),
        ("active,Spring,,,1,,,,2", "comes before season 2"),
        ("season_length,,,,0.5,,,,3", "add up to 1"),
        ("season_length,,,,0.5,,,,2", "expected the length of season 3"),
        ("home,,,,1,,Southern,North,", "one row of `home`"),
        ("home,,,,1,,Eastern,North,", r"stock 3 \(Eastern\): spawning weight at year 2001, age 1 is missing"),
    ],
)
def test_faults_name_their_cause(save, row, message):
    with pytest.raises(InputError, match=message):
        read_stock(save(f"{TWO_STOCKS}{row}\n", "bass.csv"))


def test_a_series_cannot_have_a_region_that_its_stock_lacks(save):
    stock = read_stock(save(TIDY, "cod.csv"))
    with pytest.raises(InputError, match="it is in region 2, but there are 1"):
        dataclasses.replace(stock, fleets=(dataclasses.replace(stock.fleets[0], region=1),))
