"""``DelayModel``: from a user's functions and names to plain data that any worker can run."""

import keyword
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Self, cast

import numpy as np

from ddecrab import dde
from ddecrab.dates import decimal_years
from ddecrab.dde.grid import checked_forcing
from ddecrab.dde.symbolic import Named, canonical, traced
from ddecrab.errors import InputError, require_choice, suggestion
from ddecrab.models.base import Model
from ddecrab.models.catalogue import OWN, Entry
from ddecrab.models.delay.own.model import (
    Expressions,
    Outline,
    OwnDelay,
    OwnSettings,
    dynamics,
    error_named,
)
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.runtime.digests import digest
from ddecrab.settings import Settings, parse
from ddecrab.stocks import STAGES
from ddecrab.stocks.base import Stock

Names = str | Sequence[str]
_HABITATS = {"habitat": "M1"} | {f"habitat_{stage}": stage for stage in STAGES}
_TAKEN = ("capacity", "landings", "habitat", "habitat_trend")  # the last three by sweeps
BUILT_IN = ("K", "q", "sigma_o", "u0")  # every model has these parameters
_ERROR_DEFAULTS = {"sd": {"dist": "lognormal", "median": 0.3, "sd": 0.75}, "persistence": 0.0}


class Row(tuple[Any, ...]):
    """States or forcing: ``u[1]``, ``u.adults`` and ``u["adults"]`` all work, as does unpacking."""

    def __new__(cls, kind: str, names: Sequence[str], values: Iterable[Any]) -> Self:
        row = super().__new__(cls, values)
        vars(row).update(zip(names, row, strict=True), _kind=kind, _names=names)
        return row

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return getattr(self, key)
        if isinstance(key, int) and not -len(self) <= key < len(self):
            raise InputError(f"there is no {self._kind} {key}. They count from 0: {self._names}.")
        return super().__getitem__(key)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        known = suggestion(name, self._names) if self._names else "The model names none."
        raise InputError(f"there is no {self._kind} '{name}'. {known}")


class Parameters(Named):
    """``p["r"]`` and ``p.r`` both work."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]

    def __missing__(self, name: str) -> Any:
        if name == "K":
            raise InputError(
                "states are shares of K already, so write u where a paper has B/K. To turn an "
                'amount into such a share, divide it by p["capacity"]. If your states are in '
                "their own units, call your parameter something else."
            )
        if name in BUILT_IN:
            raise InputError(f"'{name}' is a parameter of every model. Call yours something else.")
        own = [known for known in self if known != "capacity"]
        raise InputError(
            f"'{name}' has no prior. Add it to parameters, with a prior or a fixed value. "
            + (f"So far they are: {', '.join(own)}." if own else "")
        )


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
        (its correlation from year to year), each a prior or a fixed value.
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
        states: Names,
        parameters: Mapping[str, object] = {},
        surveys: Mapping[str, Names | Callable[..., object]] | None = None,
        fished: Names | None = None,
        forcing: Mapping[str, object] | None = None,
        errors: Names | Mapping[str, Mapping[str, object]] | None = None,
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
        self._states = _names("state", states)
        self._forcing = _names("forcing", list(forcing or ()))
        error_names, error_priors = _errors(errors or (), self._forcing, parameters)
        self._forcing += error_names
        if not self._states:
            raise InputError("A model needs at least one state.")
        has_fishery = fished is None or bool(_names("state", fished))
        self._fished = self._chosen(fished or self._states[0])
        surveys = surveys or {"biomass": self._fished}
        shapes = _shapes(parameters)

        self.system = system = dde.System(
            lambda *arguments: self._rates(equations, *arguments),
            len(self._states),
            shapes | {"capacity": ()},
            len(self._forcing),
            {"landing": self._landing},
        )
        self._require_no_branch(equations)
        u, p = self._row(system.state_symbols), Parameters(system.named(system.parameter_symbols))
        seen = [self._seen(key, source, u, p) for key, source in surveys.items()]
        at_msy = traced("msy", msy, p) if msy else []
        if msy and len(at_msy) != 2:
            raise InputError("msy must return two values: B_MSY over K, and F_MSY.")
        used = set().union(*(x.free_symbols for x in (*system.derivatives, *seen, *at_msy)))
        used = used.union(*(x.free_symbols for x in system.lags if not isinstance(x, float)))
        if idle := [name for name in shapes if used.isdisjoint(np.ravel(p[name]))]:
            raise InputError(f"Nothing uses the parameter '{idle[0]}'. Use it, or remove it.")
        read = Row("forcing", self._forcing, system.forcing_symbols)
        if idle := [name for name in error_names if read[name] not in used]:
            raise InputError(
                f"Nothing uses the error '{idle[0]}'. Multiply a rate by "
                f"dde.exp(forcing.{idle[0]}), or remove it."
            )

        fishable = sum(u[name] for name in self._fished)
        text = digest([system, list(map(canonical, seen + at_msy))])
        outline = {
            "title": title,
            "states": self._states,
            "fished": self._fished,
            "forcing": {name: _source(name, given) for name, given in (forcing or {}).items()},
            "surveys": {key: x == fishable for key, x in zip(surveys, seen, strict=True)},
            "shapes": shapes,
            "in_numbers": in_numbers,
            "digest": text,
            "errors": error_names,
            "has_fishery": has_fishery,
        }
        self.outline = parse(Outline, outline, "the model")
        # The states that matter may touch zero, but for one that is the whole fishable stock.
        whole = [self._states.index(self._fished[0])] if len(self._fished) == 1 else []
        resting = tuple(sorted(set(system.states_behind([fishable, *seen])) - set(whole)))
        formula = Expressions(system, at_msy, text) if msy else None
        views = Expressions(system, seen, text)
        self.dynamics = dynamics(self.outline, system, views, formula, resting)
        more: dict[str, Any] = dict(settings or {})
        if not has_fishery:
            more = {"positivity": {"enabled": False}} | more
            error_priors = {"K": 1.0, "q": 1.0} | error_priors
        if error_priors:
            more["priors"] = {**error_priors, **more.get("priors", {})}
        self.defaults = more | {
            "parameters": {**more.get("parameters", {}), **parameters},
            "outline": self.outline.model_dump(mode="json"),
        }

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
        names = _names("state", given)
        for name in names or ("",):
            require_choice("state", name, self._states)
        return names

    def _rates(
        self, equations: Callable[..., object], u: Any, past: Any, forcing: Any, p: Any
    ) -> Any:
        named = Row("forcing", self._forcing, forcing)
        rates = equations(self._row(u), lambda lag: self._row(past(lag)), named, Parameters(p))
        if isinstance(rates, Mapping):
            if set(rates) != set(self._states):
                raise InputError(f"the rates are for {list(rates)}, not {list(self._states)}.")
            return [rates[name] for name in self._states]
        return [rates] if len(self._states) == 1 and hasattr(rates, "free_symbols") else rates

    def _landing(self, u: Any, amount: Any, p: Any) -> list[Any]:
        fished = [x * int(name in self._fished) for name, x in zip(self._states, u, strict=True)]
        return [amount * x / sum(fished) for x in fished]

    def _seen(self, key: str, source: Any, u: Row, p: Parameters) -> Any:
        if callable(source):
            return traced(f"the survey '{key}'", lambda: [source(u, p)])[0]
        return sum(u[name] for name in self._chosen(source))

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


def _names(kind: str, given: Any) -> tuple[str, ...]:
    if not isinstance(given, Sequence):
        raise InputError(
            f'Give each {kind} by its name, as in ["recruits", "adults"], not {given!r}.'
        )
    names = (given,) if isinstance(given, str) else tuple(given)
    for name in names:
        is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_word or name.startswith("_") or names.count(name) > 1:
            raise InputError(
                f"{name!r} cannot name a {kind}. Give each its own word of letters, digits and _."
            )
    return names


def _shapes(parameters: Mapping[str, object]) -> dict[str, tuple[int, ...]]:
    """Return the shape of each of the user's own parameters: that of its start or value."""
    entries = parse(ModelSettings, {"parameters": dict(parameters)}, "the model").parameters
    own = [name for name in entries if name not in BUILT_IN and "[" not in name]
    if taken := [name for name in _names("parameter", own) if name in _TAKEN]:
        raise InputError(f"The name '{taken[0]}' is taken. Call that parameter something else.")
    return {name: np.shape(entries[name].start or 0.0) for name in own}


