"""The parameters of a user's model on a stock: their scales, priors, formulas and starts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from ddecrab.errors import InputError
from ddecrab.messages import note
from ddecrab.models.base import Model
from ddecrab.models.catalogue import OWN, preset_table
from ddecrab.models.delay.fisheries import NUMBERS, Fishery
from ddecrab.models.delay.own.outline import OwnSettings, error_named
from ddecrab.models.delay.own.surveys import OwnIndex, parts_of, short_names
from ddecrab.models.parameters.scale import capacity_guess_kt, scale_to_index
from ddecrab.models.parameters.space import Parameter, Params, Space, element_names
from ddecrab.models.parameters.statements import Statement, StatementError, located, stated
from ddecrab.runtime.batches import in_batches
from ddecrab.stocks import check_catch_scale
from ddecrab.stocks.index import KG_PER_KT

Places = tuple[tuple[str, tuple[int, ...]], ...]
_TRIED_STARTS, _KEPT_STARTS = 512, 3
_START_SPREAD = 0.5  # in the logarithm of a positive parameter


def state_all(
    model: Model,
    index: OwnIndex,
    more: dict[str, Parameter],
    catch_kt: Mapping[Fishery, np.ndarray],
    may_start_negative: bool,
) -> Places:
    """Set the parameters and priors, and return the places of the formulas.

    ``catch_kt`` has the yearly landings of the fisheries whose F is estimated.
    """
    own = model.settings.outline
    rates = {k: Parameter(np.ones(x), index=own.labels.get(k)) for k, x in own.shapes.items()}
    for name in own.errors:
        rates |= error_named(name).parameters(model.years)
    least = -np.inf if may_start_negative else 0
    first = Parameter(np.full(len(own.states), 0.8), least, scale=1.0, index=own.states)
    more = {"u0": first} | more
    if own.species:
        _scale_species(model, index, rates, more, catch_kt)
    else:
        stock = model.stock
        kg = stock.mean_weight_kg(stock.years).mean() if own.in_numbers else KG_PER_KT
        scale_to_index(model, index, rates, kg / KG_PER_KT, **more)
    places = tuple(_given_to_formula(model, key, count) for key, count in own.formulas.items())
    _require_priors(model, rates)
    _require_centre_of_q(model, index, places)
    if own.errors:  # at the joint mode they would take up all of the surveys' error
        model.parameters["sigma_o"] = replace(model.parameters["sigma_o"], searched=False)
    return places


def _scale_species(
    model: Model,
    index: OwnIndex,
    rates: dict[str, Parameter],
    more: dict[str, Parameter],
    catch_kt: Mapping[Fishery, np.ndarray],
) -> None:
    """A species that nobody fishes has K = 1 and q = 1, unless the user says otherwise."""
    settings, about, own = model.settings, model.about, model.settings.outline
    if settings.capacity_kt:
        raise InputError(
            'capacity_kt is for one species. Give each a prior, such as "K[crab]", or its own '
            "capacity_kt under [facts.species.crab] in stock.toml."
        )
    stocks, names, series = parts_of(model.stock, own), list(own.species), index.names["q"]
    is_fished = np.isin(names, [x.species for x in own.fisheries.values()])
    said, guesses, kt_per_unit = settings.priors | settings.parameters, [], np.ones(len(names))
    for i, (name, stock) in enumerate(stocks.items()):
        if own.species[name].unit == NUMBERS:
            kt_per_unit[i] = stock.mean_weight_kg(model.years).mean() / KG_PER_KT
        centre = said.get(f"K[{name}]", settings.statement("K")).stated_centre
        is_free = {"K", f"K[{name}]"}.isdisjoint(own.formulas) and not settings.statement("K").fixed
        if centre or not is_free or not (is_fished[i] or stock.facts.get("capacity_kt")):
            guesses.append(centre or 1.0)
        else:
            guesses.append(capacity_guess_kt(model, None, stock) / kt_per_unit[i])
    labels = short_names(series)
    about.labels |= dict.fromkeys(("q", "sigma_o"), labels)
    held = {"K": [x for x, k in zip(names, is_fished, strict=True) if not k]}
    held["q"] = [
        x for x, i in zip(labels, index.species_of_series, strict=True) if not is_fished[i]
    ]
    held["K"] = [x for x in held["K"] if not stocks[x].facts.get("capacity_kt")]
    ones = {
        f"{name}[{x}]": Statement(start=1.0, fixed=True)
        for name in held
        if _is_unstated(settings, name)
        for x in held[name]
    }
    ones = {key: x for key, x in ones.items() if key not in said}
    settings = settings.model_copy(update={"priors": ones | settings.priors})

    K = {"K": Parameter(np.array(guesses), lower=0, index=names)}
    capacity = K["K"].start
    for _ in range(2):  # the centre of q follows from the prior of K
        of_index = index.parameters(np.squeeze(capacity[index.species_of_series]), 1.0)
        if not index.log_scale:
            of_index["sigma_o"] = replace(of_index["sigma_o"], scale=None)
        of_index = {
            name: replace(x, index=series if x.shape else None) for name, x in of_index.items()
        }
        k_kt = dict(zip(names, capacity * kt_per_unit, strict=True))
        all_of_them = K | rates | of_index | more | _log_f(catch_kt, k_kt, model.years)
        model.parameters, model.priors = stated(all_of_them, settings, about.labels)
        capacity = model.parameters["K"].start
    for name in np.array(names)[is_fished]:
        if {"K", f"K[{name}]"}.isdisjoint(own.formulas) and len(stocks[name].tables["landings"]):
            check_catch_scale(stocks[name], k_kt[name])


def _is_unstated(settings: OwnSettings, name: str) -> bool:
    """Tell whether the whole parameter has only the prior of the preset."""
    return settings.statement(name) == Statement(**preset_table(OWN, "default")["priors"][name])


def _log_f(
    catch_kt: Mapping[Fishery, np.ndarray], k_kt: Mapping[str, float], years: np.ndarray
) -> dict[str, Parameter]:
    """Each starts as if the stock were at half its K. A year without a catch has no F."""
    if not catch_kt:
        return {}
    shares = np.concatenate([2 * kt / k_kt[own.species] for own, kt in catch_kt.items()])
    labels = [f"{own.name}:{year}" for own in catch_kt for year in years]
    start = np.log(np.where(shares > 0, shares, 1).clip(max=1))
    own = Parameter(start, free=shares > 0, index=labels, random=True, profiled=True)
    return {"log_f": own}


def _given_to_formula(model: Model, key: str, count: int) -> tuple[str, tuple[int, ...]]:
    """Take the elements that a formula gives out of the estimate, and return their places."""
    about, labels = model.about, model.settings.outline.labels.get(key, ())
    if key.partition("[")[0] not in model.parameters:
        about.labels |= {key: labels} if labels else {}
        return key, ()
    name, at = located(key, model.parameters, about.labels)
    own, order = model.parameters[name], np.flatnonzero(at).tolist()
    if labels and key == name:
        each = [located(f"{name}[{x}]", model.parameters, about.labels)[1] for x in labels]
        at, order = np.any(each, axis=0), [int(np.argmax(x)) for x in each]
    if count not in (1, len(order)):
        raise StatementError(f"the formula for {key} gives {count} values, and not {len(order)}.")
    for table, other, _ in model.settings.statements():
        is_own = other.partition("[")[0] == name and not (table == "priors" and other == name)
        if is_own and (located(other, model.parameters, about.labels)[1] <= at).all():
            raise StatementError(f"{other} follows from a formula of the model. Leave it out.")
    model.parameters[name] = replace(own, free=own.free & ~at)
    if name in model.priors and np.any(model.parameters[name].free):
        model.priors = {**model.priors, name: model.priors[name].only(model.parameters[name].free)}
    else:
        model.priors = {other: x for other, x in model.priors.items() if other != name}
    about.formulas += (name,)
    said = note("from_formula", "{key} follows from a formula, so no value moves it.", key=key)
    elements = np.array(element_names(name, own.shape, about.labels.get(name, own.index)))
    about.element_notes |= dict.fromkeys([key, *elements[order]], said)
    return name, tuple(order)


def _require_priors(model: Model, rates: dict[str, Parameter]) -> None:
    """We have no centre to offer for ``rates``, which are the user's own."""
    settings, is_flat = model.settings, dict[str, Any]()
    for _, key, entry in settings.statements():
        name, at = located(key, model.parameters, model.about.labels)
        is_flat[name] = is_flat.get(name, False) | (at & (entry.dist == "flat"))
        if name in rates and entry.lacks_centre and np.any(model.parameters[name].free):
            raise StatementError(f"the {entry.dist} prior of {key} needs its mean or median.")
    for name, parameter in model.parameters.items():
        kinds = model.priors[name].kinds() if name in model.priors else ""
        lacks = parameter.free & np.equal(kinds, "") & (not parameter.is_score)
        model.about.has_prior &= not np.any(lacks)
        if np.any(lacks & ~np.asarray(is_flat.get(name, False) | parameter.profiled)):
            raise StatementError(
                f"{name} has no prior. Give it one, such as "
                '{"dist": "lognormal", "median": 0.5, "sd": 0.5}, or a number to fix it.'
            )
    for error in map(error_named, settings.outline.errors):
        sd, persistence = model.parameters[error.sd], model.parameters[error.persistence]
        if sd.lower < 0:
            raise StatementError(f"{error.sd} cannot be negative. Raise its lower bound to 0.")
        if persistence.lower < 0 or persistence.upper > 1:
            raise StatementError(f"the bounds of {error.persistence} must lie from 0 to 1.")


