"""A stock's landings, habitat and weights on the clock of a delay system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ddecrab import dde
from ddecrab.errors import InputError
from ddecrab.models.base import Model
from ddecrab.stocks import IndexStock
from ddecrab.stocks.index import KG_PER_KT, MATERIAL_GAP

FORTNIGHTS = 26
Forcing = str | tuple[Sequence[float], Sequence[float]]  # a stage's habitat, or times and values


@dataclass(frozen=True, eq=False)
class Timetable:
    stock: IndexStock  # with the landings that are removed
    system: dde.System
    step_years: float
    in_numbers: bool
    start: float
    years: np.ndarray  # those that a peel masks too
    landing_times: np.ndarray  # distinct and in order
    forcing: list[tuple[np.ndarray, np.ndarray]]  # the knots and values of each series

    @classmethod
    def of(
        cls,
        model: Model,
        system: dde.System,
        forcing: Sequence[Forcing],
        in_numbers: bool,
        spin_up_years: float,
    ) -> Self:
        """Take all times from the model's whole stock, and all amounts from what it knows."""
        settings, (stock, whole) = model.settings, (model.stock, model.whole)
        if settings.scale_landings:
            stock, whole = stock.scaled_to_official(), whole.scaled_to_official()

        def habitat(stage: str) -> tuple[np.ndarray, np.ndarray]:
            if not settings.habitat:
                return 1.0 * whole.years[:1], np.ones(1)
            knots = whole.habitat_share(stage)[0]
            shares = np.interp(knots, *stock.habitat_share(stage))
            if not (shares > 0).all():
                raise InputError(
                    f"The habitat of '{stock.name}' is zero in {knots[np.argmin(shares)]:.0f}, and "
                    "the model divides by it. Give a value above zero, or set habitat = false."
                )
            return knots, shares

        landings = whole.tables["landings"]
        fished = landings[["numbers", "weight_kt"]].max(axis=1) > 0
        first = min(whole.years[0], landings["time"].min(), whole.tables["indices"]["time"].min())
        return cls(
            stock=stock,
            system=system,
            step_years=settings.step_years,
            in_numbers=in_numbers,
            start=np.floor(first) - spin_up_years,
            years=whole.years,
            landing_times=np.unique(landings["time"][fished]),
            forcing=[
                habitat(x) if isinstance(x, str) else (np.array(x[0]), np.array(x[1]))
                for x in forcing
            ],
        )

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
        return dde.schedule(self.system, self.start, times, self.step_years, self.forcing, impulses)

    def _summed_up_to(self, ends: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        period = np.searchsorted(ends, self.stock.tables["landings"]["time"])
        return np.bincount(period, amounts, minlength=len(ends) + 1)[:-1]
