"""Fits in which a lag is estimated. Its likelihood often has several modes, far apart.

So the model is first fitted on a grid of lags. Deep valleys of that profile cut the bounds into
regions. NUTS samples each region that matters, and they are pooled by Laplace's evidence.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.special import logit, softmax
from threadpoolctl import threadpool_limits

from ddecrab.errors import InputError
from ddecrab.inference.elements import named_space
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.sampling.posterior import Mode, Posterior, climb, normal_factor
from ddecrab.messages import Message, warning
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Solved
from ddecrab.models.relatives import changed
from ddecrab.phrases import listed, number
from ddecrab.runtime.progress import progress_bar

_GRID_POINTS = {1: 24, 2: 9, 3: 5}  # for each lag, by the number of lags
_FEW_PARAMETERS = 20  # with no more, every point of the grid is also searched from afar
_SCATTERED, _SCATTER = 48, 1.5  # starts, and their sd in logarithms or logits
_ITERATIONS = 150  # at each point, whose neighbours carry the search on
_VALLEY = 2.0  # in log density. NUTS crosses a shallower one by itself
_OUT_OF_REACH = 300.0  # in log density: a mode may lie far above the grid beside it, but not so far
_LEAST_WEIGHT, _MOST_REGIONS = 0.01, 5
_BINS = 24


class Region(NamedTuple):
    """One mode of the lags."""

    model: Model  # whose bounds hold no other
    start: np.ndarray  # the flat vector at the mode
    weight: float


def estimated_lags(model: Model) -> np.ndarray:
    """Return their places in the flat vector."""
    space = Space.of(model.parameters)
    marks = {x: np.broadcast_to(own.is_lag, own.shape) for x, own in model.parameters.items()}
    return np.flatnonzero((space.flatten(marks) > 0) & space.free)


def regions_of(model: Model, seed: int, progress: bool) -> list[Region]:
    """Return the modes that matter, the heaviest first."""
    space = Space.of(model.parameters)
    lags = estimated_lags(model)
    rng = np.random.default_rng(seed)
    if len(lags) not in _GRID_POINTS:
        raise InputError(f"A fit estimates at most {max(_GRID_POINTS)} lags. Fix the others.")
    count = _GRID_POINTS[len(lags)]
    guide = model.sketch() if isinstance(model, Solved) else model
    starts = [space.box.unconstrain(space.flatten(x)) for x in model.starts(rng)]
    label = "Fitting on a grid of lags"
    with threadpool_limits(1), progress_bar(label, 2 * count ** len(lags), progress) as advance:
        grid = _profile(Posterior.of(guide, space), space, lags, starts, rng, advance)
        heights = np.reshape([mode.potential for mode in grid.values()], (count,) * len(lags))
        found = []
        for parts in product(*(_between_valleys(heights, axis) for axis in range(len(lags)))):
            within = [at for at in grid if all(map(range.__contains__, parts, at))]
            best = min((grid[at] for at in within), key=lambda mode: mode.potential)
            if best.potential < heights.min() + _OUT_OF_REACH:
                shares = np.array([(part.start, part.stop) for part in parts]) / count
                vector = np.asarray(space.box.constrain(best.x)[0])
                found.append(_weighed(model, lags, shares, vector))
    if not found:
        return [Region(model, space.start, 1.0)]
    weights = softmax([region.weight for region in found])
    kept = [i for i in np.argsort(-weights)[:_MOST_REGIONS] if weights[i] >= _LEAST_WEIGHT]
    return [found[i]._replace(weight=weights[i] / weights[kept].sum()) for i in kept]


def _profile(
    posterior: Posterior,
    space: Space,
    lags: np.ndarray,
    starts: list[np.ndarray],
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> dict[tuple[int, ...], Mode]:
    """Fit the other parameters at the middle of each cell, there and back through the grid."""
    count = _GRID_POINTS[len(lags)]
    searched = space.searched & ~np.isin(np.arange(len(space.start)), lags)
    cells = list(np.ndindex((count,) * len(lags)))
    grid = {at: Mode(starts[0], np.inf) for at in cells}

    def fitted(at: tuple[int, ...], tries: Sequence[np.ndarray]) -> Mode:
        shares, points = (np.array(at) + 0.5) / count, np.array(tries)
        points[:, lags] = logit(shares)
        mode = climb(posterior, min(points, key=lambda x: posterior(x)[0]), searched, _ITERATIONS)
        return Mode(mode.x, mode.potential + np.log(shares * (1 - shares)).sum())  # in the lag

    for order in (cells, cells[::-1]):
        for at in order:
            near = [grid[x].x for x in cells if np.abs(np.subtract(x, at)).sum() == 1]
            modes = [grid[at], fitted(at, [*near, *starts])]
            if space.free.sum() <= _FEW_PARAMETERS:
                noise = _SCATTER * rng.standard_normal((_SCATTERED, len(searched)))
                modes.append(fitted(at, starts[0] + noise * (searched & space.free)))
            grid[at] = min(modes, key=lambda mode: mode.potential)
            advance(1)
    return grid


def _between_valleys(heights: np.ndarray, axis: int) -> list[range]:
    """Cut one lag's cells where the density has a valley. ``heights`` is its negative logarithm."""
    from scipy.signal import find_peaks  # slow to import

    profile = np.moveaxis(heights, axis, 0).reshape(len(heights), -1).min(axis=1)
    valleys = find_peaks(np.nan_to_num(profile, posinf=1e100), prominence=_VALLEY)[0]
    edges = [at + int(profile[at + 1] > profile[at - 1]) for at in valleys.tolist()]
    return [range(*pair) for pair in pairwise([0, *edges, len(profile)])]


