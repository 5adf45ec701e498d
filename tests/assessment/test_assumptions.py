"""What may be assumed of the years to come, in projections and reference points alike."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ssbias
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.one_stock import OneStock
from ssbias.assessment.advice.outlook import Shocks, look_ahead
from ssbias.assessment.advice.paths import Outlook, follow
from ssbias.assessment.advice.points import static_points
from ssbias.assessment.advice.reference_points import point_request
from ssbias.assessment.advice.rules import HarvestRule
from ssbias.assessment.advice.targets import Aim, as_harvest
from ssbias.errors import InputError

CHOSEN = {"recruitment_years": (2000, 2018)}


def test_any_mix_of_targets_and_assumptions_runs_on_one_program(fit, programs_made):
    ssbias.project(fit, f_spr=1)
    with programs_made() as made:
        mixed = ssbias.project(fit, targets=[{"catch": 3000}, {"rule": "sloped"}, {"f_spr": 0.75}], paths=7, rho=0.1)
        ssbias.project(fit, recruitment="resample", future={"natural_mortality": 0.3}, **CHOSEN)
    assert made == []
    assert mixed.title == "Catch = 3,000, then Sloped rule, then 0.75 × F at 40% SPR"
    assert mixed.met["plug_in"].all()


def test_chosen_recruits_are_the_same_in_points_and_projections(fit):
    recruits, default = fit.series["recruitment"], ssbias.reference_points(fit).static["ssb"].item()
    chosen = recruits.sel(year=slice(2000, 2018))
    for method, level in (("average", chosen.mean()), ("geometric", np.exp(np.log(chosen).mean()))):
        points = ssbias.reference_points(fit, recruitment=method, **CHOSEN)
        assert points.static["ssb"].item() == pytest.approx(default * (level / recruits.mean()).item())
        projection = ssbias.project(fit, 150, f_spr=1, recruitment=method, paths=1, **CHOSEN)
        np.testing.assert_allclose(projection.plug_in["recruitment"], level.item())
        assert projection.plug_in["ssb"][-1] == pytest.approx(points.static["ssb"].item())


def test_a_projection_says_if_its_recruits_are_not_those_of_its_reference(fit):
    reference = ssbias.reference_points(fit, **CHOSEN)
    assert "recruits of 2000-2018" in ssbias.project(fit, f_spr=1, reference=reference, paths=1).problems[0]
    assert not ssbias.project(fit, f_spr=1, reference=reference, paths=1, **CHOSEN).problems


def test_recruitment_years_may_be_taken_from_a_result(fit):
    chosen = Assumptions(recruitment_years=fit.series["year"][-5:]).recruited(fit.model)
    assert fit.model.stock.years[chosen].tolist() == list(range(2020, 2025))


def test_a_percentage_in_place_of_a_multiple_is_pointed_out(fit):
    assert "not percentages" in ssbias.project(fit, targets={"f_spr": 75}, paths=1).problems[0]


def test_the_first_year_has_no_f_before_it_but_the_last_known(fit):
    path = ssbias.project(fit, 3, targets={"f_previous": 1}, paths=1)
    assert path.title == "F as in 2024, then F as in the year before"


def test_resampled_recruits_are_those_of_the_chosen_years_in_equal_shares(fit):
    years = [1990, 2003, 2010]
    paths = ssbias.project(fit, 150, recruitment="resample", recruitment_years=years, paths=3).paths["recruitment"]
    for path in paths.to_numpy():
        values, counts = np.unique(path.round(4), return_counts=True)
        assert len(values) == 3
        assert counts.min() > 30  # 3.5 sd below 50
    averaged = ssbias.project(fit, **CHOSEN)
    assert averaged.paths["recruitment"].mean() == pytest.approx(averaged.plug_in["recruitment"][0].item(), rel=0.06)


def test_future_biology_enters_the_years_that_it_is_given_for(fit):
    weight, plain = fit.model.stock.spawning_weight[-1], ssbias.project(fit, f=0.2).plug_in
    future = {"spawning_weight": [weight, 2 * weight], "catch_weight": 3 * weight}
    ratios = ssbias.project(fit, f=0.2, future=future).plug_in / plain
    np.testing.assert_allclose([ratios["ssb"], ratios["catch"]], [[1, 2, 2], [3, 3, 3]])
    points, usual = (ssbias.reference_points(fit, future=each).static for each in (future, None))
    assert [(points / usual)[name].item() for name in ("f", "ssb", "yield")] == pytest.approx([1, 2, 3])


def test_f_at_spr_follows_future_mortality(fit):
    future = {"natural_mortality": 0.4}
    f = ssbias.reference_points(fit, future=future).static["f"].item()
    assert f > 1.3 * ssbias.reference_points(fit).static["f"].item()
    np.testing.assert_allclose(ssbias.project(fit, f_spr=1, future=future).plug_in["full_f"], f)


def test_mohns_rho_divides_the_numbers_that_the_fit_leaves(fit):
    recruits_only = ssbias.project(fit, f=0.2, rho=1e12).plug_in
    plain, adjusted = (ssbias.project(fit, f=0.2, rho=rho).plug_in - recruits_only for rho in (None, 0.25))
    np.testing.assert_allclose(adjusted["ssb"], plain["ssb"] / 1.25)
    last = ssbias.project(fit, rho={"ssb": 0, "fbar": -0.2}).plug_in["fbar"]
    np.testing.assert_allclose(last, fit.series["fbar"][-1].item() / 0.8)


@pytest.mark.slow
def test_a_projection_from_within_the_data_retraces_the_fit_under_its_f(fit):
    own = fit.series.sel(year=[2023, 2024])
    targets = [{"fbar": f} for f in own["fbar"].to_numpy()]
    early = ssbias.project(fit, targets=[*targets, {"f": 0.1}], first_year=2023).plug_in
    np.testing.assert_allclose(early["ssb"], [*own["ssb"], ssbias.project(fit, f=0.1).plug_in["ssb"][0]])


@pytest.mark.slow
def test_the_core_gives_advice_inside_a_scan_and_never_looks_past_the_last_year(fit):
    model, assumed = fit.model, Assumptions()
    request, horizon = point_request(fit, 40, "wham", assumed), assumed.horizon(model, 2)

    def advise(fixed, random, last):
        joint = model.joint.until(last)
        f, ssb, *_ = jnp.exp(static_points(request, joint, fixed, random)[0])
        state, years = look_ahead(joint, request.schedule, horizon, fixed, random, Shocks.none(joint, horizon))
        aims = [Aim("catch", HarvestRule.constant(3000.0)), Aim("full_f", HarvestRule.sloped(f, ssb, ssb / 4))]
        return follow(Outlook(OneStock.of(joint), state, years), as_harvest(aims, 1))[0].total["catch"][1]

    spoilt = fit.values + 0.5 * model.catalogue.select(year=[2022, 2023, 2024])
    by_year = jax.vmap(lambda *effects: jax.lax.map(lambda last: advise(*effects, last), np.array([46, 47, 49])))
    own, other = np.asarray(jax.jit(by_year)(*model.split(np.array([fit.values, spoilt]))))
    assert own[2] == pytest.approx(
        ssbias.project(fit, 3, targets=[{"catch": 3000}, {"rule": "sloped"}]).plug_in["catch"].values[1]
    )
    assert own[0] == pytest.approx(other[0], rel=1e-10)
    assert own[1] != pytest.approx(other[1], rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"recruitment_years": (1950, 2000)}, "the data run from 1975 to 2024"),
        ({"recruitment_years": (2018, 2000)}, "the earlier year must come first"),
        ({"recruitment_years": [(2000, 2005), 2010]}, "a first and a last year"),
        ({"targets": []}, "targets is empty"),
        ({"recruitment_years": 2000}, "a first and a last year"),
        ({"recruitment": "resampled"}, "Did you mean 'resample'"),
        ({"future": {"maturity": [0, 1]}}, "each of the 8 ages"),
        ({"future": {"maturity": 50}}, "from 0 to 1"),
        ({"future": {"weight": 1}}, "future has no 'weight'"),
        ({"continued": "selectivity"}, "no random process"),
        ({"first_year": 2030}, "first_year must be"),
        ({"rho": -1}, "above -1"),
        ({"targets": [{"f": 1}] * 3, "years": 2}, "3 targets for 2 years"),
        ({"targets": [{"landings": 1}]}, "split the catch"),
        ({"targets": [9000]}, "one for each year"),
        ({"targets": [{"rule": "ices"}]}, "needs Fmsy. Give points"),
        ({"points": {"blim": 9, "MSY Btrigger": 8}}, "cannot be above MSY Btrigger"),
    ],
)
def test_a_bad_assumption_is_named(fit, arguments, message):
    with pytest.raises(InputError, match=message):
        ssbias.project(fit, **arguments)
