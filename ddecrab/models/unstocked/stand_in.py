"""A stock with no data in it, on which a model finds its parameters, labels and surveys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from ddecrab.errors import InputError
from ddecrab.models.catalogue import Entry, model_settings
from ddecrab.models.delay.model import DelayOnStock
from ddecrab.models.production.yearly import Logistic
from ddecrab.settings import Settings, parse
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import AreaStock
from ddecrab.stocks.formats.loose.areas import area_names
from ddecrab.stocks.index import stock_of
from ddecrab.stocks.species import SpeciesStock

NAME = "No stock"


class Facts(Settings):
    """What a stock would have told. Without one, these stand among the settings."""

    weight_kg: PositiveFloat = 1.0  # of a fishable crab, in a model that counts them
    areas: tuple[str, ...] = Field(default=(), max_length=20)  # by default, those of any movement


class StandIn(NamedTuple):
    stock: Stock
    config: dict[str, Any]  # less the `Facts`


def stand_in(
    entry: Entry, preset: str, config: Mapping[str, Any], source: str, survey_years: np.ndarray
) -> StandIn:
    """Return a stock of 1 kt that runs from year 1 to the last of ``survey_years``."""
    kind = entry.model_class
    if not issubclass(kind, DelayOnStock | Logistic):
        raise InputError(f"The model {entry.name} takes its biology from a stock. Name one.")
    rest = {key: value for key, value in config.items() if key not in Facts.model_fields}
    facts = parse(Facts, {key: config[key] for key in config if key not in rest}, source)
    settings = model_settings(entry, _stock({}), preset, rest, source)

    indices = pd.DataFrame(kind.surveys_of(settings), columns=["series", "measures", "unit"])
    indices = indices.merge(pd.DataFrame({"year": survey_years}), how="cross")
    when = settings.census if issubclass(kind, DelayOnStock) else 0.0
    tables = {
        "indices": indices.assign(
            time=indices["year"] + when, value=indices["year"], timing="before"
        ),
        "landings": {"time": [1.5], "year": [1], "weight_kt": [0.0]},
        "weights": {"time": [1.0], "weight_kg": [facts.weight_kg]},
    }
    areas = list(area_names(facts.areas or kind.areas_in(settings)).values())
    if species := kind.species_in(settings):
        if areas:
            raise InputError(f"In {source}: a model of several species has one area.")
        return StandIn(_of_species(tables, species, kind.fisheries_in(settings)), rest)
    if len(areas) < 2:
        return StandIn(_stock(tables), rest)
    if not kind.links_areas:
        raise InputError(f"In {source}: only the model ecosystem links areas. Leave out areas.")
    linked = AreaStock.of(NAME, {area: _stock(tables) for area in areas}, stand_in=True)
    return StandIn(linked, rest)


def _of_species(tables: Mapping[str, Any], names: list[str], fisheries: Mapping[str, str]) -> Stock:
    """An index whose name does not start with a species is of the first."""
    rows = tables["indices"]
    owner, _, series = np.array([name.partition(":") for name in rows["series"]]).T
    is_named = np.isin(owner, names) & (series != "")
    owner, series = np.where(is_named, owner, names[0]), np.where(is_named, series, rows["series"])
    stocks = {}
    for name in names:
        stock = _stock({**tables, "indices": rows.assign(series=series)[owner == name]})
        labels = pd.DataFrame(
            {"fishery": [x for x in fisheries if fisheries[x] == name]}, dtype=str
        )
        landings = stock.tables["landings"].merge(labels, how="cross")
        facts = {"capacity_kt": 1.0} if len(labels) else {}
        stocks[name] = IndexStock(name, {**stock.tables, "landings": landings}, facts)
    return SpeciesStock.of(NAME, stocks, stand_in=True)


def _stock(tables: Mapping[str, Any]) -> IndexStock:
    return stock_of(NAME, tables, capacity_kt=1.0, stand_in=True)
