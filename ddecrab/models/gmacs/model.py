"""The GMACS snow crab model, composed from the size-structured parts."""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.base import Prediction, Quantity
from ddecrab.models.gmacs.data import Samples, floored
from ddecrab.models.gmacs.preparation import Data, Plan, lay_out, make_plan
from ddecrab.models.gmacs.scope import require_in_scope
from ddecrab.models.gmacs.settings import GmacsSettings, with_control_files
from ddecrab.models.parameters import Params
from ddecrab.models.size.dynamics import Rates, yearly
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.frame import Layout
from ddecrab.models.size.grid import IMMATURE, MATURE
from ddecrab.models.size.growth import gamma_size_growth
from ddecrab.models.size.likelihoods import (
    lognormal,
    normal,
    redrawn_proportions,
    robust_multinomial,
)
from ddecrab.models.size.model import History, Outlook, Population, SizeModel
from ddecrab.models.size.outputs import Composition
from ddecrab.models.size.penalties import centred, differences, masked_mean
from ddecrab.models.size.selectivity import logistic, scaled_to_last
from ddecrab.stocks.size import SizeStock

_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
_LEAST_INCREMENT_MM = 0.01  # keeps a search that strays to shrinking crab finite


class Expected(NamedTuple):
    """Predictions shaped like the ``observed`` of each kind of sample."""

    catches: Array
    indices: Array
    fishery_sizes: Array
    survey_sizes: Array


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
        self.settings = with_control_files(self.settings, self.stock)
        self.plan = plan = like.plan if like else make_plan(self.stock, self.settings)
        self.years = plan.years
        self.data, self.parameters, notes = lay_out(self.stock, self.settings, plan)
        fisheries = tuple(fleet.lower() for fleet in plan.fleets.fisheries)
        self.layout = Layout(plan.fleets.sexes, fisheries, plan.names)
        self.observations = plan.observations.assign(value=self._observed_totals(self.data))
        size = {"size": self.frame.sizes_mm}
        curves = {
            _key("selectivity", fleet, sex): Quantity(f"{fleet}, {sex}s", "", size, "Selectivity")
            for fleet in plan.fleets.names
            for sex in plan.fleets.sexes
        }
        self.describe(curves | {"retention": Quantity("Retention", "", size, "Selectivity")}, notes)

    def selectivity(self, params: Params) -> tuple[Array, Array]:
        """*Traced.* Return selectivity [fleet, sex, size], fisheries first, and retention."""
        z = self.frame.sizes_mm
        rising = logistic(z, params["size_50_mm"][:, None], 1 / params["width_mm"][:, None])
        rising = scaled_to_last(rising)
        free = jnp.exp(params.get("log_selectivity", np.zeros(0))).reshape(-1, len(z))
        curves = jnp.concatenate([rising, free, jnp.ones((1, len(z)))])
        first, second = jnp.moveaxis(curves[self.data.factors], -2, 0)
        return first * second, self.data.retains[..., None] * rising[-1]

    def _fishing_mortality(self, params: Params) -> tuple[Array, Array]:
        """Return F [year, fleet, sex], and each sex's usual F per unit of male F."""
        fishing = self.data.fishing
        log_f = params["log_f"].reshape(fishing.is_open.shape)
        both = fishing.has_own_f * fishing.has_own_f[:, :1]
        usual = masked_mean(log_f - log_f[:, :1], both)
        log_f = jnp.where(fishing.has_own_f, log_f, log_f[:, :1] + usual[..., None])
        F = jnp.moveaxis(fishing.is_open * jnp.exp(log_f), -1, 0)
        return F, jnp.exp(usual) * fishing.is_open.max(axis=-1)

    def _recruits(self, params: Params) -> Array:
        """Return recruits [year, sex]."""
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
            recruits=self._recruits(params)[..., None] * data.recruit_shares,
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

    def expected(self, params: Params, history: History) -> Expected:
        """*Traced.* Return what each series should have found."""
        data, run = self.data, history.run
        selectivity, retention = self.selectivity(params)
        sortings = jnp.stack([jnp.ones_like(retention), retention, 1 - retention]) * selectivity

        def seen(samples: Samples) -> Array:
            return samples.counted * sortings[samples.sorting, samples.fleet][:, :, None]

        def surveyed(samples: Samples, axes: str) -> Array:
            pattern = f"gsml,ysml->{axes}"
            selected = jnp.einsum(pattern, seen(samples), history.numbers)
            if not self.settings.last_survey_unselective:
                return selected
            last = (samples.counted * history.numbers[self.frame.advice_row]).sum(axis=(1, 2))
            last = last if axes == "gyl" else last.sum(axis=-1)
            return selected.at[:, self.frame.advice_row].set(last)

        U = dying_per_hazard(-jnp.log(run.year.fates.surviving + 1e-300))
        F = history.population.rates.fishing_mortality[:, data.catches.fleet]
        per_f = jnp.einsum("gsml,ysml->ygs", seen(data.catches), run.at_fishery * U)
        # GMACS sizes the catch of both stages by the mature crab's U.
        exposed = run.at_fishery * U[:, :, MATURE, None]
        return Expected(
            catches=(per_f * F).sum(axis=-1).T,
            indices=params["q"][data.q_of_index, None] * surveyed(data.indices, "gy"),
            fishery_sizes=floored(jnp.einsum("gsml,ysml->gyl", seen(data.fishery_sizes), exposed)),
            survey_sizes=floored(surveyed(data.survey_sizes, "gyl")),
        )

    def terms(self, params: Params) -> dict[str, Array]:
        data, expected = self.data, self.expected(params, self.history(params))

        def totals(samples: Samples, predicted: Array) -> Array:
            sd = samples.spread
            return lognormal(samples.observed, predicted, sd, 1.0 * (sd > 0), constants=True)

        def sizes(samples: Samples, predicted: Array) -> Array:
            return robust_multinomial(samples.observed, predicted, samples.spread[..., None])

        sex, premoult_mm, increment_mm, cv = data.growth
        moults = self._increment_mm(params, sex, premoult_mm)
        index_constant = _HALF_LOG_2PI * (data.indices.spread > 0).sum()  # GMACS leaves it out
        return {
            "catch": totals(data.catches, expected.catches),
            "index": totals(data.indices, expected.indices) - index_constant,
            "fishery_sizes": sizes(data.fishery_sizes, expected.fishery_sizes),
            "survey_sizes": sizes(data.survey_sizes, expected.survey_sizes),
            "growth": lognormal(increment_mm, moults, cv, constants=True),
            "priors": self._priors(params),
        } | self._penalties(params)

    def _priors(self, params: Params) -> Array:
        def natural(name: str) -> Array:
            return jnp.exp(params[f"log_{name}"]) if name == "selectivity" else params[name]

        values = jnp.concatenate([natural(name) for name in self.layout.extra.with_priors])
        mean, sd, weight, uniform_constant = self.data.priors
        return normal(values - mean, sd, weight, constants=True) + uniform_constant

    def _penalties(self, params: Params) -> dict[str, Array]:
        settings, fished, sizes = self.settings, self.frame.fished, len(self.frame.sizes_mm)
        weights = settings.penalties

        def smoothness(values: Array, mask: ArrayLike = 1.0) -> Array:
            steps, whole = differences(values, 1, mask)
            return normal(steps, 1.0, whole, constants=True)

        initial = params["log_initial"].reshape(-1, sizes)
        terms = {
            # The constant is GMACS's density of no stock-recruit residual, at ln σ = -0.9.
            "recruitment": weights.recruitment * smoothness(params["log_recruits"], fished)
            + fished.sum() * (_HALF_LOG_2PI - 0.9),
            "initial_smooth": weights.initial_numbers * smoothness(initial),
        }
        if settings.initial_shrinkage:
            spread = jnp.sum((initial - initial[MATURE, 0]) ** 2)
            terms["initial_shrinkage"] = settings.initial_shrinkage * spread
        if "logit_male_share" in params:
            eta, (males, females) = params["logit_male_share"], fished @ self._recruits(params)
            terms["sex_ratio"] = (
                normal(centred(eta, fished), 2.0, fished, constants=True)
                + weights.sex_ratio * jnp.log(females / males) ** 2
                + 100 * masked_mean(eta, fished) ** 2  # 0 at any optimum
            )
        if "m_offset" in params:
            known = self.data.offset_years.sum(axis=1)
            offsets = params["m_offset"].reshape(len(initial), -1)
            idle = np.zeros(len(initial) * settings.idle_m_offsets)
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

    @staticmethod
    def _observed_totals(data: Data) -> np.ndarray:
        totals = np.append(data.indices.observed, data.catches.observed)[data.observation_rows]
        return np.where(totals > 0, totals, np.nan)

    def predict(self, params: Params) -> Prediction:
        data, expected = self.data, self.expected(params, self.history(params))
        totals = jnp.append(expected.indices, expected.catches)
        return Prediction(totals[data.observation_rows], data.observation_sd)

    def observed_compositions(self) -> dict[str, Composition]:
        samples = [
            (observed, spread)
            for one in (self.data.fishery_sizes, self.data.survey_sizes)
            for observed, spread in zip(one.observed, one.spread, strict=True)
        ]
        return {
            _key(name): Composition(
                name, self.years[0] + np.arange(len(n)), shares * (n[:, None] > 0), n
            )
            for name, (shares, n) in zip(self.layout.extra.compositions, samples, strict=True)
        }

    def predicted_compositions(self, params: Params, history: History) -> dict[str, Array]:
        expected = self.expected(params, history)
        shares = [*expected.fishery_sizes, *expected.survey_sizes]
        return dict(zip(map(_key, self.layout.extra.compositions), shares, strict=True))

    def curves(self, params: Params) -> dict[str, Array]:
        selectivity, retention = self.selectivity(params)
        return {"retention": retention[0, 0]} | {
            _key("selectivity", fleet, sex): selectivity[f, s]
            for f, fleet in enumerate(self.layout.extra.fleets)
            for s, sex in enumerate(self.layout.sexes)
        }

    def resimulated(self, params: Params, rng: np.random.Generator) -> Self:
        data, (expected, moults) = self.data, jax.device_get(_expectations(self, params))

        def totals(samples: Samples, predicted: np.ndarray) -> Samples:
            noise = np.exp(samples.spread * rng.standard_normal(predicted.shape))
            return samples._replace(observed=np.where(samples.spread > 0, predicted * noise, 0.0))

        def sizes(samples: Samples, predicted: np.ndarray) -> Samples:
            rows = predicted.reshape(-1, predicted.shape[-1])
            drawn = redrawn_proportions(rng, rows, samples.spread).reshape(predicted.shape)
            return samples._replace(observed=floored(drawn))

        sex, premoult_mm, _, cv = data.growth
        redrawn = data._replace(
            catches=totals(data.catches, expected.catches),
            indices=totals(data.indices, expected.indices),
            fishery_sizes=sizes(data.fishery_sizes, expected.fishery_sizes),
            survey_sizes=sizes(data.survey_sizes, expected.survey_sizes),
            growth=(sex, premoult_mm, moults * np.exp(cv * rng.standard_normal(len(cv))), cv),
        )
        return self.with_data(redrawn, self._observed_totals(redrawn))


@jax.jit
def _expectations(model: Gmacs, params: Params) -> tuple[Expected, Array]:
    sex, premoult_mm, *_ = model.data.growth
    return model.expected(params, model.history(params)), model._increment_mm(
        params, sex, premoult_mm
    )


def _key(*words: str) -> str:
    return "_".join(words).replace(" ", "_").lower()
