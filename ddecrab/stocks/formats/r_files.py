"""The data in an R file, with the meaning that their classes have in R.

rdata parses the file. Its own conversion takes dates for numbers, keeps one of two columns of a
name, and fails on many functions, so the objects are converted here.
"""

import bz2
import datetime
import gzip
import io
import lzma
import warnings
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet.cells import NewYearsEve
from ddecrab.stocks.formats.spreadsheet.grids import MOST_BYTES, read_bytes

SUFFIXES = (".rdata", ".rda", ".rds")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DAY_ZERO = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
_WIDEST_ZONE = datetime.timedelta(hours=14)
_MISSING_INTEGER64 = np.iinfo(np.int64).min
_LATIN_1, _UTF_8 = 4, 8  # flags of a string


def read_objects(path: Path) -> dict[str, Any]:
    """Return the objects in an R file by their names. Nothing in it is run.

    They are data frames, dicts, lists and arrays. Any other, such as a function, is None.
    """
    import rdata  # slow to import, and most stocks do without it

    content, is_single = read_bytes(path), path.suffix.lower() == ".rds"
    try:
        if opener := _OPENERS.get(content[:2]):
            content = opener(io.BytesIO(content)).read(MOST_BYTES + 1)
        if len(content) > MOST_BYTES:
            raise ValueError(f"it unpacks to over {MOST_BYTES / 1e6:,.0f} MB, the limit")
        with warnings.catch_warnings(action="ignore"):  # about a suffix that does not fit
            parsed = rdata.parser.parse_data(content, extension=".rds" if is_single else ".rda")
        converter = _Converter(parsed.extra.encoding or "utf-8")
        if not content.startswith(b"RD"):  # by saveRDS(), whatever its name
            return {path.stem: converter.value(parsed.object)}
        return {name: converter.value(x) for name, x in converter.pairs(parsed.object).items()}
    except Exception as error:  # rdata raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as an R workspace ({str(error)[:200] or 'it is damaged'}). "
            "Write it again with save() in R, with only the stock's data."
        ) from None


