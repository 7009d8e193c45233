"""Text files and data frames as grids of cells, before anything is made of them."""

import codecs
import csv
import datetime
import functools
import io
import numbers
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ddecrab.dates import middle_of
from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet.cells import (
    SPREADSHEET_DAY_ZERO,
    Cell,
    Formula,
    NewYearsEve,
    Percent,
    trimmed,
)

MOST_BYTES = 100_000_000  # of a file, and of a workbook once it is unpacked
MOST_ROWS = 1_000_000
MOST_COLUMNS = 1_000
HEADER_ROWS = 100  # the header is among this many first rows
_FILE_KINDS = dict.fromkeys((".csv", ".tsv", ".txt", ".tab"), "text") | {".numbers": "unreadable"}
_FILE_KINDS |= dict.fromkeys((".xlsx", ".xlsm"), "xlsx")
_FILE_KINDS |= dict.fromkeys((".xls", ".xlsb", ".ods"), "other workbook")
_MOST_DIGITS = 1e15  # a float does not tell larger whole numbers apart, such as ids of trips
_SEPARATORS = "\t;,|"
_ADVICE_ON_SIZE = "Check the path, or sum the rows by day and drop the columns that are not needed."

Row = tuple[int, list[Cell]]  # its number as the user sees it, and its cells


@dataclass(frozen=True)
class Grid:
    """The rows of one file, sheet or frame that are not empty."""

    source: str  # how messages name it
    name: str
    rows: list[Row]
    separator: str = ""
    guessed_encoding: bool = False
    is_hidden: bool = False
    day_zero: datetime.date = SPREADSHEET_DAY_ZERO  # from which its dates are counted


def file_kind(path: Path) -> str:
    """Return the kind of table that a file's suffix stands for, or "" if none."""
    return _FILE_KINDS.get(path.suffix.lower(), "")


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unless it is unreadable, empty or past the limit."""
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file. Check the path.")
        if (size := path.stat().st_size) > MOST_BYTES:
            raise InputError(
                f"{path} has {size / 1e6:,.0f} MB, over the limit of {MOST_BYTES / 1e6:,.0f} MB. "
                + _ADVICE_ON_SIZE
            )
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if not content:
        raise InputError(f"{path} is empty. Save or export it again.")
    return content


def text_grid(path: Path, encoding: str | None, fit: Callable[[list[Row]], int]) -> Grid:
    """Read delimited text, with the separator under which ``fit`` rates its first rows best."""
    text, guessed = _decoded(path, read_bytes(path), encoding)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\0", "")
    _require_size(str(path), rows=text.rstrip().count("\n"))
    first_lines = "\n".join(line[:100_000] for line in text.split("\n", HEADER_ROWS)[:HEADER_ROWS])

    def rating(separator: str) -> tuple[int, int]:
        rows = list(_split(first_lines, separator, str(path), strict=False))
        return fit(rows), sum(len(cells) > 1 for _, cells in rows)

    separator = max(_SEPARATORS, key=rating)
    if rating(separator)[0] == 0 < rating(" ")[0]:
        separator = " "
    return Grid(str(path), path.stem, list(_split(text, separator, str(path))), separator, guessed)


def frame_grid(table: Any, name: str, source: str, first_row: int = 0) -> Grid:
    """Take a data frame, or what makes one. An index of years or dates counts as a column."""
    try:
        frame = pd.DataFrame(table)
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot make a table of {source}: {error}.") from None
    _require_size(source, *frame.shape)
    is_dated = frame.index.inferred_type in ("datetime64", "datetime", "date", "period")
    if is_dated and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(label is not None and label not in frame.columns for label in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    body = ([cell_of(value) for value in row] for row in frame.itertuples(index=False, name=None))
    header: list[Cell] = [trimmed(str(label)) for label in frame.columns]
    return Grid(source, name, list(filled_rows(enumerate([header, *body], first_row - 1), source)))


def cell_of(value: Any) -> Cell:
    if isinstance(value, Percent | Formula | NewYearsEve):
        return value
    if isinstance(value, str):
        return trimmed(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        if isinstance(value, numbers.Integral) and abs(int(value)) >= _MOST_DIGITS:
            return str(value)
        return float(value) if value == value else ""
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, pd.Period) and not re.fullmatch(r"[\d: -]+", str(value)):
        return middle_of(value)  # a week or a quarter, whose text is no date
    return trimmed(str(value))


def _decoded(path: Path, content: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text, and whether its code page is a guess."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif re.match(rb"(?:[\t-~]\0){4}|(?:\0[\t-~]){4}", content):
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    elif content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"\x89")):
        raise InputError(f"{path} is not text. Save it as CSV, or as a workbook named .xlsx.")
    if encoding:
        try:
            return content.decode(encoding), False
        except (UnicodeError, LookupError) as error:
            raise InputError(f"{path} is not in {encoding}: {error}. Save it as UTF-8.") from None
    text, strays = re.subn(
        "[\udc80-\udcff]",
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"),
        content.decode("utf-8-sig", "surrogateescape"),
    )
    return text, strays > 0


def _split(text: str, separator: str, source: str, strict: bool = True) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    trim = functools.cache(trimmed)  # a logbook repeats its dates, ports and vessels

    def records() -> Iterator[Row]:
        line = 1
        try:
            for record in reader:
                # An unclosed quote swallows the rows below it, separators and all.
                if strict and reader.line_num > line and any(map(swallowed_rows, record)):
                    raise csv.Error("a quotation mark is not closed on its line")
                yield line, list(map(trim, record))
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(f"{source}, row {line}: {error}. Check its quotes.") from None

    def swallowed_rows(cell: str) -> bool:
        starts_a_row = rf"\n(?:[^\n]*[{separator}])?[0-9][0-9./-]*[{separator}]"
        ends_a_row = rf"\n.*[{separator}][0-9.]+(?:\n|$)"
        return bool(re.search(f"{starts_a_row}|{ends_a_row}", cell))

    return filled_rows(records(), source)


def filled_rows(rows: Iterable[Row], source: str) -> Iterator[Row]:
    for count, (number, cells) in enumerate(row for row in rows if row[1].count("") < len(row[1])):
        if count > MOST_ROWS or len(cells) > MOST_COLUMNS:
            _require_size(source, count, len(cells) - cells.count(""))
        yield number, cells


def _require_size(source: str, rows: int, columns: int = 0) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        limit = f"{MOST_ROWS:,} rows" if rows > MOST_ROWS else f"{MOST_COLUMNS:,} columns"
        raise InputError(f"{source} has over {limit}, the limit. {_ADVICE_ON_SIZE}")
