"""R workspaces in the layout of Choi (2023): one of biomass, one of numbers by stage."""

from pathlib import Path

import numpy as np
import pandas as pd
import rdata

from ddecrab.stocks.index import STAGES, IndexStock

AREAS = {"nens": "cfanorth", "sens": "cfasouth", "4x": "cfa4x"}


def read_workspaces(folder: Path, area: str) -> IndexStock:
    """Read one area from the two workspaces in ``folder``."""
    a = AREAS[area]
    biomass = rdata.read_rda(folder / "biodyn_biomass.RData")
    staged = rdata.read_rda(folder / "biodyn_number_size_struct.RData")
    Y, L, W = staged["Y"], staged["L"], staged["M0_W"]
    time = Y["yrs"].to_numpy()
    year = np.floor(time)
    timing = np.where(year < 2004, "before", np.where(year == 2004, "mixed", "after"))
    when = {"year": year, "time": time, "timing": "after" if area == "4x" else timing}
    B = biomass["Y"]
    indices = [
        {"series": "biomass", "measures": "biomass", "unit": "kt"}
        | {"value": B[a].to_numpy(), "sd": B[f"{a}_sd"].to_numpy()}
    ]
    habitat = []
    for stage, theirs in zip(STAGES, ("M0", "M1", "M2", "M3", "M4", "f.mat"), strict=True):
        indices.append(
            {"series": stage, "measures": stage, "unit": "crab"}
            | {"value": Y[f"{a}_{theirs}"].to_numpy(), "sd": Y[f"{a}_sd_{theirs}"].to_numpy()}
        )
        habitat.append({"stage": stage, "time": year + 0.75, "value": Y[f"H{a}_{theirs}"]})
    tables = {
        "landings": {
            "time": L["ts"],
            "year": L["yrs_4x" if area == "4x" else "yrs"],
            "numbers": L[a],
        },
        "catch": {"year": biomass["L"]["yrs"], "weight_kt": biomass["L"][a]},
        "indices": pd.concat(pd.DataFrame(when | rows) for rows in indices).dropna(subset="value"),
        "habitat": pd.concat(map(pd.DataFrame, habitat)),
        "weights": {"time": W["mw_yrs"], "weight_kg": W[f"mw_{a}"]},
    }
    return IndexStock(
        area,
        {name: IndexStock.layout[name].frame(table) for name, table in tables.items()},
        {"area": area, "capacity_kt": float(staged["Kmu"][list(AREAS).index(area)])},
    )
