"""Maximum (penalised) likelihood within bounds, with restarts and standard errors."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from ddecrab.errors import InputError
from ddecrab.inference.elements import named_space
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.optimising.curvature import Curvature, examine
from ddecrab.inference.optimising.hopping import hop
from ddecrab.inference.optimising.laplace import Marginal
from ddecrab.inference.optimising.minimise import Point, Problem, approach, typical_size
from ddecrab.inference.optimising.objective import Objective, Surface
from ddecrab.inference.optimising.quick import Quick
from ddecrab.messages import Message, problem, warning
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Params, Space
from ddecrab.models.protocols import Phase, Searched, Solved
from ddecrab.phrases import listed
from ddecrab.runtime.cores import core_count
from ddecrab.runtime.progress import progress_bar
from ddecrab.settings import Settings

SAME_OPTIMUM = 0.01  # objectives closer than this count as one optimum
_MOST_NAMES = 12
_NEAR_OPTIMUM = 0.1  # by so much may the objective still fall from estimates that are given


class OptimizerSettings(Settings):
    """The ``[optimizer]`` table."""

    search: bool = True  # if not, the results are those at the start
    restarts: int = Field(default=0, ge=0, le=1000)  # further searches, from jittered starts
    jitter: float = Field(default=0.1, gt=0, le=1)  # their sd, as a share of each parameter's size
    hops: int = Field(
        default=0, ge=0, le=100_000
    )  # tries of the model's own moves, from the best optimum
    tolerance: float = Field(default=1e-4, gt=0)  # on the largest element of the projected gradient
    iterations: int = Field(default=4000, ge=1)  # of each search


class _Search(NamedTuple):
    surface: Surface
    point: Point


def optimise(
    model: Model,
    settings: OptimizerSettings,
    seed: int,
    start: np.ndarray | None = None,
    fixed: Mapping[int, float] | None = None,
    prior_weight: float = 1.0,
    progress: bool = True,
) -> Estimate:
    """Find the model's best optimum and the covariance there.

    With ``start``, a flat vector, there is one search, and no restart or hop. ``fixed`` holds
    elements at values, by flat index. ``prior_weight`` multiplies every prior and penalty.
    Parameters marked ``random`` are integrated out, and come back at their conditional modes.
    """
    space = with_fixed(named_space(model), fixed or {})
    starts = _starts(model, space, settings, seed) if start is None else [start]
    objective = Objective(model, space, prior_weight)
    if start is None and not settings.search:
        with threadpool_limits(1), progress_bar("Finding the standard errors", show=progress):
            return _as_given(space, Surface(objective, space, starts[0], space.free))
    ways = model.approaches() if start is None and isinstance(model, Searched) else [[]]
    plans = [(starts[0], stages) for stages in ways] + [(other, []) for other in starts[1:]]

    def search(first: np.ndarray, stages: Sequence[Phase] = ()) -> _Search:
        vector = space.admitted(first)
        for stage in stages:
            narrowed = replace(space, lower=space.flatten(stage.lower))
            part = Surface(
                objective, narrowed, vector, space.free & (space.flatten(stage.free) > 0)
            )
            vector = part.whole(approach(part.problem, vector[part.moving], stage.iterations))
        surface = surface_of(objective, space, vector)
        # Newton's last steps are cheap, so aim well inside the tolerance.
        point = surface.descend(settings.tolerance / 20, settings.iterations)
        advance(1)
        return _Search(surface, point)

    hops = settings.hops if start is None else 0
    total = len(plans) if len(plans) > 1 and not hops else None
    with threadpool_limits(1), progress_bar("Optimising", total, progress) as advance:
        surface_of(objective, space, space.start).compile()  # here, where an interrupt is heard
        searches = [s for s in _in_threads(search, plans) if s.point.finite]
        if not searches:
            text = (
                "The objective or its gradient is not finite at any start, or the random effects "
                "have no mode there. Check the data and the starting values."
            )
            covariance = np.zeros((len(space.start), len(space.start)))
            return Estimate(
                space.start, covariance=covariance, problems=(problem("no_start", text),)
            )
        best = min(searches, key=lambda s: s.point.value)
        if (lower := _hopped(model, space, best, hops)) is not None:
            searches.append(search(lower))
        return _estimate(space, searches, settings)


def surface_of(objective: Objective, space: Space, vector: np.ndarray) -> Surface:
    """Return what to minimise from ``vector``: with random effects, the marginal objective."""
    if (space.free & space.random).any():
        is_solved = isinstance(objective.model, Solved)
        return (Quick if is_solved else Marginal)(objective, space, vector)
    return Surface(objective, space, vector, space.free)


def jittered(model: Model, vector: np.ndarray, size: float, rng: np.random.Generator) -> np.ndarray:
    """Add normal noise to the free elements of ``vector``, reflected at their bounds.

    Its sd is ``size`` times |value|, taken as at least 1 and at most the width of the bounds.
    """
    space = Space.of(model.parameters)
    lower, upper = space.lower, space.upper
    moved = vector + size * typical_size(vector, lower, upper) * rng.standard_normal(len(vector))
    free = space.free & (lower < upper)
    while ((moved < lower) | (moved > upper))[free].any():
        moved = 2 * np.clip(moved, lower, upper) - moved
    return np.where(free, moved, vector)


def with_fixed(space: Space, fixed: Mapping[int, float]) -> Space:
    """Hold these elements, by flat index, and any whose bounds leave no room."""
    start, free = space.start.copy(), space.free & (space.lower < space.upper)
    for index, value in fixed.items():
        if not space.lower[index] <= value <= space.upper[index]:
            raise InputError(
                f"Cannot hold {space.names[index]} at {value:g}: its bounds are "
                f"{space.lower[index]:g} and {space.upper[index]:g}."
            )
        start[index], free[index] = value, False
    return replace(space, start=start, free=free)


def _starts(model: Model, space: Space, settings: OptimizerSettings, seed: int) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    own = [space.flatten(params) for params in model.starts(rng)]
    return own + [
        jittered(model, own[i % len(own)], settings.jitter, rng) for i in range(settings.restarts)
    ]


def _hopped(model: Model, space: Space, best: _Search, hops: int) -> np.ndarray | None:
    """Return a flat vector below ``best``, if the model's moves lead to one."""
    surface = best.surface

    def moved(move: Callable[[Params], Params], x: np.ndarray) -> np.ndarray:
        return space.flatten(move(space.unflatten(surface.whole(x))))[surface.moving]

    own_moves = model.moves() if hops and isinstance(model, Searched) else []
    moves = [partial(moved, move) for move in own_moves]
    point = hop(surface.problem, best.point, moves, hops)
    return surface.whole(point.x) if point.value < best.point.value else None


