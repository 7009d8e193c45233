"""What a model takes from the stock that its presets were made for, when it fits another."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from ddecrab.messages import Message, warning
from ddecrab.models.base import Model
from ddecrab.models.parameters.statements import TABLES
from ddecrab.stocks.areas import areas_of
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.loose.areas import AUTHORS_AREAS
from ddecrab.stocks.size import SizeStock

if TYPE_CHECKING:  # each model is imported on first use
    from ddecrab.models.size.gmacs.settings import GmacsSettings
    from ddecrab.models.size.gmacs.snow.model import SnowCrab
    from ddecrab.models.size.research.model import Research
    from ddecrab.models.size.state_space.model import StateSpace
    from ddecrab.models.size.two_sex.model import TwoSex

# The years of the largest landings of Bering Sea snow crab, largest first. They mark its data in
# any file and unit, whatever the stock is called and however many years have been added.
_BERING_PEAK_YEARS = [1990, 1991, 1997, 1992, 1998]


@dataclass(frozen=True)
class UserSettings:
    """The settings that the user wrote, in the stock or in a config."""

    model: Model
    layers: Sequence[Mapping[str, Any]]

    def has(self, setting: str) -> bool:
        """Tell whether a setting such as ``growth.male.slope`` is among them."""

        def inside(table: Any, key: str) -> Any:
            return table.get(key) if isinstance(table, Mapping) else None

        return any(reduce(inside, setting.split("."), own) is not None for own in self.layers)

    def states(self, parameter: str, element: str = "") -> bool:
        """Tell whether a parameter has a prior or a value. A start or a bound is neither."""
        tables = [layer.get(table, {}) for layer in self.layers for table in TABLES]

        def is_stated(key: str) -> bool:
            entries = [table[key] for table in tables if key in table]
            return any(
                not isinstance(x, Mapping) or x.get("dist") or (x.get("fixed") and "start" in x)
                for x in entries
            )

        if is_stated(parameter):
            return True
        if element:
            return is_stated(f"{parameter}[{element}]")
        keys = {key for table in tables for key in table if key.startswith(f"{parameter}[")}
        return sum(map(is_stated, keys)) >= np.size(self.model.parameters[parameter].start)

    def lacking(self, what: str, *settings: str) -> Iterator[str]:
        """Yield "growth (a = 1, b = 2)" with those of these settings that the user left out."""
        values = [
            f"{name} = {_shown(reduce(getattr, name.split('.'), self.model.settings))}"
            for name in settings
            if not self.has(name)
        ]
        if values:
            yield f"{what} ({', '.join(values)})"


def borrowed_warnings(
    name: str, model: Model, layers: Sequence[Mapping[str, Any]]
) -> tuple[Message, ...]:
    """List the biology that came from a preset, and not from the user's own ``layers``."""
    given = UserSettings(model, layers)
    if name in _SIZE_MODELS and not _is_bering_snow_crab(model.stock):
        source, items = "Bering Sea snow crab", list(_SIZE_MODELS[name](model, given))
        stake = "Biomass and the OFL rest on these values."
    elif name in _STAGE_MODELS and not _is_scotian(model.stock):
        source, items = "Scotian Shelf snow crab", list(_STAGE_MODELS[name](model, given))
        if name == "ecosystem" and model.settings.crowding == "root":
            source = "other crab stocks"
        stake = "The footprint and projections rest on these values."
    else:
        return ()
    if not items:
        return ()
    text = (
        "This fit borrows biology from {source}: {items}. {stake} Give your stock's own in "
        "--config, or repeat there any that you accept."
    )
    return (warning("borrowed_biology", text, source=source, items="; ".join(items), stake=stake),)


def _is_bering_snow_crab(stock: SizeStock) -> bool:
    landed = stock.rows("catches", type="retained").groupby(["unit", "year"])["value"].sum()
    for _, own in landed.groupby("unit"):
        if own.droplevel("unit").nlargest(5).index.tolist() == _BERING_PEAK_YEARS:
            return True
    return False


def _is_scotian(stock: Stock) -> bool:
    return all(own.facts.get("area") in AUTHORS_AREAS for own in areas_of(stock).values())


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    return f"{value:.4g}"


def _state_space(model: StateSpace, given: UserSettings) -> Iterator[str]:
    sex, own = model.settings.sex, model.settings.own
    surveys = ["survey"]
    if own.early_survey and own.early_survey.last_year >= model.years[0]:
        surveys.append("early_survey")
    for survey in surveys:
        words, table = survey.replace("_", " "), f"{sex}.{survey}"
        yield from given.lacking(f"{words} catchability q", f"{table}.catchability")
        sizes = (f"{table}.size_50_mm", f"{table}.size_95_mm")
        yield from given.lacking(f"{words} selectivity", *sizes)
    growth = [f"{sex}.increment_{key}" for key in ("mm", "slope", "scale_mm")]
    yield from given.lacking("growth", *growth)
    if len(model.frame.sizes_mm) < len(model.stock.size_mm):
        yield from given.lacking("the sizes that are modelled", f"{sex}.sizes_mm")


