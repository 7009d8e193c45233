"""Files and tables of a known layout: reading them forgivingly, and writing them exactly."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from ddecrab.errors import InputError
from ddecrab.stocks.base import Column, Table
from ddecrab.stocks.formats.spreadsheet.cells import is_missing
from ddecrab.stocks.formats.spreadsheet.framing import FIT_OF_DATA, Vocabulary
from ddecrab.stocks.formats.spreadsheet.grids import Grid, file_kind, text_grid
from ddecrab.stocks.formats.spreadsheet.headers import Header, key_of, parse_header
from ddecrab.stocks.formats.spreadsheet.sheet import Reading, Sheet
from ddecrab.stocks.formats.spreadsheet.workbooks import workbook_grids


def open_grid(path: Path, vocabulary: Vocabulary, reading: Reading) -> Grid:
    """Return the one table of a file. Of several sheets, it is the one whose header fits best."""
    if file_kind(path) == "unreadable":
        raise InputError(f"{path}: {path.suffix} files cannot be read. Save it as .xlsx or .csv.")
    if file_kind(path) in ("xlsx", "other workbook"):
        return likeliest(workbook_grids(path), str(path), vocabulary, reading)
    return text_grid(path, reading.conventions.encoding, lambda rows: vocabulary.fit(rows, reading))


def likeliest(grids: list[Grid], source: str, vocabulary: Vocabulary, reading: Reading) -> Grid:
    """Choose among sheets whose names say nothing, unless two look like the table."""
    if not grids:
        raise InputError(f"{source} holds no table. It needs one with {vocabulary.wanted}.")
    fits = [vocabulary.fit(grid.rows, reading) for grid in grids]
    # A hidden sheet is often an earlier version of a visible one.
    ranks = [
        (fit >= FIT_OF_DATA and not grid.is_hidden, fit)
        for grid, fit in zip(grids, fits, strict=True)
    ]
    best = grids[ranks.index(max(ranks))]
    for grid, fit in zip(grids, fits, strict=True):
        is_data = fit >= FIT_OF_DATA
        if grid is not best and is_data and grid.is_hidden == best.is_hidden:
            raise InputError(
                f"Both {best.source} and {grid.source} look like data. Name each for the table "
                "that it holds, such as 'landings' or 'indices', or remove one."
            )
        if grid is not best:
            text = "Did not use {source}" + (", which is hidden." if grid.is_hidden else ".")
            (reading.warn if is_data else reading.note)("unused_table", text, source=grid.source)
    return best


def vocabulary_of(table: Table) -> Vocabulary:
    """Return the names by which the header of a table with this layout is known."""
    anchors = [c for c in table.columns if c.kind != "text" and c.required and not c.blanks]

    def in_any_unit(columns: Iterable[Column]) -> frozenset[str]:
        return frozenset(n for c in columns for n in (key_of(c.name), parse_header(c.name).name))

    return Vocabulary(
        in_any_unit(anchors),
        in_any_unit(table.columns),
        ", ".join(column.name for column in table.columns if column.required),
    )


def read_table(sheet: Sheet, table: Table) -> pd.DataFrame:
    """Return the columns of ``table`` from ``sheet``, checked, with its rows in their order."""
    values = {}
    for column in table.columns:
        header = sheet.find({key_of(column.name)}) or _in_other_unit(sheet, column)
        if header is None:
            if column.required:
                sheet.lacks(f"'{column.name}'")
            continue
        if column.kind == "text":
            values[column.name] = sheet.text(header, column.choices)
            blank = values[column.name] == ""
        else:
            values[column.name] = _numbers(sheet, header, column)
            blank = np.isnan(values[column.name])
        if not column.blanks:
            sheet.refuse(blank, header, "is missing. Fill it in, or delete the row.")
    frame = table.frame(values)
    if table.key:
        keys = {name: frame[name] for name in table.key}
        what = ", ".join(name for name in table.key if name in values)
        sheet.refuse_repeats(keys, what, "Delete or merge them.")
    sheet.take()
    absent = [c.name for c in table.columns if c.choices and not any(values.get(c.name, ()))]
    if absent and len(sheet):
        text = "it gives no {columns}, so the default holds."
        sheet.note("default_columns", text, columns=", ".join(absent))
    return frame


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a CSV from which every number returns to the bit, and no text becomes a formula."""
    columns = [[name, *map(_written, frame[name].tolist())] for name in frame.columns]
    text = "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))
    # Excel takes a file without the byte-order mark for one in a legacy code page.
    path.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _written(value: str | float) -> str:
    if not isinstance(value, str):
        return "" if value != value else repr(value).removesuffix(".0")
    if re.match(r"[=+\-@'#`\s＝＋－＠]", value) or (value and is_missing(value)):
        value = f"'{value}"
    return '"' + value.replace('"', '""') + '"' if re.search(r'[",;|\t\r\n]', value) else value


def _in_other_unit(sheet: Sheet, column: Column) -> Header | None:
    """Find weight_kg where the layout has weight_g."""
    ours = parse_header(column.name)
    if ours.unit is None or ours.unit.kind not in ("mass", "length"):
        return None
    return sheet.only([h for h in sheet.columns if h.name == ours.name and h.unit])


def _numbers(sheet: Sheet, header: Header, column: Column) -> np.ndarray:
    values = sheet.numbers(header, column.signed)
    unit, ours = sheet.unit(header), parse_header(column.name).unit
    is_in_name = header.key == key_of(column.name) and unit == parse_header(header.key).unit
    if unit and unit.text in ("%", "percent"):
        values = values / 100
    elif unit and ours and unit.kind == ours.kind:
        values = unit.convert(values, ours)
    elif unit and unit.kind != "other" and not is_in_name:
        raise InputError(
            f"{sheet.source}, column '{header.text}': it cannot be converted from '{unit.text}'. "
            "Give it as the layout of this table asks, with no other unit in its header or cells."
        )
    if column.kind == "integer":
        wrong = (values % 1 > 0) | (np.abs(values) > 1e15)
        sheet.refuse(wrong, header, "is not a whole number. Correct it.")
    return values
