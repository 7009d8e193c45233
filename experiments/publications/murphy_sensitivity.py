"""Why are our M and F above those of Murphy et al. (2018)? Refit with one input changed at a time.

Usage: python experiments/publications/murphy_sensitivity.py [male] [female]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.inference.optimising.mle import OptimizerSettings, optimise
from ddecrab.models.catalogue import build_model
from ddecrab.models.parameters.space import Space

OUT = Path("results/murphy-2018")
# The 2016 assessment's curves for 1982-1988, and the growth of the 2020 assessment.
EARLY = {"male": 0.48, "female": 0.32}
EARLY_SIZES = {"size_50_mm": 41.21, "size_95_mm": 61.12}
GROWTH_2020 = {"male": (2.0492, 0.2258), "female": (-1.1539, 0.3389)}
CATCHABILITY = {"male": 0.59, "female": 0.48}


def variants(sex: str) -> dict[str, dict]:
    early = {"catchability": EARLY[sex], **EARLY_SIZES}
    increment_mm, slope = GROWTH_2020[sex]
    both = {
        "as specified": {},
        "early survey curve until 1988": {sex: {"early_survey": early | {"last_year": 1988}}},
        "early survey curve in all years": {sex: {"survey": early}},
        "q halved": {sex: {"survey": {"catchability": CATCHABILITY[sex] / 2}}},
        "q = 1": {sex: {"survey": {"catchability": 1.0}}},
        "survey selects all sizes alike": {sex: {"survey": {"size_50_mm": 0, "size_95_mm": 1}}},
        "survey rises from 50 to 100 mm": {sex: {"survey": {"size_50_mm": 50, "size_95_mm": 100}}},
        "sample sizes 50": {"data": {"survey_sample_size": 50, "catch_sample_size": 50}},
        "a survey sample for each group": {"data": {"composition_by_group": True}},
        "composition floor 0.001": {"data": {"composition_floor": 0.001}},
        "survey CV 0.3": {"data": {"survey_cv": 0.3}},
        "growth of the 2020 assessment": {
            sex: {"increment_mm": increment_mm, "increment_slope": slope}
        },
    }
    males = {
        "catch CV 0.2": {"data": {"catch_cv": 0.2}},
        "maturity and CVs of the 2023 files": {"stock": "ebs-2023-males"},
    }
    return both | (males if sex == "male" else {})


def refits(sex: str) -> pd.DataFrame:
    start, rows = None, {}
    for name, config in variants(sex).items():
        stock = ddecrab.load_stock(config.pop("stock", "ebs-2020"))
        model = build_model("ebs-state-space", stock, sex, config)
        estimate = optimise(model, OptimizerSettings(), seed=0, start=start, progress=False)
        start = estimate.point if start is None else start
        params = Space.of(model.parameters).unflatten(estimate.point)
        M, F = np.exp(params["log_m"]), np.exp(params.get("log_f", np.nan))
        rows[name] = {
            "converged": estimate.converged,
            "objective": estimate.objective,
            "mean M": np.exp(params["log_mean_m"]),
            "M over years": M.mean(),
            "highest M": M.max(),
            "sd of ln M": params["m_sd"],
            "mean F": np.exp(params.get("log_mean_f", np.nan)),
            "highest F": F.max(),
            "1982 millions": np.exp(params["log_initial_numbers"]).sum(),
            "recruits": np.exp(params["log_mean_recruits"]),
        }
        print(f"{sex}: {name}", file=sys.stderr)
    return pd.DataFrame.from_dict(rows, orient="index").astype(float).dropna(axis=1)


if __name__ == "__main__":
    OUT.mkdir(parents=True, exist_ok=True)
    for sex in sys.argv[1:] or ("male", "female"):
        table = refits(sex)
        table.to_csv(OUT / f"sensitivity-{sex}.csv")
        print(table.round(2).to_string())
