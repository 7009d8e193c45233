"""What every kind of observation does, so that fits, checks and trials are written once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Annotated, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.rows import Terms, by_term
from ddecrab.models.parameters.space import Params

ByRow = Annotated[AnyArray, "row"]
P = TypeVar("P")  # what a kind of observation predicts


class Record(NamedTuple):
    """One total, or one sample of sizes, by which two models know the same datum."""

    kind: str  # "catch", "index" or "sizes"
    series: str
    year: int
    cells: np.ndarray  # its places among the flattened ``values``


class Observation(ABC, Generic[P]):
    """Rows of data with one likelihood. A model says what was there to see; this does the rest.

    It is a `pytree`, and is never changed in place.
    """

    terms: Terms
    weight: AnyArray

    @property
    @abstractmethod
    def values(self) -> AnyArray:
        """The data. The first axis is the row."""

    @property
    @abstractmethod
    def is_known(self) -> np.ndarray:
        """Whether each of ``values`` was recorded."""

    @abstractmethod
    def records(self) -> Iterator[Record]:
        """List all rows, known or not."""

    @abstractmethod
    def predict(self, params: Params, seen: Array) -> P:
        """*Traced.* Say what should have been recorded of ``seen``."""

    @abstractmethod
    def by_row(self, prediction: P) -> AnyArray:
        """*Traced.* Return each row's negative log likelihood, as the objective counts it."""

    @abstractmethod
    def holding(self, values: AnyArray) -> Self:
        """Return the same rows with other values."""

    @abstractmethod
    def redrawn(self, prediction: P, rng: np.random.Generator) -> Self:
        """Draw other data from the likelihood."""

    @abstractmethod
    def ignored(self) -> Self:
        """Return the same rows, which now score 0."""

    def score(self, prediction: P) -> dict[str, Array]:
        """*Traced.* Return named terms of the objective."""
        return by_term(self.terms, self.by_row(prediction))

    def masked(self, whole: Self) -> Self:
        """Line a peel's rows up with those of the whole stock."""
        return self

    def blinded(self) -> Self:
        """Forget whatever ``masked`` kept of the rows that are to be forecast."""
        return self

    def monitored(self, prediction: P, errors: pd.Series, rng: np.random.Generator) -> Self:
        """Return what a trial records. ``errors`` multiplies indices, by year and series."""
        return self.redrawn(prediction, rng)

    def continued(self, earlier: Self, recorded: np.ndarray, is_revised: np.ndarray) -> Self:
        """Keep what ``earlier`` knew, unless it is revised, and take the rest as ``recorded``."""
        values = np.where(self.is_known, recorded, self.values)
        return self.holding(np.where(earlier.is_known & ~is_revised, earlier.values, values))
