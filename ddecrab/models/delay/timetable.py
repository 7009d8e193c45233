"""A stock's landings, habitat and weights on the clock of a delay system."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from ddecrab import dde
from ddecrab.dde.grid import SAME_TIME
from ddecrab.errors import InputError
from ddecrab.models.about import About
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.delay.dynamics import Dynamics, Given, Habitat
from ddecrab.models.delay.fisheries import Fishery
from ddecrab.models.delay.lags import planned_bounds
from ddecrab.stocks import IndexStock, Stock
from ddecrab.stocks.areas import areas_of
from ddecrab.stocks.index import KG_PER_KT, MATERIAL_GAP
from ddecrab.stocks.species import SpeciesStock

_MONTHS = 12
FORTNIGHTS = 26
_INSTANT = 1e-8  # years between yearly impulses, so that each sees what the last one left


@dataclass(frozen=True, eq=False)
class Timetable:
    stocks: list[IndexStock]  # one for each fishery, with the landings that are removed
    dynamics: Dynamics
    step_years: float
    start: float
    years: np.ndarray  # those that a peel masks too
    last_year: int
    landing_times: list[np.ndarray]  # of each area, distinct and in order
    forcing: list[tuple[np.ndarray, np.ndarray]]  # the knots and values of each series
    lag_bounds: list[tuple[float, float]]  # of the lags that are parameters

    @classmethod
    def of(cls, model: Model, dynamics: Dynamics, spin_up_years: float) -> Self:
        """Take all times from the model's whole stock, and all amounts from what it knows."""
        settings = model.settings

        def removed(own: IndexStock, fishery: Fishery) -> IndexStock:
            if fishery.catch_sd:
                return _spread_over_the_year(own)
            return own.scaled_to_official() if settings.scale_landings else own

        stocks, wholes = (
            list(map(removed, by_fishery(stock, dynamics.fisheries), dynamics.fisheries))
            for stock in (model.stock, model.whole)
        )

        def knotted(source: Habitat | Given) -> tuple[np.ndarray, np.ndarray]:
            if isinstance(source, Given):
                return np.array(source.times), np.array(source.values)
            if not settings.habitat or (dynamics.species and not _has_habitat(stocks[source.area])):
                return 1.0 * model.years[:1], np.ones(1)
            stock, knots = stocks[source.area], wholes[source.area].habitat_share(source.stage)[0]
            shares = np.interp(knots, *stock.habitat_share(source.stage))
            if not (shares > 0).all():
                raise InputError(
                    f"The habitat of '{stock.name}' is zero in {knots[np.argmin(shares)]:.0f}, and "
                    "the model divides by it. Give a value above zero, or set habitat = false."
                )
            return knots, shares

        landings = [whole.tables["landings"] for whole in wholes]
        fished = [own[own[["numbers", "weight_kt"]].max(axis=1) > 0] for own in landings]
        surveys = model.whole.tables["indices"]
        if settings.start_on_1_january:
            times = np.concatenate([own["time"] for own in (*landings, surveys)])
            first = times.min(initial=model.years[0])
            start = np.floor(first) - spin_up_years
        else:
            times = np.concatenate([own["time"] for own in (*fished, surveys)])
            start = times.min(initial=model.years[0] - spin_up_years)
        return cls(
            stocks=stocks,
            dynamics=dynamics,
            step_years=settings.step_years,
            start=start,
            years=model.years,
            last_year=model.stock.last_year,
            landing_times=[
                np.zeros(0) if fishery.catch_sd else np.unique(own["time"])
                for own, fishery in zip(fished, dynamics.fisheries, strict=True)
            ],
            forcing=list(map(knotted, dynamics.forcing)),
            lag_bounds=planned_bounds(dynamics.system, model.parameters, settings.step_years),
        )

    @property
    def landed(self) -> list[np.ndarray]:
        """The crab, or kt, landed at each of ``landing_times``."""
        return list(map(_landed_up_to, self.stocks, self.landing_times, self.dynamics.counts))

    @property
    def catch_kt(self) -> np.ndarray:
        """The catch by fishing year and area."""
        return np.transpose([catch_by_year_kt(own, self.years) for own in self.stocks])

    @property
    def season_ends(self) -> np.ndarray:
        """The time of each fishing year's last landing; the year itself if it has none."""
        stocks = compress(self.stocks, self.dynamics.is_advised)
        landings = pd.concat(own.tables["landings"][own.landed_kt() > 0] for own in stocks)
        last = landings.groupby("year")["time"].max()
        return np.fmax(last.reindex(self.years).to_numpy(float), self.years)

    @property
    def has_few_landings(self) -> bool:
        """Whether a step of its own for each would cost little."""
        return len(np.unique(np.concatenate(self.landing_times))) <= 2 * len(self.years)

    def warn_of_official_gaps(self, about: About) -> None:
        """Say so if the catch that is removed is far from the catch that is reported."""
        gaps = pd.concat(own.official_gaps() for own in self.stocks)
        if (gaps > MATERIAL_GAP).any():
            about.warn(
                "official_catch_not_removed",
                "The model removes the landings but reports the official catch, and they differ by "
                "up to {gap:.0%} (in {year}). Set scale_landings = true to remove the official "
                "catch.",
                gap=gaps.max(),
                year=gaps.idxmax(),
            )

    @property
    def data_end(self) -> float:
        """The end of the last year, or the last landing if its season runs on into the next."""
        times = np.concatenate([own.tables["landings"]["time"] for own in self.stocks])
        return times.max(initial=self.last_year + 1)

    def require_forcing_within_run(self) -> None:
        """Refuse a series that changes only before or after the run, and so would be flat in it."""
        for source, (knots, values) in zip(self.dynamics.forcing, self.forcing, strict=True):
            if np.ptp(values) == 0 or (knots[-1] > self.start and knots[0] < self.data_end):
                continue
            what = "The habitat" if isinstance(source, Habitat) else f"The forcing '{source.name}'"
            raise InputError(
                f"{what} has times from {knots[0]:g} to {knots[-1]:g}, wholly outside the run, "
                f"which is from {self.start:g} to {self.data_end:g}. Give decimal years or dates, "
                "with at least one value in the run."
            )

    def landed_by(self, ends: np.ndarray, in_numbers: bool) -> np.ndarray:
        """Return the crab or kt landed by area in the consecutive periods that end at ``ends``."""
        pairs = zip(self.stocks, self.dynamics.counts, strict=True)
        return np.transpose([_landed_up_to(x, ends + 1e-9, in_numbers and n) for x, n in pairs])

    def kt_per_unit(self, times: np.ndarray) -> np.ndarray:
        """Return the weight of one unit of the fishable stock, by time and area."""
        pairs = zip(self.stocks, self.dynamics.counts, strict=True)
        ones = np.ones(len(times))
        return np.transpose([x.mean_weight_kg(times) / KG_PER_KT if n else ones for x, n in pairs])

    def plan(
        self, times: ArrayLike, more_landings: Sequence[np.ndarray] = (), in_turn: bool = False
    ) -> dde.Schedule:
        """Return the schedule that reports at these times. Further landings are by area.

        Its amounts are the landings, and then each of ``yearly_kinds`` by year. ``in_turn``
        makes the past ones `staggered`.
        """
        system, yearly_kinds = self.dynamics.on_stock, self.dynamics.yearly_kinds
        past, start = self.landing_times, self.start
        if in_turn or self.dynamics.has_shared_states:  # impulses at one time all see one state
            past = staggered(past)
            start = np.concatenate(past).min(initial=start)
        groups, kinds = [*past, *more_landings], None
        if system.impulse_kinds:
            landings = np.resize(system.impulse_kinds[: len(self.stocks)], len(groups))
            end = np.max(np.concatenate([times, *groups]))
            starts = np.arange(self.years[0] + 1, end + SAME_TIME)
            groups += [starts - _INSTANT * n for n in range(len(yearly_kinds))][::-1]
            kinds = np.repeat([*landings, *yearly_kinds], list(map(len, groups))).tolist()
        steps: Any = [Given.yearly(self.years, True)[1:3]] * len(self.dynamics.estimated)
        arguments = (self.step_years, [*steps, *self.forcing], np.concatenate(groups), 0, kinds)
        return dde.schedule(system, start, times, *arguments, self.lag_bounds)


