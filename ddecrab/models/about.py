"""What tables, reports and advice need to know of a model, and its equations do not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ddecrab.messages import Message, note, warning
from ddecrab.models.outputs import Key, Quantity
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter


class LaterHabitat(NamedTuple):
    """Rows of habitat that lie after the last year of the data."""

    year: int  # of the last
    multiple: float  # of the habitat in the last year of the data: that which is farthest from 1


class Fleet(NamedTuple):
    place: int  # along an axis of fisheries
    species: str
    bycatch: tuple[str, ...]  # the other species that it kills


class FirstState(NamedTuple):
    """A parameter that users state, but that is fitted as the first element of a path."""

    parameter: Parameter
    path: str  # among the reported parameters
    prior: Density | None


@dataclass
class About:
    quantities: dict[Key, Quantity] = field(default_factory=dict)  # of ``series`` and ``details``
    times: np.ndarray = field(default_factory=partial(np.zeros, 0))  # of ``series``, decimal years
    fortnights: np.ndarray = field(default_factory=partial(np.zeros, 0))  # of ``within_year``
    # Along the last axis of reported parameters, where ``Parameter.index`` does not serve.
    labels: dict[str, Sequence[object]] = field(default_factory=dict)
    parameter_units: Mapping[str, str] = field(default_factory=dict)
    first_states: dict[str, FirstState] = field(default_factory=dict)
    element_notes: dict[str, Message] = field(default_factory=dict)  # where a name may mislead
    weight_unit: str = "kt"  # or "" if the stock's is unknown: all that is named kt is then in that
    own_weight_unit: str = "kt"  # of the stock's own files
    numbers_unit: str = "millions"  # of a size-structured model; "" if unknown
    warnings: tuple[str, ...] = ()  # what it assumed or left out, and may change the advice
    borrowed: tuple[str, ...] = ()  # a warning, if its preset lent it another stock's biology
    notes: tuple[str, ...] = ()  # the other caveats that every report of this model should carry
    projection_notes: tuple[str, ...] = ()  # what ``project`` assumes
    has_fishery: bool = True
    biomass_precedes_catch: bool = False  # is a year's biomass read before any of its catch?
    catch_shows_next_year: bool = False  # is it read before most of its catch?
    surveys_follow_catch: bool = False  # does a survey's ``timing`` say how much catch is gone?
    has_unfished_zones: bool = False  # are status zones shares of unfished biomass, and not of K?
    zone_years: int | None = None  # if that is a mean over only so many of the last years
    has_habitat: bool = False  # does ``Harvest.habitat`` have any effect?
    forcings: tuple[str, ...] = ()  # the series that the user gave with its equations
    later_habitat: LaterHabitat | None = None
    msy_over_best: float = 1.0  # MSY in the last habitat, over that in the best, which is reported
    has_process_error: bool = True  # do projections draw the future's errors?
    covariates: tuple[str, ...] = ()  # those that ``Harvest.covariates`` changes
    areas: tuple[str, ...] = ()  # if there are several
    # In a model of species: the key of the stock of each, and each `Fleet` by its name.
    species: dict[str, Key] = field(default_factory=dict)
    fisheries: dict[str, Fleet] = field(default_factory=dict)
    main_fishery: str = ""  # whose catch, F and fishable stock have no species in their names
    formulas: tuple[str, ...] = ()  # the parameters that follow from others, in whole or in part
    # Series to draw on top of each other: by figure, panel and label.
    stacks: dict[str, dict[str, dict[str, Key]]] = field(default_factory=dict)
    effects: Mapping[str, str] = field(default_factory=dict)  # parameters to judge, with meanings
    has_second_opinion: bool = False  # is its biomass the fishable stock, which a survey can check?
    known_mortality: float | None = None  # the user's M, per year, for the ledger
    has_prior: bool = False  # does it have priors, and no other penalties?

    @property
    def drivers(self) -> tuple[str, ...]:
        """What counts as a covariate without a stock, or in a steady world."""
        return (*self.covariates, *self.forcings)

    @property
    def other_fisheries(self) -> dict[str, Fleet]:
        return {name: own for name, own in self.fisheries.items() if name != self.main_fishery}

    def notes_on(self, elements: Iterable[str]) -> tuple[Message, ...]:
        return tuple(self.element_notes[name] for name in elements if name in self.element_notes)

    def warn(self, kind: str, template: str, /, **values: object) -> None:
        self.warnings += (warning(kind, template, **values),)

    def note(self, kind: str, template: str, /, **values: object) -> None:
        self.notes += (note(kind, template, **values),)

    def assume(self, kind: str, template: str, /, **values: object) -> None:
        """Note what projections assume."""
        self.projection_notes += (note(kind, template, **values),)
