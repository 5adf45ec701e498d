"""A table in an Excel workbook is read as its CSV file would be."""

import contextlib
import datetime
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl import Workbook

import ssbias
from ssbias.data.table import read_table
from ssbias.data.tidy.writer import stock_to_frame
from ssbias.errors import InputError
from ssbias.variability.catches import read_catch_at_age
from ssbias.variability.sources import read_series
from tests.stocks import small_stock

SST = [["Year", "SST"], [2001, 1.25], [2002, 1.125], [2003, None], [2004, "NA"], [2005, " 3 "]]
README = [["Compiled for the 2024 assessment"], ["Version", 2]]


def workbook(path, merged=(), hidden=(), **sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    for extent in merged:
        sheet.merge_cells(extent)
    book.save(path)
    return path


def edited(path, *changes):
    """As another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            for old, new in changes:
                content = re.sub(old, new, content)
            archive.writestr(name, content)
    return path


def test_a_stock_and_its_covariate_are_found_among_the_sheets(tmp_path):
    frame = stock_to_frame(small_stock(years=6)).round(6)
    rows = [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]
    path = workbook(tmp_path / "cod.XLSX", About=README, Stock=rows, Sea=SST)
    model = ssbias.read(path, options={"covariate": [{"file": str(path), "value": "sst"}]})
    pd.testing.assert_frame_equal(stock_to_frame(model.stock), frame)
    assert (model.covariates[0].years.tolist(), model.covariates[0].values.tolist()) == (
        [2001, 2002, 2005],
        [1.25, 1.125, 3],
    )


def test_the_tables_of_variability_are_read(tmp_path):
    recruits = [["year", "recruitment", "cv"], *([2000 + n, 100 + n * n, 0.2] for n in range(12))]
    catches = [["year", 1, 2, "3+"], [2001, 5, 4, 3], [2002, 6, 2, 1]]
    path = workbook(tmp_path / "sardine.xlsx", About=README, Recruits=recruits, Catch=catches)
    assert read_series(path).years.tolist() == list(range(2000, 2012))
    assert read_catch_at_age(f"{path}:catch").loc[2002].tolist() == [6, 2, 1]


def test_titles_margins_units_and_a_false_extent_are_passed_over(tmp_path):
    rows = [["Table 3. Temperature, 2001-2005"], [], *([None, None, *row] for row in [SST[0], ["-", "(°C)"], *SST[1:]])]
    path = edited(
        workbook(tmp_path / "no suffix", merged=["A1:D1"], Sea=rows), (rb'dimension ref="[^"]*', b'dimension ref="A1')
    )
    table = read_table(path)
    np.testing.assert_array_equal(table.numbers("sst"), [1.25, 1.125, np.nan, np.nan, 3])
    assert table.where(0).endswith("row 5")


def test_cells_merged_down_a_column_fill_it(tmp_path):
    rows = [["year", "age", "value"], [2001, 1, 5], [None, 2, 6], [None, 3, 7]]
    table = read_table(workbook(tmp_path / "a.xlsx", merged=["A2:A3"], Data=rows))
    assert table.texts("year") == ["2001", "2001", ""]


def test_a_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path / "a.xlsx", hidden=["Old"], Spring=SST, Old=SST, Fall=SST[:3], Blank=[])
    with pytest.raises(InputError, match=r"has the sheets 'Spring', 'Fall'\. Name one .*a\.xlsx:Spring"):
        read_table(path, ("sst",))
    with pytest.raises(InputError, match="has no sheet 'Autumn'"):
        read_table(f"{path}:Autumn")
    assert (len(read_table(f"{path}:fall")), len(read_table(f"{path}:Old"))) == (2, 5)


def test_a_date_is_a_year_only_where_one_is_expected(tmp_path):
    rows = [["year", "value", "n"], [datetime.date(2001, 7, 1), datetime.date(2024, 1, 3), 1]]
    table = read_table(workbook(tmp_path / "a.xlsx", Data=rows))
    assert table.numbers("year").tolist() == [2001]
    with pytest.raises(InputError, match=r"row 2: '2024-01-03 \(a date\)' in column 'value' is not a number"):
        table.numbers("value")
    rows[1][0] = datetime.date(1905, 6, 23)  # 2001, in a cell formatted for dates
    with pytest.raises(InputError, match="formatted as a date"):
        read_table(workbook(tmp_path / "a.xlsx", Data=rows)).numbers("year")


def test_a_number_is_never_read_by_the_conventions_of_text(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["year", "value"], [2001, 1.234], [2002, "1.234,5"]])
    with pytest.raises(InputError, match="ambiguous"):
        read_table(path).numbers("value")


def test_formulas_give_their_saved_values_or_an_error(tmp_path):
    def with_values(first, second):
        path = workbook(tmp_path / "a.xlsx", Data=[["year", "value"], [2001, "=1+1"], [2002, "=2+2"]])
        return edited(path, (rb"><f>1\+1</f><v ?(/|></v)>", first), (rb"><f>2\+2</f><v ?(/|></v)>", second))

    two, zero, nothing = (b"><f>1</f>" + value for value in (b"<v>2</v>", b"<v>0</v>", b""))
    assert read_table(with_values(two, zero)).texts("value") == ["2", "0"]
    assert read_table(with_values(two, b' t="str"><f>1</f><v></v>')).texts("value") == ["2", ""]
    for first, second, cell in [(two, nothing, "B3"), (zero, zero, "B2"), (b' t="str"' + nothing,) * 2 + ("B2",)]:
        with pytest.raises(InputError, match=f"cell {cell}: the formula has no saved value"):
            read_table(with_values(first, second))
    with pytest.raises(InputError, match="'#DIV/0!' in column 'value' is not a number"):
        read_table(with_values(two, b' t="e"><f>1/0</f><v>#DIV/0!</v>')).numbers("value")


def test_the_limit_is_on_all_the_sheets_that_are_read(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", One=SST, Two=SST)
    monkeypatch.setattr("ssbias.data.workbook.MAX_CELLS", sum(map(len, SST)))
    assert len(read_table(f"{path}:Two")) == len(SST) - 1
    with pytest.raises(InputError, match="above the limit"):
        read_table(path)


def test_size_is_limited(tmp_path, monkeypatch):
    path = workbook(tmp_path / "a.xlsx", Data=SST)
    monkeypatch.setattr("ssbias.data.workbook.MAX_CELLS", 5)
    with pytest.raises(InputError, match="above the limit of 5 cells"):
        read_table(path)
    monkeypatch.setattr("ssbias.data.workbook.MAX_BYTES", 1000)
    with pytest.raises(InputError, match="expands beyond the limit"):
        read_table(path)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return workbook(tmp_path_factory.mktemp("workbook") / "a.xlsx", Data=SST)


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.randoms(use_true_random=False), st.booleans())
def test_a_damaged_workbook_gives_an_error_or_its_true_values(sound, random, cut):
    content = bytearray(sound.read_bytes())
    at = random.randrange(len(content))
    content[at : None if cut else at + 1] = [random.randrange(256)]
    (path := sound.with_name("damaged.xlsx")).write_bytes(content)
    with contextlib.suppress(InputError):
        assert read_table(path).rows == read_table(sound).rows
