"""Reads what a user declares beside the equations: species, fisheries, forcing and parameters."""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ddecrab.dates import decimal_years
from ddecrab.dde.grid import checked_forcing
from ddecrab.errors import InputError, require_choice
from ddecrab.models.delay.fisheries import NUMBERS
from ddecrab.models.delay.own.names import BUILT_IN, checked_names
from ddecrab.models.delay.own.outline import error_named
from ddecrab.models.parameters.statements import ModelSettings
from ddecrab.settings import parse
from ddecrab.stocks import STAGES
from ddecrab.stocks.species import species_key

_HABITATS = {"habitat": "M1"} | {f"habitat_{stage}": stage for stage in STAGES}
_TAKEN = ("capacity", "landings", "habitat", "habitat_trend")  # the last three by sweeps
_ERROR_DEFAULTS = {"sd": {"dist": "lognormal", "median": 0.3, "sd": 0.75}, "persistence": 0.0}
_MOST_LAG_YEARS = 50
Tables = dict[str, dict[str, Any]]


def _entries(kind: str, given: Any, short: str, keys: Collection[str]) -> Tables:
    """Read names, or a dict from each name to its table. Any other value is the entry ``short``."""
    names = checked_names(kind, list(given) if isinstance(given, Mapping) else given)
    tables = {}
    for name in names:
        entry = given[name] if isinstance(given, Mapping) else {}
        if not isinstance(entry, Mapping) and not short:
            raise InputError(f"Give the {kind} '{name}' a dict with any of: {', '.join(keys)}.")
        tables[name] = dict(entry) if isinstance(entry, Mapping) else {short: entry}
        for key in tables[name]:
            require_choice(f"entry of the {kind} {name},", str(key), keys)
    return tables


def species_of(given: Any) -> Tables:
    """By default, a species is the one state of its name."""
    tables = _entries("species", given, "states", ("states", "biomass", "unit", "msy"))
    if len(set(map(species_key, tables))) < len(tables):
        raise InputError("Two species differ only in case or in _. Rename one.")
    for name, own in tables.items():
        own["states"] = checked_names("state", own.get("states", name))
        if not own["states"] or not isinstance(own.setdefault("unit", "kt"), str):
            raise InputError(f"Give the species {name} at least one state, and a word as its unit.")
    return tables


def fisheries_of(given: Any, species: Tables, states: Sequence[str]) -> Tables:
    """By default, a fishery takes the state of its name, or the whole species of that name."""
    tables = _entries("fishery", given, "takes", ("takes", "bycatch", "catch_sd"))
    owners = {state: name for name, own in species.items() for state in own["states"]}
    for name, own in tables.items():
        takes = checked_names("state", own.get("takes", name))
        if len(takes) == 1 and takes[0] not in states and takes[0] in species:
            takes = checked_names(
                "state", species[takes[0]].get("biomass", species[takes[0]]["states"])
            )
        bycatch, sd = own.get("bycatch", {}), own.get("catch_sd", 0.0)
        if not isinstance(bycatch, Mapping):
            raise InputError(f'Give the bycatch of {name} by state, as in {{"young": 0.1}}.')
        for state in (*(takes or ("",)), *bycatch):
            require_choice(f"state of the fishery {name},", state, states)
        if len(landed := {owners[state] for state in takes}) > 1:
            raise InputError(
                f"The fishery {name} takes {' and '.join(sorted(landed))}, but its landings are of "
                "one species. Declare a fishery for each, or make one of them its bycatch."
            )
        if species[owners[takes[0]]]["unit"] not in ("kt", NUMBERS):
            raise InputError(
                f'{name} lands {owners[takes[0]]}, whose unit must be "kt" or "numbers".'
            )
        for state, multiple in bycatch.items():
            if state in takes:
                raise InputError(f"{name} lands {state}, so that cannot be its bycatch too.")
            if not (isinstance(multiple, str) or _is_amount(multiple)):
                raise InputError(
                    f"Give the bycatch of {state} by {name} as that state's F over the fishery's: "
                    "a number of at least zero, or the name of a parameter."
                )
        if not _is_amount(sd) or ("catch_sd" in own and not sd):
            raise InputError(f"The catch_sd of {name} is that of the log catch, above zero.")
        own |= {"species": owners[takes[0]], "takes": takes, "bycatch": bycatch, "catch_sd": sd}
    for name, own in species.items():
        taken = [x for x in own["states"] if any(x in f["takes"] for f in tables.values())]
        own["biomass"] = checked_names("state", own.get("biomass", taken or own["states"]))
        for state in own["biomass"] or ("",):
            require_choice(f"state of {name},", state, own["states"])
    return tables


