"""`convert` writes a model that is read back as the same one, or else writes nothing."""

import dataclasses
import json
import tomllib

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.errors import InputError
from ssbias.model.conversion import content
from ssbias.model.conversion.sameness import model_differences
from ssbias.model.conversion.toml_text import toml_text
from ssbias.model.imports.imported import Imported, PeerFit
from ssbias.model.processes.covariate_series import CovariateSeries
from tests.stocks import small_stock

STOCK = small_stock(years=8)
SERIES = CovariateSeries("Cold pool", STOCK.years, np.sin(np.arange(8.0)), np.linspace(0.1, 0.2, 8))
CONTENT = {
    "data": {"edits": [{"series": "index 1", "field": "cv", "value": 0.5}]},
    "numbers": {"random": "rec+1", "correlation": "2dar1"},
    "covariate": [{"effects": [{"lag": 1}]}],
    "parameters": {"q": {"start": 1 / 3, "fixed": True}, "f": {"start": [0.1] * 8}, "sigma_rec": {"start": 0.9}},
}
PEER = PeerFit("WHAM 2.1.0", 12.5, {}, {"sigma_rec": 0.1 + 0.2, "q[index 1]": 1 / 3})
IMPORTED = Imported(STOCK, CONTENT, (SERIES,), ("A note\nof two lines.",), PEER)

texts = st.text("a Ø😀.\"'\\#=[\n\r\t\x00\x7f")
scalars = st.booleans() | st.integers(-(2**63), 2**63 - 1) | st.floats(allow_nan=False) | texts
keys = st.sampled_from(["a", "parameters", "f[fleet 1]"]) | texts
values = st.recursive(scalars, lambda inner: st.lists(inner) | st.dictionaries(keys, inner), max_leaves=12)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.dictionaries(keys, values, max_size=4), st.lists(texts, max_size=2))
def test_any_content_is_read_back_exactly(table, comments):
    assert tomllib.loads(toml_text(table, comments)) == table


def test_a_model_is_written_briefly_and_means_the_same_wherever_it_is_moved(tmp_path):
    model = IMPORTED.model("a.rds")
    files = ssbias.convert(model, tmp_path / "here" / "cod.toml").files
    assert [file.name for file in files] == ["cod.toml", "cod-data.csv", "cod-covariate-1.csv", "cod-starts.csv"]
    assert sorted((tmp_path / "here").iterdir()) == sorted(files)
    text = files[0].read_text()
    assert "# WHAM 2.1.0 reached an nll of 12.5000." in text
    assert "# - A note of two lines." in text
    assert tomllib.loads(text) == {
        "data": {"file": "cod-data.csv"} | CONTENT["data"],
        "numbers": {"correlation": "2dar1"},
        "covariate": [{"file": "cod-covariate-1.csv", "value": "Cold pool", "se": "se", "effects": [{"lag": 1}]}],
        "parameters": {"q": {"start": 1 / 3, "fixed": True}},
        "estimation": {"starts": "cod-starts.csv"},
    }
    again = ssbias.read((tmp_path / "here").rename(tmp_path / "there") / "cod.toml")
    assert list(model_differences(model, again)) == []
    assert again.origin.starts == pytest.approx({"sigma_rec": 0.3} | {f"f[fleet 1, {y}]": 0.1 for y in STOCK.years})


@pytest.mark.parametrize("existing", ["cod.toml", "cod-data.csv"])
def test_no_file_is_replaced(tmp_path, existing):
    (tmp_path / existing).write_text("mine")
    with pytest.raises(InputError, match=f"{existing} exists already"):
        ssbias.convert(STOCK, tmp_path / "cod.toml")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "mine"}


def test_nothing_is_written_if_the_copy_would_differ(tmp_path, monkeypatch):
    to_frame = content.stock_to_frame

    def lossy(stock):
        return to_frame(dataclasses.replace(stock, natural_mortality=stock.natural_mortality * (1 + 1e-9)))

    monkeypatch.setattr(content, "stock_to_frame", lossy)
    with pytest.raises(InputError, match=r"nothing was written\. These would differ: .*mortality"):
        ssbias.convert(STOCK, tmp_path / "cod.toml")
    assert list(tmp_path.iterdir()) == []


def test_the_command_applies_settings(tmp_path):
    source = ssbias.convert(STOCK, tmp_path / "cod.csv").files[0]
    run = CliRunner().invoke(app, ["convert", str(source), str(tmp_path / "cod.toml"), "--set", "data.plus_group=4"])
    assert "cod-data.csv" in run.stdout
    assert ssbias.read(tmp_path / "cod.toml").stock.ages[-1] == 4


def real_model(shared, case):
    return ssbias.read(shared / "peers" / json.loads((shared / "peers" / f"{case}.json").read_text())["model"])


@pytest.mark.parametrize("program", ["wham", "regions", "sam"])
def test_real_assessments_are_converted_whole(shared, tmp_path, program):
    cases = [path.stem for path in sorted((shared / "peers").glob(f"{program}_*.json")) if "." not in path.stem]
    assert cases
    for case in cases:
        model = real_model(shared, case)
        path = ssbias.convert(model, tmp_path / f"{case}.toml").files[0]  # which compares every array
        assert max(map(len, path.read_text().splitlines())) <= 120, case


@pytest.mark.parametrize("case", ["wham_edited_map", "regions_movement", "sam_baltic_herring_2026"])
def test_a_real_assessment_keeps_its_density_and_starts(shared, tmp_path, case, hasty_compiling):
    model = real_model(shared, case)
    again = ssbias.read(ssbias.convert(model, tmp_path / "model.toml").files[0])
    catalogue = model.catalogue
    noise = np.random.default_rng(0).normal(0, 0.1, len(catalogue.labels)) * catalogue.free
    density = jax.jit(lambda joint, *point: joint.latent_nll(*point) + joint.data_nll(*point))
    before, after = (float(density(each.joint, *each.split(each.catalogue.start + noise))) for each in (model, again))
    assert np.isfinite(before)
    assert before == after
    starts = model.origin.usable_starts(catalogue)
    estimated = {label: starts[label] for label in catalogue.labels[catalogue.is_estimated] if label in starts}
    assert again.origin.usable_starts(again.catalogue) == estimated


def test_a_name_that_begins_with_a_tilde_is_nobodys_home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model_file, data = ssbias.convert("example", "~old.toml").files
    assert len(ssbias.read(model_file).stock.years) == len(ssbias.read_stock(data).years) == 50
