"""Small invented stocks, each of which once gave wrong advice in silence."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock
from ddecrab.verbs.data import data

CASES = Path(__file__).parent / "cases"


def with_toml(tmp_path, case, text):
    shutil.copy(CASES / case / "stock.csv", tmp_path)
    (tmp_path / "stock.toml").write_text(text)
    return load_stock(tmp_path / "stock.csv")


@pytest.mark.parametrize("path", ["total-rows/stock", "survey-area-as-index/stock.csv"])
def test_totals_and_areas_leave_the_right_stock(path):
    stock, right = load_stock(CASES / path), load_stock((CASES / path).with_name("right.csv"))
    assert list(stock.by_year()) == list(right.by_year())
    np.testing.assert_allclose(stock.by_year(), right.by_year(), rtol=1e-12)
    assert stock.warnings == right.warnings == ()


def test_an_error_of_the_logarithm_is_refused_until_it_is_stated(tmp_path):
    with pytest.raises(InputError, match=r"'cpue_se'.*errors = \"log\" under \[reading\]"):
        load_stock(CASES / "log-se/stock.csv")
    stock = with_toml(tmp_path, "log-se", '[reading]\nerrors = "log"')
    cv = stock.tables["indices"].eval("sd / value")
    np.testing.assert_allclose(np.sqrt(np.log1p(cv**2)), [0.1] * 17 + [0.9] * 3)
    assert stock.warnings == ()


def test_an_assumed_unit_is_a_warning_and_is_shown_first(tmp_path):
    path = CASES / "tonnes-as-kt/stock.csv"
    (warning,) = load_stock(path).warnings
    assert "taken as kt" in warning
    shown = data("show", path)
    assert shown.index(warning) < shown.index("Years:") < shown.index("Notes:")
    settled = with_toml(tmp_path, "tonnes-as-kt", '[units]\nlandings = "t"')
    assert (settled.catch_kt()[0], settled.warnings) == (4, ())


def test_one_quarter_does_not_pass_for_a_year():
    stock = load_stock(CASES / "part-year/stock")
    assert "2023 looks unfinished" in stock.warnings[0]
    assert "75% of the catch" in stock.warnings[0]
    assert stock.until(2020).warnings == stock.surveyed_until(2020).warnings == stock.warnings
    assert load_stock(CASES / "part-year/whole-year").warnings == ()


def test_an_export_keeps_the_warnings_as_comments(tmp_path):
    folder = data("export", CASES / "part-year/stock", out=tmp_path / "tidy")
    assert "2023 looks unfinished" in (folder / "stock.toml").read_text(encoding="utf-8")


def test_the_times_of_a_survey_are_used():
    indices = load_stock(CASES / "spict-survey-times/stock.csv").tables["indices"]
    assert indices["time"].tolist() == [year + 0.875 for year in range(2000, 2020)]
    assert set(indices["timing"]) == {"after"}


def test_jabbas_three_files():
    stock = load_stock(CASES / "jabba-three-files")
    first = stock.tables["indices"].iloc[0]
    assert stock.catch_kt()[:3].tolist() == [4, 5, 7]
    assert (first["series"], first["value"]) == ("aaa_ll", 607)
    assert first["sd"] == pytest.approx(607 * (np.exp(0.2**2) - 1) ** 0.5)
    assert ["taken as tonnes" in warning for warning in stock.warnings] == [True]


@pytest.mark.parametrize(
    "name", ["example", "example-ebs", "nens", "sens", "4x", "ebs-2020", "ebs-2023"]
)
def test_named_stocks_raise_no_warning(published, name):
    assert load_stock(name).warnings == ()
