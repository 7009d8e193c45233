"""The GMACS snow crab model, composed from the size-structured parts."""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.compiling import compiled
from ddecrab.models.base import Prediction, Quantity
from ddecrab.models.gmacs.fleets import Fleets
from ddecrab.models.gmacs.moves import cohort_moves
from ddecrab.models.gmacs.penalties import HALF_LOG_2PI, penalties, prior_density
from ddecrab.models.gmacs.preparation import Data, Plan, lay_out, make_plan
from ddecrab.models.gmacs.samples import Samples, Series, by_series, floored, series_names
from ddecrab.models.gmacs.scope import require_in_scope
from ddecrab.models.gmacs.settings import GmacsSettings, completed
from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import Rates, yearly
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.growth import gamma_size_growth
from ddecrab.models.size.likelihoods import (
    lognormal,
    redrawn_proportions,
    robust_multinomial,
)
from ddecrab.models.size.model import History, Outlook, Population, SizeModel
from ddecrab.models.size.outputs import Composition
from ddecrab.models.size.penalties import centred, masked_mean
from ddecrab.models.size.selectivity import logistic, scaled_to_last
from ddecrab.stocks.size import SizeStock

_LEAST_INCREMENT_MM = 0.01  # keeps a search that strays to shrinking crab finite


class Names(NamedTuple):
    """The labels that traced code needs."""

    fleets: tuple[str, ...]
    compositions: tuple[str, ...]
    sizes: tuple[Series, ...]


class Expected(NamedTuple):
    """Predictions of each kind of data."""

    totals: Array
    sizes: Array
    increments_mm: Array