def _weighed(model: Model, lags: np.ndarray, shares: np.ndarray, vector: np.ndarray) -> Region:
    """Climb within these shares of each lag's bounds. The weight is a log evidence."""
    whole = Space.of(model.parameters)
    lower, upper, width = whole.lower.copy(), whole.upper.copy(), (whole.upper - whole.lower)[lags]
    lower[lags], upper[lags] = whole.lower[lags] + width * shares.T
    lowers, uppers = whole.unflatten(lower), whole.unflatten(upper)
    narrowed = {
        name: replace(own, lower=lowers[name], upper=uppers[name])
        for name, own in model.parameters.items()
    }
    model = changed(model, parameters=narrowed)
    space = Space.of(narrowed)
    posterior = Posterior.of(model.sketch() if isinstance(model, Solved) else model, space)
    mode = climb(posterior, space.box.unconstrain(vector), space.searched)
    evidence = np.linalg.slogdet(normal_factor(posterior, mode.x))[1] - mode.potential
    return Region(model, np.asarray(space.box.constrain(mode.x)[0]), evidence)


def pooled(estimates: Sequence[Estimate], weights: Sequence[float], seed: int) -> Estimate:
    """Take draws from each region by its weight. Diagnostics are those of the worst."""
    if len(estimates) == 1:
        return estimates[0]
    draws = [np.asarray(own.draws) for own in estimates]
    length = min(own.shape[1] for own in draws)
    counts = np.diff(np.rint(length * np.cumsum([0, *weights]))).astype(int)
    order = np.random.default_rng(seed).permutation(length)

    def mixed(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.hstack([x[:, :count] for x, count in zip(arrays, counts, strict=True)])[:, order]

    def worst(tables: Sequence[dict]) -> dict:
        names = dict.fromkeys(name for table in tables for name in table)
        return {
            name: (np.fmin if name.endswith("ess") else np.fmax).reduce(
                [table[name] for table in tables if name in table]
            )
            for name in names
        }

    first = estimates[0]
    return Estimate(
        point=first.point,  # a mean of several modes would be none of them
        draws=mixed(draws),
        diagnostics=worst([own.diagnostics for own in estimates]),
        problems=tuple({x.kind: x for own in estimates for x in own.problems}.values()),
        warnings=tuple({x.kind: x for own in estimates for x in own.warnings}.values()),
        sample_stats={
            x: mixed([own.sample_stats[x] for own in estimates]) for x in first.sample_stats
        },
        mixing=worst([own.mixing for own in estimates]),
    )


def mode_warnings(model: Model, regions: Sequence[Region], estimate: Estimate) -> list[Message]:
    """Name each lag that has several modes."""
    space, warnings = named_space(model), []
    for at in estimated_lags(model):
        modes = dict[tuple[float, float], tuple[float, float]]()
        for region in regions:
            own = Space.of(region.model.parameters)
            value, weight = modes.get((own.lower[at], own.upper[at]), (region.start[at], 0.0))
            modes[own.lower[at], own.upper[at]] = (value, weight + region.weight)
        peaks = sorted(modes.values())
        if len(peaks) == 1 and estimate.draws is not None:
            peaks = _peaks(estimate.draws[..., at].ravel())
        if len(peaks) > 1:
            reach = "The intervals are those of the best one alone; --method nuts weighs them all."
            if estimate.draws is not None:
                reach = "Its interval spans them, and may hold values that the data rule out."
            warnings.append(
                warning(
                    "lag_has_modes",
                    "The lag '{name}' has several modes, near {modes}. {reach} Narrow its bounds "
                    "if biology can choose among them.",
                    name=space.names[at],
                    modes=listed([f"{number(x)} years ({weight:.0%})" for x, weight in peaks]),
                    reach=reach,
                )
            )
    return warnings


def _peaks(draws: np.ndarray) -> list[tuple[float, float]]:
    """Return the place and share of each peak that stands twice as high as the gap beside it."""
    from scipy.signal import find_peaks

    counts, edges = np.histogram(draws, _BINS)
    smooth = np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    heights = np.log(smooth + 0.05 * smooth.max())  # so that a few stray draws make no peak
    gaps = find_peaks(-heights, prominence=np.log(2))[0]
    parts = [slice(*pair) for pair in pairwise([0, *gaps, _BINS])]
    middles = (edges[:-1] + edges[1:]) / 2
    return [(middles[x][counts[x].argmax()], counts[x].sum() / len(draws)) for x in parts]
