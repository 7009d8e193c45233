"""Snow crab as in GMACS 2.01, with that version's parameters and penalties."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.messages import warning
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.observation.likelihoods import HALF_LOG_2PI, normal
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Phase
from ddecrab.models.size.dynamics import History, Outlook, Population
from ddecrab.models.size.gmacs.biology import LEAST_INCREMENT_MM, LEAST_M
from ddecrab.models.size.gmacs.curves import FLAT
from ddecrab.models.size.gmacs.data import SeasonalData
from ddecrab.models.size.gmacs.model import Gmacs
from ddecrab.models.size.gmacs.search import cohort_moves
from ddecrab.models.size.gmacs.seasonal import SeasonalModel
from ddecrab.models.size.gmacs.settings import GmacsSettings, SnowSettings, completed
from ddecrab.models.size.gmacs.snow.preparation import SnowDesign, SnowProcesses
from ddecrab.models.size.gmacs.snow.scope import require_in_scope
from ddecrab.models.size.grid import MATURE
from ddecrab.models.size.growth import gamma_size_growth
from ddecrab.models.size.outputs import RETENTION
from ddecrab.models.size.penalties import centred, masked_mean, smoothness
from ddecrab.models.size.seasons import SeasonalRates
from ddecrab.models.size.selectivity import logistic, scaled_to_last
from ddecrab.settings import Settings
from ddecrab.stocks.base import Stock
from ddecrab.stocks.formats.admb.gmacs_run.units import (
    PLAUSIBLE_KT,
    converted,
    implied_units,
    largest_biomass,
)
from ddecrab.stocks.size import SizeStock

_FISHED_SEASON = np.array([0.0, 1.0, 0.0])[:, None, None]


class SnowCrab(SeasonalModel):
    """Immature and mature crab of each sex, a directed fishery, bycatch fleets and surveys."""

    title = "Bering Sea snow crab, GMACS structure"
    prior_terms = frozenset(
        {"recruitment", "sex_ratio", "m_offsets", "terminal_moult_smooth", "selectivity_smooth"}
        | {"initial_smooth", "initial_shrinkage", "priors"}
    )

    data: SeasonalData[SnowProcesses]
    settings: SnowSettings
    design: SnowDesign  # not for traced code

    @classmethod
    def built(cls, stock: Stock, settings: Settings, engine: str | None = None) -> Model:
        """Take the parameters of a ``[structure]`` if there is one, or else snow crab's."""
        stock = cast(SizeStock, stock)
        if completed(cast(GmacsSettings, settings), stock).structure:
            return Gmacs(stock, settings, engine)
        return cls(_in_kilotonnes(stock), settings, engine)

    def prepare(self) -> None:
        require_in_scope(self.whole)
        self.settings = completed(self.settings, self.stock)
        self.design = design = SnowDesign(self.stock, self.whole, self.settings)
        self.data, self.observed, self.layout = design.data, design.observed, design.layout
        design.warn(self.about)
        self.finish(design.parameters, _curve_quantities(design))

    def population(self, params: Params) -> Population:
        own, edges_mm = self.data.processes, np.array(self.layout.edges_mm)
        z, sexes = (edges_mm[1:] + edges_mm[:-1]) / 2, len(self.layout.sexes)
        after_mm = z + jnp.stack([_increment_mm(params, sex, z) for sex in range(sexes)])
        growth = gamma_size_growth(edges_mm, after_mm, params["growth_scale"][:, None])
        always = jnp.ones((len(self.frame.fished), sexes, len(z)))
        maturation = own.maturation
        if maturation is None:
            maturation = params["terminal_moult"].reshape(sexes, -1) * always
        rates = self.rates(
            params,
            natural_mortality=self._natural_mortality(params)[..., None],
            growth_period=jnp.zeros(len(always), int),
            moulting=always,
            maturation=maturation,
            recruits=self._recruits(params)[..., None] * own.recruit_sizes,
        )
        first = jnp.exp(params["log_initial"]).reshape(sexes, -1, len(z))
        return Population(first, growth[None], rates)

    def _natural_mortality(self, params: Params) -> Array:
        """Return M [year, sex, stage]. Both kinds of offset are in logarithms."""
        mature, years = jnp.log(jnp.maximum(params["m"], LEAST_M)), self.data.processes.offset_years
        usual = jnp.stack([mature + params["immature_m_offset"], mature], axis=1)
        offsets = params.get("m_offset", jnp.zeros(0)).reshape(*usual.shape, len(years))
        return jnp.exp(usual + jnp.moveaxis(offsets @ years, -1, 0))

    def _recruits(self, params: Params) -> Array:
        """Return recruits [year, sex]. The logits of the males' share sum to 0."""
        total, fished = jnp.exp(params["log_recruits"])[:, None], self.frame.fished
        if "logit_male_share" not in params:
            return total
        η = params["logit_male_share"]
        η = jnp.where(fished > 0, centred(η, fished), η)
        return total * jax.nn.sigmoid(η[:, None] * np.array([1, -1]))

    def curve_rows(self, params: Params) -> tuple[Array, AnyArray, AnyArray]:
        own, z = self.data.processes, self.frame.sizes_mm
        flat = np.outer([1.0, FLAT["zero"]], np.ones(len(z)))
        rising = logistic(z, params["size_50_mm"][:, None], 1 / params["width_mm"][:, None])
        free = jnp.exp(params.get("log_selectivity", jnp.zeros(0))).reshape(-1, len(z))
        return jnp.vstack([flat, scaled_to_last(rising), free]), own.selectivity, own.retention

    def with_catchability(self, params: Params, seen: dict[str, Array]) -> dict[str, Array]:
        index = params["q"][self.data.processes.q] * seen["index"]
        return seen | {"index": jnp.stack([index, jnp.zeros_like(index)])}

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        seen = self.sampled(params, history.run, *self.selectivity(params))
        if moulted := self.data.processes.moulted:
            by_sex = [_increment_mm(params, sex, own.size_mm) for sex, own in enumerate(moulted)]
            seen["growth"] = jnp.concatenate(by_sex)
        return seen

    def fishing_mortality(self, params: Params) -> Array:
        return self._by_year_and_usual(params)[0][:, None] * _FISHED_SEASON

    def usual_f(self, params: Params, F: Array) -> Array:
        """Bycatch is averaged by sex. The directed fishery takes females at its usual rate."""
        bycatch = jnp.tensordot(self.frame.averaging.bycatch, F, 1)
        return bycatch.at[:, 0].set(self._by_year_and_usual(params)[1][0]) * _FISHED_SEASON

    def _by_year_and_usual(self, params: Params) -> tuple[Array, Array]:
        """Return F [year, fleet, sex], and each sex's usual F per unit of male F."""
        fishing = self.data.processes.fishing
        log_f = params["log_f"][self.data.processes.f_element]
        both = fishing.has_own_f * fishing.has_own_f[:, :1]
        usual = masked_mean(log_f - log_f[:, :1], both)
        log_f = jnp.where(fishing.has_own_f, log_f, log_f[:, :1] + usual[..., None])
        F = jnp.moveaxis(fishing.is_open * jnp.exp(log_f), -1, 0)
        return F, jnp.exp(usual) * fishing.is_open.max(axis=-1)

    def terms_without_data(self, params: Params, rates: SeasonalRates) -> dict[str, Array]:
        """*Traced.* They smooth or shrink, and have the constants that GMACS counts."""
        settings, fished, sizes = self.settings, self.frame.fished, len(self.frame.sizes_mm)
        weights = settings.penalties
        initial = params["log_initial"].reshape(-1, sizes)
        terms = {
            "growth": jnp.zeros(()),
            "priors": self.prior_density(params),
            # The constant is GMACS's density of no stock-recruit residual, at ln σ = -0.9.
            "recruitment": weights.recruitment * smoothness(params["log_recruits"], fished)
            + fished.sum() * (HALF_LOG_2PI - 0.9),
            "initial_smooth": weights.initial_numbers * smoothness(initial),
        }
        if settings.initial_shrinkage:
            spread = jnp.sum((initial - initial[MATURE, 0]) ** 2)
            terms["initial_shrinkage"] = settings.initial_shrinkage * spread
        if "logit_male_share" in params:
            η, (males, females) = params["logit_male_share"], fished @ rates.recruits.sum(axis=-1)
            terms["sex_ratio"] = (
                normal(centred(η, fished), 2.0, fished, constants=True)
                + weights.sex_ratio * jnp.log(females / males) ** 2
                + 100 * masked_mean(η, fished) ** 2  # 0 at any optimum
            )
        if "m_offset" in params:
            known = self.data.processes.offset_years @ fished
            offsets = params["m_offset"].reshape(len(initial), -1)
            idle = np.zeros(len(initial) if settings.idle_m_offsets else 0)
            terms["m_offsets"] = weights.m_offsets * (
                normal(offsets, settings.m_offset_sd, known, constants=True)
                + normal(idle, settings.m_offset_sd, constants=True)
            )
        if "terminal_moult" in params:
            ogives = params["terminal_moult"].reshape(-1, sizes)
            terms["terminal_moult_smooth"] = weights.terminal_moult * smoothness(ogives)
        if "log_selectivity" in params:
            curves = params["log_selectivity"].reshape(-1, sizes)
            terms["selectivity_smooth"] = weights.selectivity * smoothness(curves)
        return terms

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        """*Traced.* Tier 4 takes the M of ordinary years, if there are any."""
        if self.settings.m_offset_years == "all":
            return outlook.average_year.natural_mortality[0, MATURE, 0]
        return params["m"][0]

    @property
    def proxy_mortality_label(self) -> str:
        if self.settings.m_offset_years == "all":
            return super().proxy_mortality_label
        return "mature male M in the years without an offset"

    def approaches(self) -> list[list[Phase]]:
        return [[]]

    def moves(self) -> list[Callable[[Params], Params]]:
        return cohort_moves(len(self.layout.sexes), int(self.frame.advice_row))

    def published(self) -> None:
        return None


