"""Size compositions whose samples have any number of parts, each over its own classes."""

from dataclasses import field, replace
from typing import Annotated, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.models.arrays import AnyArray, SameArray, libraries
from ddecrab.models.observation import likelihoods
from ddecrab.models.observation.compositions import Compositions
from ddecrab.models.observation.rows import STATIC, pytree
from ddecrab.models.parameters.space import Params

FLOOR = 1e-8  # GMACS adds it to every proportion


class Proportions(NamedTuple):
    shares: Annotated[AnyArray, "part size"]
    worth: Annotated[AnyArray, "part 1"]  # ν = θ n: how many crab the sample counts for


@pytree
class JoinedCompositions(Compositions):
    """A row is one part. ``sample_size`` is that of its whole sample, and ``weight`` multiplies its
    score, which counts every constant that GMACS does."""

    sample: Annotated[AnyArray, "part"]
    first: Annotated[AnyArray, "part"]  # 1 for one part of each sample
    cells: Annotated[AnyArray, "part size"]  # 1 up to its last class, which takes all larger crab
    scale: Annotated[AnyArray, "part 1"]  # ln θ, or if it is estimated its place in the parameter
    likelihood: str = field(metadata=STATIC)
    robust: bool = field(metadata=STATIC)
    scale_parameter: str = field(metadata=STATIC)  # "" if none is estimated

    def predict(self, params: Params, seen: Array) -> Proportions:  # type: ignore[override]
        beyond = (seen * (1 - self.cells)).sum(axis=1, keepdims=True)
        shares = self.normalised(seen * self.cells - jnp.diff(self.cells, append=0) * beyond)
        return Proportions(shares, jnp.exp(self._log_scale(params)) * self.sample_size)

    def counted(self, params: Params | None) -> tuple[AnyArray, AnyArray | None]:
        n = self.sample_size * (self.weight > 0)
        ν = n * (1 if params is None else np.exp(self._log_scale(params)))
        return (n, ν) if self.likelihood == "dirichlet-multinomial" else (ν * self.weight, None)

    def _log_scale(self, params: Params) -> AnyArray:
        return params[self.scale_parameter][self.scale] if self.scale_parameter else self.scale

    def proportions(self, params: Params, seen: Array) -> AnyArray:
        return self.predict(params, seen).shares

    def normalised(self, values: SameArray) -> SameArray:
        total = self._over_sample(values)
        return values / libraries(total)[0].where(total > 0, total, 1.0)

    def by_row(self, prediction: Proportions) -> Array:  # type: ignore[override]
        (p, ν), o, n = prediction, self.shares, self.sample_size
        if self.robust:
            classes = self._over_sample(self.cells)
            o, p = ((x + FLOOR) / (1 + FLOOR * classes) for x in (o, p))
            rows = likelihoods.robust_multinomial(o, p, ν * self.cells, 1, classes)
        elif self.likelihood == "multinomial":
            constant = self._log_orders(ν) if self.scale_parameter else self.perfect
            rows = likelihoods.multinomial(o, p, ν, FLOOR, 1) + constant
        else:
            rows = likelihoods.dirichlet_multinomial(o, p, n * self.cells, ν, self.first)
        return rows * self.weight[:, 0]

    def redrawn(self, prediction: Proportions, rng: np.random.Generator) -> Self:  # type: ignore[override]
        shares = np.zeros_like(self.shares)
        for parts in (np.flatnonzero(self.sample == one) for one in np.unique(self.sample)):
            p, n = prediction.shares[parts][None], prediction.worth[parts[0]]
            if self.likelihood == "dirichlet-multinomial" and n > 0:
                p, n = rng.gamma(n * p) + 1e-300 * p, self.sample_size[parts[0]]
            shares[parts] = likelihoods.redrawn_proportions(rng, p, n)[0]
        return self.holding(shares)

    def holding(self, values: AnyArray) -> Self:
        return replace(self, shares=self.normalised(values)).with_constants()

    def with_constants(self) -> Self:
        """Work out once what depends on no parameter."""
        if self.likelihood != "multinomial" or self.scale_parameter:
            return self
        return replace(self, perfect=self._log_orders(np.exp(self.scale) * self.sample_size))

    def _log_orders(self, ν: AnyArray) -> AnyArray:
        """Return Σ ln Γ(ν o) - ln Γ(ν) by part. GMACS leaves out the 1 that each should add."""
        xp, special = libraries(ν, self.shares)
        each, whole = (special.gammaln(xp.where(x > 0, x, 1.0)) for x in (ν * self.shares, ν))
        return each.sum(axis=1) - whole[:, 0] * self.first

    def _over_sample(self, values: AnyArray) -> AnyArray:
        """Return [part, 1], the sum over all classes and parts of each part's sample."""
        sums = values.sum(axis=1)
        if libraries(values, self.sample)[0] is np:
            return np.bincount(self.sample, sums)[self.sample, None]
        return jax.ops.segment_sum(sums, self.sample, len(sums))[self.sample, None]
