"""Snow crab as in GMACS 2.01: the general model, under that version's parameters and penalties."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.base import Model
from ddecrab.models.outputs import Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Phase
from ddecrab.models.size.dynamics import Outlook
from ddecrab.models.size.gmacs.model import Gmacs
from ddecrab.models.size.gmacs.moves import cohort_moves
from ddecrab.models.size.gmacs.samples import key
from ddecrab.models.size.gmacs.settings import completed
from ddecrab.models.size.gmacs.snow.fleets import Fleets
from ddecrab.models.size.gmacs.snow.penalties import penalties, prior_density
from ddecrab.models.size.gmacs.snow.preparation import Plan, lay_out, make_plan
from ddecrab.models.size.gmacs.snow.scope import require_in_scope
from ddecrab.models.size.grid import MATURE
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.penalties import masked_mean
from ddecrab.models.size.seasons import SeasonalRates
from ddecrab.stocks.formats.admb.gmacs_run.units import (
    PLAUSIBLE_KT,
    converted,
    implied_units,
    largest_biomass,
)
from ddecrab.stocks.size import SizeStock

_FISHED_SEASON = np.array([0.0, 1.0, 0.0])[:, None, None]


class SnowCrab(Gmacs):
    """Immature and mature crab of each sex, a directed fishery, bycatch fleets and surveys."""

    title = "Bering Sea snow crab, GMACS structure"
    prior_terms = frozenset(
        {"recruitment", "sex_ratio", "m_offsets", "terminal_moult_smooth", "selectivity_smooth"}
        | {"initial_smooth", "initial_shrinkage", "priors"}
    )
    most_projected_f = SizeModel.most_projected_f
    plan: Plan

    @classmethod
    def built(cls, stock: Any, settings: Any, engine: str | None = None) -> Model:
        """Take the parameters of a ``[structure]`` if there is one, or else snow crab's."""
        if completed(settings, stock).structure:
            return Gmacs(stock, settings, engine)
        return cls(_in_kilotonnes(stock), settings, engine)

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:  # type: ignore[override]
        return [typical]

    def approaches(self) -> list[list[Phase]]:  # type: ignore[override]
        return [[]]

    def published(self) -> None:  # type: ignore[override]
        return None

    def listed(self, params: Params) -> Params:
        """The order is that of ``translation.rows``."""
        settings, none = self.settings, np.zeros(0)
        curves = jnp.log(jnp.stack([params["size_50_mm"], params["width_mm"]]))
        log_mean = -math.log(len(self.layout.sexes))  # log_recruits is that of both sexes
        deaths = (params.get(name, none) for name in ("m", "immature_m_offset", "m_offset"))
        return params | {
            "recruitment": jnp.array(
                [log_mean, settings.recruit_size_mm, settings.recruit_scale_mm, 0, 0, 0, 0]
            ),
            "recruit_deviation": params["log_recruits"],
            "growth": jnp.concatenate([params[f"growth_{name}"] for name in ("a", "b", "scale")]),
            "m": jnp.concatenate(list(deaths)),
            "log_selectivity": jnp.append(curves[:, :-1], params.get("log_selectivity", none)),
            "log_retention": curves[:, -1],
            "log_extra_cv": jnp.full(len(params["q"]), -jnp.inf),
        }

    def fishing_mortality(self, params: Params) -> Array:
        return self._by_year_and_usual(params)[0][:, None] * _FISHED_SEASON

    def usual_f(self, params: Params, F: Array) -> Array:
        """Bycatch is averaged by sex. The directed fishery takes females at its usual rate."""
        bycatch = jnp.tensordot(self.frame.averaging.bycatch, F, 1)
        return bycatch.at[:, 0].set(self._by_year_and_usual(params)[1][0]) * _FISHED_SEASON

    def _by_year_and_usual(self, params: Params) -> tuple[Array, Array]:
        """Return F [year, fleet, sex], and each sex's usual F per unit of male F."""
        fishing = self.data.penalised.fishing
        log_f = params["log_f"][self.data.penalised.f_element]
        both = fishing.has_own_f * fishing.has_own_f[:, :1]
        usual = masked_mean(log_f - log_f[:, :1], both)
        log_f = jnp.where(fishing.has_own_f, log_f, log_f[:, :1] + usual[..., None])
        F = jnp.moveaxis(fishing.is_open * jnp.exp(log_f), -1, 0)
        return F, jnp.exp(usual) * fishing.is_open.max(axis=-1)

    def terms_without_data(self, params: Params, rates: SeasonalRates) -> dict[str, Array]:
        own = penalties(self, params, rates.recruits.sum(axis=-1))
        return {"growth": jnp.zeros(()), "priors": prior_density(self, params)} | own

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        """*Traced.* Tier 4 takes the M of ordinary years, if there are any."""
        if self.settings.m_offset_years == "all":
            return outlook.average_year.natural_mortality[0, MATURE, 0]
        return super().proxy_mortality(params, outlook)

    @property
    def proxy_mortality_label(self) -> str:
        if self.settings.m_offset_years == "all":
            return super(Gmacs, self).proxy_mortality_label
        return "mature male M in the years without an offset"

    def reported(self, params: Params) -> Params:
        return params

    def moves(self) -> list[Callable[[Params], Params]]:  # type: ignore[override]
        return cohort_moves(len(self.layout.sexes), int(self.frame.advice_row))

    def prepare(self) -> None:  # type: ignore[override]
        require_in_scope(self.whole)
        self.settings = completed(self.settings, self.stock)
        self.plan = plan = make_plan(self.whole, self.settings)
        design, own, warnings = lay_out(self.stock, self.whole, self.settings, plan)
        self.data, self.observed, self.layout = design.data, design.observed, design.layout
        self.finish(own, _curve_quantities(plan.fleets, self.frame.sizes_mm), warnings=warnings)


def _curve_quantities(fleets: Fleets, sizes_mm: np.ndarray) -> dict[str, Quantity]:
    axes = {"size": sizes_mm}
    quantities = {"retention": Quantity("Retention", "", axes, "Fishery selectivity")}
    for fleet, sex in ((fleet, sex) for fleet in fleets.names for sex in fleets.sexes):
        figure = "Fishery selectivity" if fleet in fleets.fisheries else "Survey selectivity"
        figure = f"Gear studies, {sex}s" if fleet in fleets.studies else figure
        label = f"{fleet.replace('_', ' ')}, {sex}s"
        quantities[key("selectivity", fleet, sex)] = Quantity(label, "", axes, figure)
    return quantities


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
