"""When each fishery ran, and its F. A fleet fishes in a season only if a row of catch says so."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Params
from ddecrab.models.size.gmacs.parameters import ABSENT, ParameterTable
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.structure import Retention, Structure
from ddecrab.models.size.gmacs.tables import padded, require_known
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import words

_NAMES = ("log_f", "log_female_ratio")
_STANDARD = ((-2.0, -15.0, 5.0), (-1.0, -15.0, 5.0))  # start and bounds, where there is no row


class FPlaces(NamedTuple):
    """Places in the parameters: of males, and then of the ratio of females to them."""

    means: AnyArray  # [sex, fleet]
    deviations: AnyArray  # [sex, year, season, fleet]


class Effort(NamedTuple):
    is_open: AnyArray  # [year, season, fleet]
    directed: AnyArray  # [fleet]
    lands: AnyArray  # [fleet, sex, 1]
    discard_mortality: AnyArray  # [year, fleet]


def fishing_mortality(params: Params, places: FPlaces, effort: Effort) -> Array:
    """*Traced.* Return F [year, season, fleet, sex]."""
    F, by_sex = effort.is_open, []
    for name, mean, deviations in zip(_NAMES, places.means, places.deviations, strict=False):
        F = F * jnp.exp(params[name][mean] + padded(params, f"{name}_deviation")[deviations])
        by_sex.append(F)
    return jnp.stack(by_sex, axis=-1)


def usual_f(
    params: Params, places: FPlaces, effort: Effort, F: Array, weights: AnyArray, alike: bool
) -> Array:
    """*Traced.* Return F [season, fleet, sex] for the years to come, with a directed F of 1.

    Each fleet has its mean over some years, in every season in which it ever fished. With
    ``alike``, the directed fleets have equal shares.
    """
    later = jnp.cumsum(effort.is_open[:, ::-1], axis=1)[:, ::-1] - effort.is_open
    yearly = (F[..., 0] * (later == 0)).sum(axis=1)  # GMACS takes a year's last season
    usual = weights @ yearly + 1e-10 * weights.max()
    if alike:
        usual = jnp.where(effort.directed > 0, 1.0, usual)
    usual = usual / jnp.where(effort.directed > 0, usual @ effort.directed, 1.0)
    females = [usual * jnp.exp(params[_NAMES[1]][mean]) for mean in places.means[1:]]
    return effort.is_open.max(axis=0)[..., None] * jnp.stack([usual, *females], axis=-1)


def arrange_effort(
    stock: SizeStock, catches: pd.DataFrame, structure: Structure, table: ParameterTable, axes: Axes
) -> tuple[FPlaces, Effort]:
    """``catches`` are those of the whole stock. The years whose rows a peel lacks are closed."""
    fisheries, sexes, years = axes.fisheries, len(axes.sexes), axes.years
    means = np.zeros((sexes, len(fisheries)), int)
    deviations = np.full((sexes, len(years), axes.seasons, len(fisheries)), ABSENT)
    for sex, name in enumerate(_NAMES[:sexes]):
        for k, fleet in enumerate(fisheries):
            own = catches[catches["fleet"] == fleet]
            is_known = bool((own["year"] <= table.last_year).any())
            own = own[own["sex"] == "female"] if sex else own
            standard = _STANDARD[sex] if len(own) else 0.0
            means[sex, k] = table.place(name, fleet, standard, used=is_known)
            for season, rows in own.groupby("season"):
                element, fished = words(fleet, "season", season), np.isin(years, rows["year"])
                places = table.deviations(f"{name}_deviation", element, years, fished, 10)
                is_open = np.isin(years, rows["year"][rows["known"]])
                deviations[sex, :, int(season) - 1, k] = np.where(is_open, places, ABSENT)
    require_known("fisheries", structure.fisheries, axes.fleets)
    directed = np.isin(fisheries, directed_fleets(catches, structure))
    if not any(directed):
        raise InputError("No fishery is directed. Set structure.fisheries.<fleet>.directed = true.")
    curves = (
        structure.retention.get(words(f, s), Retention()) for f in fisheries for s in axes.sexes
    )
    return FPlaces(means, deviations), Effort(
        is_open=1.0 * (deviations[0] != ABSENT),
        directed=1.0 * directed,
        lands=np.reshape([float(own.lands) for own in curves], (len(fisheries), sexes, 1)),
        discard_mortality=_discard_mortality(stock, fisheries, years),
    )


def lone_female_deviations(catches: pd.DataFrame, table: ParameterTable) -> list[int]:
    """Return the places of the estimated deviations of fleets that have one row of females."""
    females = catches[catches["sex"] == "female"].drop_duplicates(["fleet", "year", "season"])
    lone = females.drop_duplicates("fleet", keep=False)
    elements = {words(row.fleet, "season", row.season) for row in lone.itertuples()}
    rows = enumerate(table.rows.get("log_female_ratio_deviation", ()))
    return [at for at, row in rows if row.element in elements and row.estimated == "yes"]


def directed_fleets(catches: pd.DataFrame, structure: Structure) -> list[str]:
    """Return the fleets whose F advice sets."""
    retaining = dict.fromkeys(catches["fleet"][catches["type"] == "retained"], True)
    stated = {f: own.directed for f, own in structure.fisheries.items() if own.directed is not None}
    return [fleet for fleet, is_directed in (retaining | stated).items() if is_directed]


def _discard_mortality(
    stock: SizeStock, fisheries: tuple[str, ...], years: np.ndarray
) -> np.ndarray:
    """Return the share of discards that die [year, fleet]: that of the year's last row, or 0."""
    given = stock.tables["catches"].dropna(subset="discard_mortality")
    if lacking := set(stock.tables["catches"]["fleet"]) - set(given["fleet"]):
        raise no_discard_mortality(stock, min(lacking))
    last = given.groupby(["year", "fleet"])["discard_mortality"].last().unstack()
    return last.reindex(index=years, columns=list(fisheries)).fillna(0.0).to_numpy()


def no_discard_mortality(stock: SizeStock, fleet: str) -> InputError:
    return InputError(
        f"{stock.name}, table catches: {fleet} has no discard_mortality. Give the share of its "
        "discards that die, or 1 if they are counted dead."
    )
