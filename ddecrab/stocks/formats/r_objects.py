"""The objects in an R file, and the inputs of SPiCT, JABBA and CMSY among them."""

import bz2
import gzip
import io
import lzma
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.errors import InputError, suggestion
from ddecrab.stocks.formats.loose.words import CATCH
from ddecrab.stocks.formats.reading import Reading
from ddecrab.stocks.formats.spreadsheet.grids import MOST_BYTES, Grid, frame_grid, read_bytes
from ddecrab.stocks.formats.spreadsheet.headers import key_of, parse_header, parse_unit
from ddecrab.stocks.formats.spreadsheet.sheet import listed

SUFFIXES = (".rdata", ".rda", ".rds")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_JABBA_TABLES = {"catch": "catch", "cpue": "indices", "se": "errors"}
_DEEPEST = 3  # lists within lists


def read_objects(path: Path) -> dict[str, Any]:
    """Return the objects in an R file by their names. Nothing in it is run."""
    import rdata  # slow to import, and most stocks do without it

    content, is_single = read_bytes(path), path.suffix.lower() == ".rds"
    try:
        if opener := _OPENERS.get(content[:2]):
            content = opener(io.BytesIO(content)).read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise ValueError(f"it unpacks to over {MOST_BYTES / 1e6:,.0f} MB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about classes of objects we don't use
            parsed = rdata.parser.parse_data(content, extension=".rds" if is_single else ".rda")
            objects = rdata.conversion.convert(parsed)
        return {path.stem: objects} if is_single else {str(k): v for k, v in objects.items()}
    except Exception as error:  # rdata raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as an R workspace ({str(error)[:200] or 'it is damaged'}). "
            "Write it again with save() in R, with only the stock's data."
        ) from None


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
    if isinstance(item, pd.DataFrame) or "obsC" in item:
        frame = item if isinstance(item, pd.DataFrame) else _spict_frame(item, where)
        return {"landings": [frame_grid(frame, "index", where, first_row=1)]}, chosen
    reading.tool = "JABBA"
    grids = {
        table: [frame_grid(item[theirs], theirs, f"{where}${theirs}", first_row=1)]
        for theirs, table in _JABBA_TABLES.items()
        if isinstance(item.get(theirs), pd.DataFrame)
    }
    return grids, chosen


def stocks_among(item: Any, place: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the inputs of other tools, and tables with a catch, by names such as pol$albacore."""
    found = {}
    if isinstance(item, pd.DataFrame):
        if any(parse_header(str(label)).words & (CATCH | {"ct", "obsc"}) for label in item.columns):
            found["$".join(place)] = item
    elif isinstance(item, Mapping):
        if "obsC" in item or all(isinstance(item.get(t), pd.DataFrame) for t in ("catch", "cpue")):
            found["$".join(place)] = item
        elif len(place) < _DEEPEST:
            for name, inner in item.items():
                found |= stocks_among(inner, (*place, str(name)))
    return found


def _spict_frame(inputs: Mapping[str, Any], where: str) -> pd.DataFrame:
    """Lay SPiCT's vectors side by side. Its indices are one vector each, or a list of them."""
    columns: dict[str, np.ndarray] = {}
    for name in ("timeC", "obsC", "timeI", "obsI", "stdevfacI"):
        given = inputs.get(name, [])
        given = list(given.values()) if isinstance(given, Mapping) else given
        vectors = given if isinstance(given, list) else [given]
        for number, vector in enumerate(vectors, 1):
            label = f"{name}{number}" if len(vectors) > 1 else name
            try:
                columns[label] = np.ma.filled(np.ma.asarray(vector, float), np.nan).ravel()
            except (TypeError, ValueError):
                raise InputError(f"{where}: '{label}' is not a vector of numbers.") from None
    for label in [label for label in columns if label.startswith("obs")]:
        times = re.sub("^obs", "time", label)
        if len(columns.get(times, ())) != len(columns[label]):
            raise InputError(f"{where}: '{times}' must give a year for each value of '{label}'.")
    frame = pd.DataFrame({label: pd.Series(values) for label, values in columns.items()})
    unit = " ".join(map(str, np.ravel(inputs.get("catchunit", ""))))
    is_known = parse_unit(unit).kind == "mass"
    return frame.rename(columns={"obsC": f"obsC ({unit})"}) if is_known else frame
