"""The methods of inference by name, with their settings."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.errors import InputError, require_choice
from ddecrab.inference import lags
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.inference.sampling.nuts import SamplerSettings, sample
from ddecrab.messages import problem
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.protocols import Solved
from ddecrab.runtime.compiling import compiled
from ddecrab.settings import Settings

_NEAR_ZERO = 1e-4  # of K


class InferenceSettings(Settings):
    sampler: SamplerSettings = SamplerSettings()
    optimizer: OptimizerSettings = OptimizerSettings()


def infer(
    model: Model,
    method: str,
    settings: InferenceSettings,
    seed: int,
    start: np.ndarray | None = None,
    progress: bool = True,
) -> Estimate:
    """Estimate the model's parameters. ``start`` is a flat vector from a related fit."""
    require_choice("method", method, model.methods)
    if not Space.of(model.parameters).free.any():
        raise InputError(
            "Every parameter is fixed. To run them as they are, use `ddecrab simulate`."
        )
    if not len(lags.estimated_lags(model)) or (method == "mle" and start is not None):
        return _from_start(model, method, settings, seed, start, progress)
    regions = lags.regions_of(model, seed, progress)
    if method == "mle":
        estimate = _from_start(model, method, settings, seed, regions[0].start, progress)
    else:
        each = [_from_start(x.model, method, settings, seed, x.start, progress) for x in regions]
        estimate = lags.pooled(each, [region.weight for region in regions], seed)
    warnings = (*estimate.warnings, *lags.mode_warnings(model, regions, estimate))
    return replace(estimate, warnings=warnings)


def _from_start(
    model: Model,
    method: str,
    settings: InferenceSettings,
    seed: int,
    start: np.ndarray | None,
    progress: bool,
) -> Estimate:
    if method == "mle":
        return _admitted(model, optimise(model, settings.optimizer, seed, start, progress=progress))
    if start is None and model.methods[0] == "mle":
        # These have hundreds of parameters, whose mode takes the stronger optimiser to find.
        start = optimise(model, settings.optimizer, seed, progress=progress).point
    return sample(model, settings.sampler, seed, start, progress)


def _admitted(model: Model, estimate: Estimate) -> Estimate:
    """The optimiser feels only the soft barrier, so it may end where the model rules out."""
    params = Space.of(model.parameters).unflatten(estimate.point)
    if _admits(model, params):
        return estimate
    remedy = "Check the units of the landings and the prior of K, or raise positivity.strength."
    if isinstance(model, Solved) and _lowest_unfished(model.quick(), params) < _NEAR_ZERO:
        remedy = (
            "It does so without fishing too, so look at the rates and the first states. If a state "
            "may be negative, set positivity.enabled = false."
        )
    text = "At the optimum abundance reaches zero, which the settings rule out. {remedy}"
    found = problem("inadmissible_optimum", text, remedy=remedy)
    return replace(estimate, problems=(*estimate.problems, found))


@compiled()
def _admits(model: Model, params: Params) -> Array:
    return model.admits(params)


@compiled()
def _lowest_unfished(model: Model, params: Params) -> Array:
    return model.scenario(params, 0.0, jnp.ones(2))[1]
