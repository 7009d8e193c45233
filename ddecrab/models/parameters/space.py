"""Named parameters with bounds, and their layout in one flat vector."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from ddecrab.models.arrays import libraries

Params = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Parameter:
    """One named array to estimate. ``start`` gives its shape; the next three broadcast to it."""

    start: Any
    lower: Any = -np.inf
    upper: Any = np.inf
    free: ArrayLike = True  # other elements stay at their start, as in the padding of a peel
    random: Any = False  # maximum likelihood integrates it out, by Laplace's approximation
    # If it is random too, it is found at its mode with the others, but is not integrated out.
    profiled: Any = False
    index: Sequence[Any] | None = None  # labels along the last axis; by default 1, 2, ...
    scale: Any = None  # what the numbers of a relative prior multiply; by default ``start``
    start_is_given: Any = False  # by the user, so that the model's own starts leave it alone
    # If not, a search for a mode leaves it alone. At the joint mode, the sd of many errors would
    # be far larger than in any draw.
    searched: bool = True
    lognormal: bool = False  # intervals and draws about an optimum are then normal in its logarithm
    is_share: bool = False  # it has no meaning outside 0 to 1, whatever bounds a user gives it
    is_score: bool = False  # the model's own terms make it standard normal
    is_lag: Any = False  # the likelihood may then have several modes in it

    @property
    def shape(self) -> tuple[int, ...]:
        return np.shape(self.start)


Shapes = tuple[tuple[str, tuple[int, ...]], ...]


def unflatten(shapes: Shapes, vector: Any) -> Params:
    """Split the last axis of ``vector`` into named arrays. Works on NumPy and on traced arrays."""
    ends = np.cumsum([math.prod(shape) for _, shape in shapes])
    # One split has one concatenation for its gradient, where slices would each have a padding.
    parts = (np if isinstance(vector, np.ndarray) else jnp).split(vector, ends[:-1], axis=-1)
    return {
        name: part.reshape((*vector.shape[:-1], *shape))
        for (name, shape), part in zip(shapes, parts, strict=True)
    }


def reporting_order(fitted: Iterable[str], reported: Collection[str]) -> list[str]:
    """Order the reported parameters: those that are fitted as they are, and then the rest."""
    return [name for name in dict.fromkeys([*fitted, *sorted(reported)]) if name in reported]


def element_names(name: str, shape: tuple[int, ...], index: Sequence[Any] | None) -> list[str]:
    """Name each element of an array: ``r``, ``K[1]``, ``log_m[2,1982]``."""
    if not shape:
        return [name]
    last = range(1, shape[-1] + 1) if index is None else index
    return [
        f"{name}[{','.join([*(str(i + 1) for i in at[:-1]), str(last[at[-1]])])}]"
        for at in np.ndindex(shape)
    ]


def _numbered(names: Sequence[str]) -> list[tuple[str, int]]:
    """Tell apart the names that come twice."""
    counters: dict[str, Iterator[int]] = defaultdict(count)
    return [(name, next(counters[name])) for name in names]


class Box(NamedTuple):
    """Maps all of real space into the bounds, for samplers. It may be traced."""

    offset: Any
    scale: Any
    one_sided: Any
    two_sided: Any
    free: Any

    def constrain(self, x: Any) -> tuple[Array, Array]:
        """Return the flat vector, and the log density that the change of variables adds.

        A fixed element ignores its x, which gets a standard normal density to keep it proper.
        """
        inward = jnp.where(x > 0, -x, x)  # -|x|, with a slope at zero
        tail = jnp.exp(jnp.where(self.two_sided, inward, x * self.one_sided))
        share = jnp.where(x > 0, 1, tail) / (1 + tail)
        inner = jnp.where(self.two_sided, share, jnp.where(self.one_sided, tail, x))
        log_slope = jnp.where(self.two_sided, inward - 2 * jnp.log1p(tail), x * self.one_sided)
        return self.offset + self.scale * inner, jnp.sum(
            jnp.where(self.free, log_slope, -x * x / 2), -1
        )

    def unconstrain(self, vector: Any, margin: float = 1e-4) -> Any:
        """Invert ``constrain``, first moving a value that lies on a bound just inside it."""
        xp = libraries(vector)[0]
        inner = (vector - self.offset) / xp.where(self.free, self.scale, np.inf)
        share = xp.clip(inner, margin, 1 - margin)
        positive = xp.log(xp.where(inner > 0, inner, margin))
        logit = xp.log(share / (1 - share))
        return xp.where(self.two_sided, logit, xp.where(self.one_sided, positive, inner))


@dataclass(frozen=True, eq=False)
class Space:
    """All of a model's parameters, fixed elements too, as flat NumPy vectors."""

    shapes: Shapes  # hashable, so it can be a static argument
    names: list[str]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    free: np.ndarray
    random: np.ndarray
    profiled: np.ndarray
    searched: np.ndarray
    lognormal: np.ndarray

    @classmethod
    def of(cls, parameters: Mapping[str, Parameter]) -> Self:
        def flat(field: str, kind: type) -> np.ndarray:
            parts = (np.broadcast_to(getattr(p, field), p.shape) for p in parameters.values())
            return np.concatenate([part.ravel() for part in parts]).astype(kind)

        return cls(
            shapes=tuple((name, p.shape) for name, p in parameters.items()),
            names=[
                n for name, p in parameters.items() for n in element_names(name, p.shape, p.index)
            ],
            start=flat("start", float),
            lower=flat("lower", float),
            upper=flat("upper", float),
            free=flat("free", bool),
            random=flat("random", bool),
            profiled=flat("profiled", bool),
            searched=flat("searched", bool),
            lognormal=flat("lognormal", bool),
        )

    @property
    def box(self) -> Box:
        floored, capped = np.isfinite(self.lower), np.isfinite(self.upper)
        kinds = [~self.free, floored & capped, floored, capped]
        return Box(
            offset=np.select(kinds, [self.start, self.lower, self.lower, self.upper], 0.0),
            scale=np.select(kinds, [0.0, self.upper - self.lower, 1.0, -1.0], 1.0),
            one_sided=self.free & (floored ^ capped),
            two_sided=self.free & floored & capped,
            free=self.free,
        )

    def flatten(self, params: Mapping[str, Any]) -> np.ndarray:
        return np.concatenate([np.asarray(params[n], float).ravel() for n, _ in self.shapes])

    def admitted(self, vector: np.ndarray) -> np.ndarray:
        """Return ``vector`` within the bounds, and with the fixed elements at their values."""
        return np.where(self.free, np.clip(vector, self.lower, self.upper), self.start)

    def carried(self, vector: np.ndarray, other: "Space") -> np.ndarray:
        """Return ``vector`` as ``other`` lays it out, matching elements by name.

        A new free element, such as a later year's, takes the mean of its parameter's others.
        """
        known = dict(zip(_numbered(self.names), vector, strict=True))
        values = np.array([known.get(name, np.nan) for name in _numbered(other.names)])
        is_new = np.isnan(values)
        for part in other.unflatten(values).values():  # views of it
            if np.isfinite(part).any():
                part[np.isnan(part)] = np.nanmean(part)
        return np.where(np.isnan(values) | (is_new & ~other.free), other.start, values)

    def unflatten(self, vector: Any) -> Params:
        return unflatten(self.shapes, vector)
