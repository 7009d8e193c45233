"""The time grid of a solve, and every lookup on it, worked out once before any parameters.

The grid has a node wherever the solution is not smooth: at impulses, at the knots of the forcing,
and where a lag brings either back. Runge-Kutta then keeps its fourth order wherever they fall.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ddecrab.dates import decimal_years
from ddecrab.dde.system import System
from ddecrab.errors import InputError, require_choice

SAME_TIME = 1e-9  # times closer than this are one time
MOST_STEPS = 1_000_000
# A jump returns through each lag one derivative smoother; after three it cannot hurt order four.
_ECHOES = 3


class Knots(NamedTuple):
    """The last series of a forcing, given at a few knots and linear between them."""

    values: Any  # knot, series
    positions: Any  # by time, from 0 at the first knot to the number of the last

    def laid_over(self, forcing: Any) -> Any:
        """*Traced.* Return the forcing [time, series] with these in place of its last series."""
        # The gradient of a product is far quicker than that of a lookup.
        weights = jnp.maximum(1 - jnp.abs(self.positions[:, None] - np.arange(len(self.values))), 0)
        return jnp.hstack([forcing[:, : -self.values.shape[1]], weights @ self.values])


class Echoes(NamedTuple):
    """The nodes that move with lags that are parameters, each at origin + counts @ lags."""

    origins: Any  # node
    counts: Any  # node, lag
    shortest: Any  # lag
    longest: Any  # lag


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Schedule:
    """When a system starts, is forced, jumps and is read. A pytree; make one with `schedule`.

    Step i runs from ``nodes[i]``, after its impulses, to the next node, before its impulses. The
    last step has no length, nor has the one in which the forcing jumps. Engines keep a record of
    each step (state and slope at both ends) behind record 0, the history; a lookup is a record's
    number and four Hermite weights.
    """

    nodes: Any  # step
    forcing: Any  # step, forcing: at the nodes, linear between them
    times: Any  # output
    rough: Any  # step: does the solution or a low derivative jump at this node?
    lag_records: Any  # step, (start, middle, end), lag
    lag_weights: Any  # step, (start, middle, end), lag, 4
    output_records: Any  # output
    output_weights: Any  # output, 4
    impulses: Any  # impulse, (step, kind, position in the amounts), in order of time
    block: int = field(
        metadata={"static": True}
    )  # so many steps in a row need no lookup among them
    window: int = field(metadata={"static": True})  # no lookup goes back more steps than this
    at_once: int = field(default=1, metadata={"static": True})  # the most impulses at one time
    # The native engine reads these itself, which halves the cost of a model with yearly errors.
    knots: Knots | None = None
    echoes: Echoes | None = None  # if there are any, moving.py plans the lookups of each solve

    def without_knots(self) -> Self:
        """Return the same schedule, with all its forcing given at the nodes."""
        if self.knots is None:
            return self
        return replace(self, forcing=self.knots.laid_over(self.forcing), knots=None)

    def with_forcing(self, values: Any) -> Self:
        """Return this schedule with other forcing, given at ``nodes``. It may be traced."""
        return replace(self, forcing=values)


def schedule(
    system: System,
    start: Any,
    times: ArrayLike,
    step: float,
    forcing: Sequence[tuple[ArrayLike, ArrayLike]] = (),
    impulse_times: ArrayLike = (),
    impulse_states: ArrayLike = 0,
    impulse_kinds: str | Sequence[str] | None = None,
    lag_bounds: ArrayLike = (),
) -> Schedule:
    """Plan the solves of ``system`` from ``start`` that report the state at ``times``.

    ``step`` is the longest step of the grid engines; a shorter lag takes its place. ``forcing``
    has a pair (times, values) per series, which is linear between them and flat outside; a time
    that is given twice makes a step. Its values may be traced. Impulse j adds to state
    ``impulse_states[j]`` at ``impulse_times[j]``; an output at that time sees it. If the system has
    its own kinds of impulse, ``impulse_kinds`` names that of each; by default it is the first.
    Any time may be a date, which counts as its decimal year. ``lag_bounds`` has a pair (shortest,
    longest) for each lag that is made of parameters, in the order in which they are first used.
    """
    start = decimal_years(start).item()
    times = _checked_times("output times", times, start)
    impulse_times = _checked_times("impulse times", impulse_times, start)
    kinds = _kinds(system, impulse_states, impulse_kinds, len(impulse_times))
    series = [checked_forcing(*pair) for pair in forcing]
    if not times.size or not 0 < step < math.inf:
        raise InputError("Give at least one output time, and a step above zero.")
    if len(series) != system.forcings:
        raise InputError(f"The system needs {system.forcings} forcing series, not {len(series)}.")

    shortest, longest = _lag_ranges(system, lag_bounds)
    fixed_lags = np.delete(shortest, system.moving_lags).tolist()
    end = max(times.max(), impulse_times.max(initial=start))
    knots = np.concatenate([[], *(knots for knots, _ in series)])
    jumps = np.concatenate([[], *(knots[1:][np.diff(knots) == 0] for knots, _ in series)])
    jumps = _distinct(jumps[(jumps > start + SAME_TIME) & (jumps < end - SAME_TIME)])
    echoes = _ECHOES if system.echoes(kinds.tolist()) else 0
    breaks = np.concatenate(
        [
            [end],
            _with_echoes(np.array([start]), fixed_lags, _ECHOES, end),
            _with_echoes(impulse_times, fixed_lags, echoes, end),
            _with_echoes(knots[knots > start], fixed_lags, 1, end),
            _with_echoes(jumps, fixed_lags, 2, end),
        ]
    )
    nodes, rough = _subdivide(_distinct(breaks), min([step, *shortest]))
    doubled = np.unique(np.searchsorted(nodes, jumps + SAME_TIME, side="right") - 1)
    nodes, rough = np.insert(nodes, doubled, nodes[doubled]), np.insert(rough, doubled, True)

    lag_records, lag_weights = lag_lookups(nodes, shortest)
    reach = _reach(lag_records)
    window, moving = int(reach.max(initial=1)), None
    if system.moving_lags:
        sources = [(np.array([start]), _ECHOES), (impulse_times, min(echoes, 2)), (jumps, 1)]
        moving = _moving_echoes(system, sources, shortest, longest, end)
        farthest = np.searchsorted(nodes, nodes - longest.max()) - np.arange(len(nodes))
        window = 2 - int(farthest.min()) + len(moving.origins)

    output_records, output_weights = output_lookups(nodes, times)
    order = np.argsort(impulse_times, kind="stable")
    impulse_steps = _lookups(nodes, impulse_times[order], SAME_TIME)[0] - 1
    values = [_at_nodes(nodes, *pair) for pair in series]
    xp = jnp if any(isinstance(x, jax.core.Tracer) for x in values) else np
    return Schedule(
        nodes=nodes,
        forcing=xp.stack(values, axis=1) if values else np.zeros((len(nodes), 0)),
        times=times,
        rough=rough,
        lag_records=lag_records,
        lag_weights=lag_weights,
        output_records=output_records,
        output_weights=output_weights,
        impulses=np.stack([impulse_steps, kinds[order], order], axis=1).astype(np.int32),
        block=int(reach.min(initial=len(nodes))),
        window=window,
        at_once=int(np.bincount(impulse_steps).max(initial=1)),
        echoes=moving,
    )


def _lag_ranges(system: System, bounds: ArrayLike) -> np.ndarray:
    """Return the shortest and the longest that each lag may be."""
    pairs = np.asarray(bounds, float)
    if pairs.size != 2 * len(system.moving_lags) or not (np.diff(pairs.reshape(-1, 2)) >= 0).all():
        raise InputError(
            f"Of this system's lags, {len(system.moving_lags)} are made of parameters. Give "
            "lag_bounds a pair (shortest, longest) for each of those."
        )
    if (pairs <= 0).any():
        raise InputError("No step may exceed a lag, so its lower bound must be above zero.")
    given = iter(pairs.reshape(-1, 2))
    ranges = [(x, x) if isinstance(x, float) else next(given) for x in system.lags]
    return np.reshape(ranges, (-1, 2)).T


def _moving_echoes(
    system: System,
    sources: Sequence[tuple[ArrayLike, int]],
    shortest: np.ndarray,
    longest: np.ndarray,
    end: float,
) -> Echoes:
    """Each source has the times of some jumps, and through how many lags to follow them."""
    lags, rows = range(len(shortest)), []
    for times, depth in sources:
        ways = (way for n in range(depth) for way in combinations_with_replacement(lags, n + 1))
        for way in (way for way in ways if set(way) & set(system.moving_lags)):
            counts = np.bincount(way, minlength=len(lags))
            origins = _distinct(np.asarray(times, float))
            rows += [(time, *counts) for time in origins[origins + counts @ shortest < end]]
    table = np.reshape(rows, (-1, 1 + len(lags)))
    return Echoes(table[:, 0], table[:, 1:], shortest, longest)


def _reach(lag_records: np.ndarray) -> np.ndarray:
    """Return how many steps back each lookup goes, but for those of the history."""
    return (np.arange(len(lag_records))[:, None, None] + 1 - lag_records)[lag_records > 0]


def _kinds(system: System, states: ArrayLike, names: Any, count: int) -> np.ndarray:
    """Return each impulse's place in ``system.jumps``."""
    kinds = np.asarray(states, dtype=int)
    if system.impulse_kinds and kinds.any():
        raise InputError(
            "This system has its own impulses. Give impulse_kinds, not impulse_states."
        )
    if names is not None:
        if not system.impulse_kinds:
            raise InputError("This system names no kinds of impulse. Give impulse_states instead.")
        for name in set(np.atleast_1d(names).tolist()):
            require_choice("kind of impulse", str(name), system.impulse_kinds)
        kinds = np.array([system.impulse_kinds.index(name) for name in np.atleast_1d(names)], int)
    if ((kinds < 0) | (kinds >= len(system.jumps))).any():
        raise InputError(f"An impulse must act on a state from 0 to {system.states - 1}.")
    if kinds.size not in (1, count):
        raise InputError(f"Give one state or kind for all impulses, or one for each of {count}.")
    return np.broadcast_to(kinds, count)


