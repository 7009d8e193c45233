"""The years after the data in a delay model: landings in the recent seasonal pattern."""

from dataclasses import replace
from itertools import compress
from typing import Annotated, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ddecrab import dde
from ddecrab.dde.grid import SAME_TIME
from ddecrab.models.about import LaterHabitat
from ddecrab.models.arrays import AnyArray
from ddecrab.models.delay.dynamics import MID_YEAR
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.delay.timetable import FORTNIGHTS, Timetable, staggered
from ddecrab.models.harvest import Harvest
from ddecrab.models.protocols import Season
from ddecrab.stocks import IndexStock

_MOST_LANDINGS = 64  # in a projected year. More are merged by fortnight
_HOUR = 1e-4  # in years: a time so near a fortnight is that fortnight, written with few digits
_JUST_BEFORE = 1e-6  # years


class Future(NamedTuple):
    plan: dde.Schedule  # outputs: each year's census, each season's opening, then each landing
    season: Annotated[AnyArray, "area landing"]  # the share of a year's catch that each takes
    ends_after_census: ArrayLike  # does the season?
    kt_per_unit: Annotated[AnyArray, "area"]  # the last mean weight
    habitat_times: AnyArray  # the end of the data, then each year's census
    surveys: dde.Schedule  # outputs: by year and index, at the time of year of its last value
    series_of_row: Annotated[AnyArray, "row"]  # of the model's observations
    last_rows: Annotated[AnyArray, "series"]
    last_landing: ArrayLike = -1  # of the fishery that the advice is for

    def landed(self, past: AnyArray, catch_kt: AnyArray) -> Array:
        """*Traced.* Return the amount of every landing. ``catch_kt`` is the whole stock's by year,
        or by year and area if some areas land their share of a smaller one. In a model of species,
        one under zero is less an instantaneous F."""
        by_area = catch_kt.reshape(len(catch_kt), -1).T[..., None]
        planned = by_area * (self.season / self.kt_per_unit[:, None])[:, None]
        planned = jnp.where(
            by_area < 0, jnp.expm1(by_area.clip(max=0) * self.season[:, None]), planned
        )
        return jnp.concatenate([past, planned.ravel()])

    def habitat(self, plan: dde.Schedule, harvest: Harvest) -> Array:
        """*Traced.* Return the multiple of the habitat at each node."""
        return jnp.interp(plan.nodes, self.habitat_times, jnp.append(1.0, harvest.habitat))


def recent_season(table: Timetable, settings: DelaySettings) -> Season:
    """Return the pattern of the landings in the last ``season_years`` that were fished.

    Areas share one catch. In a model of species, each fishery has a whole season of its own.
    """
    if not table.dynamics.species:
        return _season_of(table.stocks, settings)
    each = [_season_of([own], settings) for own in table.stocks]
    is_fished = [
        bool(x.name) or i == table.dynamics.main for i, x in enumerate(table.dynamics.fisheries)
    ]
    shares = [pd.Series(own.shares[0], own.times) for own in each]
    joined = pd.DataFrame(dict(compress(enumerate(shares), is_fished))).sort_index()
    joined = joined.reindex(columns=range(len(each))).fillna(0.0)
    return Season(joined.index.to_numpy(float), joined.to_numpy().T, settings.census)


def _season_of(stocks: list[IndexStock], settings: DelaySettings) -> Season:
    landings = pd.concat(
        own.tables["landings"].assign(kt=own.landed_kt(), area=area)
        for area, own in enumerate(stocks)
    ).reset_index(drop=True)
    fished, areas = landings[landings["kt"] > 0], len(stocks)
    recent = fished[fished["year"].isin(np.unique(fished["year"])[-settings.season_years :])]
    if recent.empty:
        return Season(np.array([0.5]), np.full((areas, 1), 1 / areas), settings.census)
    surveys = pd.concat(own.tables["indices"].groupby("series").last() for own in stocks)
    readings = np.array([0, settings.census, *(surveys["time"] - surveys["year"])])
    offsets = _merged(recent["time"] - recent["year"], recent["kt"], readings)
    weight = recent.assign(at=offsets).pivot_table("kt", "area", "at", "sum", fill_value=0.0)
    weight = weight.reindex(range(areas), fill_value=0.0)
    shares = weight.to_numpy() / weight.to_numpy().sum()
    return Season(weight.columns.to_numpy(float), shares, settings.census)


