"""F as a random walk and lognormal observations, against SciPy and plain loops."""

import dataclasses

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ssbias
from ssbias.data.at_age import observed_numbers
from ssbias.errors import InputError
from tests.stocks import MATURITY, WEIGHT, M, changed, small_stock, with_series

pytestmark = pytest.mark.usefixtures("hasty_module")

YEARS = 7
WALK = {"process": "random-walk", "fleet": [{"states": [1, 2, 3, "4+"], "sigma": [1, "2-5"]}]}
AT_AGE = [
    {
        "series": "fleet 1",
        "sigma": [1, "2-5"],
        "correlation": "ar1",
        "rho": [1, "2-4"],
        "catch_scale": [{"years": [2002, 2003], "ages": "2+"}],
        "extra_error": [{"years": [2005]}],
    },
    {
        "series": "index 1",
        "q": [1, "2-4"],
        "q_power": [1],
        "variance_power": ["1-4"],
        "correlation": "unstructured",
        "plus_group": True,
    },
]
OPTIONS = {
    "recruitment.curve": "random-walk",
    "numbers": {"first_year": "diffuse", "corrected": ["mean", "mode"]},
    "bias_correction": {"process": True, "observation": True},
    "fishing": WALK,
    "observation": {"at_age": AT_AGE, "aggregate": [{"series": "index 2", "weights": "variance"}]},
}


def sam_stock():
    """A catch that lacks an age in one year, a survey of ages 1-4 that lacks another, and an index of SSB."""
    stock = small_stock(years=YEARS)
    fleet, survey = stock.series
    unknown, shape = np.full(YEARS, np.nan), fleet.weight.shape
    eggs = dataclasses.replace(
        survey, name="eggs", composition=np.zeros(shape), observation_weight=np.full(shape, 0.09), block=[2] * YEARS
    )
    stock = dataclasses.replace(
        stock,
        indices=(survey, eggs),
        selectivity=stock.selectivity[:1] * 3,
        fishing_before_spawning=np.broadcast_to(np.arange(5) / 10, shape),
        mortality_before_spawning=np.full(shape, 0.6),
    )
    weights = changed(np.full(shape, np.nan), 1, 4.0)
    stock = with_series(stock, 0, total=unknown, composition=changed(fleet.composition, (3, 1), 0))
    stock = with_series(stock, 0, observation_weight=weights)
    return with_series(
        stock, 1, total=unknown, composition=changed(survey.composition, (4, 0), 0), covered=[1, 1, 1, 1, 0]
    )


@pytest.fixture(scope="module")
def point():
    """A model, values on the scales of estimation, the same by label on the natural scale, and the terms."""
    model = ssbias.read(sam_stock(), options=OPTIONS)
    catalogue = model.catalogue
    elements = catalogue.start + np.random.default_rng(1).normal(0, 0.3, len(catalogue.start))
    elements[np.isin(catalogue.families, ["numbers", "first_year_numbers"])] += 6
    values = model.joint.layout.unpack(*model.split(elements))
    terms = jax.jit(lambda joint: joint.process_nll(values) | joint.observation_nll(values))(model.joint)
    return model, values, dict(zip(catalogue.labels, catalogue.natural(elements), strict=True)), terms


def population(values):
    numbers = np.exp(np.column_stack([values["first_year_numbers"], values["numbers"]]))
    return numbers, np.exp(values["f_at_age"])[[0, 1, 2, 3, 3]]


def normal_nll(observed, mean, sd, correlation):
    """Of the ages that have a positive observation, with the observation correction."""
    seen = observed > 0
    covariance = (np.outer(sd, sd) * correlation)[np.ix_(seen, seen)]
    return -stats.multivariate_normal((np.log(mean) - sd**2 / 2)[seen], covariance).logpdf(np.log(observed[seen]))


