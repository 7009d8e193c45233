"""Projections of the delay models: future landings in the recent seasonal pattern."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Harvest, Projection, fishing_mortality
from ddecrab.models.delay.timetable import FORTNIGHTS, Timetable
from ddecrab.models.delay.yearly import MID_YEAR

_RATE_TOLERANCE = 1e-6
_ROUNDING = 1e-9  # of the catch: a landing that takes all there is may leave so much
_MOST_ITERATIONS = 50  # for each year, since each waits on those before it


class Future(NamedTuple):
    plan: dde.Schedule  # outputs: each year's census, then each future landing
    season: Annotated[AnyArray, "area landing"]  # the share of a year's catch that each takes
    share_by_census: Any
    ends_after_census: Any  # does the season?
    kt_per_unit: Annotated[AnyArray, "area"]  # the last mean weight
    habitat_times: Any  # the end of the data, then each year's census
    surveys: dde.Schedule  # outputs: by year and index, at the time of year of its last value
    series_of_row: Annotated[AnyArray, "row"]  # of the model's observations
    last_rows: Annotated[AnyArray, "series"]

    def landed(self, past: Array, catch_kt: Array) -> Array:
        """*Traced.* Return the amount of every landing, given the catches to come."""
        planned = catch_kt[:, None] * (self.season / self.kt_per_unit[:, None])[:, None]
        return jnp.concatenate([past, planned.ravel()])

    def habitat(self, plan: dde.Schedule, harvest: Harvest) -> Array:
        """*Traced.* Return the multiple of the habitat at each node."""
        return jnp.interp(plan.nodes, self.habitat_times, jnp.append(1.0, harvest.habitat))


def seasonal_pattern(table: Timetable, recent_years: int) -> tuple[np.ndarray, np.ndarray]:
    """Return fortnights from the start of the fishing year, and each area's shares of the catch."""
    landings = pd.concat(
        own.tables["landings"].assign(kt=own.landed_kt(), area=area)
        for area, own in enumerate(table.stocks)
    )
    fished, areas = landings[landings["kt"] > 0], len(table.stocks)
    recent = fished[fished["year"].isin(np.unique(fished["year"])[-recent_years:])]
    if recent.empty:
        return np.array([0.5]), np.full((areas, 1), 1 / areas)
    offsets = np.maximum(np.round((recent["time"] - recent["year"]) * FORTNIGHTS), 1) / FORTNIGHTS
    weight = recent.assign(at=offsets).pivot_table("kt", "area", "at", "sum", fill_value=0.0)
    weight = weight.reindex(range(areas), fill_value=0.0)
    return weight.columns.to_numpy(float), weight.to_numpy() / weight.to_numpy().sum()


def plan(
    table: Timetable, settings: Any, rows: pd.DataFrame, count: int, has_errors: bool
) -> Future:
    """Lay out ``count`` years after the stock's last. ``rows`` are the model's observations."""
    years = table.last_year + np.arange(1, count + 1)
    offsets, season = seasonal_pattern(table, settings.season_years)
    censuses, landings = years + settings.census, (years[:, None] + offsets).ravel()
    habitat_times = np.concatenate([years[:1] - 1 / FORTNIGHTS, censuses])
    # Knots at these times let a scenario bend the habitat there, and yearly errors go on.
    knots = np.union1d(habitat_times, years + MID_YEAR) if has_errors else habitat_times
    table = replace(table, forcing=[_with_knots(*own, knots) for own in table.forcing])
    last_rows = rows.groupby("series", sort=False)["year"].idxmax().to_numpy()
    surveys = years[:, None] + (rows["time"] - rows["year"]).to_numpy()[last_rows]
    return Future(
        plan=table.plan([*censuses, *landings], [landings] * len(season)),
        season=season,
        share_by_census=season[:, offsets <= settings.census].sum(),
        ends_after_census=offsets[-1] > settings.census,
        kt_per_unit=table.kt_per_unit(censuses)[-1],
        habitat_times=habitat_times,
        surveys=table.plan(surveys.ravel(), [landings] * len(season)),
        series_of_row=rows["series"].factorize()[0],
        last_rows=last_rows,
    )


