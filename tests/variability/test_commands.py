import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from ssbias.cli.main import app
from ssbias.errors import InputError
from ssbias.experiments.papers.horwood_population import AGES, StablePopulation, linear_selection
from ssbias.experiments.papers.sardine import simulated_draws


def run(*words):
    return CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)


def test_sigma_r_prints_the_promised_keys():
    printed = json.loads(run("sigma-r", "sardine-wts", "--estimates", "unshrunk", "--json").stdout)
    expected = {"putative_variance": 2.837, "estimation_variance": 0.571, "sigma_r": 1.506, "method": "subtract"}
    assert {key: printed[key] for key in expected} == pytest.approx(expected, abs=1e-3)


def test_a_negative_variance_has_no_sigma_in_json(tmp_path):
    (tmp_path / "r.csv").write_text("year,deviation,se\n1,-1,2\n2,0,2\n3,1,2\n")
    printed = json.loads(run("sigma-r", tmp_path / "r.csv", "--estimates", "unshrunk", "--json").stdout)
    assert (printed["sigma_r"], printed["variance"], len(printed["warnings"])) == (None, -3, 1)


def test_ramp_prints_the_control_lines(tmp_path):
    (tmp_path / "r.csv").write_text("year,deviation,se\n1,-1,0.3\n2,0,0.3\n3,1,0.3\n")
    result = run("ramp", tmp_path / "r.csv", "--sigma", 0.6, "--figure", tmp_path / "ramp.svg")
    assert "0.7500 #_max_bias_adj_in_MPD" in result.stdout
    assert "<svg" in (tmp_path / "ramp.svg").read_text()


def test_match_recruitment_warns_and_saves_each_draw(tmp_path):
    simulated_draws(20, 0).to_csv(tmp_path / "draws.csv")
    options = ["--spread", 0.5, "--simulation-correction", 0.95, "--exclude", "2000-2004"]
    result = run("match-recruitment", tmp_path / "draws.csv", *options, "--out", tmp_path / "curves.csv")
    assert "-28%" in result.stderr
    assert pd.read_csv(tmp_path / "curves.csv")["sigma_spread"].tolist() == [0.5] * 20


def test_allen_rate_saves_its_rates_but_never_over_its_input(tmp_path):
    path = tmp_path / "catch.csv"
    pd.DataFrame(StablePopulation([linear_selection(10)] * 2).catch(), columns=AGES).to_csv(path, index_label="year")
    run("allen-rate", path, "--full-age", 10, "--out", tmp_path / "rates.csv")
    assert pd.read_csv(tmp_path / "rates.csv")["rate"].item() == pytest.approx(0.095, abs=5e-4)
    with pytest.raises(InputError, match="overwrite"):
        run("allen-rate", path, "--full-age", 10, "--out", path)


@pytest.mark.parametrize(
    ("words", "figure"),
    [(["bergh"], "1.506"), (["sardine", "--draws", 20], "0.7216"), (["horwood", "--replicates", 100], "-0.3403")],
)
def test_reproductions_run(words, figure):
    assert figure in run("reproduce", *words).stdout
