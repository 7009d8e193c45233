"""Size classes, and what is a plain function of size."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ddecrab.errors import InputError
from ddecrab.models.arrays import libraries as libraries
from ddecrab.models.arrays import normalised as normalised
from ddecrab.stocks.size_layout import STAGES as STAGES

IMMATURE, MATURE = 0, 1


@dataclass(frozen=True, eq=False)
class SizeGrid:
    """Adjoining classes of carapace width."""

    edges_mm: np.ndarray

    def __post_init__(self) -> None:
        if len(self.edges_mm) < 3 or not np.all(np.diff(self.edges_mm) > 0):
            raise InputError("A size-structured model needs two or more size classes, ascending.")

    @classmethod
    def from_midpoints(cls, midpoints_mm: ArrayLike) -> Self:
        """Put the edges half way between midpoints."""
        z = np.asarray(midpoints_mm, float)
        inner = (z[1:] + z[:-1]) / 2
        return cls(np.concatenate([2 * z[:1] - inner[:1], inner, 2 * z[-1:] - inner[-1:]]))

    @property
    def midpoints_mm(self) -> np.ndarray:
        return (self.edges_mm[1:] + self.edges_mm[:-1]) / 2

    def share_above(self, size_mm: float) -> np.ndarray:
        """Return the share of each class that is wider than ``size_mm``."""
        return np.clip((self.edges_mm[1:] - size_mm) / np.diff(self.edges_mm), 0, 1)


def allometric_weight(size_mm: Any, coefficient: Any, exponent: Any) -> Any:
    """Return W = a z^b, in the unit of ``coefficient``."""
    return coefficient * size_mm**exponent
