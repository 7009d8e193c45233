"""``DelayModel``: from a user's functions and names to plain data that any worker can run."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np

from ddecrab import dde
from ddecrab.dde.symbolic import called, canonical, traced
from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.models.base import Model
from ddecrab.models.catalogue import OWN, Entry
from ddecrab.models.delay.fisheries import landings
from ddecrab.models.delay.own import declared
from ddecrab.models.delay.own.model import OwnDelay
from ddecrab.models.delay.own.names import Labelled, Names, Parameters, Row, checked_names
from ddecrab.models.delay.own.outline import Equations, Expressions, Outline, OwnSettings
from ddecrab.runtime.digests import digest
from ddecrab.settings import Settings, parse
from ddecrab.stocks.base import Stock

Declaration = Names | Mapping[str, Any] | None


class DelayModel:
    """A delay model of your own. Pass it to any verb as ``model=``.

    Each state is an abundance over K, the capacity of the fishable stock. Time is in years.

    equations
        ``(u, past, forcing, p)`` returns the rate of each state, without fishing. ``past(lag)``
        gives the states so long ago, and ``lag`` may be a parameter. Use arithmetic and the
        functions of ``ddecrab.dde``.
    states
        Their names, as in ``u.adults``.
    parameters
        A prior or a fixed value for each that the functions use, as in the table [parameters].
        K, q, sigma_o and u0 (the first states) are always there, and may be given other priors.
        A function ``(p)`` in place of a prior makes a parameter follow from the others.
    surveys
        For each index, by its name or by what it measures: the state that it sees, several to
        add up, or a function ``(u, p)``. By default an index of biomass sees the fishable stock.
    fished
        The states that make up the fishable stock; by default the first. Landings are taken from
        them in proportion to their abundance. An empty list makes a model without a fishery, whose
        states are in their own units and may be negative: K and q are then 1.
    forcing
        For each name: "habitat", "habitat_M2" and so on for the stock's own, or (times, values),
        or a pandas Series. Times are decimal years or dates.
    errors
        The names of yearly errors, which the equations read as they do the forcing, as in
        ``dde.exp(forcing.recruitment)``. Or a dict from each name to its "sd" and "persistence"
        (its correlation from year to year), each a prior or a fixed value, and to whether it is
        "constant" through each year.
    covariates
        Those of the stock that the equations read as forcing. Or a dict from each name to its
        "lag_years", and to whether it is "constant" through each year.
    species
        For several: a dict from each name to its states, which are shares of its own K. Or to its
        "states", and any of "biomass" (the states to report), "unit" and "msy". A list of names
        makes each a species of one state. ``states`` may then be left out.
    fisheries
        With ``species``: a dict from each name to the states that it lands. Or to those as "takes",
        its "bycatch" (other states, each with its multiple of the F), and a "catch_sd" if its F is
        to be estimated.
    msy
        Optionally, ``(p)`` returns B_MSY over K, and F_MSY as catch over biomass.
    in_numbers
        K and the states count crab, and do not weigh kt. The stock then needs mean weights.
    settings
        Any other settings, as in a --config file, which is laid over them.
    """

    settings_type = OwnSettings

    def __init__(
        self,
        equations: Callable[..., object],
        *,
        states: Names | None = None,
        parameters: Mapping[str, object] = {},
        surveys: Mapping[str, Names | Callable[..., object]] | None = None,
        fished: Names | None = None,
        forcing: Mapping[str, object] | None = None,
        errors: Declaration = None,
        covariates: Declaration = None,
        species: Declaration = None,
        fisheries: Declaration = None,
        msy: Callable[..., object] | None = None,
        in_numbers: bool = False,
        title: str = "Own delay model",
        settings: Mapping[str, object] | None = None,
    ) -> None:
        tables = {
            "parameters": parameters,
            "surveys": surveys or {},
            "forcing": forcing or {},
            "settings": settings or {},
        }
        if wrong := [name for name, table in tables.items() if not isinstance(table, Mapping)]:
            raise InputError(f"The model's {wrong[0]} must be a dict, by name.")
        each = declared.species_of(species or ())
        if each and (fished is not None or msy or in_numbers):
            raise InputError(
                "With species, give fisheries in place of fished, and give each species its own "
                '"msy" and "unit", which may be "numbers".'
            )
        if fisheries and not each:
            raise InputError(
                'fisheries needs species, as in species={"crab": ["young", "adults"]}.'
            )
        self._states = _states(states, each)
        fleets = declared.fisheries_of(fisheries or (), each, self._states)
        has_fishery = (
            bool(fleets) if each else fished is None or bool(checked_names("state", fished))
        )
        self._fished = self._chosen(fished or self._states[0])

        yearly_errors = declared.errors_of(errors or (), parameters)
        error_priors = declared.error_priors(yearly_errors)
        drivers = declared.covariates_of(covariates or ())
        given = checked_names("forcing", list(forcing or ()))
        if twice := [name for name in (*given, *drivers) if name in yearly_errors]:
            raise InputError(f"'{twice[0]}' names both a forcing and an error. Rename one of them.")
        ours = [*error_priors, *(["z_x"] if drivers else [])]
        ours += ["log_f"] if any(own["catch_sd"] for own in fleets.values()) else []
        formulas = {key: x for key, x in error_priors.items() if callable(x)}
        self._declared = own = declared.Declared.of({**parameters, **formulas}, ours)
        usual = {name: x["biomass"] for name, x in each.items()} or {"biomass": self._fished}
        optional = list(usual) if each and not surveys else []
        surveys = surveys or usual
        outline = {
            "title": title,
            "states": self._states,
            "fished": self._fished,
            "forcing": {k: declared.source_of(k, x, each) for k, x in (forcing or {}).items()},
            "surveys": {},
            "shapes": own.shapes,
            "in_numbers": in_numbers,
            "digest": "",
            "errors": list(yearly_errors),
            "has_fishery": has_fishery,
            "species": {k: {x: own[x] for x in own if x != "msy"} for k, own in each.items()},
            "fisheries": fleets,
            "covariates": {name: x["lag_years"] for name, x in drivers.items()},
            "constant": declared.marked("constant", yearly_errors, drivers),
            "centred": declared.marked("centred", yearly_errors),
            "labels": own.labels,
            "optional_surveys": optional,
        }
        self.outline = parse(Outline, outline, "the model")
        self._forcing = checked_names("forcing", [*given, *self.outline.yearly])
        at_msy = {name: x["msy"] for name, x in each.items() if x.get("msy")}
        self._trace(equations, surveys, {"": msy} if msy else at_msy)

        more: dict[str, Any] = dict(settings or {})
        priors = {key: x for key, x in error_priors.items() if key not in formulas}
        if not has_fishery:
            more = {"positivity": {"enabled": False}} | more
            priors = ({} if each else {"K": 1.0, "q": 1.0}) | priors
        if priors:
            more["priors"] = {**priors, **more.get("priors", {})}
        self.defaults = more | {
            "parameters": {**more.get("parameters", {}), **own.stated},
            "outline": self.outline.model_dump(mode="json"),
        }

    def _trace(
        self,
        equations: Callable[..., object],
        surveys: Mapping[str, Any],
        msy: Mapping[str, Callable[..., object]],
    ) -> None:
        """Call the user's functions on symbols. Set ``equations``, and finish the outline."""
        outline, shapes = self.outline, self.outline.shapes
        bycatch = [x for own in outline.fisheries.values() for x in own.bycatch.values()]
        for name in (x for x in bycatch if isinstance(x, str) and shapes.get(x) != ()):
            raise InputError(
                f"The bycatch '{name}' must be a parameter of one number, with a prior."
            )
        by_species = landings(outline.all_fisheries, self._states)
        self.system = system = dde.System(
            lambda *arguments: self._rates(equations, *arguments),
            len(self._states),
            shapes | {"capacity": (len(outline.species),) if outline.species else ()},
            len(self._forcing),
            by_species if outline.species else {"landing": self._landing},
        )
        self._require_no_branch(equations)
        u, plain = self._row(system.state_symbols), system.named(system.parameter_symbols)
        p, read = self._parameters(plain), Row("forcing", self._forcing, system.forcing_symbols)
        seen = [self._seen(key, source, u, p, read) for key, source in surveys.items()]
        at_msy = {name: traced("msy", function, p) for name, function in msy.items()}
        if any(len(values) != 2 for values in at_msy.values()):
            raise InputError("msy must return two values: B_MSY over K, and F_MSY.")
        formulas, labels = {}, dict(outline.labels)
        for key in self._declared.formulas:
            formulas[key], names = self._formula(key, p)
            labels |= {key: names} if names else {}

        values = [*seen, *(x for own in (*at_msy.values(), *formulas.values()) for x in own)]
        used = set().union(*(x.free_symbols for x in (*system.derivatives, *values)))
        used = used.union(*(x.free_symbols for x in system.lags if not isinstance(x, float)))
        if idle := [x for x in shapes if x not in bycatch and used.isdisjoint(np.ravel(plain[x]))]:
            raise InputError(f"Nothing uses the parameter '{idle[0]}'. Use it, or remove it.")
        if idle := [name for name in outline.yearly if read[name] not in used]:
            kind = "error" if idle[0] in outline.errors else "covariate"
            raise InputError(
                f"Nothing uses the {kind} '{idle[0]}'. Multiply a rate by "
                f"dde.exp(forcing.{idle[0]}), or remove it."
            )

        text = digest([system, list(map(canonical, values))])
        stocks = {name: own.biomass for name, own in outline.species.items()} or {"": self._fished}
        totals = {name: sum(u[x] for x in own) for name, own in stocks.items()}
        owners = [key.partition(":")[0] if outline.species else "" for key in surveys]
        for key, owner in zip(surveys, owners, strict=True):
            if owner not in totals:
                raise InputError(
                    f"The survey '{key}' must start with its species, as in crab or crab:M2. "
                    + suggestion(owner, totals)
                )
        sees = {key: x == totals[own] for key, own, x in zip(surveys, owners, seen, strict=True)}
        stocks_of = {k: sum(u[x] for x in own.takes) for k, own in outline.fisheries.items()}
        sees_stock_of = {
            key: tuple(name for name, stock in stocks_of.items() if x == stock)
            for key, x in zip(surveys, seen, strict=True)
            if outline.species
        }
        counts = {key: len(own) for key, own in formulas.items()}
        self.outline = outline.model_copy(
            update={
                "surveys": sees,
                "digest": text,
                "labels": labels,
                "formulas": counts,
                "sees_stock_of": sees_stock_of,
            }
        )
        # The states that matter may touch zero, but for one that is a whole fishable stock.
        fished = [own.states for own in outline.all_fisheries if own.name or not outline.species]
        whole = {self._states.index(own[0]) for own in fished if len(own) == 1}
        matter = [*totals.values(), *(u[x] for own in fished for x in own), *seen]
        self.equations = Equations(
            system=system,
            seen=Expressions(system, seen, text),
            msy={name: Expressions(system, own, f"{text} {name}") for name, own in at_msy.items()},
            formulas=tuple(Expressions(system, x, f"{text} {key}") for key, x in formulas.items()),
            resting=tuple(sorted(set(system.states_behind(matter)) - whole)),
        )

    @property
    def entry(self) -> Entry:
        return Entry(OWN, OwnDelay, self, self.defaults)

    def __call__(
        self,
        stock: Stock,
        settings: Settings,
        engine: str | None = None,
        whole: Stock | None = None,
    ) -> Model:
        """Prepare the model on a stock, with settings that were made for these equations."""
        fitted = cast(OwnSettings, settings).outline
        theirs, ours = (dict(own, title="") for own in (fitted, self.outline))
        if changed := [name for name in ours if repr(ours[name]) != repr(theirs[name])]:
            what = ", ".join(
                {"digest": "equations", "shapes": "parameters"}.get(n, n) for n in changed
            )
            raise InputError(
                f"This is not the model that was fitted: its {what} differ. Pass the model as it "
                "was, or fit the stock again with this one."
            )
        return OwnDelay(stock, settings, engine, whole, definition=self)

    def __repr__(self) -> str:
        return f"<DelayModel '{self.outline.title}' of {', '.join(self._states)}>"

    def identity(self) -> str:
        return self.outline.digest

    def _row(self, values: Any) -> Row:
        return Row("state", self._states, values)

    def _chosen(self, given: Names) -> tuple[str, ...]:
        names = checked_names("state", given)
        for name in names or ("",):
            require_choice("state", name, self._states)
        return names

    def _rates(
        self, equations: Callable[..., object], u: Any, past: Any, forcing: Any, p: Any
    ) -> Any:
        named = Row("forcing", self._forcing, forcing)
        rates = equations(
            self._row(u), lambda lag: self._row(past(lag)), named, self._parameters(p)
        )
        if isinstance(rates, Mapping):
            if set(rates) != set(self._states):
                raise InputError(f"the rates are for {list(rates)}, not {list(self._states)}.")
            return [rates[name] for name in self._states]
        return [rates] if len(self._states) == 1 and hasattr(rates, "free_symbols") else rates

    def _parameters(self, plain: Mapping[str, Any]) -> Parameters:
        """Give the elements their names, and add those of the user's that are formulas."""
        labels = {**self._declared.labels, "capacity": tuple(self.outline.species)}
        p = Parameters(
            {k: Labelled.of(x, labels[k]) if labels.get(k) else x for k, x in plain.items()}
        )
        for key in self._declared.derived:
            value = called(f"the formula for {key}", self._declared.formulas[key], p)
            if isinstance(value, Mapping):
                value = Labelled.of(list(value.values()), tuple(value))
            p[key] = np.array(value) if isinstance(value, list | tuple) else value
        return p

    def _formula(self, key: str, p: Parameters) -> tuple[list[Any], tuple[str, ...]]:
        """Return the values of a formula, and any names that it gives them."""
        value = called(f"the formula for {key}", self._declared.formulas[key], p)
        names = tuple(value) if isinstance(value, Mapping) else getattr(value, "labels", ())
        value = list(value.values()) if isinstance(value, Mapping) else value
        values = traced(f"the formula for {key}", np.ravel, np.array(value, object))
        used = set().union(*(x.free_symbols for x in values))
        if key.partition("[")[0] == "K" and not used.isdisjoint(np.ravel(p["capacity"])):
            raise InputError("A formula for K cannot use p.capacity, which is K.")
        return values, tuple(map(str, names))

    def _landing(self, u: Any, amount: Any, p: Any) -> list[Any]:
        fished = [x * int(name in self._fished) for name, x in zip(self._states, u, strict=True)]
        return [amount * x / sum(fished) for x in fished]

    def _seen(self, key: str, source: Any, u: Row, p: Parameters, forcing: Row) -> Any:
        if not callable(source):
            return sum(u[name] for name in self._chosen(source))
        yearly = Row(
            "yearly error or covariate", self.outline.yearly, forcing[len(self.outline.forcing) :]
        )
        more = {"forcing": yearly} if "forcing" in inspect.signature(source).parameters else {}
        return traced(f"the survey '{key}'", lambda: [source(u, p, **more)])[0]

    def _require_no_branch(self, equations: Callable[..., object]) -> None:
        """Catch ``if x == 0`` and ``if x``, which Python answers for a symbol without complaint.

        Called on numbers, the function must give what its expressions give.
        """
        system = self.system
        groups: dict[Any, Any] = {
            0.0: system.state_symbols,
            "f": system.forcing_symbols,
            "p": system.parameter_symbols,
        }
        groups |= system.past_symbols
        symbols = np.concatenate(list(groups.values())).tolist()
        usual = dict(zip(symbols, np.geomspace(0.31, 0.73, len(symbols)), strict=True))
        in_lags = set().union(*(x.free_symbols for x in system.lags if not isinstance(x, float)))
        varied = [symbol for symbol in symbols if symbol not in in_lags]
        for values in (usual | {symbol: np.float64(x)} for symbol in varied for x in (0, 1)):
            own = {key: np.array([values[x] for x in group]) for key, group in groups.items()}
            lags = np.array([0.0, *system.lags_given(own["p"])])
            past = partial(_nearest, lags, [own[lag] for lag in (0.0, *system.lags)])
            pairs = np.zeros((2, 0))
            with suppress(Exception), np.errstate(all="ignore"):  # they may be undefined at zero
                again = self._rates(equations, own[0.0], past, own["f"], system.named(own["p"]))
                numbers = {symbol: float(x) for symbol, x in values.items()}
                pairs = np.array([again, [x.subs(numbers) for x in system.derivatives]], float)
            finite = pairs[:, np.isfinite(pairs).all(axis=0)]
            if not np.allclose(finite[0], finite[1], rtol=1e-9, atol=1e-12):
                raise InputError(
                    "The equations branch on a state, the forcing or a parameter, as `if x == 0` "
                    "does, or change from call to call. Use arithmetic, dde.maximum or dde.minimum "
                    "instead."
                )


def _nearest(lags: np.ndarray, rows: Sequence[np.ndarray], lag: float) -> np.ndarray:
    return rows[np.abs(lags - lag).argmin()]


def _states(given: Names | None, species: declared.Tables) -> tuple[str, ...]:
    owned = [state for own in species.values() for state in own["states"]]
    states = checked_names("state", owned if given is None else given)
    if not states:
        raise InputError("A model needs at least one state. Give states, or species.")
    for state in (
        x for x in (*states, *owned) if species and (owned.count(x) != 1 or x not in states)
    ):
        raise InputError(f"'{state}' must be among the states, and belong to just one species.")
    return states