def _errors(
    given: Any, forcing: Sequence[str], parameters: Mapping[str, object]
) -> tuple[tuple[str, ...], dict[str, object]]:
    """Return the names of the yearly errors, and the prior or value of each of their parameters."""
    names = _names("yearly error", list(given) if isinstance(given, Mapping) else given)
    priors: dict[str, object] = {}
    for name in names:
        error, entry = error_named(name), given[name] if isinstance(given, Mapping) else {}
        if name in forcing:
            raise InputError(f"'{name}' names both a forcing and an error. Rename one of them.")
        own = (error.name, error.scores, error.sd, error.persistence)
        if taken := [x for x in own if x in parameters]:
            raise InputError(
                f"The name '{taken[0]}' is taken by the error '{name}', whose sd and persistence "
                "belong in errors. Move that parameter there, or call it something else."
            )
        if not isinstance(entry, Mapping) or not set(entry) <= set(_ERROR_DEFAULTS):
            raise InputError(
                f'The error \'{name}\' takes "sd" and "persistence", each a prior or a number, as '
                f'in {{"sd": {{"dist": "lognormal", "median": 0.3, "sd": 0.5}}}}. It has {entry!r}.'
            )
        stated = _ERROR_DEFAULTS | dict(entry)
        priors |= {error.sd: stated["sd"], error.persistence: stated["persistence"]}
    parse(ModelSettings, {"priors": priors}, "the model's errors")
    return names, priors


def _source(name: str, given: Any) -> Any:
    if isinstance(given, str):
        require_choice(f"source of the forcing {name},", given, _HABITATS)
        return _HABITATS[given]
    try:
        if hasattr(given, "items"):  # each value has its time, so they may come in any order
            times = decimal_years([time for time, _ in given.items()], is_series=True)
            order = np.argsort(times, kind="stable")
            given = (times[order], np.array([value for _, value in given.items()])[order])
        return [values.tolist() for values in checked_forcing(*given)]
    except (TypeError, ValueError) as error:
        reason = (
            str(error) if isinstance(error, InputError) else 'Give "habitat", or (times, values).'
        )
        raise InputError(f"The forcing '{name}' is unusable. {reason}") from None
