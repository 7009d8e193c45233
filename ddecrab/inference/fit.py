"""A fitted model with everything derived from it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ddecrab.inference.estimate import Estimate
from ddecrab.models.base import Model


class Summary(NamedTuple):
    """Arrays of one shape: the posterior mean or value at the optimum, and its uncertainty."""

    estimate: np.ndarray
    sd: np.ndarray
    q025: np.ndarray
    q50: np.ndarray
    q975: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of ``ddecrab.fit``."""

    model: Model
    model_name: str
    preset: str
    method: str
    seed: int
    inference: dict[str, Any]  # the [sampler] and [optimizer] settings
    estimate: Estimate
    # By group (parameters, series, details, prediction, advice, components), then by name.
    outputs: dict[str, dict[str, Summary]] = field(default_factory=dict)
