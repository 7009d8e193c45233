"""A user's own delay model on a stock. ``ddecrab.DelayModel`` supplies its equations."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.dde.symbolic import evaluated
from ddecrab.errors import InputError
from ddecrab.messages import note
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Maker, Values
from ddecrab.models.delay.dynamics import Dynamics, Fishery, Formula, Given, Habitat, Inputs
from ddecrab.models.delay.errors import DelayWithErrors, YearlyError
from ddecrab.models.delay.settings import DelaySettings
from ddecrab.models.harvest import Harvest
from ddecrab.models.observation.index import Index, IndexSettings, survey_rows
from ddecrab.models.outputs import HARVEST_RATE, SURVEYED_BIOMASS, Quantity, surveyed
from ddecrab.models.parameters.scale import scale_to_index
from ddecrab.models.parameters.space import Parameter, Params, element_names
from ddecrab.models.parameters.statements import StatementError
from ddecrab.settings import Settings
from ddecrab.stocks.index import KG_PER_KT, STAGES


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
    errors: tuple[str, ...] = ()  # yearly ones, which the equations read after the forcing
    has_fishery: bool = True  # if not, ``fished`` is only what is reported as the biomass


def error_named(name: str) -> YearlyError:
    """Return the error that the equations read as ``forcing.<name>``."""
    return YearlyError(f"{name}_error", f"{name}_score", f"{name}_sd", f"{name}_persistence")


class OwnSettings(DelaySettings, IndexSettings):
    outline: Outline
    spin_up_years: float = Field(default=0.0, ge=0, le=500)


@dataclass(frozen=True)
class Expressions:
    """Values that follow from the states and parameters, in the symbols of a system."""

    system: dde.System
    parts: list[Any] = field(compare=False)
    text: str  # stands for the parts

    def identity(self) -> list[object]:
        return [self.system.identity(), self.text]

    def at(self, params: Params, states: Array | None = None) -> list[Array]:
        rates, system = _inputs(params).rates, self.system
        states = params["u0"] if states is None else states
        return evaluated(self.parts, system.valued(states, system.flatten(rates)))


@dataclass(frozen=True)
class OwnDynamics(Dynamics):
    seen: Expressions | None = None  # for each of ``Outline.surveys``
    by_series: tuple[int, ...] = ()  # which of those each of a stock's indices is


def dynamics(
    outline: Outline,
    system: dde.System,
    seen: Expressions | None = None,
    msy: Expressions | None = None,
    resting: tuple[int, ...] = (),
) -> OwnDynamics:
    forcing = outline.forcing.items()
    return OwnDynamics(
        system=system,
        states=outline.states,
        fisheries=(Fishery(outline.fished),),
        forcing=tuple(Habitat(x) if isinstance(x, str) else Given(name, *x) for name, x in forcing),
        inputs=Formula(_inputs),
        in_numbers=outline.in_numbers,
        msy=Formula(Expressions.at, (msy,)) if msy else None,
        least_fishable=0.0,
        resting=resting,
        seen=seen,
    )


def _inputs(params: Params) -> Inputs:
    return Inputs(params | {"capacity": params["K"]}, params["u0"], params["u0"], params["K"])


class Definition(Maker, Protocol):
    dynamics: OwnDynamics


class OwnDelay(DelayWithErrors[AnyArray]):
    """Without its ``definition``, it has the tables and labels of a stored fit, but cannot run.

    ``extra`` marks the rows of indices that weigh the crab.
    """

    settings_type = OwnSettings
    is_users = True
    settings: OwnSettings
    layout: OwnDynamics

    def __init__(self, *arguments: Any, definition: Definition | None = None) -> None:
        self.definition, self.can_run = definition, definition is not None
        super().__init__(*arguments)

    @property
    def maker(self) -> Maker:
        return self.definition or super().maker

    @property
    def yearly_errors(self) -> list[YearlyError]:
        return [error_named(name) for name in self.settings.outline.errors]

    def prepare(self) -> None:
        own, about, indices = self.settings.outline, self.about, self.whole.tables["indices"]
        self.title, series = own.title, indices.groupby("series", sort=False)["measures"].first()
        keys = {name: name if name in own.surveys else x for name, x in series.items()}
        if missing := [key for key in own.surveys if key not in keys.values()]:
            known = ", ".join(f"'{name}' (of {measure})" for name, measure in series.items())
            raise InputError(
                f"The model's surveys name '{missing[0]}', but '{self.stock.name}' has no such "
                f"index. Name an index, or what it measures: {known}."
            )
        keys = {name: key for name, key in keys.items() if key in own.surveys}
        if unused := [name for name in series.index if name not in keys]:
            text = "The model's surveys leave out the indices {indices}."
            about.note("unused_indices", text, indices=", ".join(unused))
        rows = survey_rows(self.stock, self.whole, keys, by="series")

        kg = self.stock.mean_weight_kg(self.stock.years).mean() if own.in_numbers else KG_PER_KT
        rates = {name: Parameter(np.ones(shape)) for name, shape in own.shapes.items()}
        for error in self.yearly_errors:
            rates |= error.parameters(self.years)
        least = -np.inf if self._may_start_negative else 0
        first = Parameter(np.full(len(own.states), 0.8), least, scale=1.0, index=own.states)
        about.has_fishery = own.has_fishery
        if not own.has_fishery and self.stock.landed_kt().any():
            raise InputError(
                f"The model has no fishery, but '{self.stock.name}' has landings. Name the states "
                "that they come from, as fished."
            )
        scale_to_index(self, Index.of(rows, self.settings), rates, kg / KG_PER_KT, u0=first)
        self._require_priors(rates)
        if own.errors:  # at the joint mode they would take up all of the surveys' error
            self.parameters["sigma_o"] = replace(self.parameters["sigma_o"], searched=False)

        forcings = len(own.forcing) + len(own.errors)
        idle = dde.System(lambda u, *_: 0 * u, len(own.states), {}, forcings)
        described = self.definition.dynamics if self.definition else dynamics(own, idle)
        by_series = tuple(list(own.surveys).index(key) for key in keys.values())
        forcing = (*described.forcing, *[Given.yearly(self.years)] * len(own.errors))
        described = replace(described, by_series=by_series, forcing=forcing)
        self.prepare_solves(described, self.settings.spin_up_years)
        self.data = self.data._replace(extra=(rows["measures"] == "biomass").to_numpy())
        self.describe_errors()
        self._describe(rows)

    @classmethod
    def surveys_of(cls, settings: OwnSettings) -> list[tuple[str, str, str]]:
        own = settings.outline
        is_kt = {key: sees_all and not own.in_numbers for key, sees_all in own.surveys.items()}
        return [(x, x, "") if x in STAGES else (x, "biomass", "kt" * is_kt[x]) for x in own.surveys]

    @property
    def may_be_negative(self) -> bool:
        return not self.settings.positivity.enabled or self._may_start_negative

    @property
    def _may_start_negative(self) -> bool:
        entries = [x for _, key, x in self.settings.statements() if key.partition("[")[0] == "u0"]
        return any(np.min(value or 0) < 0 for x in entries for value in (x.start, x.lower))

    def _require_priors(self, rates: dict[str, Parameter]) -> None:
        """We have no centre to offer for ``rates``, which are the user's own."""
        for name, parameter in self.parameters.items():
            if parameter.is_score:
                continue
            kinds = self.priors[name].kinds() if name in self.priors else ""
            if np.any(parameter.free & np.equal(kinds, "")):
                raise StatementError(
                    f"{name} has no prior. Give it one, such as "
                    '{"dist": "lognormal", "median": 0.5, "sd": 0.5}, or a number to fix it.'
                )
            if name in rates and (entry := self.settings.statement(name)).lacks_centre:
                raise StatementError(f"the {entry.dist} prior of {name} needs its mean or median.")
        for error in self.yearly_errors:
            sd, persistence = self.parameters[error.sd], self.parameters[error.persistence]
            if sd.lower < 0:
                raise StatementError(f"{error.sd} cannot be negative. Raise its lower bound to 0.")
            if persistence.lower < 0 or persistence.upper > 1:
                raise StatementError(f"the bounds of {error.persistence} must lie from 0 to 1.")

    def _describe(self, rows: pd.DataFrame) -> None:
        own, about = self.settings.outline, self.about
        unit = "crab" if own.in_numbers else "kt" if own.has_fishery else ""
        about.parameter_units = {"K": unit}
        for key in self.state_keys:
            label = key.stage.replace("_", " ").capitalize()
            about.quantities[key] = Quantity(
                label, unit, figure="States", positive=not self.may_be_negative
            )
        about.quantities[HARVEST_RATE] = Quantity("Catch over biomass", "per year")
        about.quantities[SURVEYED_BIOMASS] = surveyed("kt", rows["time"])
        for name, shape in own.shapes.items():
            for element, at in zip(
                element_names(name, shape, None), np.ndindex(shape), strict=True
            ):
                if shape:  # settings count from 1, as R does, and equations from 0, as Python does
                    about.element_notes[element] = note(
                        "counted_from_one",
                        "{element} is p.{name}[{at}] in the equations, which count from 0. "
                        "Settings and results count from 1.",
                        element=element,
                        name=name,
                        at=", ".join(map(str, at)),
                    )
        about.notes += about.notes_on(key for _, key, _ in self.settings.statements())
        if given := [x.name for x in self.layout.forcing if isinstance(x, Given) and x.name]:
            about.forcings = tuple(given)
            about.assume(
                "given_forcing",
                "The forcing {names} goes on as the model gives it, and stays at its last value "
                "after that.",
                names=", ".join(given),
            )

    def inputs(self, params: Params, later_years: int = 0, key: Array | None = None) -> Inputs:
        if self.layout.seen is None:
            raise InputError("This is a stored fit's own model, without its equations.")
        inputs, errors = super().inputs(params), self.yearly_errors
        if not errors:
            return inputs
        keys = [None] * len(errors) if key is None else list(jax.random.split(key, len(errors)))
        paths = [x.path(params, later_years, own) for x, own in zip(errors, keys, strict=True)]
        return inputs._replace(yearly_forcing=jnp.stack([x.ravel() for x in paths], axis=1))

    def continued(self, params: Params, harvest: Harvest, key: Array | None) -> Inputs:
        return self.inputs(params, len(harvest.level), key)

    def seen(self, params: Params, states: Array) -> Array:
        values = cast(Expressions, self.layout.seen).at(params, states.T)
        pairs = zip(self.layout.by_series, self.observed["surveys"].series.T, strict=True)
        return self._weight * sum(values[survey] * rows for survey, rows in pairs)

    def details(self, params: Params) -> Values:
        index, sees = self.observed["surveys"], list(self.settings.outline.surveys.values())
        is_fishable = index.series @ np.array(sees, float)[list(self.layout.by_series)] > 0
        seen_kt = index.implied(params) * self.data.surveyed_kt_per_unit[:, 0] / self._weight
        return {SURVEYED_BIOMASS: jnp.where(is_fishable, seen_kt, jnp.nan)} if any(sees) else {}

    @property
    def _weight(self) -> Array:
        """A crab's weight at each survey over its mean, if the index weighs them; else 1."""
        ratio = self.data.surveyed_kt_per_unit[:, 0] / self.data.mean_kt_per_unit
        return jnp.where(self.extra, ratio, 1)