class YearRound(NamedTuple):
    """Mean biomass over each calendar year, which no choice of a census date can change.

    It is the midpoint rule by fortnight. Biomass jumps at a landing, so each one ends a span too.
    """

    plan: dde.Schedule  # outputs: the middle of each span
    year: Annotated[AnyArray, "span"]  # counted from 0
    weight: Annotated[AnyArray, "span area"]  # its length in years, times the kt per unit of stock

    @classmethod
    def of(cls, table: Timetable) -> Self:
        middles, years = cls.spans(table)
        weight = years[:, None] * table.kt_per_unit(middles)
        return cls(table.plan(middles), np.floor(middles - table.years[0]).astype(int), weight)

    @staticmethod
    def spans(table: Timetable) -> tuple[np.ndarray, np.ndarray]:
        """Return the middle of each, and its length."""
        first = table.years[0]
        fortnights = first + np.arange(FORTNIGHTS * len(table.years) + 1) / FORTNIGHTS
        landings = np.concatenate(table.landing_times).clip(first, fortnights[-1])
        edges = np.unique(np.append(fortnights, landings).round(6))
        return (edges[:-1] + edges[1:]) / 2, np.diff(edges)

    def means(self, fishable: Array, years: int) -> Array:
        """*Traced.* Turn the fishable stock [span, area] into its mean weight [year, area]."""
        return jax.ops.segment_sum(self.weight * fishable, self.year, years)


