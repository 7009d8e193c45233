"""Runs a model forward, fished and unfished, on each set of a design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ddecrab.advice import status
from ddecrab.advice.footprint import footprint, footprints
from ddecrab.advice.meanings import last_landing_kt
from ddecrab.advice.scenarios import UNCHANGED
from ddecrab.checks.refits import Subject
from ddecrab.messages import Message, note
from ddecrab.models.base import Model
from ddecrab.models.harvest import Harvest
from ddecrab.models.outputs import BIOMASS, flat
from ddecrab.models.parameters.space import Params, Shapes, unflatten
from ddecrab.models.protocols import Solved
from ddecrab.results.names import unit_of
from ddecrab.runtime.batches import in_batches
from ddecrab.runtime.jobs import Failure, Runner
from ddecrab.sweeps.designs import Factor
from ddecrab.sweeps.factors import SCENARIOS

STATES = ("ok", "negative", "failed", "not run")
OK, NEGATIVE, FAILED, NOT_RUN = range(len(STATES))
_DEFAULT_OUTPUTS = ("footprint", "mean_footprint", "biomass_kt", "unfished_biomass_kt")
_DEFAULT_ADVICE = ("msy_kt", "ofl_kt")
FUTURE = ("future_biomass_kt", "future_unfished_biomass_kt", "future_footprint")
_MEAN = "mean_"
_SETS_PER_JOB = (64, 8192)


class Plan(NamedTuple):
    """How a row of the design becomes a flat vector followed by the scenarios."""

    base: Any
    column: Any  # of the factor that sets each element; -1 for none
    unit: Any  # what that factor's value multiplies
    known: Any  # by year: 0 in any padding
    future_catch_kt: Any  # by year to come. Only a model with covariates has any

    @classmethod
    def of(cls, subject: Subject, factors: Sequence[Factor], years: int) -> "Plan":
        model, size = subject.model, len(subject.point)
        covariates = model.about.covariates
        base = np.concatenate([subject.point, np.ones(len(SCENARIOS)), UNCHANGED * len(covariates)])
        column, unit = np.full(len(base), -1), np.ones(len(base))
        for number, factor in enumerate(factors):
            if factor.elements:
                at = list(factor.elements)
            elif factor.name in SCENARIOS:
                at = [size + list(SCENARIOS).index(factor.name)]
            else:
                first = size + len(SCENARIOS) + 2 * covariates.index(factor.name)
                at = [first + (not factor.range.relative)]
            column[at], unit[at] = number, base[at] if factor.range.relative else 1.0
        future = np.zeros(0)
        if covariates and isinstance(model, Solved):
            future = np.full(years, last_landing_kt(model.past_catch_kt))
        return cls(base, column, unit, 1.0 * (model.years <= model.last_year), future)

    def model_of(self, subject: Subject) -> Model:
        model, years = subject.model.quick(), len(self.future_catch_kt)
        return model.ready_to_project(years) if years else model


@dataclass(frozen=True)
class _Run:
    """*Traced.* Gives one set's outputs, then its state. Equal ones share a compilation."""

    shapes: Shapes
    outputs: tuple[str, ...]

    def __call__(self, shared: tuple[Model, Plan], row: Array) -> Array:
        values, state = self.everything(shared, row)
        return jnp.stack([*(values[name] for name in self.outputs), state])

    def everything(self, shared: tuple[Model, Plan], row: Array) -> tuple[dict[str, Array], Array]:
        model, plan = shared
        given = row[plan.column]
        vector = jnp.where((plan.column < 0) | jnp.isnan(given), plan.base, given * plan.unit)
        size = sum(math.prod(shape) for _, shape in self.shapes)
        params, changes = unflatten(self.shapes, vector[:size]), vector[size + len(SCENARIOS) :]
        landings, habitat, trend = vector[size : size + len(SCENARIOS)]
        count, habitats = plan.known.sum(), jnp.array([habitat, habitat * trend])

        both, lowest = jax.vmap(lambda fishing: model.scenario(params, fishing, habitats))(
            jnp.array([landings, 0.0])
        )
        fished, unfished = both[BIOMASS]
        series = {name: values[0] for name, values in flat(both).items()}
        series |= {"unfished_biomass_kt": unfished, "footprint": footprint(fished, unfished)}
        is_history = (landings == 1) & (habitats == 1).all()
        by_fishery = flat(model.by_fishery(params))  # what is not asked for is never computed
        across = {name: jnp.where(is_history, x, jnp.nan) for name, x in by_fishery.items()}
        if across:
            yearly = {name: x for name, x in across.items() if x.ndim}
            series = yearly | flat(footprints(both)) | series
        values = {name: x for name, x in across.items() if not x.ndim}
        values |= {name: x[count.astype(int) - 1] for name, x in series.items()}
        values |= {_MEAN + n: jnp.where(plan.known, x, 0).sum() / count for n, x in series.items()}
        if len(changes) and (not self.outputs or set(self.outputs) & set(FUTURE)):
            values |= _future(model, params, plan.future_catch_kt, landings, habitats[1], changes)
        if not self.outputs or set(self.outputs) - set(values):
            advice = status.advice(model, params, landings)
            if model.msy_follows_habitat:
                advice |= {name: advice[name] * habitats[1] for name in ("msy_kt", "b_msy_kt")}
            values = advice | values

        finite = jnp.isfinite(values["mean_biomass_kt"] + values["mean_unfished_biomass_kt"])
        blown = ~(finite & jnp.isfinite(lowest).all())
        return values, jnp.select([blown, lowest.min() < 0], [FAILED, NEGATIVE], OK)


