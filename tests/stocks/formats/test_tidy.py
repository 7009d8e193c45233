import csv
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ddecrab.errors import InputError
from ddecrab.stocks import IndexStock, load_stock, stock_type, write_stock
from ddecrab.stocks.formats import tidy
from ddecrab.stocks.size import SizeStock

WIDE = "year,catch_t,cpue\n2019,5,2.5\n2020,0,\n"
AMOUNTS = st.floats(1e-12, 1e12)


@pytest.fixture
def sized():
    sample = {"year": [2019, 2020], "fleet": "=pot", "sex": "male"}
    tables = {
        "sizes": {"size_mm": [27.5, 32.5], "lower_mm": [25, 30], "upper_mm": [30, 35]},
        "fleets": {"fleet": ["=pot", "NA"], "role": ["fishery", "survey"]},
        "catches": sample | {"value": [1 / 3, np.nan], "unit": "kt"},
        "compositions": sample | {"size_mm": 27.5, "value": [0.1, 0], "series": "total"},
        "weights": {"size_mm": [27.5, 32.5], "weight_g": [7.0, 12.5]},
    }
    return SizeStock("bay", tables, {"model": "ebs-two-sex", "more": {"list": [1, 2]}})


@given(st.lists(st.tuples(AMOUNTS, AMOUNTS, AMOUNTS, st.floats(0, 0.99)), min_size=1, max_size=3))
def test_floats_return_to_the_bit(rows):
    frame = pd.DataFrame(rows, columns=["catch_kg", "cpue", "sd", "time"])
    frame["year"] = 2000 + frame.index
    stock = IndexStock.from_frames(frame)
    with tempfile.TemporaryDirectory() as folder:
        back = load_stock(write_stock(stock, Path(folder) / "stock"))
    for name, table in stock.tables.items():
        pd.testing.assert_frame_equal(table, back.tables[name], check_exact=True)


@pytest.mark.parametrize("label", ["=1+1", "+x", "-x", "@x", "'x", "NA", 'a;=b,"c"', "Total", "é#"])
def test_text_stays_text_and_returns(tmp_path, read, label):
    stock = read(data=WIDE)
    indices = stock.tables["indices"].assign(series=label, unit=label)
    stock = replace(stock, tables={**stock.tables, "indices": indices})
    folder = write_stock(stock, tmp_path / "out")
    with (folder / "indices.csv").open(encoding="utf-8-sig") as file:
        assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(file) for cell in row)
    assert load_stock(folder).tables["indices"][["series", "unit"]].values.tolist() == [[label] * 2]


def test_a_size_structured_stock_returns_whole(tmp_path, sized, assert_same_tables):
    stock = replace(sized, settings={"ebs-two-sex": {"optimizer": {"starts": 2}}})
    back = load_stock(write_stock(stock, tmp_path / "out"))
    assert_same_tables(stock, back)
    assert type(back) is stock_type("size")
    assert (back.name, back.facts, back.settings) == (stock.name, stock.facts, stock.settings)
    assert back.notes == (f"{tmp_path / 'out' / 'indices.csv'}: it has no rows of data.",)


