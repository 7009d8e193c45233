"""Simulate the stock `example-ecosystem` from the preset `first`, and write it to data/."""

import tomllib
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from make_example import CATCH_KT, DATA, SEASON, SURVEY_TIME, YEARS, index_rows

import ddecrab
from ddecrab.stocks import STAGES, write_stock
from ddecrab.stocks.areas import AreaStock

TRUTH = tomllib.loads((DATA / "example-ecosystem-truth.toml").read_text())["parameters"]
EFFECTS = [
    {"covariate": "temperature", "on": "mortality"},
    {"covariate": "cod", "on": "predation", "stages": ["M3", "M4", "M5", "F"]},
]
WEIGHT_KG, COD_CV, SHARED_SD, OWN_SD = 0.55, 0.15, 0.08, 0.1
CATCH_PER_K = 0.1  # at a catch of 1 in CATCH_KT


class Simulated(NamedTuple):
    stock: ddecrab.IndexStock | AreaStock
    truth: ddecrab.Simulation


def swings(rng: np.random.Generator, persistence: float = 0.6) -> np.ndarray:
    """Return an autoregressive series of sd 1."""
    x = rng.normal(size=len(YEARS))
    for year in range(1, len(x)):
        x[year] = persistence * x[year - 1] + np.sqrt(1 - persistence**2) * x[year]
    return x


def area(
    name: str, k_kt: float, covariates: pd.DataFrame, indices: pd.DataFrame
) -> ddecrab.IndexStock:
    landings = [
        (year + fortnight / 26, year, round(share * kt * CATCH_PER_K * k_kt * 1e6 / WEIGHT_KG))
        for year, kt in zip(YEARS, CATCH_KT, strict=True)
        for fortnight, share in SEASON.items()
    ]
    tables = {
        "landings": pd.DataFrame(landings, columns=["time", "year", "numbers"]).round(4),
        "indices": indices,
        "weights": {"time": YEARS[:1], "weight_kg": [WEIGHT_KG]},
        "covariates": covariates.round(3),
    }
    frames = {n: table.frame(tables.get(n)) for n, table in ddecrab.IndexStock.layout.items()}
    return ddecrab.IndexStock(name, frames, {"capacity_kt": k_kt})


def joined(areas: dict[str, ddecrab.IndexStock]) -> ddecrab.IndexStock | AreaStock:
    if len(areas) == 1:
        return replace(*areas.values(), settings={"ecosystem": {"effects": EFFECTS}})
    description = "Snow crab in two areas, as the ddecrab project simulated them; none is real."
    stock = AreaStock.of("example-ecosystem", areas, description=description, simulated=True)
    settings = {"effects": EFFECTS, "movement": [{"between": list(areas)}]}
    return replace(stock, settings={"ecosystem": settings})


def simulated(rng: np.random.Generator, capacities_kt: dict[str, float]) -> Simulated:
    """Run the model on jitcdde, survey it, and count its cod with errors and a gap."""
    true, size = {}, len(capacities_kt) * len(YEARS)
    for name in capacities_kt:
        series = {"cod": 20 * (1 + 0.3 * swings(rng)) ** 2, "temperature": 3 + 0.8 * swings(rng)}
        rows = pd.DataFrame(series | {"year": YEARS}).round(3)
        true[name] = rows.melt("year", var_name="covariate")
    # Surveys play no part in a simulation, but a stock must have some.
    placeholder = index_rows("M1", np.full(len(YEARS), 1e6), np.full(len(YEARS), 0.1))
    unseen = joined({n: area(n, kt, true[n], placeholder) for n, kt in capacities_kt.items()})
    K = np.squeeze([kt * 1e6 / WEIGHT_KG for kt in capacities_kt.values()]).tolist()
    errors = {name: rng.normal(size=size).tolist() for name in ("z_r", "z_m")}
    parameters = TRUTH | errors | {"K": K} | ({"e": 0.1} if len(true) > 1 else {})
    truth = ddecrab.simulate(
        unseen, model="ecosystem", preset="first", config={"parameters": parameters}
    )
    if any("cannot describe" in warning for warning in truth.warnings):
        return simulated(rng, capacities_kt)

    seen = truth.within_year[np.isclose(truth.within_year["time"] % 1, SURVEY_TIME)]
    crab, areas = dict(list(seen.groupby("quantity")["estimate"])), {}
    for name, k_kt in capacities_kt.items():
        shared, parts = rng.normal(0, SHARED_SD, len(YEARS)), []
        for stage in STAGES:
            cv = rng.uniform(0.1, 0.2, len(YEARS))
            error = shared + rng.normal(0, np.hypot(cv, OWN_SD))
            numbers = crab[f"numbers_{stage}" + f"_{name}" * (len(true) > 1)].to_numpy()
            parts.append(index_rows(stage, numbers * np.exp(error), cv))
        rows = true[name]
        cv = np.where(rows["covariate"] == "cod", COD_CV, np.nan)
        value = rows["value"] * (1 + np.nan_to_num(cv) * rng.normal(size=len(rows)))
        rows = rows.assign(value=value, sd=cv * value).query("year != 2020 or covariate != 'cod'")
        areas[name] = area(name, k_kt, rows, pd.concat(parts))
    return Simulated(joined(areas), truth)


if __name__ == "__main__":
    stock = simulated(np.random.default_rng(0), {"north": 6.0, "south": 15.0}).stock
    print(write_stock(stock, DATA / "example-ecosystem", overwrite=True))
