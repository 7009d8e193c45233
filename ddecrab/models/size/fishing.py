"""What becomes of a crab that is alive when the fishery opens."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_FLEET = -4


class Fates(NamedTuple):
    """Probabilities, or numbers. With natural deaths in the season, they account for every crab."""

    surviving: Array  # [..., sex, stage, size]
    retained: Array  # [..., fleet, sex, stage, size]
    discarded: Array  # likewise, dead or alive
    discarded_dead: Array


def dying_per_hazard(total_hazard: Array) -> Array:
    """Return (1 - exp(-Z)) / Z, which tends to 1 as Z tends to 0."""
    Z = total_hazard + 1e-30  # keeps the value and its derivatives finite in a closed fishery
    return -jnp.expm1(-Z) / Z


def competing_fleets(
    capture: Array, retention: Array, discard_mortality: ArrayLike, natural_hazard: ArrayLike = 0.0
) -> Fates:
    """Apply Baranov's equation, in which fleets and natural deaths compete for the same crab.

    ``capture`` is F × selectivity [..., fleet, sex, stage, size]; the next two broadcast to it.
    """
    kept, released = capture * retention, capture * (1 - retention)
    Z = (kept + released * discard_mortality).sum(axis=_FLEET) + natural_hazard
    U = jnp.expand_dims(dying_per_hazard(Z), _FLEET)
    return Fates(jnp.exp(-Z), kept * U, released * U, released * discard_mortality * U)


def single_capture(
    capture: Array, retention: Array, discard_mortality: ArrayLike, natural_hazard: ArrayLike = 0.0
) -> Fates:
    """Catch a share 1 - exp(-F s) and then sort it, so that no crab is caught twice."""
    caught = capture * dying_per_hazard(capture.sum(axis=_FLEET, keepdims=True))
    kept, released = caught * retention, caught * (1 - retention)
    dead = released * discard_mortality
    surviving = (1 - (kept + dead).sum(axis=_FLEET)) * jnp.exp(-jnp.asarray(natural_hazard))
    return Fates(surviving, kept, released, dead)
