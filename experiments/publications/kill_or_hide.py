"""Kill them or hide them? What the wrong explanation of a falling survey does to the OFL.

The truth is the fit of `example-ebs`, changed in its last years in one of two ways that give the
same expected survey of mature biomass: mature crab die twice as fast, or the survey sees fewer.
Data from each truth are fitted with constant M and q, with yearly M, and with yearly q.
Usage: python experiments/publications/kill_or_hide.py [REPLICATES]
"""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd

import ddecrab
from ddecrab.checks.refits import Subject, key_results, outputs_of
from ddecrab.inference.optimising.mle import optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space
from ddecrab.reporting.figures.style import COLOURS, legend, panels, styled
from ddecrab.runtime.jobs import Failure, Runner

OUT = Path("results/kill-or-hide")
CHANGED_YEARS, M_MULTIPLE = 5, 2.0
YEARLY_M, YEARLY_Q = {"mortality": {"yearly": True}}, {"survey": {"yearly_q": True}}
EXPLANATIONS = {"constant": {}, "yearly M": YEARLY_M, "yearly q": YEARLY_Q}
RESULTS = {"ofl_kt": "OFL", "biomass_kt": "Last mature male biomass"}


def truths(fit: ddecrab.Fit, world: Any) -> dict[str, np.ndarray]:
    """Return flat vectors of ``world``, the model in which both M and q are yearly."""
    space, sexes = Space.of(world.parameters), world.layout.sexes
    fitted = Space.of(fit.model.parameters).unflatten(fit.estimate.point)
    steady = {
        name: np.broadcast_to(fitted.get(name, 0.0), spec.shape)
        for name, spec in world.parameters.items()
    }
    killed, hidden, rows = dict(steady), dict(steady), world.observations
    for sex in sexes:
        years = np.array(world.parameters[f"m_dev_{sex}"].index)
        step = np.log(M_MULTIPLE) * (years > world.last_year - CHANGED_YEARS)
        # The model centres its deviations, so their mean goes into the multiplier.
        killed[f"m_dev_{sex}"] = step - step.mean()
        killed[f"m_multiplier_{sex}"] = steady[f"m_multiplier_{sex}"] * np.exp(step.mean())
    fall = np.divide(
        jax.jit(world.predict)(killed).expected, jax.jit(world.predict)(steady).expected
    )
    for sex in sexes:
        surveyed = rows["series"] == f"Survey: mature {sex} biomass"
        hidden[f"survey_q_{sex}"] = steady[f"survey_q_{sex}"] * fall[surveyed]
        print(f"The last survey of mature {sex}s falls by {1 - fall[surveyed][-1]:.0%}.")
    named = {"no change": steady, "killed": killed, "hidden": hidden}
    return {name: space.flatten(params) for name, params in named.items()}


def refit(models: dict[str, Subject], truth: np.ndarray, explanation: str, seed: int) -> dict:
    world, subject = models["world"], models[explanation]
    drawn = relatives.resimulated(
        world.model, world.space.unflatten(truth), np.random.default_rng(seed)
    )
    model = relatives.changed(subject.model, observed=drawn.observed)
    found = optimise(model, subject.inference.optimizer, seed, progress=False)
    results = key_results(model, outputs_of(model, found.point))
    return {"converged": found.converged, "objective": found.objective, **results}


def simulated(replicates: int) -> pd.DataFrame:
    fit = ddecrab.fit("example-ebs")
    models = {
        name: Subject.of(
            build_model(fit.model_name, fit.model.stock, config=config),
            fit.method,
            fit.inference,
            fit.estimate.point,
        )
        for name, config in (EXPLANATIONS | {"world": YEARLY_M | YEARLY_Q}).items()
    }
    world = models["world"].model
    vectors = truths(fit, world)
    true = {name: key_results(world, outputs_of(world, x)) for name, x in vectors.items()}
    cases = [(t, e, seed) for e in EXPLANATIONS for t in vectors for seed in range(replicates)]
    tasks = [{"truth": vectors[t], "explanation": e, "seed": seed} for t, e, seed in cases]
    with Runner(OUT / "jobs") as runner:
        outcomes = runner.run("Simulating and refitting", refit, models, tasks)
    rows = []
    for (truth, explanation, seed), outcome in zip(cases, outcomes, strict=True):
        rows.append({"truth": truth, "explanation": explanation, "seed": seed, "converged": False})
        if not isinstance(outcome, Failure):
            rows[-1] |= {name: value.item() for name, value in outcome.items()}
            rows[-1] |= {f"{n}_error": outcome[n] / true[truth][n] - 1 for n in RESULTS}
    print("True OFL (kt):", {name: round(float(x["ofl_kt"]), 2) for name, x in true.items()})
    return pd.DataFrame(rows)


def main(replicates: int) -> None:
    table = simulated(replicates)
    table.to_csv(OUT / "replicates.csv", index=False)
    good = table[table["converged"]]
    print(f"{len(good)} of {len(table)} fits converged.")
    errors = good.groupby(["truth", "explanation"], sort=False)[[f"{n}_error" for n in RESULTS]]
    print(errors.agg(["median", "min", "max", "count"]).round(2).to_string())

    order = list(table["truth"].unique())
    with styled():
        figure, axes = panels(len(RESULTS), height=3.2, sharey=True)
        for ax, (name, label) in zip(axes, RESULTS.items(), strict=True):
            for shift, explanation in enumerate(EXPLANATIONS):
                own = good[good["explanation"] == explanation]
                x = own["truth"].map(order.index) + 0.22 * (shift - 1)
                look = {
                    "color": COLOURS[shift],
                    "alpha": 0.6,
                    "label": f"Fitted with {explanation}",
                }
                ax.plot(x, 100 * own[f"{name}_error"], "osD"[shift], ms=4, **look)
            ax.axhline(0, color="black", linewidth=0.8)
            ax.set_xticks(range(len(order)), order)
            ax.set(title=label, xlabel="The truth", ylabel="Error (%)")
        legend(figure)
        figure.savefig(OUT / "errors.png")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 8)
