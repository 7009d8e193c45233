"""The files that users of JABBA, SPiCT and CMSY have, and workbooks in other formats."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock

CATCH = "Year,Fleet.A,JPN\n2018,100,20\n2019,150,30\n"
CPUE = "Year,USA_LL,Area1\n2018,2,NA\n2019,3,40\n"
SE = "Year,USA_LL,Area1\n2018,0.1,NA\n2019,0.2,0.3\n"


def rows(stock, *columns):
    return stock.tables["indices"][list(columns)].values.tolist()


def log_sd(stock):
    return np.sqrt(np.log1p(stock.tables["indices"].eval("sd / value") ** 2)).tolist()


@pytest.mark.parametrize("form", ["{}", "{}SWO_SA", "{}bet", "alb_{}", "{} 2024"])
@pytest.mark.parametrize(
    "se",
    [
        SE,
        "Year,Area1,USA_LL\n2019,0.3,0.2\n2018,NA,0.1\n",
        SE.replace("A", "B").replace("NB", "NA"),
    ],
)
def test_jabbas_tables_in_their_spellings(read, form, se):
    tables = {"catch": CATCH, "cpue": CPUE, "se": se}
    stock = read('[units]\ncatch = "t"', **{form.format(k): text for k, text in tables.items()})
    assert stock.catch_kt() == pytest.approx([0.12, 0.18])
    assert rows(stock, "series", "value") == [["area1", 40], ["usa_ll", 2], ["usa_ll", 3]]
    assert log_sd(stock) == pytest.approx([0.3, 0.1, 0.2])
    assert stock.warnings == ()


def test_faults_in_jabbas_errors_are_named(read):
    with pytest.raises(InputError, match=r"se\.csv, column 'Other'.*no such index"):
        read(catch=CATCH, cpue=CPUE, se="Year,Other\n2018,0.1\n")
    with pytest.raises(InputError, match=r"se\.csv, row 2.*too large for an error of the log"):
        read(catch=CATCH, cpue=CPUE, se=SE.replace("0.1", "12"))
    stock = read(catch=CATCH, cpue=CPUE, se=SE.replace("0.1", "NA"))
    assert "'USA_LL' has no error in 2018" in stock.warnings[-1]


@pytest.mark.parametrize(("name", "count"), [("swordfish", 7), ("bigeye", 2)])
def test_iccats_stocks(unfetched, name, count):
    folder = unfetched("jabba") / name
    stock = load_stock(folder)
    catch, cpue, se = (
        pd.read_csv(folder / f"{t}.csv", index_col=0) for t in ("catch", "cpue", "se")
    )
    np.testing.assert_allclose(stock.catch_kt(), catch.iloc[:, 0] / 1000)
    assert stock.tables["indices"]["series"].nunique() == count
    np.testing.assert_allclose(sorted(log_sd(stock)), np.sort(se.values[cpue.notna().values]))


def test_spicts_columns_may_differ_in_length(read):
    data = (
        '"","timeC","obsC","timeI1","obsI1","timeI2","obsI2"\n'
        "1,2018,100,2017.75,5,2019,70\n2,2019,150,2018.75,6,NA,NA\n3,NA,NA,2019.75,7,NA,NA\n"
    )
    stock = read('[units]\nobsC = "t"', data=data)
    assert stock.catch_kt().tolist() == [0.1, 0.1, 0.15]
    assert rows(stock, "time", "value", "timing") == [
        [2017.75, 5, "after"],
        [2018.75, 6, "after"],
        [2019.75, 7, "after"],
        [2019.0, 70, "before"],
    ]
    assert ["no catch for 2017" in warning for warning in stock.warnings] == [True]


def test_spict_dates_a_catch_by_the_start_of_its_interval(read):
    quarters = "".join(f"{2019 + n / 4},1,,\n" for n in range(5))
    stock = read(data=f"timeC,obsC_t,timeI,obsI\n2018,4,2018.5,9\n{quarters}")
    times = [2018.5, 2019.125, 2019.375, 2019.625, 2019.875, 2020.125]
    assert stock.tables["landings"]["time"].tolist() == times
    assert "2020 looks unfinished" in stock.warnings[0]


def test_cmsy_holds_several_stocks_in_tonnes(read):
    data = "Stock,yr,ct,bt\nher-47,2018,500,NA\nher-47,2019,600,9000\nsol,2019,7,1\n"
    with pytest.raises(InputError, match=r"several stocks: her-47, sol\. Choose one with --area"):
        read(data=data)
    stock = read(data=data, area="her-47")
    assert (stock.catch_kt().tolist(), rows(stock, "series", "value")) == (
        [0.5, 0.6],
        [["bt", 9e3]],
    )
    assert ["taken as tonnes" in warning for warning in stock.warnings] == [True]


YEARS = np.array([2018.0, 2019.0])
SPICT = {"obsC": np.array([100.0, 150.0]), "timeC": YEARS}
IN_R = {
    "spict": SPICT | {"obsI": np.array([2.0, 3.0]), "timeI": YEARS + 0.8},
    "lists": SPICT | {"obsI": [np.array([2.0]), np.array([3.0])], "timeI": [YEARS[:1], YEARS[1:]]},
    "cmsy": pd.DataFrame({"yr": YEARS, "ct": [100.0, 150.0], "bt": [2.0, 3.0]}),
    "jabba": {
        "catch": pd.DataFrame({"Yr": YEARS, "Total": [100.0, 150.0]}),
        "cpue": pd.DataFrame({"Yr": YEARS, "JPN": [2.0, 3.0]}),
        "se": pd.DataFrame({"Yr": YEARS, "JPN": [0.1, 0.2]}),
    },
}


@pytest.mark.parametrize("name", IN_R)
def test_each_inside_an_r_file(tmp_path, name):
    rdata.write_rda(tmp_path / "one.rda", {"inp": IN_R[name]})
    rdata.write_rda(tmp_path / "all.RData", {"stocks": IN_R})
    rdata.write_rds(tmp_path / "one.rds", IN_R[name])
    (tmp_path / "stock.toml").write_text('[units]\ncatch = "t"')
    with pytest.raises(InputError, match=r"spict, lists, cmsy, jabba\. Choose one with --area"):
        load_stock(tmp_path / "all.RData")
    for file, area in (("one.rda", None), ("one.rds", None), ("all.RData", name)):
        stock = load_stock(tmp_path / file, area)
        assert (stock.catch_kt().tolist(), stock.warnings) == ([0.1, 0.15], ())
        assert rows(stock, "year", "value") == [[2018, 2], [2019, 3]]


def test_spicts_vectors_must_match(tmp_path):
    rdata.write_rda(tmp_path / "a.rda", {"inp": IN_R["spict"] | {"timeI": YEARS[:1]}})
    with pytest.raises(InputError, match="'timeI' must give a year for each value of 'obsI'"):
        load_stock(tmp_path / "a.rda")


def test_an_xls_workbook():
    stock = load_stock(Path(__file__).parent / "cases/book.xls")
    assert stock.by_year().values.tolist() == [[0.6005, 55], [0.85, 61.5]]
    assert stock.tables["landings"]["time"][0] == pytest.approx(2019 + 109.5 / 365, abs=1e-9)
    assert stock.origins[2019].endswith("sheet 'landings', row 4")


def test_an_ods_workbook(tmp_path):
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    cells = [map(text.format, ("year", "catch_t", "cpue")), map(number.format, (2019, 600.5, 55))]
    table = "".join(f"<table:table-row>{''.join(row)}</table:table-row>" for row in cells)
    with zipfile.ZipFile(tmp_path / "bay.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<x><table:table table:name="a">{table}</table:table></x>')
    for path in (tmp_path / "bay.ods", tmp_path):
        assert load_stock(path).by_year().values.tolist() == [[0.6005, 55]]
