"""Landings from several sources as one record, such as an export and this year's logbook."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.landings import Landings, read_landings
from ddecrab.stocks.formats.loose.splits import question_sources
from ddecrab.stocks.formats.spreadsheet.headers import key_of, names, words_in
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed, spanned
from ddecrab.stocks.formats.spreadsheet.times import When

LANDINGS_NAMES = names("landings landing logbook logbooks")
_HALF_DAY, _HALF_MONTH = 0.499 / 366, 0.499 / 12  # in years, short of the next day or month


def read_record(sheets: list[Sheet], table: str, is_own_table: bool) -> Landings:
    """Read the first table of landings, and those others that go on where it stops."""
    record, reading = _read(sheets[0], table, is_own_table), sheets[0].reading
    for sheet in sheets[1:]:
        has_unit = any(header.unit and header.unit.kind == "mass" for header in sheet.columns)
        name = table if reading.units.get(table) else key_of(sheet.grid.name)
        notes, warnings = reading.notes, reading.warnings
        more = _read(sheet, "" if has_unit else name, True)
        is_dated_name = key_of(sheet.grid.name) not in LANDINGS_NAMES
        starts_alike = more.when.year.min() == record.when.year.min() < more.when.year.max()
        if is_dated_name and starts_alike and key_of(sheets[0].grid.name) in LANDINGS_NAMES:
            reading.notes, reading.warnings = notes, warnings
            reading.sheets = [other for other in reading.sheets if other.grid is not sheet.grid]
            text = "Did not use {source}: it starts when {other} does, so it seems another version."
            reading.warn("unused_table", text, source=sheet.source, other=record.sheet.source)
        else:
            record = _joined(record, more)
    return record


def is_plain_name(name: str) -> bool:
    """Tell a name such as "Logbook 2025", which says only that it holds landings, and of when."""
    words = words_in(re.sub(r"(?<!\d)[12]\d{3}(?:[-_/]\d\d)?(?!\d)", " ", name))
    return set(words) <= LANDINGS_NAMES


def name_words(name: str) -> list[str]:
    """Return the words of a file's name, with any year that is glued to one as a word."""
    return words_in(re.sub(r"\d{4}", r" \g<0> ", name))


def _read(sheet: Sheet, table: str, is_own_table: bool) -> Landings:
    """Dates below the decimal years of an export have come from another source."""
    landings = read_landings(sheet, table, is_own_table)
    is_decimal = landings.when.is_decimal
    if is_decimal.any() and (~is_decimal & ~np.isnan(landings.when.time)).any():
        _require_apart(landings, is_decimal)
    return landings


def _joined(first: Landings, more: Landings) -> Landings:
    both = replace(
        first,
        whole_sheets=(*first.whole_sheets, *more.whole_sheets),
        blank_ends=[*first.blank_ends, *more.blank_ends],
        sheets=(*first.sheets, *more.sheets),
        rows=pd.concat([first.rows, more.rows], ignore_index=True),
        when=When(*map(np.concatenate, zip(first.when, more.when, strict=True))),
    )
    _require_apart(both, both.rows.index < len(first.rows))
    question_sources(first.sheet, more.sheet)
    text = "its landings of {years} were read with those of {other}."
    more.sheet.note(
        "landings_joined", text, years=spanned(more.when.year), other=first.sheet.source
    )
    return both


def _require_apart(landings: Landings, is_first: np.ndarray) -> None:
    """Refuse two sources that cover the same time, since a landing may then be in both."""
    rows = landings.rows.assign(reach=np.where(landings.when.is_period, _HALF_MONTH, _HALF_DAY))
    first, second = rows[is_first], rows[~is_first]
    for year in np.intersect1d(np.floor(first["time"]), np.floor(second["time"])):
        one, other = (part[np.floor(part["time"]) == year] for part in (first, second))
        (start, end), (other_start, other_end) = _span(one), _span(other)
        if start < other_end and other_start < end:
            inside = other.index[other["time"].between(start, end)]
            raise InputError(
                f"{landings.place([*inside, *other.index][0])}: these landings overlap those of "
                f"{year:.0f} that begin at {landings.place(one.index[0])}, and would count twice. "
                "Delete that time from one of them."
            )
    if len(shared := np.intersect1d(first["year"], second["year"])):
        text = (
            "the landings of {years} come from two sources, whose dates do not overlap, and were "
            "added. Check that no catch is in both."
        )
        landings.sheets[-1].warn("year_from_two_sources", text, years=listed(shared))
    _question_fishing_years(landings, first, second)


def _question_fishing_years(landings: Landings, first: pd.DataFrame, second: pd.DataFrame) -> None:
    """Where a season runs over the new year, a date alone does not give the fishing year."""
    late = first["time"][first["time"] >= first["year"] + 1] % 1
    in_calendar = second[np.floor(second["time"]) == second["year"]]
    if len(odd := in_calendar.index[in_calendar["time"] % 1 <= late.max()]):
        text = (
            "{place}: it was counted in its calendar year, but earlier landings at that time of "
            "year count in the year before. Give the new rows their fishing year, as 'year'."
        )
        landings.sheet.reading.warn("calendar_year_assumed", text, place=landings.place(odd[0]))


def _span(rows: pd.DataFrame) -> tuple[float, float]:
    """Return the time that one year's rows cover. A yearly total stands at the very middle."""
    if (rows["time"] == rows["year"] + 0.5).all():
        return -np.inf, np.inf
    return (rows["time"] - rows["reach"]).min(), (rows["time"] + rows["reach"]).max()
