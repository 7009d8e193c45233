"""What a column means is not guessed in silence."""

import numpy as np
import pandas as pd
import pytest

from ddecrab.errors import InputError

YEARS = np.arange(2012, 2020)
CPUE = np.array([607, 342, 476, 406, 391, 377, 284, 327.0])
OTHER = np.array([61, 60, 64, 59, 66, 62, 57, 63.0])
CATCH = "year,catch_t\n" + "".join(f"{year},100\n" for year in YEARS)


def table(**columns):
    return pd.DataFrame({"year": YEARS, **columns}).to_csv(index=False)


def series(stock):
    return sorted(set(stock.tables["indices"]["series"]))


@pytest.mark.parametrize(
    "name",
    [
        "survey_area",
        "Survey area (km2)",
        "area_swept_m2",
        "survey_effort",
        "survey_tows",
        "n_survey_hauls",
        "cpue_n",
        "survey_days",
        "index_lwr",
        "biomass_u95",
        "cpue_q025",
        "cpue_var",
        "price_index",
        "temperature_index",
        "survey_depth",
        "survey_catch",
        "biomass_target",
        "price_per_kg",
        "tows_per_day",
        "exploitation_rate",
        "bycatch_per_tow",
        "survey_vessels",
        "cpue_fitted",
        "survey_coverage",
        "kg_per_crab",
    ],
)
def test_a_fitting_word_does_not_make_an_index(read, name):
    stock = read(data=table(catch_t=100, **{name: OTHER}, cpue=CPUE))
    assert series(stock) == ["cpue"]


@pytest.mark.parametrize(
    "name",
    [
        "swept_area_biomass_t",
        "Spring survey (t)",
        "cpue_JPN",
        "index2",
        "kg_per_trap",
        "catch_per_unit_effort",
        "trawl_index",
        "density_per_m2",
        "cpue_area1",
        "catch_rate",
        "Biomasse (t)",
    ],
)
def test_indices_with_plain_names_need_no_warning(read, name):
    stock = read(data=table(catch_t=100, acoustic=OTHER, **{name: CPUE}))
    assert (len(series(stock)), stock.warnings) == (2, ())
    assert set(stock.tables["indices"]["measures"]) == {"biomass"}


@pytest.mark.parametrize(
    "name", ["survey_xyz", "cod_biomass_t", "cpue_std", "abundance_n", "area_abundance"]
)
def test_a_doubtful_index_is_a_warning_until_it_is_settled(read, name):
    data = table(catch_t=100, cpue=CPUE, **{name: OTHER})
    assert f'{name} = "{name}" under [columns]' in read(data=data).warnings[0]
    for meaning, count in ((name, 2), ("unused", 1)):
        stock = read(f'[columns]\n{name} = "{meaning}"', data=data)
        assert (len(series(stock)), stock.warnings) == (count, ())


def test_an_area_alone_is_no_index(read):
    with pytest.raises(InputError, match="no column for an index"):
        read(data=table(catch_t=100, survey_area=OTHER))


def test_rows_of_effort_in_a_long_table_are_no_index(read):
    stock = read(landings=CATCH, indices="year,series,value\n2012,RV,5\n2012,Effort,9\n")
    assert series(stock) == ["RV"]
    assert "'Effort'" in stock.warnings[0]


def logbook(column, labels):
    rows = (f"{y}-05-2{n},{label},{y - 2000 + n}" for y in YEARS for n, label in enumerate(labels))
    return {"landings": "\n".join([f"date,{column},catch_t", *rows]), "indices": table(cpue=CPUE)}


@pytest.mark.parametrize(
    ("column", "labels"), [("Species", ["crab", "cod"]), ("scenario", [1, 2]), ("stock", "ab")]
)
def test_rows_of_different_things_are_not_added(read, column, labels):
    line = f'{column} = "{labels[0]}"'
    with pytest.raises(InputError, match=rf"{line} under \[rows\]"):
        read(**logbook(column, labels))
    stock = read(f"[rows]\n{line}", **logbook(column, labels))
    assert (stock.catch_kt()[0], stock.warnings) == (0.012, ())


