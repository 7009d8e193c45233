"""The models by name, and their settings: a preset, then the stock's own, then the user's."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from ddecrab.errors import InputError, require_choice
from ddecrab.models.base import Model
from ddecrab.models.parameters.statements import TABLES, ModelSettings, StatementError
from ddecrab.models.published.borrowed import borrowed_warnings
from ddecrab.settings import Settings, layered, parse, read_toml
from ddecrab.stocks import STAGES, IndexStock, Stock
from ddecrab.stocks.areas import AreaStock, areas_of
from ddecrab.stocks.species import SpeciesStock, matching

OWN = "own"  # what results and a stock's [settings] call a user's own model
REFITTED = "logistic"  # what a trial of rules refits, unless it is told another
_PRESETS = Path(__file__).parent / "published" / "presets"
# Each is imported on first use.
_OURS = {
    "six-stage": "delay.six_stage.model:SixStage",
    "ecosystem": "delay.ecosystem.model:Ecosystem",
    "logistic": "production.scores:ScoredLogistic",
    "logistic-dde": "delay.logistic:LogisticDelay",
    "ebs-two-sex": "size.two_sex.model:TwoSex",
    "ebs-gmacs": "size.gmacs.snow.model:SnowCrab",
    "ebs-research": "size.research.model:Research",
    "ebs-state-space": "size.state_space.model:StateSpace",
}


@dataclass(frozen=True)
class Entry:
    """A model as users name it."""

    name: str
    model_class: type[Model]
    build: Callable[[Stock, Settings, str | None], Model]
    defaults: Mapping[str, Any] = field(default_factory=dict)  # settings, laid over its preset


class HasEntry(Protocol):
    """A user's `DelayModel`."""

    @property
    def entry(self) -> Entry: ...


Choice = str | Entry | HasEntry
ADDED: dict[str, Entry] = {}  # models from outside ddecrab


def add_model(name: str, model_class: type[Model], defaults: Mapping[str, Any] = {}) -> None:
    """Let every verb in this process take ``model=name``."""
    if name in (*_OURS, OWN):
        raise InputError(f"The name {name} is taken. Give your model another.")
    if not issubclass(model_class.settings_type, ModelSettings):
        raise InputError(f"The settings_type of {name} must subclass ModelSettings.")
    ADDED[name] = Entry(name, model_class, model_class.built, defaults)


def model_names() -> list[str]:
    return [*_OURS, *ADDED]


def entry_of(model: Choice) -> Entry:
    if not isinstance(model, str):
        return model if isinstance(model, Entry) else model.entry
    require_choice("model", model, model_names())
    return ADDED.get(model) or _imported(model, _OURS[model])


def fitted_entry(name: str, model: Model) -> Entry:
    """Return the entry of a fit that can run."""
    return entry_of(cast(HasEntry, model.maker) if model.is_users else name)


def stored_entry(name: str) -> Entry:
    """Return what opens a stored fit. That of a user's model has no equations."""
    return _imported(OWN, "delay.own.model:OwnDelay") if name == OWN else entry_of(name)


def _imported(name: str, place: str) -> Entry:
    module, attribute = place.split(":")
    model_class = getattr(import_module(f"ddecrab.models.{module}"), attribute)
    return Entry(name, model_class, model_class.built)


def default_model(stock: Stock) -> str:
    """Return the model that the stock names, or else the fullest one that its data can feed."""
    if "model" in stock.facts:
        return str(stock.facts["model"])
    if not isinstance(stock, IndexStock):
        return "ecosystem" if isinstance(stock, AreaStock) else "ebs-two-sex"
    return "six-stage" if stock.tables["indices"]["measures"].isin(STAGES).any() else "logistic"


