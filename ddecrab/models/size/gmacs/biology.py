"""Growth, the moult, natural mortality and recruits, from a model's parameters."""

from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.errors import InputError
from ddecrab.models.arrays import AnyArray
from ddecrab.models.parameters.space import Params
from ddecrab.models.size import growth as matrices
from ddecrab.models.size import quadrature, recruitment
from ddecrab.models.size.continued import moved_on
from ddecrab.models.size.gmacs.parameters import ABSENT, ParameterTable
from ddecrab.models.size.gmacs.sampling import Axes
from ddecrab.models.size.gmacs.structure import GrowthForm, MortalityForm, Structure
from ddecrab.models.size.gmacs.tables import by_year_and_size, distinct, padded, require_known
from ddecrab.models.size.penalties import centred
from ddecrab.models.size.selectivity import logistic
from ddecrab.stocks.size import SizeStock
from ddecrab.stocks.size_forms import MOULT_PARAMETERS, increment_parameters, words

LEAST_M = 1e-12  # keeps a logarithm finite on a bound of 0
LEAST_INCREMENT_MM = 1e-4  # and a search that strays to shrinking crab
_MATRICES = {
    "gamma-increment": quadrature.gamma_increment_growth,
    "gamma-size": lambda edges, increment, scale: matrices.gamma_size_growth(
        edges, (edges[1:] + edges[:-1]) / 2 + increment, scale
    ),
    "normal-increment": matrices.normal_increment_growth,
}


class Moults(NamedTuple):
    """One sex's places in the parameters, or what is given instead."""

    increment: AnyArray  # [period, parameter]
    matrix: AnyArray | None  # [period, old, new]
    moult: AnyArray | None  # [year, parameter]
    maturation: AnyArray  # [year, size]: the chances themselves, or else their places


class Deaths(NamedTuple):
    """ln M is a sum of some of the parameters and of the logarithms of the others."""

    terms: AnyArray  # [year, sex, state, size, element]; state and size may have length 1
    is_rate: AnyArray  # [element]
    first: np.int64  # the place of the base M of mature males


class Recruits(NamedTuple):
    places: dict[str, Any]  # in the parameter ``recruitment``, by element
    deviations: AnyArray  # [year]
    male_shares: AnyArray  # [year]
    is_centred: AnyArray  # [year]: 1 where the share is estimated


def increment_mm(
    form: str | None, a: Array, size_mm: AnyArray, classes: AnyArray | None = None
) -> tuple[Array, Array]:
    """*Traced.* Return the mean growth at a moult, and its scale, from ``a`` [..., parameter]."""
    p = jnp.moveaxis(a, -1, 0)[..., None]
    match form:
        case "linear":
            mean, scale = p[0] - p[1] * size_mm, p[2]
        case "power":
            mean, scale = jnp.exp(p[0]) * size_mm ** p[1] - size_mm, jnp.exp(p[2])
        case "two-point":
            exponent = jnp.log(p[3] / p[1]) / jnp.log(p[2] / p[0])
            mean, scale = p[1] * (size_mm / p[0]) ** exponent - size_mm, p[4]
        case _:
            mean, scale = a[..., :-1] if classes is None else a[..., classes], p[-1]
    return mean, scale


def growth_matrices(
    params: Params, own: GrowthForm, moults: Moults, largest: int, edges_mm: np.ndarray
) -> AnyArray:
    """*Traced.* Return one sex's growth [period, old, new]. None grows beyond ``largest``."""
    if moults.matrix is not None:
        return moults.matrix
    z = (edges_mm[1:] + edges_mm[:-1]) / 2
    mean, scale = increment_mm(own.increment, params["growth"][moults.increment], z)
    if own.matrix != "normal-increment":
        mean = jnp.maximum(mean, LEAST_INCREMENT_MM)
    G = _MATRICES[own.matrix](edges_mm[: largest + 1], mean[:, :largest], scale)
    return jnp.pad(G, [(0, 0), (0, len(z) - largest), (0, len(z) - largest)])


