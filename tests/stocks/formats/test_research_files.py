import numpy as np
import pytest

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock, write_stock
from ddecrab.stocks.formats.admb import read_dat

YEARS = [2001, 2002, 2003, 2004]
SURVEY = """# a made-up stock
2001 2004 4
2001 2002 2003 2004
3  40 60 80
9e6 8e6 0 6e6 # immature index
5e6 3e6 1e6  4e6 3e6 1e6  0 0 0  3e6 2e6 1e6
4e6 5e6 0 7e6 # mature index
0 1e6 3e6  0 2e6 3e6  0 0 0  1e6 2e6 4e6
0 0.3 1  0 0.4 1  0 0.5 1  0 0.6 1 # ogives
0.1 0 0  0.7 0.2 0  0.2 0.8 1 # growth
0.3 0.5 0.9
0.11 0.12 10 0.14  0.21 0.22 10 0.24
30 40 # sample sizes: mature, immature
-1 -2 -3
1 -1 1 -1 -1 # phases
0.04 0.09 1
0.001  0.02 0.06
1 -1 -1  0.03
0.0025 0.01
0 1 100 0
"""
CATCHES = """2  2001 2003
1e6 2e6  3e5 4e5
0.1 0.15  0.75  20 10
0 0.2 0.8  0 0.1 0.9
0.3 0.6 0.1  0.2 0.7 0.1
"""


@pytest.fixture
def read(tmp_path):
    def read(old="", new="", catches=CATCHES):
        assert old in SURVEY
        (tmp_path / "snow_down.DAT").write_text(SURVEY.replace(old, new, 1))
        if catches:
            (tmp_path / "Catch_Dat.dat").write_text(catches)
        return read_dat(tmp_path / "snow_down.DAT")

    return read


def test_every_block_lands_in_its_place(read):
    stock = read()

    mature = stock.index(YEARS, maturity="mature")
    assert mature.value.tolist() == [4, 5, 0, 7]
    assert mature.observed.tolist() == [True, True, False, True]
    assert mature.cv[3] == 0.24
    assert stock.at_size(YEARS, maturity="immature").sample_size.tolist() == [40, 40, 0, 40]
    assert stock.at_size(YEARS, type="discarded").value[2].tolist() == [0.2, 0.7, 0.1]
    assert stock.transition("male")[0].tolist() == [0.1, 0.7, 0.2]
    assert stock.curve("terminal_moult", YEARS)[:, 1].tolist() == [0.3, 0.4, 0.5, 0.6]
    np.testing.assert_allclose(stock.curve("selectivity", [2001], "sd"), 0.05)
    assert set(stock.rows("catches", type="discarded")["discard_mortality"]) == {0.25}
    penalties = stock.facts["penalties"]
    np.testing.assert_allclose(penalties["m_median"], np.exp([-1, -2]))
    np.testing.assert_allclose(penalties["m_log_sd"], [0.2, 0.3])
    assert (penalties["m_smoothness"], penalties["f_smoothness"]) == ([0.02, 0.06], 0.03)


def test_years_without_a_survey_or_a_fishery_are_noted(read):
    stock = read()

    retained = stock.catch(YEARS, type="retained")
    assert retained.value.tolist() == [1, 0, 2, 0]
    assert retained.observed.tolist() == [True, True, True, False]
    assert "closed in 2002" in " ".join(stock.warnings)
    assert "no survey in 2003" in " ".join(stock.notes)


def test_switches_reach_the_model_even_through_tidy_tables(read, tmp_path):
    stock = read("1 -1 1 -1 -1", "-1 2 1 -1 -1")

    again = load_stock(write_stock(stock, tmp_path / "tidy"))

    assert again.settings == {"ebs-research": {"yearly_m": [False, True]}}
    assert again.facts["unmodelled"] == ["yearly catchability"]
    assert again.facts["penalties"] == stock.facts["penalties"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2001 2004 4", "2001 2004 5", "line 2.*'number of years'.*expected 4"),
        ("8e6 0 6e6", "8e6 6e6", "size transition"),
        ("0 0.3 1", "0 30 1", "line 9.*'terminal moult'"),
        ("0.1 0 0  0.7 0.2 0  0.2 0.8 1", "0.1 0.7 0.2  0 0.2 0.8  0 0 1", "40 mm sums to 0.100"),
        ("0 1 100 0", "0 1 100", "file ends"),
        ("0 1 100 0", "0 1 100 0 7", "1 value.* left over"),
    ],
)
def test_a_faulty_file_is_reported_by_block(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(old, new)


def test_faults_of_the_catch_file_name_it(read):
    with pytest.raises(InputError, match=r"Put its catches, catch_dat\.DAT, in the same folder"):
        read(catches=None)
    with pytest.raises(InputError, match=r"Catch_Dat\.dat, line 1.*'fishing years'"):
        read(catches=CATCHES.replace("2003", "2013"))
