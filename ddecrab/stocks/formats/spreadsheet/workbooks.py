"""The sheets of a workbook as grids, with each cell meaning what it does in the spreadsheet.

A program that writes a formula without calculating it leaves nothing, a zero or an empty text as
its result. Such a cell is given as its formula, so that it is refused where a number is needed.
"""

import datetime
import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

from ddecrab.errors import InputError
from ddecrab.stocks.formats.spreadsheet.cells import SPREADSHEET_DAY_ZERO, Formula, Percent
from ddecrab.stocks.formats.spreadsheet.grids import (
    MOST_BYTES,
    MOST_COLUMNS,
    MOST_ROWS,
    Grid,
    cell_of,
    file_kind,
    filled_rows,
    read_bytes,
)

_MAC_DAY_ZERO = datetime.date(1904, 1, 1)
_PLACEHOLDERS = (None, 0, "")
_SOME_FORMULA = Formula("=formula")
# Records of an xls file, and the results with which programs fill a formula's.
_XLS_START, _XLS_WORKSHEET, _XLS_FORMULA = 0x0809, b"\x10\0", 0x0006
_XLS_PLACEHOLDERS = (bytes(8), b"\3\0\0\0\0\0\xff\xff")


class _Page(NamedTuple):
    name: str
    rows: Iterable[tuple[int, Iterable[Any]]]  # each with its number
    is_hidden: bool
    day_zero: datetime.date = SPREADSHEET_DAY_ZERO


def workbook_grids(path: Path) -> list[Grid]:
    """Read every sheet of a workbook that holds anything."""
    content, grids = read_bytes(path), []
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            for page in _pages(content, path):
                source = f"{path}, sheet '{page.name}'"
                cells = ((number, list(map(cell_of, row))) for number, row in page.rows)
                rows = list(filled_rows(cells, source))
                grids.append(
                    Grid(source, page.name, rows, is_hidden=page.is_hidden, day_zero=page.day_zero)
                )
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make a library panic, past Exception
        is_xlsx = file_kind(path) == "xlsx"
        kind = "an xlsx workbook" if is_xlsx else "a workbook"
        remedy = "Save it again as .xlsx" if is_xlsx else "Save it as .xlsx or .csv"
        raise InputError(
            f"{path} cannot be read as {kind} ({error}). {remedy}, without a password."
        ) from None
    return [grid for grid in grids if grid.rows]


def _pages(content: bytes, path: Path) -> Iterator[_Page]:
    """The content decides, since programs give their files the suffixes of other formats."""
    if not content.startswith(b"PK"):
        return _xls_pages(content)
    archive = zipfile.ZipFile(io.BytesIO(content))
    if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
        raise InputError(
            f"{path} unpacks to over {MOST_BYTES / 1e6:,.0f} MB, which is the limit. "
            "Save its tables as CSV files."
        )
    if "content.xml" in archive.namelist():
        return _ods_pages(archive.read("content.xml"))
    if "xl/workbook.bin" in archive.namelist():
        return _xlsb_pages(content)
    return _xlsx_pages(content, archive)