def moult_chances(
    params: Params, moults: Moults, years: int, z: AnyArray
) -> tuple[Array, AnyArray]:
    """*Traced.* Return one sex's chances [year, size] of a moult, and that it is the last."""
    ρ = moults.maturation
    ρ = params["terminal_moult"][ρ] if jnp.issubdtype(ρ.dtype, jnp.integer) else ρ
    if moults.moult is None:
        return jnp.ones((years, len(z))), ρ
    z50, cv = params["moult"][moults.moult].T[..., None]
    return logistic(z, z50, -1 / (z50 * cv)), ρ


def arrange_moults(
    stock: SizeStock, structure: Structure, table: ParameterTable, axes: Axes
) -> tuple[tuple[Moults, ...], np.ndarray]:
    """Return each sex's moults, and the period of each year."""
    require_known("growth", structure.growth, axes.sexes)
    yearly = [_yearly_moults(stock, structure, table, axes, sex) for sex in axes.sexes]
    changing = [x.reshape(len(axes.years), -1) for own in yearly for x in own[:2] if x is not None]
    period = distinct(np.hstack(changing))[1]
    firsts = np.unique(period, return_index=True)[1]
    by_period = [
        own._replace(
            increment=own.increment[firsts],
            matrix=None if own.matrix is None else own.matrix[firsts],
        )
        for own in yearly
    ]
    return tuple(by_period), period


def _yearly_moults(
    stock: SizeStock, structure: Structure, table: ParameterTable, axes: Axes, sex: str
) -> Moults:
    own, years, z = structure.growth.get(sex), axes.years, stock.size_mm
    if own is None or not (own.increment or own.matrix == "given"):
        raise InputError(f"Give structure.growth.{sex} a matrix and an increment.")

    def places(parameter: str, names: Any) -> np.ndarray:
        found = [table.by_year(parameter, words(sex, name), years) for name in names]
        return np.array(found, int).reshape(len(names), len(years)).T

    def given(name: str, column: str, fill: float, **where: Any) -> np.ndarray:
        return by_year_and_size(stock, name, column, years, fill, **where, sex=[sex, "both"])

    maturation = np.zeros((len(years), len(z)))
    if not axes.calendar.growing.all():
        is_free = own.terminal_moult == "free"
        maturation = (
            places("terminal_moult", z)
            if is_free
            else given("curves", "value", 1.0, curve="terminal_moult")
        )
    return Moults(
        increment=places("growth", increment_parameters(own.increment, z)),
        matrix=given("transitions", "probability", 0.0) if own.matrix == "given" else None,
        moult=places("moult", MOULT_PARAMETERS) if own.moult == "logistic" else None,
        maturation=maturation,
    )


def natural_mortality(params: Params, deaths: Deaths) -> Array:
    """*Traced.* Return M [year, sex, state, size]."""
    m = params["m"]
    return jnp.exp(deaths.terms @ jnp.where(deaths.is_rate, jnp.log(jnp.maximum(m, LEAST_M)), m))


def arrange_deaths(
    structure: Structure, table: ParameterTable, axes: Axes, size_mm: np.ndarray
) -> Deaths:
    sexes, years, stages = axes.sexes, axes.years, [stage for stage, _ in axes.calendar.states]
    groups = [words(*group) for group in product(sexes, sorted(set(stages), reverse=True))]
    require_known("mortality", structure.mortality, groups)
    table.place("m", groups[0])
    by_size = any(own.size_breaks_mm for own in structure.mortality.values())
    sizes, unit = size_mm[: None if by_size else 1], np.eye(len(table.rows["m"]))
    is_rate, base, terms = np.ones(len(unit), bool), dict[str, Any](), dict[str, Any]()
    for group in groups:
        own = structure.mortality.get(group, MortalityForm())
        require_known(f"mortality.{group}", (own.same_as, own.relative_to, own.years_like), terms)
        if own.same_as:
            base[group], terms[group] = base[own.same_as], terms[own.same_as]
            continue
        at = table.place("m", group)
        is_rate[at] = not own.relative_to
        base[group] = np.zeros((len(sizes), 1)) + unit[at] + base.get(own.relative_to, 0)
        for mm in own.size_breaks_mm:
            base[group][sizes >= mm] = unit[table.place("m", words(group, "from", mm))]
        terms[group] = np.tile(base[group], (len(years), 1, 1))
        for at, inside in table.blocks("m", group, years):
            is_rate[at] = own.blocks == "replace"
            terms[group][inside] = unit[at] + (0 if is_rate[at] else terms[group][inside])
        if own.years_like:
            terms[group] = terms[own.years_like] + base[group] - base[own.years_like]
    states = stages[: None if len(set(stages)) > 1 else 1]
    dense = np.array([[terms[words(sex, stage)] for stage in states] for sex in sexes])
    return Deaths(np.moveaxis(dense, 2, 0), is_rate, np.int64(table.place("m", groups[0])))


