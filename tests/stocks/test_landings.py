import numpy as np
import pytest

from ddecrab.errors import InputError

SURVEY = "year,cpue\n2019,5\n"
LOGBOOK = "date,vessel,weight_kg\n2019-01-01,Ann,100\n2019-01-01,Bea,100\n2021-12-31,Ann,50\n"
MID_APRIL, APRIL_20 = 2019 + 3.5 / 12, 2019 + 109.5 / 365


@pytest.mark.parametrize(
    ("header", "cells", "time"),
    [
        ("year", "2019", 2019.5),
        ("time", "2019", 2019.5),
        ("date", "2019", 2019.5),
        ("time", "2019.3", 2019.3),
        ("year", "2019.3", 2019.3),
        ("year,time", "2019,2019", 2019.0),
        ("year,time", "2019,0.3", 2019.3),
        ("year,month", "2019,4", MID_APRIL),
        ("year,month", "2019,avril", MID_APRIL),
        ("month", "2019-04", MID_APRIL),
        ("fishing_year,month", "2019,Apr 2019", MID_APRIL),
        ("year,fortnight", "2019,9", 2019 + 8.5 / 26),
        ("year,quarter", "2019,2", 2019.375),
        ("year,month,day", "2019,4,20", APRIL_20),
        ("date,time", "2019-04-20,14:30", APRIL_20),
        ("Landing date", "20/04/2019", APRIL_20),
        ("date", "4/20/2019 3:05 PM", APRIL_20),
        ("date", "20-Apr-19", APRIL_20),
        ("date", "43575", APRIL_20),
    ],
)
def test_rows_are_placed_in_time(read, header, cells, time):
    landings = read(landings=f"{header},catch_t\n{cells},7\n", indices=SURVEY).tables["landings"]
    assert landings[["time", "year", "weight_kt"]].values[0] == pytest.approx(
        [time, 2019, 0.007], abs=1e-9
    )


def test_firsts_of_months_stand_for_their_months(read):
    rows = "".join(f"2019-{month:02}-01,1\n" for month in range(1, 13))
    stock = read(landings=f"date,catch_t\n{rows}", indices=SURVEY)
    assert stock.tables["landings"]["time"].values == pytest.approx(2019 + np.arange(0.5, 12) / 12)


def test_the_order_of_day_and_month_is_never_guessed(read):
    tables = {"landings": "date,catch_t\n01/02/2019,1\n03/04/2019,1\n", "indices": SURVEY}
    with pytest.raises(InputError, match="row 2, column 'date': '01/02/2019' is ambiguous"):
        read(**tables)
    for order, day_of_year in (("day-first", 32), ("Month first", 2)):
        time = read(f'[reading]\ndates = "{order}"', **tables).tables["landings"]["time"][0]
        assert time == pytest.approx(2019 + (day_of_year - 0.5) / 365, abs=1e-9)


def test_trips_on_one_day_are_summed_and_an_empty_year_is_a_closure(read):
    stock = read(landings=LOGBOOK, indices=SURVEY)
    assert stock.catch_kt().tolist() == [200e-6, 0, 50e-6]
    assert len(stock.tables["landings"]) == 2
    assert "no rows for 2020" in " ".join(stock.warnings)


def test_identical_trips_need_the_users_word(read):
    tables = {"landings": LOGBOOK.replace("Bea", "Ann"), "indices": SURVEY}
    with pytest.raises(InputError, match=r"landings\.csv, row 3: a duplicate of row 2"):
        read(**tables)
    assert read('[reading]\nidentical_rows = "keep"', **tables).catch_kt()[0] == 200e-6


def test_totals_of_fleets_are_summed(read):
    stock = read(landings="year,gear,catch,unit\n2019,pot,3,t\n2019,trawl,1,t\n", indices=SURVEY)
    assert stock.catch_kt().tolist() == [0.004]


def test_a_winter_fishery_counts_in_its_fishing_year(read):
    landings = "date,fishing_year,catch_t\n2019-12-05,2019,3\n2020-02-10,2019,4\n"
    assert read(landings=landings, indices=SURVEY).catch_kt().tolist() == [0.007]


