"""The optimum of a model that has gained a year of data, from that of the year before.

One year changes the curvature little. Newton's method keeps the old Hessian, and differences only
the rows of the parameters that have just been freed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddecrab.inference.optimising.laplace import Marginal
from ddecrab.inference.optimising.minimise import minimise, newton, units
from ddecrab.inference.optimising.mle import OptimizerSettings, surface_of, with_fixed
from ddecrab.inference.optimising.objective import Objective, Surface
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space

# On the gradient in a logarithm. Where that has an sd of 0.5, it then errs by under 0.1%.
_LOG_TOLERANCE = 0.004
_ROUGH_TOLERANCE, _ROUGH_STEPS = 0.1, 25  # for the new parameters alone
_STEPS = 250  # on the old Hessian, before a search that takes its own


class Start(NamedTuple):
    vector: np.ndarray
    hessian: np.ndarray | None = None  # over the flat vector; NaN for what has not yet been free


def resumed(model: Model, settings: OptimizerSettings, start: Start) -> Start | None:
    """Return the optimum near a related fit's, with no standard errors; None if it is not found."""
    space, tolerance = with_fixed(Space.of(model.parameters), {}), settings.tolerance
    surface = surface_of(Objective(model, space), space, space.admitted(start.vector))
    vector, moving, hessian = surface.vector, surface.moving, None
    own = np.where(space.lognormal, vector * tolerance / _LOG_TOLERANCE, units(vector))
    surface.problem = problem = replace(surface.problem, units=own[moving])
    if isinstance(surface, Marginal):
        point = surface.descend(tolerance, settings.iterations)
    else:
        hessian = (
            np.full((len(vector),) * 2, np.nan) if start.hessian is None else start.hessian.copy()
        )
        is_new, block = moving & np.isnan(np.diag(hessian)), np.ix_(moving, moving)
        if start.hessian is not None and is_new.any():
            vector = _roughly(Surface(surface.objective, space, vector, is_new))
        point, known = problem.at(vector[moving]), np.nan_to_num(hessian[block])
        if not point.finite:
            return None
        known[is_new[moving]] = rows = problem.hessian_rows(point, is_new[moving])
        known[:, is_new[moving]] = rows.T
        hessian[block] = known = (known + known.T) / 2
        point = newton(problem, point, known, 1e-4, tolerance, _STEPS)[0]
        point = minimise(problem, point.x, tolerance, settings.iterations)
    if not point.finite or problem.max_gradient(point) > tolerance:
        return None
    return Start(surface.expanded(point.x, np.zeros((len(point.x),) * 2))[0], hessian)


def _roughly(surface: Surface) -> np.ndarray:
    problem = surface.problem
    point = problem.at(surface.vector[surface.moving])
    if point.finite:
        point = newton(
            problem, point, problem.hessian(point), 1e-2, _ROUGH_TOLERANCE, _ROUGH_STEPS
        )[0]
    return surface.whole(point.x)
