"""A model as NumPyro would have it written, with a named site for each prior and observation."""

from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import Distribution

from ddecrab.errors import InputError, require_choice
from ddecrab.inference.distributions import Latent, Surveyed
from ddecrab.inference.sampling.nuts import best_mode
from ddecrab.models.base import Model
from ddecrab.models.observation.likelihoods import normal
from ddecrab.models.parameters.densities import Density
from ddecrab.models.parameters.space import Parameter, Params, Space
from ddecrab.models.protocols import ErrorPath, Site, Stochastic
from ddecrab.runtime.jax_setup import double_precision

# Of log density, where the model rules a draw out. No sampler keeps such a draw, and unlike minus
# infinity it neither counts as a divergence nor stops SVI.
_RULED_OUT = -100.0
_MARGIN = 1e-12  # of a value that lies on its bound


class NumPyroModel:
    """What ``ddecrab.to_numpyro`` returns. Call it as you would any NumPyro model.

    A keyword gives a parameter another prior, as a distribution, or a value, such as one that you
    have drawn yourself. With ``observed=False`` the surveys are drawn, and not fitted.
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    @cached_property
    @double_precision()
    def start(self) -> dict[str, Array]:
        """A value near the mode for each site, to give to ``init_to_value``."""
        params = Space.of(self.model.parameters).unflatten(best_mode(self.model))
        return jax.tree.map(jnp.asarray, params | self.model.reported(params))

    def __call__(self, *, observed: bool = True, **given: Distribution | ArrayLike) -> None:
        if not jax.enable_x64.value:
            raise InputError("This model needs double precision. Call numpyro.enable_x64() first.")
        model, params, named = self.model, Params(), set[str]()
        path_names = model.error_names if isinstance(model, Stochastic) else {}
        own = {name: x for name, x in model.parameters.items() if name not in path_names}
        for name, stated in given.items():
            if name in path_names.values():
                raise InputError(f"{name} is a path of yearly errors, and takes no keyword.")
            require_choice("parameter", name, own)
            if not isinstance(stated, Distribution):
                _require_value(name, stated, own[name])
        for name, parameter in own.items():
            prior = given.get(name)
            if prior is None and np.any(parameter.free):
                prior = Latent(_site_of(name, parameter, model.priors.get(name)))
            if isinstance(prior, Distribution):
                params[name] = numpyro.sample(name, _as_event(prior, parameter.shape))
                named.add(name)
            else:
                value = parameter.start if prior is None else prior
                params[name] = jnp.broadcast_to(jnp.asarray(value, float), parameter.shape)

        counted = frozenset[str]()
        if isinstance(model, Stochastic):
            paths: dict[str, ErrorPath] = model.error_paths(params)
            for name, (site, fitted) in paths.items():
                params |= fitted(numpyro.sample(name, Latent(site)))
            counted, named, model = model.error_terms, named | set(paths), model.as_written()
        for name, value in model.reported(params).items():
            if name not in named:
                numpyro.deterministic(name, value)

        seen, terms = model.expect(params)
        for name, index in model.observed.items():
            surveys = Surveyed(index, index.predict(params, seen[name]))
            numpyro.sample(name, surveys, obs=index.value[surveys.rows] if observed else None)
        others = {name: -term for name, term in terms.items() if name not in counted}
        if "positivity" in others:
            is_possible = model.admits(jax.lax.stop_gradient(params))
            others["positivity"] += jnp.where(is_possible, 0, _RULED_OUT)
        for name, log_density in others.items():
            numpyro.factor(name, log_density)


def _require_value(name: str, value: ArrayLike, parameter: Parameter) -> None:
    try:
        jnp.broadcast_to(jnp.asarray(value, float), parameter.shape)
    except (TypeError, ValueError):
        shape = parameter.shape
        raise InputError(
            f"Give {name} a NumPyro distribution, or numbers of shape {shape}."
        ) from None
    if not isinstance(value, Array):  # a JAX array may be a draw of the user's, and traced
        x = np.asarray(value)
        if np.any((x < parameter.lower) | (x > parameter.upper)):
            raise InputError(f"{name} = {value} is outside its bounds.")


def _as_event(prior: Distribution, shape: tuple[int, ...]) -> Distribution:
    """Let a user's prior of one number serve for each element."""
    if prior.event_shape == shape:
        return prior
    return prior.expand(shape).to_event(len(shape))


def _site_of(name: str, parameter: Parameter, prior: Density | None) -> Site:
    box, shape = Space.of({name: parameter}).box, parameter.shape
    lower, upper, is_free = parameter.lower, parameter.upper, np.asarray(parameter.free)
    log_widths = np.log(np.abs(box.scale[box.free])).sum()

    def log_density(x: Array) -> Array:
        total = jnp.sum(prior.log_prob(x)) if prior else jnp.zeros(())
        total -= normal(x, weight=is_free, constants=True) if parameter.is_score else 0
        return jnp.where(jnp.all((x >= lower) & (x <= upper)), total, -jnp.inf)

    def drawn(key: Array) -> Array:
        has_prior = (prior.kinds() if prior else "") != ""
        if np.any(is_free & (has_prior == parameter.is_score)):  # flat, or a product of two
            raise InputError(
                f"The prior of {name} cannot be drawn from. Give {name} another as a keyword, or "
                "a value, or start the sampler with init_to_value."
            )
        source = prior if prior and not parameter.is_score else Density("normal", 0.0, 1.0)
        return jnp.where(is_free, source.drawn(key, shape, lower, upper, is_free), parameter.start)

    def constrain(x: Array) -> tuple[Array, Array]:
        value, log_slope = box.constrain(x.ravel())
        return value.reshape(shape), log_slope + log_widths

    def unconstrain(value: Array) -> Array:
        return box.unconstrain(value.ravel(), _MARGIN).reshape(shape)

    return Site(shape, log_density, drawn, constrain, unconstrain)
