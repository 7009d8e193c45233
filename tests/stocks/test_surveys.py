import numpy as np
import pytest

from ddecrab.errors import InputError

LANDINGS = "year,catch_t\n2019,100\n2020,120\n"


def rows(stock, *columns):
    return stock.tables["indices"][list(columns)].values.tolist()


def test_wide_and_long_tables_give_the_same_stock(read, assert_same_tables):
    wide = "year,biomass_t,biomass_sd,M1 (millions),CV M1\n2019,900,90,2,0.25\n2020,800,80,,\n"
    long = (
        "Series,Stage,Year,Value,Unit,SE\nM1,m1,2019,2e6,crab,5e5\n"
        "biomass,biomass,2020,800,t,80\nBiomass,biomass,2019,900,tonnes,90\n"
    )
    stock = read(landings=LANDINGS, indices=wide)
    assert rows(stock, "series", "unit", "year", "value", "sd") == [
        ["biomass", "kt", 2019, 0.9, 0.09],
        ["biomass", "kt", 2020, 0.8, 0.08],
        ["M1", "crab", 2019, 2e6, 5e5],
    ]
    assert_same_tables(stock, read(landings=LANDINGS, indices=long))


def test_each_error_goes_to_its_own_index(read):
    indices = (
        "year,Survey biomass (t),Survey SD (kg),cpue,cv (%),acoustic index\n2019,9,500,4,25,7\n"
    )
    stock = read(landings=LANDINGS, indices=indices)
    assert rows(stock, "series") == [["acoustic_index"], ["cpue"], ["survey_biomass"]]
    np.testing.assert_allclose(stock.tables["indices"]["sd"], [np.nan, 1, 0.0005])


def test_other_columns_do_not_become_indices(read):
    header = "year,catch_t,CPUE (kg/trap),effort,F,cpue_lower,recruit_index,boats"
    stock = read(data=f"{header}\n2019,1,2,3,4,5,6,7\n")
    assert rows(stock, "series", "unit", "value") == [["cpue", "kg/trap", 2]]
    assert "did not use 'effort', 'F', 'cpue_lower', 'recruit_index', 'boats'" in stock.notes[-1]


def test_columns_of_any_name_can_be_declared(read):
    toml = '[columns]\n"Afli" = "catch_t"\nRV = "survey_t"\n[timing]\nsurvey = "After"'
    stock = read(toml, data="year,Afli,RV,boats\n2019,100,900,7\n")
    assert rows(stock, "series", "value", "timing") == [["survey", 0.9, "after"]]


def test_indices_may_be_in_several_files(read):
    stock = read(catch=LANDINGS, survey="year,value\n2019,0\n", cpue="year,value\n2020,3\n")
    assert rows(stock, "series", "value") == [["cpue", 3], ["survey", 0]]


@pytest.mark.parametrize(("biomass", "unit"), [(0.9, "kt"), (900, "relative")])
def test_a_biomass_without_a_unit_is_in_kt_only_if_the_catch_allows(read, biomass, unit):
    stock = read(landings=LANDINGS, indices=f"year,biomass\n2019,{biomass}\n")
    assert rows(stock, "unit", "value") == [[unit, biomass]]
    assert "names no unit" in (stock.warnings if unit == "kt" else stock.notes)[0]


def test_timing_follows_from_the_date_and_the_date_from_the_timing(read):
    landings = "time,catch_t\n2019.1,9\n2019.9,1\n2020.1,1\n2020.9,9\n"
    dated = read(landings=landings, indices="time,cpue\n2019.3,1\n2020.8,1\n")
    assert rows(dated, "timing") == [["after"], ["before"]]
    timed = read(landings=landings, indices="year,cpue,timing\n2019,1,before\n2020,1,after\n")
    first, second = timed.tables["indices"]["time"]
    assert 2019 < first < 2019.1
    assert 2020.9 < second < 2021


def test_a_survey_date_beside_the_catch_leaves_the_catch_at_mid_year(read):
    stock = read(data="year,catch_t,survey_t,survey_month\n2019,1,9,10\n")
    assert stock.tables["landings"]["time"][0] == 2019.5
    assert rows(stock, "time", "timing") == [[2019 + 9.5 / 12, "after"]]


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ("year,cpue\n2019,1\n2019,2\n", r"indices\.csv, row 3: a duplicate of row 2"),
        ("year,cpue\n2019,-999\n", "row 2, column 'cpue': '-999' is negative"),
        ("year,cpue,cv\n2019,1,25\n", "For percent"),
        ("year,cpue,timing\n2019,1,afetr\n", "Did you mean 'after'"),
        ("year,M0,M1\n2019,1,1\n", "Renumber"),
        ("year,M1_t\n2019,1\n", "stages are counted in crab"),
        ("year,series,value\n2019,a,1\n2020,,1\n", "row 3, column 'series'"),
        ("year,value,unit\n2019,1,kg/trap\n2020,1,lb/trap\n", "row 3, column 'unit'"),
        ("year,cpue\n2019,\n", "no column for an index"),
        ("year,cpue\n", r"indices\.csv has a header, but no rows"),
        ("year,cpue\n219,1\n", "row 2: with the year 219"),
        ("year,series,value\n" + "".join(f"2019,s{n},1\n" for n in range(101)), "over 100"),
    ],
)
def test_faults_are_named(read, indices, message):
    with pytest.raises(InputError, match=message):
        read(landings=LANDINGS, indices=indices)


@pytest.mark.parametrize(
    "tables",
    [
        {"habitat": "year,area\n2019,50\n2020,100\n", "weights": "year,weight_g\n2019,500\n"},
        {"habitat": "stage,year,value\nfemale,2020,8\nall,2020,2\nall,2019,1\nF,2019,4\n"},
        {"habitat": "year,M1,F\n2019,1,3\n2020,2,6\n"},
        {"landings": "year,catch_t,habitat,mean_weight_kg\n2019,1,1,0.5\n2020,1,2,\n"},
    ],
)
def test_habitat_and_weights_in_their_forms(read, tables):
    usual = {"landings": LANDINGS, "indices": "year,cpue\n2019,1\n"}
    if "habitat" in tables:
        usual["weights"] = "year,weight_kg\n2019,0.5\n"
    stock = read(**usual | tables)
    for stage in ("M1", "F"):
        np.testing.assert_array_equal(stock.habitat_share(stage), [[2019.75, 2020.75], [0.5, 1]])
    assert stock.mean_weight_kg(2020) == 0.5


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"habitat": "year,habitat\n2019,0\n"}, "row 2.*above 0"),
        ({"habitat": "year,habitat\n2019,1\n2019,2\n"}, "row 3: a duplicate"),
        ({"weights": "year,weight\n2019,520\n"}, "row 2.*too heavy for kg"),
    ],
)
def test_faults_in_habitat_and_weights_are_named(read, tables, message):
    with pytest.raises(InputError, match=message):
        read(landings=LANDINGS, indices="year,cpue\n2019,1\n", **tables)


def test_a_biomass_far_from_the_catch_is_a_warning(read):
    stock = read(landings=LANDINGS, indices="year,survey_kt\n2019,900\n")
    assert "peaks at 900 kt and the yearly catch at 0.12 kt" in stock.warnings[0]
