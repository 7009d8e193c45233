"""The methods of inference by name, with their settings."""

import numpy as np

from ddecrab.errors import require_choice
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.mle import OptimizerSettings, optimise
from ddecrab.inference.nuts import SamplerSettings, sample
from ddecrab.models.base import Model
from ddecrab.settings import Settings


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
    if method == "mle":
        return optimise(model, settings.optimizer, seed, start, progress=progress)
    if start is None and model.methods[0] == "mle":
        # These have hundreds of parameters, whose mode takes the stronger optimiser to find.
        start = optimise(model, settings.optimizer, seed, progress=progress).point
    return sample(model, settings.sampler, seed, start, progress)
