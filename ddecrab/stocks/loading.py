"""From a name or a path to a stock."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.areas import AreaStock, SeveralAreas
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.admb import read_dat
from ddecrab.stocks.formats.admb.gmacs_run.folder import DRIVER, inputs_among
from ddecrab.stocks.formats.loose.assembly import AUTHORS_AREAS, area_key
from ddecrab.stocks.formats.loose.folders import table_files, visible_files
from ddecrab.stocks.formats.r_objects import SUFFIXES, holds_stocks, read_objects
from ddecrab.stocks.formats.tidy import MANIFEST, read_stock, require_area
from ddecrab.stocks.formats.workspace import read_workspaces
from ddecrab.stocks.named.scotian_covariates import EFFECTS, FOLDER, scotian_covariates
from ddecrab.stocks.named.sources import catalogue, data_folder, named_files


def load_stock(stock: PathLike | Stock, area: str | None = None) -> Stock:
    """Return the stock of this name, or the one at this path.

    A name wins over a file or folder that is called the same: write ./nens for that. ``area``
    picks one area of several, or links some ("north,south") or "all" of them.
    """
    names = [area_key(name) for name in (area or "").split(",")]
    if len(names) == 1 and names != ["all"]:
        return _one(stock, area)
    with suppress(InputError):  # an area may itself be called so
        return _one(stock, area)
    if names == ["all"]:
        try:
            return _one(stock, None)
        except SeveralAreas as found:
            names = list(found.areas)
    if len(set(names)) < len(names) or not all(names):
        raise InputError(f"--area {area} must name each area once, as in north,south.")
    return _linked({name: _one(stock, name) for name in names})


def _linked(areas: dict[str, Any]) -> AreaStock:
    label, first = next(iter(areas.items()))
    if first.name != label:  # all have the file's facts, and its size is not that of each
        areas = {name: replace(own, facts={}) for name, own in areas.items()}
    linked = AreaStock.of("+".join(areas) if first.name == label else first.name, areas)
    own = dict(linked.settings.get("ecosystem", {}))
    if first.name != label or not own.get("movement"):
        return linked
    # These were picked from linked areas, and no crab move to those that were left out.
    own["movement"] = [
        link for link in own["movement"] if {*map(area_key, link.get("between", ()))} <= {*areas}
    ]
    return replace(linked, settings={**linked.settings, "ecosystem": own})


def _one(stock: PathLike | Stock, area: str | None) -> Stock:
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
    if isinstance(loaded, AreaStock) and area is not None:
        require_choice("area", area_key(area), loaded.areas)
        own = loaded.areas[area_key(area)]
        facts = {key: x for key, x in loaded.facts.items() if key == "simulated"} | dict(own.facts)
        return replace(own, facts=facts, notes=loaded.notes, warnings=loaded.warnings)
    require_area(loaded, area)
    return loaded


def _named(name: str) -> Stock:
    entry = catalogue().names[name]
    if entry.format in ("table", "folder"):
        raise InputError(f"'{name}' is a {entry.format}, not a whole stock: {entry.description}.")
    files = named_files(name)
    if entry.format == "tidy":
        return read_stock(files[0])
    if entry.format == "areas":
        return _scotian_shelf(name, entry.description)
    if entry.format == "workspace":
        stock: Stock = read_workspaces({f: read_objects(f) for f in files}, area_key(name))
    elif entry.curves_from:
        stock = read_dat(files[0], curves_from=files[entry.files.index(entry.curves_from)])
    else:
        stock = read_dat(files[0])
    if entry.weight_unit:
        stock = replace(stock, settings={"ebs-gmacs": {"weight_unit": entry.weight_unit}})
    if entry.format != "workspace":
        # What ADMB files leave unsaid is known for these: their publications bear it out.
        stock = replace(stock, notes=(*stock.warnings, *stock.notes), warnings=())
    return replace(stock, name=name, facts={**stock.facts, "description": entry.description})


def _scotian_shelf(name: str, description: str) -> AreaStock:
    areas: Any = {area: _named(area) for area in AUTHORS_AREAS}
    folder = (data_folder() or Path()) / FOLDER
    for area, own in areas.items():
        if data_folder() and folder.is_dir():
            tables = {**own.tables, "covariates": scotian_covariates(folder, area)}
            areas[area] = replace(own, tables=tables)
        else:
            note = f"It has no covariates, since DDECRAB_DATA holds no folder {FOLDER}."
            areas[area] = replace(own, notes=(*own.notes, note))
    stock = AreaStock.of(name, areas, description=description)
    links = [{"between": list(pair)} for pair in pairwise(areas)]
    effects = list(EFFECTS) if len(stock.tables["covariates"]) else []
    return replace(stock, settings={"ecosystem": {"movement": links, "effects": effects}})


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
    r_files = [file for file in files if file.suffix.lower() in SUFFIXES]
    if r_files and is_tidy and not table_files(path):
        return _from_r(r_files, area)
    if not (is_tidy or (path.is_dir() and _holds_tables(path))):
        if r_files:
            return _from_r(r_files, area)
        admb = [file for file in files if file.name.lower() == DRIVER] or inputs_among(
            files, ".dat"
        )
        if len(admb) > 1:
            choices = " or ".join(file.name for file in admb)
            raise InputError(f"{path} holds ADMB files. Give the path of the data file: {choices}.")
        if admb:
            return read_dat(admb[0])
    return read_stock(path, area)


def _from_r(files: list[Path], area: str | None) -> Stock:
    opened = {file: read_objects(file) for file in files}
    theirs = {
        file: objects for file, objects in opened.items() if "Y" in objects and "L" in objects
    }
    if theirs or not any(map(holds_stocks, opened.values())):
        return read_workspaces(theirs or opened, area)
    if len(files) > 1:
        raise InputError(f"{files[0].parent} holds several R files. Give the path of one.")
    return read_stock(files[0], area, opened[files[0]])


def _holds_tables(folder: Path) -> bool:
    return any(file.stem.lower() in ("landings", "catch") for file in table_files(folder))
