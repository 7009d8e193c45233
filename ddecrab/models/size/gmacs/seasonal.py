"""What the two forms of ebs-gmacs do alike, given their biology: fishing, samples and advice."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Values
from ddecrab.models.observation.likelihoods import HALF_LOG_2PI, normal
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.centres import require_centre_within
from ddecrab.models.parameters.densities import unstated
from ddecrab.models.parameters.space import Params
from ddecrab.models.parameters.statements import Statement
from ddecrab.models.protocols import Searched
from ddecrab.models.size import outputs, seasons
from ddecrab.models.size.dynamics import History, Outlook
from ddecrab.models.size.gmacs import sampling
from ddecrab.models.size.gmacs.data import SeasonalData, SeasonalLayout
from ddecrab.models.size.gmacs.parameters import fitted_name
from ddecrab.models.size.gmacs.settings import ControlSettings, GmacsSettings
from ddecrab.models.size.model import SizeModel
from ddecrab.models.size.seasons import SeasonalRates, SeasonalRun
from ddecrab.stocks.size_forms import IN_LOGS

_LEAST_SELECTIVITY = 1e-10  # GMACS adds it wherever crab are fished


class SeasonalModel(SizeModel, Searched):
    """Directed F is the sum over the directed fleets, which keep their shares of it."""

    settings_type = GmacsSettings
    fishes_by_season = True

    data: SeasonalData
    layout: SeasonalLayout
    settings: ControlSettings

    @abstractmethod
    def curve_rows(self, params: Params) -> tuple[Array, AnyArray, AnyArray]:
        """*Traced.* Return every distinct curve [row, size], the rows whose product is selectivity
        [factor, year, fleet, sex], and those of retention [year, fleet, sex]."""

    @abstractmethod
    def fishing_mortality(self, params: Params) -> Array:
        """*Traced.* Return F [year, season, fleet, sex]."""

    @abstractmethod
    def usual_f(self, params: Params, F: Array) -> Array:
        """*Traced.* Return F [season, fleet, sex] for the years to come, with a directed F of 1."""

    @abstractmethod
    def with_catchability(self, params: Params, seen: dict[str, Array]) -> dict[str, Array]:
        """*Traced.* Multiply by q, and give the indices a second row: their extra variance."""

    @abstractmethod
    def terms_without_data(self, params: Params, rates: SeasonalRates) -> dict[str, Array]:
        """*Traced.* Return the terms of ``prior_terms``."""

    def require_usable(self) -> None:
        super().require_usable()
        if not self.settings.control_files:
            return
        given = self.stock.tables["priors"].query(
            "estimated == 'yes' and prior == 'normal' and p2 > 0 and lower < upper"
        )
        for row in given.itertuples():
            if {row.parameter, f"log_{row.parameter}"} & set(self.parameters):
                where = f"In {self.stock.name}: the prior of {row.parameter} ({row.element})"
                prior = Statement(dist="normal", mean=row.p1, sd=row.p2)
                require_centre_within(where, prior, row.lower, row.upper)

    def selectivity(self, params: Params, part: tuple = (...,)) -> tuple[Array, Array]:
        """*Traced.* Return selectivity and retention [year, fleet, sex, size].

        The years end with the advice year, and the fleets begin with the fisheries.
        """
        curves, selectivity, retention = self.curve_rows(params)
        return reduce(jnp.multiply, curves[selectivity[part]]), curves[retention[part]]

    def rates(self, params: Params, **biology: Any) -> SeasonalRates:
        """*Traced.* Return the rates of every year, given those that are not of fishing."""
        data, effort = self.data, self.data.effort
        s, r = self.selectivity(params, np.s_[..., :-1, : len(effort.directed), :])
        s, r = s + _LEAST_SELECTIVITY, r * effort.lands
        return SeasonalRates(
            mortality_shares=data.mortality_shares,
            fishing_mortality=self.fishing_mortality(params),
            directed=jnp.tile(effort.directed, (len(s), 1)),
            captured=s,
            landed=s * r,
            killed=s * (r + effort.discard_mortality[..., None, None] * (1 - r)),
            weight_kt=data.weight_kt,
            **biology,
        )

    def sampled(self, params: Params, run: SeasonalRun, s: Array, r: Array) -> dict[str, Array]:
        """*Traced.* Return what the catches, indices and size samples saw through these curves."""
        return self.with_catchability(params, sampling.seen(self.data.sampled, run, s, r))

    def seen_later(self, params: Params, history: History) -> dict[str, Array]:
        """The fisheries keep the average curves with which they fish in a projection."""
        rates, (s, r), effort = history.population.rates, self.selectivity(params), self.data.effort
        fished = np.s_[:-1, : len(effort.directed)]
        kept = jnp.where(effort.lands > 0, rates.landed / rates.captured, r[fished])
        s, r = s.at[fished].set(rates.captured), r.at[fished].set(kept)
        return self.sampled(params, history.run, s, r)

    def penalties(self, params: Params, history: History, seen: Mapping[str, Array]) -> dict:
        index, catch = self.observed["index"], self.observed["catch"]
        return {
            "index": -HALF_LOG_2PI * index.weight.sum(),  # GMACS leaves it out of indices alone
            "catch": sampling.effort_misfit(
                self.data.sampled.catches, seen["catch"], seen["catch_per_f"], catch.sd
            ),
        } | self.terms_without_data(params, history.population.rates)

    def prior_density(self, params: Params) -> Array:
        """*Traced.* Return the priors' negative log density, on their own scales: no Jacobian."""
        if not self.data.priors:
            return jnp.asarray(self.data.uniform_constant)
        values, counted = [], []
        for name, own in self.data.priors.items():
            fitted = params[fitted_name(name)]
            values.append(jnp.exp(fitted) if name in IN_LOGS else fitted)
            counted.append(unstated(self.priors, fitted_name(name)) * (own.sd > 0))
        x, kept = jnp.concatenate(values), jnp.concatenate(counted)
        centre, sd, is_lognormal = map(
            jnp.concatenate, zip(*self.data.priors.values(), strict=True)
        )
        log_x, log_centre = (jnp.log(jnp.where(is_lognormal, v, 1.0)) for v in (x, centre))
        residual = jnp.where(is_lognormal, log_x - log_centre, x - centre)
        return (
            self.data.uniform_constant + normal(residual, sd, kept, constants=True) + kept @ log_x
        )

    def curves(self, params: Params) -> Values:
        both = dict(zip(("selectivity", "retention"), self.selectivity(params), strict=True))
        return {
            own.key: both[own.key.quantity][np.s_[:] if own.varies else 0, own.fleet, own.sex]
            for own in self.layout.curves
        }

    def in_own_unit(self, advice: dict[str, Array]) -> dict[str, Array]:
        return {"ofl": advice["ofl_kt"] * self.data.own_per_kt}

    def history(self, params: Params, fishing: ArrayLike = 1.0) -> History:
        first, growth, rates = population = self.population(params)
        rates = rates._replace(fishing_mortality=rates.fishing_mortality * fishing)
        run = seasons.all_years(self.layout.calendar, first, growth, rates)
        numbers = jnp.concatenate([first[None], run.following])
        return History(population._replace(rates=rates), numbers, run)

    def run(self, outlook: Outlook, rates: Any) -> Any:
        return seasons.one_year(self.layout.calendar, outlook.numbers, outlook.growth, rates)

    def following(self, outlook: Outlook, run: Any) -> Array:
        return run.following

    def mature_biomass_kt(self, run: Any) -> Array:
        by_sex = self._mature_kt(run)
        return by_sex.sum(axis=-1) if self.layout.counts_both_sexes else by_sex[..., 0]

    def _mature_kt(self, run: SeasonalRun) -> Array:
        return (run.at_mating * run.rates.weight_kt * self.data.mature).sum(axis=(-2, -1))

    def landed_kt(self, run: Any) -> Array:
        return run.caught_kt(run.rates.landed).sum(axis=-1)

    def removals_kt(self, outlook: Outlook, rates: Any) -> dict[str, Array]:
        """GMACS 2.20 lets every capture thin the stock, though only some of those crab die."""
        run = self.run(outlook, rates)
        is_quirk = self.layout.ofl_thinned_by == "captures"
        encounters = rates.hazard(rates.captured) if is_quirk else None
        landed, dead = (
            run.caught_kt(x, encounters) for x in (rates.landed, rates.killed - rates.landed)
        )
        parts = (landed.sum(), dead @ rates.directed, *(dead[k] for k in self.layout.bycatch))
        return flat(dict(zip(outputs.ofl_parts(self.layout), parts, strict=True)))

    def other_levels_kt(self, outlook: Outlook, rates: Any) -> dict[str, Array]:
        return flat(
            {outputs.OFL_CONSISTENT: self.run(outlook, rates).caught_kt(rates.killed).sum()}
        )

    def outlook(self, params: Params, history: History) -> Outlook:
        rates, years = history.population.rates, self.frame.averaging

        def mean(values: AnyArray, weights: AnyArray) -> Array:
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
        numbers = history.numbers[self.frame.advice_row]
        return Outlook(numbers, history.population.growth, average, average)

    def equilibrium_biomass_kt(self, growth: Array, rates: Any) -> Array:
        """As in GMACS, only the growth year's seasons are fished, unless it was closed."""
        is_open = (self.frame.averaging.maturation > 0)[:, None, None] * self.data.effort.is_open
        is_open, directed = is_open.max(axis=0), self.data.effort.directed
        is_open = jnp.where((is_open @ directed).any() | (directed == 0), is_open, 1.0)
        rates = rates._replace(fishing_mortality=rates.fishing_mortality * is_open[..., None])
        if not self.layout.counts_both_sexes:
            rates, growth = _males(rates), growth[:, :1]
        numbers = seasons.equilibrium(self.layout.calendar, growth, rates)
        run = seasons.one_year(self.layout.calendar, numbers, growth, rates)
        return (run.at_mating * rates.weight_kt * self.data.mature[: len(numbers)]).sum()

    def yearly(self, history: History) -> outputs.YearlyValues:
        run: SeasonalRun = history.run
        rates, bycatch = run.rates, np.array(self.layout.bycatch, int)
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

    def at_size(self, history: History) -> Values:
        rates: SeasonalRates = history.population.rates
        growth = history.population.growth[rates.growth_period[self.frame.advice_row - 1]]
        is_terminal = len(self.layout.stages) == 2
        moult = outputs.MATURATION if is_terminal else outputs.MOULTING
        return {
            outputs.NUMBERS: history.numbers * self.data.millions_per_unit,
            moult: jnp.asarray(rates.maturation if is_terminal else rates.moulting),
            outputs.GROWTH: growth @ self.frame.sizes_mm,
        }


def _males(rates: SeasonalRates) -> SeasonalRates:
    """Leave out the females, who have no bearing on mature male biomass."""
    by_sex = ("natural_mortality", "moulting", "maturation", "recruits", "weight_kt")
    kept = {name: getattr(rates, name)[:1] for name in by_sex}
    kept |= {name: getattr(rates, name)[:, :1] for name in ("captured", "landed", "killed")}
    return rates._replace(fishing_mortality=rates.fishing_mortality[..., :1], **kept)
