"""Names what a user states of a parameter, if the model would pass over it.

This is no part of building a model: presets state priors that some settings have no use for, and
fits that were stored with such a statement must still open.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Parameter, element_names
from ddecrab.models.parameters.statements import TABLES, Statement, located
from ddecrab.phrases import listed

_MOST_NAMED = 4


def stated_parameters(model: Model) -> dict[str, Parameter]:
    """Return the parameters that settings act on, with any that are fitted under another name."""
    return model.parameters | {name: x.parameter for name, x in model.about.first_states.items()}


def require_statements_used(model: Model, given: Mapping[str, Any], source: str) -> None:
    """Warn of each of the user's statements that is not used in full. Refuse ``fixed = false``
    on an element that stays fixed."""
    parameters, warn = stated_parameters(model), model.about.warn
    entries = {key: (t, entry) for t in TABLES for key, entry in given.get(t, {}).items()}
    for key, (table, entry) in entries.items():
        if isinstance(entry, Mapping) and entry.keys() == Statement.model_fields.keys():
            continue  # a fit's own settings, written out in full, hold those of its preset
        where = f"{table}.{key}"
        if key.partition("[")[0] not in parameters:
            warn(
                "unused_statement",
                "{where} has no effect, since the model does not use that parameter with these "
                "settings.",
                where=where,
            )
            continue
        if not isinstance(entry, Mapping) or model.settings.statement(key).fixed:
            continue
        name, at = located(key, parameters, model.about.labels)
        for element in (other for other in entries if other.startswith(f"{key}[")):
            at = at & ~located(element, parameters, model.about.labels)[1]
        own = parameters[name]
        held = at & ~np.asarray(own.free, bool)
        if held.any() and set(entry) - {"start"}:
            named = _named(model, name, own, held)
            if "fixed" in entry:
                raise InputError(
                    f"In {source}: {where} asks for an estimate, but {named} is held fixed, by "
                    "the settings or for lack of data. Choose settings or a preset that estimate "
                    "it, name other elements, or give a number to fix it at another value."
                )
            text = "{where} does not apply to {named}, which is held fixed."
            warn("statement_on_fixed", text, where=where, named=named)
        lost = _overruled(entry, own, at)
        if lost.any() and not model.settings.statement(key).relative:
            warn(
                "statement_overruled",
                "{where} does not hold for {named}, which has a prior of its own. State it for "
                "each element, by name.",
                where=where,
                named=_named(model, name, own, lost),
            )


def _overruled(entry: Mapping[str, Any], own: Parameter, at: np.ndarray) -> np.ndarray:
    """Mark the elements that lack the bounds or the start that the entry gave them."""
    lost = np.zeros(own.shape, bool)
    if entry.get("lower") is not None:
        lost |= own.lower < entry["lower"]
    if entry.get("upper") is not None:
        lost |= own.upper > entry["upper"]
    if entry.get("start") is not None:
        lost |= own.start != np.asarray(entry["start"])
    return lost & at


def _named(model: Model, name: str, own: Parameter, chosen: np.ndarray) -> str:
    every = element_names(name, own.shape, model.about.labels.get(name, own.index))
    return listed(np.array(every)[np.ravel(chosen)], _MOST_NAMED)
