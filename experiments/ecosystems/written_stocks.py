"""Does a stock that `simulate` wrote, fitted again with default priors, cover its true footprint?

python experiments/ecosystems/written_stocks.py [SEEDS [MODEL ...]]

Each runs for 30 years under an F of 0.1, 0.45 and 0.2 for ten years each, in a spring season.
"""

import sys
import tempfile

import numpy as np

import ddecrab

FISHING = np.repeat([0.1, 0.45, 0.2], 10)
LOGISTIC = {"K": 100, "r": 0.6, "b1": 0.9, "sigma_o": 0.15, "sigma_p": 0.08}
TRUTHS = {
    "logistic": ({"parameters": LOGISTIC}, "nuts"),
    "logistic-dde": ({"parameters": LOGISTIC, "process_error": True}, "mle"),
    "six-stage": ({"parameters": {"v": 1.1}}, "nuts"),
    "ecosystem": ({}, "mle"),
}


def covered(model: str, seed: int) -> tuple[float, float, bool]:
    """Return the share of years in the 95% interval, its mean width, and whether it converged."""
    config, method = TRUTHS[model]
    season = None if model == "logistic" else (0.25, 0.5)
    with tempfile.TemporaryDirectory() as folder:
        options = {"years": 30, "f": FISHING, "season": season, "seed": seed, "progress": False}
        truth = ddecrab.simulate(model=model, config=config, write_stock=f"{folder}/s", **options)
        fit = ddecrab.fit(f"{folder}/s", model=model, method=method, progress=False)
    true, found = (x.series.query("quantity == 'footprint'")[1:] for x in (truth, fit))
    low, high, value = found["q025"].to_numpy(), found["q975"].to_numpy(), true["q50"].to_numpy()
    return np.mean((low <= value) & (value <= high)), np.mean(high - low), fit.converged


if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 10)
    for name in sys.argv[2:] or TRUTHS:
        shares, widths, converged = np.transpose([covered(name, seed) for seed in seeds])
        print(
            f"| `{name}` | {converged.sum():.0f} of {len(seeds)} | {shares.mean():.0%} | "
            f"{shares.min():.0%} | {widths.mean():.2f} |",
            flush=True,
        )
