"""Profiles: hold one parameter at each of some values, refit the rest, and split the objective."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ddecrab.advice.key_results import KEY_RESULTS
from ddecrab.checks.finding import Finding
from ddecrab.checks.ranges import parse_range
from ddecrab.checks.refits import Subject, key_results, left_out, outputs_of, problem_of
from ddecrab.errors import InputError, suggestion
from ddecrab.inference.elements import elements_named, named_space, space_as_asked
from ddecrab.inference.fit import Fit
from ddecrab.inference.optimising.mle import SAME_OPTIMUM, optimise
from ddecrab.messages import note
from ddecrab.models.parameters.space import Space
from ddecrab.models.protocols import Solved
from ddecrab.models.relatives import changed
from ddecrab.phrases import listed
from ddecrab.runtime.jobs import Failure, Runner

RISE = 1.92  # half the 95% point of χ² with one degree of freedom
_POINTS = 11
_MOST_POINTS = 200
_REACH_SDS = 3.0


def plan_profile(fit: Fit, text: str) -> tuple[str, int, np.ndarray]:
    """Read ``NAME``, ``NAME=LOW:HIGH[:COUNT]`` or ``NAME=A,B,C`` as a name, a place and values."""
    name, _, given = text.partition("=")
    space, at = space_as_asked(fit.model, name.strip()), _element(fit, name.strip())
    low, high, estimate = space.lower[at], space.upper[at], fit.estimate.point[at]
    if not given:
        return space.names[at], at, _default_values(fit, at, low, high)
    span = parse_range(name, given)
    values = np.unique(span.values(_POINTS)) * (estimate if span.relative else 1.0)
    if not 2 <= len(values) <= _MOST_POINTS or values.min() < low or values.max() > high:
        raise InputError(
            f"Give from 2 to {_MOST_POINTS} values of {name}, between its bounds {low:g} and "
            f"{high:g}."
        )
    return space.names[at], at, np.sort(values)


def _element(fit: Fit, name: str) -> int:
    model = fit.model
    space, meant = named_space(model), elements_named(model, name)
    is_marginal = fit.method == "mle" or not isinstance(model, Solved)
    names, is_estimated = np.array(space.names), space.free & ~(space.random & is_marginal)
    estimated, elements = names[is_estimated].tolist(), meant[is_estimated[meant]]
    if len(set(names[elements])) == 1:
        return int(elements[0])
    if len(elements):
        raise InputError(
            f"{name} has {len(elements)} elements. Name one: {listed(names[elements])}."
        )
    if len(meant):
        raise InputError(f"{name} is fixed, or is a random effect, and has no profile.")
    if f"log_{name}" in estimated:
        raise InputError(f"The model estimates the logarithm of {name}. Profile log_{name}.")
    one_each = {n.partition("[")[0]: n for n in reversed(estimated)}
    kin = [n for n in estimated if n.partition("[")[0] == name.partition("[")[0]]
    known = kin or sorted(one_each.values())
    raise InputError(f"Unknown parameter '{name}'. {suggestion(name, known)}")


def _default_values(fit: Fit, at: int, low: float, high: float) -> np.ndarray:
    estimate = fit.estimate
    if estimate.draws is not None:
        inner = np.quantile(estimate.draws[..., at], ndtr(np.linspace(-2.5, 2.5, _POINTS - 2)))
        # A profile peaks at the mode, and so may not have risen by the posterior's own tails.
        below = inner[0] ** 2 / inner[2] if low == 0 else 2 * inner[0] - inner[2]
        return np.unique(np.clip([below, *inner, 2 * inner[-1] - inner[-3]], low, high))
    centre, sd = estimate.point[at], np.sqrt(_covariance(fit)[at, at])
    reach = _REACH_SDS * sd if sd > 0 else 0.25 * min(max(abs(centre), 0.1), high - low)
    least = centre / 10 if low == 0 else low  # a zero rate or size usually has no likelihood
    return np.linspace(max(centre - reach, least), min(centre + reach, high), _POINTS)


def _covariance(fit: Fit) -> np.ndarray:
    estimate = fit.estimate
    if estimate.draws is None:
        return np.nan_to_num(np.asarray(estimate.covariance))
    return np.atleast_2d(np.cov(estimate.draws.reshape(-1, len(estimate.point)).T))


def _held(subject: Subject, at: int, value: float | None, slope: np.ndarray) -> dict[str, Any]:
    """Refit with element ``at`` held, or free. The others start along their regression on it."""
    model, held = subject.model, []
    if subject.method != "mle" and isinstance(model, Solved):  # the joint mode, at fitted sds
        joint = {name: replace(own, random=False) for name, own in model.parameters.items()}
        model = changed(model, parameters=joint)
    if subject.method != "mle" or not subject.space.random.any():
        held = np.flatnonzero(~subject.space.searched).tolist()
    fixed = {i: subject.point[i] for i in held if i != at} | ({} if value is None else {at: value})
    shift = 0.0 if value is None else value - subject.point[at]
    found = []
    for start in (subject.point + slope * shift, subject.point, None):
        found.append(optimise(model, subject.inference.optimizer, 0, start, fixed, progress=False))
        if found[-1].converged:
            break
    best = min(
        found, key=lambda e: (not e.converged, np.inf if e.objective is None else e.objective)
    )
    if best.objective is None:
        raise InputError(best.problems[0])
    outputs = outputs_of(model, best.point)
    components = dict(outputs["components"])
    log_slope = _log_slope(subject.space, at, best.point[at]) if best.is_quick else 0.0
    objective = best.objective + (log_slope if value is None else 0.0)
    if Space.of(model.parameters).random.any():
        components["laplace_correction"] = objective - sum(components.values())
    return {
        "problem": " ".join(best.problems),
        "value": best.point[at],
        "objective": objective,
        "sought": objective - log_slope,  # what the fit itself minimised
        "components": list(components),
        "parts": list(components.values()),
        **key_results(model, outputs),
    }


def _log_slope(space: Space, at: int, value: float) -> float:
    """A quick fit is a mode in logarithms and logits. What that change adds to the density falls
    without end at a bound, and would rule it out whatever the data say. So a profile omits it."""
    gaps = np.array([value - space.lower[at], space.upper[at] - value])
    gaps = gaps[np.isfinite(gaps)]
    with np.errstate(divide="ignore"):
        return float(np.log(gaps).sum() - (np.log(gaps.sum()) if len(gaps) == 2 else 0))


def profile(fit: Fit, runner: Runner, name: str, at: int, values: np.ndarray) -> Finding:
    """Profile the objective, priors and penalties included, over one element."""
    subject, covariance = Subject.of_fit(fit), _covariance(fit)
    slope = covariance[at] / (covariance[at, at] or np.inf)
    tasks = [{"at": at, "value": value, "slope": slope} for value in (None, *values.tolist())]
    outcomes = runner.run(f"Profiling {name}", _held, subject, tasks)
    done = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
    results = [name for name in KEY_RESULTS if any(name in result for result in done)]
    columns = ["objective", *results, "sought"]
    rows = [(float(r["value"]), not problem_of(r), *(float(r[x]) for x in columns)) for r in done]
    total = pd.DataFrame(rows, columns=["value", "converged", *columns])
    total = total.sort_values("value", kind="stable")
    parts = pd.DataFrame(dict(zip(r["components"], r["parts"], strict=True)) for r in done)

    good = total[total["converged"].astype(bool)]
    total.insert(3, "change", total["objective"] - good["objective"].min())
    if len(good):
        parts -= parts.loc[good["objective"].idxmin()]
    changes = parts.loc[good.index]
    components = changes.assign(value=good["value"]).melt(
        "value", var_name="component", value_name="change"
    )
    bounds = (subject.space.lower[at], subject.space.upper[at])
    first = outcomes[0]
    free = np.nan if isinstance(first, Failure) or problem_of(first) else float(first["sought"])
    passed, verdict, interval = _judged(name, good, free, bounds)
    # An unfinished refit that is already lower than the fit still refutes it.
    if free - total.pop("sought").min() > SAME_OPTIMUM and passed is not False:
        passed, verdict = False, f"{verdict} A refit that did not converge went lower still."
    notes = left_out(f"{name} =", ["free", *(f"{v:.4g}" for v in values)], outcomes)
    if pulling := listed(changes.columns[changes.min() < -RISE]):
        text = "These components would gain over {rise} at another value: {components}."
        notes += (note("components_conflict", text, rise=RISE, components=pulling),)
    return Finding(
        kind="profile",
        title=f"Profile of {name}",
        passed=passed,
        verdict=verdict,
        threshold=f"least at the estimate, and higher by {RISE} on both sides, or on one with a "
        "bound on the other",
        options={"parameter": name, "values": values.tolist()},
        values=dict(zip(("lower", "upper"), interval, strict=True)),
        tables={"profile": total.reset_index(drop=True), "components": components},
        notes=notes,
    )


def crossing(values: np.ndarray, rises: np.ndarray) -> float:
    """Return where a profile, given outwards from its least point, first rises by ``RISE``."""
    beyond = np.flatnonzero(rises >= RISE)
    if not len(beyond):
        return np.nan
    pair = slice(beyond[0] - 1, beyond[0] + 1)
    # The root of the rise is linear in the value where the profile is a parabola.
    return float(np.interp(np.sqrt(RISE), np.sqrt(rises[pair]), values[pair]))


def _judged(
    name: str, good: pd.DataFrame, free: float, bounds: tuple[float, float]
) -> tuple[bool | None, str, list[float]]:
    if len(good) < 3:
        return None, "Too few refits converged to draw a profile.", [np.nan, np.nan]
    values, objective = good["value"].to_numpy(), good["objective"].to_numpy()
    least, rises = int(objective.argmin()), objective - objective.min()
    ends = [crossing(values[side], rises[side]) for side in (np.s_[least::-1], np.s_[least:])]
    interval = [
        bound if np.isnan(end) and np.isclose(last, bound) else end
        for end, last, bound in zip(ends, values[[0, -1]], bounds, strict=True)
    ]
    if (gain := free - good["sought"].min()) > SAME_OPTIMUM:
        lowest = values[good["sought"].argmin()]
        verdict = f"At {name} = {lowest:.4g} the objective is {gain:.3g} lower."
        return False, verdict, interval
    low, high = (
        f"beyond {last:.4g}" if np.isnan(end) else f"{end:.4g}" + " (its bound)" * (end in bounds)
        for end, last in zip(interval, values[[0, -1]], strict=True)
    )
    verdict = f"{name} is best at {values[least]:.4g}, with a 95% interval from {low} to {high}."
    if tuple(interval) == bounds:
        return False, f"{verdict} Nothing but its bounds limits it.", interval
    if np.isnan(free):
        return None, f"{verdict} The refit with {name} free did not converge.", interval
    if np.isnan(interval).any():
        return None, f"{verdict} Give a wider range, as in {name}=LOW:HIGH.", interval
    return True, verdict, interval