class Gmacs(SizeModel):
    """Immature and mature crab of each sex, a directed fishery, bycatch fleets and surveys."""

    title = "Bering Sea snow crab, GMACS structure"
    stock_type = SizeStock
    settings_type = GmacsSettings
    prior_terms = frozenset(
        {"recruitment", "sex_ratio", "m_offsets", "terminal_moult_smooth", "selectivity_smooth"}
        | {"initial_smooth", "initial_shrinkage", "priors"}
    )

    data: Data
    plan: Plan

    def prepare(self, like: Self | None) -> None:
        if like is None:
            require_in_scope(self.stock)
        self.settings = completed(self.settings, self.stock)
        self.plan = plan = like.plan if like else make_plan(self.stock, self.settings)
        self.years = plan.years
        self.data, self.parameters, warnings = lay_out(self.stock, self.settings, plan)
        fisheries = tuple(map(_key, plan.fleets.fisheries))
        labels = tuple(series_names(plan.sizes, plan.fleets))
        self.layout = Layout(
            plan.fleets.sexes, fisheries, Names(plan.fleets.names, labels, tuple(plan.sizes))
        )
        self.observations = plan.observations(self.data.totals)
        self.describe(_curve_quantities(plan.fleets, self.frame.sizes_mm), warnings=warnings)

    def selectivity(self, params: Params) -> tuple[Array, Array]:
        """*Traced.* Return selectivity [fleet, sex, size], fisheries first, and retention."""
        z = self.frame.sizes_mm
        rising = logistic(z, params["size_50_mm"][:, None], 1 / params["width_mm"][:, None])
        rising = scaled_to_last(rising)
        free = jnp.exp(params.get("log_selectivity", np.zeros(0))).reshape(-1, len(z))
        curves = jnp.concatenate([rising, free, jnp.ones((1, len(z)))])
        first, second = jnp.moveaxis(curves[self.data.factors], -2, 0)
        is_directed_at_males = (
            np.arange(math.prod(first.shape[:2])).reshape(*first.shape[:2], 1) == 0
        )
        return first * second, is_directed_at_males * rising[-1]

    def _fishing_mortality(self, params: Params) -> tuple[Array, Array]:
        """Return F [year, fleet, sex], and each sex's usual F per unit of male F."""
        fishing = self.data.fishing
        log_f = params["log_f"][self.data.f_element]
        both = fishing.has_own_f * fishing.has_own_f[:, :1]
        usual = masked_mean(log_f - log_f[:, :1], both)
        log_f = jnp.where(fishing.has_own_f, log_f, log_f[:, :1] + usual[..., None])
        F = jnp.moveaxis(fishing.is_open * jnp.exp(log_f), -1, 0)
        return F, jnp.exp(usual) * fishing.is_open.max(axis=-1)

    def recruits(self, params: Params) -> Array:
        """*Traced.* Return recruits [year, sex]."""
        total = jnp.exp(params["log_recruits"])[:, None]
        if "logit_male_share" not in params:
            return total
        eta = centred(params["logit_male_share"], self.frame.fished)
        return total * jax.nn.sigmoid(eta[:, None] * np.array([1, -1]))

    def _increment_mm(self, params: Params, sex: ArrayLike, size_mm: Array) -> Array:
        increment = params["growth_a"][sex] - params["growth_b"][sex] * size_mm
        return jnp.maximum(increment, _LEAST_INCREMENT_MM)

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
        return params["m"][self.main_sex]

    @property
    def proxy_mortality_label(self) -> str:
        if self.settings.m_offset_years == "all":
            return super().proxy_mortality_label
        return "mature male M in the years without an offset"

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

    def expected(self, params: Params, history: History) -> Expected:
        """*Traced.* Return what each sample should have found."""
        data, crab, (s, r) = self.data, self.sampled_crab(history), self.selectivity(params)
        curves = jnp.concatenate([s, s * r, s * (1 - r), jnp.ones_like(s)])  # as SORTINGS

        def at_size(samples: Samples) -> Array:
            counted = (crab[samples.crab] * samples.counted).sum(axis=2)
            return (counted * curves[samples.curve]).sum(axis=1)

        q = jnp.append(params["q"], 1.0)[data.q_of_total]
        increments_mm = self._increment_mm(params, *data.growth[:2])
        return Expected(
            q * at_size(data.totals).sum(axis=1), floored(at_size(data.sizes)), increments_mm
        )

    def terms(self, params: Params) -> dict[str, Array]:
        data, expected = self.data, self.expected(params, self.history(params))
        *_, observed, sd = data.totals
        is_catch = (sd > 0) * (data.q_of_total == len(params["q"])) * 1.0
        is_index = (sd > 0) - is_catch
        *_, increments_mm, cv = data.growth
        return {
            "catch": lognormal(observed, expected.totals, sd, is_catch, constants=True),
            "index": lognormal(observed, expected.totals, sd, is_index, constants=True)
            - HALF_LOG_2PI * is_index.sum(),
            "sizes": robust_multinomial(
                data.sizes.observed, expected.sizes, data.sizes.spread[:, None]
            ),
            "growth": lognormal(increments_mm, expected.increments_mm, cv, constants=True),
            "priors": prior_density(self, params),
        } | penalties(self, params)

    def predict(self, params: Params) -> Prediction:
        return Prediction(self.expected(params, self.history(params)).totals, self.data.total_sd)

    def observed_compositions(self) -> dict[str, Composition]:
        _, labels, series = self.layout.extra
        n = self.data.sizes.spread
        shares = by_series(series, self.data.sizes.observed * (n[:, None] > 0))
        return {
            _key(label): Composition(label, np.array(one.years), *own)
            for label, one, *own in zip(labels, series, shares, by_series(series, n), strict=True)
        }

    def predicted_compositions(self, params: Params, history: History) -> dict[str, Array]:
        _, labels, series = self.layout.extra
        shares = by_series(series, self.expected(params, history).sizes)
        return dict(zip(map(_key, labels), shares, strict=True))

    def curves(self, params: Params) -> dict[str, Array]:
        selectivity, retention = self.selectivity(params)
        return {"retention": retention[0, 0]} | {
            _key("selectivity", fleet, sex): selectivity[f, s]
            for f, fleet in enumerate(self.layout.extra.fleets)
            for s, sex in enumerate(self.layout.sexes)
        }

    def moves(self) -> list[Callable[[Params], Params]]:
        return cohort_moves(len(self.layout.sexes), int(self.frame.advice_row))

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        data, expected = self.data, jax.device_get(_expected(self, params))

        def noisy(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
            return values * np.exp(sd * rng.standard_normal(len(sd))) * (sd > 0)

        *moults, _, cv = data.growth
        proportions = redrawn_proportions(rng, expected.sizes, data.sizes.spread)
        redrawn = data._replace(
            totals=data.totals._replace(observed=noisy(expected.totals, data.totals.spread)),
            sizes=data.sizes._replace(observed=floored(proportions)),
            growth=(*moults, noisy(expected.increments_mm, cv), cv),
        )
        return self.with_data(redrawn, self.plan.observations(redrawn.totals)["value"])


@compiled()
def _expected(model: Gmacs, params: Params) -> Expected:
    return model.expected(params, model.history(params))


def _curve_quantities(fleets: Fleets, sizes_mm: np.ndarray) -> dict[str, Quantity]:
    axes = {"size": sizes_mm}
    quantities = {"retention": Quantity("Retention", "", axes, "Fishery selectivity")}
    for fleet, sex in product(fleets.names, fleets.sexes):
        figure = "Fishery selectivity" if fleet in fleets.fisheries else "Survey selectivity"
        figure = f"Gear studies, {sex}s" if fleet in fleets.studies else figure
        label = f"{fleet.replace('_', ' ')}, {sex}s"
        quantities[_key("selectivity", fleet, sex)] = Quantity(label, "", axes, figure)
    return quantities


def _key(*words: str) -> str:
    return "_".join(words).replace(" ", "_").lower()
