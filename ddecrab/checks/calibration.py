"""Simulation-based calibration: where does a truth drawn from the prior rank in its posterior?"""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri

from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import Subject, job_seed, outputs_at, tracked
from ddecrab.errors import InputError
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.inference.sampling.nuts import sample
from ddecrab.messages import note
from ddecrab.models import relatives
from ddecrab.models.base import Model
from ddecrab.phrases import counted, listed
from ddecrab.runtime.jobs import Failure, Runner

LEVEL = 0.01  # shared among all the tests
LEAST_REPLICATES = 20
MOST_REPLICATES = 1000
MOST_FAILED_SHARE = 0.05  # more could hide every truth that a 95% interval misses
RANKED_DRAWS = 99
_SHORT_CHAINS = {
    "chains": 2,
    "warmup": 250,
    "draws": 300,
    "extensions": 0,
    "retries": 0,
    "target_accept": 0.85,
}
_MOST_SHORT_RHAT, _MOST_PRIOR_RHAT = 1.1, 1.05
_MOST_REASONS = 3


def _prior_draws(subject: Subject, seed: int) -> dict[str, Any]:
    # A prior confined to viable stocks ends at a wall, where no smaller step stops divergences.
    settings = subject.inference.sampler.model_copy(update={"retries": 0, "extensions": 0})
    prior = sample(relatives.unobserved(subject.model), settings, seed, progress=False)
    spaced = Draws.some(subject.model, prior, MOST_REPLICATES).vectors
    shuffled = np.random.default_rng(seed).permutation(spaced)
    return {"vectors": shuffled, **prior.diagnostics}


def _replicate(subject: Subject, number: int, seed: int, truth: np.ndarray) -> dict[str, Any]:
    # Raw coordinates may depend on the data, so the truth is read through the model without any.
    prior, rng = relatives.unobserved(subject.model), np.random.default_rng([seed, number])
    true = tracked(prior, outputs_at(prior, truth))
    model = relatives.resimulated(subject.model, subject.space.unflatten(truth), rng, prior)
    if not np.isfinite(model.observations["value"][prior.observations["value"].notna()]).all():
        raise InputError("The model blows up at this draw from the prior.")

    settings = subject.inference.sampler.model_copy(update=_SHORT_CHAINS)
    estimate = sample(model, settings, job_seed((seed, number)), progress=False)
    drawn = tracked(model, outputs_at(model, Draws.some(model, estimate, RANKED_DRAWS).vectors))
    # A uniform share of the ties, and of the gap, makes the rank continuous and exactly uniform.
    ranks = [
        np.sum(drawn[name] < value) + rng.uniform() * (1 + np.sum(drawn[name] == value))
        if np.isfinite(value).all()
        else np.nan
        for name, value in true.items()
    ]
    return {
        "names": list(true),
        "truth": np.concatenate(list(true.values())),
        "ranks": np.array(ranks) / (RANKED_DRAWS + 1),
        "rhat": estimate.diagnostics["max_rhat"],
    }


def uniformity(ranks: np.ndarray) -> tuple[float, float, float]:
    """Return the mean and root mean square of the ranks' normal scores, and the lesser p.

    They are 0 and 1 for uniform ranks. A mean above 0 shows a posterior that lies too low, and a
    spread above 1 one that is too narrow.
    """
    z = ndtri(np.clip(ranks, 1e-9, 1 - 1e-9))
    squares, count = np.sum(z**2), len(z)
    p_mean = 2 * scipy.stats.norm.sf(abs(z.mean()) * np.sqrt(count))
    p_spread = 2 * min(scipy.stats.chi2.cdf(squares, count), scipy.stats.chi2.sf(squares, count))
    return float(z.mean()), float(np.sqrt(squares / count)), float(min(p_mean, p_spread))


