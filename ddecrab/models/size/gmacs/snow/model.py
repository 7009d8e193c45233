"""The GMACS snow crab model, composed from the size-structured parts."""

from collections.abc import Callable, Mapping
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Quantity
from ddecrab.models.observation.likelihoods import HALF_LOG_2PI
from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import History, Population, Rates, yearly
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.gmacs.moves import cohort_moves
from ddecrab.models.size.gmacs.settings import GmacsSettings, completed
from ddecrab.models.size.gmacs.snow.fleets import Fleets
from ddecrab.models.size.gmacs.snow.penalties import penalties, prior_density
from ddecrab.models.size.gmacs.snow.preparation import Data, Plan, lay_out, make_plan
from ddecrab.models.size.gmacs.snow.samples import Sampling, key
from ddecrab.models.size.gmacs.snow.scope import require_in_scope
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.growth import gamma_size_growth
from ddecrab.models.size.model import Outlook, SizeModel
from ddecrab.models.size.penalties import centred, masked_mean
from ddecrab.models.size.selectivity import logistic, scaled_to_last

_LEAST_INCREMENT_MM = 0.01  # keeps a search that strays to shrinking crab finite


class SnowCrab(SizeModel):
    """Immature and mature crab of each sex, a directed fishery, bycatch fleets and surveys."""

    title = "Bering Sea snow crab, GMACS structure"
    settings_type = GmacsSettings
    prior_terms = frozenset(
        {"recruitment", "sex_ratio", "m_offsets", "terminal_moult_smooth", "selectivity_smooth"}
        | {"initial_smooth", "initial_shrinkage", "priors"}
    )

    data: Data
    plan: Plan

    def population(self, params: Params) -> Population:
        data, z, sexes = self.data, self.frame.sizes_mm, len(self.layout.sexes)
        is_immature = np.arange(2) == IMMATURE
        M = params["m"][:, None] * jnp.exp(params["immature_m_offset"][:, None] * is_immature)
        if "m_offset" in params:
            offsets = params["m_offset"].reshape(sexes, 2, -1) @ data.offset_years
            M = M * jnp.exp(jnp.moveaxis(offsets, -1, 0))
        selectivity, retention = self.selectivity(params)
        fisheries = len(self.layout.fleets)
        rates = Rates(
            natural_mortality=M,
            seasons=data.fishing.seasons,
            fishing_mortality=self._fishing_mortality(params)[0],
            selectivity=selectivity[:fisheries, :, None],
            retention=retention[:fisheries, :, None],
            discard_mortality=data.fishing.discard_mortality,
            maturation=(
                params["terminal_moult"].reshape(sexes, -1) if data.ogives is None else data.ogives
            ),
            recruits=self.recruits(params)[..., None] * data.recruit_shares,
        )
        mean_mm = z + self._increment_mm(params, np.arange(sexes)[:, None], z)
        return Population(
            initial=jnp.exp(params["log_initial"]).reshape(sexes, 2, -1),
            growth=gamma_size_growth(data.edges_mm, mean_mm, params["growth_scale"][:, None]),
            rates=yearly(rates, len(self.frame.fished)),
        )

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        data, crab, (s, r) = self.data, self.sampled_crab(history), self.selectivity(params)
        curves = jnp.concatenate([s, s * r, s * (1 - r), jnp.ones_like(s)])  # as SORTINGS

        def at_size(samples: Sampling) -> Array:
            counted = (crab[samples.crab] * samples.counted).sum(axis=2)
            return (counted * curves[samples.curve]).sum(axis=1)

        q = jnp.append(params["q"], 1.0)[data.q_of_total]
        return {
            "totals": q * at_size(data.totals).sum(axis=1),
            "sizes": at_size(data.sizes),
            "growth": self._increment_mm(params, *data.moults),
        }

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        indices = self.observed["totals"].weight @ (self.data.q_of_total < len(params["q"]))
        return {
            "index": -HALF_LOG_2PI * indices,  # GMACS leaves this constant out of indices alone
            "priors": prior_density(self, params),
        } | penalties(self, params, self.recruits(params))

    def sampled_crab(self, history: History) -> Array:
        """*Traced.* Return numbers [row, sex, stage, size], before any fleet selects them.

        Rows run over the years: of each survey, of the fisheries' size samples, and of the catch
        of each fishery in turn.
        """
        run, F = history.run, history.population.rates.fishing_mortality
        U = dying_per_hazard(-jnp.log(run.year.fates.surviving + 1e-300))
        exposed = run.at_fishery * U[:, :, MATURE, None]  # GMACS takes the mature U for both stages
        caught = run.at_fishery * U * jnp.swapaxes(F, 0, 1)[..., None, None]
        return jnp.concatenate([history.numbers, exposed, caught.reshape(-1, *U.shape[1:])])

    def selectivity(self, params: Params) -> tuple[Array, Array]:
        """*Traced.* Return selectivity [fleet, sex, size], fisheries first, and retention."""
        z = self.frame.sizes_mm
        rising = logistic(z, params["size_50_mm"][:, None], 1 / params["width_mm"][:, None])
        rising = scaled_to_last(rising)
        free = jnp.exp(params.get("log_selectivity", np.zeros(0))).reshape(-1, len(z))
        curves = jnp.concatenate([rising, free, jnp.ones((1, len(z)))])
        first, second = jnp.moveaxis(curves[self.data.factors], -2, 0)
        is_directed_at_males = np.eye(first[..., 0].size)[0].reshape(*first.shape[:2], 1)
        return first * second, is_directed_at_males * rising[-1]

    def recruits(self, params: Params) -> Array:
        """*Traced.* Return recruits [year, sex]."""
        total = jnp.exp(params["log_recruits"])[:, None]
        if "logit_male_share" not in params:
            return total
        eta = centred(params["logit_male_share"], self.frame.fished)
        return total * jax.nn.sigmoid(eta[:, None] * np.array([1, -1]))

    def _fishing_mortality(self, params: Params) -> tuple[Array, Array]:
        """Return F [year, fleet, sex], and each sex's usual F per unit of male F."""
        fishing = self.data.fishing
        log_f = params["log_f"][self.data.f_element]
        both = fishing.has_own_f * fishing.has_own_f[:, :1]
        usual = masked_mean(log_f - log_f[:, :1], both)
        log_f = jnp.where(fishing.has_own_f, log_f, log_f[:, :1] + usual[..., None])
        F = jnp.moveaxis(fishing.is_open * jnp.exp(log_f), -1, 0)
        return F, jnp.exp(usual) * fishing.is_open.max(axis=-1)

    def _increment_mm(self, params: Params, sex: ArrayLike, size_mm: Array) -> Array:
        increment = params["growth_a"][sex] - params["growth_b"][sex] * size_mm
        return jnp.maximum(increment, _LEAST_INCREMENT_MM)

    def outlook(self, params: Params, history: History) -> Outlook:
        """*Traced.* The directed fishery takes females at its usual rate per male."""
        outlook = super().outlook(params, history)
        usual = self._fishing_mortality(params)[1][0]
        F = outlook.average_year.fishing_mortality.at[0].set(usual)
        year = outlook.average_year._replace(fishing_mortality=F)
        return outlook._replace(advice_year=year, average_year=year)

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        """*Traced.* Tier 4 takes the M of ordinary years, if there are any."""
        if self.settings.m_offset_years == "all":
            return super().proxy_mortality(params, outlook)
        return params["m"][self.layout.main_sex]

    @property
    def proxy_mortality_label(self) -> str:
        if self.settings.m_offset_years == "all":
            return super().proxy_mortality_label
        return "mature male M in the years without an offset"

    def curves(self, params: Params) -> dict[str, Array]:
        selectivity, retention = self.selectivity(params)
        return {"retention": retention[0, 0]} | {
            key("selectivity", fleet, sex): selectivity[f, s]
            for f, fleet in enumerate(self.layout.extra)
            for s, sex in enumerate(self.layout.sexes)
        }

    def moves(self) -> list[Callable[[Params], Params]]:
        return cohort_moves(len(self.layout.sexes), int(self.frame.advice_row))

    def prepare(self) -> None:
        require_in_scope(self.whole)
        self.settings = completed(self.settings, self.stock)
        self.plan = plan = make_plan(self.whole, self.settings)
        self.data, self.observed, own, warnings = lay_out(self.stock, self.settings, plan)
        fleets = plan.fleets
        self.layout = Layout(fleets.sexes, tuple(map(key, fleets.fisheries)), fleets.names)
        self.finish(own, _curve_quantities(fleets, self.frame.sizes_mm), warnings=warnings)


def _curve_quantities(fleets: Fleets, sizes_mm: np.ndarray) -> dict[str, Quantity]:
    axes = {"size": sizes_mm}
    quantities = {"retention": Quantity("Retention", "", axes, "Fishery selectivity")}
    for fleet, sex in product(fleets.names, fleets.sexes):
        figure = "Fishery selectivity" if fleet in fleets.fisheries else "Survey selectivity"
        figure = f"Gear studies, {sex}s" if fleet in fleets.studies else figure
        label = f"{fleet.replace('_', ' ')}, {sex}s"
        quantities[key("selectivity", fleet, sex)] = Quantity(label, "", axes, figure)
    return quantities
