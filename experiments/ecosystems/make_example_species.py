"""Simulate the stock example-species, from the model in experiments/two_species.py.

python experiments/ecosystems/make_example_species.py
"""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import ddecrab
from ddecrab.stocks import write_stock

ROOT = Path(__file__).parents[2]
MODEL = f"{ROOT / 'experiments' / 'two_species.py'}:model"
YEARS, FIRST_YEAR = 35, 1990
TRUTH: dict[str, Any] = {"births": 0.6, "attack": 0.6, "r": 0.5, "year_class_sd": 0.3}
TRUTH |= {"K": [100.0, 300.0], "u0": [0.6, 1.0, 1.0], "sigma_o": 0.15}
# Cod is fished down and then spared, while the crab fishery grows.
_YEAR = np.arange(YEARS)
PLANS = {
    "pots": {"f": np.interp(_YEAR, [0, 15, 34], [0.05, 0.3, 0.3])},
    "trawl": {"f": np.interp(_YEAR, [0, 8, 18, 22, 34], [0.05, 0.3, 0.3, 0.1, 0.2])},
}


def simulated(seed: int, truth: dict[str, Any] = TRUTH) -> tuple[ddecrab.Simulation, Any]:
    """Return a run, and the stock that its surveys and landings make."""
    with tempfile.TemporaryDirectory() as name:
        run = ddecrab.simulate(
            model=MODEL,
            config={"parameters": truth},
            years=YEARS,
            fisheries=PLANS,
            season=(0.45, 0.55),
            seed=seed,
            write_stock=Path(name) / "stock",
            progress=False,
        )
        stock = ddecrab.load_stock(Path(name) / "stock")
    tables = {}
    for name, table in stock.tables.items():
        later = {x: table[x] + FIRST_YEAR - 1 for x in ("year", "time") if x in table}
        tables[name] = table.assign(**later).round(4)
    # The seasons are short, so each year's catch is recorded as one landing.
    by_year = tables["landings"].groupby(["species", "fishery", "year"], sort=False, as_index=False)
    landings = by_year["weight_kt"].sum().round(3).eval("time = year + 0.5")
    tables["landings"] = stock.layout["landings"].frame(landings)
    return run, replace(stock, tables=tables)


if __name__ == "__main__":
    run, stock = simulated(seed=0)
    facts = {**stock.facts, "description": "Simulated crab and cod, with a fishery on each."}
    folder = ROOT / "data" / "example-species"
    shutil.rmtree(folder, ignore_errors=True)
    write_stock(replace(stock, name=folder.name, facts=facts), folder)
    last = run.footprints.query("period == 'last year' and fishery != 'all fishing'")
    footprints = {f"{x.species}_by_{x.fishery}": round(x.estimate, 4) for x in last.itertuples()}
    text = tomli_w.dumps({"parameters": TRUTH, "last_footprint": footprints})
    (folder.parent / "example-species-truth.toml").write_text(text, encoding="utf-8")
