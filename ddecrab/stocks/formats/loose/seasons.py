"""Gaps and unfinished years in landings, judged against the stock's own season."""

import calendar
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed

_NEIGHBOURS = 6  # years; a season drifts, so only the nearest are a guide
_USUALLY = 0.75  # of those years
# The least share of the usual catch that is worth naming. A few trips come and go by chance.
_LEAST_IN_REPORTS, _LEAST_IN_LOGBOOKS = 0.005, 0.2
_FEWEST_TRIPS = 8


def question_gaps(sheet: Sheet, rows: pd.DataFrame, covered: Collection[int]) -> None:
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
        sheet.warn(
            "unfinished_year",
            "{year} looks unfinished: it has {gap}. What it has was taken as the whole year's "
            "catch. Add the expected catch, or rows of 0 if nothing was landed.",
            year=last,
            gap=gaps.pop(last),
        )
    if gaps:
        named = listed((f"{year} has {gap}" for year, gap in gaps.items()), 6)
        sheet.warn(
            "gaps_in_landings",
            "the landings have gaps, which were taken as no catch: {gaps}. Add the catch, or rows "
            "of 0 if nothing was landed.",
            gaps=named,
        )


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
