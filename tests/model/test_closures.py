import dataclasses

import numpy as np
import pytest
from typer.testing import CliRunner

import ssbias
from ssbias.cli.main import app
from ssbias.data.asap.writer import write_asap
from ssbias.data.tidy.writer import write_tidy
from ssbias.errors import InputError
from ssbias.model.fingerprint import fingerprint
from ssbias.model.observations.catch_record import CatchRecord
from tests.stocks import changed, small_stock

SMALL = small_stock()
# A second fleet whose catch is 0 until 2002, and blank in 2023.
LINE = dataclasses.replace(
    SMALL.fleets[0],
    name="Line",
    total=changed(SMALL.fleets[0].total, [0, 1, 2, -1], np.nan),
    zero_years=(2000, 2001, 2002),
)
STOCK = dataclasses.replace(SMALL, fleets=(*SMALL.fleets, LINE))


@pytest.mark.parametrize(
    ("closed", "years"),
    [
        (False, []),
        (True, [2000, 2001, 2002]),
        ("line", [2000, 2001, 2002]),
        (["fleet 1"], []),
        ({"series": "fleet 2", "years": [2001, 2002]}, [2001, 2002]),
        (["Line", {"series": "Line", "years": [2023]}], [2000, 2001, 2002, 2023]),
    ],
)
def test_a_fleet_is_closed_over_a_span_or_where_its_catch_is_zero_but_not_blank(closed, years):
    model = ssbias.read(STOCK, options={"data.closed": closed})
    record, line = CatchRecord.of(model), model.stock.fleets[1]
    assert not record.closed[0].any()
    assert STOCK.years[record.closed[1]].tolist() == years
    assert {*STOCK.years[record.unknown[1]]} == {2000, 2001, 2002, 2023} - {*years}
    assert STOCK.years[~line.has_composition].tolist() == years
    assert any("closes nothing" in note for note in model.notes) == (bool(closed) and not years)


def test_edits_come_before_closures():
    edits = [
        {"series": "Line", "field": "total", "years": [2000], "value": 5},
        {"series": "Line", "field": "total", "years": [2010], "value": 0},
    ]
    model = ssbias.read(STOCK, options={"data.closed": True, "data.edits": edits})
    assert model.notes[-1].endswith("fleet 2 (Line) in 2001-2002, 2010.")


@pytest.mark.parametrize(
    ("closed", "message"),
    [
        ("survey", "only a fleet can be closed"),
        ("Lime", "there is no series 'Lime'"),
        ({"series": "Line", "years": [2000, 2004]}, "fleet 2 has a catch in 2003-2004"),
        ({"years": [2000]}, "fleet 1 has a catch in 2000"),
        ({"series": "Line", "years": [1990, 2002]}, "the data run from 2000 to 2023"),
        ({"fleet": "Line"}, "unknown key 'fleet'"),
        ([2000, 2002], r"data\.closed\.1: should be a table"),
    ],
)
def test_a_closure_that_cannot_be_is_refused(closed, message):
    with pytest.raises(InputError, match=message):
        ssbias.read(STOCK, options={"data.closed": closed})


def test_check_questions_only_the_years_that_are_not_closed(tmp_path):
    write_tidy(STOCK, tmp_path / "stock.csv")
    run = CliRunner().invoke(app, ["check", str(tmp_path / "stock.csv"), "--set", "data.closed=true", "--json"])
    assert "Line has no catch total in 2023." in run.output


def test_asap_says_that_it_writes_a_blank_as_zero(tmp_path):
    assert "an unknown catch is written as 0" in " ".join(write_asap(STOCK, tmp_path / "stock.dat"))


def test_a_stock_saved_without_its_zeros_is_still_the_same_data():
    older = dataclasses.replace(STOCK, fleets=(*SMALL.fleets, dataclasses.replace(LINE, zero_years=())))
    assert fingerprint(ssbias.read(older)) == fingerprint(ssbias.read(STOCK))
