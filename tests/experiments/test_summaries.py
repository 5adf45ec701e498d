import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ssbias.experiments import metrics, risks, summaries
from ssbias.experiments.result import Experiment


def test_the_papers_equations():
    assert metrics.errors(np.log([0.5, 0.8, 2.0])) == pytest.approx(
        {"error": -0.2, "rmsr": np.sqrt((0.25 + 0.04 + 1) / 3), "sspb": -25.0, "mdlq": np.log(0.8)}
    )


def test_aics_are_compared_only_within_their_group():
    rows = pd.DataFrame({"scenario": 0, "replicate": 1, "kept": True, "aic": [10, 13, 51, 50, 2]})
    fits = metrics.with_delta_aic(rows, [[1, 1, 2, 2, 3]])
    assert fits.delta_aic.tolist() == [0, 3, 1, 0, 0]
    choices = summaries.aic_choices(pd.concat([pd.DataFrame({"om_cv": 1, "em_cv": range(5)}), fits], axis=1))
    assert choices.lowest.tolist() == pytest.approx([1, 0, 0, 1, np.nan], nan_ok=True)


def test_intervals_match_the_textbooks():
    assert summaries.median_interval(np.arange(1, 101)) == (50.5, 40, 61)
    assert summaries.median_interval(np.arange(1, 7)) == (3.5, 1, 6)
    assert np.isnan(summaries.median_interval(np.arange(5))[1:]).all()
    wilson = stats.binomtest(7, 20).proportion_ci(method="wilson")
    assert summaries.share_interval(np.arange(20) < 7) == pytest.approx((0.35, *wilson))


def two_choices(**columns):
    """Four replicates of one truth, each fitted without and then with the process correction."""
    design = {"om_process": 0, "om_observation": 0, "em_process": [0, 1] * 4, "em_observation": 0}
    return pd.DataFrame(design | {"replicate": np.repeat([1, 2, 3, 4], 2), "converged": True, "kept": True} | columns)


def test_the_conditional_rate_leaves_out_replicates_whose_self_test_failed():
    rates = summaries.convergence(two_choices(converged=[True, True, True, False, False, False, False, True]))
    assert rates.rate.tolist() == [0.5, 0.5]
    assert rates.conditional.tolist() == [1, 0.5]
    assert summaries.convergence(two_choices(converged=[True] * 6 + [False] * 2)).conditional.tolist() == [1, 1]


def test_aic_shares_ties_and_counts_clear_wins():
    choices = summaries.aic_choices(two_choices(delta_aic=[0, 1e-9, 0, 1, 0, 5, 3, 0]))
    assert choices.lowest.tolist() == [2.5 / 4, 1.5 / 4]
    assert choices.clearly_lowest.tolist() == [0.25, 0.25]


@pytest.mark.parametrize(
    ("error", "spread", "verdict"),
    [(0.3, 0.01, "with -5.0%."), (0.3, 0.9, "Monte Carlo error"), (0.055, 0.01, "equally risky")],
)
def test_risks_take_the_worst_truth_and_admit_doubt(error, spread, verdict):
    medians = {(0, 0): 0.01, (0, 1): error, (1, 0): -0.05, (1, 1): 0.0}
    fits = pd.DataFrame(
        {"om_process": truth, "om_observation": 0, "em_process": choice, "em_observation": 0, "replicate": number}
        | {"converged": True, "kept": True, "ssb_coverage": 0.9 - 0.2 * truth, "recruitment_coverage": 0.9}
        | dict.fromkeys(("ssb_error", "recruitment_error"), median + spread * noise)
        for (truth, choice), median in medians.items()
        for number, noise in enumerate(np.linspace(-1, 1, 21))
    )
    table = risks.risk_table(summaries.summarise(fits), summaries.convergence(fits))
    assert table.ssb_error.tolist() == pytest.approx([-0.05, error])
    assert table.ssb_worst_under.tolist() == ["process on, observation off", "process off, observation off"]
    assert table.ssb_coverage.tolist() == pytest.approx([0.7, 0.7])
    assert verdict in risks.answer(table)


def answer_for(error):
    """`error` gives the median for each setting of the two switches."""
    fits = pd.DataFrame(
        {"om_process": 0, "om_observation": 0, "em_process": process, "em_observation": observation, "em_cv": 0.1}
        | {"replicate": number, "converged": True, "kept": True, "ssb_coverage": 0.9, "recruitment_coverage": 0.9}
        | dict.fromkeys(("ssb_error", "recruitment_error"), error(process, observation) + noise)
        for number, noise in enumerate(np.linspace(-0.1, 0.1, 21))
        for process in (0, 1)
        for observation in (0, 1)
    )
    return Experiment("made up", 0, 21, pd.DataFrame(), fits, pd.DataFrame(), 0.0).answer


def test_a_switch_that_changes_nothing_is_said_to_and_is_not_ranked():
    answer = answer_for(lambda process, observation: 1e-9 * process + 0.3 * observation)
    assert answer.startswith("The process switch changes nothing in any fit's SSB or recruitment. For SSB")
    assert "riskiest choice is [observation on, cv 0.1], with" in answer
    assert "safest is [observation off, cv 0.1], with" in answer


def test_choices_that_cannot_be_told_apart_share_a_rank_or_have_none():
    answer = answer_for(lambda process, observation: 0.3 * process + 0.02 * observation)
    assert "safest is [process off, observation off, cv 0.1] or [process off, observation on, cv 0.1], with" in answer
    assert "changes nothing" not in answer
    answer = answer_for(lambda process, observation: 0.03 * process + 0.02 * observation)
    assert "cannot be told apart" in answer
    assert "safest" not in answer
