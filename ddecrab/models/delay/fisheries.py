"""Species and fisheries, and what a fishery does to the states. It works on symbols or numbers."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ddecrab import dde
from ddecrab.models.delay.lags import Term, lag_in

NUMBERS = "numbers"  # as the unit of a species
_NONE = 1e-12  # of K


class Fishery(NamedTuple):
    """Landings that come from these states, which are shares of one K."""

    states: tuple[str, ...]
    area: str = ""  # if there are several
    # The rest is for a model of species. One that nobody fishes has a fishery without a name.
    species: str = ""
    name: str = ""
    bycatch: tuple[tuple[str, Term], ...] = ()  # other states, each with its multiple of the F
    catch_sd: float = 0.0  # if above zero, F is estimated, and the landings are its observations

    def exposure(self, states: Sequence[str], p: Mapping[str, Any]) -> list[Any]:
        """Return the F of each state, over that of the fishery."""
        others = {state: lag_in(term, p) for state, term in self.bycatch}
        return [1 if state in self.states else others.get(state, 0) for state in states]


class Species(NamedTuple):
    name: str
    states: tuple[str, ...]  # all are shares of its K
    biomass: tuple[str, ...]  # the states that are reported as its stock
    unit: str = "kt"  # or NUMBERS; or any other word, if nobody fishes it
    msy: Any = None  # as in `Dynamics`


def landing(fishery: Fishery, states: Sequence[str], u: Any, amount: Any, p: Any) -> list[Any]:
    """Return the change that one landing makes in a model of species.

    An ``amount`` under zero takes so much of K, or all there is. One above zero takes that share
    of the fishable stock, as the same effort would.
    """
    stock = sum(u[states.index(name)] for name in fishery.states)
    share = dde.minimum(dde.maximum(amount, -amount / (dde.maximum(stock, 0) + _NONE)), 1)
    log_left = dde.log(dde.maximum(1 - share, _NONE))
    taken = (
        share if state in fishery.states else 1 - dde.exp(x * log_left) if x != 0 else 0
        for state, x in zip(states, fishery.exposure(states, p), strict=True)
    )
    return [-x * own for x, own in zip(u, taken, strict=True)]


def landings(fisheries: Sequence[Fishery], states: Sequence[str]) -> dict[str, Any]:
    """Return the kinds of impulse of a model of species."""
    return {f"landing {i}": partial(landing, own, states) for i, own in enumerate(fisheries)}


@cache
def with_estimated_f(
    system: dde.System, states: tuple[str, ...], estimated: tuple[Fishery, ...]
) -> dde.System:
    """Add these fisheries to the equations. The forcing starts with the F of each, and the states
    end with what each has caught so far, over K."""
    count = len(estimated)

    def equations(u: Any, past: Any, forcing: Any, p: Any) -> list[Any]:
        F, own = forcing[:count], u[: len(states)]
        deaths = F @ np.array([x.exposure(states, p) for x in estimated], object) * own
        stocks = [sum(own[states.index(name)] for name in x.states) for x in estimated]
        return [*(system.restated(past, forcing[count:]) - deaths), *(F * stocks)]

    def as_before(changes: list[Any], u: Any, amount: Any, p: Any) -> list[Any]:
        return [*changes, *[0] * count]

    pairs = zip(system.impulse_kinds, system.jumps, strict=True)
    impulses = {kind: partial(as_before, changes) for kind, changes in pairs}
    forcings = count + system.forcings
    return dde.System(equations, len(states) + count, system.shapes, forcings, impulses)
