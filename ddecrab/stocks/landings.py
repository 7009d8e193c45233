"""Landings as people record them, from logbook rows to yearly totals, as impulses in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.index import KG_PER_KT
from ddecrab.stocks.spreadsheet.framing import names
from ddecrab.stocks.spreadsheet.headers import CRAB, KT, Header, masses_named_in, parse_unit
from ddecrab.stocks.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.spreadsheet.times import When, read_times

_CATCH = names(
    "catch catches landings landing landed yield harvest removals debarquements captures"
)
_WEIGHT = names("weight wt poids amount quantity")
_NUMBERS = names("numbers number count crab crabs individuals")
_BARE_UNITS = names("kg kt tonnes tons lb lbs pounds")
AMOUNT_NAMES = _CATCH | _WEIGHT | _NUMBERS | _BARE_UNITS
_NOT_AN_AMOUNT = names(
    "per rate cpue index survey mean average avg limit quota allowable sd se cv date year month",
    "time port site id value price discard discards bycatch cumulative unit units type",
)
# Columns that explain why one period has several totals.
_PARTS = names("fleet gear vessel boat trip licence license port sector country subarea fisher")
_LONGEST_CLOSURE_YEARS = 30
UNIT_SLIP = 20.0  # two records of one thing that differ by more are in different units
_ANIMAL_SPREAD = 1e3  # a fished animal weighs from a gram to a tonne


@dataclass(frozen=True)
class Landings:
    """Rows of landings, each with the place that it was read from."""

    sheet: Sheet
    rows: pd.DataFrame  # time, year, numbers, weight_kt; indexed as in the sheet
    is_yearly: bool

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
        for row in np.flatnonzero((each_kg < low) | (each_kg > high))[:1]:
            raise InputError(
                f"{self.sheet.place(row)}: {numbers[row]:,.0f} crab weigh {weight_kg[row]:,.6g} "
                f"kg, or {each_kg[row]:,.3g} kg each. Check both units, and any mean weights."
            )

    def largest_rows(self) -> dict[int, str]:
        """Return the place of each year's largest row."""
        ordered = self.rows.sort_values(["weight_kt", "numbers"], na_position="first")
        largest = ordered.drop_duplicates("year", keep="last")["year"]
        return {int(year): self.sheet.place(row) for row, year in largest.items()}

    def require_years(self, surveyed: Mapping[int, str], covered: set[int]) -> None:
        """Refuse years without a catch, except for closures in the midst of dated rows."""
        have = sorted({*self.rows["year"], *covered})
        for earlier, later in pairwise(have):
            if later - earlier > _LONGEST_CLOSURE_YEARS:
                odd = max((later, earlier), key=lambda year: abs(year - np.median(have)))
                place = self.largest_rows().get(odd, self.sheet.source)
                raise InputError(
                    f"{place}: there are no landings between {earlier} and {later}. Check the year."
                )
        span = range(min(have[0], *surveyed), max(have[-1], *surveyed) + 1)
        absent = sorted(set(span) - set(have))
        closed = [] if self.is_yearly else [y for y in absent if have[0] < y < have[-1]]
        if missing := [year for year in absent if year not in closed]:
            why = [f"there is a survey in {y} ({surveyed[y]})" for y in missing if y in surveyed]
            raise InputError(
                f"{self.sheet.source} has no catch for {listed(map(str, missing))}, though "
                f"{why[0] if why else 'it has for years before and after'}. Give every year a "
                "catch: 0 for a closure, or the expected catch for a season that is not over."
            )
        if closed:
            self.sheet.note(f"no rows for {listed(map(str, closed))}; took it as a closure.")


def amount_columns(sheet: Sheet) -> tuple[Header | None, Header | None]:
    """Return the columns of landed weight and of landed numbers."""
    headers = [h for h in sheet.columns if not h.words & _NOT_AN_AMOUNT]
    headers = [h for h in headers if not (h.unit and "per" in h.key.split("_"))]
    exact = [h for h in headers if h.name in AMOUNT_NAMES]
    wordy = [h for h in headers if h.words & (_CATCH | _WEIGHT) and sheet.is_numeric(h)]

    def counts_crab(header: Header) -> bool:
        unit = header.unit or header.below
        if unit and unit.kind in ("mass", "count"):
            return unit.kind == "count"
        return bool(header.words & _NUMBERS)

    def choose(of_numbers: bool) -> Header | None:
        # In a table with both, "catch" is the landings and "weight" is something else.
        ranks = ([h for h in exact if h.name in _CATCH], exact, wordy)
        fitting = ([h for h in rank if counts_crab(h) == of_numbers] for rank in ranks)
        return sheet.only(next(filter(None, fitting), []))

    weight, numbers = choose(of_numbers=False), choose(of_numbers=True)
    return weight or (None if numbers else sheet.find({"total"})), numbers


