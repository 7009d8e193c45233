"""Checks of the fit to the indices that need no refit: runs tests, and predictive checks."""

from math import comb
from typing import Any

import numpy as np
import pandas as pd

from ddecrab.checks.finding import Finding, listed
from ddecrab.checks.refits import outputs_at
from ddecrab.inference.fit import Fit
from ddecrab.inference.uncertainty import evenly_spaced
from ddecrab.models.parameters import Space

LEVEL = 0.05  # shared among the indices
_LEAST_RESIDUALS = 6  # fewer cannot reach that level
_REPLICATES = 500
_TOO_CLOSE = 0.99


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


def _index_rows(fit: Fit) -> pd.DataFrame:
    """Return the observed indices in order of time, labelled by their position among all rows."""
    rows = fit.model.observations.reset_index(drop=True)
    return rows[(rows["kind"] == "index") & rows["value"].notna()].sort_values(
        "time", kind="stable"
    )


def _judged(table: pd.DataFrame, good: str, bad: str) -> dict[str, Any]:
    level = LEVEL / max(len(table), 1)
    failing = table["series"][table["p"] < level]
    verdict = f"{bad} {listed(failing)}" if len(failing) else good
    return {
        "passed": failing.empty if len(table) else None,
        "verdict": f"{verdict}; the least p is {table['p'].min():.2g}."
        if len(table)
        else "No index is long enough to test.",
        "threshold": f"p of at least {level:.2g} for each index ({LEVEL} shared among them)",
        "values": {"least_p": float(table["p"].min())},
    }


def residual_runs(fit: Fit) -> Finding:
    """Test each index for long runs of residuals of one sign."""
    rows, expected = _index_rows(fit), fit.outputs["prediction"]["expected"].q50
    table = pd.DataFrame(
        [
            (name, len(own), *runs_test(own["value"].to_numpy() - expected[own.index]))
            for name, own in rows.groupby("series", sort=False)
            if len(own) >= _LEAST_RESIDUALS
        ],
        columns=["series", "residuals", "runs", "p"],
    )
    judged = _judged(table, "The residuals change sign often enough", "Residuals run in streaks in")
    return Finding(kind="runs", title="Residual runs", tables={"runs": table}, **judged)


def predictive(fit: Fit, seed: int = 0) -> Finding:
    """Compare each index's χ² with that of data drawn from the posterior, or at the optimum."""
    model, estimate, rows = fit.model.on_quick_engine(), fit.estimate, _index_rows(fit)
    vectors = estimate.point if estimate.draws is None else estimate.draws
    vectors = vectors.reshape(-1, len(estimate.point))
    count = max(_REPLICATES, round(2 * rows["series"].nunique() / LEVEL))  # or p could not fail
    vectors = vectors[evenly_spaced(len(vectors), count)]
    own = np.arange(count) % len(vectors)
    prediction = outputs_at(model, vectors)["prediction"]
    expected, sd = (prediction[name][own][:, rows.index] for name in ("expected", "sd"))

    space, rng = Space.of(model.parameters), np.random.default_rng(seed)
    drawn = np.array(
        [model.resimulated(space.unflatten(vectors[i]), rng).observations["value"] for i in own]
    )[:, rows.index]

    def squares(values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.where(rows["log_scale"], np.log(values / expected), values - expected)
            return (error / sd) ** 2

    observed = rows["value"].to_numpy()
    real, replicated = squares(observed), squares(drawn)
    low, middle, high = np.quantile(drawn, [0.025, 0.5, 0.975], axis=0)
    inside = (low <= observed) & (observed <= high)
    found = []
    for name in rows["series"].unique():
        at = (rows["series"] == name).to_numpy()
        exceeded = np.sum(replicated[:, at].sum(axis=1) >= real[:, at].sum(axis=1))
        p = (1 + exceeded) / (1 + count)
        found.append((name, at.sum(), np.sqrt(real[:, at].mean()), inside[at].mean(), p))
    table = pd.DataFrame(found, columns=["series", "values", "rms_residual", "covered", "p"])

    close = table["series"][table["p"] > _TOO_CLOSE]
    notes = [
        f"The fit is closer than the stated errors allow for {listed(close)}: those errors may be "
        "too wide, or the model too flexible."
    ] * bool(len(close))
    if estimate.draws is None:
        notes.append("Data were drawn at the optimum, which makes this test lenient.")
    good, bad = "The indices scatter no more than the model expects", "Too much scatter in"
    return Finding(
        kind="predictive",
        title="Predictive check" if estimate.draws is None else "Posterior predictive check",
        options={"seed": seed},
        tables={
            "discrepancy": table,
            "intervals": rows[["series", "unit", "time", "value"]].assign(
                q025=low, q50=middle, q975=high
            ),
        },
        notes=tuple(notes),
        **_judged(table, good, bad),
    )
