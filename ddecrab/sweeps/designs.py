"""Which sets of values a sweep runs: a row for each set, and a column for each factor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ddecrab.checks.ranges import Range
from ddecrab.errors import InputError

# The default of ``samples``: levels of a factor, trajectories, base samples, and sets.
DESIGNS = {"oat": 5, "grid": 5, "morris": 50, "sobol": 1024, "random": 10_000}
MORRIS_LEVELS = 4
_MOST_VALUES = 250_000_000  # 2 GB


@dataclass(frozen=True)
class Factor:
    """One thing that varies: a scenario, or elements of the flat vector that move together."""

    name: str
    range: Range
    base: float  # its value where another factor varies; NaN for "as they are"
    elements: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()


def set_count(design: str, factors: Sequence[Factor], samples: int) -> int:
    levels = [len(factor.range.levels) or samples for factor in factors]
    return {
        "oat": 1 + sum(levels),
        "grid": math.prod(levels),
        "morris": samples * (len(factors) + 1),
        "sobol": samples * (len(factors) + 2),
        "random": samples,
    }[design]


def sets_of(design: str, factors: Sequence[Factor], samples: int, seed: int) -> np.ndarray:
    """Lay out a design. Those that sample are uniform over each factor's range."""
    if (count := set_count(design, factors, samples)) * (len(factors) + 5) > _MOST_VALUES:
        raise InputError(
            f"This {design} design has {count:,} sets of {len(factors)} factors: too many. "
            "Vary fewer factors, lower --samples, or choose another --design."
        )
    if design == "oat":
        sets = np.tile([factor.base for factor in factors], (count, 1))
        for column, rows in enumerate(own_rows(factors, samples)):
            sets[rows, column] = factors[column].range.values(samples)
        return sets
    if design == "grid":
        levels = [factor.range.values(samples) for factor in factors]
        mesh = np.meshgrid(*levels, indexing="ij", copy=False)
        return np.stack(mesh, axis=-1).reshape(-1, len(levels))
    low, high = np.array([(factor.range.low, factor.range.high) for factor in factors]).T
    for factor in factors:
        if factor.range.low == factor.range.high:
            raise InputError(f"A {design} design needs a range of {factor.name}, as in LOW:HIGH.")
    sets = {"morris": _morris, "sobol": _saltelli, "random": _random}[design](
        len(factors), samples, seed
    )
    sets *= high - low
    sets += low
    return sets


def own_rows(factors: Sequence[Factor], samples: int) -> list[np.ndarray]:
    """Return the rows of a one-at-a-time design in which each factor varies.

    The base comes first, and then each factor's levels in turn.
    """
    ends = np.cumsum([len(factor.range.values(samples)) for factor in factors])
    return np.split(np.arange(1, ends[-1] + 1), ends[:-1])


def _random(size: int, samples: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).random((samples, size))


def _morris(size: int, samples: int, seed: int) -> np.ndarray:
    from SALib.sample import morris

    cube = {"num_vars": size, "names": list(map(str, range(size))), "bounds": [[0.0, 1.0]] * size}
    return morris.sample(cube, samples, MORRIS_LEVELS, seed=np.random.default_rng(seed))


def _saltelli(size: int, samples: int, seed: int) -> np.ndarray:
    """Return blocks of A, A with each column from B in turn, and B.

    These are the rows of SALib's sampler, whose loops would take as long as the solves.
    """
    points = scipy.stats.qmc.Sobol(2 * size, seed=seed).random_base2((samples - 1).bit_length())[
        :samples
    ]
    from_b = np.vstack([np.zeros(size, bool), np.eye(size, dtype=bool), np.ones(size, bool)])
    return np.where(from_b, points[:, None, size:], points[:, None, :size]).reshape(-1, size)