def _checked_times(name: str, values: ArrayLike, start: float) -> np.ndarray:
    times = decimal_years(values)
    if times.ndim != 1 or not np.isfinite([start, *times]).all():
        raise InputError(f"The start and the {name} must be finite, and the {name} a flat list.")
    if (times < start - SAME_TIME).any():
        raise InputError(f"The {name} include {times.min():g}, before the start at {start:g}.")
    return np.maximum(times, start)


def checked_forcing(times: ArrayLike, values: Any) -> tuple[np.ndarray, Any]:
    is_traced = any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(values))
    xp = jnp if is_traced else np
    knots, levels = decimal_years(times, is_series=True), xp.atleast_1d(xp.asarray(values, float))
    is_finite = np.isfinite(knots).all() and (is_traced or np.isfinite(levels).all())
    if knots.shape != levels.shape or not knots.size or not is_finite:
        raise InputError("A forcing series needs a finite value for each of its times.")
    gaps = np.diff(knots)
    repeats = gaps <= SAME_TIME
    if (gaps < 0).any() or (repeats[1:] & repeats[:-1]).any():
        raise InputError(
            "The times of a forcing series must increase. A time may come twice, for a step."
        )
    return np.append(knots[:1], np.where(repeats, knots[:-1], knots[1:])), levels


