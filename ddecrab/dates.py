"""Dates as decimal years: one clock for the files that we read and for times given in Python."""

import calendar
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError

# So many dates, all the first of a month, are months that were stored as their first days.
FEWEST_PERIODS = 6
_NOON = 0.5  # of a day


def decimal_year(year: int, month: int, day: int = 0, share_of_day: float = _NOON) -> float:
    """Return the middle of a day, or for day 0 that of a month, which is a twelfth of the year."""
    if day == 0:
        return year + (month - 0.5) / 12
    day_of_year = datetime.date(year, month, day).timetuple().tm_yday
    return year + (day_of_year - 1 + share_of_day) / (365 + calendar.isleap(year))


def middle_of(period: pd.Period) -> float:
    """Return the middle of a period. A whole calendar year is its number, as a year always is."""
    first, last = period.asfreq("D", "start"), period.asfreq("D", "end")
    if first.day != 1 or last.day != last.days_in_month:
        first_day, last_day = (decimal_year(x.year, x.month, x.day) for x in (first, last))
        return (first_day + last_day) / 2
    if (first.month, last.month) == (1, 12) and first.year == last.year:
        return float(first.year)
    return (decimal_year(first.year, first.month) + decimal_year(last.year, last.month)) / 2


def decimal_years(times: Any, is_series: bool = False) -> np.ndarray:
    """Return numbers as they are, and dates, periods and ISO texts as decimal years.

    A date is noon of that day in its own time zone. Clocks count only if they tell two times of
    one day apart. With ``is_series``, dates that all start a year or a month stand for those.
    """
    given = np.atleast_1d(np.asarray(times))
    if given.dtype.kind in "fiub":
        return given.astype(float)
    # In an array of texts, NumPy has made the numbers texts too. They are read back.
    parsed = [_parsed(time) for time in given.ravel()]
    dates = [time for time in parsed if isinstance(time, datetime.datetime)]
    uses_clock = len(set(dates)) > len({date.date() for date in dates})
    are_firsts = is_series and not uses_clock and all(date.day == 1 for date in dates)
    are_years = are_firsts and all(date.month == 1 for date in dates)

    def in_years(time: float | datetime.datetime) -> float:
        if isinstance(time, float):
            return time
        if are_years:
            return float(time.year)
        if are_firsts and len(set(dates)) >= FEWEST_PERIODS:
            return decimal_year(time.year, time.month)
        share_of_day = (time.hour + time.minute / 60 + time.second / 3600) / 24
        return decimal_year(time.year, time.month, time.day, share_of_day if uses_clock else _NOON)

    return np.reshape([in_years(time) for time in parsed], given.shape)


def _parsed(time: Any) -> float | datetime.datetime:
    """Return a date with its clock, and anything else in years. A missing time is NaN."""
    try:
        if isinstance(time, str) and re.fullmatch(r"\d{4}(-\d\d|-?Q\d)", time):
            time = pd.Period(time)
        elif isinstance(time, str) and re.match(r"\d{4}-\d\d-\d\d", time):
            time = pd.Timestamp(time)
        elif isinstance(time, np.datetime64):
            unit = np.datetime_data(time.dtype)[0]
            time = pd.Period(str(time), unit) if unit in ("Y", "M") else pd.Timestamp(time)
        if time is pd.NaT:
            return np.nan
        if isinstance(time, pd.Period):
            is_within_day = time.asfreq("D", "start") == time.asfreq("D", "end")
            return time.start_time if is_within_day else middle_of(time)
        if isinstance(time, datetime.datetime):
            return time.replace(tzinfo=None)
        if isinstance(time, datetime.date):
            return datetime.datetime(time.year, time.month, time.day)
        if not isinstance(time, np.timedelta64):  # which would pass for a count of nanoseconds
            return float(time)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"'{time}' is not a time. Give a decimal year such as 2019.3, or a date such as 2019-04-20."
    )
