"""The size of a stock as its priors guess it, before any fit."""

import numpy as np

from ddecrab.errors import InputError
from ddecrab.stocks import IndexStock

# A stock with r = 0.5 has an MSY of K/8.
_CAPACITY_PER_PEAK_CATCH = 8.0


def capacity_guess_kt(stock: IndexStock, setting: float | None) -> tuple[float, tuple[str, ...]]:
    """Return κ, the guess of K, and a note if nobody gave one and it comes from the catches."""
    if given := setting or stock.facts.get("capacity_kt"):
        return float(given), ()
    guess = _CAPACITY_PER_PEAK_CATCH * float(np.max(stock.catch_kt()))
    if guess == 0:
        raise InputError(
            f"The stock '{stock.name}' has no catch from which to guess its size. "
            "Set capacity_kt, a guess of the unfished biomass, in stock.toml or with --config."
        )
    note = (
        f"No capacity_kt was given, so the prior of K is centred on {guess:,.3g} kt, "
        f"{_CAPACITY_PER_PEAK_CATCH:g} times the largest catch."
    )
    return guess, (note,)