def _with_knots(knots: Any, values: Any, more: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    more = more[~np.isin(more.round(8), knots.round(8))]
    at = np.searchsorted(knots, more)
    return np.insert(1.0 * knots, at, more), np.insert(
        1.0 * values, at, np.interp(more, knots, values)
    )


def project(
    fishable: Callable[[dde.Schedule, Array, Array], Array],
    future: Future,
    landed: Array,
    harvest: Harvest,
) -> Projection:
    """*Traced.* ``fishable(plan, landed, habitat)`` gives the stock by output and area."""
    years, habitat = len(harvest.level), future.habitat(future.plan, harvest)
    # F = ln(1 + C/B) asks for C = B (e^F - 1), but B depends on C: iterate, damped by that effect.
    rate = jnp.where(harvest.as_share, harvest.level, jnp.expm1(harvest.level))
    catch_per_biomass = rate * harvest.by_rate * harvest.fishing
    share_gone = jnp.where(harvest.as_share, future.share_by_census, 1)

    def left_kt(by_area_kt: Array) -> Array:
        stock_kt = by_area_kt.sum(axis=1)
        after_season_kt = stock_kt[years:].reshape(years, -1)[:, -1]
        return jnp.where(future.ends_after_census, after_season_kt, stock_kt[:years])

    def improve(state: Any) -> Any:
        _, _, catch_kt, iteration = state
        all_landed = future.landed(harvest.fishing * landed, catch_kt)
        stock_kt = fishable(future.plan, all_landed, habitat) * future.kt_per_unit
        base_kt = jnp.where(harvest.as_share, stock_kt[:years].sum(axis=1), left_kt(stock_kt))
        wanted_kt = catch_per_biomass * jnp.nan_to_num(jnp.maximum(base_kt, 0))
        change_kt = (wanted_kt - catch_kt) / (1 + catch_per_biomass * share_gone)
        # The first years stay once they have settled, or their rounding would stir the last ones.
        is_off = harvest.by_rate & (jnp.abs(change_kt) > _RATE_TOLERANCE * catch_kt)
        moving = harvest.by_rate & (jnp.cumsum(is_off) > 0)
        return stock_kt, catch_kt, catch_kt + jnp.where(moving, change_kt, 0), iteration + 1

    def unsettled(state: Any) -> Array:
        _, used_kt, next_kt, iteration = state
        moving = jnp.any(next_kt != used_kt)
        return (iteration == 0) | (moving & (iteration < _MOST_ITERATIONS * years))

    fixed_kt = jnp.where(harvest.by_rate, 0.0, harvest.level) * harvest.fishing
    start = (jnp.zeros((len(future.plan.times), len(future.season))), fixed_kt, fixed_kt, 0)
    stock_kt, catch_kt, _, _ = jax.lax.while_loop(unsettled, improve, start)

    biomass_kt, after_landings_kt = (
        stock_kt[:years].sum(axis=1),
        stock_kt[years:].reshape(years, -1),
    )
    least_kt = _ROUNDING * catch_kt[:, None]
    supplied = (biomass_kt > 0) & jnp.all(after_landings_kt > least_kt, axis=1)
    collapsed = jnp.cumsum(~supplied) > 0
    biomass_kt = jnp.where(collapsed, 0, biomass_kt)
    return Projection(
        biomass_kt,
        jnp.where(collapsed, 0, catch_kt),
        fishing_mortality(catch_kt, jnp.where(collapsed, 0, left_kt(stock_kt))),
        collapsed,
        jnp.where(collapsed[:, None], 0, stock_kt[:years]) if len(future.season) > 1 else None,
    )
