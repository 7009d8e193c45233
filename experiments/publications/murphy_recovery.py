"""Does the state-space model recover natural mortality from data that it generated itself?

Each replicate takes the fixed effects fitted to the Bering Sea, draws a new history of M,
recruitment and F, draws data from that, and refits from the usual neutral start.

Usage: python experiments/publications/murphy_recovery.py [REPLICATES] [PRESET ...]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models import relatives
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space
from ddecrab.runtime.progress import progress_bar

OUT = Path("results/murphy-2018")
Z = 1.959964


def replicates(preset: str, count: int) -> pd.DataFrame:
    model = build_model("ebs-state-space", ddecrab.load_stock("ebs-2020"), preset)
    space, settings, rows = Space.of(model.parameters), OptimizerSettings(), []
    fitted = space.unflatten(optimise(model, settings, seed=0, progress=False).point)
    with progress_bar(f"Refitting {preset}", count) as advance:
        for seed in range(count):
            rng = np.random.default_rng(seed)
            truth = model.with_new_effects(fitted, rng)
            refit = optimise(
                relatives.resimulated(model, truth, rng), settings, seed, progress=False
            )
            found = space.unflatten(refit.point)
            sd = space.unflatten(np.sqrt(np.diag(refit.covariance)))
            M, true_M = np.exp(found["log_m"]), np.exp(np.asarray(truth["log_m"]))
            row = {"converged": refit.converged, "correlation": np.corrcoef(M, true_M)[0, 1]}
            for name in ("log_mean_m", "m_sd", "log_m"):
                error = found[name] - np.asarray(truth[name])
                row[f"{name}_error"] = error.mean()
                row[f"{name}_covered"] = np.mean(abs(error) <= Z * sd[name])
            rows.append(row | {"average_m_ratio": M.mean() / true_M.mean()})
            advance(1)
    return pd.DataFrame(rows)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    for preset in sys.argv[2:] or ("female", "male"):
        table = replicates(preset, int(sys.argv[1]) if sys.argv[1:] else 30)
        table.to_csv(OUT / f"recovery-{preset}.csv", index_label="seed")
        kept = table[table.pop("converged")]
        print(f"{preset}: {len(kept)} of {len(table)} converged; those are summarised.")
        print(kept.agg(["mean", "sem", "min", "max"]).T.round(3).to_string(), flush=True)
