"""What a closed loop needs no fit for: its models of years to come, its metrics and its refusals."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest

import ssbias
from ssbias.experiments.closed_loop.chance import continued, future_deviations
from ssbias.experiments.closed_loop.lengthening import ancestors, lengthened, without_later_readings
from ssbias.experiments.closed_loop.monitoring import Monitoring
from ssbias.experiments.closed_loop.result import Evaluation
from ssbias.experiments.closed_loop.settings import LoopSettings
from tests.regional import two_regions
from tests.stocks import changed, covariate_file, small_stock, with_copy, with_series

SSB = np.array([[9, 4, 4], [9, 9, 4], [9, 9, 4], [9, 9, 9]])  # by replicate and year, against a limit of 5
CATCH = np.array([[10, 20, 10], [10, 10, 10], [20, 20, 20], [30, 30, 30]])


@pytest.fixture
def study():
    """The second arm has the true correction. The first takes a tenth more, and its SSB is never low."""
    shared = {"replicate": np.repeat([1, 2, 3, 4], 3), "year": np.tile([2030, 2031, 2032], 4), "f": 0.2, "f_limit": 0.3}
    shared |= {"converged": True, "information": "assessment", "assessed": True, "ssb_error": 0.1, "taken": True}
    arms = [
        pd.DataFrame(
            {"procedure": "$x_1", "om_process": 1, "om_observation": 1, "em_process": on, "em_observation": on}
            | shared
            | {"ssb": ssb.ravel(), "catch": catch.ravel(), "ssb_limit": 5.0}
        )
        for on, ssb, catch in ((0, SSB + 2, 1.1 * CATCH), (1, SSB, CATCH))
    ]
    settings = LoopSettings.of({"years": 3, "limit": 5}).as_recorded()
    return Evaluation("made up", 0, settings, pd.concat(arms, ignore_index=True), (), 0.0)


def test_metrics_follow_their_definitions(study):
    metrics = study.performance.query("arm == 1").set_index("metric")
    expected = {
        "catch": CATCH.mean(),
        "catch_variability": 20 / 30 / 4,
        "risk_1": 4 / 12,
        "risk_2": 0.75,
        "risk_3": 0.75,
    }
    assert metrics["value"][list(expected)].to_dict() == pytest.approx(expected)
    assert metrics["se"]["catch"] == pytest.approx(CATCH.mean(axis=1).std(ddof=1) / 2)
    assert metrics["upper"]["overfishing"] == pytest.approx(1.96**2 / (4 + 1.96**2), rel=1e-4)
    assert study.during(2030, 2031).performance.query("arm == 1 and metric == 'risk_3'")["value"].item() == 0.25


def test_differences_are_paired_and_set_against_the_true_correction(study):
    catch = study.differences.set_index("metric").loc["catch"]
    assert (catch["arm"], catch["against"]) == (0, 1)
    assert catch["se"] == pytest.approx(0.1 * CATCH.mean(axis=1).std(ddof=1) / 2)
    assert study.answer.startswith(
        "The largest clear difference in mean catch is +10.0% (+2.3 to +17.7), for [$x_1, assessed with correction off]"
    )
    assert "No difference in risk 1 is beyond Monte Carlo error" in study.answer


def test_saved_results_are_read_back_unless_changed_or_from_a_later_version(study, tmp_path):
    pd.testing.assert_frame_equal(Evaluation.load(study.save(tmp_path)).trajectories, study.trajectories)
    (tmp_path / "trajectories.csv").write_text("procedure\n")
    with pytest.raises(ssbias.InputError, match="were changed"):
        Evaluation.load(tmp_path)
    (tmp_path / "mse.json").write_text('{"format_version": 2}')
    with pytest.raises(ssbias.InputError, match="later ssbias"):
        Evaluation.load(tmp_path)


def test_a_late_series_stays_late_and_an_ended_one_is_not_sampled():
    stock = with_copy(small_stock(), "index", "ended")
    for position, missing in ((1, slice(-1, None)), (2, slice(-3, None))):
        own = stock.series[position]
        gaps = {"total": changed(own.total, missing, np.nan), "composition": changed(own.composition, missing, 0)}
        stock = with_series(stock, position, **gaps)
    model = ssbias.read(dataclasses.replace(stock, natural_mortality=changed(stock.natural_mortality, -1, 0.7)))
    longer = lengthened(model, 2, cv=0.33)
    assert np.asarray(longer.joint.totals.present)[:, -3:].tolist() == [[True] * 3, [True] * 3, [False] * 3]
    assert Monitoring.of(model, longer).arrival["total", 1][-3:].tolist() == [24, 25, 26]
    np.testing.assert_allclose(longer.stock.natural_mortality[-2:], 0.3)
    np.testing.assert_allclose(longer.stock.fleets[0].cv[-3:], [0.05, 0.33, 0.33])


def test_every_kind_of_parameter_keeps_its_place_in_a_longer_model(tmp_path):
    covariate = {"file": covariate_file(tmp_path, range(1995, 2015)), "se": 0.1, "effects": [{"lag": 1}]}
    options = {
        "covariate": [covariate],
        "mortality.random": "ar1_y",
        "parameters": {"f[fleet 1]": {"start": [0.3] * 12}},
    }
    model = without_later_readings(ssbias.read(two_regions(), options=options))
    longer = lengthened(model, 5)
    old = np.isin(longer.catalogue.labels, model.catalogue.labels)
    assert old.sum() == len(model.catalogue.labels)
    origin = ancestors(model.joint.layout, longer.joint.layout)
    np.testing.assert_array_equal(model.catalogue.labels[origin][old], longer.catalogue.labels[old])
    assert model.options.covariate[0].unused == [2012, 2013, 2014]


@pytest.mark.slow
def test_processes_go_on_from_where_history_leaves_them(tmp_path):
    covariate = {"file": covariate_file(tmp_path, range(2000, 2024)), "se": 0.1}
    options = {"covariate": [covariate], "mortality.random": "ar1_y", "numbers.correlation": "ar1_y"}
    model = ssbias.read(small_stock(), options=options | {"bias_correction.process": True})
    catalogue, longer = model.catalogue, lengthened(model, 1)
    elements = np.where(catalogue.roles == "correlation", 2 * np.arctanh(0.6), catalogue.start)
    elements[catalogue.is_spread], elements[catalogue.is_state] = np.log(0.4), 2.0
    elements[catalogue.find("mean_recruitment") | catalogue.find("mean")] = 0.5
    history = model.joint.layout.unpack(*model.split(elements))
    values = longer.joint.layout.unpack(*longer.split(elements[ancestors(model.joint.layout, longer.joint.layout)]))

    def next_year(key):
        drawn = continued(longer.joint, values, history, key)
        recruits = future_deviations(longer.joint, drawn, 24, key)[0, 0]
        return drawn["mortality_deviation"][0, -1], drawn["covariate 1"][-1], recruits

    drawn = np.array(jax.jit(jax.vmap(next_year))(jax.random.split(jax.random.key(0), 4000)))
    corrected = -(0.4**2) / (1 - 0.6**2) / 2
    means = 0.6 * 2, 0.5 + 0.6 * 1.5, corrected + 0.6 * (1.5 - corrected)
    np.testing.assert_allclose(drawn.mean(axis=1), means, atol=4 * 0.4 / np.sqrt(4000))
    np.testing.assert_allclose(np.cov(drawn), 0.4**2 * np.eye(3), atol=4 * 0.4**2 * np.sqrt(2 / 4000))


def test_real_assessments_are_read_the_same_with_years_to_come(shared):
    for name in ("GBhaddock/model.cfg", "north_sea_cod/sam_cod.cfg", "wham_edited_map.rds"):
        model = ssbias.read(shared / "peers" / name)
        for short, long in zip(model.joint.observations, lengthened(model, 30).joint.observations, strict=True):
            seen = np.asarray(short.present)
            np.testing.assert_array_equal(np.asarray(long.observed)[..., :-30][seen], np.asarray(short.observed)[seen])


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, {"years": 0}, "years must be a whole number from 1"),
        ({}, {"lag": 30}, "lag must be a whole number from 0 to 29"),
        ({}, {"max_change": 20}, "a ratio and not a percentage"),
        ({}, {"intervall": 2}, "Did you mean 'interval'"),
        ({}, {"information": "perfekt"}, "Did you mean 'perfect'"),
        ({}, {"procedures": 0.75}, "procedures takes a target"),
        ({}, {"procedures": {"fspr": 0.75}}, "Did you mean 'f_spr'"),
        ({}, {"procedures": [{"f": 1}, {"f": 1.0}]}, "Two procedures are called f=1"),
        ({}, {"procedures": {"index": "fleet 1"}}, "no index with totals"),
        ({}, {"simulator": "draws.csv"}, "simulator takes a"),
        ({}, {"replicates": 10**12}, "would not fit in memory"),
        ({}, {"estimation": {"composition.likelihood": "multinomial"}}, "cannot read the simulated data"),
        ({"numbers.random": "none"}, {}, "needs recruits to come"),
        ({"data.edits": [{"series": "fleet 1", "field": "total", "years": [2023], "value": 0}]}, {}, "none for 2023"),
        ({"tie": [{"parameters": ["f"]}]}, {}, r"f\[fleet 1, 2024\] must be free"),
    ],
)
def test_a_mistake_is_named_before_anything_is_fitted_or_written(options, arguments, message, tmp_path):
    with pytest.raises(ssbias.InputError, match=message):
        ssbias.mse(ssbias.read(small_stock(), options=options), out=tmp_path, **arguments)
    assert not list(tmp_path.iterdir())
