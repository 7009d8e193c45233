"""A delay model whose `Dynamics` may have species: the runs that set its fisheries apart."""

from dataclasses import replace
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Values
from ddecrab.models.delay import web
from ddecrab.models.delay.dynamics import Inputs
from ddecrab.models.delay.fisheries import Fishery
from ddecrab.models.delay.model import DelayOnStock, Extra
from ddecrab.models.harvest import Fisheries, Harvest, Projection
from ddecrab.models.outputs import FISHING_MORTALITY
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Interacting
from ddecrab.models.relatives import changed
from ddecrab.stocks import STAGES, Stock
from ddecrab.stocks.areas import AreaStock


def with_fishable(rows: pd.DataFrame, fishery: Fishery) -> pd.DataFrame:
    """Mark the surveys that follow a fishery's stock: any that see just that, or else its species.

    The rows say their ``species``, whether each ``sees_species``, and the fisheries that it
    ``sees_stock_of``.
    """
    is_exact = rows["sees_stock_of"].map(lambda names: fishery.name in names)
    of_species = rows["sees_species"] & (rows["species"] == fishery.species)
    return rows.assign(fishable=is_exact if is_exact.any() else of_species, is_exact=is_exact)


class DelayWithSpecies(DelayOnStock[Extra], Interacting):
    @property
    def fishery_places(self) -> int:
        return len(self.layout.fisheries)

    @property
    def advised_stock(self) -> Stock:
        if not self.layout.species:
            return self.stock
        name = self.layout.fisheries[self.layout.main].species
        own, rows = self.stock.part(name), self.observed["surveys"].labels
        indices = own.tables["indices"]
        is_part = (f"{name}:" + indices["series"]).isin(rows["series"][~rows["is_exact"]])
        is_part &= indices["measures"].isin(["biomass", STAGES[0]])
        own = replace(own, tables={**own.tables, "indices": indices[~is_part]})
        return AreaStock.of(self.stock.name, {name: own})

    def focused(self, fishery: str) -> Self:
        layout = self.layout.focused(self.about.fisheries[fishery].place)
        surveys = self.observed["surveys"]
        rows = with_fishable(surveys.labels, layout.fisheries[layout.main])
        observed = {**self.observed, "surveys": replace(surveys, labels=rows)}
        table, about = replace(self.timetable, dynamics=layout), replace(self.about)
        other = changed(self, layout=layout, timetable=table, observed=observed, about=about)
        about.main_fishery, about.catch_shows_next_year = fishery, other.season.is_late
        return other

    def attribution(self, params: Params) -> Values:
        return super().attribution(params) | self.by_fishery(params)

    def _efforts(self, inputs: Inputs) -> tuple[Array, Array, Array]:
        """Return the states of the past, the share that each landing took, and the yearly F."""
        at, landed = cast(web.Efforts, self.data.efforts), self.data.landed
        states = self.solved(inputs, at.plan, landed)
        shares = at.shares(self.layout, inputs, states, landed)
        return states, shares, at.yearly(self.layout, inputs, shares, len(self.data.known))

    def recent_f(self, params: Params) -> Array:
        is_recent = cast(web.Efforts, self.data.efforts).is_recent
        return jnp.mean(self._efforts(self.inputs(params))[2], axis=0, where=is_recent)

    def by_fishery(self, params: Params) -> Values:
        if not self.layout.species:
            return {}
        inputs = self.inputs(params)
        layout, at, known = self.layout, cast(web.Efforts, self.data.efforts), self.data.known
        (states, shares, F), years = self._efforts(inputs), len(known)

        def means(open_by_fishery: Array) -> tuple[Array, Array, Array]:
            own = inputs.fished(open_by_fishery[np.array(layout.estimated, int)])
            run = self.solved(own, at.plan, -shares * (at.fishery @ open_by_fishery))
            k_kt = inputs.capacity * at.kt_per_unit
            at_census, spans = jnp.split(web.stocks_of(layout, run[: len(k_kt)], k_kt), [years])
            yearly = jax.ops.segment_sum(at.span_years[:, None] * spans, at.span_year, years)
            return at_census, yearly, web.cycle_means(spans, at.span_years * known[at.span_year])

        values = web.footprints(layout, *jax.vmap(means)(jnp.array(web.closures(layout))))
        for i, own in layout.named_fisheries.items():
            values[FISHING_MORTALITY._replace(species=own.species, by=own.name)] = F[:, i]
        forcing = self.usual_forcing(params, at.plan)
        return values | web.interactions(layout, inputs, states[:years], forcing, known)

    def usual_forcing(self, params: Params, plan: dde.Schedule) -> Array:
        """*Traced.* Return its mean over a plan, without errors."""
        count = len(self.layout.forcing)
        yearly = self.steady_forcing(params, np.tile([1.0, 0.0], (count, 1)))
        own = jnp.mean(plan.forcing[:, plan.forcing.shape[1] - count :], axis=0)
        return jnp.append(own[: count - len(yearly)], yearly)

    def project(self, params: Params, harvest: Harvest, key: Array | None) -> Projection:
        return super().project(params, self._filled(params, harvest), key)

    def planned_kt(self, params: Params, harvest: Harvest) -> AnyArray:
        if (others := self._filled(params, harvest).others) is None:
            return harvest.level
        theirs = jnp.where(others.by_rate, -others.level, others.level)
        return jnp.where(self.layout.is_advised, harvest.level[:, None], theirs)

    def _filled(self, params: Params, harvest: Harvest) -> Harvest:
        """Give its recent F to each fishery that has no plan."""
        if not self.layout.species:
            return harvest
        unplanned = jnp.full((len(harvest.level), len(self.layout.fisheries)), jnp.nan)
        level, by_rate = harvest.others or (unplanned, False)
        is_open = jnp.isnan(level)
        level = jnp.where(is_open, self.recent_f(params), level)
        return harvest._replace(others=Fisheries(level, is_open | by_rate))
