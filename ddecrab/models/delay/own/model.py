"""A user's own delay model on a stock. ``ddecrab.DelayModel`` supplies its equations."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from ddecrab import dde
from ddecrab.dde.symbolic import evaluated
from ddecrab.errors import InputError
from ddecrab.models.base import Quantity, surveyed
from ddecrab.models.delay.model import DelaySettings, Inputs, SolvedModel, Structure
from ddecrab.models.delay.timetable import Habitat
from ddecrab.models.observation.index import Index, IndexSettings, survey_rows
from ddecrab.models.parameters.scale import scale_to_index
from ddecrab.models.parameters.space import Parameter, Params
from ddecrab.models.parameters.statements import StatementError, located
from ddecrab.settings import Settings
from ddecrab.stocks.index import KG_PER_KT

# Of K. A trajectory must stay 1e-4 above zero, which this waives for a state that may rest there.
_SLACK = 2e-4


class Outline(Settings):
    """All of a model but its equations, which a stored fit keeps among its settings."""

    title: str
    states: tuple[str, ...]
    fished: tuple[str, ...]
    forcing: dict[str, str | tuple[tuple[float, ...], tuple[float, ...]]]  # see ``Forcing``
    surveys: dict[str, bool]  # an index or what it measures: does it see the fishable stock?
    shapes: dict[str, tuple[int, ...]]  # of the parameters in the equations
    in_numbers: bool
    digest: str  # of the equations


class OwnSettings(DelaySettings, IndexSettings):
    outline: Outline
    spin_up_years: float = Field(default=0.0, ge=0, le=500)


@dataclass(frozen=True)
class Formulas:
    """What follows from the states and parameters, in the symbols of the system."""

    digest: str
    seen: list[Any] = field(compare=False)  # for each of ``Outline.surveys``
    msy: list[Any] = field(compare=False)  # B_MSY over K, and F_MSY; or nothing
    # The states, fished or not, that a survey or the fishable stock depends on.
    used: tuple[int, ...] = field(compare=False)

    def identity(self) -> str:
        return self.digest


class Own(SolvedModel):
    """Without ``kind``, it has the tables and labels of a stored fit, but cannot run."""

    settings_type = OwnSettings

    def __init__(self, *arguments: Any, kind: Any = None) -> None:
        self.kind = kind
        super().__init__(*arguments)

    def prepare(self) -> None:
        own, about, indices = self.settings.outline, self.about, self.whole.tables["indices"]
        self.title, series = own.title, indices.groupby("series", sort=False)["measures"].first()
        keys = {name: name if name in own.surveys else x for name, x in series.items()}
        for key in set(own.surveys) - set(keys.values()):
            known = ", ".join(f"'{name}' (of {measure})" for name, measure in series.items())
            raise InputError(
                f"The model's surveys name '{key}', but '{self.stock.name}' has no such index. "
                f"Name an index, or what it measures: {known}."
            )
        keys = {name: key for name, key in keys.items() if key in own.surveys}
        if unused := [name for name in series.index if name not in keys]:
            about.notes += (f"The model's surveys leave out the indices {', '.join(unused)}.",)
        rows = survey_rows(self.stock, self.whole, keys, by="series")

        kg = self.stock.mean_weight_kg(self.stock.years).mean() if own.in_numbers else KG_PER_KT
        rates = {name: Parameter(np.ones(shape)) for name, shape in own.shapes.items()}
        first = Parameter(np.full(len(own.states), 0.8), lower=0, scale=1.0, index=own.states)
        scale_to_index(self, Index.of(rows, self.settings), rates, kg / KG_PER_KT, u0=first)
        for name, parameter in self.parameters.items():
            kinds = self.priors[name].kinds() if name in self.priors else ""
            if np.any(parameter.free & np.equal(kinds, "")):
                raise StatementError(
                    f"{name} has no prior. Give it one, such as "
                    '{"dist": "lognormal", "median": 0.5, "sd": 0.5}, or a number to fix it.'
                )
            if name in rates and (entry := self.settings.statement(name)).lacks_centre:
                raise StatementError(f"the {entry.dist} prior of {name} needs its mean or median.")

        by_series = tuple(
            (list(own.surveys).index(key), series[name] == "biomass") for name, key in keys.items()
        )
        idle = dde.System(lambda u, *_: 0 * u, len(own.states), {}, len(own.forcing))
        system, formulas = (self.kind.system, self.kind.formulas) if self.kind else (idle, None)
        forcing = tuple(Habitat(x) if isinstance(x, str) else x for x in own.forcing.values())
        structure = Structure(system, own.states, (own.fished,), forcing, (formulas, by_series))
        self.prepare_solves(structure, own.in_numbers, self.settings.spin_up_years)

        unit = "crab" if own.in_numbers else "kt"
        about.parameter_units = {"K": unit}
        about.quantities |= {
            self._series_name(state): Quantity(
                state.replace("_", " ").capitalize(), unit, {}, "States"
            )
            for state in own.states
        } | {
            "harvest_rate": Quantity("Catch over biomass", "per year"),
            "surveyed_biomass_kt": surveyed("kt", rows["time"]),
        }
        about.notes += tuple(self.element_notes(key for _, key, _ in self.settings.statements()))
        if given := [name for name, source in own.forcing.items() if not isinstance(source, str)]:
            about.has_forcing = True
            about.projection_notes += (
                f"The forcing {', '.join(given)} goes on as the model gives it, and stays at its "
                "last value after that.",
            )

    def inputs(self, params: Params) -> Inputs:
        if self.layout.extra[0] is None:
            raise InputError("This is a stored fit's own model, without its equations.")
        return Inputs(params | {"capacity": params["K"]}, params["u0"], params["u0"], params["K"])

    def element_notes(self, keys: Iterable[str]) -> list[str]:
        """Settings count from 1, as R does, and the equations from 0, as Python does."""
        notes = []
        for key in keys:
            name, bracket, _ = key.partition("[")
            if bracket and name in self.settings.outline.shapes:
                at = np.argwhere(located(key, self.parameters, self.about.labels)[1])[0]
                notes.append(
                    f"{key} is p.{name}[{', '.join(map(str, at))}] in the equations, which count "
                    "from 0. Settings and results count from 1."
                )
        return notes

    def guarded(self, states: Array) -> Array:
        """The fishable stock must stay above zero. Any other state that matters may touch it."""
        return jnp.hstack([self.fishable(states), states[:, self._others] + _SLACK])

    def shortfall(self, states: Array) -> Array:
        """The barrier keeps landings from emptying the fishable stock. Other states may rightly be
        small, so they feel it only below zero."""
        level = self.settings.positivity.level
        return jnp.hstack([level - self.fishable(states), -states[:, self._others]]) / level

    @property
    def _others(self) -> np.ndarray:
        """The states that matter, less one that is the whole fishable stock."""
        fished = [self.layout.states.index(name) for name in self.layout.fished[0]]
        return np.setdiff1d(self.layout.extra[0].used, fished if len(fished) == 1 else [])

    def seen(self, params: Params, states: Array) -> Any:
        formulas, by_series = self.layout.extra
        values = self._evaluated(formulas.seen, params, states.T)
        each = [values[key] * (self._weight if weighed else 1) for key, weighed in by_series]
        return sum(
            own * rows for own, rows in zip(each, self.observed["surveys"].series.T, strict=True)
        )

    def details(self, params: Params) -> dict[str, Array]:
        index, sees = self.observed["surveys"], list(self.settings.outline.surveys.values())
        is_fishable, is_weighed = (
            index.series @ np.array(own, float) > 0
            for own in zip(
                *((sees[key], weighed) for key, weighed in self.layout.extra[1]), strict=True
            )
        )
        kt_per_unit = self.data.surveyed_kt_per_unit[:, 0] / jnp.where(is_weighed, self._weight, 1)
        seen_kt = jnp.where(is_fishable, index.implied(params) * kt_per_unit, jnp.nan)
        return {"surveyed_biomass_kt": seen_kt} if any(sees) else {}

    def series(self, params: Params, fishing: Any) -> dict[str, Array]:
        yearly = super().series(params, fishing)
        share = {"harvest_rate": yearly["catch_kt"] / yearly["biomass_kt"]}
        return yearly | share if self.layout.extra[0].msy else yearly

    def stage_series(self, params: Params, states: Array) -> dict[str, Array]:
        pairs = zip(self.layout.states, states.T, strict=True)
        return {self._series_name(name): params["K"] * u for name, u in pairs}

    def reference_points(self, params: Params) -> dict[str, Array]:
        points = super().reference_points(params)
        if not (formulas := self.layout.extra[0].msy):
            return points
        share, f_msy = self._evaluated(formulas, params, params["u0"])
        b_msy_kt = share * points["k_kt"]
        return points | {"msy_kt": f_msy * b_msy_kt, "b_msy_kt": b_msy_kt, "f_msy": f_msy}

    def _evaluated(self, formulas: list[Any], params: Params, states: Array) -> list[Array]:
        system = self.layout.system
        return evaluated(formulas, system.valued(states, system.flatten(self.inputs(params).rates)))

    @property
    def _weight(self) -> Array:
        """A crab's weight at each survey, over its mean."""
        return self.data.surveyed_kt_per_unit[:, 0] / self.data.mean_kt_per_unit

    def _series_name(self, state: str) -> str:
        return f"numbers_{state}" if self.settings.outline.in_numbers else f"biomass_{state}_kt"

    def _usable(self, engine: str) -> str:
        return engine if self.layout.extra[0] is None else super()._usable(engine)
