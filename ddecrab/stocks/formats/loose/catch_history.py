"""A catch for every year: official totals, gaps, unfinished years and years of surveys alone."""

import calendar
from collections.abc import Collection, Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.landings import NO_CATCH, UNIT_SLIP, Landings, part_columns
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed
from ddecrab.stocks.index import MATERIAL_GAP, IndexStock

_NEGLIGIBLE_GAP = 0.005
_LONGEST_CLOSURE_YEARS = 30
_MOST_FLEETS = 20  # with more, such as vessels, they come and go
# Gaps are judged against the stock's own season.
_NEIGHBOURS = 6  # years; a season drifts, so only the nearest are a guide
_USUALLY = 0.75  # of those years
# The least share of the usual catch that is worth naming. A few trips come and go by chance.
_LEAST_IN_REPORTS, _LEAST_IN_LOGBOOKS = 0.005, 0.2
_FEWEST_TRIPS = 8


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
    text = "no rows for {years}; took their official catch at mid-year."
    landings.sheet.note("official_catch_at_mid_year", text, years=listed(only.index))
    lumps = only.reset_index().assign(time=only.index + 0.5)
    return pd.concat([rows, lumps]).sort_values(["time", "year"], kind="stable")


def require_years(landings: Landings, surveyed: Collection[int], covered: Collection[int]) -> None:
    """Refuse years without a catch amid the others, and warn of gaps in dated rows."""
    sheet = landings.sheet
    have = sorted({*landings.rows["year"], *covered})
    for earlier, later in pairwise(have):
        if later - earlier > _LONGEST_CLOSURE_YEARS:
            odd = max((later, earlier), key=lambda year: abs(year - np.median(have)))
            place = landings.largest_rows().get(odd, sheet.source)
            raise InputError(
                f"{place}: there are no landings between {earlier} and {later}. Check the year."
            )
    first, last = min(have[0], *surveyed), max(have[-1], *surveyed)
    for year, blank, header in landings.blank_ends:
        blank.refuse(not first <= year <= last, header, NO_CATCH)
    absent = listed(sorted(set(range(have[0], have[-1])) - set(have)))
    if absent and np.isnan(landings.when.time).all():
        raise InputError(
            f"{sheet.source} has no catch for {absent}, though it has for years before "
            "and after. Give every year a catch: 0 for a closure."
        )
    if absent:
        text = "no rows for {years}; took it as a closure. A row of 0 confirms it."
        sheet.warn("assumed_closure", text, years=absent)
    amount = landings.rows["weight_kt"]
    amount = amount if amount.notna().all() else landings.rows["numbers"].fillna(amount)
    few = (h for h in part_columns(sheet) if len(set(sheet.columns[h])) <= _MOST_FLEETS)
    by_fleet = landings.when.is_period.all() and len(landings.sheets) == 1
    parts = [sheet.labels(header) for header in few] if by_fleet else []
    part = [" ".join(labels) for labels in zip(*parts, strict=True)]
    rows = pd.DataFrame(landings.when._asdict()).assign(amount=amount)
    rows["part"] = part if 0 < len(set(part)) <= _MOST_FLEETS else ""
    _question_gaps(sheet, rows, covered)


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
        if len(years) > _LONGEST_CLOSURE_YEARS:
            raise InputError(f"{sheet.source}: {lacking}. Check the year, or give that catch.")
        text = (
            "{lacking}. It was taken to equal that of {year}, the {end} year with one. Give the "
            "catch if it is known or expected, 0 for no fishery, or delete those surveys."
        )
        sheet.warn("assumed_catch", text, lacking=lacking, year=known, end=end)
        tables = {name: repeated(table, known, years) for name, table in tables.items()}
    return tables


def repeated(table: pd.DataFrame, known: int, years: range) -> pd.DataFrame:
    """Add the rows of the year ``known`` again in these years, all before it or all after it."""
    copies = [_moved(table[table["year"] == known], year - known) for year in years]
    return pd.concat([*copies, table] if years.start < known else [table, *copies])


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
            years=listed(material.index),
        )


