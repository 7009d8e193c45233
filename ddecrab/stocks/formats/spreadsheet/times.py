"""When each row happened, from columns of years, months, weeks, dates or decimal years."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from ddecrab.dates import FEWEST_PERIODS, decimal_year
from ddecrab.stocks.formats.spreadsheet.cells import (
    R_DAY_ZERO,
    Cell,
    Day,
    NewYearsEve,
    month_number,
    parse_date,
    shown,
)
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet

YEAR_NAMES = names(
    "year years yr yrs yyyy annee an ano anno jahr jaar calendar_year survey_year landing_year"
)
_FISHING_YEAR = names("fishing_year fishery_year fishing_season crab_year")
_SEASON = names("season saison")
_DATE = names(
    "date dates datum fecha landing_date landed_date date_landed date_of_landing catch_date",
    "trip_date sale_date date_fished fishing_date start_date period_start period year_month",
)
_TIME = names("time times ts decimal_year")
_MONTH, _DAY = names("month months mois mon mes mese monat maand"), names("day jour")
_PERIODS_IN_A_YEAR = {
    names("fortnight"): 26,
    names("week semaine semana woche"): 52,
    names("quarter qtr trimestre quartal kvartal"): 4,
    names("semester semestre half_year"): 2,
}
_SURVEY_TIMES = names("survey_date survey_time survey_month")

ANCHOR_NAMES = YEAR_NAMES.union(
    _FISHING_YEAR, _SEASON, _DATE, _TIME, _MONTH, _SURVEY_TIMES, *_PERIODS_IN_A_YEAR
)
TIME_NAMES = ANCHOR_NAMES | _DAY
_LAST_YEAR = 9999
_DATE_SPELLING = "took '{cell}' as {date}, and other dates likewise."
_DAY_COUNT = re.compile(r"([0-9]{5})(?:[.,][0-9]+)?")


class When(NamedTuple):
    """One value per row."""

    year: np.ndarray  # the fishing year
    time: np.ndarray  # decimal year; NaN where only the year is known
    is_period: np.ndarray  # the row stands for a year, a month or the like, not for a moment
    is_decimal: np.ndarray  # its time is written as a decimal year, as in an export

    def subset(self, keep: np.ndarray) -> "When":
        return When(*(column[keep] for column in self))

    def or_at(self, share_of_year: float) -> np.ndarray:
        """Return the times, with rows that give only a year placed this far into it."""
        return np.where(np.isnan(self.time), self.year + share_of_year, self.time)


def read_times(sheet: Sheet, of_survey: bool = False) -> When:
    """Read when the rows happened. ``of_survey`` prefers columns such as survey_date."""

    def find(usual: frozenset[str], special: str) -> Header | None:
        header = (sheet.find({special}) if of_survey else None) or sheet.find(usual)
        return header if header and sheet.filled(header).any() else None

    date, month = find(_DATE, "survey_date"), find(_MONTH, "survey_month")
    moment = date or find(_TIME, "survey_time")
    fishing_year = sheet.find(_FISHING_YEAR)
    year = sheet.find(YEAR_NAMES) or fishing_year or (None if moment else sheet.find(_SEASON))
    if not (year or moment):
        moment = month or sheet.find(_DAY) or sheet.lacks("the year or the date")
    years = _years(sheet, year) if year else np.full(len(sheet), np.nan)
    is_decimal = np.zeros(len(sheet), bool)
    if moment:
        time, is_period, is_decimal = _moments(sheet, moment, has_years=year is not None)
        undated = ~sheet.filled(moment)
        # A logbook's dates may have been added to an export, beside its column of times.
        other = find(_TIME, "survey_time") if date and undated.any() else None
        rest = sheet.subset(undated)
        if other and any(re.fullmatch(r"[12]\d{3}[.,]\d+", shown(c)) for c in rest.distinct(other)):
            time[undated], is_period[undated], is_decimal[undated] = _moments(rest, other, True)
        if year and np.nanmax(time, initial=0) < 1:  # shares of the year
            time = years + time
    elif year and (years % 1 > 0).any():
        time, is_period, years = years, np.zeros(len(sheet), bool), np.floor(years)
    else:
        time, is_period = _within_years(sheet, years, month)
        if year and not (month and _holds_dates(sheet, month)):
            # January of a winter's season lies in the next calendar year, but of a summer's not.
            split = [bool(re.search(r"\d ?[-/–] ?\d", shown(c))) for c in sheet.columns[year]]
            sheet.refuse(
                ~np.isnan(time) & (np.array(split, bool) | (year is fishing_year)),
                year,
                "is a season, which leaves the calendar year of the row open. Give that as 'year' "
                "and the season as 'fishing_year'.",
            )
    if fishing_year and fishing_year is not year:
        year, years = fishing_year, _years(sheet, fishing_year)
    if year:
        sheet.refuse(years % 1 > 0, year, "is not a whole year. Correct it.")
        apart = (time < years - 1) | (time >= years + 2)
        sheet.refuse(apart, year, "is over a year from the time in the same row. Correct one.")
    years = np.where(np.isnan(years), np.floor(time), years)
    column = year or moment
    assert column is not None
    sheet.refuse(np.isnan(years), column, "gives no year or date. Fill it in, or delete the row.")
    if year is None:  # a bare year, which ``_moments`` left at its start
        time = np.where(is_period & (time % 1 == 0), np.nan, time)
    return When(years.astype(int), time, is_period | np.isnan(time), is_decimal)


def _years(sheet: Sheet, header: Header) -> np.ndarray:
    """Read years. A season such as 2019/20, or a date, counts as the year in which it starts."""
    plain: dict[Cell, Cell] = {}
    for cell in dict.fromkeys(sheet.columns[header]):
        if isinstance(cell, datetime.date):
            plain[cell] = float(cell.year)
        elif match := re.fullmatch(r"(\d{4}) ?[-/–] ?(\d\d|\d{4})", shown(cell)):
            if str(int(match[1]) + 1).endswith(match[2]):
                plain[cell] = float(match[1])
        elif re.fullmatch(r"[12][,. ]\d{3}", shown(cell)):
            plain[cell] = re.sub(r"\D", "", shown(cell))
    if plain:
        first, year = next(iter(plain.items()))
        text = "took '{cell}' as the year {year}, and others likewise."
        sheet.note("year_spelling", text, cell=shown(first), year=shown(year))
    years = sheet.with_cells(header, plain).numbers(header)
    sheet.refuse(years > _LAST_YEAR, header, "is not a year. Correct it.")
    return years


def _within_years(
    sheet: Sheet, years: np.ndarray, month: Header | None
) -> tuple[np.ndarray, np.ndarray]:
    """Place rows by the columns that go with a year: month and day, fortnight, week or quarter."""
    is_period = np.ones(len(sheet), bool)
    if month:
        if _holds_dates(sheet, month):
            time, is_period, _ = _moments(sheet, month, has_years=True)
            return time, is_period
        named = {cell: month_number(shown(cell)) for cell in set(sheet.columns[month])}
        numbered = sheet.with_cells(month, {cell: float(n) for cell, n in named.items() if n})
        months = _counted(numbered, month, 12)
        time = years + (months - 0.5) / 12
        if day := sheet.find(_DAY):
            days = _counted(sheet, day, 31)
            is_period = np.isnan(days + time)
            for row in np.flatnonzero(~is_period):
                try:
                    time[row] = decimal_year(int(years[row]), int(months[row]), int(days[row]))
                except ValueError:
                    sheet.refuse(np.arange(len(sheet)) == row, day, "is not a day of that month.")
        return time, is_period
    for spellings, count in _PERIODS_IN_A_YEAR.items():
        if header := sheet.find(spellings):
            cells = set(sheet.columns[header])
            bare = {c: re.sub(r"(?i)^[hqstw] ?(?=\d)", "", shown(c)) for c in cells}
            last = count + (count > 4)  # a year ends in a part week
            number = _counted(sheet.with_cells(header, bare), header, last)
            return years + np.minimum((number - 0.5) / count, 0.999), is_period
    return np.full(len(sheet), np.nan), is_period


def _holds_dates(sheet: Sheet, header: Header) -> bool:
    cells = set(sheet.columns[header])
    return any(parse_date(cell) or _DAY_COUNT.fullmatch(shown(cell)) for cell in cells)


def _counted(sheet: Sheet, header: Header, last: int) -> np.ndarray:
    number = sheet.numbers(header)
    wrong = (number < 1) | (number > last) | (number % 1 > 0)
    sheet.refuse(wrong, header, f"is not a whole number from 1 to {last}. Correct it.")
    return number


def _moments(sheet: Sheet, header: Header, has_years: bool) -> tuple[np.ndarray, ...]:
    """Read a column of dates, months or decimal years: times, and which are periods or decimal."""
    distinct, is_time = sheet.distinct(header), header.name in _TIME
    numbers = {cell for cell in distinct if re.fullmatch(r"\d+([.,]\d*)?", shown(cell))}
    if is_time and any(not shown(cell).isdigit() for cell in numbers):
        dates = {cell for cell in distinct if cell not in numbers and parse_date(cell)}
        if dates:  # which were added below decimal years
            is_decimal = np.array([cell not in dates for cell in sheet.columns[header]])
            time, is_period = np.zeros(len(sheet)), np.zeros(len(sheet), bool)
            time[is_decimal] = _decimal_years(sheet.subset(is_decimal), header)
            time[~is_decimal], is_period[~is_decimal] = _dates(
                sheet.subset(~is_decimal), header, has_years
            )
            return time, is_period, is_decimal
    if not (is_time and sheet.is_numeric(header)):
        sheet = _with_counted_days(sheet, header)
        if not all(re.fullmatch(r"\d{1,4}([.,]\d*)?", shown(c)) for c in sheet.distinct(header)):
            return *_dates(sheet, header, has_years), np.zeros(len(sheet), bool)
    time = _decimal_years(sheet, header)
    is_period = np.full(len(sheet), not has_years and not (time % 1 > 0).any())
    return time, is_period, ~is_period & ~np.isnan(time)


def _decimal_years(sheet: Sheet, header: Header) -> np.ndarray:
    time = sheet.numbers(header)
    sheet.refuse(time > _LAST_YEAR, header, "is not a decimal year. Correct it.")
    return time


def _with_counted_days(sheet: Sheet, header: Header) -> Sheet:
    """Put dates for counts of days, which are left where a column has lost its format or class."""
    origin, cells = sheet.reading.conventions.origin, sheet.distinct(header)
    counts = {cell: int(match[1]) for cell in cells if (match := _DAY_COUNT.fullmatch(shown(cell)))}
    short = {cell: int(shown(cell)) for cell in cells if re.fullmatch(r"\d{1,4}", shown(cell))}
    are_years = all(1000 <= number < 3000 for number in short.values())
    if origin and not are_years:
        counts |= short
    elif header.name in _DATE and (counts or not are_years):
        by_r = R_DAY_ZERO + datetime.timedelta(max((counts | short).values()))
        if not origin and by_r.year <= datetime.date.today().year + 1 and by_r.year > 1970:
            problem = (
                "may be a count of days as R keeps a date. Write dates as in 2019-04-30, or set "
                f'origin = "{R_DAY_ZERO}" under [reading] in stock.toml; for the counts of a '
                f'spreadsheet, set origin = "{sheet.grid.day_zero}".'
            )
            sheet.refuse_cells(counts or short, header, problem)
    day_zero = origin or sheet.grid.day_zero
    dates = {cell: day_zero + datetime.timedelta(count) for cell, count in counts.items()}
    if not dates:
        return sheet
    first = next(iter(dates))
    sheet.note("date_spelling", _DATE_SPELLING, cell=shown(first), date=str(dates[first]))
    return sheet.with_cells(header, dates)


def _dates(sheet: Sheet, header: Header, has_years: bool) -> tuple[np.ndarray, np.ndarray]:
    cells, distinct = sheet.columns[header], sheet.distinct(header)
    if not has_years and (eve := next((c for c in distinct if isinstance(c, NewYearsEve)), None)):
        text = (
            "{place}: its time has no zone, and in another zone than this computer's it falls in "
            "another year. Save the column with as.Date(), or add a column 'year'."
        )
        sheet.reading.warn("time_without_zone", text, place=sheet.place(cells.index(eve)))
    sheet.used.add(header)
    years = {cell: float(shown(cell)) for cell in distinct if re.fullmatch(r"\d{4}", shown(cell))}
    days = _days(sheet, header, [cell for cell in distinct if cell not in years])
    if len(days) >= FEWEST_PERIODS and {day.day for day in days.values()} == {1}:
        # Spreadsheets store a month, or a year, as its first day.
        if {day.month for day in days.values()} == {1}:
            years, days = years | {cell: float(day.year) for cell, day in days.items()}, {}
        days = {cell: day._replace(day=0) for cell, day in days.items()}
        period = "month" if days else "year"
        text = "every date is the first of a {period}, so each stands for its {period}."
        sheet.note("dates_are_periods", text, period=period)
    time_of = {cell: decimal_year(*day) for cell, day in days.items()}
    time_of |= {} if has_years else years
    return (
        np.array([time_of.get(cell, np.nan) for cell in cells], float),
        np.array([cell not in days or days[cell].day == 0 for cell in cells], bool),
    )


def _days(sheet: Sheet, header: Header, distinct: list[Cell]) -> dict[Cell, Day]:
    """Read dates in the one order of day and month that fits the whole column."""
    readings = {cell: parse_date(cell) for cell in distinct}
    undated = {cell for cell in distinct if not readings[cell]}
    sheet.refuse_cells(undated, header, "is not a date. Write it as in 2019-04-30.")
    misfits = {
        order: {cell for cell in distinct if order not in readings[cell]}
        for order in ("day-first", "month-first")
    }
    stated = sheet.reading.conventions.dates
    likelier = min(misfits, key=lambda order: len(misfits[order]))
    order = stated or likelier
    problem = f"is not {order}, like the other dates. Write it as in 2019-04-30."
    sheet.refuse_cells(misfits[order], header, problem)
    if not stated and not any(misfits.values()):
        sheet.refuse_cells(
            {cell for cell in distinct if len(set(readings[cell].values())) > 1},
            header,
            "is ambiguous: the day or the month may come first. Write dates as in 2019-04-30, "
            'or set dates = "day-first" or "month-first" under [reading] in stock.toml.',
        )
    days = {cell: readings[cell][order] for cell in distinct}
    for cell, day in days.items():
        if not isinstance(cell, datetime.date) and not shown(cell).startswith(str(day.year)):
            date = f"{day.year}-{day.month:02}-{day.day:02}".removesuffix("-00")
            sheet.note("date_spelling", _DATE_SPELLING, cell=shown(cell), date=date)
            break
    return days