def _at_nodes(nodes: np.ndarray, knots: np.ndarray, levels: Any) -> Any:
    """Interpolate. A step's first level is for the first of two equal nodes, and for the end."""
    is_early = np.diff(nodes, append=nodes[-1]) == 0
    following = np.searchsorted(knots, nodes + np.where(is_early, -SAME_TIME, SAME_TIME))
    before, after = np.clip([following - 1, following], 0, len(knots) - 1)
    span = knots[after] - knots[before]
    share = np.divide(nodes - knots[before], span, out=0 * span, where=span > 0).clip(0, 1)
    return levels[before] + share * (levels[after] - levels[before])


def _distinct(times: np.ndarray) -> np.ndarray:
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=-np.inf) > SAME_TIME]


def _with_echoes(times: np.ndarray, lags: Sequence[float], count: int, end: float) -> np.ndarray:
    for _ in range(count):
        times = _distinct((times[:, None] + [0.0, *lags]).ravel())
    return times[times <= end]


def _subdivide(breaks: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.diff(breaks)
    counts = np.maximum(np.ceil((gaps - SAME_TIME / 10) / step), 1)
    if counts.sum() > MOST_STEPS:
        raise InputError(
            f"The grid would need {counts.sum():.3g} steps of at most {step:g}, and the limit is "
            f"{MOST_STEPS:,}. No step may exceed the shortest lag: lengthen the step or that lag "
            "(zero is allowed), or shorten the run."
        )
    counts = counts.astype(int)
    gap = np.repeat(np.arange(len(gaps)), counts)
    within = np.arange(len(gap)) - np.repeat(np.cumsum(counts) - counts, counts)
    nodes = breaks[gap] + gaps[gap] * within / counts[gap]
    return np.append(nodes, breaks[-1]), np.append(within == 0, True)


def lag_lookups(nodes: Any, lags: Any, xp: Any = np) -> tuple[Any, Any]:
    """Return the records and weights by step, stage and lag. ``xp`` is NumPy, or JAX's."""
    lengths = xp.diff(nodes, append=nodes[-1:])
    stage_times = nodes[:, None] + lengths[:, None] * np.array([0.0, 0.5, 1.0])
    # A step's end sees the lagged state just before a jump; its start sees it just after.
    side = np.array([SAME_TIME, 0.0, -SAME_TIME])[:, None]
    records, weights = _lookups(nodes, stage_times[..., None] - lags, side, xp)
    return xp.minimum(records, np.arange(len(nodes), dtype=np.int32)[:, None, None]), weights


def output_lookups(nodes: Any, times: Any, xp: Any = np) -> tuple[Any, Any]:
    return _lookups(nodes, times, SAME_TIME, xp)


def _lookups(nodes: Any, times: Any, side: Any, xp: Any = np) -> tuple[Any, Any]:
    records = xp.searchsorted(nodes, times + side, side="right")
    h = xp.pad(xp.diff(nodes), 1)[records]
    θ = xp.where(h > 0, (times - nodes[records - 1]) / xp.where(h > 0, h, 1), 0).clip(0, 1)
    weights = [
        (1 + 2 * θ) * (1 - θ) ** 2,
        h * θ * (1 - θ) ** 2,
        θ**2 * (3 - 2 * θ),
        h * θ**2 * (θ - 1),
    ]
    return records.astype(np.int32), xp.stack(weights, axis=-1)
