"""Observations as rows of arrays, which compiled functions can take."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray

T = TypeVar("T")
STATIC, UNTRACED = {"role": "static"}, {"role": "untraced"}
Terms = tuple[tuple[str, int], ...]  # each term's name, and how many consecutive rows it has


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def pytree(cls: type[T]) -> type[T]:
    """Make a dataclass of arrays, but for the fields marked STATIC or UNTRACED."""
    made: Any = dataclass(frozen=True, eq=False)(cls)
    roles = (None, "static", "untraced")
    names = ([f.name for f in fields(made) if f.metadata.get("role") == role] for role in roles)
    return jax.tree_util.register_dataclass(made, *names)


def stacked(parts: Sequence[Any], *names: str) -> dict[str, Any]:
    """Put these fields of several observations end to end, with their terms."""
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return arrays | {"terms": tuple(term for part in parts for term in part.terms)}


def by_term(terms: Terms, by_row: AnyArray) -> dict[str, Array]:
    """*Traced.* Sum rows into their terms. One product compiles far faster than a slice each."""
    of_row = np.repeat([name for name, _ in terms], [count for _, count in terms])
    names = list(dict.fromkeys(name for name, _ in terms))
    if len(names) == 1:
        return {names[0]: by_row.sum()}
    return dict(zip(names, by_row @ (1.0 * (of_row[:, None] == np.array(names))), strict=True))
