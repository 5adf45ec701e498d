"""Advice for several stocks, against models of one stock, plain loops, its own equilibrium, and WHAM."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ssbias
from ssbias.assessment.advice.assumptions import Assumptions
from ssbias.assessment.advice.outlook import Shocks, look_ahead
from ssbias.assessment.advice.past import exploited
from ssbias.assessment.advice.paths import Effort
from ssbias.assessment.advice.points import PointRequest, static_points_in_full
from ssbias.assessment.settings import AssessmentSettings
from ssbias.cli import advice_options
from ssbias.display import pictures_of
from ssbias.engine.compilation import compiled
from ssbias.model.quantities import tables
from tests.regional import Loops, side_by_side, somewhere, two_regions, values_of_one
from tests.stocks import small_stock

pytestmark = pytest.mark.usefixtures("hasty_module")

YEARS = 120
PLAIN = [small_stock(8), small_stock(8, seed=1)]
PLAIN[1] = dataclasses.replace(
    PLAIN[1], natural_mortality=2 * PLAIN[1].natural_mortality, maturity=PLAIN[1].maturity ** 2
)
DATA = side_by_side(*PLAIN, seasons=(0.4, 0.6))
CORRELATED = {"numbers.correlation": "2dar1", "bias_correction.process": True}
OUT_AND_BACK = [
    {"origin": "North", "destination": "South", "stocks": "Stock A", "seasons": [2], "random": "iid_y"},
    {"origin": "South", "destination": "North", "stocks": "Stock A", "seasons": [1]},
]
MOVING = CORRELATED | {"movement": OUT_AND_BACK}


@compiled
def _points(request, joint, fixed, random):
    return static_points_in_full(request, joint, fixed, random)


@compiled
def _path(joint, schedule, horizon, fixed, random, shocks, level):
    state, years = look_ahead(joint, schedule, horizon, fixed, random, shocks)
    effort = Effort(level, np.zeros(len(level), bool))
    return jax.lax.scan(lambda now, year: exploited(joint).step(now, year, effort), state, years)[1]


class Case:
    """A model at arbitrary values."""

    def __init__(self, data, options, values=None, **named):
        self.model = ssbias.read(data, options=options)
        self.values = somewhere(self.model) if values is None else values(self.model)
        for name, value in named.items():
            self.values[self.model.catalogue.find(name)] = value

    def points(self, spr=0.4, convention="wham"):
        """F, SSB, yield and Fbar; then by stock SSB, yield and SPR."""
        schedule = Assumptions().life_history_of(self.model, corrected=True)
        request = PointRequest(schedule, *np.array([spr, convention != "wham", convention == "mean"]))
        return np.exp(_points(request, self.model.joint, *self.model.split(self.values)))

    def path(self, level, years=YEARS, rng=None, **assumed):
        """At a multiple of the recent F."""
        model, assumed = self.model, Assumptions(**assumed)
        horizon = assumed.horizon(model, years)
        shocks = Shocks.none(model.joint, horizon)
        if rng:
            shocks = shocks._replace(numbers=rng.standard_normal(shocks.numbers.shape), are_drawn=np.array(True))
        given = assumed.life_history_of(model, corrected=True), horizon, *model.split(self.values), shocks
        return jax.device_get(_path(model.joint, *given, np.full(len(model.stock.fleets), float(level))))

    def at_f(self, f, **options):
        return self.path(f / self.path(1, **options).total["full_f"][0], **options).total


@pytest.fixture(scope="module")
def moving():
    return Case(DATA, MOVING)


def test_unconnected_stocks_have_the_advice_of_their_own_models():
    whole = Case(DATA, CORRELATED)
    total, by_fleet = whole.path(0.5)
    for at, stock in enumerate(PLAIN):
        alone = Case(stock, CORRELATED, lambda model, at=at: values_of_one(whole.model, whole.values, model, at))
        for name, own in alone.path(0.5).total.items():
            assert_allclose(by_fleet.get(name, total.get(f"stock_{name}"))[:, at], own, err_msg=name)
        for convention in ("wham", "mean", "median"):
            ssb, harvest, spr = whole.points(0.4, convention)[0, 4:].reshape(3, 2)[:, at]
            assert_allclose([ssb, harvest], alone.points(spr, convention)[0, 1:3], err_msg=convention)


def test_a_projection_at_constant_f_settles_at_the_equilibrium(moving):
    for convention, assumed in (("median", {}), ("wham", {"recruitment": "average"})):
        (point,) = moving.points(0.4, convention)
        total = moving.at_f(point[0], **assumed)
        found = [total[name][-1] for name in ("full_f", "ssb", "catch", "fbar", "stock_ssb", "stock_catch")]
        assert_allclose(np.hstack(found), point[:8], err_msg=convention)
    unfished = moving.path(0, **assumed).total
    assert total["ssb"][-1] / unfished["ssb"][-1] == pytest.approx(0.4)
    assert_allclose(total["stock_ssb"][-1] / unfished["stock_ssb"][-1], point[8:])


def test_a_projection_is_that_of_loops_over_seasons():
    moving = Case(DATA, MOVING, rho_year=0.0)
    model, future = moving.model, {"maturity": {"Stock B": 1.0}, "natural_mortality": {"stock 1": {"South": 0.5}}}
    total, by_fleet = moving.path(0.7, recruitment="average", future=future)
    past = jax.device_get(compiled(tables)(model.joint, *model.split(moving.values)))

    def value(name):
        return moving.values[model.catalogue.find(name)]

    fishing = np.exp(value("f")).reshape(2, 1, -1) * past["selectivity"][:2]
    out = np.exp(value("movement[region 1 to region 2]") + value("movement_deviation"))
    share = np.mean(out[-5:] / (1 + out[-5:]))
    back = np.exp(value("movement[region 2 to region 1]").item())
    caught = np.zeros((4, 2))
    for at, stock in enumerate(DATA.structure.stocks):

        def loops(natural, odds, moves=1 - at):
            pulls = moves * np.array([[[0, 0], [back, 0]], [[0, odds], [0, 0]]])
            return Loops(DATA, natural, lambda season, age, year: (pulls[season], []), False)

        natural, numbers = stock.natural_mortality.copy(), past["numbers"][at]
        older = loops(natural, out[-1]).survivors(numbers[..., -1], -1, fishing[..., -1])
        natural[1] = natural[1] if at else 0.5
        own, f = loops(natural, share / (1 - share)), 0.7 * fishing[..., -5:].mean(axis=-1)
        for year in range(4):
            now = np.column_stack([numbers[:, 0].mean(axis=-1), older])
            spawners = own.seen(now, stock.spawning_fraction[-1], -1, f)[stock.home]
            weights = stock.spawning_weight[-1] * (1.0 if at else stock.maturity[-1])
            assert_allclose(total["stock_ssb"][year, at], spawners @ weights)
            caught[year] += own.seen(now, 1, -1, f)[2:4] @ DATA.fleets[0].weight[-1]
            older = own.survivors(now, -1, f)
    assert_allclose(by_fleet["catch"][:4], caught)


@pytest.mark.slow
def test_the_mean_of_a_long_path_is_the_mean_point_though_fish_move_under_lasting_deviations():
    case = Case(DATA, MOVING, rho_year=1.5, rho_age=1.5, sigma_naa=-2.2, sigma_rec=-1.5, movement=0.0)
    (mean,), (median,) = (case.points(0.4, convention) for convention in ("mean", "median"))
    level, rng = mean[0] / case.path(1).total["full_f"][0], np.random.default_rng(0)
    ssb = np.array([case.path(level, rng=rng).total["stock_ssb"][30:].mean(axis=0) for _ in range(400)])
    error = ssb.std(axis=0) / 20
    assert (abs(ssb.mean(axis=0) - mean[4:6]) < 4 * error).all()
    assert (mean[4:6] - median[4:6] > 20 * error).all()


@pytest.mark.slow
@pytest.mark.parametrize("weak", [False, True])
def test_msy_is_the_highest_total_yield_even_if_it_wipes_out_a_stock(weak):
    options = {"movement": OUT_AND_BACK, "recruitment.curve": "beverton-holt"}
    curves = {
        "alpha[stock 1]": -1.2 if weak else 1.0,
        "alpha[stock 2]": 2.0,
        "beta": -6.0,
        "sigma_naa": -9,
        "sigma_rec": -9,
    }
    case = Case(DATA, options, **curves)
    point = case.points()[1]
    below, at, above = (case.at_f(point[0] * factor, years=500) for factor in (0.98, 1, 1.02))
    assert below["catch"][-1] < at["catch"][-1] > above["catch"][-1]
    assert_allclose([*at["stock_ssb"][-1], *at["stock_catch"][-1]], point[4:8], rtol=1e-6, atol=1e-6)
    assert (point[4] < 1e-30) == weak
    assert all(case.at_f(f, years=500)["catch"][-1] < point[2] for f in np.geomspace(0.02, 10, 12))


@pytest.mark.slow
def test_a_projection_from_within_the_data_retraces_stocks_of_different_kinds():
    kinds = {"stocks.Stock B.numbers.random": "none", "stocks.Stock A.mortality.random": "ar1_y"}
    case = Case(DATA, {"movement": OUT_AND_BACK} | kinds, f=-1.5, rho_year_mortality=2.0)
    past = compiled(tables)(case.model.joint, *case.model.split(case.values))
    continued = {"years": 6, "first_year": int(DATA.years[-3]), "continued": ("mortality", "movement")}
    total, by_fleet = case.path(1, **continued)
    assert_allclose(by_fleet["catch"][:3].T, past["predicted_total"][:2, -3:])
    assert_allclose(total["stock_recruitment"][:3].T, past["numbers"][:, :, 0, -3:].sum(axis=1))
    assert_allclose(total["stock_recruitment"][3:, 1], np.exp(np.log(past["numbers"][1, 1, 0, 1:]).mean()))
    averaged = case.path(1, **continued | {"continued": ()}).total["stock_ssb"]
    assert_allclose(total["stock_ssb"][:, 1], averaged[:, 1])
    assert (total["stock_ssb"][3:, 0] != averaged[3:, 0]).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"future": {"maturity": [0, 0, 1, 1, 1]}}, "future.maturity must say whose it is"),
        ({"future": {"maturity": {"Stock C": 1}}}, "there is no stock 'Stock C'"),
        ({"future": {"natural_mortality": {"all": {"West": 1}}}}, "there is no region 'West'"),
        ({"continued": "movement"}, "movement follows no random process"),
    ],
)
def test_a_bad_assumption_is_named(settings, message):
    with pytest.raises(ssbias.InputError, match=message):
        AssessmentSettings(**settings).check(ssbias.read(two_regions()))


def test_the_command_line_gives_a_future_by_stock():
    given = ["maturity[stock 1]=0,1", "maturity[South]=1", "maturity[stock 1]=1,1"]
    assert advice_options.assumptions(None, None, given, None)["future"] == {
        "maturity": {"stock 1": [[0, 1], [1, 1]], "South": 1}
    }
    with pytest.raises(ssbias.InputError, match="both for all and for some"):
        advice_options.assumptions(None, None, [*given, "maturity=1"], None)


@pytest.fixture(scope="module")
def fit(shared):
    return ssbias.fit(shared / "peers" / "regions_movement.rds")


def test_points_and_a_bridge_year_are_whams(fit):
    """WHAM 2.1.0.9009's report at its estimates, with do_SPR_BRPs and with prepare_projection."""
    points = ssbias.reference_points(fit)
    static, annual = points.static.sel(basis="spr40"), points.annual.sel(basis="spr40", year=[1989, 2021])
    path = ssbias.project(fit, 3, targets=[{"catch": 9000}, {"f_spr": 0.75}], reference=points).plug_in
    pairs = [
        ([static[name] for name in ("f", "fbar", "ssb", "yield")], [1.166418, 1.049056, 12305.21, 4041.390]),
        ([static["stock_ssb"], static["stock_spr"]], [[5409.341, 6895.870], [0.4316089, 0.3782692]]),
        (annual["f"], [0.6072335, 1.266365]),
        (annual["stock_ssb"], [[8279.484, 7118.531], [5056.846, 5891.171]]),
        (points.status["stock_ssb"][0, -1], [15976.20 / 5409.341, 5569.933 / 6895.870]),
        (path["full_f"], [1.806173, 0.8748132, 0.8748132]),
        (path["stock_ssb"], [[12684.45, 5164.245], [9283.174, 5077.646], [7508.263, 5726.284]]),
        (
            path["catch_by_fleet"][::2],
            [[2096.806, 4037.104, 731.7447, 2134.345], [595.7426, 1250.726, 381.6465, 1185.469]],
        ),
    ]
    for ours, whams in pairs:
        assert_allclose(ours, whams, rtol=1e-4)
    assert points.stocks["stock_2"].kobe.loc["spr40", "SSB below, F above"] > 0.95
    assert {"status by stock", "annual by stock"} <= set(pictures_of(points))


