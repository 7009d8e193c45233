"""From what the user asks to vary, to factors with ranges."""

from dataclasses import replace

import numpy as np

from ddecrab.checks.ranges import Pairs, Range, pairs_of, parse_range
from ddecrab.errors import InputError, suggestion
from ddecrab.inference.draws import Draws
from ddecrab.inference.elements import elements_named, named_space, space_as_asked
from ddecrab.inference.estimate import Estimate
from ddecrab.messages import note
from ddecrab.models.base import Model
from ddecrab.models.parameters.space import Space
from ddecrab.models.parameters.statements import StatementError, beyond_bounds
from ddecrab.stocks.formats.spreadsheet.headers import key_of
from ddecrab.sweeps.designs import Factor

# Each is 1 for the history as it was.
SCENARIOS = {
    "landings": Range(0.5, 1.5),
    "habitat": Range(0.8, 1.2),
    "habitat_trend": Range(0.8, 1.2),
}
_SPREAD = 0.2  # of a parameter's value, where no fit gives it an interval
_LONGEST_BY_DEFAULT = 8


def factors_of(model: Model, estimate: Estimate, vary: Pairs) -> list[Factor]:
    """Return the factors asked for: by default each short, estimated parameter, and scenarios."""
    space, factors = named_space(model), []
    intervals = np.quantile(Draws.whole(model, estimate).vectors, [0.025, 0.975], axis=0)
    scenarios = [name for name in SCENARIOS if name == "landings" or model.about.has_habitat]
    free_elements = space.unflatten(space.free)
    pairs = pairs_of(vary) or [
        (name, None)
        for name in (*model.parameters, *scenarios[:2])
        if name in scenarios or 0 < free_elements[name].sum() <= _LONGEST_BY_DEFAULT
    ]
    for name, given in pairs:
        span = None if given is None else parse_range(name, given)
        at = elements_named(model, name)
        if name in SCENARIOS:
            factors.append(_scenario(name, span or SCENARIOS[name], name in scenarios))
        elif not len(at) and key_of(name) in model.about.covariates:
            if span is None:
                raise InputError(f"Give the shifts of {name}, as in {name}=0:2, or 0.5x:2x.")
            factors.append(Factor(key_of(name), span, 1.0 * span.relative))
        elif not len(at):
            known = [*model.parameters, *scenarios, *model.about.covariates]
            known = space.names if "[" in name else known
            raise InputError(f"Unknown parameter or scenario '{name}'. {suggestion(name, known)}")
        elif span is None:
            free = at[space.free[at]] if space.free[at].any() else at
            asked = space_as_asked(model, name)
            factors += [_default(asked, estimate.point, intervals, int(one)) for one in free]
        else:
            factors.append(_parameter(name, span, at, model, estimate.point))
    claimed = [part for factor in factors for part in factor.elements or [factor.name]]
    if twice := [part for part in claimed if claimed.count(part) > 1]:
        part = twice[0]
        raise InputError(f"{part if isinstance(part, str) else space.names[part]} is varied twice.")
    return [replace(one, notes=(*one.notes, *model.about.notes_on([one.name]))) for one in factors]


def _scenario(name: str, span: Range, available: bool) -> Factor:
    if not available:
        raise InputError(f"This model, as it is set, does not use habitat. Do not vary {name}.")
    if span.low < 0 or (span.low == 0 and name != "landings"):
        least = "at least" if name == "landings" else "above"
        raise InputError(f"{name} multiplies the history, and must be {least} zero.")
    return Factor(name, span, 1.0)


def _parameter(name: str, span: Range, at: np.ndarray, model: Model, point: np.ndarray) -> Factor:
    space, owner = Space.of(model.parameters), name.partition("[")[0]
    ends = np.outer([span.low, span.high], point if span.relative else np.ones(len(point)))
    is_varied = np.isin(np.arange(len(point)), at)
    own_ends, own_varied = (np.asarray(space.unflatten(x)[owner]) for x in (ends, is_varied))
    try:
        caveat = beyond_bounds(name, model.parameters[owner], own_ends, own_varied)
    except StatementError as error:
        raise InputError(f"{error} Narrow its range.") from None
    base = 1.0 if span.relative else (point[at[0]] if np.ptp(point[at]) == 0 else np.nan)
    notes = (note("beyond_bounds", "{said}", said=caveat),) if caveat else ()
    return Factor(name, span, float(base), tuple(at.tolist()), notes)


def _default(space: Space, point: np.ndarray, intervals: np.ndarray, at: int) -> Factor:
    """Take the element's 95% interval if it has one, within its bounds."""
    value, sides, ends = point[at], np.array([-1.0, 1.0]), intervals[:, at]
    if not ends[0] < ends[1]:
        ends = value + sides * _SPREAD * (abs(value) or 1.0)
    if space.lower[at] < space.upper[at]:
        ends = np.clip(ends, space.lower[at], space.upper[at])
    return Factor(space.names[at], Range(float(ends[0]), float(ends[1])), float(value), (at,))
