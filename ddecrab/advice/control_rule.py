"""The sloped control rule for Bering Sea crab, which Tier 3 and Tier 4 share."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ddecrab.messages import Message, note
from ddecrab.models.roots import rising_root

ALPHA = 0.1  # the B/B_MSY at which the sloped line would reach F = 0
BETA = 0.25  # the B/B_MSY at or below which the directed fishery is closed


class Branch(IntEnum):
    """The part of the rule that applies: stock status levels a, b and c of the management plan."""

    FULL = 1
    SLOPED = 2
    CLOSED = 3


class Ruling(NamedTuple):
    """What the rule allows. Both are NaN if a reference point or the biomass is."""

    f_ofl: Array  # directed fishing mortality, in the units of F_MSY
    branch: Array  # a value of ``Branch``, as a float


def control_rule(
    biomass: ArrayLike | Callable[[Array], Array],
    b_msy: ArrayLike,
    f_msy: ArrayLike,
    alpha: ArrayLike = ALPHA,
    beta: ArrayLike = BETA,
) -> Ruling:
    """*Traced.* Return F_OFL, given b = biomass / B_MSY.

        F_OFL = F_MSY                              if b >= 1
        F_OFL = F_MSY (b - alpha) / (1 - alpha)    if beta < b < 1
        F_OFL = 0                                  if b <= beta

    ``biomass`` is an array, or a falling function of directed F for biomass that is measured
    after the fishery. The rule is then solved for F, and closure is judged at F = 0, so an open
    fishery can leave the stock just under beta.
    """
    b_msy, f_msy = jnp.asarray(b_msy, float), jnp.asarray(f_msy, float)

    def line(amount: ArrayLike) -> Array:
        return f_msy * (amount / b_msy - alpha) / (1 - alpha)

    if callable(biomass):
        after_fishing = biomass
        unfished = after_fishing(jnp.zeros(()))
        f = rising_root(lambda f: f - line(after_fishing(f)), 0.0, f_msy).x
    else:
        unfished = jnp.asarray(biomass, float)
        f = jnp.clip(line(unfished), 0.0, f_msy)

    closed = unfished <= beta * b_msy
    full = (f >= f_msy) & (unfished >= b_msy)
    branch = jnp.where(closed, Branch.CLOSED, jnp.where(full, Branch.FULL, Branch.SLOPED))
    return Ruling(
        f_ofl=jnp.where(jnp.isnan(f), jnp.nan, jnp.where(closed, 0.0, f)),
        branch=jnp.where(jnp.isnan(f), jnp.nan, branch),
    )


def branch_of(f_ofl: float, f_msy: float) -> Branch:
    """Tell from its result which part of the rule applied."""
    if f_ofl == 0:
        return Branch.CLOSED
    return Branch.FULL if f_ofl >= f_msy * (1 - 1e-9) else Branch.SLOPED


def branch_sentence(branch: float, alpha: float = ALPHA, beta: float = BETA) -> Message:
    """Say which part of the rule applied. ``branch`` must be that of one ruling, not a mean."""
    sentences: dict[float, str] = {
        Branch.FULL: "Biomass is at or above B_MSY, so F_OFL equals F_MSY.",
        Branch.SLOPED: (
            "Biomass is between {beta:g} B_MSY and B_MSY, on the slope of the control rule: "
            "F_OFL = F_MSY (B/B_MSY - {alpha:g}) / {width:g}."
        ),
        Branch.CLOSED: (
            "Biomass is at or below {beta:g} B_MSY even without directed fishing, "
            "so the directed fishery is closed: F_OFL = 0."
        ),
    }
    text = sentences.get(branch, "The control rule gives no F_OFL: a reference point is missing.")
    return note("control_rule", text, branch=branch, alpha=alpha, beta=beta, width=1 - alpha)