@pytest.mark.parametrize(
    ("landings", "message"),
    [
        ("year,catch_t\n2019,1\n2019,2\n", "row 3: a duplicate of row 2"),
        ("year,remark,catch_t\n2019,,1\n2019,revised,2\n", "row 3: a duplicate of row 2"),
        ("year,month,catch_t\n2019,4,1\n2019,Apr,2\n", "row 3: a duplicate of row 2"),
        ("year,month,catch_t\n2019,4,1\n2019,,1\n", "row 3: it gives only a year"),
        ("year,catch_t\n2019,1\n2020,\n2021,1\n", "row 3, column 'catch_t': the cell gives no"),
        ("date,catch_t\n2019-05-05,1\n2020-05-05,\n", "row 3, column 'catch_t': the cell gives no"),
        ("year,catch_t\n2019,1\n2021,1\n", "no catch for 2020"),
        ("date,catch_t\n2060-05-05,1\n", r"indices.csv, row 2\), but no catch for 2019-2059"),
        ("date,catch_t\n2019-05-05,1\n2019-05-06,1\n2109-05-07,1\n", "row 4: there are no land"),
        ("date,catch_t\n2019-02-30,1\n", "row 2.*is not a date"),
        ("date,catch_t\n20/04/2019,1\n04/21/2019,1\n", "row 3.*is not day-first"),
        ("year,month,catch_t\n2019,13,1\n", "row 2.*from 1 to 12"),
        ("year,date,catch_t\n2019,2029-05-05,1\n", "row 2.*over a year"),
        ("fishing_year,month,catch_t\n2019,1,1\n", "row 2.*is a season"),
        ("year,numbers,weight_kg\n2019,2000000,0.5\n", "row 2.*kg each"),
        ("year,catch,unit\n2019,1,t\n2020,900,kg\n", "row 3, column 'unit'"),
        ("year,effort\n2019,1\n", "no column for the catch"),
    ],
)
def test_faults_are_named(read, landings, message):
    with pytest.raises(InputError, match=message):
        read(landings=landings, indices=SURVEY)


def test_any_unit_of_weight_gives_the_same_catch(read):
    for header, cell in [("kt", 15.9), ("t", 15900), ("kg", 15_900_000), ("lb", 35053499.687)]:
        by_header = read(data=f"year,catch_{header},cpue\n2019,{cell},1\n")
        by_setting = read(f'[units]\ncatch = "{header}"', data=f"year,catch,cpue\n2019,{cell},1\n")
        assert by_header.catch_kt() == by_setting.catch_kt() == pytest.approx(15.9, rel=1e-9)
        assert "names no unit" not in " ".join(by_header.warnings + by_setting.warnings)


def test_a_catch_without_a_unit_is_in_kt_and_says_so(read):
    stock = read(data="year,catch,cpue\n2019,15.9,1\n")
    assert stock.catch_kt().tolist() == [15.9]
    assert "'catch' names no unit, so it was taken as kt" in stock.warnings[0]


def test_two_units_for_one_column_are_refused(read):
    with pytest.raises(InputError, match="both as 't' and as 'kg'"):
        read('[units]\nlandings = "kg"', data="year,catch_t,cpue\n2019,1,1\n")


def test_official_totals_win_and_fill_the_years_before_the_logbook(read):
    stock = read(
        landings="date,catch_t\n2019-05-05,90\n2020-05-05,70\n",
        catch="year,catch_t\n2018,50\n2019,100\n2020,\n",
        indices=SURVEY,
    )
    assert stock.catch_kt().tolist() == [0.05, 0.1, 0.07]
    assert stock.tables["landings"].values[0, [0, 3]].tolist() == [2018.5, 0.05]


@pytest.mark.parametrize("landed_t", [90_000, 0.09])
def test_landings_in_other_units_than_the_official_totals_are_refused(read, landed_t):
    landings = f"date,catch_t\n2019-05-05,{landed_t}\n"
    with pytest.raises(InputError, match=r"landings\.csv, row 2.*catch\.csv, row 2"):
        read(landings=landings, catch="year,catch_t\n2019,100\n", indices=SURVEY)


def test_one_year_in_other_units_is_a_warning(read):
    stock = read(landings="year,catch_t\n2019,5\n2020,6000\n2021,4\n", indices=SURVEY)
    assert "row 3: the catch of 2020 is 1,200 times" in " ".join(stock.warnings)


def test_an_area_is_picked_from_a_table_of_several(read):
    data = "area,year,catch_t,cpue\nNorth,2019,1,2\n4X,2019,3,4\n"
    with pytest.raises(InputError, match="several areas: North, 4X"):
        read(data=data)
    with pytest.raises(InputError, match="Did you mean 'North'"):
        read(data=data, area="nort")
    stock = read(data=data, area="4x")
    assert (stock.catch_kt().tolist(), stock.facts["area"]) == ([0.003], "4x")
