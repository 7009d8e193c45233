"""The general size-structured model, as GMACS has it, for any crab stock."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.observation.likelihoods import HALF_LOG_2PI
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Searched
from ddecrab.models.size import seasons
from ddecrab.models.size.dynamics import History, Outlook, Population
from ddecrab.models.size.gmacs import biology, curves, fishing, observing, penalties, search
from ddecrab.models.size.gmacs.book import Book
from ddecrab.models.size.gmacs.data import Data, Form
from ddecrab.models.size.gmacs.growth_data import recaptured
from ddecrab.models.size.gmacs.preparation import prepare
from ddecrab.models.size.gmacs.seasonal import SeasonalModel
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.tables import padded
from ddecrab.models.size.seasons import SeasonalRates

_NONE_THERE = np.exp(-100.0)  # in each cell of a stock that starts empty
_LEAST_SELECTIVITY = 1e-10  # GMACS adds it wherever crab are fished


class Gmacs(SeasonalModel, Searched):
    """Any seasons, fleets, sexes, and states of maturity and shell, as ``[structure]`` has them."""

    title = "Size-structured model, as in GMACS"
    settings_type = GmacsSettings
    prior_terms = frozenset({"recruitment", "penalties", "priors", "initial"})

    data: Data
    book: Book
    prepare = prepare
    guesses, approaches = search.guesses, search.approaches
    moves, published = search.moves, search.published

    def listed(self, params: Params) -> Params:
        """*Traced.* Return the parameters as the stock's table ``priors`` lists them."""
        return params

    def population(self, params: Params) -> Population:
        data, named = self.data, self.listed(params)
        form: Form = self.layout.extra
        years, effort, edges_mm = len(self.frame.fished), data.effort, np.array(form.edges_mm)
        by_sex = zip(form.growth, data.moults, form.largest_class, strict=True)
        growth = jnp.stack([biology.growth_matrices(named, *own, edges_mm) for own in by_sex], 1)
        moults = [
            biology.moult_chances(named, own, years, self.frame.sizes_mm) for own in data.moults
        ]
        p, ρ = (jnp.stack(own, axis=1) for own in zip(*moults, strict=True))
        leading = biology.leading(named, data.recruits)
        sizes = biology.recruit_sizes(leading, form.recruit_sizes, form.recruit_classes, edges_mm)
        s, r = self.selectivity(params, np.s_[..., :-1, : len(effort.directed), :])
        s, r, h = (
            s + _LEAST_SELECTIVITY,
            r * effort.lands,
            effort.discard_mortality[..., None, None],
        )
        rates = SeasonalRates(
            natural_mortality=biology.natural_mortality(named, data.deaths),
            mortality_shares=data.mortality_shares,
            fishing_mortality=self.fishing_mortality(params),
            directed=jnp.tile(effort.directed, (years, 1)),
            captured=s,
            landed=s * r,
            killed=s * (r + h * (1 - r)),
            growth_period=data.growth_period,
            moulting=p,
            maturation=ρ,
            recruits=biology.recruit_numbers(named, data.recruits, len(sizes))[..., None] * sizes,
            weight_kt=data.weight_kt,
        )
        x = padded(named, "log_initial")[data.initial]
        match form.initial:
            case "numbers":
                first = jnp.exp(x)
            case "shares":
                first = jnp.exp(leading["log_initial_total"]) * jax.nn.softmax(x, axis=None)
            case "empty":
                first = jnp.full(x.shape, _NONE_THERE)
            case _:
                unfished = jax.tree.map(lambda values: values[0], rates)._replace(
                    recruits=jnp.exp(leading["log_unfished"]) / len(sizes) * sizes,
                    fishing_mortality=0 * rates.fishing_mortality[0],
                )
                first = seasons.equilibrium(form.calendar, growth, unfished)
        return Population(first, growth, rates)

    def fishing_mortality(self, params: Params) -> Array:
        """*Traced.* Return F [year, season, fleet, sex]."""
        return fishing.fishing_mortality(params, self.data.effort)

    def usual_f(self, params: Params, F: Array) -> Array:
        return fishing.usual_f(params, self.data.effort, F, self.frame.averaging.bycatch)

    def selectivity(self, params: Params, part: Any = ...) -> tuple[Array, Array]:
        """*Traced.* Return selectivity and retention [year, fleet, sex, size].

        The years end with the advice year, and the fleets begin with the fisheries.
        """
        own = self.data.curves
        bank = curves.bank(
            self.listed(params), self.layout.extra.families, own, self.frame.sizes_mm
        )
        return reduce(jnp.multiply, bank[own.selectivity[part]]), bank[own.retention[part]]

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        data, named, (s, r) = self.data, self.listed(params), self.selectivity(params)
        seen = observing.seen(data.watch, named, history.run, s, r)
        if data.releases is not None:
            first = history.population.growth[0], history.population.rates.moulting[0]
            seen["tags"] = recaptured(data.releases, self.layout.extra.years_at_liberty, *first, s)
        if data.moulted:
            seen["growth"] = self._increments(named)
        return seen

    def seen_later(self, params: Params, history: History) -> dict[str, Array]:
        """The fisheries keep the average curves with which they fish in a projection."""
        rates, (s, r), effort = history.population.rates, self.selectivity(params), self.data.effort
        fished = np.s_[:-1, : len(effort.directed)]
        kept = jnp.where(effort.lands > 0, rates.landed / rates.captured, r[fished])
        s, r = s.at[fished].set(rates.captured), r.at[fished].set(kept)
        return observing.seen(self.data.watch, self.listed(params), history.run, s, r)

    @property
    def directed_fleets(self) -> list[str]:
        if not self.settings.structure:
            return super().directed_fleets
        return fishing.directed_fleets(self.stock.tables["catches"], self.settings.structure)

    def _increments(self, named: Params) -> Array:
        form, parts = self.layout.extra, []
        for growth, moults, own in zip(
            form.growth, self.data.moults, self.data.moulted, strict=True
        ):
            if len(own.size_mm):
                a = named["growth"][moults.increment[0]]
                mean, scale = biology.increment_mm(growth.increment, a, *own)
                mean = jnp.maximum(mean, biology.LEAST_INCREMENT_MM)
                parts.append(jnp.stack([mean, scale + 0 * mean]))
        both = jnp.hstack(parts)
        return both if form.increment_errors == "gamma" else both[0]

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        index, catch = self.observed["index"], self.observed["catch"]
        return {
            "index": -HALF_LOG_2PI * index.weight.sum(),  # GMACS leaves it out of indices alone
            "catch": observing.effort_misfit(
                self.data.watch.catches, seen["catch"], seen["catch_per_f"], catch.sd
            ),
        } | self.terms_without_data(params, history.population.rates)

    def terms_without_data(self, params: Params, rates: SeasonalRates) -> dict[str, Array]:
        """*Traced.* Return the terms of ``prior_terms``."""
        return {
            "recruitment": penalties.recruitment_density(self.data, params),
            "penalties": penalties.penalties(
                self, params, rates.fishing_mortality, rates.recruits.sum(axis=-1)
            ),
            "priors": penalties.prior_density(self, params),
            "initial": penalties.initial_spread(self, params),
        }

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        return self.listed(params)["m"][self.data.deaths.first]

    @property
    def proxy_mortality_label(self) -> str:
        return "the base M of mature males"

    def in_own_unit(self, advice: dict[str, Array]) -> dict[str, Array]:
        return {"ofl": advice["ofl_kt"] * self.data.own_per_kt}

    def reported(self, params: Params) -> Params:
        if "logit_male_share" not in params:
            return params
        own, η = self.data.recruits, padded(params, "logit_male_share")
        η = η.at[own.male_shares].set(biology.male_logits(params, own))
        return params | {"logit_male_share": η[:-1]}

    def curves(self, params: Params) -> dict[str, Array]:
        both = dict(zip(("selectivity", "retention"), self.selectivity(params), strict=True))
        return {
            own.name: both[own.process][np.s_[:] if own.varies else 0, own.fleet, own.sex]
            for own in self.layout.extra.curves
        }
