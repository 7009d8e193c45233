"""Which crab each catch, index and size sample counts, and what it then saw."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.size.fishing import dying_per_hazard
from ddecrab.models.size.moult import marks
from ddecrab.models.size.seasons import Calendar, SeasonalRun

_SORTINGS = {"total": (1.0, 0.0), "retained": (0.0, 1.0), "discarded": (1.0, -1.0)}


class Axes(NamedTuple):
    """What lies along the axes of a model's arrays."""

    years: np.ndarray  # fished
    seasons: int
    fleets: tuple[str, ...]  # the fisheries first
    fisheries: tuple[str, ...]
    sexes: tuple[str, ...]
    calendar: Calendar

    @property
    def surveyed(self) -> np.ndarray:
        """The fished years, and the advice year."""
        return np.append(self.years, self.years[-1] + 1)


class Sampling(NamedTuple):
    """One part for each row and sex that is sampled."""

    row: AnyArray  # [part], rising
    rows: AnyArray  # [row], of which only the length is read
    crab: AnyArray  # [part], among the years, seasons and sexes
    curve: AnyArray  # [part], among the years, fleets and sexes
    sorting: AnyArray  # [2, part, 1]: of the selected, it takes the first + the second × retention
    counted: AnyArray  # [part, state, size]: 0 for crab left out, else their worth in its unit


class CatchRows(NamedTuple):
    sampling: Sampling
    f: AnyArray  # [part], among the years, seasons, fisheries and sexes
    # Effort stands in for a catch that is not known. These are by row.
    series: AnyArray  # one-hot
    log_effort: AnyArray
    calibrates: AnyArray  # 1 where there are both catch and effort
    has_effort: AnyArray
    unweighed: AnyArray  # the emphasis of a row without a catch; else 0


class SampledCrab(NamedTuple):
    catches: CatchRows
    indices: Sampling
    timing: AnyArray  # [index part, 1]: the share of the season's deaths that come first
    sizes: dict[str, tuple[Sampling, AnyArray]]  # by observation; [part, 1]: is it of a catch?


def seen(sampled: SampledCrab, run: SeasonalRun, s: Array, r: Array) -> dict[str, Array]:
    """*Traced.* Return what each saw, before any catchability.

    ``s`` and ``r`` are selectivity and retention [year, fleet, sex, size].
    """
    # The advice year has the numbers that start it, and no deaths.
    N = jnp.concatenate([run.numbers, jnp.broadcast_to(run.following[-1], run.numbers[:1].shape)])
    Z = jnp.concatenate([run.hazard, 0 * run.hazard[:1]])

    def taken(own: Sampling, numbers: Array) -> Array:
        return (_drawn_from(own, numbers) * own.counted).sum(axis=1) * _selected(own, s, r)

    def hazard(own: Sampling) -> Array:
        return _drawn_from(own, Z[..., -1, :])  # GMACS takes that of mature crab for all

    own = sampled.catches.sampling
    exposed = _drawn_from(own, N) * own.counted * dying_per_hazard(_drawn_from(own, Z))
    per_f = (exposed.sum(axis=1) * _selected(own, s, r)).sum(axis=1)
    F = run.rates.fishing_mortality.ravel()[sampled.catches.f]
    found = {"catch": _by_row(own, F * per_f), "catch_per_f": _by_row(own, per_f)}

    surveyed = taken(sampled.indices, N) * jnp.exp(-sampled.timing * hazard(sampled.indices))
    found["index"] = _by_row(sampled.indices, surveyed.sum(axis=1))

    for name, (own, is_catch) in sampled.sizes.items():
        crab = taken(own, N) * jnp.where(is_catch, dying_per_hazard(hazard(own)), 1.0)
        found[name] = _by_row(own, crab)
    return found


def effort_misfit(own: CatchRows, catch: Array, per_f: Array, sd: Array) -> Array:
    """*Traced.* Where a catch is unknown, F should be to effort as in the years that have both.

    A row with neither keeps its constant, as in GMACS.
    """
    is_used = (own.calibrates + own.unweighed * own.has_effort) > 0
    F = jnp.where(is_used, catch, 1.0) / jnp.where(is_used, per_f, 1.0)
    log_c = jnp.log(F) - own.log_effort
    usual = (own.calibrates * log_c) @ own.series / jnp.maximum(own.calibrates @ own.series, 1)
    return normal((own.series @ usual - log_c) * own.has_effort, sd, own.unweighed, constants=True)


def _selected(sampling: Sampling, selectivity: Array, retention: Array) -> Array:
    """*Traced.* Return the share [part, size] of the crab that each part takes."""
    s, r = (x.reshape(-1, x.shape[-1])[sampling.curve] for x in (selectivity, retention))
    return s * (sampling.sorting[0] + sampling.sorting[1] * r)


def _drawn_from(sampling: Sampling, numbers: Array) -> Array:
    """*Traced.* Return the values [part, state, size] from ``numbers`` [year, season, sex, ...]."""
    return numbers.reshape(-1, *numbers.shape[3:])[sampling.crab]


def _by_row(sampling: Sampling, parts: Array) -> Array:
    """*Traced.* Add up the sexes of each row."""
    rows = len(sampling.rows)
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
    states = np.ones((len(parts), len(axes.calendar.states), 1))
    for pair, at in asked.groupby(["maturity", "shell"]).indices.items():
        wanted = (None if word == "both" else ("", word) for word in cast(tuple, pair))
        states[at] = marks(axes.calendar.states, *wanted)
    sexes = len(axes.sexes)
    crab, curve = (y * axes.seasons + j) * sexes + h, (y * len(axes.fleets) + k) * sexes + h
    row = parts["row"].to_numpy()
    return Sampling(row, np.unique(row), crab, curve, sorting, states * worth)
