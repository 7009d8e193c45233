"""From loose tables to an IndexStock, with the checks that span them."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from ddecrab.errors import InputError, suggestion
from ddecrab.settings import Settings, parse
from ddecrab.stocks.formats.accounts import settle_accounts
from ddecrab.stocks.formats.loose.areas import AUTHORS_AREAS, area_key, in_chosen_area, require_area
from ddecrab.stocks.formats.loose.catch_columns import (
    AMOUNT_NAMES,
    holds_catch,
    question_other_catch,
)
from ddecrab.stocks.formats.loose.catch_history import (
    extended_to_surveys,
    reconciled,
    repeated,
    require_years,
)
from ddecrab.stocks.formats.loose.effort import catch_per_effort
from ddecrab.stocks.formats.loose.forcing import (
    FORCING_NAMES,
    read_covariates,
    read_habitat,
    read_weights,
)
from ddecrab.stocks.formats.loose.landings import Landings, read_landings
from ddecrab.stocks.formats.loose.logbooks import read_record
from ddecrab.stocks.formats.loose.oddities import question_catch, question_copies
from ddecrab.stocks.formats.loose.species import (
    fisheries_among,
    has_catch,
    named_errors,
    of_fishery,
    of_species,
    species_among,
)
from ddecrab.stocks.formats.loose.survey_errors import question_unused_errors
from ddecrab.stocks.formats.loose.surveys import (
    INDEX_NAMES,
    MOST_SERIES,
    read_indices,
    without_parts,
)
from ddecrab.stocks.formats.loose.timing import placed_in_time
from ddecrab.stocks.formats.other_tools import TOOL_NAMES, TOOL_TIMES, in_our_names
from ddecrab.stocks.formats.spreadsheet.framing import Vocabulary, find_table, stacked_grids
from ddecrab.stocks.formats.spreadsheet.grids import Grid
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, quoted, spanned
from ddecrab.stocks.formats.spreadsheet.times import ANCHOR_NAMES, TIME_NAMES
from ddecrab.stocks.index import STAGES, IndexStock, stock_of
from ddecrab.stocks.species import OF_FISHERIES, SpeciesStock, matching

VOCABULARY = Vocabulary(
    ANCHOR_NAMES | TOOL_TIMES,
    TIME_NAMES | {"covariate"} | AMOUNT_NAMES | INDEX_NAMES | FORCING_NAMES | TOOL_NAMES,
    "a year or a date, and the catch or an index (such as year, catch_t, cpue)",
)
MOST_YEARS = 1_000


class SpeciesFacts(Settings):
    capacity_kt: float | None = Field(None, gt=0)


class Facts(Settings):
    """The table ``[facts]`` of an index stock."""

    area: str | None = None
    capacity_kt: float | None = Field(None, gt=0)
    description: str | None = None
    simulated: bool | None = None
    species: dict[str, SpeciesFacts] | None = None


def index_facts(facts: Mapping[str, Any], source: str) -> dict[str, Any]:
    return parse(Facts, facts, f"the facts of {source}").model_dump(exclude_none=True)


def assemble(
    name: str, grids: Mapping[str, list[Grid]], reading: Reading, facts: Mapping[str, Any]
) -> IndexStock | SpeciesStock:
    """Make a stock of the grids found for each table. One wide table may hold everything."""
    before = replace(reading, sheets=[])
    sheets, picked = _found_sheets(grids, reading, facts)
    facts = {**facts, "area": reading.area} if picked and reading.area else dict(facts)
    if area_key(facts.get("area", "")) in AUTHORS_AREAS:
        facts["area"] = area_key(facts["area"])
    stock: IndexStock | SpeciesStock
    if species := species_among(sheets, reading):
        before.warnings = reading.warnings
        stock = _of_several_species(name, grids, before, facts, species)
    else:
        stock = from_sheets(name, _in_our_names(sheets), reading, facts)
    require_area(stock, reading.area)
    return stock


def _found_sheets(
    grids: Mapping[str, list[Grid]], reading: Reading, facts: Mapping[str, Any]
) -> tuple[dict[str, list[Sheet]], bool]:
    parts = (stacked_grids(grid, VOCABULARY, reading) for grid in grids.get("landings", []))
    grids = {**grids, "landings": [grid for own in parts for grid in own]}
    sheets = {
        table: [find_table(grid, VOCABULARY, reading) for grid in found]
        for table, found in grids.items()
    }
    return in_chosen_area(sheets, reading, facts.get("area"))


def _in_our_names(sheets: Mapping[str, list[Sheet]]) -> dict[str, list[Sheet]]:
    return {
        table: found if table == "covariates" else list(map(in_our_names, found))
        for table, found in sheets.items()
    }


def _of_several_species(
    name: str,
    grids: Mapping[str, list[Grid]],
    reading: Reading,
    facts: dict[str, Any],
    species: list[str],
) -> SpeciesStock:
    """Read each species as a stock of its own, and then each of its fisheries."""
    listed = facts.pop("species", {})
    if "capacity_kt" in facts:
        raise InputError(
            f"'{name}' holds several species, so give each its own capacity_kt, under a heading "
            f"such as [facts.species.{key_of(species[0])}] in stock.toml."
        )
    for label in (label for label in listed if matching(label, species) is None):
        raise InputError(f"[facts.species] names '{label}'. {suggestion(label, species)}")

    def part(label: str, *fishery: str) -> tuple[dict[str, list[Sheet]], Reading]:
        own = replace(reading, sheets=[], is_part=True)
        sheets = of_species(_found_sheets(grids, own, facts)[0], label, len(species))
        sheets = of_fishery(sheets, *fishery) if fishery else sheets
        own.sheets = [sheet for found in sheets.values() for sheet in found]
        return sheets, own

    def by_fishery(whole: IndexStock, column: str, names: list[str]) -> IndexStock:
        each = dict.fromkeys(names, whole)
        for fishery in names if len(names) > 1 else ():
            with named_errors(fishery, names):
                each[fishery] = from_sheets(whole.name, *part(whole.name, column, fishery), {})
        landed = {
            table: pd.concat(own.tables[table].assign(fishery=name) for name, own in each.items())
            for table in (OF_FISHERIES if names else ())
        }
        for table, rows in landed.items():  # as far as the surveys, like their sum
            first = min(own.years[0] for own in each.values())
            last = max(own.last_year for own in each.values())
            rows = repeated(rows, first, range(whole.years[0], first))
            landed[table] = repeated(rows, last, range(last + 1, whole.last_year + 1))
        warnings = (said for own in (whole, *each.values()) for said in own.warnings)
        notes = (x for x in whole.notes if len(names) < 2 or getattr(x, "kind", "") != "rows_added")
        said: Any = {"notes": tuple(notes), "warnings": tuple(dict.fromkeys(warnings))}
        return replace(whole, tables={**whole.tables, **landed}, **said)

    stocks = {}
    for label in species:
        sheets, own = part(label)
        fisheries, fleets = fisheries_among(sheets, "fishery"), list[str]()
        with suppress(InputError):
            fleets = [] if fisheries else fisheries_among(sheets, "fleet")
        with named_errors(label, species):
            given = listed.get(matching(label, listed), {})
            stocks[label] = from_sheets(label, _in_our_names(sheets), own, given)
            stocks[label] = by_fishery(stocks[label], "fishery", fisheries)
        with suppress(InputError):  # fleets may come and go, and most models only add them up
            stocks[label] = by_fishery(stocks[label], "fleet", fleets)
    reading.require_all_used()
    return SpeciesStock.of(name, stocks, **facts)


def from_sheets(
    name: str, sheets: Mapping[str, list[Sheet]], reading: Reading, facts: Mapping[str, Any]
) -> IndexStock:
    """Make a stock of the sheets found for each table."""
    filled = {table: [s for s in sheets.get(table, []) if len(s)] for table in IndexStock.layout}
    is_fished = filled["landings"] or filled["catch"] or any(map(has_catch, filled["indices"]))
    if reading.is_part and not is_fished:
        return _unfished(name, filled, sheets.get("errors", []), reading, facts)
    landings, catch = _landings_and_catch(name, sheets, filled)
    wide = landings.whole_sheets[0]
    tables = {
        "landings": landings.impulses(),
        "catch": catch and catch.impulses().groupby("year", as_index=False)["weight_kt"].sum(),
        "habitat": read_habitat((filled["habitat"] or [wide])[0], bool(filled["habitat"])),
        "weights": read_weights((filled["weights"] or [wide])[0], bool(filled["weights"])),
        "covariates": read_covariates(filled["covariates"][0]) if filled["covariates"] else None,
    }
    stock = stock_of(name, tables)
    weighed = len(stock.tables["weights"]) > 0
    landings.require_crab_weights(stock.mean_weight_kg(landings.rows["time"]) if weighed else None)
    origins = landings.largest_rows() | (catch.largest_rows() if catch else {})
    if catch:
        tables["landings"] = reconciled(stock, landings, catch)
        stock = stock_of(name, tables)
    catch_kt = stock.catch_kt() if stock.has_landed_weights else np.zeros(1)
    if not filled["indices"]:
        _refuse_empty(sheets.get("indices", []))
    indices = _indices(filled["indices"], landings, sheets.get("errors", []), catch_kt.max())
    if indices.empty:  # one of several species
        require_years(landings, list(origins), set(stock.tables["catch"]["year"]))
        return _settled(stock, reading, [], facts)
    surveyed = dict(zip(indices["year"], indices["place"], strict=True))
    _require_span(name, surveyed | origins)
    require_years(landings, surveyed, set(stock.tables["catch"]["year"]))
    tables |= extended_to_surveys(stock, surveyed, (catch or landings).sheet)
    tables["indices"] = placed_in_time(indices, tables["landings"], reading)
    yearly_kt = pd.Series(catch_kt, stock.years[: len(catch_kt)])
    question_catch(yearly_kt, origins, landings, reading)
    question_copies(indices, yearly_kt, reading)
    _note_gaps(indices, max(*surveyed, *origins), reading)
    for sheet in (*landings.whole_sheets, *filled["catch"]):
        question_other_catch(sheet)
    for sheet in filled["indices"] or [wide]:
        question_unused_errors(sheet)
    stock = replace(stock_of(name, tables), origins=origins)
    return _settled(stock, reading, filled["indices"] or [wide], facts)


def _unfished(
    name: str,
    filled: Mapping[str, list[Sheet]],
    errors: list[Sheet],
    reading: Reading,
    facts: Mapping[str, Any],
) -> IndexStock:
    """Read a species that has surveys alone."""
    indices = _indices(filled["indices"], None, errors, 0.0)
    if indices.empty:
        raise InputError(f"The species '{name}' has no catch and no index. Delete its rows.")
    readers = {"habitat": read_habitat, "weights": read_weights}
    tables = {x: read(filled[x][0], True) for x, read in readers.items() if filled[x]}
    if filled["covariates"]:
        tables["covariates"] = read_covariates(filled["covariates"][0])
    _require_span(name, dict(zip(indices["year"], indices["place"], strict=True)))
    tables["indices"] = placed_in_time(indices, IndexStock.layout["landings"].frame(), reading)
    for sheet in filled["indices"]:
        question_unused_errors(sheet)
    return _settled(stock_of(name, tables), reading, filled["indices"], facts)


def _settled(
    stock: IndexStock, reading: Reading, of_indices: list[Sheet], facts: Mapping[str, Any]
) -> IndexStock:
    settle_accounts(reading, [sheet.source for sheet in of_indices])
    reading.require_all_used()
    return replace(stock, facts=facts, notes=reading.notes, warnings=reading.warnings)


def _landings_and_catch(
    name: str, sheets: Mapping[str, list[Sheet]], filled: Mapping[str, list[Sheet]]
) -> tuple[Landings, Landings | None]:
    """Return the landings, from whichever table has them, and any official totals besides."""
    has_indices = bool(filled["indices"])
    if filled["landings"]:
        landings = read_record(filled["landings"], "landings", has_indices)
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
    own: list[Sheet], landings: Landings | None, errors: list[Sheet], peak_catch_kt: float
) -> pd.DataFrame:
    """Read every table of indices. A table of errors goes with the first."""
    (wide, *later), found = landings.whole_sheets if landings else own, []
    for sheet, table in zip_longest(own or [wide], errors):
        is_own_table = landings is None or sheet.grid is not wide.grid
        rows = read_indices(sheet, peak_catch_kt, is_own_table, table)
        if landings and not is_own_table and rows.empty:
            rows = catch_per_effort(landings)
        elif not is_own_table:  # the indices go on beside the catch of later years
            more = [read_indices(_like(wide, x), peak_catch_kt, False) for x in later]
            rows = pd.concat([rows, *(x for x in more if len(x))])
        if rows.empty and sheet.reading.is_part and (not is_own_table or landings is None):
            return rows
        if rows.empty:
            sheet.lacks("an index with any values, such as 'survey_t', 'cpue' or 'value'")
        found.append(rows.assign(is_own_table=is_own_table, source=sheet.source))
    indices = pd.concat(found, ignore_index=True)
    if indices["series"].nunique() > MOST_SERIES:
        raise InputError(f"There are over {MOST_SERIES} indices, the limit. Keep those you need.")
    if row := next(indices[indices.duplicated(["series", "year"])].itertuples(), None):
        raise InputError(
            f"{row.place}: a duplicate, as another table also gives '{row.series}' in {row.year}. "
            "Delete one, or rename the index."
        )
    for series, sources in indices.groupby("series")["source"].unique().items():
        if len(sources) > 1:
            text = "The index '{series}' joins the rows of {sources}. If they differ, rename one."
            wide.reading.warn(
                "mixed_index_rows", text, series=series, sources=" and ".join(sources)
            )
    indices = without_parts(indices, wide.reading)
    order = indices["measures"].map(("biomass", *STAGES).index)
    return indices.assign(order=order).sort_values(["order", "series", "year"])


def _like(first: Sheet, sheet: Sheet) -> Sheet:
    """Return a later table of landings with only the columns that were read, here or at first."""
    names = {header.name for header in first.used}
    columns = {h: cells for h, cells in sheet.columns.items() if h in sheet.used or h.name in names}
    return replace(sheet, columns=columns)


def _require_span(name: str, places: Mapping[int, str]) -> None:
    if max(places) - min(places) >= MOST_YEARS:
        odd = max(places, key=lambda year: abs(year - np.median(list(places))))
        raise InputError(
            f"{places[odd]}: with the year {odd}, the data of '{name}' span over "
            f"{MOST_YEARS:,} years, the limit. Check the years."
        )


def _note_gaps(indices: pd.DataFrame, last_year: int, reading: Reading) -> None:
    """In a table of its own, a survey whose row was lost leaves no blank to show it."""
    lacking: dict[str, list[str]] = {}
    for series, years in indices[indices["is_own_table"]].groupby("series", sort=False)["year"]:
        if absent := sorted(set(range(years.min(), last_year + 1)) - set(years)):
            lacking.setdefault(spanned(absent), []).append(series)
    for years, names in lacking.items():
        text = "There is no value of {series} for {years}."
        reading.note("index_gaps", text, series=quoted(names, 8), years=years)
