"""The one list of readers. A path is read by the first that recognises it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ddecrab.errors import InputError
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.admb import read_dat
from ddecrab.stocks.formats.admb.gmacs.folder import DRIVER, inputs_among
from ddecrab.stocks.formats.loose.folders import name_other_files, table_files, visible_files
from ddecrab.stocks.formats.r_files import SUFFIXES, read_objects
from ddecrab.stocks.formats.r_objects import stocks_among
from ddecrab.stocks.formats.reading import Remarks
from ddecrab.stocks.formats.tidy import manifest_in, read_stock
from ddecrab.stocks.formats.workspace import read_workspaces


class StockReader(NamedTuple):
    """A format of input. Both functions are given a file or folder that exists."""

    recognises: Callable[[Path], bool]
    read: Callable[[Path, str | None], Stock]  # also given the area that was asked for, if any


def _files(path: Path) -> list[Path]:
    return visible_files(path) if path.is_dir() else [path]


def _is_folder_of_tables(path: Path) -> bool:
    """Tell a folder with a stock.toml or a table of the catch. Its other files are by the way."""
    if not path.is_dir():
        return False
    has_catch = any(file.stem.lower() in ("landings", "catch") for file in table_files(path))
    return has_catch or manifest_in(path) is not None


def _r_files(path: Path) -> list[Path]:
    return [file for file in _files(path) if file.suffix.lower() in SUFFIXES]


def _is_r(path: Path) -> bool:
    """R's files may have a stock.toml, as long as it has no tables to go with."""
    return bool(_r_files(path)) and not (_is_folder_of_tables(path) and table_files(path))


def _read_r(path: Path, area: str | None) -> Stock:
    opened = {file: read_objects(file) for file in _r_files(path)}
    chois = {file: objects for file, objects in opened.items() if "Y" in objects and "L" in objects}
    stock: Stock
    if chois or not any(map(stocks_among, opened.values())):
        stock, read = read_workspaces(chois or opened, area), chois or opened
    elif len(opened) > 1:
        raise InputError(f"{path} holds several R files. Give the path of one.")
    else:
        ((file, objects),) = opened.items()
        stock, read = read_stock(file, area, objects), opened
    others = [file for file in opened if file not in read]
    return _beside(stock, others + table_files(path) if path.is_dir() else [], "R's files")


def _read_tables(path: Path, area: str | None) -> Stock:
    others = _r_files(path) + _admb_files(path) if path.is_dir() else []
    return _beside(read_stock(path, area), others, "its tables")


def _beside(stock: Stock, others: list[Path], what_was_read: str) -> Stock:
    said = Remarks()
    name_other_files(others, what_was_read, said)
    return replace(stock, notes=stock.notes + said.notes, warnings=stock.warnings + said.warnings)


def _admb_files(path: Path) -> list[Path]:
    files = _files(path)
    return [file for file in files if file.name.lower() == DRIVER] or inputs_among(files, ".dat")


def _is_admb(path: Path) -> bool:
    return bool(_admb_files(path)) and not _is_folder_of_tables(path)


def _read_admb(path: Path, area: str | None) -> Stock:
    files = _admb_files(path)
    if len(files) > 1:
        choices = " or ".join(file.name for file in files)
        raise InputError(f"{path} holds ADMB files. Give the path of the data file: {choices}.")
    return read_dat(files[0])


READERS = [
    StockReader(_is_r, _read_r),  # Choi's workspaces, or the inputs of SPiCT, JABBA or CMSY
    StockReader(_is_admb, _read_admb),  # GMACS, the 2020 assessment or the research model
    StockReader(Path.exists, _read_tables),  # all else is tables: tidy, loose or another tool's
]
