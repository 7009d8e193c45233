"""Simulate the stock `example-ebs` from the two-sex model, and write it with its truth.

Usage: python experiments/ecosystems/make_example_ebs.py [FOLDER]
"""

import sys
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pandas as pd
import tomli_w

from ddecrab.advice.overfishing import overfishing_advice
from ddecrab.models.catalogue import build_model
from ddecrab.models.observation.likelihoods import log_sd, redrawn_proportions
from ddecrab.models.outputs import flat
from ddecrab.models.size.grid import STAGES, allometric_weight
from ddecrab.stocks import write_stock
from ddecrab.stocks.size import SizeStock, long_table

SEED = 1
EDGES_MM = np.arange(27.0, 136.0, 6.0)
SIZES_MM = EDGES_MM[:-1] + 3
YEARS = np.arange(2003, 2024)  # the last has a survey and no fishery yet
STUDY_YEAR = 2012
SEXES = ["female", "male"]
SURVEY_CV, CATCH_CV = 0.12, 0.02
SURVEY_SAMPLE, CATCH_SAMPLE = 500, 200
# By fleet, sex and type, in the order in which the model expects them.
CATCHES = [
    ("pot", "male", "retained"),
    ("pot", "male", "discarded"),
    ("pot", "female", "discarded"),
    ("trawl", "both", "discarded"),
]
DISCARD_MORTALITY = {"pot": 0.3, "trawl": 0.8}


def stock_from(indices: np.ndarray, catches: np.ndarray, shares: dict[str, Any]) -> SizeStock:
    """Lay out values in the shapes of `TwoSex.expected` as tidy tables."""
    gears = [f"bsfrf_{STUDY_YEAR}", f"nmfs_{STUDY_YEAR}"]
    biomass = {"maturity": "mature", "unit": "kt", "cv": SURVEY_CV}
    in_study = indices[2:, STUDY_YEAR - YEARS[0]]
    index_rows = [
        long_table(indices[:2], fleet="survey", sex=SEXES, year=YEARS, **biomass),
        long_table(in_study, fleet=gears, sex=SEXES, year=STUDY_YEAR, **biomass),
    ]
    by_size = {"sex": SEXES, "size_mm": SIZES_MM}
    by_stage = {"sex": SEXES, "maturity": list(STAGES), "size_mm": SIZES_MM}
    size_rows = [
        long_table(shares["survey"] * SURVEY_SAMPLE, fleet="survey", year=YEARS, **by_stage),
        long_table(shares["studies"] * SURVEY_SAMPLE, fleet=gears, year=STUDY_YEAR, **by_size),
    ]
    size_rows = [rows.assign(sample_size=SURVEY_SAMPLE) for rows in size_rows]
    catch_rows, samples = [], np.split(shares["catches"], len(CATCHES))
    for (fleet, sex, kind), dead_kt, sample in zip(CATCHES, catches, samples, strict=True):
        dying = 1.0 if kind == "retained" else DISCARD_MORTALITY[fleet]
        labels = {"fleet": fleet, "season": 2, "year": YEARS[:-1]}
        catch_rows.append(
            long_table(dead_kt[:-1] / dying, sex=sex, type=kind, unit="kt", **labels).assign(
                discard_mortality=np.nan if kind == "retained" else dying
            )
        )
        sampled = "total" if (sex, kind) == ("male", "discarded") else kind
        rows = long_table(sample[:-1] * CATCH_SAMPLE, type=sampled, **labels, **by_size)
        rows = rows if sex == "both" else rows[rows["sex"] == sex]
        size_rows.append(rows.assign(sample_size=CATCH_SAMPLE))
    counts = pd.concat(size_rows).round({"value": 0})
    grams = allometric_weight(SIZES_MM, np.array([[1.2e-3], [2.7e-4]]), np.array([[2.7], [3.1]]))
    tables = {
        "sizes": {"size_mm": SIZES_MM, "lower_mm": EDGES_MM[:-1], "upper_mm": EDGES_MM[1:]},
        "fleets": {
            "fleet": ["pot", "trawl", "survey", *gears],
            "role": 2 * ["fishery"] + 3 * ["survey"],
        },
        "seasons": {
            "season": [1, 2, 3],
            "mortality_share": [0.6, 0, 0.4],
            "fishing": "instantaneous",
        },
        "catches": pd.concat(catch_rows).round({"value": 4}),
        "indices": pd.concat(index_rows).round({"value": 2}),
        "compositions": counts[counts["value"] > 0],
        "weights": long_table(grams.round(2), "weight_g", **by_size),
    }
    facts = {
        "model": "ebs-two-sex",
        "simulated": True,
        "description": "Simulated by make_example_ebs.py. These are not real crab.",
    }
    return SizeStock("example-ebs", tables, facts)


