"""Which crab each catch, index and size sample counts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.size.moult import marks
from ddecrab.models.size.seasons import Calendar

_SORTINGS = {"total": (1.0, 0.0), "retained": (0.0, 1.0), "discarded": (1.0, -1.0)}


class Axes(NamedTuple):
    """What lies along the axes of a model's arrays."""

    years: np.ndarray  # fished
    seasons: int
    fleets: tuple[str, ...]  # the fisheries first
    fisheries: int
    sexes: tuple[str, ...]
    calendar: Calendar


class Sampling(NamedTuple):
    """One part for each row and sex that is sampled."""

    row: Any  # [part], rising
    crab: Any  # [part], among the years, seasons and sexes
    curve: Any  # [part], among the years, fleets and sexes
    sorting: (
        Any  # [2, part, 1]: the share of the selected crab is the first + the second × retention
    )
    counted: Any  # [part, state, size]: 0 for crab left out, else their worth in its unit


def selected(sampling: Sampling, selectivity: Array, retention: Array) -> Array:
    """*Traced.* Return the share [part, size] of the crab that each part takes."""
    s, r = (x.reshape(-1, x.shape[-1])[sampling.curve] for x in (selectivity, retention))
    return s * (sampling.sorting[0] + sampling.sorting[1] * r)


def drawn_from(sampling: Sampling, numbers: Array) -> Array:
    """*Traced.* Return the values [part, state, size] from ``numbers`` [year, season, sex, ...]."""
    return numbers.reshape(-1, *numbers.shape[3:])[sampling.crab]


def by_row(sampling: Sampling, parts: Array, rows: int) -> Array:
    """*Traced.* Add up the sexes of each row."""
    if len(parts) == rows:
        return parts
    return jnp.zeros((rows, *parts.shape[1:])).at[sampling.row].add(parts, indices_are_sorted=True)


def parts_of(rows: pd.DataFrame, axes: Axes) -> pd.DataFrame:
    """Repeat the rows that are of both sexes. ``y``, ``j``, ``k`` and ``h`` are their places."""
    wanted = [(rows["sex"] == "both") | (rows["sex"] == sex) for sex in axes.sexes]
    row, sex = np.nonzero(np.transpose(wanted))
    parts = rows.iloc[row].assign(row=row, h=sex)
    return parts.assign(
        y=parts["year"] - axes.years[0],
        j=parts["season"].astype(int) - 1,
        k=np.array([axes.fleets.index(fleet) for fleet in parts["fleet"]], int),
    )


def sampling_of(parts: pd.DataFrame, axes: Axes, worth: np.ndarray, floor: float = 0) -> Sampling:
    """``worth`` is by part, state and size. ``floor`` is added to the share that is discarded."""
    y, j, k, h = (parts[name].to_numpy() for name in "yjkh")
    sorting = np.array([_SORTINGS[word] for word in parts["type"]]).reshape(-1, 2).T[..., None]
    sorting[0] += floor * (sorting[1] < 0)
    asked = parts.reindex(columns=["maturity", "shell"], fill_value="both")
    marked = {
        pair: marks(
            axes.calendar.states, *(None if word == "both" else ("", word) for word in pair)
        )
        for pair in set(asked.itertuples(index=False))
    }
    states = np.reshape(
        [marked[x] for x in asked.itertuples(index=False)], (-1, len(axes.calendar.states), 1)
    )
    sexes = len(axes.sexes)
    crab, curve = (y * axes.seasons + j) * sexes + h, (y * len(axes.fleets) + k) * sexes + h
    return Sampling(parts["row"].to_numpy(), crab, curve, sorting, states * worth)
