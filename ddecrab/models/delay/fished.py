"""A model's equations under a rate of fishing, in place of a stock's landings.

Every fished state dies at the rate F / max(1, Σ a u), where the sum is over the fisheries' stocks
u. With a = 0 that is F itself. Otherwise it takes a steady catch, unless that needs more than F.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.models.delay.dynamics import Dynamics, Fishery


class Tallies(NamedTuple):
    """Sums since the start, by time. They are the last states of a fished system."""

    caught: Array  # [time, fishery], over K
    held: Array  # [time, fishery]: the fishable stock over K, times years
    mortality: Array  # [time]

    @classmethod
    def of(cls, dynamics: Dynamics, states: Array) -> Self:
        sums, count = states[:, len(dynamics.states) :], len(dynamics.fisheries)
        return cls(sums[:, :count], sums[:, count:-1], sums[:, -1])


def fished_system(dynamics: Dynamics) -> dde.System:
    """Its forcing starts with F and each a. Its impulses are ``yearly_kinds``, then `harvests`."""
    return _fished(dynamics.system, dynamics.states, dynamics.fisheries, dynamics.yearly_kinds)


def harvests(fisheries: Sequence[Fishery]) -> list[str]:
    """Name the impulses that take the share 1 - exp(-amount) of each fishery's stock."""
    return [f"harvest {number}" for number in range(len(fisheries))]


def with_tallies(dynamics: Dynamics, states: Any) -> Array:
    """*Traced.* Return first states of the fished system, from those of the model."""
    own = jnp.broadcast_to(states, len(dynamics.states))
    return jnp.pad(own, (0, 2 * len(dynamics.fisheries) + 1))


@cache
def _fished(
    system: dde.System,
    states: tuple[str, ...],
    fisheries: tuple[Fishery, ...],
    yearly_kinds: tuple[str, ...],
) -> dde.System:
    count, tallies = len(fisheries), 2 * len(fisheries) + 1
    takes = np.array([[int(state in own.states) for state in states] for own in fisheries], object)

    def equations(u: Any, past: Any, forcing: Any, p: Any) -> list[Any]:
        F, a, own = forcing[0], forcing[1 : 1 + count], u[: len(states)]
        rates, stocks = system.restated(past, forcing[1 + count :]), takes @ own
        mortality = F / dde.maximum(a @ stocks, 1)
        deaths = takes.sum(axis=0) * own * mortality
        return [*(np.array(rates) - deaths), *(stocks * mortality), *stocks, mortality]

    def as_before(kind: str, u: Any, amount: Any, p: Any) -> list[Any]:
        return [*system.jumps[system.impulse_kinds.index(kind)], *[0] * tallies]

    def harvest(number: int, u: Any, amount: Any, p: Any) -> list[Any]:
        taken = takes[number] * u[: len(states)] * (1 - dde.exp(-amount))
        return [*-taken, *(taken.sum() * int(i == number) for i in range(tallies))]

    impulses = {kind: partial(as_before, kind) for kind in yearly_kinds}
    impulses |= {kind: partial(harvest, i) for i, kind in enumerate(harvests(fisheries))}
    forcings = 1 + count + system.forcings
    return dde.System(equations, len(states) + tallies, system.shapes, forcings, impulses)