def catch_errors(named):
    sd = np.array([named["sigma_obs[fleet 1, age 1]"], *[named["sigma_obs[fleet 1, ages 2-5]"]] * 4])
    place = np.cumsum(np.log([1, named["rho_obs[fleet 1, age 1]"], *[named["rho_obs[fleet 1, ages 2-4]"]] * 3]))
    return sd, np.exp(-np.abs(place[:, None] - place))


@pytest.mark.parametrize("correlation", ["ar1", "equal", "independent"])
def test_steps_in_f_have_their_covariance_in_the_density_and_in_years_to_come(point, correlation):
    _, values, named, _ = point
    walk = point[0].with_options({"fishing.fleet.1.correlation": correlation}).joint.fleets
    apart, rho = np.abs(np.arange(4)[:, None] - np.arange(4)), named["rho_f[fleet 1]"] * (correlation != "independent")
    sd = np.array([named["sigma_f[fleet 1, age 1]"], *[named["sigma_f[fleet 1, ages 2-5]"]] * 3])
    covariance = np.outer(sd, sd) * rho ** (apart > 0 if correlation == "equal" else apart)
    nll, future = jax.jit(lambda: (walk.nll(values), walk.onward(values, np.eye(4))))()
    assert_allclose(nll, -stats.multivariate_normal(cov=covariance).logpdf(np.diff(values["f_at_age"]).T).sum())
    root = np.diff(future[0, :4], prepend=values["f_at_age"][:, -1:])
    assert_allclose(root @ root.T, covariance, atol=1e-12)


def test_recruits_follow_last_year_s_as_a_mean_and_survivors_are_modes(point):
    _, values, named, terms = point
    numbers, f = population(values)
    left = (numbers * np.exp(-M - f))[:, :-1]
    expected = np.log([numbers[0, :-1], *left[:3], left[3] + left[4]])
    sd = np.array([named["sigma_rec"], *[named["sigma_naa"]] * 4])[:, None]
    centre = expected + np.array([-0.5, 1, 1, 1, 1])[:, None] * sd**2
    assert_allclose(terms["numbers"], -stats.norm(centre, sd).logpdf(np.log(numbers[:, 1:])).sum())


def test_catches_are_scaled_weighted_and_correlated_across_a_missing_age(point):
    model, values, named, terms = point
    (numbers, f), (sd, correlation) = population(values), catch_errors(named)
    catch = numbers * f / (f + M) * -np.expm1(-f - M)
    catch[1:, 2:4] /= named["catch_scale[fleet 1, ages 2-5, 2002-2003]"]
    factors = [1, 0.5, 1, 1, 1, named["extra_error[fleet 1, 2005]"], 1]
    by_year = zip(model.stock.fleets[0].composition, catch.T, factors, strict=True)
    assert_allclose(
        terms["numbers at age"][0], [normal_nll(seen, mean, k * sd, correlation) for seen, mean, k in by_year]
    )


def test_a_survey_has_a_plus_group_a_power_and_a_variance_that_follows_its_mean(point):
    model, values, named, terms = point
    numbers, f = population(values)
    alive = numbers * np.exp(-(f + M) / 2)
    young = named["q[index 1, age 1]"] * alive[0] ** named["q_power[index 1, age 1]"]
    index = np.vstack([young, named["q[index 1, ages 2-4]"] * np.array([alive[1], alive[2], alive[3] + alive[4]])])
    variance = named["sigma_obs[index 1]"] * index ** (1 + named["variance_power[index 1]"])
    lower = np.eye(4)
    for row, column in zip(*np.tril_indices(4, -1), strict=True):
        lower[row, column] = named[f"cholesky_obs[index 1, age {row + 1}, with age {column + 1}]"]
    lower /= np.linalg.norm(lower, axis=1, keepdims=True)
    by_year = zip(model.stock.indices[0].composition[:, :4], index.T, np.log1p(variance / index**2).T, strict=True)
    expected = [normal_nll(seen, mean, np.sqrt(own), lower @ lower.T) for seen, mean, own in by_year]
    assert_allclose(terms["numbers at age"][1], expected)


