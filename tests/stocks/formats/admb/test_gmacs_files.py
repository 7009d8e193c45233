import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock, write_stock
from ddecrab.stocks.formats.admb import read_dat

YEARS = np.arange(2001, 2005)
KING_CRAB = """1990 1991 2 2 1 2 1 3  2 2 2 1  3  90 105 120 135
2  0.4 0.6  0.5 0.5  Pot Survey  0 1
1 2  1990 1 1 1 436126 0.03 1 2 1 0 0.2  1991 1 1 1 0 0.03 1 1 1 5000 0.2
1 2 1  1 1991 1 1 1 0 0.9 0.1 2 0.5
1 1 2  1990 1 2 1 0 2 0 25 0.4 0.6
3 1  1 1 3 2 1 1 2004 6
{environment} 9999
"""
PROJECTION = "0  0 1 1  2001 2002  0 0  2002 0  2001 2001  0 0  2003  0 0  0.4 4 0.05 0.2 0.9 0.8"
LATER_CONTROL = """1  2  2002 2002 2003 2003
2001 2003 1 1 2 0.5 2 1 1 0 0 200
2
0.01 0.03 0.05\n0.01 0.02 0.04\n0.011 0.031 0.051\n0.012 0.022 0.042
0 0 1  0 1 1  0 0 1  0 0 0
2 2 0
4 1 0 4 1 0
0.1 0.2 0.3\n0.1 0.2 0.4\n0.1 0.2 0.5\n0.6 0.7 1\n0.6 0.8 1\n0.6 0.9 1
9999
"""


@pytest.mark.parametrize(
    "layout", ["2.01", "no environment", "2.10", "2.20", "2.20.29", "2.20.34", "worded"]
)
@pytest.mark.parametrize("line_end", ["\n", " "])
def test_every_layout_gives_the_same_data(gmacs, write, layout, line_end):
    lines = [line.partition("#")[0] for line in gmacs[layout].splitlines()]
    stock = read_dat(write(line_end.join(lines)))

    assert (stock.first_year, stock.last_year, stock.assessment_year) == (2001, 2004, 2004)
    assert (stock.fleets("fishery"), stock.fleets("survey")) == (["Pot", "Trawl"], ["Survey"])
    assert stock.catch(YEARS, type="retained", unit="kt").value.tolist() == [10, 12, 0, 0]
    bycatch = stock.rows("catches", fleet="Trawl", sex="both", type="discarded", unit="millions")
    np.testing.assert_allclose(bycatch[["value", "cv", "discard_mortality"]], [[0.7, 0.2, 0.8]])
    assert stock.index(YEARS, series="q1", maturity="mature").value.tolist() == [100, 0, 0, 120]
    assert stock.index(YEARS, sex="female", maturity="immature").cv[3] == 0.3
    females = stock.at_size(YEARS, sex="female", maturity="immature")
    assert (females.value[3].tolist(), females.sample_size[3]) == ([4, 5, 6], 80)
    assert stock.rows("growth", sex="female")["increment_mm"].tolist() == [7]
    assert stock.mortality_shares([2002]).tolist() == [[0.6, 0.1, 0.3]]


@pytest.mark.parametrize(
    "environment",
    [
        "1 1990 1991  1 1990 -0.5  1 1991 2",
        "0 1 1990 1991  1 1990 -0.5  1 1991 2",
        "1 1 1 1990 1991 ice  1 1990 -0.5 ice  1 1991 2 ice",
    ],
)
def test_another_stock_is_read_and_exported_whole(write, tmp_path, environment):
    stock = read_dat(write(KING_CRAB.format(environment=environment)))

    assert stock.tables["catches"]["unit"].tolist() == ["numbers", "biomass"]
    assert stock.tables["catches"]["effort"].tolist() == [0, 5000]
    assert stock.tables["indices"][["type", "timing"]].to_numpy().tolist() == [["retained", 0.5]]
    assert stock.at_size([1990], shell="old").value.tolist() == [[0.4, 0.6, 0]]
    assert stock.tables["tags"][["release_mm", "recapture_mm"]].sum().tolist() == [97.5, 127.5]
    assert stock.tables["environment"]["value"].tolist() == [-0.5, 2]
    assert stock.tables["weights"].empty
    write_stock(stock, tmp_path / "tidy")
    for name, table in load_stock(tmp_path / "tidy").tables.items():
        pd.testing.assert_frame_equal(table, stock.tables[name])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2001 2 1 1 10 0.05", "2001 2 1 10 0.05", r"line 13 .*catch series 1, row 1.*sex"),
        ("2\n2 1\n", "2\n3 1\n", r"catch series 2, row 1.*expected year"),
        ("120 0.2", "1,2 0.2", r"line 20 .*'indices'.*'1,2' is not a number"),
        ("120 0.2", "nan 0.2", "'nan' is not a number"),
        ("120 0.2", "-120 0.2", r"indices, row 2.*found -120"),
        ("0.6 0.1 0.3", "0.6 0.2 0.3", "sum to 1"),
        ("Pot Trawl Survey", "Pot Survey", "3 different names"),
        ("30 40 50 60", "30 50 40 60", "a larger size"),
        ("0\n9999", "0", "end-of-file mark"),
        ("2\n2 1\n2001", "1\n2\n2 1\n2001", "format flag 1 describes each series in words"),
        ("1 2\n3 3\n", "1 900000000\n3 3\n", "size composition 2"),
    ],
)
def test_a_fault_is_reported_by_block_and_position(gmacs, write, old, new, message):
    assert old in gmacs["2.01"]
    with pytest.raises(InputError, match=message):
        read_dat(write(gmacs["2.01"].replace(old, new, 1)))


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(["2.01", "2.20.34", "worded"]), st.integers(0, 135), st.booleans())
def test_no_lost_value_or_cut_goes_unnoticed(gmacs, write, layout, at, cut):
    words = " ".join(line.partition("#")[0] for line in gmacs[layout].splitlines()).split()
    with pytest.raises(InputError):
        read_dat(write(" ".join(words[:at] + ([] if cut else words[at + 1 :]))))


