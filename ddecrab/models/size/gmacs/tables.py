"""Dense arrays from the tables of a stock, whose rows may hold for all years or for some."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError, require_choice
from ddecrab.models.parameters.space import Params
from ddecrab.stocks.size import SizeStock


def padded(params: Params, name: str) -> Array:
    """*Traced.* Return a parameter and then a 0, which the place ABSENT finds."""
    return jnp.append(params[name], 0.0) if name in params else jnp.zeros(1)


def by_year_and_size(
    stock: SizeStock, table: str, column: str, years: np.ndarray, fill: float = np.nan, **where: Any
) -> np.ndarray:
    """Return values [year, size], or [year, old size, new size]. The last given year lasts."""
    rows, z = stock.rows(table, **where), stock.size_mm
    axes = [name for name in ("size_mm", "from_mm", "to_mm") if name in rows]
    given = np.unique(rows["year"].fillna(0))
    dense = np.full((max(len(given), 1), *[len(z)] * len(axes)), fill if len(rows) else np.nan)
    cells = (np.searchsorted(z, rows[name]) for name in axes)
    dense[np.searchsorted(given, rows["year"].fillna(0)), *cells] = rows[column]
    latest = np.maximum(np.searchsorted(given, years, "right") - 1, 0)
    values = dense[np.where(np.isin(years, given) | (0 not in given), latest, 0)]
    if np.isnan(values).any():
        what = " ".join(str(np.ravel(label)[0]) for label in where.values())
        raise InputError(f"{stock.name}, table {table}: give {what} for each size class.")
    return values


def distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows in order of first appearance, and which of them each row is."""
    codes = pd.factorize(np.array([row.tobytes() for row in np.ascontiguousarray(rows)], object))[0]
    return rows[np.unique(codes, return_index=True)[1]], codes


def require_known(setting: str, given: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name under ``[structure]`` that stands for nothing in the stock."""
    for name in filter(None, given):
        require_choice(f"name in structure.{setting}:", name, list(known))


def followed(setting: str, name: str, links: dict[str, str]) -> str:
    """Return the end of a chain of mirrors."""
    for _ in range(len(links) + 1):
        if not links.get(name):
            return name
        name = links[name]
    raise InputError(f"The mirrors of structure.{setting} go round in a circle through '{name}'.")
