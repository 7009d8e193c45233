"""A self-test: simulate data from the estimate, refit, and measure bias and coverage."""

from typing import Any

import numpy as np
import pandas as pd
import scipy

from ddecrab.advice.key_results import KEY_RESULTS
from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import (
    Subject,
    left_out,
    outputs_at,
    problem_of,
    tracked,
    tracked_summary,
)
from ddecrab.inference.fit import Fit
from ddecrab.models import relatives
from ddecrab.phrases import counted, listed
from ddecrab.runtime.jobs import Failure, Runner

MOST_BIAS = 0.1
LEVEL = 0.01
LEAST_REPLICATES = 10
_FIELDS = ["truth", "estimate", "sd", "q025", "q975"]


def _replicate(subject: Subject, number: int, seed: int) -> dict[str, Any]:
    model, space, rng = subject.model, subject.space, np.random.default_rng([seed, number])
    params = model.with_new_effects(space.unflatten(subject.point), rng)
    truth = tracked(model, outputs_at(model, space.flatten(params)))
    simulated = relatives.resimulated(model, params, rng)
    estimate = subject.refitted(simulated, (seed, number))
    return tracked_summary(simulated, estimate) | {"truth": np.concatenate(list(truth.values()))}


def recovery_table(replicates: pd.DataFrame) -> pd.DataFrame:
    """Return each quantity's median relative error and coverage, with a verdict on each."""
    rows = []
    for name, own in replicates.dropna(subset=_FIELDS).groupby("quantity", sort=False):
        error, count = own["estimate"] - own["truth"], len(own)
        if not (own["sd"] > 0).any() and not error.any():
            continue  # it is fixed
        bias = (error / own["truth"].abs()).median()
        covered = int(own["truth"].between(own["q025"], own["q975"]).sum())
        rarer_sign = min((error > 0).sum(), (error < 0).sum())
        lopsided = 2 * scipy.stats.binom.cdf(rarer_sign, (error != 0).sum(), 0.5) < LEVEL
        biased = bool(abs(bias) > MOST_BIAS and lopsided)
        narrow = bool(scipy.stats.binom.cdf(covered, count, 0.95) < LEVEL)
        rows.append((name, count, bias, covered / count, biased, narrow))
    return pd.DataFrame(
        rows, columns=["quantity", "replicates", "bias", "coverage", "biased", "undercovered"]
    )


def recovery(fit: Fit, runner: Runner, count: int, seed: int = 0) -> Finding:
    """Refit ``count`` data sets whose truth is the estimate, with new random effects if any."""
    numbers = range(1, count + 1)
    tasks = [{"number": number, "seed": seed} for number in numbers]
    outcomes = runner.run("Simulating and refitting", _replicate, Subject.of_fit(fit), tasks)
    replicates = pd.DataFrame(
        [
            (number, not problem_of(result), *row)
            for number, result in zip(numbers, outcomes, strict=True)
            if not isinstance(result, Failure)
            for row in zip(*(result[field] for field in ("names", *_FIELDS)), strict=True)
        ],
        columns=["replicate", "converged", "quantity", *_FIELDS],
    )
    table = recovery_table(replicates[replicates["converged"].astype(bool)])
    key = fit.unit.named(table[table["quantity"].isin(KEY_RESULTS)])
    used = sum(not problem_of(outcome) for outcome in outcomes)
    faults = [
        f"{words} {listed(key['quantity'][key[column]])}."
        for column, words in (("biased", "Biased:"), ("undercovered", "Intervals miss too often:"))
        if key[column].any()
    ]
    verdict = f"{used} of {counted(count, 'refit')} converged"
    if len(key):
        name, bias, coverage = key.iloc[0][["quantity", "bias", "coverage"]]
        verdict += f"; {name} has a median error of {bias:+.1%}, and {coverage:.0%} coverage"
    # Refits that gave a result no value or no interval could not have failed it.
    enough = len(key) > 0 and key["replicates"].max() >= max(LEAST_REPLICATES, 0.8 * count)
    too_few = [] if enough or faults else ["Too few refits gave results to judge by."]
    return Finding(
        kind="recovery",
        title="Self-test",
        passed=False if faults else (True if enough else None),
        verdict=" ".join([f"{verdict}.", *faults, *too_few]),
        threshold=f"for biomass, footprint and advice, no clear median error over {MOST_BIAS:.0%} "
        f"nor coverage clearly under 95% (p < {LEVEL}); four in five refits converged, and at "
        f"least {LEAST_REPLICATES}",
        options={"replicates": count, "seed": seed},
        values={"replicates_converged": used},
        tables={"recovery": table, "replicates": replicates},
        notes=left_out("replicate", numbers, outcomes),
    )
