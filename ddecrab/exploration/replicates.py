"""Replicates of a run without a stock: their errors, any rule, and a check of the solver."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain, starmap
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ddecrab.advice import scenarios
from ddecrab.advice.footprint import fished_and_unfished, footprint, footprints
from ddecrab.advice.meanings import ZONE_SCALE, zone_scale_kt
from ddecrab.advice.rule_text import require_points
from ddecrab.advice.rules import Rule, Seen
from ddecrab.advice.steady import points_of_run
from ddecrab.assessment import MOST_SOLVER_ERROR
from ddecrab.errors import InputError
from ddecrab.messages import Message, note, warning
from ddecrab.models.base import Values
from ddecrab.models.outputs import (
    BIOMASS,
    CATCH,
    FISHING_MORTALITY,
    YEAR_ROUND_FOOTPRINT,
    Key,
    flat,
)
from ddecrab.models.parameters.space import Params
from ddecrab.models.relatives import changed
from ddecrab.models.unstocked.run import YEAR_ROUND_BIOMASS, DelayRun, Periods, Run
from ddecrab.phrases import listed, number
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.compiling import compiled
from ddecrab.runtime.progress import progress_bar

_AUDITED = 2  # replicates, of which one is the most extreme
_HEADLINES = ("biomass_kt", "catch_kt", "footprint")
_MET = 1 - 1e-4
_AT_ONCE = 1024  # replicates between two signs of progress


class Replicates(NamedTuple):
    run: Run  # on the engine that gave the series
    params: Params  # that they share
    own: dict[str, np.ndarray]  # the other parameters, by replicate
    series: dict[str, np.ndarray]  # by replicate and year
    warnings: list[Message]
    details: dict[str, np.ndarray]  # by replicate

    @property
    def first(self) -> Params:
        return self.params | {name: x[0] for name, x in self.own.items()}


def drawn_scores(
    run: Run, params: Params, given: Mapping[str, np.ndarray], count: int, seed: int
) -> dict[str, np.ndarray]:
    """Draw the scores that were not given. A replicate's do not depend on how many follow it."""
    streams = np.random.default_rng([seed, 3]).spawn(len(run.model.yearly_scores))
    return {
        name: np.where(given[name], params[name], rng.standard_normal((count, *given[name].shape)))
        for name, rng in zip(run.model.yearly_scores, streams, strict=True)
    }


def replicated(
    run: Run,
    params: Params,
    scores: dict[str, np.ndarray],
    rules: Mapping[str, Mapping[str, Rule]],
    may_change_engine: bool,
    progress: bool,
) -> Replicates:
    """Run each row of ``scores``, fished and unfished. jitcdde takes over if the grid errs.

    ``rules`` has one labelled rule for each fishery that follows one, where "" is the main one.
    """
    own = dict(scores) or {run.layout.fishing: np.array([params[run.layout.fishing]])}
    if rules:
        own |= _advised_kt(run, params, own, rules, progress)
    with progress_bar("Simulating", _count(own), progress) as advance:
        series = _each(_outputs, run, params, own, advance)
    details = {name: series.pop(name) for name in list(series) if series[name].ndim == 1}
    done = Replicates(run, params, own, series, [], details)
    if isinstance(run, DelayRun) and run.engine != "jitcdde":
        error = _solver_error(run, done)
        if not error < MOST_SOLVER_ERROR:
            said = (
                f"The engine {run.engine} and jitcdde disagree here, by over 0.1% of a state's "
                "size. Either the step is too long for these rates, or the model is chaotic."
            )
            if not may_change_engine:
                raise InputError(f"{said} Lower step_years, or leave out --engine.")
            again = replicated(run.on("jitcdde"), params, scores, rules, False, progress)
            text = "{said} So jitcdde ran every replicate. A lower step_years may be faster."
            return again._replace(warnings=[*again.warnings, warning("stiff", text, said=said)])
    return done._replace(
        warnings=[
            *_breakdowns(done),
            *chain(*starmap(partial(_shortfall, done), _by_catch(run, CATCH).items())),
        ]
    )


