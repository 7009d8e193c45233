"""From a model to a fit: estimate it, derive every output with its uncertainty, and judge it."""

from collections import OrderedDict
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
from jax import Array

import ddecrab
from ddecrab.advice import published, status, trade_off
from ddecrab.advice.footprint import with_footprint
from ddecrab.advice.msy import msy_warnings, settled_over_b_msy
from ddecrab.inference.draws import Draws, impossible_warnings
from ddecrab.inference.estimate import Estimate
from ddecrab.inference.fit import Fit, Summary
from ddecrab.inference.methods import InferenceSettings, infer
from ddecrab.inference.uncertainty import Spread, evenly_spaced
from ddecrab.messages import Message, problem, warning
from ddecrab.models.base import Model, Values
from ddecrab.models.delay.steady import Steady
from ddecrab.models.outputs import FOOTPRINT, flat
from ddecrab.models.parameters.space import Params, Space, reporting_order
from ddecrab.models.protocols import Searched, Solved
from ddecrab.review.barriers import barrier_warnings
from ddecrab.review.contradiction import survey_warnings
from ddecrab.review.priors import prior_warnings
from ddecrab.review.second_opinion import second_opinion_warnings
from ddecrab.runtime.cores import core_count
from ddecrab.runtime.progress import progress_bar

MOST_SOLVER_ERROR = 1e-3
_MOST_SCALE_GAP = 2.0  # between K and the unfished biomass
_DRAWS_FOR_BULKY_OUTPUTS = 1000
_STATUS_SAMPLES = 4000
_STATUS = {"biomass_kt", "fishing_mortality", "footprint", *status.RATIOS}
_STATUS |= {status.SCOTIAN_ZONES.series, status.UNFISHED_ZONES.series}
_LIBRARIES = ("jax", "numpyro", "jitcdde", "numpy", "scipy")

Outputs = dict[str, Any]


def assess(
    model: Model,
    name: str,
    preset: str,
    method: str,
    settings: InferenceSettings,
    seed: int,
    progress: bool = True,
) -> Fit:
    """Fit the model."""
    with ThreadPoolExecutor(1) as spare_core:
        compiled = spare_core.submit(_compile_ahead, model, method)
        estimate = infer(model, method, settings, seed, progress=progress)
        with progress_bar("Deriving the footprint and advice", show=progress):
            compiled.result()
            audit = spare_core.submit(audit_of, model, _fitted(model, estimate))
            draws = Draws.whole(model, estimate)
            derived = derive(draws)
            lowest = derived.pop("lowest")
            outputs = summarised(model, derived)
            if isinstance(model, Searched) and (theirs := model.published()) is not None:
                there = derive(Draws.whole(model, _alone(model, theirs, method)))
                del there["lowest"]
                outputs[published.GROUP] = published.compared(summarised(model, there))
            if len(model.about.fisheries) > 1:
                outputs[trade_off.GROUP] = _trade_offs(model, estimate)
            diagnostics = estimate.diagnostics | audit.result()

    lowest_states = lowest.rows if lowest.centre is None else lowest.centre
    diagnostics["negative_share"] = float(np.mean(~(lowest_states >= 0)))
    if estimate.draws is None:
        diagnostics["impossible_share"] = draws.impossible_share
    if "msy_kt" in outputs["advice"]:
        diagnostics["settled_over_b_msy"] = settled_over_b_msy(model, estimate.point)
    warnings = (
        *model.stock.warnings,
        *model.about.warnings,
        *_warnings(model, diagnostics, outputs),
        *survey_warnings(model, outputs),
        *second_opinion_warnings(model, outputs),
        *published.published_warnings(model, outputs, method == "mle"),
        *impossible_warnings(draws.impossible_share),
        *msy_warnings(model, diagnostics, derived),
        *model.about.borrowed,
        *barrier_warnings(model, estimate, derived, derive, settings.optimizer),
        *estimate.warnings,
        *prior_warnings(model, estimate, derived),
    )
    return Fit(
        model=model,
        model_name=name,
        preset=preset,
        method=method,
        seed=seed,
        inference=settings,
        estimate=estimate,
        outputs=outputs,
        samples=_samples(draws, derived),
        diagnostics=diagnostics,
        problems=estimate.problems + solver_problems(diagnostics),
        warnings=warnings,
        versions={"ddecrab": ddecrab.__version__} | {name: version(name) for name in _LIBRARIES},
    )


