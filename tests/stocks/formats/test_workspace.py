import numpy as np
import pandas as pd
import pytest
import rdata

from ddecrab.errors import InputError
from ddecrab.stocks import load_stock

STAGED, BIOMASS = "biodyn_number_size_struct.RData", "biodyn_biomass.RData"
AREAS = ("cfanorth", "cfasouth", "cfa4x")


def staged(first=1980):
    """Four years, two with a spring survey, and a million crab landed each month."""
    years = first + np.arange(4.0)
    Y = {"yrs": years + np.array([0.4, 0.4, 0.8, 0.8])}
    for area in AREAS:
        for n, stage in enumerate(("M0", "M1", "M2", "M3", "M4", "f.mat"), 1):
            Y[f"{area}_{stage}"] = np.array([n * 1e7, np.nan, 1e7, 1e7])
            Y[f"{area}_sd_{stage}"] = np.full(4, 1e6)
            Y[f"H{area}_{stage}"] = np.array([1.0, 2.0, 2.0, 2.0 * n])
    ts = first + np.arange(6.5, 48) / 12
    L = {"ts": ts, "yrs": ts // 1, "yrs_4x": (ts - 0.5) // 1} | dict.fromkeys(AREAS, 1e6)
    W = {"mw_yrs": years} | {f"mw_{area}": 0.5 for area in AREAS}
    frames = {"Y": pd.DataFrame(Y), "L": pd.DataFrame(L), "M0_W": pd.DataFrame(W)}
    return frames | {"Kmu": np.array([50.0, 60.0, 70.0])}


def biomass(first=1980):
    years = {"yrs": first + np.arange(4.0)}
    Y, L = (pd.DataFrame(years | dict.fromkeys(AREAS, value)) for value in (20.0, 5.5))
    return {"Y": Y, "L": L, "ty": np.array([2])}


@pytest.fixture
def folder(tmp_path):
    rdata.write_rda(tmp_path / STAGED, staged())
    rdata.write_rda(tmp_path / BIOMASS, biomass())
    return tmp_path


def series(stock, name):
    return stock.tables["indices"].query("series == @name")


def test_a_workspace_of_other_years_and_steps(tmp_path):
    rdata.write_rda(tmp_path / "mine.rda", staged())
    stock = load_stock(tmp_path / "mine.rda", "cfasouth")
    assert stock.facts == {"area": "sens", "capacity_kt": 60}
    assert stock.catch_kt() == pytest.approx([3, 6, 6, 6])
    assert series(stock, "M1")["value"].tolist() == [1e7] * 3  # their M0, less the missing survey
    assert series(stock, "M5")["value"].iloc[0] == 5e7
    assert series(stock, "F")["timing"].tolist() == ["before", "mixed", "after"]
    times, share = stock.habitat_share("M2")
    assert (times[0], share.tolist()) == (1980.75, [0.25, 0.5, 0.5, 1])


def test_4x_fishes_over_the_winter(tmp_path):
    rdata.write_rda(tmp_path / STAGED, staged())
    stock = load_stock(tmp_path, "4X")
    assert stock.catch_kt() == pytest.approx([6, 6, 6, 3])
    assert set(stock.tables["indices"]["timing"]) == {"after"}


def test_either_file_or_the_folder_gives_the_pair(folder, assert_same_tables):
    whole = load_stock(folder, "sens")
    assert whole.catch_kt().tolist() == [5.5] * 4
    assert series(whole, "biomass")["time"].tolist() == [1980.4, 1981.4, 1982.8, 1983.8]
    for name in (STAGED, BIOMASS):
        assert_same_tables(whole, load_stock(folder / name, "sens"))


def test_a_sibling_of_other_years_is_left_out(folder):
    rdata.write_rda(folder / BIOMASS, biomass(first=1990))
    stock = load_stock(folder / BIOMASS, "nens")
    assert stock.tables["landings"]["time"].tolist() == [1990.5, 1991.5, 1992.5, 1993.5]
    assert stock.tables["indices"]["timing"].tolist() == ["before", "mixed", "after", "after"]
    assert "other years" in stock.warnings[0]


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("L", "cfanorth", -1.0, "table L, row 3, column 'cfanorth': '-1' is negative"),
        ("L", "cfanorth", np.nan, "table L, row 3, column 'cfanorth'.*no catch"),
        ("L", "cfanorth", 1e9, "table L, row 3: the landings of 1980"),
        ("Y", "yrs", 1980.4, "table Y, row 3: a duplicate of row 1"),
        ("Y", "Hcfanorth_M2", 0.0, "row 3, column 'Hcfanorth_M2'"),
        ("Y", "cfanorth_M3", None, "table Y has no column 'cfanorth_M3'"),
    ],
)
def test_faults_are_named_in_the_workspaces_terms(folder, table, column, value, message):
    objects = staged()
    if value is None:
        del objects[table][column]
    else:
        objects[table].loc[2, column] = value
    rdata.write_rda(folder / STAGED, objects)
    with pytest.raises(InputError, match=message):
        load_stock(folder, "nens")


def test_wrong_areas_and_files_are_named(folder):
    with pytest.raises(InputError, match=r"holds nens, sens, 4x\. Choose one with --area"):
        load_stock(folder)
    with pytest.raises(InputError, match="Did you mean 'nens'"):
        load_stock(folder, "nen")
    rdata.write_rda(folder / "other.RData", {"x": np.ones(2)})
    with pytest.raises(InputError, match="no data frame 'Y'"):
        load_stock(folder / "other.RData", "nens")
    for content in ((folder / STAGED).read_bytes()[:200], b"year,catch\n"):
        (folder / "bad.RData").write_bytes(content)
        with pytest.raises(InputError, match="cannot be read as an R workspace"):
            load_stock(folder / "bad.RData", "nens")


@pytest.mark.parametrize(
    ("name", "column", "surveys"), [("nens", "cfanorth", 24), ("4x", "cfa4x", 18)]
)
def test_the_authors_areas_equal_their_tables(published, name, column, surveys):
    stock = load_stock(name)
    theirs = rdata.read_rda(published / "scotian-shelf-2022" / STAGED)
    totals = rdata.read_rda(published / "scotian-shelf-2022" / BIOMASS)["L"]
    assert stock.landed_numbers().tolist() == theirs["L"][column].tolist()
    assert stock.catch_kt().tolist() == totals[column].tolist()
    assert series(stock, "M2")["sd"].tolist() == theirs["Y"][f"{column}_sd_M1"].tolist()[-surveys:]
    mixed = stock.tables["indices"].query("timing == 'mixed'")["year"]
    assert set(mixed) == ({2004} if name == "nens" else set())
