"""The distributions of priors, as plain arrays that compiled functions can take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import betainc, gammainc, gammaincc, ndtr


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """A kind of prior with its two arguments, in the order that the settings give them.

    NumPyro's own distributions list their arrays in an order that changes from run to run, so no
    program that took one as an argument could be found again in a cache.
    """

    kind: str = field(metadata={"static": True})
    first: Any
    second: Any
    covers: Any = None  # a mask of the elements that have this prior, if not all do
    rest: "Density | None" = None  # the prior of the others

    def log_prob(self, x: Array) -> Array:
        """*Traced.* Return each element's log density, or 0 if it has no prior."""
        if self.covers is None:
            return self._log_prob(x)
        own = self._log_prob(jnp.where(self.covers, x, 0.5))  # which every kind can take
        return jnp.where(self.covers, own, self.rest.log_prob(x) if self.rest else 0.0)

    def only(self, kept: Any) -> "Density":
        """Return the same prior, for these elements alone."""
        covers = kept if self.covers is None else self.covers & kept
        return replace(self, covers=covers, rest=self.rest and self.rest.only(kept))

    def kinds(self) -> Any:
        """Return each element's kind of prior, or "" if it has none."""
        others = self.rest.kinds() if self.rest else ""
        return self.kind if self.covers is None else np.where(self.covers, self.kind, others)

    def tails(self, x: np.ndarray) -> Any:
        """Return the mass below x and above it, in NumPy, each with its own digits."""
        if self.covers is None:
            return self._tails(x)
        others = self.rest.tails(x) if self.rest else (np.nan, np.nan)
        return [np.where(self.covers, *pair) for pair in zip(self._tails(x), others, strict=True)]

    def drawn(
        self, key: Array, shape: tuple[int, ...], lower: Any, upper: Any, wanted: Any = True
    ) -> Array:
        """*Traced.* Draw each element again until those that are ``wanted`` are within bounds."""

        def is_outside(x: Array) -> Array:
            return wanted & ~((x >= lower) & (x <= upper))

        def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
            (key, own), x = jax.random.split(state[0]), state[1]
            return key, jnp.where(is_outside(x), self._drawn(own, shape), x)

        first = (key, jnp.full(shape, jnp.nan))
        return jax.lax.while_loop(lambda state: is_outside(state[1]).any(), again, first)[1]

    def _drawn(self, key: Array, shape: tuple[int, ...]) -> Array:
        own = self._family().expand(shape).sample(key)
        own = jnp.sqrt(own) if self.kind == "inverse-gamma-variance" else own
        return jnp.where(self.covers, own, self.rest._drawn(key, shape)) if self.rest else own

    def _log_prob(self, x: Array) -> Array:
        if self.kind == "inverse-gamma-variance":
            return self._family().log_prob(x**2) + jnp.log(2 * x)
        return self._family().log_prob(x)

    def _family(self) -> Any:
        from numpyro import distributions as d

        families = {
            "normal": d.Normal,
            "lognormal": d.LogNormal,
            "cauchy": d.Cauchy,
            "beta": d.Beta,
            "uniform": d.Uniform,
            "log-uniform": d.LogUniform,
            "inverse-gamma-variance": d.InverseGamma,
        }
        first = jnp.log(self.first) if self.kind == "lognormal" else self.first
        return families[self.kind](first, self.second, validate_args=False)

    def _tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def unstated(priors: Mapping[str, Density], name: str) -> Any:
    """*Traced.* Return 1 for the elements that keep the model's own penalty, having no prior."""
    prior, kept = priors.get(name), 1.0
    while prior is not None:
        kept, prior = kept * (0.0 if prior.covers is None else 1.0 - prior.covers), prior.rest
    return kept
