"""The production curve of Pella and Tomlinson: r b (1 - b^(m - 1)) / (m - 1), with b = B/K.

Schaefer's is m = 2, and Fox's is its limit at m = 1.
"""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.optimize import brentq

from ddecrab.models.parameters.space import Params

SCHAEFER = 2.0
SHAPES = (0.05, 20.0)  # B_MSY from 0.04 to 0.85 of K
_SMALL = 1e-5  # below this, two terms of a series are exact to rounding
_LEAST_B = 1e-12  # has a logarithm


class Curve(NamedTuple):
    r: Any
    m: Any = None  # None is Schaefer's, which needs no powers

    def surplus(self, b: Any) -> Array:
        """Return a year's growth, over K."""
        if self.m is None:
            return self.r * b * (1 - b)
        log_b = jnp.log(jnp.maximum(b, _LEAST_B))
        return -self.r * b * log_b * _expm1_over((self.m - 1) * log_b)

    def grown(self, b: Any, years: Any) -> Array:
        """Return b after continuous growth, in which b^(1 - m) - 1 decays at the rate r."""
        if self.m is None:
            return 1 / (1 + (1 / b - 1) * jnp.exp(-self.r * years))
        power = 1 - self.m
        gap = jnp.log(b) * _expm1_over(power * jnp.log(b)) * jnp.exp(-self.r * years)
        return jnp.exp(gap * _log1p_over(power * gap))

    def highest_b(self, catch: Any, beyond: float) -> Array:
        """Return about the b above which a year's growth and catch would leave nothing."""
        if self.m is None:
            return (1 + self.r + jnp.sqrt((1 + self.r) ** 2 - 4 * self.r * catch)) / (2 * self.r)
        log_b = _log1p_over(jnp.maximum((self.m - 1) / self.r, -1 + _SMALL)) / self.r
        return jnp.exp(jnp.minimum(log_b, math.log(beyond))) + 0 * catch

    def at_msy(self) -> tuple[Array, Array]:
        """Return B_MSY over K, and F_MSY, which is a catch over a biomass."""
        if self.m is None:
            return jnp.asarray(0.5), self.r / 2
        return jnp.exp(-_log1p_over(self.m - 1)), self.r / self.m

    @classmethod
    def of(cls, shape: float, params: Params) -> Self:
        """``shape`` is m, unless that is among the parameters."""
        return cls(params["r"], params.get("shape", None if shape == SCHAEFER else shape))


def msy_points(k_kt: Array, share: Array, f_msy: Array) -> dict[str, Array]:
    """Return the reference points, given B_MSY as a share of K."""
    return {"msy_kt": f_msy * share * k_kt, "b_msy_kt": share * k_kt, "f_msy": f_msy}


def shape_at(b_msy_over_k: float) -> float:
    """Return the m for which m^(-1/(m - 1)) is this."""

    def gap(m: float) -> float:
        return (np.log(m) / (m - 1) if m != 1 else 1.0) + np.log(b_msy_over_k)

    return float(brentq(gap, *SHAPES, xtol=1e-14))


def _expm1_over(x: Any) -> Array:
    safe = jnp.where(jnp.abs(x) < _SMALL, 1.0, x)
    return jnp.where(jnp.abs(x) < _SMALL, 1 + x / 2 + x * x / 6, jnp.expm1(safe) / safe)


def _log1p_over(x: Any) -> Array:
    safe = jnp.where(jnp.abs(x) < _SMALL, 1.0, x)
    return jnp.where(jnp.abs(x) < _SMALL, 1 - x / 2 + x * x / 3, jnp.log1p(safe) / safe)
