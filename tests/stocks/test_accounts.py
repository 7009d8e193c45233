"""Every row, column and file is used or named, and nothing is merged by its looks."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import IndexStock, InputError
from ddecrab.stocks import load_stock
from ddecrab.stocks.formats.survey_biomass import read_survey_biomass

CASES = Path(__file__).parent / "cases"
YEARS = np.arange(2010, 2020)
CATCH_T = np.array([500, 620, 700, 810, 760, 690, 720, 650, 600, 640])
SURVEY_T = np.array([7000, 6900, 6500, 6100, 5800, 5900, 5600, 5700, 5950, 6000])


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


LANDINGS, SURVEY = csv(year=YEARS, catch_t=CATCH_T), csv(year=YEARS, survey_t=SURVEY_T)


def said(messages, kind):
    (found,) = [text for text in messages if text.kind == kind]
    return found


def copied(case, tmp_path):
    return Path(shutil.copytree(CASES / case, tmp_path / case))


def changed(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize("area", ["all", "north"])
def test_a_row_of_a_mistyped_area_is_named(area):
    stock = load_stock(CASES / "mistyped-area-row", area)
    assert "indices.csv" in said(stock.warnings, "other_areas")
    assert "'nroth' (row 29)" in said(stock.warnings, "other_areas")


def test_a_mistyped_area_in_covariates_or_landings_is_named(tmp_path):
    folder = copied("mistyped-area-row", tmp_path)
    changed(folder / "indices.csv", "nroth", "north")
    assert load_stock(folder, "all").warnings == ()
    changed(folder / "covariates.csv", "north,2007", "nort,2007")
    assert "'nort' (row 4)" in said(load_stock(folder, "all").warnings, "other_areas")
    changed(folder / "landings.csv", "south,2018", "suoth,2018")
    with pytest.raises(InputError, match=r"no area 'suoth'.*landings.csv, row 29"):
        load_stock(folder, "all")


@pytest.mark.parametrize("kind", ['kind = "areas"', ""])
@pytest.mark.parametrize("area", ["all", None])
def test_an_area_without_facts_is_read_too(tmp_path, kind, area):
    folder = copied("unlisted-area-dropped", tmp_path)
    changed(folder / "stock.toml", 'kind = "areas"', kind)
    stock = load_stock(folder, area)
    assert stock.facts["areas"] == {"north": {}, "south": {"capacity_kt": 5}}
    assert stock.areas["north"].catch_kt()[0] == 0.255
    assert stock.warnings == ()


def test_areas_that_differ_in_a_mark_are_two(tmp_path):
    assert set(load_stock(CASES / "areas-merged", "1.2").catch_kt()) == {0.1}
    assert set(load_stock(CASES / "areas-merged", "12").catch_kt()) == {0.9}
    linked = load_stock(CASES / "areas-merged", "all")
    assert {name: own.catch_kt()[0] for name, own in linked.areas.items()} == {
        "1.2": 0.1,
        "12": 0.9,
    }
    assert said(linked.warnings, "table_without_area")
    ddecrab.data("export", linked, out=tmp_path / "export")
    assert set(load_stock(tmp_path / "export", "1.2").catch_kt()) == {0.1}


def test_an_area_that_is_found_by_its_digits_alone_is_questioned(read):
    stock = read(area="1.2", landings=csv(area=12, year=YEARS, catch_t=CATCH_T), survey=SURVEY)
    assert "'1.2', '12'" in said(stock.warnings, "areas_merged")


def test_two_spellings_of_an_area_are_named(read):
    landings = csv(area=["N-ENS"] * 5 + ["cfanorth"] * 5, year=YEARS, catch_t=CATCH_T)
    stock = read(landings=landings, survey=SURVEY)
    assert "'N-ENS', 'cfanorth'" in said(stock.warnings, "areas_merged")


def test_tables_of_different_areas_are_named(read):
    stock = read(
        landings=csv(area="north", year=YEARS, catch_t=CATCH_T),
        survey=csv(area="south", year=YEARS, survey_t=SURVEY_T),
    )
    assert "'south'" in said(stock.warnings, "tables_of_other_areas")


@pytest.mark.parametrize("column", ["region", "stratum", "subarea"])
def test_landings_spliced_from_two_places_are_named(read, column):
    places = {column: ["east"] * 5 + ["west"] * 5}
    landings = csv(year=YEARS, catch_t=CATCH_T, **places)
    assert "'east', 'west'" in said(
        read(landings=landings, survey=SURVEY).warnings, "mixed_catch_rows"
    )
    settled = read(f'[rows]\n{column} = ["east", "west"]', landings=landings, survey=SURVEY)
    assert settled.warnings == ()


def test_columns_of_two_places_are_summed_with_a_warning(read):
    stock = read(landings=csv(year=YEARS, catch_north_t=CATCH_T, catch_south_t=7), survey=SURVEY)
    assert "'catch_north_t', 'catch_south_t'" in said(stock.warnings, "assumed_catch_columns")


def test_rival_catches_in_jabbas_table_are_named():
    stock = load_stock(CASES / "jabba-rival-catches")
    assert "'Nominal', 'Model'" in said(stock.warnings, "assumed_catch_columns")


@pytest.mark.parametrize("name", ["landings", "Catches", "removals"])
def test_jabbas_errors_are_of_the_logarithm_whatever_its_catch_is_called(tmp_path, name):
    folder = copied("jabba-catch-name", tmp_path)
    (folder / "landings.csv").rename(folder / f"{name}.csv")
    stock = load_stock(folder)
    cv = stock.tables["indices"].eval("sd / value")
    np.testing.assert_allclose(np.sqrt(np.log1p(cv**2)), pd.read_csv(folder / "SE.csv")["LL"])
    assert stock.catch_kt()[0] == 0.867


def test_a_copy_of_an_index_is_named():
    stock = load_stock(CASES / "same-index-twice/stock.csv")
    assert "'index2' is a copy of 'index1' in 30 years" in said(stock.warnings, "index_is_a_copy")


def test_a_rescaled_copy_is_named_and_a_similar_index_is_not():
    frame = pd.DataFrame({"year": YEARS, "catch_t": CATCH_T, "survey_t": SURVEY_T})
    scaled = IndexStock.from_frames(frame.assign(cpue=(SURVEY_T / SURVEY_T.mean()).round(3)))
    assert "on another scale" in said(scaled.warnings, "index_is_a_copy")
    assert IndexStock.from_frames(frame.assign(cpue=SURVEY_T + CATCH_T)).warnings == ()


def test_an_empty_last_year_ends_the_stock():
    stock = load_stock(CASES / "padded-years/catch.csv", "AAA")
    assert (stock.last_year, stock.catch_kt()[-1]) == (2023, 1.201)
    assert said(stock.notes, "rows_without_values").values["rows"] == "14"
    assert load_stock(CASES / "padded-years/catch.csv", "BBB").last_year == 2024


def test_an_error_of_zero_is_read_with_a_warning():
    stock = load_stock(CASES / "reference-year-se/stock.csv")
    assert stock.tables["indices"]["sd"].tolist()[:2] == [0, 0.059]
    assert "row 2" in said(stock.warnings, "zero_error")


def test_catch_over_effort_is_the_index():
    path = CASES / "catch-and-effort/stock.csv"
    stock, given = load_stock(path), pd.read_csv(path)
    np.testing.assert_allclose(stock.by_year()["cpue"], given["catch_t"] / given["effort_days"])
    assert "'effort_days'" in said(stock.notes, "catch_per_effort")
    assert stock.warnings == ()


def test_a_logbooks_index_is_of_the_trips_with_an_effort(read):
    rows = "2018-05-01,3,10\n2018-05-09,9,20\n2018-05-10,50,\n2019-05-02,4,20\n"
    stock = read(logbook="date,catch_t,effort\n" + rows)
    np.testing.assert_allclose(stock.by_year(), [[0.062, 12 / 30], [0.004, 4 / 20]])


def test_spicts_effort_and_intervals_are_used(read):
    columns = {"timeC": YEARS, "obsC": CATCH_T, "timeE": YEARS[::-1], "obsE": SURVEY_T[::-1]}
    stock = read('[units]\ncatch = "t"', stock=csv(**columns, dtc=0.25))
    np.testing.assert_allclose(stock.by_year()["cpue"], CATCH_T / SURVEY_T)
    np.testing.assert_allclose(stock.tables["landings"]["time"], YEARS + 0.125)
    with pytest.raises(InputError, match="row 2, column 'dtc'"):
        read(stock=csv(**columns, dtc=2))


def test_units_in_capitals_are_units(assert_same_tables):
    stock, control = (load_stock(CASES / "capital-unit-header" / x) for x in ("stock", "control"))
    assert stock.catch_kt()[0] == 0.3
    assert_same_tables(stock, control)


@pytest.mark.parametrize("header", ["CATCHKG", "catchkg", "KGCatch", "kg_landed", "LandingsKGS"])
def test_a_unit_may_be_glued_to_its_name(read, header):
    stock = read(landings=csv(year=YEARS, **{header: CATCH_T * 1000}), survey=SURVEY)
    assert (stock.catch_kt()[0], stock.warnings) == (0.5, ())


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("table", "row", "column"),
    [
        ("indices", 47, "value"),
        ("indices", 0, "value"),
        ("weights", 5, "weight_kg"),
        ("habitat", 30, "value"),
    ],
)
def test_a_value_a_thousand_times_off_is_named(tmp_path, table, row, column, factor):
    ddecrab.data("export", "example", out=tmp_path / "stock")
    path = tmp_path / "stock" / f"{table}.csv"
    frame = pd.read_csv(path, dtype={column: float})
    frame.loc[row, column] *= factor
    frame.to_csv(path, index=False)
    warnings = load_stock(tmp_path / "stock").warnings
    assert f"{table}.csv, row {row + 2}:" in said(warnings, "outlying_value")


def test_a_catch_a_thousand_times_too_small_is_named(read):
    stock = read(landings=csv(year=YEARS, catch_t=[*CATCH_T[:-1], 0.64]), survey=SURVEY)
    assert "row 11: the catch of 2019 is 1/938 of" in said(stock.warnings, "outlying_catch")


def test_one_trip_in_another_unit_is_named(read):
    rng = np.random.default_rng(0)
    days = pd.date_range("2010-01-01", "2019-12-31")
    catch_t = rng.lognormal(0, 0.8, len(days))
    assert read(logbook=csv(date=days, catch_t=catch_t), survey=SURVEY).warnings == ()
    catch_t[100] = 1000
    stock = read(logbook=csv(date=days, catch_t=catch_t), survey=SURVEY)
    assert "row 102:" in said(stock.warnings, "outlying_row")


def test_a_mistyped_series_or_chosen_label_is_named(read):
    names = ["autumn"] * 9 + ["autunm"]
    stock = read(landings=LANDINGS, survey=csv(series=names, year=YEARS, value=SURVEY_T))
    assert "row 11: 'autunm'" in said(stock.warnings, "lone_series")
    survey = csv(cruise=names, year=YEARS, survey_t=SURVEY_T)
    stock = read('[rows]\ncruise = "autumn"', landings=LANDINGS, survey=survey)
    assert "row 11: [rows] does not choose 'autunm'" in said(stock.warnings, "stray_label")


def test_files_of_another_format_are_named(tmp_path):
    (tmp_path / "landings.csv").write_text(LANDINGS)
    (tmp_path / "survey.csv").write_text(SURVEY)
    shutil.copy(CASES / "saved-by-r/dates.rds", tmp_path / "cpue.rds")
    assert "cpue.rds" in said(load_stock(tmp_path).warnings, "unused_table")
    (tmp_path / "landings.csv").unlink()
    assert "survey.csv" in said(load_stock(tmp_path).warnings, "unused_table")


def test_tier4_names_strata_and_takes_the_line_that_it_gives(tmp_path):
    path = copied("tier4-strata", tmp_path) / "survey.csv"
    warning = said(ddecrab.tier4(path, m=0.3).warnings, "mixed_index_rows")
    assert "'stratum' ('east', 'west')" in warning
    assert 'stratum = "east" under [rows]' in warning
    changed(path, "2016", "2015")
    with pytest.raises(InputError, match="differ in 'stratum'"):
        ddecrab.tier4(path, m=0.3)
    (path.parent / "stock.toml").write_text('[rows]\nstratum = "east"')
    survey = read_survey_biomass(path)
    assert (survey.biomass_kt.tolist(), survey.warnings) == ([100, 100], ())


@pytest.mark.parametrize(
    ("errors", "cv"),
    [
        ({"SD_mt": 0.2 * SURVEY_T}, 0.2),
        ({"se_kg": 200 * SURVEY_T}, 0.2),
        ({"SD_log": 0.3}, np.sqrt(np.exp(0.09) - 1)),
        ({"SD_log": 0.3, "SD_mt": 0.2 * SURVEY_T}, np.sqrt(np.exp(0.09) - 1)),
    ],
)
def test_tier4_uses_any_form_of_error(errors, cv):
    survey = read_survey_biomass(pd.DataFrame({"year": YEARS, "biomass_mt": SURVEY_T, **errors}))
    np.testing.assert_allclose(survey.cv, cv)


def test_tier4_names_slips_and_unused_columns():
    frame = pd.DataFrame({"year": YEARS, "biomass_t": [*SURVEY_T[:-1], 6], "tows": 80, "cod_sd": 1})
    survey = read_survey_biomass(frame)
    assert "row 9:" in said(survey.warnings, "outlying_value")
    assert "'cod_sd'" in said(survey.warnings, "unused_errors")
    assert "'tows'" in said(survey.notes, "unused_columns")


def test_an_area_that_is_the_total_of_others_is_not_linked_in_silence(read):
    def areas(total):
        catches = {"n": CATCH_T, "s": CATCH_T[::-1] + YEARS % 7}
        catches[total] = sum(catches.values())
        tables = (
            pd.DataFrame({"area": a, "year": YEARS, "catch_t": x, "cpue": SURVEY_T})
            for a, x in catches.items()
        )
        return read(area="all", stock=pd.concat(tables).to_csv(index=False))

    stock = areas("Total")
    assert list(stock.areas) == ["n", "s"]
    assert "'total'" in said(stock.warnings, "other_areas")
    assert "'ns' is the sum of that of 'n', 's'" in said(areas("NS").warnings, "area_is_a_sum")


@pytest.mark.parametrize("labels", [("4X", "4W"), (23, 24)])
def test_coded_areas_under_another_header_are_named(read, labels):
    landings = csv(year=YEARS, catch_t=CATCH_T, CFA=np.repeat(labels, 5))
    assert f"'{labels[1]}'" in said(
        read(landings=landings, survey=SURVEY).warnings, "mixed_catch_rows"
    )


def test_an_index_from_two_files_is_named(read):
    north, south = (csv(year=YEARS[x], survey_t=SURVEY_T[x]) for x in (slice(5), slice(5, None)))
    stock = read(landings=LANDINGS, survey_north=north, survey_south=south)
    assert "survey_south.csv" in said(stock.warnings, "mixed_index_rows")


def test_slips_in_one_fleet_or_one_error_are_named(read):
    slipped = np.where(YEARS == 2015, 1e-3, 1)
    landings = csv(year=YEARS, catch_pot_t=CATCH_T * slipped, catch_trawl_t=200 + YEARS % 3)
    assert "row 7: 'catch_pot_t'" in said(
        read(landings=landings, survey=SURVEY).warnings, "outlying_value"
    )
    survey = csv(year=YEARS, survey_t=SURVEY_T, survey_sd=700 * slipped)
    assert "row 7:" in said(read(landings=LANDINGS, survey=survey).warnings, "outlying_value")


def test_effort_beside_several_fleets_is_questioned(read):
    stock = read(stock=csv(year=YEARS, catch_pot_t=CATCH_T, catch_trawl_t=9, effort_pot=SURVEY_T))
    assert "'effort_pot'" in said(stock.warnings, "mixed_effort")


def test_a_table_of_errors_that_is_not_jabbas_keeps_its_scale(read):
    cpue = csv(year=YEARS, cpue=SURVEY_T / 1000)
    stock = read(landings=LANDINGS, cpue=cpue, cpue_se=csv(year=YEARS, cpue=0.62))
    assert set(stock.tables["indices"]["sd"]) == {0.62}
    assert said(stock.warnings, "assumed_error_scale")


def test_capitals_that_are_no_unit_stay_in_the_name(read):
    survey = csv(year=YEARS, SurveyNW=SURVEY_T, SurveySE=SURVEY_T[::-1])
    stock = read(landings=LANDINGS, survey=survey, covariates=csv(year=YEARS, bottomT=2.5))
    assert list(stock.by_year()) == ["catch_kt", "surveynw", "surveyse"]
    assert set(stock.tables["covariates"]["covariate"]) == {"bottomt"}


def test_a_header_in_two_rows_keeps_its_unit_and_names_what_is_lost(read):
    stock = read(stock="Year,Catch (t),Survey,\n,,Biomass (t),CV\n2019,600,7000,0.1\n")
    assert stock.by_year()["survey"].tolist() == [7]
    assert "row 2" in said(stock.warnings, "header_in_two_rows")
