"""A user's model as plain data and formulas: what a stored fit keeps, and what a worker runs."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.dde.symbolic import evaluated
from ddecrab.models.delay.covariates import Effect
from ddecrab.models.delay.dynamics import Dynamics, Formula, Given, Habitat, Inputs
from ddecrab.models.delay.errors import YearlyError
from ddecrab.models.delay.fisheries import Fishery, Species, landings
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.observation.index import IndexSettings
from ddecrab.models.parameters.space import Params
from ddecrab.settings import Settings

_EMPTY = 1e-9  # of K: a landing that leaves less has taken all there was


class SpeciesOutline(Settings):
    states: tuple[str, ...]
    biomass: tuple[str, ...]
    unit: str


class FisheryOutline(Settings):
    species: str
    takes: tuple[str, ...]
    bycatch: dict[str, float | str]
    catch_sd: float


class Outline(Settings):
    """All of a model but its equations, which a stored fit keeps among its settings."""

    title: str
    states: tuple[str, ...]
    fished: tuple[str, ...]
    forcing: dict[str, str | tuple[tuple[float, ...], tuple[float, ...]]]  # a stage, or a series
    surveys: dict[str, bool]  # an index or what it measures: does it see the fishable stock?
    shapes: dict[str, tuple[int, ...]]  # of the parameters in the equations
    in_numbers: bool
    digest: str  # of the equations
    errors: tuple[str, ...] = ()  # yearly ones
    has_fishery: bool = True  # if not, ``fished`` is only what is reported as the biomass
    species: dict[str, SpeciesOutline] = Field(default_factory=dict)
    fisheries: dict[str, FisheryOutline] = Field(default_factory=dict)
    covariates: dict[str, int] = Field(default_factory=dict)  # each with its lag in years
    constant: tuple[str, ...] = ()  # the errors and covariates that are constant through a year
    centred: tuple[str, ...] = ()  # the errors whose mean over the fitted years is near zero
    labels: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # of some parameters
    formulas: dict[str, int] = Field(default_factory=dict)  # each with its number of values
    # For each of ``surveys``, the fisheries whose very fishable stock it sees.
    sees_stock_of: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    optional_surveys: tuple[str, ...] = ()  # which a stock need not have

    @property
    def yearly(self) -> list[str]:
        """The errors and covariates, in the order in which the equations read them."""
        return sorted([*self.errors, *self.covariates], key=lambda x: x not in self.constant)

    @property
    def effects(self) -> tuple[Effect, ...]:
        """The covariates, as `Covariates` takes them."""
        pairs = self.covariates.items()
        return tuple(Effect(covariate=name, on="mortality", lag_years=lag) for name, lag in pairs)

    @property
    def all_fisheries(self) -> tuple[Fishery, ...]:
        """With a place for each species that nobody fishes."""
        fisheries = [
            Fishery(x.takes, "", x.species, name, tuple(x.bycatch.items()), x.catch_sd)
            for name, x in self.fisheries.items()
        ]
        fished = {own.species for own in fisheries}
        fisheries += [Fishery(x.biomass, "", k) for k, x in self.species.items() if k not in fished]
        return tuple(fisheries) or (Fishery(self.fished),)


class OwnSettings(DelaySettings, IndexSettings):
    outline: Outline
    spin_up_years: float = Field(default=0.0, ge=0, le=500)


def error_named(name: str) -> YearlyError:
    """Return the error that the equations read as ``forcing.<name>``."""
    return YearlyError(f"{name}_error", f"{name}_score", f"{name}_sd", f"{name}_persistence")


@dataclass(frozen=True)
class Expressions:
    """Values that follow from the states and parameters, in the symbols of a system."""

    system: dde.System
    parts: list[Any] = field(compare=False)
    text: str  # stands for the parts

    def identity(self) -> list[object]:
        return [self.system.identity(), self.text]

    def at(self, params: Params, states: Any = None, yearly: Any = ()) -> list[Array]:
        """*Traced.* ``yearly`` has the last series of the forcing."""
        system, states = self.system, params["u0"] if states is None else states
        known = system.valued(states, system.flatten(params | {"capacity": params["K"]}))
        known |= zip(system.forcing_symbols[system.forcings - len(yearly) :], yearly, strict=True)
        return evaluated(self.parts, known)


class Formulas(NamedTuple):
    """The parameters that follow from others. Those for K come first."""

    values: tuple[Expressions, ...] = ()
    # What each sets: a parameter and its flat elements, or else a name of its own and no elements.
    places: tuple[tuple[str, tuple[int, ...]], ...] = ()

    def applied(self, params: Params) -> Params:
        """*Traced.* Return the parameters with these filled in."""
        params = dict(params)
        for own, (name, elements) in zip(self.values, self.places, strict=False):
            values = jnp.stack(jnp.broadcast_arrays(*own.at(params)))
            if elements:
                flat = jnp.ravel(params[name]).at[np.array(elements)].set(values)
                params[name] = flat.reshape(np.shape(params[name]))
            else:
                params[name] = values if len(values) > 1 else values[0]
        return params


@dataclass(frozen=True)
class OwnDynamics(Dynamics):
    seen: Expressions | None = None  # for each of ``Outline.surveys``
    by_series: tuple[int, ...] = ()  # which of those each of a stock's indices is
    formulas: Formulas = field(default_factory=Formulas)


class Equations(NamedTuple):
    """All that a stored fit lacks."""

    system: dde.System
    seen: Expressions | None = None
    msy: dict[str, Expressions] = {}  # by species, or for "" if there are none  # noqa: RUF012
    formulas: tuple[Expressions, ...] = ()  # for each of ``Outline.formulas``
    resting: tuple[int, ...] = ()

    @classmethod
    def idle(cls, outline: Outline) -> "Equations":
        """Return equations of the right size that do nothing, by which a stored fit opens."""
        kinds = landings(outline.all_fisheries, outline.states) if outline.species else None
        sizes = len(outline.states), outline.shapes, len(outline.forcing) + len(outline.yearly)
        return cls(dde.System(lambda u, *_: 0 * u, *sizes, kinds))


def dynamics(
    outline: Outline, own: Equations, formulas: Formulas, years: np.ndarray
) -> OwnDynamics:
    fisheries, names = outline.all_fisheries, list(outline.species)

    def msy(species: str) -> Formula | None:
        return Formula(_msy, (own.msy[species], formulas)) if species in own.msy else None

    def source(name: str, given: Any) -> Habitat | Given:
        if not isinstance(given, str):
            return Given(name, *given)
        species, _, stage = given.rpartition(":")
        return Habitat(stage, [x.species for x in fisheries].index(species) if species else 0)

    yearly = (Given.yearly(years, name in outline.constant) for name in outline.yearly)
    owners = tuple(names.index(x.species) for x in fisheries if names)
    return OwnDynamics(
        system=own.system,
        states=outline.states,
        fisheries=fisheries,
        forcing=(*(source(*pair) for pair in outline.forcing.items()), *yearly),
        inputs=Formula(_inputs, (formulas, owners)),
        in_numbers=outline.in_numbers,
        msy=msy(""),
        least_fishable=_EMPTY if names else 0.0,
        resting=own.resting,
        species=tuple(
            Species(name, x.states, x.biomass, x.unit, msy(name))
            for name, x in outline.species.items()
        ),
        seen=own.seen,
        formulas=formulas,
    )


def _msy(values: Expressions, formulas: Formulas, params: Params) -> list[Array]:
    return values.at(formulas.applied(params))


def _inputs(formulas: Formulas, owners: tuple[int, ...], params: Params) -> Inputs:
    """``owners`` has the species of each fishery, if there are species."""
    params = formulas.applied(params)
    capacity = params["K"][np.array(owners)] if owners else params["K"]
    return Inputs(params | {"capacity": params["K"]}, params["u0"], params["u0"], capacity)
