"""How a trial is monitored: the truth says what there is to see, and it is seen with errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ddecrab.advice.world import World
from ddecrab.checks.refits import Subject
from ddecrab.evaluation.errors import Errors
from ddecrab.evaluation.records import News, Records
from ddecrab.messages import Message, note
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Model
from ddecrab.models.harvest import Projection
from ddecrab.models.observation.totals import Prediction
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.jobs import Travelling


@dataclass(frozen=True, eq=False)
class Monitoring(Travelling, ABC):
    """What goes on being measured. Its abstract methods are all that differs by kind of stock."""

    past: pd.DataFrame  # real indices by year and series, NaN where there was none
    names: tuple[str, ...]  # of those that go on
    least_sd: np.ndarray | float  # of their errors
    description: ClassVar[str]  # a template, for the errors of the indices

    @abstractmethod
    def expected(self, world: World) -> np.ndarray:
        """Return what the truth expects of ``past``, by draw, year and series."""

    @abstractmethod
    def news(self, world: World, future: Projection, step: int, errors: Errors) -> list[News]:
        """Return what ``step`` years show of each draw."""

    @abstractmethod
    def records(self, subject: Subject, world: World, cv: float | None) -> Records:
        """Return the data of this assessment, with room for the news."""

    def residuals(self, world: World) -> np.ndarray:
        return np.log(self.past.to_numpy()) - np.log(self.expected(world))

    @property
    def going_on(self) -> np.ndarray:
        """The places of ``names`` in ``past``."""
        return self.past.columns.get_indexer(self.names)

    def errors(
        self, world: World, whole: World, cv: float | None, rng: np.random.Generator
    ) -> Errors:
        """``world`` holds the replicates, and ``whole`` the draws of the whole fit."""
        own, of_whole = self.residuals(world), self.residuals(whole)
        errors = Errors.like(own, world.years + 1, cv, rng, self.least_sd, of_whole)
        return Errors(*(x[..., self.going_on] for x in errors))

    def described(self, errors: Errors) -> Message:
        listed = "; ".join(
            f"{name} (sd {sd:.2f}, correlation {correlation:.2f} from year to year)"
            for name, sd, correlation in zip(self.names, errors.sd, errors.correlation, strict=True)
        )
        return note("simulated_data", self.description, errors=listed or "none goes on")


def predictions(world: World) -> Prediction:
    """Return what the truth expects of its own observations, by draw and row.

    Draws about an optimum stray from the data, so the optimum stands for them.
    """
    model, optimum = world.model, world.optimum
    params = world.params if optimum is None else {name: x[None] for name, x in optimum.items()}
    found = in_batches(Model.predict, model, params, model.lanes)
    return Prediction(*(np.broadcast_to(x, (world.count, x.shape[1])) for x in found))


def by_year(rows: pd.DataFrame, values: AnyArray, years: pd.Index, names: pd.Index) -> np.ndarray:
    """Lay ``values`` [draw, row] out by draw, year and series."""
    dense = np.full((len(values), len(years), len(names)), np.nan)
    dense[:, rows["year"] - years[0], names.get_indexer(rows["series"])] = values
    return dense
