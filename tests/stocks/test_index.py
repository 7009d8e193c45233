import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab.errors import InputError
from ddecrab.stocks import IndexStock, check_catch_scale

LANDINGS = pd.DataFrame(
    {
        "time": [2019.5, 2020.25, 2021.0, 2021.5],
        "year": [2019, 2019, 2020, 2021],
        "numbers": [1e6, 2e6, np.nan, 0],
        "weight_t": [np.nan, np.nan, 700, np.nan],
    }
)
INDICES = pd.DataFrame({"year": [2019, 2020, 2021], "survey_kt": [9.0, 8.0, 7.0]})
WEIGHTS = pd.DataFrame({"year": [2019, 2020, 2021], "weight_kg": [0.4, 0.6, 0.7]})
HABITAT = pd.DataFrame({"year": [2019, 2020, 2021], "habitat": [1, 2, 4]})


@pytest.fixture(scope="module")
def stock():
    return IndexStock.from_frames(LANDINGS, INDICES, weights=WEIGHTS, habitat=HABITAT)


def test_numbers_and_weights_convert_by_the_mean_weight(stock):
    assert stock.landed_kt() == pytest.approx([0.5, 1.25, 0.7, 0])
    assert stock.landed_numbers() == pytest.approx([1e6, 2e6, 1e6, 0])
    assert stock.catch_kt() == pytest.approx([1.75, 0.7, 0])
    assert stock.mean_weight_kg([1900, 2100]).tolist() == [0.4, 0.7]


def test_without_weights_or_habitat():
    stock = IndexStock.from_frames(LANDINGS, INDICES)
    assert stock.habitat_share("M3")[1].tolist() == [1, 1]
    with pytest.raises(InputError, match="Add a table 'weights'"):
        stock.catch_kt()


def test_an_earlier_stock_knows_nothing_later_but_keeps_its_whole_season(stock):
    early = stock.until(2019)
    assert early.years.tolist() == [2019]
    assert early.tables["landings"]["time"].tolist() == [2019.5, 2020.25]
    assert early.mean_weight_kg(2021) == 0.4
    assert early.habitat_share()[1].tolist() == [1]


def test_a_hindcast_stock_loses_only_surveys(stock):
    blind = stock.surveyed_until(2019)
    assert blind.tables["indices"]["year"].tolist() == [2019]
    assert blind.catch_kt().tolist() == stock.catch_kt().tolist()


@pytest.mark.parametrize("peak_share", [0.006, 0.05, 0.3, 0.9])
def test_real_fisheries_pass_and_unit_slips_do_not(read, peak_share):
    stock = read(data=f"year,catch_kt,cpue\n2019,{peak_share / 2},1\n2020,{peak_share},1\n")
    check_catch_scale(stock, 1.0)
    for capacity_kt in (1e-3, 1e3):
        with pytest.raises(InputError, match=r"data\.csv, row 3: .* in 2020"):
            check_catch_scale(stock, capacity_kt)


def test_frames_are_read_like_files(read, assert_same_tables):
    frame = pd.DataFrame({"Catch": [5, 0], "CPUE": pd.array([2.5, None], "Float64")})
    frame.index = pd.Index([2019, 2020], name="Year")
    stock = IndexStock.from_frames(
        frame, units={"catch": "t"}, name="bay", facts={"capacity_kt": 2}
    )
    assert_same_tables(stock, read(data="year,catch_t,cpue\n2019,5,2.5\n2020,0,\n"))
    assert (stock.name, stock.facts) == ("bay", {"capacity_kt": 2})


@pytest.mark.parametrize(
    ("index", "time"),
    [
        (pd.to_datetime(["2019-01-10"]), 2019 + 9.5 / 365),
        (pd.period_range("2019-04", periods=1, freq="M"), 2019 + 3.5 / 12),
    ],
)
def test_a_frame_may_be_indexed_by_time(index, time):
    stock = IndexStock.from_frames(pd.Series([3], index, name="catch_t"), INDICES[:1])
    assert stock.tables["landings"]["time"].tolist() == [time]


def test_faults_in_frames_are_named():
    with pytest.raises(InputError, match="frame 'indices', row 1, column 'survey_kt'"):
        IndexStock.from_frames(LANDINGS, INDICES.assign(survey_kt=[1, -1, 1]))
    with pytest.raises(InputError, match="Cannot make a table"):
        IndexStock.from_frames("landings.csv")
    with pytest.raises(InputError, match="has no landings"):
        IndexStock.from_frames(indices=INDICES)


@pytest.mark.parametrize(("cv", "is_warned"), [(0.9, False), (0.0001, True)])
def test_a_cv_is_judged_apart_from_the_swings_of_its_index(tmp_path, cv, is_warned):
    rows = [f"{2000 + i},{x},{own}" for i, (x, own) in enumerate([(1, 0.3), (200, cv), (90, 0.4)])]
    (tmp_path / "indices.csv").write_text("\n".join(["year,biomass_kt,cv", *rows]))
    (tmp_path / "landings.csv").write_text("year,catch_kt\n2000,5\n2001,6\n2002,5\n")

    said = " ".join(ddecrab.load_stock(tmp_path).warnings)

    assert "the sd of" not in said and ("the CV of" in said) == is_warned