def calibration(fit: Fit, runner: Runner, count: int, seed: int = 0) -> Finding:
    """Draw ``count`` truths from the prior, simulate data from each, and fit it in short chains."""
    subject = Subject.of_fit(fit)
    base = Finding("calibration", "Simulation-based calibration", None, "", "uniform ranks")
    base = replace(base, options={"replicates": count, "seed": seed})
    (prior,) = runner.run("Sampling the prior", _prior_draws, subject, [{"seed": seed}])
    if isinstance(prior, Failure):
        return replace(base, verdict=f"The prior could not be sampled. {prior.reason}")
    tasks = [
        {"number": number, "seed": seed, "truth": truth}
        for number, truth in enumerate(prior["vectors"][:count], 1)
    ]
    outcomes = runner.run("Simulating and refitting", _replicate, subject, tasks)
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    ranks = pd.DataFrame(
        [
            (number, float(result["rhat"]), *row)
            for number, result in enumerate(outcomes, 1)
            if not isinstance(result, Failure)
            for row in zip(result["names"], result["truth"], result["ranks"], strict=True)
        ],
        columns=["replicate", "rhat", "quantity", "truth", "rank"],
    )
    table = pd.DataFrame(
        [
            (name, own.between(0.025, 0.975).mean(), *uniformity(own.to_numpy()))
            for name, own in ranks.dropna(subset="rank").groupby("quantity", sort=False)["rank"]
        ],
        columns=["quantity", "coverage", "mean_score", "score_spread", "p"],
    )

    used, level = len(outcomes) - len(failures), LEVEL / max(2 * len(table), 1)
    unmixed = ranks["replicate"][ranks["rhat"] > _MOST_SHORT_RHAT].nunique()
    reasons = Counter(failure.reason for failure in failures).most_common(_MOST_REASONS)
    text = "{count} failed. {why}"
    notes = [note("failures", text, count=counted(n, "replicate"), why=why) for why, n in reasons]
    if len(tasks) < count:
        text = "The prior gave only {count} truths. Fit again with more sampler.draws."
        notes.append(note("few_truths", text, count=len(tasks)))
    if unmixed:
        text = (
            "In {count} of the short fits R-hat is above {most}. They are counted, since leaving "
            "them out would hide a fault of the sampler."
        )
        notes.append(note("unmixed_replicates", text, count=unmixed, most=_MOST_SHORT_RHAT))
    if prior["max_rhat"] > _MOST_PRIOR_RHAT or prior["min_ess"] < count:
        text = (
            "The truths may not follow the prior: its chains have an R-hat of {rhat:.2f} and an "
            "effective size of {ess:.0f}. Fit again with more sampler.draws."
        )
        notes.append(note("unmixed_prior", text, rhat=prior["max_rhat"], ess=prior["min_ess"]))
    failing = table.sort_values("p")["quantity"][table["p"] < level]
    state = (
        f"are not uniform for {listed(map(fit.unit.named, failing))}"
        if len(failing)
        else "look uniform"
    )
    verdict = (
        f"Over {counted(used, 'fit')}, the ranks of {len(table)} quantities {state}; the least p "
        f"is {table['p'].min():.2g}, and 95% intervals cover {table['coverage'].mean():.0%}."
    )
    verdict = verdict if len(table) else "No replicate could be ranked."
    if failures:
        verdict += f" {len(failures)} of {counted(len(outcomes), 'replicate')} failed."
    enough = (
        len(table) > 0
        and used >= LEAST_REPLICATES
        and len(failures) <= MOST_FAILED_SHARE * len(outcomes)
    )
    if len(table) and not (enough or len(failing)):
        verdict += " Too few were fitted to judge by."
    return replace(
        base,
        passed=False if len(failing) else (True if enough else None),
        verdict=verdict,
        threshold=f"every p at least {level:.2g} ({LEVEL} shared among the tests), over at least "
        f"{LEAST_REPLICATES} fits, with at most {MOST_FAILED_SHARE:.0%} of replicates failed",
        values={
            "least_p": float(table["p"].min()),
            "replicates_fitted": used,
            "replicates_failed": len(failures),
            "replicates_unmixed": unmixed,
        },
        tables={"uniformity": table, "ranks": ranks},
        notes=tuple(notes),
    )


def has_proper_prior(model: Model) -> bool:
    """Tell whether every parameter can be drawn. Errors have none stated, and need none."""
    positive = (
        name for name, own in model.parameters.items() if np.any(np.equal(own.lower, 0) & own.free)
    )
    return model.about.has_prior and all(name in model.priors for name in positive)
