"""Which rows belong to which species, and to which of its fisheries."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.catch_columns import amount_columns, holds_catch
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, quoted
from ddecrab.stocks.formats.spreadsheet.times import read_times
from ddecrab.stocks.formats.spreadsheet.totals import says_total
from ddecrab.stocks.species import OF_FISHERIES, species_key

Sheets = Mapping[str, list[Sheet]]
MOST_SPECIES = 30
_SPECIES = names("species spp taxon espece especie")
_SHARED = ("habitat", "covariates")  # in which a row without a species serves them all


def species_among(sheets: Sheets, reading: Reading) -> list[str]:
    """Return the species in the tables, or nothing if they are to be read as one stock."""
    columns = [
        (table, sheet, header)
        for table, found in sheets.items()
        for sheet in found
        if (header := _column(sheet, _SPECIES)) and (reading.by_species or not header.chosen)
    ]
    labels: dict[str, str] = {}
    by_table: dict[str, set[str]] = {}
    for table, sheet, header in columns:
        if table in (*OF_FISHERIES, "indices"):
            for label in filter(None, dict.fromkeys(sheet.labels(header))):
                labels.setdefault(species_key(label), label)
                by_table.setdefault(table, set()).add(species_key(label))
    fished = [sheet for table in OF_FISHERIES for sheet in sheets.get(table, []) if len(sheet)]
    is_named = not fished or any(table in OF_FISHERIES for table, _, _ in columns)
    if not reading.by_species and not (
        is_named and any(_side_by_side(*own[1:]) for own in columns)
    ):
        # Several names in one table get a warning when its rows are joined.
        if len(labels) > 1 and all(len(own) == 1 for own in by_table.values()):
            text = (
                "Took {names} as names of one species, since no table has two in one year. If "
                'they are several, write kind = "species" in stock.toml.'
            )
            reading.warn("one_species", text, names=quoted(labels.values(), 12))
        return []
    if not 0 < len(labels) <= MOST_SPECIES:
        raise InputError(
            f"The tables name {len(labels)} species. Give the landings and indices a column "
            f"'species', with at most {MOST_SPECIES} names in it."
        )
    for _, sheet, header in columns:
        texts = sheet.labels(header)
        sheet.refuse(list(map(says_total, texts)), header, "is no species. Delete those rows.")
        is_known = [not x or species_key(x) in labels for x in texts]
        sheet.refuse(
            np.logical_not(is_known),
            header,
            f"has no landings or indices. The species are {quoted(labels.values(), 12)}.",
        )
    for number, label in enumerate(found := list(labels.values())):
        for stray in get_close_matches(label, found[number + 1 :], cutoff=0.85):
            text = "Took '{stray}' and '{label}' as two species. If one is mistyped, correct it."
            reading.warn("stray_label", text, stray=stray, label=label)
    return found


def of_species(sheets: Sheets, species: str, count: int) -> dict[str, list[Sheet]]:
    """Return the rows of one of ``count`` species. A table with none of them is left out."""
    chosen: dict[str, list[Sheet]] = {table: [] for table in sheets}
    headers = (_column(sheet, _SPECIES) for found in sheets.values() for sheet in found)
    line = toml_line("rows", next(filter(None, headers)).text, species)
    for table, found in sheets.items():
        for sheet in filter(len, found):
            if (header := _column(sheet, _SPECIES)) is None:
                if table not in _SHARED and count > 1:
                    raise InputError(
                        f"{sheet.source} has no column for the species, but other tables hold "
                        f"several. Add one; or to use one species, write {line}."
                    )
                own = sheet
            else:
                texts = sheet.text(header)
                if table not in _SHARED:
                    sheet.refuse(texts == "", header, "names no species. Fill it in.")
                is_own = [not x or species_key(x) == species_key(species) for x in texts]
                own = sheet.without_named(~np.array(is_own))
            if len(own):
                chosen[table].append(own)
    # In one wide table, a species that is not fished has a blank catch.
    wide = chosen.get("landings", [])
    if len(wide) == 1 and not sheets.get("indices") and not has_catch(wide[0]):
        return chosen | {"landings": [], "indices": wide}
    return chosen


def fisheries_among(sheets: Sheets, column: str) -> list[str]:
    """Return the labels in this column of one species' landings."""
    labels: dict[str, str] = {}
    for sheet in (sheet for table in OF_FISHERIES for sheet in sheets.get(table, [])):
        if header := _column(sheet, {column}):
            texts, header.chosen = sheet.labels(header), True
            sheet.refuse(texts == "", header, "names no fishery, unlike others. Fill it in.")
            labels |= {species_key(x): x for x in texts if not says_total(x)} | labels
    return list(labels.values())


def of_fishery(sheets: Sheets, column: str, fishery: str) -> dict[str, list[Sheet]]:
    """Return one fishery's landings, and the mean weights."""
    chosen = {"weights": sheets.get("weights", [])}
    for table in OF_FISHERIES:
        parts = []
        for sheet in sheets.get(table, []):
            header = _column(sheet, {column}) or sheet.lacks("the fishery, which others have")
            is_other = [species_key(x) != species_key(fishery) for x in sheet.text(header)]
            parts.append(sheet.without_named(np.array(is_other)))
        chosen[table] = list(filter(len, parts))
    return chosen


@contextmanager
def named_errors(label: str, others: Iterable[str]) -> Iterator[None]:
    """Say whose rows an error is in. A mistyped name leaves a gap in those of the right one."""
    try:
        yield
    except InputError as error:
        near = get_close_matches(label, [x for x in others if x != label], cutoff=0.75)
        hint = f" Or is '{near[0]}' a slip for '{label}'?" if near else ""
        raise InputError(f"In the rows of '{label}': {error}{hint}") from None


def _column(sheet: Sheet, spellings: frozenset[str] | set[str]) -> Header | None:
    found = (x for x in sheet.columns if {x.key, x.name} & spellings and sheet.filled(x).any())
    return min(found, key=lambda header: header.name != "species", default=None)


def _side_by_side(sheet: Sheet, header: Header) -> bool:
    """Tell several species from one whose name has changed over the years."""
    labels = pd.Series(list(map(species_key, sheet.labels(header))))
    if labels[labels != ""].nunique() < 2:
        return False
    try:
        aside = replace(sheet, reading=Reading(sheet.reading.conventions), used=set())
        years = read_times(aside).year
    except InputError:
        return True
    return bool((labels[labels != ""].groupby(years[labels != ""]).nunique() > 1).any())


def has_catch(sheet: Sheet) -> bool:
    """Tell whether a table that may hold indices has any catch too."""
    columns = amount_columns(sheet, False) if holds_catch(sheet) else ()
    return any(sheet.filled(header).any() for group in columns for header in group)