def within_year(done: Replicates) -> dict[str, np.ndarray]:
    """Return the series of a single run by fortnight."""
    if not isinstance(done.run, DelayRun) or _count(done.own) > 1:
        return {}
    return jax.device_get(_by_periods(done.run, done.run.fortnightly, done.first))


def described(done: Replicates, rules: Sequence[str], seed: int) -> list[Message]:
    """Say how the stock was fished, what was drawn, and what it came to."""
    run, (start, end) = done.run, done.run.regime.season
    span = " to ".join(dict.fromkeys(number(end(run.regime.levels)) for end in (min, max)))
    fishing = f"an instantaneous F of {span}" if run.layout.by_rate else f"a catch of {span} kt"
    if rules:
        fishing = f"the rule {rules[0]}, which knows the true stock,"
    when = (
        "all year"
        if end - start == 1
        else f"from {start:g} to {(end - 1 if end > 1 else end):g} of each year"
    )
    late = len(run.years) // 2  # a mean over years says more than the last, if the stock cycles
    means = {name: x[:, late:].mean(axis=1) for name, x in done.series.items()}
    means["footprint"] = np.asarray(footprint(means["biomass_kt"], means["unfished_biomass_kt"]))
    said = {name: number(float(np.nanmedian(means[name]))) for name in _HEADLINES}
    text = (
        "Under {fishing} {when}, the years {first} to {last} have a mean fishable biomass of "
        "{biomass_kt} kt and a mean catch of {catch_kt} kt. The footprint of that mean is "
        "{footprint}."
    )
    if _count(done.own) > 1:
        text += " These are medians over the replicates."
    when = f"taken {when}" if run.has_season else "in each year"
    years = {"first": late + 1, "last": run.last_year}
    notes = [note("regime", text, fishing=fishing, when=when, **years, **said)]
    notes = notes if any(run.regime.levels) else []
    if sizes := [x for x in run.model.error_sds if np.any(done.params[x])]:
        text = (
            "Process errors are drawn with the seed {seed}, and the unfished run keeps them. For a "
            "run without them, set {sizes} to 0."
        )
        notes.append(note("drawn_errors", text, seed=seed, sizes=listed(sizes, 12)))
    changes = run.regime.covariates.items()
    return notes + [scenarios.described(name, np.array(change)) for name, change in changes]


def _count(rows: Mapping[str, np.ndarray]) -> int:
    return len(next(iter(rows.values())))


def _each(
    function: Callable[..., Any],
    run: Run,
    params: Params,
    rows: Mapping[str, np.ndarray],
    advance: Callable[[int], None] = lambda _: None,
) -> Any:
    """A batch would be padded, which jitcdde cannot afford."""
    size, parts = 1 if run.engine == "jitcdde" else _AT_ONCE, []
    for first in range(0, _count(rows), size):
        some = {name: x[first : first + size] for name, x in rows.items()}
        if run.engine == "jitcdde":
            one = _alone(function, (run, params), {name: x[0] for name, x in some.items()})
            parts.append(jax.tree.map(lambda x: np.asarray(x)[None], one))
        else:
            parts.append(in_batches(function, (run, params), some, run.lanes))
        advance(_count(some))
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


@compiled(static=1)
def _alone(function: Callable[..., Any], shared: Any, row: Params) -> Any:
    return function(shared, row)


def _compared(both: Values) -> Any:
    """*Traced.* Return the fished series, the footprints, and each state without fishing."""
    values = footprints(both)
    for key, (fished, unfished) in both.items():
        if key.stage:
            values[key._replace(view="unfished")] = unfished
        elif key == YEAR_ROUND_BIOMASS.of(key):
            values[YEAR_ROUND_FOOTPRINT.of(key)] = footprint(fished, unfished)
    return flat(values)


def _outputs(shared: tuple[Run, Params], row: Params) -> Any:
    run, params = shared[0], shared[1] | row
    return _compared(fished_and_unfished(run.series, params)) | flat(run.by_fishery(params))


