"""What a model does so that a trial of rules can sample its future and refit it to the samples."""

from abc import abstractmethod
from typing import ClassVar, Generic, TypeVar

from jax import Array

from ddecrab.models.harvest import Harvest
from ddecrab.models.parameters.space import Params
from ddecrab.models.protocols import Tiered

Course = TypeVar("Course")  # the model's own account of a projection


class Sampled(Tiered, Generic[Course]):
    """It says what all its fleets and surveys would see in the years after the data."""

    fishes_by_season: ClassVar[bool] = False  # is a fleet's catch in each season a series?

    @property
    @abstractmethod
    def directed_fleets(self) -> list[str]:
        """The stock's fleets that advice can close."""

    @abstractmethod
    def course(self, params: Params, harvest: Harvest, key: Array | None) -> Course:
        """*Traced.* Project, and keep all that went on in each year."""

    @abstractmethod
    def seen_of(self, params: Params, course: Course, first_row: int) -> dict[str, Array]:
        """*Traced.* Return what ``observed`` saw, if the stock took this course from that year."""
