"""Landings as people record them, from logbook rows to yearly totals, as impulses in time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.catch_columns import (
    BARE_UNITS,
    NUMBERS,
    amount_columns,
    take_turns,
)
from ddecrab.stocks.formats.loose.splits import is_parts, question_added_rows, remedy_for_repeats
from ddecrab.stocks.formats.loose.total_rows import check_stated_totals, rows_that_count
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import CRAB, KT, TONNE, Header, Unit, parse_unit
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed, quoted
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES, When, read_times
from ddecrab.stocks.index import KG_PER_KT

UNIT_SLIP = 20.0  # two records of one thing that differ by more are in different units
NO_CATCH = "gives no catch. Enter 0 if nothing was landed, and else the best estimate."
_ANIMAL_SPREAD = 1e3  # a fished animal weighs from a gram to a tonne


class BlankEnd(NamedTuple):
    """Dated rows without a catch, in a year before or after all the catch."""

    year: int
    sheet: Sheet
    header: Header


@dataclass(frozen=True)
class Landings:
    """Rows of landings, each with the place that it was read from."""

    whole_sheets: tuple[Sheet, ...]  # with totals and blank rows, beside which indices may stand
    sheets: tuple[Sheet, ...]  # the rows that count, from each source
    rows: pd.DataFrame  # time, year, numbers, weight_kt; in the order of the sheets
    when: When
    headers: list[Header]  # the first source's columns of catch, which were added
    blank_ends: list[BlankEnd]

    @property
    def sheet(self) -> Sheet:
        return self.sheets[0]

    def place(self, row: int) -> str:
        for sheet in self.sheets[:-1]:
            if row < len(sheet):
                return sheet.place(row)
            row -= len(sheet)
        return self.sheets[-1].place(row)

    def impulses(self) -> pd.DataFrame:
        """Return one row for each moment, or two if some rows give only numbers, some weight."""
        rows = self.rows.sort_values(["numbers", "weight_kt"])  # sums ignore the order of a file
        given = rows["numbers"].isna() + 2 * rows["weight_kt"].isna()
        groups = rows.groupby(["time", "year", given.rename("given")])
        return groups.sum(min_count=1).reset_index().drop(columns="given")

    def require_crab_weights(self, mean_weight_kg: np.ndarray | None) -> None:
        """Refuse rows whose weight and numbers cannot both be right."""
        weight_kg, numbers = self.rows["weight_kt"] * KG_PER_KT, self.rows["numbers"]
        each_kg = (weight_kg / numbers).where((weight_kg > 0) & (numbers > 0))
        usual_kg, factor = (
            (1.0, _ANIMAL_SPREAD) if mean_weight_kg is None else (mean_weight_kg, UNIT_SLIP)
        )
        low, high = usual_kg / factor, usual_kg * factor
        if len(odd := np.flatnonzero((each_kg < low) | (each_kg > high))):
            row = odd[0]
            raise InputError(
                f"{self.place(row)}: {numbers[row]:,.0f} crab weigh {weight_kg[row]:,.6g} "
                f"kg, or {each_kg[row]:,.3g} kg each. Check both units, and any mean weights."
            )

    def largest_rows(self) -> dict[int, str]:
        """Return the place of each year's largest row."""
        ordered = self.rows.sort_values(["weight_kt", "numbers"], na_position="first")
        largest = ordered.drop_duplicates("year", keep="last")["year"]
        return {int(year): self.place(row) for row, year in largest.items()}


