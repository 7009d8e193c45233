"""How often does the warning about the latest surveys fire, falsely and after a real change?

Each stock is simulated from the model's own fit to an example, and is then fitted three times: as
it is, with its last survey cut to a quarter, and with its last three surveys halved.

    python experiments/ecosystems/survey_warning.py [CASE ...]
"""

import sys
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import ddecrab
from ddecrab.assessment import derive, summarised
from ddecrab.inference.draws import Draws
from ddecrab.inference.methods import infer
from ddecrab.models import relatives
from ddecrab.models.base import Model
from ddecrab.models.catalogue import build_model
from ddecrab.models.observation import totals
from ddecrab.models.outputs import flat
from ddecrab.models.parameters.space import Params, Space
from ddecrab.review.contradiction import survey_warnings
from ddecrab.runtime.batches import in_batches

SHORT = {"sampler": {"chains": 4, "warmup": 100, "draws": 100, "extensions": 0, "retries": 0}}
CHANGES = {"none": (1, 1.0), "crash": (1, 0.25), "run": (3, 0.5)}  # surveys, and their multiple


class Case(NamedTuple):
    model: str
    method: str
    stocks: int
    changed_stocks: int  # how many of them are also fitted after each change
    has_errors: bool = True
    example: str = "example"


CASES = {
    "logistic": Case("logistic", "mle", 100, 30),
    "logistic-nuts": Case("logistic", "nuts", 40, 15),
    "logistic-no-errors": Case("logistic", "mle", 100, 30, has_errors=False),
    "logistic-dde": Case("logistic-dde", "mle", 100, 30),
    "logistic-dde-no-errors": Case("logistic-dde", "mle", 100, 30, has_errors=False),
    "six-stage": Case("six-stage", "nuts", 40, 5),
    "ecosystem": Case("ecosystem", "nuts", 15, 3),
    "ebs-two-sex": Case("ebs-two-sex", "mle", 30, 5, example="example-ebs"),
}


def true_parameters(fit: ddecrab.Fit, rng: np.random.Generator) -> Params:
    """Return a posterior draw, or the optimum with new random effects that supply the catches."""
    model, estimate = fit.model, fit.estimate
    space = Space.of(model.parameters)
    if estimate.draws is not None:
        return space.unflatten(rng.choice(estimate.draws.reshape(-1, len(estimate.point))))
    while True:
        params = model.with_new_effects(space.unflatten(estimate.point), rng)
        if not model.about.biomass_precedes_catch:
            return params
        series = flat(model.series(params, 1.0))
        if (series["biomass_kt"] > series["catch_kt"]).all():
            return params


def fortnightly_kt(model: Model, params: Params) -> Any:
    return flat(model.within_year(params, 1.0))["biomass_kt"]


def simulated_indices(model: Model, params: Params, rng: np.random.Generator) -> pd.DataFrame:
    """Return the stock's table of indices with other values, and the same CVs."""
    rows = model.observations.assign(value=0.0)
    while (rows["value"] <= 0).any():  # normal errors can give a negative survey
        drawn = relatives.resimulated(model, params, rng).observations["value"]
        rows["value"] = rows["value"].where(rows["value"] > 0, drawn)
    table = model.stock.tables["indices"]
    cv = table["sd"] / table["value"]
    value = table[["series", "year"]].merge(rows, how="left")["value"]
    if "biomass" not in set(rows["series"]):  # the stage models do not fit the index of biomass
        row = {name: np.asarray(x)[None] for name, x in params.items()}
        true_kt = in_batches(fortnightly_kt, model, row)[0]
        surveyed_kt = np.interp(table["time"], model.about.fortnights, true_kt)
        value = value.fillna(pd.Series(surveyed_kt * rng.lognormal(0, cv)))
    return table.assign(value=value, sd=cv * value).dropna(subset="value")


def multiples(rows: pd.DataFrame, surveys: int, multiple: float) -> np.ndarray:
    """Change the last surveys of the fishable stock, or all indices of a size-structured one."""
    is_changed = (
        rows["measures"].isin(["biomass", "M1"]) if "measures" in rows else rows["kind"] == "index"
    )
    years = np.unique(rows["year"])[-surveys:]
    return np.where(is_changed & rows["year"].isin(years), multiple, 1.0)


def stocks_to_fit(case: Case, fit: ddecrab.Fit, rng: np.random.Generator) -> dict[str, Model]:
    """Return the model of one simulated stock, after each change."""
    params, models = true_parameters(fit, rng), {}
    if fit.model.stock.kind == "size":
        model = relatives.resimulated(fit.model, params, rng)
        for name, change in CHANGES.items():
            observed = {
                key: replace(own, value=own.value * multiples(own.labels, *change))
                for key, own in totals(model.observed).items()
            }
            models[name] = relatives.changed(model, observed=model.observed | observed)
        return models
    table, stock = simulated_indices(fit.model, params, rng), fit.model.stock
    for name, change in CHANGES.items():
        factor = multiples(table, *change)
        sd = table["sd"] * factor if case.has_errors else np.nan
        indices = table.assign(value=table["value"] * factor, sd=sd)
        other = replace(stock, tables={**stock.tables, "indices": indices})
        models[name] = build_model(case.model, other).for_method(case.method)
    return models


def fit_over_survey(model: Model, outputs: Any) -> float:
    """Return how far the fit is from the last survey. Near 1, it has followed the change."""
    rows = model.observations.assign(expected=outputs["prediction"]["expected"].q50)
    last = rows[multiples(rows, 1, 0.0) == 0]
    return float((last["expected"] / last["value"]).median())


def measured(case: Case) -> dict[str, str]:
    # The yearly logistic model draws new process errors in the form that Laplace's method fits.
    method = "mle" if case.model == "logistic" else case.method
    preset = "first" if case.model == "ecosystem" else "default"
    fit = ddecrab.fit(
        case.example, model=case.model, method=method, preset=preset, config=SHORT, progress=False
    )
    start = fit.estimate.point if method == case.method != "nuts" else None
    fired: dict[str, list[bool]] = {name: [] for name in CHANGES}
    missed: dict[str, list[float]] = {name: [] for name in CHANGES}
    for number in range(case.stocks):
        for name, model in stocks_to_fit(case, fit, np.random.default_rng([1, number])).items():
            if name != "none" and number >= case.changed_stocks:
                continue
            estimate = infer(model, case.method, fit.inference, number, start, progress=False)
            derived = derive(Draws.whole(model, estimate))
            outputs = summarised(
                model, {g: derived[g] for g in ("prediction", "within_year", "series")}
            )
            warnings = survey_warnings(model, outputs)
            fired[name].append(any(name == "none" or "too much" in text for text in warnings))
            if name != "none" and not fired[name][-1]:
                missed[name].append(fit_over_survey(model, outputs))
    return {name: f"{sum(own)} of {len(own)}" for name, own in fired.items()} | {
        f"fit over survey in a missed {name}": f"{np.median(own):.2f}"
        for name, own in missed.items()
        if own
    }


if __name__ == "__main__":
    for label in sys.argv[1:] or CASES:
        began = time.process_time()
        print(label, measured(CASES[label]), f"{time.process_time() - began:.0f} s", flush=True)
