import pytest

from ssbias.errors import InputError
from ssbias.variability import fit_ramp, sigma_r

REPORT = """#V3.30.20;_safe
Convergence_Level: 1e-05 is_final_gradient
Y PARAMETERS report:5
Y SPAWN_RECRUIT report:19

PARAMETERS report:5
Num Label Value Active_Cnt Phase Min Max Init Used Status Parm_StDev Gradient
1 SR_sigmaR 0.5 _ -4 0 2 0.5 0.5 NA _ _
2 Early_InitAge_2 0.02 1 2 -5 5 0 0 act 0.5 0 dev
3 Early_InitAge_1 0.01 2 2 -5 5 0 0 act 0.49 0 dev
4 Main_RecrDev_1990 -0.4 3 2 -5 5 0 0 act 0.3 0 dev
5 Main_RecrDev_1991 0 4 2 -5 5 0 0 act 0.3 0 dev
6 Main_RecrDev_1992 0.4 5 2 -5 5 0 0 act 0.3 0 dev
7 Late_RecrDev_1993 0.05 6 2 -5 5 0 0 act 0.45 0 dev
8 ForeRecr_1994 0 7 2 -5 5 0 0 act 0.5 0 dev

SPAWN_RECRUIT report:19  Function: 3  RecDev_method: 2   sum_recdev: 0.03
6.90776 Ln(R0) 1000
1990 1992 main_recdev:start_end
Yr SpawnBio exp_recr with_regime bias_adjusted pred_recr dev biasadjuster era mature_bio mature_num raw_dev
S/Rcurve 500 1000
Virg 500  1000 1000 1000 1000 _ 0 Virg 500 90 0.0
Init 500  1000 1000 1000 1000 _ 0 Init 500 90 0.0
1988 500 1000 1000 1000 1020.2 0.02 0 Init_age 500 90 0.02
1989 500 1000 1000 1000 1010.05 0.01 0 Init_age 500 90 0.01
1990 500  1000 1000 1000 670.32 -0.4 0 Main 500 90 -0.4
1991 200  740.818 740.818 740.818 740.818 0 0 Main 200 40 0
1992 100  548.812 548.812 548.812 818.731 0.4 0 Main 100 20 0.4
1993 100  548.812 548.812 548.812 576.95 0.05 0 Late 100 20 0.05
1994 100  548.812 548.812 548.812 548.812 0 0 Fore 100 20 0

SPAWN_RECR_CURVE report:20
"""


def about_r0(method):
    """The same recruitments, with log(R/R0) as the parameters."""
    text = REPORT.replace("RecDev_method: 2", f"RecDev_method: {method}")
    text = text.replace("_1991 0 ", "_1991 -0.3 ").replace("Main 200 40 0", "Main 200 40 -0.3")
    return text.replace("_1992 0.4 ", "_1992 -0.2 ").replace("Main 100 20 0.4", "Main 100 20 -0.2")


@pytest.fixture
def report(tmp_path):
    def write(text=REPORT):
        (tmp_path / "Report.sso").write_text(text, newline="\r\n")
        return tmp_path / "Report.sso"

    return write


def test_sigma_uses_the_main_years_and_the_ramp_all_but_forecasts(report):
    answer = sigma_r(report())
    assert (answer.sigma_r, answer.warnings) == (pytest.approx(0.5), ())
    assert answer.left_out == {"early": (1988, 1989), "late": (1993,), "forecast": (1994,)}
    assert answer.ramp.maximum == pytest.approx(0.64, abs=1e-4)
    assert fit_ramp(report())[1].index.tolist() == list(range(1988, 1994))
    assert repr(answer).endswith("0.6400 #_max_bias_adj_in_MPD")


def test_initial_ages_may_belong_to_the_main_era(report):
    answer = sigma_r(report(REPORT.replace("Early_InitAge_1", "Main_InitAge_1")))
    assert answer.by_year.index.tolist() == [1989, 1990, 1991, 1992]


@pytest.mark.parametrize("method", [3, 4])
def test_deviations_are_from_the_curve_even_if_the_parameters_are_not(report, method):
    answer = sigma_r(report(about_r0(method)))
    assert answer.by_year["deviation"].tolist() == pytest.approx([-0.4, 0, 0.4])
    assert answer.sigma_r == pytest.approx(0.5)
    assert "standard errors for log(R/R0)" in answer.warnings[0]
    assert fit_ramp(report(about_r0(method)))[1].attrs["warnings"] == answer.warnings


def test_a_report_that_cannot_tell_its_method_says_so(report):
    brief = REPORT.replace("Early_InitAge", "Other").partition("\nSPAWN_RECRUIT")[0] + "\nDERIVED_QUANTITIES\n"
    assert "do_recdev is taken to be 1 or 2" in sigma_r(report(brief)).warnings[0]


def test_a_large_gradient_is_pointed_out(report):
    assert "may not have converged" in sigma_r(report(REPORT.replace("1e-05", "12"))).warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REPORT.replace("act 0.3", "act 0"), "nohess"),
        (REPORT.replace("act 0.3", "act _"), "nohess"),
        (REPORT.replace("-0.4", "-nan(ind)"), "line 11.*not a number"),
        (REPORT[: REPORT.index("7 Late")].replace("Early_InitAge", "Other"), "cut short"),
        (REPORT[: REPORT.index("1990 500")], "dates the deviations"),
        (about_r0(3)[: about_r0(3).index("1992 100")], "in 1992: the row is missing"),
        ("#V3.30.20\nstarter file", "no PARAMETERS"),
    ],
)
def test_unusable_reports_name_the_cause(report, text, message):
    with pytest.raises(InputError, match=message):
        sigma_r(report(text))


@pytest.mark.parametrize(
    ("name", "n", "printed_rmse", "first_se"),
    [("Report.sso", 12, 0.121011, 0.266329), ("Report_3.24.sso", 31, 0.442639, 0.252976)],
)
def test_real_reports_agree_with_their_own_summaries(shared, name, n, printed_rmse, first_se):
    answer = sigma_r(shared / "stocks" / "ss3_simple" / name)
    assert (answer.estimate.method, answer.estimate.n_years, len(answer.left_out["forecast"])) == ("add", n, 10)
    assert answer.estimate.putative_variance == pytest.approx(printed_rmse**2 * n / (n - 1), rel=1e-4)
    assert answer.by_year["se"].iloc[0] == first_se
    assert not answer.ramp.fractions(answer.left_out["forecast"]).any()
