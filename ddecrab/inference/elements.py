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


def elements_named(model: Model, key: str) -> np.ndarray:
    """Return the places, if any, of ``q``, ``q[spring]`` or ``q[2]``, read as in settings."""
    space = named_space(model)
    key = next((x for x in space.names if x.replace(", ", ",") == key.replace(", ", ",")), key)
    try:
        name, is_meant = located(key, model.parameters, model.about.labels)
    except StatementError:
        return np.zeros(0, int)
    return np.asarray(space.unflatten(np.arange(len(space.names)))[name])[is_meant]