def read_landings(sheet: Sheet, table: str, blanks_allowed: bool = False) -> Landings:
    """Read landings. ``table`` is the name under which the settings may give their unit."""
    headers = [header for header in amount_columns(sheet) if header]
    if not headers:
        sheet.lacks("the catch, such as 'catch_t' or 'numbers'")
    headers = [header for header in headers if sheet.filled(header).any()] or headers[:1]
    if blanks_allowed:
        sheet = sheet.subset(np.any([sheet.filled(header) for header in headers], axis=0))
    when = read_times(sheet)
    amounts = {"numbers": np.full(len(sheet), np.nan), "weight_kt": np.full(len(sheet), np.nan)}
    for header in headers:
        # The unit given for a whole table is that of its weights, if it has any.
        amounts |= _amount(sheet, header, table if header is headers[0] else "")
    sheet.refuse(
        np.isnan(amounts["numbers"]) & np.isnan(amounts["weight_kt"]),
        headers[0],
        "gives no catch. Enter 0 if nothing was landed, and else the best estimate.",
    )
    for name, values in amounts.items():
        if 0 < len(blank := np.flatnonzero(np.isnan(values))) < len(sheet):
            lacking = listed(f"row {sheet.row_numbers[row]}" for row in blank)
            what = name.removesuffix("_kt")
            sheet.note(f"no {what} in {lacking}; models that need it use the mean weight.")
    rows = pd.DataFrame({"time": when.or_at(0.5), "year": when.year, **amounts})
    _check_repeats(sheet, when, rows)
    return Landings(sheet, rows, bool(np.isnan(when.time).all()))


def _amount(sheet: Sheet, header: Header, table: str) -> dict[str, np.ndarray]:
    values = sheet.numbers(header)
    unit = sheet.unit(header, table)
    if table:
        unit = sheet.unit_in_rows(unit, header.text)
    is_count = bool(header.words & _NUMBERS)
    if unit is None and header.name in _BARE_UNITS:
        unit = parse_unit(header.name)
    elif unit is None and not header.aside:
        in_title = masses_named_in(sheet.title)
        if is_count:
            unit = CRAB
        elif len(in_title) == 1:
            unit = in_title.pop()
            sheet.note(f"took '{header.text}' as {unit.text}, as the title says.")
        else:
            unit = KT
            sheet.note(
                f"'{header.text}' names no unit, so it was taken as kt (thousand tonnes). If it "
                f"is not, rename it, as in {header.name}_t or {header.name}_kg."
            )
    if unit and unit.kind == "mass":
        return {"weight_kt": unit.convert(values, KT)}
    if unit and (unit.kind == "count" or (unit.kind == "multiple" and is_count)):
        return {"numbers": unit.convert(values, CRAB)}
    raise InputError(
        f"{sheet.source}, column '{header.text}': '{unit.text if unit else header.aside}' is not a "
        "unit of catch. Use kt, t, kg, lb or crab, or a multiple such as 'million crab'."
    )


def _check_repeats(sheet: Sheet, when: When, rows: pd.DataFrame) -> None:
    """A period has one total for each fleet. A day may have many trips, but no two the same."""
    parts = {h.key + str(h.position): sheet.columns[h] for h in sheet.columns if h.words & _PARTS}
    each_row = np.arange(len(sheet))
    sheet.refuse_repeats(
        {"period": when.or_at(0), "day": np.where(when.is_period, -1, each_row)}
        | {name: list(map(str, cells)) for name, cells in parts.items()},
        "period",
        "Delete one, or add a column 'fleet' if they are parts of one total.",
    )
    whole_years = np.isnan(when.time)
    twice = whole_years & np.isin(when.year, when.year[~whole_years])
    if twice.any() and not parts:
        raise InputError(
            f"{sheet.place(int(twice.argmax()))}: it gives only a year, which also has dated rows. "
            "Give it a date, or delete it if it is their total."
        )
    if not rows.duplicated("time").any():
        return
    if sheet.reading.conventions.identical_rows == "refuse":
        nothing = rows[["numbers", "weight_kt"]].sum(axis="columns") == 0
        sheet.refuse_repeats(
            {
                str(h.position): pd.factorize(np.array(c, object))[0]
                for h, c in sheet.columns.items()
            }
            | {"harmless": np.where(nothing, each_row, -1)},
            "value in every column",
            "Delete one. If both are real, add a column that tells them apart, such as the trip, "
            'or set identical_rows = "keep" under [reading] in stock.toml.',
        )
    later = np.flatnonzero(rows.duplicated("time"))
    first = int(np.argmax(rows["time"] == rows["time"][later[0]]))
    sheet.note(
        f"added up rows with the same time, such as rows {sheet.row_numbers[first]} and "
        f"{sheet.row_numbers[later[0]]}: {len(rows):,} rows fall on "
        f"{len(rows) - len(later):,} times."
    )
