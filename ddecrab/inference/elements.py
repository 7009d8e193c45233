"""The elements of the flat vector, by the names of parameters.csv. fit.nc has `Space`'s own."""

from dataclasses import replace

import numpy as np

from ddecrab.models.base import Model, reported_names
from ddecrab.models.parameters.space import Space
from ddecrab.models.parameters.statements import StatementError, located


def named_space(model: Model) -> Space:
    space = Space.of(model.parameters)
    names = [x for name, shape in space.shapes for x in reported_names(model, name, shape)]
    return replace(space, names=names)


def space_as_asked(model: Model, key: str) -> Space:
    """Results give an element's position, unless the user named it or that is another's name."""
    plain, named = Space.of(model.parameters), named_space(model)
    is_misread = any(
        a != b and a in named.names for a, b in zip(plain.names, named.names, strict=True)
    )
    return named if is_misread or ("[" in key and key not in plain.names) else plain


def elements_named(model: Model, key: str) -> np.ndarray:
    """Return the places, if any, of ``q``, ``q[spring]`` or ``q[2]``, read as in settings."""
    space = named_space(model)
    key = next((x for x in space.names if x.replace(", ", ",") == key.replace(", ", ",")), key)
    try:
        name, is_meant = located(key, model.parameters, model.about.labels)
    except StatementError:
        return np.zeros(0, int)
    return np.asarray(space.unflatten(np.arange(len(space.names)))[name])[is_meant]
