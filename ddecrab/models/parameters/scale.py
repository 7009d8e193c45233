"""The size of a stock as its priors guess it, and the parameters that take their scale from it."""

import numpy as np

from ddecrab.errors import InputError
from ddecrab.models.base import Model
from ddecrab.models.observation.index import Index
from ddecrab.models.parameters.space import Parameter
from ddecrab.models.parameters.statements import StatementError, stated
from ddecrab.stocks import IndexStock, check_catch_scale
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.stocks.index import PLAUSIBLE_CATCH_SHARE
from ddecrab.stocks.species import SpeciesStock

# A stock with r = 0.5 has an MSY of K/8.
_CAPACITY_PER_PEAK_CATCH = 8.0


def capacity_guess_kt(model: Model, setting: float | None, area: IndexStock | None = None) -> float:
    """Return κ, the guess of K. If nobody gave one, take it from the catches and note that."""
    stock = area or model.stock
    if given := setting or stock.facts.get("capacity_kt"):
        return float(given)
    guess = _CAPACITY_PER_PEAK_CATCH * float(
        np.max(stock.catch_kt())
        if len(stock.tables["landings"]) + len(stock.tables["catch"])
        else 0
    )
    if guess == 0 and isinstance(model.stock, SpeciesStock):
        raise InputError(
            f"{stock.name} has no catch from which to guess its size. Give its K a prior, or set "
            f"its capacity_kt under [facts.species.{key_of(stock.name)}] in stock.toml."
        )
    if guess == 0:
        raise InputError(
            f"The stock '{stock.name}' has no catch from which to guess its size. "
            "Set capacity_kt, a guess of the unfished biomass, in stock.toml or with --config."
        )
    model.about.note(
        "guessed_capacity",
        "No capacity_kt was given{whose}, so the prior of K is centred on {guess_kt:,.3g} kt, "
        "{times:g} times the largest catch.",
        whose="" if stock is model.stock else f" for {stock.name}",
        guess_kt=guess,
        times=_CAPACITY_PER_PEAK_CATCH,
    )
    return guess


def check_capacity_in_crab(stock: IndexStock, crab: float, kt_per_crab: float) -> None:
    """Refuse a K that cannot be this stock's, and say so plainly if it was meant as kt."""
    least, most = PLAUSIBLE_CATCH_SHARE
    peak_kt = stock.catch_kt().max()
    if peak_kt > most * crab * kt_per_crab and least <= peak_kt / crab <= most:
        raise StatementError(
            f"K counts crab in this model, and its prior for {stock.name} is about {crab:.3g} "
            f"crab. If that is in kt, give {crab / kt_per_crab:.3g} instead, or leave the prior "
            f"out and set capacity_kt = {crab:.3g}."
        )
    check_catch_scale(stock, crab * kt_per_crab)


def scale_to_index(
    model: Model,
    index: Index,
    rates: dict[str, Parameter],
    kt_per_unit: float = 1.0,
    **more: Parameter,
) -> None:
    """Give a model its surveys, and the parameters K, ``rates``, q, sigma_o and ``more``."""
    settings, about = model.settings, model.about
    centre = settings.statement("K").stated_centre
    guess_kt = capacity_guess_kt(model, settings.capacity_kt or (centre and centre * kt_per_unit))
    K = {"K": Parameter(guess_kt / kt_per_unit, lower=0)}
    about.labels |= index.names
    model.observed, about.has_prior, capacity = {"surveys": index}, True, K["K"].start
    for _ in range(2):  # the centre of q follows from the prior of K
        own = K | rates | index.parameters(capacity, guess_kt) | more
        model.parameters, model.priors = stated(own, settings, about.labels)
        capacity = float(model.parameters["K"].start)
    check_catch_scale(model.stock, capacity * kt_per_unit)
