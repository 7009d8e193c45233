"""How often does the 90% interval of a footprint across species hold the truth?

python experiments/ecosystems/species_coverage.py [--pairs 30] [--method nuts]

Each pair has its own year classes and surveys, and its own rates of birth and attack, which are
drawn from their priors. The truth is solved by jitcdde under rates of fishing, and the fit takes
only the landings and surveys.
"""

import argparse
from typing import Any

import numpy as np
from make_example_species import MODEL, TRUTH, simulated

import ddecrab
from ddecrab.inference.draws import Draws
from ddecrab.models.outputs import flat
from ddecrab.runtime.jax_setup import double_precision

ACROSS = ("footprint_crab_by_trawl", "footprint_cod_by_pots")


def last_footprints(model: Any, params: Any) -> list[Any]:
    values = flat(model.attribution(params))
    return [values[name][-1] for name in ACROSS]


@double_precision()
def intervals(fit: ddecrab.Fit) -> np.ndarray:
    if fit.method == "nuts":
        draws = Draws.whole(fit.model, fit.estimate).values(last_footprints)
        return np.quantile(draws, [0.05, 0.95], axis=1).T
    own = (fit.outputs["series"][name] for name in ACROSS)
    return np.array([x.estimate[-1] + np.array([-1.645, 1.645]) * x.sd[-1] for x in own])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--pairs", type=int, default=30)
    parser.add_argument("--method", default="nuts")
    arguments, rows, converged = parser.parse_args(), [], 0
    for seed in range(1, arguments.pairs + 1):
        births, attack = np.random.default_rng(seed).lognormal(np.log([0.6, 0.5]), [0.2, 0.7])
        run, stock = simulated(seed, TRUTH | {"births": births, "attack": attack})
        truth = [run.series.query("quantity == @name")["estimate"].iloc[-1] for name in ACROSS]
        fit = ddecrab.fit(stock, model=MODEL, method=arguments.method, progress=False)
        rows.append(np.column_stack([truth, intervals(fit)]))
        converged += fit.converged
        print(seed, rows[-1].round(3).tolist(), fit.converged, flush=True)
    for name, (truth, low, high) in zip(ACROSS, np.transpose(rows, (1, 2, 0)), strict=True):
        print(
            f"{name}: held in {np.sum((low <= truth) & (truth <= high))} of {len(truth)}. Median "
            f"width {np.median(high - low):.3f}, about a median truth of {np.median(truth):.3f}."
        )
    print(f"{converged} fits converged.")
