"""Next year's logbook is read with an exported stock, however it is added."""

import numpy as np
import pandas as pd
import pytest

import ddecrab
from ddecrab import InputError
from ddecrab.stocks import load_stock

YEARS = np.arange(2015, 2021)
TRIPS = [("2021-04-20", 150_000), ("2021-05-02", 250_000), ("2021-06-11", 100_000)]


def exported(tmp_path, **landings):
    landings = landings or {"year": YEARS}
    frame = pd.DataFrame(landings).assign(catch_t=600 + 10 * np.arange(len(YEARS)))
    survey = pd.DataFrame({"year": YEARS, "survey_t": 6000 + 30 * np.arange(len(YEARS)) ** 2})
    ddecrab.data("export", ddecrab.IndexStock.from_frames(frame, survey), out=tmp_path / "stock")
    return tmp_path / "stock"


def logbook(trips):
    return "date,catch_kg\n" + "".join(f"{date},{kg}\n" for date, kg in trips)


def append(folder, text):
    with (folder / "landings.csv").open("a") as file:
        file.write(text)


def in_the_column_of_times(folder, trips):
    append(folder, "".join(f"{date},,,{kg / 1e6}\n" for date, kg in trips))


def in_columns_of_its_own(folder, trips):
    path = folder / "landings.csv"
    pd.concat([pd.read_csv(path), pd.DataFrame(trips, columns=["date", "catch_kg"])]).to_csv(
        path, index=False
    )


def with_its_own_header(folder, trips):
    append(folder, logbook(trips))


def beside_as(name):
    def add(folder, trips):
        if name.endswith("xlsx"):
            frame = pd.DataFrame(trips, columns=["Date", "Catch (kg)"])
            frame.astype({"Date": "datetime64[s]"}).to_excel(folder / name, index=False)
        else:
            (folder / name).write_text(logbook(trips))

    return pytest.param(add, id=name)


WAYS = [in_the_column_of_times, in_columns_of_its_own, with_its_own_header]
WAYS += map(beside_as, ["logbook.csv", "landings2021.csv", "Logbook 2021.xlsx"])


@pytest.mark.parametrize("add", WAYS)
def test_the_new_year_is_read_with_the_rest(tmp_path, add):
    folder = exported(tmp_path)
    add(folder, TRIPS)
    stock = load_stock(folder)
    np.testing.assert_allclose(stock.catch_kt(), [0.6, 0.61, 0.62, 0.63, 0.64, 0.65, 0.5])
    days = np.array([110, 122, 162]) - 0.5
    np.testing.assert_allclose(stock.tables["landings"]["time"][-3:], 2021 + days / 365, atol=1e-9)
    assert {warning.kind for warning in stock.warnings} <= {"spliced_catch"}
    assert stock.origins[2021].endswith(("row 3", "row 9", "row 10"))


@pytest.mark.parametrize("add", WAYS)
@pytest.mark.parametrize("landings", [{}, {"date": [f"{year}-12-20" for year in YEARS]}])
def test_overlapping_dates_are_refused(tmp_path, add, landings):
    folder = exported(tmp_path, **landings)
    add(folder, [("2020-12-20", 1000), *TRIPS])
    with pytest.raises(InputError, match=r"overlap those of 2020 that begin at .*row 7"):
        load_stock(folder)


def test_the_rest_of_a_season_is_added_with_a_warning(tmp_path):
    folder = exported(tmp_path, date=[f"{year}-04-20" for year in YEARS])
    (folder / "logbook.csv").write_text(logbook([("2020-04-21", 50_000)]))
    stock = load_stock(folder)
    assert stock.catch_kt()[-1] == pytest.approx(0.7)
    assert "year_from_two_sources" in [warning.kind for warning in stock.warnings]


@pytest.mark.parametrize("name", ["landings_old", "landings (1)", "landings_2018"])
def test_an_old_copy_beside_the_landings_is_named_and_not_used(tmp_path, name):
    folder = exported(tmp_path)
    (folder / f"{name}.csv").write_text("year,catch_t\n2015,1\n2016,2\n")
    stock = load_stock(folder)
    assert stock.catch_kt()[0] == 0.6
    (warning,) = stock.warnings
    assert "Did not use" in warning and name in warning


def test_a_logbook_of_other_areas_is_named_or_left_out(tmp_path):
    folder = exported(tmp_path)
    (folder / "stock.toml").write_text('[facts]\narea = "north"')
    (folder / "logbook.csv").write_text("date,area,catch_t\n2021-05-01,south,900\n")
    (warning,) = load_stock(folder).warnings
    assert "'south'" in warning and "'north'" in warning
    (folder / "logbook.csv").write_text(
        "date,area,catch_t\n2021-05-01,south,9\n2021-05-02,north,500"
    )
    assert load_stock(folder, "north").catch_kt()[-2:].tolist() == [0.65, 0.5]


def test_a_later_table_gives_its_surveys_and_is_compared_with_the_first(read):
    header = "year,species,catch_t,survey_t\n"
    stock = read(landings=header + "2019,crab,5,70\n", landings_2020=header + "2020,lobster,6,80\n")
    assert stock.by_year()["survey"].tolist() == [0.07, 0.08]
    (warning,) = stock.warnings
    assert "'lobster'" in warning and "'crab'" in warning


def test_a_blank_landing_in_the_new_year_is_refused(tmp_path):
    folder = exported(tmp_path)
    (folder / "logbook.csv").write_text(logbook([*TRIPS, ("2022-05-01", "")]))
    with pytest.raises(InputError, match=r"logbook.csv, row 5.*gives no catch"):
        load_stock(folder)


def test_dates_alone_are_questioned_where_the_season_runs_over_the_new_year(tmp_path):
    folder = exported(tmp_path, year=YEARS, date=[f"{year + 1}-02-10" for year in YEARS])
    (folder / "logbook.csv").write_text(logbook([("2021-11-20", 1e5), ("2022-01-15", 5e5)]))
    (warning,) = [w for w in load_stock(folder).warnings if w.kind == "calendar_year_assumed"]
    assert "logbook.csv, row 3" in warning
