"""A model's equations under a rate of fishing, in place of a stock's landings.

Every fished state dies at the rate F / max(1, Σ a u), where the sum is over the fisheries' stocks
u. With a = 0 that is F itself. Otherwise it takes a steady catch, unless that needs more than F.
Areas share one such rate. In a model of species each fishery has its own, with the main one first.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab import dde
from ddecrab.models.delay.dynamics import Dynamics
from ddecrab.models.delay.fisheries import Fishery


class Tallies(NamedTuple):
    """Sums since the start, by time. They are the last states of a fished system."""

    caught: Array  # [time, fishery], over K
    held: Array  # [time, fishery]: the fishable stock over K, times years
    mortality: Array  # [time, rate], in the order of `rate_order`

    @classmethod
    def of(cls, dynamics: Dynamics, states: Array) -> Self:
        sums, count = states[:, len(dynamics.states) :], len(dynamics.fisheries)
        return cls(sums[:, :count], sums[:, count : 2 * count], sums[:, 2 * count :])


def rate_order(dynamics: Dynamics) -> list[int]:
    """Return the fishery whose F each rate is. The first of several areas stands for them all."""
    return [dynamics.main, *(i for i in dynamics.named_fisheries if i != dynamics.main)]


def fished_system(dynamics: Dynamics) -> dde.System:
    """Its forcing starts with each F and each a. Its impulses are ``yearly_kinds``, then
    `harvests`."""
    places = range(len(dynamics.fisheries))
    rates = [(i,) for i in rate_order(dynamics)] if dynamics.species else [tuple(places)]
    kinds = dynamics.yearly_kinds
    return _fished(dynamics.system, dynamics.states, dynamics.fisheries, tuple(rates), kinds)


def harvests(fisheries: Sequence[Fishery]) -> list[str]:
    """Name the impulses that take the share 1 - exp(-amount) of each fishery's stock."""
    return [f"harvest {number}" for number in range(len(fisheries))]


def with_tallies(dynamics: Dynamics, states: Any) -> Array:
    """*Traced.* Return first states of the fished system, from those of the model."""
    own = jnp.broadcast_to(states, len(dynamics.states))
    return jnp.pad(own, (0, 2 * len(dynamics.fisheries) + len(rate_order(dynamics))))


@cache
def _fished(
    system: dde.System,
    states: tuple[str, ...],
    fisheries: tuple[Fishery, ...],
    rates: tuple[tuple[int, ...], ...],  # the fisheries that have each F
    yearly_kinds: tuple[str, ...],
) -> dde.System:
    count, first = len(fisheries), len(rates) + len(fisheries)
    takes = np.array([[int(state in own.states) for state in states] for own in fisheries], object)
    has_rate = np.array([[int(i in own) for i in range(count)] for own in rates], object)

    def equations(u: Any, past: Any, forcing: Any, p: Any) -> list[Any]:
        F, a, own = forcing[: len(rates)], forcing[len(rates) : first], u[: len(states)]
        natural, stocks = system.restated(past, forcing[first:]), takes @ own
        mortality = F / dde.maximum(has_rate @ (a * stocks), 1)
        exposure = np.array([x.exposure(states, p) for x in fisheries], object)
        deaths = (mortality @ has_rate @ exposure) * own
        return [*(natural - deaths), *(stocks * (mortality @ has_rate)), *stocks, *mortality]

    def as_before(kind: str, u: Any, amount: Any, p: Any) -> list[Any]:
        return [*system.jumps[system.impulse_kinds.index(kind)], *[0] * (first + count)]

    def harvest(number: int, u: Any, amount: Any, p: Any) -> list[Any]:
        exposure = np.array(fisheries[number].exposure(states, p), object)
        taken = u[: len(states)] * (1 - dde.exp(-amount * exposure))
        return [*-taken, *(takes[number] @ taken * int(i == number) for i in range(first + count))]

    impulses = {kind: partial(as_before, kind) for kind in yearly_kinds}
    impulses |= {kind: partial(harvest, i) for i, kind in enumerate(harvests(fisheries))}
    forcings = first + system.forcings
    return dde.System(equations, len(states) + first + count, system.shapes, forcings, impulses)
