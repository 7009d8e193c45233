"""From the arguments that the verbs share to a prepared model."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from ddecrab.errors import InputError
from ddecrab.inference.methods import InferenceSettings
from ddecrab.models.base import Model
from ddecrab.models.catalogue import (
    OWN,
    build_model,
    default_model,
    layered_settings,
    name_of,
    settings_table,
)
from ddecrab.models.delay.model import SolvedModel
from ddecrab.models.loading import chosen_model
from ddecrab.models.parameters.centres import (
    require_centres_within_bounds,
    require_shares_within_one,
)
from ddecrab.models.parameters.ignored import require_statements_used
from ddecrab.models.parameters.statements import TABLES
from ddecrab.runtime.files import PathLike
from ddecrab.settings import parse, read_toml
from ddecrab.stocks import Stock, load_stock
from ddecrab.stocks.areas import SeveralAreas

Config = PathLike | Mapping[str, Any] | None


@dataclass(frozen=True)
class Request:
    stock: Stock
    kind: Any  # the name of one of our models, or a user's own
    preset: str
    config: dict[str, Any]
    source: str  # where the settings came from, for messages

    @classmethod
    def of(
        cls,
        stock: PathLike | Stock,
        area: str | None,
        model: Any,
        preset: str,
        config: Config,
    ) -> Self:
        model = chosen_model(model)
        try:
            loaded = load_stock(stock, area)
        except SeveralAreas:
            if model != "ecosystem":
                raise
            loaded = load_stock(stock, "all")
        if config is None or isinstance(config, Mapping):
            table, source = dict(config or {}), "the settings"
        else:
            table, source = read_toml(config), str(config)
        kind = model or default_model(loaded)
        if (name := name_of(kind)) in loaded.settings:
            source = f"{source} or the stock's [settings.{name}]"
        if name == OWN and not isinstance(kind, str):
            source = "the model" if config is None else f"the model or {source}"
        return cls(loaded, kind, preset, table, source)

    @property
    def model_name(self) -> str:
        return name_of(self.kind)

    def model(self, engine: str | None = None) -> Model:
        model = build_model(self.kind, self.stock, self.preset, self.config, engine, self.source)
        require_centres_within_bounds(model, self.source)
        require_shares_within_one(model, self.source)
        model.about.warnings += tuple(_replaced_priors(self.config))
        written = getattr(self.kind, "defaults", {})
        own = layered_settings(written, self.stock.settings.get(self.model_name, {}), self.config)
        model.about.warnings += tuple(require_statements_used(model, own, self.source))
        if isinstance(model, SolvedModel):
            given = model.settings.outline.forcing if self.model_name == OWN else ()
            model.timetable.require_forcing_within_run(model.layout.forcing, list(given))
        return model

    def inference(self) -> InferenceSettings:
        table = settings_table(self.kind, self.stock, self.preset, self.config)
        own = {key: table[key] for key in InferenceSettings.model_fields if key in table}
        return parse(InferenceSettings, own, self.source)


def _replaced_priors(config: Mapping[str, Any]) -> list[str]:
    priors, parameters = (config.get(table, {}) for table in TABLES)
    return [
        f"parameters.{key} replaces all of priors.{key}, since these are two names for one table."
        for key in sorted(priors.keys() & parameters.keys())
        if isinstance(parameters[key], Mapping) and parameters[key].get("dist")
    ]


def require_count(name: str, value: Any, least: int, most: int) -> int:
    """Return ``value`` if it is a whole number in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def require_seed(seed: Any) -> int:
    return require_count("The seed", seed, 0, 2**63 - 1)
