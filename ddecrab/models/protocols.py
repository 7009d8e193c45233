"""What some models can do beyond `Model`. Code outside this package asks for nothing else.

A model declares each that it offers by subclassing it.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike

from ddecrab.dde.grid import SAME_TIME
from ddecrab.models.base import Model, Values
from ddecrab.models.harvest import Harvest
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.dynamics import AnnualRun, History, Outlook, Rates
from ddecrab.models.size.frame import Layout, SizeFrame, SizeSettings

Course = TypeVar("Course")  # a model's own account of a projection


class Season(NamedTuple):
    """When the stock is fished and read in a year to come, in years from its start."""

    times: np.ndarray  # [landing]
    shares: np.ndarray  # [fishery, landing], of the year's catch
    census: float

    @property
    def is_late(self) -> bool:
        """Whether most of the catch comes after the census."""
        return bool(self.shares[:, self.times > self.census + SAME_TIME].sum() > 0.5)


class Solved(Model):
    """It is solved through the year, so it knows the stock at any date."""

    @property
    @abstractmethod
    def states(self) -> tuple[str, ...]:
        """The names of its states."""

    @property
    @abstractmethod
    def season(self) -> Season:
        """The pattern in which projections land each year's catch."""

    @property
    @abstractmethod
    def past_catch_kt(self) -> np.ndarray:
        """The catch of each year."""

    @abstractmethod
    def within_year(self, params: Params, fishing: ArrayLike) -> Values:
        """*Traced.* Return the same as ``series``, at ``about.fortnights``."""

    @abstractmethod
    def attribution(self, params: Params) -> Values:
        """*Traced.* Return yearly series that take further runs, such as the deaths by cause."""

    @abstractmethod
    def future_surveys(
        self, params: Params, harvest: Harvest, key: Array | None
    ) -> tuple[Array, Array]:
        """*Traced.* Return what each index should show [year, series] under a plan of catches, and
        the values [covariate, area, year] of ``about.covariates``."""

    @abstractmethod
    def sketch(self) -> Self:
        """Return a much cheaper model with nearly the same density.

        The sampler steers by it, and corrects each move, so its errors cost time and not accuracy.
        """

    @abstractmethod
    def audit(self, draws: Params) -> dict[str, float]:
        """Check the solver on fitted draws, which are stacked on a leading axis."""


class Interacting(Model):
    """It may have several species, each with its fisheries. ``about.species`` says if it does."""

    @property
    @abstractmethod
    def fishery_places(self) -> int:
        """The length of an axis of fisheries, which has a place for each unfished species too."""

    @property
    @abstractmethod
    def past_catch_kt(self) -> np.ndarray:
        """The main fishery's catch of each year."""

    @abstractmethod
    def focused(self, fishery: str) -> Self:
        """Return the same model to project, with another fishery as the main one."""

    @abstractmethod
    def recent_f(self, params: Params) -> Array:
        """*Traced.* Return each fishery's instantaneous F, as its mean over the last few years."""


class Site(NamedTuple):
    """One random array, for a sampler that is not ours. The functions are *traced*."""

    shape: tuple[int, ...]
    log_density: Callable[[Array], Array]
    drawn: Callable[[Array], Array]  # from a random key
    constrain: Callable[[Array], tuple[Array, Array]]  # from all real space, with the log Jacobian
    unconstrain: Callable[[Array], Array]


class ErrorPath(NamedTuple):
    site: Site
    fitted: Callable[[Array], Params]  # the parameters of ``as_written`` that a value stands for


class Stochastic(Model):
    """It may have yearly errors, which are fitted as scores and reported as what they lead to."""

    error_terms: frozenset[str]  # those of the objective that are densities of errors or scores

    @property
    @abstractmethod
    def error_names(self) -> Mapping[str, str]:
        """The reported name of each parameter that ``error_paths`` stands for."""

    @abstractmethod
    def error_paths(self, params: Params) -> dict[str, ErrorPath]:
        """*Traced.* Describe each by its reported name, given the other parameters."""

    def as_written(self) -> Model:
        """Return the form of the model that takes those paths."""
        return self