def arrange_recruits(
    whole: SizeStock, structure: Structure, table: ParameterTable, sexes: tuple[str, ...]
) -> Recruits:
    own, initial, years = structure.recruitment, structure.initial, whole.years
    require_known("recruitment.classes", own.classes, sexes)
    if lacking := [sex for sex in sexes if sex not in own.classes]:
        raise InputError(f"Give structure.recruitment.classes.{lacking[0]}.")
    mean = "log_unfished" if initial == "unfished" else "log_mean"
    required, optional = ["size_mm", "scale_mm", "log_sd", mean], ["autocorrelation"]
    if initial == "shares":
        required.append("log_initial_total")
    if len(sexes) == 2:
        optional += ["log_female_size_ratio", "log_female_scale_ratio"]
    places = {name: table.place("recruitment", name) for name in sorted(required)}
    places |= {name: table.place("recruitment", name, 0.0) for name in sorted(optional)}
    for idle in ("log_unfished", "log_initial_total", "log_mean", "steepness"):
        table.allow("recruitment", idle)  # GMACS lists them whether or not they apply
    first, last = own.years or years[[0, -1]]
    varying = (years >= first) & (years <= moved_on(last, whole, years[-1]))
    waiting = varying & (years > moved_on(last, whole, table.last_year))
    deviations = table.deviations("recruit_deviation", "", years, varying)
    shares = table.deviations("logit_male_share", "", years, varying & (len(sexes) == 2), 100)
    deviations[waiting] = shares[waiting] = ABSENT
    rows = table.rows.get("logit_male_share", [])
    is_free = np.array([at != ABSENT and rows[at].estimated == "yes" for at in shares])
    return Recruits(places, deviations, shares, 1.0 * is_free * (years <= table.last_year))


def leading(params: Params, recruits: Recruits) -> dict[str, Array]:
    """*Traced.* Return the elements of the parameter ``recruitment`` by name."""
    places = jnp.array(list(recruits.places.values()))
    return dict(zip(recruits.places, jnp.unstack(params["recruitment"][places]), strict=True))


def male_logits(params: Params, recruits: Recruits) -> Array:
    """*Traced.* Return η by year. Its estimated elements sum to 0."""
    η = padded(params, "logit_male_share")[recruits.male_shares]
    return jnp.where(recruits.is_centred > 0, centred(η, recruits.is_centred), η)


def recruit_numbers(params: Params, recruits: Recruits, sexes: int) -> Array:
    """*Traced.* Return recruits [year, sex]."""
    named, ε = leading(params, recruits), padded(params, "recruit_deviation")[recruits.deviations]
    each = jnp.exp(named["log_unfished" if "log_unfished" in named else "log_mean"] + ε)[:, None]
    if sexes == 1:
        return each
    return 2 * each * jax.nn.sigmoid(male_logits(params, recruits)[:, None] * np.array([1, -1]))


def recruit_sizes(
    named: dict[str, Array], form: str, last: tuple[int, ...], edges_mm: Any
) -> Array:
    """*Traced.* Return the recruits' shares [sex, size], up to the ``last`` class of each sex."""
    classes, is_female = np.array(last)[:, None], np.arange(len(last))[:, None]
    μ = named["size_mm"] * jnp.exp(named.get("log_female_size_ratio", 0.0) * is_female)
    β = named["scale_mm"] * jnp.exp(named.get("log_female_scale_ratio", 0.0) * is_female)
    if form == "gamma":
        return quadrature.gamma_mass_shares(edges_mm, μ / β, β, classes)
    shares = recruitment.gamma_density_shares(edges_mm, μ / β**2, β, len(edges_mm))
    number = np.arange(1, len(edges_mm))
    beyond = (shares * (number > classes)).sum(axis=1, keepdims=True)
    return shares * (number <= classes) + beyond * (number == classes)
