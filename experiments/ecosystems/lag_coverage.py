"""How often does the interval of a lag hold the truth? The design is that of magidde.

python experiments/ecosystems/lag_coverage.py [SETS]

(ln N)' = r (1 - N(t - τ) / 1000 K), with r = 0.8, K = 2, τ = 3, and N = 3500 up to t = 0. ln N is
seen each year from 0 to 30, with sd 0.1. The truth comes from SciPy, by the method of steps.
"""

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import ddecrab
from ddecrab import dde

R, THOUSANDS, LAG, FIRST, SD = 0.8, 2.0, 3.0, 3500.0, 0.1
YEARS = np.arange(31)


def uniform(lower: float, upper: float) -> dict[str, object]:
    return {"dist": "uniform", "lower": lower, "upper": upper}


def hutchinson(u: Any, past: Any, forcing: Any, p: Any) -> list[Any]:
    return [p.r * (1 - dde.exp(past(p.tau).log_n) / (1000 * p.thousands))]


model = ddecrab.DelayModel(
    hutchinson,
    states=["log_n"],
    fished=[],
    surveys={"counts": lambda u, p: dde.exp(u.log_n)},
    parameters={
        "r": uniform(0, 5),
        "thousands": uniform(0, 5),
        "tau": uniform(0.1, 5),
        "sigma_o": uniform(0, 0.2),
        "u0": uniform(5, 10),
    },
)


def true_log_n() -> np.ndarray:
    pieces: list[Any] = [lambda t: np.log([FIRST])]
    for start in np.arange(0, YEARS[-1] + 1, LAG):
        earlier = pieces[-1]

        def rate(t: float, _: Any, earlier: Any = earlier) -> Any:
            return R * (1 - np.exp(earlier(t - LAG)) / (1000 * THOUSANDS))

        span = (start, start + LAG)
        solved = solve_ivp(rate, span, earlier(start), rtol=1e-10, atol=1e-10, dense_output=True)
        pieces.append(solved.sol)
    return np.array([pieces[1 + int(t // LAG)](t)[0] for t in YEARS])


def stock_of(seed: int) -> ddecrab.IndexStock:
    counts = np.exp(true_log_n() + SD * np.random.default_rng(seed).standard_normal(len(YEARS)))
    years = 2000 + YEARS
    indices = pd.DataFrame(
        {"series": "counts", "year": years, "time": 1.0 * years, "value": counts}
    )
    return ddecrab.IndexStock.from_frames(pd.DataFrame({"year": years, "catch_kt": 0.0}), indices)


def interval(seed: int) -> dict[str, object]:
    fit = ddecrab.fit(stock_of(seed), model=model, seed=seed, progress=False)
    low, high = np.quantile(fit.samples["posterior"]["tau"], [0.05, 0.95])
    row = {"seed": seed, "low": low, "high": high, "converged": fit.converged}
    print(row, flush=True)
    return row


if __name__ == "__main__":
    table = pd.DataFrame(map(interval, range(int(sys.argv[1]) if sys.argv[1:] else 30)))
    held = ((table["low"] <= LAG) & (table["high"] >= LAG)).sum()
    width = (table["high"] - table["low"]).median()
    print(
        f"The 90% interval holds τ in {held} of {len(table)} sets. Its median width is {width:.3f}."
    )
    print(f"{table['converged'].sum()} fits converged.")
