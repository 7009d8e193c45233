"""Hindcasts: can the model predict the next survey better than the last survey does?"""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.checks.finding import Finding, counted, listed
from ddecrab.checks.refits import Subject, left_out, problem_of, refit_result
from ddecrab.checks.retrospective import survey_years
from ddecrab.inference.fit import Fit
from ddecrab.jobs import Failure, Runner

_COLUMNS = ["series", "surveyed_until", "year", "observed", "forecast", "naive", "log_scale"]


def mase(forecasts: pd.DataFrame) -> float:
    """Return the mean absolute error over the naive forecast's, on the likelihood's scale."""
    values = forecasts[["observed", "forecast", "naive"]].to_numpy(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        observed, forecast, naive = np.where(forecasts[["log_scale"]], np.log(values), values).T
        return float(np.abs(forecast - observed).mean() / np.abs(naive - observed).mean())


def _hindcast(subject: Subject, year: int, seed: int) -> dict[str, Any]:
    model = subject.model.rebuilt(subject.stock.surveyed_until(year))
    return refit_result(model, subject.refitted(model, (seed, year)))


def hindcast(fit: Fit, runner: Runner, count: int, seed: int = 0) -> Finding:
    """Forecast each of the last ``count`` survey years from the surveys before it."""
    years = survey_years(fit)[-count - 1 :].tolist()
    tasks = [{"year": year, "seed": seed} for year in years[:-1]]
    outcomes = runner.run("Hindcasting", _hindcast, Subject.of_fit(fit), tasks)

    rows = fit.model.observations.dropna(subset="value").sort_values("time", kind="stable")
    rows = rows[rows["kind"] == "index"]
    found = []
    for known, target, outcome in zip(years[:-1], years[1:], outcomes, strict=True):
        if isinstance(outcome, Failure):
            continue
        latest = rows[rows["year"] <= known].groupby("series")["value"].last()
        for row in rows[rows["year"] == target].to_dict("records"):
            name = row["series"]
            at = (outcome["series"] == name) & (outcome["year"] == target)
            if name in latest and at.any():
                values = (row["value"], outcome["expected"][at][0], latest[name], row["log_scale"])
                found.append((name, known, target, *values, not problem_of(outcome)))
    forecasts = pd.DataFrame(found, columns=[*_COLUMNS, "converged"])
    by_series = forecasts[forecasts["converged"].astype(bool)].groupby("series", sort=False)
    skill = pd.DataFrame(
        [(name, mase(own), len(own)) for name, own in by_series],
        columns=["series", "mase", "forecasts"],
    )

    used, scored = sum(not problem_of(outcome) for outcome in outcomes), skill.dropna()
    mean = np.nan
    if len(scored):  # geometric, or one index that hardly changed would outweigh all the rest
        with np.errstate(divide="ignore", invalid="ignore"):
            mean = float(np.exp(np.average(np.log(scored["mase"]), weights=scored["forecasts"])))
    verdict = f"MASE over {counted(used, 'hindcast')} is {mean:.2f}"
    if len(scored) > 1:
        worse = scored["series"][scored["mase"] >= 1]
        verdict += f", as a geometric mean of {len(scored)} indices"
        verdict += f"; no better than the last survey for {listed(worse)}" * bool(len(worse))
    verdict = f"{verdict}." if len(scored) else "No hindcast gave a forecast to score."
    observed = rows[rows["series"].isin(forecasts["series"])]
    return Finding(
        kind="hindcast",
        title="Hindcast skill",
        passed=None if np.isnan(mean) or (mean < 1 and used < count) else mean < 1,
        verdict=verdict + f" {count - used} did not converge." * (used < count),
        threshold="MASE under 1, which beats repeating the last survey",
        options={"hindcasts": count, "seed": seed},
        values={"mase": mean, "mase_of_indices": dict(skill[["series", "mase"]].to_numpy())},
        tables={
            "skill": skill,
            "forecasts": forecasts,
            "observed": observed[["series", "unit", "year", "value"]],
        },
        notes=left_out("the hindcast from", years[:-1], outcomes),
    )
