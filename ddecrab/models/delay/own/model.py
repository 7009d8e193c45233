"""A user's own delay model on a stock. ``ddecrab.DelayModel`` supplies its equations."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple, Protocol, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.messages import note
from ddecrab.models.arrays import AnyArray
from ddecrab.models.base import Expected, Maker, Values
from ddecrab.models.delay.covariates import Covariates, used
from ddecrab.models.delay.dynamics import Given, Inputs
from ddecrab.models.delay.errors import DelayWithErrors, YearlyError
from ddecrab.models.delay.fisheries import NUMBERS
from ddecrab.models.delay.interacting import with_fishable
from ddecrab.models.delay.own import parameters
from ddecrab.models.delay.own.outline import (
    Equations,
    Expressions,
    Formulas,
    OwnDynamics,
    OwnSettings,
    dynamics,
    error_named,
)
from ddecrab.models.delay.own.surveys import OwnIndex, fitted_rows, one_hot, parts_of
from ddecrab.models.delay.timetable import by_fishery, catch_by_year_kt
from ddecrab.models.delay.web import key_of_stock
from ddecrab.models.harvest import Harvest
from ddecrab.models.observation.index import Index
from ddecrab.models.observation.totals import Series, Totals
from ddecrab.models.outputs import HARVEST_RATE, SURVEYED_BIOMASS, Quantity, surveyed
from ddecrab.models.parameters.space import Parameter, Params, element_names
from ddecrab.models.protocols import ErrorPath
from ddecrab.stocks import Stock
from ddecrab.stocks.index import STAGES
from ddecrab.stocks.species import matching


class Definition(Maker, Protocol):
    equations: Equations


class OwnData(NamedTuple):
    is_weighed: Annotated[AnyArray, "row"]  # does the index weigh the crab?
    year_of_row: Annotated[AnyArray, "row"]  # counted from 0
    is_surveyed: Annotated[AnyArray, "year"]  # 1 up to the last survey
    is_open: Annotated[
        AnyArray, "year fishery"
    ]  # of those whose F is estimated: 1 if it landed any
    year_ends: AnyArray  # the outputs of ``data.fitting`` at which their catches are read


class OwnDelay(DelayWithErrors[OwnData]):
    """Without its ``definition``, it has the tables and labels of a stored fit, but cannot run."""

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
        own = self.settings.outline
        centring = dict.fromkeys(own.centred, self.extra.is_surveyed) if own.centred else {}
        return [error_named(name)._replace(centring=centring.get(name)) for name in own.errors]

    @classmethod
    def species_in(cls, settings: OwnSettings, stock: Stock | None = None) -> list[str]:
        return list(settings.outline.species)

    @classmethod
    def fisheries_in(cls, settings: OwnSettings) -> dict[str, str]:
        return {name: own.species for name, own in settings.outline.fisheries.items()}

    @classmethod
    def surveys_of(cls, settings: OwnSettings) -> list[tuple[str, str, str]]:
        own, found = settings.outline, []
        for key, sees_all in own.surveys.items():
            species, _, name = key.partition(":") if own.species else ("", "", key)
            is_kt = sees_all and (
                own.species[species].unit == "kt" if species else not own.in_numbers
            )
            series = key if name else f"{key}:survey"
            found.append(
                (series, name, "") if name in STAGES else (series, "biomass", "kt" * is_kt)
            )
        return found

    def prepare(self) -> None:
        own, about, years = self.settings.outline, self.about, self.years
        self.title, about.has_fishery, about.has_prior = own.title, own.has_fishery, True
        rows, main = fitted_rows(self, own), self._main()
        fisheries, names = own.all_fisheries, list(own.species) or [""]
        if own.species:
            sees = rows["key"].map(own.surveys)  # where one is known to, the others do not
            sees = sees.where(sees.groupby(rows["species"]).transform("any"), rows["fishable"])
            rows = rows.assign(sees_species=sees, sees_stock_of=rows["key"].map(own.sees_stock_of))
            rows = with_fishable(rows, fisheries[main])
        index = OwnIndex(
            **vars(Index.of(rows, self.settings)), species=one_hot(rows["species"], names)
        )
        self._require_fisheries()

        covariates, more = self._covariates()
        stocks = zip(fisheries, by_fishery(self.stock, fisheries), strict=True)
        catch_kt = {x: catch_by_year_kt(stock, years) for x, stock in stocks if x.catch_sd}
        places = parameters.state_all(self, index, more, catch_kt, self._may_start_negative)

        equations = self.definition.equations if self.definition else Equations.idle(own)
        formulas = Formulas(equations.formulas, places)
        self.observed = {"surveys": replace(index, formulas=formulas)}
        keys = rows.groupby("series", sort=False)["key"].first()
        described = dynamics(own, equations, formulas, years)
        described = replace(described, by_series=tuple(map(list(own.surveys).index, keys)))
        edges = np.append(years, years[-1] + 1) if catch_kt else np.zeros(0)
        described = described.focused(main) if own.species else described
        self.prepare_solves(described, self.settings.spin_up_years, edges)

        year = (rows["year"] - years[0]).clip(0, len(years) - 1).to_numpy(int)
        extra = OwnData(
            is_weighed=(rows["measures"] == "biomass").to_numpy(),
            year_of_row=year,
            is_surveyed=1.0 * (np.arange(len(years)) <= year[index.is_known].max(initial=0)),
            is_open=1.0 * (np.reshape([*catch_kt.values()], (-1, len(years))).T > 0),
            year_ends=np.searchsorted(self.reading_times, edges),
        )
        self.data = self.data._replace(extra=extra, covariates=covariates)
        if catch_kt:
            each = [_catches(x.name, x.catch_sd, years, kt) for x, kt in catch_kt.items()]
            self.observed = {**self.observed, "catches": Totals.joined(each)}
        self.describe_errors()
        self._describe(rows)

    def _main(self) -> int:
        """Return the fishery that the setting species names, or else the first."""
        own, wanted = self.settings.outline, self.settings.species
        if not (own.species and wanted):
            return 0
        fished = [x for x in own.all_fisheries if x.name or not own.has_fishery]
        for names in ([x.species for x in fished], [x.name for x in fished]):
            if found := matching(wanted, names):
                return names.index(found)
        known = ", ".join(dict.fromkeys(x.species for x in fished))
        raise InputError(f"The advice cannot be for '{wanted}'. Choose a fished species: {known}.")

    def _require_fisheries(self) -> None:
        own = self.settings.outline
        for species, stock in parts_of(self.whole, own).items():
            names = [name for name, x in own.fisheries.items() if x.species == species]
            if not (names if species else own.has_fishery) and stock.landed_kt().any():
                raise InputError(
                    f"The model has no fishery{species and ' on '}{species}, but "
                    f"'{self.stock.name}' has landings. Name the states that they come from, "
                    + ("in fisheries." if species else "as fished.")
                )
            if species:
                self.whole.require_fisheries(species, names)
                others = [name for name in own.fisheries if name not in names]
                for label in (x for x in self.whole.fisheries_on(species) if matching(x, others)):
                    self.about.warn(
                        "landed_by_another",
                        "Some landings of {species} are by '{label}', which lands another species "
                        "in the model. They were given to {name}. To keep them apart, declare a "
                        "fishery for them in place of any bycatch, and give those rows its name.",
                        species=species,
                        label=label,
                        name=names[0],
                    )

    def _covariates(self) -> tuple[Covariates | None, dict[str, Parameter]]:
        """Return them, and the scores of any values that are unsure."""
        effects = self.settings.outline.effects
        self.about.covariates = tuple(used(effects))
        if not effects or self.stock.is_stand_in:
            return Covariates.usual(effects, 1, len(self.years)) if effects else None, {}
        stock = self.stock.shared() if self.settings.outline.species else self.stock
        covariates, unsure = Covariates.of(effects, {"": stock}, self.years, self.about)
        scores = Parameter(np.zeros(len(unsure)), index=unsure, is_score=True, random=True)
        return covariates, {"z_x": scores} if unsure else {}

    @property
    def may_be_negative(self) -> bool:
        own = self.settings.outline  # species that nobody fishes have no barrier, but stay positive
        is_free = not self.settings.positivity.enabled and (own.has_fishery or not own.species)
        return is_free or self._may_start_negative

    @property
    def _may_start_negative(self) -> bool:
        entries = [x for _, key, x in self.settings.statements() if key.partition("[")[0] == "u0"]
        return any(np.min(value or 0) < 0 for x in entries for value in (x.start, x.lower))

    def _describe(self, rows: pd.DataFrame) -> None:
        own, about = self.settings.outline, self.about
        units = {name: "crab" if x.unit == NUMBERS else x.unit for name, x in own.species.items()}
        units = units or {"": "crab" if own.in_numbers else "kt" if own.has_fishery else ""}
        about.parameter_units = {"K": ", or ".join(dict.fromkeys(units.values()))}
        for key in self.state_keys:
            label = (key.stage or key.species).replace("_", " ").capitalize()
            about.quantities[key] = Quantity(
                label, units[key.species], figure="States", positive=not self.may_be_negative
            )
        about.quantities[HARVEST_RATE] = Quantity("Catch over biomass", "per year")
        about.quantities[SURVEYED_BIOMASS] = surveyed("kt", rows["time"])
        for key in about.species.values():
            unit = about.quantities[key].unit
            about.quantities[key._replace(view="surveyed")] = surveyed(unit, rows["time"])
        for name, shape in own.shapes.items():
            for element, at in zip(
                element_names(name, shape, None), np.ndindex(shape), strict=True
            ):
                if shape and name not in own.labels:
                    # Settings count from 1, as R does, and equations from 0, as Python does.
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
        Covariates.note_future(about, self.years[-1])

    def guesses(self, typical: Params, rng: np.random.Generator) -> list[Params]:
        sizes = super().guesses(typical, rng)
        if not self.settings.outline.species:
            return sizes
        return parameters.promising(self, sizes, rng)

    def _paths(self, params: Params, later_years: int, key: Array | None) -> dict[str, Array]:
        errors, params = self.yearly_errors, self.layout.formulas.applied(params)
        keys = [None] * len(errors) if key is None else list(jax.random.split(key, len(errors)))
        paths = (x.path(params, later_years, own) for x, own in zip(errors, keys, strict=True))
        return dict(zip(self.settings.outline.errors, map(jnp.ravel, paths), strict=True))

    def _yearly(self, paths: dict[str, Array], x: Array, years: int) -> Array | None:
        """Return the errors and the covariates ``x`` [covariate, 1, year], by year and series."""
        own, end = self.settings.outline, x.shape[-1]
        for (name, lag), values in zip(own.covariates.items(), x, strict=True):
            paths = paths | {name: values[0, end - lag - years : end - lag]}
        return jnp.stack([paths[name] for name in own.yearly], axis=1) if paths else None

    def _inputs(self, params: Params, x: Array, later: int = 0, key: Array | None = None) -> Inputs:
        if self.layout.seen is None:
            raise InputError("This is a stored fit's own model, without its equations.")
        inputs, is_open = self.layout.inputs(params), self.extra.is_open
        yearly = self._yearly(self._paths(params, later, key), x, len(is_open) + later)
        F = jnp.exp(params["log_f"]).reshape(-1, len(is_open)).T * is_open if is_open.size else None
        return inputs._replace(yearly_forcing=yearly, yearly_f=F)

    def inputs(self, params: Params) -> Inputs:
        return self._inputs(params, self.past_covariates(params))

    def inputs_under(self, params: Params, changes: AnyArray) -> Inputs:
        return self._inputs(params, self.covariates_under(params, changes))

    def continued(self, params: Params, harvest: Harvest, key: Array | None) -> Inputs:
        x = self.past_covariates(params), self.future_covariates(params, harvest, key)
        return self._inputs(params, jnp.concatenate(x, -1), len(harvest.level), key)

    def steady_forcing(self, params: Params, changes: AnyArray) -> Array:
        errors = dict.fromkeys(self.settings.outline.errors, jnp.zeros(1))
        yearly = self._yearly(errors, self.steady_covariates(params, changes), 1)
        return jnp.zeros(0) if yearly is None else yearly[0]

    def expected(self, params: Params, states: Array) -> Expected:
        seen, terms = super().expected(params, states)
        own, estimated = self.extra, self.layout.estimated
        if not estimated:
            return Expected(seen, terms)
        k_kt = (
            self.layout.inputs(params).capacity * self.data.yearly.kt_per_unit[: len(own.is_open)]
        )
        caught = jnp.diff(states[own.year_ends, len(self.states) :], axis=0)
        caught_kt = jnp.where(own.is_open > 0, caught * k_kt[:, np.array(estimated)], 1)
        return Expected({**seen, "catches": caught_kt.T}, terms)

    def seen(self, params: Params, states: Array) -> Array:
        return self._seen(params, states, self.inputs(params), self.extra.year_of_row)

    def seen_later(self, params: Params, states: Array, inputs: Inputs, step: Array) -> Array:
        return self._seen(params, states, inputs, len(self.data.known) + step)

    def seen_under(self, params: Params, states: Array, changes: AnyArray) -> Array:
        return self._seen(
            params, states, self.inputs_under(params, changes), self.extra.year_of_row
        )

    def _seen(self, params: Params, states: Array, inputs: Inputs, year: AnyArray) -> Array:
        yearly = () if inputs.yearly_forcing is None else inputs.yearly_forcing[year].T
        own = states[:, : len(self.states)].T
        values = cast(Expressions, self.layout.seen).at(inputs.rates, own, yearly)
        pairs = zip(self.layout.by_series, self.observed["surveys"].series.T, strict=True)
        return self._weight * sum(values[survey] * rows for survey, rows in pairs)

    def state_series(self, params: Params, states: Array) -> Values:
        return super().state_series(self.layout.formulas.applied(params), states)

    def reported(self, params: Params) -> Params:
        return super().reported(self.layout.formulas.applied(params))

    def error_paths(self, params: Params) -> dict[str, ErrorPath]:
        return super().error_paths(self.layout.formulas.applied(params))

    def details(self, params: Params) -> Values:
        index, layout = self.observed["surveys"], self.layout
        sees = np.array(list(self.settings.outline.surveys.values()))[list(layout.by_series)]
        implied = index.implied(layout.formulas.applied(params)) / self._weight
        seen_kt = jnp.where(
            index.series @ (1.0 * sees) > 0,
            implied * self._by_row(self.data.surveyed_kt_per_unit),
            jnp.nan,
        )
        if not layout.species:
            return {SURVEYED_BIOMASS: seen_kt} if sees.any() else {}
        values, main = Values(), layout.fisheries[layout.main]
        for own, is_own in zip(layout.species, index.species.T, strict=True):
            key = key_of_stock(own)._replace(view="surveyed")
            values[key] = jnp.where(is_own > 0, seen_kt, jnp.nan)
            if set(own.biomass) == set(main.states):
                values[SURVEYED_BIOMASS] = values[key]
        return values

    def _by_row(self, by_fishery: AnyArray) -> Array:
        """Pick the value of each survey's species."""
        first = self.layout.first_fisheries if self.layout.species else np.zeros(1, int)
        return jnp.sum(self.observed["surveys"].species * by_fishery[..., first], axis=1)

    @property
    def _weight(self) -> Array:
        """A crab's weight at each survey over its mean, if the index weighs them; else 1."""
        ratio = self._by_row(self.data.surveyed_kt_per_unit / self.data.mean_kt_per_unit)
        return jnp.where(self.extra.is_weighed, ratio, 1)


def _catches(fishery: str, sd: float, years: np.ndarray, catch_kt: np.ndarray) -> Totals:
    """A year without a catch has no F to estimate."""
    series = Series(f"Catch of {fishery}", "catch", "kt", "catches")
    return Totals.yearly(
        series, years, np.where(catch_kt > 0, catch_kt, np.nan), sd, constants=True
    )