def _future(
    model: Model, params: Params, catch_kt: Array, landings: Array, habitat: Array, changes: Array
) -> dict[str, Array]:
    def last_kt(fishing: Array) -> Array:
        years = len(catch_kt)
        covariates = jnp.tile(changes.reshape(-1, 2), (years, 1, 1))
        plan = (jnp.zeros(years, bool), fishing, jnp.full(years, habitat), False, covariates)
        return model.project(params, Harvest(catch_kt, *plan), None).biomass_kt[-1]  # type: ignore[arg-type]

    fished, unfished = jax.vmap(last_kt)(jnp.array([landings, 0.0]))
    return dict(zip(FUTURE, (fished, unfished, footprint(fished, unfished)), strict=True))


def output_names(subject: Subject, plan: Plan, asked: Sequence[str]) -> tuple[str, ...]:
    """Check the outputs that were asked for, or choose the usual ones."""
    run, shared = _Run(subject.space.shapes, ()), (plan.model_of(subject), plan)
    known = list(jax.eval_shape(run.everything, shared, np.zeros(1))[0])
    asked = unit_of(subject.model).chosen("output", asked, known)
    usual = (name for name in (*_DEFAULT_OUTPUTS, *_DEFAULT_ADVICE) if name in known)
    varies_future = (plan.column[len(subject.point) + len(SCENARIOS) :] >= 0).any()
    return tuple(dict.fromkeys(asked or (FUTURE if varies_future else usual)))


def output_notes(
    model: Model, factors: Sequence[Factor], outputs: Sequence[str], years: int
) -> list[Message]:
    notes, varied = [], {factor.name for factor in factors}
    if varied & {"habitat", "habitat_trend"} and {"msy_kt", "b_msy_kt"} & set(outputs):
        basis = "come from the model's own formula, which takes no habitat"
        if model.msy_follows_habitat:
            basis = "are for the best habitat on record, times its multiple in the last year"
        notes.append(note("msy_and_habitat", "MSY and B_MSY {basis}.", basis=basis))
    if set(FUTURE) & set(outputs):
        text = (
            "Future values are those {years} years on, under the last landing and with no new "
            "process errors. Habitat scenarios act on them from the last year only."
        )
        notes.append(note("future_outputs", text, years=years))
    return notes


def _chunk(shared: tuple[Subject, Plan, tuple[str, ...]], sets: np.ndarray) -> dict[str, Any]:
    subject, plan, outputs = shared
    run = _Run(subject.space.shapes, outputs)
    return {"values": in_batches(run, (plan.model_of(subject), plan), sets, subject.model.lanes)}


def run_sets(
    runner: Runner, subject: Subject, plan: Plan, outputs: tuple[str, ...], sets: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Return the outputs [set, output], each set's place in ``STATES``, and why any job failed."""
    # The size of a job follows from the design alone, so any executor can resume any other's run.
    size = int(np.clip(2 ** (len(sets) // 64).bit_length(), *_SETS_PER_JOB))
    firsts = range(0, len(sets), size)
    tasks = [{"sets": sets[first : first + size]} for first in firsts]
    outcomes = runner.run(f"Running {len(sets):,} sets", _chunk, (subject, plan, outputs), tasks)
    table = np.full((len(sets), len(outputs) + 1), np.nan)
    table[:, -1] = NOT_RUN
    for first, outcome in zip(firsts, outcomes, strict=True):
        if not isinstance(outcome, Failure):
            table[first : first + size] = outcome["values"]
    table[np.isinf(table)] = np.nan
    reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Failure)]
    return table[:, :-1], table[:, -1].astype(np.int8), reasons
