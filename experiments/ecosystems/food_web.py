"""Fit ecostate's food web of five taxa in the eastern Bering Sea, and compare with its estimates.

python experiments/ecosystems/food_web.py OUT

It needs the folder food-web in DDECRAB_DATA. ecostate names a step by the year in which it ends,
and we name it by the year in which it starts. So its catch, F and error of 1983 are ours of 1982.
"""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ddecrab
from ddecrab import dde

TAXA = ["NFS", "Pollock", "Copepod", "Chloro", "Krill"]
FIRST, LAST = 1982, 2021
KT = 1000.0  # in the million tonnes of the tables
FLAT = {"dist": "flat", "start": 0.0}


def table(name: str, **options: Any) -> pd.DataFrame:
    return pd.read_csv(Path(os.environ["DDECRAB_DATA"]) / "food-web" / f"{name}.csv", **options)


PB, QB = table("rates", index_col="taxon").loc[TAXA].fillna(0).to_numpy().T
DIET = table("diet", index_col=0).loc[TAXA, TAXA].to_numpy()  # prey, predator
DIET = DIET / np.where(DIET.any(axis=0), DIET.sum(axis=0), 1)
EATEN = DIET * QB  # of each prey, by a unit of each predator
# The unfished biomass of each taxon, over that of the fur seal, at which all production is eaten.
BALANCE = np.append(1, np.linalg.solve(np.diag(PB[1:]) - EATEN[1:, 1:], EATEN[1:, 0]))


def web(u: Any, past: Any, forcing: Any, p: Any) -> Any:
    """Each state is a biomass over its unfished level."""
    y = np.array(u)
    consumption = EATEN * BALANCE * np.outer(y, 2 * y / (1 + y))
    growth = PB / np.where(QB > 0, QB, 1) * consumption.sum(axis=0)
    growth[3] = PB[3] * BALANCE[3] * 91 * u.Chloro / (90 + u.Chloro)
    rates = (growth - consumption.sum(axis=1)) / BALANCE
    rates[0] -= PB[0] * u.NFS
    rates[1] += forcing.epsilon * u.Pollock
    return rates


model = ddecrab.DelayModel(
    web,
    title="Eastern Bering Sea food web",
    species=TAXA,
    fisheries={"trawl": {"takes": "Pollock", "catch_sd": 0.1}},
    errors={"epsilon": {"sd": lambda p: dde.exp(p.log_tau), "constant": True}},
    parameters={
        "delta[NFS]": FLAT,
        "delta[Pollock]": FLAT,
        "log_b0": FLAT | {"start": np.log(0.01)},  # about the seals that were counted
        "log_tau": {"dist": "normal", "mean": np.log(0.2), "sd": 1.0},
        **{f"log_q[{taxon}]": FLAT for taxon in TAXA[1:]},
        "K": lambda p: KT * BALANCE * dde.exp(p.log_b0),
        "u0": lambda p: [*dde.exp(p.delta), 1, 1, 1],
        "q": lambda p: {"NFS": 1 / KT} | {x: dde.exp(p.log_q[x]) / KT for x in TAXA[1:]},
        "sigma_o": 0.1,
    },
    settings={"census": 0.0, "step_years": 0.02, "positivity": {"enabled": False}},
)


def stock() -> ddecrab.IndexStock:
    def rows(name: str) -> pd.DataFrame:
        own = table(name).rename(columns={"Year": "year", "Taxon": "species"})
        return own[own["species"].isin(TAXA) & own["year"].between(FIRST, LAST)]

    indices = rows("survey").rename(columns={"Mass": "value"})
    indices = indices.assign(time=indices["year"], series="survey", timing="before")
    catch = rows("catch").set_index("year")
    # The last survey is at the start of its year, so the run needs no catch after it.
    landings = catch.assign(catch_kt=KT * catch.pop("Mass").shift(-1).fillna(0)).reset_index()
    return ddecrab.IndexStock.from_frames(landings, indices, name="Eastern Bering Sea")


def compared(fit: ddecrab.Fit) -> pd.DataFrame:
    """Return the published estimates and standard errors, and ours, with the gap in those."""
    ours = fit.parameters.set_index("parameter")[["estimate", "sd"]]
    both = table("published", index_col="parameter").join(ours.add_suffix("_ours"))
    return both.assign(gap=(both["estimate_ours"] - both["estimate"]) / both["sd"])


if __name__ == "__main__":
    result = ddecrab.fit(stock(), model=model, method="mle", out=sys.argv[1], overwrite=True)
    print(result, *result.problems, compared(result).round(4), sep="\n")
    print(f"Objective {result.summary['objective']:.4f}, against 111.90.")