def _merged(offsets: pd.Series, landed_kt: pd.Series, readings: np.ndarray) -> pd.Series:
    """Give near landings one time, their mean. None crosses a time at which the stock is read."""
    edges = np.unique(readings[:, None] + [-1, 0, 1]) + SAME_TIME  # a reading sees its own time

    def side(times: pd.Series) -> np.ndarray:
        return np.searchsorted(edges, times)

    fortnights = np.round(offsets * FORTNIGHTS) / FORTNIGHTS
    is_rounded = (np.abs(offsets - fortnights) < _HOUR) & (side(offsets) == side(fortnights))
    offsets = offsets.mask(is_rounded, fortnights).round(10)
    if offsets.nunique() <= _MOST_LANDINGS:
        return offsets
    groups = [fortnights.to_numpy(), side(offsets)]
    total_kt = landed_kt.groupby(groups).transform("sum")
    return (offsets * landed_kt).groupby(groups).transform("sum") / total_kt


def later_habitat(
    habitats: list[tuple[np.ndarray, np.ndarray]], last_year: int
) -> LaterHabitat | None:
    """Describe what these series of habitat do after ``last_year``, if any of them changes."""
    rows: list[tuple[float, float]] = []
    for times, values in habitats:
        is_later = times >= last_year + 1
        if is_later.any() and not is_later.all():
            multiples = values[is_later] / values[~is_later][-1]
            rows += zip(times[is_later], multiples, strict=True)
    if all(multiple == 1 for _, multiple in rows):
        return None
    farthest = max((multiple for _, multiple in rows), key=lambda x: abs(x - 1))
    return LaterHabitat(int(max(time for time, _ in rows)), float(farthest))


def plan(
    table: Timetable, season: Season, rows: pd.DataFrame, count: int, has_errors: bool
) -> Future:
    """Lay out ``count`` years after the stock's last. ``rows`` are the model's observations."""
    years = table.last_year + np.arange(1, count + 1)
    offsets, shares, census = season
    censuses, landings = years + census, (years[:, None] + offsets).ravel()
    openings = years + offsets[0] - _JUST_BEFORE
    habitat_times = np.concatenate([years[:1] - 1 / FORTNIGHTS, censuses])
    # Knots at these times let a scenario bend the habitat there, and yearly errors go on.
    knots = np.union1d(habitat_times, years + MID_YEAR) if has_errors else habitat_times
    table = replace(table, forcing=[_with_knots(*own, knots) for own in table.forcing])
    last_rows = rows.groupby("series", sort=False)["year"].idxmax().to_numpy()
    surveys = years[:, None] + (rows["time"] - rows["year"]).to_numpy()[last_rows]
    each, read, last = [landings] * len(shares), landings, -1
    if table.dynamics.species:
        each, last = staggered(each), np.flatnonzero(shares[table.dynamics.main])[-1]
        read = np.concatenate(each)
    return Future(
        plan=table.plan([*censuses, *openings, *read], each),
        season=shares,
        ends_after_census=offsets[last] > census,
        kt_per_unit=table.kt_per_unit(censuses)[-1],
        habitat_times=habitat_times,
        surveys=table.plan(surveys.ravel(), each),
        series_of_row=rows["series"].factorize()[0],
        last_rows=last_rows,
        last_landing=last,
    )


def _with_knots(
    knots: np.ndarray, values: np.ndarray, more: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    more = more[~np.isin(more.round(8), np.round(knots, 8))]
    at = np.searchsorted(knots, more)
    return np.insert(1.0 * knots, at, more), np.insert(
        1.0 * values, at, np.interp(more, knots, values)
    )
