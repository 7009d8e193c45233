"""Hindcasts: can the model predict later surveys better than the last survey does?"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from ddecrab.checks import scoring
from ddecrab.checks.baseline import baseline
from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import Subject, job_seed, left_out, problem_of
from ddecrab.checks.residuals import index_rows
from ddecrab.checks.retrospective import survey_years
from ddecrab.checks.scoring import KEY, LEVELS, QUANTILES
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.inference.methods import infer
from ddecrab.models import relatives
from ddecrab.models.base import Model
from ddecrab.phrases import counted, listed
from ddecrab.runtime.jobs import Failure, Result, Runner
from ddecrab.stocks import Stock

_COLUMNS = ["observed", "forecast", "naive", "log_scale", "converged", "horizon", "q05", "q95"]
_MOST_NAMED = 12
_CLAIMED_COVER, _UNLIKELY = 0.9, 0.01


def _hindcast(subject: Subject, year: int, seed: int, horizon: int = 0) -> dict[str, Any]:
    if horizon:  # even a start from the full fit would carry something of the later years
        model = relatives.forecasting(subject.model, year, horizon)
        arguments = (subject.method, subject.inference, job_seed((seed, year)))
        estimate = infer(model, *arguments, progress=False)
    else:
        model = relatives.knowing(subject.model, subject.stock.surveyed_until(year))
        estimate = subject.refitted(model, (seed, year))

    rng, rows = np.random.default_rng((seed, year)), model.observations
    expected, sd = Draws.whole(model, estimate).values(Model.predict)
    error = sd * rng.standard_normal(sd.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        surveys = np.where(rows["log_scale"], expected * np.exp(error), expected + error)
    # A draw that breaks down has no crab left.
    quantiles = np.quantile(np.nan_to_num(surveys), [0.05, 0.95, *LEVELS], axis=0)
    return {
        "problem": " ".join(estimate.problems),
        "series": rows["series"].to_numpy(str),
        "year": rows["year"].to_numpy(int),
        "forecasts": np.column_stack([np.median(np.nan_to_num(expected), axis=0), *quantiles]),
    }


def _forecasts(
    stock: Stock, rows: pd.DataFrame, origin: int, last: int, result: Result
) -> pd.DataFrame:
    """Return the forecasts of the surveys after ``origin``, up to the year ``last``."""
    known = rows[rows["year"] <= origin]
    values = known["value"].mask(known["log_scale"], scoring.without_zeros(known))
    naive = values.groupby(known["series"]).last().rename("naive")
    own = pd.DataFrame(result["forecasts"], columns=["forecast", "q05", "q95", *QUANTILES])
    own = own.assign(series=result["series"], year=result["year"]).drop_duplicates(KEY[::2])
    later = rows[rows["year"].between(origin + 1, last)].rename(columns={"value": "observed"})
    found = later.merge(own, on=["series", "year"]).join(naive, on="series", how="inner")
    found = found.merge(baseline(stock, origin), on=["series", "year"], how="left")
    return found.assign(
        surveyed_until=origin, horizon=found["year"] - origin, converged=not problem_of(result)
    )


def hindcast(fit: Fit, runner: Runner, count: int, seed: int = 0, horizon: int = 0) -> Finding:
    """Forecast from each of the ``count`` survey years before the last.

    With a ``horizon``, forecast so many years from nothing later than the origin but catches.
    Without one, forecast the next survey, with habitat and covariates known.
    """
    years, blind = survey_years(fit)[-count - 1 :].tolist(), {"horizon": horizon} if horizon else {}
    tasks = [{"year": year, "seed": seed, **blind} for year in years[:-1]]
    outcomes = runner.run("Hindcasting", _hindcast, Subject.of_fit(fit), tasks)

    rows = index_rows(fit)
    rows = rows.assign(fishable=rows.get("fishable", True))
    if horizon:  # one scale for all models, unless an index with normal errors has a zero
        rows["log_scale"] |= rows.groupby("series")["value"].transform("min") > 0
    columns = [*KEY, *_COLUMNS, "fishable", "baseline", *QUANTILES]
    lasts = [origin + horizon for origin in years[:-1]] if horizon else years[1:]
    parts = [
        _forecasts(fit.model.advised_stock, rows, origin, last, outcome)[columns]
        for origin, last, outcome in zip(years[:-1], lasts, outcomes, strict=True)
        if not isinstance(outcome, Failure)
    ]
    forecasts = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
    converged = forecasts[forecasts["converged"].astype(bool)]
    scored = _with_baseline_error(scoring.scored(converged))
    zeros = len(converged) - len(scored)
    skill, (pooled, crps, cover, _) = scoring.scores_by(scored, "series"), scoring.scores(scored)
    horizons = scoring.scores_by(scored.sort_values("horizon", kind="stable"), "horizon")
    used = sum(not problem_of(outcome) for outcome in outcomes)
    # The forecasts of one year err together, so each year counts once.
    targets = scored["year"].nunique()
    is_narrow = targets > 0 and bdtr(round(cover * targets), targets, _CLAIMED_COVER) < _UNLIKELY
    is_good = pooled < 1 and not (horizon and is_narrow)
    is_undecided = np.isnan(pooled) or (is_good and (used < count or targets < 2))
    verdict = _verdict(pooled, skill, used)
    if targets:
        verdict += f" The 90% intervals held {cover:.0%} of the surveys"
        verdict += ", so they are too narrow" * bool(is_narrow) + f". The CRPS is {crps:.3g}."
    mase_of_m1, baseline_mase, _ = scoring.beside_baseline(scored)
    if np.isfinite(baseline_mase):
        verdict += (
            f" For M1 up to three years ahead, the model's MASE is {mase_of_m1:.2f}, and that of "
            f"the pre-recruit baseline is {baseline_mase:.2f}."
        )
    if zeros:
        verdict += f" Surveys of zero leave {counted(zeros, 'forecast')} unscored."
    return Finding(
        kind="hindcast",
        title="Hindcast skill",
        passed=None if is_undecided else bool(is_good),
        verdict=verdict + f" {count - used} did not converge." * (used < count),
        threshold="MASE under 1 over all indices, which beats repeating the last survey"
        + ", and 90% intervals that hold as many surveys as chance allows" * bool(horizon),
        options={"hindcasts": count, "seed": seed, **blind},
        values={
            "mase": pooled,
            "mase_of_indices": dict(skill[["series", "mase"]].to_numpy()),
            "crps": crps,
            "cover": cover,
            "by_horizon": horizons.to_dict("records"),
            "baseline_mase": baseline_mase,
            "mase_beside_baseline": mase_of_m1,
            "unscored_for_zeros": zeros,
        },
        tables={
            "skill": skill,
            "horizons": horizons,
            "series_horizons": scoring.scores_by(scored, "series", "horizon"),
            "baseline": scoring.beside_baseline_by(scored, "series"),
            "baseline_horizons": scoring.beside_baseline_by(scored, "series", "horizon"),
            "forecasts": forecasts.drop(columns=QUANTILES).join(
                scored[["error", "naive_error", "crps", "covered", "baseline_error"]]
            ),
            "quantiles": forecasts[[*KEY, *QUANTILES]],
            "observed": rows[rows["series"].isin(forecasts["series"])][
                ["series", "unit", "year", "value", "own_q025", "own_q975"]
            ],
        },
        notes=left_out("the hindcast from", years[:-1], outcomes),
    )


def _with_baseline_error(scored: pd.DataFrame) -> pd.DataFrame:
    observed, forecast = scoring.scaled(scored, ["observed", "baseline"]).T
    error = np.where(scored["baseline"].notna(), np.abs(forecast - observed), np.nan)
    return scored.assign(baseline_error=error)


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
