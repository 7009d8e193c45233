"""Tag recaptures and measured moults, which bear on growth alone."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.observation.compositions import Compositions
from ddecrab.models.observation.totals import GammaTotals, Series, Totals
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.structure import Structure
from ddecrab.models.size.gmacs.tables import distinct
from ddecrab.stocks.size import SizeStock

_TAG_FLOOR = 1e-5  # GMACS adds it to each probability
_MOST_YEARS_AT_LIBERTY = 50


class Releases(NamedTuple):
    """Groups of tagged crab whose sizes at recapture have the same chances."""

    start: AnyArray  # [group], among the years at liberty, sexes and sizes at release
    curve: AnyArray  # [group], among the years, fleets and sexes


class Moulted(NamedTuple):
    """The measured moults of one sex."""

    size_mm: AnyArray
    classes: AnyArray


def recaptured(
    releases: Releases, years: int, growth: Array, moulting: Array, selectivity: Array
) -> Array:
    """*Traced.* Return what each group would bring back by size, after up to so many years."""
    stay = jnp.eye(growth.shape[-1])
    T = stay + moulting[..., None] * (growth - stay)
    powers = [jnp.broadcast_to(stay, T.shape), T]
    for _ in range(years - 1):
        powers.append(powers[-1] @ T)
    grown = jnp.stack(powers).reshape(-1, len(stay))[releases.start]
    return grown * selectivity.reshape(-1, len(stay))[releases.curve]


def arrange_tags(
    stock: SizeStock,
    whole: SizeStock,
    structure: Structure,
    axes: Axes,
    curve_rows: AnyArray,
    periods: int,
) -> tuple[Releases, Compositions, int]:
    """``curve_rows`` tells which selectivities [factor, year, fleet, sex] are alike."""
    tags, z, fleets = whole.tables["tags"], whole.size_mm, whole.fleets()
    t, number = tags["years_at_liberty"], tags["recapture_fleet"]
    sexes = axes.sexes if len(axes.sexes) == 2 else (*axes.sexes, "both")
    sizes_mm = tags[["release_mm", "recapture_mm"]]
    faults = {
        "a sex of the model": ~tags["sex"].isin(sexes),
        "sizes that are midpoints of classes": ~sizes_mm.isin(z).all(axis=1),
        "whole years at liberty": (t % 1 > 0) | (t > _MOST_YEARS_AT_LIBERTY),
        "the number of a fleet": ~number.isin(range(1, len(fleets) + 1)),
        "a year of the model": ~tags["recapture_year"].isin(axes.surveyed),
        "the first growth matrix": (tags["transition_matrix"] > 1) & (periods > 1),
    }
    for needed, wrong in faults.items():
        if wrong.any():
            raise InputError(
                f"{whole.name}, row {wrong.idxmax() + 1} of the tags: ebs-gmacs needs {needed}."
            )
    h = (tags["sex"] == "female").to_numpy(int)
    y = (tags["recapture_year"] - axes.years[0]).to_numpy(int)
    k = np.array([axes.fleets.index(fleets[int(n) - 1]) for n in number])
    release, recapture = np.searchsorted(z, sizes_mm.to_numpy()).T
    start = (t.to_numpy(int) * len(axes.sexes) + h) * len(z) + release
    group = distinct(np.column_stack([start, curve_rows[:, y, k, h].T]))[1]
    firsts = np.unique(group, return_index=True)[1]
    counts = np.zeros((len(firsts), len(z)))
    is_known = tags["recapture_year"].isin(stock.tables["tags"]["recapture_year"])
    np.add.at(counts, (group, recapture), tags["count"] * is_known)
    n = counts.sum(axis=1)
    shares, weight = counts / np.where(n > 0, n, 1)[:, None], structure.tag_emphasis
    observed = Compositions.yearly("tags", (), firsts, shares, n, weight, _TAG_FLOOR)
    curve = np.ravel_multi_index((y, k, h), curve_rows.shape[1:])
    return Releases(start[firsts], curve[firsts]), replace(observed, perfect=0 * n), int(t.max())


def arrange_increments(
    stock: SizeStock, sexes: tuple[str, ...], emphasis: float = 1.0, is_gamma: bool = False
) -> tuple[tuple[Moulted, ...], Totals]:
    """Return the moults of each sex, and their increments end to end."""
    rows = stock.tables["growth"]
    sex = rows["sex"].replace("both", "male" if len(sexes) == 1 else "")
    unusable = ~sex.isin(sexes) | ~(rows["increment_mm"] > 0) | ~((rows["cv"] > 0) | is_gamma)
    if unusable.any():
        raise InputError(
            f"{stock.name}, row {unusable.idxmax() + 1} of the moult increments: ebs-gmacs needs a "
            "sex, a positive increment and a positive CV. Correct the row, or drop it."
        )
    parts = [rows[sex == name] for name in sexes]
    sizes = (own["premoult_mm"].to_numpy() for own in parts)
    moulted = tuple(Moulted(mm, np.searchsorted(stock.edges_mm[1:-1], mm, "right")) for mm in sizes)
    value, cv = (np.concatenate([own[name] for own in parts]) for name in ("increment_mm", "cv"))
    own = Totals.yearly(
        Series("", "", "mm", "growth"), 0 * value, value, cv, emphasis, constants=True
    )
    kind = GammaTotals if is_gamma else Totals
    return moulted, replace(kind(**vars(own)), listed=own.listed[:0])
