"""From a name or a path to a stock."""

from dataclasses import replace
from os import PathLike as OsPath
from pathlib import Path

from ddecrab.errors import InputError, suggestion
from ddecrab.files import PathLike
from ddecrab.stocks import workspace
from ddecrab.stocks.admb import read_dat
from ddecrab.stocks.assembly import area_key
from ddecrab.stocks.base import Stock
from ddecrab.stocks.folders import table_files, visible_files
from ddecrab.stocks.sources import catalogue, named_files
from ddecrab.stocks.tidy import MANIFEST, read_stock, require_area


def load_stock(stock: PathLike | Stock, area: str | None = None) -> Stock:
    """Return the stock of this name, or the one at this path.

    A name wins over a file or folder that is called the same: write ./nens for that.
    """
    if isinstance(stock, Stock):
        loaded = stock
    elif isinstance(stock, str) and stock.lower() in catalogue().names:
        loaded = _named(stock.lower())
        if (Path(stock) / MANIFEST).is_file():
            note = f"This is the named data set. For the folder of the same name, write ./{stock}."
            loaded = replace(loaded, notes=(note, *loaded.notes))
    elif isinstance(stock, str | OsPath):
        loaded = _at_path(stock, area)
    else:
        raise InputError(
            f"A stock is a name or a path, not a {type(stock).__name__}. For data frames, use "
            "IndexStock.from_frames."
        )
    require_area(loaded, area)
    return loaded


def _named(name: str) -> Stock:
    entry = catalogue().names[name]
    if entry.format == "table":
        raise InputError(f"'{name}' is a table, not a whole stock: {entry.description}.")
    files = named_files(name)
    if entry.format == "tidy":
        return read_stock(files[0])
    if entry.format == "workspace":
        stock: Stock = workspace.read_workspaces(files, area_key(name))
    elif entry.curves_from:
        stock = read_dat(files[0], curves_from=files[entry.files.index(entry.curves_from)])
    else:
        stock = read_dat(files[0])
    return replace(stock, name=name, facts={**stock.facts, "description": entry.description})


def _at_path(given: PathLike, area: str | None) -> Stock:
    try:
        path = Path(given).expanduser()
        exists = bool(str(given)) and path.exists()
    except (OSError, ValueError, RuntimeError):
        exists = False
    if not exists:
        raise InputError(
            f"'{given}' is neither a file, a folder nor the name of a stock. "
            + suggestion(str(given), catalogue().names)
        )
    files = visible_files(path) if path.is_dir() else [path]
    is_tidy = any(file.name.lower() == MANIFEST for file in files)
    if not (is_tidy or (path.is_dir() and _holds_tables(path))):
        if workspaces := [file for file in files if file.suffix.lower() in workspace.SUFFIXES]:
            return workspace.read_workspaces(workspaces, area)
        admb = [file for file in files if file.suffix.lower() == ".dat"]
        if len(admb) > 1:
            choices = " or ".join(file.name for file in admb)
            raise InputError(f"{path} holds ADMB files. Give the path of the data file: {choices}.")
        if admb:
            return read_dat(admb[0])
    return read_stock(path, area)


def _holds_tables(folder: Path) -> bool:
    return any(file.stem.lower() in ("landings", "catch") for file in table_files(folder))
