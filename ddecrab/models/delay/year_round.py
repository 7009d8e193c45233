"""Mean biomass over each calendar year, which no choice of a census date can change."""

from typing import Annotated, NamedTuple, Self

import jax
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.models.arrays import AnyArray
from ddecrab.models.delay.timetable import FORTNIGHTS, Timetable


class YearRound(NamedTuple):
    """The midpoint rule by fortnight. Biomass jumps at a landing, so each one ends a span too."""

    plan: dde.Schedule  # outputs: the middle of each span
    year: Annotated[AnyArray, "span"]  # counted from 0
    weight: Annotated[AnyArray, "span area"]  # its length in years, times the kt per unit of stock

    @classmethod
    def of(cls, table: Timetable) -> Self:
        first = table.years[0]
        fortnights = first + np.arange(FORTNIGHTS * len(table.years) + 1) / FORTNIGHTS
        landings = np.concatenate(table.landing_times).clip(first, fortnights[-1])
        edges = np.unique(np.append(fortnights, landings).round(6))
        middles = (edges[:-1] + edges[1:]) / 2
        weight = np.diff(edges)[:, None] * table.kt_per_unit(middles)
        return cls(table.plan(middles), np.floor(middles - first).astype(int), weight)

    def means(self, fishable: Array, years: int) -> Array:
        """*Traced.* Turn the fishable stock [span, area] into its mean weight [year, area]."""
        return jax.ops.segment_sum(self.weight * fishable, self.year, years)