def test_an_index_of_ssb_has_f_and_m_before_spawning_by_age(point):
    model, values, named, terms = point
    numbers, f = population(values)
    ssb = (WEIGHT * MATURITY) @ (numbers * np.exp(-np.arange(5)[:, None] / 10 * f - 0.6 * M))
    density = stats.norm(np.log(named["q[index 2]"] * ssb) - 0.09 / 2, 0.3)
    assert_allclose(terms["aggregates"][0], -density.logpdf(np.log(model.stock.indices[1].total)))
    assert "sigma_obs[index 2]" not in named


def test_drawn_catches_have_the_covariance_of_the_density(point):
    model, values, named, _ = point
    keys, (sd, correlation) = jax.random.split(jax.random.key(0), 4000), catch_errors(named)
    drawn = jax.jit(jax.vmap(lambda key: model.joint.draw_observations(key, values).observations[1].observed))(keys)
    seen = [0, 2, 3, 4]  # in the year that lacks an age
    assert_allclose(np.corrcoef(drawn[:, 0, seen, 3].T), correlation[np.ix_(seen, seen)], atol=0.06)
    assert_allclose(drawn[:, 0, seen, 3].std(axis=0), sd[seen], rtol=0.05)


def test_numbers_at_age_come_from_shares_only_where_there_is_a_total():
    stock = small_stock(years=YEARS)
    survey = stock.indices[0]
    shares = survey.composition / survey.composition.sum(axis=1, keepdims=True)
    numbers = observed_numbers(with_series(stock, 1, composition=shares, total=changed(survey.total, 2, np.nan)), 1)
    assert_allclose(numbers.sum(axis=1), changed(survey.total, 2, 0))
    with pytest.raises(InputError, match="proportions at age and no totals"):
        observed_numbers(with_series(stock, 1, composition=shares, total=np.full(YEARS, np.nan)), 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observation.at_age.2.q": [1, "3-4"]}, r"at_age\.2\.q leaves out age 2"),
        ({"observation.at_age.2.q": ["1-2", "2-4"]}, "age 2 in two groups"),
        ({"observation.at_age.2.q": ["1-5"]}, "names age 5, but applies to ages 1-4"),
        ({"observation.at_age.2.q": ["young"]}, "not a group of ages"),
        ({"observation.at_age.1.q": [1]}, "not for a fleet"),
        ({"observation.at_age.2.series": "all"}, "fleet 1 has two tables"),
        ({"fishing.fleet.1.sigma": ["1-4", 5]}, "divides ages 4-5"),
        ({"selectivity": [{"block": 1, "random": "iid"}]}, "block 1 is not used"),
        ({"data.edits": [{"series": "all", "field": "cv", "value": 0.2}]}, "its cv is not used"),
        ({"data.closed": True}, "needs a yearly F"),
    ],
)
def test_settings_that_would_do_nothing_or_are_unclear_are_refused(point, change, message):
    with pytest.raises(InputError, match=message):
        point[0].with_options(change)


def test_a_random_walk_in_recruitment_has_no_ramp(point):
    with pytest.raises(InputError, match="has no bias ramp"):
        ssbias.fit_ramp(point[0])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"fishing.process": "random-walk"}, {"observation.at_age": "all"}])
def test_each_part_mixes_with_wham_s_and_finds_the_same_stock(options, tmp_path):
    stock = small_stock()
    plain, mixed = ssbias.fit(stock), ssbias.fit(stock, options)
    assert mixed.converged
    distance = np.log(mixed.series["ssb"] / plain.series["ssb"]) / plain.series["ssb_log_se"]
    assert np.abs(distance).mean() < 2
    simulated = ssbias.fit(ssbias.simulate(mixed).model(1))
    assert ssbias.fit(simulated.save(tmp_path / "fit.nc")).nll == pytest.approx(simulated.nll)
