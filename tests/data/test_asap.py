import re
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from ssbias.data.asap.writer import write_asap
from ssbias.data.reading import read_stock
from ssbias.data.stock import SelectivityBlock
from ssbias.errors import InputError
from tests.data.samples import ASAP_FIELDS, asap_text, assert_same


def test_biology_and_weight_pointers(asap):
    stock = asap()
    assert (stock.first_year, stock.fbar_ages, stock.spawning_fraction[0]) == (2001, (2, 3), 0.25)
    assert_equal(stock.natural_mortality[:, 0], [0.4, 0.4, 0.4, 0.5])
    assert_equal([stock.fleets[0].weight[0], stock.spawning_weight[0]], [[1, 2, 3], [4, 5, 6]])


def test_zero_catch_and_a_single_positive_age_are_missing(asap):
    (fleet,) = asap().fleets
    assert_equal(fleet.total, [140, np.nan, 14, 146])
    assert_equal(fleet.composition[2], [0, 7, 0])
    assert_equal(fleet.has_composition, [True, False, False, True])


def test_a_survey_with_gaps_keeps_compositions_that_have_no_sample_size(asap):
    index = asap().indices[0]
    assert_equal([index.total, index.cv], [[5, np.nan, 6, 7], [0.2, 100, 100, 0.2]])
    assert_equal(index.composition[2:], [[0, 2, 3], [3, 2, 1]])
    assert_equal(index.has_composition, [True, False, True, False])


def test_an_unused_index_between_used_ones_lends_them_nothing(asap):
    stock = asap()
    last = stock.indices[1]
    assert (last.name, last.timing, last.initial_scale, last.block[0]) == ("Höst", 0.75, 0.03, 3)
    assert_equal([last.total, last.weight[:, 0]], [[11, 12, 13, 14], [7] * 4])
    assert stock.selectivity[3] == SelectivityBlock("logistic", (1.3, 0.4), (2,))
    assert not last.composition.any()


def test_totals_and_compositions_have_their_own_units(asap):
    units = [(series.total_in_weight, series.composition_in_weight) for series in asap().series]
    assert units == [(True, False), (False, True), (True, False)]


@pytest.mark.parametrize(("month", "timing"), [(0, 0), (-1, None), (1, 0), (4.5, 3.5 / 12)])
def test_months(asap, month, timing):
    stock = asap(months=f"{month} 99 10")
    assert stock.indices[0].timing == timing
    assert any("start of the year" in note for note in stock.notes) == (month == 0)


def test_selectivity_is_clipped_to_its_range(asap):
    stock = asap()
    assert stock.selectivity[0] == SelectivityBlock("age-specific", (0.2, 1, 0), (2, 3))
    assert stock.selectivity[1].initial == (3, 0.4)
    assert_equal(stock.fleets[0].block, [0, 0, 1, 1])


def test_a_missing_weight_is_the_mean_of_its_age(asap):
    stock = asap(weights_1="1 2 3\n-99 2 3\n2 2 3\n6 2 3")
    assert_equal(stock.fleets[0].weight[:, 0], [1, 3, 2, 6])
    assert any("Weight table 1" in note and "2002" in note for note in stock.notes)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"discards": "1 0 0 1\n" * 4}, "discards"),
        ({"links": "1 -1 -1"}, "link to fleet 1"),
        ({"fecundity": "1"}, "fecundity"),
        ({"penalty_6": "1"}, "recruitment deviations"),
        ({"index_end": "2 3 3"}, "age range 1-2"),
        ({"catch_lambda": "0"}, "lambda of 0"),
    ],
)
def test_ignored_settings_are_told_only_when_relied_on(asap, change, words):
    assert words in " ".join(asap(**change).notes)
    assert words not in " ".join(asap().notes)


@pytest.mark.parametrize(
    "restyle",
    [
        lambda text: re.sub(r"(?m)^# .*\n", "", text),
        lambda text: text.replace("#$", ""),
        lambda text: text.replace(" ", "\t").replace("\n", " \n\n"),
        lambda text: text.replace("0 0 0 0\n0 7", "0 0 0 0\n# revised\n0 7"),
        lambda text: text.replace("1\n1\n2\n2", "1 1 2 2"),
        lambda text: text.replace("0 0.5 1\n", "0 0.5\n1\n"),
        lambda text: text.replace("# recruitment cv\n0.5", "# recruitment cv\nNA"),
        lambda text: text.replace("# settings\n", "# settings\nFALSE\n"),
    ],
)
def test_other_writers_styles(asap, save, restyle):
    assert_same(read_stock(save(restyle(asap_text()))), asap())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fbar_option": "1\n1"}, "weighting of mean F.*more than the expected"),
        ({"years": "1000000000"}, "line 2: .* above the limit of 500"),
        ({"ages": "101"}, "limit of 100"),
        ({"months": "14 1 1"}, "index months.*14 is not a month"),
        ({"units": "3 2 1"}, "units of index totals"),
        ({"assignment": "1\n1\n2\n3"}, "3 must be a whole number from 1 to 2"),
        ({"spawning": "0,25"}, "'0,25' is not a number. Use decimal points"),
        ({"M": "1 1\n1 1 1 1\n1 1 1\n1 1 1"}, "line 14 .natural mortality"),
        ({"weights_1": "1 2 3\n" * 3, "weights_2": "4 5 6\n" * 5}, "weight table 1"),
    ],
)
def test_faults_name_their_cause(asap, change, message):
    with pytest.raises(InputError, match=message):
        asap(**change)