def _is_amount(value: Any) -> bool:
    return isinstance(value, numbers.Real) and 0 <= float(value) < np.inf


def errors_of(given: Any, parameters: Collection[str]) -> Tables:
    keys = (*_ERROR_DEFAULTS, "constant", "centred")
    for name, entry in given.items() if isinstance(given, Mapping) else ():
        if not isinstance(entry, Mapping) or not set(entry) <= set(keys):
            raise InputError(
                f'The error \'{name}\' takes "sd" and "persistence", each a prior or a number, as '
                f'in {{"sd": {{"dist": "lognormal", "median": 0.3, "sd": 0.5}}}}, and "constant" '
                f'and "centred", each True or False. It has {entry!r}.'
            )
    tables = _entries("yearly error", given, "", keys)
    for name in tables:
        error = error_named(name)
        own = (error.name, error.scores, error.sd, error.persistence)
        if taken := [x for x in own if x in parameters]:
            raise InputError(
                f"The name '{taken[0]}' is taken by the error '{name}', whose sd and persistence "
                "belong in errors. Move that parameter there, or call it something else."
            )
    return tables


def error_priors(errors: Tables) -> dict[str, Any]:
    """Return the prior, value or formula of each parameter of the errors."""
    priors = {
        f"{name}_{key}": own.get(key, usual)
        for name, own in errors.items()
        for key, usual in _ERROR_DEFAULTS.items()
    }
    stated = {key: x for key, x in priors.items() if not callable(x)}
    parse(ModelSettings, {"priors": stated}, "the model's errors")
    return priors


def covariates_of(given: Any) -> Tables:
    tables = _entries("covariate", given, "", ("constant", "lag_years"))
    for name, own in tables.items():
        if own.setdefault("lag_years", 0) not in range(_MOST_LAG_YEARS + 1):
            raise InputError(
                f"The lag_years of {name} is a whole number from 0 to {_MOST_LAG_YEARS}."
            )
    return tables


def marked(key: str, *kinds: Tables) -> list[str]:
    """Return the names whose entry ``key`` is true."""
    flags = {name: own.get(key, False) for tables in kinds for name, own in tables.items()}
    if wrong := [name for name, flag in flags.items() if not isinstance(flag, bool)]:
        raise InputError(f'The entry "{key}" of {wrong[0]} is True or False.')
    return [name for name, flag in flags.items() if flag]


class Declared(NamedTuple):
    """The user's parameters."""

    stated: dict[str, Any]  # priors and values
    shapes: dict[str, tuple[int, ...]]  # of those that are the user's own
    labels: dict[str, tuple[str, ...]]
    formulas: dict[str, Callable[..., object]]  # those for K first
    derived: list[str]  # the formulas that have names of the user's own

    @classmethod
    def of(cls, parameters: Mapping[str, Any], ours: Collection[str]) -> "Declared":
        """A parameter has the shape of its start or value, or else the elements that are named."""
        formulas = {key: x for key, x in parameters.items() if callable(x)}
        formulas = dict(sorted(formulas.items(), key=lambda pair: pair[0].partition("[")[0] != "K"))
        stated = {key: x for key, x in parameters.items() if key not in formulas}
        entries = parse(ModelSettings, {"parameters": stated}, "the model").parameters
        labels: dict[str, tuple[str, ...]] = {}
        for name, _, label in (key.partition("[") for key in entries):
            if label and name not in (*entries, *BUILT_IN, *ours):
                labels[name] = (*labels.get(name, ()), label.removesuffix("]"))
        own = [name for name in entries if name not in (*BUILT_IN, *ours) and "[" not in name]
        derived = [key for key in formulas if key.partition("[")[0] not in (*BUILT_IN, *ours)]
        if wrong := [key for key in derived if "[" in key]:
            raise InputError(
                f"A formula cannot give {wrong[0]} alone. Let one for {wrong[0].partition('[')[0]} "
                "return a list, or a dict by name."
            )
        names = checked_names("parameter", [*own, *labels, *derived])
        if taken := [name for name in names if name in _TAKEN]:
            raise InputError(f"The name '{taken[0]}' is taken. Call that parameter something else.")
        shapes = {name: np.shape(entries[name].start or 0.0) for name in own}
        shapes |= {name: (len(own),) for name, own in labels.items()}
        return cls(stated, shapes, labels, formulas, derived)


def source_of(name: str, given: Any, species: Collection[str]) -> Any:
    """Return a series, or the stage of a habitat after any species, as in crab:M1."""
    if isinstance(given, str):
        known = _HABITATS | {
            f"{x}:{k}": f"{x}:{stage}" for x in species for k, stage in _HABITATS.items()
        }
        require_choice(f"source of the forcing {name},", given, known)
        return known[given]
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