def true_parameters(model: Any, rng: np.random.Generator) -> dict[str, np.ndarray]:
    def deviations(values: np.ndarray) -> np.ndarray:
        return values - values.mean()

    def bell(level: float, peak_mm: float, width_mm: float) -> np.ndarray:
        return level - 0.5 * ((SIZES_MM - peak_mm) / width_mm) ** 2

    fished = len(YEARS) - 1
    cohorts = rng.normal(0, 0.6, len(YEARS))
    effort = 0.6 * np.sin(np.arange(fished) / 2.5) + rng.normal(0, 0.15, fished)
    truth: dict[str, Any] = {
        "m_multiplier_immature": 1.05,
        "m_multiplier_female": 1.04,
        "m_multiplier_male": 0.97,
        "log_maturation_female": np.linspace(-4.0, -0.4, 6),
        "log_maturation_male": np.linspace(-5.5, -0.7, 14),
        "log_mean_recruits_female": 13.4,
        "log_mean_recruits_male": 13.5,
        "log_initial_immature_female": bell(12.2, 38, 14),
        "log_initial_mature_female": bell(12.6, 64, 12),
        "log_initial_immature_male": bell(12.2, 35, 32),
        "log_initial_mature_male": bell(11.0, 95, 15),
        "size_50_retention": 101.0,
        "slope_retention": 0.35,
        "size_50_pot": 102.0,
        "slope_pot": 0.2,
        "log_mean_f_pot": -0.4,
        "f_dev_pot": deviations(effort),
        "size_50_pot_female": 66.0,
        "slope_pot_female": 0.25,
        "log_mean_f_pot_female": -5.0,
        "size_50_trawl": 85.0,
        "slope_trawl": 0.08,
        "log_mean_f_trawl": -4.6,
        "survey_q_female": 1.0,
        "survey_q_male": 0.75,
        "survey_size_50_female": 38.0,
        "survey_size_95_female": 50.0,
        "survey_size_50_male": 40.0,
        "survey_size_95_male": 58.0,
        f"availability_{STUDY_YEAR}_male": 0.6,
        f"availability_{STUDY_YEAR}_logit_male": (SIZES_MM - 45) / 12,
        f"availability_{STUDY_YEAR}_female": 0.4,
        f"availability_{STUDY_YEAR}_size_50_female": 42.0,
        f"availability_{STUDY_YEAR}_size_95_female": 60.0,
    }
    for sex in SEXES:
        truth[f"recruit_dev_{sex}"] = deviations(cohorts + rng.normal(0, 0.3, len(YEARS)))
    for fleet in ("pot_female", "trawl"):
        truth[f"f_dev_{fleet}"] = deviations(rng.normal(0, 0.4, fished))
    # Curves over size stop at the last class that the model estimates.
    return {
        name: np.ravel(truth[name])[: np.size(parameter.start)].reshape(parameter.shape)
        for name, parameter in model.parameters.items()
    }


def main(folder: Path) -> None:
    rng, years, sizes = np.random.default_rng(SEED), len(YEARS), len(SIZES_MM)
    shapes = {"survey": (years, 2, 2), "catches": (4 * years, 2), "studies": (2, 2)}
    blank = {kind: np.ones((*shape, sizes)) for kind, shape in shapes.items()}
    model: Any = build_model(
        "ebs-two-sex", stock_from(np.ones((6, years)), np.ones((4, years)), blank)
    )
    params = true_parameters(model, rng)
    seen, series, advice = jax.device_get(
        jax.jit(
            lambda p: (
                model.expect(p).seen,
                flat(model.series(p, 1.0)),
                overfishing_advice(model, p),
            )
        )(params)
    )
    # The model lists males first, and the tables females.
    indices, catches = seen["indices"][[1, 0, 3, 2, 5, 4]], seen["catches"]
    shares = {"survey": seen["survey"], "studies": seen["studies"], "catches": seen["catch_sizes"]}
    sample_size = {"survey": SURVEY_SAMPLE, "studies": SURVEY_SAMPLE, "catches": CATCH_SAMPLE}
    stock = stock_from(
        indices * rng.lognormal(0, log_sd(SURVEY_CV), indices.shape),
        catches * rng.lognormal(0, log_sd(CATCH_CV), catches.shape),
        {
            kind: redrawn_proportions(rng, shares[kind], np.full(len(shares[kind]), n))
            for kind, n in sample_size.items()
        },
    )
    truth = {"parameters": params, "series": {"year": model.years} | series, "advice": advice}
    (folder / "truth.toml").unlink(missing_ok=True)
    write_stock(stock, folder, overwrite=True)
    plain = jax.tree.map(lambda values: np.round(values, 6).tolist(), truth)
    (folder / "truth.toml").write_text(tomli_w.dumps(plain), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parents[2] / "data" / "example-ebs")
