"""From a name or a path to a stock."""

from contextlib import suppress
from dataclasses import replace
from os import PathLike as OsPath
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.messages import note
from ddecrab.runtime.files import PathLike
from ddecrab.stocks.areas import AreaStock, SeveralAreas
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.areas import (
    area_among,
    area_key,
    area_names,
    as_linked,
    of_one_species,
    require_area,
)
from ddecrab.stocks.formats.readers import READERS
from ddecrab.stocks.formats.tidy import MANIFEST
from ddecrab.stocks.named.sources import catalogue
from ddecrab.stocks.named.stocks import named_stock


def load_stock(stock: PathLike | Stock, area: str | None = None) -> Stock:
    """Return the stock of this name, or the one at this path.

    A name wins over a file or folder that is called the same: write ./nens for that. ``area``
    picks one area of several, or links some ("north,south") or "all" of them.
    """
    labels = (area or "").split(",")
    is_all = list(map(area_key, labels)) == ["all"]
    if len(labels) == 1 and not is_all:
        return _one(stock, area)
    with suppress(InputError):  # an area may itself be called so
        return _one(stock, area)
    if is_all:
        try:
            return _one(stock, None)
        except SeveralAreas as found:
            labels = list(found.areas)
    names = area_names(labels)
    if len(set(names.values())) < len(labels) or not all(names.values()):
        raise InputError(f"--area {area} must name each area once, as in north,south.")
    return _linked({name: _one(stock, label.strip()) for label, name in names.items()}, is_all)


def _linked(areas: dict[str, Any], is_all: bool) -> AreaStock:
    areas = as_linked({name: of_one_species(own) for name, own in areas.items()}, is_all)
    label, first = next(iter(areas.items()))
    if first.name != label:  # all have the file's facts, and its size is not that of each
        areas = {name: replace(own, facts={}) for name, own in areas.items()}
    linked = AreaStock.of("+".join(areas) if first.name == label else first.name, areas)
    own = dict(linked.settings.get("ecosystem", {}))
    if first.name != label or not own.get("movement"):
        return linked
    # These were picked from linked areas, and no crab move to those that were left out.
    own["movement"] = [
        link
        for link in own["movement"]
        if all(area_among(end, areas) in areas for end in link.get("between", ()))
    ]
    return replace(linked, settings={**linked.settings, "ecosystem": own})


def _one(stock: PathLike | Stock, area: str | None) -> Stock:
    if isinstance(stock, Stock):
        loaded = stock
    elif isinstance(stock, str) and stock.lower() in catalogue().names:
        loaded = named_stock(stock.lower())
        if (Path(stock) / MANIFEST).is_file():
            text = "This is the named data set. For the folder of the same name, write ./{name}."
            loaded = replace(loaded, notes=(note("named_stock", text, name=stock), *loaded.notes))
    elif isinstance(stock, str | OsPath):
        loaded = _at_path(stock, area)
    else:
        raise InputError(
            f"A stock is a name or a path, not a {type(stock).__name__}. For data frames, use "
            "IndexStock.from_frames."
        )
    if isinstance(loaded, AreaStock) and area is not None:
        require_choice("area", area_among(area, loaded.areas), loaded.areas)
        own = loaded.areas[area_among(area, loaded.areas)]
        facts = {key: x for key, x in loaded.facts.items() if key == "simulated"} | dict(own.facts)
        return replace(own, facts=facts, notes=loaded.notes, warnings=loaded.warnings)
    require_area(loaded, area)
    return loaded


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
    return next(reader for reader in READERS if reader.recognises(path)).read(path, area)
