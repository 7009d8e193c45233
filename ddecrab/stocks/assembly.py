"""From loose tables to an IndexStock, with the checks that span them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ddecrab.errors import InputError, suggestion
from ddecrab.settings import Settings
from ddecrab.stocks.forcing import FORCING_NAMES, habitat_columns, read_habitat, read_weights
from ddecrab.stocks.index import STAGES, IndexStock
from ddecrab.stocks.landings import AMOUNT_NAMES, UNIT_SLIP, Landings, amount_columns, read_landings
from ddecrab.stocks.spreadsheet.framing import Vocabulary, find_table
from ddecrab.stocks.spreadsheet.grids import Grid
from ddecrab.stocks.spreadsheet.headers import Header, key_of
from ddecrab.stocks.spreadsheet.reading import Reading
from ddecrab.stocks.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.spreadsheet.times import ANCHOR_NAMES, TIME_NAMES
from ddecrab.stocks.surveys import INDEX_NAMES, MOST_SERIES, read_indices
from ddecrab.stocks.timing import placed_in_time

VOCABULARY = Vocabulary(
    ANCHOR_NAMES,
    TIME_NAMES | AMOUNT_NAMES | INDEX_NAMES | FORCING_NAMES,
    "a year or a date, and the catch or an index (such as year, catch_t, cpue)",
)
AUTHORS_AREAS = {"nens": "cfanorth", "sens": "cfasouth", "4x": "cfa4x"}
MOST_YEARS = 1_000


class Facts(Settings):
    """The table ``[facts]`` of an index stock."""

    area: str | None = None
    capacity_kt: float | None = Field(None, gt=0)
    description: str | None = None
    simulated: bool | None = None


def area_key(area: str) -> str:
    """Return the form in which areas are compared: "N-ENS" and "cfanorth" are both nens."""
    key = key_of(area).replace("_", "")
    return next((ours for ours, theirs in AUTHORS_AREAS.items() if key == theirs), key)


def assemble(
    name: str, grids: Mapping[str, list[Grid]], reading: Reading, facts: Mapping[str, Any]
) -> IndexStock:
    """Make a stock of the grids found for each table. One wide table may hold everything."""
    sheets = {
        table: [find_table(grid, VOCABULARY, reading) for grid in found]
        for table, found in grids.items()
    }
    picked = False
    for table, found in sheets.items():
        for position, sheet in enumerate(found):
            areas = sheet.find({"area"})
            # In a table of habitat, an area is usually its size.
            if (
                areas
                and sheet.filled(areas).any()
                and not (table == "habitat" and areas in habitat_columns(sheet, True))
            ):
                found[position], picked = _in_area(sheet, areas), True
    facts = {**facts, "area": reading.area} if picked and reading.area else dict(facts)
    if area_key(facts.get("area", "")) in AUTHORS_AREAS:
        facts["area"] = area_key(facts["area"])
    return from_sheets(name, sheets, reading, facts)


def from_sheets(
    name: str, sheets: Mapping[str, list[Sheet]], reading: Reading, facts: Mapping[str, Any]
) -> IndexStock:
    """Make a stock of the sheets found for each table."""
    filled = {table: [s for s in sheets.get(table, []) if len(s)] for table in IndexStock.layout}
    landings, catch = _landings_and_catch(name, sheets, filled)
    wide = landings.sheet
    tables = {
        "landings": landings.impulses(),
        "catch": catch and catch.impulses().groupby("year", as_index=False)["weight_kt"].sum(),
        "habitat": read_habitat((filled["habitat"] or [wide])[0], bool(filled["habitat"])),
        "weights": read_weights((filled["weights"] or [wide])[0], bool(filled["weights"])),
    }
    stock = _stock(name, tables)
    weighed = len(stock.tables["weights"]) > 0
    landings.require_crab_weights(stock.mean_weight_kg(landings.rows["time"]) if weighed else None)
    origins = landings.largest_rows() | (catch.largest_rows() if catch else {})
    if catch:
        tables["landings"] = _reconciled(stock, landings, catch)
        stock = _stock(name, tables)
    catch_kt = stock.catch_kt() if stock.has_landed_weights else np.zeros(1)
    if not filled["indices"]:
        _refuse_empty(sheets.get("indices", []))
    indices = _indices(filled["indices"], wide, catch_kt.max())
    surveyed = dict(zip(indices["year"], indices["place"], strict=True))
    _require_span(name, surveyed | origins)
    landings.require_years(surveyed, set(stock.tables["catch"]["year"]))
    tables["indices"] = placed_in_time(indices, stock.tables["landings"], reading.notes)
    _note_outlier(catch_kt, stock, origins, reading)
    for table, found in sheets.items():
        for sheet in found:
            may_be_index = table == "indices" or not filled["indices"]
            sheet.note_unused(" An index needs 'index' in its name." if may_be_index else "")
            if not len(sheet):
                sheet.note("it has no rows of data.")
    reading.require_all_used()
    return replace(_stock(name, tables), facts=facts, notes=tuple(reading.notes), origins=origins)


def _stock(name: str, tables: Mapping[str, Any]) -> IndexStock:
    layout = IndexStock.layout
    return IndexStock(name, {table: layout[table].frame(tables.get(table)) for table in layout})


def _in_area(sheet: Sheet, header: Header) -> Sheet:
    """Keep the rows of the chosen area, in a table that has a column of areas."""
    areas, wanted = sheet.text(header), sheet.reading.area
    key = {area: area_key(area) for area in areas}
    choices = [area for area in key if area]
    if wanted is None and len({key[area] for area in choices}) == 1:
        return sheet
    if wanted is None:
        raise InputError(
            f"{sheet.source} holds several areas: {listed(choices, 20)}. Choose one with --area, "
            "or rename the column 'subarea' to pool their landings."
        )
    sheet.refuse(areas == "", header, "names no area. Fill it in.")
    if area_key(wanted) not in key.values():
        raise InputError(f"{sheet.source} has no area '{wanted}'. {suggestion(wanted, choices)}")
    return sheet.subset(np.array([key[area] == area_key(wanted) for area in areas]))


def _landings_and_catch(
    name: str, sheets: Mapping[str, list[Sheet]], filled: Mapping[str, list[Sheet]]
) -> tuple[Landings, Landings | None]:
    """Return the landings, from whichever table has them, and any official totals besides."""
    for table in ("landings", "catch", "indices"):
        for sheet in filled[table]:
            if table != "indices" or any(amount_columns(sheet)):
                landings = read_landings(sheet, "catch" if table == "catch" else "landings")
                if table != "landings" or not filled["catch"]:
                    return landings, None
                catch = read_landings(filled["catch"][0], "catch", blanks_allowed=True)
                if catch.rows["weight_kt"].isna().any():
                    catch.sheet.lacks("the weight of every year's catch, such as 'catch_t'")
                return landings, catch if len(catch.rows) else None
    _refuse_empty([*sheets.get("landings", []), *sheets.get("catch", [])])
    raise InputError(f"The stock '{name}' has no landings. Add a table named 'landings'.")


def _refuse_empty(sheets: list[Sheet]) -> None:
    if sheets:
        raise InputError(f"{sheets[0].source} has a header, but no rows of data.")


def _indices(own: list[Sheet], wide: Sheet, peak_catch_kt: float) -> pd.DataFrame:
    found = [read_indices(sheet, peak_catch_kt) for sheet in own or [wide]]
    indices = pd.concat(found, ignore_index=True)
    if indices["series"].nunique() > MOST_SERIES:
        raise InputError(f"There are over {MOST_SERIES} indices, the limit. Keep those you need.")
    for row in indices[indices.duplicated(["series", "year"])].itertuples():
        raise InputError(
            f"{row.place}: a duplicate, as another table also gives '{row.series}' in {row.year}. "
            "Delete one, or rename the index."
        )
    order = indices["measures"].map(("biomass", *STAGES).index)
    return indices.assign(order=order).sort_values(["order", "series", "year"])


def _require_span(name: str, places: Mapping[int, str]) -> None:
    if max(places) - min(places) >= MOST_YEARS:
        odd = max(places, key=lambda year: abs(year - np.median(list(places))))
        raise InputError(
            f"{places[odd]}: with the year {odd}, the data of '{name}' span over "
            f"{MOST_YEARS:,} years, the limit. Check the years."
        )


def _reconciled(stock: IndexStock, landings: Landings, catch: Landings) -> pd.DataFrame:
    """Compare landings with the official totals, and add a lump for years that only those have."""
    rows, official = stock.tables["landings"], stock.tables["catch"].set_index("year")["weight_kt"]
    if stock.has_landed_weights:
        summed = pd.Series(stock.landed_kt()).groupby(rows["year"]).sum()
        both = pd.DataFrame({"summed": summed, "official": official}).dropna()
        ratio = (both["summed"] / both["official"])[(both > 0).all(axis="columns")]
        # Part of a season may be missing from a logbook, but not nearly all of the largest.
        largest = both.max(axis="columns")[ratio.index] > both.min(axis="columns").max()
        for year in ratio.index[largest & ((ratio > UNIT_SLIP) | (ratio < 1 / UNIT_SLIP))]:
            raise InputError(
                f"{landings.largest_rows()[year]}: the landings of {year} come to "
                f"{summed[year]:,.6g} kt, but its catch is {official[year]:,.6g} kt in "
                f"{catch.largest_rows()[year]}. Check their units, and that of the mean weights."
            )
        apart = (both["summed"] - both["official"]).abs() > 0.25 * both.max(axis="columns")
        if apart.any():
            years = listed(map(str, both.index[apart]))
            landings.sheet.note(f"the landings are over 25% from the official catch in {years}.")
    only = official[~official.index.isin(rows["year"]) & (official > 0)]
    if only.empty:
        return rows
    landings.sheet.note(
        f"no rows for {listed(map(str, only.index))}; took their official catch at mid-year."
    )
    lumps = only.reset_index().assign(time=only.index + 0.5)
    return pd.concat([rows, lumps]).sort_values(["time", "year"], kind="stable")


def _note_outlier(
    catch_kt: np.ndarray, stock: IndexStock, origins: Mapping[int, str], reading: Reading
) -> None:
    ordered = np.sort(catch_kt[catch_kt > 0])
    if len(ordered) > 2 and ordered[-1] > UNIT_SLIP * ordered[-2]:
        year = int(stock.years[catch_kt.argmax()])
        reading.note(
            f"{origins[year]}: the catch of {year} is {ordered[-1] / ordered[-2]:,.0f} times that "
            "of any other year. Check its unit."
        )