def _two_sex(model: TwoSex, given: UserSettings) -> Iterator[str]:
    sexes, survey = model.layout.sexes, model.settings.survey
    if not all(given.states(f"m_multiplier_{group}") for group in (*sexes, "immature")):
        yield from given.lacking("the prior mean of natural mortality M", "mortality.base")
    growth = [f"growth.{s}.{key}" for s in sexes for key in ("intercept_mm", "slope", "scale_mm")]
    yield from given.lacking("growth", *growth)
    yield from given.lacking("maturity", *(f"maturation.certain_above_mm.{s}" for s in sexes))
    yield from given.lacking("the size of recruits", "recruitment.shape", "recruitment.scale_mm")
    is_fixed = "female" in sexes and survey.female_q is not None and not survey.yearly_q
    if is_fixed and not given.states("survey_q_female"):
        yield from given.lacking("the catchability q of females", "survey.female_q")


def _research(model: Research, given: UserSettings) -> Iterator[str]:
    settings = model.settings
    in_stock = "m_median" in model.stock.facts.get("penalties", {})
    if not (in_stock or given.has("penalties.m_median") or given.states("log_mean_m")):
        medians = _shown(tuple(model.data.penalties["m_median"]))
        yield f"the prior of natural mortality M (penalties.m_median = {medians})"
    if settings.advice.tier == 4 and settings.advice.tier4_m:
        yield from given.lacking("the M that sets F_MSY", "advice.tier4_m")
    yield from given.lacking("the share of M before the fishery", "share_before_fishery")
    if any(model.years[0] < year <= model.last_year for year in settings.retention_changes):
        yield from given.lacking("the years in which retention changed", "retention_changes")


def _snow_crab(model: SnowCrab, given: UserSettings) -> Iterator[str]:
    settings, stock, sexes = model.settings, model.stock, model.layout.sexes
    if cast("GmacsSettings", settings).structure:  # which has no standard values
        return
    rows = stock.tables["priors"]
    in_stock = set(zip(rows["parameter"], rows["element"], strict=True))
    control = stock.facts.get("control", {})
    if not settings.control_files:
        in_stock, control = set(), {}

    def standard(what: str, parameters: Sequence[str], elements: Sequence[str]) -> Iterator[str]:
        values = [
            f'priors."{name}[{element}]" = {_shown(_start(model, name, element))}'
            for name in parameters
            for element in elements
            if (name, element) not in in_stock and not given.states(name, element)
        ]
        if values:
            yield f"{what} ({', '.join(values)})"

    mortality = ["immature_m_offset"] if given.has("m_prior_mean") else ["m", "immature_m_offset"]
    yield from standard("the prior means of natural mortality M", mortality, sexes)
    yield from standard("the priors of growth", ["growth_a", "growth_b", "growth_scale"], sexes)
    yield from standard("the prior mean of the size retained", ["size_50_mm"], ["retention"])
    has_maturity = given.has("terminal_moult") or "terminal_moult" in dict(in_stock)
    if settings.terminal_moult == "estimated" and not has_maturity:
        own = model.parameters["terminal_moult"]
        free = np.array(own.index)[np.asarray(own.free)]
        sizes = [label.split()[1] for label in free if label.startswith("male")]
        if sizes and not given.states("terminal_moult"):
            yield (
                f"maturity, which in males is estimated only from {sizes[0]} to {sizes[-1]} mm "
                '(terminal_moult = "estimated")'
            )
    if "recruit_size_mm" not in control:
        yield from given.lacking("the size of recruits", "recruit_size_mm")
    die_off = settings.m_offset_years
    if "m_offset_years" not in control and np.isin(model.years, die_off).any():
        yield from given.lacking("the years of a die-off", "m_offset_years")


def _start(model: SnowCrab, parameter: str, element: str) -> float:
    """Return the mean of an element's prior, or else its fixed value."""
    own, prior = model.parameters[parameter], model.data.priors.get(parameter)
    return float((prior.centre if prior else own.start)[list(own.index or ()).index(element)])


def _stage_rates(model: Model, given: UserSettings) -> Iterator[str]:
    def median(name: str) -> Any:
        own = model.parameters[name]
        by_stage = np.ravel(own.start)[np.ravel(np.broadcast_to(own.free, own.shape))]
        # A list without the stages that natural_mortality decides could not be given back.
        centres = tuple(by_stage) if np.ptp(by_stage) else float(by_stage[0])
        return model.settings.statement(name).median or centres

    medians = [
        f"priors.{name} = {_shown(median(name))}"
        for name in ("v", "omega", "psi")
        if name in model.priors and not given.states(name)
    ]
    if medians:
        yield f"the prior medians of moulting and mortality ({', '.join(medians)})"


def _six_stage(model: Model, given: UserSettings) -> Iterator[str]:
    yield from _stage_rates(model, given)
    yield from given.lacking("the lags", "moult_lag_years", "birth_lags_years")


def _ecosystem(model: Model, given: UserSettings) -> Iterator[str]:
    yield from _stage_rates(model, given)
    if any(stage.spawns for stage in model.settings.stages):
        yield from given.lacking("the lag of recruitment", "birth_lag_years")


_SIZE_MODELS: dict[str, Callable[..., Iterator[str]]] = {
    "ebs-state-space": _state_space,
    "ebs-two-sex": _two_sex,
    "ebs-research": _research,
    "ebs-gmacs": _snow_crab,
}
_STAGE_MODELS = {"six-stage": _six_stage, "ecosystem": _ecosystem}
