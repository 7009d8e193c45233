"""From loose tables to an IndexStock, with the checks that span them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ddecrab.errors import InputError, suggestion
from ddecrab.settings import Settings, parse
from ddecrab.stocks.areas import SeveralAreas
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.catch_columns import (
    AMOUNT_NAMES,
    holds_catch,
    question_other_catch,
)
from ddecrab.stocks.formats.loose.catch_history import (
    extended_to_surveys,
    reconciled,
    require_years,
)
from ddecrab.stocks.formats.loose.forcing import (
    FORCING_NAMES,
    habitat_columns,
    read_covariates,
    read_habitat,
    read_weights,
)
from ddecrab.stocks.formats.loose.landings import UNIT_SLIP, Landings, read_landings
from ddecrab.stocks.formats.loose.survey_errors import question_unused_errors
from ddecrab.stocks.formats.loose.surveys import (
    INDEX_NAMES,
    MOST_SERIES,
    read_indices,
    without_parts,
)
from ddecrab.stocks.formats.loose.timing import placed_in_time
from ddecrab.stocks.formats.other_tools import TOOL_NAMES, TOOL_TIMES, in_our_names
from ddecrab.stocks.formats.reading import Reading
from ddecrab.stocks.formats.spreadsheet.framing import Vocabulary, find_table
from ddecrab.stocks.formats.spreadsheet.grids import Grid
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.formats.spreadsheet.times import ANCHOR_NAMES, TIME_NAMES
from ddecrab.stocks.index import STAGES, IndexStock

VOCABULARY = Vocabulary(
    ANCHOR_NAMES | TOOL_TIMES,
    TIME_NAMES | {"covariate"} | AMOUNT_NAMES | INDEX_NAMES | FORCING_NAMES | TOOL_NAMES,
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


def index_facts(facts: Mapping[str, Any], source: str) -> dict[str, Any]:
    return parse(Facts, facts, f"the facts of {source}").model_dump(exclude_none=True)


def area_key(area: str) -> str:
    """Return the form in which areas are compared: "N-ENS" and "cfanorth" are both nens."""
    key = key_of(area).replace("_", "")
    return next((ours for ours, theirs in AUTHORS_AREAS.items() if key == theirs), key)


def require_area(stock: Stock, area: str | None) -> None:
    """Refuse a choice of area that had no effect."""
    if area is not None and area_key(area) != area_key(str(stock.facts.get("area", ""))):
        raise InputError(f"'{stock.name}' holds no area '{area}' to choose. Leave out --area.")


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
            areas = _area_column(sheet)
            # In a table of habitat, an area is usually its size.
            is_size = table == "habitat" and areas in habitat_columns(sheet, True)
            if areas and sheet.filled(areas).any() and not is_size:
                is_shared = table == "covariates"
                sheet, picked = _in_area(sheet, areas, is_shared), picked or not is_shared
            found[position] = sheet if table == "covariates" else in_our_names(sheet)
    facts = {**facts, "area": reading.area} if picked and reading.area else dict(facts)
    if area_key(facts.get("area", "")) in AUTHORS_AREAS:
        facts["area"] = area_key(facts["area"])
    stock = from_sheets(name, sheets, reading, facts)
    require_area(stock, reading.area)
    return stock


def from_sheets(
    name: str, sheets: Mapping[str, list[Sheet]], reading: Reading, facts: Mapping[str, Any]
) -> IndexStock:
    """Make a stock of the sheets found for each table."""
    filled = {table: [s for s in sheets.get(table, []) if len(s)] for table in IndexStock.layout}
    landings, catch = _landings_and_catch(name, sheets, filled)
    wide = landings.whole_sheet
    tables = {
        "landings": landings.impulses(),
        "catch": catch and catch.impulses().groupby("year", as_index=False)["weight_kt"].sum(),
        "habitat": read_habitat((filled["habitat"] or [wide])[0], bool(filled["habitat"])),
        "weights": read_weights((filled["weights"] or [wide])[0], bool(filled["weights"])),
        "covariates": read_covariates(filled["covariates"][0]) if filled["covariates"] else None,
    }
    stock = _stock(name, tables)
    weighed = len(stock.tables["weights"]) > 0
    landings.require_crab_weights(stock.mean_weight_kg(landings.rows["time"]) if weighed else None)
    origins = landings.largest_rows() | (catch.largest_rows() if catch else {})
    if catch:
        tables["landings"] = reconciled(stock, landings, catch)
        stock = _stock(name, tables)
    catch_kt = stock.catch_kt() if stock.has_landed_weights else np.zeros(1)
    if not filled["indices"]:
        _refuse_empty(sheets.get("indices", []))
    indices = _indices(filled["indices"], wide, sheets.get("errors", []), catch_kt.max())
    surveyed = dict(zip(indices["year"], indices["place"], strict=True))
    _require_span(name, surveyed | origins)
    require_years(landings, surveyed, set(stock.tables["catch"]["year"]))
    tables |= extended_to_surveys(stock, surveyed, (catch or landings).sheet)
    tables["indices"] = placed_in_time(indices, tables["landings"], reading)
    _question_outlier(catch_kt, stock, origins, reading)
    for sheet in (wide, *filled["catch"]):
        question_other_catch(sheet)
    for sheet in filled["indices"] or [wide]:
        question_unused_errors(sheet)
    for table, found in sheets.items():
        for sheet in found:
            may_be_index = table == "indices" or not filled["indices"]
            sheet.note_unused(" An index needs 'index' in its name." if may_be_index else "")
    reading.require_all_used()
    stock = replace(_stock(name, tables), facts=facts, origins=origins)
    return replace(stock, notes=reading.notes, warnings=reading.warnings)


def _stock(name: str, tables: Mapping[str, Any]) -> IndexStock:
    layout = IndexStock.layout
    return IndexStock(name, {table: layout[table].frame(tables.get(table)) for table in layout})


def _area_column(sheet: Sheet) -> Header | None:
    """Return the column from which --area chooses. CMSY's files hold several stocks."""
    is_cmsy = sheet.find({"ct"}) is not None
    header = sheet.find({"area"}) or (sheet.find({"stock"}) if is_cmsy else None)
    return None if header is None or header.chosen else header


