"""Fit Lotka and Volterra's model to the Hudson's Bay pelts, and compare with posteriordb's draws.

python experiments/ecosystems/lynx_hare.py OUT

It needs the folder lynx-hare in DDECRAB_DATA.
"""

import math
import os
import sys
from pathlib import Path

import pandas as pd

import ddecrab

RATE = {"dist": "normal", "mean": 1.0, "sd": 0.5, "lower": 0}
MEETING = {"dist": "normal", "mean": 0.05, "sd": 0.05, "lower": 0}
START = {"dist": "lognormal", "median": 10.0, "sd": 1.0}
ERROR = {"dist": "lognormal", "median": math.exp(-1), "sd": 1.0}

model = ddecrab.DelayModel(
    lambda u, past, forcing, p: [
        (p.alpha - p.beta * u.lynx) * u.hare,
        (p.delta * u.hare - p.gamma) * u.lynx,
    ],
    title="Lotka and Volterra",
    species={"hare": {"unit": "thousand pelts"}, "lynx": {"unit": "thousand pelts"}},
    parameters={
        "alpha": RATE,
        "beta": MEETING,
        "gamma": RATE,
        "delta": MEETING,
        "start[hare]": START,
        "start[lynx]": START,
        "sigma[hare]": ERROR,
        "sigma[lynx]": ERROR,
        "u0": lambda p: p.start,
        "sigma_o": lambda p: p.sigma,
    },
    settings={"census": 0.0, "step_years": 0.05},
)


def folder() -> Path:
    return Path(os.environ["DDECRAB_DATA"]) / "lynx-hare"


def stock() -> ddecrab.IndexStock:
    pelts = pd.read_csv(folder() / "pelts.csv").melt("time", var_name="species", value_name="pelts")
    indices = pelts.assign(year=pelts["time"], series="pelts", timing="before")
    indices = indices.rename(columns={"pelts": "value"})
    return ddecrab.IndexStock.from_frames(indices=indices, name="Hudson's Bay")


def compared(fit: ddecrab.Fit) -> pd.DataFrame:
    """Return the reference means and sds, and ours, with the gap in those sds."""
    table = pd.read_csv(folder() / "published.csv", index_col="parameter")
    ours = fit.parameters.set_index("parameter")[["estimate", "sd"]]
    table = table.join(ours.add_suffix("_ours"))
    return table.assign(gap=(table["estimate_ours"] - table["estimate"]) / table["sd"])


if __name__ == "__main__":
    result = ddecrab.fit(stock(), model=model, out=sys.argv[1], overwrite=True)
    print(result, *result.problems, compared(result).round(4), sep="\n")