def _increment_mm(params: Params, sex: int, size_mm: AnyArray) -> Array:
    mean_mm = params["growth_a"][sex] - params["growth_b"][sex] * size_mm
    return jnp.maximum(mean_mm, LEAST_INCREMENT_MM)


def _curve_quantities(design: SnowDesign) -> dict[Key, Quantity]:
    fleets, axes = design.fleets, design.data.frame.size_axis
    quantities = {RETENTION: Quantity("Retention", "", axes, "Fishery selectivity")}
    for key in (curve.key for curve in design.layout.curves[1:]):
        figure = "Fishery selectivity" if key.fishery in fleets.fisheries else "Survey selectivity"
        figure = f"Gear studies, {key.sex}s" if key.fishery in fleets.studies else figure
        quantities[key] = Quantity(f"{key.fishery.replace('_', ' ')}, {key.sex}s", "", axes, figure)
    return quantities


def _in_kilotonnes(stock: SizeStock) -> SizeStock:
    """The settings for snow crab need a unit, and its files are known to be in kt."""
    tables = dict(stock.tables)
    lacks_unit = tables["weights"]["biomass_per_unit"].max() > 0
    if not lacks_unit or largest_biomass(tables) > PLAUSIBLE_KT[1]:
        return stock
    text = "The files state no units. Biomass is taken to be in kt, as it is for snow crab."
    tables = converted(tables, implied_units("kt", tables))
    return replace(stock, tables=tables, warnings=(*stock.warnings, warning("units_assumed", text)))