def _question_gaps(sheet: Sheet, rows: pd.DataFrame, covered: Collection[int]) -> None:
    """Name years that lack rows which their neighbours have. ``covered`` years have a total.

    ``rows`` has the columns year, time, amount, is_period and part (its fleet, or "").
    """
    rows = rows.assign(offset=rows["time"] - rows["year"])
    rows = rows.assign(month=np.floor(rows["offset"] * 12 + 1e-6))
    is_reports = rows["is_period"].all() or _is_regular(rows)
    slot = rows["offset"].round(3) if rows["is_period"].all() else rows["month"]
    rows = rows.assign(slot=slot.fillna(-1), part=rows["part"] if is_reports else "")
    # A year that is given as one total is no guide to a year in months, nor the reverse.
    by_totals = rows["offset"].isna().groupby(rows["year"]).transform("all")
    gaps = dict(
        sorted(gap for _, alike in rows.groupby(by_totals) for gap in _gaps(alike, is_reports))
    )
    last = int(rows["year"].max())
    if not is_reports and (early_end := _early_end(rows.dropna(subset="offset"), last)):
        gaps.setdefault(last, early_end)
    gaps = {year: gap for year, gap in gaps.items() if year not in covered}
    if last in gaps:
        text = (
            "{year} looks unfinished: it has {gap}. What it has was taken as the whole year's "
            "catch. Add the expected catch, or rows of 0 if nothing was landed."
        )
        sheet.warn("unfinished_year", text, year=last, gap=gaps.pop(last))
    if gaps:
        named = listed((f"{year} has {gap}" for year, gap in gaps.items()), 6)
        text = (
            "the landings have gaps, which were taken as no catch: {gaps}. Add the catch, or rows "
            "of 0 if nothing was landed."
        )
        sheet.warn("gaps_in_landings", text, gaps=named)


def _is_regular(rows: pd.DataFrame) -> bool:
    """Tell dated rows that are monthly or quarterly reports: no month has two dates."""
    dates = rows.dropna(subset="time").drop_duplicates(["year", "time"])
    by_month = dates.groupby("month")["offset"]
    is_fixed = (by_month.max() - by_month.min() < 2 / 365).all()
    return bool(is_fixed or not dates.duplicated(["year", "month"]).any())


def _gaps(rows: pd.DataFrame, is_reports: bool) -> Iterator[tuple[int, str]]:
    table = rows.pivot_table("amount", "year", ["slot", "part"], "sum")
    years, amounts = table.index.to_numpy(), table.to_numpy()
    present, totals = ~np.isnan(amounts), np.nansum(amounts, axis=1)
    counts = rows.pivot_table("amount", "year", ["slot", "part"], "count").to_numpy()
    fished = np.flatnonzero(totals > 0)
    for row in fished:
        others = fished[fished != row]
        near = others[np.argsort(np.abs(years[others] - years[row]), kind="stable")[:_NEIGHBOURS]]
        # A season that came early or late has as many rows as ever.
        if not len(near) or present[row].sum() >= np.median(present[near].sum(axis=1)):
            continue
        usual = (amounts[near] > 0).mean(axis=0) >= _USUALLY
        lacking = usual & ~present[row]
        share = np.median(np.nansum(amounts[near][:, lacking], axis=1) / totals[near])
        trips = np.median(np.nansum(counts[near][:, lacking], axis=1))
        in_logbook = share >= _LEAST_IN_LOGBOOKS and trips >= _FEWEST_TRIPS
        if in_logbook or (is_reports and share >= _LEAST_IN_REPORTS):
            what = _named(rows, list(table.columns[lacking]), list(table.columns[present[row]]))
            yield int(years[row]), f"no rows for {what} (usually {share:.0%} of the catch)"


def _early_end(rows: pd.DataFrame, last: int) -> str:
    """Say so if a logbook's last year stops while recent seasons were still under way."""
    end = rows["offset"][rows["year"] == last].max()
    recent = rows[rows["year"].between(last - _NEIGHBOURS, last - 1) & (rows["amount"] > 0)]
    by_year = recent.groupby("year")["amount"]
    later = (recent["amount"] * (recent["offset"] > end)).groupby(recent["year"]).sum()
    shares, rows_now = later / by_year.sum(), (rows["year"] == last).sum()
    if not len(shares) or rows_now >= by_year.size().median():
        return ""
    if shares.quantile(1 - _USUALLY) < _LEAST_IN_LOGBOOKS:
        return ""
    month = calendar.month_name[int(end * 12) % 12 + 1]
    return f"no rows after a day in {month} (usually {shares.median():.0%} of the catch is later)"


def _named(
    rows: pd.DataFrame, lacking: list[tuple[float, str]], present: list[tuple[float, str]]
) -> str:
    """Name the missing periods, and their fleets where others reported."""
    offsets = rows.groupby("slot")["offset"].median()
    is_quarterly = np.allclose(offsets.dropna() * 4 % 1, 0.5)

    def name(slot: float, part: str) -> str:
        whose = f"'{part}'" if any(slot == other for other, _ in present) else ""
        if np.isnan(offset := offsets[slot]) or not any(part == other for _, other in present):
            return whose or (f"'{part}'" if part else "the year as a whole")
        period = (
            f"quarter {int(offset * 4) % 4 + 1}"
            if is_quarterly
            else calendar.month_name[int(offset * 12 + 1e-6) % 12 + 1]
        )
        is_part_month = any(int(offsets[s] * 12) == int(offset * 12) for s, _ in present if s >= 0)
        if whose:
            return f"{whose} in {period}"
        return f"part of {period}" if is_part_month else period

    return listed(dict.fromkeys(name(*column) for column in lacking), 12)
