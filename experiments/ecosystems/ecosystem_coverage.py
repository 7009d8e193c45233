"""Do the ecosystem model's intervals hold the truth, and how often does it find a false effect?

Each stock has its own year classes, temperature, cod and surveys. It also has a covariate that does
nothing, and is as persistent as temperature. The stocks and the fits have the preset `first`.

    python experiments/ecosystems/ecosystem_coverage.py [STOCKS]
"""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
from make_example import YEARS
from make_example_ecosystem import EFFECTS, TRUTH, simulated, swings

import ddecrab
from ddecrab.reporting.sections.causes import effects_table

CONFIG = {
    "effects": [*EFFECTS, {"covariate": "unrelated", "on": "mortality"}],
    "sampler": {"draws": 150, "extensions": 0, "retries": 0, "target_accept": 0.9},
}
TRUE = {"alpha[cod]": TRUTH["alpha"], "beta[temperature]": TRUTH["beta"], "beta[unrelated]": 0.0}


def trial(number: int) -> pd.DataFrame:
    rng = np.random.default_rng([1, number])
    stock, truth = simulated(rng, {"one": 10.0})
    idle = pd.DataFrame({"covariate": "unrelated", "year": YEARS, "value": swings(rng)})
    tables = {**stock.tables, "covariates": pd.concat([stock.tables["covariates"], idle])}
    fit = ddecrab.fit(
        replace(stock, tables=tables),
        model="ecosystem",
        preset="first",
        config=CONFIG,
        progress=False,
    )

    rows = fit.parameters.rename(columns={"parameter": "quantity"})
    parts = [rows.assign(true=rows["quantity"].map(TRUE)).dropna(subset="true")]
    for name in ("footprint", "footprint_predation", "natural_mortality_M3"):
        ours, true = (run.series[run.series["quantity"] == name] for run in (fit, truth))
        parts.append(ours.assign(true=true["estimate"].to_numpy()))
    verdicts = effects_table(fit).set_index("Parameter")["Result"] == "Effect found"
    rows = pd.concat(parts).assign(
        covered=lambda t: t["true"].between(t["q025"], t["q975"]),
        found=lambda t: t["quantity"].map(verdicts.astype(float)),
        bias=lambda t: t["q50"] - t["true"],
    )
    return rows.groupby("quantity")[["true", "covered", "found", "bias", "sd"]].mean()


if __name__ == "__main__":
    trials = []
    for number in range(int(sys.argv[1]) if sys.argv[1:] else 40):
        trials.append(trial(number))
        print(number, trials[-1]["covered"].round(2).tolist(), flush=True)
    print(pd.concat(trials).groupby("quantity").agg(["mean", "sem"]).round(3).to_string())