@compiled()
def _by_periods(run: DelayRun, at: Periods, params: Params) -> Any:
    both = fished_and_unfished(partial(run.over, at), params)
    return _compared({key: x for key, x in both.items() if key != YEAR_ROUND_BIOMASS.of(key)})


def _fished(shared: tuple[Run, Params], row: Params) -> tuple[Array, Array]:
    series = shared[0].series(shared[1] | row, 1.0)
    return series[BIOMASS], series[CATCH]


def _beginning(shared: tuple[Run, Params], row: Params) -> tuple[Array, dict[str, Array]]:
    run, params = shared[0], shared[1] | row
    return run.first_biomass_kt(params), run.reference_points(params)


def _advised_kt(
    run: Run,
    params: Params,
    own: dict[str, np.ndarray],
    rules: Mapping[str, Mapping[str, Rule]],
    progress: bool,
) -> dict[str, np.ndarray]:
    """Return the catch [replicate, year] that each rule asks for, if it knows the true stock."""
    runs, count = [run.focused(name) if name else run for name in rules], _count(own)
    advice_kt = {x.layout.fishing: np.zeros((count, len(run.years))) for x in runs}
    starts = [
        _start_of(x, params, own | advice_kt, y) for x, y in zip(runs, rules.values(), strict=True)
    ]
    with progress_bar("Following the rule", len(run.years), progress) as advance:
        for step in range(len(run.years)):
            pasts = [_each(_fished, x, params, own | advice_kt) for x in runs]
            for x, start, past in zip(runs, starts, pasts, strict=True):
                _advise(x, advice_kt[x.layout.fishing], step, *start, *past)
            advance(1)
    return advice_kt


def _start_of(
    run: Run, params: Params, own: dict[str, np.ndarray], rules: Mapping[str, Rule]
) -> tuple[Rule, np.ndarray, dict[str, np.ndarray]]:
    """Return the rule, and the first biomass and the reference points of each replicate."""
    (rule,), (first_kt, points) = rules.values(), _each(_beginning, run, params, own)
    steady = points_of_run(run, params, set(rule.needs) - {*points, ZONE_SCALE})
    points = points | {name: np.full(_count(own), x) for name, x in steady.items()}
    points[ZONE_SCALE] = zone_scale_kt(points)
    points |= {f"tier3_{x}": points[x] for x in ("f_msy", "b_msy_kt") if x in points}
    require_points(rules, points, "a model without a stock")
    return rule, first_kt, points


def _advise(
    run: Run,
    advice_kt: np.ndarray,
    step: int,
    rule: Rule,
    first_kt: np.ndarray,
    points: dict[str, np.ndarray],
    biomass_kt: np.ndarray,
    catch_kt: np.ndarray,
) -> None:
    """As in a fit's folder, a rule knows last year's census, unless biomass comes first."""
    year, is_ahead = int(run.years[step]), run.about.biomass_precedes_catch
    known_kt = np.nan_to_num(np.column_stack([first_kt, biomass_kt])).clip(0)
    for i in range(len(advice_kt)):
        seen = Seen(
            year=year,
            biomass_kt=float(known_kt[i, step + is_ahead]),
            last_advice_kt=float(advice_kt[i, step - 1]) if step else 0.0,
            years=np.arange(year),
            past_biomass_kt=known_kt[i, : step + 1].copy(),
            past_catch_kt=np.append(0.0, catch_kt[i, :step]),
            points={name: float(x[i]) for name, x in points.items()},
            is_ahead=is_ahead,
        )
        advice_kt[i, step] = rule(seen)


def _states(shared: tuple[DelayRun, Params], row: Params) -> Array:
    run = shared[0]
    states = run.solved(shared[1] | row, 1.0, run.data.yearly)
    return states[:, : len(run.data.model.states)]


def _by_catch(run: Run, key: Key) -> dict[str, Key]:
    """Return this series of each fishery that takes a catch, by the name of that parameter."""
    others = run.about.other_fisheries.items()
    keys = [key, *(key._replace(species=own.species, by=name) for name, own in others)]
    pairs = zip(run.layout.by_fishery, keys, strict=True)
    return {name: own for (name, by_rate), own in pairs if not by_rate}


