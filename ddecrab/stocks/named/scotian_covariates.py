"""Temperature and halibut for the three Scotian areas, from tables that cannot be downloaded."""

from pathlib import Path

import pandas as pd

from ddecrab.stocks.index import IndexStock

FOLDER = "scotian-covariates"
EFFECTS = (
    {"covariate": "temperature", "on": "mortality"},
    {"covariate": "halibut", "on": "predation"},
)
# The survey's divisions match the crab areas only roughly.
_DIVISIONS = {"nens": ("4Vn", "4Vn"), "sens": ("4Vs", "4VsW"), "4x": ("4X", "4X_shelf")}
_LEAST_AREA_COVERED, _MOST_NEW_TRAWL = 0.9, 0.1  # the new trawl has no calibration


def scotian_covariates(folder: Path, area: str) -> pd.DataFrame:
    """Return the area's bottom temperature in °C, and its halibut in kg per tow."""
    region, strata = _DIVISIONS[area]
    water = pd.read_csv(folder / "bottom_temperature.csv")
    water = water[water["region"] == region].rename(columns={"temp_c": "value"})
    fish = pd.read_csv(folder / "rv_summer_indices.csv").rename(
        columns={"mean": "value", "se": "sd"}
    )
    is_sound = (fish["area_covered"] >= _LEAST_AREA_COVERED) & (
        fish["share_new_trawl"] < _MOST_NEW_TRAWL
    )
    fish = fish[(fish["area"] == strata) & (fish["variable"] == "halibut") & is_sound]
    both = [fish.assign(covariate="halibut"), water.assign(covariate="temperature")]
    return IndexStock.layout["covariates"].frame(pd.concat(both))
