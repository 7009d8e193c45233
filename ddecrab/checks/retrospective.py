"""Retrospective peels: refits that know nothing of the last years, and Mohn's rho."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ddecrab.assessment import main_outputs
from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import Subject, left_out, outputs_of, problem_of
from ddecrab.checks.residuals import index_rows
from ddecrab.errors import InputError
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.models import relatives
from ddecrab.phrases import counted
from ddecrab.runtime.jobs import Failure, Result, Runner

# The customary range for species that are not short-lived.
RHO_RANGE = (-0.15, 0.20)
BIOMASS, INDEX = "biomass_kt", "Index: "  # an index may itself be named biomass_kt
_LEAST_SURVEY_YEARS = 3
_LEAST_PEELS = 2  # one difference is no pattern


def mohn_rho(peeled: ArrayLike, full: ArrayLike) -> float:
    """Return the mean of (peel - full) / full, over values at each peel's own last year."""
    return float(np.mean(np.divide(peeled, full) - 1))


def survey_years(fit: Fit) -> np.ndarray:
    return np.unique(index_rows(fit)["year"])


def most_peels(fit: Fit) -> int:
    """Return how many years can go, while a few surveys remain."""
    years = survey_years(fit)[_LEAST_SURVEY_YEARS - 1 :]
    # A model may stop short of its stock's last year.
    last_year = min(fit.model.stock.last_year, fit.model.last_year + 1)
    return int(last_year - years[0]) if len(years) else 0


def most_hindcasts(fit: Fit) -> int:
    return len(survey_years(fit)[_LEAST_SURVEY_YEARS:])


def require_peels(flag: str, count: int, most: int) -> None:
    if count > most:
        raise InputError(
            f"{flag} {count} would leave fewer than {_LEAST_SURVEY_YEARS} years of surveys. "
            f"This stock allows at most {most}."
        )


def _peel(subject: Subject, peel: int, seed: int) -> dict[str, Any]:
    model = relatives.peeled(subject.model, peel)
    estimate = subject.refitted(model, (seed, peel))
    if estimate.draws is None:
        outputs = outputs_of(model, estimate.point)
    else:
        spreads = Draws.whole(model, estimate).spreads(main_outputs)
        outputs = jax.tree.map(lambda spread: spread.summary().q50, spreads)
    rows, known = model.observations, model.years <= model.last_year
    seen = rows["value"].notna().to_numpy()
    return {
        "problem": " ".join(estimate.problems),
        "quantity": [BIOMASS] * known.sum() + [INDEX + name for name in rows["series"][seen]],
        "year": np.append(model.years[known], rows["year"].to_numpy(int)[seen]),
        "value": np.append(
            outputs["series"][BIOMASS][known], outputs["prediction"]["expected"][seen]
        ),
    }


def retrospective(fit: Fit, runner: Runner, count: int, seed: int = 0) -> Finding:
    """Refit without the last 1, 2, ... ``count`` years."""
    peels = range(1, count + 1)
    tasks = [{"peel": peel, "seed": seed} for peel in peels]
    outcomes = runner.run("Peeling", _peel, Subject.of_fit(fit), tasks)

    model, rows = fit.model, fit.model.observations
    biomass = fit.outputs["series"][BIOMASS]
    if fit.estimate.draws is None:  # the peels give their optima too
        biomass = biomass._replace(q50=biomass.estimate)
    expected = rows.assign(value=fit.outputs["prediction"]["expected"].q50, observed=rows["value"])
    indices = expected[(rows["kind"] == "index") & rows["value"].notna()]
    stock = pd.DataFrame({"quantity": BIOMASS, "year": model.years, "value": biomass.q50})
    indices = indices.assign(quantity=INDEX + indices["series"])
    shown = indices[["quantity", "year", "value", "observed", "own_q025", "own_q975"]]
    full = pd.concat([stock.assign(q025=biomass.q025, q975=biomass.q975), shown])
    paths = [full.assign(peel=0, converged=fit.converged, terminal=False)]
    for peel, outcome in zip(peels, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            own = _path(outcome).merge(full[["quantity", "year"]].drop_duplicates())
            paths.append(own.assign(peel=peel, converged=not problem_of(outcome)))
    series = pd.concat(paths, ignore_index=True)

    reference = full[["quantity", "year", "value"]].rename(columns={"value": "full"})
    ends = series[series["terminal"]].merge(reference).rename(columns={"value": "peeled"})
    ends = ends[["quantity", "peel", "year", "peeled", "full", "converged"]]
    ends = ends.assign(difference=ends["peeled"] / ends["full"] - 1)
    rho = pd.DataFrame(
        [
            (name, mohn_rho(own["peeled"], own["full"]), len(own))
            for name, own in ends[ends["converged"]].groupby("quantity", sort=False)
        ],
        columns=["quantity", "rho", "peels"],
    )
    by_name = dict(zip(rho["quantity"], rho["rho"], strict=True))
    used = sum(not problem_of(outcome) for outcome in outcomes)
    value = by_name.pop(BIOMASS, np.nan)
    by_name = {name.removeprefix(INDEX): own for name, own in by_name.items()}
    within = RHO_RANGE[0] <= value <= RHO_RANGE[1]
    # Peels that keep every survey know nearly all that the full fit does.
    loses_survey = survey_years(fit)[-1] > model.stock.last_year - count
    verdict = _verdict(value, by_name, used, count)
    if used and not loses_survey:
        verdict += " No peel drops a survey, so that says little: ask for more peels."
    elif within and count < _LEAST_PEELS:
        verdict += " One peel cannot show a pattern: ask for more peels."
    is_enough = used == count >= _LEAST_PEELS and loses_survey
    return Finding(
        kind="retrospective",
        title="Retrospective pattern",
        passed=None if np.isnan(value) or (within and not is_enough) else bool(within),
        verdict=verdict,
        threshold=f"Mohn's rho of biomass from {RHO_RANGE[0]} to {RHO_RANGE[1]}, with at least "
        f"{_LEAST_PEELS} peels, every one converged, and a survey among the years dropped",
        options={"peels": count, "seed": seed},
        values={"mohn_rho": value, "mohn_rho_of_indices": by_name, "peels_converged": used},
        tables={"rho": rho, "peels": ends, "series": series},
        notes=left_out("peel", peels, outcomes),
    )


def _path(result: Result) -> pd.DataFrame:
    """Return a peel's biomass and predictions, with those of its own last year marked."""
    path = pd.DataFrame({name: result[name] for name in ("quantity", "year", "value")})
    last_year = path["year"][path["quantity"] == BIOMASS].max()
    # A series that had ended before the peel's last year has no terminal value in this peel.
    own_end = path.groupby("quantity")["year"].transform("max")
    return path.assign(terminal=(path["year"] == own_end) & (path["year"] >= last_year))


def _verdict(rho: float, of_indices: dict[str, float], used: int, count: int) -> str:
    if not count:
        return f"A peel must leave {_LEAST_SURVEY_YEARS} years of surveys, and none would."
    if not used:
        return f"None of the {counted(count, 'peel')} converged, so there is no rho."
    text = f"Mohn's rho over {counted(used, 'peel')} is {rho:+.3f} on biomass"
    names, values = list(of_indices), list(of_indices.values())
    if values:
        text += f" and {values[0]:+.3f} on the predicted index"
    if len(values) > 1:
        text += f" '{names[0]}' ({min(values):+.2f} to {max(values):+.2f} over all indices)"
    return f"{text}. {count - used} more did not converge." if used < count else f"{text}."
