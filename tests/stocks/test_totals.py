"""A row or a column that is the sum of others is not added to them."""

import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError

YEARS = np.arange(2012, 2020)
POT = np.array([712, 1304, 1897, 1755, 1210, 548, 263, 431])
TRAWL = np.array([103, 95, 161, 244, 87, 139, 52, 118])
NET = np.array([31, 77, 12, 58, 140, 66, 91, 23])
ALL = POT + TRAWL + NET
SURVEY = "year,cpue\n2012,5\n"
FLEETS = {"pot": POT, "trawl": TRAWL, "net": NET}


def wide(**columns):
    return pd.DataFrame({"year": YEARS, **columns}).to_csv(index=False)


def long(labels, column="fleet"):
    table = pd.DataFrame({"year": YEARS, **labels}).melt("year", None, column, "catch_t")
    return table.dropna().sort_values("year", kind="stable").to_csv(index=False)


@pytest.fixture
def assert_whole(read):
    def check(landings, toml=None, warning=None, catch_t=ALL):
        stock = read(toml, landings=landings, indices=SURVEY)
        np.testing.assert_allclose(stock.catch_kt() * 1000, catch_t)
        assert [warning in text for text in stock.warnings] == [True] * bool(warning)

    return check


@pytest.mark.parametrize("label", ["Total", "ALL GEARS", "Gesamt", "合計"])
@pytest.mark.parametrize("decimals", [0, -1, -2])
def test_a_labelled_total_however_it_is_rounded(assert_whole, label, decimals):
    assert_whole(long({label: ALL.round(decimals)} | FLEETS))


@pytest.mark.parametrize("label", ["Zone 4X", 99, ""])
@pytest.mark.parametrize(("decimals", "warning"), [(0, None), (-1, None), (-2, "left out")])
def test_a_total_that_only_its_numbers_reveal(assert_whole, label, decimals, warning):
    assert_whole(long({label: ALL.round(decimals)} | FLEETS), warning=warning)


@pytest.mark.parametrize("label", ["TAC", "Average", "of which inshore"])
def test_other_rows_among_the_fleets_are_refused(read, label):
    with pytest.raises(InputError, match=f"row 5, column 'fleet': '{label}' seems to be no part"):
        read(landings=long(FLEETS | {label: 40}), indices=SURVEY)


def test_a_total_shows_that_the_sexes_are_parts(assert_whole):
    assert_whole(long({"male": POT + TRAWL, "female": NET, "Total": ALL}, "sex"))


def test_a_last_row_that_sums_even_the_years(assert_whole):
    assert_whole(wide(name="bay", catch_t=ALL) + f"{YEARS.sum()},Total,{ALL.sum()}")


def test_a_survey_may_be_repeated_beside_each_fleet(read):
    stock = read(data="year,gear,catch_t,cpue\n2019,pot,3,5\n2019,net,1,5\n")
    assert stock.by_year().values.tolist() == [[0.004, 5]]


@pytest.mark.parametrize("labels", [("Sous-total fixes", "Total"), ("fixed", "everything")])
def test_subtotals(assert_whole, labels):
    assert_whole(long(FLEETS | dict(zip(labels, (POT + NET, ALL), strict=True))))


def test_totals_in_two_columns_of_labels(assert_whole):
    rows = {
        "ES,pot": POT,
        "ES,trawl": TRAWL,
        "ES,": POT + TRAWL,
        "FR,net": NET,
        "FR,Total": NET,
        "Total,": ALL,
    }
    assert_whole(long(rows, "country,gear").replace('"', ""))


def test_a_total_is_the_catch_of_years_without_parts(assert_whole):
    late = {name: np.where(YEARS > 2014, catch, np.nan) for name, catch in FLEETS.items()}
    assert_whole(long(late | {"Total": ALL}))


@pytest.mark.parametrize("label", ["Total", "whatever"])
def test_a_total_that_does_not_add_up_is_refused_until_rows_are_chosen(read, assert_whole, label):
    stated = ALL + 400 * (YEARS == 2015)
    landings = long(FLEETS | {label: stated})
    with pytest.raises(InputError, match=r"row \d+, column 'fleet'.*under \[rows\]"):
        read(landings=landings, indices=SURVEY)
    assert_whole(landings, f'[rows]\nfleet = "{label}"', catch_t=stated)
    assert_whole(landings, '[rows]\nfleet = ["pot", "trawl", "net"]')


def test_a_fleet_that_happens_to_equal_the_others_is_kept_and_questioned(assert_whole):
    landings = long({"pot": 0.5 * ALL, "trawl": 0.3 * ALL, "net": 0.2 * ALL})
    assert_whole(landings, warning="may be their total")
    assert_whole(landings, '[rows]\nfleet = ["pot", "trawl", "net"]')
    assert_whole(long({"pot": ALL / 2, "trawl": ALL / 2}))


