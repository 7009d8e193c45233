"""The yearly model has one density, in whichever variables suit the method."""

from typing import Any

from ddecrab.models.base import Model
from ddecrab.models.production.scores import IntegratedLogistic, ScoredLogistic
from ddecrab.models.production.yearly import Logistic, LogisticSettings


class EitherLogistic:
    """Samplers move scores. Laplace's approximation integrates over biomass itself."""

    stock_type, settings_type, engines = Logistic.stock_type, LogisticSettings, Logistic.engines

    def __new__(cls, stock: Any, settings: LogisticSettings, engine: str | None = None) -> Model:  # type: ignore[misc]
        form = IntegratedLogistic if settings.random_biomass else ScoredLogistic
        return form(stock, settings, engine)
