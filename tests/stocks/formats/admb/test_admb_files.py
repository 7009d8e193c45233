"""The token stream, ADMB's results, and the files of the 2020 assessment."""

import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock, write_stock
from ddecrab.stocks.formats.admb import read_dat, read_par, read_std
from ddecrab.stocks.formats.admb.tokens import Tokens

TEXT = "# Größe — mm\n1 2.5# 7\n\t-3E-1\xa0.5\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(write, encoding, line_end):
    tokens = Tokens(write(TEXT.replace("\n", line_end).encode(encoding)))

    assert tokens.array("all", 4).tolist() == [1, 2.5, -0.3, 0.5]
    assert tokens.lines == [2, 2, 3, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "holds no data"), (b"PK\x03\x04\0\0", "not a text file"), (b"year,catch", "begins")],
)
def test_other_files_are_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_dat(write(content))


def test_par_joins_the_elements_of_an_array(write):
    text = "# Number of parameters = 3 Objective function value = -1.5e2  Maximum\n"
    par = read_par(write(text + "# a[1]:\n1\n# a[2]:\n 2\n 3\n# b:\n4\n"))

    assert par.objective == -150
    assert {name: v.tolist() for name, v in par.values.items()} == {
        "a": [1, 2, 3],
        "a[1]": [1],
        "a[2]": [2, 3],
        "b": [4],
    }
    with pytest.raises(InputError, match="line 2: found 'x'"):
        read_par(write("# a:\n1 x"))


def test_std_has_a_row_for_each_element(write):
    table = read_std(write(" index name value std.dev\n 1 a 1.5e+00 2e-01\n 2 a 3 0.4\n"))

    assert table.to_numpy().tolist() == [["a", 1.5, 0.2], ["a", 3, 0.4]]
    with pytest.raises(InputError, match="line 1"):
        read_std(write("1 a 1.5"))


def test_the_2020_files_give_the_assessments_own_totals(published, tmp_path):
    stock = read_dat(published / "ebs-2020/vary-both/2016sc.dat")

    assert (stock.first_year, stock.last_year, stock.assessment_year) == (1982, 2019, 2020)
    assert stock.catch([1982], unit="kt").value == pytest.approx(11.851769)
    females = stock.at_size([2010], fleet="nmfs_2010", sex="female", maturity="mature").value
    assert females @ stock.weight_g("female") / 1000 == pytest.approx(61.399546)
    assert stock.index([2009], fleet="bsfrf_2009", sex="female").cv == 1.64
    assert set(stock.rows("catches", fleet="trawl")["discard_mortality"]) == {0.8}
    assert np.bincount(stock.tables["growth"]["sex"] == "male").tolist() == [67, 43]
    write_stock(stock, tmp_path / "tidy")
    for name, table in load_stock(tmp_path / "tidy").tables.items():
        pd.testing.assert_frame_equal(table, stock.tables[name])


@pytest.mark.parametrize("at", [30, 400, 900, 5000, 12000, 12600, 16400, 16500, 16600])
@pytest.mark.parametrize("change", ["drop", "add", "cut"])
def test_a_misaligned_2020_file_is_refused_with_its_place(published, write, at, change):
    words = Tokens(published / "ebs-2020/status-quo/2016sc.dat").words
    rest = {"drop": words[at + 1 :], "add": ["7", *words[at:]], "cut": []}[change]

    with pytest.raises(InputError, match=r"line \d+ \(value \d+\), in the block '"):
        read_dat(write("\n".join(words[:at] + rest)))
