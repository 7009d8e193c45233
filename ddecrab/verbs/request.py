"""From the arguments that the verbs share to a prepared model."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ddecrab.advice.status import names_of
from ddecrab.errors import InputError, require_choice
from ddecrab.inference.methods import InferenceSettings
from ddecrab.models.about import About
from ddecrab.models.base import Model
from ddecrab.models.catalogue import (
    Entry,
    build_model,
    default_model,
    entry_of,
    layered_settings,
    one_species,
    settings_table,
)
from ddecrab.models.loading import chosen_model
from ddecrab.models.outputs import require_distinct
from ddecrab.models.parameters.centres import (
    require_centres_within_bounds,
    require_shares_within_one,
)
from ddecrab.models.parameters.ignored import require_statements_used
from ddecrab.models.parameters.statements import TABLES
from ddecrab.models.unstocked.stand_in import stand_in
from ddecrab.results.fit_file import GivenModel
from ddecrab.runtime.files import PathLike
from ddecrab.settings import parse, read_toml
from ddecrab.stocks import Stock, load_stock
from ddecrab.stocks.areas import SeveralAreas
from ddecrab.stocks.species import SpeciesStock

Config = PathLike | Mapping[str, Any] | None


@dataclass(frozen=True)
class Request:
    stock: Stock
    entry: Entry
    preset: str
    config: dict[str, Any]
    source: str  # where the settings came from, for messages

    @classmethod
    def of(
        cls,
        stock: PathLike | Stock,
        area: str | None,
        model: GivenModel,
        preset: str,
        config: Config,
        species: str | None = None,
    ) -> Self:
        choice = chosen_model(model)
        try:
            loaded = load_stock(stock, area)
        except SeveralAreas:
            if not choice or not entry_of(choice).model_class.links_areas:
                raise
            loaded = load_stock(stock, "all")
        table, source = read_config(config)
        table |= {} if species is None else {"species": species}
        if isinstance(loaded, SpeciesStock) and not choice:
            if "predators" in table.keys() | loaded.settings.get("ecosystem", {}).keys():
                choice = "ecosystem"
            else:
                loaded = one_species(loaded, str(table["species"]) if "species" in table else None)
        entry = entry_of(choice or default_model(loaded))
        if entry.name in loaded.settings:
            source = f"{source} or the stock's [settings.{entry.name}]"
        return cls(loaded, entry, preset, table, _with_model(source, entry, config))

    @classmethod
    def without_stock(
        cls, model: GivenModel, preset: str, config: Config, survey_years: np.ndarray
    ) -> Self:
        """Its stock is a stand-in, which runs from year 1 to the last of ``survey_years``."""
        if not (choice := chosen_model(model)):
            raise InputError("Name a model, as in --model six-stage, or else a stock or a fit.")
        entry, (table, source) = entry_of(choice), read_config(config)
        source = _with_model(source, entry, config)
        stock, rest = stand_in(entry, preset, table, source, survey_years)
        return cls(stock, entry, preset, rest, source)

    @property
    def model_name(self) -> str:
        return self.entry.name

    def model(self, engine: str | None = None) -> Model:
        model = build_model(self.entry, self.stock, self.preset, self.config, engine, self.source)
        require_centres_within_bounds(model, self.source)
        require_shares_within_one(model, self.source)
        _warn_of_replaced_priors(self.config, model.about)
        given = self.entry.defaults, self.stock.settings.get(self.model_name, {}), self.config
        require_statements_used(model, layered_settings(*given), self.source)
        model.require_usable()
        require_distinct(names_of(model))
        return model

    def to_fit(self, method: str | None, engine: str | None = None) -> tuple[Model, str]:
        """Return the model as ``method`` fits it, and that method: by default, the model's own."""
        model = self.model(engine)
        method = method or model.methods[0]
        require_choice(f"{self.model_name} method", method, model.methods)
        return model.for_method(method), method

    def inference(self) -> InferenceSettings:
        table = settings_table(self.entry, self.stock, self.preset, self.config)
        own = {key: table[key] for key in InferenceSettings.model_fields if key in table}
        return parse(InferenceSettings, own, self.source)


def read_config(config: Config) -> tuple[dict[str, Any], str]:
    """Return the settings, and where they came from."""
    if config is None or isinstance(config, Mapping):
        return dict(config or {}), "the settings"
    return read_toml(config), str(config)


def _with_model(source: str, entry: Entry, config: Config) -> str:
    if not entry.model_class.is_users:
        return source
    return "the model" if config is None else f"the model or {source}"


def _warn_of_replaced_priors(config: Mapping[str, Any], about: About) -> None:
    priors, parameters = (config.get(table, {}) for table in TABLES)
    text = "parameters.{key} replaces all of priors.{key}, since these are two names for one table."
    for key in sorted(priors.keys() & parameters.keys()):
        if isinstance(parameters[key], Mapping) and parameters[key].get("dist"):
            about.warn("replaced_prior", text, key=key)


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
