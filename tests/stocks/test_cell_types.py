"""A cell means what it means in R or in its spreadsheet."""

import datetime
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ddecrab import IndexStock, InputError
from ddecrab.stocks import load_stock

BY_R = Path(__file__).parent / "cases/saved-by-r"
BY_SPREADSHEET = BY_R.with_name("saved-by-spreadsheet")
PLAIN = pd.read_csv(BY_R / "dates.csv")
YEARS = list(range(2012, 2022))


def workbook(path, rows, formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for column, number_format in dict(formats).items():
        for cell in book.active[column][1:]:
            cell.number_format = number_format
    book.save(path)
    return path


def yearly(path, header, cells, number_format="General"):
    rows = zip(YEARS, PLAIN["catch_t"], PLAIN["survey_t"], cells, strict=True)
    return workbook(path, [["year", "catch_t", "survey_t", header], *rows], {"D": number_format})


@pytest.mark.parametrize(
    "path", [BY_R / "dates.rds", BY_R / "posixct.rds", BY_SPREADSHEET / "epoch-1904.xlsx"]
)
def test_dates_are_those_of_the_csv(path, assert_same_tables):
    assert_same_tables(load_stock(path), load_stock(BY_R / "dates.csv"))


@pytest.mark.parametrize(
    "name",
    [
        "text_as_factor",
        "whole_days",
        "east_of_utc",
        "west_of_utc",
        "in_parts",
        "tibble",
        "numbers_as_factor",
        "as_is",
        "by_table",
    ],
)
def test_rs_classes_keep_their_meaning(name, assert_same_tables):
    stock = load_stock(BY_R / "more.RData", name)
    assert_same_tables(stock, load_stock(BY_R / "dates.csv"))
    assert stock.warnings == ()


@pytest.mark.parametrize(("name", "first"), [("early", 1961), ("series", 2012)])
def test_early_dates_and_time_series_of_r(name, first):
    table = load_stock(BY_R / "more.RData", name).by_year()
    assert table.index.tolist() == list(range(first, first + 10))
    np.testing.assert_allclose(table * 1000, PLAIN[["catch_t", "survey_t"]])


def test_rs_counts_of_days_are_refused_until_their_origin_is_given(tmp_path, assert_same_tables):
    path = Path(shutil.copy(BY_R / "more.RData", tmp_path))
    with pytest.raises(InputError, match=r'row 1, column .date.*origin = "1970-01-01"'):
        load_stock(path, "lost_class")
    (tmp_path / "stock.toml").write_text('[reading]\norigin = "1970-01-01"')
    assert_same_tables(load_stock(path, "lost_class"), load_stock(BY_R / "dates.csv"))


@pytest.mark.parametrize("first", [1975, 1992])
def test_counts_of_days_before_1997_are_no_years(first):
    days = [datetime.date(first + n, 5, 20) - datetime.date(1970, 1, 1) for n in range(10)]
    frame = PLAIN.assign(date=[count.days for count in days])
    with pytest.raises(InputError, match="count of days"):
        IndexStock.from_frames(frame)
    assert IndexStock.from_frames(frame, reading={"origin": "1970-01-01"}).years[0] == first


def test_a_time_without_a_zone_at_the_new_year_is_questioned():
    assert "time_without_zone" in [
        w.kind for w in load_stock(BY_R / "more.RData", "no_zone").warnings
    ]


def test_true_and_false_are_no_numbers():
    assert list(load_stock(BY_R / "more.RData", "with_flags").by_year()) == ["catch_kt", "survey"]


def test_two_columns_of_one_name_are_refused_as_in_a_csv():
    with pytest.raises(InputError, match="'catch_t' and 'catch_t' seem to hold the same thing"):
        load_stock(BY_R / "same-name.rds")


@pytest.mark.parametrize("name", ["ts-column.rds", "int64.rds", "function.RData"])
def test_rs_other_objects_are_read(name):
    table = load_stock(BY_R / name).by_year()
    np.testing.assert_allclose(table["catch_kt"] * 1000, PLAIN["catch_t"])
    assert ("cpue" in table) == (name == "ts-column.rds")


@pytest.mark.parametrize("name", ["uncalculated.xlsx", "uncalculated.xls"])
def test_a_formula_that_was_never_calculated_is_refused(name):
    with pytest.raises(
        InputError, match=r"row \d+, column '\w+': '=.*Have a spreadsheet calculate"
    ):
        load_stock(BY_SPREADSHEET / name)


def test_a_column_or_a_last_row_of_such_formulas_does_not_vanish(tmp_path):
    with pytest.raises(InputError, match=r"column 'cpue_spring'.*calculate"):
        load_stock(yearly(tmp_path / "column.xlsx", "cpue_spring", ["=B2/7"] * 10))
    rows = [["year", "catch_t", "cpue"], [2019, 5, 3], [2020, 6, 2], ["=A3+1", "=B3", "=C3"]]
    with pytest.raises(InputError, match=r"row 4.*calculate"):
        load_stock(workbook(tmp_path / "row.xlsx", rows))


def test_a_visible_sheet_beats_a_hidden_one():
    stock = load_stock(BY_SPREADSHEET / "hidden-sheet.xlsx")
    np.testing.assert_allclose(stock.catch_kt() * 1000, PLAIN["catch_t"])
    (warning,) = stock.warnings
    assert "sheet 'landings', which is hidden" in warning


def test_a_hidden_sheet_without_a_rival_is_used_with_a_warning(tmp_path):
    book = openpyxl.load_workbook(BY_SPREADSHEET / "hidden-sheet.xlsx")
    del book["Landings revised"]
    book.save(tmp_path / "book.xlsx")
    stock = load_stock(tmp_path / "book.xlsx")
    assert (stock.catch_kt()[0], [w.kind for w in stock.warnings]) == (0.25, ["hidden_sheet"])


@pytest.mark.parametrize(
    ("header", "cell", "number_format"),
    [
        ("CV (%)", 0.15, "0%"),
        ("cv", 0.15, "0.0%"),
        ("survey_se", 0.15, "0%"),
        ("CV (%)", 15, "General"),
        ("CV (%)", 15, '0"%"'),
        ("CV (%)", 15, r"0\%"),
    ],
)
def test_a_percentage_is_as_the_spreadsheet_shows_it(tmp_path, header, cell, number_format):
    stock = load_stock(yearly(tmp_path / "stock.xlsx", header, [cell] * 10, number_format))
    np.testing.assert_allclose(stock.tables["indices"].eval("sd / value"), 0.15)
    assert stock.warnings == ()


@pytest.mark.parametrize(
    "name", ["percent.xlsx", "calculated.xlsx", "calculated.xls", "calculated.ods"]
)
def test_workbooks_as_spreadsheets_save_them(name):
    """LibreOffice saved the last three, with formulas, percentages and a hidden earlier sheet."""
    stock = load_stock(BY_SPREADSHEET / name)
    assert stock.years.tolist() == YEARS
    np.testing.assert_allclose(stock.catch_kt() * 1000, PLAIN["catch_t"])
    np.testing.assert_allclose(stock.tables["indices"].eval("sd / value"), 0.15)


def test_long_ids_tell_trips_apart():
    trips = pd.DataFrame(
        {"date": "2020-05-01", "catch_t": 5, "trip": [2**60, 2**60 + 1], "cpue": 1}
    )
    assert IndexStock.from_frames(trips).catch_kt().tolist() == [0.01]
