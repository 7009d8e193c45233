"""Prior sensitivity: raise the priors to a power, and see how far the results move."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri

from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import (
    KEY_RESULTS,
    Subject,
    left_out,
    outputs_at,
    problem_of,
    tracked,
    tracked_summary,
)
from ddecrab.inference.fit import Fit
from ddecrab.inference.mle import optimise
from ddecrab.jobs import Failure, Runner

MOST_SHIFT_SDS = 0.5
_WEIGHTS = (0.5, 1.0, 2.0)
_BATCHES = 20
_ALL = "all"
_COLUMNS = ["prior", "quantity", "shift_sd", "error_sd", "prior_share"]


def power_scaled(draws: np.ndarray, log_prior: np.ndarray) -> tuple[float, float, float]:
    """Return the shift in sd per doubling of the prior's power, its error, and the prior's share.

    Importance weights p^(α-1) give d E[f] / d ln α = Cov(f, ln p) at α = 1. Taking that limit
    spares us weights with no variance. The share of precision is -d ln Var[f] / d ln α. Here f is
    the draws' normal score, so that heavy tails do no harm.
    """
    f = ndtri((scipy.stats.rankdata(draws) - 0.5) / len(draws))
    f, centred = (f - f.mean()) / f.std(), log_prior - log_prior.mean()
    shifts = np.log(2) * f * centred
    batch_means = [batch.mean() for batch in np.array_split(shifts, _BATCHES)]
    error = np.std(batch_means, ddof=1) / np.sqrt(_BATCHES)
    return float(shifts.mean()), float(error), float(-np.mean(f**2 * centred))


def _from_draws(fit: Fit, draws: np.ndarray) -> tuple[pd.DataFrame, tuple[str, ...]]:
    model = fit.model
    outputs = outputs_at(model, draws.reshape(-1, draws.shape[-1]))
    log_priors = {
        name.removeprefix("prior_"): -values
        for name, values in outputs["components"].items()
        if name.startswith("prior_") or name in model.prior_terms
    }
    rows = [
        (prior, name, *power_scaled(values, log_prior + 0 * values))
        for prior, log_prior in ({_ALL: sum(log_priors.values())} | log_priors).items()
        for name, values in tracked(model, outputs).items()
        if np.isfinite(values).all() and np.ptp(values) > 0
    ]
    note = (
        "Shifts are slopes at the priors as they stand, from the draws, each with its Monte Carlo "
        "error. A flat prior has no slope, so its bounds go untested. To try other priors, use "
        "`ddecrab sweep --refit`."
    )
    return pd.DataFrame(rows, columns=_COLUMNS), (note,)


def _reweighted(subject: Subject, weight: float) -> dict[str, Any]:
    model, settings = subject.model, subject.inference.optimizer
    found = optimise(model, settings, 0, subject.point, prior_weight=weight, progress=False)
    return {"problem": " ".join(found.problems), **tracked_summary(model, found)}


def _from_refits(fit: Fit, runner: Runner) -> tuple[pd.DataFrame, tuple[str, ...]]:
    tasks = [{"weight": weight} for weight in _WEIGHTS]
    outcomes = runner.run("Reweighting the priors", _reweighted, Subject.of_fit(fit), tasks)
    notes = left_out("the weight", _WEIGHTS, outcomes)
    results = [o for o in outcomes if not isinstance(o, Failure) and not problem_of(o)]
    if len(results) < len(_WEIGHTS):
        return pd.DataFrame(columns=_COLUMNS), notes
    half, own, double = results
    with np.errstate(divide="ignore", invalid="ignore"):
        moves = np.array([own["estimate"] - half["estimate"], double["estimate"] - own["estimate"]])
        larger = np.where(np.abs(moves[0]) > np.abs(moves[1]), *moves)
        table = pd.DataFrame(
            {
                "prior": _ALL,
                "quantity": own["names"],
                "shift_sd": larger / own["sd"],
                "prior_share": np.log2(half["sd"] / double["sd"]),
                "halved": half["estimate"],
                "estimate": own["estimate"],
                "doubled": double["estimate"],
            }
        )
    return table[own["sd"] > 0].reset_index(drop=True), notes


def prior_sensitivity(fit: Fit, runner: Runner) -> Finding:
    """Halve and double the weight of priors and penalties: by refits, or from the draws."""
    draws = fit.estimate.draws
    table, notes = _from_refits(fit, runner) if draws is None else _from_draws(fit, draws)
    key = table[table["quantity"].isin(KEY_RESULTS)]
    key = key.iloc[np.argsort(-key["shift_sd"].abs().to_numpy(float))]
    together, singly = key[key["prior"] == _ALL], key[key["prior"] != _ALL]
    passed, verdict, largest = None, "The refits did not converge, or no result varies.", np.nan
    if len(together):
        name, largest = together.iloc[0][["quantity", "shift_sd"]]
        passed = bool(abs(largest) < MOST_SHIFT_SDS)
        verdict = f"Twice the weight on all priors moves {name} most, by {largest:+.2f} sd"
        if draws is not None:
            verdict += f" (± {together['error_sd'].iloc[0]:.2f})"
        if len(singly):
            prior, name, shift = singly.iloc[0][["prior", "quantity", "shift_sd"]]
            verdict += f"; of single priors, {prior} matters most, to {name} ({shift:+.2f} sd)"
        verdict += "."
    return Finding(
        kind="priors",
        title="Prior sensitivity",
        passed=passed,
        verdict=verdict,
        threshold=f"biomass, footprint and advice move by under {MOST_SHIFT_SDS} sd",
        values={"largest_shift_sd": float(largest)},
        tables={"sensitivity": table},
        notes=notes,
    )
