"""Set ddecrab against every run of GMACS 2.20 in DDECRAB_DATA/gmacs-2.20, or those named.

python experiments/publications/gmacs_runs.py [RUN ...]

Each is fitted three times: at its own estimates, from them, and from the control file's starts
with the estimates withheld.
"""

import os
import shutil
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.advice.published import comparison
from ddecrab.stocks import Stock

RUNS = Path(os.environ["DDECRAB_DATA"]) / "gmacs-2.20"


def without_estimates(folder: Path) -> Stock:
    """Keep the version, and of a gmacs.pin only the values that are fixed."""
    stock = ddecrab.load_stock(folder)
    with tempfile.TemporaryDirectory() as name:
        bare = shutil.copytree(folder, f"{name}/run", ignore=shutil.ignore_patterns("*.pin"))
        starts = ddecrab.load_stock(bare).tables["priors"]["start"]
    priors = stock.tables["priors"]
    priors = priors.assign(start=starts.where(priors["estimated"] == "yes", priors["start"]))
    return replace(stock, tables={**stock.tables, "priors": priors, "published": None})


def measured(folder: Path) -> dict[str, object]:
    given = ddecrab.fit(folder, preset="published", progress=False)
    table = comparison(given).set_index(["quantity", "element"])
    gaps = table["estimate"] - table["run"]
    shares = gaps / table["run"].where(table["run"].abs() > 0.01)  # it prints eight decimals
    sd_gaps = (table["sd"] / table["run_sd"] - 1).abs()[table["sd"] > 0].dropna()
    printed = table["run"]["objective", "total"]
    again = ddecrab.fit(
        folder, config={"start": "published", "optimizer": {"hops": 0}}, progress=False
    )
    began = time.perf_counter()
    afresh = ddecrab.fit(without_estimates(folder), progress=False)
    return {
        "run": folder.name,
        "terms": gaps["objective"].abs().max(),
        "advice": shares[["b_msy", "status", "ofl"]].abs().max(),
        "MMB": shares["mmb"].abs().max(),
        "sds": len(sd_gaps),
        "within 2%": int(np.sum(sd_gaps <= 0.02)),
        "worst sd": sd_gaps.max(),
        "refit": again.summary["objective"] - printed,
        "afresh": afresh.summary["objective"] - printed,
        "OFL": given.advice["ofl"],
        "OFL afresh": afresh.advice["ofl"],
        "converged": "".join("ny"[fit.converged] for fit in (given, again, afresh)),
        "seconds": round(time.perf_counter() - began),
        "worst": sd_gaps.idxmax() if len(sd_gaps) else "",
    }


def main() -> None:
    folders = [RUNS / name for name in sys.argv[1:]] or sorted(RUNS.glob("*/"))
    rows = []
    for folder in folders:
        rows.append(measured(folder))
        print(*(f"{x:.5g}" if isinstance(x, float) else x for x in rows[-1].values()), flush=True)
    print(
        pd.DataFrame(rows)
        .drop(columns="worst")
        .to_string(index=False, float_format="{:.4g}".format)
    )


if __name__ == "__main__":
    main()