def _require_centre_of_q(model: Model, index: OwnIndex, places: Places) -> None:
    """The usual prior of q is centred by the prior of K, which a formula does not have."""
    by_formula = [at for name, elements in places if name == "K" for at in elements]
    lacks = np.isin(index.species_of_series, by_formula) & np.ravel(model.parameters["q"].free)
    has_centre = np.zeros(len(lacks), bool)
    for _, key, entry in model.settings.statements():
        name, at = located(key, model.parameters, model.about.labels)
        if name == "q" and entry.dist:
            has_centre[np.ravel(at)] = not (entry.lacks_centre or entry.relative)
    if np.any(lacks & ~has_centre) and not model.stock.is_stand_in:
        raise StatementError(
            "K follows from a formula, so we cannot guess the q of its indices. Give q a prior "
            "with its median, a value or a formula."
        )


def promising(model: Model, sizes: list[Params], rng: np.random.Generator) -> list[Params]:
    """Add the best of many points about these, since a fit to cycles has several modes."""
    space, distinct = Space.of(model.parameters), {tuple(x["K"]): x for x in sizes}
    is_moved = space.free & space.searched & ~space.random
    if model.stock.is_stand_in or not is_moved.any():
        return list(distinct.values())
    centres = space.box.unconstrain(np.array([space.flatten(x) for x in distinct.values()]))
    spread = _START_SPREAD * np.where(
        space.box.one_sided | space.box.two_sided, 1, abs(space.start)
    )
    noise = spread * is_moved * rng.standard_normal((_TRIED_STARTS, len(space.start)))
    vectors = np.asarray(space.box.constrain(np.resize(centres, noise.shape) + noise)[0])
    found = in_batches(_objective, model.quick(), space.unflatten(vectors), model.lanes)
    best = np.argsort(np.nan_to_num(found, nan=np.inf))[:_KEPT_STARTS]
    return [*distinct.values(), *(space.unflatten(vectors[i]) for i in best)]


def _objective(model: Model, params: Params) -> jax.Array:
    return model.objective(params)
