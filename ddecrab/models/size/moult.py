"""The yearly moult, which for some crab is the terminal one."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray

States = tuple[tuple[str, str], ...]  # the maturity and shell of each; "" where there is only one
TERMINAL = (("immature", ""), ("mature", ""))


def free_ogive(probabilities: Array, sizes: int, first: int = 0) -> Array:
    """Return a terminal-moult curve: 0 below class ``first``, ``probabilities``, and then 1."""
    above = sizes - first - probabilities.shape[-1]
    widths = [(0, 0)] * (probabilities.ndim - 1) + [(first, above)]
    return jnp.pad(probabilities, widths) + (jnp.arange(sizes) >= sizes - above)


def grow(immature: Array, growth: AnyArray) -> Array:
    """Return numbers [..., size] after the moult, given ``growth`` [..., old, new]."""
    return (immature[..., None] * growth).sum(axis=-2)


def by_stage(maturation: AnyArray) -> Array:
    """Return the shares [..., stage, size] of moulted crab that stay immature and that mature."""
    return jnp.stack([1 - maturation, maturation], axis=-2)


def marks(states: States, maturity: Any = None, shell: Any = None) -> np.ndarray:
    """Return 1 for the states [state, 1] whose words are among these."""
    asked = (maturity, shell)
    fits = [all(a is None or x in a for x, a in zip(own, asked, strict=True)) for own in states]
    return np.array(fits, float)[:, None]


def moult(
    numbers: Array,
    growth: AnyArray,
    maturation: AnyArray,
    probability: Array | None = None,
    states: States = TERMINAL,
) -> Array:
    """Grow the crab [..., state, size] that moult, by default all that can, into a new shell.

    With two states of maturity, some mature by their new size, and then never grow again.
    """
    growing, new = marks(states, ("", "immature")), marks(states, shell=("", "new"))
    moulting = numbers * growing * (1 if probability is None else probability[..., None, :])
    grown, others = grow(moulting.sum(axis=-2), growth)[..., None, :], numbers - moulting
    if not new.all():
        others = (others + jnp.roll(others, 1, axis=-2)) * (1 - new)
    if not growing.all():
        ρ = maturation[..., None, :]
        grown = grown * jnp.where(growing > 0, 1 - ρ, ρ)
    return others + grown * new
