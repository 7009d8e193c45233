"""Catch over effort, as the index of a stock that has no other."""

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.loose.landings import Landings
from ddecrab.stocks.formats.loose.oddities import question_slips_at
from ddecrab.stocks.formats.loose.splits import dividing_columns
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, quoted

_EFFORT = names("effort efforts esfuerzo aufwand innsats")
_NO_AMOUNT = names("sd se cv unit units type id")
_SINGLE_BOATS = names("vessel boat trip licence license fisher")  # whose effort is of one kind


def _effort_column(sheet: Sheet) -> Header | None:
    named = [h for h in sheet.columns if h.words & _EFFORT and not h.words & _NO_AMOUNT]
    return sheet.only([h for h in named if "per" not in h.words and sheet.is_numeric(h)])


def catch_per_effort(landings: Landings) -> pd.DataFrame:
    """Return each year's catch over its effort, from the rows that have both, if there are any."""
    headers = list(map(_effort_column, landings.sheets))
    if not any(headers):
        return pd.DataFrame()
    efforts = [
        _effort(sheet, header) if header else np.full(len(sheet), np.nan)
        for sheet, header in zip(landings.sheets, headers, strict=True)
    ]
    sheet, column = landings.sheet, next(filter(None, headers)).text
    rows = landings.rows.assign(effort=np.concatenate(efforts))
    is_weighed = rows["weight_kt"].notna().all() or rows["numbers"].isna().all()
    rows["catch"] = 1000 * rows["weight_kt"] if is_weighed else rows["numbers"]
    if len(free := np.flatnonzero((rows["effort"] == 0) & (rows["catch"] > 0))):
        raise InputError(
            f"{landings.place(free[0])}: '{column}' is 0, though there is a catch. Leave it blank "
            "if it is unknown."
        )
    known = rows[(rows["effort"] > 0) & rows["catch"].notna()]

    text = "there is no index, so each year's catch over '{column}' was taken as the index 'cpue'."
    sheet.note("catch_per_effort", text, column=column)
    if len(lacking := np.flatnonzero(rows["effort"].isna())):
        text = "{place}: no effort. Such rows ({count:,}) are in the catch, but not in 'cpue'."
        sheet.reading.note("no_effort", text, place=landings.place(lacking[0]), count=len(lacking))
    if len(landings.headers) > 1 or len({header.key for header in headers if header}) > 1:
        text = (
            "the whole catch, of {catches}, was set against {efforts}. If that is not its effort, "
            "in one unit, give a column 'cpue'."
        )
        catches = quoted(header.text for header in landings.headers)
        named = quoted(dict.fromkeys(header.text for header in headers if header))
        sheet.warn("mixed_effort", text, catches=catches, efforts=named)

    sums = known.groupby("year")[["catch", "effort"]].sum()
    first_rows = known.drop_duplicates("year")
    years, places = first_rows["year"].to_numpy(), list(map(landings.place, first_rows.index))
    values = (sums["catch"] / sums["effort"])[years].to_numpy()
    question_slips_at(places.__getitem__, "cpue", values, years, sheet.reading)
    return pd.DataFrame(
        {
            "series": "cpue",
            "measures": "biomass",
            "unit": f"{'t' if is_weighed else 'crab'} per unit of effort",
            "year": years,
            "time": np.nan,
            "value": values,
            "sd": np.nan,
            "timing": sheet.reading.timing.get("cpue") or sheet.reading.usual_timing or "",
            "is_tidy": False,
            "place": places,
        }
    )


def _effort(sheet: Sheet, header: Header) -> np.ndarray:
    effort = sheet.numbers(header)
    for column, labels in dividing_columns(sheet).items():
        if not column.words & _SINGLE_BOATS:
            sheet.warn(
                "mixed_effort",
                "added up effort that differs in '{column}' ({labels}). If it is not of one kind, "
                "give an index for each; if it is, write {line}.",
                column=column.text,
                labels=quoted(labels),
                line=toml_line("rows", column.text, labels[:20]),
            )
    return effort
