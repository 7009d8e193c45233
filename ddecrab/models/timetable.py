"""A stock's landings, habitat and weights on the clock of a delay system."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ddecrab import dde
from ddecrab.errors import InputError
from ddecrab.stocks import IndexStock
from ddecrab.stocks.index import KG_PER_KT, MATERIAL_GAP

FORTNIGHTS = 26


@dataclass(frozen=True, eq=False)
class Timetable:
    stock: IndexStock  # with the landings that are removed
    system: dde.System
    step_years: float
    in_numbers: bool
    start: float
    years: np.ndarray  # padding included
    landing_times: np.ndarray  # distinct and in order
    habitat: list[tuple[np.ndarray, np.ndarray]]  # knots and shares, for each forcing series

    @classmethod
    def of(
        cls,
        stock: IndexStock,
        system: dde.System,
        step_years: float,
        spin_up_years: float,
        habitat_stages: Sequence[str],
        in_numbers: bool,
        scale_landings: bool = False,
    ) -> Self:
        stock = stock.scaled_to_official() if scale_landings else stock
        years, landings = stock.years, stock.tables["landings"]
        flat = (np.array([float(years[0])]), np.ones(1))
        habitat = [stock.habitat_share(stage) for stage in habitat_stages]
        for knots, shares in habitat:
            if not (shares > 0).all():
                raise InputError(
                    f"The habitat of '{stock.name}' is zero in {knots[np.argmin(shares)]:.0f}, and "
                    "the model divides by it. Give a value above zero, or set habitat = false."
                )
        fished = landings[["numbers", "weight_kt"]].max(axis=1) > 0
        first = min(years[0], landings["time"].min(), stock.tables["indices"]["time"].min())
        return cls(
            stock=stock,
            system=system,
            step_years=step_years,
            in_numbers=in_numbers,
            start=np.floor(first) - spin_up_years,
            years=years,
            landing_times=np.unique(landings["time"][fished]),
            habitat=habitat or [flat] * system.forcings,
        )

    def padded_like(self, other: Self | None) -> Self:
        """Take on the times of a timetable that has all of ours, and so its array shapes."""
        if other is None or other.start != self.start or other.years[-1] < self.years[-1]:
            return self
        pairs = list(zip(self.habitat, other.habitat, strict=True))
        ours_in_theirs = [(own[0], theirs[0]) for own, theirs in pairs if np.ptp(own[1]) > 0]
        ours_in_theirs.append((self.landing_times, other.landing_times))
        if not all(np.isin(ours, theirs).all() for ours, theirs in ours_in_theirs):
            return self
        habitat = [(knots, np.interp(knots, *own)) for own, (knots, _) in pairs]
        return replace(self, years=other.years, landing_times=other.landing_times, habitat=habitat)

    @property
    def landed(self) -> np.ndarray:
        """The crab, or kt, landed at each of ``landing_times``."""
        amounts = self.stock.landed_numbers() if self.in_numbers else self.stock.landed_kt()
        return self._summed_up_to(self.landing_times, amounts)

    @property
    def catch_kt(self) -> np.ndarray:
        """The catch of each fishing year."""
        return np.pad(self.stock.catch_kt(), (0, len(self.years) - len(self.stock.years)))

    @property
    def season_ends(self) -> np.ndarray:
        """The time of each fishing year's last landing; the year itself if it has none."""
        landings = self.stock.tables["landings"]
        last = landings[self.stock.landed_kt() > 0].groupby("year")["time"].max()
        return np.fmax(last.reindex(self.years).to_numpy(float), self.years)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Say so if the catch that is removed is far from the catch that is reported."""
        gaps = self.stock.official_gaps()
        if not (gaps > MATERIAL_GAP).any():
            return ()
        return (
            f"The model removes the landings but reports the official catch, and they differ by up "
            f"to {gaps.max():.0%} (in {gaps.idxmax()}). Set scale_landings = true to remove the "
            "official catch.",
        )

    @property
    def data_end(self) -> float:
        """The end of the last year, or the last landing if its season runs on into the next."""
        return max(self.stock.last_year + 1, self.stock.tables["landings"]["time"].max())

    def landed_kt_by(self, ends: np.ndarray) -> np.ndarray:
        """Return the weight landed in each of the consecutive periods that end at ``ends``."""
        return self._summed_up_to(ends + 1e-9, self.stock.landed_kt())

    def kt_per_unit(self, times: np.ndarray) -> np.ndarray:
        return (
            self.stock.mean_weight_kg(times) / KG_PER_KT if self.in_numbers else np.ones(len(times))
        )

    def plan(self, times: ArrayLike, more_landings: ArrayLike = ()) -> dde.Schedule:
        """Return the schedule that reports at these times."""
        impulses = np.concatenate([self.landing_times, more_landings])
        return dde.schedule(self.system, self.start, times, self.step_years, self.habitat, impulses)

    def _summed_up_to(self, ends: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        period = np.searchsorted(ends, self.stock.tables["landings"]["time"])
        return np.bincount(period, amounts, minlength=len(ends) + 1)[:-1]