class Barrier(NamedTuple):
    action: str  # what it does, with its settings
    remedy: str


class Barred(Model):
    """A soft barrier may steer its estimate."""

    barrier_term: str  # in the objective
    barrier_is_wall: bool  # so steep that no draw gets far beyond it

    @abstractmethod
    def without_barrier(self) -> Self:
        """Return the same model, with its barrier at zero."""

    @abstractmethod
    def barrier_at(self, params: Params, reported: Mapping[str, np.ndarray]) -> Barrier:
        """Describe the barrier as these draws meet it. They are stacked on a leading axis."""


class Phase(NamedTuple):
    """A short search on the way to the full one, within these limits."""

    free: Mapping[str, ArrayLike]
    lower: Mapping[str, ArrayLike]
    iterations: int


class Searched(Model):
    """It has several optima, and knows ways to the best."""

    @abstractmethod
    def approaches(self) -> list[list[Phase]]:
        """Return ways to come near an optimum from the first of ``guesses``. Each is searched."""

    @abstractmethod
    def moves(self) -> list[Callable[[Params], Params]]:
        """Return jumps, in NumPy, that may lead from one optimum to a better one."""

    @abstractmethod
    def published(self) -> Params | None:
        """Return the estimates of other software for this very model, to set beside a fit's."""

    def printed(self) -> pd.DataFrame | None:
        """Return what that software printed, in its own units: quantity, element, value and sd."""
        return None


class Tiered(Model):
    """It is managed by the Tiers of the North Pacific, on mature biomass at mating."""

    settings: SizeSettings
    layout: Layout

    @property
    @abstractmethod
    def frame(self) -> SizeFrame:
        """Its sizes and weights, and the years that advice averages."""

    @abstractmethod
    def history(self, params: Params, fishing: ArrayLike = 1.0) -> History:
        """*Traced.* Run the population, with every fleet's F multiplied by ``fishing``."""

    @abstractmethod
    def outlook(self, params: Params, history: History) -> Outlook:
        """*Traced.* Average the rates over the years of ``[advice]``, for all years to come."""

    @abstractmethod
    def run(self, outlook: Outlook, rates: Rates) -> AnnualRun:
        """*Traced.* Take the outlook's numbers through one year."""

    @abstractmethod
    def mature_biomass_kt(self, run: AnnualRun) -> Array:
        """*Traced.* Return the main sex's mature biomass at mating."""

    @abstractmethod
    def landed_kt(self, run: AnnualRun) -> Array:
        """*Traced.* Return the retained catch of all fleets."""

    @abstractmethod
    def equilibrium_biomass_kt(self, growth: Array, rates: Rates) -> Array:
        """*Traced.* Return the mature biomass at mating to which these rates lead."""

    @abstractmethod
    def removals_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        """*Traced.* Return the parts of one year's catch that count towards the overfishing level.

        They are named as in advice: ``ofl_retained_kt``, ``ofl_discards_kt`` and each fleet's.
        """

    @abstractmethod
    def proxy_mortality(self, params: Params, outlook: Outlook) -> Array:
        """*Traced.* Return the M from which Tier 4 takes its F_MSY, unless ``tier4_m`` is set."""

    @property
    @abstractmethod
    def proxy_mortality_label(self) -> str:
        """What ``proxy_mortality`` is, in words."""

    def unfished_biomass_kt(self, outlook: Outlook) -> Array:
        """*Traced.* Return B₀, the equilibrium of the average year without any fleet."""
        rates = outlook.average_year
        closed = rates._replace(fishing_mortality=0 * rates.fishing_mortality)
        return self.equilibrium_biomass_kt(outlook.growth, closed)

    def other_levels_kt(self, outlook: Outlook, rates: Rates) -> dict[str, Array]:
        """*Traced.* Return other counts of the same year's catch, by their names in advice."""
        return {}

    def in_own_unit(self, advice: dict[str, Array]) -> dict[str, Array]:
        """*Traced.* Return the advice that is also given in the unit of the stock's own files."""
        return {}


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
