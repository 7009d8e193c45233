"""Values that can be read, and yet are likely slips: wrong units, copies and mistyped names."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.loose.landings import UNIT_SLIP, Landings, part_columns
from ddecrab.stocks.formats.spreadsheet.cells import likely_misspellings
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet, listed

_SLIP = 300.0  # a thousandfold slip, less what a series may change by itself in a year
_ROUNDING = 0.005  # how far a ratio that is constant, but for rounding, may stray
_MATERIAL_SHARE = 0.05  # of the catch; lesser fleets come and go
_FEWEST_SHARED = 4  # years, by which to know a copy


def slips_among(values: np.ndarray) -> dict[int, float]:
    """Return the places of values, in order of time, that leap from a neighbour, and by how much.

    Of the two sides of a leap, the one that is further from the usual level is the slip.
    """
    places = np.flatnonzero(values > 0)
    logs, found = np.log(values[places]), {}
    for first in np.flatnonzero(np.abs(np.diff(logs)) >= np.log(_SLIP)):
        odd, usual = sorted((first + 1, first), key=lambda i: -abs(logs[i] - np.median(logs)))
        found[int(places[odd])] = float(np.exp(logs[odd] - logs[usual]))
    return found


def question_slips(sheet: Sheet, name: str, values: np.ndarray, times: np.ndarray) -> bool:
    """Name the rows of one series whose values are far from their neighbours', if any are."""
    return question_slips_at(sheet.place, name, values, times, sheet.reading)


def question_slips_at(
    place_of: Callable[[int], str],
    name: str,
    values: np.ndarray,
    times: np.ndarray,
    reading: Reading,
) -> bool:
    order = np.argsort(times, kind="stable")
    slips = {int(order[place]): ratio for place, ratio in slips_among(values[order]).items()}
    if slips:
        first, *others = slips
        reading.warn(
            "outlying_value",
            "{place}: '{series}' is {value:,.6g} in {year}, {size} the value next to it. Check its "
            "unit" + (", and that of {others}." if others else "."),
            place=place_of(first),
            series=name,
            value=values[first],
            year=int(times[first]),
            size=times_as_large(slips[first]),
            others=listed(int(times[row]) for row in others),
        )
    return bool(slips)


def question_catch(
    catch_kt: pd.Series, origins: Mapping[int, str], landings: Landings, reading: Reading
) -> None:
    """Name a year whose catch is far from the others', or else a row that dwarfs the rest."""
    ordered = np.sort(catch_kt[catch_kt > 0])
    odd = {catch_kt.index[at]: ratio for at, ratio in slips_among(catch_kt.to_numpy()).items()}
    than = "the year next to it"
    if len(ordered) > 2 and ordered[-1] > UNIT_SLIP * ordered[-2]:
        odd, than = {catch_kt.idxmax(): ordered[-1] / ordered[-2]}, "any other year"
    for year, ratio in odd.items():
        reading.warn(
            "outlying_catch",
            "{place}: the catch of {year} is {size} that of {than}. Check its unit.",
            place=origins.get(year, landings.sheet.source),
            year=int(year),
            ratio=ratio,
            size=times_as_large(ratio),
            than=than,
        )
    if not odd:
        _question_largest_rows(landings, reading)
        _question_parts(landings)


def _question_parts(landings: Landings) -> None:
    """Follow each fleet's catch in each period of the year, where it is much of the whole."""
    sheet = landings.sheet
    when = landings.when.subset(landings.rows.index < len(sheet))
    if not (len(sheet) and when.is_period.all()):
        return
    columns = {header: sheet.numbers(header) for header in landings.headers}
    whole = pd.Series(np.nansum(list(columns.values()), axis=0)).groupby(when.year).sum().median()
    keys = [np.round(when.or_at(0) - when.year, 3), *map(sheet.labels, part_columns(sheet))]
    for rows in pd.Series(when.year).groupby(keys).indices.values():
        for header, values in columns.items():
            if np.median(np.nan_to_num(values[rows])) > _MATERIAL_SHARE * whole:
                own = sheet.subset(np.isin(np.arange(len(sheet)), rows))
                question_slips(own, header.text, values[rows], when.year[rows])


def _question_largest_rows(landings: Landings, reading: Reading) -> None:
    for name in ("weight_kt", "numbers"):
        amounts = landings.rows[name][landings.rows[name] > 0]
        # A row of a logbook is no match for an export's total of a year.
        for _, alike in amounts.groupby(landings.when.is_decimal[amounts.index]):
            largest = alike.nlargest(len(alike) // 20 + 1)
            stands_out = (largest > UNIT_SLIP * largest.shift(-1)) & (
                largest > _SLIP * alike.median()
            )
            if stands_out.any():
                text = "{place}: its catch is {size} that of the usual row. Check its unit."
                size = times_as_large(largest.iloc[0] / alike.median())
                reading.warn(
                    "outlying_row", text, place=landings.place(largest.index[0]), size=size
                )


def times_as_large(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio > 1 else f"1/{1 / ratio:,.0f} of"


def question_names(names: Sequence[str], places: Sequence[str], reading: Reading) -> None:
    """Name the rows of a long table that make a series of their own, as a mistyped name does."""
    counts = pd.Series(names).value_counts().to_dict()
    for name in likely_misspellings(counts, list(counts)):
        text = "{place}: '{series}' has only {count} value(s). If its name is mistyped, correct it."
        place = places[list(names).index(name)]
        reading.warn("lone_series", text, place=place, series=name, count=counts[name])


def question_copies(indices: pd.DataFrame, catch_kt: pd.Series, reading: Reading) -> None:
    """Name an index that repeats another or the catch, perhaps in another unit."""
    table = indices.pivot(index="year", columns="series", values="value")
    logs = {f"'{name}'": np.log(own.where(own > 0)).to_numpy() for name, own in table.items()}
    logs = {
        "the catch": np.log(catch_kt.where(catch_kt > 0)).reindex(table.index).to_numpy()
    } | logs
    measures = {f"'{row.series}'": row.measures for row in indices.itertuples()}
    for first, second in combinations(logs, 2):
        shared = ~np.isnan(logs[first] + logs[second])
        if shared.sum() < _FEWEST_SHARED:
            continue
        gaps = (logs[second] - logs[first])[shared]
        # No model fits both a biomass and the numbers from which it was worked out.
        may_be_scaled = measures.get(first, "biomass") == measures[second]
        # Two flat series are in proportion by chance.
        leeway = min(_ROUNDING, logs[first][shared].std() / 10) if may_be_scaled else 0
        years = max((np.abs(gaps - np.median(gaps)) < leeway).sum(), (gaps == 0).sum())
        if years >= max(_FEWEST_SHARED, 0.75 * len(gaps)):
            reading.warn(
                "index_is_a_copy",
                "The index {copy} is a copy of {series}{scaled} in {years} years, so it says "
                "nothing new, and yet it counts. Delete it.",
                copy=second,
                series=first,
                scaled=" on another scale" if np.median(gaps) else "",
                years=int(years),
            )
