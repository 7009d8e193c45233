"""A catch for every year: landings against official totals, and years that only surveys have."""

from collections.abc import Mapping

import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.landings import LONGEST_CLOSURE_YEARS, UNIT_SLIP, Landings
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.index import MATERIAL_GAP, IndexStock

_NEGLIGIBLE_GAP = 0.005


def reconciled(stock: IndexStock, landings: Landings, catch: Landings) -> pd.DataFrame:
    """Compare landings with the official totals, and add a lump for years that only those have."""
    rows, official = stock.tables["landings"], stock.tables["catch"].set_index("year")["weight_kt"]
    if stock.has_landed_weights:
        summed = pd.Series(stock.landed_kt()).groupby(rows["year"]).sum()
        both = pd.DataFrame({"summed": summed, "official": official}).dropna()
        ratio = (both["summed"] / both["official"])[(both > 0).all(axis="columns")]
        # Part of a season may be missing from a logbook, but not nearly all of the largest.
        largest = both.max(axis="columns")[ratio.index] > both.min(axis="columns").max()
        slips = ratio.index[largest & ((ratio > UNIT_SLIP) | (ratio < 1 / UNIT_SLIP))]
        if len(slips):
            year = slips[0]
            raise InputError(
                f"{landings.largest_rows()[year]}: the landings of {year} come to "
                f"{summed[year]:,.6g} kt, but its catch is {official[year]:,.6g} kt in "
                f"{catch.largest_rows()[year]}. Check their units, and that of the mean weights."
            )
        _report_gaps(stock.official_gaps().loc[both.index], landings)
    only = official[~official.index.isin(rows["year"]) & (official > 0)]
    if only.empty:
        return rows
    landings.sheet.note(
        "official_catch_at_mid_year",
        "no rows for {years}; took their official catch at mid-year.",
        years=listed(map(str, only.index)),
    )
    lumps = only.reset_index().assign(time=only.index + 0.5)
    return pd.concat([rows, lumps]).sort_values(["time", "year"], kind="stable")


def extended_to_surveys(
    stock: IndexStock, surveyed: Mapping[int, str], sheet: Sheet
) -> dict[str, pd.DataFrame]:
    """Return landings and catch, with their first and last years repeated as far as the surveys.

    No catch at all would read as a closure, and so as a stock that is not fished.
    """
    tables = {name: stock.tables[name] for name in ("landings", "catch")}
    first, last = int(stock.years[0]), stock.last_year
    ends = {"first": (first, range(min(surveyed), first))}
    ends["last"] = (last, range(last + 1, max(surveyed) + 1))
    for end, (known, years) in ends.items():
        if not years:
            continue
        farthest = years[0 if end == "first" else -1]
        span = "-".join(map(str, dict.fromkeys((years[0], years[-1]))))
        lacking = f"there is a survey in {farthest} ({surveyed[farthest]}), but no catch for {span}"
        if len(years) > LONGEST_CLOSURE_YEARS:
            raise InputError(f"{sheet.source}: {lacking}. Check the year, or give that catch.")
        sheet.warn(
            "assumed_catch",
            "{lacking}. It was taken to equal that of {year}, the {end} year with one. Give the "
            "catch if it is known or expected, 0 for no fishery, or delete those surveys.",
            lacking=lacking,
            year=known,
            end=end,
        )
        for name, table in tables.items():
            copies = [_moved(table[table["year"] == known], year - known) for year in years]
            tables[name] = pd.concat([*copies, table] if end == "first" else [table, *copies])
    return tables


def _moved(rows: pd.DataFrame, years: int) -> pd.DataFrame:
    return rows.assign(**{name: rows[name] + years for name in ("year", "time") if name in rows})


def _report_gaps(gaps: pd.Series, landings: Landings) -> None:
    material = gaps[gaps > MATERIAL_GAP]
    if gaps.max() > _NEGLIGIBLE_GAP:
        (landings.sheet.warn if len(material) else landings.sheet.note)(
            "official_catch_differs",
            "the landings differ from the official catch by up to {gap:.0%}"
            + (", by over {limit:.0%} in {years}" if len(material) else "")
            + ". The official totals are the catch, and the delay models' default presets scale "
            "each year's landings to them.",
            gap=gaps.max(),
            limit=MATERIAL_GAP,
            years=listed(map(str, material.index)),
        )
