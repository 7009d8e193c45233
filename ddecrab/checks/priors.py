"""Prior sensitivity: do the priors, penalties or bounds decide a key result?"""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.advice.key_results import KEY_LABELS, key_results
from ddecrab.assessment import main_outputs
from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import (
    Subject,
    left_out,
    outputs_at,
    problem_of,
    tracked,
    tracked_summary,
)
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.inference.optimising.mle import optimise
from ddecrab.messages import note
from ddecrab.review.prior_influence import ALL, MOST_SHARE, MOST_SHIFT_SDS, Influence
from ddecrab.review.priors import bound_sentences, influence_sentences, review
from ddecrab.runtime.jobs import Failure, Runner

_WEIGHTS = (0.5, 1.0, 2.0)
_NUDGE_SDS, _STEP_SDS = 1e-4, 1e-2
_MOST_ERROR = 0.25  # beyond this, noise could hide a failure
_LEAST_DRAWS = 200  # fewer cannot measure that error
_KEY = ["prior", "quantity"]
_SLOPES_NOTE = note(
    "prior_slopes",
    "These are slopes at the priors as they stand, from the draws, each with its Monte Carlo "
    "error. To try other priors, use `ddecrab sweep --refit`.",
)


def _reweighted(subject: Subject, weight: float) -> dict[str, Any]:
    model, settings = subject.model, subject.inference.optimizer
    found = optimise(model, settings, 0, subject.point, prior_weight=weight, progress=False)
    return tracked_summary(model, found)


def _with_refits(
    table: pd.DataFrame, fit: Fit, runner: Runner
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Measure all the priors together by refits, which follow them further than slopes do."""
    tasks = [{"weight": weight} for weight in _WEIGHTS]
    outcomes = runner.run("Reweighting the priors", _reweighted, Subject.of_fit(fit), tasks)
    results = [o for o in outcomes if not isinstance(o, Failure) and not problem_of(o)]
    if len(results) < len(_WEIGHTS):
        return table, left_out("the weight", _WEIGHTS, outcomes)
    half, own, double = results
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.array([own["estimate"] - half["estimate"], double["estimate"] - own["estimate"]])
        larger = np.where(np.abs(moves[0]) > np.abs(moves[1]), *moves)
        together = pd.DataFrame(
            {
                "prior": ALL,
                "quantity": own["names"],
                "shift_sd": larger / own["sd"],
                "error_sd": 0.0,
                "prior_share": np.log2(half["sd"] / double["sd"]).clip(0, 1),
                "share_error": 0.0,
                "halved": half["estimate"],
                "estimate": own["estimate"],
                "doubled": double["estimate"],
            }
        )[own["sd"] > 0]
    singly = table[table["prior"] != ALL]
    return _raised(pd.concat([together, singly], ignore_index=True), table), ()


def _raised(table: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Give each row the larger of two measures of its share."""
    shares = table[_KEY].merge(other, how="left")["prior_share"].to_numpy(float)
    return table.assign(prior_share=np.fmax(table["prior_share"].to_numpy(float), shares))


def _curvatures(fit: Fit) -> pd.DataFrame:
    """Return each penalty's share: its curvature along the line on which a key result moves."""
    model, point = fit.model, fit.estimate.point
    covariance = np.nan_to_num(np.asarray(fit.estimate.covariance))
    nudges = _NUDGE_SDS * np.sqrt(np.maximum(np.diag(covariance), 0))
    nudged = key_results(model, outputs_at(model, point + np.vstack([0 * point, np.diag(nudges)])))
    rows = []
    for quantity, values in nudged.items():
        gradient = (values[1:] - values[0]) / np.where(nudges > 0, nudges, np.inf)
        if (variance := gradient @ covariance @ gradient) > 0:
            step = _STEP_SDS * covariance @ gradient / np.sqrt(variance)
            terms = outputs_at(model, point + np.outer([-1, 0, 1], step))["components"]
            rows += [
                (name, quantity, np.clip(np.diff(terms[name], 2)[0] / _STEP_SDS**2, 0, 1))
                for name in model.prior_terms & set(terms)
            ]
    return pd.DataFrame(rows, columns=[*_KEY, "prior_share"])


def prior_sensitivity(fit: Fit, runner: Runner) -> Finding:
    """Measure the priors' share of each result's precision, and their pull on its value."""
    derived = Draws.whole(fit.model, fit.estimate).spreads(main_outputs)
    influences, pressed = review(fit.model, fit.estimate, derived, tracked)
    table = pd.DataFrame(influences, columns=list(Influence._fields))
    unfinished: tuple[str, ...] = ()
    if fit.estimate.draws is None:
        table, unfinished = _with_refits(_raised(table, _curvatures(fit)), fit, runner)
        influences = [Influence(*row) for row in table[list(Influence._fields)].to_numpy()]
    key = [one for one in influences if one.prior == ALL and one.quantity in KEY_LABELS]
    faults: list[str] = [*bound_sentences([one for one in pressed if one.decides], "note")]
    faults += influence_sentences(influences)
    passed, verdict = (
        (False, " ".join(faults)) if faults else _unfaulted(fit, key, bool(unfinished))
    )
    notes = [*unfinished, *bound_sentences([one for one in pressed if not one.decides], "note")]
    if fit.estimate.draws is not None:
        notes.append(_SLOPES_NOTE)
    return Finding(
        kind="priors",
        title="Prior sensitivity",
        passed=passed,
        verdict=verdict,
        threshold=f"for biomass, footprint and advice, the priors give under {MOST_SHARE:.0%} of "
        f"the precision, twice their weight moves it by under {MOST_SHIFT_SDS} sd, and no bound "
        "decides",
        values={
            "largest_shift_sd": max((float(one.shift_sd) for one in key), key=abs, default=np.nan),
            "largest_prior_share": max((float(one.prior_share) for one in key), default=np.nan),
        },
        tables={"sensitivity": table},
        notes=tuple(notes),
    )


def _unfaulted(fit: Fit, key: list[Influence], unfinished: bool) -> tuple[bool | None, str]:
    if unfinished or not key:
        return None, "The refits did not converge." if unfinished else "No key result varies."
    decided = max(key, key=lambda one: one.prior_share)
    moved = max(key, key=lambda one: abs(one.shift_sd))
    verdict = (
        f"The priors' largest share of the precision is {decided.prior_share:.0%}, for "
        f"{KEY_LABELS[decided.quantity]}. Twice their weight moves {KEY_LABELS[moved.quantity]} "
        f"most, by {moved.shift_sd:+.2f} sd."
    )
    is_over = decided.prior_share >= MOST_SHARE or abs(moved.shift_sd) >= MOST_SHIFT_SDS
    is_noisy = any(max(one.error_sd, one.share_error) > _MOST_ERROR for one in key)
    draws = fit.estimate.draws
    if is_over or is_noisy or (draws is not None and draws[..., 0].size < _LEAST_DRAWS):
        return None, f"{verdict} The draws are too few to tell: raise sampler.draws."
    return True, verdict
