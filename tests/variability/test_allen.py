import numpy as np
import pandas as pd
import pytest

from ssbias.errors import InputError
from ssbias.experiments.papers.horwood_population import AGES, StablePopulation, linear_selection
from ssbias.variability import allen_rates
from ssbias.variability.allen import rate

USUAL = linear_selection(10)


def table(catch):
    return pd.DataFrame(catch, pd.RangeIndex(2000, 2000 + len(catch), name="year"), AGES)


@pytest.mark.parametrize("growth", [0.95, 1, 1.1])
@pytest.mark.parametrize("k", [10, 14])
def test_the_rate_is_true_whatever_the_growth_or_effort(growth, k):
    population = StablePopulation([USUAL] * 2, fishing=[0.05, 0.2], growth=growth)
    assert rate(*population.catch(), k) == pytest.approx(1 - np.exp(-0.1) / growth)
    assert population.true_rates() == pytest.approx([1 - np.exp(-0.1) / growth])


def test_long_and_wide_tables_agree_and_gaps_are_counted():
    wide = table(StablePopulation([USUAL] * 5).catch().round()).drop(2002)
    long = wide.rename_axis(columns="age").stack().rename("catch").reset_index()
    named = wide.add_prefix("Age ").rename(columns={"Age 21": "21+"})
    for source in (long, named, wide.rename(columns=float)):
        result = allen_rates(source, 10, mortality=0.05)
        assert result.by_year["net_rate"].to_dict() == pytest.approx({2001: 0.046, 2004: 0.046}, abs=0.002)
        assert result.left_out == {"missing": (2002,)}


def test_ages_may_start_anywhere_and_recruitment_may_be_knife_edged():
    catch = table(StablePopulation([linear_selection(6, span=1)] * 2).catch()).loc[:, 6:]
    assert allen_rates(catch, 6).by_year["rate"].item() == pytest.approx(1 - np.exp(-0.1))


def test_shares_have_standard_errors_only_with_a_sample_size():
    catch = table(StablePopulation([USUAL] * 2).catch())
    assert allen_rates(catch, 10).by_year["se"].isna().all()
    few, many = (allen_rates(catch, 10, sample_size=n).by_year["se"].item() for n in (100, 400))
    assert few == pytest.approx(2 * many)


@pytest.mark.parametrize(("moved", "least", "most"), [(10, 0, 2), (8, 48, 50)])
def test_the_selection_warning_tells_movement_from_sampling_error(moved, least, most):
    samples = StablePopulation([USUAL, USUAL, linear_selection(moved), USUAL, USUAL]).sample(50)
    assert least <= sum(bool(allen_rates(table(catch), 10).warnings) for catch in samples) <= most


def test_the_warning_names_only_the_years_that_a_move_touches():
    catch = StablePopulation([USUAL, USUAL, linear_selection(8), USUAL, USUAL, USUAL]).catch()
    assert "move in 2002-2003." in allen_rates(table(catch), 10, sample_size=2000).warnings[0]


def test_strong_cohorts_and_changing_effort_are_not_taken_for_selection():
    catch = StablePopulation([USUAL] * 6, fishing=[0.05, 0.1, 0.02, 0.15, 0.05, 0.05]).catch()
    catch[np.arange(6), 3 + np.arange(6)] *= 8
    assert allen_rates(table(catch), 10, sample_size=1e5).warnings == ()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda catch: catch.drop(columns=7), "consecutive ages"),
        (lambda catch: catch.rename(columns={21: ">20"}), "not an age"),
        (lambda catch: catch.loc[:, :10], "must be from 1 to 9"),
        (lambda catch: -catch, "negative"),
        (lambda catch: catch.iloc[:1], "two consecutive years"),
    ],
)
def test_bad_tables_name_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        allen_rates(change(table(StablePopulation([USUAL] * 2).catch())), 10)
