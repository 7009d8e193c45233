"""Searches from scattered starts: are there other optima, and what would each advise?"""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import Subject, key_results, left_out, outputs_of, problem_of
from ddecrab.errors import InputError
from ddecrab.inference.fit import Fit
from ddecrab.inference.optimising.mle import SAME_OPTIMUM, jittered, optimise
from ddecrab.inference.optimising.objective import Objective
from ddecrab.inference.sampling.posterior import Posterior, climb, normal_factor
from ddecrab.phrases import counted
from ddecrab.results.names import WeightUnit
from ddecrab.runtime.jobs import Failure, Runner

RIVAL = 2.0  # an optimum this close in objective fits about as well
MOST_RIVAL_DIFFERENCE = 0.1
_SAME_MODE = 0.1  # a climb stops sooner than the optimiser does
_CLIMBS = 4
_LEAST_SEARCHES = 2  # one about the estimate, and one about the model's own start
_STARTS = ("the estimate", "the model's own start")


def _start(subject: Subject, search: int, seed: int) -> np.ndarray:
    """Return a jittered vector, with less jitter for as long as the model blows up there."""
    model, space, rng = subject.model, subject.space, np.random.default_rng([seed, search])
    if not search:
        return subject.point
    centre = space.flatten(model.starts(rng)[0]) if search % 2 else subject.point
    if subject.method == "mle":
        density: Any = Objective(model, space)
    else:
        posterior = Posterior.of(model, space)
        density = lambda vector: posterior(space.box.unconstrain(vector))  # noqa: E731
    for size in subject.inference.optimizer.jitter * 0.9 ** np.arange(50):
        if np.isfinite(density(start := jittered(model, centre, size, rng))[0]):
            return start
    raise InputError("The model blows up at every start that was tried.")


def _mode(subject: Subject, start: np.ndarray) -> tuple[np.ndarray, float, str]:
    """Climb the density that the sampler sees."""
    posterior, searched = Posterior.of(subject.model, subject.space), subject.space.searched
    x = subject.space.box.unconstrain(np.where(searched, start, subject.point))
    for _ in range(_CLIMBS):
        x, height = climb(posterior, x, searched)
        # Newton's estimate of how much further the potential could fall.
        remaining = np.sum((normal_factor(posterior, x).T @ (searched * posterior(x)[1])) ** 2) / 2
        if settled := np.isfinite(height) and remaining < _SAME_MODE / 10:
            break
    vector = posterior.parameters(x[None, None])[0][0, 0]
    return vector, height, "" if settled else "The climb did not settle."


def _search(subject: Subject, search: int, seed: int) -> dict[str, Any]:
    model, start = subject.model, _start(subject, search, seed)
    if subject.method == "mle":
        found = optimise(model, subject.inference.optimizer, seed, start, progress=False)
        point, objective, problem = found.point, found.objective, " ".join(found.problems)
    else:
        point, objective, problem = _mode(subject, start)
    results = key_results(model, outputs_of(model, point))
    return {"problem": problem, "objective": np.float64(objective), **results}


def grouped(objectives: np.ndarray, tolerance: float) -> np.ndarray:
    """Number the optima from 1, best first. Each takes the searches within ``tolerance`` of it."""
    numbers, number, lowest = np.zeros(len(objectives), int), 0, -np.inf
    for search in np.argsort(objectives):
        if objectives[search] > lowest + tolerance:
            number, lowest = number + 1, objectives[search]
        numbers[search] = number
    return numbers


