"""Values that can be read, and yet are likely slips: wrong units, copies and mistyped names."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.loose.landings import UNIT_SLIP, Landings
from ddecrab.stocks.formats.reading import Reading
from ddecrab.stocks.formats.spreadsheet.cells import likely_misspellings
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed

_SLIP = 300.0  # a thousandfold slip, less what a series may change by itself in a year
_ROUNDING = 0.005  # the sd of the logarithm of a ratio that is constant, but for rounding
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


def question_slips(sheet: Sheet, name: str, values: np.ndarray, times: np.ndarray) -> None:
    """Name the rows of one series whose values are far from their neighbours'."""
    order = np.argsort(times, kind="stable")
    slips = slips_among(values[order])
    if slips:
        first, *others = (int(order[place]) for place in slips)
        sheet.reading.warn(
            "outlying_value",
            "{place}: '{series}' is {value:,.6g} in {year}, {size} the value next to it. Check its "
            "unit." + (" Other such rows: {others}." if others else ""),
            place=sheet.place(first),
            series=name,
            value=values[first],
            year=int(times[first]),
            size=times_as_large(next(iter(slips.values()))),
            others=listed(sheet.row_numbers[row] for row in others),
        )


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


def question_copies(indices: pd.DataFrame, reading: Reading) -> None:
    """Name an index that repeats another, perhaps in another unit, and so counts it twice."""
    table = indices.pivot(index="year", columns="series", values="value")
    logs = {name: np.log(own.where(own > 0)).to_numpy() for name, own in table.items()}
    measures = dict(zip(indices["series"], indices["measures"], strict=True))
    for first, second in combinations(logs, 2):
        gaps = logs[second] - logs[first]
        shared = ~np.isnan(gaps)
        if shared.sum() < _FEWEST_SHARED:
            continue
        # No model fits both a biomass and the numbers from which it was worked out.
        is_scaled = measures[first] == measures[second] and gaps[shared].std() < min(
            _ROUNDING, logs[first][shared].std() / 10
        )
        if is_scaled or not gaps[shared].any():
            reading.warn(
                "index_is_a_copy",
                "The index '{copy}' is a copy of '{series}'{scaled} in {years} years, so one "
                "survey counts twice. Delete one of them.",
                copy=second,
                series=first,
                scaled=" on another scale" if gaps[shared].any() else "",
                years=int(shared.sum()),
            )