def _in_threads(search: Callable[..., _Search], plans: Sequence[tuple]) -> list[_Search]:
    if len(plans) == 1:
        return [search(*plans[0])]
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(search, *zip(*plans, strict=True)))


def _as_given(space: Space, surface: Surface) -> Estimate:
    """Take the start as the optimum. Other software stops at its own tolerance, and just short of a
    bound, so it is judged by how far a Newton step would go."""
    task, names = surface.problem, np.array(space.names)[surface.moving]
    point = task.at(surface.vector[surface.moving])
    hessian = task.hessian(point, central=True)
    room = np.where(point.gradient > 0, point.x - task.lower, task.upper - point.x)
    on_bound = room * np.abs(np.diag(hessian)) < np.abs(point.gradient)
    curvature = examine(hessian, typical_size(point.x, task.lower, task.upper), on_bound)
    fall = point.gradient @ curvature.covariance @ point.gradient / 2
    why = "" if fall < _NEAR_OPTIMUM else f"its objective could still fall by about {fall:.2g}"
    if len(curvature.downhill):
        why = "it curves downwards there"
    text = (
        "These estimates are no optimum of this model: {why}. To search for one, choose the preset "
        "default."
    )
    vector, covariance = surface.expanded(point.x, curvature.covariance)
    return Estimate(
        point=vector,
        covariance=covariance,
        objective=point.value,
        diagnostics={
            "max_gradient": float(np.abs(point.gradient[~on_bound]).max(initial=0.0)),
            **_shape(curvature, on_bound),
            "searches": 0,
        },
        problems=(problem("no_optimum", text, why=why),) if why else (),
        warnings=_warnings(names, on_bound, curvature, []),
    )


