import json
from dataclasses import replace

import numpy as np
import pytest

from ssbias.data.plus_group import with_plus_group
from ssbias.data.reading import read_stock
from ssbias.data.storage import stock_from_arrays, stock_to_arrays
from ssbias.data.summary import describe
from ssbias.errors import InputError
from tests.data.samples import asap_text, assert_same
from tests.stocks import small_stock


def test_all_faults_are_reported_together(asap):
    stock = asap()
    maturity = stock.maturity.copy()
    maturity[2, 1] = 50
    fleet = replace(stock.fleets[0], cv=[0.1, -1, 0.1, 0.1], weight=np.ones((4, 2)))
    with pytest.raises(InputError, match="4 faults") as error:
        replace(stock, maturity=maturity, fleets=[fleet], fbar_ages=(2, 9))
    for part in ("maturity at year 2003, age 2 is 50", "fleet 1 (Trawl): CV at year 2002", "shape (4, 2)", "mean F"):
        assert part in str(error.value)


def test_arrays_are_private_and_read_only(asap):
    mortality = np.full((4, 3), 0.2)
    stock = replace(asap(), natural_mortality=mortality)
    mortality[0, 0] = 9
    assert stock.natural_mortality[0, 0] == 0.2
    with pytest.raises(ValueError, match="read-only"):
        stock.fleets[0].total[0] = 1


def test_display_is_short_and_names_stay_text(asap):
    stock = replace(asap(), name="<b>cod")
    assert repr(stock) == "<Stock '<b>cod': 2001-2004, ages 1-3+, 1 fleet, 2 indices>"
    assert "&lt;b&gt;cod" in stock._repr_html_()


def test_storage_is_lossless_and_versioned(ices):
    meta, arrays = stock_to_arrays(ices())
    assert_same(stock_from_arrays(json.loads(json.dumps(meta, allow_nan=False)), arrays), ices(), ignore=())
    with pytest.raises(InputError, match="newer format, 2"):
        stock_from_arrays(meta | {"format_version": 2}, arrays)
    with pytest.raises(InputError, match="incomplete"):
        stock_from_arrays(meta, {})


def test_the_summary_says_what_is_missing_and_why(asap):
    summary = json.loads(json.dumps(describe(asap()), allow_nan=False))
    assert [(each["totals"], each["compositions"]) for each in summary["series"]] == [(3, 2), (3, 2), (4, 0)]
    assert {
        "fleet 1 (Trawl): no positive total in 2002.",
        "fleet 1 (Trawl): the composition has only one positive age, and is not used, in 2003.",
        "index 1 (Spring): the composition has no sample size, and is not used, in 2004.",
        "index 2 (Höst): no compositions.",
    } <= set(summary["missing"])


def test_a_plus_group_keeps_catch_weight_and_the_catch_s_mature_biomass(save):
    stock = read_stock(save(asap_text()), plus_group=2)
    fleet = stock.fleets[0]
    assert fleet.composition[0].tolist() == [10, 50]
    assert fleet.composition[0] @ fleet.weight[0] == pytest.approx(140)
    assert 50 * stock.maturity[0, 1] * stock.spawning_weight[0, 1] == pytest.approx(20 * 0.5 * 5 + 30 * 6)
    assert (stock.selectivity[0].initial, stock.selectivity[0].fixed) == ((0.2, 1), (2,))
    assert (stock.fbar_ages, stock.initial_numbers.tolist()) == ((2, 2), [300, 300])


@pytest.mark.parametrize("age", [1, 4, 2.5, "2"])
def test_a_plus_group_must_be_one_of_the_older_ages(asap, age):
    with pytest.raises(InputError, match="from 2 to 3"):
        with_plus_group(asap(), age)


def test_a_catch_of_zero_is_told_from_a_negative_one(asap, ices):
    from_asap = asap(catch="10 20 30 140\n0 0 0 0\n0 0 0 -999\n11 21 31 146")
    from_ices = ices(cn="Catch\n1 2\n2001 2004\n0 2\n1\n10 20 30\n0 0 0\n-1 -1 -1\n13 23 33\n")
    for fleet in (*from_asap.fleets, *from_ices.fleets):
        assert np.isnan(fleet.total).tolist() == [False, True, True, False]
        assert fleet.zero_years == (2002,)


def test_early_years_can_be_left_out():
    whole = small_stock()
    late = read_stock(whole, first_year=2004)
    assert late.years.tolist() == list(range(2004, 2024))
    assert late.indices[0].total.tolist() == whole.indices[0].total[4:].tolist()
    assert late.notes == ("The data of 2000-2003 are left out.",)
    with pytest.raises(InputError, match="from 2000 to 2022, not 1999"):
        read_stock(whole, first_year=1999)
