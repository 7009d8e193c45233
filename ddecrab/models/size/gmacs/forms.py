"""The name ebs-gmacs stands for either of two sets of parameters."""

from typing import Any

from ddecrab.models.base import Model
from ddecrab.models.size.gmacs.model import Gmacs
from ddecrab.models.size.gmacs.settings import GmacsSettings, completed
from ddecrab.models.size.gmacs.snow.model import SnowCrab


class EitherGmacs:
    """Makes the general model if there is a ``[structure]``, and else that of snow crab in 2.01."""

    stock_type, settings_type, engines = Gmacs.stock_type, GmacsSettings, Gmacs.engines

    def __new__(cls, stock: Any, settings: GmacsSettings, engine: str | None = None) -> Model:  # type: ignore[misc]
        return (Gmacs if completed(settings, stock).structure else SnowCrab)(
            stock, settings, engine
        )
