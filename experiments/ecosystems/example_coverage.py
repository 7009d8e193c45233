"""How often do the 95% intervals hold the true footprint of the stock `example`?

One fit's years err together, so the surveys are drawn afresh many times.

    python experiments/ecosystems/example_coverage.py [REPLICATES]
"""

import sys

import numpy as np
import pandas as pd
from make_example import surveyed, true_run

import ddecrab

SHORT_CHAINS = {
    "sampler": {
        "chains": 2,
        "warmup": 200,
        "draws": 250,
        "extensions": 0,
        "retries": 0,
        "target_accept": 0.85,
    }
}


def coverage(fit: ddecrab.Fit, true: np.ndarray) -> dict[str, float]:
    rows = fit.series.query("quantity == 'footprint'")
    scores = (rows["estimate"] - true) / rows["sd"]
    return {
        "covered": ((rows["q025"] <= true) & (true <= rows["q975"])).mean(),
        "bias": (rows["q50"] - true).mean(),
        "squared_score": (scores**2).mean(),
    }


if __name__ == "__main__":
    truth = true_run()
    true = truth.series.query("quantity == 'footprint'")["estimate"].to_numpy()
    found = []
    for number in range(int(sys.argv[1]) if sys.argv[1:] else 30):  # 0 is the shipped stock
        stock = surveyed(truth, np.random.default_rng(number))
        found.append(coverage(ddecrab.fit(stock, config=SHORT_CHAINS, progress=False), true))
        print(
            number, {name: round(float(value), 3) for name, value in found[-1].items()}, flush=True
        )
    print(pd.DataFrame(found).agg(["mean", "sem"]).round(3))
