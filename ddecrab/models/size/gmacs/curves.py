"""Selectivity and retention. Each distinct curve is worked out once, and the years look it up."""

import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Params
from ddecrab.models.size import selectivity as forms
from ddecrab.models.size.gmacs.parameters import ParameterTable, fitted_name
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.structure import CurveForm, Retention, Selectivity, Structure
from ddecrab.models.size.gmacs.tables import (
    by_year_and_size,
    distinct,
    followed,
    padded,
    require_known,
)
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import curve_parameters, words

FLAT = {"one": 1 - 1e-8, "zero": math.exp(-100)}  # as in GMACS
_FORMS: dict[str, Callable[..., Array]] = {
    "logistic": lambda z, z50, width: forms.logistic(z, z50, 1 / width),
    "logistic-95": lambda z, z50, z95: forms.logistic(z, z50, forms.slope_between(z50, z95)),
    "falling-logistic": lambda z, z50, slope: forms.logistic(z, z50, -slope),
    "logistic-to-last": lambda z, slope: forms.logistic(z, z[-1] - math.log(999) / slope, slope),
    "rising-normal": forms.rising_normal,
    "double-normal": lambda z, rise, peak, fall: (
        forms.rising_normal(z, rise, peak) * forms.rising_normal(-z, fall, -peak)
    ),
}


class Family(NamedTuple):
    """Curves that one line of code works out together."""

    process: str  # "selectivity" or "retention"
    form: str
    free_classes: int


class Members(NamedTuple):
    places: AnyArray  # [curve, parameter]
    deviations: AnyArray | None  # likewise
    multiplied: AnyArray  # likewise: does the deviation multiply, where others add?
    scaled: AnyArray  # [curve, 1]: is it divided by its last value?


class Curves(NamedTuple):
    """Rows of the bank: the given and flat curves, and then each family's."""

    given: AnyArray  # [curve, size]; the first is 1
    members: tuple[Members, ...]
    selectivity: AnyArray  # [factor, year, fleet, sex]
    retention: AnyArray  # [year, fleet, sex]


def bank(params: Params, families: tuple[Family, ...], curves: Curves, z: AnyArray) -> Array:
    """*Traced.* Return every distinct curve [row, size]."""
    rows = [curves.given]
    for family, own in zip(families, curves.members, strict=True):
        a = jnp.exp(log_parameters(params, family, own))
        if family.form == "free":
            curve = a
        else:
            shaping = a.shape[1] - family.free_classes
            curve = _FORMS[family.form](z, *a.T[:shaping, :, None])
            curve = jnp.hstack([a[:, shaping:], curve[:, family.free_classes :]])
        rows.append(curve / jnp.where(own.scaled, curve[:, -1:], 1.0))
    return jnp.vstack(rows)


def log_parameters(params: Params, family: Family, own: Members) -> Array:
    """*Traced.* Return the logarithms [curve, parameter], with their yearly deviations."""
    logs = params[fitted_name(family.process)][own.places]
    if own.deviations is None:
        return logs
    δ = padded(params, "deviation")[own.deviations]
    return jnp.where(own.multiplied, logs * jnp.exp(δ), logs + δ)


def arrange(
    stock: SizeStock, structure: Structure, table: ParameterTable, axes: Axes
) -> tuple[tuple[Family, ...], Curves]:
    """Lay out the curves of every year, up to the advice year."""
    fleets, sexes, years = axes.fleets, axes.sexes, axes.surveyed
    cells = {words(fleet, sex): (fleet, sex) for fleet, sex in product(fleets, sexes)}
    require_known(
        "multiplying_deviations", structure.multiplying_deviations, structure.deviation_sd
    )
    given, members = [np.ones((1, len(stock.size_mm)))], dict[Family, list[np.ndarray]]()

    def own_rows(process: str, label: str, curve: CurveForm) -> tuple[Family | None, np.ndarray]:
        """Add a curve's versions to the bank. Return their family, and each year's within it."""
        names = curve_parameters(curve.form, stock.size_mm, curve.free_classes)
        if curve.form in FLAT:
            family, values = None, np.full((len(years), len(stock.size_mm)), FLAT[curve.form])
        elif curve.form == "given":
            fleet, sex = cells[label]
            where: dict[str, Any] = {"curve": process, "fleet": fleet, "sex": [sex, "both"]}
            family, values = None, by_year_and_size(stock, "curves", "value", years, **where)
        else:
            family = Family(process, curve.form, curve.free_classes)
            elements = [words(label, name) for name in names]
            places = [table.by_year(process, element, years) for element in elements]
            places += [table.deviations("deviation", words(process, e), years) for e in elements]
            multiplies = (words(process, e) in structure.multiplying_deviations for e in elements)
            places += [np.full(len(years), own) for own in multiplies]
            values = np.transpose([*places, np.full(len(years), curve.scaled_to_last)])
        pile = given if family is None else members.setdefault(family, [])
        versions, of_year = distinct(values)
        pile.append(versions)
        return family, sum(map(len, pile[:-1])) + of_year

    def all_rows(process: str, stated: Mapping[str, CurveForm]) -> dict[str, Any]:
        links = {label: curve.same_as for label, curve in stated.items()}
        require_known(process, [*stated, *links.values()], cells)
        own = {name: own_rows(process, name, c) for name, c in stated.items() if not c.same_as}
        return {label: own[followed(process, label, links)] for label in cells}

    selectivity = dict.fromkeys(cells, Selectivity()) | structure.selectivity
    retention = dict.fromkeys(cells, Retention(form="zero")) | structure.retention
    both = all_rows("selectivity", selectivity), all_rows("retention", retention)
    counts = [sum(map(len, pile)) for pile in (given, *members.values())]
    first = dict(zip([None, *members], np.cumsum([0, *counts]), strict=False))
    s, r = ({label: first[family] + rows for label, (family, rows) in x.items()} for x in both)

    require_known("selectivity", [curve.within for curve in selectivity.values()], fleets)
    factors = {label: [rows] for label, rows in s.items()}
    for fleet, sex in product(stock.fleets(), sexes):  # one may be within one within a third
        if outer := selectivity[words(fleet, sex)].within:
            factors[words(fleet, sex)] = factors[words(fleet, sex)] + factors[words(outer, sex)]
    depth, shape = max(map(len, factors.values())), (len(years), len(fleets), len(sexes))
    deep = np.array([own + [0 * years] * (depth - len(own)) for own in factors.values()])
    return tuple(members), Curves(
        given=np.vstack(given),
        members=tuple(_members(np.vstack(pile)) for pile in members.values()),
        selectivity=deep.transpose(1, 2, 0).reshape(depth, *shape),
        retention=np.transpose(list(r.values())).reshape(shape),
    )


def _members(rows: np.ndarray) -> Members:
    places, deviations, multiplied = np.split(rows[:, :-1], 3, axis=1)
    varying = deviations if (deviations >= 0).any() else None
    return Members(places, varying, multiplied > 0, rows[:, -1:] > 0)