class Seasons(NamedTuple):
    """Where each fishing year ends among the outputs of a schedule, and what it landed."""

    output: Annotated[AnyArray, "year area"]
    landed: Annotated[AnyArray, "year area"]  # crab or kt

    @classmethod
    def of(cls, table: Timetable, nodes: np.ndarray, first_output: int) -> Self:
        """The outputs from ``first_output`` on are the ``nodes``."""
        ends, landed = [], []
        for own, in_numbers in zip(table.stocks, table.dynamics.counts, strict=True):
            amounts = own.landed_numbers() if in_numbers else own.landed_kt()
            by_year = (
                own.tables["landings"].assign(amount=amounts).query("amount > 0").groupby("year")
            )
            ends.append(by_year["time"].max().reindex(table.years, fill_value=0.0))
            landed.append(by_year["amount"].sum().reindex(table.years, fill_value=0.0))
        node = np.searchsorted(nodes, np.transpose(ends) - SAME_TIME).clip(max=len(nodes) - 1)
        return cls(first_output + node, np.transpose(landed))

    def shortfall(self, fishable: Array, left_per_catch: float) -> Array:
        """*Traced.* Return the share by which each season leaves less than so many catches.

        ``fishable`` is by output and area, in the unit of the landings.
        """
        left, is_fished = jnp.take_along_axis(fishable, self.output, axis=0), self.landed > 0
        wanted = left_per_catch * jnp.where(is_fished, self.landed, 1)
        return jnp.where(is_fished, jnp.maximum(1 - left / wanted, 0), 0)


def by_fishery(stock: Stock, fisheries: Sequence[Fishery]) -> list[IndexStock]:
    """Return the data of each fishery's area or species, with its own landings."""
    if not isinstance(stock, SpeciesStock):
        return list(areas_of(stock).values())
    counts = Counter(own.species for own in fisheries)
    return [stock.part(x.species, x.name if counts[x.species] > 1 else None) for x in fisheries]


def catch_by_year_kt(stock: IndexStock, years: np.ndarray) -> np.ndarray:
    """Return its catch in these years, which is zero where it has none."""
    if stock.tables["landings"].empty and stock.tables["catch"].empty:
        return np.zeros(len(years))
    return pd.Series(stock.catch_kt(), stock.years).reindex(years, fill_value=0.0).to_numpy()


def staggered(times: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Move each fishery's landings an instant ahead of the next's, so that each can be read."""
    return [own - _INSTANT * (len(times) - 1 - i) for i, own in enumerate(times)]


def _spread_over_the_year(stock: IndexStock) -> IndexStock:
    """An estimated F is constant through a year, so its catch is taken to be landed every month."""
    if stock.tables["landings"].empty:
        return stock
    years, months = np.repeat(stock.years, _MONTHS), (np.arange(_MONTHS) + 0.5) / _MONTHS
    rows = {"year": years, "time": years + np.resize(months, len(years))}
    rows["weight_kt"] = np.repeat(stock.catch_kt() / _MONTHS, _MONTHS)
    landings = IndexStock.layout["landings"].frame(rows)
    return replace(stock, tables={**stock.tables, "landings": landings})


def _has_habitat(stock: IndexStock) -> bool:
    return not stock.tables["habitat"].empty


def lumped(
    times: np.ndarray, nodes: np.ndarray, readings: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes that take impulses, and the share of each impulse (row) that each takes.

    Impulses that are moved to the nodes of a coarse grid need no steps of their own.
    An impulse is split between the nodes on either side, which keeps its mean time. If the state
    is read between them, it goes whole to the node on its own side of that reading.
    """
    after = np.clip(np.searchsorted(nodes, times), 1, len(nodes) - 1)
    start, end = nodes[after - 1], nodes[after]
    late_share = np.clip((times - start) / (end - start), 0, 1)
    read = readings[:, None] + SAME_TIME  # a reading sees the impulses at its own time
    late_share[((times <= read) & (read < end)).any(axis=0)] = 0
    late_share[((start <= read) & (read < times)).any(axis=0)] = 1
    shares, rows = np.zeros((len(times), len(nodes))), np.arange(len(times))
    shares[rows, after - 1], shares[rows, after] = 1 - late_share, late_share
    used = np.union1d(after - 1, after)
    return nodes[used], shares[:, used]


def _landed_up_to(stock: IndexStock, ends: np.ndarray, in_numbers: bool) -> np.ndarray:
    amounts = stock.landed_numbers() if in_numbers else stock.landed_kt()
    period = np.searchsorted(ends, stock.tables["landings"]["time"])
    return np.bincount(period, amounts, minlength=len(ends) + 1)[:-1]