def _in_area(sheet: Sheet, header: Header, is_shared: bool) -> Sheet:
    """Keep the rows of the chosen area. If ``is_shared``, rows that name none serve them all."""
    areas, wanted = sheet.text(header), sheet.reading.area
    key = {area: area_key(area) for area in areas}
    choices = [area for area in key if area]
    if wanted is None and len({key[area] for area in choices}) == 1:
        return sheet
    if wanted is None:
        remedy = "Choose one with --area"
        if header.name == "area":
            remedy += ", link them with --area all"
            remedy += ", or rename the column 'subarea' to pool their landings"
        raise SeveralAreas(
            f"{sheet.source} holds several {header.name}s: {listed(choices, 20)}. {remedy}.",
            tuple(dict.fromkeys(map(area_key, choices))),
        )
    if is_shared:
        return sheet.subset(np.array([key[area] in ("", area_key(wanted)) for area in areas]))
    sheet.refuse(areas == "", header, "names no area. Fill it in.")
    if area_key(wanted) not in key.values():
        raise InputError(f"{sheet.source} has no area '{wanted}'. {suggestion(wanted, choices)}")
    return sheet.subset(np.array([key[area] == area_key(wanted) for area in areas]))


def _landings_and_catch(
    name: str, sheets: Mapping[str, list[Sheet]], filled: Mapping[str, list[Sheet]]
) -> tuple[Landings, Landings | None]:
    """Return the landings, from whichever table has them, and any official totals besides."""
    has_indices = bool(filled["indices"])
    if filled["landings"]:
        landings = read_landings(filled["landings"][0], "landings", has_indices)
        if not filled["catch"]:
            return landings, None
        catch = read_landings(filled["catch"][0], "catch", True, blanks_allowed=True)
        if catch.rows["weight_kt"].isna().any():
            catch.sheet.lacks("the weight of every year's catch, such as 'catch_t'")
        return landings, catch if len(catch.rows) else None
    if filled["catch"]:
        return read_landings(filled["catch"][0], "catch", has_indices), None
    if wide := next(filter(holds_catch, filled["indices"]), None):
        return read_landings(wide, "landings", False), None
    _refuse_empty([*sheets.get("landings", []), *sheets.get("catch", [])])
    raise InputError(f"The stock '{name}' has no landings. Add a table named 'landings'.")


def _refuse_empty(sheets: list[Sheet]) -> None:
    if sheets:
        raise InputError(f"{sheets[0].source} has a header, but no rows of data.")


def _indices(
    own: list[Sheet], wide: Sheet, errors: list[Sheet], peak_catch_kt: float
) -> pd.DataFrame:
    """Read every table of indices. A table of errors goes with the first."""
    found = [
        read_indices(sheet, peak_catch_kt, sheet.grid is not wide.grid, table)
        for sheet, table in zip_longest(own or [wide], errors)
    ]
    indices = pd.concat(found, ignore_index=True)
    if indices["series"].nunique() > MOST_SERIES:
        raise InputError(f"There are over {MOST_SERIES} indices, the limit. Keep those you need.")
    if row := next(indices[indices.duplicated(["series", "year"])].itertuples(), None):
        raise InputError(
            f"{row.place}: a duplicate, as another table also gives '{row.series}' in {row.year}. "
            "Delete one, or rename the index."
        )
    indices = without_parts(indices, wide.reading)
    order = indices["measures"].map(("biomass", *STAGES).index)
    return indices.assign(order=order).sort_values(["order", "series", "year"])


def _require_span(name: str, places: Mapping[int, str]) -> None:
    if max(places) - min(places) >= MOST_YEARS:
        odd = max(places, key=lambda year: abs(year - np.median(list(places))))
        raise InputError(
            f"{places[odd]}: with the year {odd}, the data of '{name}' span over "
            f"{MOST_YEARS:,} years, the limit. Check the years."
        )


def _question_outlier(
    catch_kt: np.ndarray, stock: IndexStock, origins: Mapping[int, str], reading: Reading
) -> None:
    ordered = np.sort(catch_kt[catch_kt > 0])
    if len(ordered) > 2 and ordered[-1] > UNIT_SLIP * ordered[-2]:
        year = int(stock.years[catch_kt.argmax()])
        reading.warn(
            "outlying_catch",
            "{place}: the catch of {year} is {ratio:,.0f} times that of any other year. Check its "
            "unit.",
            place=origins[year],
            year=year,
            ratio=ordered[-1] / ordered[-2],
        )
