"""Simulate the stock `example` from the six-stage model, and write it to data/example."""

from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.stocks import STAGES, write_stock

DATA = Path(__file__).parents[2] / "data"
TRUTH = DATA / "example-truth.toml"
YEARS = np.arange(2000, 2024)
SURVEY_TIME = 21 / 26  # in autumn, after the fishery
NO_SURVEY = 2020
SEASON = {9: 0.15, 10: 0.3, 11: 0.25, 12: 0.2, 13: 0.1}  # shares of the catch, by fortnight
# A boom, a closure, and a steadier fishery.
CATCH_KT = np.interp(
    YEARS, [2000, 2004, 2007, 2010, 2011, 2012, 2016, 2023], [0.4, 1.2, 1.0, 0.3, 0, 0.3, 0.7, 0.6]
)


def with_indices(indices: pd.DataFrame) -> ddecrab.IndexStock:
    """Return the example's landings, habitat and weights, which never vary, with these indices."""
    weight_kg = (0.55 + 0.03 * np.sin((YEARS - 2000) / 3)).round(3)
    landings = [
        (year + fortnight / 26, year, round(share * kt * 1e6 / kg))
        for year, kt, kg in zip(YEARS, CATCH_KT, weight_kg, strict=True)
        for fortnight, share in SEASON.items()
    ]
    habitat = [
        (stage, year + 0.75, round(5000 * (1 + 0.35 * np.cos((year - 2000) / 1.8 + i / 3))))
        for i, stage in enumerate(STAGES)
        for year in YEARS
    ]
    tables = {
        "landings": pd.DataFrame(landings, columns=["time", "year", "numbers"]).round(4),
        "catch": None,
        "indices": indices,
        "habitat": pd.DataFrame(habitat, columns=["stage", "time", "value"]),
        "weights": {"time": YEARS, "weight_kg": weight_kg},
    }
    facts = {
        "description": "A snow crab stock that the ddecrab project simulated; none of it is real.",
        "simulated": True,
        "capacity_kt": 5.2,  # the geometric mean of the six true K
    }
    frames = {name: table.frame(tables[name]) for name, table in ddecrab.IndexStock.layout.items()}
    return ddecrab.IndexStock("example", frames, facts)


def index_rows(series: str, value: np.ndarray, cv: np.ndarray) -> pd.DataFrame:
    unit, digits = ("kt", 3) if series == "biomass" else ("crab", -3)
    rows = {"series": series, "measures": series, "unit": unit, "year": YEARS, "timing": "after"}
    rows |= {
        "time": (YEARS + SURVEY_TIME).round(4),
        "value": value.round(digits),
        "sd": (cv * value).round(digits),
    }
    return pd.DataFrame(rows)[YEARS != NO_SURVEY]


def true_run() -> ddecrab.Simulation:
    # Surveys play no part in a simulation, but a stock must have some.
    placeholder = index_rows("M1", 1e6 * np.arange(1.0, len(YEARS) + 1), np.full(len(YEARS), 0.1))
    return ddecrab.simulate(with_indices(placeholder), config=TRUTH)


def surveyed(truth: ddecrab.Simulation, rng: np.random.Generator) -> ddecrab.IndexStock:
    """Return the stock with surveys drawn as the models assume, and drawn again if not positive."""
    series = truth.within_year[np.isclose(truth.within_year["time"] % 1, SURVEY_TIME)]
    true = {name: rows["estimate"].to_numpy() for name, rows in series.groupby("quantity")}
    cv = rng.uniform(0.1, 0.2, len(YEARS))
    rows = [index_rows("biomass", true["biomass_kt"] * rng.lognormal(0, cv), cv)]
    for stage, K in zip(STAGES, truth.parameters["K"], strict=True):
        cv, crab = rng.uniform(0.12, 0.25, len(YEARS)), np.zeros(len(YEARS))
        while (crab <= 0).any():
            noise = K * rng.normal(0, cv * rng.lognormal(0, 0.25, len(YEARS)))
            crab = np.where(crab > 0, crab, true[f"numbers_{stage}"] + noise)
        rows.append(index_rows(stage, crab, cv))
    return with_indices(pd.concat(rows))


if __name__ == "__main__":
    print(
        write_stock(
            surveyed(true_run(), np.random.default_rng(0)), DATA / "example", overwrite=True
        )
    )
