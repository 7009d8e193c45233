"""Where surveys stand against the fishery: by date for delay models, in a word for yearly ones."""

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.loose.index_columns import LATE_IN_THE_YEAR
from ddecrab.stocks.formats.spreadsheet.headers import words_in
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, listed

_MARGIN_YEARS = 0.01  # between an undated survey and the nearest landing, if there is room
_INSTANT_YEARS = 1e-6  # room for a survey before a landing at the very start of the year


def placed_in_time(indices: pd.DataFrame, landings: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Fill in each survey's time from its timing against the fishery, or the reverse."""
    landings = landings.assign(size=landings["weight_kt"].fillna(landings["numbers"]))
    landings = landings[landings["size"] > 0]
    seasons = dict(iter(landings.groupby("year")))
    indices = indices.copy()
    unstated = indices[indices["timing"] == ""]
    undated = unstated["time"].isna()
    if undated.any():
        # "Before" is the convention, and so a guess only where a name speaks against it.
        is_late = LATE_IN_THE_YEAR.intersection(words_in(" ".join(unstated["series"][undated])))
        (reading.warn if is_late else reading.note)(
            "assumed_timing",
            "No date or timing for {series}: taken as measured before the year's fishery. If not, "
            "add a column 'timing' that says 'after'.",
            series=listed(unstated["series"][undated].unique(), 10),
        )
    if not undated.all():
        reading.note(
            "timing_from_dates",
            "No timing for {series}: a survey counts as after the fishery if most of the year's "
            "catch had been landed by its date.",
            series=listed(unstated["series"][~undated].unique(), 10),
        )
    for row in indices[(indices["timing"] == "") | indices["time"].isna()].itertuples():
        season = seasons.get(row.year, landings[:0])
        if row.timing == "":
            gone = season["size"][season["time"] < row.time].sum()
            after = gone > season["size"].sum() / 2 if len(season) else row.time > row.year + 0.5
            indices.loc[row.Index, "timing"] = "after" if after else "before"
        if np.isnan(row.time):
            is_before = row.timing in ("", "before")
            indices.loc[row.Index, "time"] = _undated_time(row.year, is_before, landings)
    return indices


def _undated_time(year: int, is_before: bool, landings: pd.DataFrame) -> float:
    """Place a survey between the two seasons that it parts, and in its own year if they allow."""
    is_gone = landings["year"] < year if is_before else landings["year"] <= year
    last = np.max(landings["time"][is_gone].to_numpy(), initial=-np.inf)
    following = np.min(landings["time"][~is_gone].to_numpy(), initial=np.inf)
    if last >= following:  # the seasons overlap, so only its own can count
        own = landings["time"][landings["year"] == year].to_numpy()
        last = -np.inf if is_before else np.max(own, initial=-np.inf)
        following = np.min(own, initial=np.inf) if is_before else np.inf
    earliest, latest = last + _MARGIN_YEARS, following - _MARGIN_YEARS
    time = min(max(year + (0.25 if is_before else 0.75), earliest), latest)
    if last < year + 1 and following >= year:  # the gap reaches into the year
        last, following = max(last, year - _INSTANT_YEARS), min(following, year + 1)
    return time if last < time < following else (last + following) / 2