def _solver_error(run: DelayRun, done: Replicates) -> float:
    """Return how far the grid is from jitcdde in a few replicates, as a share of a state's size.

    A catch magnifies any error in a stock that it has depleted, so both take its F instead.
    """
    peaks = np.nan_to_num(np.abs(done.series["biomass_kt"]), nan=np.inf).max(axis=1)
    chosen = np.unique([0, *np.argsort(-peaks)[: _AUDITED - 1]])
    rows = {name: x[chosen] for name, x in done.own.items()}
    for name, F in _by_catch(run, FISHING_MORTALITY).items():
        rows[name] = np.nan_to_num(done.series[F.name][chosen])
    others = tuple((name, True) for name, _ in run.layout.others)
    run = changed(run, layout=run.layout._replace(by_rate=True, others=others))
    solve = partial(_alone, _states)
    each = [{name: x[i] for name, x in rows.items()} for i in range(len(chosen))]
    on_grid, adaptive = (
        np.array([solve((own, done.params), row) for row in each])
        for own in (run, run.on("jitcdde"))
    )
    if not np.isfinite([on_grid, adaptive]).all():
        return np.inf
    sizes = np.abs(adaptive).max(axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1)
    return float(np.max(np.abs(on_grid - adaptive) / sizes))


def _breakdowns(done: Replicates) -> list[Message]:
    """Refuse a run of which no replicate reaches the end. Otherwise count those that do not."""
    series, years = done.series, done.run.years
    is_lost = ~np.isfinite(series["biomass_kt"] + series["unfished_biomass_kt"])
    if not is_lost.any():
        return _negatives(done)
    year = years[np.argmax(is_lost.any(axis=0))]
    why = (
        "a state blows up, a rate is undefined, or the system is too stiff for the solver. Check "
        "the signs and sizes of the rates, and the first states."
    )
    if is_lost.any(axis=1).all():
        raise InputError(f"The equations cannot be followed past year {year}: {why}")
    text = (
        "{share:.1%} of the replicates break down, the first in year {year}, and are left out from "
        "then on: {why}"
    )
    return [warning("breakdown", text, share=is_lost.any(axis=1).mean(), year=year, why=why)]


def _negatives(done: Replicates) -> list[Message]:
    run = done.run
    if not isinstance(run, DelayRun) or run.model.may_be_negative:
        return []
    names = [key.name for key in (BIOMASS, *run.model.state_keys) if key.name in done.series]
    low = [x for x in names if done.series[x].min() < -1e-6 * np.abs(done.series[x]).max()]
    text = "With these parameters, {names} falls below zero."
    if run.model.is_users:
        text += " If a state may be negative, set positivity.enabled = false."
    return [warning("negative_abundance", text, names=", ".join(low))] if low else []


def _shortfall(done: Replicates, parameter: str, key: Key) -> list[Message]:
    run, asked_kt = done.run, (done.params | done.own)[parameter]
    if parameter in done.own:
        asked_kt = np.reshape(asked_kt, (len(asked_kt), -1))
    # A season that runs on lands a part of each catch in the next year.
    late = max(run.regime.season[1] - 1, 0) / np.ptp(run.regime.season)
    asked_kt = asked_kt * np.ones_like(done.series["catch_kt"])
    due_kt = (1 - late) * asked_kt + late * np.pad(asked_kt, [(0, 0), (1, 0)])[:, :-1]
    is_short = done.series[key.name] < _MET * due_kt
    if not is_short.any():
        return []
    text = (
        "The catch{whose} is not met in {share:.0%} of the replicates, first in year {year}. The "
        "fishery then takes what it can, which is at most 99% of the fishable stock in a season."
    )
    year = run.years[np.argmax(is_short.any(axis=0))]
    whose, share = key.by and f" of {key.by}", is_short.any(axis=1).mean()
    return [warning("catch_not_met", text, whose=whose, share=share, year=year)]
