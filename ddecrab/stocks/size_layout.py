"""The tidy tables of a size-structured stock, and the checks that span them.

Widths are in mm, biomass in kt, numbers in millions and a crab's weight in grams. A year runs from
its summer survey to the next, so a winter's fishery carries the year of the survey before it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.base import Column, RowError, Table


def _choice(name: str, *choices: str) -> Column:
    """A column of words. Where it is blank or absent, the first choice holds."""
    return Column(name, "text", required=False, blanks=True, choices=choices)


def _optional(*names: str, signed: bool = False) -> list[Column]:
    return [Column(name, required=False, blanks=True, signed=signed) for name in names]


def _label(name: str) -> Column:
    return Column(name, "text", required=False, blanks=True)


STAGES = ("immature", "mature")
_YEAR = Column("year", "integer")
_FLEET = Column("fleet", "text")
_SIZE = Column("size_mm")
_VALUE = Column("value")
_SIGNED_VALUE = Column("value", signed=True)
_ELEMENT = Column("element", "text", blanks=True)
_SEX = _choice("sex", "both", "male", "female")
_MATURITY = _choice("maturity", "both", "mature", "immature")
_SHELL = _choice("shell", "both", "new", "old")
_TYPE = _choice("type", "total", "retained", "discarded")
# "biomass" and "numbers" are for files that do not state their scale.
_UNIT = Column("unit", "text", choices=("kt", "millions", "per_pot", "biomass", "numbers"))
_CURVES = ("terminal_moult", "selectivity", "mature", "legal", "retention")
_CURVE = Column("curve", "text", choices=_CURVES)
_SAMPLE = (_label("series"), _YEAR, *_optional("season"), _FLEET, _SEX)
_SAMPLE_KEY = ("series", "year", "season", "fleet", "sex")
_TOTAL = (_TYPE, Column("value", blanks=True), _UNIT, *_optional("cv"))
_AT_SIZE = (_SIZE, _VALUE, _choice("unit", "relative", "millions"))

LAYOUT: Mapping[str, Table] = {
    "sizes": Table((_SIZE, Column("lower_mm"), Column("upper_mm")), ("size_mm",), required=True),
    "fleets": Table(
        (_FLEET, Column("role", "text", choices=("fishery", "survey"))), ("fleet",), required=True
    ),
    # A blank year stands for every year, here and in weights and curves.
    "seasons": Table(
        (
            *_optional("year"),
            Column("season", "integer"),
            Column("mortality_share"),
            _choice("fishing", "continuous", "instantaneous"),
        ),
        key=("year", "season"),
    ),
    "catches": Table(
        (*_SAMPLE, *_TOTAL, *_optional("effort", "discard_mortality")),
        key=(*_SAMPLE_KEY, "type", "unit"),
        required=True,
    ),
    # The last column is for an index that has the extra CV of another series.
    "indices": Table(
        (*_SAMPLE, _MATURITY, *_TOTAL, *_optional("timing"), _label("extra_cv_of")),
        key=(*_SAMPLE_KEY, "maturity", "type", "unit"),
        required=True,
    ),
    "compositions": Table(
        (*_SAMPLE, _MATURITY, _SHELL, _TYPE, *_AT_SIZE, *_optional("sample_size")),
        key=(*_SAMPLE_KEY, "maturity", "shell", "type", "size_mm"),
        required=True,
    ),
    "weights": Table(
        # The last is for a stock of unknown units, in those of its biomass and its numbers.
        (*_optional("year"), _SEX, _MATURITY, _SIZE, *_optional("weight_g", "biomass_per_unit")),
        key=("year", "sex", "maturity", "size_mm"),
    ),
    "growth": Table(
        (_SEX, Column("premoult_mm"), Column("increment_mm", signed=True), *_optional("cv")),
    ),
    "tags": Table(
        (
            _SEX,
            Column("release_mm"),
            Column("recapture_mm"),
            Column("years_at_liberty"),
            *_optional("transition_matrix", "recapture_fleet", "recapture_year"),
            Column("count"),
        ),
    ),
    "curves": Table(
        (_CURVE, *_optional("year"), _label("fleet"), _SEX, _SIZE, _VALUE, *_optional("sd")),
        key=("curve", "year", "fleet", "sex", "size_mm"),
    ),
    "transitions": Table(
        (_SEX, Column("from_mm"), Column("to_mm"), Column("probability"), *_optional("year")),
        key=("year", "sex", "from_mm", "to_mm"),
    ),
    # What a control file says of a model's parameters. p1 and p2 are a normal prior's mean and sd,
    # or the ends of a uniform one. A row with years holds in those years.
    "priors": Table(
        (
            Column("parameter", "text"),
            _ELEMENT,
            Column("start", signed=True),
            Column("lower", signed=True),
            Column("upper", signed=True),
            _choice("estimated", "yes", "no"),
            _choice("prior", "uniform", "normal", "lognormal", "beta", "gamma", "none"),
            *_optional("p1", "p2", signed=True),
            *_optional("first_year", "last_year", "phase"),
        ),
        key=("parameter", "first_year", "last_year", "element"),
    ),
    # The estimates and results of a run by other software, in its own units.
    "published": Table(
        (Column("quantity", "text"), _ELEMENT, _SIGNED_VALUE, *_optional("sd")),
        key=("quantity", "element"),
    ),
    "environment": Table((Column("series", "text"), _YEAR, _SIGNED_VALUE), key=("series", "year")),
}

_SIZE_COLUMNS = ("size_mm", "from_mm", "to_mm")
_SHARES = {
    "catches": "discard_mortality",
    "seasons": "mortality_share",
    "transitions": "probability",
}


def element_label(*labels: Any) -> str:
    """Name one element of a parameter in the table priors, as in "male mature 27.5"."""
    return " ".join(label if isinstance(label, str) else f"{label:g}" for label in labels)


def completed(name: str, given: Any) -> pd.DataFrame:
    """Return a table with every column of its layout, in order, and defaults in its blanks."""
    frame = pd.DataFrame(given)
    for column in LAYOUT[name].columns:
        if column.name not in frame and column.required and len(frame):
            raise InputError(f"The table {name} lacks the column '{column.name}'. Add it.")
    blanks = {c.name: "" for c in LAYOUT[name].columns if c.kind == "text" and c.name in frame}
    table = LAYOUT[name].frame(frame.astype(dict.fromkeys(blanks, object)).fillna(blanks))
    for column in LAYOUT[name].columns:
        if column.choices and column.blanks:
            table[column.name] = table[column.name].replace("", column.choices[0])
    return table


def check(stock: str, tables: Mapping[str, pd.DataFrame]) -> None:
    """Refuse tables that are unusable, or that contradict each other."""

    def refuse(name: str, wrong: Any, column: str, problem: str) -> None:
        if not np.any(wrong):
            return
        row = int(np.argmax(wrong))
        cells = tables[name].iloc[row]
        known = [key for key in ("series", "fleet", "year") if key in cells and key != column]
        given = [f"{key} {cells[key]}" for key in known if str(cells[key]) not in ("", "nan")]
        where = f"row {row + 1}" + (f" ({', '.join(given)})" if given else "")
        fault = f"{column} is {'missing' if pd.isna(cells[column]) else cells[column]}. {problem}"
        raise RowError(f"{stock}, table {name}, {where}: {fault}", name, row, fault)

    sizes, fleets = tables["sizes"], tables["fleets"]["fleet"]
    if sizes.empty:
        raise InputError(f"{stock} has no size classes. List them in the table sizes.")
    if tables["catches"].empty and tables["indices"].empty and tables["compositions"].empty:
        raise InputError(f"{stock} has no catches, indices or size compositions. Add its data.")
    inside = (sizes["lower_mm"] < sizes["size_mm"]) & (sizes["size_mm"] < sizes["upper_mm"])
    refuse("sizes", ~inside, "size_mm", "It must lie between lower_mm and upper_mm.")
    gaps = ~np.isclose(sizes["lower_mm"], sizes["upper_mm"].shift(fill_value=sizes["lower_mm"][0]))
    refuse("sizes", gaps, "lower_mm", "Each class must begin where the one before it ends.")

    for name, table in tables.items():
        for column in LAYOUT[name].columns:
            cells = table[column.name]
            if column.choices:
                choices = f"Choose from: {', '.join(column.choices)}."
                refuse(name, ~cells.isin(column.choices), column.name, choices)
            elif column.kind != "text":
                missing = np.isinf(cells) if column.blanks else ~np.isfinite(cells)
                refuse(name, missing, column.name, "Give a finite number.")
                if not column.signed:
                    refuse(name, cells < 0, column.name, "It cannot be negative.")
            if column.name in _SIZE_COLUMNS:
                unknown = ~cells.isin(sizes["size_mm"])
                refuse(name, unknown, column.name, "It is no midpoint in the table sizes.")
        if "fleet" in table:
            unknown = ~table["fleet"].isin([*fleets, *([""] if name == "curves" else [])])
            hint = suggestion(table["fleet"][unknown].iloc[0], fleets) if unknown.any() else ""
            refuse(name, unknown, "fleet", f"It is not in the table fleets. {hint}")
        if "year" in table:
            odd = (table["year"] < 1800) | (table["year"] > 2200) | (table["year"] % 1 > 0)
            refuse(name, odd, "year", "Give a whole year in four digits.")
        if name in _SHARES:
            refuse(name, table[_SHARES[name]] > 1, _SHARES[name], "A share cannot exceed 1.")
        if key := list(LAYOUT[name].key):
            refuse(name, table.duplicated(key), key[-1], "An earlier row holds the same item.")

    unweighed = tables["weights"][["weight_g", "biomass_per_unit"]].isna().all(axis=1)
    refuse("weights", unweighed, "weight_g", "Give it, in a column of that name.")
    curves, seasons = tables["curves"], tables["seasons"]
    improbable = (curves["curve"] != "selectivity") & (curves["value"] > 1)
    refuse("curves", improbable, "value", "A probability cannot exceed 1.")
    totals = seasons.groupby("year", dropna=False)["mortality_share"].transform("sum")
    refuse("seasons", abs(totals - 1) > 0.01, "mortality_share", "A year's shares must sum to 1.")