@pytest.mark.parametrize("damage", ["lose a value", "gain a value", "lose the line", "repeat the line", "cut"])
def test_damage_to_any_line_is_reported_near_it(save, damage):
    lines = asap_text().splitlines()
    for at, line in enumerate(lines[: lines.index("# settings")]):
        if line.startswith("#") or (damage == "repeat the line" and lines[at - 1] == "# q"):  # the last field read
            continue
        words, rest = line.partition("#")[0].split(), lines[at + 1 :]
        tail = {
            "lose a value": [" ".join(words[:-1]), *rest],
            "gain a value": [" ".join([*words, "1"]), *rest],
            "lose the line": rest,
            "repeat the line": [line, line, *rest],
            "cut": [line],
        }[damage]
        with pytest.raises(InputError, match=r"line \d+") as error:
            read_stock(save("\n".join(lines[:at] + tail)))
        reported = map(int, re.findall(r"line (\d+)", str(error.value)))
        assert min(abs(number - (at + 1)) for number in reported) <= 9, (at + 1, str(error.value))


def test_written_fields_stand_where_wham_looks_for_them(asap, tmp_path):
    write_asap(asap(use="1 1 1"), tmp_path / "out.dat")
    text = (tmp_path / "out.dat").read_text(encoding="utf-8")
    sections = [part.splitlines() for part in re.split(r"(?m)(?:^#.*\n)+", text) if part]
    expected = list(ASAP_FIELDS)
    extra_weights = 2
    assert sections[expected.index("pointers") + extra_weights] == ["1", "1", "1", "1", "5", "5"]
    assert sections[expected.index("q") + extra_weights] == ["0.01 0.02 0.03"]
    assert sections[expected.index("q") + extra_weights + 19 :] == [["-23456"]]
    assert "\n\n" not in text
    assert text.count("#$") == 4


def test_an_ices_stock_is_written_as_the_same_model(ices, tmp_path):
    stock = ices()
    remarks = write_asap(stock, tmp_path / "out.asap")
    written = read_stock(tmp_path / "out.asap")
    assert "age 0 is written as age 1" in remarks[0]
    assert written.fbar_ages == (stock.fbar_ages[0] + 1, stock.fbar_ages[1] + 1)
    assert written.selectivity == stock.selectivity
    assert_equal([series.total for series in written.series], [series.total for series in stock.series])


def test_a_change_of_model_needs_consent(asap, tmp_path):
    stock, path = replace(asap(), spawning_fraction=[0, 0, 0.5, 0.5]), tmp_path / "out.dat"
    with pytest.raises(InputError, match="spawning fraction differs by year"):
        write_asap(stock, path)
    assert not path.exists()
    assert "spawning fraction" in write_asap(stock, path, approximate=True)[0]
    assert_equal(read_stock(path).spawning_fraction, 0.25)


def test_real_files_round_trip(shared, tmp_path):
    paths = list((shared / "stocks").glob("*.dat"))
    assert paths
    for path in paths:
        write_asap(read_stock(path), tmp_path / "out.dat")
        assert_same(read_stock(tmp_path / "out.dat"), read_stock(path))


def test_another_version_of_asap_is_named_unless_it_has_the_layout_of_asap3(tmp_path):
    path, heading = tmp_path / "stock.dat", "# ASAP VERSION 4.0\n"
    path.write_text(heading + "2\n2001\n3\n1\n1\n" + "0.2 0.2 0.2\n" * 2 + "# Estimate M ?\n1\n")
    with pytest.raises(InputError, match="is an ASAP4 file"):
        read_stock(path)
    path.write_text(heading + asap_text(), encoding="utf-8")
    assert read_stock(path).first_year == 2001


@pytest.mark.parametrize(("after_m", "is_named"), [("1\n2\n1 0\n1 1\n", True), ("0\n1\n" + "0 1 1\n" * 2, False)])
def test_asap4_without_its_heading_is_told_from_asap3_with_a_size_lost(tmp_path, after_m, is_named):
    (path := tmp_path / "stock.dat").write_text("2\n2001\n3\n1\n1\n" + "0.2 0.2 0.2\n" * 2 + after_m + "-23456\n")
    with pytest.raises(InputError) as refusal:
        read_stock(path)
    assert ("is an ASAP4 file, by its first fields" in str(refusal.value)) == is_named
