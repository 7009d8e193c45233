"""The column names of SPiCT, CMSY and JABBA, put into ours."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ddecrab.stocks.formats.spreadsheet.cells import Cell
from ddecrab.stocks.formats.spreadsheet.headers import Header, names
from ddecrab.stocks.formats.spreadsheet.sheet import Sheet
from ddecrab.stocks.formats.spreadsheet.times import TIME_NAMES

TOOL_TIMES = names("timec time_c timei time_i timei1")
TOOL_NAMES = TOOL_TIMES | names("obsc obs_c obsi obs_i obsi1 ct bt")


def in_our_names(sheet: Sheet) -> Sheet:
    """Return a sheet in which another tool's columns have the names and meanings of ours."""
    by_name = {header.name: header for header in sheet.columns}
    if "ct" in by_name and by_name.keys() & {"yr", "bt"}:
        sheet.reading.tool = "CMSY"
        by_name["ct"].name = "catch"
        if "bt" in by_name:
            by_name["bt"].declared = True
    if sheet.reading.tool == "JABBA":
        for header in sheet.columns:
            if header.key.endswith("_n"):  # a fleet of the north, and not a count
                header.name, header.unit = header.key, None
    return _from_spict(sheet)


def _from_spict(sheet: Sheet) -> Sheet:
    """SPiCT dates a catch by the start of its interval, and an index by its very moment."""

    def numbered(pattern: str) -> dict[str, Header]:
        matches = ((re.fullmatch(rf"{pattern}_?(\d*)", h.name), h) for h in sheet.columns)
        return {match[1]: header for match, header in matches if match}

    columns, times = dict(sheet.columns), numbered("time_?i")

    def add(name: str, source: Header, values: np.ndarray) -> None:
        cells: list[Cell] = ["" if np.isnan(value) else value for value in values.tolist()]
        columns[replace(source, key=name, name=name)] = cells
        columns.pop(source, None)

    for header in numbered("obs_?c").values():
        header.name = "catch"
    if start := numbered("time_?c").get(""):
        columns = {h: cells for h, cells in columns.items() if h.name not in TIME_NAMES}
        starts = sheet.numbers(start)
        add("year", start, np.floor(starts))
        lengths = _stated_intervals(sheet, starts)
        if (starts % 1 > 0).any() or (lengths is not None and (lengths < 1).any()):
            middles = starts + (_intervals(starts) if lengths is None else lengths) / 2
            add("time", start, np.where(middles == np.floor(starts) + 0.5, np.nan, middles))
        if (effort := numbered("obs_?e").get("")) and not numbered("obs_?i"):
            add("effort", effort, _effort_by_catch(sheet, effort, numbered("time_?e"), starts))
    for number, header in numbered("obs_?i").items():
        if time := times.get(number) or (next(iter(times.values())) if len(times) == 1 else None):
            moments = sheet.numbers(time)
            add(f"{header.name}_year", time, np.floor(moments))
            add(f"{header.name}_time", time, moments)
    for header in numbered("stdevfac_?i").values():
        if len(set(sheet.labels(header)) - {""}) > 1:
            text = (
                "'{column}' only scales an error that SPiCT estimates, and was not used. To weigh "
                "the years, give each index a column of CVs, such as obsI1_cv."
            )
            sheet.warn("spict_scaling_unused", text, column=header.text)
    return replace(sheet, columns=columns, totals=None if start else sheet.totals)


def _stated_intervals(sheet: Sheet, starts: np.ndarray) -> np.ndarray | None:
    """Return dtc, the length in years of each catch's interval. One value holds for all."""
    header = sheet.find({"dtc"})
    if header is None or not sheet.filled(header).any():
        return None
    lengths = sheet.numbers(header)
    if sheet.filled(header).sum() == 1:
        lengths = np.full(len(sheet), np.nanmax(lengths))
    wrong = ~np.isnan(starts) & ~((lengths > 0) & (lengths <= 1))
    sheet.refuse(wrong, header, "is not a length of up to a year. Give each year its own catch.")
    covered = pd.Series(lengths).groupby(np.floor(starts)).sum()
    if len(covered) > 1 and covered.iloc[-1] < covered.iloc[-2] - 0.01:
        text = (
            "{year} looks unfinished: 'dtc' covers {share:.0%} of it. What it has was taken as the "
            "whole year's catch. Add the expected catch."
        )
        sheet.warn("unfinished_year", text, year=int(covered.index[-1]), share=covered.iloc[-1])
    return lengths


def _effort_by_catch(
    sheet: Sheet, effort: Header, times: dict[str, Header], starts: np.ndarray
) -> np.ndarray:
    """Return the effort that goes with each catch, since SPiCT's columns need not be in step."""
    values = sheet.numbers(effort)
    if "" not in times:
        return values
    moments, given = sheet.numbers(times[""]), ~np.isnan(values)
    problem = "is the start of no catch. Give the effort for the same intervals as the catch."
    sheet.refuse(given & ~np.isin(moments, starts), times[""], problem)
    sheet.subset(given).refuse_repeats({"time": moments[given]}, times[""].text, "Keep one.")
    by_start = dict(zip(moments[given], values[given], strict=True))
    return np.array([by_start.get(start, np.nan) for start in starts])


def _intervals(starts: np.ndarray) -> np.ndarray:
    """Return the length in years of each catch's interval: the shortest step, or a whole year."""
    known = np.unique(starts[~np.isnan(starts)])
    step = np.diff(known).min(initial=1.0)
    is_yearly = (starts % 1 == 0) & np.isin(starts + 1, known[1:][np.diff(known) == 1])
    return np.where(is_yearly, 1.0, step)
