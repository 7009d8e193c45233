"""The distributions of priors, as plain arrays that compiled functions can take."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betainc, gammainc, gammaincc, ndtr


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """A kind of `Prior` with its two arguments, in the order that the settings give them.

    NumPyro's own distributions list their arrays in an order that changes from run to run, so no
    program that took one as an argument could be found again in a cache.
    """

    kind: str = field(metadata={"static": True})
    first: Any
    second: Any

    def log_prob(self, x: Array) -> Array:
        """*Traced.*"""
        from numpyro import distributions as d

        a, b, quiet = self.first, self.second, {"validate_args": False}
        if self.kind == "inverse-gamma-variance":
            return d.InverseGamma(a, b, **quiet).log_prob(x**2) + jnp.log(2 * x)
        families = {
            "normal": d.Normal,
            "lognormal": d.LogNormal,
            "cauchy": d.Cauchy,
            "beta": d.Beta,
            "uniform": d.Uniform,
            "log-uniform": d.LogUniform,
        }
        a = jnp.log(a) if self.kind == "lognormal" else a
        return families[self.kind](a, b, **quiet).log_prob(x)

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mass below x and above it, in NumPy, each with its own digits."""
        a, b = self.first, self.second
        match self.kind:
            case "normal" | "lognormal":
                z = (x - a if self.kind == "normal" else np.log(x / a)) / b
                return ndtr(z), ndtr(-z)
            case "cauchy":
                return np.arctan2(b, a - x) / np.pi, np.arctan2(b, x - a) / np.pi
            case "uniform" | "log-uniform":
                low, high, x = (a, b, x) if self.kind == "uniform" else map(np.log, (a, b, x))
                return (x - low) / (high - low), (high - x) / (high - low)
            case "beta":
                return betainc(a, b, x), betainc(b, a, 1 - x)
        return gammaincc(a, b / x**2), gammainc(a, b / x**2)
