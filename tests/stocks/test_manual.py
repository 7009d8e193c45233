"""The examples and tables in docs/input.md are true."""

import re
from pathlib import Path

import pytest

from ddecrab.stocks import READERS, load_stock
from ddecrab.stocks.size import SizeStock

PAGE = (Path(__file__).parents[2] / "docs" / "input.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_tables(read):
    smallest, by_species, wide = examples("csv")
    assert list(read(stock=by_species).species) == ["crab", "cod", "seal"]
    stock = read(stock=smallest)
    assert (stock.catch_kt().tolist(), stock.notes + stock.warnings) == ([0.6, 0.85, 0], ())
    indices = read(landings="year,catch_t\n2019,600\n", indices=wide).tables["indices"]
    assert indices["unit"].tolist() == ["kg per trap", "kt", "crab"]
    assert indices["sd"][1:].tolist() == pytest.approx([0.7, 1.8e6])


def test_stock_toml(read):
    stock = read(examples("toml")[0], data="year;catch;cpue;RV autumn\n2019;600,5;55;7.000\n")
    assert stock.by_year().loc[2019].to_dict() == {"catch_kt": 0.6005, "cpue": 55, "survey": 7}
    assert set(stock.tables["indices"]["timing"]) == {"after"}


def test_frames():
    namespace = {}
    exec(examples("python")[0], namespace)
    assert namespace["stock"].catch_kt().tolist() == [0.6, 0.85]


def test_a_format_of_your_own(tmp_path):
    (tmp_path / "bay.json").write_text('{"year": [2019, 2020], "catch_t": [6, 8], "cpue": [5, 4]}')
    exec(examples("python")[1], {})
    try:
        assert load_stock(tmp_path / "bay.json").catch_kt().tolist() == [0.006, 0.008]
    finally:
        del READERS[0]


def test_every_size_table_is_described():
    for name, table in SizeStock.layout.items():
        row = "|".join(re.findall(rf"^\| \**`{name}`.*", PAGE.split("## Size")[1], re.MULTILINE))
        assert all(f"`{column.name}`" in row for column in table.columns), name