def _trade_offs(model: Model, estimate: Estimate) -> dict[str, Summary]:
    steady, params = Steady.of(model), Space.of(model.parameters).unflatten(estimate.point)
    found = trade_off.trade_offs(replace(steady, f=steady.recent_main_f(params)), params)
    return {name: Summary(x, 0 * x, x, x, x) for name, x in found.items()}


def _ordered(**groups: Mapping[Any, Array]) -> Outputs:
    # JAX would sort the keys of a plain dict.
    return OrderedDict((group, OrderedDict(values)) for group, values in groups.items())


def main_outputs(model: Model, params: Params) -> Outputs:
    """*Traced.* Return reported parameters, yearly series, predictions, advice and objective."""
    series, advice = flat(with_footprint(model.series, params)), status.advice(model, params)
    return _ordered(
        parameters=model.reported(params),
        series=series | status.status_series(series, advice),
        prediction=model.predict(params)._asdict(),
        advice=advice,
        components=model.components(params),
    ) | {"lowest": model.lowest_state(params)}


def _bulky_outputs(model: Model, params: Params) -> Outputs:
    """The keys of ``attribution`` are named later, when they join the other series."""
    within_year, attribution = Values(), Values()
    if isinstance(model, Solved):
        within_year = with_footprint(model.within_year, params)
        attribution = model.attribution(params)
    details = flat(model.details(params))
    return _ordered(within_year=flat(within_year), details=details, attribution=attribution)


def _all_outputs(model: Model, params: Params) -> Outputs:
    return main_outputs(model, params) | _bulky_outputs(model, params)


def derive(draws: Draws) -> Outputs:
    """Return a `Spread` for every output, by group and name."""
    model = draws.model
    if draws.scores is None:
        derived = draws.spreads(main_outputs)
        derived |= draws.spreads(_bulky_outputs, _DRAWS_FOR_BULKY_OUTPUTS)
    else:
        derived = draws.spreads(_all_outputs)
        for group in ("prediction", "components"):  # residuals are those at the optimum
            derived[group] = {name: replace(x, scores=None) for name, x in derived[group].items()}
    names = status.names_of(model)
    for key, x in derived.pop("attribution").items():
        derived["series" if x.rows.ndim > 1 else "details"][names[key]] = x
    reported = derived["parameters"]
    if draws.estimate.is_quick:
        _keep_within_limits(model, derived)
    order = reporting_order(model.parameters, reported)
    return derived | {"parameters": {name: reported[name] for name in order}}


def _keep_within_limits(model: Model, derived: Outputs) -> None:
    """A quick fit is normal in logarithms and logits, and so are its intervals."""
    bounds = {name: (own.lower, own.upper) for name, own in model.parameters.items()}
    shares = {FOOTPRINT._replace(area=area).name: (0.0, 1.0) for area in ("", *model.about.areas)}
    shares = {} if model.about.species else shares  # a fishery may then help a stock
    for group, limits in (("parameters", bounds), ("series", shares), ("within_year", shares)):
        for name in limits.keys() & derived[group].keys():
            derived[group][name] = replace(derived[group][name], limits=limits[name])


def summarised(
    model: Model, derived: dict[str, dict[str, Spread]]
) -> dict[str, dict[str, Summary]]:
    positive = {name for name, quantity in status.quantities(model).items() if quantity.positive}

    def is_positive(group: str, name: str) -> bool:
        if group == "parameters":
            is_marked = name in model.parameters and model.parameters[name].lognormal
            return is_marked or f"log_{name}" in model.parameters
        return group == "prediction" or (group != "components" and name in positive)

    with ThreadPoolExecutor(core_count()) as pool:
        pending = {
            group: {
                name: pool.submit(x.summary, is_positive(group, name)) for name, x in own.items()
            }
            for group, own in derived.items()
        }
    return {group: {name: x.result() for name, x in own.items()} for group, own in pending.items()}


