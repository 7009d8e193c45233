"""The models by name, and their settings: a preset, then the stock's own, then the user's."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, require_choice
from ddecrab.models.base import Model
from ddecrab.models.parameters.statements import TABLES, StatementError
from ddecrab.models.published.borrowed import borrowed_warnings
from ddecrab.settings import layered, parse, read_toml
from ddecrab.stocks import STAGES, IndexStock, Stock
from ddecrab.stocks.areas import AreaStock, areas_of

OWN = "own"  # what results and a stock's [settings] call a user's own model
_PRESETS = Path(__file__).parent / "published" / "presets"
# Each is imported on first use.
_MODELS = {
    "six-stage": "delay.six_stage.model:SixStage",
    "ecosystem": "delay.ecosystem.model:Ecosystem",
    "logistic": "production.forms:EitherLogistic",
    "logistic-dde": "delay.logistic:LogisticDelay",
    "ebs-two-sex": "size.two_sex.model:TwoSex",
    "ebs-gmacs": "size.gmacs.forms:EitherGmacs",
    "ebs-research": "size.research.model:Research",
    "ebs-state-space": "size.state_space.model:StateSpace",
}
MODEL_NAMES = tuple(_MODELS)


def model_type(model: Any) -> Any:
    """Return the class of the model with this name. A user's own model serves as its class."""
    if not isinstance(model, str):
        return model
    require_choice("model", model, _MODELS)
    module, attribute = _MODELS[model].split(":")
    return getattr(import_module(f"ddecrab.models.{module}"), attribute)


def name_of(model: Any) -> str:
    return model if isinstance(model, str) else OWN


def default_model(stock: Stock) -> str:
    """Return the model that the stock names, or else the fullest one that its data can feed."""
    if "model" in stock.facts:
        return str(stock.facts["model"])
    if not isinstance(stock, IndexStock):
        return "ecosystem" if isinstance(stock, AreaStock) else "ebs-two-sex"
    return "six-stage" if stock.tables["indices"]["measures"].isin(STAGES).any() else "logistic"


def build_model(
    name: Any,
    stock: Stock,
    preset: str = "default",
    config: Mapping[str, Any] | None = None,
    engine: str | None = None,
    source: str = "the settings",
) -> Model:
    """Prepare a model. The tables ``[sampler]`` and ``[optimizer]`` belong to inference."""
    kind = model_type(name)
    if isinstance(stock, AreaStock) and kind.stock_type is IndexStock and name != "ecosystem":
        raise InputError(
            f"{stock.name} holds the areas {', '.join(stock.areas)}, and only the model ecosystem "
            "links areas. Choose one with --area."
        )
    if not isinstance(next(iter(areas_of(stock).values())), kind.stock_type):
        raise InputError(
            f"The model {name_of(name)} needs {kind.stock_type.kind} data, but {stock.name} holds "
            f"{stock.kind} data. Choose another --model."
        )
    if engine is not None:
        require_choice(f"{name_of(name)} engine", engine, kind.engines)
    table = settings_table(name, stock, preset, config)
    own = {key: value for key, value in table.items() if key not in ("sampler", "optimizer")}
    try:
        model = kind(stock, parse(kind.settings_type, own, source), engine)
    except StatementError as error:
        raise InputError(f"In {source}: {error}") from None
    # Only here is it known which settings came from the user, and which from the preset.
    given = [stock.settings.get(name_of(name), {}), config or {}]
    model.about.borrowed = borrowed_warnings(name_of(name), model, given)
    return model


def settings_table(
    model: Any, stock: Stock, preset: str, config: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return all the settings of a fit, those of inference included."""
    for name in stock.settings:
        require_choice("model in the stock's [settings]:", name, [*_MODELS, OWN])
    name, written = name_of(model), getattr(model_type(model), "defaults", {})
    first = preset_table(name, preset, stock.facts.get("area", ""))
    return layered_settings(first, written, stock.settings.get(name, {}), config or {})


def preset_table(model: str, preset: str, area: str = "") -> dict[str, Any]:
    """Return a preset's settings, over those that it ``extends``, with its ``[area.<name>]``."""
    require_choice(
        f"{model} preset", preset, sorted(f.stem for f in (_PRESETS / model).glob("*.toml"))
    )
    table = read_toml(_PRESETS / model / f"{preset}.toml")
    base = preset_table(model, table.pop("extends"), area) if "extends" in table else {}
    for_area = table.pop("area", {}).get(area, {})
    return layered_settings(base, table, for_area)


def layered_settings(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Merge settings. A prior or a value replaces a parameter's entry, and the rest amends it."""
    merged = layered(*({k: v for k, v in own.items() if k not in TABLES} for own in layers))
    entries: dict[str, tuple[str, Any]] = {}
    for table, given in ((table, layer.get(table, {})) for layer in layers for table in TABLES):
        if not isinstance(given, Mapping):
            raise InputError(f"In the settings, {table} must be a table, headed [{table}].")
        for key, entry in given.items():
            below = entries.get(key, ("", {}))[1]
            if isinstance(entry, Mapping) and not entry.get("dist"):
                below = below if isinstance(below, Mapping) else {"start": below, "fixed": True}
                if below.get("relative") and {"lower", "upper"} & set(entry):
                    raise InputError(
                        f"The prior of {key} is relative, so its bounds are multiples too. To "
                        f"change them, give the whole prior in {table}.{key}."
                    )
                entry = {**below, **entry}
            entries[key] = (table, entry)
    for key, (table, entry) in entries.items():
        merged.setdefault(table, {})[key] = entry
    return merged