@pytest.mark.parametrize(
    ("header", "periods", "total"),
    [
        ("year,month,gear", ["{},4,pot", "{},5,pot", "{},6,pot"], "{},,pot"),
        ("year,month,gear", ["{},4,pot", "{},4,trawl", "{},4,net"], "{},,"),
        ("year,month", ["{},4", "{},5", "{},6"], "{},"),
        ("year,month", ["{},4", "{},5", "{},6"], "{},Summe"),
        ("year,quarter", ["{},Q1", "{},Q2", "{},Q3"], "{},All"),
        ("date", ["{}-04-02", "{}-04-13", "{}-04-25"], "{}-04"),
        ("date,vessel", ["{}-04-02,Ann", "{}-05-13,Bea", "{}-06-25,Ann"], "{}-12-31,TOTAL"),
    ],
)
def test_the_total_of_a_longer_period(assert_whole, header, periods, total):
    rows = [
        f"{cells.format(year)},{catch[n]}"
        for n, year in enumerate(YEARS)
        for cells, catch in zip([*periods, total], (POT, TRAWL, NET, ALL), strict=True)
    ]
    assert_whole("\n".join([f"{header},catch_t", *rows]))


def test_an_unmarked_total_among_trips(assert_whole):
    days = {"04-02": POT, "05-13": TRAWL, "06-25": NET, "12-31": ALL}
    rows = [f"{y}-{day},{catch[n]}" for n, y in enumerate(YEARS) for day, catch in days.items()]
    assert_whole("\n".join(["date,catch_t", *rows]), warning="taken as totals")


def test_a_yearly_total_that_the_months_do_not_reach(read):
    landings = "year,month,catch_t\n2012,4,10\n2012,5,20\n2012,Total,45\n"
    assert "totals of 2012" in read(landings=landings, indices=SURVEY).warnings[0]


@pytest.mark.parametrize(
    "columns",
    [
        {"catch_pot_t": POT, "catch_trawl_t": TRAWL, "catch_net_kg": 1000 * NET},
        {"Pot (t)": POT, "Trawl (t)": TRAWL, "Net (t)": NET, "TAC (t)": 2 * ALL},
        {"pot": POT, "trawl": TRAWL, "net": NET, "Total (t)": ALL},
        {"Ensemble": ALL, "casier_t": POT, "chalut_t": TRAWL, "filet_t": NET},
        {"catch_pot_t": POT, "catch_zz_t": ALL, "catch_trawl_t": TRAWL, "catch_net_t": NET},
        {"catch_t": ALL, "catch_pot_t": POT, "catch_trawl_t": TRAWL + NET},
        {"pot_t": POT, "net_t": NET, "fixed_t": POT + NET, "trawl_t": TRAWL},
        {"landings_t": POT + TRAWL, "discards_t": NET, "catch_t": ALL},
        {"catch_t": ALL, "catch_kg": 1000 * ALL},
    ],
)
def test_fleet_columns_are_summed_once(assert_whole, read, columns):
    assert_whole(wide(**columns))
    if "Total (t)" not in columns:
        beside = read(data=wide(**columns, cpue=NET))
        np.testing.assert_allclose(beside.catch_kt() * 1000, ALL)
        assert (list(beside.by_year()), beside.warnings) == (["catch_kt", "cpue"], ())


def test_columns_of_unknown_names_are_summed_with_a_warning(assert_whole):
    landings = wide(Spain=POT, France=TRAWL + NET)
    units = '[units]\nlandings = "t"\n'
    assert_whole(landings, units, warning="the sum of 'Spain', 'France'")
    assert_whole(landings, f'{units}[columns]\nSpain = "catch_Spain"\nFrance = "catch_France"')


def test_a_blank_fleet_is_not_silently_zero(assert_whole):
    net = np.where(YEARS > 2013, NET, np.nan)
    landings = wide(catch_pot_t=POT, catch_net_t=net)
    assert_whole(landings, warning="2 blank cells", catch_t=POT + np.nan_to_num(net))


def test_catch_that_is_left_out_is_named(assert_whole):
    landings = wide(landings_t=ALL, discards_t=NET)
    assert_whole(landings, warning="'discards_t' may be catch")
    assert_whole(landings, '[columns]\ndiscards_t = "unused"')
    both = '[columns]\nlandings_t = "catch_fleet_1"\ndiscards_t = "catch_fleet_2"'
    assert_whole(landings, both, catch_t=ALL + NET)


def test_two_accounts_of_one_catch_are_not_added(read, assert_whole):
    landings = wide(catch_official_t=POT, catch_estimated_t=ALL)
    with pytest.raises(InputError, match=r'catch_official_t = "catch" under \[columns\]'):
        read(landings=landings, indices=SURVEY)
    assert_whole(landings, '[columns]\ncatch_estimated_t = "catch"\ncatch_official_t = "unused"')


def test_an_index_is_not_fitted_beside_its_parts(read):
    indices = wide(survey_north=POT, survey_south=TRAWL, survey_total=POT + TRAWL)
    stock = read(landings=wide(catch_t=ALL), indices=indices)
    assert set(stock.tables["indices"]["series"]) == {"survey_total"}
    assert "used in their place" in stock.warnings[0]