def _compile_ahead(model: Model, method: str) -> None:
    """Compile what follows the estimate, while inference compiles on another core."""
    stand_in = _alone(model, model.starts(np.random.default_rng(0))[0], method)
    audit_of(model, _fitted(model, stand_in))
    if "msy_kt" in derive(Draws.whole(model, stand_in))["advice"]:
        settled_over_b_msy(model, stand_in.point)


def _alone(model: Model, params: Params, method: str) -> Estimate:
    """Return an estimate that holds these parameters and no uncertainty."""
    point = Space.of(model.parameters).flatten(params)
    return Estimate(point, draws=point[None, None] if method == "nuts" else None)


def _fitted(model: Model, estimate: Estimate) -> Params:
    vectors = estimate.point if estimate.draws is None else estimate.draws
    return Space.of(model.parameters).unflatten(vectors.reshape(-1, len(estimate.point)))


def _samples(draws: Draws, derived: Outputs) -> dict[str, Any]:
    model, estimate = draws.model, draws.estimate
    last, described = model.last_year - model.years[0], status.quantities(model)

    def by_draw(name: str, spread: Spread) -> np.ndarray:
        rows = spread.rows[:, last]
        if draws.scores is None or spread.centre is None:
            return rows[evenly_spaced(len(rows), _STATUS_SAMPLES)]
        own = replace(spread, rows=rows, centre=spread.centre[last])
        return own.at(draws.scores, described[name].positive)

    last_year = {name: by_draw(name, x) for name, x in derived["series"].items() if name in _STATUS}
    if estimate.draws is None:
        return {"posterior": {}, "mixing": {}, "status": last_year}
    by_chain = estimate.draws.shape[:2]
    posterior = {
        name: spread.rows.reshape(*by_chain, *spread.rows.shape[1:])
        for name, spread in derived["parameters"].items()
    }
    return {"posterior": posterior, "mixing": estimate.mixing, "status": last_year}


def audit_of(model: Model, draws: Params) -> dict[str, float]:
    return model.audit(draws) if isinstance(model, Solved) else {}


def solver_problems(diagnostics: dict[str, float]) -> tuple[Message, ...]:
    """Say so if the model's ``audit`` has found the step too long for the rates."""
    error = diagnostics.get("solver_error", 0.0)
    if error < MOST_SOLVER_ERROR:
        return ()
    text = (
        "The grid and jitcdde differ by up to {error:.2g} of K, above {most:g}. The step is too "
        "long for these rates: lower step_years."
    )
    return (problem("solver_error", text, error=error, most=MOST_SOLVER_ERROR),)


def _warnings(model: Model, diagnostics: dict[str, float], outputs: Outputs) -> tuple[Message, ...]:
    warnings = []
    if share := diagnostics["negative_share"]:
        text = (
            "Abundance falls below zero at some time in {share:.1%} of the reported trajectories. "
            "The default preset rules that out."
        )
        warnings.append(warning("negative_abundance", text, share=share))
    unfished = outputs["series"]["unfished_biomass_kt"].q50 / outputs["advice"]["k_kt"].q50
    is_off = unfished.max() < 1 / _MOST_SCALE_GAP or unfished.min() > _MOST_SCALE_GAP
    if is_off and model.about.has_fishery and status.zones_of(model) is status.SCOTIAN_ZONES:
        text = (
            "Without fishing the stock would be about {ratio:.2g} times K. The status zones and "
            "the limit of a projection are shares of K, so here they mislead. In a delay model, "
            'set zones = "unfished".'
        )
        warnings.append(warning("zones_mislead", text, ratio=np.median(unfished)))
    if "f_msy" in outputs["advice"] and np.isnan(outputs["advice"]["f_msy"].estimate):
        advice = {name: float(summary.estimate) for name, summary in outputs["advice"].items()}
        warnings += [said for said in status.advice_notes(model, advice) if said.kind == "no_root"]
    return tuple(warnings)