@pytest.mark.parametrize("column", ["sex", "zone", "laji"])
def test_other_divisions_of_the_catch_are_added_with_a_warning(read, column):
    assert f"differ in '{column}'" in read(**logbook(column, "ab")).warnings[0]
    stock = read(f'[rows]\n{column} = ["a", "b"]', **logbook(column, "ab"))
    assert (stock.catch_kt()[0], stock.warnings) == (0.025, ())


@pytest.mark.parametrize("column", ["gear", "vessel", "port", "remarks"])
def test_fleets_and_remarks_need_no_warning(read, column):
    assert read(**logbook(column, "ab")).warnings == ()


def test_the_column_that_tells_two_rows_apart_is_named(read):
    with pytest.raises(InputError, match=r"row 3.*differ in 'sex'.*sex = \"m\" under \[rows\]"):
        read(landings=CATCH, indices="year,sex,cpue\n2012,m,1\n2012,f,2\n")
    with pytest.raises(InputError, match="no row says 'males'"):
        read('[rows]\nsex = "males"', landings=CATCH, indices="year,sex,cpue\n2012,m,1\n")


@pytest.mark.parametrize("column", ["gear", "vessel", "season", "pyydys"])
def test_an_index_that_changes_its_kind_is_questioned(read, column):
    indices = table(cpue=CPUE, **{column: np.where(YEARS < 2016, "a", "b")})
    assert f'{column} = "series"' in read(landings=CATCH, indices=indices).warnings[0]
    stock = read(f'[columns]\n{column} = "series"', landings=CATCH, indices=indices)
    assert (series(stock), stock.warnings) == (["a", "b"], ())


@pytest.mark.parametrize(
    "name", ["cpue_log_se", "se_log", "logSD", "sdlog", "SE of ln(CPUE)", "CPUE SE (log scale)"]
)
def test_errors_named_for_the_log_scale(read, name):
    stock = read(landings=CATCH, indices=table(cpue=CPUE, **{name: 0.3}))
    np.testing.assert_allclose(stock.tables["indices"]["sd"], CPUE * np.sqrt(np.exp(0.09) - 1))
    assert stock.warnings == ()


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"cpue": CPUE, "cv": 0.002}, "implausibly small"),
        ({"cpue": CPUE, "cv": 4}, "implausibly large"),
        ({"cpue": CPUE / 50, "sd": 0.2}, "error of the logarithm"),
        ({"cpue": CPUE / 130, "se": 0.2}, "error of the logarithm"),
        ({"cpue": CPUE, "rv_cv": 0.2}, "of no index that was read"),
        ({"cpue": CPUE / 50, "se": 0.03 * CPUE / 50}, None),
        ({"cpue": CPUE / 400, "se": 0.2}, None),
    ],
)
def test_odd_errors_are_questioned(read, columns, warning):
    warnings = read(landings=CATCH, indices=table(**columns)).warnings
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_errors_far_above_their_index_are_refused_until_their_scale_is_stated(read):
    tables = {"landings": CATCH, "indices": table(cpue=CPUE / 1e5, se=0.2)}
    with pytest.raises(InputError, match="error of the logarithm"):
        read(**tables)
    assert read('[reading]\nerrors = "absolute"', **tables).tables["indices"]["sd"][0] == 0.2


@pytest.mark.parametrize(
    ("name", "cells", "time"),
    [
        ("cpue_month", 10, 2012 + 9.5 / 12),
        ("time_cpue", 0.8, 2012.8),
        ("CPUE date", [f"{year}-01-01" for year in YEARS[:-1]] + ["2019-01-02"], 2012 + 0.5 / 366),
        ("cpue_time", OTHER, 2012.25),  # hours of soaking
    ],
)
def test_an_index_may_have_times_of_its_own(read, name, cells, time):
    stock = read(data=table(catch_t=100, cpue=CPUE, survey=OTHER, **{name: cells}))
    first = stock.tables["indices"].groupby("series")["time"].first()
    assert first.to_dict() == pytest.approx({"cpue": time, "survey": 2012.25}, abs=1e-9)
