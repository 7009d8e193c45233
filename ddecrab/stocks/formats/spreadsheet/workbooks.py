"""The sheets of a workbook as grids of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet import grids
from ddecrab.stocks.formats.spreadsheet.grids import Grid, cell_of, filled_rows, read_bytes


def workbook_grids(path: Path) -> list[Grid]:
    """Read every sheet of an xlsx workbook that holds anything."""
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            _require_small(path, archive)
            parts = [name for name in archive.namelist() if "worksheets/" in name]
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", archive.read(name)) for name in parts)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            return [grid for grid in _sheets(path, content, has_formulas) if grid.rows]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(
            f"{path} cannot be read as an xlsx workbook ({error}). Save it again as .xlsx, "
            "without a password."
        ) from None


def other_workbook_grids(path: Path) -> list[Grid]:
    """Read every sheet of an xls, xlsb or ods workbook that holds anything."""
    from python_calamine import CalamineWorkbook  # most stocks do without it

    content, found = read_bytes(path), []
    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                _require_small(path, archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in book.sheet_names:
            source = f"{path}, sheet '{name}'"
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            cells = ([cell_of(value) for value in row] for row in rows)
            found.append(Grid(source, name, list(filled_rows(enumerate(cells, 1), source))))
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make the library panic, past Exception
        raise InputError(
            f"{path} cannot be read as a workbook ({error}). Save it as .xlsx or .csv, without a "
            "password."
        ) from None
    return [grid for grid in found if grid.rows]


def _require_small(path: Path, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > grids.MOST_BYTES:
        raise InputError(
            f"{path} unpacks to over {grids.MOST_BYTES / 1e6:,.0f} MB, which is the limit. "
            "Save its tables as CSV files."
        )


def _sheets(path: Path, content: bytes, has_formulas: bool) -> Iterator[Grid]:
    import openpyxl  # slow to import, and most stocks do without it

    def opened(values: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return book

    formulas = opened(values=False) if has_formulas else None
    for sheet in opened(values=True).worksheets:
        source = f"{path}, sheet '{sheet.title}'"
        rows = sheet.iter_rows(values_only=formulas is None)
        if formulas is not None:
            # A formula that was never calculated must not pass for a blank.
            rows = (
                [
                    formula if cell.value is None and cell.data_type == "n" else cell.value
                    for cell, formula in zip(cells, written, strict=True)
                ]
                for cells, written in zip(rows, formulas[sheet.title].values, strict=True)
            )
        cells = ([cell_of(value) for value in row] for row in islice(rows, 2 * grids.MOST_ROWS))
        yield Grid(source, sheet.title, list(filled_rows(enumerate(cells, 1), source)))
