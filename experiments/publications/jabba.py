"""Set the preset jabba against JABBA's own posteriors for swordfish and bigeye tuna."""

import os
from pathlib import Path

import pandas as pd

import ddecrab

DATA = Path(os.environ["DDECRAB_DATA"]) / "jabba"


def lognormal(median: float, sd: float) -> dict[str, object]:
    return {"dist": "lognormal", "median": median, "sd": sd}


# The priors of those runs, with K in kt.
STOCKS = {
    "swordfish": {
        "b_msy_over_k": 0.4,
        "catch_cv": 0.0,
        "cv_floor": 0.2,
        "priors": {
            "K": lognormal(250, 0.8326),
            "r": lognormal(0.42, 0.37),
            "b1": lognormal(1, 0.2462),
        },
    },
    "bigeye": {
        "shape": 1.001,
        "catch_cv": 0.0,
        "cv_floor": 0.1,
        "priors": {
            "K": lognormal(1079.485, 0.8326),
            "r": lognormal(0.2, 0.5),
            "b1": lognormal(1, 0.198),
        },
    },
}


def compared(stock: str, method: str = "nuts") -> tuple[ddecrab.Fit, pd.DataFrame]:
    """Return our fit, and its medians less JABBA's, in JABBA's standard deviations."""
    options = {"model": "logistic", "preset": "jabba", "method": method, "progress": False}
    fit = ddecrab.fit(DATA / stock, config=STOCKS[stock], **options)
    found = fit.outputs
    ours = {
        "K": 1000 * found["parameters"]["K"].q50,
        "r": found["parameters"]["r"].q50,
        "MSY": 1000 * found["advice"]["msy_kt"].q50,
        "last_B_over_B_MSY": found["series"]["biomass_over_b_msy"].q50[-1],
        "last_H_over_H_MSY": found["series"]["f_over_f_msy"].q50[-1],
    }
    theirs = pd.read_csv(DATA / stock / "jabba-posterior.csv", index_col=0).loc[list(ours)]
    table = pd.DataFrame({"ours": pd.Series(ours, dtype=float), "JABBA": theirs["q50"]})
    return fit, table.assign(sds=(table["ours"] - table["JABBA"]) / theirs["sd"])


if __name__ == "__main__":
    for name in STOCKS:
        for how in ("nuts", "mle"):
            result, gaps = compared(name, how)
            print(result, how, result.problems, gaps.round(3), sep="\n", flush=True)