def jitter(fit: Fit, runner: Runner, count: int, seed: int = 0) -> Finding:
    """Search ``count`` times, about the estimate and the model's own start by turns.

    Search 0 starts from the estimate itself, and so marks the fit's own optimum or mode.
    """
    numbers = range(count + 1)
    tasks = [{"search": number, "seed": seed} for number in numbers]
    outcomes = runner.run("Jittering", _search, Subject.of_fit(fit), tasks)
    rows = []
    for number, outcome in enumerate(outcomes):
        start = f"{_STARTS[number % 2]}, jittered" if number else _STARTS[0]
        found = {"objective": np.nan} if isinstance(outcome, Failure) else outcome
        row = {"search": number, "start": start, "converged": not problem_of(outcome)}
        rows.append(row | {name: float(x) for name, x in found.items() if name != "problem"})
    searches = pd.DataFrame(rows)
    tolerance = SAME_OPTIMUM if fit.method == "mle" else _SAME_MODE
    kept = searches["converged"] | ((searches["search"] == 0) & searches["objective"].notna())
    searches["optimum"] = 0
    searches.loc[kept, "optimum"] = grouped(searches["objective"][kept].to_numpy(), tolerance)

    jitters, own = searches[searches["search"] > 0], searches["optimum"].iloc[0]
    best = searches[kept].sort_values("objective").drop_duplicates("optimum")
    optima = best.drop(columns=["search", "start", "converged", "optimum"])
    optima.insert(0, "optimum", best["optimum"])
    optima.insert(1, "is_the_fit", best["optimum"] == own)
    optima.insert(2, "searches", [int(np.sum(jitters["optimum"] == n)) for n in best["optimum"]])
    optima.insert(4, "above_best", best["objective"] - best["objective"].min())
    passed, verdict = _judged(optima, count, "optimum" if fit.method == "mle" else "mode", fit.unit)
    # An unfinished search that is already lower than the fit still refutes it.
    lower = ~jitters["converged"] & (jitters["objective"] < best["objective"].min() - tolerance)
    if lower.any():
        passed, verdict = False, f"{verdict} A search that did not converge went lower still."
    return Finding(
        kind="jitter",
        title="Jitter",
        passed=passed,
        verdict=verdict,
        threshold=f"no optimum below the fit's, and none within {RIVAL:g} of it whose results "
        f"differ by over {MOST_RIVAL_DIFFERENCE:.0%}, with half of the searches converged, and "
        f"at least {_LEAST_SEARCHES}",
        options={"searches": count, "seed": seed},
        values={"optima": len(optima), "searches_converged": int(jitters["converged"].sum())},
        tables={"optima": optima.reset_index(drop=True), "searches": searches},
        notes=left_out("search", numbers[1:], outcomes[1:]),
    )


def _judged(
    optima: pd.DataFrame, count: int, noun: str, unit: WeightUnit
) -> tuple[bool | None, str]:
    settled = int(optima["searches"].sum())
    if not settled or not optima["is_the_fit"].any():
        return None, f"{settled} of {counted(count, 'search', 'searches')} converged: too few."
    own = optima[optima["is_the_fit"]].iloc[0]
    name = next(n for n in ("ofl_kt", "msy_kt", "biomass_kt") if np.isfinite(own.get(n, np.nan)))
    text = f"{own['searches']} of {counted(count, 'search', 'searches')} reached the fit's {noun}"
    text += f", and {count - settled} did not converge" * (settled < count)
    # Searches that get nowhere may be the very ones that were heading elsewhere.
    enough = True if 2 * settled >= count and settled >= _LEAST_SEARCHES else None
    text += ", which is too few to judge by" if settled < _LEAST_SEARCHES else ""
    if len(optima) == 1:
        return enough, f"{text}; none found another."
    text += (
        f". Over the {len(optima)} found, {unit.named(name)} runs from "
        f"{optima[name].min():.3g} to {optima[name].max():.3g}."
    )
    if own["optimum"] > 1:
        return False, f"{text} The best is {own['above_best']:.3g} below the fit's: refit."
    rivals = optima[optima["above_best"] <= RIVAL]
    compared = list({name, "biomass_kt"})
    gaps = (rivals[compared] - own[compared].astype(float)).abs()
    if (gaps > MOST_RIVAL_DIFFERENCE * own[compared].astype(float).abs()).any(axis=None):
        return False, f"{text} One fits about as well as the fit's, and gives other results."
    # If no search came back to the fit's optimum, none may have come near a lower one either.
    return enough if own["searches"] else None, f"{text} The fit's is the best."
