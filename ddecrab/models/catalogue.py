"""The models by name, and their presets: TOML files under ``presets/<model>/``."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from ddecrab.errors import InputError, require_choice
from ddecrab.models.base import Model
from ddecrab.settings import layered, parse, read_toml
from ddecrab.stocks import STAGES, IndexStock, Stock

_PRESETS = Path(__file__).parent / "presets"
# Each is imported on first use.
_MODELS = {
    "six-stage": "six_stage:SixStage",
    "logistic": "logistic:Logistic",
    "logistic-dde": "logistic_dde:LogisticDelay",
    "ebs-two-sex": "two_sex:TwoSex",
    "ebs-gmacs": "gmacs:Gmacs",
    "ebs-research": "research:Research",
    "ebs-state-space": "state_space:StateSpace",
}


def model_type(name: str) -> type[Model]:
    """Return the class of the model with this name."""
    require_choice("model", name, _MODELS)
    module, attribute = _MODELS[name].split(":")
    return getattr(import_module(f"ddecrab.models.{module}"), attribute)


def default_model(stock: Stock) -> str:
    """Return the model that the stock names, or else the fullest one that its data can feed."""
    if "model" in stock.facts:
        return str(stock.facts["model"])
    if not isinstance(stock, IndexStock):
        return "ebs-two-sex"
    return "six-stage" if stock.tables["indices"]["measures"].isin(STAGES).any() else "logistic"


def preset_table(model: str, preset: str, area: str = "") -> dict[str, Any]:
    """Return a preset's settings, over those that it ``extends``, with its ``[area.<name>]``."""
    require_choice(
        f"{model} preset", preset, sorted(f.stem for f in (_PRESETS / model).glob("*.toml"))
    )
    table = read_toml(_PRESETS / model / f"{preset}.toml")
    base = preset_table(model, table.pop("extends"), area) if "extends" in table else {}
    for_area = table.pop("area", {}).get(area, {})
    return layered(base, table, for_area)


def build_model(
    name: str,
    stock: Stock,
    preset: str = "default",
    config: Mapping[str, Any] | None = None,
    engine: str | None = None,
    source: str = "the settings",
) -> Model:
    """Prepare a model from its preset, then the stock's own settings, then ``config``.

    The tables ``[sampler]`` and ``[optimizer]`` belong to inference, and are passed over.
    """
    kind = model_type(name)
    if not isinstance(stock, kind.stock_type):
        raise InputError(
            f"The model {name} needs {kind.stock_type.kind} data, but {stock.name} holds "
            f"{stock.kind} data. Choose another --model."
        )
    if engine is not None:
        require_choice(f"{name} engine", engine, kind.engines)
    table = settings_table(name, stock, preset, config)
    own = {key: value for key, value in table.items() if key not in ("sampler", "optimizer")}
    return kind(stock, parse(kind.settings_type, own, source), engine)


def settings_table(
    name: str, stock: Stock, preset: str, config: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return all the settings of a fit, those of inference included."""
    for model in stock.settings:
        require_choice("model in the stock's [settings]:", model, _MODELS)
    require_choice("model", name, _MODELS)
    area = stock.facts.get("area", "")
    return layered(preset_table(name, preset, area), stock.settings.get(name, {}), config or {})