def _as_formatted(value: Any, number_format: str) -> Any:
    """A % in a format shows a share as a percentage, unless it is quoted as plain text."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    if is_number and "%" in number_format and "%" in re.sub(r'"[^"]*"|[\\_].', "", number_format):
        return Percent(value)
    return value


def _xlsx_pages(content: bytes, archive: zipfile.ZipFile) -> Iterator[_Page]:
    import openpyxl  # slow to import, and most stocks do without it

    def any_part(name: str, pattern: bytes) -> bool:
        parts = (part for part in archive.namelist() if name in part)
        return any(re.search(pattern, archive.read(part)) for part in parts)

    def opened(values: bool) -> Any:
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record a wrong size
        return book

    def meaning(cell: Any, written: Any) -> Any:
        if written.data_type == "f":
            has_no_result = cell.value is None and cell.data_type == "n"
            if has_no_result or (not is_calculated and cell.value in _PLACEHOLDERS):
                return Formula(written.value) if isinstance(written.value, str) else _SOME_FORMULA
        return _as_formatted(cell.value, cell.number_format or "")

    # A spreadsheet records how it calculates. Other programs do not, or ask it to on opening.
    is_calculated = any_part("workbook.xml", rb"calcPr(?![^>]*fullCalcOnLoad=.(1|true))")
    has_percentages = any_part("styles", rb'numFmtId="(9|10)"|formatCode="[^"]*%')
    book = opened(values=True)
    formulas = opened(values=False) if any_part("worksheets/", rb"<(\w+:)?f[ >]") else None
    for sheet in book.worksheets:
        rows = sheet.values
        if formulas:
            both = zip(sheet.rows, formulas[sheet.title].rows, strict=True)
            rows = (map(meaning, cells, written) for cells, written in both)
        elif has_percentages:
            rows = (map(meaning, cells, cells) for cells in sheet.rows)
        numbered = enumerate(islice(rows, 2 * MOST_ROWS), 1)
        yield _Page(sheet.title, numbered, sheet.sheet_state != "visible", book.epoch.date())


def _xls_pages(content: bytes) -> Iterator[_Page]:
    import xlrd

    def meaning(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment if cell.value >= 1 else moment.time()
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_formatted(cell.value, (number_format and number_format.format_str) or "")

    book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    uncalculated = _uncalculated_in_xls(content)
    for number, sheet in enumerate(book.sheets()):
        rows = [list(map(meaning, cells)) for cells in sheet.get_rows()]
        for row, column in uncalculated.get(number, []):
            rows[row][column] = _SOME_FORMULA
        day_zero = _MAC_DAY_ZERO if book.datemode else SPREADSHEET_DAY_ZERO
        yield _Page(sheet.name, enumerate(rows, 1), sheet.visibility > 0, day_zero)


def _uncalculated_in_xls(content: bytes) -> dict[int, list[tuple[int, int]]]:
    """Return the places of the formulas by sheet, unless any has a result. xlrd does not tell."""
    from xlrd import compdoc

    if not content.startswith(compdoc.SIGNATURE):
        return {}
    stream = compdoc.CompDoc(content, logfile=io.StringIO()).get_named_stream("Workbook") or b""
    places: dict[int, list[tuple[int, int]]] = {}
    start, sheet = 0, -1
    while start + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, start)
        record = stream[start + 4 : start + 4 + size]
        start += 4 + size
        if kind == _XLS_START and record[2:4] == _XLS_WORKSHEET:
            sheet += 1
        elif kind == _XLS_FORMULA:
            if record[6:14] not in _XLS_PLACEHOLDERS:
                return {}
            places.setdefault(sheet, []).append(struct.unpack_from("<HH", record))
    return places


def _xlsb_pages(content: bytes) -> Iterator[_Page]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for sheet in book.sheets_metadata:
        rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
        yield _Page(sheet.name, enumerate(rows, 1), sheet.visible != SheetVisibleEnum.Visible)


def _ods_pages(content: bytes) -> Iterator[_Page]:
    root = _without_prefixes(content)
    hidden = {
        style.get("name")
        for style in root.iterfind(".//style")
        if any(own.get("display") == "false" for own in style)
    }
    day_zero = SPREADSHEET_DAY_ZERO
    for setting in root.iterfind(".//null-date"):
        day_zero = datetime.date.fromisoformat(setting.attrib["date-value"][:10])
    for table in root.iterfind(".//table"):
        own = table.attrib
        yield _Page(own["name"], _ods_rows(table), own.get("style-name") in hidden, day_zero)


def _ods_rows(table: ElementTree.Element) -> Iterator[tuple[int, list[Any]]]:
    """Equal neighbours are stored once, with a count, and empty ones may run to the sheet's end."""
    number = 1
    for row in table.iterfind(".//table-row"):
        values: list[Any] = []
        for cell in row:
            count = int(cell.get("number-columns-repeated", 1))
            values += [_ods_value(cell)] * min(count, MOST_COLUMNS + 1)
        while values and values[-1] == "":
            values.pop()
        count = int(row.get("number-rows-repeated", 1))
        if values:
            yield from ((number + later, values) for later in range(count))
        number += count


def _ods_value(cell: ElementTree.Element) -> Any:
    own, paragraphs = cell.attrib, cell.findall("p")
    kind = own.get("value-type")
    if "formula" in own and kind is None and not paragraphs:
        return Formula("=" + own["formula"].partition("=")[2])
    if paragraphs and re.match("#[A-Z]", paragraphs[0].text or ""):  # an error, whatever its value
        return paragraphs[0].text
    if kind == "percentage":
        return Percent(own["value"])
    if kind in ("float", "currency"):
        return float(own["value"])
    if kind == "date":
        return datetime.date.fromisoformat(own["date-value"][:10])
    for space in cell.iterfind(".//s"):
        space.text = " "
    return " ".join("".join(line.itertext()) for line in paragraphs) or own.get("string-value", "")


def _without_prefixes(content: bytes) -> ElementTree.Element:
    """Parse XML by its bare names, since some programs do not declare their namespaces."""

    def bare(name: str) -> str:
        return name.rpartition(":")[2]

    tree, parser = ElementTree.TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler = lambda tag, own: tree.start(
        bare(tag), {bare(name): value for name, value in own.items()}
    )
    parser.EndElementHandler = lambda tag: tree.end(bare(tag))
    parser.CharacterDataHandler = tree.data
    parser.Parse(content, True)
    return tree.close()