def test_colour_codes_and_a_stray_nul_are_no_values(gmacs, write):
    marked = gmacs["2.01"].replace("30 40 50 60", "30 \x1b[32m40\x1b[0m 50\0 60")
    assert read_dat(write(marked)).tables["sizes"]["size_mm"].tolist() == [35, 45, 55]


def test_a_repeated_row_is_kept_and_noted(gmacs, write):
    stock = read_dat(write(gmacs["2.01"].replace("2002 2 1 1 24", "2001 2 1 1 24")))

    assert stock.rows("catches", year=2001)["value"].tolist() == [10, 12]
    assert "given twice" in stock.notes[0]


def test_biomass_too_large_for_kt_keeps_no_unit(gmacs, write):
    stock = read_dat(write(gmacs["2.01"].replace("120 0.2", "120000 0.2")))

    assert set(stock.tables["indices"]["unit"]) == {"biomass"}


def test_the_list_of_files_leads_to_data_and_controls(gmacs, write):
    data = write(gmacs["2.20"])
    write(PROJECTION, "other.prj")
    write(LATER_CONTROL, "other.CTL")
    driver = write("# data\ncrab.dat\nother.ctl\nother.prj\n0 0.1\n9999", "gmacs.dat")

    for stock in (read_dat(driver), read_dat(data)):
        advice = stock.facts["control"]["advice"]
        assert (advice["tier"], advice["target"], advice["gamma"]) == (4, 0.4, 0.9)
        assert (advice["bycatch_years"], advice["maturation_years"]) == ([2002, 0], [2003, 2003])
        assert stock.facts["control"]["recruit_classes"] == 2
        np.testing.assert_allclose(stock.weight_g("female", "immature"), [12, 22, 42])  # from kg
        assert stock.curve("terminal_moult", [2002], sex="female").tolist() == [[0.6, 0.8, 1]]
        assert stock.rows("catches", unit="millions")["value"].tolist() == [700]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("crab.ctl", LATER_CONTROL[:60], "cut short"),
        ("crab.ctl", "23\n0.2 0.1 0.7 4 1 0.2\n0.2 0.1 0.7 4 1 0.2 0.1 9999", "leading parameters"),
        ("crab.prj", PROJECTION.replace("0.4 4", "0.4 5"), "'tier': found 5"),
    ],
)
def test_a_broken_companion_is_named(gmacs, write, name, text, message):
    write(text, name)
    with pytest.raises(InputError, match=f"{name}.*{message}.*move it away"):
        read_dat(write(gmacs["2.01"]))


def test_the_published_control_files(published):
    folder = published / "ebs-2023"
    stock = read_dat(folder / "status-quo/snow.dat", curves_from=folder / "focused-prior/snow.dat")
    priors = read_dat(folder / "tier3-2021/snow.dat").rows("priors", parameter="m")

    assert "unsupported" not in stock.facts
    assert stock.facts["control"]["selectivity"]["NMFS_2010"] == ["NMFS_Trawl_1989", "BSFRF_2010"]
    assert stock.facts["control"]["m_offset_years"] == [2018, 2019]
    assert stock.weight_g("male")[-1] == pytest.approx(0.000267 * 132.5**3.097253, rel=1e-6)
    assert not np.isnan(stock.curve("terminal_moult", np.arange(1982, 2024), sex="male")).any()
    sd = stock.curve("selectivity", [2000], "sd", fleet="NMFS_Trawl_1989", sex="male")
    assert (sd.min().round(3), sd.max().round(3)) == (0.067, 0.118)
    assert priors["p2"].tolist() == [0.0154, 0.0154]
