"""Random stocks survive every format, and random damage gives a stock or a clear error and nothing else."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssbias.data.asap.writer import write_asap
from ssbias.data.reading import read_stock
from ssbias.data.stock import SelectivityBlock, Series, Stock
from ssbias.data.summary import describe
from ssbias.data.tidy.writer import stock_to_frame, write_tidy
from ssbias.errors import InputError
from tests.data.samples import ICES_FILES, TIDY, asap_text, assert_same, seeded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NAMES = ["Trawl", "NA", "=SUM(A1)", 'Höst, "north"; 2', "1,5", "2019", "a#b", "鱈"]
WORDS = ["", " ", "\n", "#", "NA", "-1", "0", "0.5", "1e999", "1e300", "99999", "x", ",", ";", '"', "\t", "-23456"]


@st.composite
def stocks(draw, any_stock=False):
    """Stocks that ASAP3 can hold as they are or, with `any_stock`, those that only a tidy table can."""
    years, ages, fleets, indices = (draw(st.integers(*span)) for span in ((2, 5), (2, 4), (1, 2), (0, 3)))
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    names, first_age = draw(st.permutations(NAMES)), draw(st.integers(0, 3)) if any_stock else 1

    first_year = draw(st.integers(1, 2100))

    def amounts(*shape, zeros=0.0):
        return random.lognormal(0, 6, shape) * (random.random(shape) >= zeros)

    def series(number):
        fleet = number < fleets
        missing = random.random(years) < 0.3
        zero = missing & fleet & (random.random(years) < (0.5 if any_stock else 1))  # ASAP3 is given no blanks
        return Series(
            name=names[number],
            total=np.where(missing, np.nan, amounts(years) + 1e-9),
            zero_years=first_year + np.flatnonzero(zero),
            cv=amounts(years) + 1e-9,
            composition=amounts(years, ages, zeros=draw(st.sampled_from([0, 0.4, 1]))),
            sample_size=amounts(years, zeros=0.3),
            weight=amounts(years, ages),
            block=random.integers(fleets, size=years) if fleet else np.full(years, number),
            covered=np.arange(ages) >= (random.integers(ages) if any_stock else 0),
            total_in_weight=(fleet and not any_stock) or draw(st.booleans()),
            composition_in_weight=(any_stock or not fleet) and draw(st.booleans()),
            timing=None if fleet else draw(st.sampled_from([None, 0, 0.25, 0.625])),
            initial_scale=float(amounts()),
        )

    def block():
        form, size = draw(st.sampled_from([("age-specific", ages), ("logistic", 2), ("double-logistic", 4)]))
        return SelectivityBlock(form, random.random(size), np.flatnonzero(random.random(size) < 0.4) + 1)

    return Stock(
        name="random",
        first_year=first_year,
        first_age=first_age,
        natural_mortality=random.random((years, ages)),
        maturity=random.random((years, ages)),
        spawning_weight=amounts(years, ages),
        spawning_fraction=np.broadcast_to(random.random(years if any_stock else 1), years),
        fbar_ages=(first_age, first_age + 1),
        fleets=[series(number) for number in range(fleets)],
        indices=[series(fleets + number) for number in range(indices)],
        selectivity=[block() for _ in range(fleets + indices)],
        initial_numbers=amounts(ages),
    )


@st.composite
def damaged(draw, text):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    for _ in range(draw(st.integers(1, 3))):
        start = random.integers(len(text) + 1)
        text = text[:start] + random.choice(WORDS) + text[start + random.choice([0, 1, 1, 2, 3, 20, 9999]) :]
    return text


@seeded(40)
@given(stock=stocks())
def test_asap_round_trip(tmp_path, stock):
    write_asap(stock, tmp_path / "stock.dat")
    assert_same(read_stock(tmp_path / "stock.dat"), stock)


@seeded(30)
@given(stock=stocks(any_stock=True))
def test_tidy_round_trip(tmp_path, stock):
    write_tidy(stock, tmp_path / "stock.csv")
    assert_same(read_stock(tmp_path / "stock.csv"), stock)
    assert_same(read_stock(stock_to_frame(stock)), stock)


@seeded(30)
@given(stock=stocks(any_stock=True))
def test_any_stock_has_a_nearest_asap_file_with_the_same_totals(tmp_path, stock):
    write_asap(stock, tmp_path / "stock.dat", approximate=True)
    for written, series in zip(read_stock(tmp_path / "stock.dat").series, stock.series, strict=True):
        np.testing.assert_equal(written.total, series.total)


@seeded(200)
@given(text=damaged(asap_text()))
def test_damaged_asap_file(save, text):
    with contextlib.suppress(InputError):
        assert describe(read_stock(save(text)))["ages"] == [1, 3]


@seeded(200)
@given(text=damaged(TIDY))
def test_damaged_tidy_table(save, text):
    with contextlib.suppress(InputError):
        assert describe(read_stock(save(text, "stock.csv")))["series"]


@seeded(200)
@given(data=st.data(), name=st.sampled_from(sorted(ICES_FILES)))
def test_damaged_ices_folder(ices, data, name):
    with contextlib.suppress(InputError):
        assert describe(ices(**{name.removesuffix(".dat"): data.draw(damaged(ICES_FILES[name]))}))["series"]
