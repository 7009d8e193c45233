"""Catch over effort, as the index of a stock that has no other."""

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.loose.landings import Landings
from ddecrab.stocks.formats.loose.oddities import question_slips
from ddecrab.stocks.formats.loose.splits import dividing_columns
from ddecrab.stocks.formats.reading import toml_line
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet, listed, quoted

_EFFORT = names("effort efforts esfuerzo aufwand innsats")
_NO_AMOUNT = names("sd se cv unit units type id")
_SINGLE_BOATS = names("vessel boat trip licence license fisher")  # whose effort is of one kind


def effort_column(sheet: Sheet) -> Header | None:
    named = [h for h in sheet.columns if h.words & _EFFORT and not h.words & _NO_AMOUNT]
    return sheet.only([h for h in named if "per" not in h.words and sheet.is_numeric(h)])


def catch_per_effort(landings: Landings, header: Header) -> pd.DataFrame:
    """Return each year's catch over its effort, from the rows that have both."""
    sheet = landings.sheet
    rows = landings.rows[: len(sheet)].assign(effort=sheet.numbers(header))
    is_weighed = rows["weight_kt"].notna().all() or rows["numbers"].isna().all()
    rows["catch"] = 1000 * rows["weight_kt"] if is_weighed else rows["numbers"]
    problem = "is no effort, though there is a catch. Leave it blank if it is unknown."
    sheet.refuse((rows["effort"] == 0) & (rows["catch"] > 0), header, problem)
    known = rows[(rows["effort"] > 0) & rows["catch"].notna()]
    if known.empty:
        sheet.reject(header, "no row has both a catch and an effort, from which to make an index.")

    text = "there is no index, so each year's catch over '{column}' was taken as the index 'cpue'."
    sheet.note("catch_per_effort", text, column=header.text)
    if len(lacking := np.flatnonzero(rows["effort"].isna())):
        text = "rows without an effort count in the catch, but not in that index: {rows}."
        sheet.note("no_effort", text, rows=listed(sheet.row_numbers[row] for row in lacking))
    for column, labels in dividing_columns(sheet).items():
        if not column.words & _SINGLE_BOATS:
            sheet.warn(
                "mixed_effort",
                "added up effort that differs in '{column}' ({labels}). If it is not of one kind, "
                "give an index for each; if it is, write {line}.",
                column=column.text,
                labels=quoted(labels),
                line=toml_line("columns", column.text, "unused"),
            )

    sums = known.groupby("year")[["catch", "effort"]].sum()
    first_rows = sheet.subset(rows.index.isin(known.drop_duplicates("year").index))
    years = known["year"].unique()
    values = (sums["catch"] / sums["effort"])[years].to_numpy()
    question_slips(first_rows, "cpue", values, years)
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
            "place": [first_rows.place(row) for row in range(len(years))],
        }
    )