def _shape(curvature: Curvature, on_bound: np.ndarray) -> dict[str, float]:
    return {
        "hessian_condition": curvature.condition,
        "parameters_on_bounds": int(on_bound.sum()),
        "flat_directions": curvature.flat_directions,
    }


def _estimate(space: Space, searches: list[_Search], settings: OptimizerSettings) -> Estimate:
    def settled(search: _Search) -> bool:
        return search.surface.problem.max_gradient(search.point) <= settings.tolerance

    # A search that has not settled wins only if it is clearly lower.
    ranked = sorted(searches, key=lambda s: s.point.value + SAME_OPTIMUM * (not settled(s)))
    optima = ranked[:1]
    for search in filter(settled, ranked[1:]):
        if search.point.value > optima[-1].point.value + SAME_OPTIMUM:
            optima.append(search)

    surface, point = optima[0]
    task, names = surface.problem, np.array(space.names)[surface.moving]
    on_bound = (point.x <= task.lower) | (point.x >= task.upper)
    sizes = typical_size(point.x, task.lower, task.upper)
    curvature = examine(surface.hessian(point), sizes, on_bound)
    vector, covariance = surface.expanded(point.x, curvature.covariance)
    values = [search.point.value for search in optima]
    quick = {"integrated_elements": int(np.sum(space.free & space.random & ~space.profiled))}
    at_best = sum(search.point.value < point.value + SAME_OPTIMUM for search in searches)
    return Estimate(
        point=vector,
        covariance=covariance,
        objective=point.value,
        diagnostics={
            "max_gradient": task.max_gradient(point),
            **_shape(curvature, on_bound),
            "searches": len(searches),
            "searches_at_best": at_best,
            **(quick if isinstance(surface, Quick) else {}),
        },
        problems=_problems(names, task, point, curvature, settings.tolerance),
        warnings=_warnings(names, on_bound, curvature, values),
        optima=np.array([s.surface.expanded(s.point.x, curvature.covariance)[0] for s in optima]),
    )


def _problems(
    names: np.ndarray, task: Problem, point: Point, curvature: Curvature, tolerance: float
) -> tuple[Message, ...]:
    problems = []
    gradient = np.where(task.pressed(point), 0.0, np.abs(point.gradient))
    if (most := gradient.max(initial=0.0)) > tolerance:
        text = (
            "The largest projected gradient is {most:.2g}, for {name}; the tolerance is {limit:g}. "
            "Raise optimizer.iterations or optimizer.restarts, or simplify the model."
        )
        name = names[gradient.argmax()]
        problems.append(problem("gradient", text, most=most, name=name, limit=tolerance))
    if len(curvature.downhill):
        text = (
            "The Hessian is not positive definite: the objective curves downwards, mostly along "
            "{name}. This is no minimum, and its standard errors mean little. Raise "
            "optimizer.restarts."
        )
        problems.append(
            problem("hessian", text, name=names[np.abs(curvature.downhill[0]).argmax()])
        )
    return tuple(problems)


def _warnings(
    names: np.ndarray, on_bound: np.ndarray, curvature: Curvature, optima: list[float]
) -> tuple[Message, ...]:
    warnings = []
    if on_bound.any():
        text = "On a bound, and held there for the standard errors: {names}."
        warnings.append(warning("on_bound", text, names=listed(names[on_bound], _MOST_NAMES)))
    if count := curvature.flat_directions:
        text = (
            "The data do not determine {names}: the objective is flat in {count} direction(s), "
            "which the standard errors leave out."
        )
        flat = listed(names[curvature.flat], _MOST_NAMES)
        warnings.append(warning("flat_directions", text, names=flat, count=count))
    if len(optima) > 1:
        text = (
            "The searches found {count} optima, with objectives {objectives}. Results are for the "
            "lowest, and a lower one may exist."
        )
        objectives = listed((f"{value:.3f}" for value in optima), _MOST_NAMES)
        warnings.append(warning("several_optima", text, count=len(optima), objectives=objectives))
    return tuple(warnings)