def read_landings(
    whole: Sheet, table: str, is_own_table: bool, blanks_allowed: bool = False
) -> Landings:
    """Read landings. ``table`` is the name under which the settings may give their unit."""
    groups = [headers for headers in amount_columns(whole, is_own_table) if headers]
    if not groups:
        whole.lacks("the catch, such as 'catch_t' or 'numbers'")
    groups = [group for group in groups if _any_filled(whole, group).any()] or groups[:1]
    given = _any_filled(whole, [header for group in groups for header in group])
    blank_ends = [] if blanks_allowed else _blank_ends(whole, given, groups[0][0])
    sheet = whole.subset(given)
    when = read_times(sheet)
    amounts = {"numbers": np.full(len(sheet), np.nan), "weight_kt": np.full(len(sheet), np.nan)}
    for group in groups:
        # The unit given for a whole table is that of its weights, if it has any.
        amounts |= _summed(sheet, group, table if group is groups[0] else "")
    fullest = max(groups, key=lambda group: _any_filled(sheet, group).sum())
    written = np.nansum([sheet.numbers(header) for header in fullest], axis=0)
    keep = rows_that_count(sheet, when, written)
    sheet, when = sheet.without_named(~keep), when.subset(keep)
    sheet.take(*(header for group in groups for header in group))
    amounts = {name: values[keep] for name, values in amounts.items()}
    if len(groups[0]) == 1:
        check_stated_totals(sheet, groups[0][0], when.year)
    for name, values in amounts.items():
        if 0 < len(blank := np.flatnonzero(np.isnan(values))) < len(sheet):
            lacking = listed(f"row {sheet.row_numbers[row]}" for row in blank)
            what = name.removesuffix("_kt")
            text = "no {amount} in {rows}; models that need it use the mean weight."
            sheet.note("amount_from_mean_weight", text, amount=what, rows=lacking)
    rows = pd.DataFrame({"time": when.or_at(0.5), "year": when.year, **amounts})
    _check_repeats(sheet, when, rows)
    question_added_rows(sheet, when.year, when.or_at(0))
    return Landings((whole,), (sheet,), rows, when, groups[0], blank_ends)


def _any_filled(sheet: Sheet, headers: list[Header]) -> np.ndarray:
    return np.any([np.zeros(len(sheet), bool), *map(sheet.filled, headers)], axis=0)


def _blank_ends(sheet: Sheet, given: np.ndarray, header: Header) -> list[BlankEnd]:
    """Refuse rows without a catch, but for years before or after all, which are padding."""
    if given.all():
        return []
    # Where an index has times of its own, it may run on below the catch.
    timed = given | _any_filled(sheet, [h for h in sheet.columns if {h.key, h.name} & TIME_NAMES])
    years, is_period = np.full(len(sheet), np.nan), np.ones(len(sheet), bool)
    if given.any():
        when = read_times(sheet.subset(timed))
        years[timed], is_period[timed] = when.year, when.is_period
    outside = (years < years[given].min(initial=np.inf)) | (years > years[given].max(initial=0))
    sheet.refuse((timed | ~given.any()) & ~given & ~outside, header, NO_CATCH)
    # Nobody pads a table with days: such a row is a survey, or else a landing left blank.
    dated = np.unique(years[outside & ~is_period])
    return [BlankEnd(int(year), sheet.subset(years == year), header) for year in dated]


def _summed(sheet: Sheet, headers: list[Header], table: str) -> dict[str, np.ndarray]:
    """Read the one column of an amount, or add those of its fleets."""
    columns = {header: sheet.numbers(header) for header in headers}
    tables = (table, "catch") if table and len(headers) > 1 else (table,)
    units = {header: _stated_unit(sheet, header, tables) for header in headers}
    if unstated := [h for h, unit in units.items() if unit is None and not h.aside]:
        units |= dict.fromkeys(unstated, _assumed_unit(sheet, unstated, table))
    parts = [_converted(sheet, header, columns[header], units[header]) for header in headers]
    if len({name for name, _ in parts}) > 1:
        raise InputError(f"{sheet.source}: its fleets mix weights and numbers. Use one of them.")
    values = np.array([values for _, values in parts])
    blank = np.isnan(values)
    if (partly := blank & ~blank.all(axis=0)).any() and not take_turns(sheet, headers):
        fleet, row = np.argwhere(partly)[0]
        sheet.warn(
            "blank_catch_cells",
            "took {count:,} blank cells among its fleets as no catch, such as row {row} of "
            "'{column}'. Enter 0, or the best estimate.",
            count=int(partly.sum()),
            row=sheet.row_numbers[row],
            column=headers[fleet].text,
        )
    return {parts[0][0]: np.where(blank.all(axis=0), np.nan, np.nansum(values, axis=0))}


def _stated_unit(sheet: Sheet, header: Header, tables: tuple[str, ...]) -> Unit | None:
    unit = sheet.unit(header, *tables[: 1 if header.unit else None])
    if tables[0]:
        unit = sheet.unit_in_rows(unit, header.text)
    if unit is None and header.name in BARE_UNITS:
        return parse_unit(header.name)
    return CRAB if unit is None and not header.aside and header.words & NUMBERS else unit


