"""The table of covariates, and tables that hold several areas."""

import numpy as np
import pytest

import ddecrab

STOCK = {
    "landings": "year,catch_t\n2019,6\n2020,7\n",
    "indices": "year,survey_t\n2019,70\n2020,80\n",
}


def rows(stock):
    return stock.tables["covariates"].fillna(-1).to_numpy().tolist()


def test_a_column_for_each_series_with_its_errors_and_gaps(read):
    table = "Year,Temperature,cod,cod_cv\n2019,-0.5,10,0.2\n2020,0,,\n"
    assert rows(read(**STOCK, covariates=table)) == [
        ["cod", 2019, 10, 2],
        ["temperature", 2019, -0.5, -1],
        ["temperature", 2020, 0, -1],
    ]


def test_several_values_in_a_year_are_averaged_with_a_warning(read):
    stock = read(**STOCK, covariates="time,cod,cod_sd\n2019.2,10,3\n2019.7,20,4\n")

    assert rows(stock) == [["cod", 2019, 15, 2.5]]
    assert "their mean was taken" in " ".join(stock.warnings)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("year,cod\n2019,1\n2019,2\n", "row 3"),
        ("year,cod,skate,sd\n2019,1,2,3\n", "error of no one covariate"),
        ("year,cod\n2019,1\n2020,many\n2021,3\n", "row 3"),
        ("year,cod,cod_cv\n2019,1,20\n", "too large for a CV"),
    ],
)
def test_an_ambiguous_table_is_refused(read, table, message):
    with pytest.raises(ddecrab.InputError, match=message):
        read(**STOCK, covariates=table)


def test_areas_are_linked_and_a_table_without_areas_serves_all(read):
    tables = {
        "landings": "area,year,catch_t\nEast,2019,6\nWest,2019,7\nBank,2019,1\n",
        "indices": "area,year,survey_t\nEast,2019,70\nWest,2019,80\nBank,2019,9\n",
        "covariates": "year,cod\n2019,3\n",
    }
    stock = read(area="all", **tables)

    catches = {area: own.catch_kt().item() for area, own in stock.areas.items()}
    assert catches == {"east": 0.006, "west": 0.007, "bank": 0.001}
    assert all(rows(own) == [["cod", 2019, 3, -1]] for own in stock.areas.values())
    assert list(read(area="West,east", **tables).areas) == ["west", "east"]
    named_so = {name: text.replace("Bank", "All") for name, text in tables.items()}
    assert read(area="all", **named_so).catch_kt().item() == 0.001
    with pytest.raises(ddecrab.InputError, match="link them with --area all"):
        read(**tables)


def test_the_scotian_shelf_holds_its_three_areas_and_their_covariates(unfetched):
    unfetched("scotian-covariates")
    stock = ddecrab.load_stock("scotian-shelf")

    for area, own in stock.areas.items():
        np.testing.assert_array_equal(own.catch_kt(), ddecrab.load_stock(area).catch_kt())
    two = ddecrab.load_stock("scotian-shelf", "nens,sens")
    assert two.settings["ecosystem"]["movement"] == [{"between": ["nens", "sens"]}]
    years = stock.areas["nens"].tables["covariates"].query("covariate == 'halibut'")["year"]
    assert set(range(1999, 2023)) - set(years) == {2018, 2021, 2022}