class _Converter:
    def __init__(self, encoding: str) -> None:
        self.encoding = encoding  # of the R that saved the file

    def value(self, node: Any) -> Any:
        kind = node.info.type.name
        if kind not in ("VEC", "STR", "REAL", "INT", "LGL"):
            return None
        attributes = self.pairs(node.attributes)
        classes = self.texts(attributes.get("class"))
        if kind == "VEC":
            return self._list(node, self.texts(attributes.get("names")), classes)

        values = np.array(self.texts(node), object) if kind == "STR" else node.value
        if "integer64" in classes:  # whose bits are stored as if they were a double's
            whole = np.asarray(values, float).view(np.int64)
            values = whole.astype(object)
            values[whole == _MISSING_INTEGER64] = None
        elif kind != "STR":
            values = np.ma.filled(np.ma.asarray(values, float), np.nan)
            values = (
                _each(values, bool)
                if kind == "LGL"
                else self._in_class(values, classes, attributes)
            )
        if "dim" in attributes and len(shape := attributes["dim"].value) == 2:
            return self._matrix(values.reshape(shape, order="F"), attributes)
        return values

    def pairs(self, node: Any) -> dict[str, Any]:
        """Return the nodes of a pairlist, such as a workspace or attributes, by their tags."""
        found = {}
        while node is not None and node.info.type.name == "LIST":
            symbol = node.tag.referenced_object or node.tag
            found[self._text(symbol.value)] = node.value[0]
            node = node.value[1]
        return found

    def texts(self, node: Any) -> list[str]:
        is_text = node is not None and node.info.type.name == "STR"
        return [self._text(part) for part in node.value] if is_text else []

    def _text(self, node: Any) -> str:
        marked = {_LATIN_1: "cp1252", _UTF_8: "utf-8"}.get(node.info.gp & (_LATIN_1 | _UTF_8))
        try:
            return (node.value or b"").decode(marked or self.encoding)
        except (UnicodeError, LookupError):
            return node.value.decode("utf-8", "replace")

    def _in_class(self, x: np.ndarray, classes: list[str], attributes: dict[str, Any]) -> Any:
        """Return the labels or dates that numbers stand for, if they do."""
        if "factor" in classes:
            levels = self.texts(attributes["levels"])
            return _each(x, lambda code: levels[int(code) - 1])
        if "Date" in classes:
            return _each(x, lambda days: (_DAY_ZERO + datetime.timedelta(days)).date())
        if "POSIXct" in classes:
            zone = "".join(self.texts(attributes.get("tzone"))[:1])
            return _each(x, lambda seconds: _date_in(zone, seconds))
        if "yearmon" in classes or "yearqtr" in classes:  # zoo's, stored as their starts
            period = "M" if "yearmon" in classes else "Q"
            return _each(x, lambda t: pd.Period(f"{int(t)}-{round(t % 1 * 12) + 1:02}", period))
        return x

    def _list(self, node: Any, names: list[str], classes: list[str]) -> Any:
        items = [self.value(part) for part in node.value]
        if "POSIXlt" in classes:
            parts = dict(zip(names, items, strict=True))
            digits = 10_000 * (parts["year"] + 1900) + 100 * (parts["mon"] + 1) + parts["mday"]
            return _each(digits, lambda day: datetime.date.fromisoformat(f"{day:08.0f}"))
        if "data.frame" in classes and names:
            columns = [_columns(name, item) for name, item in zip(names, items, strict=True)]
            return pd.concat(columns, axis="columns")
        named: dict[str, Any] = {}
        for number, (name, item) in enumerate(zip(names, items, strict=False), 1):
            named[name if name and name not in named else f"{name}[[{number}]]"] = item
        return named or items

    def _matrix(self, values: np.ndarray, attributes: dict[str, Any]) -> Any:
        """A matrix whose columns have names is a table. That of a time series has its times."""
        names = self.texts(attributes["dimnames"].value[1]) if "dimnames" in attributes else []
        if not names:
            return values
        table = pd.DataFrame(values, columns=names)
        if "tsp" in attributes and not {"year", "time"} & {name.lower() for name in names}:
            start, _, per_year = attributes["tsp"].value
            middles = (np.arange(len(table)) + 0.5) / per_year if per_year > 1 else table.index
            table.insert(0, "time", start + middles)
        return table


def _each(numbers: np.ndarray, meaning: Any) -> np.ndarray:
    """Return the meaning of each number. One that has none stays in sight, as text."""
    distinct, codes = np.unique(numbers, return_inverse=True)
    meanings = np.full(len(distinct), None, object)
    for place in np.flatnonzero(~np.isnan(distinct)):
        try:
            meanings[place] = meaning(distinct[place])
        except (OverflowError, ValueError, KeyError, OSError) as error:
            meanings[place] = f"#{error}"
    return meanings[codes]


def _date_in(zone: str, seconds: float) -> datetime.date:
    """R shows a time in its own zone, or if it has none in that of the computer."""
    moment = _DAY_ZERO + datetime.timedelta(seconds=seconds)
    date = moment.astimezone(ZoneInfo(zone) if zone else None).date()
    if not zone and (moment - _WIDEST_ZONE).year != (moment + _WIDEST_ZONE).year:
        return NewYearsEve(date.year, date.month, date.day)
    return date


def _columns(name: str, item: Any) -> pd.DataFrame:
    """Return one column of a data frame. It may hold a table itself, or a list."""
    if isinstance(item, pd.DataFrame):
        return item.add_prefix(f"{name}.")
    if isinstance(item, dict | list):
        cells = item.values() if isinstance(item, dict) else item
        is_one = [isinstance(cell, np.ndarray) and cell.shape == (1,) for cell in cells]
        item = [cell[0] if one else "#list" for cell, one in zip(cells, is_one, strict=True)]
    table = pd.DataFrame(["#unreadable"] if item is None else item)
    if table.shape[1] == 1:
        return table.set_axis([name], axis="columns")
    return table.rename(columns=lambda number: f"{name}.{number + 1}")
