"""What a size-structured model with any seasons does, given its rates: runs, advice and outputs."""

from abc import abstractmethod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.parameters.space import Params
from ddecrab.models.size import outputs, seasons
from ddecrab.models.size.dynamics import History, Outlook
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.seasons import Calendar, SeasonalRates, SeasonalRun


class SeasonalModel(SizeModel):
    """``layout.extra`` has a ``calendar``, and the fleets that are ``bycatch``. ``data.mature``
    is the share of each sex, state and size that is mature.

    Directed F is the sum over the directed fleets, which keep their shares of it.
    """

    most_projected_f = (
        200.0  # F_MSY itself can be 60, where few mature males are big enough to land
    )

    @property
    def calendar(self) -> Calendar:
        return self.layout.extra.calendar

    @abstractmethod
    def usual_f(self, params: Params, F: Array) -> Array:
        """*Traced.* Return F [season, fleet, sex] for the years to come, with a directed F of 1."""

    def history(self, params: Params, fishing: ArrayLike = 1.0) -> History:
        first, growth, rates = population = self.population(params)
        rates = rates._replace(fishing_mortality=rates.fishing_mortality * fishing)
        run: Any = seasons.all_years(self.calendar, first, growth, rates)
        numbers = jnp.concatenate([first[None], run.following])
        return History(population._replace(rates=rates), numbers, run)

    def run(self, outlook: Outlook, rates: Any) -> Any:
        return seasons.one_year(self.calendar, outlook.numbers, outlook.growth, rates)

    def following(self, outlook: Outlook, run: Any) -> Array:
        return run.following

    def mature_biomass_kt(self, run: Any) -> Array:
        return self._mature_kt(run)[..., 0]

    def _mature_kt(self, run: SeasonalRun) -> Array:
        return (run.at_mating * run.rates.weight_kt * self.data.mature).sum(axis=(-2, -1))

    def landed_kt(self, run: Any) -> Array:
        return run.caught_kt(run.rates.landed).sum(axis=-1)

    def removals_kt(self, outlook: Outlook, rates: Any) -> dict[str, Array]:
        """GMACS 2.20 lets every capture thin the stock, though only some of those crab die."""
        run = self.run(outlook, rates)
        is_quirk = self.layout.extra.ofl_thinned_by == "captures"
        encounters = rates.hazard(rates.captured) if is_quirk else None
        landed, dead = (
            run.caught_kt(x, encounters) for x in (rates.landed, rates.killed - rates.landed)
        )
        bycatch = zip(self.layout.fleets[1:], self.layout.extra.bycatch, strict=True)
        parts = {"retained": landed.sum(), "discards": dead @ rates.directed}
        return parts | {name: dead[fleet] for name, fleet in bycatch}

    def other_levels_kt(self, outlook: Outlook, rates: Any) -> dict[str, Array]:
        return {"ofl_consistent_kt": self.run(outlook, rates).caught_kt(rates.killed).sum()}

    def outlook(self, params: Params, history: History) -> Outlook:
        rates, years = history.population.rates, self.frame.averaging

        def mean(values: Array, weights: Array) -> Array:
            return jnp.tensordot(weights, values, 1)

        growth_year = len(years.maturation) - 1 - jnp.argmax(years.maturation[::-1])
        average = SeasonalRates(
            natural_mortality=mean(rates.natural_mortality, years.mortality),
            mortality_shares=mean(rates.mortality_shares, years.season),
            fishing_mortality=self.usual_f(params, rates.fishing_mortality),
            directed=self.data.effort.directed,
            captured=mean(rates.captured, years.selectivity),
            landed=mean(rates.landed, years.selectivity),
            killed=mean(rates.killed, years.selectivity),
            growth_period=rates.growth_period[growth_year],
            moulting=mean(rates.moulting, years.maturation),
            maturation=mean(rates.maturation, years.maturation),
            recruits=mean(rates.recruits, years.recruitment),
            weight_kt=mean(rates.weight_kt, years.maturation),
        )
        numbers: Any = history.numbers[self.frame.advice_row]
        return Outlook(numbers, history.population.growth, average, average)

    def equilibrium_biomass_kt(self, growth: Array, rates: Any) -> Array:
        """As in GMACS, only the growth year's seasons are fished, unless it was closed."""
        is_open = (self.frame.averaging.maturation > 0)[:, None, None] * self.data.effort.is_open
        is_open, directed = is_open.max(axis=0), self.data.effort.directed
        is_open = jnp.where((is_open @ directed).any() | (directed == 0), is_open, 1.0)
        rates = rates._replace(fishing_mortality=rates.fishing_mortality * is_open[..., None])
        males, growth = _males(rates), growth[:, :1]
        run = seasons.one_year(
            self.calendar, seasons.equilibrium(self.calendar, growth, males), growth, males
        )
        return (run.at_mating * males.weight_kt * self.data.mature[:1]).sum()

    def yearly(self, history: History) -> outputs.YearlyValues:
        run: Any = history.run
        rates, bycatch = run.rates, np.array(self.layout.extra.bycatch, int)
        F = rates.fishing_mortality.sum(axis=1)
        directed = (F * self.data.effort.directed[:, None]).sum(axis=1, keepdims=True)
        M = rates.natural_mortality[..., 0]
        return outputs.YearlyValues(
            mature_kt=self._mature_kt(run),
            recruits=rates.recruits.sum(axis=-1) * self.data.millions_per_unit,
            fishing_mortality=jnp.concatenate([directed, F[:, bycatch]], axis=1),
            landed_kt=self.landed_kt(run),
            dead_discards_kt=run.caught_kt(rates.killed - rates.landed).sum(axis=-1),
            natural_mortality=M[..., :: max(M.shape[-1] // 2, 1)],
        )

    def at_size(self, history: History) -> dict[str, Array]:
        rates: Any = history.population.rates
        growth = history.population.growth[rates.growth_period[self.frame.advice_row - 1]]
        is_terminal = len(self.layout.stages) == 2
        return {
            "numbers": history.numbers * self.data.millions_per_unit,
            **({"maturation": rates.maturation} if is_terminal else {"moulting": rates.moulting}),
            "growth": growth @ self.frame.sizes_mm,
        }


def _males(rates: SeasonalRates) -> SeasonalRates:
    """Leave out the females, who have no bearing on mature male biomass."""
    by_sex = ("natural_mortality", "moulting", "maturation", "recruits", "weight_kt")
    kept = {name: getattr(rates, name)[:1] for name in by_sex}
    kept |= {name: getattr(rates, name)[:, :1] for name in ("captured", "landed", "killed")}
    return rates._replace(fishing_mortality=rates.fishing_mortality[..., :1], **kept)
