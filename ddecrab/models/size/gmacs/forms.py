"""The name ebs-gmacs stands for one model, under either of two sets of parameters."""

from dataclasses import replace
from typing import Any

from ddecrab.models.base import Model
from ddecrab.models.size.gmacs.model import Gmacs
from ddecrab.models.size.gmacs.settings import GmacsSettings, completed
from ddecrab.models.size.gmacs.snow.model import SnowCrab
from ddecrab.stocks.formats.admb.gmacs_run.units import (
    PLAUSIBLE_KT,
    converted,
    implied_units,
    largest_biomass,
)
from ddecrab.stocks.size import SizeStock


class EitherGmacs:
    """Takes the parameters of a ``[structure]`` if there is one, and else those for snow crab."""

    stock_type, settings_type, engines = Gmacs.stock_type, GmacsSettings, Gmacs.engines

    def __new__(cls, stock: Any, settings: GmacsSettings, engine: str | None = None) -> Model:  # type: ignore[misc]
        if completed(settings, stock).structure:
            return Gmacs(stock, settings, engine)
        return SnowCrab(_in_kilotonnes(stock), settings, engine)


def _in_kilotonnes(stock: SizeStock) -> SizeStock:
    """The settings for snow crab need a unit, and its files are known to be in kt."""
    tables = dict(stock.tables)
    if (
        not tables["weights"]["biomass_per_unit"].max() > 0
        or largest_biomass(tables) > PLAUSIBLE_KT[1]
    ):
        return stock
    warning = "The files state no units. Biomass is taken to be in kt, as it is for snow crab."
    tables = converted(tables, implied_units("kt", tables))
    return replace(stock, tables=tables, warnings=(*stock.warnings, warning))