def build_model(
    name: Choice,
    stock: Stock,
    preset: str = "default",
    config: Mapping[str, Any] | None = None,
    engine: str | None = None,
    source: str = "the settings",
) -> Model:
    """Prepare a model. The tables ``[sampler]`` and ``[optimizer]`` belong to inference."""
    entry = entry_of(name)
    kind = entry.model_class
    if isinstance(stock, AreaStock) and kind.stock_type is IndexStock and not kind.links_areas:
        raise InputError(
            f"{stock.name} holds the areas {', '.join(stock.areas)}, and only the model ecosystem "
            "links areas. Choose one with --area."
        )
    is_by_species = isinstance(stock, SpeciesStock) and kind.stock_type is IndexStock
    if not is_by_species and not isinstance(next(iter(areas_of(stock).values())), kind.stock_type):
        raise InputError(
            f"The model {entry.name} needs {kind.stock_type.kind} data, but {stock.name} holds "
            f"{stock.kind} data. Choose another --model."
        )
    if engine is not None:
        require_choice(f"{entry.name} engine", engine, kind.engines)
    settings = model_settings(entry, stock, preset, config, source)
    stock = stock_for(kind, settings, stock)
    try:
        kind.require_feasible(stock, settings)
        model = entry.build(stock, settings, engine)
    except StatementError as error:
        raise InputError(f"In {source}: {error}") from None
    # Only here is it known which settings came from the user, and which from the preset.
    given = [stock.settings.get(entry.name, {}), config or {}]
    model.about.borrowed = borrowed_warnings(entry.name, model, given)
    return model


def model_settings(
    entry: Entry, stock: Stock, preset: str, config: Mapping[str, Any] | None, source: str
) -> Any:
    """Return the settings of a fit, less those of inference."""
    table = settings_table(entry, stock, preset, config)
    own = {key: value for key, value in table.items() if key not in ("sampler", "optimizer")}
    return parse(entry.model_class.settings_type, own, source)


def stock_for(kind: type[Model], settings: Any, stock: Stock) -> Stock:
    """Return the data that the model takes: those of all its species, or of the one chosen."""
    names, chosen = kind.species_in(settings, stock), getattr(settings, "species", None)
    if isinstance(stock, SpeciesStock):
        if not names:
            return one_species(stock, chosen)
        stock.require_known(names)
    elif len(names) == 1 and isinstance(stock, IndexStock):
        facts = {key: x for key, x in stock.facts.items() if key == "capacity_kt"}
        alone = SpeciesStock.of(stock.name, {names[0]: replace(stock, facts=facts)}, **stock.facts)
        return replace(alone, settings=stock.settings)
    elif names:
        raise InputError(
            f"The model has the species {', '.join(names)}, but '{stock.name}' does not tell "
            "several apart in one area. Give its tables a column 'species'. If only one has data, "
            'also write kind = "species" in stock.toml.'
        )
    elif chosen and not matching(chosen, [stock.name]):
        raise InputError(
            f"'{stock.name}' is of one species, so there is none to choose. Leave out '{chosen}'."
        )
    return stock


def one_species(stock: SpeciesStock, chosen: str | None) -> IndexStock:
    if chosen is None and len(stock.species) > 1:
        raise InputError(
            f"'{stock.name}' holds the species {', '.join(stock.species)}, and this model is of "
            "one. Choose it with --species, or give a model of several: your own, or ecosystem "
            "with [[predators]]."
        )
    return stock.alone(chosen or next(iter(stock.species)))


def settings_table(
    entry: Entry, stock: Stock, preset: str, config: Mapping[str, Any] | None
) -> dict[str, Any]:
    """Return all the settings of a fit, those of inference included."""
    for name in stock.settings:
        require_choice("model in the stock's [settings]:", name, [*model_names(), OWN])
    if entry.name in ADDED:
        require_choice(f"{entry.name} preset", preset, ["default"])
        first = {}
    else:
        first = preset_table(entry.name, preset, stock.facts.get("area", ""))
    return layered_settings(first, entry.defaults, stock.settings.get(entry.name, {}), config or {})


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
