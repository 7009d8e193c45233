from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError
from ddecrab.stocks.size import SizeStock, long_table

SIZES, YEARS = [35.0, 45.0], np.arange(2000, 2005)


@pytest.fixture(scope="module")
def stock():
    survey = {"fleet": "survey", "sex": "male", "year": [2000, 2002, 2003, 2004]}
    ogive = {"curve": "terminal_moult", "sex": "male", "size_mm": SIZES}
    tables = {
        "sizes": {"size_mm": SIZES, "lower_mm": [30, 40], "upper_mm": [40, 50]},
        "fleets": {"fleet": ["pot", "survey"], "role": ["fishery", "survey"]},
        "seasons": {"year": [np.nan, np.nan, 2001], "season": [1, 2, 1]}
        | {"mortality_share": [0.6, 0.4, 1]},
        "catches": long_table([5, 0, 7, 8], fleet="pot", year=YEARS[:4], unit="kt"),
        "indices": long_table([1, 2, 3, 4], **survey, unit="kt", cv=0.2),
        "compositions": long_table(
            np.arange(16), **survey, shell=["new", "old"], size_mm=SIZES, sample_size=50
        ),
        "curves": pd.concat(
            [long_table([0.1, 0.2], **ogive), long_table([0.3, 0.4], **ogive, year=2003)]
        ),
        "transitions": {"from_mm": [35, 45], "to_mm": [45, 45], "probability": [1, 1]},
    }
    return SizeStock("crab", tables)


def test_a_zero_is_observed_and_a_gap_is_not(stock):
    assert stock.catch(YEARS).observed.tolist() == [True, True, True, True, False]
    assert stock.index(YEARS).observed.tolist() == [True, False, True, True, True]


def test_compositions_are_summed_over_what_is_not_asked_for(stock):
    both, old = stock.at_size([2000, 2001]), stock.at_size([2002], shell="old")

    assert both.value.tolist() == [[2, 4], [0, 0]]
    assert both.sample_size.tolist() == [50, 0]
    assert old.value.tolist() == [[6, 7]]


def test_a_blank_year_stands_for_the_years_without_their_own(stock):
    assert stock.curve("terminal_moult", [2002, 2003]).tolist() == [[0.1, 0.2], [0.3, 0.4]]
    assert stock.mortality_shares([2001, 2002]).tolist() == [[1, 0], [0.6, 0.4]]
    assert stock.transition("male").tolist() == [[0, 1], [0, 1]]


def test_an_earlier_assessment_lacks_the_catch_after_its_last_survey(stock):
    earlier = stock.until(2002)

    assert (earlier.last_year, earlier.assessment_year) == (2002, 2002)
    assert earlier.tables["catches"]["year"].tolist() == [2000, 2001]
    assert earlier.curve("terminal_moult", [2003]).tolist() == [[0.1, 0.2]]


def test_a_hindcast_keeps_its_catches_and_years(stock):
    blind = stock.surveyed_until(2002)

    assert blind.assessment_year == 2004
    assert blind.catch(YEARS).value.sum() == 20
    assert (
        blind.tables["compositions"]["year"].max() == blind.tables["indices"]["year"].max() == 2002
    )


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("catches", "fleet", "pots", "Did you mean 'pot'"),
        ("catches", "value", -1, "cannot be negative"),
        ("catches", "year", 2000, "earlier row"),
        ("catches", "year", 98, "four digits"),
        ("catches", "discard_mortality", 30, "cannot exceed 1"),
        ("indices", "sex", "M", "Choose from"),
        ("compositions", "size_mm", 40, "no midpoint"),
        ("compositions", "value", np.inf, "finite"),
        ("sizes", "lower_mm", 41, "must begin where"),
        ("curves", "value", 20, "cannot exceed 1"),
    ],
)
def test_a_fault_names_its_table_row_and_column(stock, table, column, value, message):
    faulty = stock.tables[table].copy()
    faulty.loc[1, column] = value

    with pytest.raises(InputError, match=f"table {table}, row 2.*{message}"):
        replace(stock, tables={**stock.tables, table: faulty})


def test_missing_weights_are_asked_for(stock):
    with pytest.raises(InputError, match="table weights"):
        stock.weight_g("male")
