"""The general size-structured model of GMACS 2.20, for any crab stock."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.observation.likelihoods import HALF_LOG_2PI, normal
from ddecrab.models.parameters import Params
from ddecrab.models.size import seasons
from ddecrab.models.size.dynamics import History, Population
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.gmacs import biology, curves, fishing, penalties, search
from ddecrab.models.size.gmacs.design import Data
from ddecrab.models.size.gmacs.growth_data import recaptured
from ddecrab.models.size.gmacs.preparation import prepare
from ddecrab.models.size.gmacs.sampling import by_row, drawn_from, selected
from ddecrab.models.size.gmacs.seasonal import SeasonalModel
from ddecrab.models.size.gmacs.settings import GmacsSettings
from ddecrab.models.size.gmacs.tables import padded
from ddecrab.models.size.model import Outlook
from ddecrab.models.size.seasons import SeasonalRates

_NONE_THERE = np.exp(-100.0)  # in each cell of a stock that starts empty
_LEAST_SELECTIVITY = 1e-10  # GMACS adds it wherever crab are fished


class Gmacs(SeasonalModel):
    """Any seasons, fleets, sexes, and states of maturity and shell, as ``[structure]`` has them."""

    title = "Size-structured model, as in GMACS"
    settings_type = GmacsSettings
    prior_terms = frozenset({"recruitment", "penalties", "priors", "initial"})

    data: Data
    prepare = prepare
    guesses, approaches, moves, published = (
        search.guesses,
        search.approaches,
        search.moves,
        search.published,
    )

    def population(self, params: Params) -> Population:
        data, structure, sexes = self.data, self.settings.structure, self.layout.sexes
        years, z, named = (
            len(self.frame.fished),
            self.frame.sizes_mm,
            biology.leading(params, data.recruits),
        )
        edges_mm = np.array(self.layout.extra.edges_mm)
        by_sex = list(zip(sexes, data.moults, self.layout.extra.largest_class, strict=True))
        growth = jnp.stack(
            [
                biology.growth_matrices(params, structure.growth[s], own, edges_mm, n)
                for s, own, n in by_sex
            ],
            axis=1,
        )
        sizes = biology.recruit_sizes(named, structure, sexes, edges_mm)
        s, r = self.selectivity(params, np.s_[..., :-1, : len(data.directed), :])
        s, r, h = s + _LEAST_SELECTIVITY, r * data.lands, data.discard_mortality[..., None, None]
        rates = SeasonalRates(
            natural_mortality=biology.natural_mortality(params, data.deaths),
            mortality_shares=data.mortality_shares,
            fishing_mortality=fishing.fishing_mortality(params, data.effort),
            directed=jnp.tile(data.directed, (years, 1)),
            captured=s,
            landed=s * r,
            killed=s * (r + h * (1 - r)),
            growth_period=data.growth_period,
            moulting=jnp.stack(
                [biology.moult_probability(params, own, years, z) for own in data.moults], axis=1
            ),
            maturation=data.maturation,
            recruits=biology.recruit_numbers(params, data.recruits, len(sexes))[..., None] * sizes,
            weight_kt=data.weight_kt,
        )
        x = padded(params, "log_initial")[data.initial]
        match structure.initial:
            case "numbers":
                first = jnp.exp(x)
            case "shares":
                first = jnp.exp(named["log_initial_total"]) * jax.nn.softmax(x, axis=None)
            case "empty":
                first = jnp.full(x.shape, _NONE_THERE)
            case _:
                year = jax.tree.map(lambda values: values[0], rates)._replace(
                    recruits=jnp.exp(named["log_unfished"]) / len(sexes) * sizes,
                    fishing_mortality=0 * rates.fishing_mortality[0],
                )
                first = seasons.equilibrium(self.calendar, growth, year)
        return Population(first, growth, rates)  # type: ignore[arg-type]

    def selectivity(self, params: Params, part: Any = ...) -> tuple[Array, Array]:
        """*Traced.* Return selectivity and retention [year, fleet, sex, size], to the advice year."""
        own = self.data.curves
        bank = curves.bank(params, self.layout.extra.families, own, self.frame.sizes_mm)
        return reduce(jnp.multiply, bank[own.selectivity[part]]), bank[own.retention[part]]

    def seen(self, params: Params, history: History) -> dict[str, Array]:
        data, (s, r), seen = self.data, self.selectivity(params), dict[str, Any]()
        run: Any = history.run
        # The advice year has the numbers that start it, and no deaths.
        N = jnp.concatenate(
            [run.numbers, jnp.broadcast_to(run.following[-1], run.numbers[:1].shape)]
        )
        Z = jnp.concatenate([run.hazard, 0 * run.hazard[:1]])
        q = jnp.append(params["q"], 1.0)
        for name, own in data.samplings.items():
            crab, rows = drawn_from(own, N) * own.counted, len(self.observed[name].weight)
            if name == "catch":
                crab = (crab * dying_per_hazard(drawn_from(own, Z))).sum(axis=1)
            else:  # GMACS takes the hazard of mature crab for all
                crab, hazard = crab.sum(axis=1), drawn_from(own, Z[..., -1, :])
            taken = crab * selected(own, s, r)
            if name == "catch":
                F = run.rates.fishing_mortality.ravel()[data.f_of_catch]
                per_f = by_row(own, taken.sum(axis=1), rows)
                seen |= {name: by_row(own, F * taken.sum(axis=1), rows), "catch_per_f": per_f}
            elif name == "index":
                index = q[data.q[name]] * (taken * jnp.exp(-data.timing[:, None] * hazard)).sum(1)
                variance = jnp.log1p(jnp.exp(2 * params["log_extra_cv"]))[data.extra_cv]
                seen[name] = jnp.stack([index, variance])
            else:
                taken *= jnp.where(data.in_season[name][:, None], dying_per_hazard(hazard), 1.0)
                seen[name] = q[data.q[name], None] * by_row(own, taken, rows)
        if data.releases is not None:
            first = history.population.growth[0], run.rates.moulting[0]
            seen["tags"] = recaptured(data.releases, self.layout.extra.years_at_liberty, *first, s)
        if data.moulted:
            seen["growth"] = self._increments(params)
        return seen

    def _increments(self, params: Params) -> Array:
        structure, parts = self.settings.structure, []
        for sex, moults, own in zip(
            self.layout.sexes, self.data.moults, self.data.moulted, strict=True
        ):
            if len(own.size_mm):
                a = params["growth"][moults.increment[0]]
                mean, scale = biology.increment_mm(structure.growth[sex].increment, a, *own)
                parts.append(
                    jnp.stack([jnp.maximum(mean, biology.LEAST_INCREMENT_MM), scale + 0 * mean])
                )
        both = jnp.hstack(parts)
        return both if structure.increment_errors == "gamma" else both[0]

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        rates = history.population.rates
        return {
            "index": -HALF_LOG_2PI * self.observed["index"].weight.sum(),  # GMACS leaves it out
            "catch": self._effort_misfit(seen),
            "recruitment": penalties.recruitment_density(self.data, params),
            "penalties": penalties.penalties(
                self, params, rates.fishing_mortality, rates.recruits.sum(axis=-1)
            ),
            "priors": penalties.prior_density(self, params),
            "initial": penalties.initial_spread(self, params),
        }

    def _effort_misfit(self, seen: Mapping[str, Array]) -> Array:
        """Where a catch is unknown, F should be to effort as it is in the years that have both."""
        own = self.data.unweighed
        is_used = (own.calibrates + own.weight * own.has_effort) > 0
        catch, per_f = (jnp.where(is_used, seen[name], 1.0) for name in ("catch", "catch_per_f"))
        log_c = jnp.log(catch / per_f) - own.log_effort
        usual = (own.calibrates * log_c) @ own.series / jnp.maximum(own.calibrates @ own.series, 1)
        residual = (own.series @ usual - log_c) * own.has_effort
        return normal(residual, self.observed["catch"].sd, own.weight, constants=True)

    def usual_ratios(self, params: Params) -> Array:
        return fishing.usual_ratios(params, self.data.effort)

    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        return params["m"][self.data.first_m]

    @property
    def proxy_mortality_label(self) -> str:
        return "the base M of mature males"

    def in_own_unit(self, advice: dict[str, Array]) -> dict[str, Array]:
        """*Traced.* Return the OFL in the unit of the stock's own files."""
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
            name: both[process][np.s_[:] if varies else 0, fleet, sex]
            for name, process, fleet, sex, varies in self.layout.extra.curves
        }
