"""Gaps in the landings, and surveys beyond them."""

import pytest

from ddecrab.errors import InputError

SURVEY = "year,cpue\n2015,5\n"
YEARS = range(2012, 2020)


def monthly(months=(4, 5, 6, 7), form="{},{}", header="year,month", without=(), more=""):
    rows = [f"{form.format(y, m)},10" for y in YEARS for m in months if (y, m) not in without]
    return "\n".join([f"{header},catch_t", *rows, more])


@pytest.mark.parametrize(
    "layout",
    [{}, {"form": "{}-{:02}", "header": "month"}, {"form": "{}-{:02}-15", "header": "date"}],
)
@pytest.mark.parametrize(
    ("without", "warning"),
    [
        ([], None),
        ([(2015, 5)], "2015 has no rows for May (usually 25% of the catch)"),
        ([(2012, 4), (2012, 5)], "2012 has no rows for April, May"),
        ([(2019, 6), (2019, 7)], "2019 looks unfinished: it has no rows for June, July"),
        ([(2016, month) for month in (4, 5, 6, 7)], "no rows for 2016; took it as a closure"),
    ],
)
def test_gaps_are_judged_against_the_stocks_own_season(read, layout, without, warning):
    warnings = read(landings=monthly(without=without, **layout), indices=SURVEY).warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)


@pytest.mark.parametrize("more", ["2019,7,0", "2019,3,10"])
def test_a_zero_and_an_early_season_are_no_gap(read, more):
    assert read(landings=monthly(without=[(2019, 7)], more=more), indices=SURVEY).warnings == ()


def test_an_official_total_fills_a_gap(read):
    landings, catch = monthly(without=[(2019, 7)]), "year,catch_t\n2019,31\n"
    assert read(landings=landings, catch=catch, indices=SURVEY).warnings == ()


def test_a_fleet_that_has_not_reported(read):
    landings = monthly(("pot", "trawl"), header="year,gear", without=[(2019, "trawl")])
    assert "no rows for 'trawl'" in read(landings=landings, indices=SURVEY).warnings[0]


def test_a_logbook_that_stops_in_mid_season(read):
    trips = [f"{y}-05-{day + y % 3:02},{day}" for y in YEARS for day in range(1, 28, 2)]
    assert read(landings="\n".join(["date,catch_t", *trips]), indices=SURVEY).warnings == ()
    cut = read(landings="\n".join(["date,catch_t", *trips[:-8]]), indices=SURVEY)
    assert "2019 looks unfinished" in cut.warnings[0]


@pytest.mark.parametrize(
    "tables",
    [
        {"data": "year,catch_t,cpue\n2017,,9\n2018,10,8\n2019,20,7\n2020,NA,6\n"},
        {"catch": "year,catch_t\n2018,10\n2019,20\n", "cpue": "year,cpue\n2017,9\n2020,6\n"},
    ],
)
def test_surveys_outside_the_catch_years_take_the_nearest_catch(read, tables):
    stock = read(**tables)
    assert stock.by_year()["catch_kt"].to_dict() == {2017: 0.01, 2018: 0.01, 2019: 0.02, 2020: 0.02}
    early, late = stock.warnings
    assert "no catch for 2017. It was taken to equal that of 2018" in early
    assert "no catch for 2020. It was taken to equal that of 2019" in late


def test_a_blank_amid_the_catches_is_still_refused(read):
    with pytest.raises(InputError, match="row 3, column 'catch_t': the cell gives no catch"):
        read(data="year,catch_t,cpue\n2018,10,8\n2019,,7\n2020,5,6\n")