def test_size_tables_are_read_forgivingly(tmp_path, sized, assert_same_tables):
    folder = write_stock(sized, tmp_path / "out")
    (folder / "weights.csv").write_text("Weights\nSize (cm);Weight (kg)\n2,75;0,007\n3,25;0,0125\n")
    stock = load_stock(folder)
    assert_same_tables(sized, stock)
    assert any("it gives no sex, maturity" in note for note in stock.notes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size_mm,weight_g\n27.5,1\n27.5,2\n", r"weights\.csv, row 3: a duplicate of row 2"),
        ("size_mm,weight_g\n27.5,\n", "row 2: weight_g is missing"),
        ("size_mm,weight_g,sex\n27.5,1,mael\n", "Did you mean 'male'"),
        ("Title\nsize_mm,weight_g\n27.5,1\n99,2\n", r"weights\.csv, row 4: size_mm is 99"),
        ("size_mm,sex\n27.5,male\n", "weight_g is missing. Give it, in a column"),
    ],
)
def test_faults_in_size_tables_are_named(tmp_path, sized, text, message):
    folder = write_stock(sized, tmp_path / "out")
    (folder / "weights.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_stock(folder)


@pytest.mark.parametrize(
    "name",
    ["nens", "sens", "4x", "ebs-2020", "ebs-2023", "ebs-2023-males", "albacore/albacore.csv"],
)
def test_published_stocks_return_exactly(unfetched, tmp_path, name, assert_same_tables):
    stock = load_stock(unfetched(name) if "/" in name else name)
    back = load_stock(write_stock(stock, tmp_path / "out"))
    assert_same_tables(stock, back)
    assert (back.name, back.facts, back.warnings) == (stock.name, stock.facts, ())
    assert all("official catch" in note for note in back.notes)


def test_the_folder_its_toml_and_its_workbook_are_one_stock(tmp_path, read, assert_same_tables):
    stock = read(data=WIDE)
    folder = tmp_path / "book"
    folder.mkdir()
    (folder / "stock.toml").write_text('name = "bay"\n[settings.logistic]\nlag = 2')
    with pd.ExcelWriter(folder / "tables.xlsx") as book:
        for name in ("landings", "indices"):
            stock.tables[name].to_excel(book, sheet_name=name.title(), index=False)
    (folder / "~$tables.xlsx").write_text("left by an open spreadsheet")
    for path in (folder, folder / "stock.toml", folder / "tables.xlsx"):
        found = load_stock(path)
        assert_same_tables(stock, found)
        assert (found.name, found.settings) == ("bay", {"logistic": {"lag": 2}})


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('[unit]\ncatch = "t"', "unknown setting 'unit'. Did you mean 'units'"),
        ('[units]\ncach = "t"', "'cach' in the units of .*stock.toml.*Did you mean 'catch'"),
        ('[timing]\ncpeu = "after"', "Did you mean 'cpue'"),
        ('timing = "afer"', "Did you mean 'after'"),
        ('[reading]\ndecimals = ","', "Did you mean 'decimal'"),
        ("[facts]\ncapacity = 5", "Did you mean 'capacity_kt'"),
        ("[facts]\ncapacity_kt = -5", "capacity_kt = -5"),
        ("capacity_kt = 5", r"belongs under \[facts\]"),
        ("format_version = 2\nnew = 1", "Upgrade ddecrab"),
        ('kind = "indx"', "Did you mean 'index'"),
        ('kind = "size"', "lacks the table 'sizes'"),
    ],
)
def test_faults_in_stock_toml_are_named(read, toml, message):
    with pytest.raises(InputError, match=message):
        read(toml, data=WIDE)


def test_files_are_matched_to_tables_by_name(read):
    tables = {"Landings 2020": WIDE, "habitta": "year,habitat\n2019,1\n", "README": '"'}
    assert "habitta.csv" in read(**tables).warnings[0]
    with pytest.raises(InputError, match="seem to hold the landings"):
        read(landings_old=WIDE, landings_new=WIDE)


def test_export_overwrites_only_when_asked_and_only_its_own(tmp_path, read):
    stock, folder = read(data=WIDE), tmp_path / "out"
    write_stock(stock, folder)
    with pytest.raises(InputError, match="--overwrite"):
        write_stock(stock, folder)
    write_stock(replace(stock, name="new"), folder, overwrite=True)
    assert load_stock(folder).name == "new"
    (folder / "mine.xlsx").touch()
    with pytest.raises(InputError, match=r"also holds mine\.xlsx"):
        write_stock(stock, folder, overwrite=True)


def test_an_interrupted_export_leaves_nothing(tmp_path, read, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    stock = read(data=WIDE)
    monkeypatch.setattr(tidy, "write_table", interrupt)
    with pytest.raises(KeyboardInterrupt):
        write_stock(stock, tmp_path / "exports" / "out")
    assert list((tmp_path / "exports").iterdir()) == []
