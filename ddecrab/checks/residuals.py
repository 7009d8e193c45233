"""Checks of the fit to the indices that need no refit: runs tests, and predictive checks."""

from math import comb
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from ddecrab.checks.finding import Finding
from ddecrab.checks.refits import outputs_at
from ddecrab.inference.draws import Draws
from ddecrab.inference.fit import Fit
from ddecrab.messages import note
from ddecrab.models import observation, relatives
from ddecrab.models.parameters.space import Space
from ddecrab.phrases import listed

LEVEL = 0.05  # shared among the indices
LEAST_TESTED_SHARE = 0.8  # of all index values, for a pass
_LEAST_VALUES = 3  # an index's own catchability and the stock's trend can meet any two
_REPLICATES = 500
_TOO_CLOSE = 0.99
_ROUNDING = 1e-9
DRAWN_ZEROS = note(
    "drawn_zeros",
    "The residual of a zero is drawn at random from those that would put it under its limit.",
)


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """Return the runs of one sign, and the exact chance of so few in a random order."""
    above = residuals[residuals != 0] > 0
    runs = int(np.sum(above[1:] != above[:-1])) + bool(len(above))
    m, n = int(above.sum()), int((~above).sum())
    if not m or not n:  # no order could differ, so ask for the chance of one sign throughout
        return runs, min(2.0 ** (1 - m - n), 1.0)
    orders = sum(
        comb(m - 1, (r - 1) // 2) * comb(n - 1, r // 2 - 1)
        + comb(n - 1, (r - 1) // 2) * comb(m - 1, r // 2 - 1)
        for r in range(2, runs + 1)
    )
    return runs, orders / comb(m + n, m)


def least_runs_p(residuals: np.ndarray) -> float:
    """Return the p of these signs in their worst order: all of one sign, then all of the other."""
    return runs_test(np.sort(residuals))[1]


def least_predictive_p(count: int, sd_is_fitted: bool) -> float:
    """Return about the least p that an index of so many values could get.

    A fitted sd grows to match any misfit. At worst the residuals are then all trend, which has a
    t of √n.
    """
    if count < _LEAST_VALUES:
        return 1.0
    return float(2 * stdtr(count - 1, -np.sqrt(count))) if sd_is_fitted else 0.0


def shared_level(least_ps: np.ndarray) -> float:
    """Share the level among the indices that could reach their part of it, and no others."""
    sharing = next(k for k in range(1, len(least_ps) + 2) if np.sum(least_ps < LEVEL / k) <= k)
    return LEVEL / sharing


def index_rows(fit: Fit) -> pd.DataFrame:
    """Return the observed indices in order of time, labelled by their position among all rows."""
    rows = fit.model.observations.dropna(subset="value")
    return rows[rows["kind"] == "index"].sort_values("time", kind="stable")


def _judged(table: pd.DataFrame, counts: str, good: str, faults: dict[str, str]) -> dict[str, Any]:
    """Judge a row for each index. ``faults`` has the words for each column of p values."""
    level = shared_level(table["least_possible_p"].to_numpy())
    is_tested = table["least_possible_p"] < level
    found = [
        f"{words} {listed(table['series'][table[column] < level])}"
        for column, words in faults.items()
        if (table[column] < level).any()
    ]
    least_p = float(table[list(faults)].min(axis=None)) if len(table) else np.nan
    short = table["series"][~is_tested & (table[list(faults)] >= level).all(axis=1)]
    text = "The data are too few for this test to fail {indices}."
    untested = note("untested", text, indices=listed(short) or "any index")
    passed: bool | None = not found
    verdict, notes = f"{'. '.join(found) or good}; the least p is {least_p:.2g}.", [untested]
    is_enough = table[counts][is_tested].sum() >= max(LEAST_TESTED_SHARE * table[counts].sum(), 1)
    if passed and not is_enough:
        passed, verdict, notes = None, str(untested), []
    return {
        "passed": passed,
        "verdict": verdict,
        "threshold": f"p of at least {level:.2g} for each index ({LEVEL} shared among them), with "
        f"{LEAST_TESTED_SHARE:.0%} of the values in indices that could fail",
        "values": {"least_p": least_p},
        "notes": tuple(notes) if len(short) else (),
    }


def residual_runs(fit: Fit) -> Finding:
    """Test each index for long runs of residuals of one sign."""
    rows = index_rows(fit)
    expected, sd = (fit.outputs["prediction"][x].q50[rows.index] for x in ("expected", "sd"))
    # Every zero lies under the fit, so years of them would be a streak even if the model is right.
    drawn = observation.residuals(rows, expected, sd, rng=np.random.default_rng(0))
    is_censored = observation.is_censored(rows)
    errors = pd.Series(np.where(is_censored, drawn, rows["value"] - expected), rows["series"])
    residuals = {name: own.to_numpy() for name, own in errors.groupby("series", sort=False)}
    table = pd.DataFrame(
        [(name, len(own), *runs_test(own), least_runs_p(own)) for name, own in residuals.items()],
        columns=["series", "residuals", "runs", "p", "least_possible_p"],
    )
    good, faults = "The residuals change sign often enough", {"p": "Residuals run in streaks in"}
    judged = _judged(table, "residuals", good, faults)
    judged["notes"] += (DRAWN_ZEROS,) if is_censored.any() else ()
    return Finding(kind="runs", title="Residual runs", tables={"runs": table}, **judged)


def predictive(fit: Fit, seed: int = 0) -> Finding:
    """Compare each index's scatter, trend and worst residual with those of data from the fit."""
    model, estimate, rows = fit.model.quick(), fit.estimate, index_rows(fit)
    count = max(_REPLICATES, round(2 * rows["series"].nunique() / LEVEL))  # or p could not fail
    vectors = estimate.point[None]
    if estimate.draws is not None:
        vectors = Draws.some(model, estimate, count).vectors
    own = np.arange(count) % len(vectors)
    prediction = outputs_at(model, vectors)["prediction"]
    expected, sd = (prediction[name][own][:, rows.index] for name in ("expected", "sd"))

    space, rng = Space.of(model.parameters), np.random.default_rng(seed)
    simulated = (relatives.resimulated(model, space.unflatten(vectors[i]), rng) for i in own)
    drawn = np.array([observation.values(one.observed) for one in simulated])[:, rows.index]

    observed = rows["value"].to_numpy()
    both = np.array([observation.residuals(rows, expected, sd, x) / sd for x in (observed, drawn)])
    low, middle, high = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0)
    inside = (low <= observed) & (observed <= high)
    sd_is_fitted = fit.outputs["prediction"]["sd"].sd[rows.index] > _ROUNDING * sd[0]
    found = []
    for name in rows["series"].unique():
        at = (rows["series"] == name).to_numpy()
        z, times = both[..., at], rows["time"].to_numpy()[at]
        found.append(
            {
                "series": name,
                "values": at.sum(),
                "rms_residual": np.sqrt(np.mean(z[0] ** 2)),
                "covered": inside[at].mean(),
                "p": _share_worse(*np.sum(z**2, axis=-1)),
                "trend_p": _share_worse(*np.abs(z @ (times - times.mean()))),
                "outlier_p": _share_worse(*np.max(np.abs(z), axis=-1)),
                "least_possible_p": least_predictive_p(at.sum(), sd_is_fitted[at].any()),
            }
        )
    table = pd.DataFrame(found)

    good = "The indices scatter and drift no more than the model expects"
    faults = {
        "p": "Too much scatter in",
        "trend_p": "A trend that the model lacks in",
        "outlier_p": "An outlier in",
    }
    judged = _judged(table, "values", good, faults)
    if close := listed(table["series"][table["p"] > _TOO_CLOSE]):
        text = (
            "The fit is closer than the stated errors allow for {indices}: those errors may be too "
            "wide, or the model too flexible."
        )
        judged["notes"] += (note("too_close", text, indices=close),)
    if estimate.draws is None:
        text = "Data were drawn at the optimum, which makes this test lenient."
        judged["notes"] += (note("lenient", text),)
    return Finding(
        kind="predictive",
        title="Predictive check" if estimate.draws is None else "Posterior predictive check",
        options={"seed": seed},
        tables={
            "discrepancy": table,
            "intervals": rows[["series", "unit", "time", "value"]].assign(
                q025=low, q50=middle, q975=high, **rows[["own_q025", "own_q975"]]
            ),
        },
        **judged,
    )


def _share_worse(real: np.ndarray, replicated: np.ndarray) -> float:
    return float((1 + np.sum(replicated >= real)) / (1 + len(real)))
