"""However a table is saved, it gives the clean file's numbers or a message with the cause."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock
from ddecrab.stocks.formats.spreadsheet import grids
from ddecrab.stocks.formats.spreadsheet.cells import Day, parse_date, parse_number
from ddecrab.stocks.formats.spreadsheet.headers import parse_header

CLEAN = "year,catch_t,cpue\n2019,1234.5,6.25\n2020,0,\n2021,980,5.5\n"
ROWS = [["year", "catch_t", "cpue"], [2019, 1234.5, 6.25], [2020, 0, None], [2021, 980, 5.5]]
SEMICOLONS = CLEAN.replace(",", ";")
DIALECTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 and tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("year", "Année").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "spaces": CLEAN.replace(",\n", ",NA\n").replace(",", "   "),
    "words": CLEAN.replace("year,catch_t,cpue", " YEAR ,Total Landings (tonnes),CPUE"),
    "titles": "Crab; north, 2019-2021\nDate,2022-01-05\n\n" + CLEAN,
    "unit in the title": "Landings in tonnes\n" + CLEAN.replace("catch_t", "catch"),
    "row of units": CLEAN.replace("catch_t,cpue\n", "catch,cpue\n,(t),\n"),
    "units in cells": CLEAN.replace("_t", "").replace("4.5", "4.5 t").replace("980", "980 t"),
    "totals and notes": CLEAN + ",,\nTotal,2214.5,\nSource: the logbooks\n",
    "comment": CLEAN.replace("2020", "# 2020,55,1\n2020"),
    "repeated header": CLEAN.replace("2021", "year,catch_t,cpue\n2021"),
    "row names": ",year,catch_t,cpue\n1,2019,1234.5,6.25\n2,2020,0,\n3,2021,980,5.5\n",
    "unordered": "cpue,year,catch_t\n5.5,2021,980\n6.25,2019,1234.5\n,2020,0\n",
    "seasons": CLEAN.replace("2019,", "2019/20,").replace("2020,", "2020-2021,"),
    **{na: CLEAN.replace(",\n", f",{na}\n") for na in ("NA", "n/a", "#N/A", "NaN", "-", "null")},
}


def assert_is_clean(stock):
    assert stock.years.tolist() == [2019, 2020, 2021]
    assert stock.catch_kt().tolist() == [1.2345, 0, 0.98]
    assert stock.tables["indices"][["year", "value"]].values.tolist() == [[2019, 6.25], [2021, 5.5]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_gives_the_clean_numbers(read, dialect):
    assert_is_clean(read(data=DIALECTS[dialect]))


@pytest.mark.parametrize(
    ("dialect", "note"),
    [("titles", "row 1 ('Crab"), ("totals and notes", "row 6 ('Total')"), ("comment", "row 3")],
)
def test_rows_that_are_left_out_are_noted(read, dialect, note):
    assert note in " ".join(read(data=DIALECTS[dialect]).notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("980", "-980"), r"data.csv, row 4, column 'catch_t': '-980' is negative"),
        (CLEAN.replace("980", "about 980"), "row 4.*not a number"),
        (CLEAN.replace("980", "980 boxes"), "row 4.*not a number"),
        (CLEAN.replace("980", "980 kg"), "row 4.*is not in t"),
        (CLEAN.replace("980", "1e999"), "row 4.*infinite"),
        (CLEAN.replace("5.5", "#DIV/0!"), "row 4, column 'cpue'"),
        (CLEAN.replace("2021", "#REF!"), "row 4, column 'year'"),
        (CLEAN.replace("2019", "2O19"), "row 2, column 'year'"),
        (CLEAN.replace("2021", "twenty"), "row 4, column 'year'"),
        (CLEAN.replace("1234.5", "1234,5"), "row 2: it has 4 cells"),
        (CLEAN.replace("6.25", '"6.25'), "row 2: a quotation mark"),
        (SEMICOLONS.replace("980", "98,5"), "does not fit the decimal"),
        ("year;catch_t;cpue\n2019;1.234;6\n2020;980;5\n", "'1.234' is ambiguous"),
        ("year\tcatch_t\tcpue\n2019\t1,234\t6\n2020\t980\t5\n", "'1,234' is ambiguous"),
        (CLEAN.split("\n", 1)[1], "no row names the columns"),
        ("year,2019,2020\ncatch,1,2\ncpue,3,4\n", "no row names the columns"),
        (CLEAN.replace("cpue", "catch_kg"), "'catch_t' and 'catch_kg'"),
        (CLEAN.replace("catch_t", "Catch (boxes)"), "'boxes' is not a unit of catch"),
        ("year,catch_t,cpue\n", "no rows of data"),
        ("", "is empty"),
        (b"PK\3\4 and more", "is not text"),
        ("year,catch_t,series,value\n2019,1,Съёмка,2\n".encode("cp1251"), "unknown encoding"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(data=text)


@pytest.mark.parametrize(("mark", "first_kt"), [(".", 0.001234), (",", 1.234)])
def test_a_setting_settles_an_ambiguous_number(read, mark, first_kt):
    text = "year;catch_t;cpue\n2019;1.234;6\n2020;980;5\n"
    stock = read(f'[reading]\ndecimal = "{mark}"', data=text)
    assert stock.catch_kt() == pytest.approx([first_kt, 0.98])


def test_a_setting_names_the_encoding(read):
    text = "year,catch_t,series,value\n2019,1,Съёмка,2\n".encode("cp1251")
    stock = read('[reading]\nencoding = "cp1251"', data=text)
    assert stock.tables["indices"]["series"][0] == "Съёмка"


@given(st.integers(0, 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_numbers_keep_their_value(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    number = parse_number(text)
    assert (number.by_point if marks[1] == "." else number.by_comma) == cents / 100


@given(
    st.dates(datetime.date(1950, 1, 1), datetime.date(2100, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y-%m-%dT10:30:00"]
    ),
)
def test_unambiguous_dates_have_one_reading(date, form):
    assert set(parse_date(date.strftime(form)).values()) == {Day(date.year, date.month, date.day)}


@given(st.text("0123456789 .,-/:eE+aprT²٣", max_size=14))
def test_no_cell_breaks_the_parsers(text):
    number = parse_number(text)
    assert number is None or (number.by_point, number.by_comma) != (None, None)
    for day in parse_date(text).values():
        assert 1 <= day.month <= 12


@pytest.mark.parametrize(
    ("text", "name", "kind", "size"),
    [
        ("Catch (kg)", "catch", "mass", 1),
        ("catch_kt", "catch", "mass", 1e6),
        ("Catch, metric tons", "catch", "mass", 1e3),
        ("Landings in tonnes", "landings", "mass", 1e3),
        ("Catch ('000 t)", "catch", "mass", 1e6),
        ("catch_1000t", "catch", "mass", 1e6),
        ("Catch [million lb]", "catch", "mass", 453592.37),
        ("CatchKg", "catch", "mass", 1),
        ("Landings (thousands of crab)", "landings", "count", 1e3),
        ("M1 (millions)", "m1", "multiple", 1e6),
        ("CPUE (kg/100 hooks)", "cpue", "other", 1),
        ("cpue_kg_per_trap", "cpue", "other", 1),
    ],
)
def test_headers_give_their_units(text, name, kind, size):
    header = parse_header(text)
    assert (header.name, header.unit.kind) == (name, kind)
    assert header.unit.size == pytest.approx(size)


def test_a_workbook_may_hold_notes_and_an_offset_table(tmp_path):
    offset = [[], *([None, *row] for row in ROWS)]
    stock = load_stock(workbook(tmp_path / "a.xlsx", About=[["Ask Ann"]], Sheet2=offset))
    assert_is_clean(stock)
    assert "sheet 'About'" in " ".join(stock.notes)


def test_two_sheets_of_data_are_not_chosen_between(tmp_path):
    with pytest.raises(InputError, match=r"'north' and .*'south' look like data"):
        load_stock(workbook(tmp_path / "a.xlsx", north=ROWS, south=ROWS))


def test_a_formula_that_was_never_calculated_is_not_a_blank(tmp_path):
    with pytest.raises(InputError, match=r"row 5, column 'cpue': '=C4\*2'.*calculate"):
        load_stock(workbook(tmp_path / "a.xlsx", data=[*ROWS, [2022, 5, "=C4*2"]]))


@pytest.mark.parametrize(("name", "message"), [("a.xlsx", "as an xlsx"), ("a.xls", "Save it as")])
def test_unreadable_workbooks_are_named(tmp_path, name, message):
    (tmp_path / name).write_text(CLEAN)
    with pytest.raises(InputError, match=message):
        load_stock(tmp_path / name)


def test_files_past_the_limits_are_refused(tmp_path, read):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(grids.MOST_BYTES + 1)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as z:
        z.write(tmp_path / "large.csv", "xl/worksheets/sheet1.xml")
    for name in ("large.csv", "large.xlsx"):
        with pytest.raises(InputError, match="100 MB"):
            load_stock(tmp_path / name)
    with pytest.raises(InputError, match="over 1,000,000 rows"):
        read(data=CLEAN + "1,1,1\n" * grids.MOST_ROWS)
    with pytest.raises(InputError, match="over 1,000 columns"):
        read(data=",".join(["year", *map("c{}".format, np.arange(1000))]))