def test_vague_movement_does_not_make_paths_start_less_certain_than_the_fit(fit):
    last = fit.series.isel(year=-1)
    projection = ssbias.project(fit, 3, targets={"f_last": 1}, first_year=2021)
    ssb = np.log(projection.paths["stock_ssb"].isel(year=0))
    assert (ssb.std("path") < last["stock_ssb_log_se"]).all()
    assert_allclose(np.exp(ssb.mean("path")), last["stock_ssb"], rtol=0.1)
    assert_allclose(projection.plug_in["stock_ssb"][0], last["stock_ssb"])
    assert "hold movement" in projection.problems[0]


def test_without_noise_ices_points_are_the_equilibrium_of_the_total(fit):
    found = ssbias.ices_points(fit, blim=100, paths=1, years=100, noise=0)  # below any SSB, so recruits are constant
    points = ssbias.reference_points(fit, recruitment="geometric", recruitment_years=(1990, 2021))
    ssb = found.curves["ssb"].sel(quantile=0.5, fbar=slice(2))
    spr = points.curves["spr"].interp(f=np.maximum(ssb["fbar"] * found.full_f_per_fbar, 1e-12), method="cubic")
    assert_allclose(ssb, spr * points.static["ssb"].item() / 0.4, rtol=1e-4)
    assert ssb.size > 2
