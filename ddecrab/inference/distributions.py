"""Our priors, processes and observations as NumPyro's distributions. They add no equation."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, constraints
from numpyro.distributions.transforms import Transform, biject_to

from ddecrab.models.observation.totals import Prediction, Totals
from ddecrab.models.protocols import Site

Shape = tuple[int, ...]


def _for_each(function: Callable[[Array], Array], event: Shape, values: Array) -> Array:
    """Apply a function of one value along any leading axes."""
    for _ in range(jnp.ndim(values) - len(event)):
        function = jax.vmap(function)
    return function(jnp.asarray(values))


def _draws(draw: Callable[[Array], Array], key: Array, count: Shape) -> Array:
    keys = jax.random.split(key, count) if count else key
    return _for_each(draw, jnp.shape(key), keys)


class _Support(constraints.interval):
    """The coordinates of a path depend on the other sites. MCMC allows for that in its draws only
    if the support is an interval with arrays for its ends."""

    def __init__(self, site: Site) -> None:
        super().__init__(jnp.full(site.shape, -jnp.inf), jnp.full(site.shape, jnp.inf))
        self.site, self.event_dim = site, len(site.shape)

    def __call__(self, x: Array) -> Array:
        return jnp.isfinite(_for_each(self.site.log_density, self.site.shape, x))

    def feasible_like(self, prototype: Array) -> Array:
        return _Unbounded(self)(jnp.zeros_like(prototype))


@biject_to.register(_Support)
class _Unbounded(Transform):
    """The coordinates in which samplers and guides move a site."""

    def __init__(self, support: _Support) -> None:
        self.site, self.support = support.site, support

    @property
    def domain(self) -> constraints.Constraint:
        return constraints.independent(constraints.real, len(self.site.shape))

    @property
    def codomain(self) -> constraints.Constraint:
        return self.support

    def __call__(self, x: Array) -> Array:
        return _for_each(lambda one: self.site.constrain(one)[0], self.site.shape, x)

    def _inverse(self, y: Array) -> Array:
        return _for_each(self.site.unconstrain, self.site.shape, y)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Array:
        return _for_each(lambda one: self.site.constrain(one)[1], self.site.shape, x)


class Latent(Distribution):
    """A parameter, or a path of yearly errors."""

    def __init__(self, site: Site) -> None:
        self.site = site
        super().__init__(event_shape=site.shape, validate_args=False)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        return _Support(self.site)

    def log_prob(self, value: Array) -> Array:
        return _for_each(self.site.log_density, self.event_shape, value)

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        return _draws(self.site.drawn, key, sample_shape)


class Surveyed(Distribution):
    """The rows of an index that have values, each with its own log density."""

    support = constraints.real

    def __init__(self, index: Totals, prediction: Prediction) -> None:
        self.index, self.prediction = index, prediction
        self.rows = np.flatnonzero(np.asarray(index.weight) > 0)
        super().__init__(batch_shape=self.rows.shape, validate_args=False)

    def log_prob(self, value: Array) -> Array:
        def by_row(values: Array) -> Array:
            index = self.index.holding(jnp.asarray(self.index.value).at[self.rows].set(values))
            return jnp.asarray(index.log_slope - index.by_row(self.prediction))[self.rows]

        return _for_each(by_row, self.batch_shape, value)

    def sample(self, key: Array, sample_shape: Shape = ()) -> Array:
        def drawn(key: Array) -> Array:
            keys = map(partial(jax.random.fold_in, key), range(2**16))
            values = self.index.drawn(self.prediction, lambda n: jax.random.normal(next(keys), n))
            return jnp.asarray(values)[self.rows]

        return _draws(drawn, key, sample_shape)
