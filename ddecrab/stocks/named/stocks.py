"""The stocks that have names: their files, and what we know of them that the files do not say."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pandas as pd

from ddecrab.errors import InputError
from ddecrab.messages import Message, message, note
from ddecrab.stocks.areas import AreaStock
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.admb import read_dat
from ddecrab.stocks.formats.loose.areas import AUTHORS_AREAS
from ddecrab.stocks.formats.r_files import read_objects
from ddecrab.stocks.formats.tidy import read_stock
from ddecrab.stocks.formats.workspace import read_workspaces
from ddecrab.stocks.index import IndexStock
from ddecrab.stocks.named.sources import catalogue, data_folder, named_files

_COVARIATES = "scotian-covariates"  # a folder of tables that cannot be downloaded
_EFFECTS = (
    {"covariate": "temperature", "on": "mortality"},
    {"covariate": "halibut", "on": "predation"},
)
# The survey's divisions match the crab areas only roughly.
_DIVISIONS = {"nens": ("4Vn", "4Vn"), "sens": ("4Vs", "4VsW"), "4x": ("4X", "4X_shelf")}
_LEAST_AREA_COVERED, _MOST_NEW_TRAWL = 0.9, 0.1  # the new trawl has no calibration


def named_stock(name: str) -> Stock:
    """Read a named stock in the format that the catalogue gives for it."""
    entry = catalogue().names[name]
    if entry.format in ("table", "folder"):
        raise InputError(f"'{name}' is a {entry.format}, not a whole stock: {entry.description}.")
    if entry.format == "areas":
        return _scotian_shelf(name, entry.description)
    if entry.format == "workspace":
        return _scotian_area(name)
    files = named_files(name)
    if entry.format == "tidy":
        return read_stock(files[0])
    curves_from = files[entry.files.index(entry.curves_from)] if entry.curves_from else None
    stock = read_dat(files[0], curves_from)
    if entry.weight_unit:
        stock = replace(stock, settings={"ebs-gmacs": {"weight_unit": entry.weight_unit}})
    # What ADMB files leave unsaid is known for these: their publications bear it out.
    known = [message("note", w.kind, w, w.values) for w in stock.warnings if isinstance(w, Message)]
    facts = {**stock.facts, "description": entry.description}
    return replace(stock, name=name, facts=facts, notes=(*known, *stock.notes), warnings=())


def _scotian_area(name: str) -> IndexStock:
    stock = read_workspaces({file: read_objects(file) for file in named_files(name)}, name)
    return replace(stock, facts={**stock.facts, "description": catalogue().names[name].description})


def _scotian_shelf(name: str, description: str) -> AreaStock:
    areas, root = {area: _scotian_area(area) for area in AUTHORS_AREAS}, data_folder()
    for area, own in areas.items():
        if root and (root / _COVARIATES).is_dir():
            tables = {**own.tables, "covariates": _covariates(root / _COVARIATES, area)}
            areas[area] = replace(own, tables=tables)
        else:
            text = "It has no covariates, since DDECRAB_DATA holds no folder {folder}."
            lacking = note("no_covariates", text, folder=_COVARIATES)
            areas[area] = replace(own, notes=(*own.notes, lacking))
    stock = AreaStock.of(name, areas, description=description)
    links = [{"between": list(pair)} for pair in pairwise(areas)]
    effects = list(_EFFECTS) if len(stock.tables["covariates"]) else []
    return replace(stock, settings={"ecosystem": {"movement": links, "effects": effects}})


def _covariates(folder: Path, area: str) -> pd.DataFrame:
    """Return the area's bottom temperature in °C, and its halibut in kg per tow."""
    region, strata = _DIVISIONS[area]
    water = pd.read_csv(folder / "bottom_temperature.csv")
    water = water[water["region"] == region].rename(columns={"temp_c": "value"})
    fish = pd.read_csv(folder / "rv_summer_indices.csv")
    fish = fish[(fish["area"] == strata) & (fish["variable"] == "halibut")]
    fish = fish[fish["area_covered"] >= _LEAST_AREA_COVERED]
    fish = fish[fish["share_new_trawl"] < _MOST_NEW_TRAWL]
    fish = fish.rename(columns={"mean": "value", "se": "sd"})
    both = [fish.assign(covariate="halibut"), water.assign(covariate="temperature")]
    return IndexStock.layout["covariates"].frame(pd.concat(both))
