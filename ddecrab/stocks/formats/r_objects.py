"""The tables of a stock, or the inputs of SPiCT, JABBA and CMSY, among the objects of an R file."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.formats.loose.folders import INDEX_TABLES, grids_by_table
from ddecrab.stocks.formats.loose.words import CATCH
from ddecrab.stocks.formats.spreadsheet.grids import Grid, frame_grid
from ddecrab.stocks.formats.spreadsheet.headers import key_of, parse_header, parse_unit
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, listed, quoted
from ddecrab.stocks.index import IndexStock

_JABBA_TABLES = {"catch": "catch", "cpue": "indices", "se": "errors"}
_SPICT_VECTORS = ("timeC", "obsC", "dtc", "timeI", "obsI", "stdevfacI", "timeE", "obsE")
_DEEPEST = 3  # lists within lists


def r_grids(
    objects: Mapping[str, Any], source: str, reading: Reading
) -> tuple[dict[str, list[Grid]], dict[str, str]]:
    """Return the tables of the one stock among the objects, and the fact that it was chosen."""
    stocks = stocks_among(objects)
    endings = [name.rsplit("$", 1)[-1] for name in stocks]
    short = dict(zip(endings if len(set(endings)) == len(stocks) else stocks, stocks, strict=True))
    area = key_of(reading.area or "")
    wanted = [full for name, full in short.items() if area and area in map(key_of, (name, full))]
    if len(stocks) > 1 and not wanted:
        hint = f" {suggestion(reading.area, short)}" if reading.area else ""
        raise InputError(f"{source} holds {listed(short, 20)}. Choose one with --area.{hint}")
    name = (wanted or list(stocks))[0]
    chosen = {"area": str(reading.area)} if wanted else {}
    item, where = stocks[name], f"{source}, {name}" if name else source
    if name:
        _name_unused(objects, [name.split("$")[0]], source, reading)
    if isinstance(item, pd.DataFrame):
        _name_unused(_holder(objects, name), [name.split("$")[-1]], where, reading)
        return {"landings": [frame_grid(item, "index", where, first_row=1)]}, chosen
    if "obsC" in item:
        _name_unused(item, [*_SPICT_VECTORS, "catchunit"], where, reading)
        frame = _spict_frame(item, where)
        return {"landings": [frame_grid(frame, "index", where, first_row=1)]}, chosen
    frames = {
        own: frame_grid(frame, own, f"{where}${own}", first_row=1)
        for own, frame in item.items()
        if isinstance(frame, pd.DataFrame)
    }
    if not _is_jabba(item):
        _name_unused(item, frames, where, reading)
        return grids_by_table(list(frames.values()), where, IndexStock, reading), chosen
    reading.tool = "JABBA"
    tables = {own: table for own, table in _JABBA_TABLES.items() if own in frames}
    _name_unused(item, tables, where, reading)
    return {table: [frames[own]] for own, table in tables.items()}, chosen


def _name_unused(
    objects: Mapping[str, Any], used: Collection[str], where: str, reading: Reading
) -> None:
    if left := [name for name in objects if name not in used]:
        # Another stock is left out by choice, but a table without a catch may belong to this one.
        tables = (objects[name] for name in left if isinstance(objects[name], pd.DataFrame))
        say = reading.note if all(map(stocks_among, tables)) else reading.warn
        say(
            "unused_objects", "{source}: did not use {names}.", source=where, names=quoted(left, 20)
        )


def _holder(objects: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    """Return the list that holds an object, or nothing for one at the top of a workspace."""
    *lists, _ = name.split("$")
    for own in lists:
        objects = objects.get(own, {})
    return objects if lists else {}


def _is_jabba(item: Mapping[str, Any]) -> bool:
    return all(isinstance(item.get(table), pd.DataFrame) for table in ("catch", "cpue"))


def _holds_tables(item: Mapping[str, Any]) -> bool:
    """Tell data frames that are named as the files of a folder would be."""
    table_of = {name: table for table, spellings in INDEX_TABLES.items() for name in spellings}
    frames = {key_of(name): x for name, x in item.items() if isinstance(x, pd.DataFrame)}
    tables = {table_of.get(name) for name in frames}
    others = (frame for name, frame in frames.items() if name not in table_of)
    is_whole = "indices" in tables and tables & {"landings", "catch"}
    return bool(is_whole) and not any(map(stocks_among, others))


def stocks_among(item: Any, place: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the inputs of other tools, and tables with a catch, by names such as pol$albacore."""
    found = {}
    if isinstance(item, pd.DataFrame):
        if any(parse_header(str(label)).words & (CATCH | {"ct", "obsc"}) for label in item.columns):
            found["$".join(place)] = item
    elif isinstance(item, Mapping):
        if "obsC" in item or _is_jabba(item) or _holds_tables(item):
            found["$".join(place)] = item
        elif len(place) < _DEEPEST:
            for name, inner in item.items():
                found |= stocks_among(inner, (*place, str(name)))
    return found


def _spict_frame(inputs: Mapping[str, Any], where: str) -> pd.DataFrame:
    """Lay SPiCT's vectors side by side. Its indices are one vector each, or a list of them."""
    columns: dict[str, np.ndarray] = {}
    for name in _SPICT_VECTORS:
        given = [] if inputs.get(name) is None else inputs[name]
        given = list(given.values()) if isinstance(given, Mapping) else given
        vectors = given if isinstance(given, list) else [given]
        for number, vector in enumerate(vectors, 1):
            label = f"{name}{number}" if len(vectors) > 1 else name
            try:
                columns[label] = np.ma.filled(np.ma.asarray(vector, float), np.nan).ravel()
            except (TypeError, ValueError):
                raise InputError(f"{where}: '{label}' is not a vector of numbers.") from None
    for label in [label for label in columns if re.match("obs[CI]", label)]:
        times = re.sub("^obs", "time", label)
        if len(columns.get(times, ())) != len(columns[label]):
            raise InputError(f"{where}: '{times}' must give a year for each value of '{label}'.")
    frame = pd.DataFrame({label: pd.Series(values) for label, values in columns.items()})
    unit = " ".join(map(str, np.ravel(inputs.get("catchunit", ""))))
    is_known = parse_unit(unit).kind == "mass"
    return frame.rename(columns={"obsC": f"obsC ({unit})"}) if is_known else frame
