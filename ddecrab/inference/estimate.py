"""What a method of inference returns."""

from dataclasses import dataclass, field

import numpy as np

from ddecrab.messages import Message


@dataclass(frozen=True, eq=False)
class Estimate:
    """Draws, or an optimum with its covariance, over the flat vector of the model's ``Space``."""

    point: np.ndarray  # the posterior mean, or the optimum
    draws: np.ndarray | None = None  # chain, draw, element
    covariance: np.ndarray | None = None  # zero for elements that are fixed or on a bound
    objective: float | None = None  # at the optimum; the marginal one with random effects
    diagnostics: dict[str, float] = field(default_factory=dict)
    problems: tuple[Message, ...] = ()  # why it has not converged
    warnings: tuple[Message, ...] = ()  # what users should read all the same
    sample_stats: dict[str, np.ndarray] = field(default_factory=dict)  # each by chain, draw
    mixing: dict[str, np.ndarray] = field(default_factory=dict)  # each by reported element
    optima: np.ndarray | None = None  # distinct optima that restarts found, best first

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def is_quick(self) -> bool:
        """Whether a delay model's errors were integrated out. A stored fit may be a joint mode."""
        return "integrated_elements" in self.diagnostics
