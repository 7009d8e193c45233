"""Hindcasts: can the model predict the next survey better than the last survey does?"""

from typing import Any

import numpy as np
import pandas as pd

from ddecrab.checks.finding import Finding, counted, listed
from ddecrab.checks.refits import Subject, left_out, problem_of, refit_result
from ddecrab.checks.retrospective import survey_years
from ddecrab.inference.fit import Fit
from ddecrab.jobs import Failure, Runner
from ddecrab.models import relatives

_COLUMNS = ["series", "surveyed_until", "year", "observed", "forecast", "naive", "log_scale"]
_MOST_NAMED = 12


def absolute_errors(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Add each forecast's error and the naive one's, free of the index's unit so that they add.

    They are in logarithms for a lognormal index, and otherwise over its mean observed value.
    """
    values = forecasts[["observed", "forecast", "naive"]].to_numpy(float)
    sizes = forecasts["observed"].astype(float).abs().groupby(forecasts["series"]).transform("mean")
    relative = values / sizes.where(sizes > 0, 1.0).to_numpy()[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        observed, forecast, naive = np.where(forecasts[["log_scale"]], np.log(values), relative).T
    return forecasts.assign(error=np.abs(forecast - observed), naive_error=np.abs(naive - observed))


def mase(forecasts: pd.DataFrame) -> float:
    """Return the summed errors over the summed naive errors: NaN if the indices never changed."""
    errors = absolute_errors(forecasts if "series" in forecasts else forecasts.assign(series=""))
    error, naive_error = errors[["error", "naive_error"]].to_numpy().sum(axis=0)
    return float(error / naive_error) if naive_error > 0 else np.nan


def _hindcast(subject: Subject, year: int, seed: int) -> dict[str, Any]:
    model = relatives.knowing(subject.model, subject.stock.surveyed_until(year))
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
    scored = forecasts[forecasts["converged"].astype(bool)]
    skill = pd.DataFrame(
        [(name, mase(own), len(own)) for name, own in scored.groupby("series", sort=False)],
        columns=["series", "mase", "forecasts"],
    )
    used, pooled = sum(not problem_of(outcome) for outcome in outcomes), mase(scored)
    forecasts = forecasts.join(absolute_errors(scored)[["error", "naive_error"]])
    observed = rows[rows["series"].isin(forecasts["series"])]
    return Finding(
        kind="hindcast",
        title="Hindcast skill",
        passed=None if np.isnan(pooled) or (pooled < 1 and used < count) else pooled < 1,
        verdict=_verdict(pooled, skill, used)
        + f" {count - used} did not converge." * (used < count),
        threshold="MASE under 1 over all indices, which beats repeating the last survey",
        options={"hindcasts": count, "seed": seed},
        values={"mase": pooled, "mase_of_indices": dict(skill[["series", "mase"]].to_numpy())},
        tables={
            "skill": skill,
            "forecasts": forecasts,
            "observed": observed[["series", "unit", "year", "value"]],
        },
        notes=left_out("the hindcast from", years[:-1], outcomes),
    )


def _verdict(pooled: float, skill: pd.DataFrame, used: int) -> str:
    if np.isnan(pooled):
        unchanged = "The indices did not change, so no forecast could beat the last survey."
        return unchanged if len(skill) else "No hindcast gave a forecast to score."
    text = f"MASE over {counted(used, 'hindcast')} is {pooled:.2f}"
    if len(skill) == 1:
        return f"{text}."
    ranked = skill.dropna().sort_values("mase", ascending=False)
    own = (f"{name} {value:.2f}" for name, value in ranked[["series", "mase"]].to_numpy())
    text += f", pooled over {len(skill)} indices ({listed(own, _MOST_NAMED)})"
    worse = ranked["series"][ranked["mase"] >= 1]
    return text + f"; no better than the last survey for {listed(worse)}" * bool(len(worse)) + "."