def _assumed_unit(sheet: Sheet, headers: list[Header], table: str) -> Unit:
    columns = quoted(header.text for header in headers)
    if unit := sheet.unit_in_title():
        text = "took {columns} as {unit}, as the title says."
        sheet.note("unit_from_title", text, columns=columns, unit=unit.text)
        return unit
    tool = sheet.reading.tool
    sheet.warn(
        "assumed_catch_unit",
        ("{columns} names" if len(headers) == 1 else "{columns} name")
        + " no unit, so it was taken as {unit}. Every weight in the advice rests on this. Put the "
        "unit in the header, as in catch_t, or write {line}.",
        columns=columns,
        unit=f"tonnes, as is usual with {tool}" if tool else "kt (thousand tonnes)",
        line=toml_line("units", table or headers[0].text, "t"),
    )
    return TONNE if tool else KT


def _converted(
    sheet: Sheet, header: Header, values: np.ndarray, unit: Unit | None
) -> tuple[str, np.ndarray]:
    if unit and unit.kind == "mass":
        return "weight_kt", unit.convert(values, KT)
    if unit and (unit.kind == "count" or (unit.kind == "multiple" and header.words & NUMBERS)):
        return "numbers", unit.convert(values, CRAB)
    remedy = "Use kt, t, kg, lb or crab, or a multiple such as 'million crab'."
    named = unit.text if unit else header.aside
    return sheet.reject(header, f"'{named}' is not a unit of catch. {remedy}")


def part_columns(sheet: Sheet) -> list[Header]:
    return [header for header in sheet.columns if is_parts(header) and header not in sheet.used]


def _check_repeats(sheet: Sheet, when: When, rows: pd.DataFrame) -> None:
    """A period has one total for each fleet. A day may have many trips, but no two the same."""
    headers = part_columns(sheet) if when.is_period.any() else []
    parts = {f"part{h.position}": sheet.labels(h) for h in headers}
    each_row = np.arange(len(sheet))
    keys = {"period": when.or_at(0), "day": np.where(when.is_period, -1, each_row)} | parts
    sheet.refuse_repeats(
        keys,
        "period",
        remedy_for_repeats(sheet, pd.DataFrame(keys), "add")
        or "Delete one, or add a column 'fleet' if they are parts of one total.",
    )
    whole_years = np.isnan(when.time)
    twice = whole_years & np.isin(when.year, when.year[~whole_years])
    if twice.any():
        fleets = pd.MultiIndex.from_arrays([when.year, *parts.values()])
        unnamed = np.all([twice, *(labels == "" for labels in parts.values())], axis=0)
        if len(odd := np.flatnonzero(unnamed | (twice & fleets.isin(fleets[~whole_years])))):
            doubt = "it gives only a year, which also has dated rows."
            remedy = "Give it a date, or delete it if it is their total."
            place = sheet.place(odd[0])
            if not parts:
                raise InputError(f"{place}: {doubt} {remedy}")
            text = "{place}: " + doubt + " It was added to them. " + remedy
            sheet.reading.warn("year_beside_dates", text, place=place)
    if not rows.duplicated("time").any():
        return
    if sheet.reading.conventions.identical_rows == "refuse":
        nothing = rows[["numbers", "weight_kt"]].sum(axis="columns") == 0
        cells = {str(h.position): np.array(own, object) for h, own in sheet.columns.items()}
        codes = {position: pd.factorize(own)[0] for position, own in cells.items()}
        sheet.refuse_repeats(
            codes | {"harmless": np.where(nothing, each_row, -1)},
            "value in every column",
            "Delete one. If both are real, add a column that tells them apart, such as the trip, "
            'or set identical_rows = "keep" under [reading] in stock.toml.',
        )
    later = np.flatnonzero(rows.duplicated("time"))
    first = int(np.argmax(rows["time"] == rows["time"][later[0]]))
    sheet.note(
        "rows_added",
        "added up rows with the same time, such as rows {first} and {second}: {rows:,} rows fall "
        "on {times:,} times.",
        first=sheet.row_numbers[first],
        second=sheet.row_numbers[later[0]],
        rows=len(rows),
        times=len(rows) - len(later),
    )
